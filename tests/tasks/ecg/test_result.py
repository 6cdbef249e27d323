import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends.board import Measurement
from spikebeat.energy import LEVELS, load_energy_models
from spikebeat.errors import SpikebeatError
from spikebeat.tasks.ecg.estimates import estimate
from spikebeat.tasks.ecg.page.devices import about_parts
from spikebeat.tasks.ecg.page.minutes import energy_by_minute
from spikebeat.tasks.result_json import json_line
from tests.results import made_result

MODELS = load_energy_models(["loihi-measured", "cpu", "spinnaker"])


@pytest.fixture(scope="module")
def result():
    return made_result(flat_minute=1, battery_mah=100.0)


def test_the_json_has_the_documented_shape(result):
    assert "\n" not in json_line(result)
    stored = json.loads(json_line(result))
    assert [stored[key] for key in ("schema", "subject", "backend", "duration_s")] == [1, "made", "emulator", 150]
    assert stored["heart_rate"][:2] == [
        {"start_s": 0, "end_s": 60, "bpm": 75, "low": 74, "high": 76},
        {"start_s": 60, "end_s": 120, "bpm": None, "low": None, "high": None, "reason": "flat line"},
    ]
    assert stored["beats"][:2] == [{"time_s": 0.3, "label": "N"}, {"time_s": 1.1, "label": "N"}]
    liquid, classifier, total = (stored["activity"][name] for name in ("liquid", "classifier", "total"))
    assert (liquid["steps"], liquid["neurons"], liquid["neuron_updates"]) == (7500, 6, 45_000)
    for key in ("steps", "neurons", "spikes", "input_spikes", "synaptic_events", "neuron_updates"):
        assert total[key] == liquid[key] + classifier[key] > 0
    assert list(stored["energy"]) == ["cxquad", "loihi", "loihi2"]
    for network, counts in stored["activity"].items():
        uj = (counts["spikes"] * 50 + counts["synaptic_events"] * 147) / 1e6
        assert stored["energy"]["cxquad"][network]["events"] == pytest.approx(
            {"uj": uj, "uj_per_beat": uj / len(stored["beats"]), "uj_per_minute": uj / 2.5}
        )


def test_static_power_runs_for_the_whole_recording_even_where_steps_do_not(result):
    assert result.activity["classifier"].duration_s < 20
    assert result.energy["cxquad"]["classifier"].by_operation()["static"] == pytest.approx(100 * 150)


def test_the_score_counts_only_the_part_that_was_run():
    score = made_result(120, start_s=1000).score
    assert (score.detection.matched, score.detection.false, score.detection.missed) == (149, 1, 1)
    assert score.reference_bpm == (74, 76)


def test_a_probes_reading_is_in_the_json():
    stored = made_result(10, measured={"liquid": Measurement(0.5, 0.4, 2.0)}).to_json()
    assert stored["measured"]["liquid"]["dynamic_uj"] == pytest.approx(200_000)


@given(st.floats(5, 400), st.sampled_from([0, 33.3]), st.floats(0.3, 2), st.none() | st.integers(0, 3))
def test_the_minutes_add_up_to_the_recording_and_the_networks_to_the_total(duration_s, start_s, interval_s, flat):
    result = made_result(duration_s, start_s=start_s, interval_s=interval_s, flat_minute=flat, energy_models=MODELS)
    minutes = list(energy_by_minute(result))
    assert len(minutes) == len(result.heart_rate)
    for model, networks in result.energy.items():
        assert sum(minute[model]["total"].beats for minute in minutes) == len(result.beats)
        for level in filter(networks["total"].level, LEVELS):
            uj = {network: energy.level(level).uj for network, energy in networks.items()}
            assert uj["liquid"] + uj["classifier"] == pytest.approx(uj["total"])
            for network in networks:
                assert sum(minute[model][network].level(level).uj for minute in minutes) == pytest.approx(uj[network])


def test_pricing_again_keeps_the_counts_and_what_was_not_asked(result):
    again = result.repriced(["gpu"])
    assert list(again.energy) == ["gpu", "cxquad", "loihi", "loihi2"]
    assert (again.activity, again.battery_mah) == (result.activity, 100)
    assert again.repriced(battery_mah=5).energy == again.energy


def test_estimates_equal_a_hand_calculation(result):
    estimates = estimate(result)
    off_chip_uw = (5000 + 900 * 188 / 150) * 3 * 174e-6
    assert estimates.off_chip["total"].power_uw == pytest.approx(off_chip_uw)
    assert estimates.off_chip_operations_per_beat["classifier"] == pytest.approx(900 * 188 / 113)
    assert estimates.off_chip_instructions_per_beat == {"liquid": None, "classifier": None, "total": None}
    assert "operations (an estimate)" in about_parts(result)[0]
    radio = estimates.alternatives["raw_radio"]
    assert radio.uj_per_minute == pytest.approx(60 * 100 * 12 * 0.0213)
    device_uw = 1200 * (1 + 506 / 1952) * 0.0213 + 85 + 5.7 + 0.342
    assert radio.battery_days == pytest.approx(0.1 * 3 / (device_uw / 1e6) / 24, rel=1e-4)
    chip_uw = result.energy["cxquad"]["total"].dynamic.uj / 150 + 400
    assert estimates.with_off_chip["cxquad"]["whole_chip"].power_uw == pytest.approx(chip_uw + off_chip_uw)
    spikes = result.activity["liquid"].input_spikes
    assert estimate(replace(result, adc_bits=11)).bits_per_spike == pytest.approx(15_000 * 11 / spikes)


@pytest.mark.parametrize("battery_mah", [0, -5, float("nan"), float("inf"), 1e-300])
def test_an_impossible_battery_is_refused(result, battery_mah):
    with pytest.raises(SpikebeatError, match="--battery-mah"):
        result.repriced(battery_mah=battery_mah)


def test_a_unit_that_the_task_does_not_count_is_named(result):
    with pytest.raises(SpikebeatError, match=r"counts no 'sample'\. Choose beat or minute"):
        result.uj_per("sample", result.energy["loihi"]["total"].dynamic)
