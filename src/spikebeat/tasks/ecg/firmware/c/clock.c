/* Keep the host's times within 32 bits, by moving them all back from time to time. */
#include "internal.h"

#define STEPS_PER_DAY (86400 * (1000 / SB_STEP_MS))
/* 64 hours. Every ring, and the cycle of minutes, is then where it was. */
#define SHIFT_STEPS (30 * 960000)
/* What is older stays this old, so that no difference of two times passes 32 bits. */
#define OLDEST_STEP (-18 * STEPS_PER_DAY)

REQUIRE(shift_keeps_the_signal, SHIFT_STEPS % SB_SIGNAL_RING == 0);
REQUIRE(shift_keeps_the_minutes, SHIFT_STEPS % (SB_TALLY_RING * 60000 / SB_STEP_MS) == 0);

static void move(int32_t *time, int32_t steps, int32_t per_step)
{
    if (*time != NEVER) *time = MAX(*time + steps * per_step, OLDEST_STEP * per_step);
}

#define MOVE_STEP(field) move(&(field), steps, 1)
#define MOVE_MS(field) move(&(field), steps, SB_STEP_MS)

/* Every field that holds a step or a time belongs here. */
void sb_move_clock(spikebeat_host *host, int32_t steps)
{
    sb_encoder *encoder = &host->encoder;
    sb_readout *readout = &host->readout;
    encoder->first_step = (encoder->first_step + steps) % SB_BLOCK_STEPS - SB_BLOCK_STEPS;
    MOVE_STEP(encoder->still_steps), MOVE_STEP(encoder->moved_step), MOVE_STEP(encoder->gap_step);
    MOVE_STEP(encoder->steps), MOVE_STEP(encoder->given_steps);
    if (encoder->steady_until) MOVE_STEP(encoder->steady_until);
    /* These two are lengths. */
    if (encoder->still > SHIFT_STEPS + STEPS_PER_DAY) encoder->still -= SHIFT_STEPS;
    if (encoder->gap > SHIFT_STEPS + STEPS_PER_DAY) encoder->gap -= SHIFT_STEPS;

    MOVE_STEP(readout->steps), MOVE_STEP(readout->idle_until), MOVE_STEP(readout->settle_after);
    MOVE_STEP(readout->label_after), MOVE_STEP(readout->last_code_step);
    MOVE_STEP(readout->last_noise_step), MOVE_STEP(readout->last_ventricular_step);
    MOVE_STEP(readout->episode_first), MOVE_STEP(readout->episode_last), MOVE_MS(readout->last_lone_beat_ms);
    for (int at = 0; at < SB_CANDIDATE_RING; at++) MOVE_STEP(readout->candidates[at].first_spike);
    for (int at = 0; at < SB_BEAT_QUEUE; at++) MOVE_MS(readout->beats[at].time_ms), MOVE_STEP(readout->beats[at].answer_step);
    for (int at = 0; at < SB_NOISE_RING; at++) MOVE_STEP(host->noise_steps[at]);
    for (int at = 0; at < readout->fault_count; at++) move(&host->faults[at], steps, SB_REASON_COUNT);
    for (int at = 0; at < SB_WAVE_RING; at++) MOVE_STEP(encoder->large_wave_steps[at]);

    host->ledger.closed += steps / (60000 / SB_STEP_MS);
    MOVE_MS(host->ledger.last_beat_ms), MOVE_MS(host->ledger.first_missing_ms), MOVE_MS(host->ledger.last_missing_ms);
    MOVE_STEP(host->history.last_step);
    MOVE_MS(host->af.earliest_ms), MOVE_MS(host->af.first_ms), MOVE_MS(host->af.last_spike_ms), MOVE_MS(host->af.last_beat_ms);
}

int32_t spikebeat_rebase(spikebeat_host *host)
{
    if (LIKELY(host->readout.steps < 2 * SHIFT_STEPS)) return 0;
    sb_move_clock(host, -SHIFT_STEPS);
    return SHIFT_STEPS;
}
