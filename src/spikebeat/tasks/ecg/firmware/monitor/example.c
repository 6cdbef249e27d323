/* Run the monitor on text, on this computer or on a board.
 *
 * Each line of the input is one sample, as a whole number of 16 bits, or `nan` for one that was lost. The output has:
 *
 *     beat TIME_S LABEL
 *     rate START_S END_S BPM LOW HIGH, or rate START_S END_S none REASON
 *     episode START_S END_S KIND
 *     unusable START_S END_S REASON
 *
 * A line `V 12345` gives back the true label of the beat at 12,345 ms, and the classifier learns from it.
 */
#include "../board/text.h"
#include "monitor.h"

/* A quarter of a second. */
#define BLOCK_SAMPLES (MONITOR_FS_HZ / 4)

static monitor_state monitor;
static int16_t block[BLOCK_SAMPLES];
static size_t filled;
#if MONITOR_CAN_LEARN
static monitor_learner learner;
#endif

static void print_rate(spikebeat_real bpm)
{
    putchar(' '), print_number((int32_t)(100 * bpm + (spikebeat_real)0.5), 2);
}

static void print_event(const monitor_event *event, void *context)
{
    static const char *const KINDS[] = {"beat ", "rate ", "episode ", "unusable "};
    (void)context;
    print_text(KINDS[event->kind]), print_number(event->start_ms, 3), putchar(' ');
    if (event->kind == MONITOR_BEAT) putchar(event->label);
    else print_number(event->end_ms, 3);
    if (event->text) print_text(event->kind == MONITOR_MINUTE ? " none " : " "), print_text(event->text);
    else if (event->kind == MONITOR_MINUTE) print_rate(event->bpm), print_rate(event->low_bpm), print_rate(event->high_bpm);
    putchar('\n');
}

static void push_block(void)
{
    monitor_push(&monitor, block, filled);
    filled = 0;
}

static bool is_letter(int token, int32_t byte, char letter) { return token == TEXT_OTHER && (byte | 32) == letter; }

/* Takes a line that starts with this token, up to its end. Gives what is wrong with it, or NULL. */
static const char *take_line(int token, int32_t first)
{
    int32_t next = 0;
    if (token == TEXT_NUMBER) {
        if (first < INT16_MIN || first > INT16_MAX) return "does not fit 16 bits. Scale the samples down.";
        block[filled++] = (int16_t)first;
        if (filled == BLOCK_SAMPLES) push_block();
        return NULL;
    }
    push_block();
    token = read_token(&next);
    if ((first | 32) == 'n' && is_letter(token, next, 'a') && (token = read_token(&next), is_letter(token, next, 'n'))) {
        monitor_push(&monitor, NULL, 1);
        return NULL;
    }
#if MONITOR_CAN_LEARN
    if (token == TEXT_NUMBER && first >= 'A' && first <= 'Z')
        return monitor_teach(&monitor, next, (char)first) < 0 ? "is not N, S, V or F with the time of a recent beat in ms." : NULL;
#endif
    return "is no whole number.";
}

int main(void)
{
    int32_t number = 0;
    monitor_start(&monitor, print_event, NULL);
#if MONITOR_CAN_LEARN
    monitor_enable_learning(&monitor, &learner);
#endif
    for (int64_t line = 1, token; (token = read_token(&number)) != TEXT_END; line++) {
        if (token == TEXT_LINE_END) continue;
        const char *problem = take_line((int)token, number);
        if (!problem && (token = read_token(&number)) != TEXT_LINE_END && token != TEXT_END) problem = "is not one whole number.";
        if (problem) return print_error(line, problem);
    }
    push_block();
    monitor_finish(&monitor);
    return 0;
}
