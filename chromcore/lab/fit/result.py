"""What a fit found, and its use on other runs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from ...base.checks import Array, as_positive_number, check_count
from ...base.errors import InputError
from ...model.isotherm import Isotherm
from ...model.problem import Problem
from ..experiment import Experiment
from .free_values import FreeValues, flattened, shaped_like
from .minimise import Minimum
from .named_values import with_values
from .uncertainty import Uncertainty, correlation_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = TypeVar("Model", Problem, Experiment, Isotherm)
_TRIES = 200  # for one draw within the bounds


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The errors come from the residuals, and assume that the model is right."""

    values: dict[str, Any]
    stderr: dict[str, Any]
    rms: float  #: unweighted, in the data's unit
    aic: float  #: n ln(RSS / n) + 2 k; of fits to the same data, the lowest is preferred
    problems: list[Problem]  #: each experiment's, with the fitted values; none from `fit_isotherm`
    isotherm: Isotherm  #: with the fitted values; the first experiment's, if they differ
    baselines: list[Array]  #: each experiment's, in the shape of its y; 0 where it has none
    _labels: list[str]
    _correlation: Array
    _uncertainty: Uncertainty
    _shared: list[str] | None  # the keys of `values` that are not each run's own
    _draw: Callable[[], "Figure"]

    @classmethod
    def at(cls, minimum: Minimum, values: FreeValues, size: float, stderr: Array, terms: int = 0, **rest: Any) -> "Fit":
        """The residuals of the minimum are weighted, and divided by `size`. The baselines have so many `terms`."""
        n, k = len(minimum.residuals), len(minimum.z) + terms
        return cls(
            values=values.named(values.flat(minimum.z)),
            stderr=values.named(stderr),
            aic=float(n * np.log(max((minimum.misfit * size) ** 2 / n, 1e-300)) + 2 * k),
            _labels=values.labels,
            _correlation=correlation_of(minimum.jacobian),
            _shared=values.shared,
            **rest,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "correlation" in state:  # format 2, whose intervals knew no bounds
            table, centre, errors = state.pop("correlation"), flattened(state["values"]), flattened(state["stderr"])
            spread: Any = np.diag(errors**2), state.pop("_freedom"), False, -np.inf, np.inf
            state |= {"_labels": list(table.index), "_correlation": table.to_numpy(), "_shared": None}
            state |= {"_uncertainty": Uncertainty(centre, *spread), "baselines": [0.0] * len(state["problems"])}
        vars(self).update(state)

    @property
    def correlation(self) -> pd.DataFrame:
        return pd.DataFrame(self._correlation, self._labels, self._labels)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"value": flattened(self.values), "stderr": flattened(self.stderr)}, self._labels)

    def intervals(self, confidence: float = 0.95) -> pd.DataFrame:
        """`low` and `high` for each value, from Student's t, and within its bounds."""
        if as_positive_number("confidence", confidence) >= 1:
            raise InputError(f"confidence={confidence} is no fraction; give one such as 0.95.")
        return pd.DataFrame(self._uncertainty.interval(confidence).T, self._labels, ["low", "high"])

    def applied_to(self, x: Model) -> Model:
        """A copy of a problem, an experiment or an isotherm, with the fitted values that it knows.

        Values that were fitted for `each` run stay as they are in x.
        """
        return self._with(x, self.values)

    def draws(self, x: Model, count: int, seed: int = 0) -> list[Model]:
        """So many copies like `applied_to`'s, with values drawn from the fit's uncertainty, within their bounds."""
        self.applied_to(x)  # a refusal of x itself is the user's to see
        check_count("count", count, 0, 10**6)
        check_count("seed", seed, 0, 2**63)
        rng = np.random.default_rng(seed)
        return [self._drawn(x, rng) for _ in range(count)]

    def _drawn(self, x: Model, rng: np.random.Generator) -> Model:
        for flat in self._uncertainty.draw(rng, _TRIES):
            if np.all((self._uncertainty.low <= flat) & (flat <= self._uncertainty.high)):
                with suppress(InputError):  # such as a pole within the feed's range
                    return self._with(x, shaped_like(self.values, flat))
        raise InputError("Hardly a draw lies within the bounds. Fix the values that the data do not determine.")

    def _with(self, x: Model, values: dict[str, Any]) -> Model:
        if self._shared is None:
            raise InputError("This fit was stored by an earlier release, which kept too little for this; fit again.")
        if not isinstance(x, Problem | Experiment | Isotherm):
            raise InputError(f"x is of type {type(x).__name__}; give one Problem, Experiment or isotherm.")
        return with_values(x, {key: values[key] for key in self._shared})

    def plot(self) -> "Figure":
        """The data and the fit, above the residuals. Of more than three runs, each has a panel."""
        return self._draw()

    def __repr__(self) -> str:
        return f"Fit with rms {self.rms:.3g} and AIC {self.aic:.1f}\n{self.to_frame()}"
