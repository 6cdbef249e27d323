/* Check that the signal is an ECG, and not too fast for the networks. This withholds rates and labels, and gives none.
 *
 * It has the tests and thresholds of the Python's screen. Its bands are filtered forward and backward in place, where
 * the Python uses Fourier transforms, so a window at the very edge of a threshold may be judged otherwise. */
#include "parts.h"

#define POINTS MONITOR_SCREEN_POINTS
#define SUMMED MONITOR_SCREEN_SUMMED
#define FS_HZ ((real)MONITOR_FS_HZ / SUMMED)
/* Points are averaged in groups of these sizes: for the cheap test and the pulse band, and for the envelope. */
#define COARSE MONITOR_SCREEN_COARSE
#define FINE MONITOR_SCREEN_FINE
/* A window is scaled to this height, which leaves room in 16 bits for a filter's overshoot. */
#define HEIGHT 8192
#define COUNT(sections) ((int)(sizeof(sections) / sizeof(section)))
#define MAX_SECTIONS 4

enum { UNCLEAR, ORDINARY, FAST, NOT_ECG };

static const section HUM[] = MONITOR_SCREEN_HUM, SHARP[] = MONITOR_SCREEN_SHARP, QRS_TOP[] = MONITOR_SCREEN_QRS_TOP;
static const section PULSE[] = MONITOR_SCREEN_PULSE, LOW[] = MONITOR_SCREEN_LOW, SOUND[] = MONITOR_SCREEN_SOUND;

static int16_t rounded(real value)
{
    return (int16_t)MAX(MIN(value + (value < 0 ? (real)-0.5 : (real)0.5), INT16_MAX), -INT16_MAX);
}

static int32_t height_of(const int16_t *values, int count, int stride)
{
    int32_t low = values[0], high = values[0];
    for (int at = 0; at < count; at += stride) low = MIN(low, values[at]), high = MAX(high, values[at]);
    return high - low;
}

static real sum_of(const int16_t *values, int count)
{
    int32_t sum = 0;
    while (count--) sum += *values++;
    return (real)sum;
}

/* ---- The cheap test, which spares most ECGs the filters: sharp waves that do not ring, with quiet between them ---- */

/* The peak of each block of a filtered copy of `points`. Gives the height of a beat, past those that may be artefacts. */
static real block_peaks(const real *points, int count, const real *taps, int tap_count, real *peaks)
{
    real sorted[SCREEN_BLOCKS];
    int length = count - tap_count + 1;
    for (int block = 0; block < SCREEN_BLOCKS; block++) {
        real peak = 0;
        for (int left = length / SCREEN_BLOCKS + (block < length % SCREEN_BLOCKS); left; left--, points++) {
            real value = 0;
            for (int tap = 0; tap < tap_count; tap++) value += taps[tap] * points[tap];
            peak = MAX(peak, ABS(value));
        }
        sorted[block] = peaks[block] = peak;
    }
    sort_reals(sorted, SCREEN_BLOCKS);
    return sorted[SCREEN_BLOCKS - SCREEN_MIN_BEATS];
}

APART bool is_plain_ecg(const int16_t *points)
{
    enum { SUMS = POINTS / COARSE };
    static const real SLOPE[] = {-1, 1}, BEND[] = {1, -2, 1}, WAVE[] = {-1, -1, 0, 1, 1};
    real sums[SUMS], peaks[SCREEN_BLOCKS], low = sum_of(points, COARSE), high = low, slope, bend, wave;
    int pauses = 0;
    for (int at = 0; at < SUMS; at++) {
        sums[at] = sum_of(points + at * COARSE, COARSE);
        low = MIN(low, sums[at]), high = MAX(high, sums[at]);
    }
    /* A high tone is lost in the sums, and what is left of it can look like a QRS. */
    if (!(high - low > SCREEN_MIN_HEIGHT_KEPT * COARSE * (real)height_of(points, POINTS, COARSE))) return false;
    slope = block_peaks(sums, SUMS, SLOPE, 2, peaks);
    wave = block_peaks(sums, SUMS, WAVE, 5, peaks) / 3;
    bend = block_peaks(sums, SUMS, BEND, 3, peaks);
    for (int block = 1; block < SCREEN_BLOCKS; block++) pauses += MAX(peaks[block - 1], peaks[block]) < SCREEN_QUIET_SHARE * bend;
    return (real)pauses > SCREEN_MIN_QUIET_PAIRS * (SCREEN_BLOCKS - 1) && bend > SCREEN_MIN_CURVATURE_RATIO * slope && wave > SCREEN_MIN_WAVE_RATIO * slope;
}

/* ---- The full test ---- */

/* Take away the line from the first point to the last, scale, and fade both ends. */
static void prepare(int16_t *points, int32_t height)
{
    real first = points[0], rise = (real)(points[POINTS - 1] - points[0]) / (POINTS - 1), scale = HEIGHT / (real)height;
    for (int at = 0; at < POINTS; at++) {
        real edge = MIN((real)MIN(at, POINTS - 1 - at) / ((real)0.15 * FS_HZ), 1);
        points[at] = rounded(((real)points[at] - first - rise * (real)at) * scale * edge * edge * (3 - 2 * edge));
    }
}

static void filter_both_ways(int16_t *values, int count, const section *sections, int section_count)
{
    for (int way = 1; way >= -1; way -= 2) {
        real memory[MAX_SECTIONS][2] = {{0}};
        for (int at = way > 0 ? 0 : count - 1; at >= 0 && at < count; at += way)
            values[at] = rounded(through_sections(sections, section_count, memory, values[at]));
    }
}

/* Phase does not matter here, so both passes go forward and nothing is stored. */
static real band_power(const int16_t *points, const section *sections, int section_count)
{
    real first[MAX_SECTIONS][2] = {{0}}, second[MAX_SECTIONS][2] = {{0}}, power = 0;
    for (int at = 0; at < POINTS; at++) {
        real once = through_sections(sections, section_count, first, points[at]);
        real twice = through_sections(sections, section_count, second, once);
        power += twice * twice;
    }
    return power;
}

static real kurtosis_of(const int16_t *points)
{
    real second = 0, fourth = 0;
    for (int at = 0; at < POINTS; at++) {
        real square = (real)points[at] * (real)points[at];
        second += square, fourth += square * square;
    }
    return second > 0 ? fourth / second / second * POINTS : 0;
}

static real likeness(const int16_t *values, int count, real mean, int lag)
{
    real sum = 0;
    for (int at = lag; at < count; at++) sum += ((real)values[at] - mean) * ((real)values[at - lag] - mean);
    return sum;
}

/* The shortest lag, in seconds, at which `values` repeat about as well as at any. 0 if they do not. */
static real period_of(const int16_t *values, int count, real fs_hz)
{
    static const real RANGE_S[] = SCREEN_PERIODS_S;
    const int first = (int)(RANGE_S[0] * fs_hz + (real)0.5), end = (int)(RANGE_S[1] * fs_hz + (real)0.5);
    real mean = sum_of(values, count) / (real)count, power = likeness(values, count, mean, 0), best = 0;
    /* The first pass finds the best peak, and the second the first that is near it. */
    for (int pass = 0; pass < 2 && power > 0; pass++) {
        real before, here = likeness(values, count, mean, first - 1), after = likeness(values, count, mean, first);
        for (int lag = first; lag < end; lag++) {
            before = here, here = after, after = likeness(values, count, mean, lag + 1);
            if (!(here > before && here >= after)) continue;
            real shift = (before - after) / (2 * (before - 2 * here + after));
            real height = (here - (before - after) * shift / 4) / power / (1 - (real)lag / (real)count);
            if (pass && height > MAX(SCREEN_MIN_AUTOCORRELATION, SCREEN_MIN_SHARE_OF_BEST * best)) return ((real)lag + shift) / fs_hz;
            if (!pass) best = MAX(best, height);
        }
        if (best <= SCREEN_MIN_AUTOCORRELATION) break;
    }
    return 0;
}

/* That of the smoothed power of `points`. */
APART real period_of_bursts(const int16_t *points)
{
    enum { MEANS = POINTS / FINE };
    int16_t envelope[MEANS];
    real height = (real)MAX(height_of(points, POINTS, 1), 1), scale = INT16_MAX / (height * height * FINE);
    for (int at = 0; at < MEANS; at++) {
        real power = 0;
        for (const int16_t *point = points + at * FINE; point < points + (at + 1) * FINE; point++)
            power += (real)*point * (real)*point;
        envelope[at] = rounded(power * scale);
    }
    for (int pass = 0; pass < MONITOR_SCREEN_SMOOTHINGS; pass++) {
        int32_t before = 0;
        for (int at = 0; at < MEANS; at++) {
            int32_t own = envelope[at];
            envelope[at] = (int16_t)((before + 2 * own + (at + 1 < MEANS ? envelope[at + 1] : 0) + 2) / 4);
            before = own;
        }
    }
    return period_of(envelope, MEANS, FS_HZ / FINE);
}

/* It uses `points` up. */
APART monitor_look look_at(int16_t *points)
{
    enum { MEANS = POINTS / COARSE };
    int16_t pulse[MEANS];
    int32_t height = height_of(points, POINTS, 1);
    real low_power, sound_power, sharp_kurtosis, period_s, qrs_share;
    if (!height) return (monitor_look){UNCLEAR, 0, 0};
    prepare(points, height);
    filter_both_ways(points, POINTS, HUM, COUNT(HUM));
    low_power = band_power(points, LOW, COUNT(LOW)), sound_power = band_power(points, SOUND, COUNT(SOUND));
    for (int at = 0; at < MEANS; at++) pulse[at] = rounded(sum_of(points + at * COARSE, COARSE) / COARSE);
    filter_both_ways(pulse, MEANS, PULSE, COUNT(PULSE));
    filter_both_ways(points, POINTS, SHARP, COUNT(SHARP));
    sharp_kurtosis = kurtosis_of(points), period_s = period_of_bursts(points);
    filter_both_ways(points, POINTS, QRS_TOP, COUNT(QRS_TOP));

    qrs_share = (real)height_of(points, POINTS, 1) / (real)MAX(height_of(pulse, MEANS, 1), 1);
    if (qrs_share < SCREEN_MIN_QRS_RATIO || (qrs_share < SCREEN_MIN_QRS_RATIO_IN_NOISE && kurtosis_of(points) < SCREEN_MIN_BURST_KURTOSIS)) {
        /* Wander can dwarf a QRS, but has next to nothing at the rate of a heart's harmonics. */
        for (int at = 0; at + 1 < MEANS; at++) pulse[at] = (int16_t)(pulse[at + 1] - pulse[at]);
        return (monitor_look){period_of(pulse, MEANS - 1, FS_HZ / COARSE) > (real)0.25 ? NOT_ECG : UNCLEAR, 0, 0};
    }
    if (period_s > 0 && period_s < 60 / SCREEN_FAST_BPM && sharp_kurtosis > 2)
        return (monitor_look){FAST, 0, (uint16_t)rounded(60 / period_s)};
    if (!(sharp_kurtosis > SCREEN_MIN_BURST_KURTOSIS)) return (monitor_look){UNCLEAR, 0, 0};
    return (monitor_look){low_power < SCREEN_MIN_LOW_POWER_RATIO * sound_power ? NOT_ECG : ORDINARY, 0, 0};
}

/* ---- The windows ---- */

static bool is_resting(const monitor_screen *screen) { return screen->ordinary_in_a_row >= SCREEN_ORDINARY_WINDOWS_TO_STOP; }

static void end_window(monitor_screen *screen)
{
    monitor_look look = {UNCLEAR, 0, 0};
    if (!screen->has_gap && is_plain_ecg(screen->points)) {
        look.kind = ORDINARY;
        /* In the very first window that is enough. */
        screen->ordinary_in_a_row += !screen->windows;
    } else if (!screen->has_gap) {
        look = look_at(screen->points);
    }
    look.doubts_labels = look.kind == NOT_ECG || look.pace_bpm > SCREEN_TOO_FAST_BPM;
    if (look.kind == UNCLEAR && screen->windows)
        look.doubts_labels = screen->looks[(screen->windows - 1) % MONITOR_LOOKS].doubts_labels;
    screen->looks[screen->windows++ % MONITOR_LOOKS] = look;
    screen->ordinary_in_a_row = look.kind == ORDINARY ? screen->ordinary_in_a_row + 1 : 0;
    screen->filled = 0, screen->has_gap = false;
}

void monitor_screen_samples(monitor_screen *screen, const int16_t *samples, int count)
{
    for (int at = 0; at < count && !is_resting(screen); at++) {
        screen->has_gap |= !samples;
        screen->sum += samples ? samples[at] : 0;
        if (++screen->summed < SUMMED) continue;
        screen->points[screen->filled++] = (int16_t)(screen->sum / SUMMED);
        screen->sum = screen->summed = 0;
        if (screen->filled == POINTS) end_window(screen);
    }
}

static int32_t window_at(int64_t time_ms) { return (int32_t)(time_ms * MONITOR_FS_HZ / (1000 * POINTS * SUMMED)); }

bool monitor_screen_doubts(const monitor_screen *screen, int64_t time_ms)
{
    /* By the last window that ended before this time. Once the screen rests, its last window stands for all. */
    int32_t window;
    if (!screen->windows || (is_resting(screen) && time_ms >= ((int64_t)screen->windows + 1) * MS(SCREEN_WINDOW_S) + 1000))
        return false;
    window = MAX(MAX(window_at(time_ms) - 1, 0), screen->windows - MONITOR_LOOKS);
    return screen->looks[MIN(window, screen->windows - 1) % MONITOR_LOOKS].doubts_labels;
}

const char *monitor_screen_minute(const monitor_screen *screen, const monitor_event *minute)
{
    int32_t end = window_at(minute->end_ms), first = MIN(window_at(minute->start_ms), end - 1), kinds[4] = {0}, clear;
    real paces[MONITOR_LOOKS], least, expected_bpm;
    for (int32_t window = MAX(MAX(first, 0), screen->windows - MONITOR_LOOKS); window < end; window++) {
        monitor_look look = {is_resting(screen) ? ORDINARY : UNCLEAR, 0, 0};
        if (window < screen->windows) look = screen->looks[window % MONITOR_LOOKS];
        if (look.kind == FAST) paces[kinds[FAST]] = look.pace_bpm;
        kinds[look.kind]++;
    }
    /* A minute loses its rate if most of its clear windows speak against it. */
    clear = kinds[ORDINARY] + kinds[FAST] + kinds[NOT_ECG];
    least = MAX((real)clear / 2, (real)(end - first) / 5);
    if (!((real)kinds[FAST] > least)) return (real)kinds[NOT_ECG] > least ? SCREEN_NOT_ECG : NULL;
    sort_reals(paces, kinds[FAST]);
    expected_bpm = (paces[(kinds[FAST] - 1) / 2] + paces[kinds[FAST] / 2]) / 2 * (real)kinds[FAST] / (real)clear;
    return minute->bpm < (1 - SCREEN_RATE_TOLERANCE) * expected_bpm ? SCREEN_TOO_FAST : NULL;
}
