"""With every device shown, no table or title is cut off on a phone or a laptop, in Chromium and in Firefox."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import spikebeat
from spikebeat.report import summarise, write_cohort, write_subject
from spikebeat.tasks.ecg.findings import EPISODE_KINDS, Episode
from spikebeat.toml_files import shipped_folder, shipped_names
from tests.firefox import firefox_tab
from tests.results import made_result
from tests.twelve_leads import twelve_leads

pytestmark = pytest.mark.slow
PAGES = ["real", "long", "cohort", "other.rhythm", "other.pulse", "other.spikes"]

#: Opens every section, and lists the texts that leave their table's frame, their figure or the screen.
CLIPPED = """async () => {
  const frame = () => new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
  while (document.querySelector("#viewer:is([aria-busy], [hidden])")) await frame();
  document.querySelectorAll("details").forEach((details) => (details.open = true));
  await frame();
  await frame();
  const range = document.createRange(), texts = [...document.querySelectorAll("td, th, svg text, h1, h2, h3, dd")];
  const clipped = texts.filter((text) => {
    range.selectNodeContents(text);
    const box = (text instanceof SVGElement ? text : range).getBoundingClientRect();
    const room = (text.closest(".scroll, .plot") ?? document.documentElement).getBoundingClientRect();
    const covers = getComputedStyle(text).position === "sticky";
    return box.width && (covers || box.left < room.left - 2 || box.right > Math.min(room.right, innerWidth) + 2);
  });
  return {
    clipped: clipped.map((text) => text.textContent), texts: texts.length,
    widths: [innerWidth, document.body.scrollWidth], devices: document.querySelector("#devices").textContent,
  };
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, demo_ecg):
    folder, models = tmp_path_factory.mktemp("every-device"), shipped_names(shipped_folder("energy_models"))
    asked = {"backend": "emulator", "energy_models": models}
    real = replace(spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=70, **asked), subject="real")
    long = made_result(3700, subject="long", flat_minute=2, energy_models=models)
    long = replace(
        long, episodes=(Episode("pause", 30.0, 32.5), Episode("af", 90.0, 400.0)), episode_kinds=EPISODE_KINDS
    )
    for result in (real, long):
        write_subject(result, folder)
    write_cohort(folder, [summarise(real), summarise(long)])

    network = spikebeat.Network(0.001)
    network.add_input("input", 20)
    network.add_population("classes", 20, spikebeat.LIF(tau_voltage_ms=10, threshold_mv=50))
    network.connect("input", "classes", 100 * np.eye(20))
    for other in (
        spikebeat.analyse_rhythm(twelve_leads()[0].T, fs=250, **asked),
        spikebeat.analyse_pulse(np.sin(8 * np.arange(2000) / 100), fs=100, **asked),
        spikebeat.simulate(network, np.eye(20)[:, None].repeat(5, axis=1), labels=np.arange(20), **asked),
    ):
        write_subject(other, folder, "other")
    return folder


def assert_nothing_is_clipped(folder, evaluate):
    for width, name in itertools.product((390, 1280), PAGES):
        found = evaluate(folder / f"{name}.html", width, CLIPPED)
        assert found["texts"] > 200 and "SpiNNaker 2" in found["devices"]
        assert (name, found["clipped"], max(found["widths"])) == (name, [], width)


def test_in_chromium(folder, open_page):
    def evaluate(path, width, function):
        with open_page(path, width) as page:
            return page.evaluate(function)

    assert_nothing_is_clipped(folder, evaluate)


def test_in_firefox(folder, tmp_path):
    with firefox_tab(tmp_path) as evaluate:
        assert_nothing_is_clipped(folder, evaluate)
