"""What all pictures share: safe labels, units, and the modifiers' axes.

The chromatogram of a solution.

The picture of an isotherm.

A measured trace, with what `peaks` made of it.

Data and a fit, above the residuals.

How a problem shows itself in a notebook.
"""

import base64
import html
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.checks import Array, check_choice, component_indices
from ..base.errors import InputError
from ..model.column import Column
from ..model.problem import Problem
from ..model.solution import Solution

MODIFIER_STYLE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9}
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")


def as_text(label: object) -> str:
    """A label that matplotlib shows as it is: no mathematics, and not hidden by a leading underscore."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def axes_or_new(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def abscissa(column: Column, against: str = "time") -> tuple[float, str]:
    """The time that one unit of this axis lasts, and its label."""
    check_choice("against", against, ("time", "ml", "column_volumes"))
    if against == "column_volumes":
        return column.time_for(column_volumes=1), "column volumes"
    if against == "time":
        return 1.0, "time (min)" if column.has_units else "time"
    if not column.has_units:
        raise InputError('against="ml" needs the flow; make the column by Column.from_lab, or use "column_volumes".')
    return column.time_for(ml=1), "volume (mL)"


def place_label(column: Column) -> str:
    return "place in the column (cm)" if column.has_units else "place in the column"


def _modifiers_axes(ax: Axes) -> list[Axes]:
    return [other for other in ax.figure.axes if other.get_label() == f"modifier of {id(ax)}"]


def modifier_axes(ax: Axes, name: str, number: int = 0) -> Axes:
    """An axis on the right for each modifier, which several runs on one `ax` share."""
    for count in range(len(_modifiers_axes(ax)), number + 1):
        second = ax.twinx()
        second.set_label(f"modifier of {id(ax)}")
        second.spines["right"].set(visible=True, position=("outward", 50 * count))
        ax.get_figure(root=True).sca(ax)  # type: ignore[union-attr]
    second = _modifiers_axes(ax)[number]
    second.set_ylabel(as_text(name), color="0.3")
    return second


def joint_legend(ax: Axes, **options: Any) -> None:
    """One legend for the axes and their modifiers'."""
    handles, labels = ax.get_legend_handles_labels()
    for other in _modifiers_axes(ax):
        more_handles, more_labels = other.get_legend_handles_labels()
        handles, labels = handles + more_handles, labels + more_labels
        options.setdefault("loc", "upper left")  # "best" sees only one of the axes
    ax.legend(handles, labels, **options)


def draw_components(
    problem: Problem, ax: Axes, x: Array, u: Array, shown: list[int], label: str | None = None
) -> dict[int, Any]:
    """A line for each component, by its index. A modifier goes on its own axis, unless it is alone."""
    solutes = [i for i in shown if i < problem.setup.solutes] or shown
    lines = {}
    for i in shown:
        name = problem.names[i]
        if label is not None:
            name = label if solutes == [i] else f"{label}, {name}"
        if i in solutes:
            (lines[i],) = ax.plot(x, u[:, i], label=as_text(name))
        else:
            number = sum(other < i for other in shown if other not in solutes)
            second = modifier_axes(ax, problem.names[i], number)
            dashes = DASHES[(len(second.lines) + number) % len(DASHES)]
            (lines[i],) = second.plot(x, u[:, i], label=as_text(name), linestyle=dashes, **MODIFIER_STYLE)
    return lines


def plot_outlet(
    solution: Solution, ax: Axes | None, cuts: Any, components: Any, label: str | None, against: str
) -> Axes:
    problem, times = solution.problem, solution.dense_times()
    unit, along = abscissa(problem.column, against)
    shown = component_indices("components", components, problem.names)
    ax = axes_or_new(ax)
    lines = draw_components(problem, ax, times / unit, solution.outlet(times), shown, label)
    if cuts is not None:
        colours: dict[tuple[float, float], Any] = {}
        for i, line in lines.items():
            if problem.names[i] in cuts.index:
                window = tuple(cuts.loc[problem.names[i], ["start", "end"]] / unit)
                colours[window] = "0.4" if window in colours else line.get_color()  # a pool is shaded once
        for window, colour in colours.items():
            if np.isfinite(window).all():
                ax.axvspan(*window, color=colour, alpha=0.15, lw=0)
    ax.set(xlabel=along, ylabel="concentration at the outlet")
    joint_legend(ax)
    return ax


def plot_isotherm(name: str, u: Array, q: Array, ax: Axes | None) -> Axes:
    ax, m = axes_or_new(ax), u.shape[1]
    for i in range(m):
        ax.plot(u[:, i], q[:, i], label=as_text(name if m == 1 else f"{name}, component {i + 1}"))
    ax.set(xlabel="concentration in the liquid, $u$", ylabel="on the solid, $q$")
    ax.legend()
    return ax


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


class Series(NamedTuple):
    name: str
    x: Array
    measured: Array
    fitted: Array
    curve: tuple[Array, Array] | None  # the fit as a line; without it, a marker at each x


def plot_runs(experiments: Sequence[Any], fitted: Sequence[Array], model: str = "fit") -> Figure:
    """More than three runs would hide each other, so each of those has a panel."""
    runs = []
    for number, (experiment, signal) in enumerate(zip(experiments, fitted), 1):
        t, measured, models = experiment.in_order(signal)
        labels = [
            f"run {number}, {name}" if signal.size > len(t) else f"run {number}" for name in experiment.problem.names
        ]
        runs.append([Series(label, t, y, curve, (t, curve)) for label, y, curve in zip(labels, measured.T, models.T)])
    panels = runs if len(runs) > 3 else [[series for run in runs for series in run]]
    return plot_fit(panels, abscissa(experiments[0].problem.column)[1], "signal", model)


def plot_fit(panels: Sequence[Sequence[Series]], along: str, quantity: str, model: str = "fit") -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = plt.figure(figsize=(3.4 * columns, 3 * rows) if columns > 1 else None, layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    for number, series in enumerate(panels):
        pair: Any = cells[number].subgridspec(2, 1, height_ratios=[3, 1]).subplots(sharex=True)
        top, bottom = pair
        for each in series:
            _draw_series(each, top, bottom, model)
        bottom.axhline(0, color="0.3", linewidth=0.6)
        top.set(ylabel=quantity)
        top.legend()
        bottom.set(xlabel=along, ylabel=f"data − {model}")
    return figure


def _draw_series(series: Series, top: Axes, bottom: Axes, model: str) -> None:
    name, x, measured, fitted, curve = series
    style: Any = {} if curve else {"marker": "x", "linestyle": ""}
    (line,) = top.plot(*(curve or (x, fitted)), label=as_text(f"{name}: {model}"), **style)
    dots: Any = {"color": line.get_color(), "linestyle": ""}
    dots |= {"marker": ".", "markersize": 3, "alpha": 0.4} if len(x) > 60 else {"marker": "o", "fillstyle": "none"}
    top.plot(x, measured, label=as_text(f"{name}: data"), **dots)
    bottom.plot(x, measured - fitted, **dots)


def problem_as_html(problem: Problem) -> str:
    facts = {"components": ", ".join(problem.names), "column": problem.column, "isotherm": problem.isotherm}
    if problem.transfer is not None:
        facts["transfer"] = problem.transfer
    if problem.mixing:
        facts["mixing"] = f"{problem.mixing:g}"
    if problem.setup.start.any():
        facts["initial"] = "a function of x" if callable(problem.initial) else problem.initial
    facts["run"] = f"{problem.boundary.capitalize()} inlet, up to t = {problem.t_end:g}"
    cell = '<td style="text-align:left">{}</td>'.format
    rows = "".join(f"<tr><th>{name}</th>{cell(html.escape(_short(value)))}</tr>" for name, value in facts.items())
    _inlet_figure(problem).savefig(png := io.BytesIO(), format="png", dpi="figure", metadata={"Software": None})
    picture = base64.b64encode(png.getvalue()).decode()
    return f'<table>{rows}</table><img alt="The inlet over time" src="data:image/png;base64,{picture}">'


def _short(value: object) -> str:
    text = str(value)
    return text if len(text) <= 200 else text[:200] + " …"


def _inlet_figure(problem: Problem) -> Figure:
    feed, figure = problem.setup.feed, Figure(figsize=(5.6, 1.9), dpi=90, layout="constrained")
    times = np.repeat(feed.times, 2)[1:-1]
    corners = np.stack([feed.first, feed.last], axis=1).reshape(len(times), -1)
    ax = figure.subplots()
    draw_components(problem, ax, times, corners, list(range(problem.components)))
    ax.set(xlabel=abscissa(problem.column)[1], ylabel="at the inlet")
    if 1 < problem.components <= 8:
        joint_legend(ax, loc="upper center", ncols=4, fontsize=8)
    return figure
