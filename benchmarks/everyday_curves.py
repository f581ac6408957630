"""Write a reference curve for each everyday column, by a solver that shares no scheme with `tol=`.

Columns with mass transfer are solved by CADET-Core. It does not finish the others, so those are solved by the paper's
finite volumes. Each header gives the curve's distance from that of a coarser grid. This takes some minutes.
"""

import sys
from pathlib import Path

import numpy as np

import chromcore as cc
from tests.cases import distance
from tests.everyday import EVERYDAY

from . import cadet

FOLDER = Path("tests/everyday_curves")
#: The cells, or CADET's elements and the degree in its particles, of the finer grid.
CELLS = {
    "analytical_gradient": 2700,
    "peptide_gradient": 2100,
    "analytical_isocratic": 4500,
    "overloaded_isocratic": 3000,
    "displacement": 1500,
}
ELEMENTS = {"protein_a": (12, 18), "lysozyme": (12, 12), "antibody_polishing": (18, 12)}


def solved(program: str, name: str, times: np.ndarray, scale: float) -> tuple[np.ndarray, str]:
    """Return the outlet on `scale` times the finer grid, and a description of the solver."""
    problem = EVERYDAY[name]()
    if name in CELLS:
        method = cc.FiniteVolume(round(scale * CELLS[name]))
        return cc.solve(problem, method).outlet(times), repr(method)
    elements, particle_degree = (round(scale * size) for size in ELEMENTS[name])
    setting = cadet.Setting(4, elements, 1e-5, particle_degree=particle_degree)
    return cadet.simulate(program, problem, times, setting)[0], f"CADET-Core {cadet.version(program)}, {setting}"


def write(program: str, name: str) -> None:
    """Solve one column on two grids, and store the finer one's outlet."""
    problem = EVERYDAY[name]()
    times = np.linspace(0, problem.t_end, 1501)
    (coarse, _), (outlet, solver) = (solved(program, name, times, scale) for scale in (2 / 3, 1))
    change = distance(coarse, outlet, times, problem.setup.areas)
    header = f"Simulated by {solver}\nA grid of 2/3 the size differs by {change:.1e}\n"
    header += f"Each component at {len(times)} even times from 0 to t_end"
    outlet[np.abs(outlet) < 1e-6 * outlet.max(axis=0)] = 0  # keeps the file small
    FOLDER.mkdir(exist_ok=True)
    np.savetxt(FOLDER / f"{name}.csv", outlet, "%.5g", ",", header=header)
    print(name, header, flush=True)


if __name__ == "__main__":
    program = cadet.find_program()
    if not program:
        raise SystemExit("CADET was not found. Install micromamba or conda, or set CADET.")
    for name in sys.argv[1:] or EVERYDAY:
        write(program, name)
