"""Turn a fixed-point program into C, and tell what that C costs on a Cortex-M4."""
