"""Decide which columns and sections of a text export are traces, and find their names and units.

`find_channels` recognises the file's layout. The first half of this module handles what the instruments' makers put
around a table, such as sections, multipliers and counts. The second half interprets the titles of one table.
"""

import contextlib
import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError
from .lines import SheetRow
from .table import Table, is_number, parse_column, split_cells

# What the titles of columns look like.
_X_UNIT = r"min|mins|minutes?|s|secs?|seconds?|ms|msec|h|hours?|[mµu]?l|cv"
_Y_UNIT = r"[mµμun]?(?:AU|RIU|V)|(?-i:[mµμunp](?:A|C|S/cm|S)|[RL]?[FLE]U)|a\.u\.|counts|cps|bar|psi|[kM]Pa"
_TIME = re.compile(rf"(?i)(.*[\W_])?(time|zeit|temps|tiempo|retention|rt)([\W_].*)?|[tx](_({_X_UNIT}))?|.*time")
_VOLUME = re.compile(rf"(?i)(.*[\W_])?vol(ume|umen)?([\W_].*)?|(?=..)({_X_UNIT})")
_ROW_COUNTER = re.compile(r"(?i)|#|index|idx|id|n|no\.?|nr\.?|row|points?|scan|unnamed: 0")
_STATUS = re.compile(r"(?i)pressure|flow|temp\b|temperature|gradient|%B|pump|^volume$")  # no detector's signal
_PEAK_TABLE = re.compile(r"(?i)\b(peaks?|area|height|results?)\b(?<!base peak)")
_EMPOWER_FIELD = re.compile(
    r"(?i)sample ?(name|set.*|type)|channel.*|(instrument|acq) method.*|date acquired|vial|injection.*|system name"
)
_NAME_AND_UNIT = [
    r"(.*?)[\s/]*[(\[]([^()\[\]\d][^()\[\]]*)[)\]]",  # "Time (min)", but a wavelength in brackets is no unit
    r"(.*?)(?: +/ *|/ +)([^\d\s]\S*(?: \S+[1¹])*)",  # "Time / min", "time/ min" and "c / g L-1"
    rf"(?i)(.+?)(?:[_/]|, | in )({_X_UNIT}|{_Y_UNIT})",  # "time/min" needs a known unit, because of "UV/Vis"
    rf"(?i)(time|volume) ({_X_UNIT})",  # "Time min"
]

# A pump counts its volume in coarse steps, so a copy of the time may be off by this share of its range.
_ROUNDING = 0.02
_NOT_A_SIGNAL = 5  # the rank of such a column, which is worse than any rank that a name gives


class Trace(NamedTuple):
    """The samples of one channel, with their units."""

    x: Array
    y: Array
    x_unit: str | None
    y_unit: str | None


class Channel(NamedTuple):
    """A trace that the file offers. Only the chosen channel is read, so a bad cell in another does not matter."""

    name: str | None
    read: Callable[[], Trace]
    rank: int = 0  # the default channel is the first one with the lowest rank
    title: str | None = None  # the name with its unit, by which it may be chosen too


def find_channels(lines: list[str]) -> list[Channel]:
    """Return all channels in the lines of a file."""
    top = "\n".join(line[:200] for line in lines[:200])
    if re.search(r'(?m)^"?Total Data Points:', top):
        return _ezchrom_channels(lines)
    if re.search(r'(?m)^"?\[(Header|.*Chromatogram ?\(.*\))\]', top):
        return _shimadzu_channels(lines)
    return _stacked_channels(lines) or _single_table_channels(lines)


# The layout of a file


def _single_table_channels(lines: list[str]) -> list[Channel]:
    """Return the channels of a file with one table: Chromeleon, Empower, Agilent, UNICORN, Bio-Rad or a plain one."""
    table = Table(lines)
    header, fields = table.header, _check_fields(table)
    is_empower = any(_EMPOWER_FIELD.fullmatch(cell) for row in header[-2:] for cell in row) and not table.first_column
    if is_empower and header[-1][0] and not any(_is_axis(_split_title(cell)[0]) for cell in header[-1]):
        table.header = []  # the last row above the numbers holds the values of fields, and no titles
    elif "number of records" in fields and "time" in _parse_fields(header[:-1]):  # BioLogic's fields give the units
        table.header = [header[-1], [_parse_fields(header[:-1]).get(name.lower(), "") for name in header[-1]]]
    channels = _table_channels(table)
    if len(channels) == 1 and "channel" in fields and channels[0].name in (None, "Value"):
        return [channels[0]._replace(name=fields["channel"])]
    return channels


def _stacked_channels(lines: list[str]) -> list[Channel]:
    """Return the channels of a file that lists named signals one after another, or none if it is not such a file.

    Each signal has a heading and then its rows. ChemStation, MassHunter and MagIC Net write this layout.
    """
    # A heading has a word in its first cell. A line that starts and ends with a digit needs no closer look.
    unusual = (index for index, line in enumerate(lines) if not ("0" <= line < ":" and line[-1] <= "9"))
    headings = [index for index in unusual if re.match(r"[^\t;,]{0,200}?([^\W\d]{2}|^\W*[^\W\d])", lines[index])]
    stops = [
        following
        for heading, following in pairwise([*headings, len(lines)])
        if sum(bool(re.match(r"\W*\d.*[\t;, ]\W*\d", line[:200])) for line in lines[heading + 1 : following][:9]) > 1
    ]
    if len(stops) < 2 and not any(line.rstrip("\t;, ").isdigit() for line in lines[:50]):
        return []
    channels, spans = [], []
    for start, stop in pairwise([0, *stops[:-1], len(lines)]):
        table = _section_table(lines, start, stop)
        labels = [row[0] for row in table.header if not any(row[1:])]
        if len(labels) > 1 and labels[-1].isdigit():  # MagIC Net puts the number of points below the name
            _check_count(labels.pop(), len(table.line_numbers))
        elif len(stops) < 2:
            return []
        spans.append(sorted(table.preview(table.first_column, max(len(table.line_numbers) - 1, 1))))
        is_peak_table = _PEAK_TABLE.search(" ".join(sum(table.header[-1:], labels[-1:])))
        columns = _table_channels(table)
        for channel in columns:
            parts = [*labels[-1:], channel.name] if len(columns) > 1 or not labels else labels[-1:]
            name = ": ".join(filter(None, parts))
            rank = channel.rank + bool(_STATUS.search(name)) + _NOT_A_SIGNAL * bool(is_peak_table)
            channels.append(channel._replace(name=name, rank=rank))
    # A note within one trace is no heading: the times after it go on, where those of a new signal start again.
    start_again = all(later[0] < earlier[-1] and earlier[0] < later[-1] for earlier, later in pairwise(spans))
    names = [channel.name for channel in channels]
    return channels if start_again and all(names) and len(set(names)) >= min(len(spans), 2) else []


def _shimadzu_channels(lines: list[str]) -> list[Channel]:
    """Return the channels of LabSolutions or LCsolution, which write a section in square brackets for each trace."""
    starts = [index for index, line in enumerate(lines) if line.startswith(("[", '"['))]

    def read(start: int, stop: int) -> Trace:
        """Read the section between two lines."""
        table = _section_table(lines, start + 1, stop)
        fields, channels = _check_fields(table), _table_channels(table)
        if not channels:
            raise InputError(f"line {start + 1}: the section holds no trace. Export it again.")
        trace = min(channels, key=lambda channel: channel.rank).read()
        factor = _parse_factor("Intensity Multiplier", fields.get("intensity multiplier", "1"))
        return trace._replace(y=trace.y * factor, y_unit=fields.get("intensity units", trace.y_unit))

    return [
        Channel(heading[2], partial(read, start, stop), rank=heading[1] != "Chromatogram")
        for start, stop in pairwise([*starts, len(lines)])
        if (heading := re.match(r'"?\[(?:\w+ )*?(Chromatogram|Status Trace) ?\((.*)\)\]', lines[start][:300]))
    ]


def _ezchrom_channels(lines: list[str]) -> list[Channel]:
    """Return the channels of EZStart or EZChrom, which write no times, and all channels in a single column."""
    start = max(index for index, line in enumerate(lines[:200]) if re.match(r'"?[A-Za-z][\w ]*:', line)) + 1
    counts_line = next(line for line in lines if "Total Data Points:" in line)
    separator = next((mark for mark in "\t;," if mark in counts_line), "\t")
    rows = (line.partition(":") for line in lines[:start])
    fields = {key.strip('"'): split_cells(values.lstrip('"'), separator) for key, _, values in rows}
    counts = [int(cell) for cell in fields["Total Data Points"] if re.fullmatch(r"[0-9]{1,9}", cell)]
    cells = (line.cells[0] if line and isinstance(line, SheetRow) else line.strip(' \t;,"') for line in lines[start:])
    numbered_cells = [(number, cell) for number, cell in enumerate(cells, start + 1) if cell not in ("", None)]
    _check_count(str(sum(counts)), len(numbered_cells))

    def read(channel: int) -> Trace:
        """Read one channel's part of the column."""

        def field(name: str, default: str = "") -> str:
            """Return this channel's value of a field, which may also hold one value for all channels."""
            values = [value for value in fields.get(name, []) if value not in ("", "Hz")]
            return values[min(channel, len(values) - 1)] if values else default

        line_numbers, cells = zip(*numbered_cells[sum(counts[:channel]) :][: counts[channel]])
        y = parse_column(np.array(cells, object), np.array(line_numbers), [], separator)[0]
        x_factor, y_factor = (_parse_factor(key, field(key, "1")) for key in ("X Axis Multiplier", "Y Axis Multiplier"))
        x = np.arange(len(y)) / _parse_factor("Sampling Rate", field("Sampling Rate")) * x_factor
        return Trace(x, y * y_factor, field("X Axis Title") or None, field("Y Axis Title") or None)

    return [Channel(None, partial(read, channel)) for channel, count in enumerate(counts) if count]


def _section_table(lines: list[str], start: int, stop: int) -> Table:
    """Return the table in some of the lines. An empty last line tells it that the file is not cut off there."""
    return Table(lines[start:stop] + [""] * (stop < len(lines)), first_line=start + 1)


def _parse_fields(header: list[list[str]]) -> dict[str, str]:
    """Return a header's fields by their names in lower case. Each has a line, or Empower's names stand over values."""
    fields: dict[str, str] = {}
    for row, below in pairwise([*header, []]):
        if any(_EMPOWER_FIELD.fullmatch(cell) for cell in row[1:]) and len(below) >= len(row):
            fields.update(zip(map(str.lower, row), below))
        elif values := list(filter(None, row[1:])):
            fields.setdefault(row[0].lower().rstrip(":"), values[-1])
    return fields


def _check_fields(table: Table) -> dict[str, str]:
    """Return the fields above a table, after checking any number of points that they state."""
    fields = _parse_fields(table.header)
    for name in ("data points", "# of points", "number of records"):
        _check_count(fields.get(name, ""), len(table.line_numbers))
    return fields


def _check_count(stated: str, found: int) -> None:
    """Refuse a file that holds another number of points than its header states."""
    digits = re.sub(r"\D", "", stated)
    if digits and digits.lstrip("0") != str(found):
        raise InputError(
            f"the header promises {digits} points and the file holds {found}: it is cut off or was "
            "edited. Export it again, or remove that line of the header."
        )


def _parse_factor(name: str, cell: str) -> float:
    """Read a rate or a multiplier in a header, where numbers are never written in groups of thousands."""
    with contextlib.suppress(ValueError):
        value = float(cell.replace(",", "."))
        if 0 < abs(value) < 1e100:
            return value
    raise InputError(f"the header's {name!r} is {cell[:30]!r}, which is no usable number. Export it again.")


# The columns of one table

_Title = tuple[str, str | None]  # a column's name and its unit


def _table_channels(table: Table) -> list[Channel]:
    """Return a channel for each column of signals in a table."""
    header, titles = table.header, _find_titles(table)
    names, units = [name for name, _ in titles], [unit or "" for _, unit in titles]
    numeric = [column for column in range(len(titles)) if table.is_numeric(column)]
    # Curves that stand side by side each start with an axis. A named signal that belongs to none rules that layout out.
    starts = max(_find_curves(names, names), _find_curves(units, names), key=len)
    all_belong = all(k - 1 in starts or not names[k] or _is_axis(names[k]) or _is_axis(units[k]) for k in numeric)
    if all_belong and starts[:1] == [0] and (len(starts) > 1 or names[0].endswith("_volume")):
        return _paired_channels(table, titles, starts)
    _check_separator(table, titles)
    for title, cell in list(zip(*header[-2:]))[1:] if len(header) > 1 else ():
        if _split_title(title)[0].lower() == "time" and is_number(cell):
            raise InputError(f"the time {cell}, above line {table.line_numbers[0]}, has no signal. Mend it.")
    if len(numeric) < 2:
        return []

    # The x axis is the first column that is titled as a time or a volume, or else the first that is no row counter.
    axes = [column for kind in (_TIME, _VOLUME) for column in numeric if kind.fullmatch(names[column])]
    for column, name in enumerate(names):
        if not axes and _TIME.fullmatch(name):
            line, cell = table.line_numbers[0], str(table.columns[column][0])[:40]
            raise InputError(f"line {line}: the time {cell!r} is not a plain number. Save times as numbers.")
    x = axes[0] if axes else numeric[0]
    if not axes and len(numeric) > 2 and header and _ROW_COUNTER.fullmatch(names[x]):
        only_counts = (np.diff(table.preview(x)) == 1).all()
        x = numeric[1] if only_counts and not (np.diff(table.preview(numeric[1])) < 0).any() else x

    channels: list[Channel] = []
    for y in numeric:
        if y > x and names[x] and (titles[y] == titles[x] or all(names[k].endswith("_volume") for k in (x, y))):
            x = y  # a table pasted beside the first one brings its own times
        elif y != x and not (y < x and _ROW_COUNTER.fullmatch(names[y])) and names[y].lower() != "step":
            rank = bool(_STATUS.search(names[y])) + (y in axes and len(names[y]) > 2)
            # A diode array has hundreds of columns, and checking the first 50 is enough to find a signal.
            rank += _NOT_A_SIGNAL * (len(numeric) > 2 and len(channels) < 50 and _follows_from_time(table, x, y))
            full_title = header[-1][y] if header and y < len(header[-1]) else None
            channels.append(Channel(names[y] or None, partial(_read_trace, table, titles, x, y), rank, full_title))
    return channels


def _paired_channels(table: Table, titles: list[_Title], starts: list[int]) -> list[Channel]:
    """Return the channels of a table in which each curve has its own column of volumes, as an FPLC system writes."""
    channels = []
    for x in starts:
        (x_name, _), (name, unit) = titles[x : x + 2]
        if stem := re.fullmatch(r"(.*)_(volume|time)", x_name):  # Bio-Rad's NGC has "UV_volume" and "UV_mAU"
            name, unit = titles[x + 1] = stem[1], unit or name.removeprefix(stem[1]).lstrip("_") or None
        name = name or x_name
        # Marks of fractions or injections are text, or count up under a word where a curve has its unit's symbol.
        steps = np.diff(pd.Series(table.preview(x + 1)).dropna())
        are_marks = (not len(steps) or np.median(steps) == 1) and re.search(r"[A-Z][a-z]{3}", unit or "")
        if table.is_numeric(x + 1) and not are_marks:
            rank = 0 if re.fullmatch(r"(?i)m?AU|.*\bUV.*", unit or name) else 1 + bool(_STATUS.search(name))
            # The volume may run back where the pump was reset.
            channels.append(Channel(name or None, partial(_read_trace, table, titles, x, x + 1, must_rise=False), rank))
    return channels


def _read_trace(table: Table, titles: list[_Title], x: int, y: int, must_rise: bool = True) -> Trace:
    """Read the columns `x` and `y` as a trace."""
    return Trace(*table.read_columns(x, y, must_rise), titles[x][1], titles[y][1])


def _find_titles(table: Table) -> list[_Title]:
    """Return each column's name and unit, from a row of titles, a row of units, or both."""
    blank = [""] * len(table.columns)
    upper, lower = ((row + blank)[: len(blank)] for row in [blank, blank, *table.header][-2:])
    has_curves = len(_find_curves(lower, lower)) > 1
    if has_curves:  # a spreadsheet fills the gaps between the curves' names with 0
        upper = ["" if cell == "0" else cell for cell in upper]
    names = upper if any(upper[1:]) or has_curves else blank
    if _is_row_of_units(lower, table.first_column, any(names)):
        return [_join_title(name, unit) for name, unit in zip(names, lower)]
    if any(lower[1:]):
        # Beside a row of wavelengths, the title of the times may stand one row higher.
        if not lower[0] and _is_axis(_split_title(upper[0])[0]):
            lower[0] = upper[0]
        return [_split_title(cell) for cell in lower]
    # A single cell is the table's title, or it is "Time" below a row of wavelengths.
    return [(name, None) for name in ([lower[0], *upper[1:]] if _is_axis(lower[0]) and all(upper) else blank)]


def _split_title(title: str) -> _Title:
    """Split a title such as "Time (min)", "Time [min]", "Time / min" or "time_min" into its name and its unit."""
    match = next(filter(None, (re.fullmatch(form, title[:300]) for form in _NAME_AND_UNIT)), None)
    return (match[1], match[2].strip()) if match else (title, None)


def _join_title(name: str, below: str) -> _Title:
    """Combine a column's name with its cell in the row of units."""
    if not name and re.search(r"\d{3}", below):  # "UV 280" beside "ml" is a name
        return _split_title(below)
    title, unit = _split_title(name), below.strip("()[]-/ ") or None
    return title if title[1] and unit in (title[1], None) else (name, unit)


def _is_row_of_units(row: list[str], x: int, has_names: bool) -> bool:
    """Tell whether the x axis has a bare unit in this row. Over a later column, a lone L or S names a signal."""
    cells = [cell for column, cell in enumerate(row[: x + 2]) if column <= x or has_names or len(cell) > 1]
    has_titles = not has_names and any(_split_title(cell)[1] and cell[0] not in "([" for cell in row)
    return not has_titles and any(re.fullmatch(rf"(?i)[(\[/]? ?({_X_UNIT})[)\]]?", cell) for cell in cells)


def _is_axis(label: str) -> bool:
    """Tell whether a name or a unit is that of a time or a volume."""
    return bool(_TIME.fullmatch(label) or _VOLUME.fullmatch(label) or re.fullmatch(_X_UNIT, label, re.IGNORECASE))


def _find_curves(labels: list[str], names: list[str]) -> list[int]:
    """Return each column whose label is a time or a volume, and which is followed by a signal, as in "ml, mAU"."""
    is_axis = [_is_axis(label) for label in labels]
    return [x for x in range(len(labels) - 1) if is_axis[x] and not (is_axis[x + 1] and names[x + 1])]


def _follows_from_time(table: Table, x: int, y: int) -> bool:
    """Tell whether column `y` lists the sampling interval, perhaps in seconds, or is a straight line in time."""
    times, values = table.preview(x), table.preview(y)
    elapsed, summed = times[1:] - times[0], np.cumsum(values[1:])
    if len(times) > 3 and any(np.abs(summed / unit - elapsed).max() < _ROUNDING * elapsed[-1] for unit in (1, 60)):
        return True
    times, values = (table.preview(column, 1 + len(table.line_numbers) // 1000) for column in (x, y))
    times, values = (each[np.isfinite(times) & np.isfinite(values)] for each in (times, values))
    if len(times) < 3 or np.ptp(times) == 0:
        return len(values) > 1 and np.ptp(values) == 0
    line = np.polynomial.Polynomial.fit(times, values - values[0], 1)(times) + values[0]
    return np.abs(values - line).max() <= (_ROUNDING if len(times) > 50 else 1e-3) * np.ptp(values)


def _check_separator(table: Table, titles: list[_Title]) -> None:
    """Refuse a table whose separator, a comma or a space, seems also to have split its numbers in two."""
    if table.separator not in ", " or len(titles) < 3:
        return
    in_halves = all(re.fullmatch(r"( *-?\d+,\d+,?){2},*", line) for line in table.first_rows)
    if in_halves and len(titles) == 4 and not any(name for name, _ in titles):
        raise InputError(
            f"line {table.line_numbers[0]} has two readings: four columns of whole numbers, or two columns with "
            "decimal commas. Add a header, or save the file with tabs or semicolons between the columns."
        )
    # An untitled last column is suspect if the others have titles, if it has holes, or if whole times repeat.
    others_are_titled = table.header and len(table.header[-1]) > 1 and any(_is_axis(name) for name, _ in titles)
    filled = ~pd.isna(table.columns[-1])
    times = [cell for line in table.first_rows for cell in split_cells(line, table.separator)[table.first_column :][:1]]
    whole_times_repeat = all(map(str.isdigit, times)) and 2 * len(set(times)) <= len(times)
    if not any(titles[-1]) and table.is_numeric(-1) and (others_are_titled or whole_times_repeat or not filled.all()):
        raise InputError(
            f"line {table.line_numbers[filled.argmax()]} has more cells than the table has columns: "
            f"{table.separator!r} seems to stand inside numbers too. Save the file with tabs or semicolons."
        )
