"""Files and runs that the tests of exchange share."""

import h5py
import numpy as np

from spikebeat.backends import open_backend
from spikebeat.compiler import compile


def spikes_of(network, stimulus):
    with open_backend("emulator", compile(network)) as backend:
        return backend.run(stimulus.reshape(len(stimulus), -1)).spikes


def outputs_of(network, sample, target="loihi2"):
    """Without the lag."""
    with open_backend("emulator", compile(network, target)) as backend:
        return {name: values[0] for name, values in backend.run_samples([sample]).outputs.items()}


def cuba(current_decay=4096, voltage_decay=400, threshold=100, **more):
    neuron = {"type": "CUBA", "iDecay": current_decay, "vDecay": voltage_decay, "vThMant": threshold, **more}
    return {f"neuron/{key}": value for key, value in neuron.items()}


def dense(weight, **more):
    return {"type": "dense", "shape": [len(weight)], "weight": weight, **cuba(), **more}


def netx_file(path, *layers):
    """As SLAYER lays it out. An entry that is None is left out."""
    with h5py.File(path, "w") as file:
        for index, layer in enumerate(layers):
            for key, value in layer.items():
                if value is not None:
                    file[f"layer/{index}/{key}"] = np.bytes_(value) if isinstance(value, str) else value
    return path


def integer_matrices(program, source, target):
    """The weights and delays of all projections from `source` to `target`."""
    chosen = [each for each in program.projections if (each.source, each.target) == (source, target)]
    weights, delays = np.zeros((2, *chosen[0].shape), int)
    for each in chosen:
        weights[each.post, each.pre] += each.weights << each.weight_exp
        delays[each.post, each.pre] = each.delays
    return weights, delays
