"""Pictures that consist of curves: chromatograms, isotherms, measured traces, fits and a problem's inlet.

The `plot` methods of the package's objects call these functions, and their docstrings explain the arguments.
"""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..base.checks import Array, check_choice, component_indices
from ..base.errors import InputError

if TYPE_CHECKING:
    from ..model.column import Column
    from ..model.problem import Problem
    from ..model.solution import Solution

#: Modifiers are thin and grey, so that the solutes stand out. Their dashes tell them apart.
MODIFIER_STYLE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9}
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")


def as_text(label: object) -> str:
    """Escape a label, so that matplotlib neither reads it as mathematics nor hides it for a leading underscore."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def x_axis_unit(column: Column, against: str = "time") -> tuple[float, str]:
    """Return the time that one mL or one column volume takes (or 1, against time), and the horizontal axis's label."""
    check_choice("against", against, ("time", "ml", "column_volumes"))
    if against == "column_volumes":
        return column.time_for(column_volumes=1), "column volumes"
    if against == "time":
        return 1.0, "time (min)" if column.has_units else "time"
    if not column.has_units:
        raise InputError('against="ml" needs the flow; make the column by Column.from_lab, or use "column_volumes".')
    return column.time_for(ml=1), "volume (mL)"


def _right_axes_of(ax: Axes) -> list[Axes]:
    """List the axes that `right_axis` has added beside `ax`."""
    return [other for other in ax.figure.axes if other.get_label() == f"modifier of {id(ax)}"]


def right_axis(ax: Axes, name: str, number: int = 0) -> Axes:
    """Return the right-hand axis with this number, for a modifier or the flow. Add it if `ax` has none yet."""
    for count in range(len(_right_axes_of(ax)), number + 1):
        second = ax.twinx()
        second.set_label(f"modifier of {id(ax)}")
        second.spines["right"].set(visible=True, position=("outward", 50 * count))
        # twinx makes the new axes current, and the user's next plt.plot would land on them.
        ax.get_figure(root=True).sca(ax)  # type: ignore[union-attr]
    second = _right_axes_of(ax)[number]
    second.set_ylabel(as_text(name), color="0.3")
    return second


def joint_legend(ax: Axes, **options: Any) -> None:
    """Draw one legend for the lines on `ax` and on its modifiers' axes."""
    handles, labels = ax.get_legend_handles_labels()
    for other in _right_axes_of(ax):
        more_handles, more_labels = other.get_legend_handles_labels()
        handles, labels = handles + more_handles, labels + more_labels
        options.setdefault("loc", "upper left")  # "best" sees only one of the axes
    ax.legend(handles, labels, **options)


def draw_components(
    problem: Problem, ax: Axes, x: Array, u: Array, shown: list[int], label: str | None = None
) -> dict[int, Any]:
    """Draw a line for each of the components `shown`, and return the lines by component index.

    A modifier goes on an axis of its own, since its scale differs from the solutes'. If only modifiers are shown,
    they take the main axis.
    """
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
            second = right_axis(ax, problem.names[i], number)
            dashes = DASHES[(len(second.lines) + number) % len(DASHES)]
            (lines[i],) = second.plot(x, u[:, i], label=as_text(name), linestyle=dashes, **MODIFIER_STYLE)
    return lines


def plot_outlet(
    solution: Solution, ax: Axes | None, cuts: Any, components: Any, label: str | None, against: str, flow: bool
) -> Axes:
    """Draw the chromatogram for `Solution.plot`."""
    problem, times = solution.problem, solution.dense_times()
    unit, x_label = x_axis_unit(problem.setup.column, against)

    def place(times: Array) -> Array:
        return times if against == "time" else problem.setup.flow.volume(times) / unit

    shown = component_indices("components", components, problem.names)
    ax = axes_or_new(ax)
    lines = draw_components(problem, ax, place(times), solution.outlet(times), shown, label)
    for i, share in enumerate(_shares_not_eluted(solution)):
        if i in lines and share > 0.01:
            lines[i].set_label(f"{lines[i].get_label()} ({share:.0%} not eluted by t_end)")
    colours: dict[tuple[float, float], Any] = {}
    for i, line in lines.items():
        if cuts is not None and problem.names[i] in cuts.index:
            window = tuple(place(cuts.loc[problem.names[i], ["start", "end"]].to_numpy(float)))
            colours[window] = "0.4" if window in colours else line.get_color()  # a pool is shaded once, in grey
    for window, colour in colours.items():
        if np.isfinite(window).all():
            ax.axvspan(*window, color=colour, alpha=0.15, lw=0)
    if problem.steps:
        for end in np.unique(place(problem.inlet.times[problem.inlet.times < problem.t_end]))[1:]:
            ax.axvline(end, color="0.85", linewidth=0.7, zorder=0)
    if flow:
        _draw_flow(problem, ax, place, number=sum(line.axes is not ax for line in lines.values()))
    ax.set(xlabel=x_label, ylabel="concentration at the outlet")
    joint_legend(ax)
    return ax


def _draw_flow(problem: Problem, ax: Axes, place: Callable[[Array], Array], number: int) -> None:
    """Draw the flow on the right-hand axis with this number. `place` turns times into places on the horizontal axis."""
    column, flow = problem.setup.column, problem.setup.flow
    own, name = (column.flow_ml_min, "flow (mL/min)") if column.has_units else (column.velocity, "velocity")
    edges = np.append(flow.starts[flow.starts < problem.t_end], problem.t_end)
    second = right_axis(ax, name, number)
    second.stairs(own * flow.at(edges[:-1]), place(edges), baseline=None, label=name, linestyle=":", **MODIFIER_STYLE)
    second.set_ylim(0, 2 * second.dataLim.y1 or 1)  # The flow stays in the lower half, clear of the legend.


def _shares_not_eluted(solution: Solution) -> Array:
    """Return the share of each solute's band that has not left the detector by t_end.

    A solute that is still being fed makes a front and no band, so its share is 0. What a scheme has lost is missing
    at the outlet but is not in the column either, and does not count.
    """
    setup, balance = solution.problem.setup, solution.balance()
    not_eluted, in_column = setup.amounts - balance.left, setup.amounts - setup.fed + balance.gained
    remaining = np.minimum(not_eluted, in_column)
    if setup.tubing or setup.detector:  # These hold what has left the column and has not been detected.
        times = solution.dense_times()
        detected = setup.velocity * np.trapezoid(solution.outlet(times), setup.flow.volume(times), axis=0)
        remaining += balance.left - detected
    is_band = (setup.feed_by_volume.last[-1] <= 0.01 * setup.typical) & (setup.amounts > 0)
    return (remaining / np.where(is_band, setup.amounts, np.inf))[: setup.solutes]


class LiveChromatogram:
    """The picture under the sliders of `explore`. A faint line keeps showing the first solution.

    Drawing axes and text takes most of matplotlib's time. So they are drawn once and kept as a background, and each
    new solution paints only its lines over that.
    """

    def __init__(self, start: Solution) -> None:
        problem, times = start.problem, start.dense_times()
        self.figure = Figure(figsize=(6.4, 3.4), dpi=90, layout="constrained")
        self._canvas: Any = FigureCanvasAgg(self.figure)
        ax, u = self.figure.subplots(), start.outlet(times)
        self._lines = draw_components(problem, ax, times, u, list(range(problem.components)))
        ax.set(xlabel=x_axis_unit(problem.column)[1], ylabel="concentration at the outlet", xlim=(0, problem.t_end))
        joint_legend(ax, loc="upper left")
        for i, line in self._lines.items():
            line.axes.plot(times, u[:, i], color=line.get_color(), linestyle="-", linewidth=1, alpha=0.25)
            line.set_animated(True)  # leaves it out of the background
        self._first_tops = {axes: axes.get_ylim()[1] for axes in self.figure.axes}
        self._draw_background()
        self.figure.set_layout_engine("none")  # the axes would jump when their tick labels change

    def png(self, solution: Solution) -> bytes:
        """Draw this solution, and return the content of a PNG file."""
        times = solution.dense_times()
        u = solution.outlet(times)
        for i, line in self._lines.items():
            line.set_data(times, u[:, i])
        if self._adjust_limits(solution.problem.t_end):
            self._draw_background()
        self._canvas.restore_region(self._background)
        for line in self._lines.values():
            line.draw(self._canvas.get_renderer())
        content = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB").save(content, "png", compress_level=1)
        return content.getvalue()

    def _draw_background(self) -> None:
        """Draw and keep all but the lines that move."""
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self.figure.bbox)

    def _adjust_limits(self, t_end: float) -> bool:
        """Fit the axes to the lines, and say whether a limit changed. Large steps keep such changes rare."""
        changed = False
        for axes, first_top in self._first_tops.items():
            highest = max(line.get_ydata().max() for line in self._lines.values() if line.axes is axes)
            top = axes.get_ylim()[1]
            if highest > top or (top > first_top and highest < top / 3):
                top, changed = max(1.4 * highest, first_top), True
                axes.set_ylim(-0.04 * top, top)
            if t_end > axes.get_xlim()[1]:
                axes.set_xlim(0, 1.3 * t_end)
                changed = True
        return changed


def plot_isotherm(name: str, u: Array, q: Array, ax: Axes | None) -> Axes:
    """Draw each component's q over its own u, for `Isotherm.plot`."""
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
    """Draw a measured trace for `Chromatogram.plot`. Each outline is one peak's x, baseline and signal."""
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
    """Make an axis label from a quantity's name and its unit, if that is known."""
    return as_text(f"{name} ({unit})" if unit else name)


class Series(NamedTuple):
    """One set of measured values, and what a model gives for them."""

    name: str
    x: Array
    measured: Array
    fitted: Array
    curve: tuple[Array, Array] | None  # the fit as a line; without it, a marker at each x


def plot_runs(experiments: Sequence[Any], fitted: Sequence[Array], model: str = "fit") -> Figure:
    """Draw experiments with their fitted signals. More than three would hide each other, so they get a panel each."""
    runs = []
    for number, (experiment, signal) in enumerate(zip(experiments, fitted), 1):
        t, measured, models = experiment.in_order(signal)
        labels = [
            f"run {number}, {name}" if signal.size > len(t) else f"run {number}" for name in experiment.problem.names
        ]
        runs.append([Series(label, t, y, curve, (t, curve)) for label, y, curve in zip(labels, measured.T, models.T)])
    panels = runs if len(runs) > 3 else [[series for run in runs for series in run]]
    return plot_fit(panels, x_axis_unit(experiments[0].problem.column)[1], "signal", model)


def plot_fit(panels: Sequence[Sequence[Series]], along: str, quantity: str, model: str = "fit") -> Figure:
    """Draw a panel for each list of series, with the data and the model above their difference.

    `along` and `quantity` label the horizontal and the vertical axis, and `model` names the curve in the legend.
    """
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = int(np.ceil(len(panels) / columns))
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
    """Draw the data and the model on `top`, and their difference on `bottom`."""
    name, x, measured, fitted, curve = series
    style: Any = {} if curve else {"marker": "x", "linestyle": ""}
    (line,) = top.plot(*(curve or (x, fitted)), label=as_text(f"{name}: {model}"), **style)
    dots: Any = {"color": line.get_color(), "linestyle": ""}
    dots |= {"marker": ".", "markersize": 3, "alpha": 0.4} if len(x) > 60 else {"marker": "o", "fillstyle": "none"}
    top.plot(x, measured, label=as_text(f"{name}: data"), **dots)
    bottom.plot(x, measured - fitted, **dots)


def problem_as_html(problem: Problem) -> str:
    """Show a problem in a notebook: a table of its parts, and a picture of its inlet."""
    facts = {"components": ", ".join(problem.names), "column": problem.column, "isotherm": problem.isotherm}
    if problem.transfer is not None:
        facts["transfer"] = problem.transfer
    for name in ("mixer_ml" if problem.column.has_units else "mixing", "tubing_ml", "detector_ml"):
        if getattr(problem, name):
            facts[name] = f"{getattr(problem, name):g}"
    if problem.setup.start.any():
        facts["initial"] = "a function of x" if callable(problem.initial) else problem.initial
    facts["run"] = f"{problem.boundary.capitalize()} inlet, up to t = {problem.t_end:g}"
    rows = ""
    for name, value in facts.items():
        text = str(value) if len(str(value)) <= 200 else str(value)[:200] + " …"
        rows += f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
    png = io.BytesIO()
    _inlet_figure(problem).savefig(png, format="png", dpi="figure", metadata={"Software": None})
    picture = base64.b64encode(png.getvalue()).decode()
    return f'<table>{rows}</table><img alt="The inlet over time" src="data:image/png;base64,{picture}">'


def _inlet_figure(problem: Problem) -> Figure:
    """Draw the inlet's concentrations over time, on a small figure that pyplot does not show by itself."""
    feed, figure = problem.setup.feed, Figure(figsize=(5.6, 1.9), dpi=90, layout="constrained")
    times = np.repeat(feed.times, 2)[1:-1]
    corners = np.stack([feed.first, feed.last], axis=1).reshape(len(times), -1)
    ax = figure.subplots()
    draw_components(problem, ax, times, corners, list(range(problem.components)))
    if problem.setup.flow.changes:
        _draw_flow(problem, ax, np.asarray, number=problem.setup.modifier)
    ax.set(xlabel=x_axis_unit(problem.column)[1], ylabel="at the inlet")
    if 1 < problem.components <= 8:
        joint_legend(ax, loc="upper center", ncols=4, fontsize=8)
    return figure
