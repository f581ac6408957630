"""Describing a run in the lab's words, and judging it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import chromcore as cc
from tests.cases import BASE, PAIR, STEP, moments

LINEAR = BASE.replace(b=0, t_end=9)
GRADIENT = BASE.replace(
    isotherm=cc.isotherms.ModifierLangmuir([2, 20], 0, 4),
    inlet=cc.Inlet.program((0.1, [1, 1, 0]), (5, [0, 0, 0], [0, 0, 1])),
    plates=100,
    names=["A", "B", "solvent"],
)


def test_a_program_and_volumes():
    column = cc.Column.from_lab(length_mm=100, diameter_mm=10, flow_ml_min=2, porosity=0.4, plates=100)
    assert (
        column.time_for(column_volumes=2)
        == pytest.approx(column.time_for(ml=2 * np.pi * 0.25 * 10))
        == pytest.approx(7.854, 1e-4)
    )
    inlet = cc.Inlet.program((1, [2, 0]), (0, [9, 9]), (2, [0, 1], [0, 3]))
    assert inlet([0.5, 2, 99]).tolist() == [[2, 0], [0, 2], [0, 3]] and inlet.integral(3).tolist() == [[2, 4]]
    assert BASE.replace(duration=1, feed=3).inlet == cc.Inlet.pulse(3, 1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cc.Inlet.program(), "empty"),
        (lambda: cc.Inlet.program((1, [1, 2]), (1, 0)), "Step 2 has 1 components"),
        (lambda: cc.Inlet.program((1, 1), 3), "Step 2 is 3"),
        (lambda: cc.Inlet.program((-1, 1)), "duration of step 1"),
        (lambda: BASE.column.time_for(ml=1), "from_lab"),
        (lambda: BASE.column.time_for(), "exactly one"),
        (lambda: BASE.replace(inlet=STEP, duration=1), "Inlet.pulse"),
        (lambda: BASE.replace(mixing=-1), "mixing"),
        (lambda: cc.solve(BASE, profiles=100), r"np.linspace\(0, 7, 100\)"),
        (lambda: cc.pool(cc.solve(LINEAR, cc.Exact()), above=9), "never above=9"),
        (lambda: cc.pool(cc.solve(LINEAR, cc.Exact()), 5, 4), "start < end"),
        (lambda: cc.binding_capacity(cc.solve(LINEAR, cc.Exact()), 10), "at=10 is no fraction"),
        (lambda: cc.pool(cc.solve(LINEAR, cc.Exact()), peak=0, ignore=[0]), "peak=0 does not fit"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


@pytest.mark.compiled
@pytest.mark.parametrize("mixing", [1e-4, 0.3])
@pytest.mark.parametrize(
    "method",
    [
        None,
        cc.Exact(),
        cc.DG(40, 4),
        cc.ImplicitDG(40, 4),
        cc.FiniteVolume(200),
        cc.FluxMMOC(200, 2000),
        cc.Rothe(40, 300),
    ],
    ids=repr,
)
def test_mixing_adds_its_time_to_the_mean_and_its_square_to_the_variance(method, mixing):
    problem = LINEAR.replace(t_end=12, plates=200)
    plain, mixed = (cc.solve(each, method) for each in (problem, problem.replace(mixing=mixing)))
    assert np.ravel(moments(mixed)) - np.ravel(moments(plain)) == pytest.approx([0, mixing, mixing**2], abs=3e-4)
    assert mixed.mass_error < 1e-8


@pytest.mark.compiled
def test_mixing_in_the_ideal_model():
    solution = cc.solve(LINEAR.replace(dispersion=0, inlet=STEP, mixing=0.5, initial=0.2))
    assert solution.outlet([3.9, 4.5])[:, 0] == pytest.approx([0.2, 1 - 0.8 / np.e], abs=1e-6)


def test_a_pool_of_a_gaussian_band():
    problem = PAIR.replace(a=[1, 1], b=0, plates=1e5, inlet=cc.Inlet.pulse([3, 1], 1e-4))
    solution, width = cc.solve(problem, cc.Exact()), 2.5 / np.sqrt(1e5)
    height = 1e-4 / (width * np.sqrt(2 * np.pi))
    table = cc.pool(solution, above=(2 * 3 + 5 * 1) * height * np.exp(-2), response=[2, 5])
    assert (table["end"] - table["start"]).tolist() == pytest.approx([4 * width] * 2, rel=1e-3)
    assert table["recovery"].tolist() == pytest.approx([norm.cdf(2) - norm.cdf(-2)] * 2, rel=1e-3)
    assert table["purity"].tolist() == pytest.approx([0.75, 0.25])
    assert table["concentration"].iloc[1] == pytest.approx(0.9545e-4 / (4 * width), rel=2e-3)
    assert cc.pool(solution, end=2.50005)["recovery"].iloc[0] == pytest.approx(0.5, abs=2e-3)


@pytest.mark.compiled
def test_binding_capacity_in_closed_form():
    shock = BASE.replace(dispersion=0, inlet=cc.Inlet([0], [[1, 0]]))
    assert cc.binding_capacity(cc.solve(shock)).tolist() == pytest.approx([0.4 + 0.6, np.nan], nan_ok=True)
    front, z = cc.solve(LINEAR.replace(inlet=STEP, plates=1e5), cc.Exact()), norm.ppf(0.1)
    held = 4 + 4 / np.sqrt(1e5) * (z - (0.1 * z + norm.pdf(z)))
    assert cc.binding_capacity(front).iloc[0] == pytest.approx(0.4 * held, rel=1e-5)
    assert np.isnan(cc.binding_capacity(cc.solve(shock.replace(t_end=2)))).all()


@pytest.mark.compiled
def test_a_modifier_is_no_product_and_no_impurity():
    solution = cc.solve(GRADIENT, tol=2e-4)
    with pytest.warns(UserWarning, match="below 0.05"):
        both = cc.pool(solution, above=0.05)
    for table in (cc.cuts(solution), both, cc.binding_capacity(solution)):
        assert table.index.tolist() == ["A", "B"]
    assert both["purity"].sum() == pytest.approx(1) and cc.cuts(solution)["recovery"].min() > 0.9


def test_a_recovery_above_one_says_that_mass_was_made():
    @cc.scheme
    def generous(problem):
        yield from ((t, [1.0], [[np.exp(-((t - 3) ** 2))]]) for t in np.linspace(0, 7, 50))

    for judge in (cc.cuts, cc.pool):
        with pytest.warns(cc.AccuracyWarning, match="made mass"):
            assert judge(cc.solve(BASE, generous()))["recovery"].iloc[0] > 8


def test_a_column_that_leaks_from_the_start_has_no_capacity():
    loaded = cc.Problem(BASE.column, cc.Langmuir(1, 1), cc.Inlet([0], [1]), 5, initial=0.3)
    assert cc.binding_capacity(cc.solve(loaded, tol=1e-2)).tolist() == [0]


def test_a_peak_is_pooled_from_valley_to_valley():
    problem = LINEAR.replace(a=[1, 1.2, 1.4, 0], plates=2000, inlet=cc.Inlet.pulse([30, 1, 2, 0], 0.02))
    solution, t = cc.solve(problem, cc.Exact()), np.linspace(2.5, 3.1, 6001)
    y = solution.outlet(t).sum(axis=1)
    valleys = t[1:-1][(y[1:-1] < y[:-2]) & (y[1:-1] < y[2:])]
    middle = cc.pool(solution, peak="u2", above=1e-3)
    assert middle.loc["u2", ["start", "end"]].tolist() == pytest.approx(valleys, abs=3e-3)
    assert middle.loc["u2", "purity"] > 0.9 > cc.pool(solution, 2.65, valleys[1]).loc["u2", "purity"]
    assert cc.pool(solution, start=2.75, peak=2).loc["u3", ["start", "end"]].tolist() == [2.75, 9]


@pytest.mark.parametrize("response", [2, [2, 2], [2, 2, 7]])
def test_an_ignored_component_is_not_in_the_pool_or_its_signal(response):
    pulse = cc.Inlet.pulse([1, 3, 0], 0.2)
    salted = cc.solve(LINEAR.replace(a=[1, 1.1, 0], inlet=pulse + cc.Inlet([0], [[0, 0, 5]])), cc.Exact())
    plain = cc.solve(LINEAR.replace(a=[1, 1.1], inlet=cc.Inlet.pulse([1, 3], 0.2)), cc.Exact())
    table = cc.pool(salted, above=0.2, response=response, ignore="u3")
    assert table.index.tolist() == ["u1", "u2"]
    assert table.to_numpy() == pytest.approx(cc.pool(plain, above=0.1).to_numpy(), rel=1e-4)


@pytest.mark.compiled
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_a_binding_capacity_is_right_even_after_a_loose_solve(tol):
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=1000)
    solution = cc.solve(cc.Problem(column, cc.Langmuir(20, 3), cc.Inlet([0], [1]), t_end=60), tol=tol)
    assert cc.binding_capacity(solution).iloc[0] == pytest.approx(2.998, rel=0.01)


@pytest.mark.compiled
def test_two_modifiers_are_left_out():
    @cc.isotherm(modifier=2)
    def two_modifiers(u, a):
        return a * u * np.array([1, 0, 0]) / (1 + u[-1] + u[-2])

    inlet = cc.Inlet([0], [[1, 0.5, 0.5]])
    problem = cc.Problem(LINEAR.column, two_modifiers(a=2), inlet, 9, initial=[0, 0.5, 0.5]).replace(plates=50)
    solution = cc.solve(problem)
    for table in (cc.pool(solution, above=0.1), cc.binding_capacity(solution)):
        assert table.index.tolist() == ["u1"]


def unit_column(plates):
    return cc.Column(length=1, velocity=1, porosity=0.5, plates=plates)


@pytest.mark.parametrize("method", [cc.Exact(), pytest.param(None, marks=pytest.mark.compiled)], ids=repr)
def test_a_hidden_impurity_makes_no_valley(method):
    problem = cc.Problem(unit_column(1000), cc.isotherms.Linear([2, 2.02]), cc.Inlet.pulse([1, 0.001], 0.05), 5)
    table = cc.pool(cc.solve(problem, method), peak=0, above=1e-4)
    # The band is nearly Gaussian, and 0.2 high. So the level 1e-4 lies 3.9 standard deviations from its apex.
    assert table["recovery"].tolist() == pytest.approx([2 * norm.cdf(3.9) - 1] * 2, abs=1e-4)


def test_a_resolved_trace_and_a_second_injection_lie_beyond_a_valley():
    first, second = cc.Inlet.pulse([1, 1e-6], 0.05), cc.Inlet.pulse([0.5, 0], 0.05, start=3)
    problem = cc.Problem(unit_column(1000), cc.isotherms.Linear([1, 2.5]), first + second, 7)
    solution = cc.solve(problem, cc.Exact())
    assert cc.pool(solution, peak=0)["recovery"].tolist() == pytest.approx([2 / 3, 0], abs=1e-4)
    assert cc.pool(solution, peak=1)["recovery"].tolist() == pytest.approx([0, 1], abs=1e-4)
    assert cc.pool(solution, start=4.2, peak=0)["recovery"].tolist() == pytest.approx([1 / 3, 0], abs=1e-4)


@pytest.mark.compiled
@pytest.mark.parametrize("tol", [3e-2, 1e-3])
@pytest.mark.parametrize("duration", [0.1, 3])
def test_ripples_behind_a_steep_front_are_no_valleys(duration, tol):
    problem = cc.Problem(unit_column(5000), cc.Langmuir(2, 1), cc.Inlet.pulse(1, duration), 8)
    assert cc.pool(cc.solve(problem, tol=tol), peak=0)["recovery"].iloc[0] == pytest.approx(1, abs=tol)


@pytest.fixture(scope="module")
def ion_exchange():
    """Solve the manual's load, wash, gradient and strip."""
    column = cc.Column.from_lab(length_mm=26, diameter_mm=7, flow_ml_min=1, porosity=0.8, plates=100)
    resin = cc.isotherms.StericMassAction(k=[0.008, 0.035], charge=[3.7, 4.7], shielding=10, capacity=1200)
    steps = (3, [0.05, 0.2, 50]), (2, [0, 0, 50]), (20, [0, 0, 50], [0, 0, 450]), (3, [0, 0, 1000])
    return cc.solve(cc.Problem(column, resin, cc.Inlet.program(*steps), t_end=28, initial=[0, 0, 50]), tol=1e-3)


@pytest.mark.compiled
def test_an_elution_peak_is_no_breakthrough(ion_exchange):
    assert cc.binding_capacity(ion_exchange).isna().all()


@pytest.mark.compiled
def test_one_response_leaves_out_the_modifier_and_a_list_can_count_it(ion_exchange):
    t = np.linspace(0, 28, 500)
    u = ion_exchange.outlet(t)
    for response, expected in [(1000, 1000 * (u[:, 0] + u[:, 1])), ([1000, 0, 2], 1000 * u[:, 0] + 2 * u[:, 2])]:
        experiment = cc.Experiment(ion_exchange.problem, t, np.zeros(500), response=response)
        assert experiment.simulate(tol=1e-3) == pytest.approx(expected)


@pytest.mark.compiled
def test_a_capacity_counts_what_disperses_through_a_dirichlet_inlet():
    problem = cc.Problem(unit_column(10), cc.Langmuir(10, 1), STEP, 12, boundary="dirichlet")

    # An independent solver: central differences on 200 intervals, stopped when the outlet reaches 0.1.
    def total(u):
        return u + 10 * u / (1 + u)

    def rate(t, u):
        padded = np.concatenate([[1], u, u[-2:-1]])
        transport = 0.05 * 200**2 * np.diff(padded, 2) - 100 * (padded[2:] - padded[:-2])
        return transport / (1 + 10 / (1 + u) ** 2)

    run = solve_ivp(rate, (0, 12), np.zeros(200), "LSODA", events=lambda t, u: u[-1] - 0.1, rtol=1e-7, lband=1, uband=1)
    held = 0.5 * np.trapezoid(total(np.append(1, run.y_events[0][0])), dx=1 / 200)
    assert cc.binding_capacity(cc.solve(problem)).iloc[0] == pytest.approx(held, rel=5e-4)


@pytest.mark.compiled
@pytest.mark.parametrize("t_end", [4, 12])
def test_an_early_breakthrough_needs_no_warning_after_a_default_solve(t_end):
    problem = cc.Problem(unit_column(500), cc.isotherms.Linear(2), STEP, t_end)
    exact = cc.binding_capacity(cc.solve(problem, cc.Exact()), at=0.01).iloc[0]
    assert cc.binding_capacity(cc.solve(problem), at=0.01).iloc[0] == pytest.approx(exact, rel=1e-3)
    # A steep front has the constant pattern of Langmuir's isotherm, which holds nearly all of 0.5 (1 + 5).
    steep = problem.replace(isotherm=cc.Langmuir(10, 1), t_end=3 * t_end)
    assert cc.binding_capacity(cc.solve(steep), at=0.01).iloc[0] == pytest.approx(3, rel=0.01)
