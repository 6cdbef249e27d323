"""The detector and the classifier as one graph, `heart`, which takes one backend and so one chip."""

from spikebeat.errors import NetworkError
from spikebeat.graph import Network
from spikebeat.graph.rebuilding import joined
from spikebeat.tasks.ecg.classifiers import Classifier
from spikebeat.tasks.ecg.classifiers.cxquad import CxquadClassifier
from spikebeat.tasks.ecg.detectors import Detector

#: The names of the graph and of its parts, as commands take them and results give them.
HEART = "heart"
LIQUID = "liquid"
CLASSIFIER = "classifier"
#: The host has this many steps to work out a beat's code, from when it has all that the code needs.
LAG_STEPS = 12


def build_heart(detector: Detector, classifier: Classifier) -> Network | None:
    """No synapse joins the two networks: the host passes each beat on. None if they cannot share a graph."""
    first = detector.network()
    # On CxQuad the classifier shares a core with the detector, and so takes that core's neuron parameters.
    second = (classifier.beside(first) if isinstance(classifier, CxquadClassifier) else classifier).network()
    names = [*first.inputs, *first.populations, *second.inputs, *second.populations]
    is_scheduled = detector.delay_s is not None and classifier.scheduled_input is not None
    if is_scheduled and first.dt == second.dt and len(set(names)) == len(names):
        # A chip's own liquid has a name of its own, such as `liquid-cxquad`, and so has the graph that holds it.
        name = first.name.replace(LIQUID, HEART, 1) if first.name.startswith(f"{LIQUID}-") else HEART
        return joined(name, first, second)
    return None


def network_named(name: str, detector: Detector, classifier: Classifier | None) -> Network:
    """`heart`, or one of its parts with the metadata that lets `--detector` or `--classifier` take it back."""
    if name == LIQUID:
        return detector.described_network()
    if classifier and (
        network := classifier.described_network() if name == CLASSIFIER else build_heart(detector, classifier)
    ):
        return network
    raise NetworkError(
        "This detector and this classifier make no one graph. That needs the same step, no name in common, and a "
        "classifier from `train classifier`.\nName liquid or classifier."
    )
