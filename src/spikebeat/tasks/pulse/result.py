"""The result of `spikebeat pulse`. `view.py` shows it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from spikebeat.drawing.wording import plural
from spikebeat.tasks.ecg.findings import Minute, check_spans, unsure_starts_s
from spikebeat.tasks.pulse.tracker import NO_SIGNAL
from spikebeat.tasks.result import Result


@dataclass(frozen=True, kw_only=True, repr=False)
class PulseResult(Result):
    """The heart rate from a PPG, with all that a `Result` has.

    Attributes:
        heart_rate: A `Minute` for each window of 8 s, every 2 s. A rate that cannot be trusted is None, with a
            `reason`.
        mean_bpm: The mean rate in bpm over the windows that have one, or None if none has.
        unsure: The start of each window whose bounds are over 20 bpm apart, in seconds.
        inferences: How many windows have a rate.
        channels: How many of `ppg` and of `acceleration` were used.
    """

    task = "pulse"
    json_properties = ("off_chip", "mean_bpm", "unsure")
    off_chip = "The spectra before the network and the tracking after it run on the host, and are not priced."

    channels: Mapping[str, int]
    heart_rate: tuple[Minute, ...]
    inferences: Annotated[int, Field(ge=0, le=10**9)]

    @property
    def mean_bpm(self) -> float | None:
        return float(np.nanmean(self.rates_bpm[0])) if self.inferences else None

    @property
    def unsure(self) -> list[float]:
        return unsure_starts_s(self.heart_rate)

    @property
    def headline(self) -> str:
        if self.mean_bpm is None:
            return f"no rate in {plural(len(self.heart_rate), 'window')}"
        span = f"{np.nanmin(self.rates_bpm[0]):.0f} to {np.nanmax(self.rates_bpm[0]):.0f}"
        return f"{self.mean_bpm:.1f} bpm, {span} over {plural(self.inferences, 'window')}"

    @property
    def counted(self) -> dict[str, float]:
        """The network also runs on the windows whose rate is then withheld."""
        return {"inference": sum(window.reason != NO_SIGNAL for window in self.heart_rate)} | super().counted

    def check(self) -> None:
        check_spans(self.heart_rate)
        if np.isfinite(self.rates_bpm).all(axis=0).sum() != self.inferences:
            raise ValueError("its inferences are not its windows that have a rate")

    @cached_property
    def rates_bpm(self) -> np.ndarray:
        """Rows of the rate, the low bound and the high bound. NaN where there is none."""
        return np.array([(rate.bpm, rate.low, rate.high) for rate in self.heart_rate], np.float64).reshape(-1, 3).T
