"""The names that `import chromcore` gives: each is documented, and none makes the import slow."""

import re
import subprocess
import sys
from pathlib import Path

import chromcore as cc

ROOT = Path(__file__).parents[1]


def test_the_manual_uses_only_public_names_and_mentions_each():
    manual = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    assert set(re.findall(r"\bcc\.([A-Za-z]\w*)", manual)) <= {*cc.__all__, "isotherms"}
    assert [name for name in cc.__all__ if not re.search(rf"\b{name}\b", manual)] == []


def test_each_public_name_shows_an_example():
    models = [getattr(cc.isotherms, name) for name in cc.isotherms.__all__]
    names = [name for name in cc.__all__ if not name.endswith(("Error", "Warning"))]
    assert [public for public in [*models, *(getattr(cc, name) for name in names)] if ">>>" not in public.__doc__] == []


def test_importing_and_solving_load_nothing_heavy():
    code = "import sys, tests.cases as c; c.cc.solve(c.BASE.replace(t_end=0.01)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "pandas", "sympy", "IPython", "papermill"} & set(loaded)
