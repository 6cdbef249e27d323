"""Self-contained HTML pages: no file beside them, and no request to any network."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from spikebeat.drawing import wording
from spikebeat.report import answer, cohort, tables
from spikebeat.report.cohort import Failure, Summary
from spikebeat.tasks.command_line import command_words
from spikebeat.tasks.view import View
from spikebeat.text import printable

#: A subject's page is written before its cohort is known, so this element is filled in later.
COHORT_LINKS = re.compile(rb'<nav id="cohort-links".*?</nav>', re.DOTALL)


def subject_page(view: View[Any], stem: str) -> bytes:
    """`stem` is that of the subject's files."""
    parts = render(view.template, view=view, result=view.result, stem=stem, **view.template_globals)
    # Encode part by part: one wide character in a joined string would double the memory of megabytes of strips.
    return b"".join(part.encode() for part in parts)


def cohort_page(summaries: Sequence[Summary], failures: Sequence[Failure], stem: str) -> str:
    return "".join(render("cohort.html", summaries=summaries, failures=failures, stem=stem, cohort=cohort))


def cohort_links(cohort_stem: str, before: Summary | None, after: Summary | None) -> bytes:
    """What takes the place of `COHORT_LINKS` in a subject's page."""
    return "".join(render("links.html", stem=cohort_stem, before=before, after=after)).encode()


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
    environment.globals.update(wording=wording, tables=tables, answer=answer, command_words=command_words)
    environment.filters.update(figure=wording.figure, fixed=wording.fixed, an=wording.an, link=_link, prose=_prose)
    return environment


def _link(name: str) -> str:
    return quote(os.fsencode(name), safe="")


def _prose(sentence: str) -> Markup:
    """Escape a sentence that was written for the terminal, and set what it has in backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(printable(sentence)))))
