"""Which of Lava's stock processes holds a projection, and that process's arguments. Imports no Lava."""

from typing import Any

from spikebeat.compiler import fixed_point as fx
from spikebeat.compiler.program import CompiledProjection, CompiledRule, Program, Scale
from spikebeat.graph.convolution import Convolution

#: As a factor in a rule this is exactly 1: the tag's width makes the engine shift the product down by as much.
MASK_TAG = 2**fx.REWARD_PRODUCT_SHIFT
#: A projection with less than this share of its connections is stored as `Sparse`.
DENSE_SHARE = 0.25
#: The width in bits of a graded spike: a count, an analogue value, or a bias that passes through the synapse.
MESSAGE_BITS = 16
#: `Conv` stores its kernel size, stride, padding, dilation and groups in 8 signed bits.
_MAX_CONV_DIMENSION = 127


def stored_share(projection: CompiledProjection) -> float:
    return projection.synapse_count / (projection.shape[0] * projection.shape[1])


def synapse_process(projection: CompiledProjection) -> str:
    """The name of Lava's class. A convolution that `Conv` cannot hold must be unrolled for it."""
    if (convolution := projection.convolution) and not projection.max_delay and convolution.is_padded_evenly:
        sizes = [value for window in convolution.windows for value in (window.span, *vars(window).values())]
        if max(convolution.groups, *sizes) <= _MAX_CONV_DIMENSION:
            return "Conv"
    # Lava's LearningSparse fails in fixed point, so a sparse plastic projection is a dense one with a mask.
    if projection.rule:
        return "LearningDense"
    return ("Delay" if projection.max_delay else "") + (
        "Dense" if stored_share(projection) >= DENSE_SHARE else "Sparse"
    )


def input_shifts(program: Program) -> dict[str, int]:
    """By population: the extra bits of precision in its input. Only a population with analogue input has any."""
    analogue = {channels.name for channels in program.inputs if channels.analogue}
    driven = {projection.target for projection in program.projections if projection.source in analogue}
    return {name: fx.STATE_SHIFT * (name in driven) for name in program.population_slices}


def synapse_arguments(program: Program) -> dict[str, dict[str, int]]:
    """By projection. Analogue values come in 64ths, so other input to the same neurons is scaled to 64ths too."""
    kinds, shifts = {channels.name: channels.kind for channels in program.inputs}, input_shifts(program)
    arguments = {}
    for projection in program.projections:
        kind = kinds.get(projection.source, "spikes")
        arguments[projection.name] = {
            "weight_exp": int(projection.weight_exp) + (0 if kind == "analogue" else shifts[projection.target]),
            "num_message_bits": 0 if kind == "spikes" else MESSAGE_BITS,
        }
    return arguments


def conv_arguments(convolution: Convolution) -> dict[str, Any]:
    """For `Conv`, without the weights. Lava's axes are width, height and channel."""
    along, down = convolution.windows[::-1]
    return {
        "input_shape": convolution.input_shape[::-1],
        "stride": (along.stride, down.stride),
        "padding": (along.zeros_before, down.zeros_before),
        "dilation": (along.dilation, down.dilation),
        "groups": convolution.groups,
    }


def rule_arguments(rule: CompiledRule, masked: bool) -> dict[str, str | int]:
    """For `Loihi2FLearningRule`, or with eligibility for `Loihi3FLearningRule`.

    The equations are those of Lava's `STDPLoihi` and `RewardModulatedSTDP`, whose constructors round to powers of two.
    If `masked`, pairs count only at synapses whose second tag, `d`, is set.
    """

    def times(scale: Scale, sign: int = 1) -> str:
        return f"({sign * scale.mantissa}) * 2 ^ {scale.shift - fx.ACCUMULATOR_SHIFT}"

    mask = " * d" if masked else ""
    pairs = f"{times(rule.depression, -1)} * x0 * y1{mask} + {times(rule.potentiation)} * y0 * x1{mask}"
    shared = {"x1_impulse": rule.pre_impulse, "x1_tau": rule.pre_tau_steps, "t_epoch": 1, "rng_seed": rule.seed}
    if rule.eligibility is None:
        return {"dw": pairs, "y1_impulse": rule.post_impulse, "y1_tau": rule.post_tau_steps, **shared}
    gain, decay = rule.eligibility.gain, rule.eligibility.decay
    return {
        "dt": f"{pairs} + {times(decay, -1)} * u0 * t",
        "dw": f"{times(gain)} * u0 * t * y2 + {times(gain, -1)} * u0 * t * y3",
        **shared,
    }
