"""Any network with an output neuron for each class as a classifier. It sees each beat from rest."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Backend
from spikebeat.errors import NetworkError, SettingsError
from spikebeat.graph import Network
from spikebeat.graph.rebuilding import renamed
from spikebeat.tasks.ecg.classifiers import Classifier, Labeller
from spikebeat.tasks.ecg.classifiers.beat_inputs import BeatInput, Windows
from spikebeat.tasks.ecg.classifiers.cxquad import CxquadClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.findings import AAMI_CLASSES, Beat, Findings
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.network_files import DescribedNetwork, NetworkFacts, facts_of, identifier_of, output_of
from spikebeat.training.reward import OUTPUT

#: With so many outputs, papers agree on the order. With two or three they do not, so the user must give it.
_USUAL_CLASSES = {4: AAMI_CLASSES[:4], 5: AAMI_CLASSES}
_NEEDED = "A classifier must end in one population, with a spiking neuron for each class."


@dataclass(frozen=True, eq=False)
class NetworkClassifier(DescribedNetwork, Classifier):  # type: ignore[override]  # read-only where the protocol has defaults
    """The output neuron with the most spikes gives the label, and of equals the first.

    A beat that no neuron answers is N if N has no neuron, and else Q.
    """

    graph: Network
    output: str
    classes: tuple[str, ...]
    beat_input: BeatInput
    facts: NetworkFacts

    @property
    def identifier(self) -> str:
        return f"{identifier_of(self.graph, self.facts)}; classes {','.join(self.classes)}; input {self.beat_input}"

    def described_network(self) -> Network:
        network = renamed(self.graph, self.graph.name)
        network.metadata["classes"] = list(self.classes)
        if isinstance(self.beat_input, Windows):
            network.metadata["encoder"] = str(self.beat_input.encoder)
        return network

    def labeller(self, backend: Backend, fs_hz: float, start_s: float = 0.0) -> Labeller:
        return _Labeller(self, backend, fs_hz, start_s)

    def host_work(self, fs_hz: float, duration_s: float, beats: int, encoder: Encoder) -> HostWork | None:
        return self.beat_input.host_work(fs_hz, duration_s, beats, encoder)


class _Labeller:
    def __init__(self, classifier: NetworkClassifier, backend: Backend, fs_hz: float, start_s: float) -> None:
        self._classifier, self._backend = classifier, backend
        self._inputs = classifier.beat_input.start(fs_hz, start_s)
        self._times_s: deque[float] = deque()

    def push(self, samples: NDArray[np.float64], findings: Findings, last: bool = False) -> list[Beat]:
        self._times_s += findings.beat_times_s
        if not len(inputs := self._inputs.push(samples, findings, last)):
            return []
        output, classes = self._classifier.output, self._classifier.classes
        counts = self._backend.run_samples(inputs, record=output).outputs[output].sum(axis=1)
        unanswered = "Q" if "N" in classes else "N"
        labels = np.where(counts.any(axis=1), np.array(classes)[counts.argmax(axis=1)], unanswered)
        return [Beat(self._times_s.popleft(), label) for label in labels.tolist()]


def classifier_of(network: Network, beat_input: BeatInput, classes: str | Sequence[str] | None) -> NetworkClassifier:
    """Check that `network` can label beats. `classes`, such as "N,S,V", replace those that its file states."""
    facts, output = facts_of(network), output_of(network, OUTPUT, _NEEDED)
    size = network.populations[output].size
    if isinstance(classes, str):
        classes = [letter for letter in classes.upper() if letter not in ", "]
    classes = classes or facts.classes or _USUAL_CLASSES.get(size)
    if classes is None:
        raise NetworkError(
            f"{network.name} ends in {size:,} neurons, and its file does not say which class each stands for.\n"
            "A classifier needs 5 outputs for N, S, V, F and Q, or 4 without Q. For others give --classes, as in N,V."
        )
    if len(classes) != size or not set(classes) <= set(AAMI_CLASSES):
        raise SettingsError(
            f"{network.name} ends in {size:,} neurons, and the classes are {','.join(classes):.60}. "
            f"Give one of {', '.join(AAMI_CLASSES)} for each neuron."
        )
    return NetworkClassifier(network, output, tuple(classes), beat_input, facts)


def exported_classifier(network: Network) -> RstdpClassifier | None:
    """The classifier that was exported as `network`, with that network to run. None for any other network."""
    if (facts := facts_of(network)).rstdp is None:
        return None
    kind = CxquadClassifier if facts.target == CxquadClassifier.target else RstdpClassifier
    try:
        arrays = {name: np.array(values, np.float64) for name, values in facts.rstdp.items()}
        classifier = kind.from_arrays(arrays, facts.trained_on or "records that its file does not name")
    except (TypeError, ValueError) as error:
        raise NetworkError(f"The metadata of {network.name} is damaged: {error}. Export it again.") from None
    if _sizes(network) != _sizes(classifier.network()):
        raise NetworkError(f"{network.name} has {_sizes(network)}, and its code needs {_sizes(classifier.network())}.")
    return replace(classifier, imported=network, records=facts.records)


def _sizes(network: Network) -> dict[str, int]:
    return {name: part.size for name, part in (network.inputs | network.populations).items()}
