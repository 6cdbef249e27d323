"""Which V labels are withheld in noise, for weights of format 2. Motion makes false beats, and bends true ones.

The thresholds were chosen on noise mixed into half of DS2, so that the clean databases lose as many false V as true.
"""

import math

from spikebeat.tasks.ecg.classifiers.features import FEATURES
from spikebeat.tasks.ecg.classifiers.history import Values

#: The feature `noise` is averaged over so many beats.
_ROUGHNESS_BEATS = 16
#: One beat adds at most this to that average.
_MAX_ROUGHNESS = 0.1
#: Above this average the signal is rough.
_ROUGH = 0.002
#: A V stands in a rough signal too if its `wave_score` reaches this.
_CLEAR_WAVE_SCORE = 45.0
#: It does not stand if its `long_earliness_score` is below this: no heart beats so early.
_MIN_EARLINESS_SCORE = -9.0
_COLUMNS = [FEATURES.index(name) for name in ("noise", "wave_score", "long_earliness_score")]


class Doubt:
    """Give it the features of every beat, in order."""

    def __init__(self) -> None:
        self._roughness = 0.0

    def is_unclear(self, values: Values) -> list[bool]:
        """For each beat, whether the signal has been rough and the beat does not stand out from that."""
        unclear = []
        for noise, wave_score, earliness_score in values[:, _COLUMNS].tolist():
            noise = 0.0 if math.isnan(noise) else min(noise, _MAX_ROUGHNESS)
            self._roughness += (noise - self._roughness) / _ROUGHNESS_BEATS
            blends_in = wave_score < _CLEAR_WAVE_SCORE or earliness_score < _MIN_EARLINESS_SCORE
            unclear.append(self._roughness > _ROUGH and blends_in)
        return unclear


def unless_doubtful(label: str, is_doubtful: bool) -> str:
    return "Q" if is_doubtful and label == "V" else label
