"""Follow a tutorial as its reader would, for the tests and for docs/draw_tutorials.py.

A `python` or `toml` block is a file, named by the comment on its first line. An `sh` block is run, and the `text`
block after it shows what it prints. There `...` stands for the rest of a line, or alone for any lines. A comment
before a block may say `not run: why`, or name the figures that differ between machines: `may differ: 1.5 by 0.1`.
"""

import io
import os
import re
import runpy
import shlex
import subprocess
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from tests.command import Done, spikebeat_command

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)


class Step(NamedTuple):
    shown: str
    printed: str
    #: By how much a figure that is shown may differ.
    margins: dict[str, float]

    def agrees(self):
        pattern, figures = "", []
        for line in _lines(self.shown):
            if line == "...":
                pattern += r"(?:.*\n)*?"
                continue
            for piece in re.split(r"(\.\.\.$|\d+(?:\.\d+)?)", line):
                figures += [piece] * (piece in self.margins)
                pattern += r"(\d+(?:\.\d+)?)" if piece in self.margins else ".*" if piece == "..." else re.escape(piece)
            pattern += r"\n"
        assert set(figures) == set(self.margins), "A margin is given for a figure that is not shown."
        found = re.fullmatch(pattern, "".join(f"{line}\n" for line in _lines(self.printed)))
        return bool(found) and all(
            abs(float(printed) - float(shown)) <= self.margins[shown]
            for shown, printed in zip(figures, found.groups(), strict=True)
        )


def follow(page, folder):
    """Run the page's blocks in `folder`, and return a step for each `sh` block."""
    blocks = [block for block in _BLOCK.findall(page.read_text("utf-8")) if not block[0].startswith("not run:")]
    steps, before = [], Path.cwd()
    os.chdir(folder)
    try:
        while blocks:
            _, language, code = blocks.pop(0)
            if language in ("python", "toml"):
                Path(re.match(r"# (\S+)\n", code)[1]).write_text(code, "utf-8")
                continue
            assert language == "sh" and blocks and blocks[0][1] == "text", f"This is no command with output:\n{code}"
            comment, _, shown = blocks.pop(0)
            margins = {figure: float(margin) for figure, margin in re.findall(r"([\d.]+) by ([\d.]+)", comment)}
            steps.append(Step(shown, _printed_by(code, fails=shown.startswith("Error:")), margins))
    finally:
        os.chdir(before)
    return steps


def _printed_by(commands, fails):
    printed = ""
    for line in commands.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        with mock.patch.dict(os.environ, COLUMNS="100"):
            in_process = {"spikebeat": spikebeat_command, "python": _python}.get(program)
            done = in_process(*arguments) if in_process else _shell(line)
        assert done.status == fails, f"{line}\n{done.err}"
        printed += done.out + done.err
    return printed


def _python(script):
    with redirect_stdout(io.StringIO()) as out:
        runpy.run_path(script, run_name="__main__")
    return Done(0, out.getvalue(), "")


def _shell(line):
    done = subprocess.run(line, shell=True, capture_output=True, text=True, check=False)
    return Done(done.returncode, done.stdout, done.stderr)


def _lines(text):
    """A table's columns are as wide as its figures, so runs of spaces count as one."""
    return [" ".join(line.split()) for line in text.splitlines()]
