"""The two programs on the Cortex-M4: spikebeat's host around the emulator, and the Pan-Tompkins detector."""

from pathlib import Path

import numpy as np

from benchmarks.host.cortex_m4 import CODE, HERE, Image, Replayed
from spikebeat.backends import deploy
from spikebeat.signals import open_recording
from spikebeat.signals.demo import demo_recording
from spikebeat.tasks.ecg.classifiers.learning import raster
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.detectors.liquid import BEAT, NOISE
from spikebeat.tasks.ecg.encoders.levels import CHANNELS
from spikebeat.tasks.ecg.firmware.export import DEFAULT_FS_HZ, c_sources
from spikebeat.tasks.ecg.presets import shipped_preset
from spikebeat.training.reward import OUTPUT

#: Both programs get the converter's samples this often.
BLOCK_S = 0.25
_CODES_A_MV = 200


def converter_codes(record: Path | None = None) -> np.ndarray:
    """The first channel of a MIT-BIH record, or the demo, as its converter gave it, less the offset."""
    recording = open_recording(record, lead=0) if record else demo_recording()
    return np.rint(_CODES_A_MV * np.concatenate(list(recording.chunks()))).astype(np.int16)


class Host:
    def __init__(self, fs_hz: int = DEFAULT_FS_HZ) -> None:
        self._classifier, self._block = RstdpClassifier.load(), round(BLOCK_S * fs_hz)
        self.image = Image(c_sources(shipped_preset("default"), fs_hz))

    def run(self, samples: np.ndarray, count: bool = False) -> Replayed:
        """The liquid hears only the encoder, and the classifier only the codes. So three passes close the loop."""
        words = self.image.replay(samples, self._block).spikes
        with deploy("emulator")(shipped_preset("default").detector.network()) as backend:
            fired = backend.run((words[:, None] >> np.arange(CHANNELS) & 1).astype(bool)).spikes
        outputs = np.zeros(len(words) + 256, np.uint8)
        outputs[: len(words)] = np.hstack([fired[BEAT], fired[NOISE]]) @ (1, 2, 4)
        codes = self.image.replay(samples, self._block, outputs).rows(CODE).reshape(-1, len(self._classifier.axes), 2)
        with deploy("emulator")(self._classifier.network()) as backend:
            shown = raster(codes[:, :, 1], np.arange(len(codes)), len(codes) + 1, backend.program.channels)
            answers = backend.run(shown).spikes[OUTPUT][1:]
        outputs[codes[:, 0, 0] + 1] += (answers @ (8 << np.arange(answers.shape[1]))).astype(np.uint8)
        return self.image.replay(samples, self._block, outputs, count)


class Detector:
    def __init__(self, fs_hz: int = DEFAULT_FS_HZ) -> None:
        sources = {name: (HERE / name).read_text() for name in ("pan_tompkins.c", "pan_tompkins.h")}
        self.image, self._block = Image(sources, ("PAN_TOMPKINS", f"FS_HZ={fs_hz}")), round(BLOCK_S * fs_hz)

    def run(self, samples: np.ndarray, count: bool = False) -> Replayed:
        return self.image.replay(samples, self._block, count=count)
