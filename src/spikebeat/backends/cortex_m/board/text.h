/* Written by spikebeat: the example's reading and printing, which on a board has only `getchar` and `putchar`. */
#ifndef TEXT_H
#define TEXT_H

#include <stdint.h>

#if __STDC_HOSTED__
#include <stdio.h>
#else
int getchar(void);
int putchar(int byte);
#endif

enum { TEXT_NUMBER, TEXT_LINE_END, TEXT_END, TEXT_OTHER };

/* Reads the next whole number of up to 9 digits, or the end of a line or of the input, or else one other byte. */
static inline int read_token(int32_t *number)
{
    static int byte = ' ';
    while (byte == ' ' || byte == '\t' || byte == '\r') byte = getchar();
    if (byte < 0) return TEXT_END;
    int sign = byte == '-' ? -1 : 1, digits = 0;
    if (byte == '-' || byte == '+') byte = getchar();
    else if (byte < '0' || byte > '9') {
        *number = byte, byte = ' ';
        return *number == '\n' ? TEXT_LINE_END : TEXT_OTHER;
    }
    for (*number = 0; byte >= '0' && byte <= '9'; byte = getchar())
        if (++digits <= 9) *number = 10 * *number + sign * (byte - '0');
    return digits >= 1 && digits <= 9 ? TEXT_NUMBER : TEXT_OTHER;
}

static inline void print_text(const char *text)
{
    while (*text) putchar(*text++);
}

/* `number` in units of the last of its `decimals`. */
static inline void print_number(int64_t number, int decimals)
{
    char digits[24];
    int count = 0;
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    if (number < 0) putchar('-');
    for (; rest || count <= decimals; rest /= 10) digits[count++] = (char)('0' + rest % 10);
    while (count--) {
        putchar(digits[count]);
        if (count && count == decimals) putchar('.');
    }
}

/* Gives the exit status. */
static inline int print_error(int64_t line, const char *problem)
{
#if __STDC_HOSTED__
    fprintf(stderr, "Error: line %lld %s\n", (long long)line, problem);
#else
    print_text("Error: line "), print_number(line, 0), putchar(' '), print_text(problem), putchar('\n');
#endif
    return 1;
}

#endif
