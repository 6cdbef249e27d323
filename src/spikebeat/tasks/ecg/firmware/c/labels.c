/* A beat's label from the classifier's spikes, and the episodes of atrial fibrillation from those of `af`. */
#include "internal.h"

static void close_af(spikebeat_host *host, int32_t cut_ms)
{
    sb_af *af = &host->af;
    /* If `af` still spiked for the last beat, nothing shows that the episode ended before `cut_ms`. */
    int32_t last_ms = af->last_spike_ms == af->last_beat_ms ? cut_ms : af->last_spike_ms - SB_AF_LATENCY_MS;
    af->is_open = false;
    af->earliest_ms = MAX(af->earliest_ms, last_ms);
    if (last_ms - af->first_ms >= SB_AF_MIN_DURATION_MS)
        spikebeat_on_episode(host, af->first_ms, last_ms, SB_AF);
    else if (last_ms - af->first_ms > af->short_last_ms - af->short_first_ms)
        af->short_first_ms = af->first_ms, af->short_last_ms = last_ms;
}

void sb_give_beat(spikebeat_host *host, int32_t time_ms, uint32_t outputs, bool is_doubtful, bool in_ventricular)
{
    sb_af *af = &host->af;
    char label = SB_LABELS[outputs];
    bool is_break;
    if (in_ventricular) label = 'V';
    else if (is_doubtful && label == 'V') label = 'Q';
    spikebeat_on_beat(host, time_ms, label);

    /* A label is never taken back, so an episode does not reach back over a beat that was called S. */
    is_break = in_ventricular || label == 'S';
    if (af->is_open && (is_break || time_ms - af->last_spike_ms > SB_AF_MAX_GAP_MS)) close_af(host, af->last_beat_ms);
    if (is_break || time_ms - af->last_beat_ms > SB_AF_MAX_GAP_MS) af->earliest_ms = time_ms + 1;
    if (outputs >> SB_OUTPUTS && !is_break) {
        if (!af->is_open) af->first_ms = MAX(time_ms - SB_AF_LATENCY_MS, af->earliest_ms);
        af->is_open = true, af->last_spike_ms = time_ms;
    }
    af->last_beat_ms = time_ms;
}

void sb_finish_af(spikebeat_host *host, int32_t end_ms)
{
    sb_af *af = &host->af;
    if (af->is_open) close_af(host, end_ms - af->last_beat_ms <= SB_AF_MAX_GAP_MS ? end_ms : af->last_beat_ms);
    /* A short episode counts if it fills over half of the recording. */
    if (2 * (af->short_last_ms - af->short_first_ms) > end_ms)
        spikebeat_on_episode(host, af->short_first_ms, af->short_last_ms, SB_AF);
    af->short_first_ms = af->short_last_ms;
}
