"""From a text file's bytes to its lines."""

import re

from charset_normalizer import from_bytes

from ...base.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000
EXPORT_AS_TEXT = "Export it from the instrument's software as text, CSV, xlsx or ANDI."
# A short header cannot tell other code pages from these, so the caller has to name them.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def lines_of(content: bytes, encoding: str | None) -> list[str]:
    """The last entry is empty if the file ends with a line break."""
    # The default threshold is for prose, and would take a table's punctuation for garbled text.
    text = content.decode(encoding) if encoding else from_bytes(content, cp_isolation=_ENCODINGS, threshold=1).best()
    if text is None or "\x00" in (text := str(text)) or re.search(r"[\x00-\x08\x0e-\x19]", text[:100_000]):
        raise InputError(f"this is a binary file, or text that needs encoding=. {EXPORT_AS_TEXT}")
    text = half_width(text).lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError("the file is empty. Export it again.")
    if "\r" in (text := text.replace("\r\n", "\n")):
        text = re.sub(r"\r+\n|\r", "\n", text)
    if len(lines := text.split("\n", MAX_CELLS // 2)) > MAX_CELLS // 2:
        raise InputError(f"the file is past the limit of {MAX_CELLS // 2:,} lines. Export fewer points.")
    return lines


def half_width(text: str) -> str:
    """East Asian systems write digits and brackets at full width. Unicode's NFKC would also change the micro sign."""
    return text if text.isascii() else re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
