"""Writes the reference from the docstrings and the commands. `make reference` runs it."""

from pathlib import Path

from docs.generate import command_line, python

FOLDER = Path(__file__).parents[1] / "reference"
#: Each page starts with text of its own. This line and all that follows it are generated.
MARK = "<!-- `make reference` writes the rest of this page. Change the docstrings and help texts, and run it. -->"
PAGES = {"python.md": python.blocks, "command-line.md": command_line.blocks}


def renewed(page: str) -> str:
    """The text that the page should have."""
    opening, _ = (FOLDER / page).read_text("utf-8").split(MARK)
    return opening + "\n\n".join([MARK, *filter(None, PAGES[page]())]) + "\n"
