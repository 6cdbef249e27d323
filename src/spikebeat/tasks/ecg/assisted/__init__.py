"""The preset `assisted`: a liquid and a classifier whose readout and measures run on the host."""
