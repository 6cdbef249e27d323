/* Run a liquid, whose output spikes the host's readout judges. */
#include "parts.h"

/* From the first output neuron on: what the host calls each neuron, or -1 if it is no output. */
static const int8_t ROLES[] = MONITOR_DETECTOR_ROLES;

void monitor_note_samples(monitor_state *monitor, const int16_t *samples, int count, int host_steps)
{
    (void)monitor, (void)samples, (void)count, (void)host_steps;
}

APART void tell_outputs(monitor_state *monitor, int32_t step, int count)
{
    const uint16_t *fired = monitor->detector.fired, *end = fired + count, *first = end;
    while (first != fired && first[-1] + 1 > MONITOR_DETECTOR_FIRST_OUTPUT) first--;
    for (; first != end; first++)
        if (ROLES[*first - MONITOR_DETECTOR_FIRST_OUTPUT] >= 0)
            spikebeat_spike(&monitor->host, step, ROLES[*first - MONITOR_DETECTOR_FIRST_OUTPUT]);
}

void monitor_detect(monitor_state *monitor, const uint16_t *spikes, int steps)
{
    detector_state *detector = &monitor->detector;
    while (steps) {
        const uint16_t *first = spikes, *end = spikes + MIN(steps, SPIKEBEAT_LAG_STEPS);
        for (; spikes != end; spikes++) {
            int count = step_detector(detector, *spikes);
            if (count && detector->fired[count - 1] + 1 > MONITOR_DETECTOR_FIRST_OUTPUT)
                tell_outputs(monitor, monitor->steps + (int32_t)(spikes - first), count);
        }
        steps -= (int)(end - first), monitor->steps += (int32_t)(end - first);
        spikebeat_advance(&monitor->host, monitor->steps);
        if (monitor->classifier_steps < monitor->answered_step) monitor_collect_answers(monitor);
    }
}

void monitor_end_detection(monitor_state *monitor)
{
    const uint16_t silence = 0;
    int steps = spikebeat_finish(&monitor->host);
    monitor_collect_answers(monitor);
    while (steps--) monitor_detect(monitor, &silence, 1);
}
