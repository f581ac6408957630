"""`root`, and the models that are implicit or tabulated, each against SciPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import chromcore as cc
from chromcore import isotherms
from chromcore.solve import relative_error
from tests.cases import BASE, front_time
from tests.course import COURSE

K, CHARGE, SHIELDING = np.array([0.0355, 0.00159]), np.array([4.7, 5.29]), np.array([11.83, 10.6])


def zero(f, low, high):
    return brentq(f, low, high, xtol=1e-300, rtol=1e-15, maxiter=999)


def fowler_by_scipy(u):
    return [2 / 0.5 * zero(lambda c: c / (1 - c) * np.exp(-3 * c) - 0.5 * u[0], 0, 1 - 1e-15)]


def solution_by_scipy(u, a=np.array([1, 3, 2]), b=np.array([2, 0.5, 4])):  # noqa: B008
    def pure(pressure):
        return np.expm1(pressure * b / a) / b

    alone = pure(zero(lambda pressure: np.sum(u / pure(pressure)) - 1, 1e-30, a @ u))
    return u / alone / np.sum(u / alone * (1 + b * alone) / (a * alone))


def exchange_by_scipy(u):
    def bound(free):
        return K * u[:-1] * (free / u[-1]) ** CHARGE

    q = bound(zero(lambda free: free + (CHARGE + SHIELDING) @ bound(free) - 1200, 0, 1200))
    return [*q, 1200 - CHARGE @ q]


@cc.isotherm
def fowler(u, a, b, chi):
    return [a / b * cc.root(lambda t: t * np.exp(-chi * t) - b * u[0] * (1 - t), 0, 1)]


@cc.isotherm(modifier=True)
def exchange(u, k, charge, shielding, capacity):
    def bound(free):
        return k * u[:-1] * (free / u[-1]) ** charge

    q = bound(cc.root(lambda free: free + np.sum((charge + shielding) * bound(free)) - capacity, 0, capacity))
    return [*q, capacity - np.sum(charge * q)]


@cc.isotherm
def nested(u):
    inner = cc.root(lambda s: s + s**3 - u[0], -1, 9)
    return [cc.root(lambda t: t + cc.root(lambda s: s + s**3 - t, -9, 9) - inner, -1, 9)]


def nested_by_scipy(u):
    def cubic(value):
        return fsolve(lambda s: s + s**3 - value, value / 2, xtol=1e-12)[0]

    return [zero(lambda t: t + cubic(t) - cubic(u[0]), 0, 9)]


#: the model, its twin, and the lowest and highest state
MODELS = {
    "Fowler": (isotherms.Fowler(2, 0.5, 3), fowler_by_scipy, [1e-9], [50]),
    "typed Fowler": (fowler(2, 0.5, 3), fowler_by_scipy, [1e-9], [50]),
    "nested roots": (nested(), nested_by_scipy, [1e-3], [5]),
    "BET": (isotherms.BET(3, 9, 0.4), lambda u: 3 * u / (1 - 0.4 * u) / (1 + 8.6 * u), [1e-9], [2]),
    "IAS": (isotherms.IdealAdsorbedSolution([1, 3, 2], [2, 0.5, 4]), solution_by_scipy, [1e-9] * 3, [50] * 3),
    "SMA": (isotherms.StericMassAction(K, CHARGE, SHIELDING, 1200), exchange_by_scipy, [1e-12, 1e-12, 5], [5, 5, 1000]),
    "typed SMA": (exchange(K, CHARGE, SHIELDING, 1200), exchange_by_scipy, [1e-9, 1e-9, 50], [1, 1, 1000]),
}


@pytest.mark.parametrize("name", MODELS)
def test_values_slopes_and_inverse(name):
    model, twin, low, high = MODELS[name]
    u = np.exp(np.random.default_rng(0).uniform(np.log(low), np.log(high), (60, len(low))))
    assert model(u) == pytest.approx(np.array([twin(row) for row in u]), rel=1e-10, abs=0)
    problem = BASE.replace(isotherm=model, inlet=cc.Inlet([0], [high]), initial=low)
    for j, direction in enumerate(np.eye(len(low))):
        step = 1e-4 * u[:, j, None]
        differences = (model(u + step * direction) - model(u - step * direction)) / (2 * step)
        assert (
            np.abs(problem.slopes(u)[:, :, j] - differences) <= 1e-5 * np.abs(differences) + 1e-13 * model(u) / step
        ).all()
    assert problem.u(problem.w(u)) == pytest.approx(u, rel=1e-7, abs=1e-14)


@pytest.mark.compiled
@pytest.mark.parametrize("name", ["Fowler", "typed Fowler", "BET", "IAS"])
def test_mass_and_front_time(name):
    model, feed = MODELS[name][0], np.linspace(1, 0.5, len(MODELS[name][2]))
    solution = cc.solve(BASE.replace(isotherm=model, inlet=cc.Inlet([0], [feed]), plates=60, t_end=20))
    assert front_time(solution, feed) == pytest.approx(1 + 1.5 * model(feed[None])[0] / feed, rel=3e-4)


@pytest.mark.compiled
def test_the_undershoots_of_an_ion_exchanger_are_not_rectified():
    problem = COURSE["ion_exchange"]()
    reference = cc.solve(problem, cc.ImplicitDG(48, 4, time_tol=1e-6))
    typed = problem.replace(isotherm=exchange(**problem.isotherm.parameters))
    assert relative_error(cc.solve(problem, cc.ImplicitDG(16, 4)), reference) < 1e-3
    assert relative_error(cc.solve(typed, tol=3e-3), reference) < 3e-3


@pytest.mark.compiled
@pytest.mark.parametrize("model", [cc.Langmuir(2, 1), cc.Langmuir(2, 10), isotherms.Toth(2, 1, 1.5)], ids=repr)
def test_a_table_of_thirty_points_gives_the_band(model):
    u = np.random.default_rng(0).permutation(np.append(np.linspace(0, 1, 30), 1))
    table = cc.solve(BASE.replace(isotherm=isotherms.Tabulated(u, model(u))))
    assert relative_error(table, cc.solve(BASE.replace(isotherm=model))) < 5e-3


def test_a_table_is_monotone_and_smooth_and_straight_beyond_its_end():
    u, q = [1, 1.1, 3, 4, 6], [0.1, 2, 2, 2.1, 5]
    problem, at = BASE.replace(isotherm=isotherms.Tabulated(u, q), feed=8), np.linspace(0, 8, 8001)[:, None]
    assert problem.isotherm([0, *u]) == pytest.approx([0, *q]) and (problem.slopes(at) >= -1e-12).all()
    knots = np.array(u)[:, None]
    assert problem.slopes(knots - 1e-9) == pytest.approx(problem.slopes(knots + 1e-9), abs=1e-4)
    assert np.ptp(problem.slopes(at[6001:])) == 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: isotherms.Fowler(1, 1, 4.5), "critical"),
        (lambda: isotherms.Tabulated([1, 2, 3], [1, 2, 1.9]), "falls from 2 to 1.9 at concentration 3"),
        (lambda: isotherms.Tabulated([1, 2], [1]), "one length"),
        (lambda: isotherms.BET(1, 1, 0.5)([[1, 1]]), "one component"),
        (lambda: BASE.replace(isotherm=isotherms.BET(1, 1, 2)), "pole at u = 0.5"),
        (lambda: BASE.replace(isotherm=isotherms.AntiLangmuir(1, 1), initial=5, inlet=cc.Inlet([0], [6])), "NaN"),
        (
            lambda: BASE.replace(isotherm=cc.isotherm(lambda u: cc.root(lambda t: t - u[0], 0, 0.4))()),
            "u = 0.4.*sign change",
        ),
        (
            lambda: BASE.replace(isotherm=cc.isotherm(lambda u: cc.root(lambda t: 1 / (t - 0.3) + u, 0, 1))()),
            "sign change",
        ),
        (lambda: cc.root(lambda t: t * t + 1, 0, 1), "no sign change"),
    ],
)
def test_what_cannot_be_is_refused_with_the_reason(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


def test_a_root_is_found_at_any_scale():
    u = 10.0 ** -np.arange(0, 324, 0.5)[:, None]
    problem = BASE.replace(isotherm=fowler(1, 1, -2))
    assert np.isfinite(problem.setup.equilibrium.speeds(u)).all()
    from_the_middle = cc.isotherm(lambda u: cc.root(lambda t: t * np.exp(t) - u[0], 0, 1, start=0.5))()
    assert from_the_middle(u[40:58]) == pytest.approx(u[40:58], rel=1e-12, abs=0)
