"""Open a stored network, whichever tool wrote it."""

import math
import os
from pathlib import Path

import h5py
import nir

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.hdf5 import naming, read_tree
from spikebeat.exchange.netx_import import network_from_netx
from spikebeat.exchange.nir_import import network_from_nir
from spikebeat.files import first_bytes
from spikebeat.graph import Network, load_network
from spikebeat.graph.checks import MAX_NAME_LENGTH
from spikebeat.text import printable

_ZIP_MAGIC = b"PK\x03\x04"


def read_network(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    input_shape: tuple[int, ...] | None = None,
    exporter: str | None = None,
    reset: str | None = None,
) -> Network:
    """Read a file from `save_network`, a NIR file or a netx file. Its content tells which, and not its name.

    Args:
        path: The file.
        dt: The length of a step in seconds, in place of the file's: see `read_nir` and `read_netx`. A saved network
            keeps its time constants and delays in ms.
        input_shape: The shape of a file's input, in PyTorch's order: see `read_netx`. The other formats hold their
            input's size, and it must agree.
        exporter, reset: For a NIR file: see `read_nir`.

    Returns:
        The `Network`. Its `notes` say what had to be assumed.

    Raises:
        SpikebeatError: The file cannot be read, is damaged or is none of the three; it holds something that cannot be
            expressed, which is named; or `input_shape` disagrees with it.

    Example:
        >>> from spikebeat.exchange import read_network
        >>> spikebeat.save_network(spikebeat.Network(dt=0.002, name="echo"), "echo.npz")
        >>> read_network("echo.npz", dt=0.001)
        <Network 'echo': 0 neurons, 0 synapses, steps of 1 ms>
    """
    is_saved = first_bytes(path, NetworkError).startswith(_ZIP_MAGIC)
    with naming(path):
        tree = read_tree(path) if not is_saved and h5py.is_hdf5(path) else {}
        if "node" in tree:
            top = hdf5.group(tree, "node")
            network = network_from_nir(top, _name_of(path), name=None, dt=dt, exporter=exporter, reset=reset)
        elif "layer" in tree:
            network, input_shape = network_from_netx(tree, _name_of(path), dt, input_shape), None
        elif not is_saved:
            raise NetworkError("it is no network. Give a file from save_network, a NIR file or a lava-dl netx file.")
    if is_saved:
        network = load_network(path)
    if (exporter or reset) and "node" not in tree:
        network.notes += (f"{_name_of(path)} is no NIR file, so --exporter and --reset do not apply to it.",)
    with naming(path):
        shapes = [channels.shape for channels in network.inputs.values()]
        if input_shape is not None and shapes not in ([tuple(input_shape)], [(math.prod(input_shape),)]):
            held = " and ".join(map(str, shapes)) or "none"
            raise NetworkError(f"the input shape {tuple(input_shape)} was given, and the file's own is {held}.")
        return network if dt is None else network.with_dt(dt)


def read_nir(
    source: str | os.PathLike[str] | nir.NIRGraph,
    *,
    dt: float | None = None,
    name: str | None = None,
    exporter: str | None = None,
    reset: str | None = None,
) -> Network:
    """Read a graph of the Neuromorphic Intermediate Representation (NIR), by the conventions of its exporter.

    Args:
        source: A NIR file, or a `nir.NIRGraph`.
        dt: The step in seconds that the network was trained with. By default the `dt` in the graph's metadata, or the
            step that its parameters show, or else 0.1 ms (for Norse, 1 ms).
        name: The network's name. By default the one that `write_nir` stored, or else the file's.
        exporter: Who wrote it: `snntorch`, `spikingjelly`, `norse`, `sinabs` or `rockpool`; or `nir` for NIR's own
            equations in Euler steps. By default it is inferred from the file.
        reset: How the neurons were trained to reset, which NIR cannot say. `zero` goes to `v_reset`, and is the default
            for all but Rockpool. `subtract` takes the threshold away as the trainer does by default, which in snnTorch
            is on the next step. `subtract-same-step` is for snnTorch's `reset_delay=False`.

    Returns:
        The `Network`. Its `notes` say what had to be assumed.

    Raises:
        SpikebeatError: The file cannot be read, is damaged or is no NIR; a node cannot be expressed, and is named; or
            the file needs `exporter` or `dt` to be read correctly.

    Example:
        >>> import nir
        >>> from spikebeat.exchange import read_nir
        >>> neurons = nir.LIF(tau=np.full(2, 0.02), r=np.ones(2), v_leak=np.zeros(2), v_threshold=np.ones(2))
        >>> graph = nir.NIRGraph.from_list(nir.Linear(np.ones((2, 3))), neurons)
        >>> read_nir(graph, dt=0.001, name="tiny")
        <Network 'tiny': 2 neurons, 6 synapses, steps of 1 ms>
    """
    if isinstance(source, nir.NIRNode):
        with naming("NIR graph"):
            return network_from_nir(source.to_dict(), "network", name=name, dt=dt, exporter=exporter, reset=reset)
    tree = _tree_with("node", "NIR", source)
    with naming(source):
        top = hdf5.group(tree, "node")
        return network_from_nir(top, _name_of(source), name=name, dt=dt, exporter=exporter, reset=reset)


def read_netx(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    name: str | None = None,
    input_shape: tuple[int, ...] | None = None,
) -> Network:
    """Read a `netx` file of lava-dl. Compiled for Loihi, the network has the file's own integers.

    Args:
        path: The file.
        dt: The length of a step in seconds. By default the file's, or else 1 ms. It changes no spike.
        name: The network's name. By default the file's.
        input_shape: The shape of the input, in PyTorch's order. It takes the place of the file's input layer, and of
            any neurons in it.

    Returns:
        The `Network`. Its `notes` say what had to be assumed.

    Raises:
        SpikebeatError: The file cannot be read, is damaged or is no netx; or a layer cannot be expressed, and is named.

    Example:
        >>> from spikebeat.catalogue import named_network
        >>> from spikebeat.exchange import read_netx, write_netx
        >>> write_netx(named_network("pulse"), "pulse.net")
        >>> read_netx("pulse.net", name="copy").name
        'copy'
    """
    tree = _tree_with("layer", "netx", path)
    with naming(path):
        return network_from_netx(tree, name or _name_of(path), dt, input_shape)


def _tree_with(key: str, format_name: str, path: str | os.PathLike[str]) -> hdf5.Tree:
    first_bytes(path, NetworkError)
    with naming(path):
        if key not in (tree := read_tree(path)):
            raise NetworkError(f"it has no group '{key}', so it is no {format_name} file. Try read_network.")
    return tree


def _name_of(path: str | os.PathLike[str]) -> str:
    return printable(Path(path).stem)[:MAX_NAME_LENGTH]
