"""The preset `assisted`: a liquid and a classifier whose readout and feature extraction run on the host."""
