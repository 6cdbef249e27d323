"""Whether the exported monitor fits a microcontroller."""

from spikebeat.compiler import Fit, Target, check_fit
from spikebeat.compiler.c.cost import Footprint, footprint
from spikebeat.compiler.driver import on_processor
from spikebeat.compiler.parts import split_off
from spikebeat.graph import Network
from spikebeat.tasks.ecg.classifiers.rstdp import CODE
from spikebeat.tasks.ecg.host_work import load_counts


def monitor_fit(heart: Network, target: Target) -> Fit:
    """The fit of `heart` as the monitor holds it: as two networks, beside the host's code and state."""
    fit = check_fit(heart, target.model_copy(update={"processor": None}))
    if fit.program is None:
        return fit
    detector, classifier = split_off(fit.program, CODE)
    counts, second = load_counts(), footprint(classifier)
    beside = Footprint(counts.flash_bytes + second.flash_bytes, counts.ram_bytes + second.ram_bytes)
    notes = (*target.notes, "Flash and RAM are those of the whole monitor, without its learner and its stack.")
    whole = Fit(fit.network, target.model_copy(update={"notes": notes}), (), fit.program, fit.cores, fit.fewest_cores)
    return on_processor(whole, detector, beside)
