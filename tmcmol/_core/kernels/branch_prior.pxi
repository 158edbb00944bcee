# The prior of the atoms that grow from one centre.
#
# Densities are with respect to d^3x for a flexible bond and d(solid angle) / 4 pi for a rigid one.
# The polar coordinate is a cosine, which absorbs the sin(theta) of the solid angle.
# A draw that falls outside its range comes back as NaN: a trial that failed.

cdef extern from *:
    const double LOG_4_PI "2.5310242469692907"


cdef inline vec coupled_shift(const BranchPrior* prior, int j, const vec* values) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef int k
    if prior.coupled:
        for k in range(j):
            if prior.coupling[j][k]:
                total = total + prior.coupling[j][k] * (values[k] - prior.mean[k])
    return total


cdef inline vec residual_row(const BranchPrior* prior, int j, vec shift) noexcept nogil:
    cdef int rows = prior.residuals[j].rows
    if rows == 1:
        return splat(0.0)
    return v_whole(clamp(shift * prior.rows_per_shift[j] + 0.5 * rows, 0, rows - 1))


cdef inline vec lag(const BranchPrior* prior, const vec* values) noexcept nogil:
    """How far the sites' mean azimuth, which is the torsion that the table holds, runs ahead of site 0."""
    cdef vec total = splat(0.0)
    cdef int site
    for site in range(1, prior.sites):
        total = total + (values[3 * site + 2] - prior.mean[3 * site + 2])
    return total * (1.0 / prior.sites)


cdef inline vec radial_measure(bint flexible, vec length) noexcept nogil:
    if flexible:
        return -2.0 * v_log(length)
    return splat(LOG_4_PI)


cdef inline int first_azimuth(const BranchPrior* prior) noexcept nogil:
    """The coordinate whose sign tells the mirror images apart."""
    return 5 if prior.has_torsion else 2


cdef inline vec draw_sites(
    Random* random, const BranchPrior* prior, double lock, Frames frames, V3* sites
) noexcept nogil:
    """Draw one branch in each lane. A stereocentre has `lock` +1 or -1, and keeps that image."""
    cdef vec values[MAX_COORDINATES]
    cdef vec log_density = splat(0.0), image = splat(1.0), torsion = splat(0.0)
    cdef vec row = 2.0 * frames.history, length, cosine, shift
    cdef double reach
    cdef int j, site
    if prior.mirrored:
        if lock:
            image = lock * frames.hand
        else:
            image = sign_of(gather(prior.upright_chance, frames.history) - uniform(random))
        row = row + 0.5 - 0.5 * image
        if not lock:
            log_density = gather(prior.log_chance, row)
    if prior.has_torsion:
        torsion = draw_value(random, &prior.torsion, row, &log_density)
    for j in range(3 * prior.sites):
        if prior.varies[j]:
            shift = coupled_shift(prior, j, values)
            row = residual_row(prior, j, shift)
            values[j] = shift + draw_value(random, &prior.residuals[j], row, &log_density)
        else:
            values[j] = splat(prior.mean[j])
    if prior.has_torsion and prior.sites > 1:
        torsion = torsion - image * lag(prior, values)
    for site in range(prior.sites):
        j = 3 * site
        length = values[j]
        cosine = values[j + 1]
        log_density = log_density + radial_measure(prior.varies[j], length)
        if prior.coupled:
            reach = M_PI if prior.mirrored and j + 2 == first_azimuth(prior) else 2 * M_PI
            length = if_less(splat(0.0), length, length, splat(NAN))
            length = if_within(values[j + 2], 0, reach, length, NAN)
        sites[site] = from_polar(
            length * v_sqrt(1.0 - cosine * cosine), torsion + image * values[j + 2], length * cosine
        )
        sites[site] = plus(frames.origin, from_local(frames.axes, sites[site]))
    return log_density


cdef void draw_branch(
    Random* random, const BranchPrior* prior, double lock, const Frame* frame, Batch points, double* out
) noexcept nogil:
    cdef Frames frames = splat_frame(frame)
    cdef V3 sites[MAX_SITES]
    cdef int v, site
    for v in range(vectors(points.count)):
        store(out + v * LANES, draw_sites(random, prior, lock, frames, sites))
        for site in range(prior.sites):
            store_site(points, site, v * LANES, sites[site])


cdef void extend_molecules(
    Random* random, const BranchPrior* prior, double lock, Anchors anchors, const int* atoms,
    Batch molecules, double* out
) noexcept nogil:
    """Grow the same branch on every molecule of a batch, and add its log density to `out`."""
    cdef V3 sites[MAX_SITES]
    cdef int v, site
    for v in range(vectors(molecules.count)):
        add_to(
            out + v * LANES,
            draw_sites(random, prior, lock, find_frames(anchors, molecules, v * LANES), sites),
        )
        for site in range(prior.sites):
            store_site(molecules, atoms[site], v * LANES, sites[site])


cdef void branch_density(
    const BranchPrior* prior, double lock, const Frame* frame, Batch points, double* out
) noexcept nogil:
    cdef Frames frames = splat_frame(frame)
    cdef vec values[MAX_COORDINATES]
    cdef vec log_density, torsion, image, row, shift
    cdef V3 r
    cdef int v, j, site
    for v in range(vectors(points.count)):
        log_density = splat(0.0)
        torsion = splat(0.0)
        for site in range(prior.sites):
            j = 3 * site
            r = to_local(frames.axes, minus(load_site(points, site, v * LANES), frames.origin))
            if prior.varies[j]:
                values[j] = v_sqrt(dot(r, r))
                values[j + 1] = r.z / values[j]
            else:
                values[j] = splat(prior.mean[j])
                values[j + 1] = r.z * (1 / prior.mean[j])
            log_density = log_density + radial_measure(prior.varies[j], values[j])
            values[j + 2] = angle_of(r.x, r.y)
            if site == 0 and prior.has_torsion:
                torsion = values[2]
            values[j + 2] = wrapped(values[j + 2] - torsion)
        image = splat(1.0)
        row = 2.0 * frames.history
        if prior.mirrored:
            image = sign_of(values[first_azimuth(prior)])
            row = row + 0.5 - 0.5 * image
            if lock:
                log_density = if_less(splat(0.0), lock * frames.hand * image, log_density, splat(-INFINITY))
            else:
                log_density = log_density + gather(prior.log_chance, row)
        for j in range(3 * prior.sites):
            if not prior.varies[j]:
                continue
            if j % 3 == 2:
                values[j] = image * values[j]
                values[j] = if_less(values[j], splat(0.0), values[j] + 2 * M_PI, values[j])
            shift = coupled_shift(prior, j, values)
            log_density = log_density + value_density(
                &prior.residuals[j], residual_row(prior, j, shift), values[j] - shift
            )
        if prior.has_torsion:
            torsion = wrapped(torsion + image * lag(prior, values))
            log_density = log_density + value_density(&prior.torsion, row, torsion)
        store(out + v * LANES, log_density)


cdef void sweep_site(
    const BranchPrior* prior, const Frame* frame, const double* point, const double* angles,
    Batch points, double* out
) noexcept nogil:
    """The orbit of a lone site and, if it has a torsion, the prior along it.

    As the torsion goes round once, the cosine goes round its window many times, so that the orbit
    is an even lattice in both. A cosine outside the window stays. Both shifts preserve volume.
    """
    cdef Frames frames = splat_frame(frame)
    cdef V3 r = to_local(frames.axes, minus(splat3(point), frames.origin))
    cdef vec length = splat(prior.mean[0]), constant = splat(0.0), torsion, cosine, phase
    cdef int v
    if prior.varies[0]:
        length = v_sqrt(dot(r, r))
        constant = value_density(&prior.residuals[0], constant, length)
    constant = constant + radial_measure(prior.varies[0], length)
    cdef vec first_torsion = angle_of(r.x, r.y), first_cosine = r.z * reciprocal(length)
    cdef vec first_phase = (first_cosine - prior.sweep_low) * (1 / prior.sweep_width)
    for v in range(vectors(points.count)):
        torsion = load(angles + v * LANES)
        phase = fraction(first_phase + torsion * (laps(points.count) / (2 * M_PI)))
        cosine = prior.sweep_low + prior.sweep_width * phase
        cosine = if_less(v_abs(first_phase - 0.5), splat(0.5), cosine, first_cosine)
        torsion = wrapped(first_torsion + torsion)
        r = from_polar(length * v_sqrt(v_max(1.0 - cosine * cosine, splat(0.0))), torsion, length * cosine)
        store_site(points, 0, v * LANES, plus(frames.origin, from_local(frames.axes, r)))
        if prior.has_torsion:
            store(
                out + v * LANES,
                constant
                + value_density(&prior.torsion, 2.0 * frames.history, torsion)
                + value_density(&prior.residuals[1], splat(0.0), cosine),
            )


cdef void azimuth_density(const Table* table, const Frame* frame, Batch points, double* out) noexcept nogil:
    """The density of the first site's torsion alone."""
    cdef Frames frames = splat_frame(frame)
    cdef V3 r
    cdef int v
    for v in range(vectors(points.count)):
        r = to_local(frames.axes, minus(load_site(points, 0, v * LANES), frames.origin))
        store(out + v * LANES, value_density(table, splat(0.0), angle_of(r.x, r.y)))
