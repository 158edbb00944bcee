# A rigid host: exact sums over its atoms, and the grids that steer.


cdef void sum_powers(const double* position, Batch atoms, double cutoff_squared, double* sums) noexcept nogil:
    """The sums of r^-12, r^-6 and 1 over the atoms within the cutoff. They fill whole vectors."""
    cdef vec square, sixth, limit = splat(cutoff_squared)
    cdef vec twelfths = splat(0.0), sixths = splat(0.0), count = splat(0.0)
    cdef V3 d, r = splat3(position)
    cdef int v
    for v in range(atoms.count // LANES):
        d = minus(load_site(atoms, 0, v * LANES), r)
        square = dot(d, d) + 1e-20  # on an atom the energy is huge, and never NaN
        sixth = only_if_less(square, limit, reciprocal(square * square * square))
        twelfths = twelfths + sixth * sixth
        sixths = sixths + sixth
        count = count + only_if_less(square, limit, splat(1.0))
    sums[0], sums[1], sums[2] = lane_sum(twelfths), lane_sum(sixths), lane_sum(count)


cdef inline vec node_below(vec share, int nodes, vec* beyond) noexcept nogil:
    cdef vec place = clamp((share - v_round(share - 0.5)) * <double>nodes, 0, nodes - 1e-9)
    cdef vec node = v_whole(place)
    beyond[0] = place - node
    return node


cdef inline vec along_edge(const float* values, vec at, vec share) noexcept nogil:
    cdef vec near = gather_float(values, at)
    return near + share * (gather_float(values + 1, at) - near)


cdef inline vec across_face(const float* values, int row, vec at, V3 shares) noexcept nogil:
    cdef vec near = along_edge(values, at, shares.z)
    return near + shares.y * (along_edge(values + row, at, shares.z) - near)


cdef void add_lattice(
    const Lattice* lattice, const double* layers, bint layer_each, double scale, Batch points, double* out
) noexcept nogil:
    """Interpolate linearly, which unlike a spline cannot overshoot into a false well.

    `layers` has the layer of each point or, without `layer_each`, that of all.
    """
    cdef int v, row = lattice.shape[2] + 1, face = row * (lattice.shape[1] + 1)
    cdef vec at, near, far
    cdef V3 cells, shares
    for v in range(vectors(points.count)):
        cells = from_local(splat_axes(lattice.inverse), load_site(points, 0, v * LANES))
        at = (load(layers + v * LANES) if layer_each else splat(layers[0])) * (lattice.shape[0] + 1.0)
        at = (at + node_below(cells.x, lattice.shape[0], &shares.x)) * <double>face
        at = at + node_below(cells.y, lattice.shape[1], &shares.y) * <double>row
        at = at + node_below(cells.z, lattice.shape[2], &shares.z)
        near = across_face(lattice.values, row, at, shares)
        far = across_face(lattice.values + face, row, at, shares)
        add_to(out + v * LANES, scale * (near + shares.x * (far - near)))
