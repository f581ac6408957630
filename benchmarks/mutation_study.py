"""Check that the tests can fail: change one sign or factor in a copy of the package, and expect a test to notice.

The tests run with compilation off, since each changed kernel would otherwise have to be compiled anew.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from .measure import report

TWINS, EXACT, ISOTHERMS = (
    "tests/paper/test_numpy_twins.py",
    "tests/paper/test_exact.py",
    "tests/model/test_isotherms.py",
)
#: For each test, the faults that it must notice. A fault is a file of the package, a text in it, and the wrong text.
MUTATIONS = {
    f"{TWINS}::test_dg": [
        ("dg/explicit/stepper.py", "old + 0.9 * change", "old + 0.89 * change"),
        ("dg/explicit/stepper.py", "4 / 6, 2 / 6,", "4 / 6, 1 / 6,"),
        ("dg/explicit/operator.py", "- operator.diffusion[", "+ operator.diffusion["),
        ("dg/explicit/operator.py", "(above_right - jump)", "(above_right + jump)"),
        ("dg/explicit/operator.py", "[:, 1:], -element.lift_left,", "[:, 1:], -0.9 * element.lift_left,"),
        ("model/inlet.py", "+ elapsed / span * change", "- elapsed / span * change"),
    ],
    f"{TWINS}::test_mmocaa": [
        ("paper/mmocaa.py", "if deficit > 0", "if deficit < 0"),
        ("paper/dispersion_step.py", "system.diffusion[i] * u_xx", "1.01 * system.diffusion[i] * u_xx"),
        ("paper/dispersion_step.py", "row[i, c] -= lower", "row[i, c] += lower"),
    ],
    f"{TWINS}::test_lax_wendroff": [
        ("paper/lax_wendroff.py", "(c * w_tt - delta) / 2", "(c * w_tt - delta) / 2.1"),
        ("paper/lax_wendroff.py", "jump / 2 - c *", "jump / 2 + c *"),
    ],
    f"{TWINS}::test_finite_volume": [
        ("paper/finite_volume.py", "(a + 2 * b) / 3", "(2 * a + b) / 3"),
        ("paper/finite_volume.py", "at_inlet - 2 * diffusion", "at_inlet - 1 * diffusion"),
    ],
    f"{TWINS}::test_interpolation_is_exact_for_quintics_on_uneven_steps": [
        ("dg/output.py", "differences[i, k] + (time", "differences[i, k] - (time"),
    ],
    f"{TWINS}::test_the_positivity_fix_keeps_the_mass": [
        ("dg/output.py", "- deficit / weights", "+ deficit / weights"),
    ],
    f"{TWINS}::test_flux_mmoc_carries_a_parabola_exactly": [
        ("variants/flux_mmoc.py", "s * (1 - s) * cubic", "s * (s - 1) * cubic"),
    ],
    f"{TWINS}::test_implicit_and_explicit_steps_share_their_grid": [
        ("dg/implicit/stepper.py", "[0, 0.386, 0.21,", "[0, 0.386, 0.31,"),
        ("dg/implicit/linear_algebra.py", "else 0.0) - feedback", "else 0.0) + feedback"),
        ("dg/implicit/linear_algebra.py", "- next_multiple *", "+ next_multiple *"),
    ],
    f"{EXACT}::test_linear_moments_under_a_danckwerts_inlet": [
        ("paper/exact_linear.py", "1 - reflection**2 *", "1 + reflection**2 *"),
    ],
    f"{EXACT}::test_example_3_has_its_plateau": [
        ("paper/front_tracking.py", "delay * old * r)", "delay * old * old)"),
    ],
    f"{EXACT}::test_a_langmuir_pulse_has_its_shock_and_its_fan": [
        ("paper/front_tracking.py", "whole * (before[2] - state[2])", "whole * (state[2] - before[2])"),
    ],
    f"{ISOTHERMS}::test_values_jacobian_and_inverse": [
        ("binding/inverse.py", "c * c + 4 * load", "c * c + 4.1 * load"),
        ("binding/inverse.py", "- scales.phase_ratio[i] *", "- 1.01 * scales.phase_ratio[i] *"),
        ("binding/formula.py", "mean + make", "mean - make"),
        ("compiler/derivatives.py", "mean + 2 * coupling", "mean - 2 * coupling"),
        ("compiler/derivatives.py", "(dx - node * dy)", "(dx + node * dy)"),
    ],
    f"{ISOTHERMS}::test_the_quick_inverses_keep_to_their_error": [
        ("binding/inverse.py", "(b + t * (c", "(b - t * (c"),
    ],
    f"{ISOTHERMS}::test_elementary_functions_over_their_range": [
        ("compiler/expansions.py", "- k * _LN2_LOW", "+ k * _LN2_LOW"),
    ],
}


def run_tests(folder: Path, *tests: str) -> int:
    """Run tests in the copy up to their first failure, and return pytest's exit code."""
    command = [sys.executable, "-B", "-m", "pytest", "-qx", "--tb=no", *tests]  # -B: no stale byte code of a mutant
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True).returncode


def is_caught(folder: Path, test: str, file: str, old: str, new: str) -> bool:
    """Tell whether a test fails while one text is replaced in the copy."""
    path = folder / "chromcore" / file
    source = path.read_text("utf-8")
    path.write_text(source.replace(old, new), "utf-8")
    caught = run_tests(folder, test) == pytest.ExitCode.TESTS_FAILED
    path.write_text(source, "utf-8")
    print(f"{file}: {new!r} was {'caught' if caught else 'MISSED'}", flush=True)
    return caught


def main() -> None:
    """Try each mutation, store the table, and fail if one was missed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("chromcore", "tests", "notebooks"):
            shutil.copytree(part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy("pyproject.toml", folder)
        if run_tests(folder, *MUTATIONS) != pytest.ExitCode.OK:
            raise SystemExit("The tests fail without any mutation.")
        rows = [
            {"file": file, "from": old, "to": new, "caught": is_caught(folder, test, file, old, new)}
            for test, faults in MUTATIONS.items()
            for file, old, new in faults
        ]
    report("mutation_study", rows)
    if not all(row["caught"] for row in rows):
        raise SystemExit("A mutation passed the tests.")


if __name__ == "__main__":
    main()
