import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from spikebeat.errors import NetworkError
from spikebeat.graph import LIF, STDP, Network
from tests.networks import image_network

NEURON = LIF(tau_voltage_ms=20, threshold_mv=100)


@given(st.data())
def test_a_kernel_equals_scipys_correlation_and_is_counted_once(data):
    groups, depth, filters = (data.draw(st.integers(1, 2)) for _ in range(3))
    size, stride, dilation = (data.draw(st.tuples(*[st.integers(1, 3)] * 2)) for _ in range(3))
    padding = data.draw(st.tuples(*[st.tuples(*[st.integers(0, 3)] * 2)] * 2))
    rng = np.random.default_rng(0)
    image, kernel = rng.normal(size=(groups * depth, 7, 8)), rng.integers(-1, 3, (groups * filters, depth, *size))

    def correlated(image, kernel):
        padded = np.pad(image, [(0, 0), *padding]).reshape(groups, depth, 7 + sum(padding[0]), -1)
        spread = np.zeros((*kernel.shape[:2], *((np.array(size) - 1) * dilation + 1)))
        spread[..., :: dilation[0], :: dilation[1]] = kernel
        each = [
            scipy.signal.correlate(padded[n // filters], taps, "valid", "direct")[0] for n, taps in enumerate(spread)
        ]
        return np.array(each)[:, :: stride[0], :: stride[1]]

    network = Network(0.001)
    network.add_input("in", image.shape)
    network.add_population("out", correlated(image, kernel).shape, NEURON)
    shared = network.convolve("in", "out", kernel, stride=stride, padding=padding, dilation=dilation, groups=groups)
    matrix, ones = shared.matrix_mv(), np.ones(image.shape)
    np.testing.assert_allclose(matrix @ image.ravel(), correlated(image, kernel).ravel(), atol=1e-12)
    np.testing.assert_allclose(shared.summed_by_target(shared.weights_mv), matrix.sum(axis=1).A1)
    np.testing.assert_allclose(shared.summed_by_source(shared.weights_mv), matrix.sum(axis=0).A1)
    assert (shared.weight_count, shared.zero_weight_count) == (kernel.size, np.sum(kernel == 0))
    assert shared.synapse_count == correlated(ones, kernel != 0).sum()
    assert shared.connection_count == correlated(ones, np.ones(kernel.shape)).sum()


@pytest.mark.parametrize(
    ("kernel_shape", "options", "message"),
    [
        ((3, 2, 3), {}, r"kernel_mv has shape \(3, 2, 3\)"),
        ((3, 1, 3, 3), {}, r"fits no input of shape \(2, 5, 5\)"),
        ((3, 1, 3, 3), {"groups": 2}, "3 filter.* in 2 group"),
        ((3, 2, 6, 3), {}, "larger than its input"),
        ((3, 2, 3, 3), {"stride": 2}, r"makes the shape \(3, 2, 2\).*\(3, 3, 3\)"),
        ((3, 2, 3, 3), {"stride": 0}, "stride must be a whole number"),
        ((3, 2, 3, 3), {"padding": 0.5}, "padding must be a whole number"),
        ((3, 2, 3, 3), {"dilation": (1, 1, 1)}, "one for each of the two axes"),
        ((3, 2, 3, 3), {"delay_ms": -1}, "cannot be negative"),
    ],
)
def test_a_kernel_that_does_not_fit_is_refused(kernel_shape, options, message):
    network = Network(0.001)
    network.add_input("in", (2, 5, 5))
    network.add_population("out", (3, 3, 3), NEURON)
    with pytest.raises(NetworkError, match=f"projection 'in->out'.*{message}"):
        network.convolve("in", "out", np.ones(kernel_shape), **options)
    assert not network.projections


def test_only_spikes_travel_on_and_teach():
    network = image_network(0)
    with pytest.raises(NetworkError, match="'score', which does not spike"):
        network.connect("score", "score", np.ones((3, 3)))
    rule = STDP(potentiation_mv=1, depression_mv=1, tau_pre_ms=8, tau_post_ms=8, max_weight_mv=8)
    with pytest.raises(NetworkError, match="'camera' is no input of spikes"):
        network.connect("camera", "score", np.ones((3, 84)), plasticity=rule, name="learns")


def test_a_copy_with_analogue_inputs_leaves_the_network_as_it_was():
    network = image_network(0)
    copy = network.with_analogue_inputs()
    assert (network.inputs["camera"].kind, copy.inputs["camera"].kind) == ("counts", "analogue")
    assert copy.projections == network.projections
    assert copy.lags == {"edges": 1, "pooled": 2, "hidden": 1, "score": 1}
