"""Build and connect Lava's stock processes from the description of a program.

The stock backends call this module, and every generated script holds a copy of its text. So it imports nothing from
spikebeat, and takes only plain values and arrays: `description` is what `describe_wiring` gives, and `arrays` has the
names that a saved program has.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from lava.magma.core.learning.learning_rule import Loihi2FLearningRule, Loihi3FLearningRule
from lava.proc.conv.process import Conv
from lava.proc.dense.process import DelayDense, Dense, LearningDense
from lava.proc.lif.process import LIF, LearningLIF
from lava.proc.sparse.process import DelaySparse, Sparse
from lava.utils.weightutils import SignMode

Description = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]

_STATIC_SYNAPSES = {process.__name__: process for process in (Dense, DelayDense, Sparse, DelaySparse)}


@dataclass(frozen=True)
class Host:
    """What the caller supplies: the ports on which it sends, and the two processes that stock Lava lacks."""

    #: By input.
    inputs: Mapping[str, Any]
    #: By population. A bias that passes through the synapse is sent a step ahead, since synapses deliver a step later.
    biases: Mapping[str, Any]
    rewards: Mapping[str, Any]
    analogue_lif: Callable[..., Any]
    third_factor: Callable[..., Any]


@dataclass
class Wiring:
    """The processes of one program. Call `build` once."""

    description: Description
    arrays: Arrays
    host: Host
    #: For a chip, the module `lava.proc.embedded_io.spike`. None on the CPU.
    adapters: Any = None
    processes: list[Any] = field(default_factory=list)
    neurons: dict[str, Any] = field(default_factory=dict)
    synapses: dict[str, Any] = field(default_factory=dict)
    #: The port behind each input adapter, by input and by the shape that a `Conv` wants (None for other synapses).
    _on_chip: dict[tuple[str, Any], Any] = field(default_factory=dict)

    def build(self, read: Collection[str]) -> dict[str, Any]:
        """Connect everything, and give the port on which the host receives each of these populations."""
        for population in self.description["populations"]:
            self._add_population(population)
        for projection in self.description["projections"]:
            self._add_projection(projection)
        return {name: self._adapted(lif.s_out, "NxToPyAdapter") for name, lif in self.neurons.items() if name in read}

    def _add(self, process: Any) -> Any:
        self.processes.append(process)
        return process

    def _adapted(self, port: Any, adapter_name: str, message_bits: int = 0) -> Any:
        """The port that has these spikes on the other side of the chip's edge."""
        if self.adapters is None:
            return port
        graded = {"num_message_bits": message_bits} if message_bits else {}
        adapter = self._add(getattr(self.adapters, adapter_name)(shape=port.shape, **graded))
        port.connect(adapter.inp)
        return adapter.out

    def _add_population(self, population: Description) -> None:
        name, key, shift = population["name"], population["key"], population["input_shift"]
        arguments = population["arguments"] | {
            "bias_mant": bias_on_step(self.arrays, key, "bias_mant", 0),
            "bias_exp": self.arrays[f"{key}.bias_exp"].copy(),
        }
        # Lava's CPU model takes a value for each neuron, where a chip takes one for all.
        arguments |= {var: self.arrays[f"{key}.{var}"] for var in ("du", "dv", "vth") if var not in arguments}
        if shift:
            lif = self.host.analogue_lif(**arguments)
        elif self.adapters and population["rule"]:
            # A chip keeps the post-synaptic trace with the neuron (Lava's pull request 528). The CPU models keep it
            # with the synapses.
            lif = LearningLIF(learning_rule=learning_rule(population["rule"]), **arguments)
        else:
            lif = LIF(**arguments)
        self.neurons[name] = self._add(lif)
        if name in self.host.biases:
            bits, one_to_one = self.description["message_bits"], scipy.sparse.identity(lif.s_out.size, int, "csr")
            synapses = self._add(Sparse(weights=one_to_one, weight_exp=shift, num_message_bits=bits))
            synapses.a_buff.init = bias_on_step(self.arrays, key, "synaptic_bias", 0) << shift
            self._adapted(self.host.biases[name], "PyToNxAdapter", bits).connect(synapses.s_in)
            synapses.a_out.connect(lif.a_in)

    def _add_projection(self, projection: Description) -> None:
        is_conv, target = projection["process"] == "Conv", self.neurons[projection["target"]]
        synapses = self._add(self._conv(projection) if is_conv else self._matrix_synapses(projection))
        self.synapses[projection["name"]] = synapses
        self._sender(projection, synapses.input_shape if is_conv else None).connect(synapses.s_in)
        (synapses.a_out.transpose((2, 1, 0)).flatten() if is_conv else synapses.a_out).connect(target.a_in)
        if "rule" in projection:
            target.s_out.connect(synapses.s_in_bap)
        if "third_factor" in projection:
            factors = self._add(self.host.third_factor(target.s_out.size, **projection["third_factor"]))
            target.s_out.connect(factors.spikes)
            self.host.rewards[projection["target"]].connect(factors.reward)
            factors.y1.connect(synapses.s_in_y1)
            factors.y2.connect(synapses.s_in_y2)
            factors.y3.connect(synapses.s_in_y3)

    def _sender(self, projection: Description, image_shape: tuple[int, ...] | None) -> Any:
        """The port that feeds a projection. A `Conv` takes an image of (width, height, channels)."""

        def shaped(port: Any) -> Any:
            return port.reshape(image_shape[::-1]).transpose((2, 1, 0)) if image_shape else port

        source = projection["source"]
        if source in self.neurons:
            return shaped(self.neurons[source].s_out)
        if self.adapters is None:
            return shaped(self.host.inputs[source])
        if (source, image_shape) not in self._on_chip:
            # A chip addresses the spikes into a convolution by position, so those have an adapter of their own.
            adapter_name = "PyToN3ConvAdapter" if image_shape else "PyToNxAdapter"
            bits = projection["arguments"]["num_message_bits"]
            self._on_chip[source, image_shape] = self._adapted(shaped(self.host.inputs[source]), adapter_name, bits)
        return self._on_chip[source, image_shape]

    def _conv(self, projection: Description) -> Conv:
        # Lava's axes are width, height and channel, and it convolves where PyTorch correlates.
        kernel = self._kernel(projection, "weights")[:, :, ::-1, ::-1].transpose(0, 3, 2, 1)
        # Lava's CPU model ignores the exponent and takes weights of any size. A chip takes 8 bits and the exponent.
        shift = 0 if self.adapters else projection["arguments"]["weight_exp"]
        return Conv(weight=kernel << shift, **projection["arguments"])

    def _matrix_synapses(self, projection: Description) -> Any:
        process = projection["process"]

        def matrix(values: str) -> Any:
            sparse = self._unrolled(projection, values) if "kernel" in projection else self._stored(projection, values)
            return sparse.toarray() if process.endswith("Dense") else sparse

        arguments = projection["arguments"] | {"weights": matrix("weights")}
        if "rule" in projection:
            # The second tag marks the synapses that exist, and a masked rule multiplies by it.
            mask = np.zeros(projection["shape"], int)
            mask[self._positions(projection)] = self.description["mask_tag"]
            sign_mode = SignMode.MIXED if projection["signed"] else SignMode.EXCITATORY
            rule = learning_rule(projection["rule"])
            return LearningDense(learning_rule=rule, sign_mode=sign_mode, tag_2=mask, **arguments)
        if process.startswith("Delay"):
            arguments["delays"] = matrix("delays")
        return _STATIC_SYNAPSES[process](**arguments)

    def _positions(self, projection: Description) -> tuple[np.ndarray, np.ndarray]:
        return self.arrays[f"{projection['key']}.post"], self.arrays[f"{projection['key']}.pre"]

    def _stored(self, projection: Description, values: str) -> scipy.sparse.csr_matrix:
        entries = self.arrays[f"{projection['key']}.{values}"].astype(int)
        return scipy.sparse.csr_matrix((entries, self._positions(projection)), projection["shape"])

    def _kernel(self, projection: Description, values: str) -> np.ndarray:
        """In PyTorch's order: filter, channel, row, column."""
        return self._stored(projection, values).toarray().reshape(projection["kernel"]["shape"])

    def _unrolled(self, projection: Description, values: str) -> scipy.sparse.csr_matrix:
        """A convolution that `Conv` cannot hold, with a synapse for each use of each weight."""
        kernel = projection["kernel"]
        filters, depth = kernel["shape"][:2]
        # The row and the column of the input under each tap at each place, or -1 on the padding.
        rows, columns = np.array(kernel["rows"]), np.array(kernel["columns"])
        inside = (rows >= 0)[:, None, :, None] & (columns >= 0)[None, :, None, :]
        present = (self._kernel(projection, "weights") != 0)[..., None, None] & inside
        filter_, channel, tap_row, tap_column, y, x = np.nonzero(present)
        input_channel = filter_ // (filters // kernel["groups"]) * depth + channel
        input_shape, output_shape = kernel["input_shape"], (filters, rows.shape[1], columns.shape[1])
        pre = np.ravel_multi_index((input_channel, rows[tap_row, y], columns[tap_column, x]), input_shape)
        post = np.ravel_multi_index((filter_, y, x), output_shape)
        entries = self._kernel(projection, values)[filter_, channel, tap_row, tap_column]
        return scipy.sparse.csr_matrix((entries, (post, pre)), (np.prod(output_shape), np.prod(input_shape)))


def bias_on_step(arrays: Arrays, key: str, bias: str, step: int) -> np.ndarray:
    """A population's `bias_mant` or `synaptic_bias`, with 0 for the neurons whose biases have not yet begun."""
    return arrays[f"{key}.{bias}"] * (arrays.get(f"{key}.bias_onset", 0) <= step)


def learning_rule(arguments: Description) -> Any:
    """Only a rule with eligibility has an equation `dt` for its tag."""
    return (Loihi3FLearningRule if "dt" in arguments else Loihi2FLearningRule)(**arguments)
