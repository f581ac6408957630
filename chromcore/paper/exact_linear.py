"""The linear model in the Laplace domain: the column's transfer function, and the solution made from it.

contour.py inverts it in equilibrium, at any plate number. fourier.py also takes mass transfer and a stirred volume.

Inverts the equilibrium model's Laplace transform along a parabolic contour through its saddle point.

tau is in the component's own retention times. With z = sqrt(1 + 4 s / Pe) the contour is a vertical line in z. The
transform is a Gaussian along it, so the trapezoidal rule converges geometrically.

Inverts the Laplace transform on a vertical line, where Bromwich's integral is a damped Fourier series.

Mass transfer only replaces s (1 + F a) by s capacity(s). That brings poles which bar the contour of contour.py. The
series has as many terms as the column lets through.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.interpolate import make_interp_spline
from scipy.special import erfc

from ..base.checks import Array
from ..base.errors import InputError
from ..base.polyline import gauss_points, make_bend_test, refine_polyline
from ..model.setup import Setup
from ..model.solution import MassBalance, Solution


class Inverter(ABC):
    """One component's u less its initial value. x is in column lengths; None asks for the inlet's flux over v."""

    least_error: ClassVar[float]
    points = 201  # that resolve a profile
    rounding: float  # about the area by which it spoils the outlet
    seeds: Array  # times so close that no peak at the outlet lies between them

    def __init__(self, setup: Setup, i: int) -> None:
        self.setup, self.i = setup, i
        self.peclet = self.setup.length * self.setup.velocity / max(self.setup.dispersion[i], 1e-200)

    def transfer_function(self, s: Array, z: Array, x: Any, t: Any = 0) -> Array:
        """The transform at x over that of the feed, times exp(s t), which alone may overflow.

        It solves s u + u_x = u_xx / Pe, whose modes are exp(Pe (1 -+ z) x / 2) with z = sqrt(1 + 4 s / Pe).
        """
        pe, reflection = self.peclet, (1 - z) / (1 + z)  # at the outlet, where u_x = 0
        flux = (1 + z) / 2 * (1 - reflection**2 * np.exp(-pe * z))
        given = 1 - reflection * np.exp(-pe * z) if self.setup.dirichlet else flux
        if x is None:
            return flux / given * np.exp(s * t)
        return (1 - reflection * np.exp(-pe * z * (1 - x))) / given * np.exp(s * (t - 2 * x / (1 + z)))

    @abstractmethod
    def outlet(self, times: Array) -> Array: ...

    @abstractmethod
    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        """u at each x, integrated over time so many times. `total` adds what the stationary phase holds."""


class LinearSolution(Solution):
    def __init__(self, setup: Setup, profiles: Array, inverter: type[Inverter]) -> None:
        self.setup, self._profile_times, self._inverter, self._start = setup, profiles, inverter, setup.start[0]
        self._places = np.linspace(0, 1, max(each.points for each in self._components))
        self._x = setup.length * self._places
        rounding = setup.velocity * np.array([each.rounding for each in self._components])
        self.error_estimate = max(inverter.least_error, setup.max_relative_to_amount(rounding))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the inverters out of a pickle too, since they hold the setup."""
        return {name: value for name, value in super().__getstate__().items() if name != "_components"}

    @cached_property
    def _components(self) -> list[Inverter]:
        """An inverter for each component."""
        return [self._inverter(self.setup, i) for i in range(self.setup.components)]

    @cached_property
    def _t(self) -> Array:  # type: ignore[override]
        seeds = [np.linspace(0, self.setup.t_end, 201), *(each.seeds for each in self._components)]
        times = np.unique(np.concatenate(seeds).clip(0, self.setup.t_end))
        allowed = 1e-5 * self.outlet_within(times).max(axis=0) + 1e-12 * self.setup.typical
        return refine_polyline(self.outlet_within, times, make_bend_test(allowed))[0]

    def outlet_within(self, times: Array) -> Array:
        return np.maximum(self._start + np.column_stack([each.outlet(times) for each in self._components]), 0)

    def _profile(self, index: int) -> Array:
        t = self._profile_times[index]
        return np.maximum(self._start + (t > 0) * self._changes(self._places, t), 0)

    def _changes(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        return np.column_stack([each.invert(x, t, integrals, total) for each in self._components])

    def _time_integral(self, x: Array | None) -> Array:
        return self._start * self.setup.t_end + self._changes(x, self.setup.t_end, integrals=1)

    def mass_through(self) -> Array:
        return np.maximum(self._time_integral(self._places), 0)

    def balance(self) -> MassBalance:
        setup, layer = self.setup, np.geomspace(1e-8, 0.02, 20)  # each end has a boundary layer
        x, weights = gauss_points(np.unique(np.concatenate([self._places[::5], layer, 1 - layer, [1]])), 8)
        gained = setup.length * weights.ravel() @ self._changes(x.ravel(), setup.t_end, total=True)
        entered, left = (setup.velocity * self._time_integral(end)[0] for end in (None, np.ones(1)))
        return MassBalance(entered, left, gained)


_HEIGHTS = (np.arange(40) + 0.5) / 4  # along the line, in widths of the Gaussian


class Contour(Inverter):
    """Superposes the responses to the inlet's jumps and ramps."""

    least_error = 3e-11

    def __init__(self, setup: Setup, i: int) -> None:
        super().__init__(setup, i)
        self.capacity = 1 + setup.phase_ratio * np.full(setup.components, setup.isotherm.a)[i]
        self.retention = self.capacity * setup.dead_time
        reach, corners = 1 + 80 / self.peclet, setup.inlet.times
        self.settled = reach + math.sqrt(reach**2 - 1)  # the outlet changes only from tau = 1 / settled to settled
        self.points = 1 + int(np.clip(8 * math.sqrt(self.peclet), 200, 20000))
        arrivals = self.retention * np.geomspace(1 / self.settled, self.settled, 40)
        self.seeds = np.add.outer(corners[:: 1 + len(corners) // 20], arrivals).ravel()
        # The responses to the two edges of a very short pulse cancel, and leave their rounding.
        self.rounding = 5e-16 * self.setup.typical[i] * min(self.retention * self.settled, setup.t_end)
        self._tables: dict[int, Callable[[Array], Array]] = {}

    def outlet(self, times: Array) -> Array:
        return self._superpose(np.ones(1), times)

    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        return (self.capacity if total else 1) * self._superpose(x, np.array([t]), integrals)

    def _superpose(self, x: Array | None, t: Array, integrals: int = 0) -> Array:
        (times, first, last, *_), i, unit = self.setup.feed, self.i, self.retention
        starts, spans, changes = times[:-1], np.diff(times), (last - first)[:, i]
        # The difference of two ramps would cancel on a short piece, so that one counts as two jumps.
        short = spans < 1e-4 * unit * (self.settled - 1)
        jump_times = np.concatenate([starts, *gauss_points(times, 2)[0].T])
        jumps = first[:, i] - np.append(self.setup.start[0, i], last[:-1, i])
        jumps = np.concatenate([jumps, *[short * changes / 2] * 2])
        kinks = np.diff(np.where(short, 0, changes / spans * unit), prepend=0)
        if x is not None:
            x, t = np.broadcast_arrays(x[:, None], t[:, None])
        total = np.zeros(len(t))
        for order, (when, sizes) in enumerate([(jump_times, jumps), (starts, kinks)]):
            when, sizes = when[sizes != 0], sizes[sizes != 0]
            for part in np.array_split(np.arange(len(when)), 1 + len(when) * t.size // 10**6):
                tau = (t.reshape(-1, 1) - when[part]) / unit
                total += unit**integrals * self._step_response(x, tau, order + integrals) @ sizes[part]
        return total

    def _step_response(self, x: Array | None, tau: Array, integrals: int) -> Array:
        """The response to a unit step in the feed, integrated over time so many times."""
        if x is not None and x.min(initial=1) == 1 and tau.size > 2000 and integrals < 2:  # the outlet, from a table
            if integrals not in self._tables:
                knots = np.geomspace(1 / self.settled, self.settled, 1000)
                values = self._contour_integral(1, knots[:, None], integrals)
                self._tables[integrals] = make_interp_spline(knots, values, k=7)
            result = self._tables[integrals](tau.clip(1 / self.settled, self.settled))
            return result + integrals * np.maximum(tau - self.settled, 0)
        result, begun = np.zeros(tau.shape), np.argwhere(tau > 1e-30)
        for rows, columns in (part.T for part in np.array_split(begun, 1 + len(begun) // 5000)):
            places = None if x is None else x[rows]
            result[rows, columns] = self._contour_integral(places, tau[rows, columns, None], integrals)
        return result

    def _contour_integral(self, x: Array | float | None, tau: Array, integrals: int) -> Array:
        pe, width = self.peclet, np.sqrt(2 / (self.peclet * tau))
        # Through the saddle point, but clear of the poles on the imaginary axis and at z = 1, which is s = 0.
        line = np.maximum(0 if x is None else x / tau, 1.5 * width)
        line = np.where(np.abs(line - 1) < 1.5 * width, 1 + 1.5 * width, line)
        z = line + 1j * width * _HEIGHTS
        s = pe / 4 * (z - 1) * (z + 1)
        terms = self.transfer_function(s, z, x, tau) * z * width / s ** (integrals + 1)
        circle = min(0.5, pe / 16) * np.exp(2j * np.pi * np.arange(32) / 32)  # for the residue at s = 0
        near_zero = self.transfer_function(circle, np.sqrt(1 + 4 * circle / pe), x)
        residue = sum(
            (near_zero / circle**k).mean(axis=-1).real * tau[:, 0] ** (integrals - k) / math.factorial(integrals - k)
            for k in range(integrals + 1)
        )
        return terms.real.sum(axis=1) * pe / (8 * np.pi) + np.where(line[:, 0] < 1, residue, 0)


_PERIOD = 5  # over t_end
_DAMPING = 30  # times the period: later periods add exp(-30), and rounding grows by exp(6)
_MOST_TERMS = 2_000_000


class FourierSeries(Inverter):
    least_error = 1e-11

    def __init__(self, setup: Setup, i: int) -> None:
        super().__init__(setup, i)
        self.period, count = _PERIOD * setup.t_end, 1024
        while np.abs(self._response(*self._line(np.array([count, 1.5 * count])), 1)).max() > 1e-14:
            if (count := int(1.3 * count)) > _MOST_TERMS:
                raise InputError(
                    "Exact cannot resolve fronts this sharp over so long a run; give the column some dispersion, "
                    "an earlier t_end, or use solve(setup, tol=...)."
                )
        # Near the inlet the terms never fade. A smooth filter beyond the outlet's last sums them as Euler's rule does.
        terms = np.arange(2 * count)
        self.s, self.capacity = self._line(terms)
        self.signal = self._feed(self.s) * erfc(11 * (terms / count - 1.5)) / 2
        self._outlet = self._outlet_spline()
        self.rounding = 1e-13 * np.abs(self._outlet.c).max() * setup.t_end
        halvings = min((len(terms) // _PERIOD // 200).bit_length(), 7)  # so that all components' seeds nest
        self.seeds = np.linspace(0, setup.t_end, 1 + 200 * 2**halvings)

    def outlet(self, times: Array) -> Array:
        return self._outlet(times)

    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        weights = (self.capacity if total else 1) * self.signal * np.exp(self.s * t) / self.s**integrals
        weights[0] /= 2
        parts = [None] if x is None else np.array_split(x[:, None], 1 + len(x) * len(self.s) // 10**6)
        return (
            2 / self.period * np.hstack([self._response(self.s, self.capacity, part) @ weights for part in parts]).real
        )

    def _line(self, terms: Array) -> tuple[Array, Array]:
        """s, and the capacity there: the transform of all that liquid and stationary phase hold, over that of u."""
        s, a = (_DAMPING + 2j * np.pi * terms) / self.period, np.full(self.setup.components, self.setup.isotherm.a)
        return s, 1 + self.setup.phase_ratio * self.setup.transfer.laplace_capacity(s[:, None], a)[:, self.i]

    def _response(self, s: Array, capacity: Array, x: Array | float | None) -> Array:
        scaled = s * capacity * self.setup.dead_time
        return self.transfer_function(scaled, np.sqrt(1 + 4 * scaled / self.peclet), x)

    def _feed(self, s: Array) -> Array:
        """The last piece runs on for ever, so that nothing jumps at t_end."""
        feed, i = self.setup.feed, self.i
        first, spans = feed.first[:, i] - self.setup.start[0, i], np.diff(feed.times)
        changes = feed.last[:, i] - feed.first[:, i]
        total = np.exp(-s * feed.times[-2]) * (first[-1] / s + changes[-1] / spans[-1] / s**2)
        for p in np.flatnonzero((first != 0)[:-1] | (changes != 0)[:-1]):
            y = s * spans[p]
            mean = -np.expm1(-y) / y
            moment = np.where(
                np.abs(y) < 0.01, 1 / 2 - y / 3 + y**2 / 8 - y**3 / 30 + y**4 / 144, (mean - np.exp(-y)) / y
            )
            total += np.exp(-s * feed.times[p]) * spans[p] * (first[p] * mean + changes[p] * moment)
        return total / (1 + feed.mixing * s)

    def _outlet_spline(self) -> "make_interp_spline":
        count = next_fast_len(6 * len(self.s), real=True)
        times = self.period / count * np.arange(count // _PERIOD + 10)
        series = irfft(self._response(self.s, self.capacity, 1) * self.signal, count)[: len(times)]
        return make_interp_spline(times, series * count / self.period * np.exp(_DAMPING / self.period * times), k=7)
