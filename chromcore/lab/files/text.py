"""From a file's bytes to lines of text, whatever the encoding. A workbook becomes tab-separated lines."""

import codecs
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter

from ...model.errors import InputError

MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 5_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = "Export it from the instrument's software as text, CSV, xlsx or ANDI."


def lines_of(content: bytes) -> list[str]:
    """The last entry is empty if the file ends with a line break."""
    if content.startswith(b"PK\x03\x04"):
        return [_narrow(line) for line in _workbook_lines(content)]
    text = _narrow(_decode(content)).lstrip("\ufeff").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:100_000]) or "\x00" in text:
        raise InputError(f"this is a binary file of a kind that is not read. {_BINARY}")
    if not text.strip():
        raise InputError("the file is empty. Export it again.")
    text = re.sub(r"\r+\n|\r", "\n", text.replace("\r\n", "\n")) if "\r" in text else text
    if text.count("\n") > MAX_CELLS // 2:
        raise InputError(f"the file is past the limit of {MAX_CELLS // 2:,} lines. Export fewer points.")
    return text.split("\n")


def _narrow(text: str) -> str:
    """East Asian systems write digits and brackets at full width."""
    return text if text.isascii() else re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and (half := content[offset:2000:2]).count(0) > 0.8 * len(half):
            encoding = name
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file is cut off or is not the {encoding} that it seems. {_BINARY}") from None
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # with an exponent, its point cannot be taken for a thousands separator
    if isinstance(value, datetime.timedelta):
        return f"{value} (a duration)"
    return "" if value is None else re.sub(r'[\t\r\n"]', " ", str(value))


def _workbook_lines(content: bytes) -> list[str]:
    """The one sheet that holds numbers; with several, the longest if it stands out."""
    import openpyxl

    sheets, uncomputed, cells = {}, {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"unpacked, it is past the limit of {MAX_BYTES // 10**6} MB. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, on styles that it does not know
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                lines, blanks = [], False
                for row in sheet.iter_rows(values_only=True):
                    if (cells := cells + len(row) + 10) > MAX_CELLS:
                        raise InputError(f"it is past the limit of {MAX_CELLS:,} cells. Save the trace as CSV.")
                    lines.append("\t".join(map(_cell_text, row)))
                    blanks = blanks or None in row
                if blanks and sheet.sheet_state == "visible":
                    uncomputed[sheet.title] = _first_uncomputed(content, sheet.title, lines)
                if sheet.sheet_state == "visible":
                    sheets[sheet.title] = lines
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"this archive is cut off or is no xlsx workbook ({error}). {_BINARY}") from None
    two_numbers = re.compile(r"(^|\t)\W?\d[^\t]*\t+\W?\d")
    sizes = {name: sum(1 for line in lines if two_numbers.search(line)) for name, lines in sheets.items()}
    names = [name for name in sheets if 4 * sizes[name] >= max(sizes.values())]
    for name in sheets:
        if uncomputed.get(name) and (name in names or len(sheets[name]) > max(sizes.values())):
            raise InputError(
                f"in the sheet {name!r}, column {uncomputed[name]} holds formulas with no stored values. "
                "Open the workbook in a spreadsheet program, recalculate it and save it."
            )
    if len(names) > 1 and any(sizes.values()):
        raise InputError(f"the sheets {names} all hold tables. Save the one that you want as a file of its own.")
    return [*(sheets[names[0]] if names else []), ""]


def _first_uncomputed(content: bytes, title: str, lines: list[str]) -> str | None:
    """The first column in which several formulas have no value, by its letter and its heading."""
    import openpyxl
    from openpyxl.utils import get_column_letter

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in archive.namelist() if "sheets/" in name):
            return None
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[title]
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[title]
    formulas.reset_dimensions()
    values.reset_dimensions()
    counts: Counter[int] = Counter()
    for written, stored in zip(formulas.iter_rows(), values.iter_rows()):
        # A formula whose value is the empty text has been computed.
        pairs = enumerate(zip(written, stored))
        counts.update(k for k, (a, b) in pairs if a.data_type == "f" and b.value is None and b.data_type == "n")
    for k in sorted(k for k, count in counts.items() if count > 1):
        heading = next((cells[k] for line in lines if len(cells := line.split("\t")) > k and cells[k]), "")
        return get_column_letter(k + 1) + (f" ({heading[:40]!r})" if re.search(r"[^\W\de]", heading) else "")
    return None
