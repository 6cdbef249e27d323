"""The lists of tasks and of presets, and the lookup of a task, preset or network by name.

An entry names its object as `module:attribute`, so that it is imported only when it is used.
"""

import difflib
import os
import pkgutil
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spikebeat.errors import NetworkError
from spikebeat.files import NameOrFile

if TYPE_CHECKING:
    from spikebeat.graph import Network
    from spikebeat.tasks.ecg.pipeline import Preset
    from spikebeat.tasks.task import Task
    from spikebeat.tasks.view import View

#: By name: the task's class, and the help text of its command.
TASKS = {
    "ecg": ("spikebeat.tasks.ecg.task:EcgTask", "Heart rate, labelled beats, activity and energy for each subject."),
    "rhythm": ("spikebeat.tasks.rhythm.task:RhythmTask", "Score 12-lead ECG for AF, 1dAVb, LBBB, RBBB, SB and ST."),
    "pulse": ("spikebeat.tasks.pulse.task:PulseTask", "Heart rate from wrist PPG, for each 8 s window, every 2 s."),
    "spikes": ("spikebeat.tasks.spikes.task:SpikesTask", "Run any network on a test set, and price it."),
}
#: By task: the class that presents its results.
VIEWS = {
    "ecg": "spikebeat.tasks.ecg.page.view:EcgView",
    "rhythm": "spikebeat.tasks.rhythm.view:RhythmView",
    "pulse": "spikebeat.tasks.pulse.view:PulseView",
    "spikes": "spikebeat.tasks.spikes.view:SpikesView",
}
#: By name: the function that builds the preset.
PRESETS = {
    **dict.fromkeys(
        ("default", "low-power", "cxquad", "assisted", "assisted-low-power"),
        "spikebeat.tasks.ecg.presets:shipped_preset",
    ),
    **dict.fromkeys(("das2018", "das2018-svm", "zheng2018"), "spikebeat.papers.das2018.detector:rate_preset"),
    "amirshahi2019": "spikebeat.papers.amirshahi2019.classifier:paper_preset",
    "unsupervised": "spikebeat.papers.unsupervised.preset:on_chip_preset",
    "unsupervised-cxquad": "spikebeat.papers.unsupervised.preset:host_trained_preset",
}
ECG_NETWORKS = ("heart", "liquid", "classifier")
NETWORK_NAMES = (*ECG_NETWORKS, "rhythm", "pulse")


def load_task(name: str) -> "type[Task[Any]]":
    return pkgutil.resolve_name(TASKS[name][0])


def load_view(task: str) -> "type[View[Any]]":
    return pkgutil.resolve_name(VIEWS[task])


def load_preset(name_or_file: NameOrFile) -> "Preset":
    """A shipped preset, a TOML file of settings, or a liquid that `spikebeat train liquid` wrote."""
    if name_or_file in PRESETS:
        return pkgutil.resolve_name(PRESETS[str(name_or_file)])(name_or_file)
    from spikebeat.papers.das2018.detector import read_rate_preset
    from spikebeat.tasks.ecg.presets import read_preset
    from spikebeat.toml_files import find_toml

    return read_preset(find_toml(name_or_file, None, "preset", also=tuple(PRESETS)), read_rate_preset)


def named_network(
    name_or_file: NameOrFile,
    *,
    preset: NameOrFile = "default",
    encoder: Any = None,
    detector: Any = None,
    latency_ms: float | None = None,
    classifier: Any = None,
    classes: str | Sequence[str] | None = None,
    target: NameOrFile | None = None,
    dt: float | None = None,
    input_shape: tuple[int, ...] | None = None,
    exporter: str | None = None,
    reset: str | None = None,
) -> "Network":
    """The graph of a shipped network, or of a file.

    Args:
        name_or_file: `heart`, its parts `liquid` (the detector) and `classifier`, `rhythm` or `pulse`; or the path of a
            saved network, a NIR file or a netx file.
        preset, encoder, detector, latency_ms, classifier, classes: As for `analyse`.
        target: The chip that it is meant for. For `cxquad`, the default preset is the one of that name.
        dt, input_shape, exporter, reset: As for `read_network`.

    Returns:
        The `Network`.

    Raises:
        SpikebeatError: There is no such network, preset or file; a file cannot be read; an argument for a file is given
            with a shipped network; or `heart` is asked of a preset whose two networks step at different rates.

    Example:
        >>> from spikebeat.catalogue import named_network
        >>> liquid = named_network("liquid")
        >>> liquid.dt, liquid.inputs["encoder"].size
        (0.008, 16)
    """
    if name_or_file in ECG_NETWORKS:
        from spikebeat.tasks.ecg.assembly import assemble
        from spikebeat.tasks.ecg.heart import network_named
        from spikebeat.tasks.task import Settings

        if input_shape is not None:
            raise NetworkError(f"The input of {name_or_file} is fixed. --input-shape is for a network's file.")
        settings = Settings(
            preset=preset,
            encoder=encoder,
            detector=detector,
            latency_ms=latency_ms,
            classifier=classifier,
            classes=classes,
            target=target,
            dt=dt,
            exporter=exporter,
            reset=reset,
        )
        stages, _ = assemble(settings, load_preset)
        return network_named(str(name_or_file), stages.detector, stages.classifier)
    if name_or_file in NETWORK_NAMES and any(value is not None for value in (dt, input_shape, exporter, reset)):
        raise NetworkError(
            f"The step and the input of {name_or_file} are fixed. "
            "--dt, --input-shape, --exporter and --reset are for a file."
        )
    if name_or_file in NETWORK_NAMES:
        return pkgutil.resolve_name(f"spikebeat.tasks.{name_or_file}.task:DESIGN").load().network
    if not os.path.exists(name_or_file):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        close = difflib.get_close_matches(str(name_or_file), NETWORK_NAMES, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise NetworkError(
            f"There is no network or file '{name_or_file}'.{hint}\n"
            f"Choose {', '.join(NETWORK_NAMES)}, or give a saved network, a NIR file or a netx file."
        )
    from spikebeat.exchange import read_network

    return read_network(name_or_file, dt=dt, input_shape=input_shape, exporter=exporter, reset=reset)
