"""The exported monitor, built by its own Makefile, against the Python."""

import shutil
import subprocess
from dataclasses import astuple
from typing import NamedTuple

import numpy as np
import pytest

import spikebeat
from spikebeat.backends import deploy
from spikebeat.graph import save_network
from spikebeat.signals import open_recording
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.learning import _PERSONAL_CHANGE_MV
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.training.reward import build_learner, teach_examples, try_examples
from tests.command import spikebeat_command
from tests.creatures import ecg_of, finger_ppg, heart_sounds
from tests.device import SANITIZERS, STRICT, needs_cc, needs_qemu
from tests.tasks.ecg.test_own_networks import one_layer, peak_detector

FS_HZ = 360
pytestmark = needs_cc


class Printed(NamedTuple):
    beats: list
    minutes: list
    unusable: list
    episodes: list


def build(folder, *arguments, flags=()):
    done = spikebeat_command("export", "heart", "--format", "c", "--out", folder, *arguments)
    assert done.status == 0, done.err
    make = ["make", "-s", "-C", folder, "example", f"CFLAGS={' '.join([*STRICT, '-DSPIKEBEAT_DOUBLE', *flags])}"]
    subprocess.run(make, check=True)
    return folder


def text_of(samples):
    return "".join("nan\n" if np.isnan(sample) else f"{sample:.0f}\n" for sample in samples)


def run(command, text):
    lines = [line.split(" ") for line in subprocess.check_output(command, input=text, text=True).splitlines()]

    def spans(kind):
        return [(float(words[1]), float(words[2]), " ".join(words[3:])) for words in lines if words[0] == kind]

    minutes = [
        (start_s, end_s, None, None, None, rest[5:])
        if rest.startswith("none")
        else (start_s, end_s, *(float(rate) or None for rate in rest.split()), None)
        for start_s, end_s, rest in spans("rate")
    ]
    beats = [(float(words[1]), words[2]) for words in lines if words[0] == "beat"]
    return Printed(beats, minutes, spans("unusable"), spans("episode"))


def assert_as_python(folder, samples, fs_hz=FS_HZ, **choice):
    """The C keeps whole milliseconds."""
    found = run([folder / "example"], text_of(samples))
    result = spikebeat.analyse(samples, fs=fs_hz, backend="emulator", **choice)
    assert found.beats == [pytest.approx((beat.time_s, beat.label), abs=0.0006) for beat in result.beats]
    minutes = [(*astuple(minute)[:3], minute.low or None, *astuple(minute)[4:]) for minute in result.heart_rate]
    assert found.minutes == [pytest.approx(minute, rel=5e-4, abs=0.03) for minute in minutes]
    assert found.unusable == [pytest.approx(astuple(stretch), abs=0.0011) for stretch in result.unusable]
    episodes = [(episode.start_s, episode.end_s, episode.kind) for episode in getattr(result, "episodes", ())]
    assert sorted(found.episodes) == [pytest.approx(episode, abs=0.0011) for episode in sorted(episodes)]
    return result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return build(tmp_path_factory.mktemp("monitor"))


@pytest.fixture(scope="module")
def codes(demo_ecg):
    return np.rint(200 * demo_ecg[0])


def test_real_ecg_with_a_gap_gives_pythons_beats_labels_and_rates(folder, codes):
    samples = codes[200 * FS_HZ : 275 * FS_HZ].copy()
    samples[45 * FS_HZ : 51 * FS_HZ] = np.nan
    result = assert_as_python(folder, samples)
    assert {"N", "V"} <= set(result.beats.labels)
    assert result.unusable


def test_jitter_before_the_electrodes_go_on_is_missing(folder, codes):
    jitter = np.random.default_rng(0).integers(-302, -297, 7 * FS_HZ)
    result = assert_as_python(folder, np.concatenate([jitter, codes[: 15 * FS_HZ]]))
    assert 7 < result.beats.times_s[0] < 9


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (finger_ppg(70, 20, FS_HZ), "not an ECG"),
        (heart_sounds(70, 20, FS_HZ), "not an ECG"),
        (ecg_of("rat", 380, 20, FS_HZ)[0], "too fast"),
    ],
    ids=["ppg", "sounds", "rat"],
)
def test_what_is_no_human_ecg_gets_no_rate_and_no_labels(folder, samples, reason):
    found = run([folder / "example"], text_of(np.rint(1000 * samples)))
    assert reason in found.minutes[0][-1]
    assert {label for _, label in found.beats} <= {"Q"}


@pytest.mark.parametrize(("line", "cause"), [("1.5", "one whole number"), ("40000", "16 bits"), ("ecg", "no whole")])
def test_a_line_that_is_no_sample_is_named(folder, line, cause):
    done = subprocess.run([folder / "example"], input=f"1\r\n\n{line}\n", text=True, capture_output=True)
    assert (done.returncode, "line 3" in done.stderr, cause in done.stderr) == (1, True, True)


def with_test_main(folder, main, flags=()):
    """A program of the test's own, in place of the example."""
    (folder / "test.c").write_text('#include <stdio.h>\n#include "internal.h"\n#include "monitor/monitor.h"\n' + main)
    units = [path for path in (*folder.glob("*.c"), *folder.glob("monitor/*.c")) if path.name != "example.c"]
    subprocess.run(["cc", *STRICT, "-DSPIKEBEAT_DOUBLE", *flags, *units, "-lm", "-o", folder / "test"], check=True)
    (folder / "test.c").unlink()
    return folder / "test"


_LEAPING = """
static monitor_state monitor;
static int64_t leapt_ms;
static void print(const monitor_event *event, void *context) {
    (void)context;
    printf("%d %lld %lld %d %s %.3f\\n", event->kind, (long long)(event->start_ms - leapt_ms),
           (long long)(event->end_ms - leapt_ms), event->label, event->text ? event->text : "", event->bpm);
}
int main(int count, char **arguments) {
    enum { LEAP = 2 * 30 * 960000 };
    int sample;
    (void)arguments;
    monitor_start(&monitor, print, NULL);
    for (int at = 1; scanf("%d", &sample) == 1; at++) {
        int16_t value = (int16_t)sample;
        monitor_push(&monitor, sample == 9999 ? NULL : &value, 1);
        if (count > 1 && at > 20 * 360 && at % 1013 == 0) {
            /* 128 hours pass at once, so the next sample makes the monitor move its clock back. */
            int32_t leap = LEAP - monitor.steps / (LEAP / 2) * (LEAP / 2);
            sb_move_clock(&monitor.host, leap);
            monitor.steps += leap, monitor.classifier_steps += leap, monitor.answered_step += leap;
            leapt_ms += (int64_t)leap * SPIKEBEAT_STEP_MS;
        }
    }
    monitor_finish(&monitor);
    fprintf(stderr, "%lld", (long long)(leapt_ms / 86400000));
    return 0;
}
"""


@pytest.mark.slow
def test_the_answers_are_the_same_after_months(folder, codes):
    samples = codes.copy()
    samples[100 * FS_HZ : 108 * FS_HZ], samples[150 * FS_HZ : 158 * FS_HZ] = 9999, samples[150 * FS_HZ]
    program = with_test_main(folder, _LEAPING, SANITIZERS)
    plain, leaping = (
        subprocess.run([program, *leap], input=text_of(samples), text=True, capture_output=True, check=True)
        for leap in ([], ["leap"])
    )
    assert int(leaping.stderr) > 200
    assert leaping.stdout == plain.stdout
    assert len(plain.stdout.splitlines()) > 450


_TEACHING = """
static monitor_state monitor;
static monitor_learner learner;
static void teach(const monitor_event *event, void *context) {
    static int beats;
    (void)context;
    if (event->kind == MONITOR_BEAT && ++beats == 12 && monitor_teach(&monitor, event->start_ms, 'V') > 0)
        for (int at = 0; at < LEARNER_PLASTIC_SYNAPSES; at++) printf("%d\\n", learner.network.weights[at]);
}
int main(void) {
    int sample;
    monitor_start(&monitor, teach, NULL);
    monitor_enable_learning(&monitor, &learner);
    while (scanf("%d", &sample) == 1) monitor_push(&monitor, &(int16_t){(int16_t)sample}, 1);
    return 0;
}
"""


@pytest.mark.slow
def test_a_label_that_is_given_back_changes_the_weights_as_python_s_r_stdp_does(folder, codes):
    samples, classifier = codes[: 15 * FS_HZ], RstdpClassifier.load()
    printed = subprocess.check_output([with_test_main(folder, _TEACHING)], input=text_of(samples), text=True)
    times_s = spikebeat.analyse(samples, fs=FS_HZ, backend="emulator").beats.times_s
    layer = classifier.output_layer(features_of_recording(open_recording(samples, fs_hz=FS_HZ), times_s))
    with deploy("emulator")(build_learner(layer, _PERSONAL_CHANGE_MV)) as backend:
        (plastic,), rows = backend.program.plastic_projections, np.array([11])
        teach_examples(backend, layer, rows, try_examples(backend, layer, rows, classifier.wanted(np.array(["V"]))))
        expected = backend.weights_mv(plastic.name)[plastic.post, plastic.pre] / plastic.unit_mv - plastic.weights
    change = np.array(printed.split(), int) - plastic.weights
    # Both round at random, from different places in the stream of random numbers.
    assert np.count_nonzero(expected) > 20
    np.testing.assert_array_equal(np.sign(change), np.sign(expected))
    np.testing.assert_allclose(change, expected, atol=1)


@pytest.mark.slow
def test_the_device_comes_to_give_the_labels_that_it_is_taught(folder, codes):
    before = run([folder / "example"], text_of(codes)).beats
    lines = text_of(codes).splitlines(keepends=True)
    # Every V of the first 200 s is called N, six seconds after it.
    for time_s, label in before:
        if label == "V" and time_s < 200:
            lines[round((time_s + 6) * FS_HZ)] += 5 * f"N {round(1000 * time_s)}\n"
    after = run([folder / "example"], "".join(lines)).beats
    later_v = [sum(time_s > 215 and label == "V" for time_s, label in beats) for beats in (before, after)]
    assert [time_s for time_s, _ in after] == [time_s for time_s, _ in before]
    assert later_v[1] < later_v[0] / 4


def wide_beats(channels, size, **neuron):
    weights = np.isin(np.arange(size), channels)
    return one_layer([0 * weights, weights], tau_ms=np.inf, **neuron)


def coded():
    channels = RstdpClassifier.load().network().inputs["code"].size
    return one_layer(np.random.default_rng(0).integers(-3, 4, (2, channels)), threshold_mv=2)


OWN = {
    "levels": lambda: {"detector": peak_detector(), "latency_ms": 16},
    "delta": lambda: {"detector": one_layer([[1, 0]], dt=0.002, tau_ms=20, threshold_mv=3)},
    "windows": lambda: {"classifier": wide_beats((6, 7), 16, threshold_mv=7), "classes": "N,V"},
    "codes": lambda: {"classifier": coded(), "classes": "S,V", "preset": "low-power"},
    "two deltas": lambda: (
        OWN["delta"]() | {"classifier": wide_beats((0,), 2, dt=0.004, threshold_mv=17), "classes": "N,V"}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", OWN)
def test_users_own_networks(kind, codes, tmp_path):
    choice = OWN[kind]()
    for role in choice.keys() & {"detector", "classifier"}:
        save_network(choice[role], tmp_path / f"{role}.npz")
        choice[role] = tmp_path / f"{role}.npz"
    arguments = [word for name, value in choice.items() for word in (f"--{name.replace('_', '-')}", value)]
    samples = codes[: 70 * FS_HZ].copy()
    samples[30 * FS_HZ : 36 * FS_HZ] = np.nan
    result = assert_as_python(build(tmp_path / "c", *arguments, flags=SANITIZERS), samples, **choice)
    assert len(result.beats) > 60
    assert len(set(result.beats.labels)) > 1


@needs_qemu
@pytest.mark.slow
def test_the_emulated_board_prints_what_this_computer_does(folder, codes):
    text = text_of(codes[: 12 * FS_HZ])
    assert run(["make", "-s", "-C", folder, "emulate"], text).beats == run([folder / "example"], text).beats
    subprocess.run(["make", "-s", "-C", folder, "serial.hex", "BOARD=nrf52840-dk"], check=True)


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
@pytest.mark.slow
def test_cmake_builds_the_example(folder, codes, tmp_path):
    subprocess.run(["cmake", "-S", folder, "-B", tmp_path], check=True, capture_output=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True, capture_output=True)
    assert len(run([tmp_path / "example"], text_of(codes[: 12 * FS_HZ])).beats) > 15
