"""Can the tests fail? Changes a sign or a factor in each kernel, in a copy, and expects a failure each time."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .measure import report

KERNELS, EXACT, ISOTHERMS = "test_kernels.py", "test_exact.py", "test_isotherms.py"
#: the file, its text, the mutant text, and the tests that should notice
MUTATIONS = [
    ("methods/dg_kernel.py", "old + 0.9 * change", "old + 0.89 * change", KERNELS),
    ("methods/dg_kernel.py", "upwind + dispersive *", "upwind - dispersive *", KERNELS),
    ("methods/dg_kernel.py", "4 / 6, 2 / 6,", "4 / 6, 1 / 6,", KERNELS),
    ("methods/dg_element.py", "[:, 1:], -self.lift_left]", "[:, 1:], -0.9 * self.lift_left]", KERNELS),
    ("methods/mmocaa_kernel.py", "if deficit > 0", "if deficit < 0", KERNELS),
    ("methods/mmocaa_kernel.py", "- 2 * u[i, j] + u[i, b])", "- 2.01 * u[i, j] + u[i, b])", KERNELS),
    ("methods/mmocaa_kernel.py", "row[i, c] -= lower", "row[i, c] += lower", KERNELS),
    ("methods/lax_wendroff.py", "(c * bend - first) / 2", "(c * bend - first) / 2.1", KERNELS),
    ("methods/lax_wendroff.py", "rise / 2 - c *", "rise / 2 + c *", KERNELS),
    ("methods/finite_volume.py", "(a + 2 * b) / 3", "(2 * a + b) / 3", KERNELS),
    ("methods/finite_volume.py", "edge - 2 * diffusion", "edge - 1 * diffusion", KERNELS),
    ("methods/grid_solution.py", "newton[i, k] + (time", "newton[i, k] - (time", KERNELS),
    ("methods/grid_solution.py", "- debt / weights", "+ debt / weights", KERNELS),
    ("methods/stepping.py", "+ share * (feed.last", "- share * (feed.last", KERNELS),
    ("methods/exact_linear.py", "1 - echo**2 *", "1 + echo**2 *", EXACT),
    ("methods/front_tracking.py", "delay * old * r)", "delay * old * old)", EXACT),
    ("methods/front_tracking.py", "whole * (before[2] - state[2])", "whole * (state[2] - before[2])", EXACT),
    ("model/pointwise.py", "c * c + 4 * loads", "c * c + 4.1 * loads", ISOTHERMS),
    ("model/pointwise.py", "w[i] - x[i] - F * q[i]", "w[i] - x[i] - 1.01 * F * q[i]", ISOTHERMS),
    ("model/pointwise.py", "mean + make", "mean - make", ISOTHERMS),
    ("model/pointwise.py", "(d - mean + 2 * r)", "(d - mean - 2 * r)", ISOTHERMS),
    ("model/formula/graph.py", "(dx - node * dy)", "(dx + node * dy)", ISOTHERMS),
    ("model/formula/elementary.py", "- k * _LN2_LOW", "+ k * _LN2_LOW", ISOTHERMS),
]


def fails(test: str, file: str | None = None, old: str = "", new: str = "") -> bool:
    with tempfile.TemporaryDirectory() as folder:
        for part in ("chromcore", "tests"):
            shutil.copytree(part, Path(folder) / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy("pyproject.toml", folder)
        if file:
            source = (path := Path(folder) / "chromcore" / file).read_text()
            assert old in source, f"{old!r} is no longer in {file}"
            path.write_text(source.replace(old, new, 1))
        command = [sys.executable, "-m", "pytest", "-qx", f"tests/{test}"]
        result = subprocess.run(command, cwd=folder, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
        return result.returncode == 1


if __name__ == "__main__":
    assert not any(map(fails, (KERNELS, EXACT, ISOTHERMS))), "the tests fail without any mutation"
    rows = [
        {"file": file, "from": old, "to": new, "caught": fails(test, file, old, new)}
        for file, old, new, test in MUTATIONS
    ]
    report("mutation_study", rows)
    if not all(row["caught"] for row in rows):
        raise SystemExit("A mutation passed the tests.")
