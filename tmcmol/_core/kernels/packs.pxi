# The vectors of packs.h.

from libc.stdint cimport int32_t

cdef extern from "packs.h" nogil:
    const int LANES
    ctypedef double vec  # Cython only needs to know that it supports arithmetic
    ctypedef double real

    vec splat(double)
    vec splat_real(real)
    vec v_abs(vec)
    vec reciprocal(vec)
    real lane_of(vec, int)
    vec lane_numbers()
    real lane_sum(vec)
    vec if_less(vec a, vec b, vec yes, vec no)
    vec v_max(vec, vec)
    vec v_min(vec, vec)
    vec v_rsqrt(vec)
    vec rough_rsqrt(vec)
    vec rough_reciprocal(vec)
    vec look_up(const float*, vec)
    vec difference(const int32_t*, int32_t)
    vec load_reals(const real*)
    int lanes_less(vec, vec)
    vec tickets(const double*)
    void v_sincos(vec angle, vec* sine, vec* cosine)

include "algebra.pxi"
