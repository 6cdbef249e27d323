"""What the reference holds, in its order, and what the docstring of each name says."""

import inspect
import pkgutil
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import docstring_parser

#: By section, as they are written after `spikebeat.`. Their methods and properties come with them.
PUBLIC = {
    "Recordings": ("analyse", "analyse_rhythm", "analyse_pulse", "Monitor"),
    "Networks": ("Network", "LIF", "STDP", "RewardSTDP", "save_network", "load_network", "catalogue.named_network"),
    "Compiling": ("compile", "compiler.check_fit", "compiler.save_program", "compiler.load_program"),
    "Running and pricing": ("simulate", "open_backend", "Board", "price"),
    "Other tools": tuple(
        f"exchange.{name}" for name in ("read_network", "read_nir", "read_netx", "write_nir", "write_netx")
    ),
    "Reports": ("report.write_subject", "report.read_subject", "report.summarise", "report.write_cohort"),
    "Errors": ("SpikebeatError",),
}
#: The classes of what those return, with the methods that are promised. Users import none of them.
RETURNED = {
    "Results": {
        "tasks.result.Result": ("to_json", "uj_per", "repriced"),
        "tasks.ecg.result.EcgResult": (),
        "tasks.rhythm.task.RhythmResult": (),
        "tasks.pulse.task.PulseResult": (),
        "tasks.spikes.result.SpikesResult": (),
        "tasks.ecg.pipeline.Update": (),
        "tasks.ecg.findings.Beat": (),
        "tasks.ecg.findings.Minute": (),
        "tasks.ecg.findings.Unusable": (),
    },
    "Parts and programs": {
        "graph.parts.Input": (),
        "graph.parts.Population": (),
        "graph.parts.Projection": (),
        "compiler.program.Program": (),
        "compiler.driver.Fit": (),
        "compiler.rules.Violation": (),
    },
    "Runs and their energy": {
        "backends.interface.Backend": ("run", "run_samples", "reset", "weights_mv", "close"),
        "backends.interface.Run": (),
        "backends.interface.SampleRun": (),
        "backends.activity.Activity": (),
        "energy.pricing.Energy": ("by_operation", "by_population", "by_projection"),
        "energy.pricing.Level": (),
    },
}


@dataclass(frozen=True)
class Entry:
    """A function, class or method."""

    section: str
    #: Such as `check_fit` or `Network.connect`.
    heading: str
    #: As it is called. None for a class that is only returned.
    call: str | None
    value: Any
    is_public: bool

    @cached_property
    def doc(self) -> docstring_parser.Docstring:
        return docstring_parser.parse(self.value.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)

    @property
    def parameters(self) -> list[inspect.Parameter]:
        if self.call is None or (inspect.isclass(self.value) and issubclass(self.value, Exception)):
            return []
        return [each for each in inspect.signature(self.value).parameters.values() if each.name != "self"]

    @property
    def arguments(self) -> dict[str, str]:
        """The description of each parameter. One that is "As for `other`." is that of the other."""
        described = {}
        for names, text in self._listed("param").items():
            for name in names.split(", "):
                other = re.fullmatch(r"As\sfor\s`([\w.]+)`\.", text)
                described[name] = ENTRIES[other[1]].arguments[name] if other else text
        return described

    @property
    def attributes(self) -> dict[str, str]:
        """Those that the docstring lists, where a key may be several names, and a public class's properties."""
        members = vars(self.value).items() if self.is_public else ()
        properties = {name: each.__doc__ for name, each in members if isinstance(each, property) and name[0] != "_"}
        return {name: text or "" for name, text in properties.items()} | self._listed("attribute")

    @property
    def example(self) -> str:
        return "\n".join(each.description or "" for each in self.doc.examples)

    def _listed(self, kind: str) -> dict[str, str]:
        return {each.arg_name: each.description or "" for each in self.doc.params if each.args[0] == kind}


def _entries(section: str, path: str, methods: tuple[str, ...] | None = None) -> list[Entry]:
    value, name, is_public = pkgutil.resolve_name(f"spikebeat.{path}"), path.rpartition(".")[2], methods is None
    if methods is None:
        methods = tuple(key for key, each in vars(value).items() if inspect.isfunction(each) and key[0] != "_")
    return [
        Entry(section, name, f"spikebeat.{path}" if is_public else None, value, is_public),
        *(
            Entry(section, f"{name}.{each}", f"{name.lower()}.{each}", getattr(value, each), is_public)
            for each in methods
        ),
    ]


_GROUPS = [
    *(_entries(section, path) for section, paths in PUBLIC.items() for path in paths),
    *(_entries(section, *each) for section, classes in RETURNED.items() for each in classes.items()),
]
#: By heading.
ENTRIES = {entry.heading: entry for group in _GROUPS for entry in group}
