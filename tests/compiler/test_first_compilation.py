"""What the user is told when the cache of compiled solvers is empty or damaged."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from chromcore.compiler.jit import kernel
@kernel
def one():
    return 1
@kernel
def two():
    return 2
print(one() + two())
"""


@pytest.mark.compiled
def test_compiling_is_announced_once_and_a_damaged_cache_is_named(tmp_path):
    (tmp_path / "main.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, "-c", "import main"]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    first, second = run(), run()
    assert first.stdout == second.stdout == "3\n"
    assert first.stderr.count("is compiling") == 1 and second.stderr == ""
    index = next((tmp_path / "cache").rglob("*.nbi"))
    index.write_bytes(b"")
    damaged = run().stderr
    assert f"Delete the folder {index.parent}" in damaged and "EOFError" not in damaged
