"""Writes the small CADET-Core curves that the tests compare with."""

import numpy as np

from tests.cadet_cases import CASES, FOLDER

from . import cadet


def run(program: str | None) -> None:
    for name, problem in CASES.items() if program else ():
        # CADET's DG does not get through the bi-Langmuir and Freundlich cases, so these are its finite volumes.
        times, setting = np.linspace(0, problem.t_end, 201), cadet.Setting(degree=0, elements=1200, reltol=1e-7)
        outlet = cadet.simulate(program, problem, times, setting, timeout=600)[0]
        header = f"Simulated by CADET-Core {cadet.version(program)}, {setting}\ntime, then each component"
        FOLDER.mkdir(exist_ok=True)
        np.savetxt(FOLDER / f"{name}.csv", np.column_stack([times, outlet]).round(7) + 0, "%.7g", ",", header=header)
