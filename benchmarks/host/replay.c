/* Stands for the converter, the chip and the application around a program. None of this file's instructions count. */
#include <stdint.h>

/* At the start of the memory that cortex_m4.py fills. Each answer is a row of the log, with its kind first. */
typedef struct {
    int32_t count, block, steps, logged;
    const int16_t *samples;
    /* For each step: what the encoder gave, and a bit for each output neuron that fires. */
    uint16_t *spikes;
    const uint8_t *outputs;
    int32_t *log;
} recording;
enum { BEAT, CODE, MINUTE };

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
#include "spikebeat.h"

static spikebeat_host host;

void spikebeat_on_beat(spikebeat_host *_, int32_t time_ms, char label) { (void)_, note(BEAT, time_ms, label); }

void spikebeat_on_code(spikebeat_host *_, int32_t step, const uint16_t *channels)
{
    for (int grid = 0; grid < SPIKEBEAT_CODE_SPIKES; grid++) (void)_, note(CODE, step, channels[grid]);
}

void spikebeat_on_minute(spikebeat_host *_, const spikebeat_minute *minute)
{
    (void)_, note(MINUTE, minute->start_ms, minute->reason ? -1 : (int32_t)(1000 * minute->bpm));
}

void spikebeat_on_unusable(spikebeat_host *_, int32_t start_ms, int32_t end_ms, const char *reason)
{
    (void)_, (void)start_ms, (void)end_ms, (void)reason;
}

static void run_chip(int steps)
{
    while (steps > 0) {
        for (int step = 0; step < SPIKEBEAT_LAG_STEPS && steps; step++, steps--, now->steps++)
            for (int neuron = 0, bits = now->outputs[now->steps]; bits; neuron++, bits >>= 1)
                if (bits & 1) spikebeat_spike(&host, now->steps, neuron);
        spikebeat_advance(&host, now->steps);
    }
}

void replay(recording *given)
{
    now = given;
    spikebeat_start(&host);
    for (int32_t at = 0; at < now->count; at += now->block) {
        int count = now->count - at < now->block ? now->count - at : now->block;
        run_chip(spikebeat_encode(&host, now->samples + at, count, now->spikes + now->steps));
    }
    run_chip(spikebeat_flush(&host, now->spikes + now->steps));
    run_chip(spikebeat_finish(&host));
}
#endif
