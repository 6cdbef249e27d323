"""python -m benchmarks.tune_amirshahi [--data DIR] [--generations N] [--seed N]

Searches with Optuna's CMA-ES, and prints the design that it ends at. Finished trials are kept in build/, so a second
call goes on where the first stopped.
"""

import argparse
import math
import os
import sys
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import optuna
from optuna.distributions import FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

from benchmarks.results.cache import cache_folder
from benchmarks.tune_amirshahi.protocol import EVENT_UJ, SPIKE_UJ, Lead, read_leads, score
from spikebeat.papers.amirshahi2019.design import FORMAT_1_DESIGN, Design
from spikebeat.papers.amirshahi2019.encoder import STEP_MS, STEPS_PER_BEAT
from spikebeat.papers.amirshahi2019.network import gaussian_weights

#: The paper's energy for a beat.
MAX_UJ = 1.78
#: Points of F1 that a trial loses for each µJ over it.
PENALTY_PER_UJ = 12
TRIALS_PER_GENERATION = 14
GENERATIONS = 28
#: The search draws 600 beats an epoch, to save time. At its result, more beats with about half the rates of R-STDP
#: scored three points more on the tuning records.
FINAL_SCHEDULE = {
    "output_beats": 1500,
    "output_epochs": 8,
    "rewarded_before": 0.014,
    "rewarded_after": 0.004,
    "punished_before": 0.11,
    "punished_after": 0.0112,
}
#: Roughly the share of its input that a feature neuron turns into spikes, given its weights and its leak.
FEATURE_YIELD = 0.12


class Range(NamedTuple):
    """From `centre / factor` to `centre * factor`, on a log scale. CMA-ES starts at the centre."""

    centre: float
    factor: float


#: Most names are fields of `Design`. `design_of` turns the others into fields: they are ratios and shares of the
#: energy, which depend less on each other than the fields do.
SPACE = {
    "half_windows": Range(7, 1.7),
    "features_per_window": Range(2.8, 1.85),
    "outputs_per_class": Range(4, 2.6),
    "peak_hz": Range(230, 1.7),
    "bias_hz": Range(0.6, 8),
    "gaussian_tau_ms": Range(100, 10),
    "gaussian_threshold": Range(2, 4),
    "gaussian_uj": Range(0.65, 1.7),
    "feature_tau_ms": Range(40, 4),
    "feature_uj": Range(0.45, 2),
    "potentiation_mv": Range(0.02, 5),
    "depression_ratio": Range(0.7, 1.8),
    "stdp_tau_ms": Range(5, 4),
    "inhibition_growth_mv": Range(0.05, 10),
    "output_tau_ms": Range(250, 4),
    "output_threshold": Range(0.06, 3),
    "punished_before": Range(0.14, 5),
    "punished_after_ratio": Range(0.16, 4),
    "rewarded_before_ratio": Range(0.13, 5),
    "rewarded_after_ratio": Range(0.52, 2.5),
    "max_initial_output": Range(0.45, 2.2),
    "initial_output_ratio": Range(0.65, 1.5),
    "class_power": Range(0.5, 2),
}


def design_of(point: dict[str, float]) -> Design:
    """The design at a point of `SPACE`. The fields that are not searched keep the values of release 0.1.0."""
    fields = FORMAT_1_DESIGN.model_dump() | {name: point[name] for name in point.keys() & Design.model_fields}
    fields |= {name: round(point[name]) for name in ("features_per_window", "outputs_per_class")}
    base = Design(**fields | {"windows": 2 * round(point["half_windows"]) - 1})
    # The spikes for each beat that these two layers can afford.
    gaussian_spikes = point["gaussian_uj"] / (SPIKE_UJ + base.features_per_window * EVENT_UJ)
    feature_spikes = point["feature_uj"] / (SPIKE_UJ + base.outputs_shape[0] * EVENT_UJ)
    rewarded_before = point["rewarded_before_ratio"] * base.punished_before
    fields = base.model_dump() | {
        "gaussian_threshold_mv": point["gaussian_threshold"] * gaussian_weights(base, np.ones(1)).max(),
        "target_hz": gaussian_spikes / base.channels / (STEPS_PER_BEAT * STEP_MS / 1000),
        "feature_threshold_mv": FEATURE_YIELD * gaussian_spikes * base.features_per_window / feature_spikes,
        "depression_mv": point["depression_ratio"] * base.potentiation_mv,
        "output_threshold_mv": point["output_threshold"] * feature_spikes,
        "punished_after": point["punished_after_ratio"] * base.punished_before,
        "rewarded_before": rewarded_before,
        "rewarded_after": point["rewarded_after_ratio"] * rewarded_before,
        "min_initial_output": point["initial_output_ratio"] * base.max_initial_output,
    }
    return Design(**{name: float(f"{value:.3g}") for name, value in fields.items()})


def search(leads: list[Lead], generations: int, seed: int) -> list[optuna.trial.FrozenTrial]:
    """Run the trials that are still missing, and give them all."""
    storage = JournalStorage(JournalFileBackend(str(cache_folder("tune_amirshahi") / f"seed-{seed}.log")))
    study = optuna.create_study(storage=storage, study_name="amirshahi2019", direction="maximize", load_if_exists=True)
    distributions = {
        name: FloatDistribution(centre / factor, centre * factor, log=True) for name, (centre, factor) in SPACE.items()
    }
    # CMA-ES takes its space from a first trial, which belongs to no generation.
    if not study.trials:
        study.enqueue_trial({name: centre for name, (centre, _) in SPACE.items()})
    finished, total = [optuna.trial.TrialState.COMPLETE], 1 + generations * TRIALS_PER_GENERATION
    for number in range(len(study.get_trials(states=finished)), total):
        # Each trial seeds its own sampler, so that a restart changes no draw.
        study.sampler = optuna.samplers.CmaEsSampler(seed=seed + number, popsize=TRIALS_PER_GENERATION)
        trial = study.ask(distributions)
        # The trials of a generation share their beats, so that they can be ranked. Each generation has new ones.
        result = score(design_of(trial.params), leads, seed + math.ceil(number / TRIALS_PER_GENERATION))
        study.tell(trial, result.f1 - PENALTY_PER_UJ * max(result.uj_per_beat - MAX_UJ, 0))
        print(f"trial {number}: F1 {result.f1:.1f} at {result.uj_per_beat:.2f} µJ", file=sys.stderr, flush=True)
    return study.get_trials(states=finished)[:total]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tune_amirshahi", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("SPIKEBEAT_DATA"), metavar="DIR", help="default: $SPIKEBEAT_DATA"
    )
    parser.add_argument("--generations", type=int, default=GENERATIONS, metavar="N", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    asked = parser.parse_args()
    if not asked.data or not (asked.data / "mitdb").is_dir():
        parser.error("give the folder that holds mitdb/ with --data")

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    trials = search(read_leads(asked.data), asked.generations, asked.seed)
    # The best single trial is mostly the luckiest, so the centre of the last two generations is taken.
    last = trials[-2 * TRIALS_PER_GENERATION :]
    design = design_of({name: geometric_mean(trial.params[name] for trial in last) for name in SPACE})
    print(repr(design.model_copy(update=FINAL_SCHEDULE)))


if __name__ == "__main__":
    main()
