/* After the chip: turn the spikes of the liquid's outputs into beats and episodes, and pair each beat with its label.
 * detectors/readout.py explains the rules. */
#include "internal.h"

#define CANDIDATE(count) (&readout->candidates[(count) % SB_CANDIDATE_RING])
#define NOISE_STEP(count) (host->noise_steps[(count) % SB_NOISE_RING])
#define BEAT(count) (&readout->beats[(count) % SB_BEAT_QUEUE])
/* Only the liquids of release 0.1.0 have an encoder that does not hold its gain. */
#define IS_OF_FIRST_RELEASE (!SB_HOLDS_GAIN)
#define NOISE_EVIDENCE (IS_OF_FIRST_RELEASE ? SB_FIRST_RELEASE_NOISE_EVIDENCE : SB_NOISE_EVIDENCE)
#define IS_NEAR_MISS(candidate) (IS_OF_FIRST_RELEASE && (candidate)->is_near_miss)

INLINE void wake_after(sb_readout *readout, int32_t steps)
{
    if (steps >= readout->settle_after) return;
    readout->settle_after = steps;
    readout->idle_until = MIN(steps, readout->label_after);
}

INLINE int32_t time_ms_of(const sb_candidate *candidate)
{
    return candidate->first_spike * SB_STEP_MS - SB_LATENCY_MS;
}

void sb_note_fault(spikebeat_host *host, int32_t step, int reason)
{
    int32_t fault = MAX(step, 0) * SB_REASON_COUNT + reason, at = host->readout.fault_count++;
    for (; at && host->faults[at - 1] > fault; at--) host->faults[at] = host->faults[at - 1];
    host->faults[at] = fault;
    wake_after(&host->readout, step + SB_HOLD_STEPS);
}

void spikebeat_spike(spikebeat_host *host, int32_t step, int neuron)
{
    sb_readout *readout = &host->readout;
    bool is_near_miss = IS_OF_FIRST_RELEASE && neuron == SPIKEBEAT_NEAR_MISS;
    if (neuron == SPIKEBEAT_BEAT || is_near_miss) {
        sb_candidate *last = CANDIDATE(readout->heard - 1);
        if (is_near_miss) step -= SB_NEAR_MISS_LAG_STEPS;
        if (readout->heard != readout->judged && step - last->first_spike < SB_REFRACTORY_STEPS) {
            if (is_near_miss) return;
            if (IS_NEAR_MISS(last)) *last = (sb_candidate){step, 0, false};
            else last->repeats++;
        } else {
            *CANDIDATE(readout->heard++) = (sb_candidate){step, 0, is_near_miss};
            wake_after(readout, step - SB_LATENCY_STEPS + SB_HOLD_STEPS);
        }
    } else if (neuron == SPIKEBEAT_VENTRICULAR) {
        if (step - readout->last_ventricular_step < SB_FAULT_INTERVAL_STEPS) return;
        readout->last_ventricular_step = step;
        sb_note_fault(host, step - SB_VENTRICULAR_LATENCY_STEPS, SB_REASON_VENTRICULAR_RHYTHM);
    } else if (neuron == SPIKEBEAT_NOISE) {
        NOISE_STEP(readout->noise_heard++) = step;
        wake_after(readout, step);
    } else if (neuron >= SPIKEBEAT_OUTPUT) {
        for (uint32_t beat = readout->labelled; beat != readout->coded; beat++)
            if (BEAT(beat)->answer_step == step) BEAT(beat)->outputs |= 1u << (neuron - SPIKEBEAT_OUTPUT);
    }
}

INLINE void advance_ledger(spikebeat_host *host, int32_t time_ms)
{
    if (has_lost_track(&host->ledger, time_ms)) sb_close_lost_minutes(host, time_ms);
}

/* Ends the ventricular episode if its last mark is over before this step. */
INLINE void end_episode(spikebeat_host *host, int32_t step)
{
    sb_readout *readout = &host->readout;
    if (LIKELY(readout->episode_last >= step)) return;
    spikebeat_on_episode(host, readout->episode_first * SB_STEP_MS,
                         MIN(readout->episode_last * SB_STEP_MS, readout->end_ms), SB_VENTRICULAR);
    readout->episode_last = NEVER;
}

/* Gives the rates the faults and the spikes of `noise`, in order of time. */
APART void pass_on_faults(spikebeat_host *host, int32_t before_step)
{
    sb_readout *readout = &host->readout;
    for (;;) {
        int32_t fault = readout->fault_count ? host->faults[0] : NEVER, step, reason;
        if (readout->noise_noted != readout->noise_heard)
            fault = MIN(fault, NOISE_STEP(readout->noise_noted) * SB_REASON_COUNT + SB_REASON_NOISE);
        step = fault / SB_REASON_COUNT, reason = fault % SB_REASON_COUNT;
        if (fault == NEVER || step >= before_step || step * SB_STEP_MS >= readout->end_ms) return;
        if (reason == SB_REASON_NOISE) {
            readout->noise_noted++, readout->last_noise_step = step;
            readout->trust = MAX(readout->trust - NOISE_EVIDENCE, SB_MIN_TRUST);
            if (step < SB_HOLD_STEPS) continue;
        }
        advance_ledger(host, (step - 1) * SB_STEP_MS);
        sb_add_fault(&host->ledger, step * SB_STEP_MS, reason);
        if (reason == SB_REASON_NOISE) {
            if (!sb_is_broken(&host->ledger, step * SB_STEP_MS, false))
                tally_at(&host->ledger, step * SB_STEP_MS)->miscounts += SB_MISCOUNTS_PER_DOUBT;
            continue;
        }
        if (reason == SB_REASON_VENTRICULAR_RHYTHM) {
            end_episode(host, step);
            if (readout->episode_last == NEVER) readout->episode_first = step;
            readout->episode_last = step + MIN(SB_VENTRICULAR_MARK_STEPS + (step - readout->episode_first) / 2,
                                               SB_MAX_VENTRICULAR_MARK_STEPS);
        }
        readout->fault_count--;
        for (int32_t at = 0; at < readout->fault_count; at++) host->faults[at] = host->faults[at + 1];
    }
}

INLINE bool has_faults(const sb_readout *readout)
{
    return readout->fault_count || readout->noise_noted != readout->noise_heard;
}

INLINE void advance_faults(spikebeat_host *host, int32_t step)
{
    if (has_faults(&host->readout)) pass_on_faults(host, step);
    end_episode(host, step);
}

INLINE int32_t noise_in_hold(const spikebeat_host *host, int32_t step)
{
    uint32_t at = host->readout.noise_noted;
    while (at != host->readout.noise_heard && NOISE_STEP(at) <= step + SB_HOLD_STEPS) at++;
    return (int32_t)(at - host->readout.noise_noted);
}

/* Whether a later candidate can gain no more spikes by the time that the one at `step` is judged. */
INLINE bool is_complete(const sb_readout *readout, uint32_t count, int32_t step)
{
    return count != readout->heard && CANDIDATE(count)->first_spike + SB_REFRACTORY_STEPS <= step + SB_HOLD_STEPS;
}

INLINE int32_t interval_after(const sb_readout *readout, uint32_t count)
{
    return CANDIDATE(count + 1)->first_spike - CANDIDATE(count)->first_spike;
}

/* Whether the next candidate is one of a fast and even run. */
INLINE bool is_in_tachycardia(const spikebeat_host *host, int32_t step)
{
    const sb_readout *readout = &host->readout;
    uint32_t first = readout->forgotten, own = readout->judged, last = own;
    int32_t fast = 0, fast_steps = 0, even = 0, sure = 0, changes = 0;
    int32_t needed = MIN(SB_MIN_FIRST_FAST_INTERVALS + (int32_t)(own - first), SB_MIN_FAST_INTERVALS);
    bool is_noisy = readout->last_noise_step >= step - SB_LOOK_BACK_STEPS || noise_in_hold(host, step);
    while (is_complete(readout, last + 1, step)) last++;
    if ((own == first || interval_after(readout, own - 1) >= SB_MAX_FAST_STEPS) &&
        (own == last || interval_after(readout, own) >= SB_MAX_FAST_STEPS))
        return false;
    for (uint32_t at = first; at != last; at++)
        if (interval_after(readout, at) < SB_MAX_FAST_STEPS) fast++, fast_steps += interval_after(readout, at);
    for (uint32_t at = first; at != last; at++) {
        const sb_candidate *one = CANDIDATE(at), *other = CANDIDATE(at + 1);
        int32_t interval = interval_after(readout, at), excess = interval * fast - fast_steps;
        int32_t change = (one->repeats - one->is_near_miss) - (other->repeats - other->is_near_miss);
        if (interval >= SB_MAX_FAST_STEPS || MAX(excess, -excess) > SB_FAST_SPREAD_STEPS * fast) continue;
        even++, changes += MAX(change, -change), sure += !one->is_near_miss && !other->is_near_miss;
    }
    return even >= needed && 100 * even >= SB_MIN_FAST_PERCENT * (int32_t)(last - first) &&
           (real)changes <= SB_MAX_MEAN_SPIKE_CHANGE * (real)even && (!is_noisy || sure >= MIN(needed, SB_MIN_SURE_INTERVALS));
}

INLINE bool is_on_time(const sb_readout *readout, uint32_t count)
{
    int32_t change = interval_after(readout, count - 1) - interval_after(readout, count - 2);
    return count - readout->forgotten >= 2 && MAX(change, -change) <= SB_ON_TIME_STEPS;
}

/* What a candidate adds to the trust. */
INLINE int32_t evidence(const sb_readout *readout, uint32_t count, bool in_doubt)
{
    const sb_candidate *candidate = CANDIDATE(count);
    bool is_lone = !candidate->repeats && !IS_NEAR_MISS(candidate);
    return SB_BEAT_EVIDENCE * (candidate->repeats + is_on_time(readout, count) - (in_doubt && is_lone));
}

/* Adds the next candidate to the trust, and says whether it is noise. */
APART bool weigh(spikebeat_host *host, int32_t step)
{
    sb_readout *readout = &host->readout;
    int32_t noise = noise_in_hold(host, step), trust = readout->trust;
    bool in_doubt = noise || (trust < 0 && step - readout->last_noise_step < SB_NOISE_MEMORY_STEPS);
    trust += evidence(readout, readout->judged, in_doubt);
    readout->trust = MIN(MAX(trust, MIN(readout->trust, SB_FIRST_TRUST)), SB_MAX_TRUST);
    if (!in_doubt) return false;
    for (uint32_t later = readout->judged + 1; is_complete(readout, later, step); later++)
        trust += evidence(readout, later, true);
    return trust - NOISE_EVIDENCE * noise < SB_NEEDED_TRUST;
}

/* Whether a doubtful candidate is one of many, beside a clear beat, and out of time with those that follow. */
APART bool is_motion(const sb_readout *readout, const sb_candidate *lone, int32_t step)
{
    const sb_candidate *last = CANDIDATE(readout->judged - 1), *next = CANDIDATE(readout->judged + 1);
    if (readout->lone_share <= SB_LONE_SHARE_IN_MOTION || readout->episode_last != NEVER) return false;
    if (is_complete(readout, readout->judged + 1, step) && is_complete(readout, readout->judged + 2, step) &&
        is_on_time(readout, readout->judged + 2))
        return false;
    return (readout->judged != readout->forgotten && last->repeats && lone->first_spike - last->first_spike < SB_BESIDE_STEPS) ||
           (readout->judged + 1 != readout->heard && next->repeats && next->first_spike - lone->first_spike < SB_BESIDE_STEPS);
}

INLINE void add_doubt(sb_tally *tally)
{
    tally->miscounts += SB_MISCOUNTS_PER_DOUBT;
    tally->extra_beats += SB_EXTRA_BEATS_PER_DOUBT;
}

INLINE bool is_after_pause(const sb_ledger *ledger, int32_t time_ms)
{
    return time_ms - ledger->last_beat_ms >= MS(SB_MIN_PAUSE_S) && ledger->has_beat;
}

/* Whether the encoder saw a wave as large as a QRS in a block that ended within these steps. */
APART bool has_large_wave(const spikebeat_host *host, int32_t first_step, int32_t end_step)
{
    const int32_t *steps = host->encoder.large_wave_steps;
    for (int at = 0; at < SB_WAVE_RING; at++)
        if (first_step <= steps[at] && steps[at] < end_step) return true;
    return false;
}

INLINE bool is_large(const spikebeat_host *host, int32_t step)
{
    return has_large_wave(host, step - SB_QRS_REACH_STEPS, step + SB_QRS_REACH_STEPS + SB_BLOCK_STEPS);
}

/* Whether the pause that ends at this step holds a large wave, or ends with a faint beat as if the gain fell. */
INLINE bool may_hide_beats(const spikebeat_host *host, int32_t time_ms, int32_t step)
{
    int32_t first_step = step - (time_ms - host->ledger.last_beat_ms) / SB_STEP_MS;
    if (host->ledger.last_beat_ms != host->readout.last_lone_beat_ms) first_step += SB_T_WAVE_STEPS + SB_BLOCK_STEPS;
    return has_large_wave(host, first_step, step - SB_QRS_REACH_STEPS) || !is_large(host, step);
}

/* A code enters the chip a fixed time after the next beat, so that no block's edge can move it. */
INLINE void send_code(spikebeat_host *host, int32_t next_step, const sb_code *code)
{
    sb_readout *readout = &host->readout;
    int32_t step = readout->end_ms == NEVER ? next_step + SB_HOLD_STEPS + SB_LAG_STEPS : readout->last_code_step + 1;
    readout->last_code_step = step;
    readout->label_after = MIN(readout->label_after, step + 1);
    BEAT(readout->coded)->is_doubtful &= host->history.was_unclear;
    BEAT(readout->coded)->answer_step = step + 1;
    BEAT(readout->coded++)->outputs = 0;
    spikebeat_on_code(host, step, code->channels);
}

APART void release_alone(spikebeat_host *host)
{
    sb_code code;
    sb_release(&host->history, &code);
    send_code(host, host->history.last_step + SB_LONGEST_INTERVAL_STEPS, &code);
}

INLINE void release_if_alone(spikebeat_host *host, int32_t step)
{
    if (host->history.is_waiting && step - host->history.last_step > SB_LONGEST_INTERVAL_STEPS) release_alone(host);
}

/* Measures the beat, and sends the code of the one before. */
INLINE void label_beat(spikebeat_host *host, int32_t time_ms, int32_t step, bool in_ventricular, bool after_unusable)
{
    sb_readout *readout = &host->readout;
    sb_code code;
    release_if_alone(host, step);
    BEAT(readout->found)->is_doubtful = readout->lone_share > SB_LONE_SHARE_IN_NOISE;
    BEAT(readout->found)->in_ventricular = in_ventricular;
    BEAT(readout->found++)->time_ms = time_ms;
    if (after_unusable && SB_HEEDS_UNUSABLE) host->history.is_cut_off = true;
    if (in_ventricular && SB_HEEDS_VENTRICULAR) sb_skip(&host->history, step, &code);
    else sb_measure(&host->history, host->signal, step, &code);
    if (readout->found - readout->coded > 1) send_code(host, step, &code);
}

void sb_label_beat(spikebeat_host *host, int32_t time_ms, int32_t step) { label_beat(host, time_ms, step, false, false); }

void sb_release_if_alone(spikebeat_host *host, int32_t step) { release_if_alone(host, step); }

void sb_forget_faults(spikebeat_host *host)
{
    host->readout.fault_count = 0;
    host->readout.settle_after = NEVER, host->readout.idle_until = 0;
}

INLINE void add_beat(spikebeat_host *host, const sb_candidate *candidate, int32_t step, bool is_doubtful)
{
    sb_readout *readout = &host->readout;
    sb_ledger *ledger = &host->ledger;
    int32_t time_ms = time_ms_of(candidate);
    sb_tally *tally = tally_at(ledger, time_ms);
    bool in_ventricular = readout->episode_last != NEVER, is_broken;
    if (is_after_pause(ledger, time_ms) && may_hide_beats(host, time_ms, step))
        sb_add_fault(ledger, time_ms, SB_REASON_NO_BEATS);
    if (in_ventricular) tally->miscounts += SB_MISCOUNTS_PER_VENTRICULAR_BEAT;
    if (!candidate->repeats) readout->last_lone_beat_ms = time_ms;
    if (is_doubtful) add_doubt(tally);
    is_broken = sb_is_broken(ledger, time_ms, false);
    sb_add_beat(host, tally, time_ms, is_broken);
    label_beat(host, time_ms, step, in_ventricular, is_broken);
}

INLINE void judge(spikebeat_host *host, const sb_candidate *candidate, int32_t step)
{
    sb_readout *readout = &host->readout;
    sb_ledger *ledger = &host->ledger;
    int32_t time_ms = time_ms_of(candidate);
    bool is_fast, is_noise;
    advance_faults(host, step);
    advance_ledger(host, MIN((step - 1) * SB_STEP_MS, readout->end_ms));
    while (readout->forgotten != readout->judged && CANDIDATE(readout->forgotten)->first_spike < step - SB_LOOK_BACK_STEPS)
        readout->forgotten++;
    is_fast = IS_OF_FIRST_RELEASE && is_in_tachycardia(host, step);
    if (IS_NEAR_MISS(candidate) && !is_fast) {
        /* It leaves no trace, so the earlier candidates close up. */
        for (uint32_t at = readout->judged++; at != readout->forgotten; at--) *CANDIDATE(at) = *CANDIDATE(at - 1);
        readout->forgotten++;
        return;
    }
    readout->lone_share += ((real)!candidate->repeats - readout->lone_share) / SB_LONE_SHARE_MEMORY;
    /* Full trust without a spike of `noise` stays full. */
    is_noise = (readout->trust != SB_MAX_TRUST || readout->noise_noted != readout->noise_heard) && weigh(host, step);
    /* A lone spike is no beat at the very start, nor are a few spikes for a small wave in a pause. */
    if (time_ms >= (candidate->repeats ? 0 : MS(SB_MIN_LONE_TIME_S)) &&
        (candidate->repeats >= SB_MIN_SMALL_WAVE_REPEATS || !is_after_pause(ledger, time_ms) || is_large(host, step))) {
        bool is_doubtful = !candidate->repeats && !is_fast && !is_on_time(readout, readout->judged);
        if (is_noise && !is_fast) sb_add_fault(ledger, time_ms, SB_REASON_NOISE);
        else if (is_doubtful && is_motion(readout, candidate, step)) add_doubt(tally_at(ledger, time_ms));
        else add_beat(host, candidate, step, is_doubtful);
    }
    readout->judged++;
}

/* Decides all that lies before `until_step`. */
INLINE void settle(spikebeat_host *host, int32_t until_step)
{
    sb_readout *readout = &host->readout;
    while (readout->judged != readout->heard) {
        const sb_candidate *candidate = CANDIDATE(readout->judged);
        if (candidate->first_spike - SB_LATENCY_STEPS >= until_step) break;
        judge(host, candidate, candidate->first_spike - SB_LATENCY_STEPS);
    }
    advance_faults(host, until_step);
    advance_ledger(host, MIN((until_step - 1) * SB_STEP_MS, readout->end_ms));
    release_if_alone(host, until_step);
}

INLINE void wake(spikebeat_host *host)
{
    sb_readout *readout = &host->readout;
    int32_t steps = readout->steps, idle_until = NEVER;
    if (readout->end_ms == NEVER) {
        settle(host, steps - SB_HOLD_STEPS);
        /* With faults under way, or no recent beat, every call has a look. */
        idle_until = host->history.is_waiting && !has_faults(readout)
                         ? host->history.last_step + SB_LONGEST_INTERVAL_STEPS + SB_HOLD_STEPS : steps;
        if (readout->judged != readout->heard)
            idle_until = MIN(idle_until, CANDIDATE(readout->judged)->first_spike - SB_LATENCY_STEPS + SB_HOLD_STEPS);
    }
    readout->settle_after = idle_until;
}

INLINE void give_label(spikebeat_host *host)
{
    sb_readout *readout = &host->readout;
    uint32_t beat = readout->labelled++;
    readout->label_after = readout->labelled == readout->coded ? NEVER : BEAT(beat + 1)->answer_step;
    sb_give_beat(host, BEAT(beat)->time_ms, BEAT(beat)->outputs, BEAT(beat)->is_doubtful, BEAT(beat)->in_ventricular);
    if (readout->end_ms != NEVER && readout->labelled == readout->found) sb_finish_af(host, readout->end_ms);
}

APART void catch_up(spikebeat_host *host)
{
    if (host->readout.steps > host->readout.settle_after) wake(host);
    while (host->readout.steps > host->readout.label_after) give_label(host);
    host->readout.idle_until = MIN(host->readout.settle_after, host->readout.label_after);
}

void spikebeat_advance(spikebeat_host *host, int32_t steps)
{
    host->readout.steps = steps;
    if (steps > host->readout.idle_until) catch_up(host);
}

int spikebeat_finish(spikebeat_host *host)
{
    sb_readout *readout = &host->readout;
    int32_t ticks = SB_STEP_TICKS + SB_SAMPLE_TICKS / 2 - host->encoder.filter.ticks_left;
    int32_t end_ms = (host->encoder.steps * SB_STEP_MS) + (ticks * SB_STEP_MS + SB_STEP_TICKS - 1) / SB_STEP_TICKS;
    readout->end_ms = end_ms;
    readout->idle_until = 0;
    readout->last_code_step = readout->steps + SB_LAG_STEPS - 1;
    while (readout->heard != readout->judged && time_ms_of(CANDIDATE(readout->heard - 1)) >= end_ms) readout->heard--;
    settle(host, end_ms / SB_STEP_MS + 2);
    end_episode(host, NEVER);
    sb_close_last_minutes(host, end_ms);
    if (host->history.is_waiting) release_alone(host);
    if (readout->labelled == readout->coded) sb_finish_af(host, end_ms);
    return readout->labelled == readout->coded ? 0 : BEAT(readout->coded - 1)->answer_step + 1 - readout->steps;
}
