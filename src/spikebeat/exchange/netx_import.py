"""Read the HDF5 files that lava-dl's SLAYER exports and its `netx` loads."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from spikebeat.compiler import fixed_point as fx
from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange import netx_format as netx
from spikebeat.exchange.convolution import Shape, read_shape, read_windows
from spikebeat.exchange.hdf5 import Tree, naming
from spikebeat.exchange.kernels import Kernel, Linear, by_channel, matrix_of
from spikebeat.graph import LIF, Network
from spikebeat.graph.checks import MAX_UNITS
from spikebeat.graph.convolution import Window
from spikebeat.graph.synapses import list_dense

_DEFAULT_DT_S = 0.001
_WITH_SYNAPSES = ("dense", "dense_rec", "conv", "pool")
#: For a layer without neurons, whose output is just its input.
_NO_NEURONS = {"type": "CUBA", "iDecay": fx.DECAY_UNITY, "vDecay": fx.DECAY_UNITY, "vThMant": netx.READOUT_THRESHOLD}


def network_from_netx(tree: Tree, name: str, dt: float | None, input_shape: Shape | None) -> Network:
    """One unit of the file's integers becomes 1 mV, and each population is pinned to that unit."""
    simulation = hdf5.group(tree, "simulation") if "simulation" in tree and dt is None else {}
    stated_dt = hdf5.number(simulation, "Ts") / 1000 if "Ts" in simulation else dt
    network = Network(_DEFAULT_DT_S if stated_dt is None else stated_dt, name)
    if stated_dt is None:
        _note(
            network, "The file gives no step, so 1 ms is taken. That changes durations and static energy, and no spike."
        )
    network.metadata = hdf5.network_metadata(tree)
    layers = hdf5.group(tree, "layer")
    # `arrival` is the step on which the input reaches the next layer. Each layer takes one, even if it is left out.
    source, values, arrival = "input", "counts", 1
    shape = None if input_shape is None else read_shape({"input_shape": input_shape}, "input_shape")
    for index in range(len(layers)):
        with naming(f"layer {index}"):
            if str(index) not in layers:
                raise NetworkError("it is missing. Layers are numbered from 0, without gaps.")
            layer = hdf5.group(layers, str(index))
            kind = hdf5.text(layer, "type")
            if kind == "input" and index == 0:
                source, shape = _text(layer, "name", source), shape or read_shape(layer, "shape")
                values = _text(layer, "values", "spikes" if "name" in layer else values)
                arrival += "neuron" in layer
                if "neuron" in layer and input_shape is None:
                    source = _add_input_neurons(network, layer, source, shape)
                elif "neuron" in layer:
                    source, values = _text(layer, "neuronName", source), "counts"
                    network._input_is_late = True
                    _note(
                        network,
                        "The neurons of the input layer are left out, since an input shape was given. The input stands "
                        "for their spikes as SLAYER's Input block gives them, a step late, and biases start on "
                        "the second step.",
                    )
            elif kind in _WITH_SYNAPSES:
                if not network.inputs:
                    shape = shape or _implied_input_shape(layer, kind)
                    network.add_input(source, shape, kind=values)  # type: ignore[arg-type]
                assert shape is not None
                target = _text(layer, "name", f"layer{index}")
                source, shape = target, _add_layer(network, layer, kind, source, shape, target, arrival)
                arrival += 1
            elif kind != "flatten":
                known = ", ".join(_WITH_SYNAPSES)
                raise NetworkError(f"the type '{kind:.40}' is not supported. Use input (first), flatten, {known}.")
    if not network.populations:
        raise NetworkError("it has no layer of neurons.")
    return network


def _note(network: Network, note: str) -> None:
    network.notes += (note,) * (note not in network.notes)


def _text(layer: Tree, key: str, default: str) -> str:
    """Read an optional text, such as the names that only our own export writes."""
    return hdf5.text(layer, key) if key in layer else default


def _add_input_neurons(network: Network, layer: Tree, source: str, shape: Shape) -> str:
    """SLAYER's `Input`: each neuron gets its value times one weight, plus one bias, through its synapse."""
    name = _text(layer, "neuronName", "layer0")
    weight = hdf5.number({"weight": _weights(layer, "weight")}, "weight") if "weight" in layer else netx.SCALE
    neuron, mv_per_weight = _neuron(network, layer, shape, np.ones(()))
    if neuron.tau_current_ms:
        neuron = replace(neuron, bias_mv_per_ms=0.0, synaptic_bias_mv_per_ms=neuron.bias_mv_per_ms * mv_per_weight)
    network.add_input(source, shape, kind="analogue", grid=netx.INPUT_GRID)
    network.add_population(name, shape, neuron)
    image = shape if len(shape) == 3 and min(shape[1:]) > 1 else (1, 1, math.prod(shape))
    kernel = Kernel.pooling(np.array(float(weight)), image, [Window(1), Window(1)])
    _connect(network, source, name, kernel, mv_per_weight, np.zeros(()))
    _note(
        network,
        f"The input layer has neurons, so it takes analogue values, as SLAYER's Input block does. The file gives no "
        f"scale, so SLAYER's {netx.SCALE} is taken, which rounds them to 32nds within ±4. To supply the spikes of "
        f"those neurons yourself, give the input shape {','.join(map(str, shape))}.",
    )
    return name


def _implied_input_shape(layer: Tree, kind: str) -> Shape:
    shape = read_shape(layer, "shape")
    if kind.startswith("dense"):
        return (_dense_weights(layer, "weight", math.prod(shape)).shape[1],)
    kernel = _kernel(layer)
    windows = read_windows(layer, kernel.shape[2:])
    if len(shape) != 3 or (kind == "conv" and any(window.stride > 1 for window in windows)):
        raise NetworkError(
            "the shape of its input is not in the file. Export with an Input block, or give --input-shape "
            "(in Python, input_shape)."
        )
    lengths = [
        (places - 1) * window.stride + window.span - window.zeros_before - window.zeros_after
        for places, window in zip(shape[1:], windows, strict=True)
    ]
    channels = shape[0] if kind == "pool" else kernel.shape[1] * hdf5.whole_number(layer, "groups", 1, MAX_UNITS)
    return read_shape({"implied input": (channels, *lengths)}, "implied input")


def _add_layer(
    network: Network, layer: Tree, kind: str, source: str, source_shape: Shape, name: str, arrival: int
) -> Shape:
    shape = read_shape(layer, "shape")
    size, inputs = math.prod(shape), math.prod(source_shape)
    delay_steps = _delay_steps(layer, shape, (size, inputs))
    axon_delays = delay_steps[:, 0] if delay_steps.shape == (size, 1) else np.zeros(())
    neuron, mv_per_weight = _neuron(network, layer, shape, arrival + axon_delays)
    weights: Linear
    if kind.startswith("dense"):
        weights = _dense_weights(layer, "weight", size)
        if weights.shape[1] != inputs:
            raise NetworkError(
                f"it takes {weights.shape[1]} inputs, and what comes before has the shape {source_shape}."
            )
    else:
        weights = _convolution(layer, kind, source_shape, shape)
    network.add_population(name, shape, neuron)
    _connect(network, source, name, weights, mv_per_weight, delay_steps)
    if kind == "dense_rec":
        _connect(
            network, name, name, _dense_weights(layer, "weight_rec", size, columns=size), mv_per_weight, np.zeros(())
        )
        if axon_delays.any() and np.ptp(axon_delays):
            _note(
                network,
                f"'{name}' is recurrent, and its delays are put on its input. SLAYER has them after the loop, "
                "so its spikes differ.",
            )
    if neuron.threshold_mv == math.inf:
        _note(
            network,
            f"'{name}' does not spike. Its voltage is in the file's integers: divide it by the scale of training, "
            f"{netx.SCALE} by default, for SLAYER's value."
            + " It has no neurons, so that is its input of each step, of which netx keeps the sum."
            * ("neuron" not in layer),
        )
    return shape


def _connect(
    network: Network, source: str, target: str, weights: Linear, mv_per_weight: float, delay_steps: np.ndarray
) -> None:
    """`delay_steps` broadcasts to (target size, source size). A kernel is kept if each filter has one delay."""
    delays_ms, name = delay_steps * (network.dt * 1000), f"{source}->{target}"
    if isinstance(weights, Kernel) and delays_ms.shape[-1:] in ((), (1,)):
        convolution = weights.convolution
        by_filter = by_channel(np.resize(delays_ms, math.prod(convolution.output_shape)), convolution.filters)
        if by_filter is not None:
            delay_ms = np.broadcast_to(by_filter[:, None, None, None], convolution.kernel_shape)
            for suffix, part in _parts_within_8_bits(weights.weights):
                network.convolve(
                    source, target, part * mv_per_weight, delay_ms=delay_ms, name=name + suffix, **convolution.arguments
                )
            return
    if isinstance(weights, np.ndarray):
        delay_ms = np.broadcast_to(delays_ms, weights.shape) if np.ndim(delays_ms) else delays_ms
        for suffix, part in _parts_within_8_bits(weights):
            network.connect(source, target, list_dense(part, mv_per_weight), delay_ms=delay_ms, name=name + suffix)
        return
    matrix = matrix_of(weights).tocoo()
    places = matrix.row, matrix.col
    delay_ms = scipy.sparse.coo_matrix((np.broadcast_to(delays_ms, matrix.shape)[places], places), matrix.shape)
    for suffix, part in _parts_within_8_bits(matrix.data):
        weights_mv = scipy.sparse.coo_matrix((part * mv_per_weight, places), matrix.shape)
        network.connect(source, target, weights_mv, delay_ms=delay_ms, name=name + suffix)


def _neuron(network: Network, layer: Tree, shape: Shape, arrival: np.ndarray) -> tuple[LIF, float]:
    """The layer's neuron model, and the mV per unit of its weights. Its input and bias start on the step `arrival`."""
    neuron, dt_ms = hdf5.group(layer, "neuron") if "neuron" in layer else _NO_NEURONS, network.dt * 1000
    if (model := hdf5.text(neuron, "type")) not in ("CUBA", "LOIHI"):
        raise NetworkError(f"neurons of the type '{model:.40}' are not supported. Train with slayer.block.cuba.")
    for holder, key, plain, feature in (
        (neuron, "gradedSpike", 0, "graded spikes"),
        (neuron, "messageBits", 0, "graded spikes"),
        (neuron, "refDelay", 1, "refractory periods"),
        (neuron, "weight_exp", 0, "weight exponents, which lava-dl too leaves out,"),
        (layer, "wgtExp", 0, "weight exponents, which lava-dl too leaves out,"),
    ):
        if key in holder and not np.isin(hdf5.numbers(holder, key), (0, plain)).all():
            raise NetworkError(f"it sets {key}, and {feature} are not supported. Train without them.")

    def tau_ms(decay: int) -> float:
        if decay == fx.DECAY_UNITY:
            return 0.0
        return -dt_ms / math.log1p(-decay / fx.DECAY_UNITY) if decay else math.inf

    current_decay = hdf5.whole_number(neuron, "iDecay", 1, fx.DECAY_UNITY)
    threshold, bias = hdf5.whole_number(neuron, "vThMant", 1, netx.READOUT_THRESHOLD), _bias(layer, shape)
    onset_steps = arrival * bias.any()
    if "name" in layer:
        onset_steps = _per_neuron("biasOnset", hdf5.numbers(layer, "biasOnset"), shape) if "biasOnset" in layer else 0
    elif bias.any() and network.populations:
        _note(
            network,
            "Each bias starts with its layer's input, as in SLAYER with delay_shift=False. The file does not say how "
            "it was trained; with delay_shift=True, SLAYER starts a bias one step earlier for each layer before it.",
        )
    # The file has the first step of a spike's current, and a network has all that the spike delivers.
    return LIF(
        tau_current_ms=tau_ms(current_decay),
        tau_voltage_ms=tau_ms(hdf5.whole_number(neuron, "vDecay", 0, fx.DECAY_UNITY)),
        threshold_mv=threshold if threshold <= fx.MAX_THRESHOLD else math.inf,
        bias_mv_per_ms=bias / dt_ms,
        bias_onset_ms=np.maximum(onset_steps, 0) * dt_ms,
        unit_mv=1.0,
    ), fx.DECAY_UNITY / current_decay


def _bias(layer: Tree, shape: Shape) -> np.ndarray:
    if "bias" not in layer:
        return np.zeros(())
    # lava-dl drops the fractions that SLAYER's normalisation leaves.
    bias = hdf5.whole_numbers({"bias": np.trunc(hdf5.numbers(layer, "bias"))}, "bias", *netx.BIAS_RANGE)
    # A bias for each neuron of an image is in Lava's order of axes: width, height, channel.
    return _per_neuron("bias", bias.T if bias.shape == shape[::-1] else bias, shape)


def _delay_steps(layer: Tree, shape: Shape, matrix_shape: tuple[int, int]) -> np.ndarray:
    """To be broadcast to the weights. As in lava-dl, a delay of the axons is put on the same neurons' synapses."""
    if "delay" not in layer:
        return np.zeros(())
    delay = np.trunc(hdf5.numbers(layer, "delay"))
    if delay.shape == matrix_shape or (
        delay.shape == matrix_shape[1:] and delay.size not in (shape[0], matrix_shape[0])
    ):
        return delay
    return _per_neuron("delay", delay, shape)[:, None]


def _per_neuron(key: str, values: np.ndarray, shape: Shape) -> np.ndarray:
    if values.size not in (1, shape[0], math.prod(shape)):
        raise NetworkError(f"its {key} has the shape {values.shape}, which does not fit neurons of shape {shape}.")
    return np.repeat(values.ravel(), math.prod(shape) // values.size)


def _weights(layer: Tree, key: str) -> np.ndarray:
    if isinstance(layer.get(key), dict):
        raise NetworkError("complex weights are not supported. Train with slayer.block.cuba.")
    weights = hdf5.stored_numbers(layer, key)
    if weights.dtype.kind == "f":
        # In place, since a large layer would not fit in memory twice.
        weights = np.trunc(weights, out=weights if weights.ndim else None)
    if fault := netx.range_fault(weights):
        raise NetworkError(f"its {key} {fault}.\nTrain with SLAYER's default pre_hook_fx, which keeps within that.")
    return weights


def _dense_weights(layer: Tree, key: str, rows: int, columns: int | None = None) -> np.ndarray:
    weights = _weights(layer, key)
    if weights.ndim == 1 and weights.size % rows == 0:
        weights = weights.reshape(rows, -1)
    if weights.ndim != 2 or weights.shape != (rows, columns or weights.shape[1]):
        raise NetworkError(f"its {key} has the shape {weights.shape}, which does not fit its {rows} neurons.")
    return weights


def _kernel(layer: Tree) -> np.ndarray:
    kernel = _weights(layer, "weight").astype(np.float64)
    if kernel.ndim < 4 or kernel.size != math.prod(kernel.shape[:4]):
        raise NetworkError(f"its weight has the shape {kernel.shape}, and must be (out, in, height, width).")
    return kernel.reshape(kernel.shape[:4])


def _convolution(layer: Tree, kind: str, source_shape: Shape, shape: Shape) -> Kernel:
    kernel = _kernel(layer)
    windows = read_windows(layer, kernel.shape[2:])
    if kind == "conv":
        groups = hdf5.whole_number(layer, "groups", 1, MAX_UNITS)
        weights = Kernel.of(kernel, source_shape, windows, groups)
    else:
        if kernel.shape[:2] != (1, 1) or len(source_shape) != 3:
            raise NetworkError(
                f"it cannot pool an input of shape {source_shape} with a weight of shape {kernel.shape}."
            )
        # SLAYER adds zeros to an axis that the kernel does not divide, and pools all channels as one tall image.
        windows = [
            replace(window, zeros_after=window.zeros_after + length % window.size)
            for window, length in zip(windows, source_shape[1:], strict=True)
        ]
        tall = windows[0]
        tiles = (
            tall.span == tall.stride and not tall.zeros_before and (source_shape[1] + tall.zeros_after) % tall.span == 0
        )
        if source_shape[0] > 1 and not tiles:
            raise NetworkError("its windows do not tile the height, so SLAYER mixed its channels. Use a Conv block.")
        weights = Kernel.pooling(kernel, source_shape, windows)
    if (found := weights.convolution.output_shape) != shape:
        raise NetworkError(f"its shape is {shape}, and its kernel makes {found} of an input of shape {source_shape}.")
    return weights


def _parts_within_8_bits(weights: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The suffix of a name, and the weights. Those that need more than 8 bits, sign included, are split by sign."""
    whole = weights.astype(np.int16)
    lowest, highest = whole.min(initial=0), whole.max(initial=0)
    if not np.bitwise_or.reduce(whole, axis=None) & 1 or (lowest > netx.MIN_WEIGHT and 0 in (lowest, highest)):
        yield "", whole
        return
    for suffix, low, high in (
        (" (excitatory)", 1, fx.MAX_WEIGHT),
        (" (inhibitory)", netx.MIN_WEIGHT + 1, -1),
        (" (strongest inhibitory)", netx.MIN_WEIGHT, netx.MIN_WEIGHT),
    ):
        if (part := whole * ((low <= whole) & (whole <= high))).any():
            yield suffix, part
