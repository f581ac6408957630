"""The rows of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

from ...base.errors import InputError
from .text import EXPORT_AS_TEXT, MAX_BYTES, MAX_CELLS, half_width

MAGIC = b"PK\x03\x04"
_TWO_VALUES = re.compile(r"(^|\t)(\W?\d|=)[^\t]*\t+(\W?\d|=)")


class SheetRow(str):
    """As a line with tabs, it shows a layout as a text export does. Its numbers are taken from `cells`."""

    cells: list[float | str | None]

    def __new__(cls, values: Iterable[Any]) -> "SheetRow":
        cells = [value if value is None or type(value) in (int, float) else _as_text(value) for value in values]
        row = super().__new__(cls, "\t".join("" if cell is None else str(cell) for cell in cells))
        row.cells = cells
        return row


def _as_text(value: object) -> str:
    return half_width(re.sub(r'[\t\r\n"]', " ", str(value))).strip()


def rows_of(content: bytes) -> list[str]:
    """The one sheet that holds numbers; with several, the longest if it stands out."""
    sheets = _visible_sheets(content, stored_values=False)
    tables = {name: [SheetRow(cell.value for cell in row) for row in rows] for name, rows in sheets.items()}
    sizes = {name: sum(1 for row in rows if _TWO_VALUES.search(row)) for name, rows in tables.items()}
    if not any(sizes.values()):
        return [row for rows in tables.values() for row in rows] + [""]
    name, *rivals = (name for name in sheets if 4 * sizes[name] >= max(sizes.values()))
    if rivals:
        raise InputError(f"the sheets {[name, *rivals]} all hold tables. Save the one you want as a file of its own.")
    if not (formulas := [cell for row in sheets[name] for cell in row if cell.data_type == "f"]):
        return [*tables[name], ""]
    rows = _visible_sheets(content, stored_values=True)[name]
    stored = (rows[cell.row - 1][cell.column - 1] for cell in formulas)
    # A formula whose value is the empty text has been computed, and a single one is no trace.
    if len(uncomputed := [cell for cell in stored if cell.value is None and cell.data_type == "n"]) > 1:
        raise InputError(
            f"in the sheet {name!r}, column {uncomputed[-1].column_letter} holds formulas with no stored values. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    return [*(SheetRow(cell.value for cell in row) for row in rows), ""]


def _visible_sheets(content: bytes, stored_values: bool) -> dict[str, list[Any]]:
    """openpyxl's cells, row by row. It gives either the formulas or their stored values."""
    import openpyxl

    sheets: dict[str, list[Any]] = {}
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_BYTES:
            raise InputError(f"unpacked, it is past the limit of {MAX_BYTES // 10**6} MB. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, on styles that it does not know
            book, cells = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values), 0
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs record a wrong size
                for row in sheet.iter_rows():
                    if (cells := cells + len(row) + 10) > MAX_CELLS:
                        raise InputError(f"it is past the limit of {MAX_CELLS:,} cells. Save the trace as CSV.")
                    sheets.setdefault(sheet.title, []).append(row)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"this archive is cut off or is no xlsx workbook ({error}). {EXPORT_AS_TEXT}") from None
    return sheets
