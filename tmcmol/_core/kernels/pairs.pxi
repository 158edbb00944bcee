# Lennard-Jones and Coulomb pairs between one atom and blocks of others.


cdef inline V3 nearest_image(const Box* box, V3 d) noexcept nogil:
    """Exact for any image nearer than half the cell's smallest width, which bounds the cutoff."""
    cdef V3 cells
    if not box.periodic:
        return d
    if box.orthogonal:
        return V3(
            d.x - box.cell[0] * v_round(d.x * box.inverse[0]),
            d.y - box.cell[4] * v_round(d.y * box.inverse[4]),
            d.z - box.cell[8] * v_round(d.z * box.inverse[8]),
        )
    cells = from_local(splat_axes(box.inverse), d)
    cells = V3(v_round(cells.x), v_round(cells.y), v_round(cells.z))
    return minus(d, from_local(splat_axes(box.cell), cells))


cdef inline vec trait(const AtomBlock* block, Trait row, int i) noexcept nogil:
    return load(block.traits + row * block.stride + i)


cdef inline V3 separation(const Probe* probe, const Box* box, const AtomBlock* block, int i) noexcept nogil:
    cdef V3 r = load_site(Batch(block.xyz, block.stride, block.count), 0, i)
    return nearest_image(box, minus(r, splat3(probe.position)))


cdef inline vec counted_square(const Probe* probe, const AtomBlock* block, int i, V3 d) noexcept nogil:
    """The squared distance, or infinity for a pair that does not count."""
    cdef vec key = trait(block, KEY, i), square = dot(d, d)
    cdef vec if_above = if_less(splat(probe.above), key, square, splat(INFINITY))
    square = if_less(key, splat(probe.below), square, if_above)
    return if_counted(block.count - i, square, INFINITY)


cdef inline vec lennard_jones(vec sigma_over_r_squared) noexcept nogil:
    cdef vec sixth = sigma_over_r_squared * sigma_over_r_squared * sigma_over_r_squared
    return sixth * (sixth - 1.0)


cdef void add_pairs(
    const Probe* atom, const Box* cell, const AtomBlock** blocks, int count, double* components
) noexcept nogil:
    cdef Probe probe = atom[0]
    cdef Box box = cell[0]
    cdef vec zero = splat(0.0), limit = splat(probe.cutoff_squared)
    cdef vec dispersion = zero, coulomb = zero, square, inverse, sigma, energy
    cdef double inverse_limit = 1 / probe.cutoff_squared
    cdef int k, v, i
    for k in range(count):
        for v in range(vectors(blocks[k].count)):
            i = v * LANES
            square = counted_square(&probe, blocks[k], i, separation(&probe, &box, blocks[k], i))
            if LANES == 1 and not lanes_less(square, limit):
                continue
            inverse = reciprocal(square)
            sigma = trait(blocks[k], HALF_SIGMA, i) + probe.half_sigma
            energy = lennard_jones(sigma * sigma * inverse)
            if probe.shifted:
                energy = energy - lennard_jones(sigma * sigma * inverse_limit)
            dispersion = dispersion + if_less(square, limit, trait(blocks[k], ROOT_EPSILON, i) * energy, zero)
            if probe.charge:
                energy = trait(blocks[k], CHARGE, i) * v_rsqrt(square)
                coulomb = coulomb + if_less(square, limit, energy, zero)
    components[<int>LJ_ENERGY] += 4 * probe.root_epsilon * lane_sum(dispersion)
    if probe.charge:
        components[<int>COULOMB_ENERGY] += probe.charge * lane_sum(coulomb)


cdef void collect_near(
    const Probe* atom, const Box* cell, const AtomBlock** blocks, int count, AtomBlock* near
) noexcept nogil:
    """Append to `near` the image of every atom within the probe's cutoff."""
    cdef Probe probe = atom[0]
    cdef Box box = cell[0]
    cdef double found[3 * PADDING]
    cdef Batch lanes = Batch(&found[0], PADDING, LANES)
    cdef V3 d
    cdef int k, v, i, lane, row, inside
    for k in range(count):
        for v in range(vectors(blocks[k].count)):
            i = v * LANES
            d = separation(&probe, &box, blocks[k], i)
            inside = lanes_less(counted_square(&probe, blocks[k], i, d), splat(probe.cutoff_squared))
            if inside:
                store_site(lanes, 0, 0, plus(d, splat3(probe.position)))
            while inside:
                lane = lowest_bit(inside)
                inside &= inside - 1
                for row in range(3):
                    near.xyz[row * near.stride + near.count] = found[row * PADDING + lane]
                for row in range(<int>CHARGE):
                    near.traits[row * near.stride + near.count] = (
                        blocks[k].traits[row * blocks[k].stride + i + lane]
                    )
                near.count += 1


cdef void add_trial_pairs(
    const Probe* probe, const AtomBlock* near, Batch trials, double scale, double* out
) noexcept nogil:
    """Add `scale` times each trial's short-range Lennard-Jones energy with the `near` atoms."""
    cdef Batch others = Batch(near.xyz, near.stride, near.count)
    cdef const double* root_epsilon = near.traits + ROOT_EPSILON * near.stride
    cdef vec total, square, energy, limit = splat(probe.cutoff_squared)
    cdef double sigma
    cdef V3 r, d
    cdef int v, j
    for v in range(vectors(trials.count)):
        r = load_site(trials, 0, v * LANES)
        total = splat(0.0)
        for j in range(near.count):
            d = minus(r, splat_atom(others, j))
            square = dot(d, d)
            sigma = near.traits[j] + probe.half_sigma
            energy = root_epsilon[j] * lennard_jones(sigma * sigma * reciprocal(square))
            total = total + if_less(square, limit, energy, splat(0.0))
        add_to(out + v * LANES, 4 * probe.root_epsilon * scale * total)
