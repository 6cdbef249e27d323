"""Turn a user's dense or sparse matrices into the checked list of synapses that a `Projection` holds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import check_finite, checked_array, real_array
from spikebeat.graph.plasticity import STDP, Plasticity, RewardSTDP

#: Work on a large projection goes in blocks of this many synapses, so that temporary arrays stay small.
BLOCK_SYNAPSES = 2**18


class SynapseList(NamedTuple):
    """Synapses sorted by `pre`, then `post`. `Network.connect` takes these arrays over without a copy."""

    pre: np.ndarray
    post: np.ndarray
    weights_mv: np.ndarray


def blocks(synapses: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_SYNAPSES) for start in range(0, synapses, BLOCK_SYNAPSES))


def list_dense(matrix: np.ndarray, row_factors: np.ndarray | float = 1.0, keep_zeros: bool = False) -> SynapseList:
    """The entries of a matrix (targets, sources), each times the factor of its row."""
    rows, columns = matrix.shape
    capacity = matrix.size if keep_zeros else np.count_nonzero(matrix)
    pre, post, weights = np.empty(capacity, np.int32), np.empty(capacity, np.int32), np.empty(capacity)
    width, filled = max(BLOCK_SYNAPSES // rows, 1), 0
    for first in range(0, columns, width):
        part = np.multiply(matrix[:, first : first + width].copy().T, row_factors, dtype=np.float64, order="C")
        kept = (part != 0) | keep_zeros
        place = slice(filled, filled + np.count_nonzero(kept))
        pre[place] = np.repeat(np.arange(first, first + len(part), dtype=np.int32), kept.sum(axis=1))
        post[place] = np.broadcast_to(np.arange(rows, dtype=np.int32), part.shape)[kept]
        weights[place], filled = part[kept], place.stop
    return SynapseList(pre[:filled], post[:filled], weights[:filled])


def list_synapses(owner: str, weights_mv: Any, shape: tuple[int, int], keep_zeros: bool, room: int) -> SynapseList:
    """At most `room` synapses, in read-only arrays."""
    if isinstance(weights_mv, SynapseList):
        _check_room(owner, weights_mv.pre.size, room)
        listed = weights_mv
    elif scipy.sparse.issparse(weights_mv):
        _check_shape(owner, "weights_mv", weights_mv.shape, shape)
        _check_room(owner, weights_mv.nnz, room)
        real_array(owner, "weights_mv", np.zeros(0, weights_mv.dtype))
        by_column = scipy.sparse.csc_matrix(weights_mv, dtype=np.float64, copy=True)
        by_column.sum_duplicates()
        if not keep_zeros:
            by_column.eliminate_zeros()
        pre = np.repeat(np.arange(shape[1], dtype=np.int32), np.diff(by_column.indptr))
        listed = SynapseList(pre, by_column.indices.astype(np.int32, copy=False), by_column.data)
    else:
        dense = real_array(owner, "weights_mv", weights_mv)
        _check_shape(owner, "weights_mv", dense.shape, shape)
        _check_room(owner, dense.size if keep_zeros else int(np.count_nonzero(dense)), room)
        listed = list_dense(dense, keep_zeros=keep_zeros)
    check_finite(owner, "weights_mv", listed.weights_mv)
    for values in listed:
        values.flags.writeable = False
    return listed


def list_delays(owner: str, delay_ms: Any, shape: tuple[int, int], pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """One delay a synapse, from one value or from a matrix like the weights. One value is stored once."""
    if scipy.sparse.issparse(delay_ms):
        _check_shape(owner, "delay_ms", delay_ms.shape, shape)
        picked = np.asarray(scipy.sparse.csr_matrix(delay_ms)[post, pre]).ravel() if pre.size else np.zeros(0)
    else:
        given = real_array(owner, "delay_ms", delay_ms)
        check_finite(owner, "delay_ms", given)
        if given.ndim:
            _check_shape(owner, "delay_ms", given.shape, shape)
        picked = given[post, pre] if given.ndim else given
    delays = checked_array(owner, "delay_ms", picked)
    if (delays < 0).any():
        raise NetworkError(f"{owner}: delay_ms holds {delays.min():g}, and a delay cannot be negative.")
    return delays if delays.ndim else np.broadcast_to(delays, pre.shape)


def check_plastic_weights(owner: str, weights_mv: np.ndarray, rule: Plasticity) -> None:
    outside = weights_mv[(weights_mv < rule.min_weight_mv) | (weights_mv > rule.max_weight_mv)]
    if outside.size:
        signable = isinstance(rule, STDP | RewardSTDP)
        hint = "Raise max_weight_mv, or set signed=True for negative weights." if signable else "Start it within that."
        raise NetworkError(
            f"{owner}: a weight of {outside[0]:g} mV lies outside its rule's range, {rule.min_weight_mv:g} to "
            f"{rule.max_weight_mv:g} mV.\n{hint}"
        )


def _check_shape(owner: str, name: str, found: tuple[int, ...], shape: tuple[int, int]) -> None:
    if found != shape:
        hint = " Transpose it." if found == shape[::-1] else ""
        raise NetworkError(
            f"{owner}: {name} has shape {found}, and must be (target size, source size) = {shape}.{hint}"
        )


def _check_room(owner: str, synapses: int, room: int) -> None:
    if synapses > room:
        raise NetworkError(f"{owner} has {synapses:,} synapses, and the limit of a network leaves room for {room:,}.")
