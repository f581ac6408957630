"""The public interface is a promise: this pins it. It may grow, but what stands here stays."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from chromcore.compendium.places import NOTEBOOKS

from . import interface

ROOT = Path(__file__).parents[1]


@pytest.mark.compiled
def test_every_promise_is_kept_and_every_public_name_is_pinned():
    now, pinned = interface.current(), interface.pinned()
    assert not [name for name, promised in pinned.items() if interface.breaks(name, promised, now.get(name))]
    assert now == pinned, "The interface has grown: run `python -m tests.interface`."


@pytest.mark.parametrize("found", [None, ["a"], ["b=1", "a"], ["a", "b=2"], ["a", "b=1", "c"]])
def test_what_counts_as_a_break(found):
    assert interface.breaks("f", ["a", "b=1"], found) and not interface.breaks("f", ["a", "b=1"], ["a", "b=1", "c=0"])


def test_importing_and_solving_load_nothing_heavy():
    code = "import sys, tests.cases as c; c.cc.solve(c.BASE.replace(t_end=0.01)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "pandas", "sympy", "IPython", "papermill"} & set(loaded)


@pytest.mark.parametrize("layer, allowed", [("model", set()), ("methods", {"model"}), ("lab", {"model", "methods"})])
def test_imports_point_one_way(layer, allowed):
    for path in (ROOT / "chromcore" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts) - 1
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                assert (node.module or "").partition(".")[0] in allowed, path


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebooks_are_committed_executed_and_hold_no_local_path(name):
    path = ROOT / "notebooks" / f"{name}.ipynb"
    checked = [cell for cell in nbformat.read(path, 4).cells if "nbval-check-output" in cell.metadata.get("tags", ())]
    assert checked and all(cell.outputs for cell in checked)
    assert not re.search(r'[" ]/(home|root|tmp|work|Users)/|site-packages', path.read_text("utf-8"))
