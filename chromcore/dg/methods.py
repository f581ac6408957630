"""The explicit discontinuous Galerkin methods: nodal in w and upwind. They differ in how they treat dispersion.

DG in space with linearly implicit steps: the engine for stiff problems and for mass transfer.
"""

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import ClassVar

from ..base.checks import as_finite_array, as_positive_number, check_count
from ..base.errors import MAX_DEGREE, MAX_GRID, MAX_SHELLS, InputError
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
    """Polynomials of `degree` on equal `elements`, with explicit time steps that are chosen for you.

    >>> DG(elements=32, degree=4).finer(2)
    DG(elements=64, degree=4)
    """

    elements: int
    degree: int

    size_names = ("elements",)
    recovers: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count("elements", self.elements, 1, MAX_GRID)
        check_count("degree", self.degree, 1, MAX_DEGREE)

    @property
    def label(self) -> str:
        return f"{type(self).__name__} degree {self.degree}"

    def unknowns(self, solution: Solution) -> int:
        return self.elements * (self.degree + 1) * solution.setup.components

    def run(self, problem: Problem, request: Request) -> GridSolution:
        return self._run(problem.setup, 1, 0, request)

    def _run(self, setup: Setup, grading: float, inner_tol: float, request: Request) -> GridSolution:
        mesh = Mesh.in_blocks(setup.length, self.degree, int(self.elements), grading)
        stencil = build_stencil(int(self.degree), self.recovers)
        return drive(self, ExplicitSteps(self, setup, mesh, stencil, inner_tol, request), request)


@dataclass(frozen=True)
class RecoveryDG(DG):
    """As `DG`, with a form of dispersion that allows up to four times longer steps. `tol=` runs it.

    grading: the last element's width over the first's. Above 1 it suits a short sample. Widths change only between
        blocks of eight elements, and by at most 4 times, so few elements limit it.
    inner_tol: the relative error that its shortcuts may add. It then steps a component only where that is present.

    >>> RecoveryDG(elements=32, degree=4).label
    'RecoveryDG degree 4'
    """

    grading: float = 1.0
    inner_tol: float = 0.0

    recovers = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_grading(self.grading)
        if as_finite_array("inner_tol", self.inner_tol, least=0, max_ndim=0) >= 1:
            raise InputError(f"inner_tol={self.inner_tol:g} is past the limit; give 0 to below 1.")

    def finer(self, ratio: float) -> "RecoveryDG":
        return replace(self, elements=math.ceil(ratio * self.elements), inner_tol=self.inner_tol / ratio**2)

    def run(self, problem: Problem, request: Request) -> GridSolution:
        return self._run(problem.setup, self.grading, self.inner_tol, request)


LEAST_TIME_TOL = 1e-13


@dataclass(frozen=True)
class ImplicitDG(Method):
    """Polynomials of `degree` on `elements`, with steps that no stability limit holds back.

    shells: the points inside each particle. They count only with `pore_diffusion`, and 1 gives well-mixed pores.
    time_tol: the error allowed in one step: each component's integral over the column, relative to its amount.
    grading: the last element's width over the first's. Above 1 it suits a sample that is held at the inlet.

    >>> ImplicitDG(elements=16, degree=3, shells=8).label
    'ImplicitDG degree 3'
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
        return f"ImplicitDG degree {self.degree}"

    def unknowns(self, solution: Solution) -> int:
        setup = solution.setup
        shells, kinetics = shells_in_use(setup, self.shells), setup.transfer.kinetics(setup.binding, setup.typical)
        rows = 1 + shells + max(shells, 1) * (kinetics.states if kinetics else 0)
        return self.elements * (self.degree + 1) * rows * setup.components

    def finer(self, ratio: float) -> "ImplicitDG":
        shells = min(math.ceil(ratio * self.shells), MAX_SHELLS) if self.shells > 1 else 1
        time_tol = max(self.time_tol / ratio**4, LEAST_TIME_TOL)
        return dataclasses.replace(self, elements=math.ceil(ratio * self.elements), shells=shells, time_tol=time_tol)

    def run(self, problem: Problem, request: Request) -> GridSolution:
        setup = problem.setup
        mesh = Mesh.widening_evenly(setup.length, self.degree, int(self.elements), self.grading)
        return drive(self, ImplicitSteps(self, setup, mesh, int(self.shells), self.time_tol, request), request)
