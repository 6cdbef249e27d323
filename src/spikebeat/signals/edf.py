"""EDF, EDF+ and BDF (Kemp et al. 1992; Kemp and Olivan 2003).

Read here because edfio loads a BDF file whole, closes the gaps of EDF+D, and leaves a signal unscaled without a word
where its range has a decimal comma. The fields that identify the patient are never decoded.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.decoding import encoding_of
from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words
from spikebeat.signals.channel import Channel, Samples, cut, joined, spans, time_of_day
from spikebeat.signals.timeline import gap_notes
from spikebeat.signals.wfdb_formats import little_endian

MAGIC = (b"0       ", b"\xffBIOSEMI")
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
}
_RANGE_FIELDS = ("physical_min", "physical_max", "digital_min", "digital_max")
_READ_BYTES = 2**21
_MALFORMED = "its EDF header is truncated or malformed. Export or fetch it again."


@dataclass(frozen=True)
class _Records:
    path: Path
    start_byte: int
    record_bytes: int
    sample_bytes: int

    def read(self, first: int, last: int, offset: int, size: int) -> Iterator[NDArray[np.uint8]]:
        """Bytes `offset` to `offset + size` of these records, as (records, size), some records at a time."""
        with self.path.open("rb") as file:
            for begin, end in spans(first, last, max(_READ_BYTES // self.record_bytes, 1)):
                file.seek(self.start_byte + begin * self.record_bytes + offset)
                wanted = (end - begin - 1) * self.record_bytes + size
                content = file.read(wanted)
                if len(content) < wanted:
                    raise RecordingError("it became shorter while it was read. Try again.")
                yield np.ndarray((end - begin, size), np.uint8, content, strides=(self.record_bytes, 1))


@dataclass(frozen=True)
class _Signal:
    offset: int  # bytes into a record
    samples: int  # in a record
    gain: float
    zero: float


def edf_channels(path: Path) -> list[Channel]:
    with path.open("rb") as file:
        general = file.read(256)
        count = int(_number(general[252:256]))
        limits.check_channels(count)
        table = file.read(256 * max(count, 0))
    if count < 1 or len(table) < 256 * count:
        raise RecordingError(_MALFORMED)
    fields = np.frombuffer(table, [(name, f"S{size}", (count,)) for name, size in _FIELD_BYTES.items()], count=1)[0]

    sample_bytes = 3 if general.startswith(MAGIC[1]) else 2
    per_record = [int(_number(field)) for field in fields["samples"]]
    if min(per_record) < 1:
        raise RecordingError(_MALFORMED)
    offsets = [sample_bytes * sum(per_record[:n]) for n in range(count + 1)]
    records = _Records(path, 256 * (count + 1), offsets[-1], sample_bytes)
    record_count = _record_count(records, int(_number(general[236:244])), max(per_record))
    encoding = encoding_of(b"\n".join([*fields["label"], *fields["unit"]]).replace(b"\0", b" ")) or "ascii"
    labels = [_text(field, encoding) for field in fields["label"]]
    annotations = [n for n, label in enumerate(labels) if label in ("EDF Annotations", "BDF Annotations")]
    if len(annotations) == count:
        raise RecordingError("it holds annotations, but no signal. Give the file that has the ECG.")
    record_s = _number(general[244:252])
    if record_s <= 0:
        raise RecordingError(_MALFORMED)

    runs = [(0, record_count, 0.0)]
    if general[195:197] == b"+D":
        if not annotations:
            raise RecordingError("it is discontinuous, but lacks the annotations that time it. Export it again.")
        timer = annotations[0]
        runs = _runs(records, record_count, record_s, offsets[timer], min(offsets[timer + 1] - offsets[timer], 40))
    ends_s = np.array([onset_s + (last - first) * record_s for first, last, onset_s in runs])
    notes = tuple(gap_notes(np.array([onset_s for _, _, onset_s in runs[1:]]) - ends_s[:-1]))

    start_time = time_of_day(_text(general[176:184]))
    channels = []
    for n in sorted(set(range(count)) - set(annotations)):
        low, high, digital_low, digital_high = (_number(fields[key][n]) for key in _RANGE_FIELDS)
        scaled = low != high and digital_low != digital_high
        gain = (high - low) / (digital_high - digital_low) if scaled else 1.0
        signal = _Signal(offsets[n], per_record[n], gain, low - gain * digital_low if scaled else 0.0)
        fs_hz = per_record[n] / record_s
        first, last, onset_s = runs[-1]
        length = round(onset_s * fs_hz) + (last - first) * per_record[n]
        unit = words.unit_name(_text(fields["unit"][n], encoding)) if scaled else None
        read = partial(_read, records, signal, runs, fs_hz)
        adc_bits = min(int(abs(digital_high - digital_low)).bit_length(), 8 * sample_bytes) or None
        channels.append(Channel(labels[n] or None, unit, fs_hz, length, read, notes, adc_bits, start_time=start_time))
    return channels


def _text(field: bytes, encoding: str = "ascii") -> str:
    return field.decode(encoding, errors="replace").strip(" \0")


def _number(field: bytes) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        raise RecordingError(_MALFORMED) from None
    if not math.isfinite(value) or abs(value) > 1e30 or 0 < abs(value) < 1e-30:
        raise RecordingError(_MALFORMED)
    return value


def _record_count(records: _Records, claimed: int, max_per_record: int) -> int:
    limits.check_length(claimed * max_per_record)
    present = (records.path.stat().st_size - records.start_byte) // records.record_bytes
    if claimed > present:
        raise RecordingError(f"it is truncated: it has {present:,} of its {claimed:,} data records. Fetch it again.")
    # A recorder that is still writing gives the count as -1.
    count = present if claimed < 0 else claimed
    if count == 0:
        raise RecordingError("it holds no samples. Export or fetch it again.")
    return count


def _runs(records: _Records, count: int, record_s: float, offset: int, size: int) -> list[tuple[int, int, float]]:
    """For each gapless run: its first data record, the record after its last, and its onset in seconds."""
    starts: list[tuple[int, float]] = []
    stamps = (row.tobytes() for block in records.read(0, count, offset, size) for row in block)
    for number, stamp in enumerate(stamps):
        found = re.match(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])", stamp)
        onset_s = float(found[0]) if found else math.nan
        late_s = onset_s - starts[-1][1] - (number - starts[-1][0]) * record_s if starts else 1.0
        if not found or late_s < -0.001:
            raise RecordingError(
                f"data record {number + 1:,} has no time, or overlaps the one before. Export it again."
            )
        if late_s > limits.MAX_GAP_HOURS * 3600 or len(starts) > limits.MAX_GAPS:
            raise RecordingError(
                f"at data record {number + 1:,} it passes the limit of {limits.MAX_GAP_HOURS} hours a gap or of "
                f"{limits.MAX_GAPS:,} gaps. Split the recording."
            )
        if late_s > 0.001:
            starts.append((number, onset_s))
    ends = [number for number, _ in starts[1:]] + [count]
    return [(first, last, onset_s - starts[0][1]) for (first, onset_s), last in zip(starts, ends, strict=True)]


def _read(
    records: _Records, signal: _Signal, runs: list[tuple[int, int, float]], fs_hz: float, start: int, stop: int
) -> Iterator[Samples]:
    def samples_of(first: int, last: int) -> Iterator[Samples]:
        for block in records.read(first, last, signal.offset, signal.samples * records.sample_bytes):
            digital = little_endian(block.reshape(-1, records.sample_bytes))
            for begin, end in spans(0, len(digital)):
                yield digital[begin:end] * signal.gain + signal.zero

    def read_run(first: int, begin: int, end: int) -> Iterator[Samples]:
        skipped, early = divmod(begin, signal.samples)
        return cut(samples_of(first + skipped, first + math.ceil(end / signal.samples)), early, early + end - begin)

    stretches = (
        (round(onset_s * fs_hz), (last - first) * signal.samples, partial(read_run, first))
        for first, last, onset_s in runs
    )
    return joined(stretches, start, stop)
