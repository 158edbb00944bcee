# The prior of a bead on its way to a fixed end, with respect to d^3x: a length r from a table, then a
# direction n by von Mises and Fisher's law, with density exp(n . (r pull + lean)).

cdef struct Aims:
    V3 origin, pull, lean
    vec row


cdef inline Aims splat_aim(const Aim* aim) noexcept nogil:
    cdef Aims aims
    aims.origin = splat3(aim.origin)
    aims.pull = splat3(aim.pull)
    aims.lean = splat3(aim.lean)
    aims.row = splat(aim.row)
    return aims


cdef inline Aims find_aims(
    const TetherPrior* prior, Anchors anchors, int end, Batch atoms, int lane
) noexcept nogil:
    cdef const double* field = &prior.field[0]
    cdef Aims aims
    cdef V3 ahead, previous
    aims.origin = anchor(atoms, anchors.centre, lane)
    ahead = minus(anchor(atoms, end, lane), aims.origin)
    previous = direction_of(ahead)  # so that a first bond has no tilt
    if anchors.parent >= 0:
        previous = direction_of(minus(aims.origin, anchor(atoms, anchors.parent, lane)))
    cdef vec past = clamp(v_sqrt(dot(ahead, ahead)) - prior.nearest, 0, prior.span)
    cdef vec tilted = clamp(1.0 - dot(previous, direction_of(ahead)), 0, prior.largest_tilt**2)
    aims.pull = times(field[0] + field[1] * past + field[2] * tilted, ahead)
    aims.lean = times(field[3] + field[4] * past + field[5] * tilted, previous)
    aims.row = v_whole(0.5 + past * ((prior.lengths.rows - 1) / prior.span))
    return aims


cdef void take_aim(
    const TetherPrior* prior, Anchors anchors, int end, Batch molecule, Aim* aim
) noexcept nogil:
    cdef Aims found = find_aims(prior, anchors, end, molecule, -1)
    keep_first(found.origin, aim.origin)
    keep_first(found.pull, aim.pull)
    keep_first(found.lean, aim.lean)
    aim.row = lane_max(found.row)


cdef inline V3 field_on(Aims aims, vec length) noexcept nogil:
    return plus(times(length, aims.pull), aims.lean)


cdef inline vec field_strength(V3 field) noexcept nogil:
    return v_sqrt(dot(field, field) + 1e-10)  # never zero, so the formulas below need no special case


cdef inline V3 place_bead(
    const TetherPrior* prior, Aims aims, vec length, vec quantile, vec azimuth, vec* log_density
) noexcept nogil:
    """The bead whose bond's direction lies at this quantile. Adds the direction's density."""
    cdef V3 r, field = field_on(aims, length)
    cdef vec strength, span, cosine = 1.0 - 2.0 * quantile, normaliser = splat(4 * M_PI)
    if not prior.isotropic:
        strength = field_strength(field)
        span = 1.0 - v_exp(-2.0 * strength)
        cosine = clamp(1.0 + v_log(1.0 - span * quantile) * reciprocal(strength), -1, 1)
        log_density[0] = log_density[0] + strength * (cosine - 1.0)
        normaliser = 2 * M_PI * span * reciprocal(strength)
    log_density[0] = log_density[0] - v_log(normaliser * length * length)
    r = from_polar(length * v_sqrt(1.0 - cosine * cosine), azimuth, length * cosine)
    if not prior.isotropic:
        r = from_local(axes_about(direction_of(field)), r)
    return plus(aims.origin, r)


cdef inline V3 draw_bead(
    Random* random, const TetherPrior* prior, Aims aims, vec* log_density
) noexcept nogil:
    cdef vec length = draw_value(random, &prior.lengths, aims.row, log_density), quantile = uniform(random)
    return place_bead(prior, aims, length, quantile, 2 * M_PI * uniform(random), log_density)


cdef void draw_tether(
    Random* random, const TetherPrior* prior, const Aim* aim, Batch points, double* out
) noexcept nogil:
    cdef Aims aims = splat_aim(aim)
    cdef vec log_density
    cdef int v
    for v in range(vectors(points.count)):
        log_density = splat(0.0)
        store_site(points, 0, v * LANES, draw_bead(random, prior, aims, &log_density))
        store(out + v * LANES, log_density)


cdef void extend_chains(
    Random* random, const TetherPrior* prior, Anchors anchors, int end, int atom, Batch chains, double* out
) noexcept nogil:
    """Grow the same bead on every chain of a batch, and add its log density to `out`."""
    cdef vec log_density
    cdef Aims aims
    cdef int v
    for v in range(vectors(chains.count)):
        aims = find_aims(prior, anchors, end, chains, v * LANES)
        log_density = load(out + v * LANES)
        store_site(chains, atom, v * LANES, draw_bead(random, prior, aims, &log_density))
        store(out + v * LANES, log_density)


cdef void sweep_tether(
    const TetherPrior* prior, const Aim* aim, const double* point, const double* angles,
    Batch points, double* out
) noexcept nogil:
    """The orbit of a bead, as a lattice in its direction's quantile and azimuth, and the prior along it."""
    cdef Aims aims = splat_aim(aim)
    cdef V3 r = minus(splat3(point), aims.origin)
    cdef vec length = v_sqrt(dot(r, r)), log_density, turn, quantile
    cdef vec of_length = value_density(&prior.lengths, aims.row, length)
    cdef V3 field = field_on(aims, length)
    cdef vec strength = field_strength(field), first_quantile = 0.5 - 0.5 * r.z * reciprocal(length)
    cdef int v
    if not prior.isotropic:
        r = to_local(axes_about(direction_of(field)), r)
        first_quantile = 1.0 - v_exp(strength * (r.z * reciprocal(length) - 1.0))
        first_quantile = first_quantile * reciprocal(1.0 - v_exp(-2.0 * strength))
    first_quantile = clamp(first_quantile, 0, 1 - 1e-15)
    cdef vec first_azimuth = angle_of(r.x, r.y)
    for v in range(vectors(points.count)):
        turn = load(angles + v * LANES)
        quantile = fraction(first_quantile + turn * (laps(points.count) / (2 * M_PI)))
        log_density = of_length
        r = place_bead(prior, aims, length, quantile, first_azimuth + turn, &log_density)
        store_site(points, 0, v * LANES, r)
        store(out + v * LANES, log_density)


cdef void tether_density(const TetherPrior* prior, const Aim* aim, Batch points, double* out) noexcept nogil:
    """In two passes, each short enough for the processor to overlap its iterations."""
    cdef Aims aims = splat_aim(aim)
    cdef vec length, strength, log_density, normaliser
    cdef V3 field, r
    cdef int v
    for v in range(vectors(points.count)):
        r = minus(load_site(points, 0, v * LANES), aims.origin)
        store(out + v * LANES, value_density(&prior.lengths, aims.row, v_sqrt(dot(r, r))))
    for v in range(vectors(points.count)):
        r = minus(load_site(points, 0, v * LANES), aims.origin)
        log_density = splat(0.0)
        normaliser = splat(4 * M_PI)
        if not prior.isotropic:
            length = v_sqrt(dot(r, r))
            field = field_on(aims, length)
            strength = field_strength(field)
            log_density = strength * (dot(direction_of(field), r) * reciprocal(length) - 1.0)
            normaliser = 2 * M_PI * (1.0 - v_exp(-2.0 * strength)) * reciprocal(strength)
        add_to(out + v * LANES, log_density - v_log(normaliser * dot(r, r)))
