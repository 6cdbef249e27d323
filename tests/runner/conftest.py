import numpy as np
import pytest


@pytest.fixture
def cohort(demo_ecg, tmp_path):
    """Four recordings of different lengths, two of one name, and a bad file between them."""
    samples, fs_hz = demo_ecg
    for number, name in enumerate(["a/ecg.npy", "b/ecg.npy", "d.npy", "e.npy"]):
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        length = (8 + number) * fs_hz
        np.save(path, np.column_stack([np.arange(length) / fs_hz, samples[:length]]))
    (tmp_path / "in" / "c.csv").write_text("time,ecg\n")
    return tmp_path / "in"
