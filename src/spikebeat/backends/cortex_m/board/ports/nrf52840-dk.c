/* Written by spikebeat: the port to Nordic's nRF52840 DK, through the serial port of its debugger.
 * UNTRIED ON SILICON: it builds, and has never run on a board. */
#include "../board.h"

BOARD_MEMORY(0x00000000, 0x100000, 0x20000000, 0x40000);

#define CLOCK_START_CRYSTAL REGISTER(0x40000000)
#define CLOCK_CRYSTAL_STARTED REGISTER(0x40000100)
#define FLASH_CACHE REGISTER(0x4001E540)
#define GPIO_SET REGISTER(0x50000508)
#define GPIO_CONFIGURE(pin) REGISTER(0x50000700 + 4 * (pin))
#define UART(offset) REGISTER(0x40002000 + (offset))
enum { STARTRX = 0x000, STARTTX = 0x008, RXDRDY = 0x108, TXDRDY = 0x11C, ENABLE = 0x500 };
enum { PSEL_TXD = 0x50C, PSEL_RXD = 0x514, RXD = 0x518, TXD = 0x51C, BAUDRATE = 0x524 };
enum { TX_PIN = 6, RX_PIN = 8, PIN_INPUT = 0, PIN_OUTPUT = 3, UART_ENABLED = 4, BAUD_115200 = 0x01D7E000 };

const char board_name[] = "nRF52840 DK";
const uint32_t board_clock_hz = 64000000;

void board_start(void)
{
    /* The internal oscillator is too inexact for a UART. */
    CLOCK_START_CRYSTAL = 1;
    while (!CLOCK_CRYSTAL_STARTED) {}
    FLASH_CACHE = 1;
    GPIO_SET = 1u << TX_PIN;
    GPIO_CONFIGURE(TX_PIN) = PIN_OUTPUT;
    GPIO_CONFIGURE(RX_PIN) = PIN_INPUT;
    UART(PSEL_TXD) = TX_PIN;
    UART(PSEL_RXD) = RX_PIN;
    UART(BAUDRATE) = BAUD_115200;
    UART(ENABLE) = UART_ENABLED;
    UART(STARTRX) = 1;
    UART(STARTTX) = 1;
    start_dwt_cycles();
}

uint8_t board_read(void)
{
    while (!UART(RXDRDY)) {}
    UART(RXDRDY) = 0;
    return (uint8_t)UART(RXD);
}

void board_write(uint8_t byte)
{
    UART(TXD) = byte;
    while (!UART(TXDRDY)) {}
    UART(TXDRDY) = 0;
}

uint32_t board_cycles(void) { return DWT_CYCLES; }
