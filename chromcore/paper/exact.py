"""The method `Exact`, which chooses between the two solutions that need no grid."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.errors import InputError
from ..model.isotherms import is_linear
from ..model.problem import Problem
from ..model.solution import Solution
from ..stepping.failures import warn_unmet
from ..stepping.method import Method, Request


@dataclass(frozen=True)
class Exact(Method):
    """The exact solution, for the two kinds of problem that have one.

    - A linear isotherm, with dispersion and any mass transfer, from a uniform initial state. The Laplace
      transform of the solution is known, and is inverted numerically to about ten digits.
    - The ideal model (``dispersion=0``), for one component with any isotherm, or for a Langmuir mixture. Its
      shocks are true discontinuities, and the solution lists them in `shocks`. Smooth parts are resolved as
      finely as the `tol` of `solve` asks.

    Any other problem gets an `InputError`. ``solve(problem)`` uses this method by itself for the ideal model.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.Exact()).shocks["time"].round(4).tolist()
    [1.5056]
    """

    takes_tol = takes_transfer = True

    def run(self, problem: Problem, request: Request) -> Solution:
        """Solve the ideal model by front tracking, or the linear model by the Laplace transform."""
        # Imported here, since scipy and the front tracker would slow every start.
        from .exact_ideal import solve_ideal
        from .exact_linear import Contour, FourierSeries, LinearSolution

        dispersion, tol = problem.setup.dispersion, request.tol
        solution: Solution
        if problem.setup.at_equilibrium and not dispersion.any():
            # In the ideal model, a change of flow only rescales the time.
            volumes = problem.setup.flow.volume(request.profiles)
            by_volume = solve_ideal(problem.with_mixing_in_inlet().setup, volumes, request.progress, tol)
            solution = by_volume.against_time(problem.setup, request.profiles) if problem.steps else by_volume
        elif problem.setup.flow.changes:
            raise InputError("Exact takes steps with different flows only if dispersion=0; use tol= or ImplicitDG.")
        elif not is_linear(problem.isotherm) or callable(problem.initial) or not (dispersion.all() or problem.transfer):
            raise InputError(
                "With dispersion, transfer or a rate law, Exact covers Linear or Langmuir with b=0, from a uniform "
                "initial state; it also covers dispersion=0 for all components. Use solve(problem, tol=...) here."
            )
        else:
            inverter = FourierSeries if problem.transfer or problem.mixing else Contour
            solution = LinearSolution(problem.setup, request.profiles, inverter)
            if (reached := solution.error_estimate or 0) > tol:
                cause = "rounding spoils a very short pulse, or a profile holds a jump"
                advice = "Ask for a larger tol, make the pulse longer and lower, or give the column some dispersion."
                warn_unmet(tol, reached, advice, cause)
        solution.method = self
        return solution
