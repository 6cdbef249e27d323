import tarfile
from pathlib import Path

import pytest

from spikebeat.errors import SpikebeatError
from spikebeat.tasks.rhythm.database import Labelled, for_testing, for_training, open_database, readable
from spikebeat.training.origin import Origin
from tests.twelve_leads import write_database

#: Three records of each patient.
RECORDS = [Labelled(Path(f"r{number}.hea"), f"p{number // 3}", (True,) * 6) for number in range(300)]


def origin_of(records):
    return Origin("made", tuple(record.name for record in records), 0, 1)


def patients(records):
    return {record.patient for record in records}


def test_no_patient_is_in_two_parts():
    training = for_training(RECORDS, 2, None, 0, pytest.fail)
    parts = [training, for_testing(RECORDS, origin_of(training), 2), for_testing(RECORDS, origin_of(training))]
    assert sum(map(len, parts)) == 300
    assert sum(len(patients(part)) for part in parts) == 100
    assert 15 <= len(patients(parts[2])) <= 35


def test_a_fold_that_was_trained_on_is_refused_and_another_database_is_scored_whole():
    origin = origin_of(for_training(RECORDS, None, None, 0, pytest.fail))
    with pytest.raises(SpikebeatError, match=r"trained on the patients of \d+ records in fold 1"):
        for_testing(RECORDS, origin, 1)
    assert for_testing(RECORDS, Origin("other", ("x",), 0, 1)) == RECORDS


def test_a_part_of_the_records_is_drawn_by_the_seed():
    first, again, other = (for_training(RECORDS, None, 20, seed, pytest.fail) for seed in (0, 0, 1))
    assert first == again != other
    assert len(set(first)) == 20


def test_labels_come_from_codes_or_words_and_patients_from_a_comment(tmp_path):
    (tmp_path / "made").mkdir()
    comments = {"a": "#Dx: 713427006,164889003", "b": "# Dx: I-AVB\r\n# Patient: 7", "c": "#Dx: 1648890031", "d": ""}
    for name, text in comments.items():
        (tmp_path / "made" / f"{name}.hea").write_text(f"{name} 12 500\n{text}\n")
    with open_database(tmp_path, "made") as records:
        assert [(record.patient, [*map(int, record.labels)]) for record in records] == [
            ("a", [1, 0, 0, 1, 0, 0]),
            ("7", [0, 1, 0, 0, 0, 0]),
            ("c", [0] * 6),
        ]


def test_an_archive_is_read_and_a_bad_record_in_it_is_left_out(tmp_path):
    folder = write_database(tmp_path / "source", 3)
    (folder / "R1.dat").unlink()
    with tarfile.open(tmp_path / "made.tar.xz", "w:xz", preset=0) as archive:
        archive.add(folder, "some/folder")
    warnings = []
    with open_database(tmp_path, "made") as records:
        assert [record.name for record, _ in readable(records, warnings.append)] == ["R0", "R2"]
    assert len(warnings) == 1
    assert "R1" in warnings[0]
    assert not records[0].header.exists()


def test_a_database_that_is_absent_damaged_or_unlabelled_is_named(tmp_path):
    (tmp_path / "cut.tar.xz").write_bytes(b"\xfd7zXZ\0")
    (tmp_path / "bare").mkdir()
    for name, cause in (("none", "no folder none"), ("cut", "cannot be unpacked"), ("bare", "no WFDB header")):
        with pytest.raises(SpikebeatError, match=cause), open_database(tmp_path, name):
            pass
