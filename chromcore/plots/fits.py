"""Data and a fit, above the residuals."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..model.arguments import Array
from .axes import as_text


class Series(NamedTuple):
    name: str
    x: Array
    measured: Array
    fitted: Array
    curve: tuple[Array, Array] | None  # the fit as a line; without it, a marker at each x


def plot_fit(series: Iterable[Series], along: str, quantity: str) -> Figure:
    figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[3, 1], layout="constrained")
    for name, x, measured, fitted, curve in series:
        style: Any = {} if curve else {"marker": "x", "linestyle": ""}
        (line,) = top.plot(*(curve or (x, fitted)), label=as_text(f"{name}: fit"), **style)
        dots: Any = {"color": line.get_color(), "linestyle": ""}
        dots |= {"marker": ".", "markersize": 3, "alpha": 0.4} if len(x) > 60 else {"marker": "o", "fillstyle": "none"}
        top.plot(x, measured, label=as_text(f"{name}: data"), **dots)
        bottom.plot(x, measured - fitted, **dots)
    bottom.axhline(0, color="0.3", linewidth=0.6)
    top.set(ylabel=quantity)
    top.legend()
    bottom.set(xlabel=along, ylabel="data − fit")
    return figure
