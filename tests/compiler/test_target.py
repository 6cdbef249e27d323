import pytest

from spikebeat.compiler import check_fit, load_target
from spikebeat.compiler.target import Fact
from spikebeat.errors import SettingsError
from spikebeat.toml_files import shipped_folder
from tests.compiler.chips import one_layer

LEAST = '[limits]\ncores = { value = 2, unit = "cores" }\nneurons_per_core = { value = 3, unit = "neurons" }\n'


@pytest.mark.parametrize(("name", "neurons"), [("loihi2", 983_040), ("loihi1", 131_072), ("cxquad", 1024)])
def test_a_shipped_target_has_its_published_size_and_a_source_for_each_number(name, neurons):
    target = load_target(name)
    assert target.limits.cores.value * target.limits.neurons_per_core.value == neurons
    for table in filter(None, (target.limits, target.memory, target.mesh, target.shared_weights)):
        for key in table.model_fields_set:
            fact = getattr(table, key)
            assert isinstance(fact, Fact) and {"source", "standing"} <= fact.model_fields_set, key


def test_two_limits_make_a_target_and_the_rest_do_not_apply(tmp_path):
    (tmp_path / "mine.toml").write_text(LEAST)
    fit = check_fit(one_layer([[1] * 5000] * 6, delay_ms=500), tmp_path / "mine.toml")
    assert fit.message == "net fits mine.toml, on 2 of its 2 cores."


def test_an_edited_copy_does_not_pass_for_the_shipped_target(tmp_path):
    text = (shipped_folder("hw_configs") / "loihi2.toml").read_text()
    (tmp_path / "loihi2.toml").write_text(text.replace("value = 62", "value = 3"))
    fit = check_fit(one_layer([[1]], delay_ms=4), tmp_path / "loihi2.toml")
    assert fit.message.startswith("net does not fit loihi2.toml:")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST + 'fanin = { value = 9, unit = "synapses" }', "'limits.fanin' is not a known key"),
        (LEAST + 'delay = { value = 9, unit = "ms" }', "'limits.delay.unit': input should be 'steps'"),
        (LEAST + 'delay = { value = -1, unit = "steps" }', "'limits.delay.value': input should be greater"),
        (LEAST + 'fan_in = { value = 0, unit = "synapses" }', "'limits.fan_in.value'"),
        (LEAST + 'fan_in = { value = 2.5, unit = "synapses" }', "'limits.fan_in.value'"),
        (LEAST + "fan_in = { value = 5 }", "'limits.fan_in.unit' is missing"),
        (LEAST + 'weight_bits = { value = 9, unit = "bits" }', "'limits.weight_bits.value'"),
        (LEAST + 'learning_rules = { value = ["sdtp"] }', "'limits.learning_rules': there is no 'sdtp'"),
        (LEAST.replace("value = 2", "value = 4097"), "'limits.cores.value': input should be less"),
        (LEAST.replace("\ncores", "\n#"), "'limits.cores' is missing"),
        (LEAST + "[packing]\nconvolution_strips = { value = true }", "'convolution_strips' needs 'own_cores'"),
        ("format = 2\n" + LEAST, "has format 2"),
        (
            LEAST + '[shared_weights]\nexcitatory = {value=1, unit="weights"}\ninhibitory = {value=1, unit="weights"}',
            "shared weights cannot learn",
        ),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(SettingsError, match=rf"mine\.toml.*{message}"):
        load_target(tmp_path / "mine.toml")


def test_a_misspelt_target_gets_a_hint():
    with pytest.raises(SettingsError, match="Did you mean 'cxquad'"):
        load_target("cxqaud")
