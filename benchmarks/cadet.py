"""Finds or installs CADET-Core, and runs a chromcore problem in it."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

import chromcore as cc

from .cadet_model import binding, packing, turned

PREFIX = Path("build/cadet")
_SCHUR = {"GS_TYPE": 1, "MAX_KRYLOV": 0, "MAX_RESTARTS": 10, "SCHUR_SAFETY": 1e-8}


class Setting(NamedTuple):
    degree: int  # 0: finite volumes with WENO
    elements: int
    reltol: float
    exact_integration: int = 0
    particle_degree: int = 0


def find_program() -> str | None:
    """The path in $CADET, or conda-forge's build, which is installed under build/ if need be."""
    if given := os.environ.get("CADET"):
        return shutil.which(given)
    program = PREFIX / "bin" / "cadet-cli"
    installer = shutil.which("micromamba") or shutil.which("conda")
    if not program.exists() and installer:
        channel = ["--override-channels", "-c", "conda-forge"]
        subprocess.run([installer, "create", "-y", "-q", "-p", str(PREFIX.resolve()), *channel, "cadet"])
    return str(program) if program.exists() else shutil.which("cadet-cli")


def version(program: str) -> str:
    words = subprocess.run([program, "--version"], capture_output=True, text=True).stdout.split()
    return words[words.index("version") + 1]


def _datasets(problem: cc.Problem, times: np.ndarray, setting: Setting) -> dict[str, dict[str, Any]]:
    """The input file's groups, for a column with no solute in it and a Danckwerts inlet."""
    m, column, knots = problem.components, problem.column, problem.setup.feed.times
    first, last = (turned(problem, values) for values in (problem.setup.feed.first, problem.setup.feed.last))
    (model, states, constants), zeros = binding(problem), np.zeros(m)
    unit, particle_grid = packing(problem, setting.particle_degree)
    bound_at_first = np.zeros(sum(states))
    bound_at_first[0] = constants.get("SMA_LAMBDA", 0)
    driving_force = isinstance(problem.transfer, cc.LinearDrivingForce)
    kinetic = driving_force or not problem.setup.equilibrium.instant
    groups: dict[str, dict[str, Any]] = {
        "model": {"NUNITS": 2},
        "model/solver": _SCHUR,
        "model/connections": {"NSWITCHES": 1},
        "model/connections/switch_000": {"SECTION": 0, "CONNECTIONS": [0.0, 1, -1, -1, 1]},
        "model/unit_000": {"UNIT_TYPE": "INLET", "INLET_TYPE": "PIECEWISE_CUBIC_POLY", "NCOMP": m},
        "model/unit_001": {
            **unit,
            "NCOMP": m,
            "NBOUND": states,
            "COL_LENGTH": column.length,
            "VELOCITY": column.velocity,
            "COL_DISPERSION": column.dispersion,
            "INIT_C": turned(problem, problem.initial),
            "INIT_Q": bound_at_first,
            "ADSORPTION_MODEL": model,
        },
        "model/unit_001/adsorption": {"IS_KINETIC": int(kinetic), **constants},
        "model/unit_001/discretization": {
            "SPATIAL_METHOD": "DG",
            "POLYDEG": setting.degree,
            "NELEM": setting.elements,
            "EXACT_INTEGRATION": setting.exact_integration,
            "USE_ANALYTIC_JACOBIAN": int(not driving_force),  # its own makes it fail there
            **particle_grid,
            **_SCHUR,
        },
        "solver": {"NTHREADS": 1, "USER_SOLUTION_TIMES": times},
        "solver/sections": {"NSEC": len(first), "SECTION_TIMES": knots, "SECTION_CONTINUITY": [0] * len(first)},
        "solver/time_integrator": {
            "RELTOL": setting.reltol,
            "ABSTOL": 0.1 * setting.reltol * problem.setup.typical[: problem.setup.solutes].max(),
            "ALGTOL": 1e-10,
            "INIT_STEP_SIZE": 1e-8,
            "MAX_STEPS": 10**7,
        },
        "return": {"SPLIT_COMPONENTS_DATA": 0, "SPLIT_PORTS_DATA": 0},
        "return/unit_001": {"WRITE_SOLUTION_OUTLET": 1},
    }
    if not setting.degree:
        cells = {"SPATIAL_METHOD": "FV", "NCOL": setting.elements, "RECONSTRUCTION": "WENO", "USE_ANALYTIC_JACOBIAN": 1}
        groups["model/unit_001/discretization"] = cells
        groups["model/unit_001/discretization/weno"] = {"BOUNDARY_MODEL": 0, "WENO_EPS": 1e-10, "WENO_ORDER": 3}
    if problem.setup.flow.changes:  # CADET takes a velocity and a dispersion for each section
        assert not problem.mixing, "no CADET model is mapped to a mixer under a changing flow"
        sections = [problem.setup.at_flow(ratio) for ratio in problem.setup.flow.at(knots[:-1])]
        groups["model/unit_001"] |= {
            "VELOCITY": [section.velocity for section in sections],
            "COL_DISPERSION": [section.dispersion[0] for section in sections],
            "COL_DISPERSION_MULTIPLEX": 2,
        }
    if problem.mixing:  # a stirred tank between the two, at a flow of 1
        volumes = {"INIT_LIQUID_VOLUME": problem.mixing, "CONST_SOLID_VOLUME": 0.0}
        groups["model/unit_002"] = {
            "UNIT_TYPE": "CSTR",
            "NCOMP": m,
            "INIT_C": turned(problem, problem.initial),
            **volumes,
        }
        groups["model/connections/switch_000"]["CONNECTIONS"] = [0.0, 2, -1, -1, 1, 2, 1, -1, -1, 1]
        groups["model"]["NUNITS"] = 3
    for k, slope in enumerate((last - first) / np.diff(knots)[:, None]):
        coefficients = {"CONST_COEFF": first[k], "LIN_COEFF": slope, "QUAD_COEFF": zeros, "CUBE_COEFF": zeros}
        groups[f"model/unit_000/sec_{k:03}"] = coefficients
    return groups


def simulate(
    program: str, problem: cc.Problem, times: np.ndarray, setting: Setting, timeout: float | None = None
) -> tuple[np.ndarray, float]:
    """The outlet, and the seconds that CADET itself books for the simulation."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.h5"
        with h5py.File(path, "w") as file:
            for group, datasets in _datasets(problem, times, setting).items():
                for name, value in datasets.items():
                    file[f"input/{group}/{name}"] = np.bytes_(value) if isinstance(value, str) else value
        subprocess.run([program, path], check=True, timeout=timeout, capture_output=True)
        with h5py.File(path) as file:
            outlet = file["output/solution/unit_001/SOLUTION_OUTLET"][()]
            outlet = np.roll(outlet.reshape(len(times), -1), -1 if problem.setup.modifier else 0, axis=1)
            return outlet, float(file["meta/TIME_SIM"][()])
