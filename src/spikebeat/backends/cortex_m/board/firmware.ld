/* Written by spikebeat: the firmware's place in memory. The board's port gives the addresses, by BOARD_MEMORY. */
ENTRY(on_reset)
STACK_BYTES = 4096;

SECTIONS {
    .text board_flash : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    data_load = ALIGN(4);
    /* Set here, since the linker passes over the address of a section that is empty. */
    . = board_ram;
    .data . : AT(data_load) { data_start = .; *(.data*) . = ALIGN(4); data_end = .; }
    .bss . (NOLOAD) : { *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; }
    stack_top = board_ram + board_ram_bytes;
}

ASSERT(data_load + SIZEOF(.data) <= board_flash + board_flash_bytes, "The firmware does not fit this board's flash.")
ASSERT(data_start >= board_ram && bss_end >= data_end, "The firmware's variables are not in this board's RAM.")
ASSERT(bss_end + STACK_BYTES <= stack_top, "The firmware does not fit this board's RAM.")
