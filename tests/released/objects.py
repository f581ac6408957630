"""The objects in format_1.pickle, which this file wrote when run by the package at commit b060fc4."""

import pickle
import sys

import chromcore as cc

# As text, so that the functions are pickled by value, as a notebook's are, and name no file.
NOTEBOOK = """
import numpy as np
import chromcore as cc

@cc.isotherm
def own(u, a, b, mixing=1):
    return a * u / (1 + np.sum(b * u)) ** mixing

def hump(x):
    return np.exp(-(((x - 0.3) / 0.1) ** 2))
"""


def portable():
    column = cc.Column(length=1, velocity=1, porosity=0.4, plates=100)
    lab = cc.Column.from_lab(length_mm=50, diameter_mm=4.6, flow_ml_min=1, porosity=0.7, dispersion=[0.02, 0.03])
    pulse, ramp = cc.Inlet.pulse(1, 0.2, start=0.1), cc.Inlet([0, 1, 1], [[0, 1], [1, 1], [0, 0]])
    problem = cc.Problem(column, cc.Langmuir(a=2, b=1), pulse, t_end=6)
    mixture = cc.Problem(lab, cc.isotherms.Toth([1, 2], 1, 0.7), ramp, 3, "dirichlet", [0.1, 0], ["x", "y"])
    return {
        "column": column,
        "lab column": lab,
        "pulse": pulse,
        "ramp": ramp,
        "isotherm": cc.isotherms.ModifierLangmuir(a=[3, 4], b=1, s=2),
        "problem": problem,
        "mixture": mixture,
        "experiment": cc.Experiment(problem, [1, 2, 3], [0, 0.5, 0.1], response=2, delay=0.1, sigma=0.3),
        "DG": cc.DG(12, 3),
        "Exact": cc.Exact(),
        "FiniteVolume": cc.FiniteVolume(40, "minmod"),
        "LaxWendroff": cc.LaxWendroff(20, 200, "corrected"),
        "MMOCAA": cc.MMOCAA(30, 120, "lagged", "blend", 0.3, "galerkin"),
    }


def typed():
    names = {"__name__": "__main__"}
    exec(compile(NOTEBOOK, "<notebook>", "exec"), names)
    return portable()["problem"].replace(isotherm=names["own"](a=2, b=1, mixing=0.8), initial=names["hump"])


def outlet(problem):
    return cc.solve(problem, cc.DG(12, 3)).outlet([0.5, 1, 2, 3]).tolist()


if __name__ == "__main__":
    problems = {"problem": portable()["problem"], "mixture": portable()["mixture"], "typed": typed()}
    stored = {
        "pickles": {name: pickle.dumps(value) for name, value in (portable() | problems).items()},
        "outlets": {name: outlet(problem) for name, problem in problems.items()},
        "python": sys.version_info[:2],
    }
    sys.stdout.buffer.write(pickle.dumps(stored))
