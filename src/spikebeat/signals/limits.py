"""Limits on input size. Each lies above real use, and is stated in docs/reference/formats.md."""

from spikebeat.errors import RecordingError

MIN_FS_HZ = 50.0
MAX_FS_HZ = 20_000.0
MAX_CHANNELS = 1024
MAX_SAMPLES = 1_500_000_000  # of one channel: 17 days at 1 kHz
MAX_DAYS = 45
MAX_HEADER_BYTES = 4 * 2**20
MAX_ANNOTATION_BYTES = 32 * 2**20  # two weeks of beats take 4 MB as WFDB, and 20 MB as CSV
MAX_LINE_CHARACTERS = 2**21
MAX_GAPS = 1_000_000
MAX_GAP_HOURS = 48
MAX_LOADED_VALUES = 100_000_000  # of a MATLAB file before version 7.3, which can only be read whole
MAX_DICOM_BYTES = 2**29  # which is read whole too
MAX_UNPACKED_BYTES = 2**34
MAX_EXPANSION = 100  # of a file as it is unpacked; samples compress about tenfold
MIN_ALLOWED_UNPACKED_BYTES = 2**26  # a file may unpack to this size, whatever its expansion
MAX_PACKED_FILES = 200


def check_rate(fs_hz: float) -> None:
    if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise RecordingError(
            f"a rate of {fs_hz:g} Hz is outside the limits of {MIN_FS_HZ:g} to {MAX_FS_HZ:,g} Hz. "
            "If that is not the true rate, give it with --fs."
        )


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise RecordingError(
            f"it has {count:,} channels, and the limit is {MAX_CHANNELS:,}. Save the ECG in a file of its own."
        )


def check_unpacked(unpacked_bytes: float, packed_bytes: int) -> None:
    max_bytes = min(max(MIN_ALLOWED_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes), MAX_UNPACKED_BYTES)
    if unpacked_bytes > max_bytes:
        raise RecordingError(
            f"it unpacks to more than {max_bytes / 2**20:,.0f} MB, the limit for a file of its size. "
            "If it is a recording, unpack it or save it as CSV."
        )


def check_length(samples: float, fs_hz: float | None = None) -> None:
    if samples > MAX_SAMPLES:
        raise RecordingError(
            f"it claims {samples:,.0f} samples a channel, and the limit is {MAX_SAMPLES:,}. "
            "Correct its header, or split the recording."
        )
    if fs_hz and samples / fs_hz > MAX_DAYS * 86_400:
        raise RecordingError(
            f"it spans {samples / fs_hz / 86_400:,.0f} days, and the limit is {MAX_DAYS}. Split the recording."
        )
