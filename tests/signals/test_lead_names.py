"""Outputs name a lead by what was recognised in it, or by its number."""

import edfio
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording
from spikebeat.signals.channel import Channel, with_labels
from spikebeat.signals.recording import choose_lead
from tests.signals.reading import samples


def write_edf(folder, signals):
    edfio.Edf([edfio.EdfSignal(values, fs_hz, label=name) for name, values, fs_hz in signals]).write(folder / "a.edf")
    return folder / "a.edf"


def write(kind, folder, columns):
    table = np.column_stack(list(columns.values()))
    if kind == "edf":
        return write_edf(folder, [(name, values, 250) for name, values in columns.items()])
    if kind == "csv":
        np.savetxt(folder / "a.csv", table, "%.2f", ",", header=",".join(columns), comments="")
    elif kind == "mat":
        savemat(folder / "a.mat", columns)
    else:
        table.astype("<i2").tofile(folder / "a.dat")
        (folder / "a.hea").write_text("a 2 250\n" + "".join(f"a.dat 16 1 16 0 0 0 0 {name}\n" for name in columns))
    return folder / f"a.{kind}"


@pytest.mark.parametrize("kind", ["csv", "edf", "hea", "mat"])
@pytest.mark.parametrize("name", ["ECG Doe", "doe_ecg", "Doe", "ECGDoe", "ECG 19610203", "ECG 03 02 61", "II Doe"])
def test_free_text_chooses_a_lead_and_is_not_shown(kind, name, ecg, tmp_path):
    path = write(kind, tmp_path, {"ECG Roe": ecg[:500], name: ecg[500:1000]})
    recording = open_recording(path, lead=name, fs_hz=250)
    np.testing.assert_allclose(samples(recording), ecg[500:1000], atol=1)
    np.testing.assert_array_equal(samples(open_recording(path, lead=recording.lead, fs_hz=250)), samples(recording))
    with pytest.raises(RecordingError) as caught:
        open_recording(path, lead="V5 Doe", fs_hz=250)
    shown = f"{recording.lead} {recording.notes} {str(caught.value).removeprefix(str(path))}".lower()
    assert not any(text in shown for text in ("doe", "roe", "61"))


@given(
    st.lists(st.sampled_from([None, "ECG", "ECG Doe", "ecg", "II", "1", "0", "Doe", "ECG #1", "Stimson"]), min_size=2)
)
def test_every_label_leads_back_to_its_channel(names):
    channels = with_labels([Channel(name, None, 250, 1, None) for name in names])
    assert [choose_lead(channels, channel.label)[0] for channel in channels] == list(range(len(names)))
    assert not any(word in channel.label for channel in channels for word in ("Doe", "Stimson"))


@pytest.mark.parametrize("name", ["EEG EKG1-REF", "EEG ECG-LE", "POL EKG"])
def test_the_ecg_among_the_electrodes_of_an_eeg(name, ecg, tmp_path):
    others = [("EEG C3-REF", -ecg, 250), ("PHOTIC-REF", ecg * 0, 250), ("BURSTS", ecg[:12], 1)]
    recording = open_recording(write_edf(tmp_path, [*others, (name, ecg, 250)]))
    np.testing.assert_allclose(samples(recording), ecg, atol=0.1)
    with pytest.raises(RecordingError, match="holds no ECG"):
        open_recording(write_edf(tmp_path, others))


@pytest.mark.parametrize("as_cells", [False, True])
def test_each_element_of_a_struct_array_has_its_own_name_and_rate(as_cells, ecg, tmp_path):
    elements = np.array([("Resp", ecg[:1000], 100), ("ECG", ecg, 300)], [("name", "O"), ("data", "O"), ("fs", "O")])
    cells = [{key: element[key] for key in elements.dtype.names} for element in elements]
    savemat(tmp_path / "a.mat", {"channels": np.array(cells) if as_cells else elements})
    recording = open_recording(tmp_path / "a.mat")
    assert (recording.lead, recording.fs_hz) == ("ECG", 300)
    np.testing.assert_array_equal(samples(recording), ecg)
    assert open_recording(tmp_path / "a.mat", lead="Resp").fs_hz == 100


def test_a_struct_array_of_version_7_3(ecg, tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for field, values in {"epoch": [ecg, -ecg], "fs": [[250], [500]]}.items():
            stored = [file.create_dataset(f"#refs#/{field}{n}", data=[value]) for n, value in enumerate(values)]
            file.create_dataset(f"ECG/{field}", data=[[dataset.ref] for dataset in stored], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3")
    assert (open_recording(path).fs_hz, open_recording(path, lead=1).fs_hz) == (250, 500)
    np.testing.assert_array_equal(samples(open_recording(path, lead="ECG(2).epoch")), -ecg)


@pytest.mark.database
@pytest.mark.parametrize("name", ["eeg-with-ekg.edf", "eeg-with-ekg-photic.edf", "struct-array.mat"])
def test_the_files_from_the_field_give_record_100(name, data_dir):
    original = samples(open_recording(data_dir / "mitdb" / "100", to_s=30))
    recording = open_recording(data_dir / "field" / name)
    assert (recording.lead, recording.duration_s) == ("ECG(1).epoch" if "struct" in name else "EEG EKG1-REF", 30)
    resampled = np.interp(np.arange(30 * recording.fs_hz) / recording.fs_hz * 360, np.arange(len(original)), original)
    assert np.corrcoef(samples(recording), resampled)[0, 1] > 0.98
