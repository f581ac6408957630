"""The picture of an isotherm."""

from matplotlib.axes import Axes

from ..model.arguments import Array
from .axes import as_text, axes_or_new


def plot_isotherm(name: str, u: Array, q: Array, ax: Axes | None) -> Axes:
    ax, m = axes_or_new(ax), u.shape[1]
    for i in range(m):
        ax.plot(u[:, i], q[:, i], label=as_text(name if m == 1 else f"{name}, component {i + 1}"))
    ax.set(xlabel="concentration in the liquid, $u$", ylabel="on the solid, $q$")
    ax.legend()
    return ax
