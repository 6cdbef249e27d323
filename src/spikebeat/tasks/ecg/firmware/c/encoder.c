/* Before the liquid: bring samples onto the chip's clock, filter them, follow the gain, and compare with the levels.
 *
 * Nearly every step is taken by take_steady_steps. The start, gaps and flat lines go through take_any_step.
 */
#include "internal.h"

#define NO_SAMPLE INT32_MIN

typedef union { real value; sb_bits bits; } real_bits;

INLINE sb_bits bits_of(real value)
{
    return ((real_bits){.value = value}).bits;
}

/* Without its sign, the bits of a real sort as its size does, and integers are quicker to compare. */
INLINE sb_bits size_of(real value)
{
    return bits_of(value) << 1;
}

INLINE real real_of(sb_bits size)
{
    return ((real_bits){.bits = size >> 1}).value;
}

/* Returns whether a step ends within this sample. */
INLINE bool add_sample(sb_filter *filter, int32_t sample)
{
    filter->sum += sample * SB_SAMPLE_TICKS;
    return (filter->ticks_left -= SB_SAMPLE_TICKS) <= 0;
}

/* The sum over the step that ended within `sample`. */
INLINE real end_step(sb_filter *filter, int32_t sample)
{
    int32_t sum = filter->sum + filter->ticks_left * sample;
    filter->sum -= sum;
    filter->ticks_left += SB_STEP_TICKS;
    return (real)sum;
}

/* The zero at 0 Hz comes first, so that the converter's offset costs no precision. */
INLINE real filter_step(sb_filter *filter, real value, bool is_muted)
{
    real change = value - filter->values[1], out = change + filter->memory[0];
    if (is_muted) out = filter->slow = 0;
    filter->values[1] = filter->values[0];
    filter->values[0] = value;
    filter->memory[0] = filter->memory[1] + SB_HUM_TAP * change;
    filter->memory[1] = change + SB_FEEDBACK * out;
    COMPUTE_REAL_NOW(filter->memory[1]);
    out -= (1 - SB_SLOW_KEPT) * filter->slow;
    filter->slow += out;
    return out;
}

/* The spikes of a value with these bits, which is known to be beyond the levels before `first`. */
INLINE uint16_t spikes_of(const sb_encoder *encoder, int first, sb_bits bits)
{
    const sb_level *level = encoder->levels + first;
    while (bits << 1 > level->top) level++;
    return level->spikes[bits >> (8 * sizeof(sb_bits) - 1)];
}

static void set_levels(sb_encoder *encoder, real scale)
{
    static const real shares[] = SB_SHARES;
    UNROLLED for (int level = 0; level < SB_LEVELS; level++) encoder->levels[level].top = size_of(scale * shares[level]);
}

static void fill_spans(sb_encoder *encoder, sb_bits size)
{
    for (int span = 0; span < SB_SPANS; span++) encoder->spans[span] = size;
    encoder->median = size;
}

/* One span has changed, so the median stays or moves to its neighbour on that side. Inverted bits sort backwards. */
INLINE sb_bits moved_median(const sb_bits *spans, sb_bits median, sb_bits inversion)
{
    sb_bits next = ~(sb_bits)0;
    int beyond = 0;
    UNROLLED for (int span = 0; span < SB_SPANS; span++)
        if ((spans[span] ^ inversion) > (median ^ inversion)) beyond++, next = MIN(next, spans[span] ^ inversion);
    return beyond > SB_SPANS / 2 ? next ^ inversion : median;
}

INLINE sb_point *point_at(spikebeat_host *host, int32_t step)
{
    return &host->signal[(uint32_t)step % SB_SIGNAL_RING];
}

INLINE bool is_near(real one, real other, real factor)
{
    return one < factor * other && other < factor * one;
}

/* A block's curvature is the size of the filtered signal's change, step by step. */
APART real max_curvature_of(const sb_point *block)
{
    real largest = 0;
    for (int at = 1; at < SB_BLOCK_STEPS; at++) largest = MAX(largest, ABS(block[at].filtered - block[at - 1].filtered));
    return largest;
}

typedef struct { real total_curvature, max_slow; } block_shape;

APART block_shape shape_of(const sb_point *block)
{
    real total_curvature = 0;
    sb_bits max_slow = size_of(block[0].slow);
    UNROLLED for (int at = 1; at < SB_BLOCK_STEPS; at++) {
        total_curvature += ABS(block[at].filtered - block[at - 1].filtered);
        max_slow = MAX(max_slow, size_of(block[at].slow));
    }
    return (block_shape){total_curvature, real_of(max_slow)};
}

INLINE const sb_point *block_ending_at(spikebeat_host *host, int32_t step)
{
    return steps_in_a_row(host->signal, step + 1 - SB_BLOCK_STEPS, SB_BLOCK_STEPS);
}

/* Counts the QRS complexes of a faint signal, or learns the shape of the patient's usual beats. */
INLINE void judge_peak(spikebeat_host *host, int32_t step, real peak, real span)
{
    sb_encoder *encoder = &host->encoder;
    if (SB_GAIN_DROP * span < encoder->usual_size) {
        if (2 * peak > span) {
            const sb_point *block = block_ending_at(host, step);
            block_shape shape = shape_of(block);
            bool is_alike = is_near(shape.max_slow, encoder->usual_slow * peak, SB_SHAPE_SPREAD) &&
                            is_near(shape.total_curvature, encoder->usual_curvature * peak, SB_SHAPE_SPREAD);
            real curvature = max_curvature_of(block) - SB_HISS_CREST / SB_BLOCK_STEPS * shape.total_curvature;
            int32_t signs = is_alike + (curvature > SB_QRS_SHARPNESS * shape.max_slow);
            encoder->faint_qrs = signs ? encoder->faint_qrs + signs : MAX(encoder->faint_qrs - 1, 0);
        }
        return;
    }
    encoder->faint_qrs = 0;
    if ((encoder->usual_size == 0 || (uint32_t)encoder->blocks_done % SB_SHAPE_EVERY_BLOCKS == 0) &&
        is_near(peak, encoder->scales[0], SB_USUAL_SPREAD)) {
        block_shape shape = shape_of(block_ending_at(host, step));
        encoder->usual_beats = MIN(encoder->usual_beats + 1, SB_MIN_USUAL_BEATS);
        encoder->usual_slow += (shape.max_slow / peak - encoder->usual_slow) / (real)encoder->usual_beats;
        encoder->usual_curvature += (shape.total_curvature / peak - encoder->usual_curvature) / (real)encoder->usual_beats;
    }
}

/* How far the baseline's mean in the block that ends at this step lies from that of the block before. */
APART real baseline_shift(spikebeat_host *host, int32_t step)
{
    int32_t edge = step + 1 - SB_BLOCK_STEPS;
    real shift = 0;
    for (int32_t at = MAX(edge - SB_BLOCK_STEPS, host->encoder.first_step); at <= step; at++)
        shift += (real)(SB_BLOCK_STEPS - MAX(at - edge, edge - at)) * point_at(host, at)->slow;
    return (1 - SB_SLOW_KEPT) / SB_BLOCK_STEPS * shift;
}

/* Notes a jump of the baseline. Gives the span's peak or, if the signal is faint after one, that of its later half. */
APART sb_bits span_after_jumps(spikebeat_host *host, int32_t step, sb_bits span)
{
    sb_encoder *encoder = &host->encoder;
    uint32_t block = (uint32_t)encoder->blocks_done;
    sb_bits half_span = MAX(encoder->blocks[block % SB_BLOCKS_PER_SPAN], encoder->blocks[(block - 1) % SB_BLOCKS_PER_SPAN]);
    if (ABS(baseline_shift(host, step)) > SB_BASELINE_JUMP * MAX(encoder->scales[0], real_of(span)))
        encoder->usual_beats = 0, encoder->hasty_until = encoder->blocks_done + SB_AFTER_JUMP_BLOCKS;
    if (encoder->blocks_done > encoder->hasty_until || encoder->was_hasty ||
        SB_GAIN_DROP * real_of(half_span) >= encoder->scales[0])
        return span;
    encoder->was_hasty = true;
    return half_span;
}

/* Whether the scale should fall to this span at once, and not wait for the median. */
INLINE bool has_dropped(sb_encoder *encoder, real span)
{
    if (encoder->usual_size == 0) {
        real factor = encoder->usual_beats < SB_MIN_CONFIRMING_BEATS ? SB_GAIN_DROP : SB_GAIN_RISE;
        if (factor * span >= encoder->scales[0]) return false;
    } else if (SB_GAIN_DROP * span >= encoder->usual_size) {
        return SB_GAIN_DROP * span < encoder->scales[0];
    } else if (encoder->faint_qrs < SB_MIN_FAINT_QRS && encoder->held_blocks < SB_MAX_HELD_BLOCKS) {
        return false;
    }
    encoder->usual_size = 0, encoder->usual_beats = 0;
    return true;
}

/* The scale, given the median of the spans. */
INLINE real held_scale(sb_encoder *encoder, real median)
{
    real usual = encoder->usual_size;
    if (SB_GAIN_DROP * median < usual) return encoder->held_blocks++, SB_HELD_SHARE * usual;
    encoder->held_blocks = 0;
    if (usual != 0) encoder->usual_size = MIN(MAX(median, usual / SB_USUAL_SIZE_STEP), usual * SB_USUAL_SIZE_STEP);
    else if (encoder->usual_beats >= SB_MIN_USUAL_BEATS) encoder->usual_size = median;
    return median;
}

/* The first quiet blocks are summed only now, since at most heart rates a beat comes sooner. */
APART bool has_swung(spikebeat_host *host, int32_t step, real size)
{
    sb_encoder *encoder = &host->encoder;
    int32_t back = encoder->quiet_blocks < SB_MIN_QUIET_BLOCKS ? encoder->quiet_blocks : 0;
    if (encoder->quiet_blocks > SB_MAX_QUIET_BLOCKS) return false;
    if (back) encoder->baseline = encoder->min_baseline = encoder->max_baseline = 0;
    for (; back >= 0; back--) {
        encoder->baseline += baseline_shift(host, step - back * SB_BLOCK_STEPS);
        encoder->min_baseline = MIN(encoder->min_baseline, encoder->baseline);
        encoder->max_baseline = MAX(encoder->max_baseline, encoder->baseline);
    }
    return encoder->max_baseline - encoder->min_baseline > SB_MIN_SWING * size;
}

APART void end_block(spikebeat_host *host, int32_t step)
{
    sb_encoder *encoder = &host->encoder;
    uint32_t block = (uint32_t)++encoder->blocks_done;
    sb_bits median = encoder->median, old = encoder->spans[block % SB_SPANS], span = 0;
    real peak = real_of(encoder->peak), scale, size;
    bool is_drop = false, is_large, is_swung;
    encoder->blocks[block % SB_BLOCKS_PER_SPAN] = encoder->peak;
    encoder->peak = 0;
    UNROLLED for (int at = 0; at < SB_BLOCKS_PER_SPAN; at++) span = MAX(span, encoder->blocks[at]);
    encoder->spans[block % SB_SPANS] = span;
    if (block <= SB_BLOCKS_PER_SPAN + 1) {
        /* The warm-up is too short to be sure of a slow heart's first beat. */
        fill_spans(encoder, span = MAX(span, median));
    } else if (span > median && old <= median) {
        encoder->median = moved_median(encoder->spans, median, 0);
    } else if (span < median && old >= median) {
        encoder->median = moved_median(encoder->spans, median, ~(sb_bits)0);
    }
    if (SB_HOLDS_GAIN) {
        judge_peak(host, step, peak, real_of(span));
        if (encoder->usual_size == 0) span = span_after_jumps(host, step, span);
        if ((is_drop = has_dropped(encoder, real_of(span)))) {
            for (int at = 0; at < SB_BLOCKS_PER_SPAN; at++) encoder->blocks[at] = MIN(encoder->blocks[at], span);
            fill_spans(encoder, span);
        }
    }
    scale = SB_HOLDS_GAIN ? held_scale(encoder, real_of(encoder->median)) : real_of(encoder->median);
    if (scale != encoder->scales[0]) set_levels(encoder, scale);
    size = MAX(scale, encoder->usual_size);
    is_large = peak > SB_LARGE_WAVE_SHARE * size;
    is_swung = SB_HOLDS_GAIN && encoder->quiet_blocks >= SB_MIN_QUIET_BLOCKS - !is_large && has_swung(host, step, size);
    encoder->quiet_blocks = is_large ? 0 : encoder->quiet_blocks + 1;
    if (is_drop || SB_GAIN_DROP * scale < encoder->scales[1] || peak > SB_GAIN_RISE * scale) {
        sb_note_fault(host, step - SB_GAIN_NOTICED_STEPS, SB_REASON_GAIN_CHANGE);
        sb_note_fault(host, step, SB_REASON_GAIN_CHANGE);
        encoder->scales[0] = scale;
    } else {
        if (is_large) encoder->large_wave_steps[encoder->large_waves++ % SB_WAVE_RING] = step;
        if (is_swung) sb_note_fault(host, step - SB_SWING_NOTICED_STEPS, SB_REASON_BASELINE_SWING);
    }
    encoder->scales[1] = encoder->scales[0];
    encoder->scales[0] = scale;
}

INLINE uint32_t steps_into_block(const sb_encoder *encoder, int32_t steps)
{
    return (uint32_t)(steps - encoder->first_step) % SB_BLOCK_STEPS;
}

INLINE uint16_t compare(spikebeat_host *host, int32_t step)
{
    sb_encoder *encoder = &host->encoder;
    real value = point_at(host, step)->filtered;
    uint16_t spikes = spikes_of(encoder, 0, bits_of(value));
    encoder->peak = MAX(encoder->peak, size_of(value));
    if (!steps_into_block(encoder, step + 1)) end_block(host, step);
    return spikes;
}

/* The largest wave so far gives the first scale and the polarity. Then the steps that were held back come out. */
static uint16_t *end_warm_up(spikebeat_host *host, uint16_t *spikes)
{
    sb_encoder *encoder = &host->encoder;
    real largest = 0;
    encoder->first_step = encoder->steps - encoder->held_steps;
    for (int32_t step = encoder->first_step; step < encoder->steps; step++)
        if (ABS(point_at(host, step)->filtered) > ABS(largest)) largest = point_at(host, step)->filtered;
    for (int level = 0; level <= SB_LEVELS; level++)
        for (int sign = 0; sign < 2; sign++)
            encoder->levels[level].spikes[sign] = (uint16_t)((0x5555u >> (16 - 2 * level)) << (sign != (largest < 0)));
    encoder->levels[SB_LEVELS].top = ~(sb_bits)0;
    encoder->scales[0] = encoder->scales[1] = ABS(largest);
    for (int block = 0; block < SB_BLOCKS_PER_SPAN; block++) encoder->blocks[block] = size_of(largest);
    fill_spans(encoder, size_of(largest));
    set_levels(encoder, ABS(largest));
    encoder->warm = true;
    for (int32_t held = 0; held < encoder->held_steps; held++)
        *spikes++ = encoder->was_frozen[held] ? 0 : compare(host, encoder->first_step + held);
    return spikes;
}

static void note_faults(spikebeat_host *host, int32_t step, int32_t still, int32_t gap)
{
    if (gap > SB_MAX_BRIDGED_GAP_STEPS) {
        if ((gap - SB_MAX_BRIDGED_GAP_STEPS - 1) % SB_FAULT_INTERVAL_STEPS == 0)
            sb_note_fault(host, step, SB_REASON_MISSING);
    } else if (still - gap >= SB_FLAT_STEPS && (still - gap - SB_FLAT_STEPS) % SB_FAULT_INTERVAL_STEPS == 0) {
        sb_note_fault(host, step, SB_REASON_FLAT);
    }
}

/* Steady steps pause at the end of a block or of the ring. */
INLINE void plan_steady_steps(sb_encoder *encoder)
{
    uint32_t in_block = SB_BLOCK_STEPS - steps_into_block(encoder, encoder->steps);
    uint32_t in_ring = SB_SIGNAL_RING - (uint32_t)encoder->steps % SB_SIGNAL_RING;
    encoder->steady_until = encoder->steps + (int32_t)MIN(in_block, in_ring);
}

/* `still` counts the steps for which the samples have kept to two values. */
INLINE void follow_stillness(sb_encoder *encoder, int32_t sample)
{
    encoder->still++;
    if (sample == encoder->raw[0] || sample == encoder->raw[1]) return;
    if (encoder->raw[1] != NO_SAMPLE) encoder->still = 0;
    encoder->raw[1] = encoder->raw[0];
    encoder->raw[0] = sample;
}

APART uint16_t *take_any_step(spikebeat_host *host, int32_t sample, uint16_t *spikes)
{
    enum { TAPS = 4, RETRACED_STEPS = 4 * SB_FROZEN_STEPS };
    sb_encoder *encoder = &host->encoder;
    int32_t step = encoder->steps++;
    real value = end_step(&encoder->filter, sample);
    sb_point *point = point_at(host, step);
    bool is_frozen;
    /* Steady steps leave `still` behind. Five different samples in a row erase all that came before them. */
    for (int32_t earlier = MAX(encoder->still_steps, step - RETRACED_STEPS); earlier < step; earlier++)
        follow_stillness(encoder, point_at(host, earlier)->sample);
    encoder->still_steps = step + 1;
    if (encoder->lacks_sample) {
        value = encoder->filter.values[0];
        encoder->still++, encoder->gap++, encoder->gap_step = step;
    } else {
        /* The edge of a gap is no wave, so the filter waits for a past that is all its own again. */
        if (encoder->gap > SB_MAX_BRIDGED_GAP_STEPS) encoder->known_values = 0;
        encoder->gap = 0;
        follow_stillness(encoder, point->sample = sample);
    }
    encoder->moved_step = step - encoder->still;
    is_frozen = encoder->still >= SB_FROZEN_STEPS;
    point->filtered = filter_step(&encoder->filter, value, is_frozen || encoder->known_values < TAPS);
    point->slow = encoder->filter.slow;
    if (encoder->known_values < TAPS && (encoder->known_values || !encoder->lacks_sample)) encoder->known_values++;
    note_faults(host, step, encoder->still, encoder->gap);

    if (encoder->warm) {
        *spikes++ = is_frozen ? 0 : compare(host, step);
    } else if (!encoder->held_steps && encoder->still) {
        *spikes++ = 0;
    } else {
        encoder->was_frozen[encoder->held_steps++] = is_frozen;
        if (encoder->held_steps == SB_WARM_UP_STEPS) spikes = end_warm_up(host, spikes);
    }
    encoder->steady_until = 0;
    if (encoder->warm && !encoder->gap && encoder->known_values == TAPS) plan_steady_steps(encoder);
    return spikes;
}

/* What steady steps keep in registers. */
typedef struct {
    sb_filter filter;
    const int16_t *samples;
    sb_point *point;
    uint16_t *spikes;
    int32_t sample;
    /* A size up to this neither spikes nor raises the peak. */
    sb_bits quiet;
} steady;

INLINE void end_steady_step(sb_encoder *encoder, steady *run)
{
    real value = filter_step(&run->filter, end_step(&run->filter, run->sample), false);
    sb_bits bits = bits_of(value);
    *run->point++ = (sb_point){value, run->sample, run->filter.slow};
    *run->spikes++ = 0;
    if (LIKELY(bits << 1 <= run->quiet)) return;
    COMPUTE_NOW(bits);
    if (bits << 1 > encoder->peak) {
        encoder->peak = bits << 1;
        run->quiet = encoder->peak;
        if (encoder->peak <= encoder->levels[0].top) return;
        run->quiet = encoder->levels[0].top;
    }
    run->spikes[-1] = spikes_of(encoder, 1, bits);
}

/* From one step's end to the next there are so many samples, or one more. */
INLINE void add_samples_of_step(steady *run)
{
    enum { WHOLE = SB_STEP_TICKS / SB_SAMPLE_TICKS };
    int32_t sum = 0;
    UNROLLED for (int at = 0; at < WHOLE; at++) sum += run->sample = *run->samples++;
    run->filter.ticks_left -= WHOLE * SB_SAMPLE_TICKS;
    if (SB_STEP_TICKS % SB_SAMPLE_TICKS && run->filter.ticks_left > 0)
        sum += run->sample = *run->samples++, run->filter.ticks_left -= SB_SAMPLE_TICKS;
    run->filter.sum += sum * SB_SAMPLE_TICKS;
}

INLINE void take_steady_step(sb_encoder *encoder, steady *run)
{
    add_samples_of_step(run);
    end_steady_step(encoder, run);
}

/* The samples up to `end` hold just so many steps. */
APART void take_steady_steps(spikebeat_host *host, const int16_t *samples, int32_t steps, uint16_t *spikes,
                             const int16_t *end)
{
    sb_encoder *encoder = &host->encoder;
    steady run;
    run.filter = encoder->filter, run.samples = samples, run.spikes = spikes;
    while (!add_sample(&run.filter, run.sample = *run.samples++)) continue;
    for (;;) {
        int32_t piece = MIN(steps, encoder->steady_until - encoder->steps);
        const uint16_t *stop = run.spikes + piece;
        run.point = point_at(host, encoder->steps);
        run.quiet = MIN(encoder->peak, encoder->levels[0].top);
        encoder->steps += piece;
        end_steady_step(encoder, &run);
        /* Four at a time, so that the filter's past values need not move from register to register. */
        for (uint32_t odd = (uint32_t)(piece - 1) % 4; odd; odd--) take_steady_step(encoder, &run);
        while (run.spikes != stop) {
            take_steady_step(encoder, &run), take_steady_step(encoder, &run);
            take_steady_step(encoder, &run), take_steady_step(encoder, &run);
        }
        if (encoder->steps == encoder->steady_until) {
            if (!steps_into_block(encoder, encoder->steps)) end_block(host, encoder->steps - 1);
            plan_steady_steps(encoder);
        }
        if (!(steps -= piece)) break;
        add_samples_of_step(&run);
    }
    while (run.samples != end) add_sample(&run.filter, *run.samples++);
    encoder->filter = run.filter;
}

/* Whether the line cannot freeze within so many steps. It has moved since the last three values that differ began. */
INLINE bool keeps_moving(spikebeat_host *host, int32_t steps)
{
    sb_encoder *encoder = &host->encoder;
    int32_t step = encoder->steps - 1, oldest = step + steps - SB_FROZEN_STEPS;
    const sb_point *last, *point, *stop;
    int32_t other;
    /* Where a gap has been, the ring holds no samples. */
    point = last = point_at(host, step);
    if (LIKELY(last >= host->signal + 2 && step - 2 > encoder->gap_step && last[0].sample != last[-1].sample &&
               last[-2].sample != last[0].sample && last[-2].sample != last[-1].sample))
        return true;
    if (encoder->moved_step > oldest) return true;
    oldest = MAX(oldest, encoder->gap_step);
    if (step <= oldest) return false;
    stop = last - MIN(step - oldest - 1, (int32_t)((uint32_t)step % SB_SIGNAL_RING));
    do if (point == stop) return false;
    while ((other = (--point)->sample) == last->sample);
    do if (point == stop) return false;
    while ((--point)->sample == last->sample || point->sample == other);
    encoder->moved_step = step - (int32_t)(last - point);
    return true;
}

APART uint16_t *take_any_sample(spikebeat_host *host, const int16_t *given, uint16_t *spikes)
{
    sb_encoder *encoder = &host->encoder;
    int32_t sample = given ? *given : 0;
    if (!encoder->begun) {
        /* A sample stands for the time around it, so half of the first lies before the first step. */
        encoder->filter.sum = -sample * (SB_SAMPLE_TICKS / 2);
        encoder->begun = true;
    }
    encoder->lacks_sample |= !given;
    if (add_sample(&encoder->filter, sample)) {
        spikes = take_any_step(host, sample, spikes);
        encoder->lacks_sample = !given;
    }
    if (encoder->lacks_sample) encoder->steady_until = 0;
    return spikes;
}

int spikebeat_encode(spikebeat_host *host, const int16_t *samples, int count, uint16_t *spikes)
{
    sb_encoder *encoder = &host->encoder;
    uint16_t *next = spikes;
    if ((unsigned)count > SPIKEBEAT_MOST_SAMPLES || encoder->given_steps != host->readout.steps) return -1;
    if (encoder->steps > LONGEST_STEPS) return -1;
    if (!samples) {
        while (count--) next = take_any_sample(host, NULL, next);
    } else {
        for (const int16_t *end = samples + count; samples < end; next = take_any_sample(host, samples++, next)) {
            int32_t ticks = (int32_t)(end - samples) * SB_SAMPLE_TICKS - encoder->filter.ticks_left;
            int32_t steps = (int32_t)((uint32_t)ticks / SB_STEP_TICKS) + 1;
            if (ticks >= 0 && encoder->steady_until && keeps_moving(host, steps)) {
                take_steady_steps(host, samples, steps, next, end);
                next += steps;
                break;
            }
        }
    }
    encoder->given_steps += (int32_t)(next - spikes);
    return (int)(next - spikes);
}

int spikebeat_flush(spikebeat_host *host, uint16_t *spikes)
{
    uint16_t *next = !host->encoder.warm && host->encoder.held_steps ? end_warm_up(host, spikes) : spikes;
    for (int step = 0; step <= SB_LATENCY_STEPS; step++) *next++ = 0;
    /* Past its end the signal is taken to be at rest. */
    for (int step = 0; step < SB_WINDOW; step++) *point_at(host, host->encoder.steps + step) = (sb_point){0, 0, 0};
    return (int)(next - spikes);
}

void spikebeat_start(spikebeat_host *host)
{
    for (size_t byte = 0; byte < sizeof *host; byte++) ((unsigned char *)host)[byte] = 0;
    host->encoder.filter.ticks_left = SB_STEP_TICKS + SB_SAMPLE_TICKS / 2;
    host->encoder.raw[0] = host->encoder.raw[1] = NO_SAMPLE;
    host->readout.trust = SB_FIRST_TRUST;
    host->readout.last_noise_step = -SB_NOISE_MEMORY_STEPS;
    host->readout.last_ventricular_step = SB_VENTRICULAR_SETTLES_STEPS - SB_FAULT_INTERVAL_STEPS;
    host->readout.last_lone_beat_ms = NEVER;
    host->readout.end_ms = host->readout.label_after = host->readout.episode_last = NEVER;
    host->ledger.interval_ms = 1000 * SB_FIRST_INTERVAL_S;
    sb_start_history(&host->history);
}
