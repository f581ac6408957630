"""A measured trace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..model.arguments import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Chromatogram:
    """One channel of a file, in the file's units. A name or a unit that the file does not state is None."""

    x: Array
    y: Array
    x_unit: str | None
    y_unit: str | None
    channel: str | None
    channels: list[str | None]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"x": self.x, "y": self.y})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        from ..plots.axes import as_text, axes_or_new

        def label(name: str, unit: str | None) -> str:
            return as_text(f"{name} ({unit})" if unit else name)

        ax = axes_or_new(ax)
        ax.plot(self.x, self.y, label=as_text(self.channel or "signal"))
        along = "volume" if (self.x_unit or "").lower() in ("ml", "l", "µl", "cv") else "time"
        ax.set(xlabel=label(along, self.x_unit), ylabel=label(self.channel or "signal", self.y_unit))
        return ax

    def __repr__(self) -> str:
        span = f"{self.x[0]:g} to {self.x[-1]:g} {self.x_unit or ''}".rstrip()
        return f"Chromatogram of channel {self.channel!r}: {len(self.x):,} points from {span}"
