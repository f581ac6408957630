"""Columns at the edges of what is usual, solved by default and judged by closed forms."""

import math

import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE, STEP, distance, front_time, moments
from tests.marks import in_study

pytestmark = pytest.mark.compiled
TIMES = np.linspace(0, 7, 3001)


def close(value):
    return pytest.approx(value, rel=3e-4)


def test_no_dispersion():
    solution = cc.solve(BASE.replace(dispersion=0))
    assert solution.shocks[["time", "after"]].to_numpy() == pytest.approx(np.array([[2.850807, 0.348070]]), abs=1e-6)
    assert solution.outlet([4.199])[0, 0] > 0 == solution.outlet([4.2001])[0, 0]


@pytest.mark.parametrize("plates, b, expected", [(10_000, 1, 2.5), (3000, 5, 1.5)])
def test_the_ripples_at_a_steep_front_hold_less_mass_than_tol(plates, b, expected):
    solution = cc.solve(BASE.replace(inlet=STEP, plates=plates, b=b))
    raw = solution.unrepaired[:, 0]  # `outlet` is clipped to the feed's range
    assert np.trapezoid(np.abs(raw - raw.clip(0, 1)), solution.t) < 1e-4 * solution.problem.setup.areas[0]
    assert front_time(solution) == close(expected)


@pytest.mark.parametrize("n, feed", [(0.5, 1), (0.2, 1), (0.7, 30), (1.5, 1)])
def test_an_infinite_slope_at_zero(n, feed):
    problem = BASE.replace(isotherm=isotherms.Freundlich(2, n), inlet=cc.Inlet([0], [feed]), t_end=10)
    for method in (None, cc.MMOCAA(100, 500, adjust="blend"), cc.FiniteVolume(100)):
        expected = pytest.approx(1 + 3 * feed ** (n - 1), rel=1e-2 if isinstance(method, cc.MMOCAA) else 3e-4)
        assert front_time(cc.solve(problem, method), feed) == expected


@pytest.mark.parametrize("isotherm", [isotherms.BiLangmuir(2, 1, 0, 0), isotherms.BiLangmuir(0, 0, 2, 1)])
def test_an_empty_site(isotherm):
    assert distance(cc.solve(BASE.replace(isotherm=isotherm)).outlet(TIMES), cc.solve(BASE).outlet(TIMES)) < 1e-8


@pytest.mark.parametrize("spread", [{"plates": 500}, {"dispersion": 0}])
@pytest.mark.parametrize("b", [0, 2])
def test_a_component_that_does_not_bind(spread, b):
    problem = BASE.replace(a=[2, 0], b=[1, b], inlet=cc.Inlet.pulse([1, 1], 0.2), **spread)
    area, mean, _ = moments(cc.solve(problem))
    assert mean[1] == close(1.1) and area == close(0.2)


@pytest.mark.parametrize("initial, area", [(1, 2.5), (3, 5.25), (lambda x: 1.0 * (x < 0.3), 0.75)])
def test_a_loaded_column(initial, area):
    assert moments(cc.solve(BASE.replace(initial=initial, inlet=cc.Inlet([0], [0]))))[0] == close(area)


@pytest.mark.parametrize("start, duration", [(50, 1e-3), (1e5, 1e-4)])
def test_a_short_late_pulse(start, duration):
    early, late = (cc.solve(BASE.replace(inlet=cc.Inlet.pulse(1, duration, t), t_end=t + 7)) for t in (0, start))
    assert np.trapezoid(late.outlet(start + TIMES)[:, 0], TIMES) == close(duration)
    assert distance(late.outlet(start + TIMES), early.outlet(TIMES)) < 1e-4
    assert late.steps < 3 * early.steps and late.outlet(np.linspace(0, start, 99)).max() == 0


@pytest.mark.parametrize("amount, time", [(1e-9, 3600), (1e12, 1e-6)])
def test_other_units(amount, time):
    scaled = BASE.replace(inlet=cc.Inlet.pulse(amount, 0.2 * time), b=1 / amount, velocity=1 / time, t_end=7 * time)
    assert distance(cc.solve(scaled).outlet(TIMES * time) / amount, cc.solve(BASE).outlet(TIMES)) < 1e-6


@pytest.mark.parametrize("a, trace", [(2.5, 1e-6), (1.5, 1e-12)])
def test_a_trace_component(a, trace):
    problem = BASE.replace(a=[2, a], b=[1, 1], inlet=cc.Inlet.pulse([1, trace], 0.2))
    assert distance(cc.solve(problem).outlet(TIMES), cc.solve(problem, cc.DG(300, 4)).outlet(TIMES)) < 1e-4


@pytest.mark.parametrize("a", [1000, 1e6])
def test_strong_retention_costs_no_more(a):
    solution = cc.solve(BASE.replace(a=a, b=0, t_end=2.5 * a))
    assert moments(solution)[1] == close(1.1 + 1.5 * a)
    assert solution.steps < 3 * cc.solve(BASE.replace(b=0)).steps


@pytest.mark.parametrize("plates", [5, 2])
def test_few_plates(plates):
    _, mean, variance = moments(cc.solve(BASE.replace(b=0, plates=plates, t_end=60)))
    peclet = 2 * plates
    assert mean == close(4.1) and variance == close(32 * (peclet - 1 + math.exp(-peclet)) / peclet**2 + 0.04 / 12)


@pytest.mark.parametrize("changes", [{}, in_study({"dispersion": 0})])
def test_a_long_table_as_the_inlet(changes):
    rng = np.random.default_rng(0)
    times = np.concatenate([[0], np.sort(rng.uniform(0, 1, 9998)), [1]])
    values = np.sin(np.pi * times) ** 2 * rng.uniform(0.8, 1.2, 10_000)
    solution = cc.solve(BASE.replace(inlet=cc.Inlet(times, values), t_end=8, **changes))
    assert moments(solution)[0] == close(np.trapezoid(values, times)) and solution.mass_error < 1e-5


def test_ten_components():
    a = np.arange(1, 11)
    solution = cc.solve(BASE.replace(a=a, b=a / 10, inlet=cc.Inlet.pulse(np.ones(10), 0.2), t_end=22))
    assert moments(solution)[0] == close(0.2)


@pytest.mark.parametrize("t_end", [0.5, 1e-9])
def test_an_end_before_anything_elutes(t_end):
    solution = cc.solve(BASE.replace(t_end=t_end))
    assert solution.outlet().max() < 1e-12 and solution.work < 1e7


def test_a_column_from_its_data_sheet():
    column = cc.Column.from_lab(length_mm=250, diameter_mm=4.6, flow_ml_min=1, porosity=0.7, plates=500)
    assert column.dead_time == close(2.9083)
    assert moments(cc.solve(BASE.replace(column=column, b=0, t_end=9)))[1] - 0.1 == close(5.4012)


@pytest.mark.parametrize(
    "method",
    [None, cc.DG(67, 4), cc.ImplicitDG(67, 4), cc.FiniteVolume(333), cc.FluxMMOC(333, 2000), cc.MMOCAA(333, 9000)],
    ids=repr,
)
def test_a_salt_that_is_never_zero_may_stand_in_a_denominator(method):
    model = cc.isotherm(lambda u: [0.05 * u[0] / u[1] ** 4, 0])()
    inlet = cc.Inlet.program((0.2, [0.001, 0.1]), (0.8, [0, 0.1]), (10, [0, 0.1], [0, 1]))
    solution = cc.solve(BASE.replace(isotherm=model, inlet=inlet, plates=300, t_end=14, initial=[0, 0.1]), method)
    area, mean, _ = moments(solution)
    assert (area[0], mean[0]) == pytest.approx((2e-4, 6.5302), rel=3e-4 if method is None else 5e-3)


def _column(plates, porosity=0.5):
    return cc.Column(length=1, velocity=1, porosity=porosity, plates=plates)


def test_an_initial_band_between_the_knots_keeps_its_mass():
    problem = cc.Problem(
        _column(100), cc.Langmuir(2, 0), cc.Inlet.pulse(0, 1), 5, initial=lambda x: 1.0 * (abs(x - 0.7003) < 1e-4)
    )
    assert problem.setup.amounts == pytest.approx(3 * 2e-4, rel=1e-6)


def test_a_small_pulse_on_a_plateau_leaves_no_offset():
    inlet, t = cc.Inlet([0], [1]) + cc.Inlet.pulse(1e-6, 0.02, start=0.5), np.linspace(0, 3, 20_001)
    outlet = cc.solve(cc.Problem(_column(2000), cc.Langmuir(2, 1), inlet, 3, initial=1)).outlet(t)[:, 0]
    assert np.trapezoid(outlet - 1, t) == pytest.approx(2e-8, rel=1e-2)
