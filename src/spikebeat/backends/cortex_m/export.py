"""A folder that builds a program's C: as a library, as an example, and as firmware for a board."""

from collections.abc import Sequence
from pathlib import Path

from spikebeat.backends.cortex_m import tools
from spikebeat.compiler import Program
from spikebeat.compiler.c.source import comment_text, network_sources, render

_TEMPLATES = Path(__file__).with_name("templates")


def network_folder(program: Program) -> dict[str, str]:
    """The text of each file that `export NETWORK --format c` writes, by its path in the folder."""
    network = network_sources(program)
    example = render("example.c.jinja", {"title": comment_text(program.name)}, _TEMPLATES)
    return network | {"example.c": example} | build_files("network", list(network), list(network))


def build_files(library: str, library_files: Sequence[str], network_files: Sequence[str]) -> dict[str, str]:
    """The Makefile, the CMake project and the board's files, for a folder that has an `example.c`.

    Args:
        library: The name of the library, and of its CMake target.
        library_files: What it is made of.
        network_files: What `network_sources` gave for the program that the serial firmware is to run.
    """
    context = {
        "library": library,
        "sources": [name for name in library_files if name.endswith(".c")],
        "network_sources": [name for name in network_files if name.endswith(".c")],
        "network_folder": Path(network_files[0]).parent.as_posix(),
        "tools": tools,
    }
    build = {name: render(f"{name}.jinja", context, _TEMPLATES) for name in ("Makefile", "CMakeLists.txt")}
    return build | tools.board_sources()
