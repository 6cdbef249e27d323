/* The whole ECG monitor: samples in; beats, labels, rates and episodes out. It is no medical device.
 *
 * C99. It uses no heap, no global state and no operating system. Calls on one monitor must not interrupt each other.
 * Do not build it with -ffast-math.
 *
 *     static monitor_state monitor;
 *
 *     monitor_start(&monitor, on_event, NULL);
 *     for each block of samples:
 *         monitor_push(&monitor, samples, count);
 *
 * It runs for as long as it is fed. Call monitor_finish only to end a recording.
 */
#ifndef MONITOR_H
#define MONITOR_H

#include "monitor_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The converter's rate, which was fixed at export. */
#define MONITOR_FS_HZ SPIKEBEAT_FS_HZ

typedef enum { MONITOR_BEAT, MONITOR_MINUTE, MONITOR_EPISODE, MONITOR_UNUSABLE } monitor_kind;

/* Times count from the first sample. Beats come a few seconds after the next beat, and all else when it has ended. */
struct monitor_event {
    monitor_kind kind;
    /* Of a beat, both are the time of its R peak. */
    int64_t start_ms, end_ms;
    /* Of a beat: 'N', 'S', 'V', 'F', or 'Q' if it is paced or cannot be told. */
    char label;
    /* Of an episode, its kind: "pause", "ventricular" or "af". Of an unusable stretch, why beats could not be told.
     * Of a minute, why it has no rate, or NULL if it has one. */
    const char *text;
    /* Of a minute: beats a minute, and its 95% bounds. The bounds are 0 for a detector that has none. */
    spikebeat_real bpm, low_bpm, high_bpm;
};

/* Begin a recording. `on_event` is called from within monitor_push and monitor_finish, with `context`. */
void monitor_start(monitor_state *monitor, monitor_callback *on_event, void *context);

/* Take the converter's next samples, in any unit, offset and polarity. For samples that were lost, pass NULL and their
 * count. The size of the blocks changes no answer, and a quarter of a second takes the fewest instructions. */
void monitor_push(monitor_state *monitor, const int16_t *samples, size_t count);

/* The signal has ended: give all that was held back. Only monitor_start may follow. */
void monitor_finish(monitor_state *monitor);

#if MONITOR_CAN_LEARN
/* Let the classifier learn, in memory that you give. Call it after monitor_start. */
void monitor_enable_learning(monitor_state *monitor, monitor_learner *learner);

/* Give the true label, 'N', 'S', 'V' or 'F', of one of the last MONITOR_TEACHABLE_BEATS beats, by its time. You may call
 * it from `on_event`. Where the classifier got that beat wrong, or only just right, its synapses change by R-STDP.
 * Returns the number of output neurons that learned, or -1 for another label or a beat that is not remembered. */
int monitor_teach(monitor_state *monitor, int64_t time_ms, char label);

/* What was learned is `learner->network.weights`. To keep it over a restart, store that, and pass it to this. */
void monitor_restore_weights(monitor_state *monitor, const int16_t *weights);
#endif

#ifdef __cplusplus
}
#endif
#endif
