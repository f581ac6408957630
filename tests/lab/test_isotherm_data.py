"""From curves to points, and from points to an isotherm."""

import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE
from tests.noisy_fits import ALL_MODELS, curve_error, isotherm_trial


@pytest.mark.compiled
@pytest.mark.parametrize(
    "model", [cc.Langmuir(2, 1), isotherms.Moreau(1, 1, 9), isotherms.AntiLangmuir(1, 0.2)], ids=repr
)
@pytest.mark.parametrize("feed, transfer", [(0.1, None), (2, None), (2, cc.LinearDrivingForce(9))])
def test_frontal_analysis(model, feed, transfer):
    problem = BASE.replace(isotherm=model, inlet=cc.Inlet([0], [feed]), plates=80, t_end=14, transfer=transfer)
    t = np.linspace(0, 14, 700)
    u = cc.solve(problem).outlet(t - 0.3)
    assert cc.frontal_analysis(problem.column, t, u, feed, delay=0.3) == pytest.approx(model([feed])[0], rel=1e-3)
    with pytest.raises(cc.InputError, match="plateau"):
        cc.frontal_analysis(problem.column, t[:80], u[:80], feed)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "spread, guess, noise, within",
    [
        ({"dispersion": 0}, {}, 0, 1e-3),
        ({"plates": 100}, {}, 0, 5e-3),
        ({"plates": 300}, {"plates": 1000}, 0.003, 0.01),
    ],
    ids=["ideal", "few plates", "noise and wrong plates"],
)
def test_characteristic_points_give_the_isotherm_whatever_the_dispersion(spread, guess, noise, within):
    problem = BASE.replace(isotherm=isotherms.Toth(3, 1, 0.6), feed=3, duration=0.5, t_end=10, **spread)
    t = np.linspace(0, 10, 3000)
    u = cc.solve(problem, tol=1e-3).outlet(t - 0.2)[:, 0] + np.random.default_rng(0).normal(0, noise, len(t))
    points = cc.characteristic_points(problem.replace(**guess).column, t, u, 0.5, delay=0.2)
    assert points["q"].to_numpy() == pytest.approx(problem.isotherm(points["u"]), rel=within)


@pytest.mark.parametrize("seed", range(10))
def test_each_model_is_found_from_the_points_alone(seed):
    assert isotherm_trial(seed)["found"]


@pytest.mark.parametrize(
    "truth",
    [
        cc.Langmuir([2, 5], [0.3, 1]),
        isotherms.IdealAdsorbedSolution([2, 5], [0.3, 2]),
        isotherms.Freundlich([2, 5], 0.6, [1, 3]),
        isotherms.ModifierLangmuir(20, 2, 0.8),
        isotherms.StericMassAction(0.02, 3, 8, 20),
    ],
    ids=repr,
)
def test_mixtures(truth):
    u = pd.DataFrame(np.random.default_rng(0).uniform(0.3, 5, (40, 2)))
    found = cc.fit_isotherm(type(truth), u, truth(u))
    for name, value in truth.parameters.items():
        assert found.isotherm.parameters[name] == pytest.approx(value, rel=1e-4)
    assert len(found.plot().axes) == 2


def test_the_statistics_are_those_of_linear_regression():
    u, q = np.array([1, 2, 2, 4.0]), np.array([2.1, 3.8, 4.1, 8.3])
    found, slope = cc.fit_isotherm(isotherms.Linear, u, q), u @ q / (u @ u)
    squares = np.sum((q - slope * u) ** 2)
    assert (found.values["a"], found.stderr["a"]) == pytest.approx((slope, np.sqrt(squares / 3 / (u @ u))), rel=1e-5)
    assert found.intervals().loc["a", "high"] == pytest.approx(slope + 3.1824 * found.stderr["a"], rel=1e-5)
    assert found.aic == pytest.approx(4 * np.log(squares / 4) + 2)
    assert found.plot().axes[1].lines[0].get_ydata() == pytest.approx(q - slope * u, abs=1e-6)


def test_a_typed_model_keeps_to_its_bounds_and_its_fixed_values():
    model = cc.isotherm(bounds={"n": (0, 1)})(lambda u, a, n, c: a * u**n + c * u)
    u = np.linspace(0.1, 2, 30)
    with pytest.warns(cc.AccuracyWarning, match="n ends on its bound, 1"):
        found = cc.fit_isotherm(model(1, 0.5, 0.1), u, u**1.3, free=["a", "n"])
    assert found.isotherm.c == 0.1
    with pytest.raises(cc.InputError, match="give it values"):
        cc.fit_isotherm(model, u, u)
    with pytest.raises(cc.InputError, match="shape"):
        cc.fit_isotherm(cc.Langmuir, u, u[1:])


def test_characteristic_points_refuse_two_bands():
    t = np.linspace(0, 12, 1000)
    rears = sum(np.where(t > start, np.exp(start - t), 0) for start in (2, 6))
    with pytest.raises(cc.InputError, match="several bands"):
        cc.characteristic_points(cc.Column(length=1, velocity=1, porosity=0.5, plates=500), t, rears, duration=0.5)


def test_a_typed_model_that_declares_starts_is_fitted_from_its_class():
    @cc.isotherm(scales={"k": lambda u: 1 / u, "s": "fixed"}, starts=isotherms.grid(["top"], k=(0.3, 3, 30)))
    def jovanovic(u, top, k, s=2):
        return s * top * (1 - np.exp(-k * u))

    u = np.linspace(1e3, 2e4, 9)
    assert cc.fit_isotherm(jovanovic, u, jovanovic(7, 4e-4)(u)).values == pytest.approx({"top": 7, "k": 4e-4})


@pytest.mark.parametrize("scales, message", [({"c": "log"}, "name in scales 'c'"), ({"a": 3}, "scale of a, which")])
def test_a_bad_scale_is_named(scales, message):
    with pytest.raises(cc.InputError, match=message):
        cc.isotherm(scales=scales)(lambda u, a: a * u)


@pytest.mark.parametrize("seed", range(len(ALL_MODELS)))
def test_each_model_is_found_from_exact_points(seed):
    assert curve_error(seed)["error"] < 1e-3


def test_a_repulsion_is_not_taken_for_a_langmuir_curve():
    u = np.geomspace(1e-3, 100, 16)
    found = cc.fit_isotherm(isotherms.Moreau, u, isotherms.Moreau(1, 1, 0.003)(u))
    assert found.values == pytest.approx({"a": 1, "b": 1, "interaction": 0.003}, rel=1e-5)


@pytest.mark.parametrize("start", [cc.Langmuir, cc.Langmuir([100, 30], [11, 5])])
def test_errors_on_a_bound_are_those_of_the_exact_jacobian(start):
    """Measured points, from jespfra's supplement on hybrid models of adsorption."""
    u = np.array([[13.23, 0], [11.64, 0.95], [8.8, 2.53], [6.23, 3.95], [3.67, 5.38]])
    q = np.array([[8.05, 0], [7.97, 0.59], [7.26, 0.97], [5.8, 1.77], [3.6, 2.99]])
    with pytest.warns(cc.AccuracyWarning, match="are not determined"):
        found = cc.fit_isotherm(start, u, q)
    fitted, share = found.isotherm(u), u / (1 + u @ found.isotherm.b)[:, None]
    jacobian = np.dstack([np.eye(2) * share[:, None], -fitted[:, :, None] * share[:, None]]).reshape(10, 4)
    exact = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)) * np.sum((fitted - q) ** 2) / 6)
    assert found.to_frame()["stderr"].to_numpy() == pytest.approx(exact, rel=0.01)
    assert found.intervals()["low"].min() == 0


def test_a_table_has_nothing_to_fit():
    with pytest.raises(cc.InputError, match="nothing to fit"):
        cc.fit_isotherm(isotherms.Tabulated, [1, 2], [1, 2])


@pytest.fixture(scope="module")
def front():
    return cc.solve(BASE.replace(porosity=0.5, plates=200, inlet=cc.Inlet([0], [1]), t_end=60), tol=1e-5)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "end, gain, offset, drift, solvent, noise",
    [(60, 1.0019, 0, 0, 0, 0), (4, 80, 12, 1.5, 200, 0.3), (6, -3, 0.4, 0.05, 2, 0.01), (60, 5, 9, -0.1, 0, 0.01)],
)
def test_frontal_analysis_takes_a_raw_curve(front, end, gain, offset, drift, solvent, noise):
    t = np.arange(0, end, 0.005)
    y = gain * front.outlet(t)[:, 0] + offset + drift * t + solvent * np.exp(-(((t - 1) / 0.05) ** 2))
    y += np.random.default_rng(0).normal(0, noise, len(t))
    assert cc.frontal_analysis(front.problem.column, t, y, 1) == pytest.approx(1, rel=1e-3)


@pytest.mark.compiled
def test_frontal_analysis_names_a_gap_a_short_record_and_a_wash(front):
    t, column = np.arange(0, 6, 0.005), front.problem.column
    u = front.outlet(t)[:, 0]
    with pytest.warns(cc.AccuracyWarning, match="gap from t = 1.2 to 3.5"):
        cc.frontal_analysis(column, t, np.where((t > 1.201) & (t < 3.499), np.nan, u), 1)
    with pytest.warns(cc.AccuracyWarning, match="has not settled"):
        cc.frontal_analysis(column, t[:420], u[:420], 1)
    with pytest.raises(cc.InputError, match="cut off any wash"):
        cc.frontal_analysis(column, t, u * np.exp(-3 * (t - 4).clip(min=0)), 1)
