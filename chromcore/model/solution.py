"""What `solve` returns."""

import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Array, numbers
from .errors import InputError
from .problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Solution(ABC):
    """The outlet over time, and the column's inside at the times that were asked for."""

    problem: Problem
    t: Array  #: the method's times
    x: Array  #: the method's points
    method: Any = None
    seconds: float = 0.0  #: CPU time, without compilation
    steps: int | None = None
    error_estimate: float | None = None  #: the worst component's integral of v |error| over its amount
    _profile_times: Array

    @abstractmethod
    def _outlet(self, times: Array) -> Array: ...

    @abstractmethod
    def _profile(self, index: int) -> Array: ...

    @abstractmethod
    def _imbalance(self) -> Array:
        """initial + in - out - held, for each component."""

    @abstractmethod
    def mass_through(self) -> Array:
        """The time integral of u at each of `x`, shape (len(x), m)."""

    @property
    def shocks(self) -> "DataFrame | None":
        """For the exact ideal model, the outlet's jumps: time, component, before and after."""
        return None

    @property
    def mass_error(self) -> float:
        """The worst component's |initial + in - out - held| over its amount, at `t_end`."""
        return self._worst_share(self._imbalance())

    def _worst_share(self, masses: Array) -> float:
        amounts = self.problem._amounts
        return float(np.max(np.abs(masses) / np.where(amounts > 0, amounts, np.inf)))

    def outlet(self, times: ArrayLike | None = None) -> Array:
        """The concentrations at x = L, shape (n, m), at `times` or else at `t`."""
        t_end = self.problem.t_end
        times = self.t if times is None else np.atleast_1d(numbers("times", times, max_ndim=1))
        if times.max(initial=0) > t_end * (1 + 1e-12):
            raise InputError(f"times reaches {times.max():g}, after t_end={t_end:g}; solve with a later t_end.")
        u = self._outlet(times.clip(0, t_end))
        if times.min(initial=0) < 0:
            u[times < 0] = self.problem._initial_at(np.array([self.problem.column.length]))
        return u

    def profile(self, t: float) -> Array:
        """u at each of `x`, shape (len(x), m), at a time that was listed in `profiles`."""
        gaps = np.abs(self._profile_times - numbers("t", t, max_ndim=0))
        if gaps.min(initial=np.inf) > 1e-12 * self.problem.t_end:
            raise InputError(f"No profile was kept at t={t:g}; use solve(..., profiles=[{t:g}]).")
        return self._profile(int(gaps.argmin()))

    def _smooth_times(self, parts: int = 4) -> Array:
        """`t` with each step divided, so that straight lines follow the outlet closely."""
        parts = min(parts, 1 + 10**6 // len(self.t))
        return np.interp(np.arange((len(self.t) - 1) * parts + 1) / parts, np.arange(len(self.t)), self.t)

    def to_frame(self, times: ArrayLike | None = None) -> "DataFrame":
        """The outlet as a table: `time`, and a column for each component."""
        import pandas as pd

        table = np.column_stack([self.t if times is None else np.ravel(times), self.outlet(times)])
        return pd.DataFrame(table, columns=["time", *self.problem.names])

    def plot(self, ax: "Axes | None" = None, cuts: "DataFrame | None" = None) -> "Axes":
        """Draw the chromatogram, and shade the windows of a table from `cuts`."""
        from .plots import plot_outlet

        times = self._smooth_times()
        return plot_outlet(self.problem, times, self.outlet(times), ax, cuts)

    def __repr__(self) -> str:
        u = self.outlet()
        estimate = "" if self.error_estimate is None else f", error estimate {self.error_estimate:.1e}"
        peaks = (
            f"\n  {name}: highest {u[:, i].max():.4g} at t = {self.t[u[:, i].argmax()]:.4g}"
            for i, name in enumerate(self.problem.names)
        )
        return f"Solution by {self.method!r} up to t = {self.problem.t_end:g}{estimate}{''.join(peaks)}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
