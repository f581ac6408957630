"""Check the lowest versions that pyproject.toml allows: install exactly those under build/, and run the tests.

The tests cover the solvers, saving, plots, the reader, peaks, fits, sweeps and the command line.
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

FOLDER = Path("build/lowest").resolve()
#: What the tests below need, beside the package's own dependencies.
TOOLS = ["pytest", "hypothesis", "hatchling"]
TESTS = [
    "tests/paper",
    "tests/model",
    "tests/dg/test_transfer.py",
    "tests/test_storage.py",
    "tests/test_old_pickles.py",
    "tests/plots",
    "tests/lab",
    "tests/compendium/test_cli.py",
]

if __name__ == "__main__":
    allowed = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [requirement.partition(",")[0].replace(">=", "==") for requirement in allowed]
    venv.create(FOLDER, with_pip=True)
    python = str(FOLDER / "bin" / "python")
    subprocess.run([python, "-m", "pip", "install", "-q", *lowest, *TOOLS, "-e", "."], check=True)
    print(*lowest, flush=True)
    # A cache of its own keeps this older numba from replacing the kernels that the usual one has compiled.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(FOLDER / "numba")}
    sys.exit(subprocess.run([python, "-m", "pytest", "-q", *(sys.argv[1:] or TESTS)], env=environment).returncode)
