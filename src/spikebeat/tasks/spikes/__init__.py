"""The task of `spikebeat simulate`: any network on a test set of spikes."""
