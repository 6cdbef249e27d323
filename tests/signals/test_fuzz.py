"""Any file ends in samples or in our own error. SPIKEBEAT_FUZZ multiplies the number of cases."""

import io
import os
import random

import edfio
import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording
from tests.limits import within_limits
from tests.signals.layouts import LAYOUTS

ROUNDS = int(os.environ.get("SPIKEBEAT_FUZZ", "1"))
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;.:-+\"'#[]{}e09\xff"),
    *(b"nan", b"inf", b"1e308", b"-1e308", b"1e-320", b"9" * 400, b"\n" * 50, b"," * 3000, b"0,", b" -> ", b"\xff\xfe"),
    *(b"time", b"ecg", b"fs=0\n", b"rate 1e99 Hz\n", b"99:99:99", b"{" * 2000, "²٣".encode(), b"1 " * 3000),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def mutated(content, chance):
    for _ in range(chance.choice([1, 2, 6])):
        at = chance.randrange(min(chance.choice([60, 400, len(content)]), len(content)) + 1)
        piece, size = chance.choice(PIECES), chance.choice([0, 1, 1, 8, 300])
        content = chance.choice(
            [
                content[:at] + piece + content[at + size :],
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + chance.randbytes(size) + content[at + size :],
                content[:at] + content[at + size :],
                content[:at] + content[at // 2 :],
                content.replace(content[at : at + 1], piece[:9]),
                content[:at],
            ]
        )
    return content


def read_or_refuse(path, chance):
    with within_limits(cpu_s=10):
        try:
            recording = open_recording(path, fs_hz=chance.choice([None, 250]), to_s=600)
            count = sum(len(chunk) for chunk in recording.chunks())
        except RecordingError as error:
            assert path.name in str(error)
            return False
    assert count == round(recording.duration_s * recording.fs_hz) > 0
    return True


def outcomes(path, content, cases):
    found = set()
    for seed in range(cases):
        chance = random.Random(f"{len(content)} {seed}")
        path.write_bytes(mutated(content, chance))
        found.add(read_or_refuse(path, chance))
    return found


@pytest.mark.slow
def test_text(ecg, tmp_path):
    found = set()
    for name, (write, fs_hz, _, _, encoding) in LAYOUTS.items():
        values = ecg[: 1100 if "list" in name or "rows" in name else 100].tolist()
        found |= outcomes(tmp_path / "a.csv", write(values, fs_hz).encode(encoding), 5 * ROUNDS)
    assert found == {True, False}


def test_wfdb_headers(ecg, tmp_path):
    ecg.astype("<i2").tofile(tmp_path / "r.dat")
    header = b"r 2 360 900 10:00:00\nr.dat 16x2:1+4 200(3)/mV 12 0 0 0 0 II\nr.dat 16 200/mV 12 0 0 0 0 V5\n"
    assert outcomes(tmp_path / "r.hea", header, 60 * ROUNDS) == {True, False}


def test_edf(ecg, tmp_path):
    content = edfio.Edf([edfio.EdfSignal(ecg[:500], 100, label="ECG")], annotations=[]).to_bytes()
    assert outcomes(tmp_path / "a.edf", content.replace(b"EDF+C", b"EDF+D"), 100 * ROUNDS) == {True, False}


def test_npy(ecg, tmp_path):
    np.save(content := io.BytesIO(), np.column_stack([np.arange(100) / 250, ecg[:100]]))
    assert outcomes(tmp_path / "a.npy", content.getvalue(), 100 * ROUNDS) == {True, False}
