# Random numbers, tabulated densities, and sums and choices over log weights.

cdef enum:
    TOGETHER = 16


cdef void refill(Random* random) noexcept nogil:
    """Advance the eight xoshiro256++ streams (Blackman and Vigna)."""
    cdef vec_bits s[4]
    cdef vec_bits total, carry
    cdef int v, i, word
    for v in range(8 // LANES):
        for word in range(4):
            memcpy(&s[word], &random.state[word][v * LANES], sizeof(total))
        for i in range(<int>RANDOM_BUFFER // 8):
            total = s[0] + s[3]
            total = ((total << 23) | (total >> 41)) + s[0]
            total = (total >> 12) | 0x3FF0000000000000ULL  # a double in [1, 2)
            memcpy(&random.buffer[8 * i + v * LANES], &total, sizeof(total))
            carry = s[1] << 17
            s[2] = s[2] ^ s[0]
            s[3] = s[3] ^ s[1]
            s[1] = s[1] ^ s[2]
            s[0] = s[0] ^ s[3]
            s[2] = s[2] ^ carry
            s[3] = (s[3] << 45) | (s[3] >> 19)
        for word in range(4):
            memcpy(&random.state[word][v * LANES], &s[word], sizeof(total))
    random.used = 0


cdef inline vec uniform(Random* random) noexcept nogil:
    if random.used + LANES > RANDOM_BUFFER:
        refill(random)
    random.used += LANES
    return load(&random.buffer[random.used - LANES]) - 1.0


cdef inline vec draw_value(Random* random, const Table* table, vec row, vec* log_density) noexcept nogil:
    """Walker's alias method. Adds the value's log density to `log_density`."""
    cdef vec scaled = uniform(random) * <double>table.bins
    cdef vec slot = v_whole(scaled)
    cdef vec cell = (row * <double>table.bins + slot) * <double>TABLE_COLUMNS
    cell = if_less(
        scaled - slot, gather(table.cells + KEEP_BELOW, cell), cell, gather(table.cells + ALIAS, cell)
    )
    log_density[0] = log_density[0] + gather(table.cells + LOG_DENSITY, cell)
    return gather(table.cells + LEFT_EDGE, cell) + uniform(random) * gather(table.cells + WIDTH, cell)


cdef inline vec if_within(vec x, double low, double high, vec value, double otherwise) noexcept nogil:
    # The slack lets in an end point, such as a trans torsion at exactly pi.
    cdef double reach = 0.5 * (high - low) * (1 + 1e-14)
    return if_less(v_abs(x - 0.5 * (low + high)), splat(reach), value, splat(otherwise))


cdef inline vec value_density(const Table* table, vec row, vec value) noexcept nogil:
    cdef vec y = value - table.centre
    if table.squeeze:
        y = y * reciprocal(1.0 + v_abs(y) * table.squeeze)
    cdef vec slot = v_whole(clamp((y - table.first_edge) * table.bins_per_unit, 0, table.bins - 1))
    cdef vec cell = (row * <double>table.bins + slot) * <double>TABLE_COLUMNS
    return if_within(value, table.low, table.high, gather(table.cells + LOG_DENSITY, cell), -INFINITY)


cdef void draw_values(
    Random* random, const Table* table, double row, int count, double* values, double* out
) noexcept nogil:
    cdef vec log_density
    cdef int v
    for v in range(vectors(count)):
        log_density = splat(0.0)
        store(values + v * LANES, draw_value(random, table, splat(row), &log_density))
        store(out + v * LANES, log_density)


cdef double log_sum(
    const double* logs, const double* divisors, int count, double* shares, double* total
) noexcept nogil:
    """The log of the sum of exp(logs - divisors), where NaN counts as zero weight.

    Leaves the terms, on a common scale, in `shares`, and their sum in `total`. `divisors` may be NULL.
    """
    cdef vec value, largest = splat(-INFINITY), running = splat(0.0)
    cdef double scale
    cdef int v, i
    for v in range(vectors(count)):
        i = v * LANES
        value = load(logs + i)
        if divisors:
            value = value - load(divisors + i)
        value = if_counted(count - i, value, -INFINITY)
        largest = v_max(value, largest)
        store(shares + i, value)
    scale = lane_max(largest)
    for v in range(vectors(count)):
        value = v_exp(load(shares + v * LANES) - scale)
        running = running + value
        store(shares + v * LANES, value)
    total[0] = lane_sum(running)
    return scale + log(total[0])


cdef int choose(const double* shares, int count, double threshold) noexcept nogil:
    """The first index at which the running sum of `shares` passes `threshold`."""
    cdef double block
    cdef int i = 0
    while i + LANES < count:
        block = lane_sum(load(shares + i))
        if block > threshold:
            break
        threshold -= block
        i += LANES
    while i + 1 < count and shares[i] <= threshold:
        threshold -= shares[i]
        i += 1
    return i


cdef void tree_level(
    Rule rule, const double* reach, const double* target, const double* target_ahead, int count, double* out
) noexcept nogil:
    """One level of Algorithm B's recursion, in logs: P(x) = P'(x) f(x, 0) + P'(K^-1 x) f(K^-1 x, 1).

    `reach` is P'. In it and in `target`, x is at i and K^-1 x at i + count; `target_ahead` is at K x.
    """
    # A few vectors go through each step together, so that their long chains of arithmetic overlap.
    cdef vec stayed[TOGETHER]
    cdef vec moved[TOGETHER]
    cdef vec factor[TOGETHER]
    cdef vec gain_ahead, gain, smaller, nothing = splat(-INFINITY)
    cdef int chunk, first, size, v, i
    for chunk in range((vectors(count) + TOGETHER - 1) // TOGETHER):
        first = chunk * TOGETHER
        size = min(<int>TOGETHER, vectors(count) - first)
        for v in range(size):
            i = (first + v) * LANES
            stayed[v] = v_max(load(reach + i), nothing)
            moved[v] = v_max(load(reach + i + count), nothing)
            if rule == COIN:
                factor[v] = splat(0.5)
                moved[v] = moved[v] - M_LN2
                continue
            gain_ahead = v_max(load(target_ahead + i) - load(target + i), nothing)
            gain = v_max(load(target + i) - load(target + i + count), nothing)
            moved[v] = moved[v] + v_min(gain, splat(0.0))
            if rule == METROPOLIS:
                factor[v] = 1.0 - v_exp(v_min(gain_ahead, splat(0.0)))
                stayed[v] = if_less(splat(0.0), factor[v], stayed[v], nothing)
            else:
                factor[v] = reciprocal(1.0 + v_exp(v_min(gain_ahead, splat(700.0))))
                moved[v] = moved[v] - v_log(1.0 + v_exp(-v_abs(gain)))
        for v in range(size):
            smaller = v_exp(-v_abs(stayed[v] - moved[v]))
            factor[v] = if_less(stayed[v], moved[v], factor[v] * smaller + 1.0, factor[v] + smaller)
        for v in range(size):
            store(out + (first + v) * LANES, v_max(stayed[v], moved[v]) + v_log(factor[v]))
