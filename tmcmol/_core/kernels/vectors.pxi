# Vectors of doubles, and batches of points in them.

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
    vec only_if_less(vec a, vec b, vec yes)
    int lanes_less(vec, vec)
    vec gather(const double*, vec)
    vec gather_byte(const uint8_t*, vec)
    vec gather_float(const float*, vec)
    vec gather_listed(const double*, const int*)
    vec compressed(int chosen, vec)
    double lane_sum(vec)
    double lane_max(vec)
    vec polynomial(vec x, const double* coefficients, int count)
    vec v_exp(vec)
    vec v_log(vec)
    vec v_acos(vec)
    void v_sincos(vec angle, vec* sine, vec* cosine)

include "algebra.pxi"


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
