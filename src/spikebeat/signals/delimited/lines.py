"""Split a stream of bytes into blocks of whole lines of text."""

import codecs
import io
from collections.abc import Iterable, Iterator

from spikebeat.decoding import encoding_of
from spikebeat.errors import RecordingError
from spikebeat.signals import limits

_PLAIN_SIGNS = str.maketrans(
    "\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{ARABIC DECIMAL SEPARATOR}\N{FULLWIDTH FULL STOP}",
    "--..",
    "\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}\N{ARABIC LETTER MARK}\N{ZERO WIDTH NO-BREAK SPACE}",
)


class NoTableError(RecordingError):
    """The file holds no table of numbers, so it may be in a binary format that is not read."""


def text_encoding(start: bytes) -> str:
    """The encoding of a text that begins with these bytes."""
    # Whole lines only, and an even number of bytes, so that no character is cut in two.
    encoding = encoding_of(start[: (start.rfind(b"\n") + 1) // 2 * 2 or None])
    if encoding is None:
        raise NoTableError(
            "it is neither text nor a format that is read. Export it as CSV or EDF. "
            "A WFDB signal file needs its .hea beside it."
        )
    return "utf_8" if encoding == "ascii" else encoding  # only the start has been seen


def line_blocks(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Decode `pieces`, and yield whole lines as soon as a piece completes them."""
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
