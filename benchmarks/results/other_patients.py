"""The default beyond DS2, by the protocols of `spikebeat benchmark`."""

from pathlib import Path
from typing import Any

import spikebeat
from benchmarks.results.cache import SOURCE, cached
from benchmarks.results.markdown import number, table
from benchmarks.results.record_scores import PRESET_CODE

SECTION = "other_patients"
#: By protocol: what its records are, and the keys of the benchmark's row that the table shows.
_PROTOCOLS = {
    "bedside": ("Bedside monitors", ("qrs_f1", "mape")),
    "tele": ("Dry electrodes", ("qrs_f1",)),
    "incart": ("Holter ECGs of another hospital", ("qrs_f1", "veb_f1", "sveb_f1")),
    "vfdb": ("Ventricular tachycardia and fibrillation", ("ventricular_se", "ventricular_sp", "ventricular_as_n_or_s")),
    "svdb": ("Supraventricular arrhythmia, which the liquid was trained on", ("ventricular_flagged",)),
    "afdb": ("AF, from RR intervals alone", ("af_se", "af_sp")),
    "handheld": ("AF in hand-held strips", ("af_f1",)),
    "paced": ("Paced hearts", ("paced_as_n",)),
    "nstdb": ("Electrode motion at 6 dB", ("false_v", "false_v_in_runs")),
    "noise": ("Electrode motion at 0 dB", ("false_v", "false_v_in_runs", "minutes_rated")),
}
#: By key: the name of the score, and its decimals.
_SCORES = {
    "qrs_f1": ("QRS F1", 1),
    "mape": ("MAPE, %", 1),
    "veb_f1": ("VEB F1", 1),
    "sveb_f1": ("SVEB F1", 1),
    "ventricular_se": ("Se of episodes", 1),
    "ventricular_sp": ("Sp of episodes", 1),
    "ventricular_as_n_or_s": ("Their beats called N or S, %", 1),
    "ventricular_flagged": ("Time in ventricular episodes, %", 2),
    "af_se": ("Se", 1),
    "af_sp": ("Sp", 1),
    "af_f1": ("F1", 1),
    "paced_as_n": ("Paced beats called N, %", 1),
    "false_v": ("False V", 0),
    "false_v_in_runs": ("False V in runs", 0),
    "minutes_rated": ("Minutes with a rate, %", 0),
}


def tables(data: Path) -> dict[str, str]:
    rows = []
    for protocol, (title, keys) in _PROTOCOLS.items():
        row = _benchmark_row(data, protocol)
        assert row["detector_seen"] is row["classifier_seen"] is (protocol == "svdb")
        heading = [title, f"`{protocol}`", row["records"]]
        for key in keys:
            name, decimals = _SCORES[key]
            rows.append([*heading, name, number(row[key], decimals)])
            heading = [""] * len(heading)
    return {"other-patients": table(["Recordings", "Protocol", "Records", "Score", "`default`"], rows)}


def _benchmark_row(data: Path, protocol: str) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        (row,) = spikebeat.benchmark(["default"], data=data, protocol=protocol)
        return row.to_json()

    return cached(SECTION, protocol, compute, [*PRESET_CODE, SOURCE / "runner"])
