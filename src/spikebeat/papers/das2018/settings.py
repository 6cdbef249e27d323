"""What sets the two presets apart, and the values that their papers leave open."""

import json
import os
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from spikebeat.files import write_text
from spikebeat.papers import zheng2018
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


class SupportVectorMachine(Schema):
    """A bin holds a QRS where weights · spike counts + offset > 0."""

    weights: tuple[_Weight, ...] = Field(min_length=EXCITATORY_NEURONS, max_length=EXCITATORY_NEURONS)
    offset: _Weight
    trained_on: str = Field(max_length=2000)


class RateSettings(Schema):
    """What is not given is as in the preset that `paper` names."""

    paper: Literal["das2018", "zheng2018"]
    encoder: Literal["level", "slope"]
    #: Delta, over the size of the first beats.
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
    #: Of the wiring and the search.
    seed: int = Field(default=0, ge=0, lt=2**63, strict=True)
    #: Takes the place of the clusters.
    svm: SupportVectorMachine | None = None

    @model_validator(mode="before")
    @classmethod
    def _as_the_paper(cls, given: Any) -> Any:
        # A wrong `paper` is then the only complaint.
        return _PAPERS.get(str(given.get("paper")), _PAPERS["das2018"]) | given

    def __str__(self) -> str:
        keys = self.model_dump(exclude={"svm", "search", "fuzziness"} if self.svm else {"svm"})
        text = ", ".join(f"{key} {value}" for key, value in keys.items())
        return f"{text}, SVM trained on {self.svm.trained_on}" if self.svm else text


def rate_settings(paper: str, **changes: Any) -> RateSettings:
    return RateSettings.model_validate({"paper": paper, **changes})


def save_rate_preset(settings: RateSettings, path: str | os.PathLike[str]) -> None:
    def lines(keys: dict[str, Any]) -> str:
        # JSON's numbers, strings and lists are TOML's too.
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items())

    text = lines({"format": PRESET_FORMAT, **settings.model_dump(exclude={"svm"})})
    write_text(path, f"{text}\n[svm]\n{lines(settings.svm.model_dump())}" if settings.svm else text)
