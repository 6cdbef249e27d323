"""The values that Amirshahi 2019 leaves open. Numbers in brackets are its equations.

Weights only work with the design that they were trained for, so a weights file stores its design.
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError

from spikebeat.toml_files import Schema

#: Section III-A, at 360 Hz: from 0.25 s before the R peak to 0.45 s after it.
SEGMENT_SAMPLES = 252
#: The beat classes, in the order of the output neurons.
CLASSES = ("N", "S", "V", "F")

_Count = Annotated[int, Field(ge=1, le=32)]
_Positive = Annotated[float, Field(ge=1e-6, le=1000)]
_Share = Annotated[float, Field(ge=0, le=1)]


class Design(Schema):
    """Sizes, time constants, thresholds and learning rates."""

    #: Q of (2).
    windows: _Count
    #: The rate of an input cell at the height of a usual beat.
    peak_hz: _Positive
    #: Its rate at zero amplitude.
    bias_hz: _Positive

    gaussian_tau_ms: _Positive
    gaussian_threshold_mv: _Positive
    #: The target rate of (6).
    target_hz: _Positive
    #: The learning rate of (6).
    gain_rate: _Positive

    #: Neurons of the STDP layer for each signed window.
    features_per_window: _Count
    feature_tau_ms: _Positive
    feature_threshold_mv: _Positive
    #: a+ of (8).
    potentiation_mv: _Positive
    #: The size of a− of (8).
    depression_mv: _Positive
    #: τ of (8).
    stdp_tau_ms: _Positive
    #: The maximum of gamma in (9).
    max_depression_factor: _Positive
    #: The size of b− of (11).
    inhibition_growth_mv: _Positive
    #: b+ of (11).
    inhibition_decay_mv: _Positive
    #: λ of (11).
    coincidence_ms: _Positive
    #: The share of the inhibitory neurons that is switched off in each epoch.
    dropout: _Share

    outputs_per_class: _Count
    output_tau_ms: _Positive
    output_threshold_mv: _Positive
    #: The sizes of the four rates of (12) and (13), in the first epoch. "Before" is t_post > t_pre.
    rewarded_before: _Share
    rewarded_after: _Share
    punished_before: _Share
    punished_after: _Share
    #: The output weights ψ start between these shares of their maximum.
    min_initial_output: _Share
    max_initial_output: _Share
    #: The beats that are drawn for R-STDP. Their feature spikes are recorded once, and replayed in each epoch.
    output_beats: int = Field(ge=1, le=10_000)
    output_epochs: _Count
    #: In training, a class is drawn in proportion to its count to this power.
    class_power: _Share

    @property
    def window_samples(self) -> int:
        """The length of a window by (2). Neighbouring windows overlap by half."""
        return SEGMENT_SAMPLES // -(-self.windows // 2)

    @property
    def signed_windows(self) -> int:
        """Each window is split into its positive and its negative part: (3)."""
        return 2 * self.windows

    @property
    def channels(self) -> int:
        """The number of input cells, and of Gaussian neurons."""
        return self.signed_windows * self.window_samples

    @property
    def features_shape(self) -> tuple[int, int, int]:
        """The shape of the weights w: (signed windows, features, samples)."""
        return self.signed_windows, self.features_per_window, self.window_samples

    @property
    def outputs_shape(self) -> tuple[int, int]:
        """The shape of the weights ψ: (outputs, features)."""
        return len(CLASSES) * self.outputs_per_class, self.signed_windows * self.features_per_window

    def arrays(self) -> dict[str, np.ndarray]:
        """One number for each field, as a weights file stores them."""
        return {name: np.array(value) for name, value in self.model_dump().items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Design":
        """The design in a weights file. A file of format 1 stores none, and has `FORMAT_1_DESIGN`."""
        stored = {name: arrays[name].tolist() for name in cls.model_fields if name in arrays}
        try:
            return cls(**stored) if stored else FORMAT_1_DESIGN
        except ValidationError as error:
            raise ValueError(f"'{error.errors()[0]['loc'][0]}' is missing or out of range") from None


#: The design of release 0.1.0, whose weights files store none.
FORMAT_1_DESIGN = Design(
    windows=7,
    peak_hz=250,
    bias_hz=1,
    gaussian_tau_ms=100,
    gaussian_threshold_mv=0.05,
    target_hz=6,
    gain_rate=0.1,
    features_per_window=6,
    feature_tau_ms=40,
    feature_threshold_mv=3.3,
    potentiation_mv=0.02,
    depression_mv=0.015,
    stdp_tau_ms=5,
    max_depression_factor=4,
    inhibition_growth_mv=0.05,
    inhibition_decay_mv=0.005,
    coincidence_ms=5,
    dropout=0.2,
    outputs_per_class=3,
    output_tau_ms=500,
    output_threshold_mv=19,
    rewarded_before=0.016,
    rewarded_after=0.009,
    punished_before=0.12,
    punished_after=0.025,
    min_initial_output=0.35,
    max_initial_output=0.5,
    output_beats=600,
    output_epochs=8,
    class_power=0.7,
)

#: What new weights are trained with. It is the result of `python -m benchmarks.tune_amirshahi`.
DESIGN = Design(
    windows=17,
    peak_hz=304,
    bias_hz=0.706,
    gaussian_tau_ms=30.3,
    gaussian_threshold_mv=0.102,
    target_hz=4.34,
    gain_rate=0.1,
    features_per_window=4,
    feature_tau_ms=63.4,
    feature_threshold_mv=2.09,
    potentiation_mv=0.0326,
    depression_mv=0.0228,
    stdp_tau_ms=3.84,
    max_depression_factor=4,
    inhibition_growth_mv=0.024,
    inhibition_decay_mv=0.005,
    coincidence_ms=5,
    dropout=0.2,
    outputs_per_class=3,
    output_tau_ms=186,
    output_threshold_mv=24.4,
    rewarded_before=0.014,
    rewarded_after=0.004,
    punished_before=0.11,
    punished_after=0.0112,
    min_initial_output=0.321,
    max_initial_output=0.61,
    output_beats=1500,
    output_epochs=8,
    class_power=0.776,
)
