/* What the monitor's source files share. */
#ifndef MONITOR_PARTS_H
#define MONITOR_PARTS_H

#include "../internal.h"
#include "monitor.h"

/* Each bit of `word` that is set, from the lowest. It clears the word. */
#ifdef __GNUC__
#define LOWEST_BIT(word) ((uint32_t)__builtin_ctz(word))
#else
static inline uint32_t LOWEST_BIT(uint32_t word)
{
    uint32_t bit = 0;
    while (!(word >> bit & 1)) bit++;
    return bit;
}
#endif
#define FOR_EACH_BIT(bit, word) for (uint32_t bit; (word) && (bit = LOWEST_BIT(word), 1); (word) &= (word) - 1)

/* b0, b1, b2, a1 and a2 of a second-order filter. */
typedef real section[5];

INLINE real through_sections(const section *sections, int count, real (*memory)[2], real value)
{
    for (int at = 0; at < count; at++) {
        real out = sections[at][0] * value + memory[at][0];
        memory[at][0] = sections[at][1] * value - sections[at][3] * out + memory[at][1];
        memory[at][1] = sections[at][2] * value - sections[at][4] * out;
        value = out;
    }
    return value;
}

INLINE void sort_reals(real *values, int count)
{
    for (int next = 1; next < count; next++) {
        real value = values[next];
        int at = next;
        for (; at && values[at - 1] > value; at--) values[at] = values[at - 1];
        values[at] = value;
    }
}

/* lead_in.c. Takes one sample, or NULL. Gives how many samples up to this one have just turned out to be a lead-in. */
int32_t monitor_watch_lead_in(monitor_lead_in *lead_in, const int16_t *sample);

/* screen.c */
void monitor_screen_samples(monitor_screen *screen, const int16_t *samples, int count);
bool monitor_screen_doubts(const monitor_screen *screen, int64_t time_ms);
/* Why this minute must lose its rate, or NULL. */
const char *monitor_screen_minute(const monitor_screen *screen, const monitor_event *minute);

/* classify.c. `monitor_collect_answers` follows each call of the host that may have sent a code. */
void monitor_collect_answers(monitor_state *monitor);
void monitor_keep_spikes(monitor_state *monitor, const uint16_t *spikes, int steps);
char monitor_label(monitor_state *monitor, int64_t time_ms, char hosts_label);

/* delta.c. Both write a word for each new step, and give the number of steps. */
#if MONITOR_USES_DELTA
int monitor_encode_delta(monitor_delta *delta, int which, const int16_t *samples, int count, uint16_t *spikes);
int monitor_flush_delta(monitor_delta *delta, int which, uint16_t *spikes);
#endif

/* The readout, which is liquid.c or merging.c: it runs the detector, and tells the host. */
void monitor_note_samples(monitor_state *monitor, const int16_t *samples, int count, int host_steps);
void monitor_detect(monitor_state *monitor, const uint16_t *spikes, int steps);
void monitor_end_detection(monitor_state *monitor);

INLINE int step_detector(detector_state *detector, uint32_t spikes)
{
    FOR_EACH_BIT(channel, spikes) detector_spike(detector, channel);
    return detector_step(detector);
}

#endif
