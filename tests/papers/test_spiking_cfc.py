from pathlib import Path

import numpy as np
import pytest

from spikebeat.tasks.rhythm.ecg import Ecg
from tests.twelve_leads import twelve_leads

pytestmark = pytest.mark.deep


@pytest.fixture(scope="module")
def paper():
    from spikebeat.papers.huang2024 import network as spiking_cfc

    return spiking_cfc


@pytest.fixture(scope="module")
def model(paper):
    import torch

    torch.manual_seed(0)
    return paper.SpikingCfc().eval()


@pytest.fixture(scope="module")
def spectrograms(paper):
    return np.array([paper.spectrogram(Ecg("", "", twelve_leads(bpm=bpm)[0])) for bpm in (50, 120)])


def test_a_tone_lands_in_its_lead_and_bin_whatever_its_gain(paper):
    leads = np.full((12, 1500), np.nan)
    leads[6] = np.sin(2 * np.pi * 4 * 250 / 64 * np.arange(1500) / 250)
    levels = paper.spectrogram(Ecg("", "", leads))
    assert (levels.shape, levels.max(), levels.min()) == ((63, 12, 10), 1, 0)
    assert np.unravel_index(levels[10].argmax(), (12, 10)) == (6, 4)
    assert not levels[38:].any() and not np.delete(levels, 6, axis=1).any()
    np.testing.assert_allclose(paper.spectrogram(Ecg("", "", 1000 * leads)), levels, atol=1e-5)


def test_the_layers_are_the_paper_s_and_carry_spikes(model, spectrograms):
    import torch

    layers = model.layers(torch.tensor(spectrograms))
    assert (layers["dense"].shape, layers["output"].shape, model.cfc.state_size) == ((2, 63, 75), (2, 63, 6), 20)
    assert all(layer.unique().tolist() == [0, 1] for layer in layers.values())


def test_a_score_does_not_depend_on_the_other_records(paper, model, spectrograms):
    (first, second), (alone,) = paper.infer(model, spectrograms), paper.infer(model, spectrograms[1:])
    assert first != second == alone


def test_operations_are_those_of_the_weights_and_the_spikes(paper, model, spectrograms):
    import torch

    ((_, parts),) = paper.infer(model, spectrograms[:1])
    spikes = {name: layer.sum().item() for name, layer in model.layers(torch.tensor(spectrograms[:1])).items()}
    spiking, real = parts["spiking"].projections, parts["real"].projections
    kernels = model.conv_lstm.conv.weight
    assert spiking["input->conv_lstm"].synaptic_events == spikes["input"] * kernels[:, :1].numel()
    assert spiking["conv_lstm->dense"].synaptic_events == spikes["conv_lstm"] * 75
    assert real["conv_lstm->conv_lstm"].synaptic_events == 63 * 120 * kernels[:, 1:].numel()
    live = sum(
        (layer.weight * mask).count_nonzero().item()
        for cell in model.cfc.rnn_cell.children()
        for layer, mask in zip(
            (cell.ff1, cell.ff2, cell.time_a, cell.time_b), (cell.sparsity_mask, cell.sparsity_mask, 1, 1), strict=True
        )
    )
    assert spiking["dense->cfc"].synapses + real["cfc->cfc"].synapses == live


def test_rare_classes_are_repeated_up_to_a_seventh():
    from spikebeat.papers.huang2024.network import balanced

    labels = np.zeros((70, 6), bool)
    labels[:2, 0], labels[2:40, 1] = True, True
    assert np.bincount(balanced(labels)).tolist() == [5, 5, *[1] * 68]


def test_a_file_of_format_1_still_tells_a_slow_heart_from_a_fast_one(paper):
    model, origin = paper.SpikingCfc.load(Path(__file__).with_name("spiking-cfc-format-1.npz"))
    inputs = [paper.spectrogram(Ecg("", "", twelve_leads(bpm=bpm)[0]), model.lead) for bpm in (45, 130)]
    (slow, _), (fast, _) = paper.infer(model, np.array(inputs))
    assert (model.lead, origin.database) == ("II", "chapman")
    assert slow[4] > 0.5 > fast[4]
    assert fast[5] > 0.5 > slow[5]
