"""Sliders on a problem's values, which redraw its chromatogram in a notebook."""

from __future__ import annotations

import base64
import html
from typing import Any

import ipywidgets
import numpy as np
from IPython.display import display

from ..base.checks import as_finite_array, check_choice, check_type
from ..base.errors import InputError, SolverError, holding_warnings
from ..base.progress import is_watched
from ..base.value import get_arguments
from ..model.problem import Problem, numeric_names, value_named
from ..solve import solve

#: The solver's tolerance. A smaller error would not show in the picture, and would slow the sliders.
_TOL = 1e-3
#: A range whose ends differ by this factor gets a logarithmic slider, or its low values could not be reached.
_LOGARITHMIC_FROM = 30
#: The number of positions of a slider, which is about one for each two pixels.
_STEPS = 200
# JupyterLab puts "model not found" in place of a dead widget: bare text, in the output above the still.
_HIDE_DEAD_WIDGET = ".jp-OutputArea-child:has(+ * .still) .jp-OutputArea-output:not(:has(*)) {display: none}"


def explore(problem: Problem, /, **ranges: tuple[float, float]) -> Explorer:
    """Show a chromatogram with sliders, in a notebook.

    Drag a slider, and the problem is solved and drawn again. A faint curve shows the starting values. A saved
    notebook keeps the picture, and running the cell again brings the sliders back.

    Parameters
    ----------
    problem : Problem
        The run to start from.
    **ranges : tuple of float
        ``name=(low, high)`` for each slider, with any name of a number that `Problem.replace` knows. A value with
        several entries gets a slider for each. A range is widened to hold the problem's own value.

    Returns
    -------
    ipywidgets.VBox
        The panel, which a notebook shows if it is a cell's last line. Its attributes ``problem`` and ``solution``
        follow the sliders, and ``sliders`` holds those by name.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> panel = cc.explore(problem, b=(0, 2), plates=(100, 5000))
    >>> panel.sliders["b"].value = 0.5
    >>> panel.problem.isotherm.b
    0.5
    """
    check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
    if not ranges:
        raise InputError("explore got no range; give some, as in explore(problem, b=(0, 2), plates=(100, 5000)).")
    return Explorer(problem, ranges)


class Explorer(ipywidgets.VBox):
    """The panel that `explore` returns: sliders, a picture, and a line for warnings."""

    def __init__(self, start: Problem, ranges: dict[str, Any]) -> None:
        from ..plots.curves import LiveChromatogram

        self._start = start
        self._entries = {name: _make_sliders(start, name, ends) for name, ends in ranges.items()}
        self.sliders = {slider.description: slider for own in self._entries.values() for slider in own.flat}
        self.problem, self.solution = start, solve(start, tol=_TOL, progress=False)
        self._picture = LiveChromatogram(self.solution)
        self.image = ipywidgets.Image(value=self._picture.png(self.solution), layout={"width": "fit-content"})
        self.message = ipywidgets.HTML()
        hide_still = ipywidgets.HTML(f"<style>.still-{id(self)} {{display: none !important}}</style>")
        super().__init__([*self.sliders.values(), self.image, self.message, hide_still])
        for slider in self.sliders.values():
            slider.observe(self._redraw, "value")

    def _redraw(self, change: Any) -> None:
        """Solve with the sliders' values, and show the curve and any warning or error."""
        values = {name: np.vectorize(lambda slider: slider.value, [float])(own) for name, own in self._entries.items()}
        with holding_warnings() as messages:
            try:
                problem = self._start.replace(**values)
                self.problem, self.solution = problem, solve(problem, tol=_TOL, progress=False)
                self.image.value = self._picture.png(self.solution)
            except (InputError, SolverError) as error:  # the last good curve stays
                messages.append(Warning(error))
        self.message.value = "".join(f"<p>⚠ {html.escape(str(each))}</p>" for each in messages)  # in the theme's colour

    def _ipython_display_(self) -> None:
        """Show the panel, and then a still picture that a saved notebook keeps.

        A widget stops working when its kernel ends. For as long as it works, it hides the still picture.
        """
        png = base64.b64encode(self.image.value).decode()
        still = {"image/png": png, "text/plain": "A chromatogram"}
        if is_watched():
            display(self._repr_mimebundle_() | {"text/plain": "Run this cell to get its sliders."}, raw=True)
            tag = f'<img class="still still-{id(self)}" alt="A chromatogram" src="data:image/png;base64,{png}">'
            still["text/html"] = f"<style>{_HIDE_DEAD_WIDGET}</style>{tag}"
        display(still, raw=True, metadata={"image/png": {"alt": "A chromatogram, which the sliders redraw"}})


def _make_sliders(problem: Problem, name: str, ends: Any) -> Any:
    """Make a slider for each entry of the named value, in an array of that value's shape."""
    arguments = get_arguments(problem)
    check_choice("The name", name, numeric_names(arguments))
    limits = as_finite_array(name, ends)
    if limits.shape != (2,) or limits[0] >= limits[1]:
        raise InputError(f"{name}={ends!r} is no range; give (low, high).")
    start = np.array(value_named(arguments, name), float)
    low, high = min(limits[0], start.min()), max(limits[1], start.max())
    logarithmic = low > 0 and high >= _LOGARITHMIC_FROM * low
    slider, scale = (ipywidgets.FloatLogSlider, np.log10) if logarithmic else (ipywidgets.FloatSlider, float)
    sliders = np.empty(start.shape, object)
    for place in np.ndindex(start.shape):
        label = name + (f"[{', '.join(map(str, place))}]" if place else "")
        shared = {"value": start[place], "description": label, "readout_format": ".4g"}
        shared |= {"style": {"description_width": "8em"}, "layout": {"width": "36em"}}
        # The browser moves a handle to a whole number of steps from the low end, so the start must be one.
        step, offset = (scale(high) - scale(low)) / _STEPS, scale(start[place]) - scale(low)
        step = offset / np.ceil(offset / step) if offset else step
        sliders[place] = slider(min=scale(low), max=scale(high), step=step, **shared)
    return sliders
