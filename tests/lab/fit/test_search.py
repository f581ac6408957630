"""The search of `fit`: its threads, its limits, Ctrl-C, and programs with several flows."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import chromcore as cc
from chromcore.lab.fit import search
from chromcore.lab.fit.minimise import LeastSquares, Point
from tests.cases import BASE

compiled = pytest.mark.compiled
T = np.linspace(0, 7, 400)
TRUTH, FREE = BASE.replace(plates=150), ["a", "b", "plates"]


def noisy(problem, t=T, noise=2e-3):
    y = cc.solve(problem).outlet(t)[:, 0]
    return y + np.random.default_rng(0).normal(0, noise * y.max(), len(t))


@pytest.fixture(scope="module")
def runs():
    problems = [TRUTH.replace(feed=feed) for feed in (0.5, 3)]
    return [cc.Experiment(problem.replace(a=1.3, b=0.5, plates=250), T, noisy(problem)) for problem in problems]


@pytest.mark.parametrize("high, minimum", [(np.inf, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_minimiser_follows_a_curved_valley_to_its_end_or_to_a_bound(high, minimum):
    def rosenbrock(rows, base=None):
        return (Point(z, np.array([100 * (z[1] - z[0] ** 2), 1 - z[0]])) for z in rows)

    squares = LeastSquares(rosenbrock, lambda _: 1e-8, np.full(2, -np.inf), np.array([high, np.inf]), is_rough=False)
    found = squares.minimise(next(rosenbrock([np.array([-1.2, 1])])), most_rounds=100)
    assert found.settled and found.z == pytest.approx(minimum, abs=1e-5)


@compiled
def test_the_fit_ends_where_scipy_does_on_a_fine_grid(runs):
    found, method = cc.fit(runs, FREE), cc.RecoveryDG(64, 4)

    def residuals(values):
        problems = [run.problem.replace(**dict(zip(FREE, values))) for run in runs]
        return np.concatenate([cc.solve(p, method).outlet(T)[:, 0] - run.y for p, run in zip(problems, runs)])

    best = least_squares(residuals, [2, 1, 150], diff_step=1e-4, x_scale="jac", max_nfev=4).fun
    ours = residuals(found.to_frame()["value"])
    assert abs(ours @ ours - best @ best) < np.mean(best**2)  # a chi-square of 1


@compiled
def test_the_result_does_not_depend_on_the_threads(runs, monkeypatch):
    monkeypatch.setattr(search, "_WORTH_A_THREAD", 0)
    one, three = (cc.fit(runs, FREE, workers=workers) for workers in (1, 3))
    assert one.to_frame().equals(three.to_frame())
    with pytest.raises(cc.InputError, match="workers"):
        cc.fit(runs, FREE, workers=0)


@compiled
def test_noisy_data_need_coarser_grids_than_precise_data(monkeypatch):
    tols, least = [], []
    monkeypatch.setattr(search, "solve", lambda problem, tol, **_: tols.append(tol) or cc.solve(problem, tol=tol))
    for noise in (0.03, 1e-5):
        cc.fit(cc.Experiment(BASE.replace(a=1.5), T, noisy(BASE, noise=noise)), ["a", "b"])
        least.append(min(tols))
    assert least[0] > 10 * least[1]


@compiled
def test_a_replay_is_smooth_in_the_values_and_has_a_limit_on_its_work():
    slow = TRUTH.replace(transfer=cc.LinearDrivingForce(20))
    base = search.replayable(cc.solve(slow, tol=1e-2))
    slopes = [
        (search.replay(slow.replace(a=2 + step), base).outlet(T) - base.outlet(T)) / step for step in (1e-9, 1e-5)
    ]
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-3 * np.abs(slopes[1]).max())
    with pytest.raises(cc.SolverError, match="limit on steps and work"):
        search.replay(TRUTH.replace(plates=0.01), cc.solve(TRUTH, tol=1e-2))


@compiled
def test_ctrl_c_returns_the_best_values_so_far(runs, monkeypatch):
    def stop_at_the_first_refinement(problem, tol, **_):
        if tol < 0.1:
            raise KeyboardInterrupt
        return cc.solve(problem, tol=tol)

    with monkeypatch.context() as patch, pytest.warns(cc.AccuracyWarning, match="interrupted"):
        patch.setattr(search, "solve", stop_at_the_first_refinement)
        early = cc.fit(runs, FREE)
    assert early.values["a"] == pytest.approx(2, rel=0.05)
    assert cc.fit([early.applied_to(run) for run in runs], FREE).rms <= 1.01 * early.rms


@compiled
def test_ctrl_c_ends_a_cross_validation_with_the_rows_so_far(runs, monkeypatch):
    run = search.Search.run

    def stop_at_the_second(self):
        if self.runs.experiments[0] is runs[0]:
            raise KeyboardInterrupt
        return run(self)

    monkeypatch.setattr(search.Search, "run", stop_at_the_second)
    with pytest.warns(UserWarning, match="interrupted, and the table holds 1 "):
        assert cc.cross_validate(runs, FREE).index.tolist() == [1]


@compiled
@pytest.mark.filterwarnings("error")
def test_a_volume_is_shared_by_runs_at_different_flows_and_areas_are_weighted_by_the_flow():
    column = cc.Column.from_lab(length_mm=50, diameter_mm=5, flow_ml_min=1, porosity=0.5, plates=100)
    runs, t = [], np.linspace(0, 12, 400)
    for flow in (0.4, 1):  # The band leaves at this flow, after a hold.
        steps = [cc.Step(1, ml=0.1), cc.Step(0, duration=1, flow_ml_min=0), cc.Step(0, duration=11, flow_ml_min=flow)]
        truth = cc.Problem(column, cc.Langmuir(2, 0.5), steps, tubing_ml=0.3, detector_ml=0.1)
        runs.append(cc.Experiment(truth.replace(tubing_ml=0, detector_ml=0), t, noisy(truth, t)))
    found = cc.fit(runs, ["tubing_ml", "detector_ml"])
    assert found.values == pytest.approx({"tubing_ml": 0.3, "detector_ml": 0.1}, abs=0.003)


def test_a_volume_needs_a_column_with_units():
    with pytest.raises(cc.InputError, match="tubing_ml can be fitted only on a column made by Column.from_lab"):
        cc.fit(cc.Experiment(BASE, T, T), "tubing_ml")
