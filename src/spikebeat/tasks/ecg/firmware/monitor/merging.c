/* Run a user's detector, whose output spikes are merged into beats. The host's own readout is not used. */
#include "parts.h"

#define SAMPLES(seconds) ((int32_t)((seconds) * MONITOR_FS_HZ + (real)0.5))
#define QUEUED(ring, count) (merging->ring[(count) % MONITOR_BEAT_QUEUE])

static int64_t duration_us(const monitor_merging *merging) { return merging->samples * 1000000 / MONITOR_FS_HZ; }

static int32_t host_ms(const monitor_state *monitor, int64_t time_us)
{
    return (int32_t)((time_us + 500) / 1000 - monitor->epoch_ms);
}

/* Count one more sample of a fault. One that lasts is noted again and again, so that each minute has its reason. */
static void follow_fault(monitor_merging *merging, int32_t *lasted, bool is_fault, int32_t min_samples, int reason)
{
    *lasted = is_fault ? *lasted + 1 : 0;
    if (*lasted == min_samples + SAMPLES(MERGING_FAULT_INTERVAL_S)) *lasted = min_samples;
    if (*lasted != min_samples || merging->faults_noted - merging->faults_counted == MONITOR_BEAT_QUEUE) return;
    QUEUED(faults, merging->faults_noted).time_us = duration_us(merging);
    QUEUED(faults, merging->faults_noted++).reason = reason;
}

void monitor_note_samples(monitor_state *monitor, const int16_t *samples, int count, int host_steps)
{
    monitor_merging *merging = &monitor->merging;
    for (int at = 0; at < count; at++, merging->samples++) {
        bool is_flat = samples && merging->samples && samples[at] == merging->last_sample;
        follow_fault(merging, &merging->missing_samples, !samples, SAMPLES(MERGING_MIN_GAP_S), SB_REASON_MISSING);
        follow_fault(merging, &merging->flat_samples, is_flat, SAMPLES(MERGING_MIN_FLAT_S), SB_REASON_FLAT);
        merging->last_sample = samples ? samples[at] : INT32_MIN;
    }
    monitor->steps += host_steps;
    sb_forget_faults(&monitor->host);
}

static void advance_rates(monitor_state *monitor, int64_t time_us)
{
    monitor_merging *merging = &monitor->merging;
    for (; merging->faults_counted != merging->faults_noted; merging->faults_counted++) {
        int64_t fault_us = QUEUED(faults, merging->faults_counted).time_us;
        if (fault_us >= time_us) break;
        sb_add_fault(&monitor->host.ledger, host_ms(monitor, fault_us), QUEUED(faults, merging->faults_counted).reason);
    }
    if (has_lost_track(&monitor->host.ledger, host_ms(monitor, time_us)))
        sb_close_lost_minutes(&monitor->host, host_ms(monitor, time_us));
}

/* Give the rates all that lies before `until_us`. */
static void count_beats(monitor_state *monitor, int64_t until_us)
{
    monitor_merging *merging = &monitor->merging;
    sb_ledger *ledger = &monitor->host.ledger;
    for (; merging->counted != merging->heard && QUEUED(beats_us, merging->counted) < until_us; merging->counted++) {
        int32_t time_ms = host_ms(monitor, QUEUED(beats_us, merging->counted));
        advance_rates(monitor, QUEUED(beats_us, merging->counted));
        sb_add_beat(&monitor->host, tally_at(ledger, time_ms), time_ms, sb_is_broken(ledger, time_ms, false));
    }
    advance_rates(monitor, MAX(until_us, 0));
}

/* Have the host label the beats before `until_step` of its clock. */
static void label_beats(monitor_state *monitor, int32_t until_step)
{
    monitor_merging *merging = &monitor->merging;
    for (; merging->measured != merging->counted; merging->measured++) {
        int32_t time_ms = host_ms(monitor, QUEUED(beats_us, merging->measured));
        int32_t step = (time_ms + SB_STEP_MS / 2) / SB_STEP_MS;
        if (step >= until_step) break;
        sb_label_beat(&monitor->host, time_ms, step);
        monitor_collect_answers(monitor);
    }
}

void monitor_detect(monitor_state *monitor, const uint16_t *spikes, int steps)
{
    monitor_merging *merging = &monitor->merging;
    int64_t settled_us;
    int32_t until_step;
    for (; steps--; merging->steps++) {
        int64_t time_us = merging->steps * DETECTOR_STEP_US - MONITOR_LATENCY_US;
        bool has_fired = false;
        for (int at = step_detector(&monitor->detector, *spikes++); at--;)
            has_fired |= (uint32_t)monitor->detector.fired[at] - MONITOR_DETECTOR_FIRST_OUTPUT < MONITOR_DETECTOR_OUTPUTS;
        if (merging->refractory_steps) merging->refractory_steps--;
        if (!has_fired || merging->refractory_steps) continue;
        merging->refractory_steps = MONITOR_REFRACTORY_STEPS;
        if (time_us >= 0) QUEUED(beats_us, merging->heard++) = time_us;
    }
    settled_us = MIN(merging->steps * DETECTOR_STEP_US - MONITOR_LATENCY_US, duration_us(merging));
    count_beats(monitor, settled_us);
    until_step = MIN(monitor->steps - SB_HOLD_STEPS, host_ms(monitor, settled_us) / SB_STEP_MS);
    label_beats(monitor, until_step);
    sb_release_if_alone(&monitor->host, until_step);
    monitor_collect_answers(monitor);
    spikebeat_advance(&monitor->host, monitor->steps);
}

void monitor_end_detection(monitor_state *monitor)
{
    const uint16_t silence = 0;
    int steps;
    sb_forget_faults(&monitor->host);
    /* The host's encoder has added these steps already. */
    for (int step = 0; MONITOR_DETECTOR_DELTA >= 0 && step < MONITOR_RUN_OUT_STEPS; step++) monitor_detect(monitor, &silence, 1);
    count_beats(monitor, duration_us(&monitor->merging));
    label_beats(monitor, NEVER);
    spikebeat_advance(&monitor->host, monitor->steps += SB_HOLD_STEPS + SB_LAG_STEPS + 2);
    steps = spikebeat_finish(&monitor->host);
    monitor_collect_answers(monitor);
    spikebeat_advance(&monitor->host, monitor->steps + steps);
}
