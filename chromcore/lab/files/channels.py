"""Works out from a table's header which columns are traces, and their names and units."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError
from .numerals import is_number
from .table import Table, split

_X_UNIT = r"min|mins|minutes?|s|secs?|seconds?|ms|msec|h|hours?|[mµu]?l|cv"
_TIME = re.compile(rf"(?i)(.*[\W_])?(time|zeit|temps|tiempo|retention|rt)([\W_].*)?|[tx](_({_X_UNIT}))?|.*time")
_VOLUME = re.compile(rf"(?i)(.*[\W_])?vol(ume|umen)?([\W_].*)?|(?=..)({_X_UNIT})")
_COUNTER = re.compile(r"(?i)|#|index|idx|id|n|no\.?|nr\.?|row|points?|scan|unnamed: 0")
STATUS = re.compile(r"(?i)pressure|flow|temp\b|temperature|gradient|%B|pump|^volume$")
_ROUNDING = 0.02  # of a column's range: a pump counts its volume in coarse steps
_NO_SIGNAL = 5  # a rank that no name can make up for
_ABSORBANCE = re.compile(r"(?i)m?AU|.*\bUV.*")


class Trace(NamedTuple):
    x: Array
    y: Array
    x_unit: str | None
    y_unit: str | None


class Channel(NamedTuple):
    name: str | None
    read: Callable[[], Trace]  # only the chosen channel is parsed, so a fault in another does not matter
    rank: int = 0  # the default is the first of the lowest
    title: str | None = None  # the name with its unit


def name_and_unit(title: str) -> tuple[str, str | None]:
    """From "Time (min)", "Time [min]", "Time / min" or "time_min". A wavelength in brackets is no unit."""
    forms = (r"(.*?)\s*[(\[]([^()\[\]\d][^()\[\]]*)[)\]]", r"(.*?) / (\S+)", rf"(?i)(.+)[_/]({_X_UNIT}|m?AU|mV)")
    for form in forms:
        if found := re.fullmatch(form, title[:300]):
            return found[1], found[2].strip()
    return title, None


def _is_axis(name: str) -> bool:
    return bool(_TIME.fullmatch(name) or _VOLUME.fullmatch(name) or re.fullmatch(_X_UNIT, name, re.IGNORECASE))


def _titles(table: Table, header: list[list[str]]) -> list[tuple[str, str | None]]:
    """Each column's name and unit, from a row of titles, a row of units, or both."""
    width = len(table.columns)
    rows = [(row + [""] * width)[:width] for row in header[-2:]]
    if len(rows) == 2 and _paired(rows[1]):  # a spreadsheet fills the gaps between the curves' names with 0
        rows[0] = ["" if k % 2 and cell == "0" else cell for k, cell in enumerate(rows[0])]
    if not rows:
        return [("", None)] * width
    names = rows[0] if len(rows) == 2 and (any(rows[0][1:]) or _paired(rows[1])) else [""] * width
    if _are_units(rows[-1], table.first_column, any(names)):
        return [_title(name, unit) for name, unit in zip(names, rows[-1])]
    if not any(rows[-1][1:]):  # a title line; or "Time" below a row of wavelengths
        above = len(rows) == 2 and _is_axis(rows[1][0]) and all(rows[0])
        return [(name, None) for name in ([rows[1][0], *rows[0][1:]] if above else [""] * width)]
    return [name_and_unit(cell) for cell in rows[-1]]


def _are_units(row: list[str], first: int, has_names: bool) -> bool:
    """Whether the axis has a unit in this row. Over a later column, a lone letter such as L or S names a signal."""
    cells = [cell for k, cell in enumerate(row[: first + 2]) if k <= first or has_names or len(cell) > 1]
    titled = not has_names and any(name_and_unit(cell)[1] and cell[0] not in "([" for cell in row)
    return not titled and any(re.fullmatch(rf"(?i)[(\[]?({_X_UNIT})[)\]]?", cell) for cell in cells)


def _title(name: str, below: str) -> tuple[str, str | None]:
    if not name and re.search(r"\d{3}", below):  # "UV 280" beside "ml" is a name
        return name_and_unit(below)
    own, unit = name_and_unit(name), below.strip("()[]- ") or None
    return own if own[1] and unit in (own[1], None) else (name, unit)


def _paired(labels: list[str]) -> bool:
    return len(labels) > 3 and all(_is_axis(label) for label in labels[::2]) and not _is_axis(labels[1])


def _is_no_signal(table: Table, x: int, y: int) -> bool:
    """Whether a column is constant, repeats the time, or lists the sampling interval, perhaps in seconds."""
    times, values = table.sample(x), table.sample(y)
    elapsed, summed = times[1:] - times[0], np.cumsum(values[1:])
    if len(times) > 3 and any(np.abs(summed / unit - elapsed).max() < _ROUNDING * elapsed[-1] for unit in (1, 60)):
        return True
    times, values = (table.sample(k, 1 + len(table.line_numbers) // 1000) for k in (x, y))
    times, values = (each[np.isfinite(times) & np.isfinite(values)] for each in (times, values))
    if len(times) < 3 or np.ptp(times) == 0:
        return len(values) > 1 and np.ptp(values) == 0
    line = np.polynomial.Polynomial.fit(times, values - values[0], 1)(times) + values[0]
    return np.abs(values - line).max() <= (_ROUNDING if len(times) > 50 else 1e-3) * np.ptp(values)


def _is_mark(table: Table, k: int, unit: str | None) -> bool:
    """Marks are text, or count tubes or injections, under a word where a curve has its unit's symbol."""
    steps = np.diff(pd.Series(table.sample(k)).dropna())
    counts = not len(steps) or np.median(steps) == 1
    return not table.is_numeric(k) or bool(counts and re.search(r"[A-Z][a-z]{3}", unit or ""))


def table_channels(table: Table, header: list[list[str]]) -> list[Channel]:
    titles = _titles(table, header)

    def read(x: int, y: int, ordered: bool) -> Trace:
        return Trace(*table.pair(x, y, ordered), titles[x][1], titles[y][1])

    channels = []
    in_pairs = len(titles) == 2 and titles[0][0].endswith("_volume")
    if in_pairs or _paired([unit or "" for _, unit in titles]) or _paired([name for name, _ in titles]):
        # Each curve has a column of volumes of its own, which may run back where the pump was reset.
        for x in range(0, len(titles) - 1, 2):
            (first, _), (name, unit) = titles[x : x + 2]
            if stem := re.fullmatch(r"(.*)_(volume|time)", first):
                name, unit = stem[1], unit or name.removeprefix(stem[1]).lstrip("_") or None
                titles[x + 1] = name, unit
            name = name or first
            if not _is_mark(table, x + 1, unit):
                rank = 0 if _ABSORBANCE.fullmatch(unit or name) else 1 + bool(STATUS.search(name))
                channels.append(Channel(name or None, partial(read, x, x + 1, False), rank))
        return channels
    _check_width(table, header, titles)
    for title, cell in list(zip(*header[-2:]))[1:] if len(header) > 1 else ():
        if name_and_unit(title)[0].lower() == "time" and is_number(cell):
            raise InputError(f"the time {cell}, above line {table.line_numbers[0]}, has no signal. Mend it.")
    numeric = [k for k in range(len(titles)) if table.is_numeric(k)]
    if len(numeric) < 2:
        return []
    counted = len(numeric) > 2 and header and _COUNTER.fullmatch(titles[numeric[0]][0]) and _counts(table, numeric)
    titled = [k for kind in (_TIME, _VOLUME) for k in numeric if kind.fullmatch(titles[k][0])]
    for k, (name, _) in enumerate(titles):
        if not titled and _TIME.fullmatch(name):
            line, cell = table.line_numbers[0], str(table.columns[k][0])[:40]
            raise InputError(f"line {line}: the time {cell!r} is not a plain number. Save times as numbers.")
    x = titled[0] if titled else numeric[bool(counted)]
    for y in numeric:
        name, unit = titles[y]
        if y != x and not (y < x and _COUNTER.fullmatch(name)) and name.lower() != "step":
            whole = header[-1][y] if header and y < len(header[-1]) else None
            rank = bool(STATUS.search(name)) + (y in titled and len(name) > 2)
            rank += _NO_SIGNAL * (len(numeric) > 2 and len(channels) < 50 and _is_no_signal(table, x, y))
            channels.append(Channel(name or None, partial(read, x, y, True), rank, whole))
    return channels


def _counts(table: Table, numeric: list[int]) -> bool:
    """Whether the first column only numbers the rows, beside one that rises as a time does."""
    count, following = (table.sample(k) for k in numeric[:2])
    return bool((np.diff(count) == 1).all() and (np.diff(following[np.isfinite(following)]) >= 0).all())


def _check_width(table: Table, header: list[list[str]], titles: list[tuple[str, str | None]]) -> None:
    """A comma or a space that separates columns may also have split a number in two."""
    if table.separator not in ", " or len(titles) < 3:
        return
    filled, titled = ~pd.isna(table.columns[-1]), len(header[-1]) if header else 0
    outruns_header = titled > 1 and any(_is_axis(name) for name, _ in titles)
    times = [cell for line in table.head for cell in split(line, table.separator)[table.first_column :][:1]]
    whole_times_repeat = all(map(str.isdigit, times)) and 2 * len(set(times)) <= len(times)
    halves = all(re.fullmatch(r"( *-?\d+,\d+,?){2},*", line) for line in table.head)
    if halves and len(titles) == 4 and not any(name for name, _ in titles):
        raise InputError(
            f"line {table.line_numbers[0]} has two readings: four columns of whole numbers, or two columns with "
            "decimal commas. Add a header, or save the file with tabs or semicolons between the columns."
        )
    if not any(titles[-1]) and table.is_numeric(-1) and (outruns_header or whole_times_repeat or not filled.all()):
        raise InputError(
            f"line {table.line_numbers[filled.argmax()]} has more cells than the table has columns: "
            f"{table.separator!r} seems to stand inside numbers too. Save the file with tabs or semicolons."
        )
