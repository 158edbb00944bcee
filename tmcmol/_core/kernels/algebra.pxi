# Three-vectors with a point in each lane, for any `vec`.

cdef struct V3:
    vec x, y, z

cdef struct Axes:
    V3 x, y, z


cdef inline V3 plus(V3 a, V3 b) noexcept nogil:
    return V3(a.x + b.x, a.y + b.y, a.z + b.z)


cdef inline V3 minus(V3 a, V3 b) noexcept nogil:
    return V3(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline V3 times(vec s, V3 a) noexcept nogil:
    return V3(s * a.x, s * a.y, s * a.z)


cdef inline vec dot(V3 a, V3 b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline V3 cross(V3 a, V3 b) noexcept nogil:
    return V3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline V3 unit(V3 a) noexcept nogil:
    return times(v_rsqrt(dot(a, a)), a)


cdef inline V3 splat3(const double* p) noexcept nogil:
    return V3(splat(p[0]), splat(p[1]), splat(p[2]))


cdef inline Axes splat_axes(const double* rows) noexcept nogil:
    cdef Axes axes
    axes.x = splat3(rows)
    axes.y = splat3(rows + 3)
    axes.z = splat3(rows + 6)
    return axes


cdef inline V3 to_local(Axes axes, V3 r) noexcept nogil:
    return V3(dot(axes.x, r), dot(axes.y, r), dot(axes.z, r))


cdef inline V3 from_local(Axes axes, V3 r) noexcept nogil:
    return plus(plus(times(r.x, axes.x), times(r.y, axes.y)), times(r.z, axes.z))
