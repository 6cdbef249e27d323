"""The support vector machine that Das 2018 compares with in table 3, as a second readout of the same liquid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spikebeat.backends import Deploy
from spikebeat.errors import RecordingError
from spikebeat.papers.das2018.network import EXCITATORY_NEURONS, RateSettings, SupportVectorMachine
from spikebeat.papers.das2018.states import BIN_S, Window, recording_windows
from spikebeat.signals import Recording
from spikebeat.tasks.task import Progress, no_progress

#: From an R peak to the middle of the liquid's burst.
LAG_S = 0.01
#: C, the weight of the hinge loss.
_PENALTY = 1.0


def train_svm(
    settings: RateSettings,
    annotated: Sequence[tuple[Recording, NDArray[np.float64]]],
    deploy: Deploy,
    trained_on: str,
    report: Progress = no_progress,
) -> RateSettings:
    """A copy of `settings` with an SVM that was fitted to these recordings and the times of their beats."""
    states, labels = [np.empty((0, EXCITATORY_NEURONS))], [np.empty(0, np.bool_)]
    for done, (recording, times_s) in enumerate(annotated):
        report(done, len(annotated))
        for window in recording_windows(recording, settings, deploy):
            if not window.fault:
                states.append(window.states)
                labels.append(holds_beat(window, times_s - recording.start_s))
    *weights, offset = fit_svm(states, labels).round(6).tolist()
    svm = SupportVectorMachine(weights=tuple(weights), offset=offset, trained_on=trained_on)
    return settings.model_copy(update={"svm": svm})


def holds_beat(window: Window, beat_times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The label of each bin, from reference beats."""
    edges_s = window.start_s + np.arange(len(window.states) + 1) * BIN_S
    return np.diff(np.searchsorted(beat_times_s + LAG_S, edges_s)) > 0


def fit_svm(states: Sequence[NDArray[np.float64]], labels: Sequence[NDArray[np.bool_]]) -> NDArray[np.float64]:
    """w and then b, which minimise ½|w|² + C Σ max(0, 1 − y(w·x + b))², which is smooth and has one minimum."""
    import scipy.optimize

    examples = np.column_stack([np.concatenate(states), np.where(np.concatenate(labels), 1.0, -1.0)])
    distinct, repeats = np.unique(examples, axis=0, return_counts=True)
    if np.unique(distinct[:, -1]).size < 2:
        raise RecordingError("The SVM needs bins with a beat and bins without. Give it annotated ECG.")
    signed = np.column_stack([distinct[:, :-1], np.ones(len(distinct))]) * distinct[:, -1:]

    def cost_and_gradient(plane: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        shortfall, weights = np.maximum(1 - signed @ plane, 0), np.append(plane[:-1], 0)
        cost = weights @ weights / 2 + _PENALTY * repeats @ shortfall**2
        return cost, weights - 2 * _PENALTY * (repeats * shortfall) @ signed

    return scipy.optimize.minimize(cost_and_gradient, np.zeros(signed.shape[1]), jac=True, method="L-BFGS-B").x
