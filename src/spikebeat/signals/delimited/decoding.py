"""From bytes to blocks of whole lines, in whatever encoding and with whatever line ends."""

import codecs
import io
from collections.abc import Iterable, Iterator

from spikebeat.errors import RecordingError
from spikebeat.signals import limits, words

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gbk", "cp949", "big5", "cp850")
_PLAIN_SIGNS = str.maketrans(
    "\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{ARABIC DECIMAL SEPARATOR}\N{FULLWIDTH FULL STOP}",
    "--..",
    "\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}\N{ARABIC LETTER MARK}",
)
_CONTROL_BYTES = bytes([*range(9), *range(14, 27), *range(28, 32)])


class NotTextError(RecordingError):
    """Bytes that are text in no encoding."""


def find_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes, low_bytes in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and low_bytes.count(0) < 0.01 * len(low_bytes):
            return encoding
    start = start.rstrip(b"\0")  # what a logger had reserved when its power failed
    if len(start) - len(start.translate(None, _CONTROL_BYTES)) > max(len(start) / 50, 2):
        raise NotTextError(
            "it is neither text nor a format that is read. Export it as CSV or EDF. "
            "A WFDB signal file needs its .hea beside it."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # A header's few accented letters are too few for statistics, and only the words that we know matter.
        foreign = b"\n".join(line for line in start.splitlines() if not line.isascii())[:8192]
        stray_bytes_only = not foreign.decode("utf-8", errors="ignore").isascii()
        pages = ("utf-8", *_CODE_PAGES) if stray_bytes_only else _CODE_PAGES
        return max(pages, key=lambda page: words.count_known(foreign.decode(page, errors="replace")))
    return "utf-8"


def line_blocks(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Each block ends in a newline. One is yielded as soon as a piece completes a line."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors="replace"), translate=True)
    rest = ""
    line = 1
    for piece in pieces:
        text = rest + decoder.decode(piece)
        if not text.isascii():
            text = text.translate(_PLAIN_SIGNS)
        if max(text.find("\n"), 0 if "\n" in text else len(text)) > limits.MAX_LINE_CHARACTERS:
            raise RecordingError(
                f"line {line:,} is longer than the limit of {limits.MAX_LINE_CHARACTERS:,} characters. "
                "Write one sample a line."
            )
        end = text.rfind("\n") + 1
        rest = text[end:]
        if end:
            line += text.count("\n")
            yield text[:end]
    if rest := rest + decoder.decode(b"", final=True):
        yield rest.removesuffix("\n") + "\n"
