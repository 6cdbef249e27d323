"""The presets `unsupervised`, which learns on the chip, and `unsupervised-cxquad`, which learns on the host."""

from dataclasses import dataclass, field, replace

from spikebeat.backends import Backend
from spikebeat.graph import Network
from spikebeat.papers.das2018.clustering import ITERATIONS
from spikebeat.papers.unsupervised.encoder import CHANNELS, STEP_S, MultiDeltaEncoder
from spikebeat.papers.unsupervised.liquid import EXCITATORY_NEURONS, PLASTIC, LiquidDesign
from spikebeat.papers.unsupervised.readout import ClusterReadout
from spikebeat.papers.unsupervised.segments import BIN_STEPS, LATENCY_STEPS
from spikebeat.papers.unsupervised.waveforms import REMEMBERED_BEATS, SHIFTS, WAVEFORM_STEPS
from spikebeat.tasks.ecg.assisted.liquid import EXCITATORY
from spikebeat.tasks.ecg.detectors import Detector
from spikebeat.tasks.ecg.findings import MINUTE_S, PAUSE
from spikebeat.tasks.ecg.host_work import HostWork
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.tasks.ecg.presets import shipped_preset

#: On each step the host sums the spikes, smooths the sum (13 taps), follows its peak, and checks the signal.
_OPERATIONS_PER_STEP = EXCITATORY_NEURONS + 13 + 6 + 13
#: For each burst it sums a bin, compresses it, and computes two distances to decide. Each round of the next fit takes
#: two distances and two weighted sums. The Poisson-binomial distribution takes some 60 complex products.
_OPERATIONS_PER_BURST = EXCITATORY_NEURONS * (BIN_STEPS + 1 + 4 + 6 * ITERATIONS) + 60 * 6
#: It also correlates the burst's waveform with the remembered beats and with some six others, at each shift.
_OPERATIONS_PER_WAVEFORM = (REMEMBERED_BEATS + 6) * len(SHIFTS) * len(WAVEFORM_STEPS)
#: The mean number of bursts for each beat on the training records.
_BURSTS_PER_BEAT = 1.5
#: To simulate a neuron or an input channel for a step: two decays, a trace, a comparison, and its share of the events.
_OPERATIONS_PER_UPDATE = 12


@dataclass(frozen=True)
class UnsupervisedDetector(Detector):
    """A liquid whose STDP runs on the chip for as long as the recording does."""

    design: LiquidDesign = field(default_factory=LiquidDesign)
    run_out_steps = LATENCY_STEPS + BIN_STEPS
    records = ()
    episode_kinds = (PAUSE,)
    reads = (EXCITATORY,)

    @property
    def identifier(self) -> str:
        return f"random, seed {self.design.seed}, learning by STDP on the chip"

    def network(self) -> Network:
        return self.design.network()

    def readout(self, fs_hz: float, start_s: float = 0.0, time_scale: float = 1.0) -> ClusterReadout:
        return ClusterReadout(fs_hz, start_s, time_scale)

    def host_work(self, duration_s: float, beats: int) -> HostWork:
        reading = duration_s / STEP_S * _OPERATIONS_PER_STEP
        bursts = beats * _BURSTS_PER_BEAT
        return HostWork(operations=reading + bursts * (_OPERATIONS_PER_BURST + _OPERATIONS_PER_WAVEFORM))


@dataclass(frozen=True)
class HostTrainedDetector(UnsupervisedDetector):
    """For a chip that cannot learn: a `LearnsOnHost` detector, whose STDP runs on the host over the first minute."""

    target = "cxquad"
    learning_steps = round(MINUTE_S / STEP_S)

    @property
    def identifier(self) -> str:
        return f"random, seed {self.design.seed}, fixed after a minute of STDP on the host"

    def network(self) -> Network:
        """With the seeded weights, as before any recording."""
        return replace(self.design, stdp=False).network()

    def learning_network(self) -> Network:
        return self.design.network()

    def learned_network(self, learner: Backend) -> Network:
        return self.design.network(learner.weights_mv(PLASTIC))

    def host_work(self, duration_s: float, beats: int) -> HostWork:
        units = CHANNELS + sum(population.size for population in self.network().populations.values())
        updates = units * min(duration_s / STEP_S, self.learning_steps)
        return super().host_work(duration_s, beats) + HostWork(operations=updates * _OPERATIONS_PER_UPDATE)


def on_chip_preset(name: str) -> Preset:
    """`unsupervised`. The method labels no beats, so the default's classifier does."""
    return Preset(name, MultiDeltaEncoder(), UnsupervisedDetector(), shipped_preset("default").classifier)


def host_trained_preset(name: str) -> Preset:
    """`unsupervised-cxquad`, with the classifier that fits that chip."""
    detector = HostTrainedDetector()
    return Preset(name, MultiDeltaEncoder(detector.learning_steps), detector, shipped_preset("cxquad").classifier)
