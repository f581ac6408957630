"""The function `solve`, which runs a method on a problem, and `convergence`, which measures several methods."""

from __future__ import annotations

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
from .stepping.method import Method, Request

if TYPE_CHECKING:
    from pandas import DataFrame


DEFAULT_TOL = 1e-4
#: Below this, rounding over many time steps would exceed the error that was asked for.
LEAST_TOL = 1e-10


def solve(
    problem: Problem,
    method: Method | None = None,
    tol: float | None = None,
    profiles: ArrayLike | None = None,
    progress: bool | None = None,
) -> Solution:
    """Simulate the column, and return its chromatogram.

    By default the grid is chosen for you, and refined until the estimated error is below `tol`. To run one scheme
    on a fixed grid instead, give a `method`. A problem without dispersion, mass transfer or a rate law needs no grid,
    and is solved by `Exact`.

    Parameters
    ----------
    problem : Problem
        The column, the isotherm, the inlet and the end time.
    method : Method, optional
        A scheme with its grid, such as ``MMOCAA(nx=100, nt=400)``. The `method` of an earlier solution repeats
        that solution's last grid, without the search for it.
    tol : float, optional
        The relative error allowed, from 1e-10 to below 1. The default is 1e-4. For each component, it bounds the
        area between the computed and the true outlet curve, as a fraction of the area of the whole band. It
        bounds the error of the `profiles` in the same way. Give either `method` or `tol`; only `Exact` takes
        both.
    profiles : array_like, optional
        The times at which the concentrations inside the column are kept, in the problem's unit of time.
    progress : bool, optional
        Whether to show a progress bar. By default, one appears on runs of more than two seconds.

    Returns
    -------
    Solution
        The outlet over time, the profiles, and the estimated error.

    Raises
    ------
    InputError
        If the method cannot take this problem, or an argument is out of range.
    SolverError
        If the run breaks down.

    Warns
    -----
    AccuracyWarning
        If `tol` could not be reached. The best solution is returned.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> solution = cc.solve(problem, tol=1e-4)
    >>> solution.outlet(2.0).round(3).tolist()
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
    """Raise an `InputError` unless `method` is a method that can take this problem and this `tol`."""
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"method={method.__name__} has no grid yet; call it with its arguments, as in DG(32, 4).")
    check_type("method", method, Method, "DG(elements=32, degree=4), or leave it out")
    if tol is not None and not method.takes_tol:
        raise InputError(f"tol={tol} chooses the grid, and {method!r} has its own; give one of the two.")
    if not problem.setup.at_equilibrium and not method.takes_transfer:
        what = f"transfer={problem.transfer!r}" if problem.transfer else f"the rate law {problem.isotherm!r}"
        raise InputError(f"{method!r} cannot take {what}; use tol= or ImplicitDG.")
    if problem.setup.flow.changes and not method.takes_transfer:
        raise InputError(f"{method!r} cannot take steps with different flows; use tol= or ImplicitDG.")


def _profile_times(profiles: ArrayLike | None, t_end: float) -> Array:
    """Check the argument `profiles`, and return its times in rising order, each once."""
    if profiles is None:
        return np.empty(0)
    times = np.unique(as_finite_array("profiles", profiles, least=0, max_ndim=1))
    too_late = times.max(initial=0) > t_end * (1 + 1e-12)
    if too_late and np.ndim(profiles) == 0:
        raise InputError(
            f"profiles={profiles} is after t_end={t_end:g}. It takes times, and not their number: "
            f"for that many profiles, give profiles=np.linspace(0, {t_end:g}, {times[0]:.0f})."
        )
    if too_late or len(times) > MAX_PROFILES:
        raise InputError(
            f"profiles lists {len(times):,} times up to {times[-1]:g}; "
            f"the limit is {MAX_PROFILES:,} times, none after t_end={t_end:g}."
        )
    return np.minimum(times, t_end)


#: A reference should be this many times more accurate than the best method, so that it shifts no error by over 3%.
_REFERENCE_MARGIN = 30


def l1_errors(solution: Solution, reference: Solution) -> Array:
    """Integrate the absolute error of the outlet over time, weighted by the flow, for each component.

    The times are even ones together with the reference's own steps, which are dense where its curve is steep.
    """
    times = np.linspace(0, solution.problem.t_end, 20_001)
    known = reference.t
    times = np.union1d(times, known[:: 1 + len(known) // 5000])
    errors = np.abs(solution.outlet(times) - reference.outlet(times))
    return np.trapezoid(errors, solution.problem.setup.flow.volume(times), axis=0)


def relative_error(solution: Solution, reference: Solution) -> float:
    """Return the error that `tol` bounds: the largest L1 error of a component, relative to its amount."""
    setup = solution.problem.setup
    return setup.max_relative_to_amount(setup.velocity * l1_errors(solution, reference))


def order_between(before: Method, after: Method, error_before: float, error_after: float) -> float:
    """Return the observed order of convergence between two runs, by the grid size that changed most.

    The order is NaN if the schemes differ, if no size changed, or if an error is 0.
    """
    if before.label != after.label or before.sizes.keys() != after.sizes.keys() or not error_before * error_after > 0:
        return math.nan
    changes = [
        math.log(size / before.sizes[name]) for name, size in after.sizes.items() if size * before.sizes[name] > 0
    ]
    change = max(changes, key=abs, default=0)
    return math.log(error_before / error_after) / change if change else math.nan


def convergence(problem: Problem, methods: Iterable[Method], reference: Solution | None = None) -> DataFrame:
    """Solve a problem with several methods, and tabulate their errors and orders of convergence.

    Parameters
    ----------
    problem : Problem
        The problem that each method solves.
    methods : iterable of Method
        The methods to measure. List the grids of one scheme from coarse to fine. A method that has been run
        already may be given as its `Solution`.
    reference : Solution, optional
        The solution against which errors are measured. By default one is computed whose own error is well below
        the smallest error in the table.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with these columns:

        - ``method``: the method's label.
        - ``dofs``: its degrees of freedom, which are the unknowns on its grid.
        - ``error``: the relative L1 error of the outlet, as `tol` measures it.
        - ``order``: the observed order against the row before, if that row has the same scheme. Otherwise NaN.
        - ``mass_error``: the relative error of its mass balance.
        - ``seconds``: its CPU time, without compilation.

    Examples
    --------
    The upwind scheme is of first order.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=20)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> table = cc.convergence(problem, [cc.FiniteVolume(200, "upwind"), cc.FiniteVolume(400, "upwind")])
    >>> table["order"].round(1).tolist()
    [nan, 1.0]
    """
    return measurements(problem, methods, reference).drop(columns=["cells", "steps", "l1_integral"])


def measurements(problem: Problem, methods: Iterable[Any], reference: Solution | None) -> DataFrame:
    """Return the table of `convergence`, with the further columns `cells`, `steps` and `l1_integral`.

    `l1_integral` is the absolute L1 error of the outlet, summed over the components, which the paper's tables
    list.
    """
    import pandas as pd

    methods = list(methods) if np.iterable(methods) else [methods]
    if not methods or any(method is None for method in methods):
        raise InputError(f"methods={methods} lacks a method; give a list such as [DG(8, 4), DG(16, 4)].")
    if reference is not None:
        check_type("reference", reference, Solution, "solve(problem, tol=1e-7)")
        if reference.problem.components != problem.components or reference.problem.t_end < problem.t_end:
            raise InputError("The reference has other components or an earlier t_end; give a solution of this problem.")
    solutions = [each if isinstance(each, Solution) else solve(problem, each) for each in methods]
    methods, reference = [solution.method for solution in solutions], reference or _solve_reference(problem, solutions)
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
        "cells": list(map(_count_cells, methods, solutions)),
        "steps": [solution.steps for solution in solutions],
        "l1_integral": [each.sum() for each in absolute],
    }
    return pd.DataFrame(columns)


def _count_cells(method: Method, solution: Solution) -> int:
    """Count a method's intervals, cells or elements. A user's scheme may give them any name, in any order."""
    others = (size for size in method.sizes.values() if size != solution.steps)
    return round(method.sizes.get("nx", method.sizes.get("elements", next(others, len(solution.x)))))


def _solve_reference(problem: Problem, solutions: list[Solution]) -> Solution:
    """Solve the problem to tighter tolerances, until its error is well below that of the best of the solutions."""
    tol = 1e-4
    while True:
        reference = solve(problem, tol=tol)
        reached = reference.error_estimate or 0
        wanted = max(min(relative_error(solution, reference) for solution in solutions) / _REFERENCE_MARGIN, LEAST_TOL)
        if reached <= wanted or reached > tol or tol == LEAST_TOL:
            return reference
        tol = max(wanted / 3, LEAST_TOL)
