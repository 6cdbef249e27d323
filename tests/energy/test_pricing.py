import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity, Traffic
from spikebeat.energy import LEVELS, EnergyModel, load_energy_model, price
from spikebeat.errors import SpikebeatError
from spikebeat.toml_files import shipped_folder, shipped_names

MODELS = [load_energy_model(name) for name in shipped_names(shipped_folder("energy_models"))]

# Two seconds of ten neurons: 10,000 updates, 1,000 of them active.
ACTIVITY = Activity(
    dt_s=0.002,
    steps=1000,
    inputs={"in": 77},
    populations={"a": PopulationActivity(8, 30, 900), "b": PopulationActivity(2, 10, 100)},
    projections={"in->a": ProjectionActivity(8, 8, 616), "a->b": ProjectionActivity(3, 16, 84)},
    traffic=Traffic(messages=50, hops_east_west=20, hops_north_south=10),
)
LEARNING = replace(ACTIVITY, projections={**ACTIVITY.projections, "a->b": ProjectionActivity(3, 16, 84, 25)})


@pytest.mark.parametrize(
    ("model", "events_pj", "more_pj", "static_uj"),
    [
        ("cxquad", 40 * 50 + 700 * 147, 0, 400 / 4 * 2),
        ("loihi", 40 * 1.7 + 700 * 23.6, 1000 * 81 + 9000 * 52 + 20 * 3 + 10 * 4, 104_000 / 128 * 2),
        ("loihi2", 40 * 1.7 + 700 * 23.6, 1000 * 81 + 9000 * 52 + 20 * 3 + 10 * 4, 232_000 / 120 * 2),
        (
            "loihi-measured",
            40 * 69.3 + 616 * 35.5 + 84 * 33.6,
            1000 * 72.8 + 9000 * 51.2 + 50 * 111 + 20 * 3 + 10 * 4.2,
            104_000 / 128 * 2,
        ),
        ("loihi-keras", 700 * 27.1, 10_000 * 81, None),
        ("spinnaker", 700 * 13_300, 10_000 * 26_000, None),
        ("spinnaker2", 700 * 450, 10_000 * 2190, None),
        ("cpu", None, (24_000 + 10_000) * 8600, None),
        ("gpu", None, (24_000 + 10_000) * 300, None),
        ("arm", None, (24_000 + 10_000) * 900, None),
    ],
)
def test_each_shipped_model_equals_a_hand_calculation(model, events_pj, more_pj, static_uj):
    energy = price(ACTIVITY, model, beats=4)
    dynamic_uj = ((events_pj or 0) + more_pj) / 1e6
    expected = (events_pj and events_pj / 1e6, dynamic_uj, static_uj and dynamic_uj + static_uj)
    for level, uj in zip((energy.events, energy.dynamic, energy.total), expected, strict=True):
        if uj is None:
            assert level is None
        else:
            assert (level.uj, level.uj_per_beat, level.uj_per_minute) == pytest.approx((uj, uj / 4, uj * 30), rel=1e-12)


@pytest.mark.parametrize("active_share", [0, 1])
def test_loihi2_is_near_intels_measurement_of_pilotnet_however_many_neurons_are_active(active_share):
    neurons, steps, inferences_a_second = 158_509, 16, 408.91
    layers = PopulationActivity(neurons, 0, active_share * neurons * steps)
    inference = Activity(
        1 / inferences_a_second / steps, steps, {}, {"all": layers}, {"all": ProjectionActivity(1, 1, 41_000_000)}, 74
    )
    energy = price(inference, "loihi2")
    assert energy.dynamic.uj == pytest.approx(1093.5, rel=0.08)
    assert energy.whole_chip.uj == pytest.approx(1661.1, rel=0.05)


@pytest.mark.parametrize(("synapses", "updates", "pj"), [(15, 0, 35.5), (4, 0, 35.5), (3, 0, 33.6), (3, 1, 35.5)])
def test_a_projection_is_priced_as_it_is_stored_and_a_released_result_as_it_was(synapses, updates, pj):
    activity = replace(ACTIVITY, projections={"p": ProjectionActivity(synapses, 16, 10**6, updates)})
    model = load_energy_model("loihi-measured")
    stored = EnergyModel.model_validate(model.model_dump())
    released = EnergyModel.model_validate(model.model_dump(exclude={"sparse_as_stored"}))
    priced = [price(activity, each).by_projection("events")["p"] for each in (model, stored, released)]
    assert priced == pytest.approx([pj, pj, 33.6])


def test_breakdowns_equal_a_hand_calculation():
    energy = price(LEARNING, "loihi")
    assert energy.by_projection("events") == pytest.approx({"in->a": 616 * 23.6e-6, "a->b": 84 * 23.6e-6})
    assert energy.by_projection()["a->b"] == pytest.approx(84 * 23.6e-6 + 25 * 120e-6)
    assert energy.by_population()["b"] == pytest.approx((10 * 1.7 + 100 * 81 + 1900 * 52) / 1e6)
    assert list(energy.by_operation("events")) == ["spikes", "synaptic_events"]


def test_learning_has_no_price_on_a_chip_without_a_cost_for_it():
    energy = price(LEARNING, "cxquad")
    assert energy.events == price(ACTIVITY, "cxquad").events
    assert (energy.dynamic, energy.total, energy.whole_chip) == (None, None, None)


@pytest.mark.parametrize("beats", [None, 0])
def test_without_beats_there_is_no_figure_per_beat(beats):
    level = price(ACTIVITY, beats=beats).to_json()["total"]
    assert level["uj_per_beat"] is None
    assert level["uj_per_minute"] > 0


def test_networks_share_one_chip():
    one = price(ACTIVITY, "loihi", duration_s=10)
    both = one + price(replace(ACTIVITY, cores=3), "loihi", duration_s=10)
    assert both.total.uj - both.dynamic.uj == pytest.approx(4 / 128 * 104_000 * 10)
    assert both.whole_chip.uj - both.dynamic.uj == pytest.approx(104_000 * 10)
    with pytest.raises(SpikebeatError, match="one model"):
        one + price(ACTIVITY, "cxquad", duration_s=10)


def test_a_network_takes_the_cores_that_the_priced_chip_needs():
    energy = price(replace(ACTIVITY, populations={"a": PopulationActivity(1100)}), "cxquad")
    assert energy.cores == 5
    assert energy.whole_chip.uj - energy.dynamic.uj == pytest.approx(2 * 400 * 2)


@pytest.mark.parametrize("arguments", [{"beats": -1}, {"duration_s": -1}, {"duration_s": float("nan")}])
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(SpikebeatError, match="not negative"):
        price(ACTIVITY, **arguments)


counts = st.integers(0, 10**9)


@given(st.sampled_from(MODELS), st.integers(0, 10**7), st.floats(0, 1), counts, counts, counts, counts)
def test_parts_add_up_to_each_level(model, steps, active_share, spikes, events, updates, hops):
    activity = replace(
        ACTIVITY,
        steps=steps,
        populations={"a": PopulationActivity(8, spikes, int(8 * steps * active_share)), "b": PopulationActivity(2)},
        projections={"in->a": ProjectionActivity(8, 8, events, updates), "a->b": ProjectionActivity(3, 16, 5)},
        traffic=Traffic(hops, hops, hops // 2),
    )
    energy = price(activity, model, beats=3)
    json.dumps(energy.to_json(), allow_nan=False)
    for name in LEVELS:
        if level := energy.level(name):
            operations = energy.by_operation(name)
            assert sum(operations.values()) == pytest.approx(level.uj)
            shared = sum(operations.get(operation, 0) for operation in ("messages", "hops", "static"))
            places = sum(energy.by_population(name).values()) + sum(energy.by_projection(name).values())
            assert places + shared == pytest.approx(level.uj)
