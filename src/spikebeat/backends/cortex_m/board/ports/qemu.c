/* Written by spikebeat: the port to QEMU's machine mps2-an386, a Cortex-M4. */
#include "../board.h"

BOARD_MEMORY(0x00000000, 0x400000, 0x20000000, 0x400000);

#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR_INTERRUPT REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define NVIC_ENABLE REGISTER(0xE000E100)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280)
enum { TRANSMIT = 1, RECEIVE = 2, INTERRUPT_ON_RECEIVE = 8, RECEIVE_IRQ = 1 };

const char board_name[] = "QEMU's mps2-an386";
const uint32_t board_clock_hz = 0;

void board_start(void)
{
    /* The interrupt only ends `wfi`, so that an idle QEMU takes no processor time. */
    __asm__ volatile("cpsid i");
    NVIC_ENABLE = RECEIVE_IRQ;
    UART_DIVIDER = 25000000 / 115200;
    UART_CONTROL = TRANSMIT | RECEIVE | INTERRUPT_ON_RECEIVE;
}

uint8_t board_read(void)
{
    while (!(UART_STATE & RECEIVE)) {
        UART_CLEAR_INTERRUPT = RECEIVE;
        NVIC_CLEAR_PENDING = RECEIVE_IRQ;
        if (!(UART_STATE & RECEIVE)) __asm__ volatile("wfi");
    }
    return (uint8_t)UART_DATA;
}

void board_write(uint8_t byte)
{
    while (UART_STATE & TRANSMIT) {}
    UART_DATA = byte;
}

uint32_t board_cycles(void) { return 0; }
