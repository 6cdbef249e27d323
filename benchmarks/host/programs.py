"""The two programs on the Cortex-M4: spikebeat's monitor, and the Pan-Tompkins detector."""

from pathlib import Path

import numpy as np

from benchmarks.host.cortex_m4 import HERE, Image, Replayed
from spikebeat.backends.cortex_m.export import compile_for_c
from spikebeat.catalogue import load_preset
from spikebeat.compiler.c.cost import Footprint, footprint
from spikebeat.signals import open_recording
from spikebeat.signals.demo import demo_recording
from spikebeat.tasks.ecg.firmware.export import DEFAULT_FS_HZ, EXAMPLE, host_sources, monitor_sources

#: Both programs get the converter's samples this often.
BLOCK_S = 0.25
_CODES_PER_MV = 200
_NETWORK_UNITS = ("detector", "detector_thumb", "classifier", "classifier_thumb")
#: What the two networks' estimates of RAM may be over by.
_RAM_MARGIN_BYTES = 32


def converter_codes(record: Path | None = None) -> np.ndarray:
    """The first channel of a MIT-BIH record, or the demo, as its converter gave it, less the offset."""
    recording = open_recording(record, lead=0) if record else demo_recording()
    return np.rint(_CODES_PER_MV * np.concatenate(list(recording.chunks()))).astype(np.int16)


class Monitor:
    """What `export heart --format c` writes, without learning."""

    def __init__(self, preset: str = "default", fs_hz: int = DEFAULT_FS_HZ) -> None:
        stages, self._block = load_preset(preset), round(BLOCK_S * fs_hz)
        files = host_sources(stages, fs_hz) | monitor_sources(stages, fs_hz)
        unused = EXAMPLE, "monitor/learning.c", "monitor/learner.c", "monitor/learner_thumb.c"
        self.image = Image({name: text for name, text in files.items() if name not in unused})
        networks = [footprint(compile_for_c(stage.network())) for stage in (stages.detector, stages.classifier)]
        #: What `compile heart` adds to the networks' own estimates.
        self.without_networks = Footprint(
            self.image.flash_bytes - sum(self.image.flash_by_unit[unit] for unit in _NETWORK_UNITS),
            self.image.state_bytes - sum(network.ram_bytes for network in networks) + _RAM_MARGIN_BYTES,
        )

    def run(self, samples: np.ndarray, count: bool = False) -> Replayed:
        return self.image.replay(samples, self._block, count)


class Detector:
    def __init__(self, fs_hz: int = DEFAULT_FS_HZ) -> None:
        sources = {name: (HERE / name).read_text() for name in ("pan_tompkins.c", "pan_tompkins.h")}
        self.image, self._block = Image(sources, ("PAN_TOMPKINS", f"FS_HZ={fs_hz}")), round(BLOCK_S * fs_hz)

    def run(self, samples: np.ndarray, count: bool = False) -> Replayed:
        return self.image.replay(samples, self._block, count=count)
