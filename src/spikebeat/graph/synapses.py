"""Turn a user's dense or sparse matrices into the checked list of synapses that a `Projection` holds."""

from typing import Any

import numpy as np
import scipy.sparse

from spikebeat.errors import NetworkError
from spikebeat.graph.checks import checked_array
from spikebeat.graph.plasticity import STDP, Plasticity, RewardSTDP


def list_synapses(
    owner: str, weights_mv: Any, shape: tuple[int, int], keep_zeros: bool, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pre-synaptic indices, post-synaptic indices and weights of at most `room` synapses."""
    if scipy.sparse.issparse(weights_mv):
        _check_shape(owner, "weights_mv", weights_mv.shape, shape)
        _check_room(owner, weights_mv.nnz, room)
        checked_array(owner, "weights_mv", scipy.sparse.coo_matrix(weights_mv).data)
        by_column = scipy.sparse.csc_matrix(weights_mv, dtype=np.float64, copy=True)
        by_column.sum_duplicates()
        if not keep_zeros:
            by_column.eliminate_zeros()
        pre, post = np.repeat(np.arange(shape[1]), np.diff(by_column.indptr)), by_column.indices
        weights = by_column.data
    else:
        dense = checked_array(owner, "weights_mv", weights_mv)
        _check_shape(owner, "weights_mv", dense.shape, shape)
        _check_room(owner, dense.size if keep_zeros else int(np.count_nonzero(dense)), room)
        pre, post = np.nonzero((dense.T != 0) | keep_zeros)
        weights = dense[post, pre]
    pre, post = pre.astype(np.int32), post.astype(np.int32)
    pre.flags.writeable = post.flags.writeable = False
    return pre, post, checked_array(owner, "weights_mv", weights)


def list_delays(owner: str, delay_ms: Any, shape: tuple[int, int], pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """One delay a synapse, from one value or from a matrix like the weights."""
    if scipy.sparse.issparse(delay_ms):
        _check_shape(owner, "delay_ms", delay_ms.shape, shape)
        picked = np.asarray(scipy.sparse.csr_matrix(delay_ms)[post, pre]).ravel() if pre.size else np.zeros(0)
    else:
        given = checked_array(owner, "delay_ms", delay_ms)
        if given.ndim:
            _check_shape(owner, "delay_ms", given.shape, shape)
        picked = given[post, pre] if given.ndim else np.full(pre.size, given)
    delays = checked_array(owner, "delay_ms", picked)
    if (delays < 0).any():
        raise NetworkError(f"{owner}: delay_ms holds {delays.min():g}, and a delay cannot be negative.")
    return delays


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
