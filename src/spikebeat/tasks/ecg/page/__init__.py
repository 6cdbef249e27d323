"""Everything that words or draws an ECG result."""
