"""Rate laws that are fast, overloaded, irreversible, oscillating or singular. Each gets a right answer or a refusal."""

import numpy as np
import pytest
from scipy import integrate, sparse

import chromcore as cc
from chromcore import isotherms
from chromcore.base.progress import Progress
from chromcore.binding.kinetics import RateLawSteadyState
from chromcore.dg import planning
from chromcore.stepping.method import Budget, Request
from tests import rate_laws as laws
from tests.binding.test_rate_laws import laplace_outlet
from tests.cases import distance
from tests.marks import first_few, in_study
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled
thomas = cc.rate_law(lambda u, q, ka, kd, capacity: ka * u * (capacity - q) - kd * q)


def pulse(model, dead_times, velocity=1, plates=500, feed=5, **others):
    """A pulse of half a dead time, on a column with a phase ratio of 1."""
    column = cc.Column(length=1, velocity=velocity, porosity=0.5, plates=plates)
    return cc.Problem(column, model, cc.Inlet.pulse(feed, 0.5 / velocity), dead_times / velocity, **others)


def eluted(solution):
    """The share of the first component that has left the column, from the outlet that a user sees."""
    times = np.linspace(0, solution.problem.t_end, 200_001)
    return np.trapezoid(solution.outlet(times)[:, 0], times) / solution.problem.setup.areas[0]


def by_finite_volumes(problem, rates, initial_q, cells=200):
    """Return times and the outlet, from centred finite volumes and SciPy's BDF method. Neither is the package's.

    `initial_q` has an entry for each state and component, and `rates(u, q)` gives a row for each of those.
    """
    m, column = problem.components, problem.column
    start, width = np.append(np.full(m, problem.initial), initial_q), column.length / cells

    def derivative(t, y):
        u, q = np.split(y.reshape(-1, cells), [m])
        inside = column.velocity * (u[:, 1:] + u[:, :-1]) / 2 - column.dispersion * np.diff(u) / width
        fluxes = np.column_stack([column.velocity * problem.inlet(t).ravel(), inside, column.velocity * u[:, -1]])
        binding = np.reshape(rates(u, q), (-1, m, cells))
        return np.append(-np.diff(fluxes) / width - column.phase_ratio * binding.sum(axis=0), binding)

    neighbours = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (cells, cells))
    pattern, times = sparse.kron(np.ones((len(start), len(start))), neighbours), np.linspace(0, problem.t_end, 2001)
    options = {"t_eval": times, "jac_sparsity": pattern, "rtol": 1e-6, "atol": 1e-9, "first_step": 1e-6}
    path = integrate.solve_ivp(derivative, times[[0, -1]], np.repeat(start, cells), "BDF", **options)
    return times, path.y.reshape(len(start), cells, -1)[:m, -1].T


def error_against(solution, times, outlet):
    return distance(solution.outlet(times), outlet, times, solution.problem.setup.areas)


@pytest.mark.parametrize("kd", first_few(1, [1e5, 1e4, 1e9]))
def test_a_fast_overloaded_law_gives_the_curve_of_its_isotherm(kd):
    """The law is unstable below u = -0.02, which the undershoots at the front reach."""
    solution = cc.solve(pulse(isotherms.KineticLangmuir(50 * kd, kd, capacity=1), 4.5), tol=1e-3)
    assert true_error(solution, cc.solve(pulse(cc.Langmuir(50, 50), 4.5), tol=1e-4)) < 1e-3
    # In an ideal column, the tail is u = (sqrt(a / (t - 1.5)) - 1) / b. Dispersion adds a little to what has eluted.
    still_to_come = (np.sqrt(50) - np.sqrt(3)) ** 2 / 50
    assert eluted(solution) == pytest.approx(1 - still_to_come / 2.5, abs=3e-3)


def test_a_fast_irreversible_law_keeps_just_its_capacity():
    solution = cc.solve(pulse(cc.rate_law(lambda u, q, ka: ka * u * (1 - q))(5e5), 4.5), tol=1e-3)
    assert eluted(solution) == pytest.approx(1 - 1 / 2.5, abs=1e-3)


@pytest.mark.parametrize(
    "law, velocity, dead_times",
    [(thomas(1, 0.1, 3), 1e-5, 40), in_study(thomas(1, 0.1, 3), 1e-8, 40), (thomas(5, 0.1, 24), 1e-8, 1500)],
)
def test_a_slow_flow_makes_an_ordinary_law_fast(law, velocity, dead_times):
    solution = cc.solve(problem := pulse(law, dead_times, velocity), tol=1e-3)
    isotherm = cc.Langmuir(law.ka * law.capacity / law.kd, law.ka / law.kd)
    assert true_error(solution, cc.solve(problem.replace(isotherm=isotherm), tol=2e-4)) < 1e-3
    assert eluted(solution) == pytest.approx(1, abs=1e-3)
    assert solution.method.elements < 500


def test_the_cap_on_work_ends_a_run_that_crawls(monkeypatch):
    monkeypatch.setattr(planning, "WORK_CAP", 1e7)
    with pytest.raises(cc.SolverError, match="cap on work"):
        cc.solve(pulse(thomas(5, 0.1, 24), 1500, 1e-8), tol=1e-3)


def test_a_law_may_divide_by_a_modifier_that_is_never_absent():
    law = cc.rate_law(lambda u, q: [100 * u[0] / u[1] - q[0], 0], modifier=True)()
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    inlet = cc.Inlet.program((0.5, [1, 120]), (12, [0, 120]))
    solution, times = cc.solve(cc.Problem(column, law, inlet, 12, initial=[0, 120])), np.linspace(0, 12, 801)
    error = np.abs(solution.outlet(times)[:, 0] - laplace_outlet(times, 100 / 120, 1, None))
    assert np.trapezoid(error, times) / 0.5 < 1e-4


def steep_exchanger():
    column = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=1.5, porosity=0.37, plates=300)
    buffer, resin = [0, 0, 50], isotherms.StericMassAction(0.02, [7, 8.5], [40, 60], 500)
    steps = [
        cc.Step([0.03, 0.0015, 50], column_volumes=5),
        cc.Step(buffer, column_volumes=3),
        cc.Step(buffer, ramp_to=[0, 0, 400], column_volumes=15),
    ]
    return cc.Problem(column, resin, steps, initial=buffer, transfer=cc.LinearDrivingForce([3, 2, 100]))


def test_the_steps_stay_long_on_a_steep_exchanger_with_a_driving_force():
    problem = steep_exchanger()
    plain, with_profile = (cc.solve(problem, tol=1e-2, profiles=times) for times in ([], [8 / 23 * problem.t_end]))
    assert plain.steps < 1000 and with_profile.steps < 1500 and with_profile.error_estimate <= 1e-2
    assert eluted(plain) == pytest.approx(1, abs=1e-3)


def test_the_steps_do_not_go_round_in_a_cycle_where_a_coarse_grid_undershoots_a_steep_isotherm():
    column = cc.Column.from_lab(length_mm=26, diameter_mm=7, flow_ml_min=0.25, porosity=0.8, plates=100)
    rng = np.random.default_rng(0)
    for _ in range(40):  # A cycle needs a state that only some of these runs meet.
        resin = cc.isotherms.StericMassAction(0.0357, rng.uniform(4.4, 7), 11.83, 1200)
        load = cc.Step([rng.uniform(0.005, 0.05), 50], column_volumes=40)
        transfer = cc.LinearDrivingForce(rng.uniform(10, 100))
        problem = cc.Problem(column, resin, [load], initial=[0, 50], transfer=transfer, mixer_ml=0.6)
        request = Request(np.empty(0), Progress(False), budget=Budget(1e10))  # so that a stalled run ends
        assert cc.ImplicitDG(8, 4, 1, 0.0053, 5.6).run(problem, request).steps < 5000


@pytest.mark.study
def test_the_steep_exchanger_agrees_with_finite_volumes():
    problem = steep_exchanger()

    def rates(u, q):
        return problem.transfer.mass_transfer[:, None] * (problem.setup.binding.q(u.T).T - q)

    reference = by_finite_volumes(problem, rates, [0, 0, 500], cells=400)
    assert error_against(cc.solve(problem, tol=1e-2), *reference) < 1e-2


@pytest.mark.parametrize("kd", first_few(2, [6e5, 1e3, 1e8]))
def test_the_thin_layer_of_a_fast_law_with_surface_diffusion_is_resolved(kd):
    beads, times = cc.Particles(0.01, 0.5, 1, pore_diffusion=3e-6, surface_diffusion=3e-6), np.linspace(0, 28, 601)
    solution = cc.solve(pulse(laws.linear(12 * kd, kd), 28, plates=100, feed=1, transfer=beads), tol=2e-4)
    assert error_against(solution, times, laplace_outlet(times, 12 * kd, kd, beads)[:, None]) < 2e-4


def test_surface_diffusion_alone_is_refused_under_a_rate_law():
    with pytest.raises(cc.InputError, match="pore_diffusion above 0"):
        pulse(laws.linear(2, 1), 5, transfer=cc.Particles(0.01, 0.5, 1, pore_diffusion=0, surface_diffusion=1e-3))


def spiral(u, q, rate, decay):
    """Both states circle round u, and come closer to it if `decay` is above 0."""
    first, second = q[0] - u, q[1] - u
    return [rate * (-decay * first - second), rate * (first - decay * second)]


def test_an_oscillation_that_dies_down_is_followed():
    """The feed steps from 1 to 1.5, so that the oscillation keeps u above 0."""
    law = cc.rate_law(spiral, states=2)(rate=3, decay=0.3)
    problem = pulse(law, 8, plates=20).replace(inlet=cc.Inlet([0], [1.5]), initial=1)
    reference = by_finite_volumes(problem, lambda u, q: spiral(u[0], q, 3, 0.3), [1, 1])
    solution = cc.solve(problem, tol=1e-4)
    assert error_against(solution, *reference) < 1e-4 and solution.outlet().max() > 1.51


@pytest.mark.parametrize(
    "law",
    [
        cc.rate_law(spiral, states=2)(rate=1e3, decay=-0.1),
        cc.rate_law(lambda u, q: u * (1 - q) + 0.1 * q)(),
        cc.rate_law(lambda u, q: -2 * u - q)(),
    ],
    ids=["a growing oscillation", "desorption with the wrong sign", "adsorption with the wrong sign"],
)
def test_a_law_with_an_unstable_steady_state_is_refused(law):
    with pytest.raises(cc.InputError, match="unstable|no steady state"):
        pulse(law, 8, feed=1)


@pytest.mark.parametrize(
    "law",
    [laws.linear(-0.5, 1), cc.rate_law(spiral, states=2)(rate=3, decay=0.3)],
    ids=["a wrong sign", "an oscillation about an empty column"],
)
def test_a_law_that_makes_the_outlet_negative_is_refused(law):
    with pytest.raises(cc.SolverError, match="outlet is negative.*signs"):
        cc.solve(pulse(law, 8, plates=20, feed=1), tol=1e-3)


def test_a_run_that_settles_on_an_impossible_loading_is_stopped(monkeypatch):
    """No law is known to get there any more, so the run is started there."""
    problem = pulse(thomas(1, 1e-3, 1), 0.1, plates=20, initial=1)
    monkeypatch.setattr(RateLawSteadyState, "steady_state", lambda self, u: 50 * u)
    with pytest.raises(cc.SolverError, match="lets q run away"):
        cc.solve(problem.replace(ka=1e-3), cc.ImplicitDG(8, 4))


def test_a_logarithm_without_a_floor_is_refused():
    with pytest.raises(cc.InputError, match="NaN or infinity at u = 0.*log1p"):
        pulse(cc.rate_law(lambda u, q: np.log(u) - q)(), 8)


def logarithm_of_q(u, q):
    return np.log((2 * u + 1e-3) / (q + 1e-3))


@pytest.mark.parametrize("rates", [lambda u, q: np.log1p(u / 0.01) - 5 * q, in_study(logarithm_of_q)], ids=["u", "q"])
def test_a_logarithm_with_a_floor_agrees_with_finite_volumes(rates):
    solution = cc.solve(problem := pulse(cc.rate_law(rates)(), 8, plates=20, feed=1), tol=1e-3)
    assert error_against(solution, *by_finite_volumes(problem, rates, [0])) < 1e-3


def test_the_steps_stay_long_where_q_undershoots_the_floor_of_its_logarithm(monkeypatch):
    monkeypatch.setattr(planning, "WORK_CAP", 1e10)  # so that a failure comes soon
    solution = cc.solve(pulse(cc.rate_law(logarithm_of_q)(), 8, plates=100, feed=1), tol=1e-3)
    assert solution.steps < 1000 and eluted(solution) == pytest.approx(1, abs=1e-3)


def test_the_steps_stay_long_where_u_undershoots_under_a_fractional_power():
    problem = pulse(laws.freundlich(rate=1e5, a=1, n=0.7), 8, plates=100, feed=1)
    solution = cc.solve(problem, tol=1e-3)
    limit = cc.solve(problem.replace(isotherm=isotherms.Freundlich(1, 0.7)), tol=2e-4)
    assert solution.steps < 2000 and true_error(solution, limit) < 1e-3


def test_a_counter_ion_s_rate_may_be_typed_out_afresh():
    @cc.rate_law(modifier=True)
    def exchange(u, q, kd):
        adsorption, desorption = 0.02 * u[0] * (1000 - 14 * q[0]) ** 4, q[0] * u[1] ** 4
        return [kd * (adsorption - desorption), 4 * kd * desorption - 4 * kd * adsorption]

    inlet = cc.Inlet.program((1, [0.05, 50]), (2, [0, 50]), (20, [0, 50], [0, 500]), (10, [0, 500]))
    problem = pulse(laws.linear(1, 1), 33, plates=100).replace(isotherm=exchange(1e8), inlet=inlet, initial=[0, 50])
    limit = problem.replace(isotherm=isotherms.StericMassAction(0.02, 4, 10, 1000))
    assert true_error(cc.solve(problem, tol=1e-3), cc.solve(limit, tol=1e-4)) < 1e-3


def test_a_missing_multiplication_sign_is_named():
    with pytest.raises(cc.InputError, match=r"write a \* \(1 - u\)"):
        pulse(cc.isotherm(lambda u, a: a(1 - u))(2), 5)
