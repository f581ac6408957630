"""Problems on which two coarse grids agree although both are wrong. `tol=` must not accept them."""

import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE
from tests.marks import in_study
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled
HALF = BASE.replace(porosity=0.5)
S_SHAPED = HALF.replace(isotherm=cc.isotherms.Moreau(2, 1, 30), plates=1000, duration=0.5, t_end=12)
STEEP = HALF.replace(isotherm=cc.isotherms.Moreau(0.4, 0.05, 4000), feed=2)


@pytest.mark.parametrize(
    "problem, tol, times, expected",
    [
        in_study(STEEP.replace(duration=4, t_end=14), 1e-4, [3, 4], [0.01036, 0.01692]),
        (STEEP.replace(duration=2, t_end=12, plates=200), 1e-3, [3, 4], [0.01074, 0.01759]),
        (S_SHAPED, 1e-2, [4], [0.0170]),
    ],
)
def test_coarse_grids_that_agree_on_a_wrong_shock_are_not_believed(problem, tol, times, expected):
    assert cc.solve(problem, tol=tol).outlet(times)[:, 0] == pytest.approx(expected, rel=3e-3)


def _column(plates, porosity=0.5):
    return cc.Column(length=1, velocity=1, porosity=porosity, plates=plates)


@pytest.mark.study
def test_an_error_that_stands_still_at_a_dirichlet_inlet_is_not_overlooked():
    """From 150 to 264 elements, the third component's error hardly falls."""
    model = cc.Langmuir([0.3164, 1.574, 4.770, 5.187], [0.00376, 0.02089, 0.06822, 0.09597])
    first = cc.Inlet.pulse([1.505, 0.79, 1.481, 5.819], 0.04954)
    second = cc.Inlet.pulse([1.224, 0.3594, 0.007476, 1.056], 0.02478, start=0.3057)
    problem = cc.Problem(_column(1090, 0.6483), model, first + second, 7.267, "dirichlet")
    assert true_error(cc.solve(problem, tol=1e-5), cc.solve(problem, cc.DG(420, 5)), 6001) < 1e-5


def _with_a_step(u, a, b, height, centre, width):
    return a * u / (1 + b * u) + height * (np.tanh((u - centre) / width) + np.tanh(centre / width)) / 2


@pytest.mark.study
def test_a_very_short_sample_at_a_dirichlet_inlet_is_resolved():
    """From 7 to 16 elements, the error hardly falls."""
    model = cc.isotherm(_with_a_step)(a=3.818, b=0.2747, height=0.1598, centre=0.08076, width=0.00996)
    inlet = cc.Inlet.pulse(0.1205, 0.01379) + cc.Inlet.pulse(0.06861, 0.0069, start=2.322)
    problem = cc.Problem(_column(13.66, 0.6231), model, inlet, 5.154, "dirichlet")
    assert true_error(cc.solve(problem, tol=1.6e-4), cc.solve(problem, cc.DG(100, 4)), 6001) < 1.6e-4


def test_a_short_load_under_a_gradient_whose_error_rises_before_it_falls():
    @cc.isotherm
    def weakened(u):
        return [_with_a_step(u[0], 12.98, 1.857, 5.281, 0.2036, 0.06101) * np.exp(-5.026 * u[1]), 0]

    inlet = cc.Inlet.program((0.02626, [0.6477, 0.0985]), (3.685, [0, 0.0985], [0, 1]))
    problem = cc.Problem(_column(98.66, 0.6983), weakened(), inlet, 5.711, initial=[0, 0.0985])
    assert true_error(cc.solve(problem, tol=1.7e-4), cc.solve(problem, cc.ImplicitDG(160, 4, time_tol=1e-7))) < 1.7e-4


FOUR_A, FOUR_B = [0.4269, 1.090, 1.232, 1.528], np.array([0.1835, 0.6114, 0.4461, 0.6248])


@pytest.mark.parametrize(
    "column, model, inlet, t_end, tol",
    [
        in_study(
            _column(104.8, 0.4471),
            isotherms.BiLangmuir(FOUR_A, FOUR_B / 5, FOUR_A, FOUR_B),
            cc.Inlet([0, 0.01058, 0.01362], np.outer([0, 1, 0], [9.640, 5.805, 0.1178, 1.623])),
            7.792,
            3e-4,
        ),
        (
            _column(276.1, 0.3777),
            cc.Langmuir([1.920, 5.231], [0.09275, 0.3283]),
            cc.Inlet.pulse([0.1965, 0.1335], 0.01027),
            15.3,
            3e-5,
        ),
        (
            _column(72.66, 0.4536),
            cc.Langmuir([2.204, 2.940], [0.06902, 0.1321]),
            cc.Inlet.pulse([0.1971, 0.6216], 0.01672),
            6.282,
            2e-5,
        ),
        (
            _column(217, 0.5805),
            cc.Langmuir([1.058, 7.241], [2.483, 15.35]),
            cc.Inlet([0, 0.01648, 0.01728], np.outer([0, 1, 0], [0.7682, 0.2021])),
            5.894,
            6e-4,
        ),
    ],
    ids=["four components", "long retention", "few plates", "a triangle"],
)
def test_an_overloaded_injection_far_shorter_than_an_element(column, model, inlet, t_end, tol):
    solution = cc.solve(problem := cc.Problem(column, model, inlet, t_end), tol=tol)
    assert true_error(solution, cc.solve(problem, cc.DG(max(2 * solution.method.elements, 100), 4))) <= tol


def _band(level, centre, width, power):
    return lambda x: np.outer(np.exp(-(np.minimum(np.abs(x - centre) / width, 30) ** power)), level)


@pytest.mark.parametrize(
    "column, model, band, t_end, tol",
    [
        (_column(269.6, 0.7452), isotherms.Toth(0.635, 13.26, 2), _band(0.3085, 0.80114, 0.004439, 20), 1.257, 9.7e-5),
        (
            _column(133.5, 0.7327),
            isotherms.AntiLangmuir([0.1537, 0.2584, 0.4140, 1.686], [0.0408, 0.05016, 0.08118, 0.6130]),
            _band([3.298, 0.9843, 0.1093, 0.1475], 0.44865, 0.0009462, 20),
            3.694,
            6.3e-5,
        ),
        (
            _column(18.34, 0.4773),
            isotherms.Moreau([0.8755, 1.818], [0.00208, 0.00683], 1.141),
            _band([3.570, 0.7606], 0.9793, 0.001335, 2),
            3.348,
            4.7e-3,
        ),
        (
            _column(20.36, 0.6262),
            isotherms.Fowler([0.5515], [36.10], -2.336),
            _band([0.1185], 0.02988, 0.0005289, 2),
            2.085,
            6.3e-4,
        ),
        (
            _column(208.3, 0.6358),
            isotherms.BiLangmuir([0.469], [0.201], [0.469], [15.46]),
            _band([0.9991], 0.17348, 0.0006693, 2),
            1.801,
            9.1e-5,
        ),
    ],
    ids=["a rectangle", "four components", "beside the outlet", "a shift just above tol", "thinner than a layer"],
)
def test_grids_that_agree_by_chance_on_a_narrow_initial_band_are_not_believed(column, model, band, t_end, tol):
    problem = cc.Problem(column, model, cc.Inlet.pulse(np.zeros(np.size(model.a)), 1), t_end, initial=band)
    solution = cc.solve(problem, tol=tol)
    assert true_error(solution, cc.solve(problem, cc.ImplicitDG(400, 4, time_tol=tol / 100))) < tol


def test_a_run_that_ends_in_the_middle_of_a_front_meets_tol():
    problem = cc.Problem(_column(2000), cc.Langmuir(2, 1), cc.Inlet([0], [1]), t_end=2)
    assert true_error(cc.solve(problem), cc.solve(problem, cc.RecoveryDG(700, 4)), 200_001) < 0.7e-4


@pytest.mark.parametrize("kink", [1, 1.01])
def test_a_kink_that_only_overshoots_reach_does_not_spoil_tol(kink):
    linear = cc.Problem(_column(1000), isotherms.Linear(2), cc.Inlet.pulse(1, 1), 7)
    capped = linear.replace(isotherm=cc.isotherm(lambda u, kink: 2 * np.minimum(u, kink))(kink))
    assert true_error(cc.solve(capped, tol=1e-3), cc.solve(linear, cc.Exact())) < 1e-3


def test_shells_that_agree_on_an_empty_outlet_are_not_believed():
    slow = cc.Particles(0.01, 0.5, film_transfer=1, pore_diffusion=1e-7)
    problem = cc.Problem(_column(200), isotherms.Linear(1000), cc.Inlet.pulse(1, 0.2), 6, transfer=slow)
    with pytest.warns(cc.AccuracyWarning, match="limit of 64 shells"):
        solution = cc.solve(problem, tol=1e-2)
    assert true_error(solution, cc.solve(problem, cc.Exact())) < min(solution.error_estimate, 0.2)


@pytest.mark.filterwarnings("error")
def test_a_modifier_that_binds_is_no_inflection():
    model = cc.isotherm(modifier=True)(lambda u: [50 * np.exp(-8 * u[1]) * u[0] / (1 + u[0]), 2 * u[1] / (1 + u[1])])
    gradient = cc.Inlet.program((0.2, [1, 0]), (3, [0, 0], [0, 1]), (5, [0, 1]))
    problem = cc.Problem(_column(100), model(), gradient, 8)
    assert true_error(cc.solve(problem, tol=1e-3), cc.solve(problem, cc.ImplicitDG(200, 4))) < 1e-3
