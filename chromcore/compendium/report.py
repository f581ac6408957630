"""Draws, prints and saves a notebook's figures, tables and verdicts, all in one style."""

from __future__ import annotations

import base64
import html
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import HTML, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from ..base.checks import check_choice
from ..model.solution import Solution
from ..plots.curves import as_text
from .results import CONTENT, TIMINGS, UNCERTAINTY, project_root, timings_file, write_all

STYLE = Path(__file__).with_name("figures.mplstyle")
_NO_PDF_DATES = {"Creator": None, "Producer": None, "CreationDate": None}


class Report:
    """Save a notebook's figures and tables where ``chromcore run`` collects and checks them.

    Figures go to ``figures/`` and tables to ``data/results/``, both under the folder `out`. Making a report also sets
    matplotlib's style to that of the compendium, whose colours readers with any colour vision can tell apart.

    Parameters
    ----------
    notebook : str
        The notebook's file name without ``.ipynb``. The table of verdicts is named after it.
    out : str or Path, optional
        The folder for the results. Pass on the notebook's parameter ``out``, which ``chromcore run`` sets. With None,
        as in Jupyter, results go under ``build/``, so that trying things out replaces no stored result.
    units : dict, optional
        The unit of each quantity, such as ``{"time": "min"}``. It is added to every axis label that names the
        quantity and has no unit yet. It can be changed later through the attribute ``units``.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from chromcore.compendium import Report
    >>> with tempfile.TemporaryDirectory() as out:
    ...     report = Report("my_notebook", out)
    ...     report.table("heights", pd.DataFrame({"feed": [1, 2], "height": [0.4, 0.7]})).name
    'heights.csv'
    """

    def __init__(self, notebook: str, out: str | Path | None = None, units: dict[str, str] | None = None) -> None:
        self.notebook = notebook
        self.out = Path(out) if out else project_root() / "build"
        self.units = units or {}
        self._verdicts: dict[str, tuple[str, str, str]] = {}
        plt.style.use(STYLE)

    def figure(self, name: str, figure: Figure | None = None, *, alt: str = "", timings: bool = False) -> None:
        """Save a figure as ``figures/<name>.png`` and ``.pdf``, show it, and close it.

        Parameters
        ----------
        name : str
            The file's name, without a suffix.
        figure : matplotlib.figure.Figure, optional
            By default, the figure that was drawn last.
        alt : str, optional
            A sentence that says what the figure shows, for readers who cannot see it.
        timings : bool, optional
            True if the curves are drawn against a measured time, which differs from run to run.
            ``chromcore run --check`` then compares only the figure's labels.
        """
        figure = figure or plt.gcf()
        self._add_units(figure)
        # `chromcore run --check` compares this summary. A date or a version would change the files with every run.
        summary = _summarise_figure(figure, only_texts=timings)
        metadata: Any = {"png": {"Software": None, CONTENT: summary}, "pdf": _NO_PDF_DATES}
        files = {}
        for kind in metadata:
            content = io.BytesIO()
            figure.savefig(content, format=kind, metadata=metadata[kind])
            files[self.out / "figures" / f"{name}.{kind}"] = content.getvalue()
            figure.set_layout_engine("none")  # it is laid out now, which takes longer than drawing it
        write_all(files)
        if get_ipython():
            display(figure, metadata={"image/png": {"alt": alt or name}})
        else:
            plt.show()
        plt.close(figure)

    def film(self, name: str, film: Any, *, alt: str = "The bands move through the column.") -> HTML:
        """Save an animation as ``figures/<name>.gif``.

        Parameters
        ----------
        name : str
            The file's name, without a suffix.
        film : matplotlib.animation.FuncAnimation
            What ``Solution.animate`` returns.
        alt : str, optional
            A sentence that says what the film shows, for readers who cannot see it.

        Returns
        -------
        IPython.display.HTML
            The film. A notebook plays it if this call is the last line of a cell.
        """
        self._add_units(film.figure)
        frames = Image.open(io.BytesIO(film.gif()))
        content = io.BytesIO()
        frames.save(content, "GIF", save_all=True, comment=_summarise_figure(film.figure))
        write_all({self.out / "figures" / f"{name}.gif": content.getvalue()})
        encoded = base64.b64encode(content.getvalue()).decode()
        return HTML(f'<img alt="{html.escape(alt)}" src="data:image/gif;base64,{encoded}">')

    def table(self, name: str, table: pd.DataFrame, note: str = "", *, timings: str | Sequence[str] = ()) -> Path:
        """Save a table as ``data/results/<name>.csv``, with six significant digits.

        Row labels are saved too, unless they only count the rows from 0. A column named ``uncertainty`` comes last. It
        says by how much the numbers of its row may be off, and ``chromcore run --check`` allows for that.

        Parameters
        ----------
        name : str
            The file's name, without a suffix.
        table : pandas.DataFrame
            The table.
        note : str, optional
            A line of text, which is written above the table after ``#``.
        timings : str or list of str, optional
            The columns that differ from run to run, so that ``chromcore run --check`` must not compare them.
            Columns named ``cpu_s`` or ``seconds`` are never compared.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        if isinstance(table.columns, pd.MultiIndex):
            table = table.set_axis([" ".join(map(str, levels)).strip() for levels in table.columns], axis=1)
        uncompared = [timings] if isinstance(timings, str) else list(timings)
        for column in uncompared:
            check_choice("The column in timings", column, [str(each) for each in table])
        table = table.reset_index(drop=not _has_row_labels(table), allow_duplicates=True)
        uncertainty_last = np.argsort(table.columns == UNCERTAINTY, kind="stable")
        table = table.iloc[:, uncertainty_last].rename(columns=_escape_formula)
        table = table.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(_escape_formula))
        text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        path = self.out / "data" / "results" / f"{name}.csv"
        write_all({path: (f"# {note}\n{text}" if note else text).encode()})
        timings_file(path).unlink(missing_ok=True)  # an earlier run's
        if uncompared:
            write_all({timings_file(path): json.dumps(uncompared).encode()})
        return path

    def verdict(self, result: str, verdict: str, reason: str) -> None:
        """Print a verdict on a published result, and add it to ``data/results/<notebook>_verdicts.csv``.

        Parameters
        ----------
        result : str
            What is judged, such as ``"Table 4"``.
        verdict : str
            The verdict, such as ``"replicated"``. ``judge_figure`` and ``judge_table`` give it, with its reason.
        reason : str
            A sentence or two that say why.
        """
        self._verdicts[result] = result, verdict, reason
        rows = pd.DataFrame(self._verdicts.values(), columns=["result", "verdict", "reason"])
        self.table(f"{self.notebook}_verdicts", rows)
        print(f"{result}: {verdict}. {reason}")

    def _add_units(self, figure: Figure) -> None:
        """Append its unit to each axis label that names a quantity in `self.units`."""
        for label in (axis.label for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            text = label.get_text()
            named = [unit for quantity, unit in self.units.items() if re.search(rf"\b{re.escape(quantity)}\b", text)]
            if named and not text.endswith(")"):
                label.set_text(f"{text} ({named[0]})")


def print_table(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table with its numbers rounded to a few significant digits.

    A notebook shows it as a formatted table. It is the same in every run, so nbval can compare it with the stored one.
    For that reason, columns whose names end in ``cpu_s``, ``seconds`` or ``uncertainty`` are left out.

    Parameters
    ----------
    table : pandas.DataFrame
        The table. Its row labels are printed unless they only count the rows from 0.
    digits : int, optional
        The number of significant digits. Columns of whole numbers are printed in full.

    Examples
    --------
    >>> import pandas as pd
    >>> from chromcore.compendium import print_table
    >>> print_table(pd.DataFrame({"area": [0.0024137, 12345.6], "cpu_s": [0.1, 0.2]}))
       area
    0.00241
      12300
    """

    def rounded(value: float) -> str:
        return format(float(f"{value:.{digits}g}"), f".{max(digits, 6)}g")  # 12300 reads better than 1.23e+04

    shown = table.drop(columns=[name for name in table if str(name).endswith((*TIMINGS, UNCERTAINTY))])
    shown = shown.apply(lambda column: column.astype(object).fillna("") if column.dtype == "Int64" else column)
    options = {"index": _has_row_labels(table), "na_rep": "", "float_format": rounded}
    if get_ipython():
        display({"text/plain": shown.to_string(**options), "text/html": shown.to_html(border=0, **options)}, raw=True)
    else:
        print(shown.to_string(**options))


def plot_outlets(
    solutions: Mapping[str, Solution],
    reference: Solution | None = None,
    reference_label: str = "reference",
    ax: Axes | None = None,
    component: int | None = None,
) -> Axes:
    """Draw the chromatograms of several solutions on one pair of axes, over a reference in grey.

    If over 1% of a solution's band has not eluted by ``t_end``, the legend says so.

    Parameters
    ----------
    solutions : dict
        The solutions, each under its label for the legend.
    reference : Solution, optional
        An exact or accurate solution. It is drawn as a broad grey line behind the others.
    reference_label : str, optional
        The reference's label in the legend.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    component : int, optional
        The one component to draw, counted from 0. By default all are drawn, except modifiers such as a salt.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import chromcore as cc
    >>> from chromcore.compendium import example, plot_outlets
    >>> solutions = {f"{nx} cells": cc.solve(example(2), cc.FiniteVolume(nx)) for nx in (25, 50)}
    >>> ax = plot_outlets(solutions)
    """
    ax = ax or plt.subplots()[1]
    if reference is not None:
        times = reference.dense_times()
        outlet = reference.outlet(times)[:, _shown(reference, component)]
        lines = ax.plot(times, outlet, color="0.75", linewidth=3.2, linestyle="-")
        lines[0].set_label(as_text(reference_label))  # all of these lines look alike, so the legend names only one
    for label, solution in solutions.items():
        solution.plot(ax, components=_shown(solution, component), label=label)
    return ax


def _shown(solution: Solution, component: int | None) -> list[int]:
    """Return the index of the one component that was asked for, or else those of all solutes."""
    return list(range(solution.problem.setup.solutes)) if component is None else [component]


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _has_row_labels(table: pd.DataFrame) -> bool:
    """Say whether the table's index does more than count the rows. Sorting or joining tables only shuffles a count."""
    index = table.index
    return index.name is not None or index.dtype.kind not in "iu" or not index.isin(range(len(index))).all()


def _summarise_figure(figure: Figure, only_texts: bool = False) -> str:
    """Return what a rerun must repeat, as JSON: the figure's texts, and a few numbers for each curve and colour map.

    Pixels cannot be compared, since they change with the fonts and the version of matplotlib.
    """
    texts, numbers = [], []
    for ax in figure.axes:
        texts += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *ax.get_legend_handles_labels()[1]]
        for line in ax.lines:
            x, y = np.nan_to_num(np.asarray(line.get_xydata(), float)).T
            if ax.get_yscale() == "log":
                y = np.log10(np.maximum(y, 1e-8))
            if len(x) < 50 or (np.diff(x) < 0).any():
                numbers.append(y[:: 1 + len(y) // 50])
            else:  # a curve's own points may move with the rounding, so take its means over even stretches
                even = np.interp(np.linspace(x[0], x[-1], 4000), x, y)
                numbers.append(even.reshape(40, -1).mean(axis=1))
        fields = [np.ma.filled(values, 0) for each in ax.collections if (values := each.get_array()) is not None]
        numbers += [np.nan_to_num([np.mean(field), np.std(field)]) for field in fields]
    rounded = [[float(f"{value:.6g}") for value in series] for series in numbers]
    return json.dumps({"texts": texts, "numbers": [] if only_texts else rounded})
