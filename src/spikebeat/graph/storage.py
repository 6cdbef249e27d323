"""Save a network, and load it through the same checks as one that is built by hand."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse

from spikebeat.archive import read_archive, write_archive
from spikebeat.errors import NetworkError
from spikebeat.graph.checks import checked_metadata
from spikebeat.graph.convolution import Convolution, Window
from spikebeat.graph.network import Network
from spikebeat.graph.neurons import NEURON_MODELS
from spikebeat.graph.parts import Input, Population
from spikebeat.graph.plasticity import PLASTICITY_RULES
from spikebeat.graph.synapses import SynapseList, blocks
from spikebeat.text import printable

FORMAT = 3
KIND = "spikebeat network"
_SYNAPSE_ARRAYS = ("pre", "post", "weights_mv", "delays_ms")
#: From this size on, a delay that all synapses share is stored once, which saves a third of the time to read them.
_MIN_SYNAPSES_FOR_ONE_DELAY = 100_000
#: What formats 2 and 3 added is left out where it has its default, so older files need no migration.
_DEFAULTS = {
    "kind": "spikes",
    "grid": None,
    "lag_steps": None,
    "synaptic_bias_mv_per_ms": 0,
    "bias_onset_ms": 0,
    "reset": "zero",
}


def save_network(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network to a file: a zip of NumPy arrays with a JSON header, and no pickle.

    Args:
        network: The `Network`.
        path: The file, which by custom ends in `.npz`. One that exists is replaced once the new one is whole.

    Raises:
        SpikebeatError: The file cannot be written.

    Example:
        >>> spikebeat.save_network(spikebeat.Network(dt=0.002, name="echo"), "echo.npz")
    """
    write_archive(path, KIND, FORMAT, *describe_network(network))


def describe_network(network: Network) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of its file."""
    arrays: dict[str, np.ndarray] = {}
    populations, projections = [], []
    for index, population in enumerate(network.populations.values()):
        neuron = _describe(population.neuron, NEURON_MODELS, f"population{index}", arrays)
        populations.append({**_describe_node(population), "neuron": neuron})
    for index, projection in enumerate(network.projections.values()):
        arrays |= {f"projection{index}.{name}": getattr(projection, name) for name in _SYNAPSE_ARRAYS}
        if projection.pre.size >= _MIN_SYNAPSES_FOR_ONE_DELAY and not np.ptp(projection.delays_ms):
            arrays[f"projection{index}.delays_ms"] = projection.delays_ms[0, ...]
        rule = projection.plasticity and _describe(projection.plasticity, PLASTICITY_RULES, f"rule{index}", arrays)
        ends = {"source": projection.source, "target": projection.target}
        projections.append({"name": projection.name, **ends, "plasticity": rule})
        if projection.convolution:
            projections[-1]["convolution"] = asdict(projection.convolution)
    header = {
        "name": network.name,
        "dt_s": network.dt,
        "inputs": [_describe_node(channels) for channels in network.inputs.values()],
        "populations": populations,
        "projections": projections,
    }
    optional = {
        "notes": list(network.notes),
        "metadata": checked_metadata(network.metadata),
        "input_is_late": network._input_is_late,
    }
    return header | {key: value for key, value in optional.items() if value}, arrays


def load_network(path: str | os.PathLike[str]) -> Network:
    """Read a file that `save_network` wrote, through the same checks as a network that is built by hand.

    Args:
        path: The file.

    Returns:
        The `Network`.

    Raises:
        SpikebeatError: The file cannot be read, is damaged, holds something else, has a later release's format, or
            unpacks to more than 2 GB.

    Example:
        >>> spikebeat.save_network(spikebeat.Network(dt=0.002, name="echo"), "echo.npz")
        >>> spikebeat.load_network("echo.npz")
        <Network 'echo': 0 neurons, 0 synapses, steps of 2 ms>
    """
    return restore_network(path, *read_archive(path, KIND, FORMAT, NetworkError))


def restore_network(path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Network:
    """The inverse of `describe_network`. `path` names the network in errors."""
    try:
        return _build(header, arrays)
    except NetworkError as error:
        raise NetworkError(f"{path}: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise NetworkError(f"{path} is damaged ({type(error).__name__}: {error!s:.80}). Save it again.") from error


def _build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Network:
    network = Network(header["dt_s"], header["name"])
    network.notes = tuple(printable(note) for note in header.get("notes", ()))
    network.metadata = checked_metadata(header.get("metadata", {}))
    network._input_is_late = bool(header.get("input_is_late"))
    for entry in header["inputs"]:
        network.add_input(entry["name"], _shape(entry), kind=entry.get("kind", "spikes"), grid=entry.get("grid"))
    for entry in header["populations"]:
        neuron = _restore(entry["neuron"], NEURON_MODELS, arrays)
        network.add_population(entry["name"], _shape(entry), neuron, lag_steps=entry.get("lag_steps"))
    nodes = network.inputs | network.populations
    for index, entry in enumerate(header["projections"]):
        pre, post, weights_mv, delays_ms = (arrays[f"projection{index}.{name}"] for name in _SYNAPSE_ARRAYS)
        delays_ms = np.broadcast_to(delays_ms, pre.shape)
        if pre.dtype.kind not in "iu" or post.dtype.kind not in "iu":
            raise TypeError("neuron indices must be integers")
        if "convolution" in entry:
            _convolve(network, entry, (post, pre), weights_mv, delays_ms)
            continue
        shape = nodes[entry["target"]].size, nodes[entry["source"]].size
        has_one_delay = pre.size and delays_ms.min() == delays_ms.max()
        network.connect(
            entry["source"],
            entry["target"],
            _stored_weights(SynapseList(pre, post, weights_mv), shape),
            delay_ms=delays_ms[0] if has_one_delay else scipy.sparse.coo_matrix((delays_ms, (post, pre)), shape),
            plasticity=entry["plasticity"] and _restore(entry["plasticity"], PLASTICITY_RULES, arrays),
            name=entry["name"],
        )
    return network


def _stored_weights(stored: SynapseList, shape: tuple[int, int]) -> SynapseList | scipy.sparse.coo_matrix:
    """The arrays themselves if they are as `save_network` writes them, which spares a large network several copies."""
    pre, post, weights_mv = stored

    def is_sorted(block: slice) -> bool:
        with_next = slice(block.start, block.stop + 1)
        return bool((np.diff(pre[with_next].astype(np.int64) * shape[0] + post[with_next]) > 0).all())

    if (
        [(values.dtype, values.shape) for values in stored] == [(kind, (pre.size,)) for kind in ("i4", "i4", "f8")]
        and all(
            0 <= index.min(initial=0) <= index.max(initial=0) < n for index, n in zip((post, pre), shape, strict=True)
        )
        and weights_mv.all()
        and all(map(is_sorted, blocks(pre.size)))
    ):
        return stored
    return scipy.sparse.coo_matrix((weights_mv, (post, pre)), shape)


def _convolve(network: Network, entry: dict[str, Any], places: Any, *values: np.ndarray) -> None:
    stored = entry["convolution"]
    down, along = (Window(**window) for window in stored["windows"])
    convolution = Convolution(tuple(stored["input_shape"]), stored["filters"], (down, along), stored["groups"])
    kernel_mv, delay_ms = (
        scipy.sparse.coo_matrix((array, places), convolution.matrix_shape).toarray().reshape(convolution.kernel_shape)
        for array in values
    )
    arguments = convolution.arguments
    network.convolve(entry["source"], entry["target"], kernel_mv, delay_ms=delay_ms, name=entry["name"], **arguments)


def _describe_node(node: Input | Population) -> dict[str, Any]:
    defaults = _DEFAULTS | {"shape": (node.size,), "neuron": getattr(node, "neuron", None)}
    return {name: value for name, value in vars(node).items() if name not in defaults or value != defaults[name]}


def _shape(entry: dict[str, Any]) -> Any:
    return tuple(entry["shape"]) if "shape" in entry else entry["size"]


def _describe(model: object, kinds: Mapping[str, type], prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """A neuron model or rule as JSON. What JSON cannot hold, arrays and infinity, goes into `arrays`."""
    entry: dict[str, Any] = {"kind": next(name for name, kind in kinds.items() if type(model) is kind)}
    for name, value in vars(model).items():
        if isinstance(value, np.ndarray) or value == math.inf:
            entry[name] = {"array": f"{prefix}.{name}"}
            arrays[f"{prefix}.{name}"] = np.asarray(value)
        elif name not in _DEFAULTS or value != _DEFAULTS[name]:
            entry[name] = value
    return entry


def _restore(entry: dict[str, Any], kinds: Mapping[str, type], arrays: dict[str, np.ndarray]) -> Any:
    values = {name: arrays[value["array"]][()] if isinstance(value, dict) else value for name, value in entry.items()}
    kind = str(values.pop("kind"))
    if kind not in kinds:
        raise NetworkError(f"it has a model of the kind '{kind}', which this release lacks. Upgrade spikebeat.")
    return kinds[kind](**values)
