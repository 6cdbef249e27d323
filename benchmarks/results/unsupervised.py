"""The preset `unsupervised` on both chips, its ablation and its answer to noise; and the five papers in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from benchmarks.results.cache import SOURCE, cached
from benchmarks.results.heart_rate import energy_cell
from benchmarks.results.markdown import cells, number, table
from benchmarks.results.pages import published
from benchmarks.results.record_scores import PRESET_CODE, SETS
from spikebeat.backends import deploy
from spikebeat.catalogue import load_preset
from spikebeat.errors import SpikebeatError
from spikebeat.papers.unsupervised.liquid import EXCITATORY_NEURONS, LiquidDesign
from spikebeat.papers.unsupervised.preset import UnsupervisedDetector
from spikebeat.runner.evaluation import FIRST_CHANNEL, find_annotated, score_preset
from spikebeat.runner.finding import find_recordings
from spikebeat.signals import Recording, open_recording
from spikebeat.signals.recording import open_channels
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, RecordScore, pool, score_record
from spikebeat.tasks.ecg.pipeline import Update, find_beats
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.task import Settings

SECTION = "unsupervised"
#: Target, mismatch, and the energy model of that chip.
CHIPS = (("loihi2", 0.0, "loihi2"), ("cxquad", 0.0, "cxquad"), ("cxquad", 0.1, "cxquad"))
VARIANTS = {
    "The preset": LiquidDesign(),
    "No STDP": LiquidDesign(stdp=False),
    "No homeostasis": LiquidDesign(homeostasis=False),
    "Neither": LiquidDesign(stdp=False, homeostasis=False),
    "Another seed": LiquidDesign(seed=1),
}
#: No setting was chosen on these.
UNSEEN = SETS["DS2"] + SETS["svdb-held-out"]

_SCORES = TypeAdapter(dict[str, RecordScore])
_CODE = [*PRESET_CODE, SOURCE / "papers/unsupervised", SOURCE / "papers/das2018"]


def tables(data: Path) -> dict[str, str]:
    chips = chip_table(data)
    return {
        "unsupervised": chips,
        "unsupervised-ablation": ablation_table(data),
        "unsupervised-noise": noise_table(data),
        "five-papers": papers_table(published() | {"unsupervised": chips}),
    }


def chip_table(data: Path) -> str:
    rows = []
    for target, mismatch, model in CHIPS:
        scores = _chip_scores(data, target, mismatch)
        svdb, mitdb, unseen = (pool(map(scores.__getitem__, part)) for part in (SETS["svdb"], SETS["mitdb"], UNSEEN))
        both = pool(scores.values())
        rates = map(number, (svdb.mape, mitdb.mape, unseen.mape, both.f1))
        bounds = number(svdb.bounds_hold, 1), number(mitdb.bounds_hold, 1)
        host_uj = sum(score.off_chip_uj for score in scores.values()) / (both.matched + both.false)
        energy = energy_cell(both, model, "dynamic"), number(host_uj, 1)
        rows.append([f"`{target}`", f"{mismatch:.0%}", *rates, *bounds, both.dropped_minutes, *energy])
    header = ["Target", "Mismatch", "svdb MAPE", "MIT-BIH MAPE", "Unseen MAPE", "QRS F1", "Bounds hold, svdb"]
    return table([*header, "Bounds hold, MIT-BIH", "Minutes unusable", "Chip, µJ a beat", "Host, µJ a beat"], rows)


def ablation_table(data: Path) -> str:
    rows = []
    for title, design in VARIANTS.items():
        figures, spikes = _variant(data, design, UNSEEN)
        errors = number(figures.missed, 0), number(figures.false, 0), figures.dropped_minutes
        firing_hz = spikes / EXCITATORY_NEURONS / figures.duration_s
        rows.append([title, number(figures.mape), *errors, number(figures.bounds_hold, 1), number(firing_hz, 1)])
    return table(["", "MAPE", "Missed beats", "False beats", "Minutes unusable", "Bounds hold", "Firing, Hz"], rows)


def noise_table(data: Path) -> str:
    rows = []
    for entry in find_recordings([data / "noise"]):
        found = [_run(LiquidDesign(), channel)[0] for channel in open_channels(entry.path)]
        minutes = [minute for update in found for minute in update.heart_rate]
        rated = sum(minute.bpm is not None for minute in minutes)
        rows.append([f"`{entry.path.stem}`", len(minutes), rated, sum(len(update.beats) for update in found)])
    return table(["Noise", "Minutes", "With a rate", "False beats"], rows)


def papers_table(tables: Mapping[str, str]) -> str:
    """Each of our figures is copied from one of the manual's `tables`, where its method stands."""

    def cell(name: str, row: str, column: str) -> str:
        """From the first row whose title begins with `row`."""
        return next(line[column] for line in cells(tables[name]) if next(reversed(line.values())).startswith(row))

    loihi, cxquad = (cell("unsupervised", f"`{target}`", "svdb MAPE") for target in ("loihi2", "cxquad"))
    beats_as_written, beats_on_chip = (
        cell("papers-beat-stages", row, "VEB F1") for row in ("The preset", "The preset on Loihi 2")
    )
    same_recording = "Error when trained on the same recording"
    rows = [
        ["Das 2018", "Rate error on svdb, %", "2.32", cell("papers", "das2018", "svdb MAPE")],
        ["Zheng 2018", "Rate error, %; ours on svdb", "15.42", cell("papers", "zheng2018", "svdb MAPE")],
        ["Amirshahi 2019", "Patient-specific VEB F1", "88.0", cell("papers-beats", "amirshahi2019", "VEB F1")],
        ["Huang 2024", "AUROC on unseen patients", "0.91", cell("rhythm", "Huang 2024, re", "Unseen patients: AUROC")],
        ["Biswas 2019", "Pulse error, bpm", "1.99 on `DATA_*`", cell("pulse", same_recording, "CorNET, here")],
    ]
    on_chip = [
        f"{loihi} on Loihi 2 and {cxquad} on CxQuad, by `unsupervised`",
        "None of its own. It replicates Das 2018, so see that row.",
        f"{beats_on_chip} on Loihi 2 for seed 0, which has {beats_as_written} as written. It learns off the chip.",
        f"{cell('rhythm', 'LIF network', 'Unseen patients: AUROC')} on Loihi 2, by `rhythm`",
        f"{cell('pulse', 'Error on unseen subjects', 'LIF network')} on `TEST_*` on Loihi 2, by `pulse`",
    ]
    header = ["Paper", "Figure", "The paper's", "Ours, as written", "Ours, on a chip"]
    return table(header, [[*row, chip] for row, chip in zip(rows, on_chip, strict=True)])


def _chip_scores(data: Path, target: str, mismatch: float) -> dict[str, RecordScore]:
    """What `spikebeat evaluate heart-rate` gives, by record."""
    settings = Settings(
        backend="emulator", preset="unsupervised", classify=False, lead=FIRST_CHANNEL, target=target, mismatch=mismatch
    )

    def compute() -> Any:
        scores = {}
        for record in SETS["svdb"] + SETS["mitdb"]:
            # Each patient wears another chip, whose seed is the record's number.
            (scored,) = score_preset(find_annotated([data / record]), replace(settings, seed=int(Path(record).name)))
            if scored.score is None:
                raise SpikebeatError(scored.failure)
            scores[record] = scored.score
        return _SCORES.dump_python(scores, mode="json")

    return _SCORES.validate_python(cached(SECTION, f"{target}-{mismatch}", compute, _CODE))


def _variant(data: Path, design: LiquidDesign, records: Sequence[str]) -> tuple[Figures, int]:
    """Its figures on Loihi 2, and the spikes of its excitatory neurons."""
    scores, spikes = [], 0
    for record in records:
        recording, reference = open_recording(data / record, lead=FIRST_CHANNEL), read_reference(data / record)
        if reference is None:
            raise SpikebeatError(f"{data / record} has no annotated beats. Fetch its .atr file again.")
        found, fired = _run(design, recording)
        times_s = [beat.time_s for beat in found.beats]
        scores.append(score_record(reference, times_s, 0.0, recording.duration_s, found.heart_rate))
        spikes += fired
    return pool(scores), spikes


def _run(design: LiquidDesign, recording: Recording) -> tuple[Update, int]:
    preset = replace(load_preset("unsupervised"), detector=UnsupervisedDetector(design))
    with deploy("emulator")(design.network()) as backend:
        found = find_beats(preset, backend, recording.chunks(), recording.fs_hz)
        return found, backend.activity.populations["excitatory"].spikes
