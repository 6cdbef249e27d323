"""What a run keeps so that its page can be browsed: the events, and the ECG and spikes around them."""
