"""The public interface is a promise: this pins it. It may grow, but what stands here stays."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import chromcore as cc
from chromcore.compendium.parameters import declared
from chromcore.compendium.places import NOTEBOOKS

ROOT = Path(__file__).parents[1]


def signature(function):
    found = inspect.signature(function)
    public = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self" and p.name[0] != "_"]
    return str(inspect.Signature(public))


def interface():
    for name in cc.__all__:
        value = getattr(cc, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{each}{signature(getattr(value, each))}" for each in value.__all__)
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name}({value.__base__.__name__})"
        else:
            yield name + signature(value)
            for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                if key[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                    yield f"{name}.{key}{signature(member) if callable(member) else ''}"
    for name in NOTEBOOKS:
        yield f"notebook {name}: {' '.join(declared(nbformat.read(ROOT / 'notebooks' / f'{name}.ipynb', 4)))}"


def test_names_signatures_and_notebook_parameters():
    assert list(interface()) == (ROOT / "tests" / "interface.txt").read_text().splitlines()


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
