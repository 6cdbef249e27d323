"""The page of the Python interface."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby

from docs.generate.docstrings import ENTRIES, Entry
from docs.generate.markdown import fenced, link, one_line, table

_SIGNATURE_WIDTH = 80


def blocks() -> Iterator[str]:
    sections = {name: list(entries) for name, entries in groupby(ENTRIES.values(), lambda entry: entry.section)}
    yield "## The names"
    rows = [
        (link(name, name), ", ".join(_link(each.heading) for each in entries if "." not in each.heading))
        for name, entries in sections.items()
    ]
    yield table(("Section", "Holds"), rows)
    for name, entries in sections.items():
        yield f"## {name}"
        for entry in entries:
            yield from _entry(entry)


def _entry(entry: Entry) -> Iterator[str]:
    def linked(text: str | None) -> str:
        def to_entry(name: re.Match[str]) -> str:
            return _link(name[1]) if name[1] in ENTRIES.keys() - {entry.heading} else name[0]

        return re.sub(r"`([\w.]+)`", to_entry, one_line(text or ""))

    doc, arguments = entry.doc, entry.arguments
    yield f"{'####' if '.' in entry.heading else '###'} {entry.heading}"
    if entry.call:
        yield fenced("py", _signature(entry))
    yield linked(doc.short_description)
    for paragraph in re.split(r"\n\n(?! )|(?<=:)\n\n", doc.long_description or ""):
        yield fenced("text", textwrap.dedent(paragraph)) if paragraph.startswith(" ") else linked(paragraph)
    yield table(
        ("Parameter", "Meaning"), [(f"`{each.name}`", linked(arguments[each.name])) for each in entry.parameters]
    )
    attributes = [(re.sub(r"\w+", r"`\g<0>`", names), linked(text)) for names, text in entry.attributes.items()]
    yield table(("Attribute", "Meaning"), attributes)
    if doc.returns:
        yield f"**Returns:** {linked(doc.returns.description)}"
    for error in doc.raises:
        yield f"**Raises** {linked(f'`{error.type_name}`')}: {linked(error.description)}"
    if entry.example:
        words, prompt, code = entry.example.partition(">>>")
        yield f"**Example:** {linked(words)}".rstrip()
        yield fenced("pycon", prompt + code)


def _link(heading: str) -> str:
    return link(f"`{heading}`", heading)


def _signature(entry: Entry) -> str:
    """Without annotations, which name internal aliases and print differently in each release of Python."""
    if inspect.isclass(entry.value) and issubclass(entry.value, Exception):
        return f"class {entry.call}(Exception)"
    words: list[str] = []
    for each in entry.parameters:
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = "..." if callable(each.default) else repr(each.default).replace("'", '"')
        words.append(each.name if each.default is each.empty else f"{each.name}={default}")
    listed = ", ".join(words)
    if len(line := f"{entry.call}({listed})") <= _SIGNATURE_WIDTH:
        return line
    return f"{entry.call}(\n{textwrap.indent(textwrap.fill(listed, _SIGNATURE_WIDTH - 4), '    ')}\n)"
