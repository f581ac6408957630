"""The one call that joins a problem and a method.

Measures methods against a reference.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .base.checks import Array, as_finite_array, as_positive_number, check_type
from .base.errors import MAX_PROFILES, AccuracyWarning, InputError, warn
from .base.progress import Progress, cpu_seconds
from .dg.refine import RefineToTolerance
from .model.problem import Problem
from .model.solution import Solution
from .paper.exact import Exact
from .stepping.driver import l1_distances
from .stepping.method import Method, Request

if TYPE_CHECKING:
    from pandas import DataFrame


DEFAULT_TOL, LEAST_TOL = 1e-4, 1e-10


def solve(
    problem: Problem,
    method: Method | None = None,
    tol: float | None = None,
    profiles: ArrayLike | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve with a `method`, or to a relative error `tol` at the outlet (1e-4 with neither).

    tol: bounds each component's integral of |error| at the outlet and in each profile, relative to its whole amount.
    profiles: times at which the column's inside is kept.
    progress: a bar appears by itself on runs of over two seconds, in a terminal or a live notebook.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem).outlet(2.0).round(3).tolist()
    [[0.149]]
    """
    check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
    if method is not None:
        _check_method(method, problem, tol)
    elif problem.setup.at_equilibrium and not problem.setup.dispersion.any():
        method = Exact()
    else:
        method = RefineToTolerance()
    tol = DEFAULT_TOL if tol is None else as_positive_number("tol", tol)
    if not LEAST_TOL <= tol < 1:
        raise InputError(f"tol={tol:g} is past the limit; give a relative error from {LEAST_TOL:g} to below 1.")
    times = _profile_times(profiles, problem.t_end)
    started = cpu_seconds()
    with Progress(progress) as bar:
        solution = method.run(problem, Request(times, bar, tol))
    solution.problem, solution.seconds = problem, cpu_seconds() - started
    return solution


def _check_method(method: Method, problem: Problem, tol: float | None) -> None:
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"method={method.__name__} has no grid yet; call it with its arguments, as in DG(32, 4).")
    check_type("method", method, Method, "DG(elements=32, degree=4), or leave it out")
    if tol is not None and not method.takes_tol:
        raise InputError(f"tol={tol} chooses the grid, and {method!r} has its own; give one of the two.")
    if not problem.setup.at_equilibrium and not method.takes_transfer:
        what = f"transfer={problem.transfer!r}" if problem.transfer else f"the rate law {problem.isotherm!r}"
        raise InputError(f"{method!r} cannot take {what}; use tol= or ImplicitDG.")


def _profile_times(profiles: ArrayLike | None, t_end: float) -> Array:
    if profiles is None:
        return np.empty(0)
    times = np.unique(as_finite_array("profiles", profiles, least=0, max_ndim=1))
    too_late = times.max(initial=0) > t_end * (1 + 1e-12)
    if too_late and np.ndim(profiles) == 0:
        raise InputError(
            f"profiles={profiles} is after t_end={t_end:g}. It takes times, and not their number: "
            f"for so many, give profiles=np.linspace(0, {t_end:g}, {times[0]:.0f})."
        )
    if too_late or len(times) > MAX_PROFILES:
        raise InputError(
            f"profiles lists {len(times):,} times up to {times[-1]:g}; "
            f"the limit is {MAX_PROFILES:,} times, none after t_end={t_end:g}."
        )
    return np.minimum(times, t_end)


_MARGIN = 30  # by which the reference's error lies below the least one measured


def l1_errors(solution: Solution, reference: Solution) -> Array:
    """Each component's integral over time of |error| at the outlet."""
    times = np.linspace(0, solution.problem.t_end, 20_001)
    known = reference.t
    times = np.union1d(times, known[:: 1 + len(known) // 5000])
    return l1_distances(solution, reference, times)


def relative_error(solution: Solution, reference: Solution) -> float:
    """The measure that `tol` bounds: the worst component's L1 error over its amount."""
    setup = solution.problem.setup
    return setup.max_relative_to_amount(setup.velocity * l1_errors(solution, reference))


def order_between(before: Method, after: Method, error_before: float, error_after: float) -> float:
    """By the size that changed most. NaN for different schemes, equal sizes or an error of 0."""
    if before.label != after.label or before.sizes.keys() != after.sizes.keys() or not error_before * error_after > 0:
        return math.nan
    changes = [
        math.log(size / before.sizes[name]) for name, size in after.sizes.items() if size * before.sizes[name] > 0
    ]
    change = max(changes, key=abs, default=0)
    return math.log(error_before / error_after) / change if change else math.nan


def convergence(problem: Problem, methods: Iterable[Method], reference: Solution | None = None) -> "DataFrame":
    """A table with a row for each method: `method`, `dofs`, `error`, `order`, `mass_error` and `seconds`.

    `error` is as `tol` measures it. `order` is against the row before, where that is the same scheme, by the size
    that changed most. The `reference` is a solution; by default one is found whose error is well below the least.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=20)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> cc.convergence(problem, [cc.FiniteVolume(n, "upwind") for n in (200, 400)])["order"].round(1).tolist()
    [nan, 1.0]
    """
    return measurements(problem, methods, reference).drop(columns=["cells", "steps", "l1_integral"])


def measurements(problem: Problem, methods: Iterable[Any], reference: Solution | None) -> "DataFrame":
    """`convergence` of methods or of solutions, with `cells`, `steps` and the absolute error `l1_integral`."""
    import pandas as pd

    methods = list(methods) if np.iterable(methods) else [methods]
    if not methods or any(method is None for method in methods):
        raise InputError(f"methods={methods} lacks a method; give a list such as [DG(8, 4), DG(16, 4)].")
    if reference is not None:
        check_type("reference", reference, Solution, "solve(problem, tol=1e-7)")
        if reference.problem.components != problem.components or reference.problem.t_end < problem.t_end:
            raise InputError("The reference has other components or an earlier t_end; give a solution of this problem.")
    solutions = [each if isinstance(each, Solution) else solve(problem, each) for each in methods]
    methods, reference = [solution.method for solution in solutions], reference or _reference_for(problem, solutions)
    absolute = [l1_errors(solution, reference) for solution in solutions]
    errors = [problem.setup.max_relative_to_amount(problem.setup.velocity * each) for each in absolute]
    if min(errors) < 3 * (reference.error_estimate or 0):
        message = f"The least error, {min(errors):.2g}, is near the reference's own, {reference.error_estimate:.2g}"
        warn(AccuracyWarning(f"{message}; that row's error and order mean little."))
    columns = {
        "method": [method.label for method in methods],
        "dofs": [method.unknowns(solution) for method, solution in zip(methods, solutions)],
        "error": errors,
        "order": [math.nan, *map(order_between, methods, methods[1:], errors, errors[1:])],
        "mass_error": [solution.mass_error for solution in solutions],
        "seconds": [solution.seconds for solution in solutions],
        "cells": list(map(_cells, methods, solutions)),
        "steps": [solution.steps for solution in solutions],
        "l1_integral": [each.sum() for each in absolute],
    }
    return pd.DataFrame(columns)


def _cells(method: Method, solution: Solution) -> int:
    """Intervals, cells or elements. A user's scheme may call them anything, and may list its steps first."""
    others = (size for size in method.sizes.values() if size != solution.steps)
    return round(method.sizes.get("nx", method.sizes.get("elements", next(others, len(solution.x)))))


def _reference_for(problem: Problem, solutions: list[Solution]) -> Solution:
    tol = 1e-4
    while True:
        reference = solve(problem, tol=tol)
        reached = reference.error_estimate or 0
        wanted = max(min(relative_error(solution, reference) for solution in solutions) / _MARGIN, LEAST_TOL)
        if reached <= wanted or reached > tol or tol == LEAST_TOL:
            return reference
        tol = max(wanted / 3, LEAST_TOL)
