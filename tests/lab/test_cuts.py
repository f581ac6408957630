import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import chromcore as cc
from chromcore.compendium.examples import example
from tests.cases import BASE, PAIR
from tests.marks import first_few

pytestmark = pytest.mark.filterwarnings("ignore:The windows", "ignore:Only part")


@pytest.mark.compiled
def test_example_3_has_the_cuts_of_cadet_s_curve():
    table = cc.cuts(cc.solve(example(3).replace(plates=500, inlet=cc.Inlet.pulse([10, 10], 2))))
    assert [table["end"].iloc[0], table["start"].iloc[1]] == pytest.approx([17.503, 17.926], abs=1e-3)
    assert table["recovery"].tolist() == pytest.approx([0.976, 0.941], abs=5e-4)


@pytest.mark.compiled
@pytest.mark.parametrize("seed", first_few(6, range(24)))
def test_no_window_is_impure_and_none_is_beaten_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    a, purity = np.cumsum(rng.uniform(0.2, 1.2, 3)), rng.choice([0.7, 0.9, 0.99, 0.999], 3)
    inlet = cc.Inlet.pulse(rng.uniform(0.2, 1, 3), rng.uniform(0.05, 0.6))
    solution = cc.solve(BASE.replace(a=a, b=a / 2, inlet=inlet, t_end=10, dispersion=2e-3 * (seed % 3 > 0)))
    t = np.union1d(np.linspace(0, 10, 400_001), solution.t)
    areas = cumulative_trapezoid(solution.outlet(t), t, axis=0, initial=0)
    for i, row in enumerate(cc.cuts(solution, purity).itertuples()):
        if row.recovery:
            held = np.array([np.diff(np.interp([row.start, row.end], t, column))[0] for column in areas.T])
            assert min(held[i] / held.sum() + 1e-7, row.purity) >= purity[i]
            assert held[i] == pytest.approx(row.area, rel=1e-5)
        edges = areas[np.searchsorted(areas[:, i], np.linspace(0, areas[-1, i], 1200))]
        product, total = (np.subtract.outer(column, column) for column in (edges[:, i], edges.sum(axis=1)))
        assert product[product >= purity[i] * total].max() / areas[-1, i] <= row.recovery + 2.5e-4


def test_a_purity_out_of_reach():
    table = cc.cuts(cc.solve(PAIR.replace(a=[2, 2], b=0), cc.Exact()), purity=[0.6, 0.9])
    assert table["recovery"].tolist() == pytest.approx([0.9998, 0], abs=1e-6)
    assert table.iloc[1][["start", "end"]].isna().all()


def test_a_modifier_can_be_ignored_and_an_overlap_is_told():
    problem = BASE.replace(a=[1, 1.3, 0], b=0, inlet=cc.Inlet.pulse([1, 1, 0], 0.2) + cc.Inlet([0], [[0, 0, 5]]))
    solution = cc.solve(problem.replace(names=["A", "B", "salt"]), cc.Exact())
    assert cc.cuts(solution)["recovery"].tolist()[:2] == [0, 0]
    with pytest.warns(UserWarning, match="'A' and 'B' overlap"):
        table = cc.cuts(solution, 0.6, ignore="salt")
    assert table.index.tolist() == ["A", "B"] and table.equals(cc.cuts(solution, 0.6, ignore=[2]))
    assert len(solution.plot(cuts=table).patches) == 2
    for name, wrong, message in [
        ("purity", 99, "purity=99 does not fit"),
        ("purity", [0.9, 0.9], "one for each solute"),
        ("ignore", ["sugar"], "ignore.*'sugar'"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            cc.cuts(solution, **{name: wrong})


def test_a_band_that_outlasts_the_run_is_named():
    with pytest.warns(UserWarning, match=r"eluted of 'u2' \(\d+%\)"):
        cc.cuts(cc.solve(PAIR.replace(dispersion=0, t_end=3.5), tol=1e-2))
