import json
import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname
from xml.etree import ElementTree

import pytest

from spikebeat.drawing.wording import figure
from spikebeat.report import Failure, summarise, write_cohort, write_subject
from tests.results import HOSTILE_NAMES, hostile_result, made_result

pytestmark = pytest.mark.slow
PAGES = ["9.html", "cohort.html"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    made = [
        made_result(900, subject="10", interval_s=0.6),
        made_result(200, subject="9", interval_s=1.1, flat_minute=1, battery_mah=220),
        made_result(30, subject="flat", flat_minute=0, annotated=False),
        made_result(130, subject="100 é", interval_s=0.5),
    ]
    for result in made:
        write_subject(result, folder)
    write_cohort(
        folder, [summarise(result) for result in made], [Failure("c.csv", "c.csv is empty.\nExport it again.")]
    )
    return folder


def cells(page, table):
    rows = page.locator(f"{table} tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")


def number(text):
    return pytest.approx(float(text.replace(",", "")), rel=0.005)


def test_the_subjects_page_shows_the_figures_of_its_json(results, open_page):
    page, stored = open_page(results / "9.html"), json.loads((results / "9.json").read_text())
    assert number(page.inner_text("#headline").split()[0]) == stored["mean_bpm"]
    counts = [int(count) for count in re.findall(r"(\d+) [a-z ]+ \([NSVFQ]\)", page.inner_text("#findings"))]
    assert counts == [count for count in stored["beat_classes"].values() if count]
    assert [[row[2], number(row[4])] for row in cells(page, "#levels")] == [
        [purpose, stored["energy"]["loihi"]["total"][level]["uj_per_beat"]]
        for level, purpose in (
            ("events", "compare with papers"),
            ("dynamic", "compare networks on one chip"),
            ("total", "budget a shared chip"),
            ("whole_chip", "size a battery"),
        )
    ]
    dynamic_uj = stored["energy"]["loihi"]["total"]["dynamic"]["uj_per_beat"]
    assert figure(dynamic_uj) in page.locator("#comparison text").all_text_contents()
    for per in ("beat", "minute"):
        shown = [[number(cell) for cell in row[2:5]] for row in cells(page, f"#energy-per-{per}")]
        assert shown == [
            [energy[level][f"uj_per_{per}"] for level in ("events", "dynamic", "total")]
            for networks in stored["energy"].values()
            for energy in networks.values()
        ]
    text = page.inner_text("body")
    for words in ("ECG (mV)", "Time (s)", "Rate (bpm)", "µJ a minute", "unusable", "No chip was measured", "made up"):
        assert words in text


def test_each_breakdown_adds_up_to_its_last_row(results, open_page):
    page = open_page(results / "9.html")
    for kind in ("operations", "places"):
        for index in range(2):
            *parts, sums = (row[-4:-1] for row in cells(page, f"table.{kind} >> nth={index} >>"))
            for level, total in enumerate(sums):
                assert sum(float(part[level].replace(",", "").lstrip("<") or 0) for part in parts) == number(total)


def test_the_cohorts_table_sorts_by_number_and_keeps_blanks_last(results, open_page):
    page = open_page(results / "cohort.html")

    def sorted_by(heading):
        page.locator("#subjects button", has_text=heading).first.click()
        return [row[0] for row in cells(page, "#subjects")]

    assert sorted_by("bpm") == ["9", "10", "100 é", "flat"]
    assert sorted_by("bpm") == ["100 é", "10", "9", "flat"]
    assert sorted_by("Beats") == ["flat", "9", "100 é", "10"]
    assert sorted_by("Subject") == ["9", "10", "100 é", "flat"]
    stored = json.loads((results / "9.json").read_text())
    assert number(cells(page, "#subjects")[0][-2]) == stored["energy"]["loihi"]["total"]["dynamic"]["uj_per_beat"]
    assert "c.csv is empty. Export it again." in page.inner_text("#failures")
    assert page.locator("#bland-altman circle").count() > 2
    page.click("text=100 é")
    assert page.inner_text("h1") == "100 é"
    page.click("[rel=next]")
    assert page.inner_text("h1") == "9"
    page.click("#cohort-links >> text=Cohort")
    assert page.inner_text("h1") == "Cohort"


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_to_a_file_beside_the_page(results, open_page, name):
    links = open_page(results / name).locator("a").evaluate_all("links => links.map(link => link.href)")
    assert len(links) >= 4
    assert {Path(url2pathname(urlparse(link).path)) for link in links} <= set(results.iterdir())


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.parametrize(("width", "media"), [(1200, "screen"), (360, "screen"), (688, "print")])
def test_nothing_leaves_the_page_and_no_lettering_is_small(results, open_page, name, width, media):
    page = open_page(results / name, width)
    page.emulate_media(media=media)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    boxes = page.locator("svg text").evaluate_all("all => all.map(text => text.getBoundingClientRect().toJSON())")
    assert len(boxes) > 30
    assert all(
        box["left"] >= -1 and box["right"] <= width + 1 and max(box["height"], box["width"]) >= 10 for box in boxes
    )


def test_a_figure_can_be_saved(results, open_page):
    page = open_page(results / "9.html")
    with page.expect_download() as saved:
        page.click("#rate .save")
    assert saved.value.suggested_filename == "rate.svg"
    assert "Rate (bpm)" in "".join(ElementTree.parse(saved.value.path()).getroot().itertext())


def test_names_like_html_are_shown_and_not_run(tmp_path, open_page):
    made = [hostile_result(name) for name in HOSTILE_NAMES[:4]]
    for result in made:
        write_subject(result, tmp_path)
    write_cohort(tmp_path, [summarise(result) for result in made], [Failure(name, name) for name in HOSTILE_NAMES])
    for index, result in enumerate(made):
        page = open_page(tmp_path / "cohort.html")
        page.locator("#subjects a").nth(index).click()
        assert page.locator("h1").text_content() == result.subject
