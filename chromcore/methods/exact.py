"""Solutions without a grid."""

from dataclasses import dataclass

from ..model.arguments import Array
from ..model.errors import AccuracyWarning, InputError, warn
from ..model.problem import Problem
from ..model.solution import Solution
from .run import Method, Progress


@dataclass(frozen=True)
class Exact(Method):
    """The linear model with dispersion; and the ideal model, for one component or a Langmuir mixture."""

    def _solve(self, problem: Problem, profiles: Array, progress: Progress, tol: float = 1e-4) -> Solution:
        # Imported here, since scipy and the front tracker would slow every start.
        from .exact_ideal import solve_ideal
        from .exact_linear import LinearSolution, is_linear

        if not problem._dispersion.any():
            return solve_ideal(problem, profiles, progress, tol)
        if not is_linear(problem) or callable(problem.initial) or not problem._dispersion.all():
            raise InputError(
                "With dispersion, Exact covers Linear or Langmuir with b=0, from a uniform initial state; "
                "it also covers dispersion=0 for all components. Use solve(problem, tol=...) here."
            )
        solution = LinearSolution(problem, profiles)
        if (reached := solution.error_estimate or 0) > tol:
            message = f"tol={tol:g} was not reached: rounding leaves an error of about {reached:.2g}."
            warn(AccuracyWarning(f"{message} Ask for less, or make a very short pulse longer and lower."), 3)
        return solution
