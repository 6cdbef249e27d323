"""The whole system beside the detector, by hand."""

import csv
import json

import pytest

import spikebeat
from spikebeat.energy import load_energy_model
from spikebeat.tasks.ecg.page.devices import verdicts
from tests.annotated import write_record
from tests.command import spikebeat_command
from tests.heartbeats import draw


@pytest.fixture(scope="module")
def result(demo_ecg):
    return spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=60, backend="emulator", battery_mah=220)


def test_the_sum_its_range_and_its_battery(result):
    stored, counts = result.to_json(), result.chips["loihi1"]
    system, host_uw = stored["whole_system"]["loihi"], stored["estimates"]["off_chip"]["total"]["power_uw"]
    assert system["compute_uw"] == pytest.approx(host_uw + result.energy["loihi"]["total"].dynamic.uj / 60 + 104_000)
    assert system["battery_days"] == pytest.approx(0.22 * 3 / (system["power_uw"] / 1e6) / 24)
    other_parts_uw = system["power_uw"] - system["compute_uw"]
    assert [end - other_parts_uw for end in system["range_uw"]] == pytest.approx([70_000, 104_000], abs=15)
    spikes, events = counts["liquid"].activity.spikes, counts["liquid"].activity.synaptic_events
    by_hand_pj = 1.7 * spikes + 23.6 * events, 69.3 * spikes + 35.5 * events
    assert [1e6 * uj for uj in stored["energy_range"]["loihi"]["liquid"]["events"]] == pytest.approx(by_hand_pj)


@pytest.mark.parametrize("radio", [None, "raw", "beats", "episodes"])
def test_every_device_has_a_front_end_sleep_a_radio_and_a_leaking_cell(result, radio):
    stored, raw_bits = result.repriced(radio=radio).to_json(), 360 * 12
    radio_bits = {"raw": raw_bits * (1 + 506 / 1952), "episodes": 506 / 4}.get(radio, len(result.beats) / 60 * 546)
    cell_j = 0.22 * 3600 * 3
    other_parts_uw = 85 + 1.9 * 3 + radio_bits * 21.3e-3 + 1e6 * cell_j / 100 / (365.25 * 86_400)
    for system in stored["whole_system"].values():
        assert system["power_uw"] - system["compute_uw"] == pytest.approx(other_parts_uw, abs=0.1)
    detector = stored["whole_system"]["classical_detector"]
    assert detector["battery_days"] == pytest.approx(1e6 * cell_j / detector["power_uw"] / 86_400)
    assert detector["battery_days"] == stored["estimates"]["alternatives"]["classical_detector"]["battery_days"] < 365


def test_the_radio_is_chosen_by_a_flag_and_tables_mark_a_misfit(tmp_path):
    records, out = [write_record(tmp_path, name, 12) for name in "ab"], tmp_path / "out"
    ran = spikebeat_command("run", *records, "--backend", "emulator", "--radio", "raw", "--out", out, "--json")
    again = spikebeat_command("report", out, "--radio", "episodes", "--json")
    raw, episodes = (json.loads(done.out.splitlines()[0]) for done in (ran, again))
    assert "--radio raw" in raw["provenance"]["command"]
    assert raw["whole_system"]["loihi"]["radio_uw"] > 20 * episodes["whole_system"]["loihi"]["radio_uw"]
    for name in ("cohort.csv", "a.minutes.csv"):
        row = next(csv.DictReader((out / name).read_text("utf-8-sig").splitlines()))
        assert (row["cxquad_fits"], row["loihi_fits"]) == ("0", "1")
        assert row.get("cxquad_preset") == ("cxquad" if name == "cohort.csv" else None)


def test_an_unknown_use_of_the_radio_is_refused(result):
    with pytest.raises(spikebeat.SpikebeatError, match="Choose raw, beats or episodes"):
        result.repriced(radio="all")


def test_price_gives_the_results_own_figures(result):
    for model, networks in result.energy.items():
        for name, counts in result.activity.items():
            energy = spikebeat.price(counts, model, beats=len(result.beats), duration_s=result.duration_s)
            assert energy == networks[name]


def test_a_chip_that_cannot_hold_the_networks_gets_no_battery_life_and_no_verdict(demo_ecg):
    result = spikebeat.analyse(demo_ecg[0], fs=demo_ecg[1], to_s=10, backend="emulator", preset="assisted")
    stored = result.to_json()
    assert stored["whole_system"]["cxquad"]["battery_days"] is None
    assert {each["battery_days"] for each in stored["estimates"]["with_off_chip"]["cxquad"].values()} == {None}
    assert "CxQuad" not in " ".join(verdicts(result))


@pytest.mark.parametrize(("share", "said"), [(0.9, "take 0."), (1.1, "would win with a static power under")])
def test_the_static_power_at_which_a_chip_wins(tmp_path, share, said):
    # Only at a slow heart rate does the host leave room for a chip.
    result = spikebeat.analyse(draw("N" * 20, fs_hz=360.0, sinus_s=1.5).samples, fs=360, backend="emulator")

    def priced(static_uw):
        free = "".join(
            f'{key} = {{ value = 0, unit = "pJ" }}\n' for key in ("spike", "synaptic_event", "neuron_update")
        )
        static = f'power = {{ value = {static_uw}, unit = "uW" }}\ncores = {{ value = 64, unit = "cores" }}'
        (tmp_path / "ideal.toml").write_text(f"[costs]\n{free}[static]\n{static}")
        return result.repriced([tmp_path / "ideal.toml"])

    systems = priced(0).to_json()["whole_system"]
    spare_uw = systems["classical_detector"]["compute_uw"] - systems["ideal"]["host_uw"]
    assert systems["ideal"]["wins_below_static_uw"] == pytest.approx(spare_uw)
    assert said in next(sentence for sentence in verdicts(priced(share * spare_uw)) if "ideal" in sentence)


def test_a_range_must_hold_its_value(tmp_path):
    cost = '{ value = 1, unit = "pJ", range = [2, 3] }'
    (tmp_path / "a.toml").write_text(f"[costs]\nspike = {cost}\nsynaptic_event = {cost}")
    with pytest.raises(spikebeat.SpikebeatError, match="does not hold the value"):
        load_energy_model(tmp_path / "a.toml")
