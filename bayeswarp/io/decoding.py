"""Turn the bytes of a file into text."""

import codecs
import re

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has no long runs of accented letters, nor the bytes that cp1252 leaves out.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def evident_encoding(data: bytes) -> str | None:
    """Return the encoding if the bytes leave no doubt about it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 3:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_encoding(data: bytes) -> str:
    """Guess a code page; the choice affects names and never digits."""
    # Detectors are unreliable on a few accents among thousands of digits.
    if not _NOT_WESTERN.search(data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb"[\s,;]+", data[: 2**20]) if not word.isascii())
    for match in from_bytes(words):
        if b"-1.5,\n".decode(match.encoding, "replace") == "-1.5,\n":
            return match.encoding
    return "latin-1"
