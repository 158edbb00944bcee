/* `vec` holds four, eight or sixteen floats, or two doubles, by LANES, as one of the compiler's own vector types. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define PRIMITIVE static inline __attribute__((always_inline))
#define EACH_LANE(value) \
    vec out; \
    for (int i = 0; i < LANES; i++) out[i] = value; \
    return out

#if LANES > 2
typedef float real;
typedef int32_t whole;
#define ROUNDER 0x1.8p23f
#define SERIES_TERMS 5
#else
typedef double real;
typedef int64_t whole;
#define ROUNDER 0x1.8p52
#define SERIES_TERMS 11
#endif

typedef real vec __attribute__((vector_size(LANES * sizeof(real))));
typedef whole vec_bits __attribute__((vector_size(sizeof(vec))));

PRIMITIVE vec splat(double x) { return (real)x - (vec){0}; }
PRIMITIVE vec splat_real(real x) { return x - (vec){0}; }
PRIMITIVE vec v_abs(vec x) { return (vec)((vec_bits)x & ~(vec_bits)splat(-0.0)); }
PRIMITIVE vec v_round(vec x) { return (x + ROUNDER) - ROUNDER; }
PRIMITIVE vec reciprocal(vec x) { return 1 / x; }
PRIMITIVE real lane_of(vec x, int lane) { return x[lane]; }
PRIMITIVE vec lane_numbers(void) { EACH_LANE(i); }
PRIMITIVE real lane_sum(vec x) {
    real total = 0;
    for (int i = 0; i < LANES; i++) total += x[i];
    return total;
}

#if LANES == 16

#include <immintrin.h>
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a, b, _CMP_LT_OQ), no, yes);
}
PRIMITIVE vec v_max(vec a, vec b) { return _mm512_max_ps(a, b); }
PRIMITIVE int lanes_less(vec a, vec b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
PRIMITIVE vec rough_rsqrt(vec x) { return _mm512_rsqrt14_ps(x); }
PRIMITIVE vec v_rsqrt(vec x) {
    vec y = rough_rsqrt(x);
    return y * (1.5f - 0.5f * x * y * y);
}

#elif LANES == 8 && defined(__AVX2__)

#include <immintrin.h>
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_ps(no, yes, _mm256_cmp_ps(a, b, _CMP_LT_OQ));
}
PRIMITIVE vec v_max(vec a, vec b) { return _mm256_max_ps(a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return _mm256_min_ps(a, b); }
PRIMITIVE vec v_rsqrt(vec x) { return 1.0f / _mm256_sqrt_ps(x); }
PRIMITIVE int lanes_less(vec a, vec b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ)); }
/* Good to three digits, which is plenty for a score. */
PRIMITIVE vec rough_rsqrt(vec x) { return _mm256_rsqrt_ps(x); }
PRIMITIVE vec rough_reciprocal(vec x) { return _mm256_rcp_ps(x); }
PRIMITIVE vec look_up(const float *table, vec at) {
    return _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), _mm256_cvttps_epi32(at));
}

#else

/* Sixteen bytes at a time: a compiler takes a comparison that is wider than its registers lane by lane. */
PRIMITIVE vec_bits is_less(vec a, vec b) {
    typedef real part __attribute__((vector_size(16)));
    union {
        vec all;
        part parts[sizeof(vec) / 16];
    } x = {a}, y = {b};
    for (unsigned i = 0; i < sizeof(vec) / 16; i++) x.parts[i] = (part)(x.parts[i] < y.parts[i]);
    return (vec_bits)x.all;
}
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) {
    vec_bits less = is_less(a, b);
    return (vec)((less & (vec_bits)yes) | (~less & (vec_bits)no));
}
PRIMITIVE vec v_max(vec a, vec b) { return if_less(b, a, a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return if_less(a, b, a, b); }
PRIMITIVE vec v_rsqrt(vec x) { EACH_LANE(1 / (real)sqrt(x[i])); }
PRIMITIVE int lanes_less(vec a, vec b) {
    vec_bits less = is_less(a, b);
    int bits = 0;
    for (int i = 0; i < LANES; i++) bits |= less[i] & 1 << i;
    return bits;
}
PRIMITIVE vec rough_rsqrt(vec x) { return v_rsqrt(x); }
PRIMITIVE vec rough_reciprocal(vec x) { return 1 / x; }
PRIMITIVE vec look_up(const float *table, vec at) { EACH_LANE(table[(int)at[i]]); }

#endif

PRIMITIVE vec load_reals(const real *p) {
    vec out;
    memcpy(&out, p, sizeof out);
    return out;
}

/* p - q in each lane, wrapped into the range of 32 bits. */
PRIMITIVE vec difference(const int32_t *p, int32_t q) {
    typedef int32_t words __attribute__((vector_size(4 * LANES)));
    uint32_t values __attribute__((vector_size(4 * LANES)));
    memcpy(&values, p, sizeof values);
    return __builtin_convertvector((words)(values - (uint32_t)q), vec);
}

/* Whole numbers below 2^20, from the mantissas of sizeof(vec) / 8 random doubles. */
PRIMITIVE vec tickets(const double *random) {
    vec_bits words;
    memcpy(&words, random, sizeof words);
    return __builtin_convertvector(words & 0xFFFFF, vec);
}

PRIMITIVE vec series(vec square, const double *c) {
    vec total = splat(c[SERIES_TERMS - 1]);
#pragma GCC unroll 16
    for (int i = SERIES_TERMS - 2; i >= 0; i--) total = total * square + (real)c[i];
    return total;
}

PRIMITIVE void v_sincos(vec angle, vec *sine, vec *cosine) {
    static const double odd[] = {1.0, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800,
        1. / 6227020800., -1. / 1307674368000., 1. / 355687428096000., -1. / 121645100408832000.,
        1. / 51090942171709440000.};
    static const double even[] = {1.0, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800,
        1. / 479001600, -1. / 87178291200., 1. / 20922789888000., -1. / 6402373705728000.,
        1. / 2432902008176640000.};
    vec shifted = angle * (real)M_1_PI + ROUNDER, x = angle - (shifted - ROUNDER) * (real)M_PI;
    vec_bits sign = (vec_bits)shifted << (8 * sizeof(real) - 1); /* set by an odd number of half turns */
    *sine = (vec)((vec_bits)(x * series(x * x, odd)) ^ sign);
    *cosine = (vec)((vec_bits)series(x * x, even) ^ sign);
}
