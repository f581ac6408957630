"""The writer of results_1.pickle.gz, results_2.pickle.gz and results_3.pickle.gz.

Each is the output of ``python results.py | gzip -n`` with the package of commit b060fc4, b35fd5e or 1f3e78b.
A file holds the pickles of solutions, fits and a chromatogram, each beside the numbers that it gave at that commit.
Release 0.3.0 wrote the same into format_4.zip, by ``python results.py format_4.zip``.
"""

import pickle
import sys

import numpy as np

import chromcore as cc

# The functions are text, so that they are pickled by value, as a notebook's are, and name no file.
NOTEBOOK = """
import numpy as np
import chromcore as cc

@cc.isotherm
def own(u, a, b):
    return a * u / (1 + np.sum(b * u))

def hump(x):
    return np.exp(-(((x - 0.3) / 0.1) ** 2))

def upwind(problem, nx, nt):
    dx, dt = problem.column.length / nx, problem.t_end / nt
    x = (np.arange(nx) + 0.5) * dx
    u = problem.initial_at(x)
    w = problem.w(u)
    yield 0, x, u
    for n in range(nt):
        feed = np.diff(problem.inlet.integral([n * dt, (n + 1) * dt]), axis=0) / dt
        w = w - problem.column.velocity * dt / dx * np.diff(np.vstack([feed, u]), axis=0)
        u = problem.u(w)
        yield (n + 1) * dt, x, u

def thomas(u, q, ka, kd, capacity):
    return ka * u * (capacity - q) - kd * q

def scaled(u, factor):
    return factor * own(a=2, b=1)(u) + cc.Langmuir(a=1, b=1)(u)
"""
TIMES = np.linspace(0, 6, 97)


def solutions():
    """One solution of each kind that the commit has."""
    typed = {"__name__": "__main__"}
    exec(compile(NOTEBOOK, "<notebook>", "exec"), typed)
    column = cc.Column(length=1, velocity=1, porosity=0.4, plates=20)
    problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet([0, 0.4, 0.4], [1, 1, 0]), t_end=6)
    inlet = cc.Inlet([0, 0.4, 0.4], [[1, 2], [1, 2], [0, 0]])
    pair = cc.Problem(column, cc.Langmuir(a=[1, 2], b=[0.5, 1]), inlet, t_end=6, names=["first", "second"])
    runs = {
        "MMOCAA": (problem, cc.MMOCAA(20, 100)),
        "FiniteVolume": (pair, cc.FiniteVolume(20)),
        "DG": (pair, cc.DG(6, 3)),
        "own isotherm": (problem.replace(isotherm=typed["own"](a=1, b=2), initial=typed["hump"]), cc.DG(6, 3)),
        "exact linear": (pair.replace(b=0), cc.Exact()),
        "exact ideal": (problem.replace(dispersion=0), cc.Exact()),
        "exact ideal mixture": (pair.replace(dispersion=0), cc.Exact()),
    }
    if hasattr(cc, "ImplicitDG"):
        slow = problem.replace(transfer=cc.LinearDrivingForce(5))
        runs["FluxMMOC"] = problem, cc.FluxMMOC(20, 100)
        runs["ImplicitDG"] = slow, cc.ImplicitDG(5, 3, grading=1.5)
        runs["own scheme"] = problem, cc.scheme(typed["upwind"])(nx=10, nt=100)
        runs["nested isotherm"] = problem.replace(isotherm=cc.isotherm(typed["scaled"])(0.1)), cc.FiniteVolume(20)
    if hasattr(cc, "rate_law"):
        law = cc.rate_law(typed["thomas"], bounds={"kd": (0, None)})(ka=2, kd=6, capacity=3)
        runs["own rate law"] = problem.replace(isotherm=law), cc.ImplicitDG(5, 3)
        runs["exact with transfer"] = slow.replace(b=0), cc.Exact()  # b35fd5e could not pickle it
        runs["ideal behind a mixer"] = pair.replace(dispersion=0, b=0, mixing=0.1), cc.Exact()
    if hasattr(cc, "Step"):
        lab = cc.Column.from_lab(length_mm=25, diameter_mm=7, flow_ml_min=0.5, porosity=0.4, plates=20)
        steps = [cc.Step(1, ml=0.2), cc.Step(0, column_volumes=3)]
        with_volumes = cc.Problem(lab, problem.isotherm, steps, 6, mixer_ml=0.1, tubing_ml=0.1, detector_ml=0.05)
        runs["steps and volumes"] = with_volumes, cc.DG(6, 3)
    return {name: cc.solve(*run, profiles=[1]) for name, run in runs.items()}


def shown_by_solution(solution):
    """What a user reads off a solution, as plain numbers. Long tables are thinned to about 50 rows."""
    thinned = slice(None, None, 1 + len(solution.x) // 50)
    return {
        "outlet": solution.outlet(TIMES).tolist(),
        "x": solution.x[thinned].tolist(),
        "profile": solution.profile(1)[thinned].tolist(),
        "mass_through": solution.mass_through()[thinned].tolist(),
        "mass_error": solution.mass_error,
        "seconds": solution.seconds,
        "steps": solution.steps or 0,
        "error_estimate": solution.error_estimate or 0,
        "shocks": [] if solution.shocks is None else solution.shocks["time"].tolist(),
    }


def fits():
    """Fits to simulated data."""
    column, noise = cc.Column(length=1, velocity=1, porosity=0.4, plates=20), np.random.default_rng(0).normal
    problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet([0, 0.4, 0.4], [1, 1, 0]), t_end=6)
    signal = cc.solve(problem).outlet(TIMES)[:, 0]
    runs = [cc.Experiment(problem.replace(a=1.1), TIMES, signal + noise(0, 0.002, len(TIMES))) for _ in range(2)]
    found = {"band": cc.fit(runs, ["a", "plates"])}
    if hasattr(cc, "fit_isotherm"):
        found["each"] = cc.fit(runs, ["a"], each="response")
        found["points"] = cc.fit_isotherm(cc.Langmuir, [0.5, 1, 2, 4, 8], [0.67, 1.02, 1.31, 1.6, 1.79])
    return found


def shown_by_fit(fit):
    """What a user reads off a fit, as plain numbers."""
    shown = {
        "table": fit.to_frame().to_numpy().tolist(),
        "correlation": fit.correlation.to_numpy().tolist(),
        "statistics": [fit.rms, fit.aic],
        "retention": [problem.isotherm.a for problem in fit.problems],
    }
    if hasattr(fit, "intervals"):
        shown["intervals"] = fit.intervals(0.9).to_numpy().tolist()
    if hasattr(fit, "draws"):
        shown["draws"] = [drawn.a for drawn in fit.draws(cc.Langmuir(a=1, b=1), 3)]
    return shown


def chromatogram():
    return cc.Chromatogram(np.array([0, 0.5, 1]), np.array([3, 4, 3.5]), "min", "µS/cm", "Leitfähigkeit", ["UV", None])


def results(pack):
    """Each result as `pack` gives it, beside the numbers that it shows."""
    return {
        "solutions": {name: (pack(each), shown_by_solution(each)) for name, each in solutions().items()},
        "fits": {name: (pack(each), shown_by_fit(each)) for name, each in fits().items()},
        "chromatogram": pack(chromatogram()),
        "python": sys.version_info[:2],
    }


if __name__ == "__main__":
    if hasattr(cc, "save"):
        cc.save(results(pack=lambda result: result), sys.argv[1])
    else:
        sys.stdout.buffer.write(pickle.dumps(results(pack=pickle.dumps)))
