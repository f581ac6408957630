"""Writes a notebook's figures, tables and verdicts."""

import io
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from .places import project_root, write_all

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
STYLE: Any = {
    "figure.figsize": (5.6, 3.5),
    "figure.dpi": 90,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.prop_cycle": plt.cycler(color=COLOURS, linestyle=["-", "--", "-.", ":"] * 2),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
}
_NO_DATES = {"png": {"Software": None}, "pdf": {"Creator": None, "Producer": None, "CreationDate": None}}


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


class Report:
    """Files go to figures/ and data/results/ under `out`; without one, under build/."""

    def __init__(self, notebook: str, out: str | None) -> None:
        self.notebook, self.out = notebook, Path(out) if out else project_root() / "build"
        self._verdicts: dict[str, tuple[str, str]] = {}
        plt.rcParams.update(STYLE)

    def figure(self, name: str, figure: Figure | None = None) -> None:
        """Save the figure, by default the current one, as PNG and PDF; then show it."""
        figure, files = figure or plt.gcf(), {}
        for kind, metadata in _NO_DATES.items():
            figure.savefig(content := io.BytesIO(), format=kind, metadata=metadata)
            files[self.out / "figures" / f"{name}.{kind}"] = content.getvalue()
        write_all(files)
        plt.show()

    def table(self, name: str, table: pd.DataFrame, note: str = "") -> Path:
        table = table.reset_index(drop=table.index.name is None).rename(columns=_inert)
        table = table.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(_inert))
        text = f"# {note}\n" * bool(note) + table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        write_all({(path := self.out / "data" / "results" / f"{name}.csv"): text.encode()})
        return path

    def verdict(self, result: str, verdict: str, reason: str) -> None:
        self._verdicts[result] = verdict, reason
        rows = [(name, *rest) for name, rest in self._verdicts.items()]
        self.table(f"{self.notebook}_verdicts", pd.DataFrame(rows, columns=["result", "verdict", "reason"]))
        print(f"{result}: {verdict}. {reason}")


def show(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table rounded and without its timings, so that nbval can compare it."""
    steady = table.drop(columns=[name for name in table if str(name).endswith("cpu_s")])
    steady = steady.apply(lambda column: column.astype(object).fillna("") if column.dtype == "Int64" else column)
    print(steady.to_string(index=table.index.name is not None, na_rep="", float_format=f"{{:.{digits}g}}".format))
