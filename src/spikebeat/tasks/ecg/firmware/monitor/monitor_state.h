/* The memory of one monitor. It is in a header only so that you can allocate it: read monitor.h instead. */
#ifndef MONITOR_STATE_H
#define MONITOR_STATE_H

#include "../spikebeat.h"
#include "classifier.h"
#include "detector.h"
#include "monitor_constants.h"

#if MONITOR_CAN_LEARN
#include "learner.h"
#endif

/* The lengths of rings are powers of two. */
enum {
    /* Beats that wait for the check of the first window, and labels that wait for their beat. */
    MONITOR_BEAT_QUEUE = 32,
    /* A minute's windows, and those that pass before its rate is known. */
    MONITOR_LOOKS = 32
};

typedef struct monitor_event monitor_event;
typedef void monitor_callback(const monitor_event *event, void *context);

typedef struct {
    enum { LEAD_IN_POSSIBLE, LEAD_IN_RUNNING, LEAD_IN_OVER } phase;
    int32_t samples, level_count, margin;
    /* In ascending order. */
    int16_t levels[LEAD_IN_MAX_LEVELS];
} monitor_lead_in;

typedef struct { uint8_t kind, doubts_labels; uint16_t pace_bpm; } monitor_look;

typedef struct {
    int32_t filled, summed, sum, windows, ordinary_in_a_row;
    bool has_gap;
    monitor_look looks[MONITOR_LOOKS];
    int16_t points[MONITOR_SCREEN_POINTS];
} monitor_screen;

#if MONITOR_USES_DELTA
typedef struct {
    /* The filters, and the clock in units of which a sample and a step each have a whole number. */
    spikebeat_real memory[MONITOR_DELTA_SECTION_COUNT][2], filtered;
    int32_t raw, offset, gap, ticks_to_step;
    bool has_sample, has_moved, is_warm;
    /* The amplitude of recent beats, and the level that the signal is compared with. */
    spikebeat_real usual, former, peak, surge, level, block_peaks[DELTA_BLOCKS_A_SPAN], span_peaks[DELTA_SPANS];
    int32_t still_steps, steps_in_block, block, held_steps;
    spikebeat_real held[MONITOR_DELTA_WARM_UP_STEPS];
    bool held_moved[MONITOR_DELTA_WARM_UP_STEPS];
} monitor_delta;
#endif

#if MONITOR_MERGES
typedef struct {
    int32_t refractory_steps, last_sample, missing_samples, flat_samples;
    /* Of the detector and of the samples, since the start. */
    int64_t steps, samples;
    /* Beats and faults that the rates have not been given yet, and then beats that wait for their features. */
    uint32_t heard, counted, measured, faults_noted, faults_counted;
    int64_t beats_us[MONITOR_BEAT_QUEUE];
    struct { int64_t time_us; int reason; } faults[MONITOR_BEAT_QUEUE];
} monitor_merging;
#endif

typedef struct monitor_learner monitor_learner;

#if MONITOR_CAN_LEARN
#define MONITOR_TEACHABLE_BEATS (MONITOR_BEAT_QUEUE - SB_BEAT_QUEUE)

struct monitor_learner {
    learner_state network;
    bool has_learned;
    /* The codes of recent beats, and the times of those that have been given out. */
    uint32_t coded, given;
    struct { int64_t time_ms; uint16_t channels[SPIKEBEAT_CODE_SPIKES]; } beats[MONITOR_BEAT_QUEUE];
    /* Called through these, so that a firmware without learning links none of it. */
    bool (*answer)(monitor_learner *learner, const uint16_t *channels, uint32_t *outputs);
};
#endif

typedef struct {
    /* First, since the host's callbacks get its address. */
    spikebeat_host host;
    monitor_callback *on_event;
    void *context;
    /* What the host's times, which have 32 bits, count from. */
    int64_t epoch_ms;
    /* How many more beats the screen has doubted than it has passed. */
    int64_t doubt_balance;
    /* The steps that the detector and the classifier have run, on the host's clock, and the step after the answer to
     * the last code. */
    int32_t steps, classifier_steps, answered_step;
    /* Whether the learner gives that answer, and its output neurons that fire. */
    bool has_learned_answer;
    uint32_t learned_outputs;
    monitor_learner *learner;
    uint32_t held_count;
    struct { uint16_t time_ms; char label; } held_beats[MONITOR_BEAT_QUEUE];
    monitor_lead_in lead_in;
    monitor_screen screen;
#if MONITOR_USES_DELTA
    monitor_delta delta[MONITOR_USES_DELTA];
#endif
#if MONITOR_MERGES
    monitor_merging merging;
#endif
#if MONITOR_SHOWS_CODES
    uint32_t labels_found, labels_taken;
    char labels[MONITOR_BEAT_QUEUE];
#endif
#if MONITOR_SHOWS_WINDOWS
    /* The recent spikes of the classifier's encoder. */
    int64_t window_steps;
    uint16_t window_spikes[MONITOR_WINDOW_RING];
#endif
    detector_state detector;
    classifier_state classifier;
} monitor_state;

#endif
