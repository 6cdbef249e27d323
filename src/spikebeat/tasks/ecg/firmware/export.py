"""Write the host's part of `heart` as C."""

from pathlib import Path

import jinja2

from spikebeat.errors import NetworkError, SettingsError, SpikebeatError
from spikebeat.files import write_text
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.network import NetworkDetector
from spikebeat.tasks.ecg.encoders.levels import STEP_S, LevelEncoder
from spikebeat.tasks.ecg.firmware.code_tables import LEADING_BITS, code_tables
from spikebeat.tasks.ecg.firmware.constants import constants_header
from spikebeat.tasks.ecg.heart import HEART
from spikebeat.tasks.ecg.pipeline import Preset

SOURCES = Path(__file__).with_name("c")
#: MIT-BIH's.
DEFAULT_FS_HZ = 360
#: The C sums samples into steps, and at the most that sum still fits 32 bits.
LEAST_FS_HZ, MOST_FS_HZ = round(1 / STEP_S), 4000
_WHAT_HAS_C = f"There is C only for the host of `{HEART}`, with the default classifier's kind of weights."


def write_c(network: str, preset: Preset, fs_hz: float | None, folder: Path | None) -> Path:
    """Writes the files into `folder`, and leaves others there alone. Without one, it makes a new folder here."""
    if network != HEART:
        raise NetworkError(f"There is no C for '{network}'. {_WHAT_HAS_C}\nName {HEART}, or choose --format nir.")
    if folder is None:
        folder = Path(f"{HEART}-c")
        if folder.exists():
            raise SpikebeatError(f"{folder} exists already. Name the folder to write into with --out.")
    for name, text in c_sources(preset, DEFAULT_FS_HZ if fs_hz is None else fs_hz).items():
        write_text(folder / name, text)
    return folder


def c_sources(preset: Preset, fs_hz: float) -> dict[str, str]:
    """The text of each file, by its name."""
    encoder, detector, classifier = preset.encoder, preset.detector, preset.classifier
    if not (isinstance(encoder, LevelEncoder) and isinstance(detector, NetworkDetector) and detector.is_liquid):
        raise NetworkError(
            f"There is no C for the preset {preset.name}. Choose default, low-power or a trained liquid."
        )
    if not isinstance(classifier, RstdpClassifier):
        raise NetworkError(f"There is no C for the classifier of assisted, a paper or a user. {_WHAT_HAS_C}")
    if not (LEAST_FS_HZ <= fs_hz <= MOST_FS_HZ and fs_hz == round(fs_hz)):
        raise SettingsError(f"The C takes a whole rate from {LEAST_FS_HZ} to {MOST_FS_HZ} Hz, and --fs is {fs_hz:g}.")
    files = {path.name: path.read_text() for path in sorted(SOURCES.glob("*.[ch]"))}
    tables, pairs = code_tables(classifier)
    template = jinja2.Template((SOURCES / "code.c.jinja").read_text(), trim_blocks=True, keep_trailing_newline=True)
    files["code.c"] = template.render(tables=tables, pairs=pairs, leading_bits=LEADING_BITS)
    header = constants_header(
        "".join(files.values()), round(detector.latency_ms), encoder.threshold, len(classifier.axes), round(fs_hz)
    )
    return files | {"spikebeat_constants.h": header}
