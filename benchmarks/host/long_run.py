"""Run the exported monitor on this computer for weeks of signal: the demo, again and again."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.host.cortex_m4 import HERE
from benchmarks.host.programs import converter_codes
from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.firmware.export import DEFAULT_FS_HZ, EXAMPLE, write_monitor_folder


def run_for(days: int, preset: str = "low-power") -> None:
    """Print what each day held. Every day has the same signal, so the lines should hardly differ."""
    with tempfile.TemporaryDirectory() as scratch:
        write_monitor_folder(load_preset(preset), DEFAULT_FS_HZ, folder := Path(scratch))
        units = [path for path in (*folder.glob("*.c"), *folder.glob("monitor/*.c")) if path != folder / EXAMPLE]
        flags = "-O2", f"-I{folder}", f"-DDAYS={days}", "-lm"
        subprocess.run(["cc", HERE / "long_run.c", *units, *flags, "-o", folder / "run"], check=True)
        subprocess.run([folder / "run"], input=converter_codes().tobytes(), check=True)
