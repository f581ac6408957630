"""A chromatogram that can be redrawn quickly: only the lines are painted anew, unless they leave the axes.

The inside of the column, from the profiles that a solution kept.
"""

import base64
import io
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ..base.checks import Array, component_indices
from ..base.errors import InputError
from ..model.solution import Solution
from .curves import DASHES, MODIFIER_STYLE, abscissa, as_text, axes_or_new, draw_components, joint_legend, place_label


class Blitter:
    """Draws a figure once without its `moving` artists, and then paints only those over it."""

    def __init__(self, figure: Figure, moving: Iterable[Artist]) -> None:
        for artist in moving:
            artist.set_animated(True)
        self._canvas: Any = FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def picture(self, moving: Iterable[Artist]) -> Image.Image:
        self._canvas.restore_region(self._background)
        for artist in moving:
            artist.draw(self._canvas.get_renderer())
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


class LivePicture:
    """The starting curve stays as a faint line."""

    def __init__(self, start: Solution) -> None:
        problem, times = start.problem, start.dense_times()
        self.figure = Figure(figsize=(6.4, 3.4), dpi=90, layout="constrained")
        ax, u = self.figure.subplots(), start.outlet(times)
        self._lines = draw_components(problem, ax, times, u, list(range(problem.components)))
        ax.set(xlabel=abscissa(problem.column)[1], ylabel="concentration at the outlet", xlim=(0, problem.t_end))
        joint_legend(ax, loc="upper left")
        for i, line in self._lines.items():
            line.axes.plot(times, u[:, i], color=line.get_color(), linestyle="-", linewidth=1, alpha=0.25)
        self._least_tops = {axes: axes.get_ylim()[1] for axes in self.figure.axes}
        self._blitter = Blitter(self.figure, self._lines.values())
        self.figure.set_layout_engine("none")

    def png(self, solution: Solution) -> bytes:
        times = solution.dense_times()
        u = solution.outlet(times)
        for i, line in self._lines.items():
            line.set_data(times, u[:, i])
        if self._fit_limits(solution.problem.t_end):
            self._blitter = Blitter(self.figure, self._lines.values())
        self._blitter.picture(self._lines.values()).save(content := io.BytesIO(), "png", compress_level=1)
        return content.getvalue()

    def _fit_limits(self, t_end: float) -> bool:
        """Limits change in large steps, so that the picture is calm under the hand. Says whether any did."""
        changed = False
        for axes, least in self._least_tops.items():
            highest = max(line.get_ydata().max() for line in self._lines.values() if line.axes is axes)
            top = axes.get_ylim()[1]
            if highest > top or (top > least and highest < top / 3):
                top, changed = max(1.4 * highest, least), True
                axes.set_ylim(-0.04 * top, top)
            if t_end > axes.get_xlim()[1]:
                axes.set_xlim(0, 1.3 * t_end)
                changed = True
        return changed


_MOST_FRAMES = 200


def _field(solution: Solution, most: int) -> tuple[Array, Array]:
    """The times, and u as (time, place, component)."""
    times = solution.profile_times
    if len(times) < 2:
        wanted = f"np.linspace(0, {solution.problem.t_end:g}, 100)"
        raise InputError(f"The solution kept {len(times)} profiles; use solve(..., profiles={wanted}).")
    times = times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]
    return times, np.array([solution.profile(t) for t in times])


def plot_inside(solution: Solution, ax: Axes | None, components: Any) -> Axes:
    problem, (times, field) = solution.problem, _field(solution, 2000)
    shown = component_indices("components", components, problem.names)
    solutes = [i for i in shown if i < problem.setup.solutes] or shown
    ax, cycle = axes_or_new(ax), plt.rcParams["axes.prop_cycle"].by_key()["color"]
    picture = np.ones((*field.shape[:2], 3))
    keys: list[Any] = []
    for i in solutes:
        colour, highest = cycle[i % len(cycle)], field[:, :, i].max()
        # Colours mix as dyes do. The square root keeps a band in sight as it is diluted.
        strength = np.sqrt(field[:, :, i].clip(min=0) / (highest or 1))
        picture *= 1 - strength[:, :, None] * (1 - np.array(to_rgb(colour)))
        keys.append(Patch(color=colour, label=as_text(f"{problem.names[i]}, up to {highest:.3g}")))
    ax.pcolormesh(solution.x, times, picture, shading="nearest", rasterized=True)
    for i, dashes in zip(sorted(set(shown) - set(solutes)), itertools.cycle(DASHES)):
        if np.ptp(level := field[:, :, i]) > 1e-6 * level.max():
            lines = ax.contour(
                solution.x, times, level, _levels(level), colors="0.45", linewidths=0.6, linestyles=dashes
            )
            ax.clabel(lines, fontsize=7)
            keys.append(Line2D([], [], label=as_text(problem.names[i]), linestyle=dashes, **MODIFIER_STYLE))
    ax.set(xlim=(0, problem.column.length), ylim=(times[0], times[-1]))
    ax.set(xlabel=place_label(problem.column), ylabel=abscissa(problem.column)[1])
    ax.legend(handles=keys, loc="lower right")
    return ax


def _levels(values: Array) -> Array:
    """Round ones, but none on a plateau, where a contour would follow the ripples."""
    levels = np.array(MaxNLocator(6).tick_values(values.min(), values.max()))
    return levels[[np.mean(np.abs(values - level) < 1e-3 * np.ptp(values)) < 0.02 for level in levels]]


class Film(FuncAnimation):
    """A matplotlib animation that shows itself as a GIF, which needs no script, no network and no video program."""

    def __init__(self, figure: Figure, show: Callable[[Any], list[Any]], count: int) -> None:
        self.figure, self._show, self._milliseconds, self._gif = figure, show, min(max(5000 / count, 40), 300), b""
        super().__init__(figure, show, count, interval=self._milliseconds)

    def save(self, filename: Any, writer: Any = None, *arguments: Any, **options: Any) -> None:  # type: ignore[override]
        if writer is None and str(filename).lower().endswith(".gif"):
            writer = "pillow"
        super().save(filename, writer, *arguments, **options)

    def gif(self) -> bytes:
        """The file's content. It is made once."""
        if not self._gif:
            blitter, file = Blitter(self.figure, self._show(0)), io.BytesIO()
            first, *rest = (blitter.picture(self._show(frame)) for frame in self.new_frame_seq())
            first.save(file, "GIF", save_all=True, append_images=rest, duration=self._milliseconds, loop=0)
            self._gif = file.getvalue()
        return self._gif

    def html(self) -> str:
        source = base64.b64encode(self.gif()).decode()
        return f'<img alt="The bands move through the column" src="data:image/gif;base64,{source}">'

    _repr_html_ = html

    def __del__(self) -> None:
        """A film that nobody played is no cause for matplotlib's warning."""


def animate(solution: Solution, components: Any) -> Film:
    problem, (times, field) = solution.problem, _field(solution, _MOST_FRAMES)
    shown, dense = component_indices("components", components, problem.names), solution.dense_times()
    outlet = solution.outlet(dense)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), dpi=80, layout="constrained")
    # Each axis is first drawn with its extremes, so that its limits hold for all frames.
    inside = draw_components(problem, left, solution.x, field.max(axis=0), shown)
    passing = draw_components(problem, right, dense, outlet, shown)
    for i, line in inside.items():
        line.axes.update_datalim([(0, field[:, :, i].min())])
        line.axes.autoscale_view()
    left.set(xlabel=place_label(problem.column), ylabel="concentration in the liquid")
    right.set(xlabel=abscissa(problem.column)[1], ylabel="at the outlet")
    joint_legend(right, loc="upper left")
    title = left.set_title("t = 0", loc="left")
    figure.canvas.draw()
    figure.set_layout_engine("none")  # the frames would jitter
    plt.close(figure)  # a notebook would show it as a still too

    def show(frame: int) -> list[Any]:
        so_far = dense <= times[frame]
        for i in shown:
            inside[i].set_ydata(field[frame, :, i])
            passing[i].set_data(dense[so_far], outlet[so_far, i])
        title.set_text(f"t = {times[frame]:.3g}" + (" min" if problem.column.has_units else ""))
        return [*inside.values(), *passing.values(), title]

    return Film(figure, show, len(times))
