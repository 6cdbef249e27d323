/* Feeds the monitor the samples of its input for DAYS days, and fails if a time goes back or a minute is left out. */
#include <stdio.h>
#include <stdlib.h>

#include "monitor/monitor.h"

#define DAY_MS 86400000

static long beats[DAYS + 1], ventricular[DAYS + 1], rated[DAYS + 1];

static void count(const monitor_event *event, void *context)
{
    static int64_t last_beat_ms = -1, next_minute_ms;
    int64_t day = event->start_ms / DAY_MS;
    (void)context;
    if (event->kind == MONITOR_BEAT) {
        if (event->start_ms <= last_beat_ms) abort();
        last_beat_ms = event->start_ms, beats[day]++, ventricular[day] += event->label == 'V';
    } else if (event->kind == MONITOR_MINUTE) {
        if (event->start_ms != next_minute_ms) abort();
        next_minute_ms = event->end_ms, rated[day] += !event->text;
    }
}

int main(void)
{
    static monitor_state monitor;
    static int16_t samples[1 << 20];
    size_t size = fread(samples, sizeof *samples, sizeof samples / sizeof *samples, stdin);
    monitor_start(&monitor, count, NULL);
    for (int64_t given = 0; given < (int64_t)DAYS * 86400 * MONITOR_FS_HZ; given += size) monitor_push(&monitor, samples, size);
    monitor_finish(&monitor);
    for (int day = 0; day < DAYS; day++)
        printf("day %d: %ld beats, %ld V, %ld minutes with a rate\n", day + 1, beats[day], ventricular[day], rated[day]);
    return 0;
}
