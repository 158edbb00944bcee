# The priors of a closure and of the 2D model. Measures are as in branch_prior.pxi.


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
