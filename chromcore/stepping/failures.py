"""The errors and warnings of a run that is too large, takes too long, or breaks down."""

import numpy as np

from ..base.checks import Array, format_state
from ..base.errors import MAX_STEPS, MAX_UNKNOWNS, MAX_UPDATES, AccuracyWarning, InputError, SolverError, warn
from ..binding.validity import fault_along, jump_along
from ..model.setup import Setup


class WorkLimitError(SolverError):
    """A run was stopped at the limit on steps or work, although nothing was wrong with its numbers."""


class SizeLimitError(InputError):
    """A run was refused before it started, because it would pass a limit on memory or steps."""


def check_size(method: object, setup: Setup, points: int, steps: float, rows: int) -> None:
    """Refuse a run that is too large, before any memory is taken.

    The run would take `steps` time steps, and keep `rows` numbers for each component at each of `points` grid
    points.
    """
    m, points = setup.components, int(points)
    for what, size, limit in (
        ("numbers on the grid", points * rows * m, MAX_UNKNOWNS),
        ("time steps times components", steps * m, MAX_STEPS),
        ("updates of grid values", float(points) * m * steps, MAX_UPDATES),
    ):
        if size > limit:
            raise SizeLimitError(
                f"{method!r} needs {size:.2g} {what} here, past the limit of {limit:.2g}; "
                "take a coarser grid, fewer profiles or an earlier t_end."
            )


def check_work_limit(method: object, setup: Setup, t: float, steps: int, budget: float) -> None:
    """Stop a run that has reached the limit on steps, or has used up its budget of work."""
    if steps * setup.components > MAX_STEPS or budget < 0:
        raise WorkLimitError(
            f"{method!r} reached the limit on steps and work at t = {t:.6g} of {setup.t_end:g}; "
            "take an earlier t_end or a coarser grid."
        )


def warn_unmet(tol: float, reached: float, advice: str, cause: str = "the cap on work was reached") -> None:
    """Warn that `tol` was not reached, and say why, what was reached, and what the user can do."""
    warn(AccuracyWarning(f"tol={tol:g} was not reached: {cause}. The estimated error is {reached:.2g}. {advice}"))


def warn_of_wrong_waves(method: object, setup: Setup, cells: int) -> None:
    """Warn if a scheme that steepens fronts may settle on a shock that is physically wrong.

    That can happen on an isotherm with an inflection. Up to a cell Peclet number of 2, dispersion overrules the
    scheme's steepening, so there is no danger.
    """
    if setup.convexity.inflection and setup.cell_peclet(cells) * setup.convexity.sharpness > 2:
        message = f"On an isotherm with an inflection, {method!r} can settle on a wrong shock that finer grids repeat."
        warn(AccuracyWarning(f'{message} Use FiniteVolume with the limiter "minmod", or solve(problem, tol=...).'))


def breakdown(method: object, setup: Setup, t: float, x: float, u: Array, remedy: str) -> SolverError:
    """Return the error for a run that failed at time t and place x, near the concentrations u.

    If the isotherm has a fault there, such as a pole or a jump, the message names it. Otherwise it blames the
    scheme, and gives the scheme's `remedy`.
    """
    fault, lowest = None, setup.equilibrium.lowest
    if not setup.equilibrium.instant:
        fault = f"the rate law gives NaN there, or lets q run away. Keep it finite a little past its range. {remedy}"
    elif np.all(np.abs(u) < 1e6 * setup.typical):
        a_little_beyond = np.where(u > lowest, lowest + 1.2 * (u - lowest), np.maximum(u, 0))
        fault = fault_along(setup.equilibrium, np.linspace(lowest, a_little_beyond, 513)[None])
    fault = fault or jump_along(setup.equilibrium, setup.segments)
    cause = fault or f"the scheme became unstable or did not converge. {remedy}"
    return SolverError(
        f"{method!r} stopped at t = {t:.6g}, x = {min(x, setup.length):.4g}, near u = {format_state(u)}: {cause}."
    )
