"""WFDB annotation files in the MIT format: 16-bit words, each a code of 6 bits and a number of 10.

Read here because `wfdb.rdann` never returns from a file that opens with a note such as "## made by", and takes a
truncated file for a whole one. Written here because `wfdb.wrann` imports pandas and holds lists of every byte.
"""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikebeat.errors import RecordingError
from spikebeat.signals.wfdb_headers import beside, read_header

SYMBOLS = dict(enumerate('NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r', start=1))
_NOTE = 22  # the code of a comment
_SKIP = 59  # the code before a long interval
_TEXT = 63  # the code before the text attached to an annotation
_MAX_INTERVAL = 2**10 - 1  # of a word's own number
_MAX_SKIP = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Annotations:
    """`sample` counts ticks of a clock of `fs` Hz, which is None where neither the file nor its header gives one."""

    sample: NDArray[np.int64]
    symbol: list[str]
    fs: float | None
    #: The text of each annotation, such as "(VT" where a rhythm begins. Empty for most.
    note: list[str]


def encode_annotations(annotations: Iterable[tuple[int, str, str]], fs_hz: float) -> bytes:
    """The content of a file, from (sample, symbol, note) in order of time. `fs_hz` is the clock of the samples."""

    def word(code: int, number: int = 0) -> bytes:
        return struct.pack("<H", code << 10 | number)

    def skip(interval: int) -> bytes:
        return word(_SKIP) + struct.pack("<hH", interval >> 16, interval & 0xFFFF)

    def text(note: str) -> bytes:
        return word(_TEXT, len(note)) + note.encode("ascii") + bytes(len(note) % 2)

    codes, content, previous = {symbol: code for code, symbol in SYMBOLS.items()}, bytearray(), 0
    for sample, symbol, note in annotations:
        interval, previous = sample - previous, sample
        while interval > _MAX_INTERVAL:
            content += skip(min(interval, _MAX_SKIP))
            interval -= min(interval, _MAX_SKIP)
        content += word(codes[symbol], interval) + (text(note) if note else b"")
    clock = int(fs_hz) if round(fs_hz, 8) == int(fs_hz) else fs_hz
    # A step back and forth ends the definitions at the start of the file.
    preamble = word(_NOTE) + text(f"## time resolution: {clock}") + skip(-1) + word(0, 1)
    return (preamble if content else b"") + content + word(0)


def read_annotations(path: Path) -> Annotations:
    content = path.read_bytes()
    try:
        samples, codes, notes, preamble = _decode(content)
    except (IndexError, ValueError):
        raise RecordingError(f"{path} is not a WFDB annotation file. Fetch it again, or remove it.") from None
    symbols = SYMBOLS | {int(code): symbol for code, symbol in re.findall(r"(?m)^(\d\d?) (\S+) ", preamble)}
    stated = re.search(r"## time resolution: (\d+(?:\.\d*)?)", preamble)
    header = beside(path, f"{path.stem}.hea")
    fs_hz = float(stated[1]) if stated else read_header(header).frames_hz if header.is_file() else None
    return Annotations(np.array(samples, np.int64), [symbols.get(code, " ") for code in codes], fs_hz, notes)


def _decode(content: bytes) -> tuple[list[int], list[int], list[str], str]:
    """The time, code and text of each annotation, and the notes at time 0, which describe the file."""
    words = np.frombuffer(content, "<u2").tolist()
    samples, codes, preamble = [], [], []
    notes: list[str] = []
    at = now = 0
    in_preamble = False
    while word := words[at]:
        code, number = divmod(word, 1024)
        at += 1
        if code == _SKIP:
            now += (words[at] << 16 | words[at + 1]) - (words[at] >> 15 << 32)
            at += 2
        elif code == _TEXT:
            text = content[2 * at : 2 * at + number].decode("latin-1")
            if in_preamble:
                preamble.append(text)
            elif notes:
                notes[-1] = text.rstrip("\0")
            at += (number + 1) // 2
        elif code < _SKIP:
            now += number
            in_preamble = code == _NOTE and now == 0
            if code and not in_preamble:
                samples.append(now)
                codes.append(code)
                notes.append("")
    return samples, codes, notes, "\n".join(preamble)
