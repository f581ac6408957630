"""A measured trace, with what `peaks` made of it."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ..model.arguments import Array
from .axes import as_text, axes_or_new


def plot_trace(
    x: Array,
    y: Array,
    name: str,
    units: tuple[str | None, str | None],
    outlines: Sequence[tuple[Array, Array, Array]],
    ax: Axes | None,
) -> Axes:
    """Each outline is a peak's x, its baseline and its signal."""
    ax, (x_unit, y_unit) = axes_or_new(ax), units
    ax.plot(x, y, label=as_text(name))
    for k, (places, baseline, signal) in enumerate(outlines):
        ax.fill_between(places, baseline, signal, color=f"C{1 + k % 2}", alpha=0.25, lw=0)
        ax.plot(places, baseline, color="0.2", linewidth=0.8, linestyle="-")
        ax.vlines(places[[0, -1]], baseline[[0, -1]], signal[[0, -1]], color="0.2", linewidth=0.8)
        ax.plot(places[[0, -1]], baseline[[0, -1]], "|", color="0.2", linestyle="")
    along = "volume" if (x_unit or "").lower() in ("ml", "l", "µl", "cv") else "time"
    ax.set(xlabel=_with_unit(along, x_unit), ylabel=_with_unit(name, y_unit))
    return ax


def _with_unit(name: str, unit: str | None) -> str:
    return as_text(f"{name} ({unit})" if unit else name)
