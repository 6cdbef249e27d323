"""A seeded random liquid with STDP and homeostasis, made only of what Loihi and CxQuad both have.

Loihi's rule for pairs of spikes has no term for a target rate, and CxQuad has no rule at all. So homeostasis is done by
neurons here: each homeostat averages the firing of eight excitatory neurons, and inhibits them while it is too high.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from spikebeat.graph import LIF, STDP, Network
from spikebeat.graph.neurons import share_lost
from spikebeat.papers.unsupervised.encoder import CHANNELS, STEP_S
from spikebeat.tasks.ecg.assisted.liquid import ENCODER, EXCITATORY, INHIBITORY
from spikebeat.tasks.ecg.heart import LIQUID

HOMEOSTAT = "homeostat"
#: The projection that learns.
PLASTIC = "plastic"
#: Half the liquid of Das 2018, with the same four excitatory neurons to an inhibitory one.
EXCITATORY_NEURONS = 32
INHIBITORY_NEURONS = 8
HOMEOSTATS = 4

#: Excitatory and inhibitory neurons have the same parameters, so that they can share a core of CxQuad.
NEURON = LIF(tau_voltage_ms=24, threshold_mv=10)
#: A homeostat's slow synaptic current is the running average of its neurons' firing rate.
HOMEOSTAT_NEURON = LIF(tau_voltage_ms=50, tau_current_ms=2000, threshold_mv=10)
#: A homeostat is silent while its neurons fire less than this on average.
TARGET_HZ = 2.0
#: The size of the inhibitory weight from a homeostat to each of its neurons.
HOMEOSTAT_MV = 6.0

#: Input synapses of each excitatory neuron that never change. With them, STDP cannot silence the liquid for good.
FIXED_INPUTS = 2
#: Input synapses of each excitatory neuron that learn.
PLASTIC_INPUTS = 3
#: The range from which the weights of both kinds are drawn.
INPUT_MV = (2.0, 8.0)
#: The long window of depression weakens the channels that go on firing after a QRS, as T waves and noise do.
RULE = STDP(potentiation_mv=0.03, depression_mv=0.03, tau_pre_ms=16, tau_post_ms=100, max_weight_mv=INPUT_MV[1])

#: Each excitatory neuron is excited by at most this many others.
RECURRENT_INPUTS = 2
RECURRENT_MV = 1.5
#: Each inhibitory neuron is excited by this many excitatory ones.
INTERNEURON_INPUTS = 4
INTERNEURON_MV = 4.0
#: Each excitatory neuron is inhibited by at most this many inhibitory ones.
INHIBITORY_INPUTS = 1
INHIBITORY_MV = -3.0


@dataclass(frozen=True)
class LiquidDesign:
    """The seed of the wiring, and the two mechanisms that an ablation can take out."""

    seed: int = 0
    stdp: bool = True
    homeostasis: bool = True

    def network(self, learned_mv: NDArray[np.float64] | None = None) -> Network:
        """The liquid. Given `learned_mv` for the projection `PLASTIC`, it has those weights and does not learn."""
        random = np.random.default_rng(self.seed)

        def ranks(targets: int, sources: int) -> NDArray[np.int64]:
            """A random rank for each source of each target. `ranks(...) < n` chooses n random sources a target."""
            return random.random((targets, sources)).argsort(axis=1)

        network = Network(STEP_S, LIQUID)
        network.add_input(ENCODER, CHANNELS)
        network.add_population(EXCITATORY, EXCITATORY_NEURONS, NEURON)
        network.add_population(INHIBITORY, INHIBITORY_NEURONS, NEURON)

        order = ranks(EXCITATORY_NEURONS, CHANNELS)
        input_mv = random.uniform(*INPUT_MV, order.shape)
        network.connect(ENCODER, EXCITATORY, input_mv * (order < FIXED_INPUTS))
        seeded_mv = scipy.sparse.csr_matrix(input_mv * (order >= CHANNELS - PLASTIC_INPUTS))
        rule = RULE if self.stdp and learned_mv is None else None
        network.connect(
            ENCODER, EXCITATORY, seeded_mv if learned_mv is None else learned_mv, plasticity=rule, name=PLASTIC
        )

        recurrent = ranks(EXCITATORY_NEURONS, EXCITATORY_NEURONS) < RECURRENT_INPUTS
        np.fill_diagonal(recurrent, False)
        network.connect(EXCITATORY, EXCITATORY, RECURRENT_MV * recurrent)
        exciting = ranks(INHIBITORY_NEURONS, EXCITATORY_NEURONS) < INTERNEURON_INPUTS
        network.connect(EXCITATORY, INHIBITORY, INTERNEURON_MV * exciting)
        # The paper's soft winner-take-all: no neuron inhibits one that excites it.
        inhibiting = (ranks(EXCITATORY_NEURONS, INHIBITORY_NEURONS) < INHIBITORY_INPUTS) & ~exciting.T
        network.connect(INHIBITORY, EXCITATORY, INHIBITORY_MV * inhibiting)
        if self.homeostasis:
            _add_homeostats(network)
        return network


def _add_homeostats(network: Network) -> None:
    network.add_population(HOMEOSTAT, HOMEOSTATS, HOMEOSTAT_NEURON)
    watched = np.arange(EXCITATORY_NEURONS) % HOMEOSTATS == np.arange(HOMEOSTATS)[:, None]
    # At the target rate, the input just makes up for the leak at the threshold.
    leak_mv_per_step = HOMEOSTAT_NEURON.threshold_mv * share_lost(HOMEOSTAT_NEURON.tau_voltage_ms, 1000 * STEP_S)
    spikes_per_step = TARGET_HZ * STEP_S * EXCITATORY_NEURONS / HOMEOSTATS
    network.connect(EXCITATORY, HOMEOSTAT, watched * leak_mv_per_step / spikes_per_step)
    network.connect(HOMEOSTAT, EXCITATORY, -HOMEOSTAT_MV * watched.T)
