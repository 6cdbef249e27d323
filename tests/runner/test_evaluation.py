import pytest

from spikebeat.errors import SpikebeatError
from spikebeat.runner.evaluation import find_annotated
from tests.annotated import write_record


@pytest.fixture
def database(tmp_path):
    for name in ("a", "b", "bare"):
        write_record(tmp_path / "db", name, 6)
    write_record(tmp_path / "db" / "more", "c", 6)
    (tmp_path / "db" / "bare.atr").unlink()
    (tmp_path / "db" / "table.csv").write_text("1\n")
    return tmp_path / "db"


def subjects(found):
    return [entry.subject for entry in found.entries]


def test_a_folder_gives_its_records_and_names_those_without_annotations(database):
    found = find_annotated([database, database / "a"])
    assert (subjects(found), list(found.failures)) == (["a", "b", "c"], ["bare"])
    assert "has no .atr file" in found.failures["bare"]


def test_a_records_file_chooses_and_says_what_it_changed(database):
    (database / "RECORDS").write_bytes(b"\xef\xbb\xbfb\r\nmore/\r\nlost\r\n")
    found = find_annotated([database])
    assert (subjects(found), found.failures) == (["b", "c"], {})
    assert "2 of its records are not in" in found.notes[0]
    assert "1 of the 3 records" in found.notes[1]


def test_another_annotator(database):
    (database / "a.atr").rename(database / "a.QRS")
    assert subjects(find_annotated([database], ".qrs")) == ["a"]


@pytest.mark.parametrize(
    ("name", "annotator", "message"),
    [
        ("table.csv", "atr", "has no .atr file.*NAME.annotations.csv"),
        ("absent", "atr", "no such file"),
        ("long" * 100, "atr", "cannot be read|no such file"),
        (".", "qrs", "Nor can the 3 other inputs"),
        ("a", "../atr", "is no extension"),
    ],
)
def test_nothing_to_score_is_an_error_with_its_cause(database, name, annotator, message):
    with pytest.raises(SpikebeatError, match=message):
        find_annotated([database / name], annotator)


def test_any_recording_with_a_table_of_annotations_is_scored(tmp_path):
    for name in ("a.csv", "a.annotations.csv", "b.edf", "b_annotations.csv", "c.csv", "c.beats.csv"):
        (tmp_path / name).touch()
    found = find_annotated([tmp_path])
    assert (subjects(found), found.failures) == (["a", "b"], {})
    assert "1 of its files have no annotations" in found.notes[0]
