"""Markdown tables, and their places in a page."""

import re
from collections.abc import Iterable, Mapping, Sequence

_FIGURE = re.compile(r"\**[-+−–<>≈]? ?[\d.,]*\d|–$|$")
_PLACE = re.compile(r"<!-- table:([\w-]+) -->((?:(?!<!-- table:).)*?)<!-- /table -->", re.DOTALL)


def priced(uj: float | None, fits: bool) -> str:
    """An energy, with a mark where the chip cannot hold the network."""
    return number(uj, 3) + ("" if fits else " (does not fit)")


def number(value: float | None, decimals: int = 2) -> str:
    """With thousands apart, and a dash where there is no value."""
    return "–" if value is None else f"{value:,.{decimals}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns after the first that hold only figures are aligned to the right."""
    head, *body = ([str(cell).replace("|", r"\|") for cell in row] for row in (header, *rows))
    columns = list(zip(head, *body, strict=True))
    rule = ["---:" if n and all(map(_FIGURE.match, column[1:])) else "---" for n, column in enumerate(columns)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))


def tables_in(page: str) -> dict[str, str]:
    """What stands between each pair of markers, by name."""
    return {name: text.strip() for name, text in _PLACE.findall(page)}


def cells(text: str) -> list[dict[str, str]]:
    """The rows of a table, each by its columns' headings. Of two equal headings, the first counts."""
    head, _, *body = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in text.splitlines())
    return [dict(zip(reversed(head), reversed(row), strict=True)) for row in body]


def fill(page: str, tables: Mapping[str, str]) -> str:
    """The page with each of these tables between its markers."""

    def filled(place: re.Match[str]) -> str:
        name = place[1]
        return f"<!-- table:{name} -->\n{tables[name].strip()}\n<!-- /table -->" if name in tables else place[0]

    return _PLACE.sub(filled, page)
