"""The base class of all methods, and the request that a method is given.

A method is a numerical scheme together with its grid, such as `MMOCAA(nx=100, nt=400)`. `solve` calls its `run`.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..base.checks import Array
from ..base.progress import Progress
from ..base.value import Storable
from ..model.problem import Problem
from ..model.solution import Solution


@dataclasses.dataclass
class Budget:
    """The work that runs may still do, counted in arithmetic operations.

    Each run takes its work from the budget, even if it is stopped early. Counting operations instead of seconds
    makes the result the same on a fast and a slow machine.
    """

    left: float = math.inf


@dataclasses.dataclass(frozen=True)
class Request:
    """What the caller wants from one run, apart from the problem itself."""

    profiles: Array  #: The times at which the column's inside is kept, in rising order.
    progress: Progress
    tol: float = 1e-4  #: The relative error to reach. Only a method with `takes_tol` reads it.
    budget: Budget = dataclasses.field(default_factory=Budget)
    #: An earlier solution's `step_plan`. The implicit engine then repeats those time steps, as a fit needs.
    step_plan: Array = dataclasses.field(default_factory=lambda: np.empty(0))


class Method(Storable, ABC):
    """A numerical scheme together with its grid. The built-in methods are frozen dataclasses."""

    takes_tol: ClassVar[bool] = False  # whether it chooses its own resolution to meet a tolerance
    takes_transfer: ClassVar[bool] = False  # whether it can solve mass transfer, rate laws and a changing flow
    size_names: ClassVar[tuple[str, ...]] = ()  # the arguments that count cells or steps, with the cells first

    @abstractmethod
    def run(self, problem: Problem, request: Request) -> Solution:
        """Solve the problem. This is the last function that sees a `Problem`; steppers get only its setup."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments with which the method was made, by name."""
        return dict(vars(self))

    def _as_call(self) -> tuple[Any, dict[str, Any]]:
        return type(self), self.arguments

    @property
    def sizes(self) -> dict[str, Any]:
        """The numbers that grow as the grid gets finer, such as `nx` and `nt`, by name."""
        return {name: self.arguments[name] for name in self.size_names}

    @property
    def label(self) -> str:
        """The method's name in tables and legends, followed by each option that differs from its default."""
        options = [f"{name}={_format_option(self.arguments[name])}" for name in self._changed_options()]
        return ", ".join([type(self).__name__, *options])

    def _defaults(self) -> dict[str, Any]:
        """Return the default of each argument that has one."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}

    def _changed_options(self) -> list[str]:
        """Return the names of the options that differ from their defaults. Sizes do not count as options."""
        defaults = self._defaults()
        return [
            name for name in defaults if name not in self.sizes and repr(self.arguments[name]) != repr(defaults[name])
        ]

    def unknowns(self, solution: Solution) -> int:
        """Count the degrees of freedom of a solution that this method gave."""
        return next(iter(self.sizes.values()), 0) * solution.setup.components

    def finer(self, ratio: float) -> "Method":
        """Return a copy of the method on a finer grid.

        Parameters
        ----------
        ratio : float
            The factor by which the numbers of cells and of time steps grow.

        Returns
        -------
        Method
            The same scheme with the same options.
        """
        return type(self)(**self.arguments | {name: math.ceil(ratio * size) for name, size in self.sizes.items()})


def _format_option(option: Any) -> str:
    """Return an option as a label shows it. A function is shown by its name."""
    return getattr(option, "__name__", str(option))
