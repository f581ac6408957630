"""A measured trace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Chromatogram:
    """One channel of a file, in the file's units. A name or a unit that the file does not state is None.

    `read_chromatogram` makes it. `channels` lists the file's channels.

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
        return pd.DataFrame({"x": self.x, "y": self.y})

    def plot(
        self, ax: "Axes | None" = None, peaks: bool = False, least_height: float | None = None, negative: bool = False
    ) -> "Axes":
        """Draw the trace. With `peaks=True`, also the baseline and the limits that `peaks` gives each peak.

        `least_height` and `negative` are as for `peaks`.
        """
        from ...plots.curves import plot_trace
        from ..peaks import find
        from ..signal import checked_samples

        if not isinstance(peaks, bool):
            raise InputError("peaks takes True or False: the peaks are found anew, with least_height and negative.")
        outlines = []
        if peaks or negative or least_height is not None:
            x = checked_samples(self.x, self.y).x
            for _, region in find(self.x, self.y, least_height, negative):
                outlines.append((x[region.start : region.stop], region.baseline, region.baseline + region.net))
        return plot_trace(self.x, self.y, self.channel or "signal", (self.x_unit, self.y_unit), outlines, ax)

    def __repr__(self) -> str:
        span = f"{self.x[0]:g} to {self.x[-1]:g} {self.x_unit or ''}".rstrip()
        return f"Chromatogram of channel {self.channel!r}: {len(self.x):,} points from {span}"
