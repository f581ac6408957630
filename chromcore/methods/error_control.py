"""Refines the grid until the outlet is as accurate as was asked."""

import math

from ..model.errors import MAX_SHELLS
from ..model.problem import Problem
from .engines import NEGLIGIBLE, TIME_GAIN, Engines
from .forecast import Forecast
from .grid_solution import GridSolution
from .implicit_dg.particles import has_pore_diffusion
from .limits import WorkLimitError, warn_unmet
from .method import Request

_SAFETY = 1.15
_RATIOS = (1.3, 1.4, 1.5, 1.7, 2.0)  # between the two grids of an estimate; one nearer 1 would rest on too little
_AIM = 0.8  # of tol: a grid that just fails costs more than one a little too fine
_LONGEST_JUMP = 2.5
_RADIAL_SHARE = 0.4  # of tol, for the particles' grid
_RADIAL_ORDER = 2


def solve_to_tolerance(problem: Problem, request: Request) -> GridSolution:
    tol, forecast = request.tol, Forecast(problem)
    assert tol is not None
    engines = Engines(problem, request, forecast, tol)
    if has_pore_diffusion(problem):
        coarse, fine = _refine_column(engines, forecast, (1 - _RADIAL_SHARE) * tol)
        fine = _refine_particles(engines, coarse, fine, tol)
    else:
        fine = _refine_column(engines, forecast, tol)[1]
    assert fine.error_estimate is not None
    if fine.error_estimate > tol:
        advice = f"This is {fine.method!r}; to go further, use solve(problem, {fine.method.finer(2)!r})."
        if fine.method.elements < forecast.admissible_elements:
            needed = f"below {forecast.admissible_elements:.3g} elements"
            advice = f"The isotherm has an inflection, and {needed} a front may be the wrong wave. {advice}"
        warn_unmet(tol, fine.error_estimate, advice)
    return fine


def _refine_column(engines: Engines, forecast: Forecast, tol: float) -> tuple[GridSolution, GridSolution]:
    """The last two solutions. As in Richardson's method, the finer one's error is a share of their distance."""
    coarse = engines.run(forecast.first_elements(tol))
    fine, expected_gap = engines.run(math.ceil(1.5 * coarse.method.elements)), 0.0
    while True:
        n, ratio = fine.method.elements, fine.method.elements / coarse.method.elements
        # Two grids that agree far better than the two before did so by chance.
        distance = fine.distance_to(coarse)
        gap = max(distance, expected_gap)
        expected_gap = distance / ratio ** (forecast.usual_order(n) + 1)
        least_share = _least_share(coarse, fine, tol)
        fine.error_estimate = gap * max(_share(forecast, n / ratio, n), least_share)
        if n < forecast.admissible_elements:  # the grids may agree on a shock that dispersion would not let form
            out_of_reach = not engines.can_afford(int(min(forecast.admissible_elements, 1e9)))
            settled = fine.error_estimate <= max(tol, 1e-3 * forecast.bends.depth)
            fine.error_estimate = max(fine.error_estimate, min(forecast.bends.depth, 1))
            if settled and out_of_reach:  # finer grids would take long, and leave the same doubt
                return coarse, fine
        if fine.error_estimate <= tol:
            return coarse, fine
        likely_error = max(
            gap / max(ratio ** forecast.usual_order(n / math.sqrt(ratio)) - 1, 1), 0.4 * least_share * gap
        )
        elements = _next_elements(forecast, n, max(likely_error, expected_gap), tol)
        while not engines.can_afford(elements):
            elements = int(elements / 1.1)
            if elements < 1.2 * n:
                return coarse, fine
        try:
            coarse, fine = fine, engines.run(elements)
        except WorkLimitError:  # it took far more than was predicted
            return coarse, fine


def _share(forecast: Forecast, coarse: float, fine: float) -> float:
    return _SAFETY / ((fine / coarse) ** forecast.lowest_order(coarse, fine) - 1)


def _least_share(coarse: GridSolution, fine: GridSolution, tol: float) -> float:
    """Implicit steps have an error of their own, which does not fall with the elements."""
    before, after = (solution.method.arguments.get("time_tol") for solution in (coarse, fine))
    if after is None or after <= NEGLIGIBLE * tol:
        return 0
    return _SAFETY / (TIME_GAIN - 1) if before and after < before / 4 else 1.5


def _next_elements(forecast: Forecast, n: int, error: float, tol: float) -> int:
    """The grid whose distance to this one should pass; or else the one from which the next can."""
    admissible = forecast.admissible_elements if forecast.bends.depth > tol else 0
    for ratio in _RATIOS:
        gap = error * (1 - ratio ** -forecast.usual_order(ratio * n))
        if gap * _share(forecast, n, ratio * n) <= _AIM * tol and ratio * n >= admissible:
            return math.ceil(ratio * n)
    ratio = _RATIOS[0]
    while ratio < _LONGEST_JUMP:
        error_there = error / ratio ** forecast.usual_order(ratio * n)
        if error_there * _share(forecast, ratio * n, 1.5 * ratio * n) <= tol and 1.5 * ratio * n >= admissible:
            break
        ratio *= 1.04
    return math.ceil(ratio * n)


def _refine_particles(engines: Engines, coarse: GridSolution, fine: GridSolution, tol: float) -> GridSolution:
    """More shells until they no longer matter. They are tried on the coarser grid, which nearly resolves the column."""
    assert fine.error_estimate is not None
    axial, radial, kept = fine.error_estimate, 1.0, coarse
    allowed = max(tol - axial, _RADIAL_SHARE * tol)
    while (shells := min(math.ceil(1.5 * kept.method.shells), MAX_SHELLS)) > kept.method.shells:
        if (richer := engines.with_shells(kept, shells)) is None:
            break
        gap, gain = richer.distance_to(kept), (shells / kept.method.shells) ** _RADIAL_ORDER
        if (radial := gap * gain / (gain - 1)) <= allowed:  # the error of the poorer grid
            break
        kept, radial = richer, radial / gain * _SAFETY
        if radial <= allowed:
            break
    if kept is not coarse:
        gap = fine.distance_to(coarse)
        if (final := engines.with_shells(fine, kept.method.shells)) is None:
            fine, axial = kept, axial + gap
        else:
            fine, axial = final, axial * max(final.distance_to(kept) / max(gap, 1e-300), 1)
    fine.error_estimate = axial + radial
    return fine
