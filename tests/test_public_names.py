"""The names that `import chromcore` gives: each is documented, and none makes the import slow."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import chromcore as cc
from book.conf import INTERNAL_MEMBERS
from chromcore import compendium

ROOT = Path(__file__).parents[1]


def reference():
    """The full name of all that docs/reference.md lists. The book makes a page for each, and fails if it cannot."""
    lists = re.findall(r"currentmodule:: (\S+)\n(.*?)```", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.S)
    return {f"{module}.{name}" for module, block in lists for name in re.findall(r"^   (\w+)$", block, re.M)}


def public_names():
    modules = {"chromcore": cc, "chromcore.isotherms": cc.isotherms, "chromcore.compendium": compendium}
    return {f"{prefix}.{name}" for prefix, module in modules.items() for name in module.__all__}


#: `isotherms` is a module, and `Langmuir` has its page among the other isotherms.
WITHOUT_OWN_PAGE = {"chromcore.isotherms", "chromcore.Langmuir"}


def test_the_reference_has_a_page_for_each_public_name_and_for_no_other():
    assert reference() == public_names() - WITHOUT_OWN_PAGE


def names_used(code):
    """The full names that a piece of code imports from the package, or reads from `cc`."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("chromcore"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("chromcore."))
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("cc", "cc.isotherms"):
            yield ast.unparse(node).replace("cc", "chromcore", 1)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_uses_only_names_in_the_reference(path):
    code = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    used = set(names_used(code)) - {"chromcore.isotherms.__all__"}
    assert used and used - reference() - WITHOUT_OWN_PAGE == set()
    attributes = {node.attr for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Attribute)}
    assert {name for name in attributes if re.match("_[a-z]", name) or name in INTERNAL_MEMBERS} == set()


def test_the_manual_names_only_what_is_public():
    manual = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    used = {f"chromcore.{name}" for name in re.findall(r"\bcc\.((?:isotherms\.)?[A-Za-z]\w*)", manual)}
    for code in re.findall(r"```python\n(.*?)```", manual, re.S):
        used |= set(names_used(code))
    assert used - public_names() == set()


def test_each_public_name_shows_an_example():
    models = [getattr(cc.isotherms, name) for name in cc.isotherms.__all__]
    names = [name for name in cc.__all__ if not name.endswith(("Error", "Warning"))]
    assert [public for public in [*models, *(getattr(cc, name) for name in names)] if ">>>" not in public.__doc__] == []


def test_importing_and_solving_load_nothing_heavy():
    code = "import sys, tests.cases as c; c.cc.solve(c.BASE.replace(t_end=0.01)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "pandas", "sympy", "IPython", "papermill"} & set(loaded)
