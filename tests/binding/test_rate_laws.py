"""Rate laws, against the Laplace solution, Thomas's solution, CADET-Core and their own equilibrium forms."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

import chromcore as cc
from chromcore import isotherms
from tests import rate_laws as laws
from tests.cadet_cases import FOLDER
from tests.course import COURSE
from tests.random_problems import true_error
from tests.rate_laws import RATE_LAWS

pytestmark = pytest.mark.compiled
COLUMN = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
THOMAS = cc.Problem(COLUMN, isotherms.KineticLangmuir([2, 1], [30, 8], [40, 25]), cc.Inlet.pulse([5, 5], 0.5), 9)


def laplace_outlet(times, ka, kd, beads, duration=0.5):
    """A Fourier series of the transform, written here from the model's equations alone."""
    period, peclet = 4 * times[-1], 200
    s = (25 + 2j * np.pi * np.arange(3000)) / period
    held = ka / (s + kd)
    if beads:
        e, radius, film = beads.particle_porosity, beads.particle_radius, beads.film_transfer
        # Surface diffusion adds to the solid's balance, so each root k^2 of a quadratic gives a mode sinh(k r) / r.
        if beads.pore_diffusion is None:
            flux = s * (e + (1 - e) * held) * radius / 3
        elif not beads.surface_diffusion:
            k = np.sqrt(s * (e + (1 - e) * held) / (e * beads.pore_diffusion))
            flux = e * beads.pore_diffusion * (k / np.tanh(k * radius) - 1 / radius)
        else:
            dp, ds, ratio = beads.pore_diffusion, beads.surface_diffusion, (1 - e) / e
            b, c = (s + ratio * ka) / dp + (s + kd) / ds, s * (s + kd + ratio * ka) / (dp * ds)
            larger = (b + np.sqrt(b * b - 4 * c)) / 2
            squares = np.array([larger, c / larger])
            gradients = np.sqrt(squares) / np.tanh(np.sqrt(squares) * radius) - 1 / radius
            bound = ka / (s + kd - ds * squares) * gradients  # q_r, which is 0 at the surface
            weights = np.array([bound[1], -bound[0]]) / (bound[1] - bound[0])
            flux = e * dp * (weights * gradients).sum(axis=0)
        held = 3 / radius * flux * film / (flux + film) / s
    z = np.sqrt(1 + 4 * s * (1 + held) / peclet)
    column = 4 * z * np.exp(peclet * (1 - z) / 2) / ((1 + z) ** 2 - (1 - z) ** 2 * np.exp(-peclet * z))
    terms = column * -np.expm1(-s * duration) / s
    terms[0] /= 2
    return 2 / period * (np.exp(np.outer(times, s)) @ terms).real


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize(
    "beads",
    [None, cc.Particles(0.01, 0.5, 0.1), cc.Particles(0.01, 0.5, 0.1, 1e-3), cc.Particles(0.01, 0.5, 0.1, 3e-4, 2e-4)],
    ids=["alone", "film", "pores", "surface"],
)
def test_linear_kinetics_agree_with_the_laplace_solution(beads, tol):
    problem = cc.Problem(COLUMN, laws.linear(ka=6, kd=4), cc.Inlet.pulse(1, 0.5), 8, transfer=beads)
    times, solution = np.linspace(0, 8, 801), cc.solve(problem, tol=tol)
    assert np.trapezoid(np.abs(solution.outlet(times)[:, 0] - laplace_outlet(times, 6, 4, beads)), times) / 0.5 < tol
    assert solution.mass_error < 1e-11


@pytest.mark.parametrize("kd", [1.5, 0])
def test_a_breakthrough_agrees_with_thomas_s_solution(kd):
    ka, capacity, feed = 2.0, 10.0, 1.5
    column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    problem = cc.Problem(column, isotherms.KineticLangmuir(ka, kd, capacity), cc.Inlet([0], [feed]), 16)

    def j(x, y):
        return special.chndtr(2 * y, 2, 2 * x) + special.i0e(2 * np.sqrt(x * y)) * np.exp(-((x**0.5 - y**0.5) ** 2))

    times = np.linspace(1.05, 16, 600)
    units, throughput, r = ka * capacity, (ka * feed + kd) * (times - 1), kd / (ka * feed + kd)
    ahead = j(r * units, throughput)
    exact = feed * ahead / (ahead + (1 - j(units, r * throughput)) * np.exp((r - 1) * (throughput - units)))
    error = np.abs(cc.solve(problem, tol=1e-5).outlet(times)[:, 0] - exact)
    assert np.trapezoid(error, times) / (feed * 16) < 1e-5


@pytest.mark.parametrize("name", RATE_LAWS)
def test_agreement_with_cadet(name):
    problem, curve = RATE_LAWS[name](), np.loadtxt(FOLDER / f"{name}.csv", delimiter=",")
    error = np.abs(cc.solve(problem, tol=1e-4).outlet(curve[:, 0]) - curve[:, 1:])
    assert (np.trapezoid(error, curve[:, 0], axis=0) / problem.setup.areas).max() < 1e-4


@pytest.mark.parametrize("name", RATE_LAWS)
def test_rising_rates_lead_to_the_equilibrium_form_in_about_as_many_steps(name):
    rates, at_rest = laws.AT_REST[name]
    problem, grid = RATE_LAWS[name](), cc.ImplicitDG(8 if name == "kinetic_exchange" else 48, 4, 4, 1e-6)
    limit, errors = cc.solve(problem.replace(isotherm=at_rest), grid), []
    for factor in (1, 30, 1e9):
        solution = cc.solve(problem.replace(**{key: factor * getattr(problem.isotherm, key) for key in rates}), grid)
        errors.append(true_error(solution, limit))
    assert errors[0] > 10 * errors[1] > 50 * errors[2] and solution.steps < 1.5 * limit.steps


def test_the_built_in_laws_rest_at_their_isotherms():
    u = np.array([[0, 0], [1e-9, 0], [1, 2], [1e4, 3]])
    assert THOMAS.isotherm(u) == pytest.approx(cc.Langmuir([80 / 30, 25 / 8], [2 / 30, 1 / 8])(u), rel=1e-10)
    u, exchanger = np.array([[1, 1, 1, 50], [1e-3, 0, 1, 400]]), COURSE["pores"]().isotherm
    at_rest = isotherms.KineticStericMassAction(kd=1000, **exchanger.parameters)(u)
    assert at_rest == pytest.approx(exchanger(u) - [0, 0, 0, 1200], rel=1e-9)


def test_an_irreversible_law_rests_where_its_path_ends():
    law = laws.spreading(ka=2, kd=0, k12=3, k21=0, capacity=10, spread_capacity=4)

    def rates(t, q):
        free = 10 * (1 - q[0] / 10 - q[1] / 4)
        return [2 * free - 3 * q[0] * free, 3 * q[0] * free]

    path = integrate.solve_ivp(rates, (0, 50), [0, 0], "LSODA", rtol=1e-10, atol=1e-12)
    assert law([0, 1]) == pytest.approx([0, path.y[:, -1].sum()], rel=1e-5)


def salt_gradient(law, low=50, high=500, transfer=None):
    inlet = cc.Inlet.program((1, [0.05, low]), (2, [0, low]), (20, [0, low], [0, high]), (10, [0, high]))
    return cc.Problem(COLUMN, law, inlet, 33, initial=[0, low], transfer=transfer)


USUAL = {
    "two_state_exchange": salt_gradient(
        laws.two_state_exchange([[0.02], [0.004]], [[1e-8], [1e-13]], [[4], [6]], [[10], [20]], 1000, 1e-7, 5e-7)
    ),
    "self_association": salt_gradient(laws.self_association(0.01, 0.1, 1e-9, 4.5, 10, 1000)),
    "hydrophobic": salt_gradient(laws.hydrophobic(400, 3000, 3.5, 5, 0.3, 0.0012), 1200, 0),
    "colloidal": THOMAS.replace(isotherm=laws.colloidal(100, 5, 3, 4, 30), feed=[2, 2], t_end=15),
    "spreading": THOMAS.replace(isotherm=laws.spreading([2, 1], [30, 8], 0.02, 1, [40, 25], [20, 15]), t_end=40),
    "freundlich": THOMAS.replace(isotherm=laws.freundlich(20, 1, [0.5, 0.8]), t_end=400),
}


@pytest.mark.parametrize("name", USUAL)
def test_each_usual_model_elutes_its_sample_and_meets_tol(name):
    problem = USUAL[name]
    solution, solutes = cc.solve(problem, tol=1e-3), problem.setup.solutes
    assert true_error(solution, cc.solve(problem, solution.method.finer(2))) < 1e-3 and solution.mass_error < 1e-10
    assert np.trapezoid(solution.outlet(), solution.t, axis=0)[:solutes] == pytest.approx(
        problem.setup.areas[:solutes], rel=0.01
    )
    assert solution.t[solution.outlet()[:, 0].argmax()] > 1.5  # it was retained


def test_the_docs_show_the_models_that_are_tested():
    page, tested = Path(__file__).parents[2] / "docs" / "binding.md", Path(laws.__file__).read_text()
    shown = [block for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S) if "Problem" not in block]
    assert len(shown) >= 5 and all(block in tested for block in shown)


def test_rates_that_span_ten_decades_over_a_gradient():
    exchanger = isotherms.StericMassAction(k=1e-7, charge=10.3, shielding=20, capacity=1000)
    law = isotherms.KineticStericMassAction(kd=1e-10, **exchanger.parameters)  # 3e7 in the load, and 6e17 at the end
    beads = cc.Particles(0.01, 0.6, 0.5)
    fast, limit = (cc.solve(salt_gradient(model, transfer=beads), tol=1e-4) for model in (law, exchanger))
    assert true_error(fast, limit) < 2e-4 and fast.mass_error < 1e-10


def test_the_initial_state_is_at_rest():
    steady = THOMAS.replace(initial=[1, 2], inlet=cc.Inlet([0], [[1, 2]]), transfer=cc.Particles(0.01, 0.5, 0.1, 1e-3))
    assert cc.solve(steady).outlet() - [1, 2] == pytest.approx(0, abs=1e-9)
    band = THOMAS.replace(feed=[0, 0], initial=lambda x: np.exp(-(((x - 0.3) / 0.1) ** 2)), t_end=14)
    solution, x = cc.solve(band, profiles=[1]), np.linspace(0, 1, 2001)
    eluted = np.trapezoid(solution.outlet(times := np.linspace(0, 14, 4001)), times, axis=0)
    assert eluted == pytest.approx(np.trapezoid(band.w(band.initial_at(x)), x, axis=0), rel=2e-4)


def test_a_second_state_can_push_one_component_above_its_feed():
    law = laws.spreading(ka=20, kd=5, k12=0.05, k21=0.01, capacity=10, spread_capacity=2)
    assert cc.solve(cc.Problem(COLUMN, law, cc.Inlet([0], [5]), 12), tol=1e-3).outlet().max() > 5.05


def test_a_law_is_pickled_replaced_pooled_and_fitted():
    law = cc.rate_law(lambda u, q, ka, kd: ka * u * (10 - q) - kd * q, bounds={"ka": (0, None), "kd": (0, None)})
    problem = cc.Problem(COLUMN, law(ka=2, kd=10), cc.Inlet.pulse(2, 0.5), 7)
    solution, times = cc.solve(problem), np.linspace(0, 7, 141)
    copy = pickle.loads(pickle.dumps(solution))
    assert cc.solve(copy.problem, copy.method).outlet(times) == pytest.approx(solution.outlet(times), abs=1e-12)
    assert cc.pool(solution, 0.01)["purity"].tolist() == [1]
    result = cc.fit(cc.Experiment(problem.replace(ka=3, kd=12), times, solution.outlet(times)), ["ka", "kd"])
    assert [result.values["ka"], result.values["kd"]] == pytest.approx([2, 10], rel=0.01)


def test_two_modifiers_are_no_impurities_and_get_an_axis_each():
    start = [0, 5, 0.05]
    inlet = cc.Inlet.program((0.5, [1, 5, 0.05]), (10, start, [0, 7, 0.3]))
    law = laws.by_ph_and_salt(ka=5, kd=0.5, capacity=20, per_ph=2, per_salt=12)
    solution = cc.solve(cc.Problem(COLUMN, law, inlet, 14, initial=start, names=["protein", "pH", "salt"]), tol=1e-3)
    for table in (cc.pool(solution, 0.001), cc.cuts(solution)):
        assert table["purity"].to_dict() == {"protein": pytest.approx(1)}
    assert [ax.get_ylabel() for ax in solution.plot().figure.axes][1:] == ["pH", "salt"]
    assert len(law.plot([2, 6, 0.1]).lines) == 1
    with pytest.raises(cc.InputError, match="no solute.*2 modifiers"):
        cc.Problem(COLUMN, law, cc.Inlet.pulse([1, 1], 1), 5)


@pytest.mark.parametrize(
    "formula, states, message",
    [
        (lambda u, q: 2 * u, 1, "reaches no steady state"),
        (lambda u, q: u + q * q, 1, "reaches no steady state"),
        (lambda u, q: [u - q[0], q[0]], 2, "reaches no steady state"),
        (lambda u, q: np.log(u - 2) - q, 1, "gives NaN or infinity at u = "),
        (lambda u, q: (u - 2) ** 0.5 - q, 1, "gives NaN or infinity at u = "),
        (lambda u, q: [u[0] - q[0], 0], 1, "gives dq/dt for 2 components"),
        (lambda u, q: u - q[0], 2, "a row for each state"),
    ],
)
def test_a_faulty_law_is_refused_when_the_problem_is_made(formula, states, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Problem(COLUMN, cc.rate_law(formula, states=states)(), cc.Inlet.pulse(1, 1), 5)


@pytest.mark.parametrize("method", [cc.DG(8, 4), cc.MMOCAA(50, 50), cc.FiniteVolume(50), cc.Exact()], ids=repr)
def test_a_method_that_needs_equilibrium_says_so(method):
    for problem in (THOMAS, THOMAS.replace(dispersion=0)):
        with pytest.raises(cc.InputError, match="rate law.*tol="):
            cc.solve(problem, method)


def test_a_driving_force_cannot_be_added():
    with pytest.raises(cc.InputError, match="has its own rates"):
        THOMAS.replace(transfer=cc.LinearDrivingForce(5))
