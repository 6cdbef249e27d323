"""Train the liquids of the preset `assisted`, and write them into the package.

python -m benchmarks.train_assisted DATA [--neurons 80]... [--seed 0]
"""

import argparse
import sys
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.results.record_scores import SETS
from benchmarks.train_assisted.examples import Lead
from benchmarks.train_assisted.recipe import Examples, TrainingSettings, make_examples, train
from spikebeat.backends import open_backend
from spikebeat.compiler import compile
from spikebeat.errors import RecordingError, SpikebeatError
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.assisted.liquid import SHIPPED, LiquidSettings, LiquidWeights, save_weights, shipped_sizes
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.training.origin import Origin

#: Without 208, which is the demo, and 118, which is the ECG of the noise stress test.
RECORDS = tuple(name for name in SETS["DS1"] + SETS["svdb-tuning"] if name not in ("mitdb/208", "mitdb/118"))
#: The second lead often barely shows the beats that were annotated on the first.
LEAD_WEIGHTS = (1.0, 0.5)
#: The smaller liquids are there to save energy, so they also learn at longer steps.
SMALL_STEPS_MS = (4.0, 6.0, 8.0)
SETTINGS = TrainingSettings()


def trained(data: Path, neurons: int, seed: int = 0) -> LiquidWeights:
    default = LiquidSettings()
    is_small = neurons < default.neurons
    examples = _examples(data, SMALL_STEPS_MS if is_small else (default.step_ms,), seed)
    origin = Origin("MIT-BIH and svdb", RECORDS, seed, SETTINGS.readout_rounds)
    return train(examples, neurons, SETTINGS, origin, lambda network: open_backend("emulator", compile(network)))


@cache
def _examples(data: Path, steps_ms: tuple[float, ...], seed: int) -> Examples:
    leads = [_lead(data / name, channel) for name in RECORDS for channel in range(len(LEAD_WEIGHTS))]
    return make_examples(leads, steps_ms, SETTINGS, seed)


def _lead(path: Path, channel: int) -> Lead:
    recording, reference = open_recording(path, lead=channel), read_reference(path)
    if reference is None:
        raise RecordingError(f"{path} has no annotated beats. Fetch its .atr file.")
    samples = np.concatenate(list(recording.chunks()))
    # Ventricular flutter has no annotated beats, and is no example of their absence either.
    kept = np.flatnonzero(reference.is_scored(np.arange(len(samples)) / recording.fs_hz) & np.isfinite(samples))
    samples = np.interp(np.arange(len(samples)), kept, samples[kept])
    return Lead(samples, recording.fs_hz, reference.times_s, reference.labels, LEAD_WEIGHTS[channel])


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.train_assisted", description="Train the liquids of the preset `assisted`."
    )
    parser.add_argument("data", type=Path, help="the folder that holds mitdb/ and svdb/")
    parser.add_argument(
        "--neurons",
        type=int,
        action="append",
        choices=range(10, 401, 10),
        metavar="N",
        help="default: the shipped sizes",
    )
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    for neurons in asked.neurons or shipped_sizes():
        save_weights(trained(asked.data, neurons, seed=asked.seed), SHIPPED / f"{neurons}.npz")
        print(SHIPPED / f"{neurons}.npz", flush=True)


if __name__ == "__main__":
    try:
        main()
    except SpikebeatError as error:
        sys.exit(str(error))
