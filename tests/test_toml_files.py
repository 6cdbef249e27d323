"""Every kind of TOML file, shipped and mangled, through the reader that they share."""

import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikebeat
from spikebeat.catalogue import load_preset
from spikebeat.compiler import load_target
from spikebeat.energy import load_energy_model
from spikebeat.errors import SettingsError, SpikebeatError
from spikebeat.toml_files import shipped_folder
from tests.limits import within_limits
from tests.networks import random_network
from tests.results import activity_of

NETWORK = random_network(0)
KINDS = {
    shipped_folder("hw_configs"): (load_target, lambda path: spikebeat.compile(NETWORK, path)),
    shipped_folder("energy_models"): (
        load_energy_model,
        lambda path: spikebeat.price(activity_of(50, 9), path).to_json(),
    ),
    Path(__file__).parent / "tasks/ecg/files": (
        lambda path: load_preset(path).settings,
        lambda path: spikebeat.compile(load_preset(path).detector.network()),
    ),
}
FILES = [path for folder in KINDS for path in sorted(folder.glob("*.toml"))]
ONE_OF_EACH = [min(folder.glob("*.toml")) for folder in KINDS]
ODD_VALUES = [
    "0",
    "-1",
    "1",
    "0.5",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 18,
    "9" * 5000,
    "true",
    '""',
    '"x"',
    "[]",
    "{}",
    "2020-01-01",
]


@pytest.mark.parametrize("path", ONE_OF_EACH, ids=lambda path: path.parent.name)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copy_saved_on_windows_reads_the_same(tmp_path, path, encoding):
    copy, (load, _) = tmp_path / "mine.toml", KINDS[path.parent]
    copy.write_bytes(path.read_bytes())
    plain = load(copy)
    copy.write_text(path.read_text("utf-8"), encoding, "replace", newline="\r\n")
    assert load(copy) == plain


@pytest.mark.parametrize("path", ONE_OF_EACH, ids=lambda path: path.parent.name)
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"format = 99", "has format 99"),
        (b"name = ", "not valid TOML"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"nmae = 1", "'nmae' is not a known key"),
        (bytes(range(256)), "not valid TOML"),
        (b"#" * 70_000, "limit of 64 KB"),
    ],
    ids=range(6),
)
def test_a_wrong_file_is_refused_by_name(tmp_path, path, content, message):
    (tmp_path / "mine.toml").write_bytes(content)
    with pytest.raises(SettingsError, match=f"mine.toml.*{message}"):
        KINDS[path.parent][0](tmp_path / "mine.toml")


@given(path=st.sampled_from(FILES), data=st.data())
@settings(max_examples=300)
@pytest.mark.slow
def test_fuzzed_files_are_used_or_end_in_our_error(tmp_path, path, data):
    text = path.read_text("utf-8")
    values = [found.span(1) for found in re.finditer(r'= ([-\d.e_]+|"[^"\n]*")', text)]
    start, stop = data.draw(st.sampled_from(values) | st.integers(0, len(text)).map(lambda at: (at, at + 9)))
    mangled = text[:start] + data.draw(st.sampled_from(ODD_VALUES) | st.text(max_size=5)) + text[stop:]
    (tmp_path / "mine.toml").write_text(mangled, "utf-8", errors="replace")
    with within_limits(), suppress(SpikebeatError):
        KINDS[path.parent][1](tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("load", "name"), [(load_target, "chip.toml"), (load_energy_model, "costs.toml"), (load_preset, "mine.npz")]
)
def test_a_file_that_is_missing_is_not_taken_for_a_misspelt_name(load, name, tmp_path):
    with pytest.raises(SettingsError, match="that file does not exist"):
        load(tmp_path / name)


def test_a_format_in_quotes_is_not_taken_for_a_later_one(tmp_path):
    (tmp_path / "chip.toml").write_text('format = "1"\n')
    with pytest.raises(SettingsError, match="without quotes"):
        load_target(tmp_path / "chip.toml")
