"""Turn the bytes of a text file or of an xlsx workbook into lines, so that one table reader serves both."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

from charset_normalizer import from_bytes

from ...base.errors import InputError

# These limits keep a wrong file, such as a video or a zip bomb, from filling the memory.
MAX_BYTES = 200_000_000
MAX_CELLS = 30_000_000

_EXPORT_AS_TEXT = "Export it from the instrument's software as text, CSV, xlsx or ANDI."
# A short header is too little text to tell other code pages from these, so the user has to name any other.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_TWO_VALUES = re.compile(r"(^|\t)(\W?\d|=)[^\t]*\t+(\W?\d|=)")  # a row with two numbers or formulas


class SheetRow(str):
    """A row of a workbook, which reads as a line with tabs between its cells.

    The text shows the table's layout. The numbers are taken from ``cells``, where the spreadsheet has already settled
    what their decimal marks mean.
    """

    cells: list[float | str | None]

    def __new__(cls, values: Iterable[Any]) -> "SheetRow":
        """Make the row from its cells' values. Any value that is no number, such as a date, becomes text."""
        cells = [
            value if value is None or type(value) in (int, float) else _narrow(re.sub(r'[\t\r\n"]', " ", str(value)))
            for value in values
        ]
        row = super().__new__(cls, "\t".join("" if cell is None else str(cell).strip() for cell in cells))
        row.cells = cells
        return row


def read_lines(content: bytes, encoding: str | None) -> list[str]:
    """Return the file's lines. The last line is empty if the file is a workbook, or ends with a line break."""
    if content.startswith(b"PK\x03\x04"):  # a workbook is a zip archive
        return [*_read_workbook(content), ""]
    try:
        # The library's default threshold is meant for prose, and would take a table's punctuation for garbled text.
        raw = content.decode(encoding) if encoding else from_bytes(content, cp_isolation=_ENCODINGS, threshold=1).best()
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(f"encoding={encoding!r} does not read it ({error}). Name the file's code page.") from None
    text = str(raw)
    if raw is None or "\x00" in text or re.search(r"[\x00-\x08\x0e-\x19]", text[:100_000]):
        raise InputError(f"this is a binary file, or text that needs encoding=. {_EXPORT_AS_TEXT}")
    text = _narrow(text).lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end-of-file mark
    if not text or text.isspace():
        raise InputError("the file is empty. Export it again.")
    lines = re.sub(r"\r(\r*\n)?", "\n", text).split("\n", MAX_CELLS // 2)
    if len(lines) > MAX_CELLS // 2:
        raise InputError(f"the file is past the limit of {MAX_CELLS // 2:,} lines. Export fewer points.")
    return lines


def _narrow(text: str) -> str:
    """Replace the full-width digits and brackets of East Asian systems by their ASCII forms.

    Unicode's NFKC normalisation would do that too, but it would also change the micro sign in a unit.
    """
    return text if text.isascii() else re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)


def _read_workbook(content: bytes) -> list[SheetRow]:
    """Return the rows of the sheet that holds the trace, which must have four times more numbers than any other."""
    sheets = _load_visible_sheets(content, stored_values=False)
    tables = {name: [SheetRow(cell.value for cell in row) for row in rows] for name, rows in sheets.items()}
    sizes = {name: sum(1 for row in rows if _TWO_VALUES.search(row)) for name, rows in tables.items()}
    if not any(sizes.values()):  # a single column may still be a trace, as in EZChrom's export
        return [row for rows in tables.values() for row in rows]
    name, *others = (name for name in sheets if 4 * sizes[name] >= max(sizes.values()))
    if others:
        raise InputError(f"the sheets {[name, *others]} all hold tables. Save the one you want as a file of its own.")
    formulas = [cell for row in sheets[name] for cell in row if cell.data_type == "f"]
    if not formulas:
        return tables[name]
    rows = _load_visible_sheets(content, stored_values=True)[name]
    results = (rows[cell.row - 1][cell.column - 1] for cell in formulas)
    # A formula whose result is empty text has been computed. A single formula, such as a total, is no trace.
    uncomputed = [cell for cell in results if cell.value is None and cell.data_type == "n"]
    if len(uncomputed) > 1:
        raise InputError(
            f"in the sheet {name!r}, column {uncomputed[-1].column_letter} holds formulas with no stored values. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    return [SheetRow(cell.value for cell in row) for row in rows]


def _load_visible_sheets(content: bytes, stored_values: bool) -> dict[str, list[Any]]:
    """Return openpyxl's rows of cells for each visible sheet, with either the formulas or their stored values."""
    import openpyxl

    sheets: dict[str, list[Any]] = {}
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_BYTES:
            raise InputError(f"unpacked, it is past the limit of {MAX_BYTES // 10**6} MB. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not know
            book, cells = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values), 0
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs record a wrong size
                for row in sheet.iter_rows():
                    cells += len(row) + 10  # an empty row takes memory too
                    if cells > MAX_CELLS:
                        raise InputError(f"it is past the limit of {MAX_CELLS:,} cells. Save the trace as CSV.")
                    sheets.setdefault(sheet.title, []).append(row)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"this archive is cut off or is no xlsx workbook ({error}). {_EXPORT_AS_TEXT}") from None
    return sheets
