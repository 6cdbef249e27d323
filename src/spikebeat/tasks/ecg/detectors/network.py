"""Any network with a `beat` output as a detector. The shipped liquids enter here too."""

from dataclasses import dataclass

from spikebeat.errors import NetworkError, SettingsError
from spikebeat.graph import Network
from spikebeat.graph.rebuilding import renamed
from spikebeat.tasks.ecg import findings
from spikebeat.tasks.ecg.detectors import Detector, Readout, readout
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE, VENTRICULAR
from spikebeat.tasks.ecg.detectors.merging import MergingReadout
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.levels import STEP_S, LevelEncoder
from spikebeat.tasks.ecg.host_work import HostWork, load_counts
from spikebeat.tasks.ecg.network_files import DescribedNetwork, NetworkFacts, facts_of, identifier_of, output_of

MAX_LATENCY_MS = 1000


@dataclass(frozen=True, eq=False)
class NetworkDetector(DescribedNetwork, Detector):  # type: ignore[override]  # read-only where the protocol has defaults
    """A beat is a spike of the population `output`, less the latency."""

    graph: Network
    encoder: Encoder
    output: str
    latency_ms: float
    #: Whether it has the outputs `beat` and `noise` behind the default encoder, as `train liquid` makes them. Then
    #: the readout rejects beats in noise and gives bounds.
    is_liquid: bool
    facts: NetworkFacts

    @property
    def identifier(self) -> str:
        return f"{identifier_of(self.graph, self.facts)}; latency {self.latency_ms:g} ms"

    @property
    def run_out_steps(self) -> int:  # type: ignore[override]
        return round(self.latency_ms / 1000 / self.graph.dt) + 1

    @property
    def delay_s(self) -> float:  # type: ignore[override]
        # Users' networks get the liquid's delay too. It exceeds any latency, and the span of a beat's features.
        return readout.HOLD_STEPS * STEP_S

    @property
    def episode_kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        finds_ventricular = self.is_liquid and VENTRICULAR in self.graph.populations
        return (findings.PAUSE, findings.VENTRICULAR) if finds_ventricular else (findings.PAUSE,)

    def described_network(self) -> Network:
        network = renamed(self.graph, self.graph.name)
        network.metadata |= {"encoder": str(self.encoder), "latency_ms": self.latency_ms}
        return network

    def readout(self, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> Readout:
        if self.is_liquid:
            # Liquids behind an encoder that does not hold its gain are those of release 0.1.0.
            is_old = isinstance(self.encoder, LevelEncoder) and not self.encoder.holds_gain
            return readout.Readout(self.latency_ms, start_s, time_scale, is_of_first_release=is_old)
        return MergingReadout(self.output, self.graph.dt, self.latency_ms / 1000, fs_hz, start_s, time_scale)

    def host_work(self, duration_s: float, beats: int) -> HostWork:
        """That of the liquid's readout, which is an upper bound for the merging one."""
        return HostWork(instructions=beats * load_counts().mitdb.readout_a_beat)


def detector_of(network: Network, encoder: Encoder, latency_ms: float | None = None) -> NetworkDetector:
    """Check that `network` can find beats behind `encoder`.

    The latency is `latency_ms`, else the one in the network's file, else the steps that spikes take through its layers.
    """
    facts = facts_of(network)
    needed = f"A detector needs a population '{BEAT}', or must end in one neuron, which fires after each beat."
    output = output_of(network, BEAT, needed)
    if output != BEAT and (size := network.populations[output].size) > 1:
        raise NetworkError(f"{network.name} ends in {size:,} neurons. {needed}")
    if latency_ms is None:
        latency_ms = 1000 * network.dt * network.lags[output] if facts.latency_ms is None else facts.latency_ms
    if not 0 <= latency_ms <= MAX_LATENCY_MS:
        raise SettingsError(f"The latency is {latency_ms:g} ms, and must be from 0 to {MAX_LATENCY_MS:,}.")
    sizes = [population.size for name in (BEAT, NOISE) if (population := network.populations.get(name))]
    is_liquid = sizes in ([1, 1], [2, 1]) and isinstance(encoder, LevelEncoder)
    return NetworkDetector(network, encoder, output, latency_ms, is_liquid, facts)
