"""The decorator, the compiler behind it, and the library."""

import copy
import itertools
import math
import pickle
import subprocess
import sys
import traceback
import weakref

import cloudpickle
import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from chromcore.binding import inverse as newton
from chromcore.binding.formula import compile_slopes, compile_speed
from chromcore.compendium.examples import example
from chromcore.compiler.derivatives import derivative
from chromcore.compiler.graph import FormulaError, leaves, make_node
from chromcore.compiler.simd import apply
from chromcore.model.isotherm import compile_equilibrium, get_declaration
from chromcore.solve import relative_error
from tests.cases import BASE, PAIR, front_time
from tests.random_isotherms import random_case

#: For each model: its parameters from a and b, and those at which it is Langmuir(a, b) or Linear(a).
LIBRARY = {
    "Linear": (lambda a, b: (a,), lambda a, b: ((a,), 0)),
    "Langmuir": (lambda a, b: (a, b), lambda a, b: ((a, 0), 0)),
    "BiLangmuir": (lambda a, b: (a, b, a / 2, 5 * b), lambda a, b: ((a / 4, b, 3 * a / 4, b), b)),
    "AntiLangmuir": (lambda a, b: (a, b / 8), lambda a, b: ((a, 0), 0)),
    "Freundlich": (lambda a, b: (a, 0.7, b), lambda a, b: ((a, 1, b), 0)),
    "Toth": (lambda a, b: (a, b, 0.6), lambda a, b: ((a, b, 1), b)),
    "Sips": (lambda a, b: (a, b, 1.3), lambda a, b: ((a, b, 1), b)),
    "Moreau": (lambda a, b: (a, b, 5), lambda a, b: ((a, b, 1), b)),
    "ModifierLangmuir": (lambda a, b: (a, b, 0.5), lambda a, b: ((a, b, 0), b)),
    "IdealAdsorbedSolution": (lambda a, b: (a, b), lambda a, b: ((a, a / 3), a / 3)),
}
every_model = pytest.mark.parametrize("name", LIBRARY)  # the others are in test_implicit_isotherms.py


def drawn(name, solutes):
    rng = np.random.default_rng(solutes)
    a, b = rng.uniform(0.5, 2, solutes), rng.uniform(0.2, 1, solutes)
    m = solutes + (name == "ModifierLangmuir")
    return getattr(isotherms, name)(*LIBRARY[name][0](a, b)), a, b, 10 ** rng.uniform(-4, 0.3, (50, m))


@every_model
@pytest.mark.parametrize("solutes", [1, 2, 3])
def test_values_jacobian_and_inverse(name, solutes):
    model, _, _, u = drawn(name, solutes)
    equilibrium = BASE.replace(isotherm=model, inlet=cc.Inlet.pulse(u.max(axis=0), 1)).setup.equilibrium
    q, slopes = equilibrium.q(u), equilibrium.slopes(u)
    assert q == pytest.approx(
        np.array([get_declaration(model).formula(row, **model.parameters) for row in u]), rel=1e-12
    )
    for j, direction in enumerate(np.eye(u.shape[1])):
        step = 1e-4 * u[:, j, None]
        differences = (model(u + step * direction) - model(u - step * direction)) / (2 * step)
        assert slopes[:, :, j] == pytest.approx(differences, rel=1e-5, abs=1e-7)
    u[::7, 0] *= -1e-3 if name != "Freundlich" else 0  # schemes undershoot
    assert equilibrium.u(equilibrium.w(u)) == pytest.approx(u, rel=1e-9, abs=1e-11)
    fastest = np.linalg.eigvals(np.linalg.inv(np.eye(u.shape[1]) + 1.5 * slopes)).real.max(axis=1)[1:7]
    bound = equilibrium.speeds(u[1:7])
    assert (fastest <= bound * (1 + 1e-9)).all() and (bound <= fastest * (1 + 1e-9 if u.shape[1] < 3 else 1.3)).all()


@every_model
@pytest.mark.parametrize("solutes", [1, 3])
def test_langmuir_or_linear_limit(name, solutes):
    _, a, b, u = drawn(name, solutes)
    parameters, affinity = LIBRARY[name][1](a, b)
    expected = a * u[:, :solutes] / (1 + (affinity * u[:, :solutes]).sum(axis=1, keepdims=True))
    assert getattr(isotherms, name)(*parameters)(u)[:, :solutes] == pytest.approx(expected, rel=1e-12)


@pytest.mark.compiled
@every_model
@pytest.mark.parametrize("solutes", [1, 2])
def test_mass_and_front_time(name, solutes):
    model, _, _, u = drawn(name, solutes)
    feed = np.linspace(1, 0.5, u.shape[1])
    solution = cc.solve(BASE.replace(isotherm=model, inlet=cc.Inlet([0], [feed]), plates=100, t_end=12), tol=1e-4)
    assert front_time(solution, feed) == pytest.approx(1 + 1.5 * model(feed[None])[0] / feed, rel=3e-4)
    assert solution.mass_error < 1e-10


@pytest.mark.parametrize("name", ["Toth", "Sips"])
def test_no_affinity_is_linear(name):
    model = getattr(isotherms, name)(a=2, b=0, n=0.5)
    assert BASE.replace(isotherm=model).setup.equilibrium.u(np.array([[4.0]])) == pytest.approx(1)


@cc.isotherm
def typed(u, a, b):
    return a * u / (1 + np.sum(b * u))


@pytest.mark.compiled
@pytest.mark.parametrize(
    "problem, method",
    [(example(n), m) for n in (2, 3) for m in (cc.DG(100, 4), cc.FiniteVolume(80), cc.MMOCAA(80, 320, adjust="none"))]
    + [(example(2).replace(dispersion=0), cc.LaxWendroff(80, 320))],
)
def test_langmuir_typed_by_a_user_is_the_built_in(problem, method):
    own = cc.solve(problem.replace(isotherm=typed(**problem.isotherm.parameters)), method)
    # In a mixture the typed formula goes on below zero, where the built-in one's undershoots do not compete.
    assert relative_error(own, cc.solve(problem, method)) < (1e-9 if problem.components == 1 else 3e-4)


def by_parts(u, a, k):
    q, total = np.zeros_like(u), 0
    for i in range(len(u)):
        total += u[i]
        q[i] = a[i] * u[i]
    q /= 1 + total
    return q


@pytest.mark.parametrize(
    "formula",
    [
        by_parts,
        lambda u, a, k: a * u / (1 + k @ u),
        lambda u, a, k: [a[0] * u[0] / (1 + (a * u).sum()), 0],
        lambda u, a, k: np.array([u[0] * np.exp(-u[1]), np.log(1 + u[1]) * k[0, 1]]),
        lambda u, a, k: np.sqrt(np.array([u[0], u[1] * 2])) + np.tanh(u / 30) + np.tanh(a * u),
        lambda u, a, k: np.where((u > 0.5) & ~(u >= 1), u**2, np.minimum(u, 0.7)) + np.maximum(u - 1, 0),
        lambda u, a, k: u**-2 * u**3.5 + (u - 1) ** k[1, 1] + 2**u + abs(u - 1) * (u <= 1) + np.dot(a, u) * -u,
    ],
)
def test_what_a_formula_may_use(formula):
    a, k, u = (np.array([1.0, 2]), np.array([[1, 0.5], [0.2, 3]]), np.random.default_rng(0).uniform(0.01, 2, (40, 2)))

    def direct(u):
        return np.array([formula(row, a, k) for row in u], float)

    equilibrium = compile_equilibrium(cc.isotherm(formula)(a, k), 1, np.ones(2), np.zeros(2))
    q, slopes = equilibrium.q(u), equilibrium.slopes(u)
    assert q == pytest.approx(direct(u), rel=1e-13, abs=1e-14)
    for j, step in enumerate(1e-6 * np.eye(2)):
        assert slopes[:, :, j] == pytest.approx((direct(u + step) - direct(u - step)) / 2e-6, rel=1e-6, abs=1e-7)


def test_elementary_functions_over_their_range():
    x = np.geomspace(1e-8, 700, 5000)
    for function in (
        np.exp,
        np.log,
        np.tanh,
        np.expm1,
        np.log1p,
        lambda u: np.exp(-u),
        lambda u: np.log(u * 1e-250),
        lambda u: u**0.37,
    ):
        compiled = cc.isotherm((lambda f: lambda u: f(u))(function))()
        assert compiled(x) == pytest.approx(function(x), rel=3e-14, abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_inverses_keep_to_their_error(seed):
    """The table and the undamped Newton steps: from a near guess and from none, down to traces and below zero."""
    setup, rng = random_case(seed)[0].setup, np.random.default_rng(seed)
    equilibrium, lowest = setup.equilibrium, setup.equilibrium.lowest
    shares = np.concatenate([rng.uniform(0, 1, 400), np.geomspace(1e-14, 1, 93), [0, -1e-4, -1e-9]])[:, None]
    u = lowest + shares * (setup.typical - lowest) * rng.uniform(0.5, 1, (len(shares), setup.components))
    w = equilibrium.w(u).T.copy()
    for error, guess in itertools.product((1e-3, 1e-8), (1.02 * u, 0 * u + lowest)):
        kernels, found = equilibrium.kernels_within(error), guess.T.copy()
        assert apply(kernels.inverse, w, found, kernels.parameters, 0, len(u)) == -1
        assert (np.abs(found.T - u) <= 5 * error * (np.abs(u) + 1e-2 * setup.typical)).all()


def test_beyond_its_table_one_component_is_left_to_newton_s_method():
    equilibrium = BASE.replace(isotherm=cc.isotherms.Toth(1, 1, 0.6)).setup.equilibrium
    kernels, u = equilibrium.kernels_within(1e-6), np.geomspace(0.01, 1e3, 24)[None]
    assert len(kernels.parameters) > 1000
    w, found = equilibrium.w(u.T).T.copy(), 0 * u
    assert apply(kernels.inverse, w, found, kernels.parameters, 0, 24) == -1 and found == pytest.approx(u, rel=1e-6)
    w[0, 13] = np.nan
    assert apply(kernels.inverse, w, found, kernels.parameters, 0, 24) == 13


def test_new_values_compile_nothing_and_an_edit_is_followed():
    def defined(factor):
        @cc.isotherm
        def own(u, a):
            return factor * a * u

        return own

    def misses():
        return [kernel.cache_info().misses for kernel in (compile_slopes, compile_speed, newton.newton_inverse)]

    assert BASE.replace(isotherm=defined(2)(a=1)).setup.equilibrium.kernels
    before = misses()
    assert BASE.replace(isotherm=defined(2)(a=7)).setup.equilibrium.kernels and misses() == before
    assert [defined(factor)(a=1)([[1.0]])[0, 0] for factor in (2, 3)] == [2, 3]


def test_a_closure_survives_the_trip_to_another_process():
    scale = 3
    problem = PAIR.replace(isotherm=cc.isotherm(lambda u, a: scale * a * u)(a=[1, 2]), initial=lambda x: x)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).isotherm([1, 1]))"
    result = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(problem), capture_output=True)
    assert result.stdout.strip() == b"[3. 6.]"


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cc.isotherm(lambda u, plates: u), "plates.*rename"),
        (lambda: cc.isotherm(bounds={"n": (0, 1)})(lambda u, a: u), "name in bounds 'n' is unknown"),
        (lambda: cc.isotherm(bounds={"a": (2, 1)})(lambda u, a: u), "low below high"),
        (lambda: cc.isotherm(bounds={"a": (0, 1)})(lambda u, a: u)(a=2), "a holds 2; give values of 1 or less"),
        (lambda: cc.isotherm(lambda u, **rest: u), "by its name"),
        (lambda: cc.isotherm(3), "@isotherm got 3"),
        (lambda: typed(a=1), "missing a required argument: 'b'"),
        (lambda: cc.Langmuir(a=-1, b=1), "a holds -1"),
        (lambda: isotherms.Toth(1, 1, 0), "^n.*exponent"),
        (lambda: BASE.replace(isotherm=typed), "values for its parameters"),
        (lambda: PAIR.replace(isotherm=typed([1, 2, 3], 1)), r"2 components, and a has the shape \(3,\)"),
        (lambda: BASE.replace(isotherm=isotherms.ModifierLangmuir(1, 1, 1)), "add the modifier as its last"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


def test_an_isotherm_draws_itself():
    lines = isotherms.ModifierLangmuir(a=[1, 2], b=1, s=1).plot(2).lines
    assert len(lines) == 2 and lines[1].get_ydata()[-1] == pytest.approx(4 / (np.exp(2) + 4))


def test_an_option_that_would_be_ignored_is_refused():
    model = cc.isotherm(lambda u: np.divide(u, 1 + u, out=np.zeros_like(u), where=u > 1))
    with pytest.raises(cc.InputError, match="np.divide is given where="):
        BASE.replace(isotherm=model())


def test_math_on_the_whole_vector_is_told_what_to_write():
    with pytest.raises(cc.InputError, match="Write np.exp for math.exp"):
        BASE.replace(isotherm=cc.isotherm(lambda u: 1 - math.exp(-u))())


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.deepcopy,
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda m: cloudpickle.loads(cloudpickle.dumps(type(m)))(1),
    ],
)
def test_a_copy_never_changes_the_original(duplicate):
    names = {"cc": cc, "__name__": "__main__", "scale": 2}
    exec("@cc.isotherm\ndef own(u, a):\n    return scale * a * u", names)
    original = names["own"](1)
    assert duplicate(original) == original
    names["scale"] = 3
    assert original([1])[0] == names["own"](1)([1])[0] == 3


def test_an_unknown_operation_has_no_derivative():
    (u,) = leaves("source", 1)
    with pytest.raises(FormulaError, match="no known derivative"):
        derivative([make_node("erf", u)], u)


def test_the_lab_s_names_are_free_for_parameters():
    model = cc.isotherm(lambda u, sigma, delay: sigma * u / (1 + delay * u))
    problem, t = BASE.replace(isotherm=model(2, 1), plates=30), np.linspace(0, 7, 60)
    experiment = cc.Experiment(problem.replace(sigma=1.8, delay=0.8), t, cc.solve(problem).outlet(t), delay=0)
    assert cc.fit(experiment, ["sigma", "delay"]).values == pytest.approx({"sigma": 2, "delay": 1}, rel=2e-3)


@pytest.mark.parametrize("jacobian", ["secant", "lagged"])
def test_rounding_does_not_throw_the_switch(jacobian):
    """In the first step the mass is exact, so its deficit is rounding of either sign."""
    loads = 0.1 + 1e-15 * np.arange(8)
    method = cc.MMOCAA(30, 90, jacobian=jacobian)
    outlets = [cc.solve(BASE.replace(initial=load, plates=50), method).outlet([3, 4]) for load in loads]
    assert np.ptp(outlets, axis=0).max() < 1e-10


@pytest.mark.compiled
def test_only_changes_of_q_matter():
    lifted = BASE.replace(isotherm=cc.isotherm(lambda u: 5 + 2 * u / (1 + u))(), initial=0.1, plates=50)
    for method in (cc.DG(12, 3), cc.FiniteVolume(30), cc.MMOCAA(30, 90), cc.FluxMMOC(30, 90), cc.ImplicitDG(12, 3)):
        ours, plain = (cc.solve(each, method) for each in (lifted, lifted.replace(isotherm=BASE.isotherm)))
        assert ours.outlet([3, 4]) == pytest.approx(plain.outlet([3, 4]), abs=1e-6)
    assert lifted.setup.amounts == pytest.approx(plain.problem.setup.amounts)


@pytest.mark.parametrize("model, smooth", [(typed(1, 1), True), (isotherms.Toth(1, 1, 0.5), False)])
def test_a_mixture_s_formula_goes_on_below_zero_where_it_is_regular(model, smooth):
    problem, u = PAIR.replace(isotherm=model), np.array([[-0.01, 0.5], [-1e3, 0.5]])
    assert (problem.slopes(u)[0, 1, 0] < 0) == smooth and problem.u(problem.w(u)) == pytest.approx(u)
    if smooth:
        assert problem.w(u)[0] == pytest.approx(u[0] * (1 + 1.5 / 1.49), rel=1e-13)


def test_a_formula_may_call_a_built_in_isotherm():
    table = isotherms.Tabulated([1, 2], [1, 1.5])
    one = cc.isotherm(lambda u, a: cc.Langmuir(a, 1)(u) + table(u))(2)
    assert one([1, 2]) == pytest.approx([2, 4 / 3 + 1.5])
    two = cc.isotherm(lambda u, a: isotherms.IdealAdsorbedSolution([a, 2 * a], [1, 2])(u) + u)(2)
    assert two([[1, 1]])[0] == pytest.approx([1.5, 2])


@pytest.mark.parametrize("feed", [1e-14, 1e-18])
@pytest.mark.parametrize("formula", [lambda u: 2 * (1 - np.exp(-u)), lambda u: 2 * np.log(1 + u)])
def test_a_formula_that_rounding_spoils_is_refused(formula, feed):
    BASE.replace(isotherm=cc.isotherm(formula)(), feed=1e-9)
    with pytest.raises(cc.InputError, match="rounding.*expm1"):
        BASE.replace(isotherm=cc.isotherm(formula)(), feed=feed)
    BASE.replace(isotherm=cc.isotherm(lambda u: -2 * np.expm1(-u))(), feed=feed)


@pytest.mark.compiled
def test_a_root_with_several_zeros_is_named_as_a_jump():
    condensing = cc.isotherm(lambda u: [2 * cc.root(lambda t: t * np.exp(-6 * t) - 0.1 * u[0] * (1 - t), 0, 1)])
    with pytest.raises(cc.SolverError, match="q jumps at u = .*several zeros"):
        cc.solve(BASE.replace(isotherm=condensing(), feed=2, duration=0.5), tol=1e-3)


def test_a_modifier_that_is_missing_at_the_start_is_named():
    salted = cc.isotherm(modifier=True)(lambda u: [u[0] * u[1] ** -3 / (1 + u[0] * u[1] ** -3), 0])
    with pytest.raises(cc.InputError, match="needs the modifier.*above 0"):
        cc.Problem(BASE.column, salted(), cc.Inlet.program((1, [1, 0.1]), (5, [0, 0.1], [0, 1])), 6)


def test_a_decimal_logarithm():
    assert cc.isotherm(lambda u: np.log10(1 + u))()([[99.0]]) == pytest.approx(2, rel=1e-13)


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("feed", [1, [1, 1], [1, 0]])
@pytest.mark.parametrize("name", ["Sips", "Toth", "Freundlich"])
def test_a_whole_exponent_is_like_its_neighbour(name, feed, n):
    problems = [
        cc.Problem(BASE.column, getattr(cc.isotherms, name)(a=0.3, b=0.5, n=each), cc.Inlet.pulse(feed, 0.5), 2)
        for each in (n, n + 1e-9)
    ]
    u = np.outer([0, 0.1, 1], feed)
    assert problems[0].w(u) == pytest.approx(problems[1].w(u), rel=1e-7)
    assert problems[0].u(problems[0].w(u)) == pytest.approx(u, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "np.concatenate([a * u[:1], [0, a * u[2]]])",
        "np.hstack([a * u[:1], [0, a * u[2]]])",
        "np.append(a * u[:1], [0, u[2]])",
        "np.stack([u[0], 0, a * u[1]])",
        "np.r_[u[0], 0, a]",
        "u * [1, a, 0]",
        "np.where(u > 1, [0, a, u[0]], u)",
        "np.maximum([0, a, u[0]], u)",
        "[np.copy(u[0]), np.zeros_like(a), np.ones_like(u[0])]",
    ],
)
def test_lists_may_mix_numbers_with_u_in_a_formula_of_no_module(text):
    formula, u = eval(f"lambda u, a: {text}", {"np": np}), np.array([0.3, 1.5, 0.7])
    model = cc.isotherm(formula)(2)
    assert model(u) == pytest.approx(np.array(formula(u, 2.0))) == pickle.loads(pickle.dumps(model))(u)


def test_a_formula_with_no_globals():
    assert cc.isotherm(eval("lambda u, a: a * u", {}))(a=2)([3.0]) == pytest.approx([6])


def with_a_caret(u, n):
    return u ^ n


def misspelt(u, n):
    return u**nn  # noqa: F821


@pytest.mark.parametrize(
    "formula, message, line", [(with_a_caret, r"Write u\*\*n", "u ^ n"), (misspelt, "'nn' is not defined", "u**nn")]
)
def test_a_mistake_in_a_formula_shows_its_line_and_few_of_ours(formula, message, line):
    with pytest.raises(cc.InputError, match=message) as raised:
        BASE.replace(isotherm=cc.isotherm(formula)(2))
    assert [line in frame.line for frame in traceback.extract_tb(raised.value.__cause__.__traceback__)] == [True]
    assert len(traceback.extract_tb(raised.tb)) <= 7


def test_a_formula_s_nodes_are_freed_with_it():
    node = weakref.ref(leaves("source", 1)[0] * 0.123456789)
    assert node() is None
