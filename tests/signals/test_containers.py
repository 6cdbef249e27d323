"""Compressed files, workbooks, Parquet, AcqKnowledge and DICOM, each written here and not by the code that reads it."""

import bz2
import datetime
import gc
import gzip
import io
import lzma
import random
import struct
import sys
import tempfile
import zipfile
import zlib

import numpy as np
import pytest

from spikebeat.errors import RecordingError
from spikebeat.runner.finding import find_recordings
from spikebeat.signals import limits, open_recording
from tests.signals.layouts import BIRTH, PERSON, rounded_seconds
from tests.signals.reading import samples
from tests.signals.test_fuzz import ROUNDS, mutated, read_or_refuse

WRITERS = {}


def writes(name, unit="mV", lead="ecg"):
    def register(write):
        WRITERS[name] = (write, unit, lead)
        return write

    return register


def text(x):
    return rounded_seconds(x.tolist(), 250).encode()


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


writes("a.csv.gz")(lambda x: gzip.compress(text(x), mtime=0))
writes("a.txt.bz2")(lambda x: bz2.compress(text(x)))
writes("a.tsv.xz")(lambda x: lzma.compress(text(x), preset=0))
writes("a.zip")(lambda x: zipped({"../in/b.csv": text(x), "README.txt": "1", "__MACOSX/._b.csv": "2", "b.pdf": "3"}))


@writes("A.ZIP", lead="II")
def wfdb_in_a_zip(x):
    return zipped({"r.hea": f"r 1 250 {len(x)}\nr.dat 16 4/mV 16 0 0 0 0 II\n", "r.dat": (x * 4).astype("<i2").data})


@writes("a.csv.zip", None, "cardiac")
def bids_in_a_zip(x):
    described = '{"SamplingFrequency": 250, "Columns": ["respiratory", "cardiac"]}'
    rows = "".join(f"{n % 9}\t{value}\n" for n, value in enumerate(x))
    return zipped({"p.tsv.gz": gzip.compress(rows.encode(), mtime=0), "p.json": described})


def workbook(*sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet(PERSON)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def sheet_rows(x, time=lambda seconds: seconds):
    return [["Trial"], [], ["time", "ecg (mV)"], *([time(n / 250), value] for n, value in enumerate(x.tolist()))]


def dated(seconds):
    return datetime.datetime(2024, 3, 5, 23, 59, 59) + datetime.timedelta(seconds=seconds)


writes("a.xlsx")(lambda x: workbook([["Name", PERSON], ["Born", int(BIRTH)]], sheet_rows(x)))
writes("a.xlsm")(lambda x: workbook(sheet_rows(x, dated)))


@writes("a.xls")
def old_workbook(x):
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("a")
    for number, row in enumerate(sheet_rows(x)):
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(columns, **metadata):
    import pyarrow
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns, metadata=metadata), content := io.BytesIO(), row_group_size=400)
    return content.getvalue()


@writes("a.parquet")
def parquet_with_stamps(x):
    stamps = np.datetime64("2024-03-05", "ns") + np.arange(len(x)) * np.timedelta64(4, "ms")
    return parquet({"who": [PERSON] * len(x), "at": stamps, "resp": -x, "ecg_mV": x.astype(np.float32)})


writes("a.pq")(lambda x: parquet({"ecg_mV": list(map(str, x))}, fs="250"))


@writes("a.acq", lead="ECG100C")
def acqknowledge(x, compressed=False):
    """Revision 41. Breathing in floats at half the rate, and the ECG in counts."""
    breathing, counts = np.sin(np.arange(len(x) // 2) / 40), ((x - 1) * 4).astype("<i2")
    graph = bytearray(struct.pack("<hllhhhd", 0, 41, 1944, 2, 0, 0, 4.0).ljust(1944, b"\0"))
    graph[1936] = compressed
    content = bytes(graph)
    for name, unit, values, divider in ((b"RSP100C", b"Volts", breathing, 2), (b"ECG100C", b"mV", counts, 1)):
        content += struct.pack("<lh40s22x20sldd142xhh", 254, 0, name, unit, len(values), 0.25, 1, divider, 0)
    content += struct.pack("<6h", 4, 0, 8, 1, 2, 2)
    markers_and_journal = bytes(8 + 88 + 28 + 6)
    if not compressed:
        frames = zip(breathing, counts[::2], counts[1::2], strict=True)
        return content + b"".join(struct.pack("<dhh", *frame) for frame in frames) + markers_and_journal
    content += markers_and_journal + bytes(38)
    for values in (breathing, counts):
        packed = zlib.compress(values.tobytes())
        content += struct.pack("<44x4l", 0, 0, values.nbytes, len(packed)) + packed
    return content


writes("A.ACQ", lead="ECG100C")(lambda x: acqknowledge(x, compressed=True))


@writes("a.dcm", "µV", "Lead II")
def dicom(x, deflated=False, waveforms=True):
    from pydicom import Dataset, FileMetaDataset, uid

    def item(**fields):
        (dataset := Dataset()).update(fields)
        return dataset

    def group(values, originality):
        leads = [
            item(
                ChannelSourceSequence=[item(CodeMeaning=name)],
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
                ChannelSensitivity=0.5,
                ChannelSensitivityCorrectionFactor=0.5,
                ChannelBaseline=1,
            )
            for name in ("Lead I (Einthoven)", "Lead II")
        ]
        counts = np.nan_to_num((np.column_stack([-values, values]) - 1) * 4, nan=-32768).astype("<i2")
        made = item(WaveformOriginality=originality, NumberOfWaveformChannels=2, NumberOfWaveformSamples=len(values))
        made.update({"SamplingFrequency": 250, "WaveformBitsAllocated": 16, "WaveformSampleInterpretation": "SS"})
        made.ChannelDefinitionSequence = leads
        made.add_new("WaveformPaddingValue", "OW", b"\0\x80")
        made.add_new("WaveformData", "OW", counts.tobytes())
        return made

    dataset = item(PatientName=PERSON, SOPClassUID=uid.TwelveLeadECGWaveformStorage, SOPInstanceUID="1.2.3")
    dataset.WaveformSequence = [group(x[:50] * 0, "DERIVED"), group(x, "ORIGINAL")] * waveforms
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian if deflated else uid.ImplicitVRLittleEndian
    dataset.save_as(content := io.BytesIO(), enforce_file_format=True)
    return content.getvalue()


writes("a", "µV", "Lead II")(lambda x: dicom(x, deflated=True))


def opened(folder, name, content, **options):
    (folder / name).write_bytes(content)
    return open_recording(folder / name, **options)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_its_samples_with_no_option(name, ecg, tmp_path):
    write, unit, lead = WRITERS[name]
    recording = opened(tmp_path, name, write(ecg[:1000]))
    assert (recording.subject.lower(), recording.fs_hz, recording.unit, recording.lead) == ("a", 250, unit, lead)
    assert PERSON not in str(recording.notes)
    np.testing.assert_array_equal(samples(recording), ecg[:1000])
    np.testing.assert_array_equal(samples(open_recording(tmp_path / name, from_s=1, to_s=3)), ecg[250:750])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.dcm", dicom),
        ("a.parquet", lambda x: parquet({"ecg": [None if np.isnan(value) else value for value in x]})),
        ("a.xlsx", lambda x: workbook([[] if np.isnan(value) else [value] for value in x.tolist()])),
    ],
)
def test_missing_samples_keep_their_place(name, write, ecg, tmp_path):
    values = np.where(np.isin(np.arange(400), [100, 200, 201]), np.nan, ecg[:400])
    np.testing.assert_array_equal(samples(opened(tmp_path, name, write(values), fs_hz=250)), values)


def test_sheets_are_told_apart(ecg, tmp_path):
    content = workbook(sheet_rows(ecg[:200]), sheet_rows(ecg[200:400]))
    assert "2 sheets" in opened(tmp_path, "a.xlsx", content).notes[0]
    np.testing.assert_array_equal(samples(open_recording(tmp_path / "a.xlsx", lead="sheet 2")), ecg[200:400])


def test_a_slower_channel_of_acqknowledge_has_its_own_rate(ecg, tmp_path):
    recording = opened(tmp_path, "a.acq", acqknowledge(ecg), lead="RSP100C")
    assert (recording.fs_hz, recording.unit) == (125, "V")
    np.testing.assert_array_equal(samples(recording), np.sin(np.arange(1500) / 40))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.zip", lambda x: zipped({"a.csv": text(x), "b.csv": text(x)}), "holds 2 recordings. Unpack"),
        ("a.zip", lambda x: zipped({"a.pdf": "", "b.pdf": ""}), "holds no recording"),
        ("a.zip", lambda x: zipped({f"{n}.csv": "" for n in range(201)}), "201 files, and the limit is 200"),
        ("a.gz", lambda x: gzip.compress(gzip.compress(gzip.compress(text(x)))), "packed several times"),
        ("a.gz", lambda x: gzip.compress(text(x))[:-20], "truncated"),
        ("a.gz", lambda x: gzip.compress(b"7" * 2**22), "line 1 is longer than the limit"),
        ("a.acq", lambda x: acqknowledge(x)[:-400], "truncated"),
        ("a.dcm", lambda x: dicom(x, waveforms=False), "without a waveform.*Export"),
        ("a.parquet", lambda x: parquet({"of": ["a", "b"] * 200, "v": x + np.arange(400) % 2 * 9000}), "take turns"),
        ("a.ods", lambda x: zipped({"content.xml": ""}), "OpenDocument.*xlsx or CSV"),
        ("a.tgz", lambda x: gzip.compress(bytes(257) + b"ustar"), "tar archive.*Unpack"),
        ("a.ecg", lambda x: b"ISHNE1.0" + bytes(600), "ISHNE.*EDF or CSV"),
        ("a.bin", lambda x: bytes(16) + b"SCPECG", "SCP-ECG.*DICOM"),
        ("a.adicht", lambda x: bytes(range(32)) * 9, "LabChart document.*LabChart text"),
        ("a.xml", lambda x: b'<?xml version="1.0"?>\n<AnnotatedECG>', "HL7 aECG.*Export"),
    ],
)
def test_what_is_not_read_is_named(name, write, message, ecg, tmp_path):
    with pytest.raises(RecordingError, match=f"{name}: .*{message}"):
        opened(tmp_path, name, write(ecg[:400]))


def test_a_missing_extra_is_named(ecg, tmp_path, monkeypatch):
    content = parquet_with_stamps(ecg)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(RecordingError, match=r"uv pip install 'spikebeat\[parquet\]'"):
        opened(tmp_path, "a.parquet", content)


@pytest.mark.parametrize("name", ["a.csv.gz", "a.txt.bz2", "a.tsv.xz", "a.zip", "a.xlsx", "a.pq", "A.ACQ", "a"])
def test_the_limit_holds_after_unpacking(name, tmp_path, monkeypatch):
    content = WRITERS[name][0](np.ones(1000))
    monkeypatch.setattr(limits, "MIN_ALLOWED_UNPACKED_BYTES", 900)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 0)
    with pytest.raises(RecordingError, match="unpacks to more than"):
        opened(tmp_path, name, content)


def test_nothing_unpacked_outlasts_its_recording(ecg, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    chunks = opened(tmp_path, "a.zip", WRITERS["a.zip"][0](ecg)).chunks()
    gc.collect(0)
    np.testing.assert_array_equal(np.concatenate(list(chunks)), ecg)
    with pytest.raises(RecordingError):
        opened(tmp_path, "a.gz", gzip.compress(b"words"))
    assert not list(scratch.iterdir())


def test_a_folder_gives_every_format_once(tmp_path):
    wanted = ["BVP.csv", "a.acq", "b.DCM", "c.edf.gz", "d.parquet", "e.xlsx", "f.zip", "sub-1_physio.tsv.gz"]
    others = ["ACC.csv", "HR.csv", "~$e.xlsx", "participants.tsv", "sub-1_events.tsv", "sub-1_bold.nii.gz"]
    for name in wanted + others:
        (tmp_path / name).write_text("1700000000\n64\n0.5\n")
    found = {entry.path.name: entry.subject for entry in find_recordings([tmp_path])}
    assert found == {name: name.partition(".")[0] for name in wanted}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_ends_in_samples_or_our_error(name, ecg, tmp_path):
    content = WRITERS[name][0](ecg[:100])
    found = set()
    for seed in range(25 * ROUNDS):
        chance = random.Random(f"{name} {seed}")
        (tmp_path / name).write_bytes(mutated(content, chance))
        found.add(read_or_refuse(tmp_path / name, chance))
    assert False in found


@pytest.mark.parametrize("ending", [b"", bytes(8 + 88 + 28) + struct.pack("<hl", 0, -77)])
def test_acqknowledge_needs_neither_markers_nor_a_readable_journal(ending, ecg, tmp_path):
    content = acqknowledge(ecg)[: -(8 + 88 + 28 + 6)] + ending
    np.testing.assert_array_equal(samples(opened(tmp_path, "a.acq", content)), ecg)
