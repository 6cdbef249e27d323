"""The label-free method of Das 2018 in LIF neurons and fixed point, so that a chip can run it."""
