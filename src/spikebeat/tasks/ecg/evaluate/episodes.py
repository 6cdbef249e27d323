"""Score episodes against annotated rhythms: by time, by whole strips, and by the labels of their beats."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from operator import add
from typing import Any

import numpy as np

from spikebeat.backends import Deploy
from spikebeat.backends.closed_loop import Schedule
from spikebeat.graph import Network
from spikebeat.tasks.ecg.classifiers.af import AfEpisodes, add_af_neurons
from spikebeat.tasks.ecg.classifiers.feature_stream import code_steps, steps_of
from spikebeat.tasks.ecg.classifiers.features import features_of_intervals
from spikebeat.tasks.ecg.classifiers.history import Values
from spikebeat.tasks.ecg.classifiers.rstdp import CODE, RstdpClassifier
from spikebeat.tasks.ecg.encoders.levels import STEP_S
from spikebeat.tasks.ecg.findings import AF, VENTRICULAR, Beats, Episode
from spikebeat.tasks.ecg.reference import AF_RHYTHM, VENTRICULAR_RHYTHMS, Rhythm
from spikebeat.tasks.ecg.summary.holter import overlap_s

#: The annotated rhythms that each kind of episode stands for. Atrial flutter counts as no AF.
RHYTHMS_OF_KIND = {VENTRICULAR: VENTRICULAR_RHYTHMS, AF: (AF_RHYTHM,)}
#: The annotators could not tell the rhythm here, so it is not scored by time.
_UNREADABLE = "NOISE"


@dataclass(frozen=True)
class EpisodeScore:
    """Seconds, or strips, by outcome. Add the scores of records to pool them. Shares are in %, or None if undefined."""

    true_positive: float = 0.0
    false_positive: float = 0.0
    false_negative: float = 0.0
    true_negative: float = 0.0

    @property
    def sensitivity(self) -> float | None:
        return _percent(self.true_positive, self.false_negative)

    @property
    def specificity(self) -> float | None:
        return _percent(self.true_negative, self.false_positive)

    @property
    def f1(self) -> float | None:
        return _percent(2 * self.true_positive, self.false_positive + self.false_negative)

    @property
    def flagged(self) -> float | None:
        """The share that lies in an episode, rightly or not."""
        return _percent(self.true_positive + self.false_positive, self.false_negative + self.true_negative)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {key: getattr(self, key) for key in ("sensitivity", "specificity", "f1", "flagged")}

    def __add__(self, other: "EpisodeScore") -> "EpisodeScore":
        return EpisodeScore(*map(add, astuple(self), astuple(other)))


def score_by_time(
    episodes: Sequence[Episode], rhythms: Sequence[Rhythm], kind: str, start_s: float, end_s: float
) -> EpisodeScore:
    """Score the `episodes` of one `kind` from `start_s` to `end_s`, in seconds.

    Time before the first of `rhythms`, or in a record with none, counts as free of that kind.
    """
    found, score = [episode for episode in episodes if episode.kind == kind], EpisodeScore()
    for rhythm in Rhythm(start_s, rhythms[0].start_s if rhythms else end_s, ""), *rhythms:
        first_s, last_s = max(rhythm.start_s, start_s), min(rhythm.end_s, end_s)
        if first_s < last_s and rhythm.name != _UNREADABLE:
            inside_s = overlap_s(found, first_s, last_s)
            score += _outcome(rhythm.name in RHYTHMS_OF_KIND[kind], inside_s, last_s - first_s - inside_s)
    return score


def score_strip(episodes: Sequence[Episode], rhythms: Sequence[Rhythm], kind: str, duration_s: float) -> EpisodeScore:
    """Score a strip with one annotated rhythm as a whole. It is flagged if over half of it lies in an episode."""
    is_flagged = overlap_s([episode for episode in episodes if episode.kind == kind], 0, duration_s) > duration_s / 2
    return _outcome(any(rhythm.name in RHYTHMS_OF_KIND[kind] for rhythm in rhythms), is_flagged, not is_flagged)


def labels_in_rhythms(beats: Beats, rhythms: Sequence[Rhythm], kind: str) -> Counter[str]:
    """The labels of the beats that lie in annotated rhythms of one `kind` of episode."""
    spans = (rhythm for rhythm in rhythms if rhythm.name in RHYTHMS_OF_KIND[kind])
    return sum((Counter(beats.between(span.start_s, span.end_s).counts()) for span in spans), Counter())


def af_of_intervals(classifier: RstdpClassifier, deploy: Deploy, times_s: Values) -> list[Episode]:
    """The episodes of AF that the classifier's neurons find from beat times alone, for records without a signal.

    Every beat is taken to have the usual shape, in a clean signal. `deploy` opens the backend that runs the neurons.
    """
    network, weights = Network(STEP_S, AF), classifier.af_weights
    network.add_input(CODE, len(weights))
    add_af_neurons(network, CODE, weights)
    channels = classifier.encode(features_of_intervals(times_s, np.ones(len(times_s), np.bool_)))
    channels -= classifier.weights_mv.shape[1] - len(weights)
    with deploy(network) as backend:
        schedule = Schedule(backend)
        answer_steps = schedule.send(channels[:, channels[0] >= 0], code_steps(steps_of(times_s, 0))) + 1
        spiked = schedule.run_until(answer_steps[-1] + 1)[AF][answer_steps, 0]
    merger = AfEpisodes()
    beats = zip(times_s.tolist(), spiked.tolist(), strict=True)
    episodes = [episode for time_s, spike in beats for episode in merger.add_beat(time_s, "N", spike)]
    return episodes + merger.finish(float(times_s[-1]))


def _outcome(is_annotated: bool, flagged: float, unflagged: float) -> EpisodeScore:
    return EpisodeScore(flagged, 0, unflagged, 0) if is_annotated else EpisodeScore(0, flagged, 0, unflagged)


def _percent(part: float, rest: float) -> float | None:
    return 100 * part / (part + rest) if part + rest else None
