/* Written by spikebeat: what a Cortex-M4 needs to reach `main` without a C library. */
#include <stddef.h>

#include "board.h"

extern uint32_t data_load[], data_start[], data_end[], bss_end[], stack_top[];
int main(void);

/* On a fault, or when `main` ends. QEMU with -no-reboot exits here. */
static void restart(void)
{
    REGISTER(0xE000ED0C) = 0x05FA0004; /* AIRCR.SYSRESETREQ */
    for (;;) {}
}

void on_reset(void)
{
    REGISTER(0xE000ED88) |= 0xFu << 20; /* CPACR: turn the FPU on */
    __asm__ volatile("dsb; isb" ::: "memory");
    uint32_t *word = data_start;
    for (const uint32_t *stored = data_load; word < data_end;) *word++ = *stored++;
    while (word < bss_end) *word++ = 0;
    board_start();
    main();
    restart();
}

/* Faults that are not enabled become the hard fault, and no interrupt is taken. */
static const struct {
    uint32_t *stack;
    void (*reset)(void), (*non_maskable)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, on_reset, restart, restart};
