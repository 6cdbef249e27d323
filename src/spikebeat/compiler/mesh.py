"""Put cores on the tiles of a mesh so that spikes travel short ways, and count what each spike then costs."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import networkx as nx
import numpy as np

from spikebeat.compiler.partition import Partition
from spikebeat.compiler.target import Target
from spikebeat.compiler.wiring import Wiring
from spikebeat.errors import CompileError

#: Only a core's busiest links shape the first guess. The swaps that follow see all of them.
_LINKS_PER_CORE = 4
_MAX_PASSES = 12
#: A pass takes time in proportion to the square of the cores, so this limit gives the largest targets fewer passes.
_MAX_MOVES = 4096


def place_on_mesh(wiring: Wiring, split: Partition, spikes: np.ndarray, target: Target) -> np.ndarray:
    """The (column, row) of each core's tile. `spikes` has an entry for each sender. Input enters at (0, 0)."""
    cores = split.load.neurons.size
    if target.mesh is None or cores <= target.mesh.cores_per_tile.value:
        return np.zeros((cores, 2), np.int64)
    tile = np.arange(target.limits.cores.value) // target.mesh.cores_per_tile.value
    slots = np.stack(np.divmod(tile, target.mesh.width.value)[::-1], axis=1)
    traffic = _traffic(wiring, split, spikes)

    rank = np.argsort(_along_busiest_links(traffic))
    column, row = slots.T
    snake = np.lexsort((np.where(row % 2, -column, column), row))
    compact = np.lexsort((column + row, np.maximum(column, row)))
    guesses = snake[rank], compact[rank], np.arange(cores)
    improved = (_improve_by_swaps(traffic, slots, guess) for guess in guesses)
    return min(improved, key=lambda tiles: _hops(traffic, tiles))


def route_costs(wiring: Wiring, split: Partition, tiles: np.ndarray) -> np.ndarray:
    """Three rows with an entry for each sender: the messages of one spike, and their hops east-west and north-south."""
    origin = np.concatenate([np.zeros((wiring.channels, 2), np.int64), tiles[split.core_of]])
    sender, core = split.messages
    hops = (np.abs(tiles[core, axis] - origin[sender, axis]) for axis in (0, 1))
    return np.array([np.bincount(sender, lengths, wiring.senders) for lengths in (None, *hops)], np.int64)


def _traffic(wiring: Wiring, split: Partition, spikes: np.ndarray) -> np.ndarray:
    """Messages between each pair of cores, both ways together. The last row and column are the host's."""
    nodes = split.load.neurons.size + 1
    node_of = np.concatenate([np.full(wiring.channels, nodes - 1), split.core_of])
    sender, core = split.messages
    pairs = node_of[sender] * nodes + core
    traffic = np.bincount(pairs, spikes[sender], nodes**2).reshape(nodes, nodes).astype(np.float64)
    traffic += traffic.T
    np.fill_diagonal(traffic, 0)
    return traffic


def _along_busiest_links(traffic: np.ndarray) -> list[int]:
    """The cores in the order of a traversal, from the host, of the spanning tree of the busiest links."""
    host = len(traffic) - 1
    graph = nx.Graph()
    graph.add_nodes_from([host, *range(host)])
    for node, messages in enumerate(traffic):
        busiest = np.argsort(-messages, kind="stable")[:_LINKS_PER_CORE].tolist()
        graph.add_weighted_edges_from((node, other, messages[other]) for other in busiest if messages[other])
    return list(nx.dfs_preorder_nodes(nx.maximum_spanning_tree(graph)))[1:]


def _improve_by_swaps(traffic: np.ndarray, slots: np.ndarray, slot_of: np.ndarray) -> np.ndarray:
    """Move each core in turn to the slot, taken or free, that saves the most hops. Returns the tiles."""
    cores, slot_of = len(slot_of), slot_of.copy()
    between, from_host, every = traffic[:cores, :cores], traffic[cores, :cores], np.arange(cores)
    axes = [(at, np.abs(np.subtract.outer(*[np.arange(at.max() + 1.0)] * 2))) for at in slots.T]
    # Hops split by axis. axis_costs[axis][core, n] is what the core's messages would cost along it from position n.
    axis_costs = [between @ distance[at[slot_of]] + np.outer(from_host, distance[0]) for at, distance in axes]
    min_saving = 1e-9 * traffic.sum()
    for _ in range(min(_MAX_PASSES, max(_MAX_MOVES // cores, 1))):
        moved = False
        for core in range(cores):
            change = np.zeros(len(slots))
            for (at, distance), axis_cost in zip(axes, axis_costs, strict=True):
                here, others = at[slot_of[core]], at[slot_of]
                change += axis_cost[core, at] - axis_cost[core, here]
                change[slot_of] += (
                    axis_cost[:, here] - axis_cost[every, others] + 2 * between[core] * distance[here, others]
                )
            old, new = slot_of[core], int(change.argmin())
            if change[new] >= -min_saving:
                continue
            displaced = np.flatnonzero(slot_of == new)
            shifted = between[core] - between[displaced].sum(axis=0)
            for (at, distance), axis_cost in zip(axes, axis_costs, strict=True):
                axis_cost += np.outer(shifted, distance[at[new]] - distance[at[old]])
            slot_of[displaced], slot_of[core], moved = old, new, True
        if not moved:
            break
    return slots[slot_of]


def _hops(traffic: np.ndarray, tiles: np.ndarray) -> float:
    with_host = np.vstack([tiles, [0, 0]])
    return float(sum(row @ np.abs(with_host - tile).sum(axis=1) for row, tile in zip(traffic, with_host, strict=True)))


class Counted(Protocol):
    """A run's `Activity`."""

    @property
    def inputs(self) -> Mapping[str, int]: ...

    @property
    def populations(self) -> Mapping[str, Any]: ...


#: An `Activity`, or for each input and population its spikes in all, or those of each of its members.
Firing: TypeAlias = Counted | Mapping[str, Any]


def spikes_of_senders(wiring: Wiring, activity: Firing | None) -> np.ndarray:
    """The spikes of each sender. Without `activity`, all senders count the same."""
    spikes = np.ones(wiring.senders)
    if activity is None:
        return spikes
    if not isinstance(activity, Mapping):
        if not hasattr(activity, "inputs") or not hasattr(activity, "populations"):
            raise CompileError(f"activity must be a run's Activity or a mapping, not a {type(activity).__name__}.")
        activity = {**activity.inputs, **{name: counts.spikes for name, counts in activity.populations.items()}}
    names = [*wiring.inputs, *wiring.populations]
    if set(activity) != set(names):
        odd = min(set(activity) ^ set(names), key=str)
        has = "lacks" if odd in names else "has the unknown"
        raise CompileError(f"activity {has} '{odd}'. Give the spikes of each input and population of this network.")
    for name in names:
        counts, place = np.asarray(activity[name]), wiring.sender_slice(name)
        size = place.stop - place.start
        if counts.dtype.kind not in "iuf" or counts.shape not in ((), (size,)) or not _are_counts(counts):
            raise CompileError(f"activity of '{name}' must be one count of spikes, or {size} counts, none negative.")
        spikes[place] = counts if counts.ndim else counts / size
    # A sender that was silent in one run may not be in the next, so it keeps a small weight.
    return spikes + 1e-3 * (spikes.mean() or 1)


def _are_counts(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values < 1e30)).all())
