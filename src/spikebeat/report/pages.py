"""Self-contained HTML pages: no file beside them, and no request to any network."""

import os
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from spikebeat.catalogue import load_task
from spikebeat.drawing import wording
from spikebeat.energy import LEVELS
from spikebeat.report import cohort, tables
from spikebeat.report.cohort import Failure, Summary
from spikebeat.tasks.result import Result
from spikebeat.text import printable


def subject_page(result: Result, stem: str) -> bytes:
    """`stem` is that of the subject's files."""
    parts = render(result.template, result=result, stem=stem, **load_task(result.task).page_globals)
    # Part by part: as one string with a single wide character, megabytes of strips would take twice their size.
    return b"".join(part.encode() for part in parts)


def cohort_page(summaries: Sequence[Summary], failures: Sequence[Failure], stem: str) -> str:
    return "".join(render("cohort.html", summaries=summaries, failures=failures, stem=stem, cohort=cohort))


def render(template: str, **values: Any) -> Iterator[str]:
    """Fill a template of this package, or of a task. Every value that is not markup is escaped."""
    return _environment().get_template(template).generate(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [jinja2.PackageLoader("spikebeat.report"), jinja2.PackageLoader("spikebeat", "tasks")]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value,
    )
    environment.globals.update(wording=wording, tables=tables, LEVELS=LEVELS)
    environment.filters.update(
        figure=wording.figure, fixed=wording.fixed, an=wording.an, link=lambda name: quote(os.fsencode(name), safe="")
    )
    return environment
