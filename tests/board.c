/* The application around the exported C: it hands each answer to tests/board.py. */
#include "spikebeat.h"

const int32_t sizes[] = {sizeof(spikebeat_host), SPIKEBEAT_MOST_SAMPLES, SPIKEBEAT_MOST_STEPS, SPIKEBEAT_LAG_STEPS};
void (*answer)(char kind, int32_t first, int32_t second, const char *reason, double bpm, double low, double high);

void spikebeat_on_code(spikebeat_host *host, int32_t step, const uint16_t *channels)
{
    for (int grid = 0; grid < SPIKEBEAT_CODE_SPIKES; grid++) (void)host, answer('c', step, channels[grid], 0, 0, 0, 0);
}

void spikebeat_on_beat(spikebeat_host *host, int32_t time_ms, char label)
{
    (void)host, answer('b', time_ms, label, 0, 0, 0, 0);
}

void spikebeat_on_minute(spikebeat_host *host, const spikebeat_minute *minute)
{
    (void)host, answer('m', minute->start_ms, minute->end_ms, minute->reason, minute->bpm, minute->low, minute->high);
}

void spikebeat_on_unusable(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *reason)
{
    (void)host, answer('u', start_ms, end_ms, reason, 0, 0, 0);
}

void spikebeat_on_episode(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *kind)
{
    (void)host, answer('e', start_ms, end_ms, kind, 0, 0, 0);
}
