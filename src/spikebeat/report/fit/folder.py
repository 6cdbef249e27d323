"""Write the files of one compiled network into a folder."""

import json
from pathlib import Path

from spikebeat.compiler import Fit, save_program
from spikebeat.files import write_text
from spikebeat.report.fit.lava_script import lava_script
from spikebeat.report.fit.picture import draw_fit
from spikebeat.report.fit.summary import fit_json
from spikebeat.report.names import file_name


def write_fit(fit: Fit, folder: Path) -> dict[str, Path]:
    """The paths written, by kind. A program with mismatch gets no script, since Lava's LIF cannot run it."""
    program = fit.program
    assert program is not None
    stem = file_name(f"{program.name}-{fit.target.name.removesuffix('.toml')}") + "-mismatch" * bool(program.mismatch)
    files = {
        "program": folder / f"{stem}.program.npz",
        "picture": folder / f"{stem}.png",
        "report": folder / f"{stem}.fit.json",
    }
    save_program(program, files["program"])
    if not program.mismatch:
        files["script"] = folder / f"{stem}-on-lava.py"
        write_text(files["script"], lava_script(program, files["program"].name))
    draw_fit(fit, files["picture"])
    write_text(files["report"], json.dumps(fit_json(fit), indent=1, allow_nan=False) + "\n")
    return files
