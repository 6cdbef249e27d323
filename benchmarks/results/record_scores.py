"""The scores of presets and baselines on annotated records, each computed once. Several sections share them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from benchmarks.results.cache import ROOT, SOURCE, cached
from spikebeat.catalogue import load_preset
from spikebeat.errors import SpikebeatError
from spikebeat.runner.evaluation import FIRST_CHANNEL, find_annotated, score_preset
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.evaluate.baselines import BASELINES, Baseline, baseline_beats
from spikebeat.tasks.ecg.evaluate.heart_rate import Figures, RecordScore, pool, score_record
from spikebeat.tasks.ecg.evaluate.splits import DS1, DS2, PACED
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.task import Settings

SECTION = "heart_rate"
#: The records of svdb that were at hand. A fixed list keeps the halves the same in a folder that holds all 78.
SVDB = (800, 803, 806, 809, 812, 822, 825, 828, *range(841, 893, 3))
#: As paths within the data folder.
SETS = {
    "mitdb": [f"mitdb/{number}" for number in sorted(DS1 + DS2 + PACED)],
    "DS1": [f"mitdb/{number}" for number in DS1],
    "DS2": [f"mitdb/{number}" for number in DS2],
    "paced": [f"mitdb/{number}" for number in PACED],
    "svdb": [f"svdb/{number}" for number in SVDB],
    "svdb-tuning": [f"svdb/{number}" for number in SVDB[::2]],
    "svdb-held-out": [f"svdb/{number}" for number in SVDB[1::2]],
    "118e06": ["nstdb/118e06"],
}
#: What the shipped liquids learn from in these two databases.
#: 208 is the demo, and 118 the ECG of the noise stress test.
TRAINING = [record for record in SETS["DS1"] if record not in ("mitdb/118", "mitdb/208")] + SETS["svdb"]

_STORED = TypeAdapter(RecordScore)
_SCORING = [SOURCE / "tasks/ecg/evaluate"]
PRESET_CODE = [
    *(
        SOURCE / name
        for name in ("tasks/ecg", "energy", "graph", "compiler", "backends/kernel.py", "backends/counting.py")
    ),
    *(ROOT / name for name in ("hw_configs", "energy_models")),
]
PAPER_LIQUID_CODE = [
    *(
        SOURCE / name
        for name in ("papers/das2018", "papers/zheng2018", "tasks/ecg/encoders/front_end.py", "compiler/floating.py")
    ),
    *(SOURCE / name for name in ("backends/floating", "energy")),
    *(ROOT / "energy_models" / name for name in ("cxquad.toml", "loihi.toml", "loihi2.toml")),
]


def figures(data: Path, method: str, records: Sequence[str]) -> Figures:
    """What `spikebeat evaluate heart-rate` gives for a preset, or for sleepecg, XQRS or NeuroKit2."""
    return pool(record_score(data, method, record) for record in records)


def record_score(data: Path, method: str, record: str, **chip: Any) -> RecordScore:
    """`chip` is a target, mismatch and seed, where they are not the usual ones."""
    path = data / record
    files = [path.with_suffix(suffix) for suffix in (".hea", ".dat", ".atr")]
    if absent := [file for file in files if not file.is_file()]:
        raise SpikebeatError(f"{absent[0]} is missing. Fetch it from physionet.org/content/{path.parent.name}.")
    name = "-".join([Path(method).stem, *record.split("/"), *map(str, chip.values())])
    if baseline := next((each for each in BASELINES if each.name == method), None):
        return _baseline_score(baseline, path, name, files)
    own_file = [Path(method)] if Path(method).is_file() else []
    made_by = [*files, *own_file, *_SCORING, *(PAPER_LIQUID_CODE if load_preset(method).is_paper else PRESET_CODE)]
    stored = cached("targets" if chip else SECTION, name, lambda: _preset_score(method, path, **chip), made_by)
    return _STORED.validate_python(stored)


def _preset_score(preset: str, path: Path, **chip: Any) -> Any:
    settings = Settings(backend="emulator", preset=preset, classify=False, lead=FIRST_CHANNEL, **chip)
    (scored,) = score_preset(find_annotated([path]), settings)
    if scored.score is None:
        raise SpikebeatError(scored.failure)
    return _STORED.dump_python(scored.score, mode="json")


def _baseline_score(baseline: Baseline, path: Path, name: str, files: list[Path]) -> RecordScore:
    """The beats are what is kept, since they are what is slow."""
    if not baseline.installed:
        raise SpikebeatError(f"{baseline.name} is not installed. Install spikebeat's `baselines` extra.")
    recording, reference = open_recording(path, lead=FIRST_CHANNEL), read_reference(path)
    if reference is None:
        raise SpikebeatError(f"{path} has no annotated beats. Fetch its .atr file again.")
    made_by = [*files, SOURCE / "tasks/ecg/evaluate/baselines.py", baseline.version]
    times_s = cached(SECTION, name, lambda: baseline_beats(baseline, recording).tolist(), made_by)
    return score_record(reference, times_s, recording.start_s, recording.duration_s)
