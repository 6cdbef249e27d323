"""What the host costs on a Cortex-M4, beside a classical detector."""
