"""Follow the tutorials and draw their pictures. In the clone, with Chromium: `python -m docs.draw_tutorials`."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

from spikebeat.files import write_text
from spikebeat.report import read_subject
from spikebeat.report.answer import view_of
from spikebeat.tasks.ecg.page.figures import excerpt_figure
from tests.browser import FLAGS
from tests.tutorial import TUTORIALS, follow


def draw_excerpt(stored: Path, name: str) -> None:
    result = read_subject(stored)
    write_text(TUTORIALS / name, excerpt_figure(result, result.detail.excerpts[0]).standalone())


def keep_small(picture: Path, name: str) -> None:
    with Image.open(picture) as image:
        image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(TUTORIALS / name, optimize=True)


def draw_recording(folder: Path) -> None:
    draw_excerpt(folder / "results/ecg.json", "recording-spikes.svg")
    with sync_playwright() as playwright:
        program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=program, args=FLAGS).new_page(offline=True)
        page.set_viewport_size({"width": 960, "height": 900})
        page.goto((folder / "results/ecg.html").as_uri())
        citation = page.locator("#citation").bounding_box()
        top = {"x": 0, "y": 0, "width": 960, "height": citation["y"] + citation["height"] + 8}
        page.screenshot(path=folder / "page.png", clip=top, full_page=True)
    keep_small(folder / "page.png", "recording-page.png")


def draw_own_network(folder: Path) -> None:
    (figure, _), *_ = view_of(read_subject(folder / "results/mine.spikes.json")).figures()
    write_text(TUTORIALS / "own-network-spikes.svg", figure.standalone())


def draw_own_chip(folder: Path) -> None:
    draw_excerpt(folder / "results/toy.json", "own-chip-spikes.svg")
    keep_small(next(folder.glob("fit/*.png")), "own-chip-fit.png")


if __name__ == "__main__":
    for name, draw in {"recording": draw_recording, "own-network": draw_own_network, "own-chip": draw_own_chip}.items():
        with TemporaryDirectory() as folder:
            follow(TUTORIALS / f"{name}.md", folder)
            draw(Path(folder))
