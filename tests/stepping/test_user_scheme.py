"""A scheme of one's own, `convergence`, and the two schemes that the paper does not have."""

import _thread
import pickle

import numpy as np
import pytest

import chromcore as cc
from chromcore.compendium import error_table, example
from chromcore.variants.rothe import RotheStep
from tests.cases import BASE, PAIR, SMOOTH
from tests.marks import in_study

IDEAL = SMOOTH.replace(dispersion=0, t_end=2.5)


@cc.scheme
def upwind(problem, nx, nt, spoil=None):
    dx, dt = problem.column.length / nx, problem.t_end / nt
    x = (np.arange(nx) + 0.5) * dx
    u = problem.initial_at(x)
    w = problem.w(u)
    yield 0, x, u
    for n in range(nt):
        feed = np.diff(problem.inlet.integral([n * dt, (n + 1) * dt]), axis=0) / dt
        w = w - problem.column.velocity * dt / dx * np.diff(np.vstack([feed, u]), axis=0)
        u = problem.u(w)
        state = (n + 1) * dt, x, u
        yield from spoil(*state) if spoil and n >= 3 else [state]


def test_it_is_a_method_like_any_other():
    method = upwind(20, nt=200)
    assert pickle.loads(pickle.dumps(method)) == method != method.finer(2) == upwind(40, 400)
    with pytest.raises(AttributeError, match="immutable"):
        method.nx = 3
    solution = cc.solve(PAIR.replace(t_end=10), method, profiles=[0, 1, 1.025, 1.05])
    assert solution.profile(1.025) == pytest.approx((solution.profile(1) + solution.profile(1.05)) / 2)
    assert solution.profile(1)[-1] == pytest.approx(solution.outlet(1)[0]) and not solution.profile(0).any()
    assert solution.mass_error < 1e-7 and solution.mass_through() == pytest.approx(
        np.tile([0.2, 0.1], (20, 1)), rel=1e-4
    )
    assert error_table(solution.problem, [method], solution).iloc[0, :4].tolist() == ["upwind", 20, 200, 40]


def test_lost_mass_shows():
    leaky = upwind(20, 200, lambda t, x, u: [(t, x, u / 2)])
    assert cc.solve(BASE.replace(t_end=10), leaky).mass_error == pytest.approx(0.5, abs=1e-3)


@pytest.mark.compiled
def test_orders_are_by_the_size_that_changed_most():
    methods = [upwind(250, 625), upwind(500, 1250), upwind(500, 1500), upwind(500, 1500), cc.FiniteVolume(100)]
    table = cc.convergence(IDEAL, methods)
    assert table.columns.tolist() == ["method", "dofs", "error", "order", "mass_error", "seconds"]
    assert table["method"].tolist() == ["upwind"] * 4 + ["koren"] and table["order"][1] == pytest.approx(1, abs=0.2)
    assert table["order"][2] == pytest.approx(np.log(table["error"][1] / table["error"][2]) / np.log(1.2))
    assert table["order"].isna().tolist() == [True, False, False, True, True]
    assert np.isfinite(error_table(IDEAL, methods[1:3], cc.solve(IDEAL), order=True)["order"][1])


@pytest.mark.parametrize(
    "spoil, error, message",
    [
        (lambda t, x, u: [(t, x, u * np.nan)], cc.SolverError, r"NaN at t = 0\.14, x = 0\.025"),
        (lambda t, x, u: [], cc.SolverError, "stopped after t = 0.105, short of t_end=7"),
        (lambda t, x, u: [(0.01, x, u)], cc.SolverError, "must advance"),
        (lambda t, x, u: [(t, x, u[:, 0])], cc.InputError, r"give \(n,\) and \(n, 1\)"),
        (lambda t, x, u: [(t, x[::-1], u)], cc.InputError, "does not rise"),
        (lambda t, x, u: [u], cc.InputError, r"must yield \(t, x, u\)"),
        (lambda t, x, u: [_thread.interrupt_main() or (t, x, u)], KeyboardInterrupt, None),
    ],
)
def test_what_goes_wrong_is_named(spoil, error, message):
    with pytest.raises(error, match=message):
        cc.solve(BASE, upwind(20, 200, spoil))


def test_misuse_is_named():
    with pytest.raises(cc.SolverError, match=r"t = \d.*may be unstable; try shorter steps"):
        cc.solve(BASE.replace(b=0), upwind(400, 300))
    for call, message in [
        (lambda: cc.scheme(lambda problem: 0), "@scheme got .* that yields"),
        (lambda: upwind(3), "missing a required argument: 'nt'"),
        (lambda: cc.solve(BASE, upwind), "no grid yet"),
        (lambda: PAIR.w([1, 2]), r"give \(n, 2\)"),
        (lambda: cc.solve(BASE.replace(transfer=cc.LinearDrivingForce(1)), upwind(3, 3)), "cannot take transfer"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            call()


@pytest.mark.compiled
@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
@pytest.mark.parametrize("steps_per_cell", [4, 1.5])
def test_flux_mmoc_is_of_second_order_and_keeps_mass(boundary, steps_per_cell):
    # Few plates, so that these grids resolve the outlet's layer of width D / v.
    problem = SMOOTH.replace(t_end=2.5, plates=10, boundary=boundary, inlet=cc.Inlet([0], [[0, 0]]), a=[1, 0.5])
    table = cc.convergence(problem, [cc.FluxMMOC(n, round(steps_per_cell * n)) for n in (100, 200, 400)])
    assert (table["order"][1:] > 1.8).all() and (table["mass_error"] < 1e-11).all()


@pytest.mark.compiled
def test_flux_mmoc_has_under_half_the_error_of_the_best_limiter():
    limiters = [cc.FiniteVolume(50, name) for name in ("koren", "van_leer", "superbee", "minmod", "mc")]
    table = cc.convergence(example(2, "dirichlet"), [cc.FluxMMOC(50, 200), *limiters])
    assert table["error"][0] < table["error"][1:].min() / 2 and table["mass_error"][0] < 1e-11


@pytest.mark.compiled
@pytest.mark.parametrize("problem", [in_study(example(2, "dirichlet")), PAIR.replace(plates=50)], ids=["one", "two"])
def test_rothe_converges_at_first_order(problem):
    table = cc.convergence(problem, [cc.Rothe(n, 4 * n) for n in (100, 200)])
    assert table["order"][1] == pytest.approx(1, abs=0.15) and table["mass_error"].max() < 1e-4


@pytest.mark.parametrize("b", [1, 30])
def test_each_of_rothe_s_newton_steps_lowers_the_functional(b):
    problem, dt, x = BASE.replace(plates=4, b=b, a=20, boundary="dirichlet"), 0.5, np.linspace(0, 1, 41)
    old, dispersion = np.exp(-(((x - 0.3) / 0.2) ** 2))[:, None], problem.column.dispersion
    weight, volumes = np.exp(-x / dispersion), np.convolve(np.diff(x), [0.5, 0.5])
    between = np.diff(x) / dispersion / np.diff(1 / weight)  # the weight's harmonic mean

    def functional(u):
        phi = np.where(u > 0, 20 / b * (u - np.log1p(b * np.abs(u)) / b), 10 * u**2)
        stored = weight * volumes @ (u**2 / 2 + 1.5 * phi - problem.w(old)[:, 0] * u)
        return stored + dispersion * dt / 2 * between @ (np.diff(u) ** 2 / np.diff(x))

    values = [functional(u[:, 0]) for u in RotheStep(problem, 40, dt).iterates(old, np.array([3.0]))]
    assert len(values) > 3 and values[1] < values[0] - 1e-3 and (np.diff(values) < 1e-13).all()


def test_competitive_langmuir_is_no_gradient():
    unequal = PAIR.replace(b=[1, 0.5])
    (slopes,) = unequal.slopes([[1, 1]])
    assert slopes[0, 1] == pytest.approx(-0.5 / 2.5**2) and slopes[1, 0] == pytest.approx(-2 / 2.5**2)


@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
def test_schemes_on_one_grid_count_the_same_unknowns(boundary):
    problem = PAIR.replace(t_end=0.1, boundary=boundary)
    methods = [cc.MMOCAA(10, 10), cc.Rothe(10, 10), cc.FiniteVolume(10), upwind(10, 10)]
    assert [method.unknowns(cc.solve(problem, method)) for method in methods] == [20] * 4


def test_a_copy_leaves_a_notebook_s_scheme_its_globals():
    names = {"cc": cc, "__name__": "__main__", "level": 1}
    exec("@cc.scheme\ndef flat(problem):\n    yield from ((t, [1], [[level]]) for t in (0, 7))", names)
    assert pickle.loads(pickle.dumps(names["flat"]())) == names["flat"]()
    names["level"] = 2
    assert cc.solve(BASE, names["flat"]()).outlet(7)[0, 0] == 2


def test_equal_schemes_have_one_hash():
    assert len({upwind(20, 200, spoil={"a": 1}), upwind(20.0, 200, spoil={"a": 1.0}), upwind(20, 100)}) == 2
