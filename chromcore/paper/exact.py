"""Solutions without a grid."""

from dataclasses import dataclass

from ..base.errors import AccuracyWarning, InputError, warn
from ..model.isotherms import is_linear
from ..model.problem import Problem
from ..model.solution import Solution
from ..stepping.method import Method, Request


@dataclass(frozen=True)
class Exact(Method):
    """The linear model with dispersion, under any `transfer`; and the ideal model, for one component or Langmuir.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.Exact()).shocks["time"].round(4).tolist()
    [1.5056]
    """

    takes_tol = takes_transfer = True

    def run(self, problem: Problem, request: Request) -> Solution:
        # Imported here, since scipy and the front tracker would slow every start.
        from .exact_ideal import solve_ideal
        from .exact_linear import Contour, FourierSeries, LinearSolution

        dispersion, tol = problem.setup.dispersion, request.tol
        solution: Solution
        if problem.setup.at_equilibrium and not dispersion.any():
            solution = solve_ideal(problem.with_mixing_in_inlet().setup, request.profiles, request.progress, tol)
        elif not is_linear(problem.isotherm) or callable(problem.initial) or not (dispersion.all() or problem.transfer):
            raise InputError(
                "With dispersion, transfer or a rate law, Exact covers Linear or Langmuir with b=0, from a uniform "
                "initial state; it also covers dispersion=0 for all components. Use solve(problem, tol=...) here."
            )
        else:
            inverter = FourierSeries if problem.transfer or problem.mixing else Contour
            solution = LinearSolution(problem.setup, request.profiles, inverter)
            if (reached := solution.error_estimate or 0) > tol:
                message = f"tol={tol:g} was not reached: rounding leaves an error of about {reached:.2g}."
                warn(AccuracyWarning(f"{message} Ask for less, or make a very short pulse longer and lower."))
        solution.method = self
        return solution
