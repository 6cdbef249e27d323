/* Turn beats and faults into pauses, unusable stretches, and a rate for each minute with its 95% bounds. */
#include "internal.h"

#define MINUTE_MS MS(SB_MINUTE_S)
#define TALLY(minute) (&ledger->tallies[(uint32_t)(minute) % SB_TALLY_RING])

static const char *const REASONS[] = SB_REASONS;

static void count_fault(sb_faults *faults, int reason)
{
    if (!faults->counts[reason]++) faults->order[faults->kinds++] = reason;
}

static const char *commonest(const sb_faults *faults, int otherwise)
{
    int reason = faults->kinds ? faults->order[0] : otherwise;
    for (int kind = 1; kind < faults->kinds; kind++)
        if (faults->counts[faults->order[kind]] > faults->counts[reason]) reason = faults->order[kind];
    return REASONS[reason];
}

void sb_add_fault(sb_ledger *ledger, int32_t time_ms, int reason)
{
    if (reason == SB_REASON_MISSING) {
        if (!ledger->gap_faults.counts[reason]) ledger->first_missing_ms = time_ms;
        ledger->last_missing_ms = time_ms;
    }
    count_fault(&ledger->gap_faults, reason);
    count_fault(&tally_at(ledger, time_ms)->faults, reason);
}

/* The terms are summed from six deviations below the mean, and not from 0, where they would underflow. */
static int32_t poisson_quantile(real mean)
{
    real deviation = SQRT(mean), term = 1, total = 0, below = 1;
    int32_t first = (int32_t)MAX(mean - 6 * deviation, 0), count;
    if (mean > SB_MAX_EXACT_MEAN) return (int32_t)(mean + SB_NORMAL_QUANTILE * deviation) + 1;
    for (count = first; total + term > total; term *= mean / (real)++count) total += term;
    for (count = first, term = 1; below < SB_QUANTILE * total; below += term) term *= mean / (real)++count;
    return count;
}

static void rate(const sb_tally *tally, int32_t length_ms, bool is_tail, spikebeat_minute *minute)
{
    int32_t usable_ms = length_ms - tally->unusable_ms;
    /* In a short time a count depends mostly on where the window's edges fall, so the intervals are used. */
    bool is_long = usable_ms >= MS(SB_MIN_DURATION_S) && !is_tail;
    real bpm_per_beat = (real)MINUTE_MS / (real)(is_long ? usable_ms : tally->intervals_ms);
    real bpm = (real)(is_long ? tally->beats : tally->intervals) * bpm_per_beat;
    real beats = (real)poisson_quantile(tally->miscounts) + (is_tail || usable_ms >= MINUTE_MS ? (real)0.5 : 1);
    real margin = beats * bpm_per_beat + SB_UNSEEN_RATE_SHARE * bpm * (real)tally->unusable_ms / (real)length_ms;
    minute->bpm = bpm;
    minute->low = MAX(bpm - margin - tally->extra_beats * bpm_per_beat, 0);
    minute->high = bpm + margin + tally->paused_beats * bpm_per_beat;
}

APART void close_minute(spikebeat_host *host, int32_t length_ms)
{
    sb_ledger *ledger = &host->ledger;
    sb_tally *tally = TALLY(ledger->closed);
    int32_t start_ms = ledger->closed++ * MINUTE_MS;
    spikebeat_minute minute = {start_ms, start_ms + length_ms, 0, 0, 0, NULL};
    bool is_tail = start_ms && length_ms < MS(SB_MIN_COUNTED_TAIL_S);
    bool is_mostly_lost = tally->unusable_ms > MAX(length_ms - MS(SB_MIN_DURATION_S), length_ms / 2);
    if (!tally->intervals || (SB_REPORTS_NOISE && tally->faults.counts[SB_REASON_NOISE] && is_mostly_lost)) {
        minute.reason = commonest(&tally->faults, is_tail ? SB_REASON_TOO_SHORT : SB_REASON_NO_BEATS);
    } else {
        rate(tally, length_ms, is_tail, &minute);
        if (minute.high - minute.low > (is_tail ? SB_UNSURE_BPM : SB_MAX_BOUNDS_BPM)) {
            minute.bpm = minute.low = minute.high = 0;
            minute.reason = is_tail ? REASONS[SB_REASON_TOO_SHORT] : commonest(&tally->faults, SB_REASON_TOO_UNCERTAIN);
        }
    }
    *tally = (sb_tally){0};
    spikebeat_on_minute(host, &minute);
}

/* Each of the beats around an unusable stretch keeps half an interval of it. */
static int32_t half_interval_ms(const sb_ledger *ledger)
{
    return (int32_t)((ledger->interval_ms + 1) / 2);
}

/* Returns the start of the stretch. */
static int32_t count_unusable(sb_ledger *ledger, int32_t end_ms)
{
    int32_t start_ms = ledger->has_beat ? ledger->last_beat_ms + half_interval_ms(ledger) : 0;
    for (int32_t minute = ledger->closed; minute <= end_ms / MINUTE_MS; minute++) {
        int32_t overlap_ms = MIN(end_ms, (minute + 1) * MINUTE_MS) - MAX(start_ms, minute * MINUTE_MS);
        TALLY(minute)->unusable_ms += MAX(overlap_ms, 0);
    }
    return start_ms;
}

APART void end_stretch(spikebeat_host *host, int32_t end_ms, int32_t latest_ms)
{
    sb_ledger *ledger = &host->ledger;
    int32_t start_ms = count_unusable(ledger, end_ms);
    if (ledger->gap_faults.counts[SB_REASON_MISSING]) {
        start_ms = MIN(start_ms, ledger->first_missing_ms - MS(SB_MISSING_NOTICED_S));
        start_ms = MAX(start_ms, ledger->has_beat ? ledger->last_beat_ms : 0);
        end_ms = MIN(MAX(end_ms, ledger->last_missing_ms + MS(SB_MISSING_REPEATED_S)), latest_ms);
    }
    spikebeat_on_unusable(host, start_ms, end_ms, commonest(&ledger->gap_faults, SB_REASON_NO_BEATS));
}

void sb_add_beat(spikebeat_host *host, sb_tally *tally, int32_t time_ms, bool is_broken)
{
    sb_ledger *ledger = &host->ledger;
    int32_t edge = (int32_t)((uint32_t)(time_ms + MS(SB_MINUTE_EDGE_S) - 1) / MINUTE_MS);
    if (is_broken) {
        end_stretch(host, time_ms - half_interval_ms(ledger), time_ms);
    } else if (ledger->has_beat) {
        int32_t interval_ms = time_ms - ledger->last_beat_ms;
        tally->intervals++;
        tally->intervals_ms += interval_ms;
        if (interval_ms >= MS(SB_MIN_PAUSE_S) && !ledger->gap_faults.kinds)
            spikebeat_on_episode(host, ledger->last_beat_ms, time_ms, SB_PAUSE);
        if (interval_ms > MS(SB_MAX_OPEN_PAUSE_S) && !SB_REPORTS_NOISE)
            tally->paused_beats += (real)interval_ms / ledger->interval_ms - 1;
        ledger->intervals = MIN(ledger->intervals + 1, SB_INTERVAL_MEMORY);
        ledger->interval_ms +=
            ((real)MIN(interval_ms, MS(SB_MIN_PAUSE_S)) - ledger->interval_ms) / (real)ledger->intervals;
    }
    tally->beats++;
    if (time_ms - edge * MINUTE_MS < MS(SB_MINUTE_EDGE_S))
        for (int32_t minute = MAX(edge - 1, ledger->closed); minute <= edge; minute++)
            TALLY(minute)->miscounts += SB_MISCOUNTS_PER_EDGE_BEAT;
    ledger->last_beat_ms = time_ms;
    ledger->has_beat = true;
    if (ledger->gap_faults.kinds) ledger->gap_faults = (sb_faults){0};
    while ((ledger->closed + 1) * MINUTE_MS <= time_ms) close_minute(host, MINUTE_MS);
}

void sb_close_lost_minutes(spikebeat_host *host, int32_t time_ms)
{
    while ((host->ledger.closed + 1) * MINUTE_MS + MS(SB_MIN_PAUSE_S) <= time_ms) {
        count_unusable(&host->ledger, (host->ledger.closed + 1) * MINUTE_MS);
        close_minute(host, MINUTE_MS);
    }
}

void sb_close_last_minutes(spikebeat_host *host, int32_t end_ms)
{
    if (sb_is_broken(&host->ledger, end_ms, true)) end_stretch(host, end_ms, end_ms);
    while (end_ms > host->ledger.closed * MINUTE_MS)
        close_minute(host, MIN(end_ms - host->ledger.closed * MINUTE_MS, MINUTE_MS));
}
