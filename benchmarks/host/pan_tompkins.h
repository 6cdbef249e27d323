/* The QRS detector of Pan and Tompkins (1985), in integers at 200 Hz, for a converter of up to 12 bits. */
#include <stdbool.h>
#include <stdint.h>

enum { PT_ROWS = 1024, PT_KEPT_ROWS = 96, PT_INTERVALS = 8 };

typedef struct { uint32_t sum; int32_t low, band, square; } pt_row;
typedef struct { int32_t step, integral, band, slope; } pt_peak;
typedef struct { int32_t signal, noise; } pt_levels;
typedef struct { int32_t sum, count, values[PT_INTERVALS]; } pt_average;

typedef struct {
    int32_t ticks_left, first_step, low_sum, integral, top, irregular_beats, missed_step;
    uint32_t sum;
    pt_row *row, *top_row;
    pt_levels of_integral, of_band;
    pt_peak last, best;
    pt_average recent, regular;
    pt_row rows[PT_ROWS];
} pt_detector;

/* The detector starts as all zeros. It takes up to 0.26 s of samples at a time. */
void pt_detect(pt_detector *detector, const int16_t *samples, int count);
/* Yours to write. */
void pt_on_beat(int32_t time_ms);
