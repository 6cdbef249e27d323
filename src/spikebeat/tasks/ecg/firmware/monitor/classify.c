/* Run the classifier: the default one on the host's clock, or a user's from rest for each beat. */
#include "parts.h"

#if MONITOR_SHOWS_CODES || MONITOR_SHOWS_WINDOWS
/* ---- A user's network: the output neuron with the most spikes gives the label ---- */

/* Shows a beat for `steps` steps, and counts the output's spikes for as many from its lag on. */
static char classify(monitor_state *monitor, int steps, void (*send)(monitor_state *, const void *, int), const void *beat)
{
    enum { CLASSES = sizeof MONITOR_CLASSES - 1 };
    classifier_state *classifier = &monitor->classifier;
    int32_t counts[CLASSES] = {0};
    int best = 0;
    classifier_reset(classifier);
    for (int step = 0; step < steps + MONITOR_OUTPUT_LAG_STEPS; step++) {
        if (step < steps) send(monitor, beat, step);
        for (int at = classifier_step(classifier); at-- && step >= MONITOR_OUTPUT_LAG_STEPS;) {
            uint32_t output = (uint32_t)classifier->fired[at] - MONITOR_FIRST_CLASS;
            if (output < CLASSES) counts[output]++;
        }
    }
    for (int output = 1; output < CLASSES; output++)
        if (counts[output] > counts[best]) best = output;
    return counts[best] ? MONITOR_CLASSES[best] : MONITOR_UNANSWERED[0];
}

void monitor_collect_answers(monitor_state *monitor) { (void)monitor; }
#endif

#if MONITOR_SHOWS_WINDOWS
static void send_window(monitor_state *monitor, const void *first_step, int step)
{
    int64_t at = *(const int64_t *)first_step + step;
    uint32_t spikes = at >= 0 && at < monitor->window_steps ? monitor->window_spikes[at % MONITOR_WINDOW_RING] : 0;
    FOR_EACH_BIT(channel, spikes) classifier_spike(&monitor->classifier, channel);
}

void monitor_keep_spikes(monitor_state *monitor, const uint16_t *spikes, int steps)
{
    while (steps--) monitor->window_spikes[monitor->window_steps++ % MONITOR_WINDOW_RING] = *spikes++;
}

void spikebeat_on_code(spikebeat_host *host, int32_t step, const uint16_t *channels)
{
    (void)host, (void)step, (void)channels;
}

char monitor_label(monitor_state *monitor, int64_t time_ms, char hosts_label)
{
    int64_t first_step = (1000 * time_ms + MONITOR_WINDOW_STEP_US / 2) / MONITOR_WINDOW_STEP_US - MONITOR_WINDOW_BEFORE_STEPS;
    (void)hosts_label;
    return classify(monitor, MONITOR_SHOWN_STEPS, send_window, &first_step);
}

#else
void monitor_keep_spikes(monitor_state *monitor, const uint16_t *spikes, int steps)
{
    (void)monitor, (void)spikes, (void)steps;
}

static void send_code(monitor_state *monitor, const void *channels, int step)
{
    (void)step;
    classifier_spikes(&monitor->classifier, channels, SPIKEBEAT_CODE_SPIKES);
}
#endif

#if MONITOR_SHOWS_CODES
void spikebeat_on_code(spikebeat_host *host, int32_t step, const uint16_t *channels)
{
    monitor_state *monitor = (monitor_state *)(void *)host;
    (void)step;
    monitor->labels[monitor->labels_found++ % MONITOR_BEAT_QUEUE] = classify(monitor, MONITOR_SHOWN_STEPS, send_code, channels);
}

char monitor_label(monitor_state *monitor, int64_t time_ms, char hosts_label)
{
    (void)time_ms, (void)hosts_label;
    return monitor->labels[monitor->labels_taken++ % MONITOR_BEAT_QUEUE];
}

#elif !MONITOR_SHOWS_WINDOWS
/* ---- The default classifier. No synapse joins it to the detector, so it runs only when a code is known ---- */

/* What the host calls each neuron, or -1 if it is no output. */
static const int8_t ROLES[] = MONITOR_CLASSIFIER_ROLES;

/* Run the step that answers the last code, and tell the host. */
static void answer(monitor_state *monitor)
{
    int count = classifier_step(&monitor->classifier);
    int32_t step = monitor->classifier_steps++;
    uint32_t learned = monitor->has_learned_answer ? monitor->learned_outputs : 0;
    for (int at = 0; at < count; at++) {
        int role = ROLES[monitor->classifier.fired[at]];
        bool is_replaced = monitor->has_learned_answer && role < SPIKEBEAT_OUTPUT + SB_OUTPUTS;
        if (role >= 0 && !is_replaced) spikebeat_spike(&monitor->host, step, role);
    }
    FOR_EACH_BIT(output, learned) spikebeat_spike(&monitor->host, step, SPIKEBEAT_OUTPUT + (int)output);
}

void monitor_collect_answers(monitor_state *monitor)
{
    if (monitor->classifier_steps < monitor->answered_step) answer(monitor);
}

void spikebeat_on_code(spikebeat_host *host, int32_t step, const uint16_t *channels)
{
    monitor_state *monitor = (monitor_state *)(void *)host;
    /* At the end of a recording a code enters on the step that answers the one before. */
    bool shares_step = monitor->classifier_steps < monitor->answered_step && monitor->classifier_steps == step;
    if (!shares_step) monitor_collect_answers(monitor);
    classifier_wait(&monitor->classifier, (uint32_t)MAX(step - monitor->classifier_steps, 0));
    monitor->classifier_steps = step;
    send_code(monitor, channels, 0);
    if (shares_step) answer(monitor);
    else classifier_step(&monitor->classifier), monitor->classifier_steps++;
    monitor->answered_step = step + 2;
#if MONITOR_CAN_LEARN
    monitor->has_learned_answer = monitor->learner && monitor->learner->answer(monitor->learner, channels, &monitor->learned_outputs);
#endif
}

char monitor_label(monitor_state *monitor, int64_t time_ms, char hosts_label)
{
#if MONITOR_CAN_LEARN
    if (monitor->learner) monitor->learner->beats[monitor->learner->given++ % MONITOR_BEAT_QUEUE].time_ms = time_ms;
#endif
    (void)monitor, (void)time_ms;
    return hosts_label;
}
#endif
