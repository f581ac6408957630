"""An isotherm in a column, compiled. Every method reaches the isotherm through the class `Equilibrium`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.checks import Array
from ..compiler.graph import ZERO
from ..compiler.native import Kernel
from . import inverse as inversion
from .formula import Formula, compile_q, compile_slopes, compile_speed, restrict_formulas

#: The relative error of u(w) when no larger one is allowed. It is a little above rounding, so that Newton's steps end.
_EXACT = 1e-13


class Kernels(NamedTuple):
    """The addresses of compiled functions, which a cached numba kernel can call without being compiled again."""

    inverse: int
    speed: int
    parameters: Array
    phase_ratio: Array


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The total concentration w = u + F q(u), its inverse and its slopes. Arrays are (points, components)."""

    formula: Formula  # q(u)
    inverse_formula: Formula | None  # u(w), if the isotherm declares it
    model_parameters: Array  # the values of the isotherm's own parameters, such as a and b, in one flat array
    phase_ratio: Array  # for each component, since they may differ in the pores that they can enter
    typical: Array  # each component's highest concentration in the feed and the initial state
    lowest: Array  # each component's least concentration in the feed and the initial state
    cutoff: Array  # below which q is extended linearly
    moving: Array | bool = True  # the components whose waves count in `speeds`
    given_count: int = 0  # in a `restricted` isotherm, the components whose u is already known, such as a solvent

    instant: ClassVar[bool] = True  # False where this is only the steady state of a rate law
    rounding: ClassVar[float] = 1e-15  # the relative error of w

    def uptake_rates(self, u: Array) -> Array:
        """Return the slope of each component's dq/dt by its own u, on an empty solid. An isotherm's is infinite."""
        return np.full(u.shape, np.inf)

    @property
    def components(self) -> int:
        """The number of components."""
        return len(self.formula)

    @cached_property
    def parameters(self) -> Array:
        """The one flat array of numbers that every kernel reads.

        It starts with the residual at which Newton's method takes its last step. That step squares the error, so this
        is the root of the error allowed. Five numbers for each component follow, which are the `Scales` of formula.py.
        The isotherm's own parameters come last.
        """
        scales = self.phase_ratio, self.typical, self.lowest, self.cutoff, np.full(self.components, self.moving)
        return np.concatenate([[np.sqrt(_EXACT)], *scales, self.model_parameters])

    @cached_property
    def saturation_scales(self) -> Array:
        """For each component, the u over which q bends, and the largest q, as two rows.

        The implicit engine judges the local errors of u and q against these. The first is at most `typical`. The second
        is infinite for a component that is not seen to bind.

        A linear driving force follows the isotherm's slope. A step that erred in u by more than that slope's range
        would use a wrong one, and such steps can go round in a cycle without end. So for Langmuir's isotherm the
        first scale is 0.2 / b. A rate law is much straighter in u than its steady state is, and gets about 10 / b.
        """
        span = np.diag(self.typical - self.lowest)
        # The rows are: each component alone at its highest, each alone as a trace, none, and all at their highest.
        u = self.lowest + np.vstack([span, 1e-6 * span, np.zeros(self.components), span.diagonal()])
        w = self.w(u)
        rise, trace_rise = (np.abs(rows - w[-2]).diagonal() for rows in np.split(w[:-2], 2))
        # The mean slope over the initial slope is the share of the range in which q does most of its rising.
        share = (rise + 1e-200) / (1e6 * trace_rise + 1e-200)
        bend = (0.2 * share / (np.abs(1 - share) + 1e-9)).clip(1e-7, 1) if self.instant else (10 * share).clip(1e-4, 1)
        bound = np.abs(w - u).max(axis=0)
        largest = np.where(bound > 1e-9 * self.typical, bound / (self.phase_ratio + 1e-100), np.inf)
        return np.array([bend * self.typical, largest])

    @property
    def unbound(self) -> tuple[int, ...]:
        """The components whose q is 0, whatever the state."""
        return tuple(i for i, entry in enumerate(self.formula) if entry is ZERO)

    def restricted(self, solutes: tuple[int, ...], given: tuple[int, ...]) -> Equilibrium:
        """Return the isotherm of these solutes alone, for the parts of a column where the other solutes are absent.

        The `given` components do not bind, but may change how the solutes do. The kernels read their concentrations
        from the rows after those of the solutes.
        """
        if len(solutes) == self.components:
            return self
        if (solutes, given) not in self._parts:
            formula, inverse, own = restrict_formulas(self.formula, self.inverse_formula, solutes, given)
            kept = list(solutes)
            scales = self.phase_ratio[kept], self.typical[kept], self.lowest[kept], self.cutoff[kept]
            part = Equilibrium(formula, inverse, self.parameters[own], *scales, given_count=len(given))
            self._parts[solutes, given] = part
        return self._parts[solutes, given]

    @cached_property
    def _parts(self) -> dict[tuple[tuple[int, ...], ...], Equilibrium]:
        """The restricted isotherms that have been made, which keep their compiled code alive."""
        return {}

    @property
    def _is_tabulated(self) -> bool:
        """Whether u(w) is read from a table, as it is for one component with no declared inverse."""
        return self.components == 1 and not self.given_count and self.inverse_formula is None

    @property
    def inverse_cost(self) -> int:
        """The rough number of operations for u(w) at one point."""
        return 2 * min(self.inverse_kernel.operations, 25 if self._is_tabulated else 10**9)

    @cached_property
    def inverse_kernel(self) -> Kernel:
        """The kernel for u(w) that is safe from any first guess."""
        if self.inverse_formula is None:
            return inversion.newton_inverse(self.formula)
        return inversion.declared_inverse(self.inverse_formula)

    @cached_property
    def speed_kernel(self) -> Kernel:
        """The kernel behind `speeds`."""
        return compile_speed(self.formula)

    @cached_property
    def kernels(self) -> Kernels:
        """The kernels that give u(w) to rounding."""
        return Kernels(self.inverse_kernel.address, self.speed_kernel.address, self.parameters, self.phase_ratio)

    def kernels_within(self, error: float) -> Kernels:
        """Return faster kernels, whose u(w) has about this relative error.

        That error costs no mass, since the schemes advance w and not u.
        """
        if error <= _EXACT:
            return self.kernels
        parameters = np.append(np.sqrt(error), self.parameters[1:])
        table = self._table.parameters(error) if self._is_tabulated else None
        if table is None:
            return self.kernels._replace(inverse=self._undamped_kernel.address, parameters=parameters)
        return self.kernels._replace(inverse=self._table_kernel.address, parameters=np.append(parameters, table))

    @cached_property
    def _table(self) -> inversion.InverseTable:
        """The table of u(w) for one component, up to a little above the highest feed."""

        def invert(w: Array) -> tuple[Array, int]:
            """Invert w twice, the second time from the first result. At trace levels, one pass stops too early."""
            return self.inverse_kernel(w, self.parameters, target=self.u(w))

        with np.errstate(all="ignore"):
            return inversion.InverseTable(invert, 1.1 * self.w(self.typical[None])[0, 0], self.typical[0])

    # A kernel's code lives as long as its object, so each is held here while its address may be in use.
    @cached_property
    def _undamped_kernel(self) -> Kernel:
        """The fast kernel for u(w), which falls back on `inverse_kernel` where it fails."""
        if self.inverse_formula is None:
            return inversion.undamped_newton_inverse(self.formula)
        return inversion.undamped_declared_inverse(self.inverse_formula)

    @cached_property
    def _table_kernel(self) -> Kernel:
        """The kernel that reads `_table`."""
        return inversion.table_inverse(len(self.parameters), self.inverse_kernel)

    @cached_property
    def q_kernel(self) -> Kernel:
        """The kernel behind `q`."""
        return compile_q(self.formula)

    @cached_property
    def slopes_kernel(self) -> Kernel:
        """The kernel behind `slopes`."""
        return compile_slopes(self.formula)

    def q(self, u: Array) -> Array:
        """Return the loading that is in equilibrium with u."""
        q = self.q_kernel(u, self.parameters)[0]
        absent = (u == 0) & (self.cutoff > 0)
        if absent.any():
            # For Freundlich's isotherm, the straight line below the cut-off gives q(0) > 0. So evaluate the formula
            # itself at 1e-300. If q has at least halved there, call it 0.
            rows = absent.any(axis=1)
            cutoff = np.where(self.lowest > 0, self.cutoff, np.minimum(self.cutoff, 1e-300))
            without_cutoff = replace(self, cutoff=cutoff)
            q_near_zero = self.q_kernel(np.where(absent, 1e-300, u)[rows], without_cutoff.parameters)[0]
            vanishes = np.abs(q_near_zero) < 0.5 * np.abs(q[rows]) + 1e-200
            limit = np.where(vanishes, 0, np.where(np.isfinite(q_near_zero), q_near_zero, q[rows]))
            q[absent] = limit[absent[rows]]
        return q

    def slopes(self, u: Array) -> Array:
        """Return dq_i/du_j, as (point, i, j)."""
        return self.slopes_kernel(u, self.parameters)[0].reshape(-1, self.components, self.components)

    def w(self, u: Array) -> Array:
        """Return the total concentration u + F q."""
        return u + self.phase_ratio * self.q(u)

    def invert(self, w: Array) -> tuple[Array, int]:
        """Return u(w), and the first point at which no u was found or -1."""
        return self.inverse_kernel(w, self.parameters, target=self.lowest)

    def u(self, w: Array) -> Array:
        """Return u(w), with no check that it was found."""
        return self.invert(w)[0]

    def speeds(self, u: Array) -> Array:
        """Return the fastest wave's speed at each state, over the velocity, or NaN where the model is ill posed."""
        return self.speed_kernel(u, self.parameters)[0][:, 0]
