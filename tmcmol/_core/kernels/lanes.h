/* `vec` holds LANES doubles. The kernels are written once against it and compiled for each LANES.
   Arithmetic uses the compiler's vector operators; everything else is defined here. */
#include <math.h>
#include <stdint.h>

#define PRIMITIVE static inline __attribute__((always_inline))

#if LANES == 1

typedef double vec;
PRIMITIVE vec splat(double x) { return x; }
PRIMITIVE vec load(const double *p) { return *p; }
PRIMITIVE void store(double *p, vec x) { *p = x; }
PRIMITIVE vec lane_numbers(void) { return 0.0; }
PRIMITIVE vec v_sqrt(vec x) { return sqrt(x); }
PRIMITIVE vec v_rsqrt(vec x) { return 1.0 / sqrt(x); }
PRIMITIVE vec reciprocal(vec x) { return 1.0 / x; }
PRIMITIVE vec v_abs(vec x) { return fabs(x); }
PRIMITIVE vec v_round(vec x) { return (x + 0x1.8p52) - 0x1.8p52; }
PRIMITIVE vec v_whole(vec x) { return (double)(int64_t)x; }
/* Like the vector instructions, these give their second argument when the first is NaN. */
PRIMITIVE vec v_max(vec a, vec b) { return a > b ? a : b; }
PRIMITIVE vec v_min(vec a, vec b) { return a < b ? a : b; }
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
PRIMITIVE vec only_if_less(vec a, vec b, vec yes) { return a < b ? yes : 0.0; }
PRIMITIVE int lanes_less(vec a, vec b) { return a < b; }
PRIMITIVE vec gather(const double *p, vec at) { return p[(int)at]; }
PRIMITIVE vec gather_byte(const uint8_t *p, vec at) { return p[(int)at]; }
PRIMITIVE vec gather_float(const float *p, vec at) { return p[(int)at]; }
PRIMITIVE vec gather_listed(const double *p, const int *at) { return p[*at]; }
/* The lanes that have their bit in `chosen`, moved to the front. */
PRIMITIVE vec compressed(int chosen, vec x) { return x; }
PRIMITIVE double lane_sum(vec x) { return x; }
PRIMITIVE double lane_max(vec x) { return x; }

#elif LANES == 4

#include <immintrin.h>
typedef __m256d vec;
PRIMITIVE vec splat(double x) { return _mm256_set1_pd(x); }
PRIMITIVE vec load(const double *p) { return _mm256_loadu_pd(p); }
PRIMITIVE void store(double *p, vec x) { _mm256_storeu_pd(p, x); }
PRIMITIVE vec lane_numbers(void) { return (vec){0, 1, 2, 3}; }
PRIMITIVE vec v_sqrt(vec x) { return _mm256_sqrt_pd(x); }
PRIMITIVE vec v_rsqrt(vec x) { return 1.0 / _mm256_sqrt_pd(x); }
PRIMITIVE vec reciprocal(vec x) { return 1.0 / x; }
PRIMITIVE vec v_abs(vec x) { return _mm256_andnot_pd(splat(-0.0), x); }
PRIMITIVE vec v_round(vec x) { return _mm256_round_pd(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC); }
PRIMITIVE vec v_whole(vec x) { return _mm256_round_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC); }
PRIMITIVE vec v_max(vec a, vec b) { return _mm256_max_pd(a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return _mm256_min_pd(a, b); }
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ));
}
PRIMITIVE vec only_if_less(vec a, vec b, vec yes) { return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ), yes); }
PRIMITIVE int lanes_less(vec a, vec b) { return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)); }
PRIMITIVE vec gather(const double *p, vec at) { return _mm256_i32gather_pd(p, _mm256_cvttpd_epi32(at), 8); }
PRIMITIVE vec gather_byte(const uint8_t *p, vec at) { /* reads three bytes further */
    __m128i words = _mm_i32gather_epi32((const int *)p, _mm256_cvttpd_epi32(at), 1);
    return _mm256_cvtepi32_pd(_mm_and_si128(words, _mm_set1_epi32(255)));
}
PRIMITIVE vec gather_float(const float *p, vec at) {
    return _mm256_cvtps_pd(_mm_i32gather_ps(p, _mm256_cvttpd_epi32(at), 4));
}
PRIMITIVE vec gather_listed(const double *p, const int *at) {
    return (vec){p[at[0]], p[at[1]], p[at[2]], p[at[3]]};
}
PRIMITIVE vec compressed(int chosen, vec x) {
    /* Two bits name the source of each lane. */
    static const uint8_t sources[16] = {0, 0, 1, 4, 2, 8, 9, 36, 3, 12, 13, 52, 14, 56, 57, 228};
    __m256i lanes = _mm256_srlv_epi32(_mm256_set1_epi32(2 * sources[chosen]), _mm256_setr_epi32(0, 0, 2, 2, 4, 4, 6, 6));
    __m256i halves = (lanes & _mm256_set1_epi32(6)) | _mm256_setr_epi32(0, 1, 0, 1, 0, 1, 0, 1);
    return (vec)_mm256_permutevar8x32_ps((__m256)x, halves);
}
PRIMITIVE double lane_sum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }
PRIMITIVE double lane_max(vec x) { return fmax(fmax(x[0], x[2]), fmax(x[1], x[3])); }

#elif LANES == 8

#include <immintrin.h>
typedef __m512d vec;
PRIMITIVE vec splat(double x) { return _mm512_set1_pd(x); }
PRIMITIVE vec load(const double *p) { return _mm512_loadu_pd(p); }
PRIMITIVE void store(double *p, vec x) { _mm512_storeu_pd(p, x); }
PRIMITIVE vec lane_numbers(void) { return (vec){0, 1, 2, 3, 4, 5, 6, 7}; }
/* The divider is no faster at this width, so refine 14-bit estimates to full precision by a series.
   These two give NaN for zero and infinity; the kernels mask or reject such lanes. */
PRIMITIVE vec v_rsqrt(vec x) {
    vec y = _mm512_rsqrt14_pd(x), e = _mm512_fnmadd_pd(x * y, y, splat(1.0));
    return y + y * e * (0.5 + e * (0.375 + e * 0.3125));
}
PRIMITIVE vec reciprocal(vec x) {
    vec y = _mm512_rcp14_pd(x), e = _mm512_fnmadd_pd(x, y, splat(1.0));
    return y + y * (e + e * e) * (1.0 + e * e);
}
PRIMITIVE vec v_sqrt(vec x) {
    return _mm512_maskz_mul_pd(_mm512_cmp_pd_mask(x, splat(0.0), _CMP_NEQ_UQ), x, v_rsqrt(x));
}
PRIMITIVE vec v_abs(vec x) { return _mm512_abs_pd(x); }
PRIMITIVE vec v_round(vec x) { return _mm512_roundscale_pd(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC); }
PRIMITIVE vec v_whole(vec x) { return _mm512_roundscale_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC); }
PRIMITIVE vec v_max(vec a, vec b) { return _mm512_max_pd(a, b); }
PRIMITIVE vec v_min(vec a, vec b) { return _mm512_min_pd(a, b); }
PRIMITIVE vec if_less(vec a, vec b, vec yes, vec no) {
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
}
PRIMITIVE vec only_if_less(vec a, vec b, vec yes) {
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), yes);
}
PRIMITIVE int lanes_less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
PRIMITIVE vec gather(const double *p, vec at) { return _mm512_i32gather_pd(_mm512_cvttpd_epi32(at), p, 8); }
PRIMITIVE vec gather_byte(const uint8_t *p, vec at) {
    __m256i words = _mm256_i32gather_epi32((const int *)p, _mm512_cvttpd_epi32(at), 1);
    return _mm512_cvtepi32_pd(_mm256_and_si256(words, _mm256_set1_epi32(255)));
}
PRIMITIVE vec gather_float(const float *p, vec at) {
    return _mm512_cvtps_pd(_mm256_i32gather_ps(p, _mm512_cvttpd_epi32(at), 4));
}
PRIMITIVE vec gather_listed(const double *p, const int *at) {
    return _mm512_i32gather_pd(_mm256_loadu_si256((const __m256i *)at), p, 8);
}
PRIMITIVE vec compressed(int chosen, vec x) { return _mm512_maskz_compress_pd(chosen, x); }
PRIMITIVE double lane_sum(vec x) { return _mm512_reduce_add_pd(x); }
PRIMITIVE double lane_max(vec x) { return _mm512_reduce_max_pd(x); }

#endif

#if LANES == 1
typedef uint64_t vec_bits;
#else
typedef uint64_t vec_bits __attribute__((vector_size(sizeof(vec))));
#endif

#include "elementary.h"
