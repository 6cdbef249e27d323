/* The paper's filters, two sets of thresholds, search back, and test for T waves. It is tuned as spikebeat's host is:
 * the same resampler, state in registers through a block, no ring index in the loop, and nothing on each sample that
 * can wait for a peak. FS_HZ is given by the build.
 */
#include "pan_tompkins.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum {
    STEP_MS = 5,
    STEP_TICKS = 2 * FS_HZ / 40,
    SAMPLE_TICKS = 2 * 200 / 40,
    WINDOW = 150 / STEP_MS,
    BAND_DELAY = 5 + 16,
    SETTLING = 64,
    LEARNING = 2000 / STEP_MS,
    REFRACTORY = 200 / STEP_MS,
    T_WAVE = 360 / STEP_MS,
    OLDEST_TOP = 60,
    LONGEST_INTERVAL = 2000 / STEP_MS
};
typedef char rate_is_a_multiple_of_40_from_200[FS_HZ % 40 || FS_HZ < 200 ? -1 : 1];

static int32_t threshold(const pt_levels *levels)
{
    return levels->noise + ((levels->signal - levels->noise) >> 2);
}

static void add_interval(pt_average *average, int32_t interval)
{
    int32_t *oldest = &average->values[average->count++ & (PT_INTERVALS - 1)];
    average->sum += interval - *oldest;
    *oldest = interval;
}

static void add_beat(pt_detector *detector, const pt_peak *peak, int shift)
{
    int32_t interval = MIN(peak->step - detector->last.step, LONGEST_INTERVAL), percent = 100 * PT_INTERVALS * interval;
    detector->of_integral.signal += (peak->integral - detector->of_integral.signal) >> shift;
    detector->of_band.signal += (peak->band - detector->of_band.signal) >> shift;
    if (detector->last.step) {
        if (!detector->recent.count) {
            for (int each = 0; each < PT_INTERVALS; each++) add_interval(&detector->recent, interval);
            detector->regular = detector->recent;
        }
        add_interval(&detector->recent, interval);
        if (percent > 92 * detector->regular.sum && percent < 116 * detector->regular.sum) {
            add_interval(&detector->regular, interval);
            detector->irregular_beats = 0;
        } else if (++detector->irregular_beats % PT_INTERVALS == 0) {
            /* Else the regular average would never follow a change of rate. */
            detector->regular = detector->recent;
        }
    }
    interval = detector->recent.count ? detector->regular.sum / PT_INTERVALS : 1000 / STEP_MS;
    detector->missed_step = peak->step + interval * 166 / 100 + BAND_DELAY + WINDOW;
    detector->last = *peak;
    detector->best.integral = 0;
    pt_on_beat((detector->last.step - BAND_DELAY) * STEP_MS + STEP_MS / 2);
}

static void search_back(pt_detector *detector, int32_t step)
{
    if (step > detector->missed_step && detector->best.integral > threshold(&detector->of_integral) / 2 &&
        detector->best.band > threshold(&detector->of_band) / 2)
        add_beat(detector, &detector->best, 2);
}

/* A peak of the integrated signal, with that of the band-passed one within its window. */
static __attribute__((noinline)) void judge(pt_detector *detector, const pt_row *top, int32_t integral)
{
    const pt_row *first = top - WINDOW - 1, *at = first;
    pt_peak peak = {detector->first_step + (int32_t)(top - detector->rows), integral, 0, 0};
    int32_t highest = 0, lowest = 0, needed, needed_band, since;
    if (peak.step < SETTLING) return;
    _Pragma("GCC unroll 64") for (int row = 0; row < WINDOW; row++)
        highest = MAX(highest, first[row].band < 0 ? -first[row].band : first[row].band);
    peak.band = highest;
    if (peak.step < LEARNING) {
        detector->of_integral.signal = MAX(detector->of_integral.signal, integral / 2);
        detector->of_band.signal = MAX(detector->of_band.signal, peak.band / 2);
    }
    search_back(detector, peak.step);
    needed = threshold(&detector->of_integral), needed_band = threshold(&detector->of_band);
    if (integral > needed / 2) {
        for (lowest = -highest; at->band != highest && at->band != lowest;) at++;
        peak.step -= (int32_t)(top - at);
        if ((since = peak.step - detector->last.step) < REFRACTORY) return;
        _Pragma("GCC unroll 64") for (int row = 0; row < WINDOW; row++) peak.slope = MAX(peak.slope, top[-row].square);
        /* Slopes are squared, so half the slope is a quarter. */
        if (since >= T_WAVE || peak.slope >= detector->last.slope / 4) {
            if (integral > needed >> HALVED && peak.band > needed_band >> HALVED) {
                add_beat(detector, &peak, 3);
                return;
            }
            if (integral > detector->best.integral) detector->best = peak;
        }
    }
    detector->of_integral.noise += (integral - detector->of_integral.noise) >> 3;
    detector->of_band.noise += (peak.band - detector->of_band.noise) >> 3;
}

void pt_detect(pt_detector *detector, const int16_t *samples, int count)
{
    int32_t ticks_left, low_sum = detector->low_sum, integral = detector->integral, top = detector->top, ticks;
    uint32_t sum = detector->sum;
    const int16_t *end = samples + count;
    pt_row *row, *last_row;
    if (!detector->begun) {
        detector->begun = true;
        detector->ticks_left = STEP_TICKS;
        detector->first_step = -(detector->row = PT_KEPT_ROWS);
    } else if (detector->row > PT_ROWS - 64) {
        int32_t spare = detector->row - PT_KEPT_ROWS;
        for (int kept = 0; kept < PT_KEPT_ROWS; kept++) detector->rows[kept] = detector->rows[spare + kept];
        detector->row -= spare, detector->top_row -= spare, detector->first_step += spare;
    }
    ticks_left = detector->ticks_left;
    ticks = count * SAMPLE_TICKS - ticks_left;
    row = detector->rows + detector->row;
    last_row = row + (ticks < 0 ? 0 : (uint32_t)ticks / STEP_TICKS + 1);
    for (; row != last_row; row++) {
        int32_t sample, low, band, slope, change;
        do sum += (uint32_t)(sample = *samples++) * SAMPLE_TICKS;
        while ((ticks_left -= SAMPLE_TICKS) > 0);
        row->sum = sum + (uint32_t)(ticks_left * sample);
        ticks_left += STEP_TICKS;
        /* The resampler's running sum is the first of the low-pass's two integrators. */
        row->low = low = row[-1].low + (int32_t)(row->sum - 2 * row[-6].sum + row[-12].sum);
        low_sum += low - row[-32].low;
        row->band = band = row[-16].low - (low_sum >> 5);
        slope = __builtin_arm_ssat((2 * (band - row[-4].band) + row[-1].band - row[-3].band) >> 8, 14);
        change = (row->square = slope * slope) - row[-WINDOW].square;
        integral += change;
        /* A peak is over when the signal has fallen to half of it. */
        if (change > 0) {
            if (integral > top) top = integral, detector->top_row = (int32_t)(row - detector->rows);
        } else if (__builtin_expect(integral < top >> 1, 0)) {
            judge(detector, detector->rows + detector->top_row, top);
            top = 0;
        }
    }
    for (; samples < end; ticks_left -= SAMPLE_TICKS) sum += (uint32_t)*samples++ * SAMPLE_TICKS;
    detector->row = (int32_t)(row - detector->rows);
    if (top && detector->row - detector->top_row > OLDEST_TOP) {
        judge(detector, detector->rows + detector->top_row, top);
        top = 0;
    }
    if (!top) search_back(detector, detector->first_step + detector->row);
    detector->ticks_left = ticks_left, detector->sum = sum, detector->low_sum = low_sum;
    detector->integral = integral, detector->top = top;
}
