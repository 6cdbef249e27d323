"""CPU time and peak memory of `spikebeat rhythm` and `spikebeat pulse`, as whole commands, on a day of signal.

    python -m benchmarks.long_rhythm_and_pulse [--hours 24] [--only rhythm|pulse] [--backend NAME]

`rhythm` gets twelve leads at 500 Hz, made from the demo's ECG, and `pulse` two channels of simulated PPG and three of
acceleration at 125 Hz. Both write their pages. The WFDB files take 1.1 GB in a temporary folder. Needs Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from sleepecg import get_toy_ecg

from benchmarks.long_recording import measure

MAX_MB = 600
#: A recording repeats a piece of this length.
_PIECE_S = 300
_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


def twelve_leads() -> tuple[dict[str, np.ndarray], int]:
    samples_mv, fs_hz = get_toy_ecg()
    lead = np.interp(np.arange(_PIECE_S * 500) / 500, np.arange(len(samples_mv)) / fs_hz, samples_mv)
    return {name: gain * lead for name, gain in zip(_LEADS, np.linspace(0.5, 1.5, 12), strict=True)}, 500


def wrist() -> tuple[dict[str, np.ndarray], int]:
    turns = 2 * np.pi * np.arange(_PIECE_S * 125) / 125 / 60
    pulse, swing = np.sin(130 * turns) + 0.4 * np.sin(260 * turns), np.sin(84 * turns)
    clean = {"ppg1": pulse + swing, "ppg2": pulse - swing, "acc_x": swing / 2, "acc_y": swing / 3, "acc_z": 1}
    rng = np.random.default_rng(0)
    return {name: signal + 0.02 * rng.normal(size=len(turns)) for name, signal in clean.items()}, 125


SIGNALS = {"rhythm": twelve_leads, "pulse": wrist}


def write_wfdb(folder: Path, channels: dict[str, np.ndarray], fs_hz: int, repeats: int) -> Path:
    content = np.round(1000 * np.column_stack(list(channels.values()))).astype("<i2").tobytes()
    with (folder / "long.dat").open("wb") as file:
        file.writelines([content] * repeats)
    lines = [f"long {len(channels)} {fs_hz} {repeats * _PIECE_S * fs_hz}"]
    lines += [f"long.dat 16 1000/mV 16 0 0 0 0 {name}" for name in channels]
    (folder / "long.hea").write_text("\n".join([*lines, ""]))
    return folder / "long.hea"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--only", action="append", choices=SIGNALS)
    parser.add_argument("--backend", default="lava")
    asked = parser.parse_args()
    repeats, peaks_mb = max(round(asked.hours * 3600 / _PIECE_S), 1), []
    print("| Command | Hours | CPU, s | Peak, MB |\n|---|--:|--:|--:|")
    for task in asked.only or SIGNALS:
        with tempfile.TemporaryDirectory() as folder:
            header = write_wfdb(Path(folder), *SIGNALS[task](), repeats)
            cost = measure(header, ["--backend", asked.backend, "--out", f"{folder}/out"], task)
        peaks_mb.append(cost.peak_mb)
        print(f"| `{task}` | {repeats * _PIECE_S / 3600:g} | {cost.cpu_s:.0f} | {cost.peak_mb:.0f} |", flush=True)
    sys.exit(0 if max(peaks_mb) < MAX_MB else f"Over {MAX_MB} MB.")


if __name__ == "__main__":
    main()
