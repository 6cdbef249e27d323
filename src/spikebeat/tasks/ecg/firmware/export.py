"""Write `heart` as C: the host's part, and around it the whole monitor."""

from pathlib import Path
from typing import Any

import numpy as np

from spikebeat.backends.cortex_m.export import build_files, compile_for_c
from spikebeat.compiler.c.source import network_sources, render
from spikebeat.compiler.floating import needs_floating_point
from spikebeat.errors import NetworkError, SettingsError
from spikebeat.files import write_text
from spikebeat.outputs import MARK
from spikebeat.tasks.ecg.classifiers.beat_inputs import Codes, Windows
from spikebeat.tasks.ecg.classifiers.cxquad import CxquadClassifier
from spikebeat.tasks.ecg.classifiers.learning import _PERSONAL_CHANGE_MV
from spikebeat.tasks.ecg.classifiers.network import NetworkClassifier
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.network import NetworkDetector
from spikebeat.tasks.ecg.encoders.delta import DeltaEncoder
from spikebeat.tasks.ecg.encoders.levels import STEP_S, LevelEncoder
from spikebeat.tasks.ecg.firmware import monitor_constants
from spikebeat.tasks.ecg.firmware.code_tables import LEADING_BITS, code_tables
from spikebeat.tasks.ecg.firmware.constants import constants_header
from spikebeat.tasks.ecg.heart import build_heart
from spikebeat.tasks.ecg.pipeline import Preset
from spikebeat.training.reward import build_learner

HOST_FOLDER, MONITOR_FOLDER = Path(__file__).with_name("c"), Path(__file__).with_name("monitor")
#: MIT-BIH's.
DEFAULT_FS_HZ = 360
#: One sample a step.
MIN_FS_HZ = round(1 / STEP_S)
#: The C sums samples into steps, and up to this rate that sum fits 32 bits.
MAX_FS_HZ = 4000
EXAMPLE = "monitor/example.c"
#: The labels that can be given back to the device.
_TAUGHT_LABELS = "NSVF"


def write_monitor_folder(preset: Preset, fs_hz: float, folder: Path) -> None:
    """Write what `export heart --format c` gives. Other files in `folder` are left alone."""
    library = host_sources(preset, fs_hz) | monitor_sources(preset, fs_hz)
    detector, classifier = _stages(preset)
    # What `run` hands a backend.
    serial = network_sources(compile_for_c(build_heart(detector, classifier) or detector.network()))
    serial = {f"serial/{name}": text for name, text in serial.items()}
    build = build_files("spikebeat", [name for name in library if name != EXAMPLE], EXAMPLE, list(serial))
    for name, text in (library | serial | build).items():
        write_text(folder / name, text)


def host_sources(preset: Preset, fs_hz: float) -> dict[str, str]:
    """The host's part, which is all that a device with a neuromorphic chip needs: each file's text, by its name."""
    detector, classifier = _stages(preset)
    if not (MIN_FS_HZ <= fs_hz <= MAX_FS_HZ and fs_hz == round(fs_hz)):
        raise SettingsError(f"The C takes a whole rate from {MIN_FS_HZ} to {MAX_FS_HZ} Hz, and --fs is {fs_hz:g}.")
    coder, files = _coder_of(classifier), _read(HOST_FOLDER)
    tables, batches = code_tables(coder) if coder else ([], [])
    files["code.c"] = render(
        "code.c.jinja", {"tables": tables, "batches": batches, "leading_bits": LEADING_BITS}, HOST_FOLDER
    )
    latency_ms, grids = round(detector.latency_ms) if detector.is_liquid else 0, len(coder.axes) if coder else 1
    if not detector.is_liquid and isinstance(preset.encoder, LevelEncoder):
        # The host's encoder adds the steps that bring the last beat out.
        latency_ms = round(detector.latency_ms)
    own = classifier if isinstance(classifier, RstdpClassifier) else None
    flags = {
        "heeds_ventricular": bool(own),
        "heeds_unusable": bool(own and own.heeds_unusable),
        "needs_doubt": bool(own and own.needs_doubt),
        "reports_noise": detector.is_liquid,
    }
    header = constants_header("".join(files.values()), latency_ms, _level_encoder(preset), grids, round(fs_hz), **flags)
    return files | {"spikebeat_constants.h": header}


def monitor_sources(preset: Preset, fs_hz: float) -> dict[str, str]:
    """The networks and the loop around them: each file's text, by its path."""
    detector, classifier = _stages(preset)
    programs = {"detector": compile_for_c(detector.network()), "classifier": compile_for_c(classifier.network())}
    values: dict[str, Any] = monitor_constants.screen_values(round(fs_hz))
    values |= monitor_constants.detector_values(detector, programs["detector"])
    values |= monitor_constants.delta_values(preset.encoder, _window_encoder(classifier), round(fs_hz))
    if isinstance(classifier, NetworkClassifier):
        values |= monitor_constants.network_classifier_values(classifier, programs["classifier"])
    else:
        answers = classifier.wanted(np.array(list(_TAUGHT_LABELS)))
        # A network from a file has no rule to learn by.
        wanted = None if classifier.imported else dict(zip(_TAUGHT_LABELS, answers.tolist(), strict=True))
        values |= monitor_constants.default_classifier_values(programs["classifier"], wanted)
        if wanted:
            layer = classifier.output_layer(np.empty((0, classifier.medians.size)))
            programs["learner"] = compile_for_c(build_learner(layer, _PERSONAL_CHANGE_MV))
    used = {"liquid.c": not values["MERGES"], "merging.c": values["MERGES"]}
    used |= {"delta.c": values["USES_DELTA"], "learning.c": values["CAN_LEARN"]}
    files = {name: text for name, text in _read(MONITOR_FOLDER).items() if used.get(name, True)}
    files["monitor_constants.h"] = monitor_constants.monitor_header("".join(files.values()), values)
    for prefix, program in programs.items():
        files |= network_sources(program, prefix)
    return {f"monitor/{name}": text for name, text in files.items()}


def _stages(preset: Preset) -> tuple[NetworkDetector, RstdpClassifier | NetworkClassifier]:
    """The preset's networks, or an error that names the stage that has no C."""
    detector, classifier = preset.detector, preset.classifier
    if not isinstance(detector, NetworkDetector):
        raise NetworkError(
            f"There is no C for the preset {preset.name}. Choose default, low-power or your own network."
        )
    if isinstance(classifier, CxquadClassifier):
        raise NetworkError("There is no C for the classifier of CxQuad. Choose the preset default or low-power.")
    if not isinstance(classifier, RstdpClassifier | NetworkClassifier):
        raise NetworkError(
            "There is no C for the classifier of assisted. Give the default's kind of weights, or a network."
        )
    for encoder in filter(None, (preset.encoder, _window_encoder(classifier))):
        if not isinstance(encoder, LevelEncoder | DeltaEncoder):
            raise NetworkError(f"There is no C for the encoder {encoder}. Choose levels or delta.")
    for network in (detector.network(), classifier.network()):
        if needs_floating_point(network):
            raise NetworkError(
                f"There is no C for {network.name}, which needs floating point.\n"
                "`spikebeat compile --target cortex-m4` names the parts that integers cannot hold."
            )
    return detector, classifier


def _coder_of(classifier: RstdpClassifier | NetworkClassifier) -> RstdpClassifier | None:
    """The classifier whose code of a beat's features the host must work out, if any."""
    if isinstance(classifier, RstdpClassifier):
        return classifier
    return classifier.beat_input.classifier if isinstance(classifier.beat_input, Codes) else None


def _window_encoder(classifier: object) -> object:
    shown = classifier.beat_input if isinstance(classifier, NetworkClassifier) else None
    return shown.encoder if isinstance(shown, Windows) else None


def _level_encoder(preset: Preset) -> LevelEncoder:
    """The host's own encoder, whose filter the features need even where no network gets its spikes."""
    stages = preset.encoder, _window_encoder(preset.classifier)
    encoders = {encoder for encoder in stages if isinstance(encoder, LevelEncoder)} or {LevelEncoder()}
    if len(encoders) > 1:
        raise NetworkError(
            f"There is no C for two level encoders, and the networks need {stages[0]} and {stages[1]}. Give them one."
        )
    return encoders.pop()


def _read(folder: Path) -> dict[str, str]:
    return {path.name: f"/* {MARK}. */\n{path.read_text()}" for path in sorted(folder.glob("*.[ch]"))}
