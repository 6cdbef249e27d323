"""The reservoir of section 2.2 and table 1, which Zheng 2018 repeats, and the settings that both leave open."""

import json
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import scipy.sparse
from pydantic import Field, model_validator

from spikebeat.files import NameOrFile, write_text
from spikebeat.graph import HomeostaticSTDP, Izhikevich, Network
from spikebeat.papers import zheng2018
from spikebeat.tasks.ecg.assisted.liquid import ENCODER, EXCITATORY, INHIBITORY
from spikebeat.toml_files import Schema

PRESET_FORMAT = 1
EXCITATORY_NEURONS = 64

_Gain = Annotated[float, Field(ge=0, le=100, strict=True)]
_Weight = Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]
_PAPERS: dict[str, dict[str, Any]] = {
    "das2018": {
        "encoder": "level",
        "delta_share": 0.025,
        "excitatory_gain": 0.17,
        "search": "swarm",
        "fuzziness": 1.3,
        "rate": "expectation",
    },
    "zheng2018": zheng2018.SETTINGS,
}

STEP_MS = 1
SIZES = {ENCODER: 1, EXCITATORY: EXCITATORY_NEURONS, INHIBITORY: EXCITATORY_NEURONS // 4}

_REGULAR_SPIKING = Izhikevich(a=0.02, d=8)
_FAST_SPIKING = Izhikevich(a=0.1, d=2)
#: The probability of a synapse, by source and target.
_PROBABILITIES = {
    (ENCODER, EXCITATORY): 1.0,
    (EXCITATORY, EXCITATORY): 0.01,
    (EXCITATORY, INHIBITORY): 0.1,
    (INHIBITORY, EXCITATORY): 0.1,
}
#: The mean of the initial weights.
_INITIAL_WEIGHT = 0.1
#: They are drawn uniformly within this distance of the mean.
_INITIAL_SPREAD = 0.05
#: A+ and A− of STDP.
_AMPLITUDE = 0.1
#: The time constant of both sides of the STDP window.
_TAU_MS = 20.0
#: Alpha, the strength of homeostatic scaling.
_SCALING = 0.1
#: The averaging time T in seconds and the target rate in Hz, by the population that a synapse ends at.
_HOMEOSTASIS = {EXCITATORY: (10.0, 35.0), INHIBITORY: (2.0, 3.5)}


class SupportVectorMachine(Schema):
    """A bin holds a QRS where weights · spike counts + offset > 0."""

    weights: tuple[_Weight, ...] = Field(min_length=EXCITATORY_NEURONS, max_length=EXCITATORY_NEURONS)
    offset: _Weight
    trained_on: str = Field(max_length=2000)

    def qrs_probability(self, states: np.ndarray) -> np.ndarray:
        """1 for each state that holds a QRS, and else 0."""
        return (states @ np.array(self.weights) + self.offset > 0).astype(np.float64)


class RateSettings(Schema):
    """The keys of a preset file. A key that is left out has the value of the preset that `paper` names."""

    paper: Literal["das2018", "zheng2018"]
    encoder: Literal["level", "slope"]
    #: The encoder's Delta, as a share of the size of the first beats.
    delta_share: float = Field(ge=0.001, le=1, strict=True)
    #: These multiply the conductances, which both papers say that they tuned: excitation of the excitatory neurons,
    #: their inhibition, and excitation of the inhibitory neurons.
    excitatory_gain: _Gain
    inhibitory_gain: _Gain = 1.0
    interneuron_gain: _Gain = 0.5
    #: Ti, after which the weights are fixed.
    learning_s: float = Field(default=10.0, ge=0, le=1e9, strict=True)
    search: Literal["swarm", "monte-carlo"]
    #: m of fuzzy c-means.
    fuzziness: float = Field(ge=1.05, le=10, strict=True)
    #: The mean of the Poisson-binomial distribution, or the number of bins that are likelier QRS than not.
    rate: Literal["expectation", "count"]
    #: The seed of the wiring and of the search.
    seed: int = Field(default=0, ge=0, lt=2**63, strict=True)
    #: If given, it is the readout, and no clusters are fitted.
    svm: SupportVectorMachine | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_paper_defaults(cls, given: Any) -> Any:
        # An unknown paper gets the values of das2018, so that the error names only `paper`.
        return _PAPERS.get(str(given.get("paper")), _PAPERS["das2018"]) | given

    def __str__(self) -> str:
        keys = self.model_dump(exclude={"svm", "search", "fuzziness"} if self.svm else {"svm"})
        text = ", ".join(f"{key} {value}" for key, value in keys.items())
        return f"{text}, SVM trained on {self.svm.trained_on}" if self.svm else text


def rate_settings(paper: str, **changes: Any) -> RateSettings:
    """The settings of a paper's preset, with `changes` to any of its keys."""
    return RateSettings.model_validate({"paper": paper, **changes})


def save_rate_preset(settings: RateSettings, path: NameOrFile) -> None:
    """Write `settings` as a TOML file that `--preset` takes."""

    def lines(keys: dict[str, Any]) -> str:
        # JSON's numbers, strings and lists are TOML's too.
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items())

    text = lines({"format": PRESET_FORMAT, **settings.model_dump(exclude={"svm"})})
    write_text(path, f"{text}\n[svm]\n{lines(settings.svm.model_dump())}" if settings.svm else text)


def build_paper_liquid(settings: RateSettings) -> Network:
    """The seeded random liquid, with STDP and homeostasis on every synapse."""
    random = np.random.default_rng(settings.seed)
    network = Network(dt=STEP_MS / 1000, name="liquid")
    network.add_input(ENCODER, SIZES[ENCODER])
    gains = {"excitatory_gain": settings.excitatory_gain, "inhibitory_gain": settings.inhibitory_gain}
    network.add_population(EXCITATORY, SIZES[EXCITATORY], replace(_REGULAR_SPIKING, **gains))
    interneuron = replace(_FAST_SPIKING, excitatory_gain=settings.interneuron_gain)
    network.add_population(INHIBITORY, SIZES[INHIBITORY], interneuron)

    wired = {ends: random.random((SIZES[ends[1]], SIZES[ends[0]])) < share for ends, share in _PROBABILITIES.items()}
    np.fill_diagonal(wired[EXCITATORY, EXCITATORY], False)
    # The soft winner-take-all: no neuron inhibits one that excites it.
    wired[INHIBITORY, EXCITATORY] &= ~wired[EXCITATORY, INHIBITORY].T
    for (source, target), mask in wired.items():
        sign = -1 if source == INHIBITORY else 1
        weights = sign * mask * (_INITIAL_WEIGHT + random.uniform(-_INITIAL_SPREAD, _INITIAL_SPREAD, mask.shape))
        averaging_s, target_hz = _HOMEOSTASIS[target]
        rule = HomeostaticSTDP(
            potentiation=sign * _AMPLITUDE,
            depression=sign * _AMPLITUDE,
            tau_pre_ms=_TAU_MS,
            tau_post_ms=_TAU_MS,
            max_weight=10 * _INITIAL_WEIGHT,
            scaling=_SCALING,
            target_hz=target_hz,
            averaging_s=averaging_s,
            stop_s=settings.learning_s,
            inhibitory=source == INHIBITORY,
        )
        # With the step that every spike takes, these are the paper's 1 or 2 ms.
        delay_ms = random.integers(0, 2, mask.shape)
        network.connect(source, target, scipy.sparse.csr_matrix(weights), delay_ms=delay_ms, plasticity=rule)
    return network
