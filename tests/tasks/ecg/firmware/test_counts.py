from pathlib import Path

import numpy as np
import pytest

import spikebeat
from spikebeat.catalogue import load_preset
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.host_work import load_counts
from spikebeat.tasks.ecg.page.devices import about_parts

ASSISTED_WEIGHTS = Path(__file__).parents[1] / "assisted/classifier-format-1.npz"
UJ_AN_INSTRUCTION = 1.5 * 174e-6


def analysed(demo_ecg, **choice):
    return spikebeat.analyse(demo_ecg[0][:3600], fs=360, backend="emulator", **choice)


def test_the_host_takes_at_most_15_percent_more_instructions_than_the_detector_on_mit_bih():
    means = load_counts().mitdb
    host = means.encoder_a_second + means.beats_a_second * (means.readout_a_beat + means.labelling_a_beat)
    assert host <= 1.15 * means.detector_a_second


def test_the_default_and_the_detector_are_priced_from_the_counts(demo_ecg):
    means, estimates = load_counts().mitdb, estimate(result := analysed(demo_ecg))
    a_beat = 10 * means.encoder_a_second / len(result.beats) + means.readout_a_beat + means.labelling_a_beat
    assert estimates.off_chip_instructions_per_beat["total"] == pytest.approx(a_beat)
    screening_uj = 3 * 174e-6 * result.input_operations / len(result.beats)
    assert estimates.off_chip["total"].uj_per_beat == pytest.approx(a_beat * UJ_AN_INSTRUCTION + screening_uj)
    assert screening_uj > 0
    detector_uw = estimates.alternatives["classical_detector"].power_uw
    assert detector_uw == pytest.approx(means.detector_a_second * UJ_AN_INSTRUCTION)
    assert "(an estimate)" not in about_parts(result)[0]


def test_the_price_of_the_demo_is_near_its_own_count_at_each_rate(demo_ecg):
    counts, preset = load_counts(), load_preset("default")
    for fs_hz, host, detector in zip(counts.demo.rates_hz, counts.demo.host, counts.demo.detector, strict=True):
        work = preset.encoder.host_work(fs_hz, 300) + preset.detector.host_work(300, 505)
        work += preset.classifier.host_work(fs_hz, 300, 505, preset.encoder)
        assert work.instructions == pytest.approx(host, rel=0.06)
        assert counts.of_detector(fs_hz, 300) == pytest.approx(detector, rel=0.06)
    slower, slow, fast, faster, fastest = (counts.of_detector(fs_hz, 1) for fs_hz in (50, 200, 900, 1000, 1100))
    assert (slower, fastest - faster) == (slow, pytest.approx(faster - fast))


@pytest.mark.slow
def test_a_part_without_c_keeps_its_estimate_and_says_so(demo_ecg):
    estimates = estimate(result := analysed(demo_ecg, classifier=ASSISTED_WEIGHTS))
    assert [name for name, count in estimates.off_chip_instructions_per_beat.items() if count] == ["liquid"]
    operations = estimates.off_chip_operations_per_beat["classifier"]
    assert estimates.off_chip["classifier"].uj_per_beat == pytest.approx(operations * 3 * 174e-6)
    assert "operations (an estimate) for the classifier" in about_parts(result)[0]


@pytest.mark.slow
def test_the_counter_counts_a_known_loop():
    from benchmarks.host.cortex_m4 import Image

    # Five a sample, of both widths and with one that an IT skips, and the return.
    source = """#include "pan_tompkins.h"
    __asm__(".text; .thumb; .syntax unified; .global pt_detect; .thumb_func; pt_detect:"
            "subs r2, #1; it mi; movmi r0, #0; add.w r1, r1, #2; bne pt_detect; bx lr");"""
    header = "#include <stdint.h>\ntypedef int pt_detector; void pt_detect(int *, const int16_t *, int);"
    image = Image({"loop.c": source, "pan_tompkins.h": header}, ["PAN_TOMPKINS"])
    assert image.replay(np.zeros(100), 25, count=True).instructions == {"loop": 100 * 5 + 4}
