/* The features of each beat, as classifiers/features.py has them. Sizes are sums of squares, and intervals logarithms. */
#include "history.h"

#define OFFSET(stretch, at) (SB_##stretch##_FIRST + (at) * SB_##stretch##_STRIDE)
#define MEASURE(name) history->measures[SB_MEASURE_##name]
/* The logarithm of an interval lies within 2 of 0, so what is not known is far from all others. */
#define FIXED_ONE ((real)(1 << 28))
#define UNKNOWN_FIXED 0x80000000u
#define ALL_COMPARED ((1u << SB_COMPARED_INTERVALS) - 1)

void sb_start_history(sb_history *history)
{
    history->last_step = -2 * SB_LONGEST_INTERVAL_STEPS;
    history->was_usual = true;
    history->normal = history->sinus = history->normal_irregularity = history->last_distance = UNKNOWN;
    history->pace.mean = history->mean.mean = history->long_mean.mean = UNKNOWN;
    history->long_irregularity.mean = history->width.mean = history->span.mean = history->sharp_lead.mean = UNKNOWN;
    for (int lag = 0; lag < SB_LAGS; lag++) history->irregularities[lag] = UNKNOWN;
    for (int at = 0; at < SB_QRS_COUNT; at++) history->last_qrs[at] = UNKNOWN;
    for (int shape = 0; shape < SB_ECTOPIC_SHAPES; shape++) history->ectopic[shape][0] = UNKNOWN;
    for (int at = 0; at < 2 * SB_COMPARED_INTERVALS; at++)
        history->intervals[at] = UNKNOWN, history->fixed_intervals[at] = UNKNOWN_FIXED;
}

/* Completes the measures of the beat that waits with those of the next, and codes them. */
INLINE void release(sb_history *history, real after, real distance, real from_previous, real p_correlation,
                    real next_noise, sb_code *code)
{
    real interval = MEASURE(INTERVAL), noise = MEASURE(NOISE);
    if (SB_NEEDS_DOUBT) {
        /* In Python a feature that is not finite is unknown. */
        noise = noise < SB_MAX_ROUGHNESS ? noise : KNOWN(noise - noise) ? SB_MAX_ROUGHNESS : 0;
        history->roughness += (noise - history->roughness) / SB_ROUGHNESS_BEATS;
        history->was_unclear = history->roughness > SB_ROUGH && (MEASURE(WAVE_SCORE) < SB_CLEAR_WAVE_SCORE ||
                                                                 MEASURE(LONG_EARLINESS_SCORE) < SB_MIN_EARLINESS_SCORE);
    }
    MEASURE(NEXT_OVER_MEAN) = after - history->own.mean;
    MEASURE(NEXT_OVER_SINUS) = after - history->own.sinus;
    MEASURE(COMPENSATION) = (interval + after) / 2 - history->own.sinus;
    MEASURE(DIP_SCORE) =
        (interval - least(history->own.previous, after)) / (history->own.irregularity + SB_MIN_IRREGULARITY);
    MEASURE(QRS_FROM_NEXT) = from_previous;
    MEASURE(QRS_CONTRAST) =
        MEASURE(QRS_DISTANCE) / (least(MEASURE(PREVIOUS_DISTANCE), distance) + SB_MIN_DISTANCE);
    MEASURE(P_AGAINST_NEXT) = MEASURE(P_CORRELATION) - p_correlation;
    MEASURE(NEXT_OVER_INTERVAL) = after - interval;
    MEASURE(NEXT_DISTANCE) = distance;
    MEASURE(NEXT_NOISE) = next_noise;
    sb_encode_measures(history->measures, code);
}

void sb_release(sb_history *history, sb_code *code)
{
    release(history, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, code);
    history->is_waiting = false;
}

INLINE int32_t count_bits(uint32_t bits)
{
    bits -= bits >> 1 & 0x55555555u;
    bits = (bits & 0x33333333u) + (bits >> 2 & 0x33333333u);
    return (int32_t)(((bits + (bits >> 4)) & 0x0f0f0f0fu) * 0x01010101u >> 24);
}

/* Where two recent intervals were the same, how often the two after them were: the share behind sample entropy.
 * Intervals are compared in fixed point, where one unsigned comparison tests both sides. */
APART real predictability_of(sb_history *history, real interval)
{
    uint32_t *recent = history->fixed_intervals + history->newest % SB_COMPARED_INTERVALS, fixed = UNKNOWN_FIXED;
    const uint32_t same = (uint32_t)(SB_SAME_INTERVAL * FIXED_ONE);
    uint32_t range = 2 * same, alike = 0, known = history->known_intervals;
    int32_t alike_count;
    real again, pairs;
    if (KNOWN(interval)) {
        fixed = (uint32_t)(int32_t)(interval * FIXED_ONE);
        COMPUTE_NOW(range);
        UNROLLED for (int at = 0; at < SB_COMPARED_INTERVALS; at++)
            if (fixed + same - recent[at] < range) alike |= 1u << at;
    }
    recent[0] = recent[SB_COMPARED_INTERVALS] = fixed;
    again = average(&history->again, (real)count_bits(alike & history->alike), SB_ALIKE_BEATS);
    pairs = average(&history->pairs, (real)history->alike_count, SB_ALIKE_BEATS);
    history->alike = alike, history->alike_count = alike_count = count_bits(alike);
    history->known_intervals = (known << 1 | KNOWN(interval)) & ALL_COMPARED;
    MEASURE(ALIKE_SHARE) = !(KNOWN(interval) && known & 1)
                               ? UNKNOWN
                               : (real)alike_count / (real)(known == ALL_COMPARED ? SB_COMPARED_INTERVALS : count_bits(known));
    return (again + SB_PRIOR_PAIRS / 2) / (pairs + SB_PRIOR_PAIRS);
}

/* `recent` are the intervals before this one, the oldest first. */
INLINE void measure_rhythm(sb_history *history, const real *recent, real interval, bool is_usual)
{
    real previous = recent[SB_COMPARED_INTERVALS - 1], tachycardia = follow_run(history, interval);
    /* However long a run lasts, it does not become the norm. */
    real outside_runs = tachycardia > 0 ? UNKNOWN : interval;
    real mean = average(&history->mean, outside_runs, SB_MEAN_BEATS);
    real sinus = follow_sinus(history, outside_runs, history->was_usual), earliness = interval - sinus;
    real normal = is_usual && history->was_usual ? interval : UNKNOWN;
    real of_normal = follow_median(&history->normal_irregularity, ABS(normal - history->normal));
    real predictability = predictability_of(history, interval), irregularity = UNKNOWN, long_irregularity;
    /* Bigeminy and trigeminy repeat at some lag. Atrial fibrillation does at none. */
    UNROLLED for (int lag = 0; lag < SB_LAGS; lag++) {
        real change = ABS(recent[SB_COMPARED_INTERVALS - 1 - lag] - interval);
        change = follow_median(&history->irregularities[lag], change);
        irregularity = lag ? least(irregularity, change) : change;
    }
    long_irregularity = average(&history->long_irregularity, irregularity, SB_IRREGULARITY_BEATS);
    if (!KNOWN(of_normal)) of_normal = irregularity;
    history->normal = normal;
    history->was_usual = is_usual;
    history->own.previous = previous, history->own.mean = mean;
    history->own.sinus = sinus, history->own.irregularity = irregularity;
    history->unusual = (history->unusual << 1 | !is_usual) & ((1u << SB_LAGS) - 1);
    MEASURE(UNUSUAL_BEATS) = history->unusual ? (real)count_bits(history->unusual) : 0;
    MEASURE(UNUSUAL_SHARE) = average(&history->unusual_share, !is_usual, SB_NOISE_BEATS);
    MEASURE(INTERVAL) = interval;
    MEASURE(INTERVAL_CHANGE) = MEASURE(INTERVAL_OVER_PREVIOUS) = interval - previous;
    MEASURE(PREVIOUS_CHANGE) = previous - recent[SB_COMPARED_INTERVALS - 2];
    MEASURE(INTERVAL_OVER_SECOND) = interval - recent[SB_COMPARED_INTERVALS - 2];
    MEASURE(INTERVAL_OVER_THIRD) = interval - recent[SB_COMPARED_INTERVALS - 3];
    MEASURE(NORMAL_IRREGULARITY) = of_normal;
    MEASURE(INTERVAL_OVER_MEAN) = interval - mean;
    MEASURE(INTERVAL_OVER_LONG_MEAN) = interval - average(&history->long_mean, outside_runs, SB_LONG_MEAN_BEATS);
    MEASURE(INTERVAL_OVER_SINUS) = earliness;
    MEASURE(TACHYCARDIA) = tachycardia;
    MEASURE(EARLINESS_SCORE) = earliness / (least(irregularity, of_normal) + SB_MIN_IRREGULARITY);
    MEASURE(LONG_EARLINESS_SCORE) = earliness / (long_irregularity + SB_MIN_IRREGULARITY);
    MEASURE(PREDICTABLE_EARLINESS) = earliness * predictability;
    MEASURE(JUMP_SCORE) = (interval - previous) / (of_normal + SB_MIN_IRREGULARITY);
    MEASURE(LONG_IRREGULARITY) = long_irregularity;
    MEASURE(PREDICTABILITY) = predictability;
}

/* Where a beat lies in the signal: `fraction` of a step after `before`. */
typedef struct { const sb_point *before, *nearest; real fraction, baseline; } place;

INLINE real between(real left, real right, real fraction)
{
    return left + fraction * (right - left);
}

INLINE real qrs_at(place beat, int at)
{
    return between(beat.before[OFFSET(QRS, at)].filtered, beat.before[OFFSET(QRS, at) + 1].filtered, beat.fraction);
}

INLINE real wave_at(place beat, int at)
{
    const sb_point *left = beat.before + OFFSET(WAVE, at);
    return between(left[0].slow, left[1].slow, beat.fraction) - beat.baseline;
}

INLINE real t_at(place beat, int at)
{
    return beat.nearest[OFFSET(T, at)].slow - beat.baseline;
}

INLINE real p_at(place beat, int at)
{
    return beat.nearest[OFFSET(P, at + 1)].slow - beat.nearest[OFFSET(P, at)].slow;
}

/* The first beat is the usual one. */
APART void take_as_usual(sb_history *history, const sb_point *before, const sb_point *nearest, real fraction)
{
    place beat = {before, nearest, fraction, nearest[SB_BASELINE_FIRST].slow};
    for (int at = 0; at < SB_QRS_COUNT; at++) history->qrs[at] = qrs_at(beat, at);
    for (int at = 0; at < SB_WAVE_COUNT; at++) history->wave[at] = wave_at(beat, at);
    for (int at = 0; at < SB_T_COUNT; at++) history->t[at] = t_at(beat, at);
    for (int at = 0; at < SB_P_COUNT - 1; at++) history->p[at] = p_at(beat, at);
}

/* The centre of the QRS's energy, in steps from the beat, and its variance. Sums of sums give both moments. */
INLINE real centre_of(const sb_point *beat, real *width)
{
    real total = 0, once = 0, twice = 0, mean;
    UNROLLED for (int at = SB_SEARCH_COUNT - 1; at >= 0; at--) {
        total += beat[SB_SEARCH_FIRST + at].filtered * beat[SB_SEARCH_FIRST + at].filtered;
        once += total;
        twice += once;
        COMPUTE_REAL_NOW(twice);
    }
    mean = once / total;
    *width = 2 * twice / total - mean - mean * mean;
    return total > 0 ? mean + (SB_SEARCH_FIRST - 1) : 0;
}

/* A paced beat is very wide, and its sharpest turn, the pacemaker's spike, comes well before most of its energy. */
APART void measure_pacing(sb_history *history, const sb_point *beat, bool is_trusted)
{
    const sb_point *first = beat + SB_WIDE_FIRST;
    real value = first[SB_WIDE_COUNT - 1].filtered, slope = first[SB_WIDE_COUNT].filtered - value;
    real total = 0, once = 0, twice = 0, turns = 0, turns_once = 0, mean, span, lead;
    UNROLLED for (int at = SB_WIDE_COUNT - 1; at >= 0; at--) {
        real before = first[at - 1].filtered, slope_before = value - before, turn = slope - slope_before;
        total += value * value;
        once += total;
        twice += once;
        turns += turn * turn;
        turns_once += turns;
        COMPUTE_REAL_NOW(twice);
        COMPUTE_REAL_NOW(turns_once);
        value = before, slope = slope_before;
    }
    mean = once / total;
    MEASURE(SPAN) = span = 2 * twice / total - mean - mean * mean;
    MEASURE(SHARP_LEAD) = lead = mean - turns_once / turns;
    MEASURE(SHARPNESS) = turns / total;
    MEASURE(USUAL_SPAN) = average(&history->span, is_trusted ? span : UNKNOWN, SB_PACING_BEATS);
    MEASURE(USUAL_SHARP_LEAD) = average(&history->sharp_lead, is_trusted ? lead : UNKNOWN, SB_PACING_BEATS);
}

/* The least squared distance of the newest QRS from the last ones that may have been ectopic. It then joins them. */
APART real distance_from_ectopic(sb_history *history)
{
    const real *qrs = history->last_qrs;
    real nearest = UNKNOWN;
    for (int shape = 0; shape < SB_ECTOPIC_SHAPES; shape++) {
        real distance = 0;
        UNROLLED for (int at = 0; at < SB_QRS_COUNT; at++) {
            real change = history->ectopic[shape][at] - qrs[at];
            distance += change * change;
        }
        nearest = least(nearest, distance);
    }
    UNROLLED for (int at = 0; at < SB_QRS_COUNT; at++)
        history->ectopic[history->ectopic_count % SB_ECTOPIC_SHAPES][at] = qrs[at];
    history->ectopic_count++;
    return nearest;
}

/* What is not known counts as the most. */
INLINE real at_most(real value, real most)
{
    return value < most ? value : most;
}

/* A beat in a ventricular episode has no features, and leaves the history as it was. */
void sb_skip(sb_history *history, int32_t step, sb_code *code)
{
    if (history->is_waiting) sb_release(history, code);
    for (int feature = 0; feature < SB_MEASURE_COUNT; feature++) history->measures[feature] = UNKNOWN;
    history->last_step = step;
    history->is_waiting = history->is_cut_off = true;
}

void sb_measure(sb_history *history, sb_point *signal, int32_t step, sb_code *code)
{
    const sb_point *found = steps_in_a_row(signal, step - SB_STEPS_BEFORE, SB_WINDOW) + SB_STEPS_BEFORE;
    real width, shift = centre_of(found, &width);
    int whole = (int)(shift - SB_SEARCH_FIRST) + SB_SEARCH_FIRST;
    real fraction = shift - (real)whole;
    const sb_point *before = found + whole, *nearest = before + (fraction > (real)0.5);
    const place beat = {before, nearest, fraction, nearest[SB_BASELINE_FIRST].slow};
    real *recent = history->intervals + history->newest % SB_COMPARED_INTERVALS;
    real last_four = quantile_of_last(recent + SB_COMPARED_INTERVALS - SB_LAST_INTERVALS);
    real interval = UNKNOWN, pace, trust;
    real changes[SB_QRS_COUNT], from_previous = 0, noise = 0, wave_change = 0, t_change = 0;
    real distance, p_product, p_correlation;
    int32_t seen = history->seen++;
    part qrs = {0}, wave = {0}, t = {0}, p = {0};

    if (!LIKELY(seen)) take_as_usual(history, before, nearest, fraction);
    if (step - history->last_step <= SB_LONGEST_INTERVAL_STEPS && !history->is_cut_off) {
        real apart_s = ((real)(step - history->last_step) + (shift - history->shift)) * SB_STEP_S;
        interval = logarithm(MIN(MAX(apart_s, SB_SHORTEST_RR_S), SB_LONGEST_RR_S));
    }
    history->last_step = step;
    history->shift = shift;
    history->is_cut_off = false;
    pace = average(&history->pace, interval, SB_MEAN_BEATS);
    trust = interval < pace - SB_EARLY ||
                    (interval < pace - SB_SLIGHTLY_EARLY && interval < last_four - SB_SLIGHTLY_EARLY) ? 0 : 1;

    UNROLLED for (int at = 0; at < SB_QRS_COUNT; at++) {
        real sample = qrs_at(beat, at), change = sample - history->last_qrs[at];
        from_previous += change * change;
        history->last_qrs[at] = sample;
        changes[at] = compare_sample(&qrs, sample, history->qrs[at]);
    }
    follow_usual(&history->of_qrs, history->qrs, changes, SB_QRS_COUNT, &qrs, trust, seen);
    if (4 * qrs.typical_distance < qrs.distance) trust *= 4 * qrs.typical_distance / qrs.distance;

    UNROLLED for (int at = 0; at < SB_WAVE_COUNT; at++)
        changes[at] = compare_sample(&wave, wave_at(beat, at), history->wave[at]);
    UNROLLED for (int at = 1; at <= SB_QRS_IN_WAVE; at++) wave_change += changes[at];
    follow_usual(&history->of_wave, history->wave, changes, SB_WAVE_COUNT, &wave, trust, seen);

    UNROLLED for (int at = 0; at < SB_T_COUNT; at++) changes[at] = compare_sample(&t, t_at(beat, at), history->t[at]);
    UNROLLED for (int at = 1; at < SB_T_COUNT; at++) t_change += changes[at];
    follow_usual(&history->of_t, history->t, changes, SB_T_COUNT, &t, trust, seen);

    UNROLLED for (int at = 0; at < SB_P_COUNT - 1; at++)
        changes[at] = compare_sample(&p, p_at(beat, at), history->p[at]);
    follow_usual(&history->of_p, history->p, changes, SB_P_COUNT - 1, &p, trust, seen);

    UNROLLED for (int at = 1; at < SB_SMOOTH_COUNT; at++) {
        real turn = nearest[OFFSET(SMOOTH, at)].filtered - nearest[OFFSET(SMOOTH, at - 1)].filtered;
        noise += turn * turn;
    }

    distance = qrs.distance / qrs.usual_size;
    from_previous /= qrs.usual_size;
    /* Divided first: in single precision a product of two sizes could overflow. */
    p_product = (p.size + p.usual_size - p.distance) / 2;
    p_correlation = p_product / p.size * (ABS(p_product) / p.usual_size);
    noise /= qrs.usual_size;
    if (history->is_waiting && KNOWN(interval))
        release(history, interval, distance, from_previous, p_correlation, noise, code);
    else if (history->is_waiting)
        sb_release(history, code);
    history->is_waiting = true;

    MEASURE(UNREST) =
        average(&history->unrest, at_most(least(distance, history->last_distance), SB_MAX_BEAT_UNREST), SB_MOTION_BEATS);
    MEASURE(PREVIOUS_DISTANCE) = history->last_distance;
    MEASURE(QRS_DISTANCE) = history->last_distance = distance;
    MEASURE(QRS_SCORE) = qrs.distance / qrs.typical_distance;
    MEASURE(QRS_SIZE) = qrs.size / qrs.usual_size;
    MEASURE(QRS_FROM_PREVIOUS) = from_previous;
    MEASURE(QRS_SCATTER) = qrs.typical_distance / qrs.usual_size;
    MEASURE(SLOWNESS) = wave.size / qrs.size;
    MEASURE(SLOWNESS_OVER_USUAL) = MEASURE(SLOWNESS) * qrs.usual_size / wave.usual_size;
    MEASURE(WIDTH) = width;
    MEASURE(WIDTH_OVER_USUAL) = width / average(&history->width, trust > (real)0.5 ? width : UNKNOWN, SB_WIDTH_BEATS);
    MEASURE(WAVE_DISTANCE) = wave.distance / wave.usual_size;
    MEASURE(WAVE_SCORE) = wave.distance / wave.typical_distance;
    MEASURE(WAVE_SIZE) = wave.size / wave.usual_size;
    MEASURE(DISCORDANCE) = -wave_change * t_change / wave.usual_size;
    MEASURE(T_SCORE) = t.distance / t.typical_distance;
    MEASURE(T_SIZE) = t.size / t.usual_size;
    MEASURE(P_SCORE) = p.distance / p.typical_distance;
    MEASURE(P_CORRELATION) = p_correlation;
    MEASURE(P_CLARITY) = p.usual_size / p.typical_distance;
    MEASURE(P_SIZE) = p.size / qrs.size;
    MEASURE(P_DISTANCE) = p.distance / qrs.usual_size;
    MEASURE(T_DISTANCE) = t.distance / qrs.usual_size;
    MEASURE(NOISE) = noise;
    MEASURE(ROUGHNESS) = average(&history->mean_noise, at_most(noise, SB_MAX_BEAT_NOISE), SB_NOISE_BEATS);
    MEASURE(MOTION) = average(&history->motion, at_most(MEASURE(P_DISTANCE), SB_MAX_BEAT_MOTION), SB_MOTION_BEATS);
    MEASURE(BEATS_SEEN) = (real)seen;
    MEASURE(REPEAT_DISTANCE) = distance > SB_ECTOPIC_DISTANCE ? distance_from_ectopic(history) / qrs.size : UNKNOWN;
    measure_pacing(history, nearest, trust > (real)0.5);
    MEASURE(INTERVAL_OVER_LAST_FOUR) = interval - last_four;
    measure_rhythm(history, recent, interval,
                   qrs.distance <= SB_USUAL_SHARE * qrs.usual_size ||
                       qrs.distance <= SB_USUAL_DISTANCES * qrs.typical_distance);
    recent[0] = recent[SB_COMPARED_INTERVALS] = interval;
    history->newest++;
}
