"""The tutorials run in an empty folder and print what they show, and their drawing is true of the code."""

import re
from xml.etree import ElementTree

import pytest

from spikebeat.catalogue import named_network
from spikebeat.tasks.ecg.classifiers.features import FEATURES
from tests.tutorial import TUTORIALS, Step, follow

# The one that needs snnTorch and a database is followed in test_detector_tutorial.py.
PAGES = sorted(page for page in TUTORIALS.glob("*.md") if page.stem != "own-detector")
each_tutorial = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.mark.slow
@each_tutorial
def test_it_prints_what_it_shows_and_writes_the_pages_that_it_names(page, tmp_path):
    steps = follow(page, tmp_path)
    assert steps
    for step in steps:
        assert step.agrees(), f"{page.name} shows\n{step.shown}\nbut the commands print\n{step.printed}"
    for name in re.findall(r"`(results/\S+)`", page.read_text("utf-8")):
        assert (tmp_path / name).is_file()


@each_tutorial
def test_its_pictures_exist(page):
    pictures = re.findall(r"!\[.+?\]\((.+?)\)", page.read_text("utf-8"))
    assert pictures and all((TUTORIALS / name).is_file() for name in pictures)


@pytest.mark.parametrize(
    ("shown", "margins", "agrees"),
    [
        ("F1 99.5, of 20\nsum 1.5\nend", {}, True),
        ("...\nsum   1.5\n...", {}, True),
        ("F1 99.5, ...\n...", {}, True),
        ("F1 99.0, of 20\n...", {"99.0": 0.6}, True),
        ("F1 99.0, of 20\n...", {"99.0": 0.4}, False),
        ("F1 99.0, of 21\n...", {"99.0": 2}, False),
        ("F1 99.5, ...\nend", {}, False),
        ("...\nsum 1\n...", {}, False),
        ("...\nend\n...\nsum 1.5\n...", {}, False),
        ("F1 99.5, of 20", {}, False),
    ],
)
def test_only_what_a_page_marks_may_differ(shown, margins, agrees):
    assert Step(shown, "F1 99.5, of 20\nsum  1.5\nend\n", margins).agrees() == agrees


def test_the_drawing_of_the_signal_path_has_the_sizes_of_the_default_networks():
    words = " ".join(" ".join(ElementTree.parse(TUTORIALS.parent / "signal-path.svg").getroot().itertext()).split())
    heart = named_network("heart")
    for claim in (
        f"{1 / heart.dt:.0f} steps a second",
        f"{heart.inputs['encoder'].size} channels",
        f"{heart.populations['liquid'].size} neurons",
        f"{len(FEATURES)} features",
        f"{heart.populations['output'].size} neurons",
    ):
        assert f" {claim}" in words
