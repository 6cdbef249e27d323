/* After the chip: merge, judge and date the spikes of `beat` and `noise`, and pair each beat with its label. */
#include "internal.h"

#define CANDIDATE(count) (&readout->candidates[(count) % SB_CANDIDATE_RING])
#define NOISE_STEP(count) (host->noise_steps[(count) % SB_NOISE_RING])
#define BEAT(count) (&readout->beats[(count) % SB_BEAT_QUEUE])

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
    int32_t fault = step * SB_REASON_COUNT + reason, at = host->readout.fault_count++;
    for (; at && host->faults[at - 1] > fault; at--) host->faults[at] = host->faults[at - 1];
    host->faults[at] = fault;
    wake_after(&host->readout, step + SB_HOLD_STEPS);
}

static void drop_marks(spikebeat_host *host, int32_t before_step)
{
    int32_t kept = 0;
    for (int32_t mark = 0; mark < host->readout.mark_count; mark++)
        if (host->marks[mark].last >= before_step) host->marks[kept++] = host->marks[mark];
    host->readout.mark_count = kept;
}

void sb_note_mark(spikebeat_host *host, int kind, int32_t step, int32_t first, int32_t last)
{
    for (sb_mark *mark = host->marks + host->readout.mark_count; mark > host->marks;) {
        if ((--mark)->kind == kind && mark->last == last - 1) {
            mark->last = last;
            return;
        }
    }
    drop_marks(host, host->readout.steps - SB_HOLD_STEPS);
    host->marks[host->readout.mark_count++] = (sb_mark){kind, step, first, last};
}

INLINE void hear(sb_readout *readout, int32_t step, int32_t spikes)
{
    sb_candidate *last = CANDIDATE(readout->heard - 1);
    if (readout->heard == readout->judged || step - last->first_spike >= SB_DEAD_STEPS) {
        *CANDIDATE(readout->heard++) = (sb_candidate){step, spikes};
        wake_after(readout, step - SB_LATENCY_STEPS + SB_HOLD_STEPS);
    } else if (spikes && !last->spikes++) {
        last->first_spike = step;
    }
}

void spikebeat_spike(spikebeat_host *host, int32_t step, int neuron)
{
    sb_readout *readout = &host->readout;
    if (neuron == SPIKEBEAT_BEAT) {
        hear(readout, step, 1);
    } else if (neuron == SPIKEBEAT_NEAR_MISS) {
        hear(readout, step - SB_NEAR_MISS_LAG_STEPS, 0);
    } else if (neuron == SPIKEBEAT_NOISE) {
        if (step < SB_NOISE_SETTLES_STEPS) return;
        NOISE_STEP(readout->noise_heard++) = step;
        wake_after(readout, step);
    } else {
        for (uint32_t beat = readout->labelled; beat != readout->coded; beat++)
            if (BEAT(beat)->answer_step == step) BEAT(beat)->outputs |= 1u << (neuron - SPIKEBEAT_OUTPUT);
    }
}

INLINE void advance_ledger(spikebeat_host *host, int32_t time_ms)
{
    if (ends_long_stretch(&host->ledger, time_ms)) sb_close_lost_minutes(host, time_ms);
}

/* Tells the ledger of the signal's faults and of the spikes of `noise`, in order of time. */
APART void pass_on_faults(spikebeat_host *host, int32_t before_step)
{
    sb_readout *readout = &host->readout;
    for (;;) {
        int32_t fault_step = readout->fault_count ? host->faults[0] / SB_REASON_COUNT : NEVER;
        int32_t noise_step = readout->noise_noted != readout->noise_heard ? NOISE_STEP(readout->noise_noted) : NEVER;
        int32_t step = MIN(fault_step, noise_step), time_ms;
        if (step >= before_step || (time_ms = step * SB_STEP_MS) >= readout->end_ms) return;
        advance_ledger(host, time_ms - SB_STEP_MS);
        if (step == fault_step) {
            sb_add_fault(&host->ledger, time_ms, host->faults[0] % SB_REASON_COUNT);
            readout->fault_count--;
            for (int32_t at = 0; at < readout->fault_count; at++) host->faults[at] = host->faults[at + 1];
        } else {
            /* A spike with none before it widens the bounds, and makes no pause unusable. */
            if (step - readout->noted_noise_step <= SB_NOISE_BEFORE_STEPS)
                sb_add_fault(&host->ledger, time_ms, SB_REASON_NOISE);
            tally_at(&host->ledger, time_ms)->miscounts += SB_MISCOUNTS_OF_NOISE;
            readout->noted_noise_step = step;
            readout->noise_noted++;
        }
    }
}

INLINE bool has_faults(const sb_readout *readout)
{
    return readout->fault_count || readout->noise_forgotten != readout->noise_heard;
}

INLINE void forget_noise(spikebeat_host *host, int32_t step)
{
    sb_readout *readout = &host->readout;
    while (readout->noise_forgotten != readout->noise_heard &&
           NOISE_STEP(readout->noise_forgotten) < step - SB_NOISE_BEFORE_STEPS)
        readout->forgotten_noise_step = NOISE_STEP(readout->noise_forgotten++);
}

static int32_t count_noise(const spikebeat_host *host, int32_t until_step)
{
    uint32_t count = host->readout.noise_forgotten;
    while (count != host->readout.noise_heard && NOISE_STEP(count) <= until_step) count++;
    return (int32_t)(count - host->readout.noise_forgotten);
}

static int32_t count_weak(const sb_readout *readout)
{
    int32_t weak = 0;
    for (uint32_t each = readout->forgotten; each != readout->judged; each++) weak += CANDIDATE(each)->spikes <= 1;
    return weak;
}

INLINE int32_t repeats_of(const sb_candidate *candidate)
{
    return MAX(candidate->spikes - 1, 0);
}

/* The end of the candidates that are complete when the next, at `step`, is judged. */
static uint32_t end_of_later(const sb_readout *readout, int32_t step)
{
    uint32_t end = readout->judged + 1;
    while (end != readout->heard && CANDIDATE(end)->first_spike + SB_DEAD_STEPS <= step + SB_HOLD_STEPS) end++;
    return end;
}

INLINE int32_t interval_before(const sb_readout *readout, uint32_t count)
{
    return CANDIDATE(count)->first_spike - CANDIDATE(count - 1)->first_spike;
}

/* Whether the next candidate is one of a fast and even run. T waves and artefacts seldom make one. */
APART bool keeps_pace(const sb_readout *readout, int32_t step, int32_t least_sure)
{
    uint32_t own = readout->judged, first = readout->forgotten + 1, end = end_of_later(readout, step);
    int32_t earlier = (int32_t)(own - readout->forgotten), fast = 0, fast_steps = 0, paced = 0, changes = 0, sure = 0;
    if (!(earlier && interval_before(readout, own) < SB_FAST_STEPS) &&
        !(own + 1 != end && interval_before(readout, own + 1) < SB_FAST_STEPS))
        return false;
    for (uint32_t each = first; each != end; each++)
        if (interval_before(readout, each) < SB_FAST_STEPS) fast++, fast_steps += interval_before(readout, each);
    for (uint32_t each = first; each != end; each++) {
        int32_t interval = interval_before(readout, each), off = interval * fast - fast_steps;
        int32_t before = CANDIDATE(each - 1)->spikes, after = CANDIDATE(each)->spikes;
        if (interval >= SB_FAST_STEPS || MAX(off, -off) > SB_PACE_STEPS * fast) continue;
        paced++, changes += MAX(after - before, before - after), sure += before && after;
    }
    return paced >= MIN(SB_FIRST_PACE_INTERVALS + earlier, SB_PACE_INTERVALS) &&
           (real)paced >= SB_PACE_SHARE * (real)(end - first) && (real)changes <= SB_PACE_SPIKES * (real)paced &&
           sure >= least_sure;
}

/* `noise` may fire for a fast heart. But noise is full of near misses, so then they are no evidence. */
APART bool outpaces_noise(const spikebeat_host *host, int32_t step)
{
    int32_t least_sure = step < SB_NOISE_SETTLES_STEPS ? SB_FIRST_PACE_INTERVALS : SB_PACE_IN_NOISE;
    return keeps_pace(&host->readout, step, count_noise(host, step + SB_HOLD_STEPS) ? least_sure : 0);
}

/* Sets the spikes of `noise` against the repeats of `beat`, which fires two or three times for a clear QRS. */
APART bool is_noise(const spikebeat_host *host, int32_t step)
{
    const sb_readout *readout = &host->readout;
    int32_t repeats = 0;
    for (uint32_t each = readout->forgotten; each != readout->judged + 1; each++)
        repeats += repeats_of(CANDIDATE(each));
    return count_noise(host, step + SB_NOISE_AFTER_STEPS) >= SB_NOISE_SPIKES + repeats;
}

/* One false beat would give noise a rate, so a good past is not enough for the first of a minute or a stretch. */
APART bool is_noise_at_opening(const spikebeat_host *host, int32_t step)
{
    const sb_readout *readout = &host->readout;
    int32_t noise = count_noise(host, step + SB_HOLD_STEPS), spikes = CANDIDATE(readout->judged)->spikes;
    bool is_lost = !host->ledger.has_beat || ends_long_stretch(&host->ledger, step * SB_STEP_MS);
    int32_t repeats = 0, needed = 1 + (is_lost ? noise : noise / SB_NOISE_A_REPEAT);
    int32_t recent = (int32_t)(readout->judged - readout->forgotten);
    for (uint32_t each = readout->judged, end = end_of_later(readout, step); each != end; each++)
        repeats += repeats_of(CANDIDATE(each));
    if (noise || step - readout->forgotten_noise_step < SB_RECENT_NOISE_STEPS)
        needed += SB_REPEATS_AFTER_NOISE * is_lost;
    else if (recent && count_weak(readout) == recent)
        return false; /* Some hearts give nothing but weak beats. */
    return repeats < needed || (noise && spikes <= 1);
}

/* Judges the next candidate, and tells the ledger. */
INLINE bool is_beat(spikebeat_host *host, const sb_candidate *candidate, int32_t step)
{
    sb_readout *readout = &host->readout;
    sb_ledger *ledger = &host->ledger;
    int32_t time_ms = time_ms_of(candidate), judged_step = step + SB_HOLD_STEPS, weak = 0;
    bool is_paced = false, is_faint = false, is_broken;
    sb_tally *tally;
    if (time_ms < 0) return false;
    if (readout->mark_count) {
        drop_marks(host, step);
        for (const sb_mark *mark = host->marks; mark < host->marks + readout->mark_count; mark++) {
            if (mark->known > judged_step || mark->first > step) continue;
            if (mark->kind != MARK_FAINT) return false;
            is_faint = true;
        }
    }
    advance_ledger(host, time_ms);
    if (candidate->spikes <= 1) {
        if (time_ms <= MS(SB_END_S) || time_ms >= readout->end_ms - MS(SB_END_S)) return false;
        weak = 1 + count_weak(readout);
        is_paced = keeps_pace(readout, step, 0);
        if (!is_paced && weak > 1 && CANDIDATE(readout->judged - 1)->spikes > 1 &&
            interval_before(readout, readout->judged) < SB_LONG_DEAD_STEPS)
            return false;
    }
    tally = tally_at(ledger, time_ms);
    is_broken = sb_is_broken(ledger, time_ms, false);
    if ((!tally->beats || is_broken ? is_noise_at_opening(host, step) : has_faults(readout) && is_noise(host, step)) &&
        !outpaces_noise(host, step)) {
        sb_add_fault(ledger, time_ms, SB_REASON_NOISE);
        return false;
    }
    if (is_broken) {
        /* Too little is left of an empty minute, or of the recording, to rate it. */
        if (!tally->beats && time_ms % MS(SB_MINUTE_S) > MS(SB_MINUTE_S) - MS(SB_MIN_DURATION_S)) return false;
        if (judged_step * SB_STEP_MS > readout->end_ms) return false;
    }
    /* A beat in a faint span shows that it is no pause, so others may have gone unseen on either side. */
    if (is_faint) sb_add_fault(ledger, time_ms, SB_REASON_GAIN_CHANGE);
    if (weak) {
        weak = is_paced ? 1 : MIN(weak, SB_MOST_IN_A_ROW);
        if (!is_paced) tally->extra_beats += SB_EXTRA_OF_WEAK_BEAT;
        tally->miscounts += SB_MISCOUNTS_OF_WEAK_BEAT * (real)(weak * weak);
    }
    sb_add_beat(host, tally, time_ms, is_faint ? sb_is_broken(ledger, time_ms, false) : is_broken);
    if (is_faint) sb_add_fault(ledger, time_ms, SB_REASON_GAIN_CHANGE);
    return true;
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
    BEAT(readout->found)->is_doubtful = readout->weak_share > SB_WEAK_SHARE_IN_NOISE;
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
    host->readout.fault_count = host->readout.mark_count = 0;
    host->readout.settle_after = NEVER, host->readout.idle_until = 0;
}

INLINE void judge(spikebeat_host *host, const sb_candidate *candidate, int32_t step)
{
    sb_readout *readout = &host->readout;
    if (has_faults(readout)) pass_on_faults(host, step), forget_noise(host, step);
    while (readout->forgotten != readout->judged &&
           CANDIDATE(readout->forgotten)->first_spike < step - SB_NOISE_BEFORE_STEPS)
        readout->forgotten++;
    if (!candidate->spikes && !keeps_pace(readout, step, 0)) {
        /* It leaves no trace: those before it move up. */
        for (uint32_t each = readout->judged; each != readout->forgotten; each--) *CANDIDATE(each) = *CANDIDATE(each - 1);
        readout->forgotten++, readout->judged++;
        return;
    }
    readout->weak_share += ((real)(candidate->spikes <= 1) - readout->weak_share) / SB_WEAK_MEMORY;
    if (is_beat(host, candidate, step)) label_beat(host, time_ms_of(candidate), step, false, false);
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
    if (has_faults(readout)) pass_on_faults(host, until_step), forget_noise(host, until_step);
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
    sb_close_last_minutes(host, end_ms);
    if (host->history.is_waiting) release_alone(host);
    if (readout->labelled == readout->coded) sb_finish_af(host, end_ms);
    return readout->labelled == readout->coded ? 0 : BEAT(readout->coded - 1)->answer_step + 1 - readout->steps;
}
