"""What a fit found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from ...model.arguments import positive
from ...model.errors import InputError
from ...model.isotherm import Isotherm
from ...model.problem import Problem
from .free_values import FreeValues
from .minimise import Minimum
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The noise's size, and for bands its autocorrelation, are taken from the residuals."""

    values: dict[str, Any]
    stderr: dict[str, Any]
    correlation: pd.DataFrame
    rms: float  #: unweighted, in the data's unit
    aic: float  #: n ln(RSS / n) + 2 k; of fits to the same data, the lowest is preferred
    problems: list[Problem]  #: each experiment's, with the fitted values; none from `fit_isotherm`
    isotherm: Isotherm  #: with the fitted values; the first experiment's, if they differ
    _freedom: int
    _draw: Callable[[], "Figure"]

    @classmethod
    def at(cls, minimum: Minimum, values: FreeValues, spread: Uncertainty, size: float, **rest: Any) -> "Fit":
        """The residuals of the minimum are weighted, and divided by `size`."""
        n, k = len(minimum.residuals), len(minimum.z)
        return cls(
            values=values.named(values.flat(minimum.z)),
            stderr=values.named(spread.stderr),
            correlation=pd.DataFrame(spread.correlation, values.labels, values.labels),
            aic=float(n * np.log(max((minimum.misfit * size) ** 2 / n, 1e-300)) + 2 * k),
            _freedom=spread.freedom,
            _draw=rest.pop("draw"),
            **rest,
        )

    def to_frame(self) -> pd.DataFrame:
        columns = {"value": self.values, "stderr": self.stderr}
        flat = {name: np.concatenate([np.ravel(v) for v in values.values()]) for name, values in columns.items()}
        return pd.DataFrame(flat, self.correlation.index)

    def intervals(self, confidence: float = 0.95) -> pd.DataFrame:
        """`low` and `high` for each value, from its standard error and Student's t."""
        if positive("confidence", confidence) >= 1:
            raise InputError(f"confidence={confidence} is no fraction; give one such as 0.95.")
        table = self.to_frame()
        half = student.ppf((1 + confidence) / 2, self._freedom) * table["stderr"]
        return pd.DataFrame({"low": table["value"] - half, "high": table["value"] + half})

    def plot(self) -> "Figure":
        """The data and the fit, above the residuals."""
        return self._draw()

    def __repr__(self) -> str:
        return f"Fit with rms {self.rms:.3g} and AIC {self.aic:.1f}\n{self.to_frame()}"
