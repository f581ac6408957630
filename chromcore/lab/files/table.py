"""Finds the separator, the header and the block of numbers in lines of text."""

import contextlib
import csv
import io
import re
from itertools import compress, islice
from typing import cast

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError, warn
from .numerals import MISSING, decimal_marks, is_number, parse_column
from .text import MAX_CELLS
from .workbook import SheetRow

MAX_PREAMBLE = 20_000  # lines
_MAX_COLUMNS = 5_000
_SEPARATORS = ("\t", ";", "|", " ", ",")  # the comma last, since it may be a decimal mark


def split(line: str, separator: str) -> list[str]:
    if separator == " " and '"' not in line:
        return line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(separator)]


def _is_data(cells: list[str], separator: str) -> bool:
    if separator == " ":
        return len(cells) > 1 and all(map(is_number, cells[:2]))
    if _is_filled_header(cells):
        return False
    return len(list(islice(filter(is_number, cells), 2))) == 2


def _is_filled_header(cells: list[str]) -> bool:
    """Names of curves, with the gaps between them filled with 0 by a spreadsheet."""
    names = cells[::2] if len(cells) > 3 else [""]
    return all(re.search(r"[^\W\d]", name) and not is_number(name) for name in names) and set(cells[1::2]) <= {"0", ""}


def _find_separator(lines: list[str]) -> str:
    sample = [line[:2000] for line in lines[:: 1 + len(lines) // 300]]
    scores = {mark: sum(_is_data(split(line, mark), mark) for line in sample) for mark in _SEPARATORS}
    if not any(scores.values()):
        raise InputError("no table with two columns of numbers was found. Export a time column and a signal.")
    return next(mark for mark, score in scores.items() if 2 * score > max(scores.values()))


def _is_skipped(line: str) -> bool:
    return not line.strip(' \t,;|"') or (line[0] == "#" and not re.match(r"#(N/A|[A-Z/0]+[!?])", line))


def _is_flawed_data(cells: list[str], width: int) -> bool:
    """Whether a row just above the numbers is one of them, with a bad signal or a bad time."""
    time, *signals = cells or [""]
    if re.match(r"[+\-−]?[.,]?\d(?!.*[A-Za-z]{2})", time):
        return True
    bad_time = MISSING.fullmatch(time) or re.search(r"(?i)^-?inf(inity)?$|^#.*[!?]$|\d$", time)
    return len(cells) == width and all(map(is_number, signals)) and bool(bad_time) and not _are_wavelengths(cells)


def _are_wavelengths(cells: list[str]) -> bool:
    """A diode array's header: nothing over the times, and then whole numbers, or rising ones of three digits."""
    time, *signals = cells or ["0"]
    nanometres = all(re.fullmatch(r"\d{3}([.,]\d*)?", cell) for cell in signals) and signals == sorted(set(signals))
    return not time and bool(signals) and (nanometres or all(map(str.isdigit, signals)))


def _most_cells(content: bytes, separator: str) -> int:
    """A bound on the cells in a line, which pandas must be told if their number varies."""
    if separator == " ":
        return max(len(line.split()) for line in content.split(b"\n"))
    marks = content.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")}))
    return np.diff(np.flatnonzero(np.frombuffer(b"\n" + marks + b"\n", np.uint8) == ord("\n"))).max()


class Table:
    """`header` holds the rows above the numbers, and `columns` the cells below. `head` has their first lines."""

    def __init__(self, lines: list[str], first_line: int = 1) -> None:
        self.separator = separator = _find_separator(lines)
        start, self.first_column = self._find_start(lines)
        above = (re.sub(r"^#+ *+(?!of )", "", line) for line in lines[:start])
        self.header = [row for line in above if "".join(row := split(line, separator)).strip("-")]
        repeated = {line for line in lines[max(start - 3, 0) : start] if not re.match(r"\W*\d", line)}
        # Most lines start with a digit, and need no closer look.
        is_kept = ["0" <= line < ":" or not (_is_skipped(line) or line in repeated) for line in lines[start:]]
        body = list(compress(lines[start:], is_kept))
        while len(body) > 1 and self._is_footer(body[-1]):
            body.pop()
        kept = start + np.flatnonzero(np.frombuffer(bytes(is_kept), bool))[: len(body)]
        self.line_numbers, self.head = kept + first_line, body[:1000]
        in_sheet = isinstance(body[0], SheetRow) and separator == "\t"
        typed = [cast(SheetRow, row).cells for row in body] if in_sheet else []
        step = 1 + len(body) // 2000
        sample = typed[::step] or (split(line, separator) for line in body[::step])
        self._marks = decimal_marks("\n".join(cell for row in sample for cell in row[:50] if isinstance(cell, str)))
        frame = pd.DataFrame(typed) if typed else self._parse(body)
        self.columns = [frame[k].to_numpy() for k in frame]
        while len(self.columns) > 1 and pd.isna(self.columns[-1]).all():
            self.columns.pop()
        if kept[-1] == len(lines) - 1 and len(body) > 1:
            last, before = (split(line, separator) for line in body[:-3:-1])
            if len(last) < len(before) - (not before[-1]) or (len(last) == 2 and all(before) and not last[1]):
                raise InputError(f"line {self.line_numbers[-1]} ends early: the file is cut off. Export it again.")

    def _find_start(self, lines: list[str]) -> tuple[int, int]:
        """The first of three data rows in a row, or of all if they are fewer; and their first number's column."""
        seen: list[tuple[int, list[str]]] = []
        streak = 0
        for n, line in enumerate(islice(lines, MAX_PREAMBLE)):
            if not _is_skipped(line):
                seen.append((n, split(line[:100_000], self.separator)))
                if (streak := (streak + 1) * _is_data(seen[-1][1], self.separator)) == 3:
                    break
        while seen and not _is_data(seen[-1][1], self.separator):
            seen.pop()
        if not seen:
            raise InputError(f"no table begins in the first {MAX_PREAMBLE:,} lines. Remove what stands above it.")
        start, cells = seen.pop()
        column = next(k for k, cell in enumerate(cells) if is_number(cell))
        for n, row in reversed(seen):
            # A header's field is quoted although it need not be, above numbers that are not.
            quoted_field = lines[n].startswith('"') and self.separator not in row[0] and '"' not in lines[start]
            if quoted_field or not _is_flawed_data(row[column:], len(cells) - column):
                break
            start = n
        return start, column

    def _is_footer(self, line: str) -> bool:
        cells = split(line, self.separator)
        label = next(filter(None, cells[self.first_column :]), "text")
        return not re.match(r"[+\-−]?[.,]?\d", label) and not MISSING.fullmatch(label)

    def _parse(self, body: list[str]) -> pd.DataFrame:
        """pandas converts the columns of plain numbers, if the decimal mark is beyond doubt. The rest stays text."""
        separator, content = self.separator, "\n".join(body).encode()
        if (width := _most_cells(content, separator)) > _MAX_COLUMNS or width * len(body) > MAX_CELLS:
            raise InputError(f"the table is past the limit of {_MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")
        settled = len(self._marks) == 1 or (not self._marks and (separator == "," or b"." not in content))
        with contextlib.suppress(pd.errors.ParserError):
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if separator == " " else separator,
                names=range(width),
                decimal="," if self._marks == [","] else ".",
                dtype=None if settled else object,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
            if len(frame) == len(body):
                return frame
        first = self.line_numbers[np.argmax([line.count('"') % 2 for line in body])]
        raise InputError(f"line {first} opens a quotation and does not close it. Mend the line.")

    def is_numeric(self, k: int) -> bool:
        cells = (str(cell).strip() for cell in self.columns[k][~pd.isna(self.columns[k])])
        filled = list(islice((cell for cell in cells if not MISSING.fullmatch(cell)), 20))
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def sample(self, k: int, step: int = 1) -> Array:
        """A column's first thousand values, `step` rows apart. All are NaN if one is no number."""
        cells = self.columns[k][::step][:1000]
        try:
            return parse_column(cells, self.line_numbers[: len(cells)], self._marks, self.separator)[0]
        except InputError:
            return np.full(len(cells), np.nan)

    def pair(self, x_column: int, y_column: int, ordered: bool) -> tuple[Array, Array]:
        """Two columns as numbers, without the rows in which the signal is empty."""
        (x, _), (y, no_y) = (
            parse_column(self.columns[k], self.line_numbers, self._marks, self.separator) for k in (x_column, y_column)
        )
        if (infinite := np.isinf(x) | np.isinf(y)).any():
            raise InputError(f"line {self.line_numbers[infinite.argmax()]} holds an infinite value. Mend the cell.")
        no_y |= np.isnan(x) & np.isnan(y)
        if (lost := np.isnan(x) & ~no_y).any():
            raise InputError(f"line {self.line_numbers[lost.argmax()]} has a signal but no time. Mend or remove it.")
        if (gaps := no_y & ~np.isnan(x)).any():
            first = self.line_numbers[gaps.argmax()]
            warn(UserWarning(f"{gaps.sum()} rows have no signal and are left out, the first on line {first}."))
        x, y, lines = x[~no_y], y[~no_y], self.line_numbers[~no_y]
        if (falls := x[1:] < x[:-1]).any() and not (x[1:] > x[:-1]).any():
            return x[::-1].copy(), y[::-1].copy()
        if ordered and falls.any():
            at = falls.argmax()
            raise InputError(
                f"line {lines[at + 1]}: the time falls from {x[at]:g} to {x[at + 1]:g}. "
                "Keep one run in a file, sorted by time, with time in the first column or titled so."
            )
        return x, y
