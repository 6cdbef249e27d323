"""Every public name and flag is described, the examples run, and the reference's pages are current."""

import doctest
import inspect
import json
import re

import numpy as np
import pytest

import spikebeat
from docs.command_line import PAGE, commands, renewed
from tests.docstrings import ENTRIES, Entry
from tests.interface import PINNED

INTERFACE = json.loads(PINNED.read_text())
#: They refuse nothing.
WITHOUT_ERRORS = {
    "Network.with_populations",
    "SpikebeatError",
    "Monitor.close",
    "Network.part",
    "summarise",
    "Backend.close",
    "Result.to_json",
}
#: The ending of a parameter's name, and the unit that its description must give.
UNITS = {
    "_mv_per_ms": "mV per ms",
    "_mv": "mV",
    "_ms": "ms",
    "_s": "seconds",
    "_steps": "steps",
    "_mah": "mAh",
    "dt": "seconds",
    "fs": "Hz",
}
#: An example with one of these loads a shipped network or a whole task.
SLOW = re.compile(r"analyse|benchmark|Monitor|simulate|named_network")


def gaps(entry):
    """What the docstring lacks, or has too much of."""
    doc, arguments, names = entry.doc, entry.arguments, [each.name for each in entry.parameters]
    # A dataclass without a docstring is given its signature as one.
    found = [] if (doc.short_description or "").endswith(".") else ["no summary"]
    found += [f"{name} is not described" for name in names if not arguments.get(name)]
    found += [f"{name} is no parameter" for name in arguments if entry.call and name not in names]
    for name, text in arguments.items():
        unit = next((unit for ending, unit in UNITS.items() if name.endswith(ending)), None)
        if unit and not re.search(rf"\b{unit}\b", " ".join(text.split())):
            found.append(f"{name} has no unit")
    found += [f"{name} is not described" for name, text in entry.attributes.items() if not text]
    if inspect.isfunction(entry.value) and entry.value.__annotations__["return"] is not None and not doc.returns:
        found.append("no Returns")
    if entry.call and not doc.raises and entry.heading not in WITHOUT_ERRORS:
        found.append("no Raises")
    if entry.is_public and not re.search(rf"\b{entry.value.__name__}\b", entry.example.partition(">>>")[2]):
        found.append("no example")
    return found


def test_the_reference_holds_the_pinned_names_and_no_other():
    public = [entry for entry in ENTRIES.values() if entry.is_public]
    names = {entry.heading if "." in entry.heading else entry.call.removeprefix("spikebeat.") for entry in public}
    for entry in public:
        properties = [name for name in entry.attributes if isinstance(getattr(entry.value, name, None), property)]
        assert not [name for name in properties if f".{name}" not in entry.example]
        names |= {f"{entry.heading}.{name}" for name in properties}
    assert names == INTERFACE["python"].keys()


@pytest.mark.parametrize("name", ENTRIES)
def test_the_docstring_is_whole(name):
    assert gaps(ENTRIES[name]) == []


def test_gaps_in_a_docstring_are_found():
    def wait(delay_ms: float, gain: float, *, loud: bool = False) -> int:
        """Wait a while.

        Args:
            delay_ms: How long.
            gain: A factor.
            quiet: It was renamed.
        """

    assert gaps(Entry("wait", "wait", wait, is_public=True)) == [
        "loud is not described",
        "quiet is no parameter",
        "delay_ms has no unit",
        "no Returns",
        "no Raises",
        "no example",
    ]


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if entry.attributes])
def test_the_described_attributes_exist(name):
    kind = ENTRIES[name].value
    assigned = kind.__init__.__code__.co_names if inspect.isfunction(kind.__init__) else ()
    known = {*dir(kind), *getattr(kind, "__dataclass_fields__", ()), *assigned}
    assert {each for names in ENTRIES[name].attributes for each in names.split(", ")} <= known


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if SLOW.search(entry.example) else [])
        for name, entry in ENTRIES.items()
        if entry.example
    ],
)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        ENTRIES[name].example, {"np": np, "spikebeat": spikebeat}, name, "", 0
    )
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_every_command_and_flag_has_help():
    found = commands()
    assert found.keys() == INTERFACE["flags"].keys()
    for name, command in found.items():
        for text in (command.help, *(each.help for each in command.params)):
            assert re.search(r"\w\W?\.$", (text or "").partition("[default:")[0].strip()), (name, text)


def test_the_page_of_the_command_line_is_current():
    text = PAGE.read_text("utf-8")
    assert text == renewed(), "Run `make reference`."
    headings = [each.lower() for each in re.findall(r"^#+ (.*)", text, re.M)]
    assert len(headings) == len(set(headings)), "Two headings would share an anchor."
