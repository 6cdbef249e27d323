"""Tell which trainer wrote a NIR graph, and what its numbers then mean.

Each trainer integrates its neurons in its own way, and its exporter writes the parameters in its own units.
docs/reference/nir-and-netx.md lists the conventions.
"""

import re
from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.special

from spikebeat.errors import NetworkError
from spikebeat.exchange import hdf5
from spikebeat.exchange.hdf5 import Tree
from spikebeat.graph.neurons import Reset

#: `nir` stands for NIR's own equations in Euler steps.
EXPORTERS = ("snntorch", "spikingjelly", "norse", "sinabs", "rockpool", "nir")
RESETS = ("zero", "subtract", "subtract-same-step")
LEAKY_TYPES = ("LIF", "LI", "CubaLIF", "CubaLI")
#: snnTorch writes every time constant for this step. It is also taken for a file that gives none.
SNNTORCH_DT_S = 1e-4
#: The default of Norse's cells.
_NORSE_DT_S = 1e-3
#: An integrator's `r` of this size is a rate of steps in Hz, and no gain.
_MIN_STEP_RATE_HZ = 100
#: A membrane time constant of this size counts steps, and not seconds.
_MIN_TAU_STEPS = 1
#: Exporters work in 32-bit floating point, and a decay near 1 keeps few of its digits.
_RELATIVE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Conventions:
    """How to read the neurons of one file.

    Attributes:
        exporter: One of `EXPORTERS`.
        dt_s: The length of the network's step.
        tau_step: One step in the unit of the file's time constants.
        reset: What a spike does to the voltage.
        notes: What was inferred or assumed, as sentences.
    """

    exporter: str
    dt_s: float
    tau_step: float
    reset: Reset = "zero"
    notes: tuple[str, ...] = ()

    @property
    def decays_exponentially(self) -> bool:
        """Whether a step decays by exp(-dt / tau). If not, it loses dt / tau, as in Euler's method."""
        return self.exporter in ("sinabs", "rockpool")

    @property
    def fires_at_threshold(self) -> bool:
        """Whether a voltage equal to the threshold is enough."""
        return self.exporter in ("spikingjelly", "sinabs", "rockpool")


def find_conventions(graph: nx.DiGraph, exporter: str | None, dt_s: float | None, reset: str | None) -> Conventions:
    """Complete the caller's choices from the file, and refuse a file that is likely to be misread without them."""
    for name, value, choices in (("exporter", exporter, EXPORTERS), ("reset", reset, RESETS)):
        if value is not None and value not in choices:
            raise NetworkError(f"there is no {name} {value!r:.40}. Choose {', '.join(choices)}.")
    notes = []
    if exporter is None:
        exporter = _infer_exporter(graph, dt_s)
        if exporter != "nir":
            notes.append(f"The file is read as {exporter} exports it. If another tool wrote it, give --exporter.")

    file_dt_s = _step_in_file(graph, exporter)
    dt_s = file_dt_s if dt_s is None else dt_s
    if dt_s is None:
        if exporter == "spikingjelly":
            raise NetworkError("it does not show the dt that SpikingJelly's export_to_nir was given. Give it as --dt.")
        dt_s = _NORSE_DT_S if exporter == "norse" else SNNTORCH_DT_S
        notes.append(
            f"The file gives no step, so {dt_s * 1000:g} ms is taken. If it was trained with another, give that as "
            "--dt (in Python, dt)."
        )
    elif exporter == "snntorch" and dt_s == SNNTORCH_DT_S:
        notes.append("snnTorch exports every network with steps of 0.1 ms. --dt changes durations, and no spike.")

    tau_step = file_dt_s or dt_s
    if exporter == "sinabs":
        tau_step = 1.0
    elif exporter == "norse" and _has_tau_below(graph, dt_s):
        # Older exporters multiply each time constant by the step, and newer ones do not.
        tau_step = dt_s**2
    return Conventions(exporter, dt_s, tau_step, _reset_of(exporter, reset), tuple(notes))


def membrane_tau_key(node: Tree) -> str:
    return "tau_mem" if node["type"].startswith("Cuba") else "tau"


def _reset_of(exporter: str, reset: str | None) -> Reset:
    """Rockpool always subtracts. snnTorch by default subtracts on the step after the spike."""
    if reset is None:
        return "subtract" if exporter == "rockpool" else "zero"
    if reset == "subtract" and exporter == "snntorch":
        return "subtract-next-step"
    return "zero" if reset == "zero" else "subtract"


def _infer_exporter(graph: nx.DiGraph, dt_s: float | None) -> str:
    leaky, integrators = _nodes(graph, *LEAKY_TYPES), _nodes(graph, "IF", "I")
    with_current = _nodes(graph, "CubaLIF", "CubaLI")
    if any(re.search(r"_(LIF|ExpSyn)Torch$", name) for name in graph):
        return "rockpool"
    if leaky and not integrators and all(map(_is_from_snntorch, leaky)):
        return "snntorch"
    rates_hz = _values(integrators, "r")
    has_step_rates = rates_hz.size and rates_hz.min() >= _MIN_STEP_RATE_HZ
    if has_step_rates and _all_close(rates_hz, rates_hz[0] if dt_s is None else 1 / dt_s):
        return "spikingjelly"
    # Of the exporters that trace with torch.fx, which gives the input this name, only SpikingJelly writes doubles.
    if (
        "input_1" in graph
        and leaky + integrators
        and not with_current
        and not any(map(_is_float32, leaky + integrators))
    ):
        return "spikingjelly"

    taus, gains = _membrane_taus(graph), _values(leaky, "r")
    if has_step_rates:
        raise _ambiguous(f"its integrators have an r of {rates_hz[0]:g}, as if that were 1 / dt", "spikingjelly")
    if taus.size and _all_close(gains, 1) and _has_tau_below(graph, dt_s or SNNTORCH_DT_S):
        raise _ambiguous("it has time constants shorter than a step, as if they were multiplied by dt", "norse")
    if taus.size and np.median(taus) >= _MIN_TAU_STEPS and (_all_close(gains, 1) or _is_gain_tau(leaky)):
        raise _ambiguous(f"its time constants are about {np.median(taus):g} s, as if they counted steps", "sinabs")
    if with_current and all(map(_is_float32, with_current)) and _all_close(_values(with_current, "w_in"), 1):
        likely = "norse" if _all_close(gains, 1) else "rockpool"
        raise _ambiguous("its w_in is 1, as if the exporter had left the gain of the synapses out", likely)
    return "nir"


def _ambiguous(sign: str, likely: str) -> NetworkError:
    return NetworkError(
        f"{sign}, which {likely} does.\nSay who wrote it with --exporter {likely} (in Python, exporter), or take NIR's "
        "equations as they stand with --exporter nir and the --dt of its training."
    )


def _step_in_file(graph: nx.DiGraph, exporter: str) -> float | None:
    """The step in seconds for which the parameters were written, where they show it."""
    if exporter == "snntorch":
        return SNNTORCH_DT_S
    if exporter not in ("spikingjelly", "rockpool"):
        return None
    for node in _nodes(graph, "IF", "I", *LEAKY_TYPES):
        r = float(hdf5.numbers(node, "r").flat[0])
        if r <= 0:
            continue
        if node["type"] not in LEAKY_TYPES:
            return 1 / r
        tau_s = float(hdf5.numbers(node, membrane_tau_key(node)).flat[0])
        if exporter == "rockpool":
            # r = exp(−x) / x with x = dt / tau, so x is Lambert's W of 1 / r.
            return float(f"{tau_s * scipy.special.lambertw(1 / r).real:.5g}")
        if r != 1:
            return float(f"{tau_s / r:.5g}")
    return None


def _is_from_snntorch(node: Tree) -> bool:
    """Whether snnTorch wrote it: r = tau / 0.1 ms, and both are infinite for a neuron without leak."""
    tau, r = _values([node], membrane_tau_key(node)), _values([node], "r")
    return (
        tau.size == r.size > 0 and _all_close(tau, r * SNNTORCH_DT_S) and not _values([node], "v_leak", "v_reset").any()
    )


def _is_gain_tau(leaky: list[Tree]) -> bool:
    """Sinabs writes r = tau for a neuron that does not scale its input."""
    return all(np.array_equal(node.get("r", ()), node.get("tau", ())) for node in leaky)


def _is_float32(node: Tree) -> bool:
    """Whether its parameters have PyTorch's 32 bits, and so come from a trainer."""
    return np.asarray(node.get("r")).dtype == np.float32


def _has_tau_below(graph: nx.DiGraph, step_s: float) -> bool:
    return bool((_membrane_taus(graph) < step_s * (1 - _RELATIVE_TOLERANCE)).any())


def _membrane_taus(graph: nx.DiGraph) -> np.ndarray:
    return _values(_nodes(graph, *LEAKY_TYPES), "tau", "tau_mem")


def _nodes(graph: nx.DiGraph, *kinds: str) -> list[Tree]:
    return [node for _, node in graph.nodes(data="node") if node["type"] in kinds]


def _values(nodes: list[Tree], *keys: str) -> np.ndarray:
    """These parameters of all nodes in one row. One that is missing or is no number is reported when it is read."""
    arrays = (np.ravel(node.get(key, ())) for node in nodes for key in keys)
    return np.concatenate([np.zeros(0), *(array for array in arrays if array.dtype.kind in "iuf")])


def _all_close(values: np.ndarray, expected: float | np.ndarray) -> bool:
    return values.size > 0 and np.allclose(values, expected, rtol=_RELATIVE_TOLERANCE, atol=0)
