"""A folder that builds a program's C: as a library, as an example, and as firmware for a board."""

from collections.abc import Sequence
from pathlib import Path

from spikebeat.backends.cortex_m import tools
from spikebeat.compiler import Program, compile, load_target
from spikebeat.compiler.c.source import comment_text, network_sources, render
from spikebeat.files import write_text
from spikebeat.graph import Network

_TEMPLATES = Path(__file__).with_name("templates")


def write_network_folder(network: Network, folder: Path) -> None:
    """Write what `export NETWORK --format c` gives. Raises `CompileError` for what the C cannot express."""
    program = compile_for_c(network)
    sources = network_sources(program)
    example = render("example.c.jinja", {"title": comment_text(program.name)}, _TEMPLATES)
    for name, text in (
        sources | {"example.c": example} | build_files("network", [*sources], "example.c", [*sources])
    ).items():
        write_text(folder / name, text)


def compile_for_c(network: Network) -> Program:
    """The integers of the target `cortex-m4`, without its limits of memory and time: C may run on any processor."""
    return compile(network, load_target("cortex-m4").model_copy(update={"processor": None}))


def build_files(
    library: str, library_files: Sequence[str], example: str, network_files: Sequence[str]
) -> dict[str, str]:
    """The Makefile, the CMake project and the board's files.

    Args:
        library: The name of the library, and of its CMake target.
        library_files: What it is made of.
        example: The path of the example's C.
        network_files: What `network_sources` gave for the program that the serial firmware is to run.
    """
    context = {
        "library": library,
        "sources": [name for name in library_files if name.endswith(".c")],
        "network_sources": [name for name in network_files if name.endswith(".c")],
        "network_folder": Path(network_files[0]).parent.as_posix(),
        "example": example,
        "tools": tools,
    }
    build = {name: render(f"{name}.jinja", context, _TEMPLATES) for name in ("Makefile", "CMakeLists.txt")}
    return build | tools.board_sources()
