"""`Exact` against closed forms, and against the schemes."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, erfcx

import chromcore as cc
from chromcore.compendium.examples import example
from tests.cases import BASE, PAIR, STEP, distance, moments
from tests.marks import first_few
from tests.random_problems import random_problem, true_error

IDEAL, compiled = BASE.replace(dispersion=0), pytest.mark.compiled


def series(peclet, tau):
    """The Dirichlet step response at the outlet from its eigenfunctions, which serves at few plates."""
    h = peclet / 2
    roots = np.array(
        [
            brentq(lambda r: r * np.cos(r) + h * np.sin(r), (k + 0.5) * np.pi, (k + 1) * np.pi, xtol=1e-15)
            for k in range(300)
        ]
    )
    decay = np.exp(h - np.outer(tau, h * h + roots**2) / peclet)
    return 1 - decay @ (2 * roots * np.sin(roots) / (roots**2 + h * h + h))


def first_reflection(peclet, tau):
    """The same by van Genuchten and Alves (1982), good to exp(-Peclet)."""
    a, b = (np.sqrt(peclet / (4 * tau)) * (1 + sign * tau) for sign in (-1, 1))
    return erfc(a) / 2 + np.exp(-a * a) * ((3 + peclet * (1 + tau)) / 2 * erfcx(b) - np.sqrt(peclet * tau / np.pi))


@pytest.mark.parametrize("samples", [300, 3000])
@pytest.mark.parametrize("plates", [2, 8, 30, 1000, 100_000])
def test_linear_step_response(plates, samples):
    tau = np.exp(np.linspace(-1, 1, samples) * min(8 / np.sqrt(plates), 3))
    problem = BASE.replace(b=0, plates=plates, inlet=STEP, boundary="dirichlet", t_end=90)
    expected = (series if plates < 10 else first_reflection)(2 * plates, tau)
    assert cc.solve(problem, cc.Exact()).outlet(4 * tau)[:, 0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("plates", [2, 50, 100_000])
def test_linear_moments_under_a_danckwerts_inlet(plates):
    inlet, peclet = cc.Inlet([0, 0.1, 0.2], [0, 1, 0]), 2 * plates
    solution = cc.solve(BASE.replace(b=0, plates=plates, inlet=inlet, t_end=5 + 200 / plates), cc.Exact())
    t = np.linspace(0, solution.problem.t_end, 100_001)
    u = solution.outlet(t)[:, 0]
    found = [np.trapezoid((t - 4.1) ** k * u, t) / 0.1 for k in range(3)]
    assert found == pytest.approx([1, 0, 32 * (peclet - 1 + np.exp(-peclet)) / peclet**2 + 0.01 / 6], abs=1e-6)
    assert moments(solution, samples=2)[0] == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
@pytest.mark.parametrize("t_end", [0.1, 3])
def test_linear_mass_balance(boundary, t_end):
    problem = PAIR.replace(b=0, plates=[3, 800], initial=0.2, boundary=boundary, t_end=t_end)
    assert cc.solve(problem, cc.Exact()).mass_error < 1e-9


def test_a_steep_ramp_is_a_jump():
    steep, jump = (BASE.replace(b=0, inlet=cc.Inlet([1 - gap, 1 + gap], [0, 1])) for gap in (1e-11, 0))
    t = np.linspace(4, 6, 50)
    assert cc.solve(steep, cc.Exact()).outlet(t) == pytest.approx(cc.solve(jump, cc.Exact()).outlet(t), abs=1e-10)


@pytest.mark.parametrize("problem", [IDEAL, pytest.param(example(2).replace(dispersion=0), marks=compiled)])
def test_a_langmuir_pulse_has_its_shock_and_its_fan(problem):
    solution, fa = (cc.solve(problem, cc.Exact(), profiles=[2]), problem.column.phase_ratio * problem.isotherm.a)
    (shock,) = solution.shocks.itertuples()
    arrival = 1.2 + (np.sqrt(fa) - np.sqrt(0.2)) ** 2
    t = np.linspace(arrival + 1e-6, problem.t_end, 2000)
    fan = np.maximum(np.sqrt(fa / (t - 1.2)) - 1, 0)
    assert (shock.time, shock.before, shock.after) == pytest.approx(
        (arrival, 0, np.sqrt(fa / (arrival - 1.2)) - 1), abs=1e-6
    )
    assert solution.outlet(t)[:, 0] == pytest.approx(fan, abs=1e-6)
    x, u = solution.x, solution.profile(2)[:, 0]
    assert u[u > 0] == pytest.approx(np.sqrt(fa * x / (1.8 - x))[u > 0] - 1, abs=2e-4)
    assert solution.mass_through() == pytest.approx(0.2, rel=1e-6)
    assert np.diff(solution.t)[np.diff(solution.outlet()[:, 0]).argmax()] < 1e-9  # so it is drawn upright


def test_example_3_has_its_plateau():
    shocks = cc.solve(example(3).replace(dispersion=0), cc.Exact()).shocks
    assert shocks["component"].tolist() == ["u1", "u1", "u2"]
    expected = [[14.145898, 0, 16.180340], [16, 16.180340, 10], [16, 0, 10]]
    assert shocks[["time", "before", "after"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-6)


@compiled
def test_an_s_shaped_isotherm_joins_a_fan_to_a_shock_at_the_tangent():
    def slope(u):
        return 2 * u / (1 + u * u) ** 2

    problem = IDEAL.replace(isotherm=cc.isotherm(lambda u: u * u / (1 + u * u))(), inlet=cc.Inlet([0], [3]))
    tangent = brentq(lambda u: slope(u) * (3 - u) - (0.9 - u * u / (1 + u * u)), 0.01, 0.5)
    solution = cc.solve(problem)
    expected = np.array([[1 + 1.5 * slope(tangent), tangent, 3]])
    assert solution.shocks[["time", "before", "after"]].to_numpy() == pytest.approx(expected, abs=1e-6)
    u = np.linspace(0, 0.999 * tangent, 500)
    assert solution.outlet(1 + 1.5 * slope(u))[:, 0] == pytest.approx(u, abs=1e-6)


@compiled
def test_smooth_data_follow_their_characteristics():
    problem = IDEAL.replace(initial=lambda x: 1 + x * x, inlet=cc.Inlet([0, 2], [1, 0]))
    solution, s = cc.solve(problem), np.linspace(0, 1, 300)
    for start, length, u in ((0, 1 - s, 1 + s * s), (2 * s, 1, 1 - s)):
        assert solution.outlet(start + length * (1 + 3 / (1 + u) ** 2))[1:-1, 0] == pytest.approx(u[1:-1], abs=1e-6)
    assert solution.shocks.empty


def test_without_competition_each_component_is_only_delayed():
    inlet = cc.Inlet([0, 0.5, 1, 1], [[0, 1], [1, 1], [0.3, 2], [0, 0]])
    solution, t = (cc.solve(PAIR.replace(dispersion=0, b=0, inlet=inlet), profiles=[1]), np.linspace(0.01, 7, 300))
    for i, slowness in enumerate([2.5, 4]):
        assert solution.outlet(t)[:, i] == pytest.approx(inlet(t - slowness)[:, i], abs=1e-12)
        assert solution.profile(1)[1:-1, i] @ np.gradient(solution.x)[1:-1] * slowness == pytest.approx(
            inlet.integral(1)[0, i], rel=3e-3
        )


def test_absent_and_equal_components():
    problem = IDEAL.replace(a=[2, 5, 2], b=[1, 0, 1], inlet=cc.Inlet.pulse([0.3, 0, 0.7], 0.2))
    t, u = np.linspace(2.86, 7, 999), cc.solve(problem)
    assert u.outlet(t)[:, 1].max() == 0 and len(u.shocks) == 2
    assert distance(u.outlet(t)[:, ::2], np.maximum(np.sqrt(3 / (t[:, None] - 1.2)) - 1, 0) * [0.3, 0.7]) < 1e-4


@pytest.mark.parametrize(
    "problem, message",
    [
        (BASE, "covers Linear or Langmuir with b=0.*tol="),
        (BASE.replace(b=0, initial=lambda x: x), "uniform initial state.*tol="),
        (PAIR.replace(dispersion=0, b=[0, 1]), "delta shock.*FiniteVolume"),
        (PAIR.replace(dispersion=0, isotherm=cc.isotherms.Toth(1, 1, 0.5)), "Langmuir or Linear only.*FiniteVolume"),
    ],
)
def test_what_is_not_covered_says_what_to_use(problem, message):
    with pytest.raises(cc.InputError, match=message):
        cc.solve(problem, cc.Exact())


@compiled
@pytest.mark.parametrize("seed", first_few(10, range(40)))
def test_finite_volumes_converge_to_the_ideal_solution(seed):
    problem = random_problem(seed, ideal=True)
    if (width := problem.inlet.times[problem.inlet.times > 0].min(initial=1)) < 0.5:  # too thin for these grids
        problem = problem.replace(inlet=cc.Inlet(problem.inlet.times * 0.5 / width, problem.inlet.values))
    exact = cc.solve(problem)
    edges = np.union1d(np.linspace(0, problem.t_end, 40_001), exact.t)  # no shock falls inside an interval
    t, dt = (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None]
    limiter = "minmod" if problem.setup.convexity.inflection else "koren"
    coarse, fine = (
        (cc.solve(problem, cc.FiniteVolume(n, limiter)).outlet(t) - exact.outlet(t)) * dt for n in (100, 800)
    )
    # First order at shocks; a contact discontinuity spreads, and gives 2/3 or so.
    assert np.abs(fine).sum() < max(np.abs(coarse).sum() / 8**0.6, 2e-4 * problem.setup.amounts.sum())
    # A minor component may be squeezed into less than a cell, so each by itself is judged by its running area.
    coarse, fine = (dt.T @ np.abs(gap.cumsum(axis=0)) / problem.t_end / problem.setup.amounts for gap in (coarse, fine))
    assert fine.max() < max(coarse.max() / 8**0.8, 5e-5)
    assert exact.error_estimate <= 1e-4 and exact.mass_error <= 1e-4


@compiled
@pytest.mark.parametrize("tol", first_few(1, [1e-6, 1e-3]))
def test_interacting_waves_meet_tol_and_bring_out_what_was_fed(tol):
    feed = np.array([1, 2, 0.5, 1e-3])
    problem = IDEAL.replace(a=[1, 1.5, 2, 2.2], b=[0.5, 0.7, 1, 1], inlet=cc.Inlet.pulse(feed, 0.3))
    solution = cc.solve(problem, tol=tol)
    assert moments(solution, 2_000_001)[0] == pytest.approx(0.3 * feed, rel=tol)
    assert true_error(solution, cc.solve(problem, tol=tol / 10), 1_000_001) < tol


def test_a_pulse_so_short_that_rounding_rules_is_reported():
    def spike(duration):
        return cc.solve(BASE.replace(b=0, inlet=cc.Inlet.pulse(1 / duration, duration)), cc.Exact())

    with pytest.warns(cc.AccuracyWarning, match="rounding"):
        short = spike(1e-12)
    t = np.linspace(0, 7, 1001)
    assert short.error_estimate / 100 < distance(short.outlet(t), spike(1e-7).outlet(t)) < short.error_estimate


def test_the_ideal_solution_behind_a_stirred_volume_keeps_its_problem():
    solution = cc.solve(problem := IDEAL.replace(mixing=0.1), cc.Exact())
    assert solution.problem is problem and solution.mass_error < 1e-5
    assert moments(solution)[1] > moments(cc.solve(IDEAL, cc.Exact()))[1] + 0.1


@pytest.mark.parametrize("changes", [{}, {"mixing": 0.1}, {"transfer": cc.LinearDrivingForce(30)}], ids=str)
def test_a_linear_solution_can_be_pickled(changes):
    solution = cc.solve(BASE.replace(b=0, **changes), cc.Exact())
    assert pickle.loads(pickle.dumps(solution)).outlet([4]) == solution.outlet([4]) > 0.1


@pytest.mark.parametrize("boundary", ["dirichlet", "danckwerts"])
def test_a_profile_just_after_a_corner_of_the_feed_is_right_near_the_inlet(boundary):
    """With very fast transfer, the Fourier series must agree with the contour integral of the column in equilibrium."""
    problem, times = example(1, boundary), [0.001, 3.01]
    expected = cc.solve(problem, cc.Exact(), profiles=times)
    solution = cc.solve(problem.replace(transfer=cc.LinearDrivingForce(1e13)), cc.Exact(), profiles=times)
    for t in times:
        assert solution.profile(t) == pytest.approx(expected.profile(t), abs=1e-6)


@compiled
def test_a_profile_with_transfer_agrees_with_the_implicit_engine():
    problem = example(1, "dirichlet").replace(transfer=cc.LinearDrivingForce(1e4))
    exact = cc.solve(problem, cc.Exact(), profiles=[3.01])
    grid = cc.solve(problem, cc.ImplicitDG(200, 4, 1, 1e-8, 20), profiles=[3.01])
    assert exact.profile(3.01)[:, 0] == pytest.approx(np.interp(exact.x, grid.x, grid.profile(3.01)[:, 0]), abs=1e-3)


def test_the_estimate_covers_a_profile_that_holds_a_jump():
    """Without dispersion the feed's front stays a jump, which a series cannot resolve. Ahead of it, u is exactly 0."""
    problem = BASE.replace(b=0, dispersion=0, transfer=cc.LinearDrivingForce(60), t_end=0.02)
    t = 0.019999 * problem.column.dead_time  # The front is then just short of one of the solution's points.
    with pytest.warns(cc.AccuracyWarning, match="was not reached"):
        solution = cc.solve(problem, cc.Exact(), tol=1e-9, profiles=[t])
    ahead = solution.profile(t)[solution.x > problem.column.velocity * t]
    assert 1e-9 < ahead.sum() * solution.x[1] / problem.setup.amounts[0] < 3 * solution.error_estimate
