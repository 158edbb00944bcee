# Three-vectors with a point in each lane.

cdef extern from "lanes.h" nogil:
    const int LANES
    ctypedef double vec  # LANES doubles; Cython only needs to know that it supports arithmetic
    ctypedef uint64_t vec_bits

    vec splat(double)
    vec load(const double*)
    void store(double*, vec)
    vec lane_numbers()
    vec v_sqrt(vec)
    vec v_rsqrt(vec)
    vec reciprocal(vec)
    vec v_abs(vec)
    vec v_round(vec)
    vec v_whole(vec)
    vec v_max(vec, vec)
    vec v_min(vec, vec)
    vec if_less(vec a, vec b, vec yes, vec no)
    int lanes_less(vec, vec)
    vec gather(const double*, vec)
    vec gather_byte(const uint8_t*, vec)
    vec gather_listed(const double*, const int*)
    double lane_sum(vec)
    double lane_max(vec)
    vec v_exp(vec)
    vec v_log(vec)
    vec v_acos(vec)
    void v_sincos(vec angle, vec* sine, vec* cosine)

cdef struct V3:
    vec x, y, z

cdef struct Axes:
    V3 x, y, z


cdef inline int vectors(int count) noexcept nogil:
    return (count + LANES - 1) // LANES


cdef inline vec if_counted(int remaining, vec value, double otherwise) noexcept nogil:
    """`value` in the first `remaining` lanes."""
    return if_less(lane_numbers(), splat(remaining), value, splat(otherwise))


cdef inline vec clamp(vec x, double low, double high) noexcept nogil:
    """NaN becomes `low`, which keeps table lookups in bounds whatever the padding holds."""
    return v_min(v_max(x, splat(low)), splat(high))


cdef inline vec sign_of(vec x) noexcept nogil:
    return if_less(x, splat(0.0), splat(-1.0), splat(1.0))


cdef inline void add_to(double* out, vec value) noexcept nogil:
    store(out, load(out) + value)


cdef inline V3 splat3(const double* p) noexcept nogil:
    return V3(splat(p[0]), splat(p[1]), splat(p[2]))


cdef inline V3 splat_atom(Batch molecule, int atom) noexcept nogil:
    cdef const double* p = molecule.x + atom
    return V3(splat(p[0]), splat(p[molecule.stride]), splat(p[2 * molecule.stride]))


cdef inline V3 load_site(Batch points, int site, int i) noexcept nogil:
    cdef const double* p = points.x + 3 * site * points.stride + i
    return V3(load(p), load(p + points.stride), load(p + 2 * points.stride))


cdef inline void store_site(Batch points, int site, int i, V3 r) noexcept nogil:
    cdef double* p = points.x + 3 * site * points.stride + i
    store(p, r.x)
    store(p + points.stride, r.y)
    store(p + 2 * points.stride, r.z)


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


cdef inline V3 unit_or(V3 a, V3 fallback) noexcept nogil:
    """The direction of `a`, or `fallback` where `a` is too short to have one."""
    cdef vec square = dot(a, a), tiny = splat(1e-12)
    a = times(v_rsqrt(square), a)
    return V3(
        if_less(square, tiny, fallback.x, a.x),
        if_less(square, tiny, fallback.y, a.y),
        if_less(square, tiny, fallback.z, a.z),
    )


cdef inline V3 direction_of(V3 a) noexcept nogil:
    return unit_or(a, V3(splat(0.0), splat(0.0), splat(1.0)))


cdef inline V3 perpendicular(V3 axis) noexcept nogil:
    """Some unit vector normal to the unit vector `axis`: the image of x in a mirror that maps z to it."""
    cdef vec side = sign_of(axis.z)
    cdef vec scale = axis.x * reciprocal(1.0 + side * axis.z)
    return V3(1.0 - axis.x * scale, -axis.y * scale, -side * axis.x)


cdef inline Axes axes_about(V3 axis) noexcept nogil:
    cdef Axes axes
    axes.x = perpendicular(axis)
    axes.y = cross(axis, axes.x)
    axes.z = axis
    return axes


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


cdef inline V3 from_polar(vec radius, vec azimuth, vec height) noexcept nogil:
    cdef vec sine, cosine
    v_sincos(azimuth, &sine, &cosine)
    return V3(radius * cosine, radius * sine, height)


cdef inline vec angle_of(vec x, vec y) noexcept nogil:
    """atan2(y, x)."""
    return sign_of(y) * v_acos(x * v_rsqrt(x * x + y * y + 1e-300))


cdef inline vec wrapped(vec angle) noexcept nogil:
    """The same angle in [-pi, pi]."""
    return angle - 2 * M_PI * v_round(angle * (0.5 / M_PI))
