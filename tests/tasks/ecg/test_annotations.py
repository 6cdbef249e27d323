import sys

import numpy as np
import pytest
import wfdb

from spikebeat.errors import RecordingError
from spikebeat.tasks.ecg.reference import read_reference, read_rhythms
from tests.annotated import write_annotations


def annotate(folder, symbols):
    """One annotation a second, from 1 s."""
    folder.mkdir(exist_ok=True)
    (folder / "rec.hea").write_text("rec 1 360 36000\nrec.dat 16\n")
    write_annotations(folder, "rec", np.arange(len(symbols)) + 1, symbols)
    return folder / "rec"


def test_beats_get_their_aami_class_and_other_marks_are_no_beats(tmp_path):
    reference = read_reference(annotate(tmp_path, "N+LR~ejAaJS|VEFx/fQ"))
    assert "".join(reference.labels) == "NNNNNSSSSVVFQQQ"
    assert reference.times_s.tolist() == [1, 3, 4, 6, 7, 8, 9, 10, 11, 13, 14, 15, 17, 18, 19]


def test_a_rhythm_lasts_until_the_next(tmp_path):
    notes = ["(N", "", "(VT\0", "lead off", "(AFIB"]
    wfdb.wrann("rec", "atr", np.arange(1, 6) * 250, list('+N+"+'), aux_note=notes, fs=250, write_dir=str(tmp_path))
    assert read_rhythms(tmp_path / "rec") == ((1, 3, "N"), (3, 5, "VT"), (5, np.inf, "AFIB"))
    assert read_rhythms(annotate(tmp_path / "beats", "NNV")) == ()


def test_flutter_is_left_out_even_where_it_never_ends(tmp_path):
    reference = read_reference(annotate(tmp_path, "N[!V]N]N[V"))
    assert (reference.times_s.tolist(), reference.left_out) == ([1, 6, 8], ((2, 5), (9, np.inf)))
    assert reference.is_scored([1.9, 3, 5.1, 1e6]).tolist() == [True, False, True, False]
    assert reference.between(1, 8).times_s.tolist() == [1, 6]


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat", "rec.atr"])
@pytest.mark.parametrize("folder", ["a.b [1]", "a::b" if sys.platform != "win32" else "a;b"])
def test_a_record_by_any_name_in_any_folder(tmp_path, folder, name):
    annotate(tmp_path / "plain", "NV").parent.rename(tmp_path / folder)
    assert read_reference(tmp_path / folder / name).times_s.tolist() == [1, 2]


@pytest.mark.parametrize("stem", ["rec", "REC"])
def test_names_that_a_copy_put_in_upper_case(tmp_path, stem):
    annotate(tmp_path, "NV")
    for ending in ("hea", "atr"):
        (tmp_path / f"rec.{ending}").rename(tmp_path / f"{stem}.{ending.upper()}")
    for name in ("rec", f"{stem}.HEA"):
        assert read_reference(tmp_path / name).times_s.tolist() == [1, 2]


def test_without_beats_there_is_no_reference(tmp_path):
    assert read_reference(annotate(tmp_path, "+~")) is None
    assert read_reference(tmp_path / "rec", "qrs") is None
    assert read_reference(tmp_path / ("long" * 100)) is None


def test_damage_is_named(tmp_path, monkeypatch):
    record = annotate(tmp_path, "NNNN")
    whole = (tmp_path / "rec.atr").read_bytes()
    (tmp_path / "rec.atr").write_bytes(whole[:-3])
    with pytest.raises(RecordingError, match=r"rec\.atr is not a WFDB annotation file"):
        read_reference(record)
    (tmp_path / "rec.atr").write_bytes(whole)
    (tmp_path / "rec.hea").unlink()
    with pytest.raises(RecordingError, match="gives no sampling rate"):
        read_reference(record)
    monkeypatch.setattr("spikebeat.signals.limits.MAX_ANNOTATION_BYTES", len(whole) - 1)
    with pytest.raises(RecordingError, match="larger than the limit"):
        read_reference(record)


@pytest.mark.database
def test_the_demos_stretch_of_record_208_has_its_known_beats(data_dir):
    labels = read_reference(data_dir / "mitdb" / "208").between(422_820 / 360, 530_820 / 360).labels
    assert {label: int((labels == label).sum()) for label in set(labels)} == {"N": 358, "V": 93, "F": 56, "Q": 2}
