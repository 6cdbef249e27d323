"""The names that docs/reference/python.md lists, and what the docstring of each says."""

import inspect
import pkgutil
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import docstring_parser

PAGE = Path(__file__).parents[1] / "docs/reference/python.md"
#: A class that is only returned is listed with empty brackets, which hide its signature.
_DIRECTIVE = re.compile(r"^\.\. auto\w+:: spikebeat\.([\w.]+)(\(\))?(\n +:members:(.*))?", re.M)


@dataclass(frozen=True)
class Entry:
    """A function, class or method."""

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


def _entries(path, brackets, members, listed):
    value, name = pkgutil.resolve_name(f"spikebeat.{path}"), path.rpartition(".")[2]
    is_public = not brackets and not path.startswith("tasks.")
    methods = re.findall(r"\w+", listed)
    if members and is_public:
        methods = [key for key, member in vars(value).items() if inspect.isfunction(member) and key[0] != "_"]
    yield Entry(name, f"spikebeat.{path}" if is_public else None, value, is_public)
    for method in methods:
        yield Entry(f"{name}.{method}", f"{name.lower()}.{method}", getattr(value, method), is_public)


#: By heading.
ENTRIES = {entry.heading: entry for found in _DIRECTIVE.findall(PAGE.read_text("utf-8")) for entry in _entries(*found)}
