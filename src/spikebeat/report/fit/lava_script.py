"""Write a script that runs a saved program on Lava's stock processes, and does not import spikebeat."""

from importlib.resources import files
from pathlib import Path
from pprint import pformat
from typing import Any

import jinja2
import networkx as nx

from spikebeat.backends.lava_description import describe_wiring
from spikebeat.backends.on_chip import chip_outputs, chip_refusal, links_of
from spikebeat.compiler import Program
from spikebeat.compiler import fixed_point as fx

_TEMPLATE = Path(__file__).with_name("lava_script.py.jinja")
#: The modules of the `lava-stock` backend that wire a program. They are copied as text, since they import Lava.
_COPIED_MODULES = ("processes/analogue.py", "processes/third_factor.py", "wiring.py")


def lava_script(program: Program, program_file: str) -> str:
    """The script reads its arrays from `program_file`, which must lie beside it."""
    components = nx.weakly_connected_components(links_of(program))
    parts = [[name for name in program.population_slices if name in component] for component in components]
    inputs = {
        channels.name: {"columns": (place.start, place.stop), "kind": channels.kind, "grid": channels.grid}
        for channels, place in zip(program.inputs, program.input_slices.values(), strict=True)
    }
    folder = files("spikebeat.backends") / "on_lava"
    environment = jinja2.Environment(keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    environment.filters["literal"] = _literal
    return environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        channels=program.channels,
        rewarded_neurons=program.rewarded_neurons,
        program_file=program_file,
        description=describe_wiring(program),
        inputs=inputs,
        rewards={name: (place.start, place.stop) for name, place in program.reward_slices.items()},
        parts=[part for part in parts if part],
        outputs=chip_outputs(program),
        refusal=chip_refusal(program),
        copied_modules=[(folder / name).read_text(encoding="utf-8") for name in _COPIED_MODULES],
        fx=fx,
    )


def _literal(value: Any) -> str:
    """Python source in ASCII, in which a user's name can only ever be a string."""
    return pformat(value, width=120, compact=True, sort_dicts=False).encode("ascii", "backslashreplace").decode()
