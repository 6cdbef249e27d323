/* Unicorn calls this, on the machine that runs it, at the start of each block of instructions without a branch. */
#include <stdint.h>
#include <stdlib.h>

/* `times` has a row for each half word of the flash: how often a block began there, and its size in bytes. */
void count_block(void *core, uint64_t address, uint32_t size, uint64_t (*times)[2])
{
    uint64_t *row = times[(address - FLASH) / 2];
    (void)core;
    if (row[0]++ && row[1] != size) abort();
    row[1] = size;
}
