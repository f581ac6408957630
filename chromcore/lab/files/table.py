"""Read a table of numbers from lines of text: its separator, its header, and its cells as people write them.

The hard part is the decimal mark. The cell ``1,234`` may mean 1.234 or 1234. It is read only if some other cell, such
as ``0,5``, shows which mark is the decimal one.
"""

import contextlib
import csv
import io
import re
from itertools import compress, islice
from typing import NoReturn, cast

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError, warn
from .lines import MAX_CELLS, SheetRow

# These limits keep a file that holds no table from being searched for minutes.
_MAX_LINES_ABOVE_TABLE = 20_000
_MAX_COLUMNS = 5_000

_SEPARATORS = ("\t", ";", "|", " ", ",")  # the comma comes last, since it may be a decimal mark
_GROUPING_SPACES = " '’\u00a0\u202f\u2009"  # what may stand between thousands, besides a point or a comma
# "-12", "1 234,5", ".5" and "1.2e-3" are numbers.
_NUMBER = re.compile(rf"[+\-−]?(\d+|\d{{1,3}}([.,{_GROUPING_SPACES}]\d{{3}})+|(?=[.,]\d))([.,]\d*)?([eE][+\-−]?\d+)?")
_NUMBER_START = r"[+\-−]?[.,]?\d"  # "12 min" starts as a number does
_MISSING = re.compile(r"|nan|na|n\.a\.?|#?n/a|null|none|-+|[–—]", re.IGNORECASE)


class Table:
    """The table in some lines of a file, the first of which has the number `first_line`.

    Attributes
    ----------
    separator : str
        The character between the cells.
    header : list of list of str
        The cells of each row above the numbers.
    columns : list of numpy.ndarray
        The cells below the header. A column holds text unless all its cells are plain numbers.
    first_column : int
        The index of the first column that holds numbers.
    first_rows : list of str
        The first thousand lines below the header.
    line_numbers : numpy.ndarray
        The line of the file on which each row stands, for messages.
    """

    def __init__(self, lines: list[str], first_line: int = 1) -> None:
        self.separator = separator = _find_separator(lines)
        start, self.first_column = self._find_start(lines)
        uncommented = (re.sub(r"^#+ *+(?!of )", "", line) for line in lines[:start])  # "# of Points" is no comment
        self.header = [split_cells(line, separator) for line in uncommented if line.strip(f'-" \t{separator}')]

        # Drop blank lines, comments, the titles that a printer repeats on each page, and any footer. Most lines start
        # with a digit, and need no closer look. Comparing with ":", which follows "9", is the fastest test for that.
        titles = {line for line in lines[max(start - 3, 0) : start] if not re.match(r"\W*\d", line)}
        is_kept = ["0" <= line < ":" or not (_is_blank_or_comment(line) or line in titles) for line in lines[start:]]
        body = list(compress(lines[start:], is_kept))
        while len(body) > 1 and self._is_footer(body[-1]):
            body.pop()
        kept = start + np.flatnonzero(is_kept)[: len(body)]
        self.line_numbers, self.first_rows = kept + first_line, body[:1000]

        in_sheet = isinstance(body[0], SheetRow) and separator == "\t"
        sheet_rows = [cast(SheetRow, row).cells for row in body] if in_sheet else []
        step = 1 + len(body) // 2000
        some_rows = sheet_rows[::step] or (split_cells(line, separator) for line in body[::step])
        some_cells = "\n".join(cell.strip() for row in some_rows for cell in row[:50] if isinstance(cell, str))
        self._decimal_marks = [mark for mark in ".," if _find_decimal_mark(some_cells, mark)]
        frame = pd.DataFrame(sheet_rows) if in_sheet else self._parse_body(body)
        self.columns = [frame[column].to_numpy() for column in frame]
        while len(self.columns) > 1 and pd.isna(self.columns[-1]).all():
            self.columns.pop()

        if kept[-1] == len(lines) - 1 and len(body) > 1:  # the last row has no line break, so it may be incomplete
            before, last = (split_cells(line, separator) for line in body[-2:])
            lacks_cells = len(last) < len(before) - (not before[-1])  # a trailing separator adds no cell
            if lacks_cells or (len(last) == 2 and all(before) and not last[1]):  # or it lacks its only signal
                raise InputError(f"line {self.line_numbers[-1]} ends early: the file is cut off. Export it again.")

    def _find_start(self, lines: list[str]) -> tuple[int, int]:
        """Return the index of the first row of numbers, and the column of its first number.

        A header may hold a line or two of numbers, so the table begins where three such lines follow each other.
        """
        seen: list[tuple[int, list[str]]] = []
        streak = 0
        for index, line in enumerate(islice(lines, _MAX_LINES_ABOVE_TABLE)):
            if not _is_blank_or_comment(line):
                seen.append((index, split_cells(line[:100_000], self.separator)))
                streak = streak + 1 if _is_data(seen[-1][1], self.separator) else 0
                if streak == 3:
                    break
        while seen and not _is_data(seen[-1][1], self.separator):
            seen.pop()
        if not seen:
            raise InputError(f"no table begins in the first {_MAX_LINES_ABOVE_TABLE:,} lines. Remove what is above it.")
        start, cells = seen.pop()
        column = next(column for column, cell in enumerate(cells) if is_number(cell))
        # Walk back up. A first row with a bad cell must get an error, and not be taken for a part of the header.
        while seen:
            index, row = seen.pop()
            # A quoted line above unquoted numbers is a part of the header, even if it holds digits.
            is_quoted = lines[index].startswith('"') and self.separator not in row[0] and '"' not in lines[start]
            below_titles = any(len(above) == len(cells) and above[column] for _, above in seen[-1:])
            if is_quoted or not _may_be_data(row[column:], len(cells) - column, below_titles):
                break
            start = index
        return start, column

    def _is_footer(self, line: str) -> bool:
        """Tell whether a line at the table's end starts with a word, such as "Total", in place of a number."""
        label = next(filter(None, split_cells(line, self.separator)[self.first_column :]), "text")
        return not re.match(_NUMBER_START, label) and not _MISSING.fullmatch(label)

    def _parse_body(self, body: list[str]) -> pd.DataFrame:
        """Split the rows with pandas, which also converts columns of plain numbers if the decimal mark is certain."""
        separator, marks, content = self.separator, self._decimal_marks, "\n".join(body).encode()
        # Pandas must be told a bound on the number of cells in a line, because that number may vary.
        width = max(len(line.split()) if separator == " " else line.count(separator) + 1 for line in body)
        if width > _MAX_COLUMNS or width * len(body) > MAX_CELLS:
            raise InputError(f"the table is past the limit of {_MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")
        mark_is_certain = len(marks) == 1 or (not marks and (separator == "," or b"." not in content))
        with contextlib.suppress(pd.errors.ParserError):
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if separator == " " else separator,
                names=range(width),
                decimal="," if marks == [","] else ".",
                dtype=None if mark_is_certain else object,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
            if len(frame) == len(body):
                return frame
        first = self.line_numbers[np.argmax([line.count('"') % 2 for line in body])]
        raise InputError(f"line {first} opens a quotation and does not close it. Mend the line.")

    def is_numeric(self, column: int) -> bool:
        """Tell whether at least half of a column's first filled cells are numbers."""
        cells = (str(cell).strip() for cell in self.columns[column][~pd.isna(self.columns[column])])
        filled = list(islice((cell for cell in cells if not _MISSING.fullmatch(cell)), 20))
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def preview(self, column: int, step: int = 1) -> Array:
        """Return up to a thousand values of a column, `step` rows apart. All are NaN if any cell is no number."""
        cells = self.columns[column][::step][:1000]
        try:
            return parse_column(cells, self.line_numbers[: len(cells)], self._decimal_marks, self.separator)[0]
        except InputError:
            return np.full(len(cells), np.nan)

    def read_columns(self, x_column: int, y_column: int, must_rise: bool) -> tuple[Array, Array]:
        """Return a time column and a signal column as numbers, without the rows in which the signal is empty."""
        x, _ = parse_column(self.columns[x_column], self.line_numbers, self._decimal_marks, self.separator)
        y, empty = parse_column(self.columns[y_column], self.line_numbers, self._decimal_marks, self.separator)
        empty |= np.isnan(x) & np.isnan(y)
        faults = {
            "holds an infinite value": np.isinf(x) | np.isinf(y),
            "has a signal but no time": np.isnan(x) & ~empty,
        }
        for fault, rows in faults.items():
            if rows.any():
                raise InputError(f"line {self.line_numbers[rows.argmax()]} {fault}. Mend or remove it.")
        gaps = self.line_numbers[empty & ~np.isnan(x)]
        if len(gaps):
            warn(UserWarning(f"{len(gaps)} rows have no signal and are left out, the first on line {gaps[0]}."))
        x, y, line_numbers = x[~empty], y[~empty], self.line_numbers[~empty]
        falls = x[1:] < x[:-1]
        if falls.any() and not (x[1:] > x[:-1]).any():  # the table was sorted with its newest row first
            return x[::-1].copy(), y[::-1].copy()
        if must_rise and falls.any():
            row = falls.argmax()
            raise InputError(
                f"line {line_numbers[row + 1]}: the time falls from {x[row]:g} to {x[row + 1]:g}. "
                "Keep one run in a file, sorted by time, with time in the first column or titled so."
            )
        return x, y


# Rows and separators


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into its cells, without their quotation marks and the spaces around them."""
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]


def _find_separator(lines: list[str]) -> str:
    """Return the first of `_SEPARATORS` that gives more than half as many rows of numbers as the best one."""
    some_lines = [line[:2000] for line in lines[:: 1 + len(lines) // 300]]
    scores = {mark: sum(_is_data(split_cells(line, mark), mark) for line in some_lines) for mark in _SEPARATORS}
    if not any(scores.values()):
        raise InputError("no table with two columns of numbers was found. Export a time column and a signal.")
    return next(mark for mark, score in scores.items() if 2 * score > max(scores.values()))


def _is_blank_or_comment(line: str) -> bool:
    """Tell whether a line holds no cells. A spreadsheet's error, such as #REF!, is a cell and not a comment."""
    return not line.strip(' \t,;|"') or (line[0] == "#" and not re.match(r"#(N/A|[A-Z/0]+[!?])", line))


def _is_data(cells: list[str], separator: str) -> bool:
    """Tell whether a row holds at least two numbers, and so may be a sample of the trace."""
    if separator == " ":  # in "1.250, 7.5" the comma is the separator, and not the space
        return len(cells) > 1 and all(map(is_number, cells[:2])) and not cells[0].endswith(",")
    # A spreadsheet may fill the gaps between the names of curves with zeros.
    has_zero_gaps = len(cells) > 3 and set(cells[1::2]) <= {"0", ""}
    if has_zero_gaps and all(re.search(r"[^\W\d]", name) and not is_number(name) for name in cells[::2]):
        return False
    return len(list(islice(filter(is_number, cells), 2))) == 2


def _may_be_data(cells: list[str], width: int, below_titles: bool) -> bool:
    """Tell whether a row just above the numbers belongs to them, even if its time or its signal is damaged."""
    time, *signals = cells or [""]
    if re.match(_NUMBER_START + r"(?!.*[A-Za-z]{2})", time):  # but "2nd run" is a title
        return True
    # A diode array's header is an empty cell and then rising wavelengths, as in ",210,220,230". That is no data.
    # Other whole numbers, as in ",0,1", are titles only if no titles stand above them.
    nanometres = all(re.fullmatch(r"\d{3}([.,]\d*)?", cell) for cell in signals) and signals == sorted(set(signals))
    if not time and (nanometres or (all(map(str.isdigit, signals)) and not below_titles)):
        return False
    # A damaged time is missing, or reads like "inf", "#REF!" or "about 0".
    bad_time = _MISSING.fullmatch(time) or re.search(r"(?i)^-?inf(inity)?$|^#.*[!?]$|\d$", time)
    return len(cells) == width and all(map(is_number, signals)) and bool(bad_time)


# Numbers


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark and with or without groups of thousands."""
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def parse_column(cells: Array, line_numbers: Array, marks: list[str], separator: str) -> tuple[Array, Array]:
    """Return a column's values, and which of its cells are empty.

    A cell may be text or a number already. `marks` lists the decimal marks that the whole table shows for certain.
    """
    if cells.dtype != object:
        return cells.astype(float), np.isnan(cells)
    is_text = np.array([isinstance(cell, str) for cell in cells])
    values = np.where(is_text, np.nan, cells).astype(float)
    empty = np.isnan(values)
    if texts := [cell.strip() for cell in cells[is_text]]:
        values[is_text], empty[is_text] = _parse_text(texts, line_numbers[is_text], marks, separator)
    return values, empty


def _grouped(mark: str) -> str:
    """Return the pattern of a whole number with this mark between its thousands."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _find_decimal_mark(text: str, mark: str) -> re.Match[str] | None:
    """Find the first cell that proves `mark` to be the decimal mark, in a text with one cell on each line."""
    other = "," if mark == "." else "."
    decimal = rf"(?!{_grouped(mark)}$)[+-]?[\d{other}]*[{mark}]\d*(?:[eE][+-]?\d+)?"  # 0.5, but not 1.234
    millions = rf"{_grouped(other)}[{other}]\d{{3}}"  # 1,234,567
    return re.search(rf"^(?:{decimal}|{millions})$", text, re.MULTILINE)


def _parse_text(cells: list[str], line_numbers: Array, marks: list[str], separator: str) -> tuple[Array, Array]:
    """Do the work of `parse_column` for cells of text. They are joined, so that each pattern is searched for once."""
    # Drop the spaces between thousands, so that "1 234,5" becomes "1234,5".
    text = re.sub(rf"[{_GROUPING_SPACES}](?<=\d.)(?=\d{{3}}(?!\d))", "", "\n".join(cells).replace("−", "-"))

    def refuse(position: int, reason: str) -> NoReturn:
        """Raise an error that names the cell at this position in the text."""
        row = text.count("\n", 0, position)
        raise InputError(f"line {line_numbers[row]}: {cells[row][:40]!r} {reason}")

    # Settle the decimal mark: by this column if it can tell, and else by the whole table.
    point, comma = (_find_decimal_mark(text, mark) for mark in ".,")
    if point and comma:
        refuse(max(point.start(), comma.start()), "has another decimal mark than the cells before. Use one.")
    decimal = "." if point else "," if comma else marks[0] if len(marks) == 1 else None
    ambiguous = not decimal and re.search(rf"^({_grouped(',')}|{_grouped('.')})$", text, re.MULTILINE)  # as "1,234" is
    if ambiguous:
        has_whole_numbers = re.search(r"^[+-]?\d+$", text, re.MULTILINE)
        if "," in text or separator == ";" or (has_whole_numbers and separator != ","):
            refuse(ambiguous.start(), "may hold a decimal mark or a thousands separator. Save it without the latter.")

    # The other mark may then only stand between thousands, and is removed.
    group = "," if decimal == "." else "."
    if decimal and group in text:
        # These may hold it, if the decimal mark is a comma: "1.234,5", "1.5e3" and "n.a.".
        allowed = rf"{_grouped(group)}(?:[{decimal}]\d*)?$|.*\d[eE]|[nN]\.[aA]"
        if misplaced := re.search(rf"^(?=.*[{group}])(?!{allowed})", text, re.MULTILINE):
            refuse(misplaced.start(), "is not a number. Mend the cell.")
        text = re.sub(rf"(?<=\d)[{group}](?=\d{{3}}(?![\d]*[eE]))", "", text)  # "1.234,5" becomes "1234,5"

    # Convert all cells at once if that works. Otherwise go through them to find the missing and the bad ones.
    plain = text.replace(",", ".").split("\n")
    with contextlib.suppress(ValueError):
        values = np.array(plain, float)
        if "_" not in text and not np.isinf(values).any():  # Python reads 1_000 as a number
            return values, np.zeros(len(values), bool)
    values, empty = np.full(len(plain), np.nan), np.zeros(len(plain), bool)
    for row, cell in enumerate(plain):
        if is_number(cell) and cell.count(".") < 2 and np.isfinite(float(cell)):
            values[row] = float(cell)
        elif _MISSING.fullmatch(cell):
            empty[row] = cell.lower() != "nan"
        else:
            is_negative = re.fullmatch(r"\([\d.]+\)|[\d.]+-", cell)  # as accountants write it
            remedy = "Save negative numbers with a leading minus." if is_negative else "Mend the cell."
            raise InputError(f"line {line_numbers[row]}: {cells[row][:40]!r} is not a number. {remedy}")
    return values, empty
