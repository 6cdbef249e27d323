"""A whole recording as the inputs of a detector and of a classifier, to train networks elsewhere."""

import zipfile
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.files import NameOrFile, atomic_file
from spikebeat.outputs import MARK
from spikebeat.signals import Recording
from spikebeat.tasks.ecg.classifiers.beat_inputs import Codes, windows_around
from spikebeat.tasks.ecg.classifiers.feature_stream import features_of_recording
from spikebeat.tasks.ecg.classifiers.rstdp import RstdpClassifier
from spikebeat.tasks.ecg.encoders import Encoder
from spikebeat.tasks.ecg.encoders.choice import EncoderChoice, parse_encoder
from spikebeat.tasks.ecg.encoders.function import spikes_of
from spikebeat.tasks.ecg.findings import require_rate
from spikebeat.tasks.ecg.reference import Reference

#: The arrays are held whole. A day with the default encoder takes about 600 MB.
MAX_HOURS = 26


@dataclass(frozen=True, eq=False, repr=False)
class EncodedRecording:
    """The spikes of one lead. The attributes from `beat_times_s` on are None unless the recording has annotations.

    Attributes:
        spikes: A detector's input: 0 or 1, as (steps, channels).
        dt: The length of a step, in seconds.
        start_s: The time of row 0, from the start of the file.
        encoder: The encoder with its settings, as `--encoder` takes it.
        beat_times_s: The annotated beats, from the start of the file.
        beat_steps: The row of `spikes` in which each of them lies.
        beat_labels: The class of each: N, S, V, F or Q. None if the annotations give only times.
        codes: One input for a classifier: the default classifier's sparse code of each beat, as (beats, channels).
        windows: The other: the rows of `spikes` from 256 ms before each beat to 448 ms after it, as (beats, steps,
            channels).
    """

    spikes: NDArray[np.uint8]
    dt: float
    start_s: float
    encoder: str
    beat_times_s: NDArray[np.float64] | None = None
    beat_steps: NDArray[np.int64] | None = None
    beat_labels: NDArray[np.str_] | None = None
    codes: NDArray[np.uint8] | None = None
    windows: NDArray[np.uint8] | None = None

    def save(self, path: NameOrFile) -> None:
        """Write the attributes that are not None to a file that `numpy.load` reads.

        Args:
            path: The file, which by custom ends in `.npz`.

        Raises:
            SpikebeatError: The file cannot be written.
        """
        with atomic_file(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.comment = MARK.encode()
            for name in (field.name for field in fields(self) if getattr(self, field.name) is not None):
                # Unlike `np.savez`, this stores no time of writing, so the same spikes give the same bytes.
                member = zipfile.ZipInfo(f"{name}.npy")
                member.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(member, "w", force_zip64=True) as content:
                    np.lib.format.write_array(content, np.asarray(getattr(self, name)), allow_pickle=False)

    def __repr__(self) -> str:
        beats = "no annotations" if self.beat_steps is None else f"{len(self.beat_steps):,} beats"
        return f"<EncodedRecording: spikes {self.spikes.shape} in steps of {1000 * self.dt:g} ms, {beats}>"


def encode_recording(recording: Recording, choice: EncoderChoice, reference: Reference | None) -> EncodedRecording:
    """The spikes are those that the pipeline feeds a detector with the same encoder."""
    require_rate(recording.fs_hz)
    if recording.duration_s > MAX_HOURS * 3600:
        raise RecordingError(
            f"{recording.path or 'The signal'} is longer than the limit of {MAX_HOURS} hours for encoding. "
            "Encode it in parts, with --from and --to."
        )
    spikes, step_s, name = _spikes(recording, parse_encoder(choice) if isinstance(choice, str) else choice)
    if reference is None:
        return EncodedRecording(spikes.view(np.uint8), step_s, recording.start_s, name)
    beats = reference.between(recording.start_s, recording.start_s + recording.duration_s)
    steps = np.rint((beats.times_s - recording.start_s) / step_s).astype(np.int64).clip(0, len(spikes) - 1)
    return EncodedRecording(
        spikes.view(np.uint8),
        step_s,
        recording.start_s,
        name,
        beats.times_s,
        steps,
        beats.labels if beats.labelled else None,
        Codes(RstdpClassifier.load()).spikes(features_of_recording(recording, beats.times_s)).view(np.uint8),
        windows_around(spikes, steps, step_s).view(np.uint8),
    )


def _spikes(recording: Recording, encoder: EncoderChoice) -> tuple[NDArray[np.bool_], float, str]:
    """The spikes, their step, and the encoder's name. The step of a function follows from its number of rows."""
    if isinstance(encoder, Encoder):
        encoding = encoder.start(recording.fs_hz)
        parts = [*map(encoding.push, recording.chunks()), encoding.push(np.empty(0), last=True)]
        return np.concatenate([part.spikes for part in parts]), encoder.step_s, str(encoder)
    assert callable(encoder)
    whole = spikes_of(encoder, np.concatenate(list(recording.chunks())), recording.fs_hz)
    return whole, float(f"{recording.duration_s / len(whole):.6g}"), "a function"
