"""Write the files of one compiled network into a folder."""

import json
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from spikebeat.compiler import Fit, Program, load_program, save_program
from spikebeat.errors import SpikebeatError
from spikebeat.files import NameOrFile, write_text
from spikebeat.outputs import is_ours, protected
from spikebeat.report.fit.lava_script import lava_script
from spikebeat.report.fit.picture import draw_fit
from spikebeat.report.fit.summary import fit_json
from spikebeat.text import file_name


def write_fit(
    fit: Fit, folder: Path, inputs: Sequence[NameOrFile | None] = (), overwrite: bool = False
) -> dict[str, Path]:
    """Write the files as a unit, and return their paths by kind. Another program of this name needs `overwrite`.

    A program with mismatch gets no script, since Lava's LIF cannot run it.
    """
    program = fit.program
    assert program is not None
    stem = file_name(f"{program.name}-{fit.target.name.removesuffix('.toml')}") + "-mismatch" * bool(program.mismatch)
    files = {
        "program": folder / f"{stem}.program.npz",
        "picture": folder / f"{stem}.png",
        "report": folder / f"{stem}.fit.json",
    }
    if not program.mismatch:
        files["script"] = folder / f"{stem}-on-lava.py"
    unmarked = [files["picture"]] if is_ours(files["report"]) else []
    with protected(inputs, overwrite=overwrite or _is_unedited_copy(files, program), ours=unmarked):
        save_program(program, files["program"])
        if "script" in files:
            write_text(files["script"], lava_script(program, files["program"].name))
        draw_fit(fit, files["picture"])
        write_text(files["report"], json.dumps(fit_json(fit), indent=1, allow_nan=False) + "\n")
    return files


def _is_unedited_copy(files: dict[str, Path], program: Program) -> bool:
    """Whether the files hold this program already, perhaps in an earlier release's format, and have not been edited."""
    with suppress(SpikebeatError, OSError), tempfile.TemporaryDirectory(prefix="spikebeat-") as scratch:
        # The report is written last, so a newer file was changed by hand.
        written_ns = files["report"].stat().st_mtime_ns
        if any(path.exists() and path.stat().st_mtime_ns > written_ns for path in files.values()):
            return False
        save_program(load_program(files["program"]), stored := Path(scratch, "stored"))
        save_program(program, new := Path(scratch, "new"))
        return stored.read_bytes() == new.read_bytes()
    return False
