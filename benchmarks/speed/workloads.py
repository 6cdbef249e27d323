"""The networks that are timed, each with its input spikes."""

import numpy as np
import scipy.sparse

from spikebeat.catalogue import named_network
from spikebeat.graph import LIF, Network
from spikebeat.runner.calls import analyse
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording, steps_of
from spikebeat.tasks.ecg.classifiers.learning import raster
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.encoders.levels import LevelEncoding

Workload = tuple[Network, np.ndarray]

#: The most that lets 100,000 neurons fit one Loihi 2 with room to spare.
SYNAPSES_PER_NEURON = 10
_NEURON_UPDATES = 10**8
#: Five minutes. Its input is thousands of channels wide.
_CLASSIFIER_STEPS = 37_500


def heart_workloads(recording: Recording) -> dict[str, Workload]:
    """The default's liquid and classifier, with the spikes that they get from `recording`."""
    samples, classifier = np.concatenate(list(recording.chunks())), RstdpClassifier.load()
    encoded = LevelEncoding(recording.fs_hz).push(samples, last=True).spikes
    times_s = analyse(samples, fs=recording.fs_hz, backend="emulator", classify=False).beats.times_s
    channels = classifier.encode(features_of_recording(recording, times_s))
    steps = min(len(encoded), _CLASSIFIER_STEPS)
    on_steps = steps_of(times_s, 0.0)
    coded = raster(channels[on_steps < steps], on_steps[on_steps < steps], steps, classifier.weights_mv.shape[1])
    return {"liquid": (named_network("liquid"), encoded), "classifier": (classifier.network(), coded)}


def sparse_workload(neurons: int) -> Workload:
    """A recurrent network of both signs, driven by its biases to about ten spikes a neuron and second."""
    rng = np.random.default_rng(0)
    network = Network(dt=0.001, name=f"sparse {neurons:,}")
    neuron = LIF(tau_current_ms=4, tau_voltage_ms=30, threshold_mv=100, bias_mv_per_ms=rng.uniform(3, 4.2, neurons))
    network.add_population("cells", neurons, neuron)
    post = np.repeat(np.arange(neurons), SYNAPSES_PER_NEURON)
    weights = rng.uniform(-12, 10, post.size), (post, rng.integers(0, neurons, post.size))
    network.connect("cells", "cells", scipy.sparse.coo_matrix(weights, (neurons, neurons)))
    return network, np.zeros((_NEURON_UPDATES // neurons, 0), bool)
