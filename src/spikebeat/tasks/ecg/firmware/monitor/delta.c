/* Delta modulation: channel 0 spikes when the filtered ECG has risen by a threshold, and channel 1 when it has fallen. */
#include "parts.h"

/* The detector and the classifier may each have their own. */
typedef struct {
    /* Time is in ticks, of which a sample and a step each have a whole number. */
    int32_t sample_ticks, step_ticks, warm_up_steps, block_steps, still_steps;
    real threshold, peak_kept, surge_kept;
} settings;

static const settings SETTINGS[] = MONITOR_DELTA_SETTINGS;
static const section SECTIONS[] = MONITOR_DELTA_SECTIONS;

static real largest_of(const real *sizes, int count)
{
    real largest = 0;
    while (count--) largest = MAX(largest, ABS(sizes[count]));
    return largest;
}

static void end_block(monitor_delta *delta)
{
    real sorted[DELTA_SPANS];
    delta->span_peaks[delta->block % DELTA_SPANS] = largest_of(delta->block_peaks, DELTA_BLOCKS_A_SPAN);
    delta->block = (delta->block + 1) % (DELTA_SPANS * DELTA_BLOCKS_A_SPAN), delta->steps_in_block = 0;
    delta->block_peaks[delta->block % DELTA_BLOCKS_A_SPAN] = 0;
    for (int span = 0; span < DELTA_SPANS; span++) sorted[span] = delta->span_peaks[span];
    sort_reals(sorted, DELTA_SPANS);
    delta->usual = sorted[DELTA_SPANS / 2];
    real recent = largest_of(delta->block_peaks, DELTA_BLOCKS_A_SPAN);
    delta->peak = MIN(delta->peak, DELTA_PEAK_LIMIT * MAX(delta->usual, recent));
    delta->former = MAX(delta->former * MONITOR_DELTA_FORMER_KEPT, delta->usual);
}

static uint16_t spikes_of(monitor_delta *delta, const settings *own, real value, bool has_moved)
{
    real size = ABS(value), threshold, distance = value - delta->level, thresholds;
    delta->still_steps = has_moved ? 0 : MIN(delta->still_steps + 1, own->still_steps);
    if (delta->still_steps < own->still_steps) {
        real *block_peak = &delta->block_peaks[delta->block % DELTA_BLOCKS_A_SPAN];
        delta->peak = MAX(delta->peak * own->peak_kept, MIN(size, MAX(DELTA_PEAK_LIMIT * delta->usual, delta->former)));
        delta->surge = MAX(delta->surge * own->surge_kept, size);
        *block_peak = MAX(*block_peak, size);
        if (++delta->steps_in_block == own->block_steps) end_block(delta);
    }
    threshold = own->threshold * MAX((delta->peak + delta->usual) / 2, DELTA_SURGE_SHARE * delta->surge);
    if (!(threshold > 0 && ABS(distance) >= threshold)) return 0;
    thresholds = distance / threshold;
    delta->level += threshold * (ABS(thresholds) < (real)1e9 ? (real)(int32_t)thresholds : thresholds);
    return distance < 0 ? 2 : 1;
}

int monitor_flush_delta(monitor_delta *delta, int which, uint16_t *spikes)
{
    /* The largest wave so far gives the first threshold. Then the steps that were held back come out. */
    if (delta->is_warm) return 0;
    delta->is_warm = true;
    delta->usual = delta->peak = largest_of(delta->held, delta->held_steps);
    for (int span = 0; span < DELTA_SPANS; span++) delta->span_peaks[span] = delta->usual;
    for (int block = 1; block < DELTA_BLOCKS_A_SPAN; block++) delta->block_peaks[block] = delta->usual;
    for (int step = 0; step < delta->held_steps; step++)
        spikes[step] = spikes_of(delta, &SETTINGS[which], delta->held[step], delta->held_moved[step]);
    return delta->held_steps;
}

static int take_step(monitor_delta *delta, int which, real value, bool has_moved, uint16_t *spikes)
{
    if (delta->is_warm || !(delta->held_steps || has_moved)) {
        *spikes = delta->is_warm ? spikes_of(delta, &SETTINGS[which], value, has_moved) : 0;
        return 1;
    }
    delta->held[delta->held_steps] = value, delta->held_moved[delta->held_steps++] = has_moved;
    return delta->held_steps == SETTINGS[which].warm_up_steps ? monitor_flush_delta(delta, which, spikes) : 0;
}

int monitor_encode_delta(monitor_delta *delta, int which, const int16_t *samples, int count, uint16_t *spikes)
{
    const settings *own = &SETTINGS[which];
    int steps = 0;
    for (int at = 0; at < count; at++) {
        real value;
        if (samples) {
            if (!delta->has_sample) delta->raw = delta->offset = samples[at];
            /* After a long gap the signal goes on from its last value, so that the gap's edge is no step. */
            else if (delta->gap > MONITOR_DELTA_HELD_GAP_SAMPLES) delta->offset += samples[at] - delta->raw;
            delta->has_moved |= samples[at] != delta->raw;
            delta->raw = samples[at], delta->gap = 0, delta->has_sample = true;
        } else if (delta->gap <= MONITOR_DELTA_HELD_GAP_SAMPLES) {
            delta->gap++;
        }
        value = through_sections(SECTIONS, MONITOR_DELTA_SECTION_COUNT, delta->memory, (real)(delta->raw - delta->offset));
        if (delta->ticks_to_step <= 0) {
            for (; delta->ticks_to_step <= 0; delta->ticks_to_step += own->step_ticks) {
                real back = (real)-delta->ticks_to_step / (real)own->sample_ticks;
                steps += take_step(delta, which, value + back * (delta->filtered - value), delta->has_moved, spikes + steps);
            }
            delta->has_moved = false;
        }
        delta->filtered = value, delta->ticks_to_step -= own->sample_ticks;
    }
    return steps;
}
