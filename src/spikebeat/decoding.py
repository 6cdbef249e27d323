"""Find the encoding of a user's text file."""

import charset_normalizer

UNICODE_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# A few words above a table of numbers are little evidence, so only these code pages are tried. Big5 and Shift JIS would
# be chosen for a Western file that says "µV", and Korean for a Chinese one. Digits and separators are the same in all.
_ENCODINGS = [*UNICODE_ENCODINGS, "latin_1", "cp1251", "gb2312"]


def encoding_of(content: bytes) -> str | None:
    """The encoding of `content`, judged by its first lines, where a table has its words. None if it is not text."""
    matches = charset_normalizer.from_bytes(content, steps=1, chunk_size=512, threshold=10, cp_isolation=_ENCODINGS)
    # The matches are ranked as prose, so UTF-8 with many minus signs would lose to Cyrillic.
    best = max(matches, key=lambda match: match.encoding == "utf_8" and match.multi_byte_usage > 0, default=None)
    return best.encoding if best else None


def decode(content: bytes) -> str:
    """`content` as text. Bytes that are no text become replacement characters, which every parser then refuses."""
    return content.decode(encoding_of(content) or "ascii", errors="replace").removeprefix("\ufeff")
