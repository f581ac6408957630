"""What every method can be asked."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ..base.checks import Array
from ..base.progress import Progress
from ..model.problem import Problem
from ..model.solution import Solution


@dataclasses.dataclass
class Budget:
    """Work, in operations. Each run draws on it, whether or not it gets to its end."""

    left: float = math.inf


@dataclasses.dataclass(frozen=True)
class Request:
    """What a caller wants of one run."""

    profiles: Array  # sorted times
    progress: Progress
    tol: float = 1e-4  # for a method that takes one
    budget: Budget = dataclasses.field(default_factory=Budget)


class Method(ABC):
    """A scheme with its grid. The built-in ones are frozen dataclasses."""

    takes_tol: ClassVar[bool] = False
    takes_transfer: ClassVar[bool] = False
    size_names: ClassVar[tuple[str, ...]] = ()  # the arguments that count cells or steps, the cells first

    @abstractmethod
    def run(self, problem: Problem, request: Request) -> Solution: ...

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def sizes(self) -> dict[str, Any]:
        """The numbers that grow as the grid gets finer."""
        return {name: self.arguments[name] for name in self.size_names}

    @property
    def label(self) -> str:
        """Its name in tables, with any option that is not at its default."""
        options = [f"{name}={_short(self.arguments[name])}" for name in self._unusual_options()]
        return ", ".join([type(self).__name__, *options])

    def _defaults(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}

    def _unusual_options(self) -> list[str]:
        defaults = self._defaults()
        return [
            name for name in defaults if name not in self.sizes and repr(self.arguments[name]) != repr(defaults[name])
        ]

    def unknowns(self, solution: Solution) -> int:
        """The degrees of freedom of a solution that it gave."""
        return next(iter(self.sizes.values()), 0) * solution.setup.components

    def finer(self, ratio: float) -> "Method":
        """A copy with so many times the cells and steps."""
        return type(self)(**self.arguments | {name: math.ceil(ratio * size) for name, size in self.sizes.items()})


def _short(option: Any) -> str:
    return getattr(option, "__name__", str(option))
