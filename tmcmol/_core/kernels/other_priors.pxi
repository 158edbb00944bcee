# The priors of a closure, of a tethered bead and of the 2D model. Measures are as in branch_prior.pxi.


cdef inline vec closure_measure(const ClosurePrior* prior, double gap, vec near, vec far) noexcept nogil:
    """d^3x = (l1 l2 / gap) dl1 dl2 dpsi, psi is uniform, and a rigid bond is delta(r - l) / 4 pi l^2."""
    cdef double constant = gap / (2 * M_PI)
    cdef int bond
    for bond in range(2):
        if not prior.varies[bond]:
            constant *= 4 * M_PI * prior.length[bond] * prior.length[bond]
    return v_log(splat(constant) / (near * far))


cdef void draw_closure(
    Random* random, const ClosurePrior* prior, const Frame* frame, double gap, Batch points, double* out
) noexcept nogil:
    """Put an atom on the circle between the origin and an atom `gap` behind it; NaN if there is none."""
    cdef Frames frames = splat_frame(frame)
    cdef vec lengths[2]
    cdef vec log_density, depth
    cdef V3 r
    cdef int v, bond
    for v in range(vectors(points.count)):
        log_density = splat(0.0)
        for bond in range(2):
            if prior.varies[bond]:
                lengths[bond] = draw_value(random, &prior.lengths[bond], splat(0.0), &log_density)
            else:
                lengths[bond] = splat(prior.length[bond])
        depth = (gap * gap + lengths[0] * lengths[0] - lengths[1] * lengths[1]) * (0.5 / gap)
        r = from_polar(v_sqrt(lengths[0] * lengths[0] - depth * depth), 2 * M_PI * uniform(random), -depth)
        store_site(points, 0, v * LANES, plus(frames.origin, from_local(frames.axes, r)))
        store(out + v * LANES, log_density + closure_measure(prior, gap, lengths[0], lengths[1]))


cdef void closure_density(
    const ClosurePrior* prior, const Frame* frame, double gap, Batch points, double* out
) noexcept nogil:
    cdef Frames frames = splat_frame(frame)
    cdef vec lengths[2]
    cdef vec log_density
    cdef V3 r
    cdef int v, bond
    for v in range(vectors(points.count)):
        log_density = splat(0.0)
        r = minus(load_site(points, 0, v * LANES), frames.origin)
        for bond in range(2):
            if prior.varies[bond]:
                lengths[bond] = v_sqrt(dot(r, r))
                log_density = log_density + value_density(&prior.lengths[bond], splat(0.0), lengths[bond])
            else:
                lengths[bond] = splat(prior.length[bond])
            r = plus(r, times(splat(gap), frames.axes.z))
        store(out + v * LANES, log_density + closure_measure(prior, gap, lengths[0], lengths[1]))


cdef inline vec field_strength(V3 field) noexcept nogil:
    return v_sqrt(dot(field, field) + 1e-10)  # never zero, so the formulas below need no special case


cdef inline V3 tether_field(const TetherPrior* prior, vec length) noexcept nogil:
    return plus(times(length, splat3(prior.pull)), splat3(prior.lean))


cdef inline V3 aim_bond(
    const TetherPrior* prior, vec length, vec quantile, vec azimuth, vec* log_density
) noexcept nogil:
    """The bead whose bond lies at this quantile of von Mises and Fisher's law. Adds that law's density."""
    cdef V3 r, field = tether_field(prior, length)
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
    return plus(splat3(prior.origin), r)


cdef void draw_tether(Random* random, const TetherPrior* prior, Batch points, double* out) noexcept nogil:
    cdef vec log_density, length, quantile, turn
    cdef int v
    for v in range(vectors(points.count)):
        log_density = splat(0.0)
        length = draw_value(random, &prior.lengths, splat(prior.row), &log_density)
        quantile = uniform(random)
        turn = 2 * M_PI * uniform(random)
        store_site(points, 0, v * LANES, aim_bond(prior, length, quantile, turn, &log_density))
        store(out + v * LANES, log_density)


cdef void sweep_tether(
    const TetherPrior* prior, const double* point, const double* angles, Batch points, double* out
) noexcept nogil:
    """The orbit of a bead, as a lattice in its direction's quantile and azimuth, and the prior along it."""
    cdef V3 r = minus(splat3(point), splat3(prior.origin))
    cdef vec length = v_sqrt(dot(r, r)), log_density, turn, quantile
    cdef vec of_length = value_density(&prior.lengths, splat(prior.row), length)
    cdef V3 field = tether_field(prior, length)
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
        r = aim_bond(prior, length, quantile, first_azimuth + turn, &log_density)
        store_site(points, 0, v * LANES, r)
        store(out + v * LANES, log_density)


cdef void tether_density(const TetherPrior* prior, Batch points, double* out) noexcept nogil:
    cdef vec log_density, length, strength, normaliser
    cdef V3 field, r
    cdef int v
    for v in range(vectors(points.count)):
        r = minus(load_site(points, 0, v * LANES), splat3(prior.origin))
        length = v_sqrt(dot(r, r))
        log_density = value_density(&prior.lengths, splat(prior.row), length)
        normaliser = splat(4 * M_PI)
        if not prior.isotropic:
            field = tether_field(prior, length)
            strength = field_strength(field)
            log_density = log_density + strength * (dot(direction_of(field), r) / length - 1.0)
            normaliser = 2 * M_PI * (1.0 - v_exp(-2.0 * strength)) / strength
        store(out + v * LANES, log_density - v_log(normaliser * length * length))


cdef void draw_normal(Random* random, double spread, int dimension, Batch points) noexcept nogil:
    """Box and Muller's method."""
    cdef V3 pair
    cdef int v, d
    for d in range(0, dimension, 2):
        for v in range(vectors(points.count)):
            pair.z = spread * v_sqrt(-2.0 * v_log(1.0 - uniform(random)))
            pair = from_polar(pair.z, 2 * M_PI * uniform(random), pair.z)
            store(points.x + d * points.stride + v * LANES, pair.x)
            if d + 1 < dimension:
                store(points.x + (d + 1) * points.stride + v * LANES, pair.y)


cdef void mixture_density(const Mixture* mixture, Batch points, double* out) noexcept nogil:
    cdef vec logs[3]
    cdef vec x, y, largest, total
    cdef const double* row
    cdef int v, j
    for v in range(vectors(points.count)):
        largest = splat(-INFINITY)
        for j in range(mixture.count):
            row = mixture.rows[j]
            x = load(points.x + v * LANES) - row[0]
            y = load(points.x + points.stride + v * LANES) - row[1]
            logs[j] = row[5] - 0.5 * (row[2] * x * x + 2 * row[3] * x * y + row[4] * y * y)
            largest = v_max(logs[j], largest)
        if mixture.count > 1:
            total = splat(0.0)
            for j in range(mixture.count):
                total = total + v_exp(logs[j] - largest)
            largest = largest + v_log(total)
        store(out + v * LANES, largest)
