"""The default liquid on each simulator. Nothing is cached, and the machine should be doing nothing else."""

from pathlib import Path

from benchmarks.speed.comparison import SIMULATORS, speed_table
from spikebeat.signals import open_recording


def tables(data: Path) -> dict[str, str]:
    return {"speed": speed_table(open_recording(data / "mitdb/100"), ["liquid"], list(SIMULATORS))}
