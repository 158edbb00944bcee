/* Elementary functions of a `vec`, good to a few units in the last place. */

/* Two interleaved Horner chains: half the latency of one. */
PRIMITIVE vec polynomial(vec x, const double *c, int count) {
    vec square = x * x, chain[2];
    chain[(count - 1) & 1] = splat(c[count - 1]);
    chain[count & 1] = splat(c[count - 2]);
#pragma GCC unroll 16
    for (int i = count - 3; i >= 0; i--) chain[i & 1] = chain[i & 1] * square + c[i];
    return chain[0] + x * chain[1];
}

#if LANES == 1

PRIMITIVE vec v_exp(vec x) { return x > -708.0 ? exp(x) : 0.0; }
PRIMITIVE vec v_log(vec x) { return x > 0x1p-1022 ? log(x) : -INFINITY; }

#else

/* Zero for NaN and below -708, so an impossible trial has weight zero. For x up to 709. */
PRIMITIVE vec v_exp(vec x) {
    static const double taylor[] = {1.0, 1.0, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040,
        1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800, 1. / 479001600};
    vec bounded = v_max(x, splat(-708.0));
    vec shifted = bounded * M_LOG2E + (0x1.8p52 + 1023), n = shifted - (0x1.8p52 + 1023);
    vec rest = bounded - n * M_LN2 - n * 2.3190468138462996e-17;
    vec power = (vec)((vec_bits)shifted << 52);
    return if_less(splat(-708.0), x, polynomial(rest, taylor, 13) * power, splat(0.0));
}

/* Minus infinity for NaN and anything that is not positive. */
PRIMITIVE vec v_log(vec x) {
    static const double series[] = {2.0, 2. / 3, 2. / 5, 2. / 7, 2. / 9, 2. / 11, 2. / 13, 2. / 15,
        2. / 17, 2. / 19};
    vec_bits exponent = (vec_bits)(x * M_SQRT2) >> 52;
    vec mantissa = (vec)((vec_bits)x - ((exponent - 1023) << 52));
    vec n = (vec)(exponent | (vec_bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec s = (mantissa - 1.0) * reciprocal(mantissa + 1.0);
    return if_less(splat(0x1p-1022), x, n * M_LN2 + s * polynomial(s * s, series, 10), splat(-INFINITY));
}

#endif

PRIMITIVE void v_sincos(vec angle, vec *sine, vec *cosine) {
    static const double odd[] = {1.0, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800,
        1. / 6227020800., -1. / 1307674368000., 1. / 355687428096000., -1. / 121645100408832000.,
        1. / 51090942171709440000.};
    static const double even[] = {1.0, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800,
        1. / 479001600, -1. / 87178291200., 1. / 20922789888000., -1. / 6402373705728000.,
        1. / 2432902008176640000.};
    vec half_turns = v_round(angle * M_1_PI), x = angle - half_turns * M_PI;
    vec sign = 1.0 - 2.0 * v_abs(half_turns - 2.0 * v_round(0.5 * half_turns));
    *sine = sign * x * polynomial(x * x, odd, 11);
    *cosine = sign * polynomial(x * x, even, 11);
}

/* A cosine that rounding has pushed past 1 counts as 1. NaN stays NaN. */
PRIMITIVE vec v_acos(vec x) {
    /* Chebyshev interpolant of asin(s) / s in s^2, on [0, 1/4]. */
    static const double fit[] = {
        1.0, 0.16666666666664942, 0.07500000000385201, 0.044642856805998936,
        0.03038195969768514, 0.022371749733164054, 0.01735977964134998, 0.01388484282640208,
        0.012170138592391726, 0.0065293020047365695, 0.019513468251252167, -0.016187392271599134,
        0.03187962140081284};
    vec size = v_abs(x), half = splat(0.5);
    vec square = if_less(size, half, x * x, v_max(splat(0.0), 0.5 - 0.5 * size));
    vec arcsine = if_less(size, half, size, v_sqrt(square)) * polynomial(square, fit, 13);
    vec acute = if_less(size, half, M_PI_2 - arcsine, 2.0 * arcsine);
    return if_less(x, splat(0.0), M_PI - acute, acute);
}
