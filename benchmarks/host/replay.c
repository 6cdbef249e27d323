/* Stands for the converter and the application around a program. None of this file's instructions count. */
#include <stdint.h>

/* At the start of the memory that cortex_m4.py fills. Each answer is a row of the log, with its kind first. */
typedef struct {
    int32_t count, block, logged;
    const int16_t *samples;
    int32_t *log;
} recording;
enum { BEAT, MINUTE, EPISODE };

static recording *now;

static void note(int32_t kind, int32_t first, int32_t second)
{
    now->log[now->logged++] = kind, now->log[now->logged++] = first, now->log[now->logged++] = second;
}

#ifdef PAN_TOMPKINS
#include "pan_tompkins.h"

void pt_on_beat(int32_t time_ms) { note(BEAT, time_ms, 'Q'); }

void replay(recording *given)
{
    static pt_detector detector;
    now = given;
    for (int32_t at = 0; at < now->count; at += now->block)
        pt_detect(&detector, now->samples + at, now->count - at < now->block ? now->count - at : now->block);
}
#elif defined(NETWORK)
#include "network.h"

/* A sample is a channel that spikes, or -1 to run a step. The log has the number of neurons that fired in all. */
void replay(recording *given)
{
    static network_state state;
    int32_t spikes = 0;
    now = given;
    network_start(&state);
    for (int32_t at = 0; at < now->count; at++) {
        if (now->samples[at] < 0) spikes += network_step(&state);
        else network_spike(&state, (uint32_t)now->samples[at]);
    }
    note(BEAT, spikes, 0);
}
#else
#include "monitor/monitor.h"

static void on_event(const monitor_event *event, void *context)
{
    (void)context;
    if (event->kind == MONITOR_BEAT) note(BEAT, (int32_t)event->start_ms, event->label);
    if (event->kind == MONITOR_MINUTE) note(MINUTE, (int32_t)event->start_ms, event->text ? -1 : (int32_t)(1000 * event->bpm));
    if (event->kind == MONITOR_EPISODE) note(EPISODE, (int32_t)event->start_ms, (int32_t)event->end_ms);
}

void replay(recording *given)
{
    static monitor_state monitor;
    now = given;
    monitor_start(&monitor, on_event, NULL);
    for (int32_t at = 0; at < now->count; at += now->block)
        monitor_push(&monitor, now->samples + at, (size_t)(now->count - at < now->block ? now->count - at : now->block));
    monitor_finish(&monitor);
}
#endif
