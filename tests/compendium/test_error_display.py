"""What a notebook shows when a formula has a mistake: plain words, and only the reader's own lines above them."""

import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from chromcore.compendium import cli

CELL = """import chromcore as cc
@cc.isotherm
def mine(u, a):
    return {formula}
column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
cc.Problem(column, mine(a=2), cc.Inlet.pulse(1, 0.2), t_end=3)"""
MISTAKES = {"a(1 - u)": "write a * (1 - u)", "-a * u": "Check the signs"}


@pytest.mark.compiled
def test_a_mistake_in_a_formula_gets_plain_words_and_no_frame_of_the_package(tmp_path):
    cells = [new_code_cell(CELL.format(formula=text), metadata={"tags": ["raises-exception"]}) for text in MISTAKES]
    nbformat.write(new_notebook(cells=cells), tmp_path / "own.ipynb")
    with pytest.raises(cli.NotebookError):
        cli.execute(tmp_path / "own.ipynb", {}, tmp_path / "build")

    executed = [cell for cell in nbformat.read(tmp_path / "build" / "own.ipynb", 4).cells if cell.cell_type == "code"]
    for cell, advice in zip(executed, MISTAKES.values(), strict=True):
        (error,) = (output for output in cell.outputs if output.output_type == "error")
        shown = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
        assert advice in error.evalue
        assert "Cell In[" in shown
        assert "File " not in shown
