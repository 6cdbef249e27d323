from types import SimpleNamespace

import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.evaluate import protocols
from spikebeat.tasks.ecg.evaluate.protocols import ANNOTATED, END_TO_END, PROTOCOLS, BeatProtocol
from spikebeat.tasks.ecg.evaluate.scores import compare_labels
from spikebeat.tasks.ecg.reference import Reference
from tests.heartbeats import MIXED, draw, write_drawn


def counts(score):
    return score.matched, score.false, score.missed


def test_beats_are_counted_as_ec57_counts_them():
    reference = Reference(np.arange(1.0, 11), np.array(list("NNVVVFQSSQ")), 360.0, left_out=((20, 30),))
    times_s = [1, 2.1, 3, 4, 5.3, 6, 7, 8, 9, 10, 11, 25]
    confusion = compare_labels(reference, times_s, list("NVVSVVVSNSSV"))
    # False V: an N, and one 300 ms from any beat. The F and the Q are forgiven, and flutter is left out.
    assert counts(confusion.score("V")) == (1, 2, 2)
    assert counts(confusion.score("S")) == (1, 2, 1)
    assert confusion.counts.sum() == 12
    assert counts(compare_labels(reference, times_s, list("NVVSVVVSNSSV"), from_s=4.5).score("V")) == (0, 1, 1)
    assert counts(compare_labels(reference, [], []).score("V")) == (0, 0, 3)


def test_the_protocols_keep_their_records_apart():
    for protocol in PROTOCOLS.values():
        assert len({*protocol.training, *protocol.testing} - {102, 104, 107, 217}) == 44
        assert len(protocol.training + protocol.testing) == 44
    specific = PROTOCOLS["patient-specific"]
    assert (max(specific.training), min(specific.testing), len(specific.testing)) == (124, 200, 24)


class AllVentricular:
    """Notes what it is given to learn from."""

    def __init__(self):
        self.seen = []

    def train(self, records, seed):
        self.seen.append((seed, [record.recording.subject for record in records]))

    def personalise(self, model, record, seed):
        self.seen.append((record.recording.subject, record.recording.duration_s, len(record.reference.times_s)))

    def label(self, model, record, times_s):
        return np.full(len(times_s), "V"), None


def test_what_is_learned_from_is_not_scored(tmp_path):
    drawn, method = draw(), AllVentricular()
    for name in "12":
        write_drawn(tmp_path / "mitdb", name, drawn)
    split_s = round(drawn.times_s[31] + 0.4, 0) - 0.125
    own = int((drawn.times_s < split_s).sum())
    found = SimpleNamespace(beats=SimpleNamespace(times_s=drawn.times_s[:-12]))
    outcomes = protocols.evaluate(BeatProtocol("small", (1,), (2,), split_s), tmp_path, method, [7], lambda *_: found)
    assert method.seen == [(7, ["1"]), ("2", split_s, own)]
    ectopic, others = MIXED[own:].count("V"), len(MIXED[own:].replace("V", ""))
    assert counts(outcomes[ANNOTATED][0].confusion.score("V")) == (ectopic, others, 0)
    assert counts(outcomes[END_TO_END][0].confusion.score("V")) == (ectopic - 1, others - 11, 1)


def test_a_missing_record_is_named(tmp_path):
    with pytest.raises(RecordingError, match="lacks record 100 and 43 more"):
        protocols.evaluate(PROTOCOLS["inter-patient"], tmp_path, AllVentricular(), [0])
