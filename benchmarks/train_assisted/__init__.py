"""Train a liquid and its readout, once and off the chip, on annotated recordings of other people than the subject."""
