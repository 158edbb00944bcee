# Volume-preserving transformations of a batch, and the local frames of a growing molecule.


cdef void shift(const double* step, double sign, int dimension, Batch source, Batch out) noexcept nogil:
    cdef double offset
    cdef int d, v
    for d in range(dimension):
        offset = sign * step[d]
        for v in range(vectors(source.count)):
            store(out.x + d * out.stride + v * LANES, load(source.x + d * source.stride + v * LANES) + offset)


cdef void rotate(
    const double* matrix, const double* origin, int chosen, int sites, Batch source, Batch out
) noexcept nogil:
    """Rotate site `chosen`, or all sites if it is negative, about `origin`."""
    cdef Axes rows = splat_axes(matrix)
    cdef V3 r, centre = splat3(origin)
    cdef int site, v
    for site in range(sites):
        for v in range(vectors(source.count)):
            r = load_site(source, site, v * LANES)
            if chosen < 0 or site == chosen:
                r = plus(centre, to_local(rows, minus(r, centre)))
            store_site(out, site, v * LANES, r)


cdef void spin(
    const Frame* frame, const double* point, int sites, const double* angles, Batch out
) noexcept nogil:
    """Turn one point about the frame's axis by each of `angles`."""
    cdef Axes axes = splat_axes(&frame.axes[0][0])
    cdef V3 r, origin = splat3(frame.origin)
    cdef vec sine, cosine
    cdef int site, v
    for v in range(vectors(out.count)):
        v_sincos(load(angles + v * LANES), &sine, &cosine)
        for site in range(sites):
            r = to_local(axes, minus(splat3(point + 3 * site), origin))
            r = V3(cosine * r.x - sine * r.y, sine * r.x + cosine * r.y, r.z)
            store_site(out, site, v * LANES, plus(origin, from_local(axes, r)))


cdef inline double laps(int count) noexcept nogil:
    """How often a second coordinate goes round while the first does once, for an even lattice of points."""
    return <int>(0.382 * count + 0.5) | 1  # near the golden section


cdef inline vec fraction(vec x) noexcept nogil:
    return x - v_whole(clamp(x, 0, 1e9))


cdef struct Frames:
    V3 origin
    Axes axes
    vec hand, history


cdef inline Frames splat_frame(const Frame* frame) noexcept nogil:
    cdef Frames frames
    frames.origin = splat3(frame.origin)
    frames.axes = splat_axes(&frame.axes[0][0])
    frames.hand = splat(frame.hand)
    frames.history = splat(frame.history)
    return frames


cdef inline V3 anchor(Batch atoms, int atom, int lane) noexcept nogil:
    """An atom of one molecule (lane < 0), or of the molecules from `lane` on in a batch of them."""
    if lane < 0:
        return splat_atom(atoms, atom)
    return load_site(atoms, atom, lane)


cdef inline Frames find_frames(Anchors anchors, Batch atoms, int lane) noexcept nogil:
    cdef Frames frames
    cdef V3 parent, reference, normal, axis = V3(splat(0.0), splat(0.0), splat(1.0))
    frames.origin = anchor(atoms, anchors.centre, lane)
    frames.hand = splat(1.0)
    frames.history = splat(0.0)
    parent = frames.origin
    if anchors.parent >= 0:
        parent = anchor(atoms, anchors.parent, lane)
        axis = unit_or(minus(frames.origin, parent), axis)
    if anchors.reference < 0:
        frames.axes = axes_about(axis)
        return frames
    reference = minus(anchor(atoms, anchors.reference, lane), parent)
    normal = cross(axis, reference)
    if lanes_less(dot(normal, normal), splat(1e-10)):  # three atoms in line
        frames.axes.y = unit_or(normal, perpendicular(axis))
    else:
        frames.axes.y = unit(normal)
    frames.axes.z = axis
    frames.axes.x = cross(frames.axes.y, axis)
    if anchors.witness >= 0:
        frames.hand = sign_of(dot(minus(anchor(atoms, anchors.witness, lane), parent), frames.axes.y))
    if anchors.ancestor >= 0:
        frames.history = sector(
            minus(anchor(atoms, anchors.ancestor, lane), parent), reference, frames.axes.y, frames.hand
        )
    frames.axes.y = times(frames.hand, frames.axes.y)
    return frames


cdef inline vec sector(V3 ancestor, V3 reference, V3 normal, vec hand) noexcept nogil:
    """Which sixth of the circle holds the torsion before this one: 0 to 2 from cis to trans, then 3 to 5."""
    cdef vec x = dot(ancestor, cross(reference, normal)), y = dot(ancestor, normal)
    cdef vec third = if_less(
        y * y * dot(reference, reference), 3.0 * x * x, 1.0 - sign_of(x), splat(1.0)
    )
    return if_less(hand * y, splat(0.0), 5.0 - third, third)


cdef inline void keep_first(V3 r, double* out) noexcept nogil:
    out[0] = lane_max(r.x)
    out[1] = lane_max(r.y)
    out[2] = lane_max(r.z)


cdef void orient(Anchors anchors, Batch molecule, Frame* frame) noexcept nogil:
    cdef Frames found = find_frames(anchors, molecule, -1)
    keep_first(found.origin, frame.origin)
    keep_first(found.axes.x, frame.axes[0])
    keep_first(found.axes.y, frame.axes[1])
    keep_first(found.axes.z, frame.axes[2])
    frame.hand = lane_max(found.hand)
    frame.history = lane_max(found.history)
