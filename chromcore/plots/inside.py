"""Pictures of the column's inside, from the profiles that a solution kept: a map and a film."""

from __future__ import annotations

import base64
import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..base.checks import Array, component_indices
from ..base.errors import InputError
from .curves import DASHES, MODIFIER_STYLE, as_text, axes_or_new, draw_components, joint_legend, x_axis_unit

if TYPE_CHECKING:
    from ..model.solution import Solution

#: More profiles than these would only make a film's file large, or a map slow to draw.
_MOST_FRAMES, _MOST_MAP_ROWS = 200, 2000


def _kept_profiles(solution: Solution, most: int) -> tuple[Array, Array]:
    """Return up to `most` of the kept profiles: their times, and u with the axes (time, place, component)."""
    times = solution.profile_times
    if len(times) < 2:
        wanted = f"np.linspace(0, {solution.problem.t_end:g}, 100)"
        raise InputError(f"The solution kept {len(times)} profiles; use solve(..., profiles={wanted}).")
    times = times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]
    return times, np.array([solution.profile(t) for t in times])


def _place_label(solution: Solution) -> str:
    """Label the axis along the column."""
    return "place in the column (cm)" if solution.problem.column.has_units else "place in the column"


def plot_inside(solution: Solution, ax: Axes | None, components: Any) -> Axes:
    """Draw the map for `Solution.plot_inside`: solutes as colours and modifiers as contours, over place and time."""
    problem = solution.problem
    times, field = _kept_profiles(solution, _MOST_MAP_ROWS)
    shown = component_indices("components", components, problem.names)
    solutes = [i for i in shown if i < problem.setup.solutes] or shown
    ax, cycle = axes_or_new(ax), plt.rcParams["axes.prop_cycle"].by_key()["color"]
    picture = np.ones((*field.shape[:2], 3))
    legend_entries: list[Any] = []
    for i in solutes:
        colour, highest = cycle[i % len(cycle)], field[:, :, i].max()
        # Colours mix as dyes do. The square root keeps a band in sight as it is diluted.
        strength = np.sqrt(field[:, :, i].clip(min=0) / (highest or 1))
        picture *= 1 - strength[:, :, None] * (1 - np.array(to_rgb(colour)))
        legend_entries.append(Patch(color=colour, label=as_text(f"{problem.names[i]}, up to {highest:.3g}")))
    ax.pcolormesh(solution.x, times, picture, shading="nearest", rasterized=True)
    for i, dashes in zip(sorted(set(shown) - set(solutes)), itertools.cycle(DASHES)):
        modifier = field[:, :, i]
        if np.ptp(modifier) > 1e-6 * modifier.max():  # a constant modifier has no contours
            levels = _contour_levels(modifier)
            lines = ax.contour(solution.x, times, modifier, levels, colors="0.45", linewidths=0.6, linestyles=dashes)
            ax.clabel(lines, fontsize=7)
            legend_entries.append(Line2D([], [], label=as_text(problem.names[i]), linestyle=dashes, **MODIFIER_STYLE))
    ax.set(xlim=(0, problem.column.length), ylim=(times[0], times[-1]))
    ax.set(xlabel=_place_label(solution), ylabel=x_axis_unit(problem.column)[1])
    ax.legend(handles=legend_entries, loc="lower right")
    return ax


def _contour_levels(values: Array) -> Array:
    """Choose round levels, but none on a plateau, where a contour would follow the scheme's ripples."""
    levels = np.array(MaxNLocator(6).tick_values(values.min(), values.max()))
    return levels[[np.mean(np.abs(values - level) < 1e-3 * np.ptp(values)) < 0.02 for level in levels]]


class Film(FuncAnimation):
    """A matplotlib animation that plays in a notebook as a GIF. `Solution.animate` makes it.

    A GIF needs no script, no network and no video program, so it also plays in a saved notebook.

    Attributes
    ----------
    figure : matplotlib.figure.Figure
        The figure on which the frames are drawn. Change its labels or limits before you show or save the film.
    """

    def __init__(self, figure: Figure, draw_frame: Callable[[Any], Any], count: int) -> None:
        self.figure = figure
        super().__init__(figure, draw_frame, count, interval=min(max(5000 / count, 40), 300))  # about 5 s in all

    def save(self, filename: Any, writer: Any = None, *arguments: Any, **options: Any) -> None:  # type: ignore[override]
        """Write the film to a file.

        Parameters
        ----------
        filename : str or path
            A name that ends in ``.gif`` needs no other program. Other formats need one, such as ffmpeg.
        writer, *arguments, **options
            As for ``matplotlib.animation.Animation.save``.
        """
        is_gif = str(filename).lower().endswith(".gif")
        super().save(filename, writer or ("pillow" if is_gif else None), *arguments, **options)

    def gif(self) -> bytes:
        """Draw all frames, and return the content of a GIF file."""
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "film.gif"), dpi=self.figure.dpi)
            return Path(folder, "film.gif").read_bytes()

    def _repr_html_(self) -> str:
        """Play the film in a notebook."""
        source = base64.b64encode(self.gif()).decode()
        return f'<img alt="The bands move through the column" src="data:image/gif;base64,{source}">'

    def __del__(self) -> None:
        """Leave out matplotlib's warning about an animation that was never played."""


def animate(solution: Solution, components: Any) -> Film:
    """Make the film for `Solution.animate`: the profile on the left, and the chromatogram so far on the right."""
    problem = solution.problem
    times, field = _kept_profiles(solution, _MOST_FRAMES)
    shown, outlet_times = component_indices("components", components, problem.names), solution.dense_times()
    outlet = solution.outlet(outlet_times)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), dpi=80, layout="constrained")
    # Each axis is first drawn with its extremes, so that its limits hold for all frames.
    inside = draw_components(problem, left, solution.x, field.max(axis=0), shown)
    passing = draw_components(problem, right, outlet_times, outlet, shown)
    for i, line in inside.items():
        line.axes.update_datalim([(0, field[:, :, i].min())])
        line.axes.autoscale_view()
    left.set(xlabel=_place_label(solution), ylabel="concentration in the liquid")
    right.set(xlabel=x_axis_unit(problem.column)[1], ylabel="at the outlet")
    joint_legend(right, loc="upper left")
    title = left.set_title("t = 0", loc="left")
    figure.canvas.draw()
    figure.set_layout_engine("none")  # the frames would jitter
    plt.close(figure)  # a notebook would show it as a still too

    def draw_frame(frame: int) -> None:
        so_far = outlet_times <= times[frame]
        for i in shown:
            inside[i].set_ydata(field[frame, :, i])
            passing[i].set_data(outlet_times[so_far], outlet[so_far, i])
        title.set_text(f"t = {times[frame]:.3g}" + (" min" if problem.column.has_units else ""))

    return Film(figure, draw_frame, len(times))
