# Pairs between molecules in single precision: a search for near atoms, bounds, and a rough energy.

from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport uint32_t, uint64_t

from tmcmol._core.layout cimport (
    CHARGE, HALF_SIGMA, KEY, ROOT_EPSILON, Float32Block, Float32PairKernels, Float32Probe, Neighbours
)

include "packs.pxi"

cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll" (uint64_t)


cdef inline vec squares(
    const Float32Probe* probe, const Float32Block* block, int i, bint orthogonal
) noexcept nogil:
    cdef const float* cell = &probe.cell[0]
    cdef vec a = difference(block.fractions + i, probe.fractions[0])
    cdef vec b = difference(block.fractions + block.stride + i, probe.fractions[1])
    cdef vec c = difference(block.fractions + 2 * block.stride + i, probe.fractions[2])
    cdef V3 d = V3(a * splat_real(cell[0]), b * splat_real(cell[4]), c * splat_real(cell[8]))
    if not orthogonal:
        d.x = d.x + b * splat_real(cell[3]) + c * splat_real(cell[6])
        d.y = d.y + a * splat_real(cell[1]) + c * splat_real(cell[7])
        d.z = d.z + a * splat_real(cell[2]) + b * splat_real(cell[5])
    return dot(d, d)


cdef inline int find_in(
    const Float32Probe* probe, const Float32Block* block, int* found, bint orthogonal
) noexcept nogil:
    """Sixty-four atoms at a time, so that the unpredictable branch is taken seldom."""
    cdef vec limit = splat_real(probe.cutoff_squared)
    cdef uint64_t bits, inside
    cdef int first = 0, count = 0, v
    while first < block.count:
        bits = 0
        for v in range(min(64 // LANES, (block.count - first + LANES - 1) // LANES)):
            inside = lanes_less(squares(probe, block, first + LANES * v, orthogonal), limit)
            bits |= inside << LANES * v
        if block.count - first < 64:
            bits &= (<uint64_t>1 << (block.count - first)) - 1
        while bits:
            found[count] = first + lowest_bit(bits)
            count += 1
            bits &= bits - 1
        first += 64
    return count


cdef int find(const Float32Probe* atom, const Float32Block* atoms, int* found) noexcept nogil:
    """List the slots within the probe's cutoff, whatever their molecule. Returns how many there are."""
    cdef Float32Probe probe = atom[0]
    cdef Float32Block block = atoms[0]
    return find_in(&probe, &block, found, True) if probe.orthogonal else find_in(&probe, &block, found, False)


cdef inline void add_block(
    const Float32Probe* probe, const Float32Block* block, vec* sums, bint orthogonal, bint shifted
) noexcept nogil:
    cdef vec zero = splat(0), limit = splat_real(probe.cutoff_squared), inverse_limit = reciprocal(limit)
    cdef vec repulsion = sums[0], attraction = sums[1], square, sigma, depth, sixth
    cdef const real* traits = <const real*>block.traits
    cdef int v, i
    for v in range((block.count + LANES - 1) // LANES):
        i = v * LANES
        square = squares(probe, block, i, orthogonal)
        depth = if_less(square, limit, load_reals(traits + ROOT_EPSILON * block.stride + i), zero)
        depth = if_less(
            zero, v_abs(load_reals(traits + KEY * block.stride + i) - splat_real(probe.molecule)), depth, zero
        )
        sigma = load_reals(traits + HALF_SIGMA * block.stride + i) + splat_real(probe.half_sigma)
        sigma = sigma * sigma
        sixth = v_min(sigma * reciprocal(square), splat(1000))  # so that nothing overflows
        sixth = sixth * sixth * sixth
        repulsion = repulsion + depth * sixth * sixth
        attraction = attraction + depth * sixth
        if shifted:
            sixth = sigma * inverse_limit
            sixth = sixth * sixth * sixth
            repulsion = repulsion + depth * sixth
            attraction = attraction + depth * sixth * sixth
    sums[0] = repulsion
    sums[1] = attraction


cdef void add_pairs(
    const Float32Probe* atom, const Float32Block** blocks, int count, double* sums
) noexcept nogil:
    """The positive and the negative part of the Lennard-Jones energy, over 4 root epsilon of the probe."""
    cdef Float32Probe probe = atom[0]
    cdef vec parts[2]
    cdef int k
    parts[0] = splat(0)
    parts[1] = splat(0)
    for k in range(count):
        if probe.orthogonal and not probe.shifted:
            add_block(&probe, blocks[k], parts, True, False)
        else:
            add_block(&probe, blocks[k], parts, probe.orthogonal, probe.shifted)
    sums[0] = lane_sum(parts[0])
    sums[1] = lane_sum(parts[1])


cdef void collect(
    const Float32Probe* atom, const Float32Block* atoms, int* slots, Neighbours* out
) noexcept nogil:
    """Append the atoms of other molecules within the probe's cutoff, and after them a vector of nothing."""
    cdef Float32Probe probe = atom[0]
    cdef Float32Block block = atoms[0]
    cdef Neighbours near = out[0]
    cdef float gap[3]
    cdef int i, row, slot
    for i in range(find(atom, atoms, slots)):
        slot = slots[i]
        for row in range(3):
            gap[row] = <int32_t>(<uint32_t>block.fractions[row * block.stride + slot] - probe.fractions[row])
        for row in range(3):
            near.rows[row * near.stride + near.count] = (
                gap[0] * probe.cell[row] + gap[1] * probe.cell[3 + row] + gap[2] * probe.cell[6 + row]
            )
            near.rows[(3 + row) * near.stride + near.count] = block.traits[row * block.stride + slot]
        near.count += block.traits[KEY * block.stride + slot] != probe.molecule
    for row in range(6):
        for i in range(LANES):
            near.rows[row * near.stride + near.count + i] = 0
    out.count = near.count


cdef inline double sum_for(
    const Neighbours* near, const double* position, const double* traits, Py_ssize_t stride,
    bint has_core, bint has_charge
) noexcept nogil:
    cdef const real* x = <const real*>near.rows
    cdef const real* y = x + near.stride
    cdef const real* z = y + near.stride
    cdef const real* others = z + near.stride
    cdef vec pairs = splat(0), charges = splat(0), half_sigma = splat(traits[HALF_SIGMA * stride])
    cdef vec edge = splat_real(1 / near.reach), square, inverse, sixth, field
    cdef V3 d, r = splat3(position)
    cdef int v, i
    for v in range((near.count + LANES - 1) // LANES):
        i = v * LANES
        d = minus(V3(load_reals(x + i), load_reals(y + i), load_reals(z + i)), r)
        square = dot(d, d) + splat(1e-3)  # so that nothing overflows
        inverse = rough_rsqrt(square)
        if has_core:
            sixth = (load_reals(others + HALF_SIGMA * near.stride + i) + half_sigma) * inverse
            sixth = sixth * sixth * sixth
            sixth = sixth * sixth
            pairs = pairs + load_reals(others + ROOT_EPSILON * near.stride + i) * sixth * (sixth - splat(1))
        if has_charge:
            field = inverse + splat(0.5) * edge * edge * edge * square - splat(1.5) * edge
            field = if_less(edge, inverse, field, splat(0))
            charges = charges + load_reals(others + CHARGE * near.stride + i) * field
    return 4 * traits[ROOT_EPSILON * stride] * lane_sum(pairs) + traits[CHARGE * stride] * lane_sum(charges)


cdef double sum_near(
    const Neighbours* near, const double* position, const double* traits, Py_ssize_t stride
) noexcept nogil:
    """One atom's energy among `near`, to three digits. Charges are in a conductor's reaction field."""
    if traits[CHARGE * stride] == 0:
        return sum_for(near, position, traits, stride, True, False)
    if traits[ROOT_EPSILON * stride] == 0:
        return sum_for(near, position, traits, stride, False, True)
    return sum_for(near, position, traits, stride, True, True)


cdef Float32PairKernels table = Float32PairKernels(find, add_pairs, collect, sum_near)
capsule = PyCapsule_New(&table, "tmcmol.kernels", NULL)
