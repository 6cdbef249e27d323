"""Save a network, and load it through the same checks as one that is built by hand."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import NetworkError
from spikebeat.graph.network import Network
from spikebeat.graph.neurons import NEURON_MODELS
from spikebeat.graph.plasticity import PLASTICITY_RULES

FORMAT = 1
_KIND = "spikebeat network"
_SYNAPSE_ARRAYS = ("pre", "post", "weights_mv", "delays_ms")


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    """Write `network` to `path`, which by custom ends in `.npz`."""
    write_archive(path, _KIND, FORMAT, *describe_network(network))


def describe_network(network: Network) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of its file."""
    arrays: dict[str, np.ndarray] = {}
    populations, projections = [], []
    for index, population in enumerate(network.populations.values()):
        neuron = _describe(population.neuron, NEURON_MODELS, f"population{index}", arrays)
        populations.append({"name": population.name, "size": population.size, "neuron": neuron})
    for index, projection in enumerate(network.projections.values()):
        arrays |= {f"projection{index}.{name}": getattr(projection, name) for name in _SYNAPSE_ARRAYS}
        rule = projection.plasticity and _describe(projection.plasticity, PLASTICITY_RULES, f"rule{index}", arrays)
        ends = {"source": projection.source, "target": projection.target}
        projections.append({"name": projection.name, **ends, "plasticity": rule})
    header = {
        "name": network.name,
        "dt_s": network.dt,
        "inputs": [{"name": channels.name, "size": channels.size} for channels in network.inputs.values()],
        "populations": populations,
        "projections": projections,
    }
    return header, arrays


def load_network(path: str | os.PathLike[str]) -> Network:
    """Read a file that `save_network` wrote."""
    return restore_network(path, *read_archive(path, _KIND, FORMAT, NetworkError))


def restore_network(path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Network:
    """From what `describe_network` gave. `path` names it in errors."""
    try:
        return _build(header, arrays)
    except NetworkError as error:
        raise NetworkError(f"{path}: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise NetworkError(f"{path} is damaged ({type(error).__name__}: {error!s:.80}). Save it again.") from error


def _build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Network:
    network = Network(header["dt_s"], header["name"])
    for entry in header["inputs"]:
        network.add_input(entry["name"], entry["size"])
    for entry in header["populations"]:
        network.add_population(entry["name"], entry["size"], _restore(entry["neuron"], NEURON_MODELS, arrays))
    nodes = network.inputs | network.populations
    for index, entry in enumerate(header["projections"]):
        pre, post, weights_mv, delays_ms = (arrays[f"projection{index}.{name}"] for name in _SYNAPSE_ARRAYS)
        if pre.dtype.kind not in "iu" or post.dtype.kind not in "iu":
            raise TypeError("neurons are counted in whole numbers")
        shape = nodes[entry["target"]].size, nodes[entry["source"]].size
        network.connect(
            entry["source"],
            entry["target"],
            scipy.sparse.coo_matrix((weights_mv, (post, pre)), shape),
            delay_ms=scipy.sparse.coo_matrix((delays_ms, (post, pre)), shape),
            plasticity=entry["plasticity"] and _restore(entry["plasticity"], PLASTICITY_RULES, arrays),
            name=entry["name"],
        )
    return network


def _describe(model: object, kinds: Mapping[str, type], prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """A neuron model or rule as JSON. What JSON cannot hold, arrays and infinity, goes into `arrays`."""
    entry: dict[str, Any] = {"kind": next(name for name, kind in kinds.items() if type(model) is kind)}
    for name, value in vars(model).items():
        if isinstance(value, np.ndarray) or value == math.inf:
            entry[name] = {"array": f"{prefix}.{name}"}
            arrays[f"{prefix}.{name}"] = np.asarray(value)
        else:
            entry[name] = value
    return entry


def _restore(entry: dict[str, Any], kinds: Mapping[str, type], arrays: dict[str, np.ndarray]) -> Any:
    values = {name: arrays[value["array"]][()] if isinstance(value, dict) else value for name, value in entry.items()}
    kind = str(values.pop("kind"))
    if kind not in kinds:
        raise NetworkError(f"it has a model of the kind '{kind}', which this release lacks. Upgrade spikebeat.")
    return kinds[kind](**values)
