"""Steps with their own flows, holds, cycles and the system's volumes."""

import pickle

import numpy as np
import pytest

import chromcore as cc
from chromcore import Step
from tests.cadet_cases import FOLDER
from tests.random_programs import judge_program, random_program, three_flows_and_a_hold

COLUMN = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=2, porosity=0.4, plates=60)
VOID_ML = COLUMN.dead_time * 2
PAIR = cc.Langmuir(a=[1, 2], b=[0.5, 1])
STEPS = [
    Step([1, 1], ml=1, flow_ml_min=0.5),
    Step([0, 0], ml=4, flow_ml_min=5),
    Step([0, 0], duration=30, flow_ml_min=0),
    Step([0, 0], ml=15),
]
PROGRAM = cc.Problem(COLUMN, PAIR, STEPS)
#: The same volumes at the column's own flow.
STEADY = cc.Problem(COLUMN, PAIR, cc.Inlet.pulse([1, 1], 0.5), t_end=10)
VOLUMES = {"mixer_ml": 0.3, "tubing_ml": 0.7, "detector_ml": 0.2}
ML = np.linspace(0, 20, 4001)


def against_ml(solution):
    return solution.outlet(solution.problem.time_for(ml=ML))


def distance(first, second):
    """The L1 distance over volume, relative to the 1 mL of feed."""
    return np.trapezoid(np.abs(against_ml(first) - against_ml(second)), ML, axis=0).max()


@pytest.fixture(scope="module")
def both():
    return [cc.solve(problem.replace(**VOLUMES), tol=1e-5) for problem in (PROGRAM, STEADY)]


@pytest.mark.parametrize("method", [None, cc.MMOCAA(30, 60), cc.FiniteVolume(30), cc.Rothe(20, 20)], ids=repr)
@pytest.mark.parametrize("flow", [None, 4])
def test_steps_at_one_flow_are_an_inlet_program(method, flow):
    steps = [Step([1, 1], duration=0.5, flow_ml_min=flow), Step([0, 0], ramp_to=[0, 1], duration=3, flow_ml_min=flow)]
    problem = cc.Problem(COLUMN, PAIR, steps, mixer_ml=0.4)
    plain = problem.replace(
        inlet=cc.Inlet.program((0.5, [1, 1]), (3, [0, 0], [0, 1])), t_end=3.5, flow_ml_min=flow or 2
    )
    assert problem.inlet == plain.inlet
    assert cc.solve(problem, method).outlet() == pytest.approx(cc.solve(plain, method).outlet(), abs=1e-11)


def test_volumes_and_times_convert_into_each_other():
    assert PROGRAM.t_end == pytest.approx(2 + 0.8 + 30 + 7.5)
    assert PROGRAM.time_for(ml=[0, 1, 5, 7, 22]) == pytest.approx([0, 2, 2.8, 33.8, 41.3])
    assert PROGRAM.volume([1, 2.8, 20, 33.8]) == pytest.approx([0.5, 5, 5, 7])
    assert PROGRAM.time_for(column_volumes=0.1) == pytest.approx(0.1 * np.pi * 0.4**2 * 10 / 0.5)


def test_replace_keeps_the_steps_and_the_volumes_as_given():
    problem = cc.Problem(COLUMN, PAIR, [Step([1, 1], column_volumes=2), Step([0, 0], ml=3)], mixer_ml=1)
    larger = problem.replace(diameter_mm=16, flow_ml_min=8)
    assert larger.volume(larger.t_end) == pytest.approx(2 * np.pi * 0.8**2 * 10 + 3)
    assert (problem.mixing, larger.mixing, larger.mixer_ml) == (0.5, 0.125, 1)
    assert problem.replace(mixing=2).replace(flow_ml_min=3).mixer_ml == 6
    assert eval(repr(problem), vars(cc)) == pickle.loads(pickle.dumps(problem)) == problem


def test_in_equilibrium_with_plates_a_change_of_flow_rescales_the_time(both):
    assert distance(*both) < 2e-5
    assert both[0].mass_through()[[0, -1]] == pytest.approx(both[1].mass_through()[[0, -1]], rel=1e-3)


def test_the_ideal_model_takes_a_changing_flow():
    changing, steady = (cc.solve(each.replace(dispersion=0, tubing_ml=0.7)) for each in (PROGRAM, STEADY))
    assert distance(changing, steady) < 1e-9 and changing.mass_error < 1e-4
    assert PROGRAM.volume(changing.shocks["time"]) == pytest.approx(2 * steady.shocks["time"].to_numpy())
    assert cc.pool(changing)["recovery"].to_numpy() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
def test_a_long_hold_brings_the_particles_to_equilibrium_and_keeps_the_mass(boundary):
    """Without dispersion or flow, each place keeps its own total, which the final u alone must then account for."""
    steps = [Step([1, 1], ml=1, flow_ml_min=5), Step([0, 0], duration=1e4, flow_ml_min=0)]
    beads = cc.Particles.from_lab(90, 0.6, 1e-3, 1e-7)
    problem = cc.Problem(COLUMN, PAIR, steps, boundary=boundary, transfer=beads)
    solution = cc.solve(problem, cc.ImplicitDG(64, 4, 6, 1e-7), profiles=[0.2, problem.t_end])

    def held_if_in_equilibrium(t):
        u = solution.profile(t)
        return np.trapezoid(u + 1.5 * (0.6 * u + 0.4 * PAIR(u)), solution.x, axis=0)

    gained = solution.balance().gained
    assert held_if_in_equilibrium(problem.t_end) == pytest.approx(gained, rel=1e-3)
    assert (held_if_in_equilibrium(0.2) > 1.2 * gained).all() and solution.mass_error < 1e-12


def test_a_given_dispersion_goes_on_during_a_hold():
    problem = PROGRAM.replace(b=0, a=[1, 1], inlet=[STEPS[0], Step([0, 0], ml=2), STEPS[2]])
    for changes, spread in ({"plates": 300}, 0), ({"dispersion": 0.01}, 2 * 0.01 / 2.5 * 30):
        solution = cc.solve(problem.replace(**changes), cc.ImplicitDG(64, 4), profiles=[3, 33])
        before, after = (moments(solution.x, solution.profile(t)[:, 0])[1] for t in (3, 33))
        assert after - before == pytest.approx(spread, abs=1e-3)


def moments(x, y):
    mean = np.trapezoid(x * y, x) / np.trapezoid(y, x)
    return mean, np.trapezoid((x - mean) ** 2 * y, x) / np.trapezoid(y, x)


@pytest.mark.parametrize("flows", [(0.5, 0.5), (4, 4), (0.5, 4)])
@pytest.mark.parametrize("name, variance", [("mixer_ml", 0.25), ("tubing_ml", 0), ("detector_ml", 0.25)])
def test_each_volume_adds_its_closed_form_moments(flows, name, variance):
    """A volume V delays the band by V at any flow. A stirred one also adds the variance V²."""
    steps = [Step(1, ml=1, flow_ml_min=flows[0]), Step(0, ml=19, flow_ml_min=flows[1])]
    problem = cc.Problem(COLUMN, cc.Langmuir(1, 0), steps, **{name: 0.5})
    retention, peclet = 2.5 * VOID_ML, 120
    column_variance = retention**2 * (2 / peclet - 2 / peclet**2)
    expected = 0.5 + retention + 0.5, 1 / 12 + column_variance + variance
    assert moments(ML, against_ml(cc.solve(problem, tol=1e-7))[:, 0]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("size", [1e-9, 1e-2, 30])
def test_the_detector_of_any_size_is_exact(size):
    """In the linear model, a stirred volume acts the same before the column and after it."""
    linear = STEADY.replace(b=0)
    after, before = (cc.solve(linear.replace(**{name: size}), cc.Exact()) for name in ("detector_ml", "mixer_ml"))
    assert distance(after, before) < 1e-9


def test_the_tubing_and_the_detector_start_filled_as_the_column():
    solution = cc.solve(PROGRAM.replace(initial=[0.5, 0], **VOLUMES))
    assert solution.outlet([-1, 0, 1]) == pytest.approx(np.array([[0.5, 0]] * 3), abs=1e-5)
    assert cc.pool(solution)["recovery"].to_numpy() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_three_flows_and_a_hold_agree_with_cadet(tol):
    problem, curve = three_flows_and_a_hold(), np.loadtxt(FOLDER / "three_flows_and_a_hold.csv", delimiter=",")
    times = curve[:, 0].clip(max=problem.t_end)
    errors = np.abs(cc.solve(problem, tol=tol).outlet(times) - curve[:, 1:])
    assert np.trapezoid(errors, problem.volume(times), axis=0).max() < tol * problem.volume(problem.inlet.times[1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.study
def test_random_programs_meet_tol_by_an_independent_judge(seed):
    problem, tol = random_program(seed)
    error, uncertainty = judge_program(cc.solve(problem, tol=tol), tol)
    assert error + uncertainty <= tol


def test_fractions_are_weighted_by_the_flow(both):
    changing, steady = both
    for collect in (lambda run: cc.cuts(run, 0.95), lambda run: cc.pool(run, peak=1, above=0.02)):
        table, expected = collect(changing), collect(steady)
        table[["start", "end"]] = PROGRAM.volume(table[["start", "end"]]) / 2
        assert table.to_numpy() == pytest.approx(expected.to_numpy(), rel=2e-3, abs=1e-4)
    whole = cc.pool(changing)
    assert whole.loc["u1", ["volume_ml", "recovery", "concentration"]].tolist() == pytest.approx([20, 1, 1 / 20], 1e-4)


def test_the_binding_capacity_ignores_flows_holds_and_the_system_s_volumes():
    load = Step(1, ml=3, flow_ml_min=0.5), Step(0, duration=5, flow_ml_min=0), Step(1, ml=20, flow_ml_min=3)
    problem = cc.Problem(COLUMN, cc.Langmuir(5, 1), load, tubing_ml=1, detector_ml=0.5)
    plain = cc.Problem(COLUMN, cc.Langmuir(5, 1), cc.Inlet([0], [1]), t_end=12)
    capacity, expected = (cc.binding_capacity(cc.solve(each)).item() for each in (problem, plain))
    assert capacity == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("flow", [2, 0.5])
@pytest.mark.filterwarnings("ignore:The windows")
def test_stacked_injections_are_judged_per_cycle(flow):
    """The second band straddles the end of a period, and cycles do not overlap, so each cycle is like one injection."""
    cycle = [Step([1, 1], ml=0.2, flow_ml_min=flow), Step([0, 0], ml=7.6)]
    stacked = cc.Problem(COLUMN, cc.Langmuir([1, 2], 0), 4 * cycle).replace(plates=200)
    period, single = stacked.t_end / 4, cc.solve(stacked.replace(inlet=[cycle[0], Step([0, 0], ml=15)]))
    solution = cc.solve(stacked)
    windows, alone = cc.cuts(solution, 0.99, cycle=period), cc.cuts(single, 0.99)
    assert windows["recovery"].to_numpy() == pytest.approx(alone["recovery"], abs=1e-3)
    assert windows.loc["u2", "start"] < 3 * period < windows.loc["u2", "end"]
    start, end = windows.loc["u2", ["start", "end"]]
    for limits in ({"start": start, "end": end}, {"start": start % period, "end": end % period}):
        fraction = cc.pool(solution, cycle=period, **limits).loc["u2"]
        assert fraction[windows.columns].tolist() == pytest.approx(windows.loc["u2"].tolist())
    by_signal = cc.pool(solution, peak="u2", above=0.002, cycle=period)["recovery"]
    assert by_signal.to_numpy() == pytest.approx(cc.pool(single, peak="u2", above=0.002)["recovery"], abs=1e-3)
    assert cc.pool(cc.solve(stacked.replace(t_end=9 * period)), cycle=period)["recovery"].min() > 0.999
    with pytest.warns(UserWarning, match="last two periods differ"):
        cc.pool(cc.solve(stacked.replace(inlet=2 * cycle)), cycle=period)
    with pytest.raises(cc.InputError, match="no whole period"):
        cc.cuts(solution, cycle=100)


def test_a_plot_against_volume_gives_a_hold_no_width(both):
    ax = both[0].plot(against="ml", flow=True, cuts=cc.pool(both[0], 2, 33.8))
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(20)
    assert [line.get_xdata()[0] for line in ax.lines[2:]] == pytest.approx([1, 5])
    assert ax.patches[0].get_x() == pytest.approx(1) and ax.patches[0].get_width() == pytest.approx(6)
    assert ax.figure.axes[1].patches[0].get_data().values.tolist() == [0.5, 5, 0, 2]
    assert "tubing_ml" in both[0].problem._repr_html_()


def test_a_plot_notes_a_band_that_is_still_in_the_tubing():
    legend = cc.solve(PROGRAM.replace(tubing_ml=30), tol=1e-2).plot().get_legend()
    assert [text.get_text() for text in legend.texts] == [f"{u} (100% not eluted by t_end)" for u in ("u1", "u2")]


def test_a_program_and_its_solution_can_be_saved(both, tmp_path):
    solutions = [both[0], cc.solve(both[0].problem.replace(dispersion=0, mixer_ml=0), tol=1e-2)]
    cc.save(solutions, tmp_path / "runs.zip")
    for loaded, solution in zip(cc.load(tmp_path / "runs.zip"), solutions):
        assert loaded.problem == solution.problem and distance(loaded, solution) < 1e-12


def test_the_three_volumes_are_fitted_across_runs_at_different_flows():
    """Only an overloaded band tells the mixer from the detector."""
    runs = []
    for flow, feed in ((0.5, 1), (4, 20)):
        steps = [Step(feed, ml=0.5, flow_ml_min=flow), Step(0, ml=12, flow_ml_min=flow / 2)]
        guess = cc.Problem(COLUMN, cc.Langmuir(2, 1), steps, mixer_ml=0.2)
        t = guess.time_for(ml=np.linspace(0, 12, 150))
        runs.append(cc.Experiment(guess, t, cc.solve(guess.replace(**VOLUMES)).outlet(t)))
    assert cc.fit(runs, list(VOLUMES)).values == pytest.approx(VOLUMES, rel=5e-3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Step([1, 2]), r"In Step\(feed=\[1.0, 2.0\]\), give its length as exactly one"),
        (lambda: Step(1, ml=1, duration=2), "exactly one of duration"),
        (lambda: Step(1, ml=1, flow_ml_min=0), "ml=1.0, flow_ml_min=0.0.*hold; give its length as a duration"),
        (lambda: Step(1, ml=1, flow_ml_min=-2), "In Step.*flow_ml_min holds -2"),
        (lambda: Step(1, ml=1, flow_ml_min=1, velocity=1), "only one of flow_ml_min and velocity"),
        (lambda: Step([1, 1], ml=1, ramp_to=2), "ramp_to and feed differ"),
        (lambda: PROGRAM.replace(inlet=[*STEPS, Step(0, ml=1)]), r"Step 5, Step\(feed=0.0, ml=1.0\), has 1 comp"),
        (lambda: PROGRAM.replace(inlet=[(1, [0, 0])]), "Step 1.*tuples belong in Inlet.program"),
        (lambda: PROGRAM.replace(inlet=[Step([1, 1], ml=0)]), "take no time"),
        (lambda: PROGRAM.replace(column=cc.Column(length=1, velocity=1, porosity=1, plates=9)), "Step 1.*from_lab"),
        (lambda: STEADY.replace(column=cc.Column(length=1, velocity=1, porosity=1, plates=9), tubing_ml=1), "from_lab"),
        (lambda: PROGRAM.replace(steps=STEPS), "give the new list as inlet="),
        (lambda: cc.Inlet.program((2, [1, 1], 0.5)), "A tuple holds no flow.*Step"),
        (lambda: cc.Problem(COLUMN, PAIR, STEADY.inlet), "t_end is missing"),
        (lambda: PROGRAM.replace(mixing=1, mixer_ml=1), "only one of mixing and mixer_ml"),
        (lambda: PROGRAM.replace(inlet=STEPS[:3]).time_for(ml=5.001), "never passes"),
        (lambda: cc.solve(PROGRAM, cc.DG(8, 4)), "different flows; use tol= or ImplicitDG"),
        (lambda: cc.solve(PROGRAM.replace(b=0), cc.Exact()), "only if dispersion=0"),
    ],
)
def test_a_bad_step_is_named(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()
