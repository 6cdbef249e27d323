import shutil

import numpy as np
import pytest
import wfdb

from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording, wfdb_records
from spikebeat.signals.recording import open_channels
from spikebeat.signals.wfdb_annotations import read_annotations
from tests.signals.reading import samples


@pytest.fixture(autouse=True)
def small_reads(monkeypatch):
    monkeypatch.setattr(wfdb_records, "_VALUES_PER_READ", 2222)


def write(folder, name, signals, form="16", units="mV"):
    count = len(signals)
    wfdb.wrsamp(
        name,
        fs=360,
        units=[units] * count,
        sig_name=list(signals),
        d_signal=np.column_stack(list(signals.values())).astype(int),
        fmt=[form] * count,
        adc_gain=[200] * count,
        baseline=[0] * count,
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new), encoding="utf-8")


@pytest.fixture
def counts(ecg):
    return np.round(ecg / 20)


@pytest.mark.parametrize("form", ["16", "24", "80", "212", "516"])
def test_formats_and_windows(form, counts, tmp_path):
    header = write(tmp_path, "r", {"PLETH": -counts, "V5": counts // 2, "MLII": counts}, form)
    recording = open_recording(header, from_s=1.25, to_s=7)
    assert (recording.subject, recording.lead, recording.unit, recording.fs_hz) == ("r", "MLII", "mV", 360)
    np.testing.assert_array_equal(samples(recording), counts[450:2520] / 200)


@pytest.mark.parametrize("form", ["16", "24", "32", "61", "80", "160", "212", "310", "311"])
def test_any_bytes_are_decoded_as_wfdb_decodes_them(form, tmp_path):
    content = np.random.default_rng(0).integers(0, 256, (5000, 4), dtype="u1")
    content[:, 3] &= 63 if form == "311" else 255  # two bits that this format leaves empty
    content.tofile(tmp_path / "r.dat")
    signals = [f"r.dat {form}+4 0 0 7", f"r.dat {form}x3:2 1.5e2(-3)/uV 10 0 0 0 0 chest lead 2", f"r.dat {form}:2"]
    (tmp_path / "r.hea").write_text("\n".join(["r 3 100 900", *signals]))
    whole = wfdb.rdrecord(str(tmp_path / "r"), smooth_frames=False)
    whole.e_p_signal[1][-6:] = np.nan  # two frames that the file lacks, most of which wfdb fills with zeros
    for recording, expected in zip(open_channels(tmp_path / "r", from_s=0.07), whole.e_p_signal, strict=True):
        np.testing.assert_array_equal(samples(recording), expected[round(0.07 * recording.fs_hz) :])
    assert open_recording(tmp_path / "r", lead=1).lead == whole.sig_name[1]


def test_annotations_are_those_that_wfdb_wrote(tmp_path):
    symbols = [symbol for symbol in wfdb.io.annotation.ann_label_table["symbol"] if symbol != " "] + ["z"]
    times = np.cumsum(np.resize([5, 1023, 1024, 0, 70_000], len(symbols)))
    numbers = np.arange(len(symbols)) % 3
    extras = {"chan": numbers, "num": numbers, "subtype": numbers, "aux_note": ["(AFIB"[: 2 * n + 1] for n in numbers]}
    wfdb.wrann("r", "atr", times, symbols, fs=128.5, custom_labels=[(42, "z", "own")], write_dir=tmp_path, **extras)
    found = read_annotations(tmp_path / "r.atr")
    assert (found.sample.tolist(), found.symbol, found.fs) == (times.tolist(), symbols, 128.5)
    (tmp_path / "r.atr").write_bytes((tmp_path / "r.atr").read_bytes()[:-20])
    with pytest.raises(RecordingError, match="not a WFDB annotation file"):
        read_annotations(tmp_path / "r.atr")


def test_an_unknown_note_at_the_start_is_passed_over(tmp_path):
    # A note at time 0 with a text of 10 bytes, a normal beat 100 ticks later, and the end.
    (tmp_path / "r.atr").write_bytes(b"\x00\x58\x0a\xfc## made by\x64\x04\0\0")
    found = read_annotations(tmp_path / "r.atr")
    assert (found.sample.tolist(), found.symbol) == ([100], ["N"])


@pytest.mark.database
@pytest.mark.parametrize("name", ["mitdb/207", "mitdb/102", "svdb/800", "nstdb/118e06"])
def test_published_annotations_are_those_that_wfdb_reads(name, data_dir):
    found, expected = read_annotations(data_dir / f"{name}.atr"), wfdb.rdann(str(data_dir / name), "atr")
    assert (found.sample.tolist(), found.symbol, found.fs) == (expected.sample.tolist(), expected.symbol, expected.fs)


def test_differences_are_summed_across_reads(counts, tmp_path):
    np.diff(counts, prepend=5).astype("i1").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text("r 1 360 3000\nr.dat 8 200 12 0 5 0 0 II\n")
    np.testing.assert_array_equal(samples(open_recording(tmp_path / "r", from_s=7)), counts[2520:] / 200)


@pytest.mark.parametrize("given", ["r", "r.hea", "r.dat"])
def test_a_record_by_any_of_its_names(given, counts, tmp_path):
    header = write(tmp_path, "r", {"II": counts})
    assert open_recording(tmp_path / given).path == header


def test_a_record_as_other_systems_leave_it(counts, tmp_path):
    header = write(tmp_path, "r", {"II": counts}, units="uV")
    text = header.read_text().replace("uV", "µV").replace(" 3000", "")
    (folder := tmp_path / "a::b [1] é*").mkdir()
    (folder / "R.HEA").write_text(text, encoding="utf-16")
    shutil.move(tmp_path / "r.dat", folder / "R.DAT")
    recording = open_recording(folder / "R")
    assert recording.unit == "µV"
    np.testing.assert_array_equal(samples(recording), counts / 200)


def test_a_part_of_a_record_with_odd_numbers_and_no_length(counts, tmp_path):
    counts.astype("<i2").tofile(tmp_path / "r.1.dat")
    (tmp_path / "r.hea").write_text("r 1 360\nr.1.dat 16 2E2(1.5)/mV 12 0 0 0 0 II\n")
    recording = open_recording(tmp_path / "r", from_s=1, to_s=2)
    np.testing.assert_array_equal(samples(recording), (counts[360:720] - 1.5) / 200)


def test_segments_with_changing_signals_and_a_gap(counts, tmp_path):
    write(tmp_path, "a", {"II": counts, "ABP": -counts})
    write(tmp_path, "b", {"ABP": counts})
    write(tmp_path, "c", {"ABP": counts, "II": -counts})
    (tmp_path / "lay.hea").write_text("lay 2 360 0\n~ 0 200/mmHg 16 0 0 0 0 ABP\n~ 0 200/mV 16 0 0 0 0 II\n")
    (tmp_path / "m.hea").write_text("m/5 2 360 9100\nlay 0\na 3000\n~ 100\nb 3000\nc 3000\n")
    expected = np.concatenate([counts, np.full(3100, np.nan), -counts]) / 200
    np.testing.assert_array_equal(samples(open_recording(tmp_path / "m", from_s=1)), expected[360:])


def test_leads_by_name_and_number(counts, tmp_path):
    header = write(tmp_path, "r", {"RESP": counts, "aVF": counts, "ECG 2": counts})
    taken = [open_recording(header, lead=lead).lead for lead in (None, "AVF", "ecg_2", 0, "2")]
    assert taken == ["aVF", "aVF", "ECG 2", "RESP", "ECG 2"]
    assert [each.lead for each in open_channels(header)] == ["RESP", "aVF", "ECG 2"]
    with pytest.raises(RecordingError, match=r"no lead 'V6'.* 0 \(RESP\), 1 \(aVF\), 2 \(ECG 2\)"):
        open_recording(header, lead="V6")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda header: header.unlink() or header.with_suffix(".dat").unlink(), "no such file"),
        (lambda header: header.write_text(""), "empty"),
        (lambda header: header.write_text("# Zq Placeholder"), "line 1 of r.hea"),
        (lambda header: header.with_suffix(".dat").unlink(), "r.dat is missing"),
        (
            lambda header: header.with_suffix(".dat").write_bytes(bytes(999)),
            "truncated: it has 499 samples of the 3,000",
        ),
        (lambda header: edit(header, " 3000", " 9000000000"), "9,000,000,000 samples.*limit"),
        (lambda header: edit(header, " 3000", " 3000/mV 16 0 I"), "line 1 of r.hea"),
        (lambda header: edit(header, " 360 ", " fast "), "line 1 of r.hea"),
        (lambda header: edit(header, " 360 3000", ""), "--fs"),
        (lambda header: edit(header, " 360 ", " 1 "), "1 Hz is outside the limits"),
        (lambda header: edit(header, "r 1 ", "r 2 "), "announces 2 signals, but describes 1"),
        (lambda header: edit(header, "r 1 ", "r 99999 "), "99,999 channels"),
        (lambda header: edit(header, "r.dat", "../r.dat"), "line 2 of r.hea"),
        (lambda header: edit(header, "200(0)", "2oo(0)"), "line 2 of r.hea"),
        (lambda header: edit(header, "r.dat 16", "r.dat 17"), "format 17"),
        (lambda header: edit(header, "r.dat 16", "r.dat 516"), "damaged"),
        (lambda header: edit(header, " II", " ABP"), "no ECG, only 0 .ABP"),
        (lambda header: header.write_text("r/1 1 360 3000\nr 3000\n"), "segment r.hea differs"),
        (lambda header: header.write_text("r/1 1 360 3000\ns 3000\n"), "segment s.hea is missing"),
    ],
)
def test_damage_is_named_on_opening(damage, message, counts, tmp_path):
    damage(write(tmp_path, "r", {"II": counts}))
    with pytest.raises(RecordingError, match=message):
        open_recording(tmp_path / "r")


def test_truncated_flac(counts, tmp_path):
    header = write(tmp_path, "r", {"II": np.tile(counts, 5)}, "516")
    content = header.with_suffix(".dat").read_bytes()
    header.with_suffix(".dat").write_bytes(content[: len(content) // 2])
    with pytest.raises(RecordingError, match="truncated"):
        open_recording(header)


@pytest.mark.database
def test_every_form_gives_the_samples_that_wfdb_gives(data_dir, monkeypatch):
    monkeypatch.setattr(wfdb_records, "_VALUES_PER_READ", 100_003)
    headers = sorted((data_dir / "wfdb-formats").glob("*.hea"))
    assert len(headers) == 16
    for header in headers:
        whole = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
        assert whole.units[whole.sig_name.index(open_recording(header).lead)] == "mV"
        for recording, expected in zip(open_channels(header), whole.e_p_signal, strict=True):
            np.testing.assert_array_equal(samples(recording), expected, f"{header.name} {recording.lead}")


def test_a_rate_with_an_exponent_and_lines_beyond_the_count(counts, tmp_path):
    header = write(tmp_path, "r", {"II": counts})
    edit(header, " 360 ", " 3.6e2 ")
    header.write_text(header.read_text() + "other.dat 16 200 12 0 0 0 0 V5\n")
    (recording,) = open_channels(header)
    assert recording.fs_hz == 360
    np.testing.assert_array_equal(samples(recording), counts / 200)
