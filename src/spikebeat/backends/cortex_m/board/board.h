/* Written by spikebeat: what a port to a board gives. Copy a file in ports/ to add a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

/* Tells firmware.ld where flash and RAM start, and their bytes. The arguments are plain numbers. */
#define BOARD_MEMORY(flash, flash_bytes, ram, ram_bytes)                                                               \
    __asm__(".global board_flash, board_flash_bytes, board_ram, board_ram_bytes\n"                                     \
            "board_flash = " #flash "\nboard_flash_bytes = " #flash_bytes "\n"                                         \
            "board_ram = " #ram "\nboard_ram_bytes = " #ram_bytes "\n")

extern const char board_name[];
/* 0 on an emulator, whose cycles mean nothing. */
extern const uint32_t board_clock_hz;

/* Set up the clock, the cycle counter and the serial port: 115,200 baud, 8 bits, no parity, no flow control. */
void board_start(void);
/* Both wait until they are done. */
uint8_t board_read(void);
void board_write(uint8_t byte);
/* May wrap. */
uint32_t board_cycles(void);

/* The cycle counter that a Cortex-M4 has in its Data Watchpoint and Trace unit. */
#define DWT_CYCLES REGISTER(0xE0001004)

static inline void start_dwt_cycles(void)
{
    REGISTER(0xE000EDFC) |= 1u << 24; /* DEMCR.TRCENA */
    REGISTER(0xE0001000) |= 1u;       /* DWT_CTRL.CYCCNTENA */
}

#endif
