"""Open a stored network, whichever tool wrote it."""

import os
from pathlib import Path

import h5py
import nir

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.hdf5 import about, read_tree
from spikebeat.exchange.netx_import import network_from_netx
from spikebeat.exchange.nir_import import network_from_nir
from spikebeat.graph import Network, load_network
from spikebeat.graph.network import MAX_NAME_LENGTH
from spikebeat.text import printable

_ZIP_MAGIC = b"PK\x03\x04"
_LFS_POINTER = b"version https://git-lfs"


def read_network(path: str | os.PathLike[str]) -> Network:
    """A file from `save_network`, a NIR file or a netx file. Its content tells which, and its name does not matter."""
    with about(path):
        if not _start_of(path).startswith(_ZIP_MAGIC):
            tree = read_tree(path) if h5py.is_hdf5(path) else {}
            if "node" in tree:
                return network_from_nir(hdf5.group(tree, "node"), _name_of(path), name=None, dt=None)
            if "layer" in tree:
                return network_from_netx(tree, _name_of(path), dt=None, input_shape=None)
            raise NetworkError("it is no network. Give a file from save_network, a NIR file or a lava-dl netx file.")
    return load_network(path)


def read_nir(
    source: str | os.PathLike[str] | nir.NIRGraph, *, dt: float | None = None, name: str | None = None
) -> Network:
    """The network of a NIR file or graph, taken in Euler steps of `dt` seconds.

    `dt` must be the step that the network was trained with: by default the `dt` in the graph's metadata, or else
    0.1 ms, which snnTorch's exporter assumes.
    """
    if isinstance(source, nir.NIRNode):
        with about("NIR graph"):
            return network_from_nir(source.to_dict(), "network", name, dt)
    with about(source):
        return network_from_nir(hdf5.group(_tree_with("node", "NIR", source), "node"), _name_of(source), name, dt)


def read_netx(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    name: str | None = None,
    input_shape: tuple[int, ...] | None = None,
) -> Network:
    """The network in a lava-dl `netx` file. Compiled for Loihi, it has the file's own integers.

    `dt` is the length of a step in seconds: by default the file's, or else 1 ms. It changes no spike.
    `input_shape`, in PyTorch's order, takes the place of the file's input layer, and of any neurons in it.
    """
    with about(path):
        return network_from_netx(_tree_with("layer", "netx", path), name or _name_of(path), dt, input_shape)


def _tree_with(key: str, format_name: str, path: str | os.PathLike[str]) -> hdf5.Tree:
    _start_of(path)
    tree = read_tree(path)
    if key not in tree:
        raise NetworkError(f"it has no group '{key}', so it is no {format_name} file. Try read_network.")
    return tree


def _start_of(path: str | os.PathLike[str]) -> bytes:
    try:
        # A pipe or a device could keep us waiting.
        if Path(path).exists() and not Path(path).is_file():
            raise NetworkError("it is not a file.")
        with Path(path).open("rb") as file:
            start = file.read(len(_LFS_POINTER))
    except OSError as cause:
        raise NetworkError(f"it cannot be read: {cause.strerror}.") from cause
    if start == _LFS_POINTER:
        raise NetworkError(
            "it is a Git LFS pointer, a short text that stands in for the network. "
            "Fetch the file itself with `git lfs pull` in its repository."
        )
    return start


def _name_of(path: str | os.PathLike[str]) -> str:
    return printable(Path(path).stem)[:MAX_NAME_LENGTH]
