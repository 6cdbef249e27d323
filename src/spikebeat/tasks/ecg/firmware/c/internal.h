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
#define MATH(name) __builtin_##name
#define UNKNOWN ((real)__builtin_nanf(""))
#else
#include <math.h>
#define INLINE static inline
#define APART static
#define LIKELY(condition) (condition)
#define MATH(name) name
#define UNKNOWN ((real)NAN)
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
#define AHEAD_STEPS (SB_HOLD_STEPS + SB_LAG_STEPS + SB_MOST_BLOCK_STEPS)
#define REQUIRE(name, condition) typedef char name[(condition) ? 1 : -1]
REQUIRE(signal_is_kept, SB_SIGNAL_RING > SB_STEPS_BEFORE + AHEAD_STEPS + SB_WARM_UP_STEPS);
REQUIRE(noise_is_kept, SB_NOISE_RING > SB_NOISE_BEFORE_STEPS + SB_HOLD_STEPS + SB_LAG_STEPS);
REQUIRE(candidates_are_kept, (SB_CANDIDATE_RING - 2) * SB_DEAD_STEPS > SB_NOISE_BEFORE_STEPS + AHEAD_STEPS);
REQUIRE(beats_are_kept, (SB_BEAT_QUEUE - 4) * SB_DEAD_STEPS > SB_HOLD_STEPS + SB_LAG_STEPS);
REQUIRE(marks_are_kept, (SB_MOST_MARKS - 32) * (SB_LONGEST_HELD_GAP_STEPS + 2) > AHEAD_STEPS + SB_WARM_UP_STEPS);
REQUIRE(no_block_can_freeze, SB_MOST_BLOCK_STEPS + 2 < SB_FROZEN_STEPS);
REQUIRE(channels_fit_a_word, SB_LEVELS <= 8);
REQUIRE(alike_intervals_fit_a_word, SB_COMPARED_INTERVALS <= 16);

enum { MARK_GAP, MARK_STILL, MARK_FAINT };

/* readout.c */
void sb_note_fault(spikebeat_host *host, int32_t step, int reason);
void sb_note_mark(spikebeat_host *host, int kind, int32_t step, int32_t first, int32_t last);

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

/* Whether the time since the last beat is unusable. */
INLINE bool sb_is_broken(const sb_ledger *ledger, int32_t time_ms, bool at_end)
{
    int32_t gap_ms = time_ms - ledger->last_beat_ms;
    bool is_open = at_end || !ledger->has_beat;
    if (!ledger->gap_faults.kinds) return gap_ms > (is_open ? MS(SB_LONGEST_OPEN_PAUSE_S) : MS(SB_LONGEST_PAUSE_S));
    return (real)gap_ms > (is_open ? 1 : SB_ROOM_FOR_A_BEAT) * ledger->interval_ms;
}

INLINE bool ends_long_stretch(const sb_ledger *ledger, int32_t time_ms)
{
    return time_ms - ledger->last_beat_ms > MS(SB_LONGEST_PAUSE_S);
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
