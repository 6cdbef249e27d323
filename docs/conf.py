"""The site that `make docs` builds. Its pages are plain Markdown, so the navigation is here and not in them."""

import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.matching import patfilter

sys.path.insert(0, str(Path(__file__).parent))

#: The sidebar, in order. A pattern takes those of its pages that are named nowhere here.
NAVIGATION = {
    "Start here": ["getting-started", "glossary"],
    "Tutorials": [
        "tutorials/recording",
        "tutorials/own-network",
        "tutorials/own-detector",
        "tutorials/own-chip",
        "tutorials/patch",
        "tutorials/*",
    ],
    "Analyse recordings": [
        *("inputs", "reports", "energy"),
        *("liquid", "classifier", "episodes", "rhythm-and-pulse", "assisted", "unsupervised", "*"),
    ],
    "Bring your network": ["exchange", "networks", "targets", "simulate", "own-networks", "benchmark"],
    "Build a device": ["microcontroller", "deploying"],
    "Methods and results": ["methods", "results", "speed", "sources"],
    "Reference": ["reference/command-line", "reference/python", "reference/*", "architecture"],
}

project = "spikebeat"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "repository_files"]
source_suffix = {".md": "markdown"}
# Headings get the anchors that git hosts give them.
myst_heading_anchors = 4
# It would turn a flag's two hyphens into a dash.
smartquotes = False

# Docstrings mark code with single backticks, as Markdown does.
default_role = "literal"
# Annotations name internal aliases; the docstrings say what each argument takes.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = napoleon_use_ivar = True
napoleon_use_param = napoleon_attr_annotations = add_module_names = False

html_theme = "furo"
html_title = "spikebeat"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_use_index = html_show_copyright = html_show_sphinx = False


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    unnamed = sorted(app.env.found_docs - {page, *(name for names in NAVIGATION.values() for name in names)})
    for caption, names in NAVIGATION.items():
        pages = [each for name in names for each in (patfilter(unnamed, name) if "*" in name else [name])]
        source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
