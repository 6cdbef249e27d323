"""Split a program into parts that no synapse connects."""

from collections.abc import Collection
from dataclasses import replace

import networkx as nx
import numpy as np

from spikebeat.compiler.program import Program, Routes
from spikebeat.errors import BackendError


def split_off(program: Program, input_name: str) -> tuple[Program, Program]:
    """The rest of `program`, and all that `input_name` is joined to. A core that both use counts with the first."""
    # Given edges, NetworkX's constructors import pandas, which takes half a second.
    links = nx.from_edgelist((projection.source, projection.target) for projection in program.projections)
    links.add_nodes_from(program.source_slices)
    joined = nx.node_connected_component(links, input_name) if input_name in program.input_slices else set()
    if joined & program.input_slices.keys() != {input_name} or joined >= program.population_slices.keys():
        raise BackendError(f"{program.name} has no input '{input_name}' with neurons that are all its own.")
    rest = program.source_slices.keys() - joined
    cores = cores_holding(program, rest)
    return _part(program, rest, cores), _part(program, joined, program.cores - cores)


def cores_holding(program: Program, names: Collection[str]) -> int:
    """How many cores hold neurons of these populations. Without a placement, any may be on all."""
    held = [place for name, place in program.population_slices.items() if name in names]
    if not held:
        return 0
    if program.placement is None:
        return program.cores
    return np.unique(np.concatenate([program.placement.core_of[place] for place in held])).size


def _part(program: Program, names: set[str], cores: int) -> Program:
    senders = np.concatenate([np.r_[place] for name, place in program.source_slices.items() if name in names])
    return replace(
        program,
        inputs=tuple(channels for channels in program.inputs if channels.name in names),
        populations=tuple(population for population in program.populations if population.name in names),
        projections=tuple(projection for projection in program.projections if projection.target in names),
        cores=cores,
        routes=program.routes and Routes(*(costs[senders] for costs in vars(program.routes).values())),
        placement=None,
    )
