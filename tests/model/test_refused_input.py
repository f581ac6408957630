"""Numbers and formulas that cannot be solved get an error that names the cause."""

import math

import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("b, feed, pole", [(1, 1.2, "1"), (4, 1000, "0.25")])
def test_a_pole_below_the_feed(b, feed, pole):
    with pytest.raises(cc.InputError, match=f"pole at u = {pole}\\."):
        BASE.replace(isotherm=isotherms.AntiLangmuir(2, b), inlet=cc.Inlet.pulse(feed, 0.2))


def test_w_that_falls_as_u_rises():
    with pytest.raises(cc.InputError, match=r"falls as u rises, from u = 0\.6667"):
        BASE.replace(isotherm=cc.isotherm(lambda u: 2 * u - 2 * u**2)())
    linear = cc.isotherm(lambda u, slopes: slopes @ u)
    for slopes in ([[1, 3], [3, 1]], np.diag([-1, -2, 0.1, 0.2]), [[-1, 4, 0], [-4, -1, 0], [0, 0, 0]]):
        with pytest.raises(cc.InputError, match="falls as u rises"):
            BASE.replace(isotherm=linear(slopes), inlet=cc.Inlet.pulse(np.ones(len(slopes)), 0.2))


@pytest.mark.parametrize("method", [None, cc.DG(100, 4), cc.FiniteVolume(200), cc.MMOCAA(200, 800)], ids=repr)
def test_a_formula_that_fails_during_the_run(method):
    from chromcore.compendium.examples import example

    @cc.isotherm
    def short(u, a, b):
        return a * u / (1 + np.sum(b * u)) + 1e-12 * u * np.sqrt(13 - u[0])

    with pytest.raises(cc.SolverError, match=r"t = \d.*x = .*NaN or infinity from u = \(13, "):
        cc.solve(example(3).replace(isotherm=short([0.5, 1], [0.05, 0.1])), method)


@pytest.mark.parametrize(
    "formula, advice",
    [
        (lambda u: u if u[0] > 1 else 2 * u, "branches on a value.*np.where"),
        (lambda u: [min(u[0], 1)], "branches on a value.*np.where"),
        (lambda u: u[u > 1], "by a mask.*np.where"),
        (lambda u: [1 - math.exp(-u[0])], "Write np.exp for math.exp"),
        (lambda u: np.sin(u), "np.sin is not supported"),
        (lambda u: u / (1 + np.max(u)), "np.max is not supported"),
        (lambda u: u + undefined, "NameError: name 'undefined'"),  # noqa: F821
        (lambda u: np.log(u), "pole at u = 0"),
        (lambda u: [u[0], u[0]], "gives q for 2 components"),
    ],
)
def test_a_formula_that_cannot_be_used(formula, advice):
    with pytest.raises(cc.InputError, match=advice):
        BASE.replace(isotherm=cc.isotherm(formula)())


@pytest.mark.parametrize(
    "changes, named",
    [
        ({"porosity": 40}, "^porosity=40 is above 1"),
        ({"a": [1, 2, 3], "inlet": cc.Inlet.pulse([1, 1], 1)}, "a has 3 values"),
        ({"plates": 5, "dispersion": 1}, "only one of plates and dispersion"),
        *[
            ({name: np.nan}, f"^{name}=nan holds NaN")
            for name in ("length", "velocity", "porosity", "plates", "a", "b", "t_end", "initial")
        ],
        ({"initial": lambda x: x * np.nan}, r"^initial.* holds NaN"),
    ],
)
def test_bad_numbers(changes, named):
    with pytest.raises(cc.InputError, match=named):
        BASE.replace(**changes)


def test_requests_past_the_limits():
    with pytest.raises(cc.InputError, match="nx=1000000000 is past the limit"):
        cc.MMOCAA(nx=10**9, nt=10**9)
    with pytest.raises(cc.InputError, match="limit.*1e-10"):
        cc.solve(BASE, tol=1e-30)
