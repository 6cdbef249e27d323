"""Which programs a Loihi 2 can run, and which of their spikes leave the chip. Imports no Lava."""

import networkx as nx
import numpy as np

from spikebeat.compiler.program import Program


def chip_refusal(program: Program) -> str | None:
    """Why public Lava cannot put this program on a Loihi 2, if it cannot."""
    if program.target in ("cxquad", "loihi1"):
        return f"{program.name} was compiled for {program.target}. Compile it for loihi2 to run it there."
    for channels in program.inputs:
        if channels.analogue:
            return (
                f"input '{channels.name}' is analogue, and its values reach the neurons in finer steps than public "
                "Lava can send to a chip.\nRun the first layer on the host, and give the chip its spikes."
            )
    for population in program.populations:
        if np.ndim(population.du) or np.ndim(population.dv) or np.ndim(population.vth):
            return (
                f"The neurons of '{population.name}' differ in their decays or threshold, and on a chip Lava's LIF has "
                "one of each.\nSplit the population by its time constants, or run it on a CPU backend."
            )
    post_traces: dict[str, tuple[int, int]] = {}
    for projection in program.projections:
        if projection.rule is None:
            continue
        if projection.rule.eligibility:
            return (
                f"projection '{projection.name}' learns by reward, and public Lava has no neuron that hands a "
                "reward to the chip's learning engine.\nTrain it on lava or emulator, and deploy the fixed weights."
            )
        trace = projection.rule.post_impulse, projection.rule.post_tau_steps
        if post_traces.setdefault(projection.target, trace) != trace:
            return (
                f"The rules that end on '{projection.target}' differ in their post-synaptic trace, and Lava's "
                "LearningLIF takes one rule.\nGive them the same tau_post_ms."
            )
    return None


def links_of(program: Program) -> nx.DiGraph:
    """Inputs and populations, joined where there is a synapse."""
    links = nx.DiGraph()
    links.add_nodes_from(program.source_slices)
    wired = [projection for projection in program.projections if projection.pre.size]
    links.add_edges_from((projection.source, projection.target) for projection in wired)
    return links


def chip_outputs(program: Program) -> list[str]:
    """The populations that feed no other, or only a loop that leads back to them.

    Where synapses learn it is all of them: the chip draws its own random numbers, so no emulator can follow it.
    """
    ends = set().union(*nx.attracting_components(links_of(program)))
    return [name for name in program.population_slices if name in ends or program.plastic_projections]
