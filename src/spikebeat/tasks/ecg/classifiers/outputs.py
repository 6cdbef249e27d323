"""The classifier's output neurons: what each listens to, when it should spike, and the label that their spikes give."""

import numpy as np
from numpy.typing import NDArray

from spikebeat.tasks.ecg.classifiers.grids import Group
from spikebeat.tasks.ecg.classifiers.learning import Labels

_MORPHOLOGY = (Group.SHAPE, Group.PACING, Group.NOISE)
#: In the order of the population `output`, each with its groups of grids. Weights of format 2 have the first three.
NEURONS = {
    "V": _MORPHOLOGY,
    "S": (Group.RHYTHM,),
    "F": (Group.SHAPE,),
    "paced": (Group.PACING,),
    # No heartbeat, or a first beat that nothing can be compared with.
    "artefact": (Group.SHAPE, Group.NOISE),
    # Noise could have made this beat look ventricular.
    "noisy": _MORPHOLOGY,
    # The beat only seems early, since the beats before it were blocked.
    "conducted": (Group.BLOCK,),
}

#: Kinds of training beat beside the AAMI classes, of which Q stands for paced beats.
ARTEFACT = "x"
NORMAL_IN_NOISE = "n"
DISTORTED_BY_NOISE = "d"
CONDUCTED = "c"
#: An S beat with a ventricular shape. Teaching V to keep silent for these few would cost many more true V beats.
ABERRANT = "a"
#: Those for which a V is the fault of noise.
FALSE_IN_NOISE = (ARTEFACT, NORMAL_IN_NOISE, DISTORTED_BY_NOISE)
#: For each kind of training beat and each neuron: 1 should spike, -1 should not, and 0 may do either. In noise V may
#: spike, since `noisy` overrules it. Teaching V to keep silent there would cost true V beats in clean signals.
WANTED = {
    "N": (-1, -1, -1, -1, -1, 0, 0),
    "V": (1, 0, 0, 0, -1, -1, 0),
    "S": (-1, 1, 0, -1, -1, 0, -1),
    "F": (0, -1, 1, -1, -1, 0, 0),
    "Q": (-1, 0, 0, 1, 0, 0, 0),
    ARTEFACT: (0, 0, 0, 0, 1, 1, 0),
    NORMAL_IN_NOISE: (0, 0, -1, -1, -1, 1, 0),
    DISTORTED_BY_NOISE: (0, 0, -1, -1, -1, 1, 0),
    CONDUCTED: (-1, 0, -1, -1, -1, 0, 1),
    ABERRANT: (0, 1, 0, -1, -1, 0, -1),
}


def labels_of_outputs(spikes: NDArray[np.bool_], in_af: NDArray[np.bool_]) -> Labels:
    """The label of each beat, from a row of `output` and from whether `af` spiked. The first rule that holds wins."""
    fired = dict(zip(NEURONS, np.pad(spikes, ((0, 0), (0, len(NEURONS) - spikes.shape[1]))).T, strict=True))
    rules = (
        ("Q", fired["artefact"] | fired["V"] & fired["noisy"]),
        ("V", fired["V"]),
        ("Q", fired["paced"]),
        ("S", fired["S"] & ~fired["conducted"] & ~in_af),
        ("F", fired["F"]),
    )
    return np.select([holds for _, holds in rules], [label for label, _ in rules], "N")
