"""Do the lowest versions that pyproject.toml allows work? Installs exactly those under build/, and runs the tests."""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

FOLDER = Path("build/lowest")
TESTS = ["kernels", "isotherms", "implicit_isotherms", "transfer", "exact", "released", "plots", "pooling", "peaks"]

if __name__ == "__main__":
    allowed = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [requirement.partition(",")[0].replace(">=", "==") for requirement in allowed]
    venv.create(FOLDER, with_pip=True)
    python = str(FOLDER / "bin" / "python")
    subprocess.run([python, "-m", "pip", "install", "-q", *lowest, "pytest", "hypothesis"], check=True)
    print(*lowest)
    sys.exit(subprocess.run([python, "-m", "pytest", "-q", *(f"tests/test_{name}.py" for name in TESTS)]).returncode)
