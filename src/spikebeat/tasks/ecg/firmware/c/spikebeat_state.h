/* The memory of one host. It is in a header only so that you can allocate it: read spikebeat.h instead. */
#ifndef SPIKEBEAT_STATE_H
#define SPIKEBEAT_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Define SPIKEBEAT_DOUBLE, for every file, to compute in the precision of the Python package. */
#ifdef SPIKEBEAT_DOUBLE
typedef double spikebeat_real;
typedef uint64_t sb_bits;
#else
typedef float spikebeat_real;
typedef uint32_t sb_bits;
#endif

#include "spikebeat_constants.h"

/* The lengths of rings are powers of two. internal.h checks that they are long enough. */
enum {
    SB_MAX_BLOCK_STEPS = 32,
    SB_SIGNAL_RING = 512,
    SB_NOISE_RING = 512,
    SB_CANDIDATE_RING = 32,
    SB_BEAT_QUEUE = 16,
    SB_TALLY_RING = 4,
    SB_WAVE_RING = 16,
    SB_MAX_FAULTS = 96,
    SB_WINDOW = SB_STEPS_BEFORE + 1 + SB_STEPS_AFTER
};

/* A step of the two signals, and the sample within which it ended. */
typedef struct { spikebeat_real filtered; int32_t sample; spikebeat_real slow; } sb_point;

/* Time is in ticks, of which a sample and a step each have a whole number. */
typedef struct {
    int32_t ticks_left, sum;
    spikebeat_real values[2], memory[2], slow;
} sb_filter;

/* The spikes of a positive and of a negative value whose size is at most `top`. */
typedef struct { sb_bits top; uint16_t spikes[2]; } sb_level;

typedef struct {
    sb_filter filter;
    /* `still` is as it was after `still_steps`. The line moved on `moved_step` or later. */
    int32_t raw[2], still, still_steps, moved_step, gap, gap_step;
    /* Up to `steady_until`, unless it is 0, steps need nothing but the filter and the levels. */
    int32_t steps, steady_until, given_steps, first_step;
    int32_t known_values, held_steps, blocks_done;
    bool begun, lacks_sample, warm;
    /* Sizes, as size_of gives them. */
    sb_bits peak, median, blocks[SB_BLOCKS_PER_SPAN], spans[SB_SPANS];
    sb_level levels[SB_LEVELS + 1];
    spikebeat_real scales[2];
    /* What holds the scale through a pause. encoders/gain.py explains them. */
    spikebeat_real usual_size, usual_slow, usual_curvature, baseline, min_baseline, max_baseline;
    int32_t usual_beats, held_blocks, faint_qrs, hasty_until, quiet_blocks;
    bool was_hasty;
    /* The last steps of the latest blocks that held a wave as large as a QRS. */
    uint32_t large_waves;
    int32_t large_wave_steps[SB_WAVE_RING];
    bool was_frozen[SB_WARM_UP_STEPS];
} sb_encoder;

typedef struct { int32_t first_spike; int16_t repeats, is_near_miss; } sb_candidate;

typedef struct {
    /* Until the chip has run more than so many steps there is nothing to do. */
    int32_t steps, idle_until, settle_after, label_after, end_ms;
    /* Counts that index the rings: forgotten <= judged or noted <= heard. */
    uint32_t forgotten, judged, heard, noise_noted, noise_heard;
    int32_t fault_count, trust, last_noise_step, last_ventricular_step, last_lone_beat_ms;
    /* The steps of the ventricular episode that is under way. Without one, `episode_last` is NEVER. */
    int32_t episode_first, episode_last;
    uint32_t labelled, coded, found;
    int32_t last_code_step;
    spikebeat_real lone_share;
    sb_candidate candidates[SB_CANDIDATE_RING];
    struct { int32_t time_ms, answer_step; uint32_t outputs; bool is_doubtful, in_ventricular; } beats[SB_BEAT_QUEUE];
} sb_readout;

/* How often each reason came, and in which order they first did. */
typedef struct { int32_t kinds, order[SB_REASON_COUNT], counts[SB_REASON_COUNT]; } sb_faults;

typedef struct {
    int32_t beats, intervals, intervals_ms, unusable_ms;
    spikebeat_real miscounts, paused_beats, extra_beats;
    sb_faults faults;
} sb_tally;

typedef struct {
    int32_t closed, last_beat_ms, intervals, first_missing_ms, last_missing_ms;
    bool has_beat;
    spikebeat_real interval_ms;
    sb_faults gap_faults;
    sb_tally tallies[SB_TALLY_RING];
} sb_ledger;

typedef struct { spikebeat_real mean; int32_t count; } sb_average;
typedef struct { spikebeat_real trusted, typical; bool is_settled; } sb_usual;

typedef struct {
    int32_t last_step, seen, sinus_seen, alike_count;
    /* These three have a bit for each recent beat. */
    uint32_t alike, known_intervals, unusual;
    uint32_t newest;
    /* With `is_cut_off`, the next beat is no neighbour of the last. */
    bool is_waiting, is_cut_off, was_usual, was_early;
    /* Of the beat that was coded last. */
    bool was_unclear;
    spikebeat_real roughness;
    spikebeat_real shift, last_distance, normal, sinus, irregularities[SB_LAGS], normal_irregularity;
    /* Of the beat that waits for its neighbour. */
    struct { spikebeat_real previous, mean, sinus, irregularity; } own;
    spikebeat_real measures[SB_MEASURE_COUNT];
    sb_average pace, mean, long_mean, long_irregularity, width, again, pairs;
    sb_average mean_noise, motion, unrest, unusual_share, span, sharp_lead;
    sb_usual of_qrs, of_wave, of_t, of_p;
    spikebeat_real qrs[SB_QRS_COUNT], wave[SB_WAVE_COUNT], t[SB_T_COUNT], p[SB_P_COUNT - 1], last_qrs[SB_QRS_COUNT];
    /* The QRS of the last beats that may have been ectopic, and the number of those so far. */
    spikebeat_real ectopic[SB_ECTOPIC_SHAPES][SB_QRS_COUNT];
    uint32_t ectopic_count;
    /* Each is stored twice, so that the recent ones lie in a row. */
    spikebeat_real intervals[2 * SB_COMPARED_INTERVALS];
    uint32_t fixed_intervals[2 * SB_COMPARED_INTERVALS];
    struct {
        int32_t seen, beats, slow_beats;
        spikebeat_real previous, reference, level, roughness, replaced, outside[SB_RUN_REFERENCE_BEATS];
    } run;
} sb_history;

/* The episode of atrial fibrillation that is under way, and the longest that was too short to report. */
typedef struct {
    int32_t earliest_ms, first_ms, last_spike_ms, last_beat_ms, short_first_ms, short_last_ms;
    bool is_open;
} sb_af;

typedef struct {
    sb_encoder encoder;
    sb_readout readout;
    sb_ledger ledger;
    sb_history history;
    sb_af af;
    /* Faults are sorted, and each is its step times SB_REASON_COUNT plus its reason. */
    int32_t faults[SB_MAX_FAULTS], noise_steps[SB_NOISE_RING];
    /* With room for a beat's window to run past the end. */
    sb_point signal[SB_SIGNAL_RING + SB_WINDOW];
} spikebeat_host;

#endif
