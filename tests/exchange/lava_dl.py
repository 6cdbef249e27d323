"""Run a netx file with lava-dl's own loader, on Lava's fixed-point models. Needs the `deep` extra."""

import multiprocessing
from unittest import mock

import numpy as np


def run_in_lava_dl(path, spikes, resets=False):
    """The spikes of each layer of neurons, as (steps, neurons) in PyTorch's order, for (steps, *shape) input spikes.

    With `resets`, netx resets each layer as its input arrives, which undoes what its bias did before.
    """
    import spikebeat.backends.on_lava  # noqa: F401 (makes Lava importable)

    with mock.patch.object(multiprocessing, "set_start_method"):
        from lava.lib.dl import netx
        from lava.magma.core.run_conditions import RunSteps
        from lava.magma.core.run_configs import Loihi2SimCfg
        from lava.proc.io import sink, source

    steps, reset = len(spikes), {"reset_interval": 1024, "reset_offset": 1} if resets else {}
    network = netx.hdf5.Network(str(path), input_shape=spikes.shape[:0:-1], **reset)
    source.RingBuffer(data=spikes.T.astype(np.int32)).s_out.connect(network.inp)
    sinks = [sink.RingBuffer(shape=layer.out.shape, buffer=steps) for layer in network.layers]
    for layer, buffer in zip(network.layers, sinks, strict=True):
        layer.out.connect(buffer.a_in)
    try:
        network.run(RunSteps(steps), Loihi2SimCfg(select_tag="fixed_pt"))
        return [buffer.data.get().T.reshape(steps, -1) > 0 for buffer in sinks]
    finally:
        network.stop()
        network.net_config.f.close()
