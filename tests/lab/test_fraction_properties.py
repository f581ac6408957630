"""What `pool`, `cuts` and `binding_capacity` promise, checked on random programs.

The programs have hidden impurities, several injections, loads that do not break through, washes and elutions.
Each result is judged by the trapezoidal rule on a fine, even grid, or by the column's own profile.
"""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.signal import find_peaks

import chromcore as cc
from tests.marks import first_few

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:The windows", "ignore:Only part")]
SEEDS = first_few(6, range(200))


def random_program(seed):
    """Return a problem of two solutes and a modifier, and the duration of its first load."""
    rng = np.random.default_rng([seed, 30])
    hidden = seed % 3 == 0
    a = rng.uniform(2, 6) * np.array([1, rng.uniform(1, 1.02) if hidden else rng.uniform(1.2, 2.5)])
    feed = rng.uniform(0.3, 2) * np.array([1, 10 ** rng.uniform(-4, -2) if hidden else rng.uniform(0.1, 1)])
    load = rng.uniform(3, 12) if seed % 2 else rng.uniform(0.05, 1)
    steps = [(load, [*feed, 0]), (rng.uniform(0.5, 3), [0, 0, 0]), (3, [0, 0, 0], [0, 0, 1]), (2, [0, 0, 1])]
    inlet = cc.Inlet.program(*rng.integers(1, 4) * [*steps, (1.5, [0, 0, 0])])
    column = cc.Column.from_lab(length_mm=26, diameter_mm=7, flow_ml_min=0.5, porosity=0.5, plates=rng.uniform(50, 400))
    isotherm = cc.isotherms.ModifierLangmuir(a, a / 10, 4)
    return cc.Problem(column, isotherm, inlet, inlet.times[-1] + 1), load


@pytest.fixture(scope="module", params=SEEDS)
def run(request):
    problem, load = random_program(request.param)
    solution, t = cc.solve(problem), np.linspace(0, problem.t_end, 200_001)
    return solution, load, t, solution.outlet(t)[:, :2]


def areas_between(t, u, start, end):
    running = cumulative_trapezoid(u, t, axis=0, initial=0)
    return np.array([np.diff(np.interp([start, end], t, column))[0] for column in running.T])


@pytest.mark.parametrize("peak", [0, 1])
def test_a_pool_is_all_that_elutes_between_the_signal_s_valleys(run, peak):
    solution, _, t, u = run
    table, signal = cc.pool(solution, peak=peak), u.sum(axis=1)
    start, end = table.iloc[0][["start", "end"]]
    inside, height = (t >= start) & (t <= end), signal.max()
    fed = solution.problem.inlet.integral(t[-1])[0, :2]
    assert table["recovery"].to_numpy() == pytest.approx(areas_between(t, u, start, end) / fed, abs=1e-4)
    assert table["volume_ml"].tolist() == pytest.approx([0.5 * (end - start)] * 2)
    assert u[inside, peak].max() == pytest.approx(u[:, peak].max(), rel=1e-3)
    assert not len(find_peaks(-signal[inside], prominence=0.05 * height)[0]), "the pool spans a valley"
    for edge in {start, end} - {0, t[-1]}:
        assert np.interp(edge, t, signal) <= signal[np.abs(t - edge) < 0.03].min() + 1e-4 * height, "not a valley"


@pytest.mark.parametrize("purity", [0.8, 0.99])
def test_a_cut_is_pure_enough_and_no_window_recovers_more(run, purity):
    solution, _, t, u = run
    running = cumulative_trapezoid(u, t, axis=0, initial=0)
    for i, row in enumerate(cc.cuts(solution, purity).itertuples()):
        if row.recovery:
            held = areas_between(t, u, row.start, row.end)
            assert held[i] / held.sum() >= purity - 1e-5
            assert (row.area, row.volume_ml) == pytest.approx((held[i], 0.5 * (row.end - row.start)), rel=1e-3)
        edges = running[np.searchsorted(running[:, i], np.linspace(0, running[-1, i], 600))]
        product, total = (np.subtract.outer(column, column) for column in (edges[:, i], edges.sum(axis=1)))
        assert product[product >= purity * total].max() / running[-1, i] <= row.recovery + 3e-4


@pytest.mark.parametrize("at", [0.01, 0.5])
def test_a_capacity_is_what_the_column_holds_at_a_breakthrough_during_the_load(run, at):
    solution, load, t, u = run
    problem = solution.problem
    for i, capacity in enumerate(cc.binding_capacity(solution, at)):
        leaking = t[(u[:, i] >= at * problem.inlet(0)[0, i]) & (t <= load)]
        assert np.isnan(capacity) == (len(leaking) == 0)
        if len(leaking):
            then = cc.solve(problem.replace(t_end=leaking[0]), tol=1e-3, profiles=[leaking[0]])
            mean_total = np.trapezoid(problem.w(then.profile(leaking[0]))[:, i], then.x) / problem.column.length
            assert capacity == pytest.approx(problem.column.porosity * mean_total, rel=3e-3)
