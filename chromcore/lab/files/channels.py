"""Works out from a table's header which columns are traces, and their names and units."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.arguments import Array
from ...model.errors import InputError
from .numerals import is_number
from .table import Table

_X_UNIT = r"min|mins|minutes?|s|secs?|seconds?|ms|msec|h|hours?|[mµu]?l|cv"
_TIME = re.compile(rf"(?i)(.*[\W_])?(time|zeit|temps|tiempo|retention|rt)([\W_].*)?|[tx](_({_X_UNIT}))?|.*time")
_VOLUME = re.compile(rf"(?i)(.*[\W_])?vol(ume|umen)?([\W_].*)?|{_X_UNIT}")
_COUNTER = re.compile(r"(?i)|#|index|idx|id|n|no\.?|nr\.?|row|points?|scan|unnamed: 0")
_EVENTS = re.compile(r"(?i)fraction|injection|set mark|log ?book|run log")
STATUS = re.compile(r"(?i)pressure|flow|temp\b|temperature|gradient|%B|pump|^volume$")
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


def _along(name: str) -> bool:
    return bool(_TIME.fullmatch(name) or _VOLUME.fullmatch(name))


def _titles(table: Table, header: list[list[str]]) -> list[tuple[str, str | None]]:
    """Each column's name and unit, from a row of titles, a row of units, or both."""
    width = len(table.columns)
    rows = [(row + [""] * width)[:width] for row in header[-2:]]
    if len(rows) == 2 and _paired(rows[1]):  # a spreadsheet fills the gaps between the curves' names with 0
        rows[0] = ["" if k % 2 and cell == "0" else cell for k, cell in enumerate(rows[0])]
    if not rows:
        return [("", None)] * width
    if any(re.fullmatch(rf"(?i)[(\[]?({_X_UNIT})[)\]]?", cell) for cell in rows[-1][: table.first_column + 2]):
        names = rows[0] if len(rows) == 2 and (any(rows[0][1:]) or _paired(rows[1])) else [""] * width
        if any(names) or not any(name_and_unit(cell)[1] and cell[0] not in "([" for cell in rows[-1]):
            units = [unit.strip("()[]- ") or None for unit in rows[-1]]
            for k, unit in enumerate(units):
                if not names[k] and re.search(r"\d{3}", unit or ""):  # "UV 280" beside "ml" is a name
                    names[k], units[k] = rows[-1][k], None
            titled = map(name_and_unit, names)
            return [
                own if own[1] and unit in (own[1], None) else (name, unit)
                for name, unit, own in zip(names, units, titled)
            ]
    if not any(rows[-1][1:]):  # a title line; or "Time" below a row of wavelengths
        above = len(rows) == 2 and _along(rows[1][0]) and all(rows[0])
        return [(name, None) for name in ([rows[1][0], *rows[0][1:]] if above else [""] * width)]
    return [(_plain_wavelength(cell), None) if is_number(cell) else name_and_unit(cell) for cell in rows[-1]]


def _plain_wavelength(cell: str) -> str:
    """A workbook's number has no spelling of its own to keep."""
    return f"{float(cell):g}" if re.fullmatch(r"\d\.\d{17}e\+\d\d", cell) else cell


def _paired(labels: list[str]) -> bool:
    return len(labels) > 3 and all(_along(label) for label in labels[::2]) and not _along(labels[1])


def _rank(table: Table, x: int, y: int) -> int:
    """What the values say against a column as the default: it is constant, or it only repeats the time."""
    times, values = table.sample(x), table.sample(y)
    if times is None or values is None or (known := ~np.isnan(times + values)).sum() < 2:
        return 0
    times, values = times[known], values[known]
    if np.ptp(values) == 0:
        return _NO_SIGNAL
    if len(times) < 3 or np.ptp(times) == 0:
        return 0
    # Both may be rounded: to some digits, or as coarsely as a pump counts its volume.
    straight = np.polyval(np.polyfit(times - times[0], values, 1), times - times[0])
    repeats_time = np.abs(values - straight).max() <= (0.02 if len(times) > 50 else 1e-3) * np.ptp(values)
    steps = np.diff(table.pair(x, x, ordered=False)[0][:1000]) if len(table.columns[x]) <= 1000 else np.zeros(0)
    own = values[len(values) - len(steps) :]
    is_step = len(own) == len(steps) > 2 and steps.all() and np.ptp(own / steps) <= 0.01 * np.abs(own / steps).max()
    flickers = np.ptp(values) <= 0.02 * np.abs(values).max() and any(
        abs(np.median(values) / (unit * np.ptp(times)) * (len(table.columns[x]) - 1) - 1) < 0.02 for unit in (1, 60)
    )
    return _NO_SIGNAL if repeats_time or is_step or flickers else 0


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
            if table.is_numeric(x + 1) and not _EVENTS.search(f"{name} {unit}"):
                rank = 0 if _ABSORBANCE.fullmatch(unit or name) else 1 + bool(STATUS.search(name))
                channels.append(Channel(name or None, partial(read, x, x + 1, False), rank))
        return channels
    _check_width(table, header, titles)
    numeric = [k for k in range(len(titles)) if table.is_numeric(k)]
    if len(numeric) < 2:
        return []
    counted = len(numeric) > 2 and header and _COUNTER.fullmatch(titles[numeric[0]][0]) and _counts(table, numeric)
    titled = [k for kind in (_TIME, _VOLUME) for k in numeric if kind.fullmatch(titles[k][0])]
    for k, (name, _) in enumerate(titles):
        if not titled and _TIME.fullmatch(name):
            line, cell = table.line_numbers[0], table.columns[k][0][:40]
            raise InputError(f"line {line}: the time {cell!r} is not a plain number. Save times as numbers.")
    x = titled[0] if titled else numeric[bool(counted)]
    for y in numeric:
        name, unit = titles[y]
        if y != x and not (y < x and _COUNTER.fullmatch(name)) and name.lower() != "step":
            whole = header[-1][y] if header and y < len(header[-1]) else None
            rank = bool(STATUS.search(name)) + (y in titled and len(name) > 2)
            rank += _rank(table, x, y) if len(numeric) > 2 and len(channels) < 50 else 0
            channels.append(Channel(name or None, partial(read, x, y, True), rank, whole))
    return channels


def _counts(table: Table, numeric: list[int]) -> bool:
    """Whether the first column only numbers the rows, beside one that rises as a time does."""
    try:
        count, following = table.pair(numeric[0], numeric[1], ordered=False)
    except InputError:
        return False
    return bool((count[1:] - count[:-1] == 1).all() and (following[1:] >= following[:-1]).all())


def _check_width(table: Table, header: list[list[str]], titles: list[tuple[str, str | None]]) -> None:
    """A comma or a space that separates columns may also have split a number in two."""
    if table.separator not in ", " or len(titles) < 3:
        return
    last, titled = table.columns[-1], len(header[-1]) if header else 0
    numbers = [row for row, cell in enumerate(last[:: 1 + len(last) // 10**5]) if is_number(cell)]
    untitled = not any(titles[-1])
    outruns_header = untitled and titled > 1 and any(_along(name) for name, _ in titles)
    times = table.columns[table.first_column][:1000]
    whole_times_repeat = untitled and all(map(str.isdigit, times)) and 2 * len(set(times)) <= len(times)
    if not any(name for name, _ in titles) and table.separator == "," and _may_be_decimal_commas(table):
        raise InputError(
            f"line {table.line_numbers[0]} has two readings: four columns of whole numbers, or two columns with "
            "decimal commas. Add a header, or save the file with tabs or semicolons between the columns."
        )
    if untitled and (numbers or "" in last) and (outruns_header or whole_times_repeat or "" in last):
        row = next((row for row, cell in enumerate(last) if is_number(cell)), None)
        if row is not None:
            raise InputError(
                f"line {table.line_numbers[row]} has more cells than the table has columns: {table.separator!r} "
                "seems to stand inside numbers too. Save the file with tabs or semicolons between the columns."
            )


def _may_be_decimal_commas(table: Table) -> bool:
    """Whether pairs of whole numbers could be the two halves of one number each."""
    columns = [column[:1000] for column in table.columns]
    wholes = all(re.fullmatch(r"-?\d+", cell) for column in columns[::2] for cell in column)
    return len(columns) == 4 and wholes and all(cell.isdigit() for column in columns[1::2] for cell in column)
