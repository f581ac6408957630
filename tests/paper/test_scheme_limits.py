"""Where the paper's schemes and exact solutions stop working, and what they say then."""

import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled


def test_the_lagged_jacobian_refuses_an_infinite_slope():
    with pytest.raises(cc.InputError, match='infinite slope.*use "secant"'):
        cc.solve(BASE.replace(isotherm=isotherms.Freundlich(2, 0.5)), cc.MMOCAA(50, 200, jacobian="lagged"))


def test_lax_wendroff_outside_its_range():
    ideal = BASE.replace(dispersion=0)
    with pytest.raises(cc.InputError, match="nt >= 400"):
        cc.solve(ideal, cc.LaxWendroff(100, 399))
    assert cc.solve(ideal, cc.LaxWendroff(100, 400)).outlet().max() < 1
    for problem in (BASE, ideal.replace(inlet=cc.Inlet.pulse([1, 1], 1))):
        with pytest.raises(cc.InputError, match="one component with dispersion=0; use FiniteVolume"):
            cc.solve(problem, cc.LaxWendroff(100, 1000))


HALF = BASE.replace(porosity=0.5)
S_SHAPED = HALF.replace(isotherm=cc.isotherms.Moreau(2, 1, 30), plates=1000, duration=0.5, t_end=12)


def test_a_steepening_limiter_on_an_s_shaped_isotherm_names_one_that_converges():
    ideal = S_SHAPED.replace(dispersion=0)
    with pytest.warns(cc.AccuracyWarning, match="minmod"):
        cc.solve(ideal, cc.FiniteVolume(300))
    errors = cc.convergence(ideal, [cc.FiniteVolume(n, "minmod") for n in (300, 1200)])["error"]
    assert errors[1] < min(errors[0] / 3, 0.012)


def test_exact_meets_the_least_tol():
    problem = BASE.replace(b=0)
    # A stirred volume of no size sends it through a second, independent inversion.
    first, second = (cc.solve(each, cc.Exact(), tol=1e-10) for each in (problem, problem.replace(mixing=1e-14)))
    assert true_error(first, second) < first.error_estimate <= 1e-10
