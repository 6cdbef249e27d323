"""Detect likely unit mistakes: `dt` is in seconds, and all other times are in ms."""

import math

import numpy as np

from spikebeat.graph import LIF, Network

UNITS = "dt is in seconds, and time constants and delays are in ms."
#: The shortest plausible time constants, in steps. At these a membrane keeps 13% over a step, and a current nothing.
_MIN_STEPS = {"tau_voltage_ms": 0.5}
_MIN_STEPS_OF_OTHERS = 0.1
#: No neuron is slower than this, unless it has no leak at all.
_MAX_STEPS = 10_000


class UnitsWarning(UserWarning):
    """A network's step and time constants look as if one of them were in the wrong unit."""


def unit_cautions(network: Network) -> list[str]:
    """At most one caution, since several would all have the same cause."""
    dt_ms = network.dt * 1000
    # Decays that were trained as a chip's integers are intended, however fast.
    owners: dict[str, object] = {
        f"population '{name}'": population.neuron
        for name, population in network.populations.items()
        if not (isinstance(population.neuron, LIF) and population.neuron.unit_mv)
    }
    owners |= {
        f"projection '{name}'": projection.plasticity
        for name, projection in network.projections.items()
        if projection.plasticity
    }
    for owner, model in owners.items():
        for name, value in vars(model).items():
            # A wrong unit moves all neurons, and training may move a few.
            tau_ms = np.median(value) if isinstance(value, np.ndarray) else value
            # An eligibility that lasts one step is how a rule learns by reward alone.
            if not name.startswith("tau_") or name == "tau_eligibility_ms" or not 0 < tau_ms < math.inf:
                continue
            if tau_ms < dt_ms * _MIN_STEPS.get(name, _MIN_STEPS_OF_OTHERS):
                effect = "next to nothing lasts from one step to the next"
            elif tau_ms > dt_ms * _MAX_STEPS and isinstance(model, LIF):
                effect = f"it decays over {tau_ms / dt_ms:,.0f} steps"
            else:
                continue
            return [f"{owner}: {name} is {tau_ms:g} and a step is {dt_ms:,g} ms, so {effect}. {UNITS}"]
    for name, projection in network.projections.items():
        if 0 < (longest_ms := projection.delays_ms.max(initial=0)) < dt_ms * _MIN_STEPS_OF_OTHERS:
            return [
                f"projection '{name}': its delays, up to {longest_ms:g} ms, vanish in a step of {dt_ms:,g} ms. {UNITS}"
            ]
    if network.dt >= 1:
        return [f"a step is {network.dt:g} s, and static power is priced for all of that time. {UNITS}"]
    return []
