"""The host's part of the default pipeline as C: its export, and what it was counted to cost."""
