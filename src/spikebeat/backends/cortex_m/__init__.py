"""The backend `cortex-m`: a program's C as firmware behind a serial port, on a board or in QEMU."""
