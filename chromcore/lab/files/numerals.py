"""Numbers as people write them: either decimal mark, and groups of thousands."""

import re
from typing import NoReturn

import numpy as np

from ...base.checks import Array
from ...base.errors import InputError

_SPACED = "[ '’\u00a0\u202f\u2009]"
NUMBER = re.compile(rf"[+\-−]?(\d+|\d{{1,3}}((?:[.,]|{_SPACED})\d{{3}})+|(?=[.,]\d))([.,]\d*)?([eE][+\-−]?\d+)?")
MISSING = re.compile(r"|nan|na|n\.a\.?|#?n/a|null|none|-+|[–—]", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return len(cell) < 60 and NUMBER.fullmatch(cell) is not None


def field_number(name: str, cell: str) -> float:
    """A header's count, rate or multiplier, which is never written in groups of thousands."""
    try:
        if 0 < abs(value := float(cell.replace(",", "."))) < 1e100:
            return value
    except ValueError:
        pass
    raise InputError(f"the header's {name!r} is {cell[:30]!r}, which is no usable number. Export it again.")


def _grouped(mark: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _shows_decimal(text: str, mark: str) -> re.Match[str] | None:
    """The first cell, one to a line, that can only be read with this decimal mark."""
    other = "," if mark == "." else "."
    decimal = rf"(?!{_grouped(mark)}$)[+-]?[\d{other}]*[{mark}]\d*(?:[eE][+-]?\d+)?"
    twice_grouped = rf"{_grouped(other)}[{other}]\d{{3}}"
    if mark not in text and not re.search(rf"[{other}]\d{{3}}[{other}]", text):
        return None
    return re.search(rf"^(?:{decimal}|{twice_grouped})$", text, re.MULTILINE)


def decimal_marks(text: str) -> list[str]:
    """Those that some cell, one to a line, shows beyond doubt."""
    return [mark for mark in ".," if _shows_decimal(text, mark)]


def parse_column(cells: Array, line_numbers: Array, marks: list[str], separator: str) -> tuple[Array, Array]:
    """The values, and which cells are empty. A cell is text, or is a number already, with NaN for an empty one."""
    if cells.dtype != object:
        return cells.astype(float), np.isnan(cells)
    is_text = np.array([isinstance(cell, str) for cell in cells])
    values = np.where(is_text, np.nan, cells).astype(float)
    empty = np.isnan(values)
    if texts := [cell.strip() for cell in cells[is_text]]:
        values[is_text], empty[is_text] = _parse_text(texts, line_numbers[is_text], marks, separator)
    return values, empty


def _parse_text(cells: list[str], line_numbers: Array, marks: list[str], separator: str) -> tuple[Array, Array]:
    """Where the column cannot settle its decimal mark, the `marks` that the whole table shows may."""
    text = "\n".join(cells).replace("−", "-")
    if any(space in text for space in _SPACED[1:-1]):
        text = re.sub(rf"(?<=\d){_SPACED}(?=\d{{3}}(?!\d))", "", text)

    def refuse(position: int, reason: str) -> NoReturn:
        row = text.count("\n", 0, position)
        raise InputError(f"line {line_numbers[row]}: {cells[row][:40]!r} {reason}")

    unsure = {mark: re.search(rf"^{_grouped(mark)}$", text, re.MULTILINE) for mark in ".," if mark in text}
    point, comma = (_shows_decimal(text, mark) for mark in ".,")
    if point and comma:
        refuse(max(point.start(), comma.start()), "has another decimal mark than the cells before. Use one.")
    decimal = "." if point else "," if comma else None
    if not decimal and (doubt := unsure.get(",") or unsure.get(".")):
        whole_numbers = re.search(r"^[+-]?\d+$", text, re.MULTILINE)
        if len(marks) == 1:
            decimal = marks[0]
        elif unsure.get(",") or separator == ";" or (whole_numbers and separator != ","):
            refuse(doubt.start(), "may hold a decimal mark or a thousands separator. Save it without the latter.")
    if decimal and (group := "," if decimal == "." else ".") in text:
        fitting = rf"{_grouped(group)}(?:[{decimal}]\d*)?$|.*\d[eE]|[nN]\.[aA]"
        if odd := re.search(rf"^(?=.*[{group}])(?!{fitting})", text, re.MULTILINE):
            refuse(odd.start(), "is not a number. Mend the cell.")
        text = re.sub(rf"(?<=\d)[{group}](?=\d{{3}}(?![\d]*[eE]))", "", text)
    plain = text.replace(",", ".").split("\n")
    try:
        if "_" not in text and not np.isinf(values := np.array(plain, float)).any():
            return values, np.zeros(len(values), bool)
    except ValueError:
        pass
    values, empty = np.full(len(plain), np.nan), np.zeros(len(plain), bool)
    for row, cell in enumerate(plain):
        if is_number(cell) and cell.count(".") < 2 and np.isfinite(value := float(cell)):
            values[row] = value
        elif MISSING.fullmatch(cell):
            empty[row] = cell.lower() != "nan"
        else:
            negative = re.fullmatch(r"\([\d.]+\)|[\d.]+-", cell)
            remedy = "Save negative numbers with a leading minus." if negative else "Mend the cell."
            raise InputError(f"line {line_numbers[row]}: {cells[row][:40]!r} is not a number. {remedy}")
    return values, empty
