"""Train a preset's classifier anew without a protocol's test patients, so that its labels can be scored blind."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from spikebeat.backends import deploy
from spikebeat.drawing.wording import plural
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.signals import Recording
from spikebeat.signals.databases import DataFolder
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.af import AfWeights
from spikebeat.tasks.ecg.classifiers.learning import BeatClassifier
from spikebeat.tasks.ecg.classifiers.variants import tachycardia_examples
from spikebeat.tasks.ecg.evaluate.methods import Method
from spikebeat.tasks.ecg.evaluate.splits import Protocol, has_seen, without_patients
from spikebeat.tasks.ecg.findings import AF
from spikebeat.tasks.ecg.reference import open_annotated
from spikebeat.tasks.task import Progress

_SEED = 0
#: Only the neuron `af` learns from these databases. It is not trained anew.
_AF_DATABASES = ("ltafdb", "handheld")
#: What `make classifier` mixes in. It is used where the data folder has it.
_NOISE_RECORDS = ("noise/em", "noise/ma")


@dataclass
class Retrainer:
    """Keeps what it has trained, since several systems can share a classifier."""

    protocol: Protocol
    data: DataFolder
    progress: Callable[[str], Progress]
    _trained: dict[tuple[type, tuple[str, ...]], Classifier] = field(default_factory=dict)
    _methods: dict[type, Method] = field(default_factory=dict)

    def folds(self, shipped: Classifier | None, tested: Collection[str]) -> list[tuple[list[str], Classifier | None]]:
        """Groups of the `tested` records, each with its own classifier. Empty if `shipped` stays as it is."""
        protocol = self.protocol
        if not protocol.scores_labels or not isinstance(shipped, BeatClassifier):
            return []
        own = [record for record in shipped.records or () if record.partition("/")[0] not in _AF_DATABASES]
        training = [f"{protocol.database}/{number}" for number in protocol.training or ()] or own
        if not training or has_seen(shipped.records, tested) is False:
            return []
        groups = (list(tested)[fold :: protocol.folds] for fold in range(protocol.folds))
        return [
            (group, self._classifier(type(shipped), without_patients(training, group))) for group in groups if group
        ]

    def _classifier(self, kind: type[BeatClassifier], records: tuple[str, ...]) -> Classifier:
        if (kind, records) in self._trained:
            return self._trained[kind, records]
        try:
            headers = self.data.headers(records)
        except SpikebeatError as error:
            raise RecordingError(
                f"{error}\nThe shipped classifier has learned from the test patients, so it is trained anew without "
                "them. --as-shipped scores it as it is, and marks its row."
            ) from None
        self.progress("Training the classifier")(0, None)
        annotated = [open_annotated(header, needs_beats=False) for header in headers.values()]
        noises = [] if self.protocol.training else self._noises()
        method = self._methods.setdefault(kind, Method(kind, deploy("emulator", kind.LEARNING_TARGET or kind.target)))
        with_beats = [record for record in annotated if len(record.reference.times_s)]
        # The others mark only rhythms, and are what `train classifier` takes as --rhythms.
        rhythms = [record.recording for record in annotated if record not in with_beats]
        examples = method.training_examples(with_beats, _SEED, noises)
        examples += [tachycardia_examples(recording, recording.subject) for recording in rhythms]
        weights, learned_from = kind.train(examples, method.how(_SEED)).weights, records
        trained_on = f"{_counted(records)}{' and recorded noise' * bool(noises)}, seed {_SEED}"
        if AF in weights.episode_kinds:
            learned_from += AfWeights.load().records or ()
            trained_on += "; its neuron af is the shipped one"
        self._trained[kind, records] = replace(weights, trained_on=trained_on, records=learned_from)
        return self._trained[kind, records]

    def _noises(self) -> list[Recording]:
        with suppress(SpikebeatError):
            return [noise for header in self.data.headers(_NOISE_RECORDS).values() for noise in open_channels(header)]
        return []


def _counted(records: Iterable[str]) -> str:
    counts = Counter(record.partition("/")[0] for record in records)
    return ", ".join(f"{plural(count, 'record')} of {database}" for database, count in counts.items())
