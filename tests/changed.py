"""Runs a notebook as a reader who has changed it would, in this process, and gives what it made."""

import contextlib
import io
import re
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

from chromcore.compendium.cli import notebook_parameters

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
study = pytest.mark.study  # marks a slow test, which `make study` runs


@dataclass
class Run:
    out: Path
    names: dict  # the notebook's variables
    printed: str
    texts: list  # the titles, axis labels and legend entries of all figures

    def draws(self, label):
        """Whether a figure has this label, with or without a note that its band is cut off."""
        return any(re.fullmatch(rf"{re.escape(label)}( \(.* not eluted .*\))?", text) for text in self.texts)

    def table(self, name):
        return pd.read_csv(self.out / "data" / "results" / f"{name}.csv", comment="#")


def cells(name, tag=None):
    found = (cell for cell in nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells if cell.cell_type == "code")
    return [cell for cell in found if tag is None or tag in cell.metadata.get("tags", ())]


def code_cells(notebook, sections):
    chosen, section = [], None
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for number in re.findall(r"^## (\d+)\.", cell.source, re.MULTILINE):
                section = int(number)
        elif sections is None or section is None or section in sections:
            chosen.append(cell)
    return chosen


def run(name, out, /, edits=None, tagged=None, after=None, sections=None, **parameters):
    """`edits` maps a piece of code that stands once to its replacement, and `tagged` a cell's tag to its new code.

    With `after`, an earlier run, this is "run all" again in the same kernel. With `sections`, only the cells
    under the headings of these numbers run, and those above the first numbered heading.
    """
    notebook, names = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4), after.names if after else {"__name__": "__main__"}
    code = code_cells(notebook, sections)
    for tag, source in (tagged or {}).items():
        (cell,) = (cell for cell in code if tag in cell.metadata.get("tags", ()))
        cell.source = source
    for old, new in (edits or {}).items():
        (cell,) = (cell for cell in code if old in cell.source)
        cell.source = cell.source.replace(old, new)
    assert set(parameters) <= set(notebook_parameters(NOTEBOOKS / f"{name}.ipynb"))
    names["display"], values, texts = print, parameters | {"out": str(out)}, []

    def read_figures():
        for ax in (ax for figure in plt.get_fignums() for ax in plt.figure(figure).axes):
            texts.extend([ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *ax.get_legend_handles_labels()[1]])
        plt.close("all")

    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        mock.patch.object(plt, "show", read_figures),
        plt.rc_context(),
    ):
        for number, cell in enumerate(code, 1):
            exec(compile(cell.source, f"{name}, cell {number}", "exec"), names)
            if "parameters" in cell.metadata.get("tags", ()):
                names |= values
            read_figures()
    return Run(Path(out), names, printed.getvalue(), texts)
