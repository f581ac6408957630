"""Limits on memory, time and the processor, and Ctrl-C, each in a process of its own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.marks import first_few

pytestmark = pytest.mark.compiled
ROOT = Path(__file__).parents[2]
PRELUDE = "import numpy as np, chromcore as cc\nfrom tests.cases import BASE, PAIR\n"
REQUESTS = [
    "cc.Inlet.pulse(np.ones(33), 1)",
    "cc.Inlet(np.arange(1_000_001), np.ones(1_000_001))",
    "cc.DG(10**9, 4)",
    "cc.DG(10, 99)",
    "BASE.replace(plates=1e12)",
    "cc.solve(BASE, cc.DG(10**6, 12))",
    "cc.solve(BASE, cc.DG(10**5, 1))",
    "cc.solve(BASE, cc.FiniteVolume(10**6))",
    "cc.solve(BASE, cc.MMOCAA(10**6, 2 * 10**7))",
    "cc.solve(PAIR, cc.MMOCAA(10, 2 * 10**7))",
    "cc.solve(BASE.replace(dispersion=0), cc.LaxWendroff(10**6, 2 * 10**7))",
    "cc.solve(BASE, cc.MMOCAA(10**5, 10), profiles=np.linspace(0, 7, 9999))",
    "cc.solve(BASE, profiles=np.linspace(0, 7, 10**5))",
    "cc.read_chromatogram(huge)",
    "cc.sweep(dict, {'a': range(10**12)})",
]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_requests_past_a_limit_are_refused_before_memory_is_taken(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(10**10)
    script = f"""{PRELUDE}
import psutil, resource
huge, _ = {str(tmp_path / "huge")!r}, (cc.read_chromatogram, cc.sweep, np.linalg.eigvals(np.eye(99) @ np.eye(99)))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**8,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for request in {REQUESTS!r}:
    try:
        eval(request)
    except cc.InputError as error:
        print("limit" in str(error))
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert result.stdout.split() == ["True"] * len(REQUESTS), result.stderr


@pytest.mark.parametrize(
    "method", first_few(1, ["cc.DG(6000, 4)", "cc.FiniteVolume(20_000)", "cc.MMOCAA(10**5, 10**6)"])
)
def test_ctrl_c_stops_a_solve_that_would_take_hours(method):
    warm_up = f"cc.solve(BASE.replace(t_end=1e-9), {method.replace('10**6', '1')})"
    script = f"{PRELUDE}{warm_up}\nprint(flush=True)\ncc.solve(BASE, {method})"
    process = subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    try:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[1].strip().endswith(b"KeyboardInterrupt")
    finally:
        process.kill()


def output_of(script, **environment):
    command = [sys.executable, "-c", PRELUDE + script]
    return subprocess.check_output(command, cwd=ROOT, text=True, env=os.environ | environment)


def test_many_formulas_hold_little_memory():
    script = """
import psutil
def held_after(constants):
    for c in constants:
        BASE.replace(isotherm=cc.isotherm(lambda u: u / (1 + c * u))()).setup.equilibrium.kernels
    return psutil.Process().memory_info().rss
print(-held_after([1.5, 2.5]) + held_after(range(3, 43)))
"""
    assert int(output_of(script)) < 40 * 0.7e6


@pytest.mark.parametrize("setting", first_few(1, [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_ENABLE_AVX": "0"}]), ids=str)
def test_formulas_are_compiled_for_the_processor_that_numba_is_told_of(setting):
    script = """
from numba.core.registry import cpu_target
from chromcore.compiler import assembly
print(assembly._FEATURES == cpu_target.target_context.codegen().magic_tuple()[2], assembly.WIDTH)
print(cc.isotherms.Toth(1, 1, 0.5)([4])[0])
"""
    same_features, width, q = output_of(script, **setting).split()
    assert (same_features, width) == ("True", "4") and float(q) == pytest.approx(4 / 9, rel=1e-13)
