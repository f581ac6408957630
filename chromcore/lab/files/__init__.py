"""Read a measured chromatogram from an instrument's export or from a plain table.

A file's format is recognised by its content, whatever its name. A netCDF file goes to ``andi.py``. Every other file
passes through three steps:

1. ``lines.py`` turns the bytes of a text file or a workbook into lines.
2. ``table.py`` finds the separator, the header and the numbers in those lines.
3. ``channels.py`` decides which columns and sections are traces, and finds their names and units.

A file that could be read in two ways is refused with an ``InputError``, because a guess could be wrong in silence.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError, holding_warnings, warn
from ...base.value import Storable
from .andi import NETCDF_SIGNATURES, read_andi
from .channels import Channel, find_channels
from .lines import MAX_BYTES, read_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Chromatogram(Storable):
    """One channel of a measured chromatogram, as `read_chromatogram` returns it.

    Attributes
    ----------
    x : numpy.ndarray
        The time or the volume of each sample, in `x_unit`.
    y : numpy.ndarray
        The detector's signal, in `y_unit`. NaN marks a value that the file lists as missing.
    x_unit, y_unit : str or None
        The units as the file spells them, or None if the file states none.
    channel : str or None
        The name of this channel, or None if the file states none.
    channels : list of str or None
        The names of all channels in the file.

    Examples
    --------
    >>> from chromcore import Chromatogram
    >>> Chromatogram([0.0, 1.0], [3.0, 4.0], "min", "mAU", "UV", ["UV"])
    Chromatogram of channel 'UV': 2 points from 0 to 1 min
    """

    x: Array
    y: Array
    x_unit: str | None
    y_unit: str | None
    channel: str | None
    channels: list[str | None]

    def to_frame(self) -> pd.DataFrame:
        """Return the samples as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, with the columns ``x`` and ``y``.

        Examples
        --------
        >>> from chromcore import Chromatogram
        >>> Chromatogram([0.0, 1.0], [3.0, 4.0], "min", "mAU", "UV", ["UV"]).to_frame()
             x    y
        0  0.0  3.0
        1  1.0  4.0
        """
        return pd.DataFrame({"x": self.x, "y": self.y})

    def plot(
        self, ax: Axes | None = None, peaks: bool = False, least_height: float | None = None, negative: bool = False
    ) -> Axes:
        """Draw the trace, and optionally show how each peak is integrated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        peaks : bool, default False
            Whether to shade each peak that `chromcore.peaks` finds, with its baseline and its limits.
        least_height : float, optional
            The height of the lowest peak to shade, in `y_unit`. Giving it implies ``peaks=True``.
        negative : bool, default False
            Whether to shade dips below the baseline too. True implies ``peaks=True``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from chromcore import Chromatogram
        >>> x = np.linspace(0, 10, 501)
        >>> trace = Chromatogram(x, 80 * np.exp(-((x - 4) ** 2) / 0.1), "min", "mAU", "UV", ["UV"])
        >>> trace.plot(peaks=True).get_ylabel()
        'UV (mAU)'
        """
        from ...plots.curves import plot_trace
        from ..peaks import find_peaks

        if not isinstance(peaks, bool):
            raise InputError("peaks takes True or False: the peaks are found anew, with least_height and negative.")
        wants_peaks = peaks or negative or least_height is not None
        outlines = [outline for _, outline in find_peaks(self.x, self.y, least_height, negative)] if wants_peaks else []
        return plot_trace(self.x, self.y, self.channel or "signal", (self.x_unit, self.y_unit), outlines, ax)

    def __repr__(self) -> str:
        span = f"{self.x[0]:g} to {self.x[-1]:g} {self.x_unit or ''}".rstrip()
        return f"Chromatogram of channel {self.channel!r}: {len(self.x):,} points from {span}"


def read_chromatogram(
    path: str | os.PathLike[str], channel: str | int | None = None, encoding: str | None = None
) -> Chromatogram:
    """Read one channel from an instrument's export, or from a plain table.

    The function reads the text exports of Chromeleon, LabSolutions, EZChrom, Empower, Agilent, UNICORN, Bio-Rad and
    MagIC Net, ANDI (AIA) files, and tables saved as CSV, TSV or xlsx. It recognises the format by the content.

    Parameters
    ----------
    path : str or pathlib.Path
        The file to read.
    channel : str or int, optional
        The name of a channel, or its index in the result's ``channels``. The default is the first detector trace.
    encoding : str, optional
        The code page, such as ``"cp1251"``, of text that is neither Unicode nor Windows-1252.

    Returns
    -------
    Chromatogram
        The samples in the file's own units, with any multipliers in the file applied.

    Raises
    ------
    InputError
        If the file is damaged, or could be read in two ways. The message names the line and the remedy.

    Examples
    --------
    >>> from pathlib import Path
    >>> from chromcore import read_chromatogram
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "run.csv").write_text("Time (min),UV (mAU)\\n0,1\\n0.5,7\\n1,2\\n")
    ...     read_chromatogram(Path(folder, "run.csv"))
    Chromatogram of channel 'UV': 3 points from 0 to 1 min
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be opened: {getattr(error, 'strerror', error)}. Check the path.") from None
    try:
        if len(content) > MAX_BYTES:
            raise InputError(f"the file is past the limit of {MAX_BYTES // 10**6} MB. Export fewer points.")
        with holding_warnings() as messages:
            is_andi = content.startswith(NETCDF_SIGNATURES)
            channels = [read_andi(content, encoding)] if is_andi else find_channels(read_lines(content, encoding))
            chosen = _choose_channel(channels, channel)
            trace = chosen.read()
        if np.isnan(trace.y).all() or trace.x.min() == trace.x.max():
            raise InputError("the channel has fewer than two points at different times. Is the file cut off?")
        if not np.isfinite(trace.x).all() or np.isinf(trace.y).any():
            raise InputError("the channel holds infinite values. Export it again.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for message in messages:
        warn(UserWarning(f"{path}: {message}"))
    return Chromatogram(*trace, chosen.name, [each.name for each in channels])


def _choose_channel(channels: list[Channel], wanted: str | int | None) -> Channel:
    """Return the channel that the user asked for by name or index, or else the default one."""
    if not channels:
        raise InputError("no trace was found. Export the raw data, with a time column and a signal.")
    if wanted is None:
        return min(channels, key=lambda channel: channel.rank)
    if np.issubdtype(type(wanted), np.integer) and -len(channels) <= int(wanted) < len(channels):
        return channels[int(wanted)]
    if isinstance(wanted, str):
        # Try the whole name, then the name in any case, then its end ("UV" for "run1:10_UV"), and last its start
        # ("UV1" for "UV1 (260 nm)").
        name = re.escape(wanted.strip())
        for pattern in (name, f"(?i){name}", f"(?i).*[_:] ?{name}", rf"(?i){name}([\s:(\[].*|[.,]0*)"):
            matches = [channel for channel in channels if re.fullmatch(pattern, channel.name or "")]
            matches = matches or [channel for channel in channels if channel.title == wanted]
            if len(matches) == 1:
                return matches[0]
    listed = ", ".join(f"{index}: {channel.name!r}" for index, channel in enumerate(channels[:30]))
    raise InputError(f"channel={wanted!r} does not name one channel. Give an index or a name from {listed}.")
