"""`spikebeat.encode`."""

from typing import Any

from spikebeat.signals import open_recording
from spikebeat.signals.lead_in import without_lead_in
from spikebeat.signals.recording import in_python_terms
from spikebeat.tasks.ecg.encoders.choice import EncoderChoice
from spikebeat.tasks.ecg.encoding import EncodedRecording, encode_recording
from spikebeat.tasks.ecg.reference import read_reference
from spikebeat.tasks.task import Source


def encode(
    source: Source,
    *,
    fs: float | None = None,
    lead: str | int | None = None,
    from_s: float = 0.0,
    to_s: float | None = None,
    encoder: EncoderChoice = "levels",
    annotator: str = "atr",
) -> EncodedRecording:
    """The spikes of one ECG, with its annotated beats, to train a detector or a classifier in another tool.

    Args:
        source, fs, lead, from_s, to_s: As for `analyse`.
        encoder: `levels`, which is the default preset's, or `delta`, with any settings after a comma, such as
            `delta,step_ms=2,threshold=0.05`; an `Encoder`; or a function that takes the samples and their rate in Hz,
            and returns spikes as (steps, channels).
        annotator: The extension of the WFDB file that holds the annotations.

    Returns:
        An `EncodedRecording`.

    Raises:
        SpikebeatError: The source or its annotations cannot be read, it lasts over 26 hours, or the encoder is unknown
            or gives no spikes.

    Example:
        >>> from sleepecg import get_toy_ecg
        >>> samples, fs_hz = get_toy_ecg()
        >>> spikebeat.encode(samples, fs=fs_hz, to_s=10, encoder="delta")
        <EncodedRecording: spikes (2500, 2) in steps of 4 ms, no annotations>
    """
    with in_python_terms():
        return encode_source(source, encoder, annotator, lead=lead, fs_hz=fs, from_s=from_s, to_s=to_s)


def encode_source(source: Source, encoder: EncoderChoice, annotator: str, **opening: Any) -> EncodedRecording:
    """As `encode`, with errors that name the command's flags. `opening` are arguments of `open_recording`."""
    recording = without_lead_in(open_recording(source, **opening))
    return encode_recording(recording, encoder, read_reference(recording, annotator) if recording.path else None)
