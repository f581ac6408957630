"""Writes the small CADET-Core curves that the tests compare with."""

import numpy as np

from tests.cadet_cases import CASES, FOLDER
from tests.random_programs import three_flows_and_a_hold
from tests.rate_laws import RATE_LAWS

from . import cadet

# CADET's DG does not get through the bi-Langmuir and Freundlich cases, so those curves are by its finite volumes.
_VOLUMES = cadet.Setting(degree=0, elements=1200, reltol=1e-7)
_BY_DG = {
    "kinetic_langmuir": cadet.Setting(degree=4, elements=64, reltol=1e-7),
    "kinetic_exchange": cadet.Setting(degree=4, elements=12, reltol=1e-6, particle_degree=8),
    "two_states": cadet.Setting(degree=4, elements=64, reltol=1e-7),
    "three_flows_and_a_hold": cadet.Setting(degree=4, elements=32, reltol=1e-8, particle_degree=14),
}
_MAKERS = RATE_LAWS | {"three_flows_and_a_hold": three_flows_and_a_hold}


def write(program: str, name: str) -> None:
    problem, setting = _MAKERS[name]() if name in _MAKERS else CASES[name], _BY_DG.get(name, _VOLUMES)
    times = np.linspace(0, problem.t_end, 201)
    outlet = cadet.simulate(program, problem, times, setting, timeout=600)[0]
    header = f"Simulated by CADET-Core {cadet.version(program)}, {setting}\ntime, then each component"
    FOLDER.mkdir(exist_ok=True)
    np.savetxt(FOLDER / f"{name}.csv", np.column_stack([times, outlet]).round(7) + 0, "%.7g", ",", header=header)


def run(program: str | None) -> None:
    for name in (*CASES, *_MAKERS) if program else ():
        write(program, name)
