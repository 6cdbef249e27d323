"""Any task on one input or many: backends, prices, stored results, resuming, workers and sweeps."""
