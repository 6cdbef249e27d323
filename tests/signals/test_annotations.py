import numpy as np
import pytest
import wfdb

from spikebeat.errors import RecordingError
from spikebeat.signals import open_recording
from spikebeat.signals.annotations import annotations_of
from spikebeat.signals.formats import recordings_among
from tests.signals.layouts import clock, table

SAMPLES = np.arange(53, 3000, 205)
TIMES_S = SAMPLES / 250
SYMBOLS = list("NNVNSNFNQNNVNNN")


@pytest.fixture
def recording(ecg, tmp_path):
    np.save(tmp_path / "ecg.npy", ecg)
    return open_recording(tmp_path / "ecg.npy", fs_hz=250, to_s=6)


def rows(header, row):
    beats = enumerate(zip(TIMES_S.tolist(), SAMPLES.tolist(), SYMBOLS, strict=True))
    return header + "".join(row.format(n=n, t=t, ms=round(t * 1000), s=s, y=y) + "\n" for n, (t, s, y) in beats)


def read(recording, text, name="ecg.annotations.csv", encoding="utf-8"):
    recording.path.with_name(name).write_bytes(text.encode(encoding))
    return annotations_of(recording)


PLAIN = rows("time_s,label\n", "{t},{y}")
TABLES = {
    "plain": PLAIN,
    "no header": rows("", "{t},{y}"),
    "milliseconds": rows("Label\tTime (ms)\n", "{y}\t{ms}"),
    "samples with an index": rows(",sample,symbol\n", "{n},{s},{y}"),
    "samples without a unit": rows("", "{s} {y}"),
    "milliseconds without a unit": rows("time,type\n", "{ms},{y}"),
    "spreadsheet": rows("Prüfung 3;\n;\nZeit (s);Klasse\n", "{t};{y}").replace(".", ",") + ";\nEnde;\n",
    "decimal commas between commas": PLAIN.replace(".", ","),
    "quoted, with other columns": rows("beat,rr_ms,time,class,comment\n", '"{n}","820","{t}","{y}","fine, sure"'),
    "rdann": rows("      Time   Sample #  Type  Sub Chan  Num\tAux\n", "    0:{t:06.3f} {s:8} {y:>5}    0    0    0"),
    "a line break in a remark": rows("time,label,remark\n", "{t},{y},").replace(",S,", ',S,"first\nsecond"'),
    "words": PLAIN.replace(",N", ",normal").replace(",V", ",PVC"),
    "lower case": PLAIN.lower(),
    "sorted by label": "\n".join(["time_s,label", *sorted(PLAIN.split()[1:], key=lambda row: row[-1])]),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_as_people_save_it(name, encoding, recording):
    found = read(recording, TABLES[name].replace("\n", "\r\n"), encoding=encoding)
    np.testing.assert_allclose(found.times_s, TIMES_S)
    assert (found.symbols, found.labelled, found.fs_hz) == (SYMBOLS, True, 250)


@pytest.mark.parametrize(("header", "row"), [("", "{t}"), ("R peak time (s)\n", "{t}"), ("ECG_R_Peaks\n", "{s}")])
def test_labels_are_optional(header, row, recording):
    found = read(recording, rows(header, row))
    np.testing.assert_allclose(found.times_s, TIMES_S)
    assert not found.labelled


@pytest.mark.parametrize(
    "text",
    [
        "time_s,label,aux_note\n0.5,+,(N\n1,N,Doe\n2,+,(AFIB\n3,V,\n",
        "time_s,label\n0.5,(N\n1,N\n2,(AFIB\n3,V\n",
        "time_s,label,rhythm\n0.5,N,N\n1,N,N\n2,N,af\n3,V,AFIB\n",
    ],
)
def test_rhythm_notes(text, recording):
    assert read(recording, text).rhythms == ((0.5, "N"), (2, "AFIB"))


def test_a_wfdb_file_beside_any_recording_counts_its_samples(recording, tmp_path):
    wfdb.wrann("ecg", "atr", np.array([125, 500]), ["+", "V"], aux_note=["(AFIB", ""], write_dir=tmp_path)
    found = read(recording, PLAIN)
    assert (found.times_s.tolist(), found.symbols, found.rhythms) == ([0.5, 2], ["+", "V"], ((0.5, "AFIB"),))


@pytest.mark.parametrize("stamp", [lambda t: f"{1709632800 + t:.3f}", lambda t: f"{40 + t:.3f}", clock])
def test_times_may_be_on_the_recordings_own_clock(stamp, ecg, tmp_path):
    (path := tmp_path / "ecg.csv").write_text(table("time,ecg\n", lambda t, v, n: f"{stamp(t)},{v}", ecg, 250))
    for times in (map(stamp, TIMES_S), map(str, TIMES_S)):
        (tmp_path / "ecg_beats.csv").write_text("time\n" + "\n".join(times))
        np.testing.assert_allclose(annotations_of(path).times_s, TIMES_S, atol=1e-5)


@pytest.mark.parametrize("name", ["ecg.annotations.csv", "ECG_Annotations.TSV", "ecgannotations.txt", "ecg-labels.csv"])
def test_a_table_is_found_and_is_no_recording(name, recording, tmp_path):
    assert read(recording, PLAIN, name).path.name == name
    assert recordings_among(sorted(tmp_path.iterdir())) == [recording.path]


def test_the_beats_that_run_wrote_are_no_reference(recording):
    written = rows("time_s,sample,label,interval_s\n", "{t},{s},{y},0.82")
    assert read(recording, written, "ecg.beats.csv") is None
    assert annotations_of(recording, "beats") is None
    with pytest.raises(RecordingError, match="`spikebeat run` writes"):
        read(recording, written)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,label\n", "holds no times"),
        (PLAIN.replace(",S", ",Doe"), "label on line 6 is unknown"),
        (rows("time_s,label\n", "{t},{n}"), "label on line 2 is unknown"),
        (PLAIN.replace("1.032", "1.o32"), "line 3 has no time"),
        (PLAIN.replace("0.212", "n/a"), "line 2 has no time"),
        (PLAIN + ",V\n", "line 17 has no time"),
        ("time_s,rhythm\n1,N\n2,irregular\n", "rhythm on line 3 is unknown"),
        (rows("time_ms\n", "{t}"), "too close together"),
        (rows("time_s\n", "{ms}"), "none of its times lies within"),
        ("time\n100\n300\n500\n", "milliseconds or samples"),
        (rows("", "{t},{ms}"), "which column"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(text, message, recording):
    with pytest.raises(RecordingError, match=f"ecg.annotations.csv: .*{message}"):
        read(recording, text)
