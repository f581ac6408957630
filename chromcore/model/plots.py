"""The pictures that isotherms and solutions draw of themselves."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .arguments import Array


def as_text(label: object) -> str:
    """A label that matplotlib shows as it is: no mathematics, and not hidden by a leading underscore."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def axes_or_new(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def plot_isotherm(name: str, u: Array, q: Array, ax: Axes | None) -> Axes:
    ax, m = axes_or_new(ax), u.shape[1]
    for i in range(m):
        ax.plot(u[:, i], q[:, i], label=as_text(name if m == 1 else f"{name}, component {i + 1}"))
    ax.set(xlabel="concentration in the liquid, $u$", ylabel="on the solid, $q$")
    ax.legend()
    return ax


def plot_outlet(problem: Any, times: Array, u: Array, ax: Axes | None, cuts: Any) -> Axes:
    ax = axes_or_new(ax)
    for i, name in enumerate(problem.names):
        (line,) = ax.plot(times, u[:, i], label=as_text(name))
        if cuts is not None and name in cuts.index and np.isfinite(cuts.loc[name, "start"]):
            ax.axvspan(cuts.loc[name, "start"], cuts.loc[name, "end"], color=line.get_color(), alpha=0.15, lw=0)
    unit = " (min)" if hasattr(problem.column, "flow_ml_min") else ""
    ax.set(xlabel=f"time{unit}", ylabel="concentration at the outlet")
    ax.legend()
    return ax
