/* Tell the samples from before the electrodes went on. They hold only a few levels, and would set a wrong gain. */
#include "parts.h"

#define MIN_SAMPLES ((int32_t)(LEAD_IN_MIN_LEAD_IN_S * MONITOR_FS_HZ + (real)0.5))

/* Gives false if there are too many levels. */
static bool add_level(monitor_lead_in *lead_in, int16_t sample)
{
    int at = 0;
    while (at < lead_in->level_count && lead_in->levels[at] < sample) at++;
    if (at < lead_in->level_count && lead_in->levels[at] == sample) return true;
    if (lead_in->level_count == LEAD_IN_MAX_LEVELS) return false;
    for (int later = lead_in->level_count++; later > at; later--) lead_in->levels[later] = lead_in->levels[later - 1];
    lead_in->levels[at] = sample;
    return true;
}

/* How far jitter may drift from its first levels: some times the median distance between them. */
static int32_t margin_of(const monitor_lead_in *lead_in)
{
    real distances[LEAD_IN_MAX_LEVELS];
    int count = lead_in->level_count - 1;
    if (count < 2) return 0;
    for (int at = 0; at < count; at++) distances[at] = (real)(lead_in->levels[at + 1] - lead_in->levels[at]);
    sort_reals(distances, count);
    return (int32_t)(LEAD_IN_MARGIN_STEPS * (distances[(count - 1) / 2] + distances[count / 2]) / 2);
}

static bool is_jitter(const monitor_lead_in *lead_in, int32_t sample)
{
    for (int at = 0; at < lead_in->level_count; at++)
        if (MAX(sample - lead_in->levels[at], lead_in->levels[at] - sample) <= lead_in->margin) return true;
    return false;
}

int32_t monitor_watch_lead_in(monitor_lead_in *lead_in, const int16_t *sample)
{
    if (lead_in->phase == LEAD_IN_RUNNING) {
        if (!sample || is_jitter(lead_in, *sample)) return 1;
    } else if (!sample || add_level(lead_in, *sample)) {
        if (++lead_in->samples < MIN_SAMPLES) return 0;
        /* One level is a flat line, which the encoder knows by itself. */
        if (lead_in->level_count > 1) {
            lead_in->phase = LEAD_IN_RUNNING, lead_in->margin = margin_of(lead_in);
            return MIN_SAMPLES;
        }
    }
    lead_in->phase = LEAD_IN_OVER;
    return 0;
}
