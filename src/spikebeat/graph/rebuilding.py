"""New networks from existing ones, by way of their stored description."""

from typing import Any

import numpy as np

from spikebeat.graph.network import Network
from spikebeat.graph.storage import describe_network, restore_network


def renamed(network: Network, name: str) -> Network:
    """A copy of `network` that is called `name`."""
    header, arrays = describe_network(network)
    return restore_network(name, header | {"name": name}, arrays)


def joined(name: str, first: Network, second: Network) -> Network:
    """Two networks side by side, with no synapse between them. They must have the same step, and no name in common."""
    header, arrays = describe_network(first)
    other_header, other_arrays = describe_network(second)
    for key, array in other_arrays.items():
        part, _, field = key.partition(".")
        if part.startswith("projection"):
            arrays[f"projection{len(first.projections) + int(part.removeprefix('projection'))}.{field}"] = array
    for model in _models(other_header):
        for key, value in model.items():
            if isinstance(value, dict):
                arrays[f"second.{value['array']}"] = other_arrays[value["array"]]
                model[key] = {"array": f"second.{value['array']}"}
    parts = {kind: header[kind] + other_header[kind] for kind in ("inputs", "populations", "projections")}
    return restore_network(name, header | parts | {"name": name, "metadata": {}}, arrays)


def retimed(network: Network, dt: float) -> Network:
    """A network of LIF neurons with steps of `dt` seconds, and the same spikes step for step.

    Unlike `Network.with_dt`, this stretches every time constant and delay along with the step.
    """
    header, arrays = describe_network(network)
    stretch = dt / network.dt
    for model in _models(header):
        for key, value in model.items():
            factor = 1 / stretch if key.endswith("_per_ms") else stretch if key.endswith("_ms") else None
            if factor and isinstance(value, dict):
                arrays[value["array"]] = np.asarray(arrays[value["array"]] * factor)
            elif factor:
                model[key] = value * factor
    arrays |= {key: array * stretch for key, array in arrays.items() if key.endswith(".delays_ms")}
    return restore_network(network.name, header | {"dt_s": dt}, arrays)


def _models(header: dict[str, Any]) -> list[dict[str, Any]]:
    """The descriptions of the neurons and the learning rules. An array in one is stored as `{"array": key}`."""
    rules = [projection["plasticity"] for projection in header["projections"] if projection["plasticity"]]
    return [population["neuron"] for population in header["populations"]] + rules
