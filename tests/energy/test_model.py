import pytest

from spikebeat.backends.activity import Activity, PopulationActivity, ProjectionActivity
from spikebeat.energy import load_energy_model, load_energy_models, price
from spikebeat.errors import SettingsError
from spikebeat.toml_files import shipped_folder, shipped_names

FOLDER = shipped_folder("energy_models")
OWN = """
[costs]
spike = { value = 2, unit = "nJ" }
synaptic_event = { value = 500, unit = "fJ", source = "Our test chip", standing = "measured" }
"""


def write(folder, text, name="own.toml"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("name", shipped_names(FOLDER))
def test_every_shipped_number_states_its_unit_source_and_standing(name):
    numbers = dict(load_energy_model(name).numbers())
    assert len(numbers) >= 2
    for number in numbers.values():
        assert number.model_fields_set - {"value", "unit", "source", "standing"} in (set(), {"range", "range_source"})
        assert number.model_fields_set >= {"value", "unit", "source", "standing"}


def test_a_users_file_prices_what_it_has_costs_for(tmp_path):
    activity = Activity(0.001, 10, {}, {"a": PopulationActivity(1, 3, 5)}, {"p": ProjectionActivity(1, 1, 4)})
    energy = price(activity, write(tmp_path, OWN))
    assert energy.model.name == "own"
    assert energy.events.uj == pytest.approx(3 * 2e-3 + 4 * 0.5e-6)
    assert (energy.dynamic, energy.total) == (None, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spike =", "spoke =", "'costs.spoke' is not a known key"),
        ('"nJ"', '"mW"', "'costs.spike.unit'"),
        ("value = 2", "value = -2", "'costs.spike.value'.*greater than or equal to 0"),
        ("value = 2", "value = nan", "'costs.spike.value'"),
        ("value = 2", "value = true", "'costs.spike.value'"),
        ("value = 2", "value = 1e308", "'costs.spike.value'"),
        ('"measured"', '"certain"', "'costs.synaptic_event.standing'"),
        ("spike =", "message =", "'spike' is missing"),
        ("spike =", "multiply_add =", "not both"),
        ("[costs]", "format = 2\n[costs]", "format 2"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(SettingsError, match=f"own.toml.*{message}"):
        load_energy_model(write(tmp_path, OWN.replace(old, new)))


def test_an_unknown_name_lists_the_models():
    with pytest.raises(SettingsError, match=r"(?s)Did you mean 'loihi'.*spinnaker2"):
        load_energy_model("loihy")


def test_an_edited_copy_does_not_pass_for_the_shipped_model(tmp_path):
    copy = write(tmp_path, (FOLDER / "loihi.toml").read_text(encoding="utf-8"), "mine.toml")
    assert load_energy_model(copy).title == "Loihi (mine.toml)"


def test_asked_models_stand_before_the_standard_ones_under_distinct_names(tmp_path):
    first, second = write(tmp_path / "a", OWN), write(tmp_path / "b", OWN.replace("500", "600"))
    models = load_energy_models([first, "loihi", second, first])
    assert [model.name for model in models] == ["own", "loihi", "own#2", "cxquad", "loihi2"]
    assert load_energy_models(models) == models
