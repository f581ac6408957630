"""A column, an isotherm and an inlet, with the conditions of one run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Array, Value, check_choice, check_type, numbers, plain, positive
from .column import Column
from .equilibrium import Equilibrium
from .errors import InputError
from .inlet import Inlet, Pieces
from .isotherm import PROBLEM_ARGUMENTS, Isotherm
from .polyline import bent_by, refine
from .validity import check_isotherm, states_between

_OF_STATES = ("_knots", "_feed", "_states", "_typical", "_segments")


class Problem(Value):
    """w_t + v u_x = D u_xx with w = u + F q(u), and u_x = 0 at the outlet, from t = 0 to `t_end`.

    `boundary` is "danckwerts" (v u - D u_x = v feed) or "dirichlet" (u = feed). `initial` is u at t = 0:
    a number, one per component, or a function from x, shape (n,), to shape (n,) or (n, m).
    """

    column: Column
    isotherm: Isotherm
    inlet: Inlet
    t_end: float
    boundary: str
    initial: Any
    names: tuple[str, ...]
    components: int
    _dispersion: Array  # one per component
    _knots: Array  # places between which the initial state is smooth and nearly straight
    _states: Array  # those of the initial state and of the inlet
    _segments: Array  # points on the lines between them
    _typical: Array  # each component's largest concentration among them
    _equilibrium: Equilibrium
    _amounts: Array  # the initial load plus v times the integral of the inlet
    _fed: Array
    _feed: Pieces  # the inlet up to t_end

    def __init__(
        self,
        column: Column,
        isotherm: Isotherm,
        inlet: Inlet,
        t_end: float,
        boundary: str = "danckwerts",
        initial: ArrayLike | Callable[[Array], ArrayLike] = 0,
        names: Sequence[str] | None = None,
    ) -> None:
        self._accept(column, isotherm, inlet, t_end, boundary, initial, names)
        self._derive_states()
        self._derive_equilibrium()

    def _accept(
        self, column: Column, isotherm: Isotherm, inlet: Inlet, t_end: float, boundary: str, initial: Any, names: Any
    ) -> None:
        check_type("column", column, Column, "Column(length=1, velocity=1, porosity=0.4, plates=500)")
        check_type("isotherm", isotherm, Isotherm, "Langmuir(a=2, b=1), with values for its parameters")
        check_type("inlet", inlet, Inlet, "Inlet.pulse(feed=1, duration=0.2)")
        check_choice("boundary", boundary, ("danckwerts", "dirichlet"))
        m, t_end = inlet.components, positive("t_end", t_end)
        if not callable(initial):
            initial = plain(numbers("initial", initial, least=0, max_ndim=1))
        if names is not None:
            names = (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
            if not all(isinstance(name, str) for name in names) or not len(set(names)) == len(names) == m:
                raise InputError(f"names={names!r} does not fit; give {m} different strings, one a component.")
        each: dict[str, Any] = {"initial": initial, "plates or dispersion": column.dispersion}
        for name, value in each.items():
            if np.shape(value) not in ((), (m,)):
                raise InputError(f"{name} has {np.size(value)} values, and the feed {m}; give one, or one each.")
        given = dict(zip(PROBLEM_ARGUMENTS, (column, isotherm, inlet, t_end, boundary, initial, names)))
        shown = names or tuple(f"u{i + 1}" for i in range(m))
        self._define(given, **given | {"names": shown}, components=m, _dispersion=np.full(m, column.dispersion))

    def _derive_states(self) -> None:
        knots = np.array([0, self.column.length])
        start = self._initial_at(knots)
        if callable(self.initial):
            knots = np.linspace(0, self.column.length, 1025)
            knots, start = refine(self._initial_at, knots, bent_by(1e-5 * self._initial_at(knots).max(axis=0)))
        pieces = self.inlet._pieces(self.t_end)
        states = np.vstack([start, pieces.first, pieces.last])
        typical = np.where(states.any(axis=0), states.max(axis=0), states.max() or 1)
        if typical.min() < 1e-60 or typical.max() > 1e60:
            raise InputError(f"The feed or initial state reaches {typical}; choose units within 1e-60 to 1e60.")
        vars(self).update(zip(_OF_STATES, (knots, pieces, states, typical, states_between(states))))

    def _derive_equilibrium(self) -> None:
        equilibrium = self.isotherm._equilibrium(self.column.phase_ratio, self._typical)
        check_isotherm(equilibrium, self._segments, self.isotherm._at_zero(self.components))
        amounts = fed = self.column.velocity * np.diff(self._feed.times) @ (self._feed.first + self._feed.last) / 2
        if (start := self._states[: len(self._knots)]).any():
            amounts = fed + np.abs(np.trapezoid(equilibrium.w(start), self._knots, axis=0)) * self._states.any(axis=0)
        vars(self).update(_equilibrium=equilibrium, _fed=fed, _amounts=amounts)

    @property
    def _areas(self) -> Array:
        """Each component's area at the outlet, once all of it has eluted."""
        return self._amounts / self.column.velocity

    def _initial_at(self, x: Array) -> Array:
        shape = (len(x), self.components)
        if not callable(self.initial):
            return np.full(shape, self.initial)
        try:
            result = self.initial(x)
        except Exception as error:
            raise InputError(f"initial failed on an array of x: {error!r}. Write it with NumPy.") from error
        u = numbers("initial", result, least=-1e-14 * np.abs(numbers("initial", result)).max(initial=0))
        if u.shape not in ((), shape[:1], (len(x), 1), shape):
            raise InputError(f"initial gave the shape {u.shape} for {len(x)} places; return (n,) or (n, m).")
        return np.maximum(np.broadcast_to(u[:, None] if u.ndim == 1 else u, shape), 0)

    def _replaceable(self) -> tuple[str, ...]:
        return (*PROBLEM_ARGUMENTS, *self.column._names(), *self.isotherm.parameters)

    def replace(self, **changes: Any) -> "Problem":
        """A copy, changed by the name of any argument of the problem, its column or its isotherm."""
        whole = self._arguments | {name: changes.pop(name) for name in PROBLEM_ARGUMENTS if name in changes}
        column, isotherm = whole["column"], whole["isotherm"]
        if isinstance(column, Column) and isinstance(isotherm, Isotherm):
            for name in changes:
                check_choice("The name", name, (*PROBLEM_ARGUMENTS, *column._names(), *isotherm.parameters))
            if own := {name: value for name, value in changes.items() if name in column._names()}:
                whole["column"] = column._replace(own)
            if own := {name: value for name, value in changes.items() if name in isotherm.parameters}:
                whole["isotherm"] = type(isotherm)(**isotherm.parameters | own)
        copy = object.__new__(Problem)
        copy._accept(**whole)
        # Fits and sweeps make many copies with the same feed, and deriving its states costs as much as a small solve.
        same_start = not callable(self.initial) and np.array_equal(copy.initial, self.initial)
        if (
            same_start
            and copy.inlet is self.inlet
            and (copy.t_end, copy.column.length) == (self.t_end, self.column.length)
        ):
            vars(copy).update({name: getattr(self, name) for name in _OF_STATES})
        else:
            copy._derive_states()
        copy._derive_equilibrium()
        return copy
