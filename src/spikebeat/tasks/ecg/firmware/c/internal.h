/* What the source files share. */
#ifndef SPIKEBEAT_INTERNAL_H
#define SPIKEBEAT_INTERNAL_H

#include "spikebeat.h"

typedef spikebeat_real real;

/* With GCC and Clang nothing of the C library is called but memset and memcpy. */
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
/* These emit nothing. They keep the compiler from moving work on a value across them, where that costs instructions. */
#define COMPUTE_NOW(value) __asm__ volatile("" : "+r"(value))
#define COMPUTE_BOTH_NOW(one, other) __asm__ volatile("" : "+r"(one), "+r"(other))
#define MATH(name) __builtin_##name
#define UNKNOWN ((real)__builtin_nanf(""))
#else
#include <math.h>
#define INLINE static inline
#define APART static
#define LIKELY(condition) (condition)
#define COMPUTE_NOW(value) (void)0
#define COMPUTE_BOTH_NOW(one, other) (void)0
#define MATH(name) name
#define UNKNOWN ((real)NAN)
#endif

/* The same for a real. A multiply-add overwrites its sum, so one that runs ahead of the sum's last use needs a copy. */
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && !defined(SPIKEBEAT_DOUBLE)
#define COMPUTE_REAL_NOW(value) __asm__ volatile("" : "+t"(value))
#else
#define COMPUTE_REAL_NOW(value) (void)0
#endif

#if defined(__GNUC__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 64")
#else
#define UNROLLED
#endif

#ifdef SPIKEBEAT_DOUBLE
#define ABS MATH(fabs)
#define SQRT MATH(sqrt)
#else
#define ABS MATH(fabsf)
#define SQRT MATH(sqrtf)
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MS(seconds) ((int32_t)((seconds) * 1000 + (real)0.5))
#define NEVER INT32_MAX
#define LONGEST_STEPS (24 * 86400 * (1000 / SB_STEP_MS))

/* The encoder is never further ahead of a beat that is still to be judged. */
#define AHEAD_STEPS (SB_HOLD_STEPS + SB_LAG_STEPS + SB_MAX_BLOCK_STEPS)
#define REQUIRE(name, condition) typedef char name[(condition) ? 1 : -1]
REQUIRE(signal_is_kept, SB_SIGNAL_RING > SB_STEPS_BEFORE + AHEAD_STEPS + SB_WARM_UP_STEPS);
REQUIRE(noise_is_kept, SB_NOISE_RING > SB_LOOK_BACK_STEPS + SB_HOLD_STEPS + SB_LAG_STEPS);
REQUIRE(candidates_are_kept, (SB_CANDIDATE_RING - 2) * SB_REFRACTORY_STEPS > SB_LOOK_BACK_STEPS + AHEAD_STEPS);
REQUIRE(beats_are_kept, (SB_BEAT_QUEUE - 4) * SB_REFRACTORY_STEPS > SB_HOLD_STEPS + SB_LAG_STEPS);
REQUIRE(waves_are_kept, (SB_WAVE_RING - 3) * SB_BLOCK_STEPS > AHEAD_STEPS + SB_WARM_UP_STEPS);
REQUIRE(episodes_are_known_in_time, SB_VENTRICULAR_LATENCY_STEPS < SB_HOLD_STEPS);
REQUIRE(faults_are_kept, (SB_MAX_FAULTS - 32) * (SB_MAX_BRIDGED_GAP_STEPS + 2) > AHEAD_STEPS + SB_WARM_UP_STEPS);
REQUIRE(no_block_can_freeze, SB_MAX_BLOCK_STEPS + 2 < SB_FROZEN_STEPS);
REQUIRE(blocks_fit_past_the_ring, SB_BLOCK_STEPS <= SB_WINDOW);
REQUIRE(channels_fit_a_word, SB_LEVELS <= 8);
REQUIRE(alike_intervals_fit_a_word, SB_COMPARED_INTERVALS <= 16);

/* The signal from `first_step` on, with so many steps in a row. Those past the ring's end are copied there. */
INLINE const sb_point *steps_in_a_row(sb_point *signal, int32_t first_step, int32_t steps)
{
    sb_point *first = signal + (uint32_t)first_step % SB_SIGNAL_RING;
    for (sb_point *at = signal; at + SB_SIGNAL_RING < first + steps; at++) at[SB_SIGNAL_RING] = *at;
    return first;
}

/* readout.c */
void sb_note_fault(spikebeat_host *host, int32_t step, int reason);

/* For a monitor that finds the beats by itself: label one, code the last one if no other has come by `step`, and drop
 * what the encoder has noted for the readout. */
void sb_label_beat(spikebeat_host *host, int32_t time_ms, int32_t step);
void sb_release_if_alone(spikebeat_host *host, int32_t step);
void sb_forget_faults(spikebeat_host *host);

/* clock.c: add `steps` to every time. */
void sb_move_clock(spikebeat_host *host, int32_t steps);

/* minutes.c: beats and faults come in order of time. */
void sb_add_fault(sb_ledger *ledger, int32_t time_ms, int reason);
void sb_add_beat(spikebeat_host *host, sb_tally *tally, int32_t time_ms, bool is_broken);
void sb_close_lost_minutes(spikebeat_host *host, int32_t time_ms);
void sb_close_last_minutes(spikebeat_host *host, int32_t end_ms);

INLINE sb_tally *tally_at(sb_ledger *ledger, int32_t time_ms)
{
    return &ledger->tallies[(uint32_t)time_ms / MS(SB_MINUTE_S) % SB_TALLY_RING];
}

/* Whether the time since the last beat is too long to be a pause. */
INLINE bool has_lost_track(const sb_ledger *ledger, int32_t time_ms)
{
    int32_t gap_ms = time_ms - ledger->last_beat_ms;
    if (LIKELY(gap_ms <= MS(SB_LOST_TRACK_S))) return false;
    return !SB_REPORTS_NOISE || !ledger->has_beat || ledger->gap_faults.kinds || gap_ms > MS(SB_MAX_PAUSE_S);
}

/* Whether the time since the last beat is unusable. */
INLINE bool sb_is_broken(const sb_ledger *ledger, int32_t time_ms, bool at_end)
{
    int32_t gap_ms = time_ms - ledger->last_beat_ms;
    bool is_open = at_end || !ledger->has_beat;
    if (!ledger->gap_faults.kinds) return is_open ? gap_ms > MS(SB_MAX_OPEN_PAUSE_S) : has_lost_track(ledger, time_ms);
    return (real)gap_ms > (is_open ? 1 : SB_ROOM_FOR_A_BEAT) * ledger->interval_ms;
}

/* code.c: order does not matter among spikes of one step, so two channels share a word in either byte order. */
typedef union {
    uint32_t pairs[(SB_GRIDS + 1) / 2];
    uint16_t channels[(SB_GRIDS + 1) / 2 * 2];
} sb_code;
void sb_encode_measures(const real *measures, sb_code *code);

/* measures.c. sb_measure gives the code of the beat before, if that waits; sb_release gives it without a neighbour. */
void sb_start_history(sb_history *history);
void sb_measure(sb_history *history, sb_point *signal, int32_t step, sb_code *code);
void sb_skip(sb_history *history, int32_t step, sb_code *code);
void sb_release(sb_history *history, sb_code *code);

/* labels.c. Bit n of `outputs` is neuron SPIKEBEAT_OUTPUT + n. */
void sb_give_beat(spikebeat_host *host, int32_t time_ms, uint32_t outputs, bool is_doubtful, bool in_ventricular);
void sb_finish_af(spikebeat_host *host, int32_t end_ms);

#endif
