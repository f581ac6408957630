"""The public classes of the three discontinuous Galerkin methods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from ..base.checks import as_finite_array, as_positive_number, check_count
from ..base.errors import MAX_DEGREE, MAX_GRID, MAX_SHELLS, InputError
from ..binding.kinetics import build_kinetics
from ..model.problem import Problem
from ..model.setup import Setup
from ..model.solution import Solution
from ..stepping.driver import GridSolution, drive
from ..stepping.method import Method, Request
from .explicit.operator import build_stencil
from .explicit.stepper import ExplicitSteps
from .implicit.stationary import shells_in_use
from .implicit.stepper import ImplicitSteps
from .mesh import Mesh, check_grading


@dataclass(frozen=True)
class DG(Method):
    """The textbook discontinuous Galerkin method (local DG), which the paper uses as a rival.

    The solution is a polynomial on each of several equal elements. The time steps are explicit, and are chosen
    for you. For your own work, `RecoveryDG` is as accurate and takes fewer steps.

    Parameters
    ----------
    elements : int
        The number of elements into which the column is cut.
    degree : int
        The degree of the polynomial on each element, from 1 to 12. Where the solution is smooth, the error falls
        as the elements' width to the power ``degree + 1``. Degree 4 is a good choice. Each degree is compiled on
        its first use.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.DG(elements=32, degree=4)).outlet(2.0).round(3).tolist()
    [[0.149]]
    """

    elements: int
    degree: int

    size_names = ("elements",)
    recovers: ClassVar[bool] = False  # whether dispersion takes the recovery form

    def __post_init__(self) -> None:
        check_count("elements", self.elements, 1, MAX_GRID)
        check_count("degree", self.degree, 1, MAX_DEGREE)

    @property
    def label(self) -> str:
        """The method's name in tables and legends."""
        return f"{type(self).__name__} degree {self.degree}"

    def unknowns(self, solution: Solution) -> int:
        """Count the degrees of freedom: one for each component at each node."""
        return self.elements * (self.degree + 1) * solution.setup.components

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Solve the problem on equal elements, without shortcuts."""
        return self._run(problem.setup, 1, 0, request)

    def _run(self, setup: Setup, grading: float, inner_tol: float, request: Request) -> GridSolution:
        """Build the mesh and the explicit stepper, and drive that to the end time."""
        mesh = Mesh.in_blocks(setup.length, self.degree, int(self.elements), grading)
        stencil = build_stencil(int(self.degree), self.recovers)
        return drive(self, ExplicitSteps(self, setup, mesh, stencil, inner_tol, request), request)


@dataclass(frozen=True)
class RecoveryDG(DG):
    """The fast explicit discontinuous Galerkin method, which ``tol=`` runs on most problems in equilibrium.

    It differs from `DG` in its form of the dispersion term, which allows up to four times longer time steps. If
    you need a fixed grid, as in an optimisation, take it from ``solve(problem, tol=...).method``. That also sets
    `grading`, without which a short, heavy sample can be far off.

    Parameters
    ----------
    elements : int
        The number of elements into which the column is cut.
    degree : int
        The degree of the polynomial on each element, from 1 to 12. Where the solution is smooth, the error falls
        as the elements' width to the power ``degree + 1``. Degree 4 is a good choice. Each degree is compiled on
        its first use.
    grading : float, default 1
        The width of the last element divided by that of the first. A value above 1 puts narrow elements at the
        inlet, which a short sample needs. The width changes only after each block of eight elements, and by a
        factor of at most 4, so a grid with few elements gets less grading than it asks for.
    inner_tol : float, default 0
        The relative error that the method may add in order to save work. Above 0, it steps each component only in
        the part of the column where that component is present.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.RecoveryDG(elements=32, degree=4)).outlet(2.0).round(3).tolist()
    [[0.149]]
    """

    grading: float = 1.0
    inner_tol: float = 0.0

    recovers = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_grading(self.grading)
        if as_finite_array("inner_tol", self.inner_tol, least=0, max_ndim=0) >= 1:
            raise InputError(f"inner_tol={self.inner_tol:g} is past the limit; give 0 to below 1.")

    def finer(self, ratio: float) -> RecoveryDG:
        """Return a copy with `ratio` times as many elements, and a smaller `inner_tol` to match."""
        return replace(self, elements=math.ceil(ratio * self.elements), inner_tol=self.inner_tol / ratio**2)

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Solve the problem on graded blocks of elements."""
        return self._run(problem.setup, self.grading, self.inner_tol, request)


#: Below this, the estimate of a step's error would be rounding noise.
LEAST_TIME_TOL = 1e-13


@dataclass(frozen=True)
class ImplicitDG(Method):
    """The discontinuous Galerkin method with implicit time steps, for mass transfer and rate laws.

    No stability limit holds its steps back, so it also suits strongly retained solutes. ``tol=`` runs it for such
    problems. If you need a fixed grid, take it from ``solve(problem, tol=...).method``.

    Parameters
    ----------
    elements : int
        The number of elements into which the column is cut.
    degree : int
        The degree of the polynomial on each element, from 1 to 12. Where the solution is smooth, the error falls
        as the elements' width to the power ``degree + 1``. Degree 4 is a good choice. Each degree is compiled on
        its first use.
    shells : int, default 1
        The number of points along the radius of each particle, up to 64. They count only if the problem's
        `Particles` have a `pore_diffusion`. With 1, the pores are well mixed.
    time_tol : float, default 1e-5
        The error allowed in one time step. For each component, the error is integrated over the column and
        divided by the component's whole amount.
    grading : float, default 1
        The width of the last element divided by that of the first. A value above 1 puts narrow elements at the
        inlet, which suits a sample that is held there.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.ImplicitDG(elements=32, degree=4)).outlet(2.0).round(3).tolist()
    [[0.149]]
    """

    elements: int
    degree: int
    shells: int = 1
    time_tol: float = 1e-5
    grading: float = 1.0

    takes_transfer = True
    size_names = ("elements", "shells")

    def __post_init__(self) -> None:
        check_count("elements", self.elements, 1, MAX_GRID)
        check_count("degree", self.degree, 1, MAX_DEGREE)
        check_count("shells", self.shells, 1, MAX_SHELLS)
        if not LEAST_TIME_TOL <= as_positive_number("time_tol", self.time_tol) < 1:
            raise InputError(f"time_tol={self.time_tol:g} is past the limit; give {LEAST_TIME_TOL:g} to below 1.")
        check_grading(self.grading)

    @property
    def label(self) -> str:
        """The method's name in tables and legends."""
        return f"ImplicitDG degree {self.degree}"

    def unknowns(self, solution: Solution) -> int:
        """Count the degrees of freedom: at each node, the liquid, each shell, and each bound state."""
        setup = solution.setup
        shells = shells_in_use(setup, self.shells)
        kinetics = build_kinetics(setup.binding, setup.transfer.driving_force, setup.typical)
        rows = 1 + shells + max(shells, 1) * (kinetics.states if kinetics else 0)
        return self.elements * (self.degree + 1) * rows * setup.components

    def finer(self, ratio: float) -> ImplicitDG:
        """Return a copy with `ratio` times as many elements and shells, and a smaller `time_tol` to match."""
        shells = min(math.ceil(ratio * self.shells), MAX_SHELLS) if self.shells > 1 else 1
        time_tol = max(self.time_tol / ratio**4, LEAST_TIME_TOL)
        return replace(self, elements=math.ceil(ratio * self.elements), shells=shells, time_tol=time_tol)

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Solve the problem on elements that widen evenly from the inlet."""
        setup = problem.setup
        mesh = Mesh.widening_evenly(setup.length, self.degree, int(self.elements), self.grading)
        return drive(self, ImplicitSteps(self, setup, mesh, int(self.shells), self.time_tol, request), request)
