"""What the vendors' text exports add to a table: sections, names, multipliers and counts."""

import re
from functools import partial

import numpy as np

from ...base.errors import InputError
from .channels import STATUS, Channel, Trace, table_channels
from .numerals import field_number, parse_column
from .table import MAX_PREAMBLE, Table, split
from .workbook import SheetRow

_SHIMADZU_TRACE = re.compile(r'"?\[(?:\w+ )*?(Chromatogram|Status Trace) ?\((.*)\)\]')
_EMPOWER_FIELD = re.compile(
    r"(?i)sample ?(name|set.*|type)|channel.*|(instrument|acq) method.*|date acquired|vial|injection.*|system name"
)
_COUNT_LINE, _WORDS = re.compile(r"\d+[\t;, ]*"), re.compile(r'"?[^\W\d]')
_TIME_TITLE = re.compile(r"(?i)(r\.|retention )?time\b|min|ml$")
_COUNTS = ("data points", "# of points", "number of records")


def channels(lines: list[str]) -> list[Channel]:
    top = "\n".join(line[:200] for line in lines[:200])
    if re.search(r'(?m)^"?Total Data Points:', top):
        return _ezchrom(lines)
    if re.search(r'(?m)^"?\[(Header|.*Chromatogram ?\(.*\))\]', top):
        return _shimadzu(lines)
    return _sections(lines) or _single_table(lines)


def _sections(lines: list[str]) -> list[Channel]:
    """MagIC Net: for each detector its name, its count of points, a row of units and then the numbers."""
    if not any(map(_COUNT_LINE.fullmatch, lines[:MAX_PREAMBLE])):
        return []
    counts = [n for n, line in enumerate(lines) if _COUNT_LINE.fullmatch(line)]
    starts = [n - 1 for n in counts if 0 < n < len(lines) - 2 and all(_WORDS.match(lines[k]) for k in (n - 1, n + 1))]

    def read(start: int, stop: int) -> Trace:
        return _section(lines, start + 2, stop, {"data points": lines[start + 1]})[0]

    names = [lines[start].strip(' \t;,"') for start in starts]
    headed = all(re.match(r"[^\t;,]+[\t;,][^\t;,]", lines[n + 2]) and re.match(r"\W?\d", lines[n + 3]) for n in starts)
    return [
        Channel(name, partial(read, start, stop), rank=bool(STATUS.search(name)))
        for name, start, stop in zip(names, starts, [*starts[1:], len(lines)])
        if headed
    ]


def _section(lines: list[str], start: int, stop: int, fields: dict[str, str]) -> tuple[Trace, dict[str, str]]:
    """The trace in some of the lines, and `fields` with those of its header."""
    table = Table(lines[start:stop] + [""] * (stop < len(lines)), first_line=start + 1)
    _check_count(fields := fields | _fields(table.header), len(table.line_numbers))
    if not (found := table_channels(table, table.header)):
        raise InputError(f"line {start}: the section holds no trace. Export it again.")
    return min(found, key=lambda channel: channel.rank).read(), fields


def _fields(header: list[list[str]]) -> dict[str, str]:
    """From one field a line, or from a row of names over a row of values."""
    fields: dict[str, str] = {}
    for row, below in zip(header, [*header[1:], []]):
        if len(row) > 1 and any(_EMPOWER_FIELD.fullmatch(cell) for cell in row[1:]) and len(below) >= len(row):
            fields.update(zip(map(str.lower, row), below))
        elif values := list(filter(None, row[1:])):
            fields.setdefault(row[0].lower().rstrip(":"), values[-1])
    return fields


def _check_count(fields: dict[str, str], found: int) -> None:
    for key in fields.keys() & _COUNTS:
        if (stated := re.sub(r"\D", "", fields[key])) and stated.lstrip("0") != str(found):
            raise InputError(
                f"the header promises {stated} points and the file holds {found}: it is cut off or was "
                "edited. Export it again, or remove that line of the header."
            )


def _single_table(lines: list[str]) -> list[Channel]:
    """Chromeleon, Empower, Agilent, UNICORN, Bio-Rad, and plain tables."""
    table = Table(lines)
    header, fields = table.header, _fields(table.header)
    _check_count(fields, len(table.line_numbers))
    empower = any(_EMPOWER_FIELD.fullmatch(cell) for row in header[-2:] for cell in row)
    # Empower's last row above the numbers may hold a field's value, and no titles.
    untitled = empower and header[-1][0] and not table.first_column and not any(map(_TIME_TITLE.match, header[-1]))
    found = table_channels(table, [] if untitled else header)
    if len(found) == 1 and "channel" in fields and found[0].name in (None, "Value"):
        found[0] = found[0]._replace(name=fields["channel"])

    def with_listed_units(channel: Channel) -> Trace:  # BioLogic lists them above the table
        trace, listed = channel.read(), _fields(header[:-1])
        x_unit, y_unit = (listed.get(name.lower()) for name in (header[-1][0], channel.name or ""))
        return trace._replace(x_unit=trace.x_unit or x_unit, y_unit=trace.y_unit or y_unit)

    if "number of records" in fields:
        return [channel._replace(read=partial(with_listed_units, channel)) for channel in found]
    return found


def _shimadzu(lines: list[str]) -> list[Channel]:
    """LabSolutions and LCsolution: a section for each trace."""
    starts = [n for n, line in enumerate(lines) if line.startswith(("[", '"['))]

    def read(start: int, stop: int) -> Trace:
        trace, fields = _section(lines, start + 1, stop, {})
        factor = field_number("Intensity Multiplier", fields.get("intensity multiplier", "1"))
        return trace._replace(y=trace.y * factor, y_unit=fields.get("intensity units", trace.y_unit))

    return [
        Channel(heading[2], partial(read, start, stop), rank=heading[1] != "Chromatogram")
        for start, stop in zip(starts, [*starts[1:], len(lines)])
        if (heading := _SHIMADZU_TRACE.match(lines[start][:300]))
    ]


def _ezchrom(lines: list[str]) -> list[Channel]:
    """EZStart and EZChrom: no times, and the channels one after another in a single column."""
    start = max(n for n, line in enumerate(lines[:200]) if re.match(r'"?[A-Za-z][\w ]*:', line)) + 1
    counts_line = next(line for line in lines if "Total Data Points:" in line)
    separator = next((mark for mark in "\t;," if mark in counts_line), "\t")
    rows = (line.partition(":") for line in lines[:start])
    fields = {key.strip('"'): list(filter(None, split(rest.lstrip('"'), separator))) for key, _, rest in rows}
    counts = [int(cell) for cell in fields["Total Data Points"] if re.fullmatch(r"[0-9]{1,9}", cell)]
    numbered = [
        (n, line.cells[0] if isinstance(line, SheetRow) else cell)
        for n, line in enumerate(lines[start:], start + 1)
        if (cell := line.strip(' \t;,"'))
    ]
    _check_count({"data points": str(sum(counts))}, len(numbered))

    def read(k: int) -> Trace:
        def entry(name: str, default: str = "") -> str:
            values = [value for value in fields.get(name, []) if value != "Hz"]
            return values[min(k, len(values) - 1)] if values else default

        line_numbers, cells = zip(*numbered[sum(counts[:k]) :][: counts[k]])
        y = parse_column(np.array(cells, object), np.array(line_numbers), [], separator)[0]
        x_factor, y_factor = (field_number(n, entry(n, "1")) for n in ("X Axis Multiplier", "Y Axis Multiplier"))
        x = np.arange(len(y)) / field_number("Sampling Rate", entry("Sampling Rate")) * x_factor
        return Trace(x, y * y_factor, entry("X Axis Title") or None, entry("Y Axis Title") or None)

    return [Channel(None, partial(read, k)) for k, count in enumerate(counts) if count]
