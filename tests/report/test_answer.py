"""The answer that the terminal and the pages open with."""

import csv
import html
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import spikebeat
from spikebeat.report import read_subject, summarise, write_cohort, write_subject
from spikebeat.report.terminal import print_cohort, print_result
from spikebeat.tasks.ecg.findings import EPISODE_KINDS, Episode, Unusable
from tests.command import spikebeat_command
from tests.results import made_result

EPISODES = (Episode("pause", 10.0, 12.5), Episode("ventricular", 20.0, 26.0), Episode("af", 130.0, 145.0))


def on_screen(print_to, *arguments, **options):
    console = Console(file=io.StringIO(), width=80, force_terminal=True, color_system=None)
    print_to(*arguments, console, **options)
    return console.file.getvalue()


def page_text(result, folder):
    page = write_subject(result, folder).with_suffix(".html").read_text("utf-8")
    return " ".join(html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", page)).split())


def row_of(text, title):
    cells = re.search(rf"^{title}\*?  +(.*)", text, re.MULTILINE)[1].split()
    return [None if cell == "–" else pytest.approx(float(cell.replace(",", "")), rel=0.005) for cell in cells]


@pytest.fixture(scope="module")
def real(demo_ecg):
    return spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=130, backend="emulator")


def test_an_answer_with_every_kind_of_finding_takes_at_most_30_lines(real):
    score = replace(made_result(130).score, detector_seen=True, classifier_seen=True)
    result = replace(real, episodes=EPISODES, episode_kinds=EPISODE_KINDS, score=score, notes=("Lead II was taken.",))
    text = on_screen(print_result, result)
    assert len(text.splitlines()) <= 30
    assert [text.lower().count(words) for words in ("no diagnosis", "no chip was measured")] == [1, 1]
    assert "1 pause (longest 2.5 s, at 0:10); 1 ventricular episode (6 s)" in text
    assert "Labels: 2 of 162 wrong" in text and "this record trained the detector and classifier" in text
    assert "Synaptic events" in on_screen(print_result, result, details=True)


def test_the_first_table_has_the_figures_of_the_json_and_of_the_cohorts_csv(real, tmp_path):
    stored, text = real.to_json(), on_screen(print_result, real)
    write_cohort(tmp_path, [summarise(real)])
    (in_csv,) = csv.DictReader((tmp_path / "cohort.csv").read_text("utf-8-sig").splitlines())
    dynamic, system = stored["energy"]["loihi"]["total"]["dynamic"], stored["whole_system"]["loihi"]
    with_host = stored["estimates"]["with_off_chip"]["loihi"]["dynamic"]["uj_per_beat"]
    assert row_of(text, "Loihi") == [
        dynamic["uj_per_beat"],
        dynamic["uj_per_minute"],
        with_host,
        system["power_uw"],
        0.22 * 3 / (system["power_uw"] / 1e6) / 24,
    ]
    keys = "networks_uj_per_beat", "networks_uj_per_minute", "with_host_uj_per_beat", "power_uw", "battery_days"
    titles = {"cxquad": "CxQuad‡", "loihi2": "Loihi 2", "cortex-m4": "Cortex-M4 alone"}
    for name, title in (titles | {"classical_detector": "Pan-Tompkins"}).items():
        assert row_of(text, title) == [float(cell) if (cell := in_csv[f"{name}_{key}"]) else None for key in keys]


def test_the_sentence_to_cite_names_figure_model_level_and_version(real, tmp_path):
    text = page_text(real, tmp_path)
    uj, about = re.search(r"an estimated ([\d.]+) µJ a beat on Loihi 2 for .* bpm.*?\((spikebeat.*?)\)", text).groups()
    assert float(uj) == pytest.approx(real.energy["loihi2"]["total"].dynamic.uj_per_beat, rel=0.005)
    assert about == f"spikebeat {spikebeat.__version__}, energy model loihi2, level dynamic"
    assert "The costs of events are assumed. Source: Those of Loihi 1" in text
    cohort = write_cohort(tmp_path, [summarise(real)] * 2).read_text("utf-8")
    assert f"{uj} µJ a beat on Loihi 2 (the median of 2 recordings)" in cohort
    assert "`" not in text and "--json" not in text


def test_a_large_cohort_takes_at_most_30_lines_and_details_lists_everyone(real):
    summary = summarise(replace(real, score=made_result(130).score))
    summaries = [replace(summary, subject=f"s{number}", name=f"s{number}") for number in range(48)]
    summaries[1] = summarise(replace(real, subject="seen", score=replace(made_result(130).score, detector_seen=True)))
    text = on_screen(print_cohort, summaries, [])
    assert len(text.splitlines()) <= 30
    assert "seen†" in text and "s0†" not in text and re.search("Without †: .* for 47 subjects", text)
    assert row_of(on_screen(print_cohort, summaries, [], details=True), "s47")[0] == real.mean_bpm


def test_a_kind_of_episode_that_was_not_looked_for_is_never_called_absent():
    text = on_screen(print_result, replace(made_result(), episode_kinds=("pause",)))
    assert "Episodes: none found (pauses); not looked for: ventricular, AF" in text


def test_unknown_work_of_the_host_withholds_every_sum_and_says_why(tmp_path):
    result = replace(made_result(), off_chip_operations={"classifier": 1e5})
    stored = result.to_json()
    assert [stored["estimates"]["off_chip"][name] for name in ("liquid", "total")] == [None, None]
    assert not any(stored["estimates"]["with_off_chip"].values())
    assert list(stored["whole_system"]) == ["classical_detector"]
    for text in (on_screen(print_result, result, details=True), page_text(result, tmp_path)):
        assert "the host's work for the liquid is not known" in " ".join(text.split())
        assert "Days on" not in text
    assert read_subject(tmp_path / "made.json").to_json() == stored


def test_rates_without_bounds_are_shown_without_any(tmp_path):
    result = made_result()
    result = replace(result, heart_rate=tuple(replace(minute, low=None, high=None) for minute in result.heart_rate))
    for text in (on_screen(print_result, result, details=True), page_text(result, tmp_path)):
        assert re.search(r"0:00 to 1:00 +75\.0 +74\.0", text)
        assert "95% bounds" not in text


def test_a_short_stretch_shows_its_length(tmp_path):
    result = replace(made_result(700), unusable=(Unusable(655.1, 655.4, "noise"),))
    assert "10:55 for 0.30 s" in page_text(result, tmp_path)


def test_the_pages_of_a_cohort_link_to_it_and_to_each_other(tmp_path):
    results = [made_result(10, subject=name) for name in "bca"]
    for result in results:
        write_subject(result, tmp_path)

    def links(name):
        nav = re.search(r"(?s)<nav.*?</nav>", (tmp_path / f"{name}.html").read_text("utf-8"))[0]
        return re.findall(r'href="(\w+)\.html"', nav)

    assert links("b") == []
    write_cohort(tmp_path, [summarise(result) for result in results])
    assert [links(name) for name in "abc"] == [["cohort", "b"], ["cohort", "a", "c"], ["cohort", "b"]]


def test_compile_and_simulate_are_brief_too(tmp_path):
    np.save(
        tmp_path / "spikes.npy", np.zeros((2, 20, spikebeat.catalogue.named_network("liquid").inputs["encoder"].size))
    )
    for command in (
        ("compile", "heart"),
        ("simulate", "liquid", "--input", tmp_path / "spikes.npy", "--backend", "emulator"),
    ):
        brief, whole = (len(spikebeat_command(*command, *flags).out.splitlines()) for flags in ((), ["--details"]))
        assert 5 < brief < 20 < whole


@pytest.mark.parametrize("group", [(), ("train",), ("evaluate",)])
def test_help_cuts_no_summary(group):
    text = spikebeat_command(*group, "--help").out
    assert "..." not in text.partition("\n")[2]
    assert ("Analyse recordings:" in text) == (not group)
