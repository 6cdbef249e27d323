/* Written by spikebeat: the two functions of the C library that the firmware needs, a word at a time where it can. */
#include <stddef.h>
#include <stdint.h>

typedef uint32_t __attribute__((may_alias, aligned(1))) word;

void *memset(void *start, int byte, size_t size)
{
    uint8_t *at = start;
    for (; size >= 4; size -= 4, at += 4) *(word *)at = 0x01010101u * (uint8_t)byte;
    while (size--) *at++ = (uint8_t)byte;
    return start;
}

void *memcpy(void *start, const void *source, size_t size)
{
    uint8_t *at = start;
    const uint8_t *from = source;
    for (; size >= 4; size -= 4, at += 4, from += 4) *(word *)at = *(const word *)from;
    while (size--) *at++ = *from++;
    return start;
}
