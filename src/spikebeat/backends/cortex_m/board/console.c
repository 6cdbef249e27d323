/* Written by spikebeat: a board's serial port as the example's input and output. Ctrl-D (byte 4) ends the input. */
#include "board.h"

int getchar(void)
{
    static int has_ended;
    int byte = has_ended ? 4 : board_read();
    has_ended = byte == 4;
    return has_ended ? -1 : byte;
}

int putchar(int byte)
{
    board_write((uint8_t)byte);
    return byte;
}
