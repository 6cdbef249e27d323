/* The host's part of spikebeat's `heart`: ECG in and spikes out; the chip's spikes in, and beats, labels and rates out.
 * It is for a device whose networks run on a chip. To run them on this processor too, use monitor/monitor.h.
 *
 * C99. It uses no heap, no global state and no operating system. Calls on one host must not interrupt each other.
 * Do not build it with -ffast-math: NaN stands for a measure that is not known yet.
 *
 *     static spikebeat_host host;
 *     uint16_t spikes[SPIKEBEAT_MOST_STEPS];
 *
 *     spikebeat_start(&host);
 *     for each block of samples:
 *         steps = spikebeat_encode(&host, samples, count, spikes);
 *         for each piece of at most SPIKEBEAT_LAG_STEPS of those steps:
 *             run the chip through the piece, with `spikes` on its input `encoder` and any due code on `code`
 *             for each spike of an output neuron, in order of time: spikebeat_spike(&host, step, neuron);
 *             spikebeat_advance(&host, the number of steps that the chip has run in all);
 *
 * A device that never stops needs no more. To end a recording:
 *
 *     steps = spikebeat_flush(&host, spikes);     and run the chip through these, as above
 *     steps = spikebeat_finish(&host);            and run it through so many more, with no spikes on `encoder`
 *
 * Steps count from 0, and times from the first sample. The answers come through the four functions at the end.
 */
#ifndef SPIKEBEAT_H
#define SPIKEBEAT_H

#include "spikebeat_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The converter's rate, which was fixed at export, and the length of the chip's step. */
#define SPIKEBEAT_FS_HZ SB_FS_HZ
#define SPIKEBEAT_STEP_MS SB_STEP_MS
/* The most samples in one call, and the most steps that one call gives. */
#define SPIKEBEAT_MOST_SAMPLES (SB_MAX_BLOCK_STEPS * SB_STEP_TICKS / SB_SAMPLE_TICKS)
#define SPIKEBEAT_MOST_STEPS (SB_WARM_UP_STEPS + SB_LATENCY_STEPS + SB_MAX_BLOCK_STEPS)
/* The most steps that the chip may run between two calls of spikebeat_advance. */
#define SPIKEBEAT_LAG_STEPS SB_LAG_STEPS
/* The spikes in the code of one beat. */
#define SPIKEBEAT_CODE_SPIKES SB_GRIDS

/* The neurons of the chip's populations `beat`, `noise` and `ventricular`; a liquid may lack the last. A stored liquid
 * may have a second neuron of `beat`, for near misses. Neuron n of the population `output` is
 * SPIKEBEAT_OUTPUT + n, and neuron n of `af` is SPIKEBEAT_AF + n. */
enum {
    SPIKEBEAT_BEAT,
    SPIKEBEAT_NEAR_MISS,
    SPIKEBEAT_NOISE,
    SPIKEBEAT_VENTRICULAR,
    SPIKEBEAT_OUTPUT,
    SPIKEBEAT_AF = SPIKEBEAT_OUTPUT + SB_OUTPUTS
};

/* Begins a recording, or begins anew. */
void spikebeat_start(spikebeat_host *host);

/* Takes the converter's next samples, in any unit, offset and polarity. For samples that were lost, pass NULL and
 * their count. Writes a word for each new step, in which bit n is channel n of `encoder`, and returns the number of
 * steps. Those of the first 1.7 s come all at once.
 * Returns -1, and takes nothing, for more than SPIKEBEAT_MOST_SAMPLES, while the chip has not been advanced through
 * the steps of the last call, or after 24 days without spikebeat_rebase, when times no longer fit 32 bits. */
int spikebeat_encode(spikebeat_host *host, const int16_t *samples, int count, uint16_t *spikes);

/* An output neuron fired on this step. */
void spikebeat_spike(spikebeat_host *host, int32_t step, int neuron);

/* The chip has run this many steps since the start, and all their spikes have been given. */
void spikebeat_advance(spikebeat_host *host, int32_t steps);

/* To run for more than 24 days, call this after spikebeat_advance at least once a day. It mostly returns 0. Every few days
 * it moves the host's clock back, and returns by how many steps: take them off your count of steps and off the steps of
 * codes that wait, and add their time to all later answers. What began over 18 days earlier is given as less long. */
int32_t spikebeat_rebase(spikebeat_host *host);

/* The signal has ended. Writes the steps that the last beat needs to come out of the liquid, and returns how many. */
int spikebeat_flush(spikebeat_host *host, uint16_t *spikes);

/* Gives the last codes and rates. Returns the number of steps that the chip must still run for the last labels. */
int spikebeat_finish(spikebeat_host *host);

/* ---- Yours to write. spikebeat_advance and spikebeat_finish call them, with pointers that do not last. */

/* On `step`, which has not run yet, send one spike to each of these SPIKEBEAT_CODE_SPIKES channels of `code`.
 * Up to two codes wait at a time, and after spikebeat_finish up to SB_BEAT_QUEUE. */
void spikebeat_on_code(spikebeat_host *host, int32_t step, const uint16_t *channels);

/* A beat, with the time of its R peak and its class: 'N', 'S', 'V', 'F', or 'Q' for a paced or doubtful beat.
 * It comes 1.8 s after the next beat. */
void spikebeat_on_beat(spikebeat_host *host, int32_t time_ms, char label);

/* A rate in beats a minute, with its 95% bounds. If `reason` is not NULL there is no rate, and it says why. */
typedef struct {
    int32_t start_ms, end_ms;
    spikebeat_real bpm, low, high;
    const char *reason;
} spikebeat_minute;
void spikebeat_on_minute(spikebeat_host *host, const spikebeat_minute *minute);

/* A stretch in which beats could not be told. */
void spikebeat_on_unusable(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *reason);

/* An episode that has ended: "pause", "ventricular" or "af". With GCC and Clang this one may be left out. */
void spikebeat_on_episode(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *kind);

#ifdef __cplusplus
}
#endif
#endif
