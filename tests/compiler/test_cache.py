"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.compiled


def test_a_kernel_s_cache_follows_its_helpers_files(tmp_path):
    (tmp_path / "main.py").write_text(
        "from chromcore.compiler.jit import kernel\nfrom part import value\n"
        "@kernel\ndef run():\n    return value()\nprint(run())"
    )
    for number in (1, 22):
        source = f"from chromcore.compiler.jit import inline_kernel\n@inline_kernel\ndef value():\n    return {number}"
        (tmp_path / "part.py").write_text(source)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        output = subprocess.check_output([sys.executable, "-c", "import main"], cwd=tmp_path, env=environment)
        assert int(output) == number
