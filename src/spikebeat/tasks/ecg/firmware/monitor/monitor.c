/* The monitor's loop, and its events. */
#include "parts.h"

/* Delta modulation may have shorter steps than the host's encoder, and has a warm-up of its own. */
#if MONITOR_USES_DELTA
#define MAX_DELTA_STEPS (MONITOR_DELTA_WARM_UP_STEPS + MONITOR_DELTA_STEPS_PER_BLOCK)
#endif

static monitor_state *monitor_of(spikebeat_host *host) { return (monitor_state *)(void *)host; }

/* ---- Events ---- */

static void give_beat(monitor_state *monitor, int64_t time_ms, char label)
{
    monitor_event event = {MONITOR_BEAT, time_ms, time_ms, label, NULL, 0, 0, 0};
    if (monitor_screen_doubts(&monitor->screen, time_ms)) event.label = 'Q', monitor->doubt_balance++;
    else monitor->doubt_balance--;
    monitor->on_event(&event, monitor->context);
}

static void release_held_beats(monitor_state *monitor)
{
    for (uint32_t at = 0; at < monitor->held_count; at++)
        give_beat(monitor, monitor->held_beats[at].time_ms, monitor->held_beats[at].label);
    monitor->held_count = 0;
}

void spikebeat_on_beat(spikebeat_host *host, int32_t time_ms, char label)
{
    monitor_state *monitor = monitor_of(host);
    label = monitor_label(monitor, monitor->epoch_ms + time_ms, label);
    if (monitor->screen.windows) {
        give_beat(monitor, monitor->epoch_ms + time_ms, label);
    } else {
        /* No label goes out before the first window has shown that this is an ECG. */
        monitor->held_beats[monitor->held_count].time_ms = (uint16_t)time_ms;
        monitor->held_beats[monitor->held_count++].label = label;
    }
}

void spikebeat_on_minute(spikebeat_host *host, const spikebeat_minute *minute)
{
    monitor_state *monitor = monitor_of(host);
    int64_t start_ms = monitor->epoch_ms + minute->start_ms, end_ms = monitor->epoch_ms + minute->end_ms;
    monitor_event event = {MONITOR_MINUTE, start_ms, end_ms, 0, minute->reason, minute->bpm, minute->low, minute->high};
    const char *doubt = monitor_screen_minute(&monitor->screen, &event);
    if (doubt) event.text = doubt, event.bpm = 0;
    if (doubt || MONITOR_MERGES) event.low_bpm = event.high_bpm = 0;
    monitor->on_event(&event, monitor->context);
}

static void give_span(monitor_state *monitor, monitor_kind kind, int64_t start_ms, int32_t end_ms, const char *text)
{
    monitor_event event = {kind, start_ms, monitor->epoch_ms + end_ms, 0, text, 0, 0, 0};
    monitor->on_event(&event, monitor->context);
}

void spikebeat_on_unusable(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *reason)
{
    monitor_state *monitor = monitor_of(host);
    give_span(monitor, MONITOR_UNUSABLE, host->ledger.has_beat ? monitor->epoch_ms + start_ms : 0, end_ms, reason);
}

void spikebeat_on_episode(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *kind)
{
    monitor_state *monitor = monitor_of(host);
    /* A signal that mostly fails the screen has no episodes. */
    if (monitor->doubt_balance <= 0) give_span(monitor, MONITOR_EPISODE, monitor->epoch_ms + start_ms, end_ms, kind);
}

/* ---- Samples ---- */

/* Give the steps of the host's encoder to those that use them. */
static void use_levels(monitor_state *monitor, const uint16_t *spikes, int steps)
{
    if (MONITOR_SHOWS_WINDOWS && MONITOR_CLASSIFIER_DELTA < 0) monitor_keep_spikes(monitor, spikes, steps);
    if (MONITOR_DETECTOR_DELTA < 0) monitor_detect(monitor, spikes, steps);
}

/* Likewise for each delta modulator. With `is_last` it takes no samples. */
static void use_delta(monitor_state *monitor, const int16_t *samples, int count, bool is_last)
{
#if MONITOR_USES_DELTA
    uint16_t spikes[MAX_DELTA_STEPS];
    /* The detector's comes last, so that a beat's window is whole when the beat is found. */
    for (int which = MONITOR_USES_DELTA - 1; which >= 0; which--) {
        monitor_delta *delta = &monitor->delta[which];
        int steps = is_last ? monitor_flush_delta(delta, which, spikes) : monitor_encode_delta(delta, which, samples, count, spikes);
        if (which == MONITOR_CLASSIFIER_DELTA) monitor_keep_spikes(monitor, spikes, steps);
        if (which == MONITOR_DETECTOR_DELTA) monitor_detect(monitor, spikes, steps);
    }
#else
    (void)monitor, (void)samples, (void)count, (void)is_last;
#endif
}

static void feed(monitor_state *monitor, const int16_t *samples, size_t count)
{
    uint16_t spikes[SPIKEBEAT_MOST_STEPS];
    while (count) {
        int block = (int)MIN(count, SPIKEBEAT_MOST_SAMPLES), steps;
        int32_t shift_steps;
        monitor_screen_samples(&monitor->screen, samples, block);
        if (monitor->held_count && monitor->screen.windows) release_held_beats(monitor);
        steps = spikebeat_encode(&monitor->host, samples, block, spikes);
        if (MONITOR_MERGES) monitor_note_samples(monitor, samples, block, steps);
        use_delta(monitor, samples, block, false);
        use_levels(monitor, spikes, steps);
        if ((shift_steps = spikebeat_rebase(&monitor->host)) != 0) {
            monitor->epoch_ms += (int64_t)shift_steps * SPIKEBEAT_STEP_MS;
            monitor->steps -= shift_steps;
            /* After days without a beat the classifier is at rest, and need not be run through them. */
            monitor->answered_step = monitor->classifier_steps = MAX(monitor->classifier_steps - shift_steps, 0);
        }
        count -= (size_t)block, samples = samples ? samples + block : NULL;
    }
}

/* All but the callback, the learner and the lead-in. */
static void start_signal(monitor_state *monitor)
{
    monitor_callback *on_event = monitor->on_event;
    void *context = monitor->context;
    monitor_learner *learner = monitor->learner;
    monitor_lead_in lead_in = monitor->lead_in;
    for (size_t byte = sizeof monitor->host; byte < offsetof(monitor_state, detector); byte++) ((unsigned char *)monitor)[byte] = 0;
    monitor->on_event = on_event, monitor->context = context, monitor->learner = learner, monitor->lead_in = lead_in;
    spikebeat_start(&monitor->host);
    detector_start(&monitor->detector);
    classifier_start(&monitor->classifier);
}

void monitor_start(monitor_state *monitor, monitor_callback *on_event, void *context)
{
    monitor->on_event = on_event, monitor->context = context, monitor->learner = NULL;
    monitor->doubt_balance = 0;
    monitor->lead_in = (monitor_lead_in){LEAD_IN_POSSIBLE, 0, 0, 0, {0}};
    start_signal(monitor);
}

void monitor_push(monitor_state *monitor, const int16_t *samples, size_t count)
{
    for (; count && monitor->lead_in.phase != LEAD_IN_OVER; count--, samples = samples ? samples + 1 : NULL) {
        int32_t missing = monitor_watch_lead_in(&monitor->lead_in, samples);
        /* A lead-in shows within the encoder's warm-up, so nothing has been given out that would have to be taken back. */
        if (missing > 1) start_signal(monitor);
        feed(monitor, missing ? NULL : samples, (size_t)MAX(missing, 1));
    }
    feed(monitor, samples, count);
}

void monitor_finish(monitor_state *monitor)
{
    uint16_t spikes[SPIKEBEAT_MOST_STEPS];
    int steps = spikebeat_flush(&monitor->host, spikes);
    use_delta(monitor, NULL, 0, true);
    use_levels(monitor, spikes, steps);
    monitor_end_detection(monitor);
    release_held_beats(monitor);
}
