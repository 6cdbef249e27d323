/* The paper's filters, two sets of thresholds, search back, and test for T waves. It is tuned as spikebeat's host is:
 * the same resampler, state in registers through a block, no ring index in the loop, and nothing on each sample that
 * can wait for a peak. FS_HZ is given by the build.
 */
#include "pan_tompkins.h"

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum {
    STEP_MS = 5,
    STEP_TICKS = FS_HZ / 40,
    SAMPLE_TICKS = 200 / 40,
    WINDOW = 150 / STEP_MS,
    BAND_DELAY = 5 + 16,
    SLOPE_SHIFT = 7,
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

/* These two look at the window that begins at `first`. */
static __attribute__((noinline)) int32_t largest_band(const pt_row *first)
{
    int32_t highest = 0;
    _Pragma("GCC unroll 64") for (int row = 0; row < WINDOW; row++)
        if (__builtin_expect((uint32_t)(first[row].band + highest) > 2 * (uint32_t)highest, 0))
            highest = first[row].band < 0 ? -first[row].band : first[row].band;
    return highest;
}

static __attribute__((noinline)) int32_t largest_square(const pt_row *first)
{
    int32_t highest = 0;
    _Pragma("GCC unroll 64") for (int row = 0; row < WINDOW; row++) highest = MAX(highest, first[row].square);
    return highest;
}

/* A peak of the integrated signal, with that of the band-passed one within its window. */
static __attribute__((noinline)) void judge(pt_detector *detector, const pt_row *top, int32_t integral)
{
    const pt_row *at = top - WINDOW - 1;
    pt_peak peak = {detector->first_step + (int32_t)(top - detector->rows), integral, 0, 0};
    int32_t highest = largest_band(at), needed, needed_band, since;
    if (peak.step < SETTLING) return;
    peak.band = highest;
    if (peak.step < LEARNING) {
        detector->of_integral.signal = MAX(detector->of_integral.signal, integral / 2);
        detector->of_band.signal = MAX(detector->of_band.signal, peak.band / 2);
    }
    search_back(detector, peak.step);
    needed = threshold(&detector->of_integral), needed_band = threshold(&detector->of_band);
    if (integral > needed / 2) {
        while (at->band != highest && at->band != -highest) at++;
        peak.step -= (int32_t)(top - at);
        if ((since = peak.step - detector->last.step) < REFRACTORY) return;
        peak.slope = largest_square(top - WINDOW + 1);
        /* Slopes are squared, so half the slope is a quarter. */
        if (since >= T_WAVE || peak.slope >= detector->last.slope / 4) {
            /* In an irregular rhythm the thresholds are halved. */
            int halved = detector->irregular_beats > 0;
            if (integral > needed >> halved && peak.band > needed_band >> halved) {
                add_beat(detector, &peak, 3);
                return;
            }
            if (integral > detector->best.integral) detector->best = peak;
        }
    }
    detector->of_integral.noise += (integral - detector->of_integral.noise) >> 3;
    detector->of_band.noise += (peak.band - detector->of_band.noise) >> 3;
}

/* What the steps of a block keep in registers. */
typedef struct {
    const int16_t *samples;
    pt_row *row;
    int32_t sample, ticks_left, low, low_sum, integral, top;
    uint32_t sum;
} running;

INLINE bool add_sample(running *run)
{
    run->sum += (uint32_t)(run->sample = *run->samples++) * SAMPLE_TICKS;
    return (run->ticks_left -= SAMPLE_TICKS) <= 0;
}

INLINE void end_step(pt_detector *detector, running *run)
{
    pt_row *row = run->row++;
    int32_t band, slope, change;
    row->sum = run->sum + (STEP_TICKS % SAMPLE_TICKS ? (uint32_t)(run->ticks_left * run->sample) : 0);
    run->ticks_left += STEP_TICKS;
    /* The resampler's running sum is the first of the low-pass's two integrators. */
    row->low = run->low += (int32_t)(row->sum - 2 * row[-6].sum + row[-12].sum);
    run->low_sum += run->low - row[-32].low;
    row->band = band = row[-16].low - (run->low_sum >> 5);
    slope = __builtin_arm_ssat((2 * (band - row[-4].band) + row[-1].band - row[-3].band) >> SLOPE_SHIFT, 14);
    change = (row->square = slope * slope) - row[-WINDOW].square;
    run->integral += change;
    /* A peak is over when the signal has fallen to half of it. */
    if (change > 0) {
        if (run->integral > run->top) run->top = run->integral, detector->top_row = row;
    } else if (__builtin_expect(run->integral < run->top >> 1, 0)) {
        judge(detector, detector->top_row, run->top);
        run->top = 0;
    }
}

/* From one step's end to the next there are so many samples, or one more. */
INLINE void take_step(pt_detector *detector, running *run)
{
    for (int each = 0; each < STEP_TICKS / SAMPLE_TICKS; each++) add_sample(run);
    if (STEP_TICKS % SAMPLE_TICKS && run->ticks_left > 0) add_sample(run);
    end_step(detector, run);
}

void pt_detect(pt_detector *detector, const int16_t *samples, int count)
{
    running run;
    int32_t steps;
    if (!detector->row) {
        detector->row = detector->top_row = detector->rows + PT_KEPT_ROWS;
        detector->ticks_left = STEP_TICKS, detector->first_step = -PT_KEPT_ROWS;
    } else if (detector->row > detector->rows + PT_ROWS - 64) {
        int32_t spare = (int32_t)(detector->row - detector->rows) - PT_KEPT_ROWS;
        _Pragma("GCC unroll 8") for (int kept = 0; kept < PT_KEPT_ROWS; kept++)
            detector->rows[kept] = detector->rows[spare + kept];
        detector->top_row = detector->top ? detector->top_row - spare : detector->rows;
        detector->row -= spare, detector->first_step += spare;
    }
    run = (running){samples, detector->row, 0, detector->ticks_left, detector->row[-1].low,
                    detector->low_sum, detector->integral, detector->top, detector->sum};
    if ((steps = (count * SAMPLE_TICKS - run.ticks_left + STEP_TICKS) / STEP_TICKS) > 0) {
        const pt_row *end = detector->row += steps;
        while (!add_sample(&run)) continue;
        end_step(detector, &run);
        /* Three at a time takes the fewest instructions, of one to six. */
        for (uint32_t odd = (uint32_t)(steps - 1) % 3; odd; odd--) take_step(detector, &run);
        while (run.row != end) take_step(detector, &run), take_step(detector, &run), take_step(detector, &run);
    }
    while (run.samples < samples + count) add_sample(&run);
    if (run.top && run.row - detector->top_row > OLDEST_TOP) {
        judge(detector, detector->top_row, run.top);
        run.top = 0;
    }
    if (!run.top) search_back(detector, detector->first_step + (int32_t)(run.row - detector->rows));
    detector->ticks_left = run.ticks_left, detector->sum = run.sum, detector->low_sum = run.low_sum;
    detector->integral = run.integral, detector->top = run.top;
}
