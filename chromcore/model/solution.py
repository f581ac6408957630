"""What `solve` returns."""

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array
from ..base.errors import InputError
from .problem import Problem
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from ..plots.inside import Film


class MassBalance(NamedTuple):
    """Each component's mass up to t_end, per unit of the liquid's cross-section."""

    entered: Array
    left: Array
    gained: Array


class Solution(ABC):
    """The outlet over time, and the column's inside at the times that were asked for. `solve` makes it.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem).to_frame([1.0, 2.0]).round(3).to_dict("list")
    {'time': [1.0, 2.0], 'u1': [0.0, 0.149]}
    """

    problem: Problem
    method: Any = None
    seconds: float = 0.0  #: CPU time, without compilation
    steps: int | None = None
    error_estimate: float | None = None  #: the worst component's integral of v |error| over its amount
    _t: Array
    _x: Array
    _profile_times: Array

    @cached_property
    def setup(self) -> Setup:
        """What the solver knew of the problem. A solver sets it, and a restored solution takes its problem's."""
        return self.problem.setup

    def __getstate__(self) -> dict[str, Any]:
        """Leave the setup out of a pickle, since it holds compiled code."""
        return {name: value for name, value in vars(self).items() if name != "setup"}

    @abstractmethod
    def outlet_within(self, times: Array) -> Array:
        """As `outlet`, without its checks, for times from 0 to t_end."""

    @abstractmethod
    def _profile(self, index: int) -> Array: ...

    @abstractmethod
    def balance(self) -> MassBalance: ...

    @abstractmethod
    def mass_through(self) -> Array:
        """The time integral of u at each of `x`, shape (len(x), m)."""

    @property
    def t(self) -> Array:
        """A copy of the method's times."""
        return self._t.copy()

    @property
    def x(self) -> Array:
        """A copy of the method's points."""
        return self._x.copy()

    @property
    def profile_times(self) -> Array:
        """The times at which the inside was kept."""
        return self._profile_times.copy()

    @property
    def shocks(self) -> "DataFrame | None":
        """For the exact ideal model, the outlet's jumps: time, component, before and after."""
        return None

    @property
    def mass_error(self) -> float:
        """The worst component's |initial + in - out - held| over its amount, at `t_end`."""
        entered, left, gained = self.balance()
        return self.setup.max_relative_to_amount(entered - left - gained)

    def outlet(self, times: ArrayLike | None = None) -> Array:
        """The concentrations at x = L, shape (n, m), at `times` or else at `t`."""
        t_end = self.setup.t_end
        times = self._t if times is None else np.atleast_1d(as_finite_array("times", times, max_ndim=1))
        if times.max(initial=0) > t_end * (1 + 1e-12):
            raise InputError(f"times reaches {times.max():g}, after t_end={t_end:g}; solve with a later t_end.")
        u = self.outlet_within(times.clip(0, t_end))
        if times.min(initial=0) < 0:
            u[times < 0] = self.setup.start[-1]
        return u

    def profile(self, t: float) -> Array:
        """u at each of `x`, shape (len(x), m), at a time that was listed in `profiles`."""
        gaps = np.abs(self._profile_times - as_finite_array("t", t, max_ndim=0))
        if gaps.min(initial=np.inf) > 1e-12 * self.setup.t_end:
            raise InputError(f"No profile was kept at t={t:g}; use solve(..., profiles=[{t:g}]).")
        return self._profile(int(gaps.argmin()))

    def dense_times(self) -> Array:
        """`t` with each step divided, so that straight lines follow the outlet closely."""
        count = len(self._t)
        parts = min(4, 1 + 10**6 // count)
        return np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), self._t)

    def to_frame(self, times: ArrayLike | None = None) -> "DataFrame":
        """The outlet as a table: `time`, and a column for each component. One named "time" gets a trailing `_`."""
        import pandas as pd

        names, renamed = self.problem.names, "time_"
        while renamed in names:
            renamed += "_"
        table = np.column_stack([self._t if times is None else np.ravel(times), self.outlet(times)])
        return pd.DataFrame(table, columns=["time", *(renamed if name == "time" else name for name in names)])

    def plot(
        self,
        ax: "Axes | None" = None,
        cuts: "DataFrame | None" = None,
        components: Iterable[str | int] | str | int | None = None,
        label: str | None = None,
        against: str = "time",
    ) -> "Axes":
        """Draw the chromatogram. A declared modifier gets an axis of its own.

        cuts: a table from `cuts` or `pool`, whose windows are shaded.
        components: the names or indices of those to draw.
        label: names this run in the legend, beside others on the same `ax`.
        against: "time", "column_volumes", or "ml" for a column from `Column.from_lab`.
        """
        from ..plots.curves import plot_outlet

        return plot_outlet(self, ax, cuts, components, label, against)

    def plot_inside(
        self, ax: "Axes | None" = None, components: Iterable[str | int] | str | int | None = None
    ) -> "Axes":
        """Draw the kept profiles as a map over distance and time, with a colour for each solute."""
        from ..plots.inside import plot_inside

        return plot_inside(self, ax, components)

    def animate(self, components: Iterable[str | int] | str | int | None = None) -> "Film":
        """The kept profiles as a film, which plays in a notebook. `.save("film.gif")` writes it."""
        from ..plots.inside import animate

        return animate(self, components)

    def __repr__(self) -> str:
        u = self.outlet()
        estimate = "" if self.error_estimate is None else f", error estimate {self.error_estimate:.1e}"
        peaks = (
            f"\n  {name}: highest {u[:, i].max():.4g} at t = {self._t[u[:, i].argmax()]:.4g}"
            for i, name in enumerate(self.problem.names)
        )
        return f"Solution by {self.method!r} up to t = {self.setup.t_end:g}{estimate}{''.join(peaks)}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
