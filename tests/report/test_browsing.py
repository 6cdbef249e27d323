"""Browse a recording in Chromium. What is drawn is read back through the strip's own axes."""

import csv
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import wfdb
from sleepecg import get_toy_ecg

from spikebeat.report import read_subject, write_subject
from spikebeat.report.folder import redraw_folder
from spikebeat.runner.calls import analyse
from spikebeat.tasks.ecg.findings import EPISODE_KINDS, Episode, Unusable
from spikebeat.tasks.ecg.page.browse import strips
from tests.annotated import FS_HZ, write_annotations
from tests.results import HOSTILE_NAMES, hostile_result, made_result

pytestmark = pytest.mark.slow
FROM_S, TO_S, GAP_S = 14.5, 134.5, (100, 108)

DRAWN = """async () => {
  while (document.querySelector("#viewer:is([aria-busy], [hidden])")) await new Promise((go) => setTimeout(go));
  const svg = document.querySelector("#strip .plot > svg"), all = (name) => [...svg.querySelectorAll(name)];
  const texts = (name, axis) => all(name).map((text) => [parseFloat(text.getAttribute(axis)), text.textContent]);
  const trace = svg.querySelector(".trace");
  return {
    times: texts(".time", "x"), values: texts(".value", "y"), beats: texts(".beat", "x"),
    annotations: texts(".annotation", "x"), shades: all(".shade").map((text) => text.textContent),
    rings: all("circle").map((ring) => [parseFloat(ring.getAttribute("cx")), ring.getAttribute("class")]),
    trace: trace.getAttribute("d"), top: +trace.parentNode.getAttribute("y"),
    spikes: Object.fromEntries(all(".spikes").map((path) => [path.dataset.name, path.getAttribute("d")])),
    said: document.querySelector("[role=status]").textContent,
  };
}"""


def seconds(clock):
    return sum(float(part) * 60**place for place, part in enumerate(reversed(clock.split(":"))))


def points_of(path):
    return np.array(re.findall(r"[ML](-?\d+) (-?[\d.]+)", path), float).reshape(-1, 2).T


class Strip:
    def __init__(self, page):
        self.drawn = drawn = page.evaluate(DRAWN)
        self.said, self.shades = drawn["said"], drawn["shades"]
        self.time_s = np.poly1d(np.polyfit(*zip(*((x, seconds(text)) for x, text in drawn["times"]), strict=True), 1))
        self.from_s, self.to_s = self.time_s([0, 100])

    @property
    def event_s(self):
        return seconds(re.search(r", (?:at|from) ([\d:.]+\d)", self.said)[1])

    def marks(self, kind):
        return [(self.time_s(x), text) for x, text in self.drawn[kind]]

    def assert_marks(self, kind, expected):
        def inner(marks):
            return [mark for mark in marks if self.from_s + 0.0015 < mark[0] < self.to_s - 0.0015]

        assert inner(self.marks(kind)) == [(pytest.approx(at_s, abs=0.001), text) for at_s, text in inner(expected)]

    def trace(self):
        across, down = points_of(self.drawn["trace"])
        # A number's baseline is 4 px below its line.
        ticks = [(y - 4 - self.drawn["top"], float(text.replace("−", "-"))) for y, text in self.drawn["values"]]
        return self.time_s(across / 1000), np.polyval(np.polyfit(*zip(*ticks, strict=True), 1), down)

    def assert_samples(self, samples):
        times_s, values = self.trace()
        numbers = np.rint(times_s * FS_HZ).astype(int)
        inside = np.arange(round(self.from_s * FS_HZ) + 1, round(self.to_s * FS_HZ) - 1)
        assert set(inside[np.isfinite(samples[inside])]) <= set(numbers)
        np.testing.assert_allclose(values, samples[numbers], atol=0.002 * (np.nanmax(samples) - np.nanmin(samples)))


def press(page, key):
    page.keyboard.press(key)
    return Strip(page)


def assert_the_spikes_are_those_of_the_excerpt(page, result):
    excerpt, dt_s = result.detail.excerpts[0], result.activity["liquid"].dt_s
    page.select_option("#minute", index=int((excerpt.start_s - FROM_S) // 60))
    page.focus("#strip .plot")
    for _ in range(round((excerpt.start_s - FROM_S) % 60 / 5)):
        page.keyboard.press("ArrowRight")
    strip = Strip(page)
    assert strip.drawn["spikes"].keys() == excerpt.spikes.keys()
    for population, rows in excerpt.spikes.items():
        across, down = points_of(strip.drawn["spikes"][population])
        steps = np.rint((strip.time_s(across / 1000) - excerpt.spikes_start_s) / dt_s)
        drawn = zip(steps, np.unique(-down, return_inverse=True)[1], strict=True)
        assert sorted(drawn) == sorted(zip(rows[:, 0], np.unique(rows[:, 1], return_inverse=True)[1], strict=True))


def beats_in(path):
    with path.open() as file:
        return [(float(row["time_s"]), row["label"]) for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def samples():
    """Of MIT-BIH record 208, with a gap. The beat at 30.3 s loses its P wave and comes 0.15 s early, as an S."""
    samples = np.round(get_toy_ecg()[0][: 140 * FS_HZ] * 200) / 200
    samples = np.delete(samples, slice(round(30.1 * FS_HZ), round(30.25 * FS_HZ)))
    samples[GAP_S[0] * FS_HZ : GAP_S[1] * FS_HZ] = np.nan
    return samples


@pytest.fixture(scope="module")
def folder(tmp_path_factory, samples):
    """The annotations are our own beats, less the 21st, with another label on the 41st, and with one in the gap."""
    folder = tmp_path_factory.mktemp("browsed")
    np.nan_to_num(np.rint(200 * samples), nan=-32768).astype("<i2").tofile(folder / "r.dat")
    (folder / "r.hea").write_text(f"r 1 {FS_HZ} {len(samples)}\nr.dat 16 200/mV 11 0 0 0 0 MLII\n")
    asked = {"backend": "emulator", "from_s": FROM_S, "to_s": TO_S}
    beats = [(beat.time_s, beat.label) for beat in analyse(folder / "r.hea", **asked).beats]
    annotated = sorted([*beats[:20], *beats[21:40], (beats[40][0], "/"), *beats[41:], (104.0, "N")])
    write_annotations(folder, "r", *zip(*annotated, strict=True))
    write_subject(analyse(folder / "r.hea", **asked), folder)
    write_subject(analyse(folder / "r.hea", classify=False, preset="assisted", **asked), folder, "unlabelled")
    # So every page here has been through `spikebeat report`.
    redraw_folder(folder)
    return folder


def test_stepping_through_the_ectopic_beats_shows_the_csv_and_the_recording(folder, samples, open_page):
    page, beats = open_page(folder / "r.html"), beats_in(folder / "r.beats.csv")
    atr = wfdb.rdann(str(folder / "r"), "atr")
    annotations = [(at / FS_HZ, symbol.replace("/", "Q")) for at, symbol in zip(atr.sample, atr.symbol, strict=True)]
    Strip(page)
    for label in "VS":
        ectopic_s = [time_s for time_s, each in beats if each == label]
        assert len(ectopic_s) >= {"V": 10, "S": 1}[label]
        page.click(f"#findings a[data-kind={label}]:text-matches('^ *{len(ectopic_s)} ')")
        for number, time_s in enumerate(ectopic_s, 1):
            strip = press(page, label.lower()) if number > 1 else Strip(page)
            assert strip.said.startswith(f"{label} beat {number} of {len(ectopic_s)},")
            assert strip.from_s < strip.event_s == pytest.approx(time_s, abs=0.001)
            assert time_s < strip.to_s
            strip.assert_marks("beats", beats)
            strip.assert_marks("annotations", annotations)
            strip.assert_samples(samples)
        assert press(page, "n").event_s == pytest.approx(ectopic_s[0], abs=0.001)
        assert press(page, f"Shift+{label}").event_s == pytest.approx(ectopic_s[-1], abs=0.001)
    assert_the_spikes_are_those_of_the_excerpt(page, read_subject(folder / "r.json"))


def test_disagreements_and_unusable_stretches_are_stepped_to(folder, samples, open_page):
    page, beats = open_page(folder / "r.html"), beats_in(folder / "r.beats.csv")
    stored = json.loads((folder / "r.json").read_text())
    assert (stored["score"]["detection"]["missed"], stored["score"]["detection"]["false"]) == (1, 1)
    Strip(page)
    page.focus("#next")
    for kind, time_s, words in (
        ("false", beats[20][0], "not annotated"),
        ("mislabelled", beats[40][0], f"labelled {beats[40][1]}, and annotated Q"),
        ("missed", 104, "annotated N, and missed"),
    ):
        strip = press(page, "d")
        assert " of 3," in strip.said
        assert words in strip.said
        strip.assert_marks("rings", [(time_s, kind)])
        page.click(f"#kinds [data-kind={kind}]")
        assert Strip(page).event_s == pytest.approx(time_s, abs=0.001)

    (gap,) = (each for each in stored["unusable"] if each["reason"] == "missing samples")
    page.click(f"a[data-time-s='{gap['start_s']}']")
    strip = Strip(page)
    assert strip.event_s == pytest.approx(gap["start_s"], abs=0.051)
    assert "unusable: missing samples" in strip.shades
    strip.assert_samples(samples)


def test_assisted_without_a_classifier_has_spikes_and_no_label_to_step_to(folder, open_page):
    page = open_page(folder / "unlabelled.html")
    Strip(page)
    kinds = page.locator("#kinds button").evaluate_all("all => all.map(button => button.dataset.kind)")
    assert [kind for kind in kinds if kind != "E"] == ["U", "B", "D", "missed", "false"]
    assert not page.locator("#findings a[data-kind=Q]").count()
    assert_the_spikes_are_those_of_the_excerpt(page, read_subject(folder / "unlabelled.json"))


def test_a_minute_opens_from_the_figure_the_list_and_the_keys(folder, samples, open_page):
    page = open_page(folder / "r.html")
    Strip(page)
    rate = page.locator("#rate .plot > svg")
    rate.click(position={"x": 0.8 * rate.bounding_box()["width"], "y": 250})
    assert Strip(page).from_s == pytest.approx(FROM_S + 60, abs=0.001)
    assert page.evaluate("getComputedStyle(document.activeElement).cursor") == "grab"
    for key, from_s in (("PageUp", FROM_S), ("ArrowRight", FROM_S + 5), ("End", TO_S - 10), ("+", TO_S - 8)):
        strip = press(page, key)
        assert strip.from_s == pytest.approx(from_s, abs=0.001)
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    strip.assert_samples(samples)
    page.select_option("#minute", index=1)
    assert Strip(page).from_s == pytest.approx(FROM_S + 60, abs=0.001)
    with page.expect_download() as saved:
        page.click("#strip .save")
    assert "ECG (mV)" in "".join(ElementTree.parse(saved.value.path()).getroot().itertext())


def test_keys_reach_episodes_and_unsure_minutes_after_any_click_and_a_reload_keeps_the_place(tmp_path, open_page):
    result = made_result(200)
    minutes = (*result.heart_rate[:2], replace(result.heart_rate[2], low=40.0), result.heart_rate[3])
    episodes = Episode("pause", 30.0, 32.5), Episode("af", 90.0, 140.0)
    write_subject(replace(result, heart_rate=minutes, episodes=episodes, episode_kinds=EPISODE_KINDS), tmp_path)
    page = open_page(tmp_path / "made.html")
    Strip(page)
    page.click("#timeline", position={"x": 2, "y": 20})
    assert press(page, "e").said.startswith("Episode 1 of 2, from 0:30.0 to 0:32.5: pause")
    page.focus("#minute")
    page.select_option("#minute", index=1)
    assert press(page, "ArrowRight").from_s == pytest.approx(65, abs=0.001)
    assert press(page, "b").said.startswith("Unsure minute 1 of 1, from 2:00.0 to 3:00.0")
    press(page, "Shift+E")
    before = press(page, "+")
    assert before.said.startswith("Episode 2 of 2") and "AF episode" in before.shades
    page.reload()
    assert Strip(page).drawn == before.drawn | {key: Strip(page).drawn[key] for key in ("values", "trace")}
    assert press(page, "p").event_s == 30


def test_a_phone_steps_by_tap_and_moves_by_swipe(folder, samples, open_page):
    page, beats = open_page(folder / "r.html", 360, touch=True), beats_in(folder / "r.beats.csv")
    Strip(page)
    page.tap("#findings a[data-kind=V]")
    page.tap("#next")
    strip = Strip(page)
    assert strip.event_s == pytest.approx([time_s for time_s, label in beats if label == "V"][1], abs=0.001)
    strip.assert_marks("beats", beats)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    box, fingers = page.locator("#strip .plot > svg").bounding_box(), page.context.new_cdp_session(page)
    for kind, places in (("touchStart", [300]), ("touchMove", [250]), ("touchMove", [200]), ("touchEnd", [])):
        touches = [{"x": x, "y": box["y"] + 100} for x in places]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    page.wait_for_selector("[role=status]:text-matches('^Strip')")
    moved = Strip(page)
    assert moved.from_s - strip.from_s == pytest.approx(100 / box["width"] * (strip.to_s - strip.from_s), abs=0.01)
    moved.assert_samples(samples)


def test_a_long_recording_shows_its_events_and_says_what_is_not_held(tmp_path, monkeypatch, open_page):
    monkeypatch.setattr(strips, "DAY_PAGE_BYTES", 0)
    monkeypatch.setattr(strips, "_MIN_STRIP_BYTES", 40_000)
    write_subject(made_result(4000, annotated=False), tmp_path)
    page = open_page(tmp_path / "made.html")
    ectopic_s = [time_s for time_s, label in beats_in(tmp_path / "made.beats.csv") if label == "V"]
    Strip(page)
    assert re.search(r"the ECG of only \d+ min.* of the 1 h 6 min", page.inner_text("#held"))
    assert not page.locator("[data-kind=D]").count()
    page.focus("#next")
    for _ in range(4):
        strip = press(page, "v")
        times_s, values = strip.trace()
        assert len(values) >= 999
        assert values[np.abs(times_s - strip.event_s) < 0.015].max() == pytest.approx(1, abs=0.01)

    assert re.fullmatch(rf" ?Only the \d\d of {len(ectopic_s)} whose ECG is held", page.inner_text("#only-held"))
    page.uncheck("#only-held input")
    following_s = min(time_s for time_s in ectopic_s if time_s > strip.event_s + 1)
    strip = press(page, "v")
    assert strip.event_s == pytest.approx(following_s, abs=0.001)
    assert ("ECG not held" in strip.shades, strip.drawn["trace"]) == (True, "")
    page.click("#nearest")
    assert "not held" not in Strip(page).said


def test_users_text_in_a_strip_stays_text(tmp_path, open_page):
    text = HOSTILE_NAMES[0]
    write_subject(replace(hostile_result(text), unusable=(Unusable(1, 9, text),)), tmp_path, "subject")
    page = open_page(tmp_path / "subject.html")
    Strip(page)
    page.click("#kinds [data-kind=U]")
    assert text in Strip(page).said
    assert f"ECG ({text[:12]})" in page.text_content("#strip")
