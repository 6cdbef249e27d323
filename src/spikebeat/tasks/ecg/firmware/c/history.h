/* Causal statistics over a patient's recent beats, for measures.c. NaN stands for what is not known. */
#include "internal.h"

#define KNOWN(value) LIKELY((value) == (value))

/* Enough terms of the two series below for the last bit. */
enum { TERMS = sizeof(real) == sizeof(float) ? 4 : 10 };

/* For an interval in seconds, which is within a few doublings of 1. */
INLINE real logarithm(real value)
{
    const real root_of_2 = (real)1.4142135623730951, log_of_2 = (real)0.6931471805599453;
    real whole = 0, ratio, sum = 0;
    while (value > root_of_2) value /= 2, whole += log_of_2;
    while (value < root_of_2 / 2) value *= 2, whole -= log_of_2;
    ratio = (value - 1) / (value + 1);
    UNROLLED for (int term = TERMS - 1; term >= 0; term--) sum = sum * (ratio * ratio) + 2 / (real)(2 * term + 1);
    return whole + ratio * sum;
}

/* For a value between -1 and 1. */
static real exponential(real value)
{
    real sum = 1;
    for (int term = 2 * TERMS; term; term--) sum = 1 + sum * value / (real)term;
    return sum;
}

/* Of those that are known. */
INLINE real least(real first, real second)
{
    return first < second ? first : KNOWN(second) ? second : first;
}

/* Of the known values, the one of the nearest rank. */
APART real quantile(const real *values, int count, real share, real *sorted)
{
    int known = 0;
    sorted[0] = UNKNOWN;
    for (const real *end = values + count; values < end; values++) {
        real *at = sorted + known, value = *values;
        if (!KNOWN(value)) continue;
        for (known++; at > sorted && at[-1] > value; at--) at[0] = at[-1];
        *at = value;
    }
    return sorted[(int)(share * (real)(known - 1) + (real)0.5)];
}

/* The same for a few values, by a fixed row of exchanges of which the compiler keeps those that reach the rank. */
INLINE real quantile_of_last(const real *values)
{
    real sorted[SB_LAST_INTERVALS], spare[SB_LAST_INTERVALS], sum = 0;
    UNROLLED for (int at = 0; at < SB_LAST_INTERVALS; at++) sum += sorted[at] = values[at];
    if (!KNOWN(sum)) return quantile(values, SB_LAST_INTERVALS, SB_LAST_SHARE, spare);
    UNROLLED for (int end = SB_LAST_INTERVALS - 1; end; end--) {
        UNROLLED for (int at = 0; at < end; at++) {
            real first = sorted[at], second = sorted[at + 1];
            if (first > second) sorted[at] = second, sorted[at + 1] = first;
        }
    }
    return sorted[(int)(SB_LAST_SHARE * (SB_LAST_INTERVALS - 1) + (real)0.5)];
}

/* The mean of all known values so far, which becomes an exponential one after `beats` of them. */
INLINE real average(sb_average *state, real value, int32_t beats)
{
    if (!KNOWN(value)) return state->mean;
    if (LIKELY(state->count == beats)) return state->mean += (value - state->mean) * (1 / (real)beats);
    return state->mean = state->count++ ? state->mean + (value - state->mean) / (real)state->count : value;
}

/* Follows the median of sizes by small steps up and down. */
INLINE real follow_median(real *median, real size)
{
    real change = size - *median, step = SB_MEDIAN_RATE * *median + SB_MIN_MEDIAN_STEP;
    if (change > step) return *median += step;
    if (change >= -step) return *median = size;
    return *median = KNOWN(change) ? *median - step : KNOWN(*median) ? *median : size;
}

/* One stretch of a beat beside what is usual for it, as sums of squares. */
typedef struct { real size, usual_size, distance, typical_distance; } part;

/* Adds a sample of the beat to the sums, and returns its difference from the usual wave. */
INLINE real compare_sample(part *sums, real sample, real usual)
{
    real change = sample - usual;
    sums->size += sample * sample;
    sums->usual_size += usual * usual;
    sums->distance += change * change;
    return change;
}

/* Until a wave is settled, it and its typical distance follow the beats faster. */
APART real pull_of_early_beat(sb_usual *state, real distance, real least_typical, real trust, int32_t seen)
{
    real typical = state->typical, trusted = state->trusted += trust;
    real pull = trust * MAX(SB_USUAL_RATE, 1 / MAX(trusted, 1));
    if (seen == 1 || !(typical > 0))
        typical = distance;
    else
        typical *= exponential(MAX(SB_TYPICAL_RATE, 2 / (real)seen) * (SB_TYPICAL_QUANTILE - (distance < typical)));
    state->typical = typical = MAX(typical, least_typical);
    state->is_settled = seen >= SB_SETTLED_BEATS && trusted >= 1 / SB_USUAL_RATE && typical > 0;
    return trusted > SB_FIRST_BEATS && distance > 2 * typical ? pull * (2 * typical / distance) : pull;
}

/* The usual wave follows the geometric median: a beat pulls it by its `trust`, and never further than a beat at twice
 * the typical distance would. */
INLINE void follow_usual(sb_usual *state, real *usual, const real *changes, int count, part *sums, real trust,
                         int32_t seen)
{
    real distance = SQRT(sums->distance), least_typical = SB_MIN_TYPICAL_SHARE * SQRT(sums->usual_size);
    real typical = state->typical, pull = trust * SB_USUAL_RATE;
    if (!LIKELY(state->is_settled)) {
        pull = pull_of_early_beat(state, distance, least_typical, trust, seen);
        typical = state->typical;
    } else {
        bool is_near = distance < typical;
        typical *= is_near ? SB_TYPICAL_FALL : SB_TYPICAL_RISE;
        if (!LIKELY(typical >= least_typical)) typical = least_typical;
        state->typical = typical;
        if (!is_near && distance > 2 * typical) pull *= 2 * typical / distance;
    }
    sums->typical_distance = typical * typical;
    UNROLLED for (int at = 0; at < count; at++) usual[at] += pull * changes[at];
}

/* The logarithm of the sinus node's own interval before this beat. It outlasts runs of early beats. */
INLINE real follow_sinus(sb_history *history, real interval, bool after_usual)
{
    real sinus = history->sinus, excess = interval - sinus;
    bool is_early = excess < -SB_EARLY_FOR_SINUS;
    if (!KNOWN(interval)) return sinus;
    if (history->sinus_seen < SB_FIRST_INTERVALS)
        history->sinus = history->sinus_seen++ ? sinus + excess / (real)history->sinus_seen : interval;
    else if (is_early)
        history->sinus -= SB_SINUS_DRIFT;
    else if (after_usual && !history->was_early)
        history->sinus += SB_SINUS_RATE * MIN(excess, SB_EARLY_FOR_SINUS);
    else
        history->sinus += SB_PAUSE_RATE * MIN(excess, SB_MAX_PAUSE_EXCESS);
    history->was_early = is_early;
    return sinus;
}

APART bool median_exceeds(const real *outside, real interval)
{
    int above = 0;
    UNROLLED for (int at = 0; at < SB_RUN_REFERENCE_BEATS; at++)
        if (outside[at] > interval) above++;
    return above > (SB_RUN_REFERENCE_BEATS - 1) / 2;
}

/* A run's reference is the median of the intervals before it. Most runs end with their second beat, so the sort waits
 * for that beat, and where it is slow it stands in itself. */
APART real reference_at_second_beat(sb_history *history, real interval)
{
    real sorted[SB_RUN_REFERENCE_BEATS], reference = interval, *outside = history->run.outside;
    real *first_beat = &outside[(uint32_t)(history->run.seen - 1) % SB_RUN_REFERENCE_BEATS];
    *first_beat = history->run.replaced;
    if (median_exceeds(outside, interval + SB_RUN_JUMP))
        reference = quantile(outside, SB_RUN_REFERENCE_BEATS, (real)0.5, sorted);
    *first_beat = history->run.previous;
    return reference;
}

/* In a fast, regular run that began abruptly: the logarithm of its rate over the rate before it. Else 0. */
INLINE real follow_run(sb_history *history, real interval)
{
#define RUN history->run
    if (!KNOWN(interval)) {
        RUN.beats = 0;
        return 0;
    }
    if (RUN.beats) {
        bool is_settled = ++RUN.beats > SB_SETTLED_RUN_BEATS;
        if (RUN.beats == 2) RUN.reference = reference_at_second_beat(history, interval);
        RUN.slow_beats = interval > RUN.reference - SB_RUN_JUMP ? RUN.slow_beats + 1 : 0;
        RUN.roughness += SB_ROUGHNESS_RATE * (MIN(ABS(interval - RUN.level), SB_MAX_RUN_CHANGE) - RUN.roughness);
        if (!RUN.slow_beats) RUN.level += (interval - RUN.level) * MAX(SB_LEVEL_RATE, 1 / (real)(RUN.beats - 1));
        if (RUN.slow_beats > (is_settled ? SB_OUTLIVED_BEATS : 0) || (is_settled && RUN.roughness > SB_RUN_BREAKS))
            RUN.beats = 0;
    } else if (interval < RUN.previous - SB_RUN_JUMP && interval < SB_RUN_INTERVAL &&
               RUN.seen >= SB_RUN_REFERENCE_BEATS && median_exceeds(RUN.outside, interval + SB_RUN_ONSET)) {
        RUN.beats = 1, RUN.slow_beats = 0, RUN.level = interval, RUN.roughness = 0;
        RUN.replaced = RUN.outside[(uint32_t)RUN.seen % SB_RUN_REFERENCE_BEATS];
    }
    RUN.previous = interval;
    if (RUN.beats >= SB_MIN_RUN_BEATS)
        return !RUN.slow_beats && RUN.roughness < SB_RUN_ROUGHNESS ? RUN.reference - interval : 0;
    RUN.outside[(uint32_t)RUN.seen++ % SB_RUN_REFERENCE_BEATS] = interval;
    return 0;
#undef RUN
}
