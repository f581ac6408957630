"""Measures errors as the paper's tables do, and judges ours against the printed ones. CPU times are never judged."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from .. import DG, Exact, FiniteVolume, InputError, Problem, Solution
from ..base.checks import check_choice
from ..base.errors import AccuracyWarning, warn
from ..solve import l1_errors, measurements, relative_error, solve
from ..stepping.method import Method
from .results import local_or_shipped

VERDICTS = ("replicated", "partly", "not replicated", "not checkable")
#: The largest ratio between our error and the printed one, either way round, for "replicated" and for "partly".
TABLE_FACTORS = (1.5, 3.0)
#: The largest deviation from what the paper's text claims of a figure, for "replicated" and for "partly".
FIGURE_DEVIATIONS = (0.02, 0.10)
_ERROR_COLUMNS = ["method", "nx", "nt", "dofs", "l1_integral", "l1_mean"]
_CHANGED = "The parameters are not the paper's."
_MOST_UPDATES = 5e7  # grid points times steps, about a second: it keeps `smallest_dg` from searching for hours


def solve_reference(problem: Problem, tol: float = 1e-6) -> Solution:
    """Return a solution to measure errors against: the exact one if it is known, and otherwise a converged one.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    tol : float, optional
        The relative error that the solution may have. It is not met where a problem has neither dispersion nor an
        exact solution. That problem is solved on 8,000 finite volumes.

    Returns
    -------
    Solution
        Its attribute ``method`` says how it was found.

    Examples
    --------
    >>> from chromcore.compendium import example, solve_reference
    >>> solve_reference(example(1)).method
    Exact()
    """
    try:
        return solve(problem, Exact(), tol=tol)
    except InputError:
        return solve(problem, tol=tol) if np.any(problem.column.dispersion) else solve(problem, FiniteVolume(8000))


def outlet_error(solution: Solution, reference: Solution, measure: str = "relative") -> float:
    """Return the error of a solution's chromatogram, which is its difference from that of a reference.

    Parameters
    ----------
    solution : Solution
        The solution to measure.
    reference : Solution
        An exact or accurate solution.
    measure : {"relative", "l1_integral", "mean_square"}, optional
        ``"l1_integral"`` is the area between the two curves, summed over the components. ``"relative"`` is that area
        divided by the band's own area, for the worst component; ``tol`` bounds this measure. ``"mean_square"`` is the
        mean of the squared difference, at the times of the solution's own steps.

    Returns
    -------
    float
        The error. ``"relative"`` has no unit, ``"l1_integral"`` that of concentration times time, and
        ``"mean_square"`` that of concentration squared.

    Examples
    --------
    >>> import chromcore as cc
    >>> from chromcore.compendium import example, outlet_error
    >>> problem = example(1, "dirichlet")
    >>> round(outlet_error(cc.solve(problem, cc.MMOCAA(100, 400)), cc.solve(problem, cc.Exact())), 3)
    0.076
    """
    check_choice("measure", measure, ("relative", "l1_integral", "mean_square"))
    if measure == "mean_square":
        return float(np.mean((solution.outlet() - reference.outlet(solution.t)) ** 2))
    return float(relative_error(solution, reference) if measure == "relative" else l1_errors(solution, reference).sum())


def error_table(
    problem: Problem, methods: Iterable[Method | Solution], reference: Solution, *, order: bool = False
) -> pd.DataFrame:
    """Return the table of ``cc.convergence`` with the paper's columns: the grid, and absolute errors.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    methods : list
        A method for each row. A solution that you already have may stand in its method's place.
    reference : Solution
        The solution against which errors are measured, such as that of ``solve_reference``.
    order : bool, optional
        If True, add the column ``order``: the order of convergence from the row above, if that has the same scheme.

    Returns
    -------
    pandas.DataFrame
        ``method`` names the scheme. ``nx``, ``nt`` and ``dofs`` count its intervals, time steps and unknowns.
        ``l1_integral`` is the area between its chromatogram and the reference's, and ``l1_mean`` is that area divided
        by ``t_end``. ``mass_error`` is the fraction of the mass that it lost or made, and ``cpu_s`` its CPU time in
        seconds. ``uncertainty`` is what the reference's own error may add to ``l1_integral``.

    Warns
    -----
    AccuracyWarning
        If a band has not reached the outlet by ``t_end``, so that its error cannot show.

    Examples
    --------
    >>> import chromcore as cc
    >>> from chromcore.compendium import error_table, example, solve_reference
    >>> problem = example(1, "dirichlet")
    >>> table = error_table(problem, [cc.MMOCAA(50, 200), cc.MMOCAA(100, 400)], solve_reference(problem))
    >>> table["l1_integral"].round(2).tolist()
    [0.38, 0.23]
    """
    entered, left, _ = reference.balance()
    if absent := [name for name, stays in zip(problem.names, left < 0.01 * entered) if stays]:
        message = f"No band of {', '.join(absent)} reaches the outlet by t_end={problem.t_end:g}"
        warn(AccuracyWarning(f"{message}, so its error does not show; raise t_end."))
    table = measurements(problem, methods, reference).rename(columns={"cells": "nx", "steps": "nt", "seconds": "cpu_s"})
    table["l1_mean"] = table["l1_integral"] / problem.t_end
    table["uncertainty"] = (reference.error_estimate or 0) * problem.setup.areas.sum()
    table = table[[*_ERROR_COLUMNS, "mass_error", "cpu_s", "order", "uncertainty"]].round({"order": 2})
    return table if order else table.drop(columns="order")


def smallest_dg(problem: Problem, degree: int, reference: Solution, l1_integral: float) -> DG:
    """Return the discontinuous Galerkin method with the fewest elements that reaches an error, to within 5%.

    The search stops at grids that take about a second to solve. It then prints that the error was not reached.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    degree : int
        The degree of the polynomials on each element.
    reference : Solution
        The solution against which errors are measured.
    l1_integral : float
        The error to reach: the area between the chromatogram and the reference's, in concentration times time.

    Returns
    -------
    DG
        The method, with its number of elements.

    Examples
    --------
    >>> from chromcore.compendium import example, smallest_dg, solve_reference
    >>> smallest_dg(example(1), 1, solve_reference(example(1)), l1_integral=0.01).elements < 50
    True
    """
    errors: dict[int, float] = {}

    def ends_the_search(elements: int) -> bool:
        solution = solve(problem, DG(elements, degree), progress=False)
        errors[elements] = outlet_error(solution, reference, "l1_integral")
        return errors[elements] <= l1_integral or len(solution.t) * len(solution.x) * problem.components > _MOST_UPDATES

    elements = fewest(ends_the_search, 8, within=1.05) or max(errors)
    if errors[elements] > l1_integral:
        print(f"DG of degree {degree} does not reach the error {l1_integral:g}: finer grids would take long.")
    return DG(elements, degree)


def fewest(is_enough: Callable[[int], bool], start: int, most: int = 10**6, within: float = 1.03) -> int | None:
    """Find the smallest count that is enough, to the factor `within`: grow from `start`, and then bisect."""
    low, high = 0, start
    while not is_enough(high):
        low, high = high, max(high + 1, int(1.5 * high))
        if high > most:
            return None
    while high - low > 1 and high > within * low:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def published_table(number: int) -> pd.DataFrame:
    """Return one of the paper's tables, as it was printed.

    Parameters
    ----------
    number : int
        2, 3, 4 or 6. Tables 1 and 5 hold parameters only.

    Returns
    -------
    pandas.DataFrame
        The table's rows of ``data/published/tables.csv``. The printed error is in the column ``l1``, and a number that
        the paper leaves out is NaN.

    Examples
    --------
    >>> from chromcore.compendium import published_table
    >>> published_table(3)["l1"].tolist()
    [0.03, 0.015, 0.011, 0.007, 0.005]
    """
    printed = pd.read_csv(local_or_shipped("data/published/tables.csv"))
    if number not in printed["table"].tolist():
        raise InputError(f"The paper prints no errors in Table {number!r}; choose 2, 3, 4 or 6.")
    return printed[printed["table"] == number]


def judge_figure(deviation: float, finding: str, uses_paper_values: bool) -> tuple[str, str]:
    """Judge a figure by how far our result lies from what the paper's text says that the figure shows.

    The figure is "replicated" up to a deviation of 2%, "partly" up to 10%, and "not replicated" beyond that.

    Parameters
    ----------
    deviation : float
        The relative deviation; 0.02 is 2%.
    finding : str
        The start of a sentence that says what deviates from what. The deviation is added to it.
    uses_paper_values : bool
        Whether the run had the paper's parameters. If not, the verdict is "not checkable".

    Returns
    -------
    verdict, reason : str
        The arguments for ``Report.verdict``.

    Examples
    --------
    >>> from chromcore.compendium import judge_figure
    >>> judge_figure(0.05, "The band differs from the exact one", uses_paper_values=True)
    ('partly', 'The band differs from the exact one by 5%.')
    """
    reason = f"{finding} by {float(f'{100 * deviation:.2g}'):g}%."
    if not uses_paper_values:
        return "not checkable", f"{_CHANGED} {reason}"
    return _grade(deviation, FIGURE_DEVIATIONS), reason


def judge_table(number: int, errors: pd.DataFrame, uses_paper_values: bool) -> tuple[pd.DataFrame, str, str]:
    """Set our errors beside those of one of the paper's tables, and judge each row and the whole table.

    A row is "replicated" if its ``l1_integral`` is within a factor of 1.5 of the printed error, and "partly" within a
    factor of 3. Some printed rows state their unknowns but no grid. Such a row is also "replicated" if neither our
    error nor our number of unknowns is larger than the printed one.

    The table gets the worst verdict among the rows of MMOCAA, the paper's own scheme. Only the first of our rows that
    matches a printed row is judged, so rows that you append never change a verdict.

    Parameters
    ----------
    number : int
        The paper's table: 2, 3, 4 or 6.
    errors : pandas.DataFrame
        Our rows, from ``error_table``.
    uses_paper_values : bool
        Whether the runs had the paper's parameters. If not, no printed error is shown, and every verdict is
        "not checkable".

    Returns
    -------
    table : pandas.DataFrame
        Our rows, with the printed error ``paper_l1``, the printed CPU time ``paper_cpu_s`` and a ``verdict`` for each.
    verdict, reason : str
        The verdict on the whole table, and its reason: the arguments for ``Report.verdict``.

    Examples
    --------
    >>> import chromcore as cc
    >>> from chromcore.compendium import error_table, example, judge_table, solve_reference
    >>> problem = example(1, "dirichlet")
    >>> errors = error_table(problem, [cc.MMOCAA(100, 400)], solve_reference(problem))
    >>> table, verdict, reason = judge_table(2, errors, uses_paper_values=True)
    >>> verdict
    'not replicated'
    """
    columns = [*_ERROR_COLUMNS, "cpu_s", "paper_l1", "paper_cpu_s", "verdict", "uncertainty"]
    table = errors.assign(paper_l1=np.nan, paper_cpu_s=np.nan, verdict="not checkable").reindex(columns=columns)
    same_grid = pd.Series(False, table.index)
    for printed in published_table(number).itertuples() if uses_paper_values else ():
        matches = table["method"] == printed.method
        for size in ("nx", "nt"):
            matches &= pd.isna(getattr(printed, size)) | (table[size] == getattr(printed, size))
        row = matches & (matches.cumsum() == 1)
        table.loc[row, ["paper_l1", "paper_cpu_s"]] = printed.l1, printed.cpu_s
        # A printed row that states its unknowns but no grid claims that so many unknowns suffice for its error.
        suffice = row & pd.isna(printed.nx) & (table["dofs"] <= printed.dofs) & (table["l1_integral"] <= printed.l1)
        table.loc[suffice, "verdict"] = "replicated"
        same_grid |= row & ~suffice & (pd.notna(printed.nx) | (table["dofs"] == printed.dofs))
    is_mmocaa = table["method"] == "MMOCAA"
    if table.loc[is_mmocaa, "paper_l1"].isna().all():
        return table, "not checkable", _CHANGED
    if not (is_mmocaa & same_grid).any():
        return table, "not checkable", "The paper does not state the grid on which it measured its error."
    # The paper says "L1", which is an integral, and mentions no division by the end time. So `l1_integral` is judged.
    ratios = table.loc[same_grid, "l1_integral"] / table.loc[same_grid, "paper_l1"]
    table.loc[same_grid, "verdict"] = [_grade(max(ratio, 1 / ratio), TABLE_FACTORS) for ratio in ratios]
    judged = table[is_mmocaa & same_grid]
    integral, mean = (_format_range(judged[norm] / judged["paper_l1"]) for norm in ("l1_integral", "l1_mean"))
    reason = f"Our L1 error for MMOCAA is {integral} times the paper's."
    reason += f" Divided by the end time, it is {mean} times the paper's."
    return table, max(judged["verdict"], key=VERDICTS.index), reason


def _grade(value: float, limits: tuple[float, float]) -> str:
    """Return "replicated" up to the first limit, "partly" up to the second, and "not replicated" beyond."""
    return VERDICTS[int(value > limits[0]) + int(value > limits[1])]


def _format_range(ratios: pd.Series) -> str:
    """Write the range of the ratios as "7.7 to 15", or as one number if both ends look alike."""
    return " to ".join(dict.fromkeys(f"{ratio:.2g}" for ratio in (ratios.min(), ratios.max())))
