import csv
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console
from wfdb.processing import compare_annotations

from spikebeat.backends.board import Measurement
from spikebeat.errors import SpikebeatError
from spikebeat.report import Failure, folder, summarise, write_cohort, write_subject
from spikebeat.report.terminal import print_cohort, print_result
from spikebeat.tasks.command_line import command_words
from spikebeat.tasks.ecg.page.figures import excerpt_figure, rate_figure
from spikebeat.text import csv_text, file_name
from tests.results import HOSTILE_NAMES, hostile_result, made_result


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def tags_of(path):
    parser, tags = HTMLParser(), []
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, [name for name, _ in attributes]))
    parser.feed(path.read_text(encoding="utf-8"))
    return tags


def printed(result, width=200):
    console = Console(file=io.StringIO(), width=width)
    print_result(result, console)
    print_cohort([summarise(result)], [], console)
    return console.file.getvalue()


def test_the_tables_hold_the_figures_of_the_json(tmp_path):
    result = made_result(flat_minute=1)
    stored = json.loads(write_subject(result, tmp_path).read_text())
    write_cohort(tmp_path, [summarise(result)])

    beats = read_csv(tmp_path / "made.beats.csv")
    assert [{"time_s": float(row["time_s"]), "label": row["label"]} for row in beats] == stored["beats"]
    assert beats[1] == {"time_s": "1.1", "sample": "110", "label": "N", "interval_s": "0.8"}
    minutes = read_csv(tmp_path / "made.minutes.csv")
    assert [(row["bpm"], row["reason"]) for row in minutes] == [("75.0", ""), ("", "flat line"), ("76.0", "")]
    assert sum(int(row["beats_N"]) for row in minutes) == stored["beat_classes"]["N"]
    loihi = stored["energy"]["loihi"]["total"]
    assert sum(float(row["loihi_dynamic_uj"]) for row in minutes) == pytest.approx(loihi["dynamic"]["uj"])
    (row,) = read_csv(tmp_path / "cohort.csv")
    assert float(row["loihi_total_uj_per_beat"]) == loihi["total"]["uj_per_beat"]
    assert (float(row["f1"]), int(row["beats"])) == (stored["score"]["detection"]["f1"], len(beats))


@pytest.mark.parametrize("fs_hz", [360.0, 130.04])
def test_wfdb_reads_our_annotations_and_gives_the_score_that_we_print(tmp_path, fs_hz):
    result = made_result(fs_hz=fs_hz, start_s=40_000, flat_minute=0)
    write_subject(result, tmp_path, "a name.1")
    ours = wfdb.rdann(str(tmp_path / "a name.1"), "spk")
    assert (ours.fs, ours.symbol) == (fs_hz, result.beats.labels.tolist())
    assert np.abs(ours.sample / fs_hz - result.beats.times_s).max() <= 0.5001 / fs_hz
    reference_s = 40_000 + np.append(np.arange(1.1, 150, 0.8), 149.99)
    found = compare_annotations(np.rint(reference_s * fs_hz).astype(int), ours.sample, int(0.15 * fs_hz))
    assert found.fn > 70
    assert f"({found.tp} matched, {found.fp} false, {found.fn} missed)" in printed(result)


def test_a_recording_without_beats_gets_every_file(tmp_path):
    result = made_result(30, flat_minute=0, annotated=False, energy_models=["gpu"], battery_mah=50)
    write_subject(result, tmp_path)
    write_cohort(tmp_path, [summarise(result)])
    assert len(wfdb.rdann(str(tmp_path / "made"), "spk").sample) == 0
    assert "no heart rate, 0 beats in 30 s" in printed(result)
    for page in ("made.html", "cohort.html"):
        assert not re.search(r"\b(nan|inf|None)\b", (tmp_path / page).read_text(encoding="utf-8"))


def test_a_cohort_in_which_all_failed_says_why(tmp_path):
    page = write_cohort(tmp_path, [], [Failure("a.csv", "It is empty.")])
    assert "It is empty." in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("terminal", [True, False])
def test_no_line_ends_in_a_space_and_only_a_terminal_gets_wrapped_sentences(terminal):
    console = Console(file=io.StringIO(), width=80, force_terminal=terminal, color_system=None)
    print_result(made_result(battery_mah=220, flat_minute=1), console)
    lines = console.file.getvalue().splitlines()
    assert [line for line in lines if line != line.rstrip()] == []
    assert (max(map(len, lines)) <= 80) == terminal


def test_a_short_last_window_is_in_no_range_of_minutes(tmp_path):
    result = made_result(13 * 60 + 0.5)
    assert result.heart_rate[-1].bpm == 120
    assert "minutes from 75 to 75 bpm" in printed(result)
    page = write_subject(result, tmp_path).with_suffix(".html").read_text(encoding="utf-8")
    assert "minutes from 75 to 75" in page
    assert rate_figure(result, None).panels[0].y.high < 85


def test_a_probes_reading_stands_beside_the_estimate(tmp_path):
    result = made_result(10, measured={"liquid": Measurement(0.5, 0.4, 2.0)})
    estimated = f"{result.energy['loihi']['liquid'].dynamic.uj:.3f}"
    page = write_subject(result, tmp_path).with_suffix(".html").read_text(encoding="utf-8")
    for text in (printed(result), re.sub("<.*?>", " ", page)):
        assert re.search(rf"liquid\s+measured\s+200,000\s+1,000,000\s+2.00\s+estimated\s+{estimated}\s", text)
        assert "No chip was measured" not in text


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_users_text_stays_text(tmp_path, name):
    for text, where in ((name, tmp_path / "hostile"), ("plain", tmp_path / "plain")):
        result = hostile_result(text)
        write_subject(result, where, "subject")
        write_cohort(where, [summarise(result, "subject")], [Failure(text, text)])
    for page in ("subject.html", "cohort.html"):
        assert tags_of(tmp_path / "hostile" / page) == tags_of(tmp_path / "plain" / page)
    for table in (tmp_path / "hostile").glob("*.csv"):
        for delimiter in ",;":
            rows = csv.reader(table.read_text(encoding="utf-8").splitlines(), delimiter=delimiter)
            assert not [cell for row in rows for cell in row if cell.lstrip(' "').startswith(tuple("=+-@\t"))]
    result = hostile_result(name)
    ElementTree.fromstring(excerpt_figure(result, result.detail.excerpts[0]).standalone().encode())
    text = printed(result, width=1000)
    assert "\x1b" not in text
    assert not name.isprintable() or text.startswith(f"{name.strip()}: ")


def test_a_negative_number_stays_a_number():
    assert csv_text(["a", "b"], [[-1.5, "-1+1"]]) == "a,b\n-1.5,'-1+1\n"


def test_the_command_on_the_page_is_quoted():
    result = made_result(10, subject="-a; rm b", lead="$(x)", energy_models=["gpu"])
    result = replace(result, provenance=replace(result.provenance, settings={"to": 10, "prune": True, "seed": 0}))
    assert " ".join(command_words(result)) == (
        "spikebeat run './-a; rm b.hea' --backend emulator --target loihi2 --preset default --lead '$(x)' "
        "--to 10 --prune --energy-model gpu"
    )


@given(
    st.text("aZ0é心 .-/\\\0:\n", max_size=300)
    | st.sampled_from([*HOSTILE_NAMES, "..", "Cohort", "cohort.detail", "NUL", "é" * 300])
)
def test_any_subject_gets_a_plain_file_name(subject):
    name = file_name(subject)
    assert re.fullmatch(r"\w[\w\-. ]*", name)
    assert len(name.encode()) <= 121
    assert name.lower().split(".")[0] not in ("cohort", "nul")


def test_a_write_that_fails_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    write_subject(made_result(10), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(result, path):
        raise SpikebeatError("full")

    monkeypatch.setattr(folder, "save_result", full_disk)
    with pytest.raises(SpikebeatError):
        write_subject(made_result(20), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
