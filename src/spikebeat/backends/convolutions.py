"""Convolutions laid out for the loops of both kernels, which spread each spike over the outputs that see it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spikebeat.compiler.program import CompiledProjection, Program

#: Padding after the weights and the sums, so that a vector load or store at their end stays in bounds.
SLACK = 16
#: The weights of one convolution that have one delay. `source` counts channels and then neurons, `target` neurons.
CONVOLUTION = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("source", "source_stop", "area", "width", "depth", "target", "places", "filters", "filters_per_group"),
            *("delay", "first_weight", "weights_per_channel", "first_row", "first_column", "first_filter"),
        )
    ]
)


class Convolutions(NamedTuple):
    records: np.ndarray
    #: By input channel, row and column of the kernel, and filter of the channel's group.
    weights: np.ndarray
    #: For each row, and each column, of an input image: where its entries of `reach` start.
    first_reach: np.ndarray
    #: (entries, 2): along one axis, the offset of a tap among the weights, and of the place that it leads to.
    reach: np.ndarray
    #: The number that each filter of a record has in its projection.
    filters: np.ndarray

    @property
    def max_outputs(self) -> int:
        return int((self.records["places"] * self.records["filters"]).max(initial=0))


def lay_out_convolutions(program: Program, projections: Sequence[CompiledProjection]) -> Convolutions:
    records, weights, counts, reach, filters = [], [], [], [], []
    n_weights = n_counts = n_filters = 0
    for projection in projections:
        convolution = projection.convolution
        assert convolution is not None
        _, depth, rows, columns = convolution.kernel_shape
        _, height, width = convolution.input_shape
        for delay, numbers, kernel in _by_delay(projection):
            filters_per_group, source = numbers.size // convolution.groups, program.source_slices[projection.source]
            fields = {
                "source": source.start,
                "source_stop": source.stop,
                "area": height * width,
                "width": width,
                "depth": depth,
                "target": program.population_slices[projection.target].start,
                "places": convolution.places,
                "filters": numbers.size,
                "filters_per_group": filters_per_group,
                "delay": delay,
                "first_weight": n_weights,
                "weights_per_channel": rows * columns * filters_per_group,
                "first_row": n_counts,
                "first_column": n_counts + height,
                "first_filter": n_filters,
            }
            records.append(tuple(fields[name] for name in CONVOLUTION.names or ()))
            weights.append(kernel.reshape(convolution.groups, filters_per_group, -1).swapaxes(1, 2).ravel())
            filters.append(numbers)
            strides = (columns * filters_per_group, convolution.output_shape[2]), (filters_per_group, 1)
            for reads, length, stride in zip(convolution.reads, (height, width), strides, strict=True):
                inside = np.argwhere(reads >= 0)
                under = reads[reads >= 0]
                reach.append(inside[np.argsort(under, kind="stable")] * stride)
                counts.append(np.bincount(under, minlength=length))
            n_weights += math.prod(kernel.shape)
            n_counts, n_filters = n_counts + height + width, n_filters + numbers.size
    return Convolutions(
        records=np.array(records, CONVOLUTION),
        weights=np.concatenate([*weights, np.zeros(SLACK)]).astype(program.dtype),
        first_reach=np.cumsum(np.concatenate([[0], *counts])).astype(np.uint32),
        reach=np.concatenate([np.zeros((0, 2)), *reach]).astype(np.uint32, order="C"),
        filters=np.concatenate([np.zeros(0), *filters]).astype(np.uint32),
    )


def _by_delay(projection: CompiledProjection) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each delay, the filters that have it, and their kernel with only those weights."""
    assert projection.convolution is not None
    for delay in np.unique(projection.delays).tolist():
        chosen = projection.delays == delay
        kernel = projection.dense(projection.weights * chosen * 2**projection.weight_exp)
        # Groups must stay of one size.
        numbers = np.arange(len(kernel)) if projection.convolution.groups > 1 else np.unique(projection.post[chosen])
        yield delay, numbers, kernel[numbers]
