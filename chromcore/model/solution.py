"""What `solve` returns: the outlet against time, and the profiles inside the column."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array
from ..base.errors import InputError
from ..base.polyline import make_bend_test, refine_polyline
from ..base.value import Storable
from .problem import Problem
from .program import stirred_volume
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from ..plots.inside import Film


class MassBalance(NamedTuple):
    """Each component's mass balance over the column up to `t_end`, per unit of the liquid's cross-section.

    Attributes
    ----------
    entered, left : ndarray, shape (m,)
        The mass that has come through the inlet, and the mass that has gone through the column's end.
    gained : ndarray, shape (m,)
        The rise in what the column holds, in both phases.
    """

    entered: Array
    left: Array
    gained: Array


class Solution(Storable, ABC):
    """A solved run: the outlet against time, and the profiles inside the column at the times that were asked for.

    `solve` makes it. Use `plot` to see it, `outlet` or `to_frame` to get the numbers, and `pool` or `cuts` for
    fractions.

    Attributes
    ----------
    problem : Problem
        The problem that was solved.
    method : Method
        The method and its grid. ``solve(problem, solution.method)`` repeats the run that ``tol=`` accepted.
    seconds : float
        The CPU time of the solve, without compilation.
    steps : int or None
        The number of time steps, for a method that takes any.
    error_estimate : float or None
        The estimated error as `tol` measures it, if the method gives one. That is the integral of the flow times the
        absolute error at the outlet, over the component's whole amount, for the worst component.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem).to_frame([1.0, 2.0]).round(3).to_dict("list")
    {'time': [1.0, 2.0], 'u1': [0.0, 0.149]}
    """

    problem: Problem
    method: Any = None
    seconds: float = 0.0
    steps: int | None = None
    error_estimate: float | None = None
    _t: Array
    _x: Array
    _profile_times: Array

    @cached_property
    def setup(self) -> Setup:
        """What the solver knew of the problem. A solver sets it, and a restored solution takes its problem's."""
        return self.problem.setup

    @cached_property
    def _values(self) -> Array:
        """u at the column's own end, at the method's times. A method with a grid sets it."""
        return self.outlet_within(self._t)

    def between_steps(self) -> dict[str, Any]:
        """Say how the outlet runs between the method's times, for a saved file. The default is straight lines."""
        return {"rule": "lines"}

    def _as_call(self) -> tuple[Any, dict[str, Any]]:
        """Declare what is stored: the numbers that the solution gives, and nothing of the solver's state."""
        profiles = [self._profile(index) for index in range(len(self._profile_times))]
        return "StoredSolution", {
            **{name: getattr(self, name) for name in ("problem", "method", "seconds", "steps", "error_estimate")},
            "t": self._t,
            "outlet": self._values,
            "between_steps": self.between_steps(),
            "x": self._x,
            "profile_times": self._profile_times,
            "profiles": np.reshape(profiles, (-1, len(self._x), self.setup.components)),
            "mass_through": self.mass_through(),
            "balance": np.array(self.balance()),
        }

    @abstractmethod
    def outlet_within(self, times: Array) -> Array:
        """Return u at the column's own end, before any tubing, for unchecked times from 0 to `t_end`."""

    @abstractmethod
    def _profile(self, index: int) -> Array:
        """Return the kept profile with this index."""

    @abstractmethod
    def balance(self) -> MassBalance:
        """Return the masses that entered the column, left it and stayed in it, up to `t_end`."""

    @abstractmethod
    def mass_through(self) -> Array:
        """Return the integral of u over time at each of `x`. A changing flow weights the integral.

        Returns
        -------
        ndarray, shape (len(x), m)
        """

    @property
    def t(self) -> Array:
        """The times at which the outlet is given by default: the method's own, moved by any tubing and detector."""
        return (self._times_at_detector if self.setup.tubing or self.setup.detector else self._t).copy()

    @property
    def step_times(self) -> Array:
        """The method's own times, which follow the outlet at the column's end. Without tubing or a detector, `t`."""
        return self._t.copy()

    @cached_property
    def _times_at_detector(self) -> Array:
        """When the liquid of each time step reaches the detector, with more times where the detector's tail bends."""
        flow = self.setup.flow
        arrivals = flow.time_for(flow.volume(self._t) + self.setup.tubing)
        times = np.unique(np.concatenate([arrivals, flow.starts, self._t[-1:]]).clip(max=self._t[-1]))
        return refine_polyline(self.outlet, times, make_bend_test(1e-5 * self.outlet(times).max(axis=0) + 1e-100))[0]

    @cached_property
    def _leaving_detector(self) -> Callable[[Array], Array]:
        """The detector's outflow if there were no tubing, as a function of the volume that has passed."""
        setup = self.setup

        def leaving_column(volumes: Array) -> Array:
            return self.outlet_within(setup.flow.time_for(volumes).clip(max=setup.t_end))

        if not setup.detector:
            return leaving_column
        return stirred_volume(leaving_column, np.unique(setup.flow.volume(self._t)), setup.detector, setup.start[-1])

    @property
    def x(self) -> Array:
        """The places in the column at which profiles are given."""
        return self._x.copy()

    @property
    def profile_times(self) -> Array:
        """The times at which a profile was kept."""
        return self._profile_times.copy()

    @property
    def shocks(self) -> DataFrame | None:
        """For the exact ideal model, a table of the outlet's jumps: time, component, before and after."""
        return None

    @property
    def mass_error(self) -> float:
        """The mass that the method has lost or made by `t_end`, over the amount, for the worst component."""
        entered, left, gained = self.balance()
        return self.setup.max_relative_to_amount(entered - left - gained)

    def outlet(self, times: ArrayLike | None = None) -> Array:
        """Return the concentrations that leave the column, after any tubing and detector.

        Parameters
        ----------
        times : float or array_like, shape (n,), optional
            Any times up to `t_end`. The default is `t`. A time before 0 gives the initial state.

        Returns
        -------
        ndarray, shape (n, m)
            A row for each time, and a column for each component.
        """
        setup, t_end = self.setup, self.setup.t_end
        times = self.t if times is None else np.atleast_1d(as_finite_array("times", times, max_ndim=1))
        if times.max(initial=0) > t_end * (1 + 1e-12):
            raise InputError(f"times reaches {times.max():g}, after t_end={t_end:g}; solve with a later t_end.")
        if setup.tubing or setup.detector:
            # The tubing and the detector do not act back on the column, so they only filter its outlet.
            volumes = setup.flow.volume(times.clip(max=t_end)) - setup.tubing
            u, early = self._leaving_detector(volumes.clip(min=0)), volumes < 0
        else:
            u, early = self.outlet_within(times.clip(0, t_end)), times < 0
        u[early] = setup.start[-1]
        return u

    def profile(self, t: float) -> Array:
        """Return the concentrations in the liquid along the column.

        Parameters
        ----------
        t : float
            A time that was listed in ``solve(..., profiles=)``.

        Returns
        -------
        ndarray, shape (len(x), m)
            u at each of the places `x`.
        """
        gaps = np.abs(self._profile_times - as_finite_array("t", t, max_ndim=0))
        if gaps.min(initial=np.inf) > 1e-12 * self.setup.t_end:
            raise InputError(f"No profile was kept at t={t:g}; use solve(..., profiles=[{t:g}]).")
        return self._profile(int(gaps.argmin())).copy()

    def dense_times(self) -> Array:
        """Return `t` with each interval divided, so that straight lines follow the outlet closely."""
        count = len(times := self.t)
        parts = min(4, 1 + 10**6 // count)
        return np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), times)

    def to_frame(self, times: ArrayLike | None = None) -> DataFrame:
        """Return the outlet as a table.

        Parameters
        ----------
        times : array_like, optional
            The default is `t`.

        Returns
        -------
        pandas.DataFrame
            The column ``time``, and one for each component. A component that is named "time" gets a trailing
            underscore.
        """
        import pandas as pd

        names, renamed = self.problem.names, "time_"
        while renamed in names:
            renamed += "_"
        table = np.column_stack([self.t if times is None else np.ravel(times), self.outlet(times)])
        return pd.DataFrame(table, columns=["time", *(renamed if name == "time" else name for name in names)])

    def plot(
        self,
        ax: Axes | None = None,
        cuts: DataFrame | None = None,
        components: Iterable[str | int] | str | int | None = None,
        label: str | None = None,
        against: str = "time",
        flow: bool = False,
    ) -> Axes:
        """Draw the chromatogram. A declared modifier gets an axis of its own.

        Thin lines mark the ends of a problem's steps. If over 1% of a band has not eluted by `t_end`, the legend says
        so.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.
        cuts : pandas.DataFrame, optional
            A table from `cuts` or `pool`, whose windows are shaded.
        components : str, int or list of them, optional
            The names or indices of the components to draw. The default is all.
        label : str, optional
            The name of this run in the legend, to tell it from others on the same axes.
        against : {"time", "ml", "column_volumes"}, optional
            The horizontal axis. "ml" needs a column from `Column.from_lab`. Against volume, a hold takes no width.
        flow : bool, optional
            Whether to draw the flow too, on an axis of its own.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..plots.curves import plot_outlet

        return plot_outlet(self, ax, cuts, components, label, against, flow)

    def plot_inside(self, ax: Axes | None = None, components: Iterable[str | int] | str | int | None = None) -> Axes:
        """Draw the kept profiles as a map over distance and time, with a colour for each solute.

        Solve with many profiles first, such as ``profiles=np.linspace(0, t_end, 200)``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.
        components : str, int or list of them, optional
            The names or indices of the components to draw. The default is all.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..plots.inside import plot_inside

        return plot_inside(self, ax, components)

    def animate(self, components: Iterable[str | int] | str | int | None = None) -> Film:
        """Make a film of the kept profiles.

        Parameters
        ----------
        components : str, int or list of them, optional
            The names or indices of the components to draw. The default is all.

        Returns
        -------
        Film
            It plays in a notebook, and ``.save("film.gif")`` writes it to a file.
        """
        from ..plots.inside import animate

        return animate(self, components)

    def __repr__(self) -> str:
        u = self.outlet()
        estimate = "" if self.error_estimate is None else f", error estimate {self.error_estimate:.1e}"
        peaks = (
            f"\n  {name}: highest {u[:, i].max():.4g} at t = {self.t[u[:, i].argmax()]:.4g}"
            for i, name in enumerate(self.problem.names)
        )
        return f"Solution by {self.method!r} up to t = {self.setup.t_end:g}{estimate}{''.join(peaks)}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
