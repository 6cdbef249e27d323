"""Write tables into the manual, and from there the README's."""

from collections.abc import Mapping

from filelock import FileLock

from benchmarks.results.cache import CACHE, DOCS, ROOT
from benchmarks.results.headlines import headlines
from benchmarks.results.markdown import fill, tables_in
from spikebeat.errors import SpikebeatError
from spikebeat.files import write_text

README = ROOT / "README.md"


def published() -> dict[str, str]:
    """The manual's tables, by name."""
    return tables_in("".join(page.read_text("utf-8") for page in sorted(DOCS.rglob("*.md"))))


def publish(tables: Mapping[str, str]) -> None:
    """Put each table on the page that has its markers."""
    CACHE.parent.mkdir(exist_ok=True)
    with FileLock(CACHE.parent / "results.lock"):
        for page in DOCS.rglob("*.md"):
            if tables.keys() & tables_in(text := page.read_text("utf-8")):
                write_text(page, fill(text, tables))
        write_text(README, fill(README.read_text("utf-8"), headlines(published())))
    if homeless := tables.keys() - published().keys():
        markers = ", ".join(f"<!-- table:{name} --><!-- /table -->" for name in sorted(homeless))
        raise SpikebeatError(f"No page has a place for some tables. Add {markers}.")
