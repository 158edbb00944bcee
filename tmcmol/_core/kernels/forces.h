/* What forces need beyond packs.h: atoms by their indices, and sums across lanes. */
typedef real quad __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real))));

#if LANES == 16
PRIMITIVE vec gather_reals(const real *row, const int *at) {
    return _mm512_i32gather_ps(_mm512_loadu_si512(at), row, 4);
}
PRIMITIVE vec quick_rsqrt(vec x) { return rough_rsqrt(x); }
#else
PRIMITIVE vec gather_reals(const real *row, const int *at) { EACH_LANE(row[at[i]]); }
/* Good to four digits at least. */
PRIMITIVE vec quick_rsqrt(vec x) {
    vec y = rough_rsqrt(x);
    return LANES == 8 ? y * (1.5f - 0.5f * x * y * y) : y;
}
#endif

PRIMITIVE void add_reals(real *p, vec x) {
    x += load_reals(p);
    memcpy(p, &x, sizeof x);
}

/* Lane by lane, since two may name one atom. */
PRIMITIVE void scatter(real *quads, const int *at, vec x, vec y, vec z) {
#if LANES == 2
    for (int i = 0; i < LANES; i++) ((quad *)quads)[at[i]] += (quad){x[i], y[i], z[i], 0};
#else
    union {
        vec all;
        quad parts[LANES / 4];
    } xs = {x}, ys = {y}, zs = {z};
#pragma GCC unroll 4
    for (int k = 0; k < LANES / 4; k++) {
        quad a = xs.parts[k], b = ys.parts[k], c = zs.parts[k];
        quad low = {a[0], b[0], a[1], b[1]}, high = {a[2], b[2], a[3], b[3]};
        ((quad *)quads)[at[4 * k]] += (quad){low[0], low[1], c[0], c[1]};
        ((quad *)quads)[at[4 * k + 1]] += (quad){low[2], low[3], c[1], c[1]};
        ((quad *)quads)[at[4 * k + 2]] += (quad){high[0], high[1], c[2], c[3]};
        ((quad *)quads)[at[4 * k + 3]] += (quad){high[2], high[3], c[3], c[3]};
    }
#endif
}

PRIMITIVE real quick_sum(vec x) {
#if LANES == 2
    return x[0] + x[1];
#else
    union {
        vec all;
        quad parts[LANES / 4];
    } xs = {x};
    quad total = xs.parts[0];
    for (int k = 1; k < LANES / 4; k++) total += xs.parts[k];
    total += (quad){total[2], total[3], total[2], total[3]};
    return total[0] + total[1];
#endif
}

/* The angle with this cosine and sine, by the tangent of its quarter. Past two radians it is only rough. */
PRIMITIVE vec small_angle(vec cosine, vec sine) {
    static const double terms[] = {4.0, -4. / 3, 4. / 5, -4. / 7, 4. / 9, -4. / 11, 4. / 13, -4. / 15,
        4. / 17, -4. / 19, 4. / 21};
    vec twice = v_max(2 + 2 * cosine, splat(1e-4));
    vec tangent = sine / (twice * ((real)0.5 + v_rsqrt(twice)));
    return tangent * series(tangent * tangent, terms);
}
