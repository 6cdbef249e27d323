import edfio
import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.signals import edf, open_recording
from spikebeat.signals.recording import open_channels
from tests.signals.reading import samples


def written(ecg, kind=edfio.Edf, signal=edfio.EdfSignal):
    signals = [
        signal(np.arange(12.0), 1, label="SpO2", physical_dimension="%"),
        signal(ecg[::2], 125, label="EEG Fpz-Cz", physical_dimension="uV"),
        signal(ecg, 250, label="EKG", physical_dimension="uV"),
    ]
    return kind(signals, patient=edfio.Patient(name="Zq_Placeholder"), annotations=[edfio.EdfAnnotation(1, 0, "x")])


def opened(folder, content, **options):
    (folder / "night.EDF").write_bytes(content)
    return open_recording(folder / "night.EDF", **options)


@pytest.mark.parametrize("kinds", [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_samples_equal_those_of_edfio(kinds, ecg, tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_READ_BYTES", 2500)
    file = written(ecg, *kinds)
    recording = opened(tmp_path, file.to_bytes(), from_s=1.5, to_s=10.1)
    assert (recording.lead, recording.unit, recording.fs_hz) == ("EKG", "µV", 250)
    assert "Placeholder" not in repr(recording)
    np.testing.assert_allclose(samples(recording), file.signals[2].data[375:2525], atol=1e-9)
    assert [each.lead for each in open_channels(recording.path)] == ["EEG Fpz-Cz", "EKG"]


@pytest.mark.parametrize("from_s", [0, 10.5, 50, 90.5])
def test_discontinuous_records_keep_their_times(from_s, ecg, tmp_path):
    file = written(ecg)
    content = file.to_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+11\x14\x14", b"+90\x14\x14")
    recording = opened(tmp_path, content, from_s=from_s)
    expected = np.insert(file.signals[2].data, 11 * 250, np.full(79 * 250, np.nan))
    np.testing.assert_allclose(samples(recording), expected[round(from_s * 250) :], atol=1e-9)
    assert "1 gap, of 79.000 s" in recording.notes[0]


@pytest.mark.parametrize(("plain", "odd"), [(b"1.5 ", b"1,5 "), (b"2047  ", b"2047.0"), (b"2047  ", b"2047\0\0")])
def test_a_range_in_an_odd_spelling_still_scales_the_signal(plain, odd, tmp_path):
    counts = np.int16([-2048, 2047] * 125)
    signal = edfio.EdfSignal.from_digital(counts, 250, physical_range=(-1.5, 1.5), digital_range=(-2048, 2047))
    content = edfio.Edf([signal]).to_bytes()
    assert plain in content
    np.testing.assert_allclose(samples(opened(tmp_path, content.replace(plain, odd))), [-1.5, 1.5] * 125)


def test_a_file_still_being_written_is_read_as_far_as_it_goes(ecg, tmp_path):
    content = written(ecg).to_bytes()
    assert opened(tmp_path, content[:236] + b"-1      " + content[244:-100]).duration_s == 11


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:-100], "truncated: it has 11 of its 12"),
        (lambda content: content[:300], "header is truncated"),
        (lambda content: content[:236] + b"99999999" + content[244:], "limit"),
        (lambda content: content[:244] + b"0       " + content[252:], "malformed"),
        (lambda content: content.replace(b"EKG ", b"EMG "), "no ECG"),
        (lambda content: content.replace(b"EDF+C", b"EDF+D").replace(b"+7\x14\x14", b"+2\x14\x14"), "record 8"),
    ],
)
def test_damage_is_named(damage, message, ecg, tmp_path):
    with pytest.raises(RecordingError, match=message):
        opened(tmp_path, damage(written(ecg).to_bytes()))
