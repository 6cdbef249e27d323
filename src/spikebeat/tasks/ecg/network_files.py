"""What a network's file says about its use on an ECG, and what can be read off its graph."""

from typing import Annotated, Any, Literal

import pydantic

from spikebeat.archive import digest_of
from spikebeat.compiler.floating import CPU, needs_floating_point
from spikebeat.errors import NetworkError
from spikebeat.graph import Network
from spikebeat.graph.storage import describe_network
from spikebeat.text import printable
from spikebeat.toml_files import describe_problems, shipped_folder, shipped_names

_MAX_TEXT_CHARS = 2000
Text = Annotated[str, pydantic.AfterValidator(lambda text: printable(text[:_MAX_TEXT_CHARS]))]


class NetworkFacts(pydantic.BaseModel):
    """The keys of `Network.metadata` that the pipeline reads. Each may be left out."""

    model_config = pydantic.ConfigDict(frozen=True, allow_inf_nan=False)

    #: The encoder with its settings, as `--encoder` takes it.
    encoder: Text | None = None
    #: A detector's time from an R peak to its spike.
    latency_ms: float | None = None
    #: The class of each of a classifier's output neurons.
    classes: tuple[Literal["N", "S", "V", "F", "Q"], ...] | None = None
    #: For how many steps a classifier is shown a beat's code.
    code_steps: int = pydantic.Field(default=1, ge=1, le=1000)
    #: The tables and weights of a classifier that `train classifier` made.
    rstdp: dict[str, Any] | None = None
    #: The chip within whose limits it was trained.
    target: Text | None = None
    trained_on: Text | None = None
    #: The training records, each as `database/name`.
    records: tuple[str, ...] | None = None


def facts_of(network: Network) -> NetworkFacts:
    try:
        return NetworkFacts.model_validate(network.metadata)
    except pydantic.ValidationError as error:
        raise NetworkError(f"The metadata of {network.name} cannot be used: {describe_problems(error)}.") from None


def identifier_of(network: Network, facts: NetworkFacts) -> str:
    """For a result's provenance: a digest of the weights, the size, and the training data if the file states it."""
    digest = digest_of(describe_network(network)[1].values())
    neurons = sum(population.size for population in network.populations.values())
    training = f", trained on {facts.trained_on}" if facts.trained_on else ""
    return f"{network.name} {digest}, {neurons:,} neurons{training}"


class DescribedNetwork:
    """The part of a detector or a classifier that follows from its network and that network's metadata."""

    graph: Network
    facts: NetworkFacts

    @property
    def target(self) -> str:
        """The shipped chip that it was trained for, else Loihi 2, or `cpu` if no chip has its neurons."""
        if self.facts.target in shipped_names(shipped_folder("hw_configs")):
            return str(self.facts.target)
        return CPU if needs_floating_point(self.graph) else "loihi2"

    @property
    def records(self) -> tuple[str, ...] | None:
        return self.facts.records

    def network(self) -> Network:
        return self.graph


def output_of(network: Network, name: str, needed: str) -> str:
    """The population `name`, or else the only one that sends to no other. `needed` ends the error message."""
    senders = {synapses.source for synapses in network.projections.values() if synapses.source != synapses.target}
    ends = [name] if name in network.populations else [end for end in network.populations if end not in senders]
    if len(ends) != 1:
        raise NetworkError(f"{network.name} has no population '{name}', and ends in {len(ends)} populations. {needed}")
    if not network.populations[ends[0]].spiking:
        raise NetworkError(f"The neurons of '{ends[0]}' in {network.name} do not spike. {needed}")
    return ends[0]
