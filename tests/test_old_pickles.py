"""What users stored with a release opens whole. These fixtures are never to be written again."""

import gzip
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import chromcore as cc

from .released import objects, objects_2, results

FOLDER = Path(__file__).parent / "released"
VALUES = {number: pickle.loads((FOLDER / f"format_{number}.pickle").read_bytes()) for number in (1, 2)}
RESULTS = {n: pickle.loads(gzip.decompress((FOLDER / f"results_{n}.pickle.gz").read_bytes())) for n in (1, 2, 3)}
same_python = pytest.mark.skipif(
    sys.version_info[:2] != RESULTS[3]["python"], reason="a pickled function holds the byte code of one Python version"
)


def cases(kind):
    """The format and the name of each stored solution or fit."""
    return [
        pytest.param(number, name, marks=[same_python] if name.startswith(("own", "nested")) else [])
        for number, stored in RESULTS.items()
        for name in stored[kind]
    ]


@pytest.fixture
def opened(tmp_path):
    def load_pickle(data):
        (tmp_path / "old.pickle").write_bytes(data)
        return cc.load_pickle(tmp_path / "old.pickle")

    return load_pickle


@pytest.fixture
def upgraded(tmp_path):
    def save_and_load(result):
        cc.save(result, tmp_path / "new.zip")
        return cc.load(tmp_path / "new.zip")

    return save_and_load


def assert_shows(now, then):
    for part, numbers in then.items():
        assert np.array(now[part]) == pytest.approx(np.array(numbers), rel=1e-7, abs=1e-8), part


@pytest.mark.parametrize(("number", "writer"), [(1, objects), (2, objects_2)])
def test_a_pickled_value_is_the_value_that_was_stored(number, writer, opened):
    for name, fresh in writer.portable().items():
        loaded = opened(VALUES[number]["pickles"][name])
        assert loaded == fresh and repr(loaded) == repr(fresh)


@pytest.mark.parametrize("name", ["problem", "mixture", pytest.param("typed", marks=same_python)])
def test_a_problem_of_format_1_gives_the_curve_that_it_gave(name, opened):
    problem = opened(VALUES[1]["pickles"][name])
    assert np.array(objects.outlet(problem)) == pytest.approx(np.array(VALUES[1]["outlets"][name]), abs=1e-9)


@same_python
@pytest.mark.compiled
@pytest.mark.parametrize(
    "run",
    [pytest.param(run, marks=[] if "own" in str(run) else [pytest.mark.study]) for run in objects_2.RUNS],
    ids=" by ".join,
)
def test_a_problem_and_a_method_of_format_2_give_the_curve_that_they_gave(run, opened):
    problem, method = (opened(VALUES[2]["pickles"][name]) for name in run)
    # Adaptive steps may fall elsewhere, and time_tol bounds each step's error, not their sum.
    allowed = 10 * method.time_tol if isinstance(method, cc.ImplicitDG) else 1e-9
    stored = np.array(VALUES[2]["outlets"][run])
    assert cc.solve(problem, method).outlet(objects_2.TIMES) == pytest.approx(stored, abs=allowed)


@same_python
def test_a_stored_isotherm_keeps_a_parameter_whose_name_the_problem_has_since_taken(opened):
    changed = opened(VALUES[1]["pickles"]["typed"]).replace(mixing=1)
    assert changed.isotherm.parameters == {"a": 2, "b": 1, "mixing": 1}


@same_python
def test_a_typed_rate_law_keeps_its_bounds_and_solves_again(opened):
    solution = opened(RESULTS[3]["solutions"]["own rate law"][0])
    assert cc.solve(solution.problem, solution.method).outlet(2) == pytest.approx(solution.outlet(2), abs=1e-4)
    with pytest.raises(cc.InputError, match="kd holds -1"):
        solution.problem.replace(kd=-1)


def test_a_pickle_opens_without_numpy_s_private_types(monkeypatch, opened):
    monkeypatch.setitem(sys.modules, "numpy._typing._array_like", None)
    assert opened(VALUES[1]["pickles"]["problem"]) == objects.portable()["problem"]


@pytest.mark.parametrize(("number", "name"), cases("solutions"))
def test_a_pickled_solution_shows_what_it_showed_and_can_be_saved(number, name, opened, upgraded):
    data, then = RESULTS[number]["solutions"][name]
    solution = opened(data)
    assert isinstance(solution, cc.Solution)
    assert_shows(results.shown_by_solution(solution), then)
    assert_shows(results.shown_by_solution(upgraded(solution)), then)


@pytest.mark.parametrize(("number", "name"), cases("fits"))
def test_a_pickled_fit_shows_what_it_showed_and_can_be_saved(number, name, opened, upgraded):
    data, then = RESULTS[number]["fits"][name]
    fit = upgraded(opened(data))
    assert_shows(results.shown_by_fit(fit), then)
    assert fit.shared == {"band": ["a", "plates"], "each": ["a"], "points": ["a", "b"]}[name]
    assert fit.applied_to(cc.Langmuir(a=7, b=7)).a == fit.values["a"]


@pytest.mark.parametrize("name", VALUES[2]["fits"])
def test_a_fit_of_format_2_has_its_values_errors_and_plot(name, opened):
    fit, then = opened(VALUES[2]["pickles"][name]), VALUES[2]["fits"][name]
    now = objects_2.shown(fit)
    for key in ("values", "stderr", "rms", "aic"):
        assert now[key] == then[key]
    for table, columns in then["tables"].items():
        for column, rows in columns.items():
            assert now["tables"][table][column] == pytest.approx(rows, rel=1e-9)
    assert fit.problems == [opened(problem) for problem in then["problems"]]
    assert fit.isotherm == opened(then["isotherm"])
    for curve in then["curves"]:
        assert any(np.shape(drawn) == np.shape(curve) and np.allclose(drawn, curve) for drawn in now["curves"])


@pytest.mark.parametrize("number", RESULTS)
def test_a_pickled_chromatogram_keeps_its_trace_and_its_names(number, opened):
    trace, fresh = opened(RESULTS[number]["chromatogram"]), results.chromatogram()
    assert type(trace) is cc.Chromatogram and trace.to_frame().equals(fresh.to_frame())
    assert (trace.x_unit, trace.y_unit, trace.channel, trace.channels) == ("min", "µS/cm", fresh.channel, ["UV", None])


def test_an_old_experiment_with_one_response_still_counts_the_modifier(opened):
    problem = objects_2.portable()["gradient"]
    call = pickle.dumps((cc.Experiment, {"problem": problem, "t": [1, 2], "y": [0, 1], "response": 3}))
    old = b"cchromcore.model.arguments\n_remake\n" + pickle.dumps((call,), 3)[2:-1] + b"R."
    assert opened(old).response.tolist() == [3, 3]


def test_a_pickle_of_today_opens_too_and_may_hold_objects_of_the_user(opened):
    stored = SimpleNamespace(runs=[objects.portable()["problem"], cc.DG(4, 2)])
    assert opened(pickle.dumps(stored)) == stored


def test_a_file_that_is_no_pickle_is_refused(opened):
    with pytest.raises(cc.InputError, match="cannot be opened as a pickle.*cc.load"):
        opened(b"time,signal\n0,1\n")


def test_a_file_of_format_4_shows_what_it_showed():
    stored = cc.load(FOLDER / "format_4.zip")
    for solution, then in stored["solutions"].values():
        assert_shows(results.shown_by_solution(solution), then)
    for fit, then in stored["fits"].values():
        assert_shows(results.shown_by_fit(fit), then)
    assert stored["chromatogram"].y_unit == "µS/cm"
    assert len(stored["solutions"]) == 15 and len(stored["fits"]) == 3
