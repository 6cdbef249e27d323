"""The presets that are papers'."""

import os
from pathlib import Path

import pydantic

from spikebeat.models.papers.rate.settings import PRESET_FORMAT, RATE_PAPERS, RateSettings, rate_settings
from spikebeat.toml_files import read_toml

#: This one replaces the classifier. Its paper takes the beats as given, so the liquid of `assisted` finds them.
AMIRSHAHI = "amirshahi2019"
SVM_PRESET = "das2018-svm"
SVM_FILE = Path(__file__).parent / "rate" / f"{SVM_PRESET}.toml"
PAPER_PRESETS = (*RATE_PAPERS, SVM_PRESET, AMIRSHAHI)


class _AnyPreset(pydantic.BaseModel):
    paper: object = None


def paper_settings(preset: str | os.PathLike[str]) -> RateSettings | None:
    """Of a paper that finds beats, by its name or from a file with the key `paper`. None for any other preset."""
    if preset in RATE_PAPERS:
        return rate_settings(str(preset))
    path = SVM_FILE if preset == SVM_PRESET else Path(preset)
    if preset == AMIRSHAHI or not path.is_file() or read_toml(path, _AnyPreset, PRESET_FORMAT).paper is None:
        return None
    return read_toml(path, RateSettings, PRESET_FORMAT)
