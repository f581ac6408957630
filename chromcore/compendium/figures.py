"""Plots that more than one notebook needs, or that are too long for a cell."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..model.isotherm import Isotherm, get_declaration
from ..model.solution import Solution
from ..plots.curves import MODIFIER_STYLE, as_text, axes_or_new, joint_legend, modifier_axes
from .report import COLOURS

_MARKERS = "osD^vPX*<>h"  # not as many as the colours, so that no two lines look alike


def panels(count: int, height: float = 3.0, columns: int = 3, **options: Any) -> Any:
    rows, columns = -(-count // columns), min(count, columns)
    size = (5.6 if count == 1 else min(3.8 * columns, 9)), height * rows
    axes = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)[1].ravel()
    for unused in axes[count:]:
        unused.remove()
    return axes[:count]


def share_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    for ax in figure.axes:
        ax.legend().remove()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5))


def outlets(
    solutions: Mapping[str, Solution],
    reference: tuple[str, Solution] | None = None,
    ax: Axes | None = None,
    component: int | None = None,
) -> Axes:
    """Several solutions' solutes at the outlet, or one component of each, over a reference in grey."""
    ax = axes_or_new(ax)
    curves: list[tuple[str, Solution, dict[str, Any]]] = [(name, s, {}) for name, s in solutions.items()]
    if reference:
        curves.insert(0, (*reference, {"color": "0.75", "linewidth": 3.2, "linestyle": "-"}))
    for name, solution, style in curves:
        times, names = solution.dense_times(), solution.problem.names
        u, shown = solution.outlet(times), range(solution.problem.setup.solutes) if component is None else [component]
        for i in shown:
            text = f"{name}, {names[i]}" if len(shown) > 1 and not style else name
            ax.plot(times, u[:, i], label=None if style and i != shown[0] else as_text(text), **style)
    ax.set(xlabel="time", ylabel="concentration at the outlet")
    ax.legend()
    return ax


def with_modifier(solution: Solution) -> Axes:
    """The chromatogram, with the last component on an axis of its own, declared as a modifier or not."""
    *solutes, modifier = solution.problem.names
    ax, times = solution.plot(components=solutes), solution.dense_times()
    modifier_axes(ax, modifier).plot(times, solution.outlet(times)[:, -1], label=as_text(modifier), **MODIFIER_STYLE)
    joint_legend(ax)
    return ax


def trade_off(table: pd.DataFrame, x: str, y: str, ax: Axes, best: Any) -> Axes:
    """Every row as a dot, and a line through those that no other beats in both."""
    ordered = table.dropna(subset=[x, y]).sort_values([x, y], ascending=False)
    front = ordered[ordered[y] >= ordered[y].cummax()]
    ax.plot(table[x], table[y], ".", color="0.7", linestyle="", label="all points")
    ax.plot(front[x], front[y], marker="o", label="best trade-off")
    ax.plot(best[x], best[y], "*", color=COLOURS[1], linestyle="", markersize=12, label="chosen")
    ax.set(xlabel=x, ylabel=y)
    ax.legend()
    return ax


def log_log(
    table: pd.DataFrame, x: str, y: str, xlabel: str, ylabel: str, by: str = "method", ax: Axes | None = None
) -> Axes:
    """A line for each value of the column `by`; and the printed errors, if the table holds any.

    Each line's `gid` is the name `x`, by which a rerun knows a timing.
    """
    ax = axes_or_new(ax)
    for k, (name, rows) in enumerate(table.groupby(by, sort=False)):
        ax.loglog(rows[x], rows[y], marker=_MARKERS[k % len(_MARKERS)], label=as_text(name), gid=x)
    if "paper_l1" in table and len(printed := table.dropna(subset="paper_l1")):
        ax.loglog(printed[x], printed["paper_l1"], "ko", linestyle="", markersize=7, fillstyle="none", label="printed")
    if table[x].dtype.kind == "i":
        tick_each(ax, table[x])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend()
    return ax


def tick_each(ax: Axes, counts: pd.Series) -> None:
    ax.set_xticks(counts.unique(), [str(count) for count in counts.unique()])
    ax.xaxis.set_minor_formatter(NullFormatter())


def gallery(models: Mapping[str, Isotherm], u_max: float) -> None:
    """A panel for each one-component model. One with a modifier is drawn at three of its levels."""
    u = np.linspace(0, u_max, 201)
    for ax, model in zip(panels(len(models), height=2.2), models.values()):
        if get_declaration(model).modifier:
            for level in (0.25, 0.5, 1):
                ax.plot(u, model(np.column_stack([u, level + 0 * u]))[:, 0], label=f"modifier {level}")
            ax.set_ylim(top=1.7 * ax.get_ylim()[1])  # room for the legend
            ax.legend()
        else:
            ax.plot(u, model(u))
        ax.set(xlabel="$u$", ylabel="$q$")
        name, _, values = as_text(model).replace(".0,", ",").replace(".0)", ")").partition("(")
        ax.set_title(f"{name}\n{textwrap.fill(values[:-1], 30)}", fontsize=8.5)


def mass_along(solutions: Mapping[str, Solution]) -> Axes:
    ax = axes_or_new(None)
    for name, solution in solutions.items():
        ax.plot(solution.x, solution.mass_through().sum(axis=1), label=as_text(name))
    problem = solution.problem
    injected = problem.inlet.integral(problem.t_end).sum()
    ax.axhline(injected, color="0.75", linewidth=3.2, zorder=0, label="injected")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 0.95 * injected), max(high, 1.05 * injected))
    ax.set(xlabel="place in the column, $x$", ylabel=r"mass that passes, $\int u\,dt$")
    ax.legend()
    return ax


def distance_time(solution: Solution, times: np.ndarray | None = None) -> None:
    """A panel of `Solution.plot_inside` for each component. It shows all the kept profiles, whatever `times` holds."""
    for i, ax in enumerate(panels(solution.problem.components, sharey=True)):
        solution.plot_inside(ax, components=[i]).label_outer()


def grid_map(table: pd.DataFrame, x: str, y: str, value: str, ax: Axes, best: Any = None) -> Axes:
    """One column of a sweep over two others, on logarithmic axes, with a star on the best row."""
    values = table.pivot(index=y, columns=x, values=value)
    edges = (np.exp(_edges(np.log(axis.to_numpy(float)))) for axis in (values.columns, values.index))
    plt.colorbar(ax.pcolormesh(*edges, values, cmap="cividis"), ax=ax, label=value)
    if best is not None:
        ax.plot(best[x], best[y], "*", color=COLOURS[1], markeredgecolor="white", markersize=12)
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    return ax


def _edges(centres: np.ndarray) -> np.ndarray:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half[: len(centres) - 1], centres[-1:] + half[-1]])
