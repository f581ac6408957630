"""Reads a chromatogram from a file that it recognises by its content."""

import os
import re
from pathlib import Path

import numpy as np

from ...base.errors import InputError, holding_warnings, warn
from . import andi, vendors, workbook
from .channels import Channel
from .chromatogram import Chromatogram
from .text import MAX_BYTES, lines_of


def read_chromatogram(
    path: str | os.PathLike[str], channel: str | int | None = None, encoding: str | None = None
) -> Chromatogram:
    """Read an instrument's export, or a plain table as CSV, TSV or xlsx.

    `channel` is a name or an index into `.channels`; the default is the first detector trace.
    `encoding` names the code page, such as "cp1251", of text that is neither Unicode nor Windows-1252.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "run.csv").write_text("Time (min),UV (mAU)\\n0,1\\n0.5,7\\n1,2\\n")
    ...     read_chromatogram(Path(folder, "run.csv"))
    Chromatogram of channel 'UV': 3 points from 0 to 1 min
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={path!r} is no file name; give a string or a Path.")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened: {getattr(error, 'strerror', error)}. Check the path.") from None
    try:
        with holding_warnings() as doubts:
            chosen = _choose(channels := _channels(content, encoding), channel)
            trace = chosen.read()
        if len(trace.x) < 2 or np.isnan(trace.y).all():
            raise InputError("the channel has fewer than two points. Is the file cut off?")
        if not np.isfinite(trace.x).all() or np.isinf(trace.y).any():
            raise InputError("the channel holds infinite values. Export it again.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in doubts:
        warn(UserWarning(f"{path}: {doubt}"))
    return Chromatogram(*trace, chosen.name, [each.name for each in channels])


def _channels(content: bytes, encoding: str | None) -> list[Channel]:
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is past the limit of {MAX_BYTES // 10**6} MB. Export fewer points.")
    if content.startswith(andi.MAGIC):
        return andi.channels(content, encoding or "cp1252")
    try:
        lines = workbook.rows_of(content) if content.startswith(workbook.MAGIC) else lines_of(content, encoding)
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(f"encoding={encoding!r} does not read it ({error}). Name the file's code page.") from None
    return vendors.channels(lines)


def _choose(channels: list[Channel], wanted: str | int | None) -> Channel:
    if not channels:
        raise InputError("no trace was found. Export the raw data, with a time column and a signal.")
    if wanted is None:
        return min(channels, key=lambda channel: channel.rank)
    if isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        if -len(channels) <= wanted < len(channels):
            return channels[wanted]
    elif isinstance(wanted, str):
        # The whole name, in any case, or its end after a run's name, or its start before a wavelength.
        name = re.escape(wanted.strip())
        for pattern in (name, f"(?i){name}", f"(?i).*[_:]{name}", rf"(?i){name}(\s*[(\[].*|\s.*|[.,]0*)"):
            found = [c for c in channels if re.fullmatch(pattern, c.name or "")]
            found = found or [c for c in channels if c.title == wanted]
            if len(found) == 1:
                return found[0]
    listed = ", ".join(f"{k}: {each.name!r}" for k, each in enumerate(channels[:30]))
    raise InputError(f"channel={wanted!r} does not name one channel. Give an index or a name from {listed}.")
