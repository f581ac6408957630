"""`save` and `load`, and the pickles by which sweeps move values between processes."""

import io
import json
import math
import os
import pickle
import pickletools
import re
import signal
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chromcore as cc

from .marks import first_few
from .random_problems import random_problem
from .released import objects, objects_2, results

COLUMN = cc.Column(length=1, velocity=1, porosity=0.4, plates=20)
PROBLEM = cc.Problem(COLUMN, cc.Langmuir(a=[1, 2], b=[0.5, 1]), cc.Inlet.pulse([1, 2], 0.4), t_end=12)


@cc.isotherm(bounds={"a": (0, None)})
def own(u, a, b=1):
    return a * u / (1 + np.sum(b * u))


@cc.rate_law(modifier=True)
def slow(u, q, k):
    return [k * (u[0] / (1 + u[1]) - q[0]), -q[1]]


@cc.scheme
def frozen(problem, nx, weights, limiter=np.tanh):
    x = np.linspace(0, 1, nx)
    for t in (0, problem.t_end):
        yield t, x, problem.initial_at(x)


def hump(x):
    return np.exp(-(((x - 0.3) / 0.1) ** 2))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.zip"


@pytest.fixture
def reloaded(path):
    def save_and_load(x, models=()):
        cc.save(x, path)
        return cc.load(path, models)

    return save_and_load


def drawn(axes):
    return [line.get_xydata().tolist() for ax in axes.figure.axes for line in ax.lines]


def assert_same_solution(loaded, solution):
    times = np.random.default_rng(0).uniform(-0.1, 1, 300) * solution.problem.t_end
    assert np.array_equal(loaded.outlet(times), solution.outlet(times))
    assert loaded.to_frame().equals(solution.to_frame()) and repr(loaded) == repr(solution)
    assert np.array_equal(loaded.dense_times(), solution.dense_times())
    assert np.array_equal(loaded.x, solution.x) and np.array_equal(loaded.profile_times, solution.profile_times)
    assert all(np.array_equal(loaded.profile(t), solution.profile(t)) for t in solution.profile_times)
    assert np.array_equal(loaded.mass_through(), solution.mass_through())
    assert loaded.mass_error == pytest.approx(solution.mass_error, rel=1e-6)
    for name in ("seconds", "steps", "error_estimate"):
        assert getattr(loaded, name) == getattr(solution, name)
    assert loaded.shocks is None if solution.shocks is None else loaded.shocks.equals(solution.shocks)


@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore::chromcore.AccuracyWarning")
@pytest.mark.parametrize("seed", first_few(12, range(200)))
def test_a_random_problem_and_its_solution_come_back_equal(seed, reloaded):
    problem = random_problem(seed, most_plates=200, ideal=seed % 4 == 3)
    options = [{"tol": 1e-2}, {"method": cc.FiniteVolume(30)}, {"method": cc.ImplicitDG(6, 4)}, {"tol": 1e-2}][seed % 4]
    solution = cc.solve(problem, profiles=np.linspace(0, problem.t_end, seed % 3), **options)
    loaded = reloaded(solution, {"<lambda>": problem.initial} if callable(problem.initial) else ())
    assert loaded.problem == problem and loaded.method == solution.method
    assert_same_solution(loaded, solution)
    assert_same_solution(reloaded(solution), solution)  # Without its initial function, too.


@pytest.mark.filterwarnings("ignore:The windows")
@pytest.mark.parametrize("changes", [{}, {"b": 0}, {"dispersion": 0}, {"b": 0, "transfer": cc.LinearDrivingForce(9)}])
def test_a_loaded_solution_gives_the_same_cuts_pools_and_plots(changes, reloaded):
    solution = cc.solve(PROBLEM.replace(**changes), cc.Exact() if changes else None, profiles=[1, 2])
    loaded = reloaded(reloaded(solution))
    assert_same_solution(loaded, solution)
    assert cc.cuts(loaded, purity=0.6).equals(cc.cuts(solution, purity=0.6))
    assert cc.pool(loaded, above=0.01).equals(cc.pool(solution, above=0.01))
    assert drawn(loaded.plot()) == drawn(solution.plot())
    assert np.array_equal(*(each.plot_inside().collections[0].get_array() for each in (loaded, solution)))


@pytest.mark.filterwarnings("ignore:The windows", "ignore:Only part", "ignore:The last two periods")
@pytest.mark.compiled
@pytest.mark.parametrize("models", [[own], []], ids=["with the formula", "without it"])
def test_a_run_with_steps_and_volumes_and_its_tables_come_back_whole(models, reloaded):
    column = cc.Column.from_lab(length_mm=26, diameter_mm=7, flow_ml_min=1, porosity=0.5, plates=40)
    load, hold = cc.Step([1, 0.5], ml=0.2, flow_ml_min=0.3), cc.Step([0, 0], duration=0.5, flow_ml_min=0)
    steps, volumes = [load, hold, cc.Step([0, 0], ml=5)], {"mixer_ml": 0.05, "tubing_ml": 0.1, "detector_ml": 0.03}
    problem = cc.Problem(column, own([1, 3]), 2 * steps, names=["time", "a/../$µ"], **volumes)
    solution = cc.solve(problem, tol=1e-2, profiles=[1])

    def tables(run):
        return [cc.cuts(run, 0.8, cycle=problem.t_end / 2), cc.pool(run, peak=0), cc.binding_capacity(run)]

    loaded, loaded_tables = reloaded([solution, tables(solution)], models)
    assert_same_solution(loaded, solution)
    assert drawn(loaded.plot(against="ml", flow=True)) == drawn(solution.plot(against="ml", flow=True))
    for original, stored, made_again in zip(tables(solution), loaded_tables, tables(loaded), strict=True):
        assert stored.equals(original) and made_again.equals(original) and repr(stored) == repr(original)


def test_every_kind_of_value_comes_back_equal(reloaded):
    values = objects.portable() | objects_2.portable()
    steps = [cc.Step([1, 1], ml=0.2, flow_ml_min=0.5), cc.Step([0, 0], ramp_to=[0, 1], column_volumes=3)]
    values["steps"] = cc.Problem(values["lab column"], PROBLEM.isotherm, steps, mixer_ml=0.1, tubing_ml=0.2)
    values["names"] = PROBLEM.replace(names=['µ "x"\n\\', "蛋白 \ud800/../"])
    values["gaps"] = cc.Experiment(PROBLEM, np.arange(50), np.where(np.arange(50) % 7, 1, np.nan), baseline="line")
    values["few gaps"] = cc.Experiment(PROBLEM, [1, 2], [np.nan, 1])
    loaded = reloaded(values)
    assert loaded == values and repr(loaded) == repr(values)


def test_plain_data_comes_back_with_its_types(reloaded):
    plain = [None, True, 10**30, 0.1, -0.0, math.inf, -math.inf, 1 - 2j, "ü\0", (1, (2,)), {}, {0.5: 1, (1, 2): [3]}]
    plain.append({"call": "Column", "arguments": {"float": "nan"}})  # These keys are the format's own.
    assert repr(reloaded(plain)) == repr(plain)
    assert math.isnan(reloaded(math.nan)) and reloaded([np.int8(3), np.float32(0.5), np.True_]) == [3, 0.5, True]
    arrays = [np.array([np.nan, np.inf]), np.eye(3, dtype=int).T[::2], np.array(["é"]), np.empty((0, 2)), np.array(2.0)]
    for loaded, array in zip(reloaded(arrays), arrays, strict=True):
        np.testing.assert_array_equal(loaded, array, strict=True)
    table = pd.DataFrame({"n": [1, 2], "x": [0.5, np.nan], "text": ["=a", "é"]}, pd.Index(["p", "q"], name="peak"))
    pd.testing.assert_frame_equal(reloaded(table), table)
    for series in (table["x"], table.iloc[0], pd.Series([1.5, np.inf])):
        pd.testing.assert_series_equal(reloaded(series), series)
    assert repr(reloaded(results.chromatogram())) == repr(results.chromatogram())


def test_a_loaded_fit_gives_the_same_intervals_draws_predictions_and_plot(reloaded):
    problem, t = PROBLEM.replace(isotherm=own(1, 1), inlet=cc.Inlet.pulse(1, 0.4), t_end=6), np.linspace(0, 6, 60)
    signal = cc.solve(problem).outlet(t)[:, 0] + np.random.default_rng(0).normal(0, 0.002, 60)
    bands = cc.fit(cc.Experiment(problem.replace(a=1.1), t, signal, baseline="constant"), ["a", "plates"])
    points = cc.fit_isotherm(own(1, 1), [0.5, 1, 2, 4, 8], [0.67, 1.02, 1.31, 1.6, 1.79])
    for fit in (bands, points):
        whole = reloaded(fit, [own])
        assert (whole.problems, whole.experiments, whole.isotherm) == (fit.problems, fit.experiments, fit.isotherm)
        for loaded in (whole, reloaded(fit)):
            assert repr(loaded) == repr(fit) and loaded.intervals(0.9).equals(fit.intervals(0.9))
            assert loaded.draws(problem, 3) == fit.draws(problem, 3)
            assert loaded.applied_to(problem) == fit.applied_to(problem)
            assert drawn(loaded.plot().axes[0]) == drawn(fit.plot().axes[0])


@pytest.mark.filterwarnings("ignore:The signal is below")
@pytest.mark.parametrize(
    ("problem", "function"),
    [
        (PROBLEM.replace(isotherm=own([1, 2]), initial=[0.1, 0]), own),
        (PROBLEM.replace(isotherm=slow(k=5), initial=[0, 1], inlet=cc.Inlet.program((1, [1, 1]), (1, [0, 1]))), slow),
        (PROBLEM.replace(initial=hump), hump),
        (PROBLEM.replace(initial=hump, b=0, dispersion=0), hump),
    ],
)
def test_without_the_user_s_function_results_work_and_solving_shows_its_source(problem, function, reloaded):
    solution = cc.solve(problem, tol=1e-2)
    loaded = reloaded(reloaded(solution))  # Saving it again keeps the source.
    assert_same_solution(loaded, solution)
    assert cc.pool(loaded, above=0.01).equals(cc.pool(solution, above=0.01))
    assert drawn(loaded.plot()) == drawn(solution.plot()) and "<table" in loaded.problem._repr_html_()
    name = function.__name__
    for solve_again in (lambda: cc.solve(loaded.problem), lambda: cc.solve(loaded.problem.replace(t_end=3))):
        with pytest.raises(cc.InputError, match=rf"(?s)models=\[{name}\].*def {name}\("):
            solve_again()
    assert reloaded(loaded, [function]).problem == problem


def test_a_scheme_of_the_user_keeps_its_arguments_and_its_label(reloaded):
    method = frozen(5, weights=np.array([1.0, 2.0]))
    assert reloaded(method, [frozen, np.tanh]) == method
    loaded = reloaded(method)
    assert (loaded.label, loaded.sizes, loaded.weights.shape) == ("frozen", {"nx": 5}, (2,))
    with pytest.raises(cc.InputError, match=r"def frozen\("):
        cc.solve(PROBLEM, loaded)


def test_two_functions_of_one_name_are_not_confused(reloaded):
    first, second = (lambda x: 0 * x + 1), (lambda x: 0 * x + 2)
    problems = [PROBLEM.replace(initial=first), PROBLEM.replace(initial=second)]
    loaded = reloaded(problems, [first])
    assert loaded[0] == problems[0]
    with pytest.raises(cc.InputError, match=re.escape("models={'<lambda> (2)': your_function}")):
        cc.solve(loaded[1])
    assert reloaded(problems, {"<lambda>": first, "<lambda> (2)": second}) == problems


def test_a_supplied_function_that_differs_from_the_stored_one_is_pointed_out(reloaded):
    @cc.isotherm
    def changed(u, a, b):
        return a * u

    with pytest.warns(cc.AccuracyWarning, match=r"(?s)'own' in models has changed.*np.sum"):
        reloaded(own(1), {"own": changed})
    with pytest.raises(cc.InputError, match="needs the decorator @cc.isotherm"):
        reloaded(own(1), {"own": hump})
    with pytest.raises(cc.InputError, match="no function"):
        reloaded(own(1), "own")


def write(path, content, members=(), **document):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.json", json.dumps({"format": 4, "functions": {}, "content": content} | document))
        for name, data in dict(members).items():
            archive.writestr(name, data)


@pytest.mark.parametrize(
    "name", ["os.system", "sys.exit", "load_pickle", "solve", "isotherms.np", "Column._define", "Particles.register"]
)
def test_a_file_that_names_anything_but_a_constructor_is_refused(name, path):
    marker = path.with_name("ran")
    write(path, {"call": name, "arguments": {"command": f"touch {marker}"}})
    with pytest.raises(cc.InputError, match="no constructor"):
        cc.load(path)
    assert not marker.exists()


def test_a_file_cannot_call_a_plain_function_of_the_user(path):
    calls = []
    functions = {"log": {"decorator": None, "source": None}}
    write(path, {"call": {"function": "log"}, "arguments": {}}, functions=functions)
    with pytest.raises(cc.InputError, match="no constructor"):
        cc.load(path, {"log": lambda: calls.append(1)})
    assert not calls


def test_an_object_array_is_refused(path):
    np.save(data := io.BytesIO(), np.array([{}, 1], object))
    write(path, {"array": "a.npy"}, {"a.npy": data.getvalue()})
    with pytest.raises(cc.InputError, match="Object arrays cannot be loaded"):
        cc.load(path)


def test_a_file_that_claims_too_much_is_refused_before_memory_is_taken(path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**8,)})
    monkeypatch.setattr("chromcore.storage.MAX_UNPACKED", 10**6)
    for content, members, message in [
        ({"array": "a.npy"}, {"a.npy": header.getvalue()}, "claims the shape"),
        ({"array": "a.npy"}, {"a.npy": bytes(10**7)}, "unpacks to"),
        ({"call": "DG", "arguments": {"elements": 10**9, "degree": 4}}, {}, "past the limit"),
    ]:
        write(path, content, members)
        tracemalloc.start()
        with pytest.raises(cc.InputError, match=message):
            cc.load(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5e6
    cc.save(np.zeros(10**6), path)  # What `save` writes is not compressed, and opens at any size.
    assert cc.load(path).shape == (10**6,)


def test_a_solution_whose_arrays_do_not_fit_together_is_refused(path):
    cc.save(cc.solve(PROBLEM), path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    content = json.loads(members.pop("content.json"))["content"]
    content["arguments"]["outlet"] = content["arguments"]["balance"]
    write(path, content, members)
    with pytest.raises(cc.InputError, match="outlet has the shape"):
        cc.load(path)


def test_a_damaged_file_is_refused_or_gives_what_was_saved(path):
    saved = {"problem": PROBLEM, "array": np.arange(300.0)}
    cc.save(saved, path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=100):
        path.write_bytes(whole[:place])
        with pytest.raises(cc.InputError):
            cc.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert repr(cc.load(path)) == repr(saved)
        except cc.InputError:
            refused += 1
    assert refused > 80


def test_a_foreign_file_gets_a_message_that_says_what_to_do(path):
    with pytest.raises(cc.InputError, match="no file"):
        cc.load(path)
    path.write_bytes(pickle.dumps(PROBLEM))
    with pytest.raises(cc.InputError, match="cc.load_pickle"):
        cc.load(path)
    with path.open("wb") as file:
        np.savez(file, a=[1])
    with pytest.raises(cc.InputError, match="not written by cc.save"):
        cc.load(path)
    write(path, 1, format=5, chromcore="9.0")
    with pytest.raises(cc.InputError, match="format 5, from chromcore 9.0.*upgrade"):
        cc.load(path)


@pytest.mark.parametrize("bad", [object(), np.array([{}]), np.ma.masked_invalid([np.nan]), {1, 2}])
def test_what_cannot_be_saved_is_refused_and_the_old_file_stays(bad, path):
    cc.save("old", path)
    with pytest.raises(cc.InputError, match="cannot be saved"):
        cc.save([np.ones(3), bad], path)
    assert cc.load(path) == "old" and os.listdir(path.parent) == [path.name]


def test_a_path_that_cannot_be_written_is_named(path):
    for arguments in [(1, path / "missing" / "a.zip"), (1, path.parent), (str(path), PROBLEM)]:
        with pytest.raises(cc.InputError, match="path="):
            cc.save(*arguments)


def test_a_full_disk_leaves_the_old_file_as_it_was(path, monkeypatch):
    def disk_full(*arguments, **keywords):
        raise OSError("No space left on device")

    cc.save("old", path)
    monkeypatch.setattr(np.lib.format, "write_array", disk_full)
    with pytest.raises(OSError, match="No space"):
        cc.save(np.ones(3), path)
    assert cc.load(path) == "old" and os.listdir(path.parent) == [path.name]


def test_a_killed_save_leaves_the_old_file_as_it_was(path):
    cc.save("old", path)
    script = f"""
import os, numpy as np, chromcore as cc
np.lib.format.write_array = lambda *arguments, **keywords: os.kill(os.getpid(), 9)
cc.save(np.ones(3), {str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert cc.load(path) == "old"


def test_the_manual_s_lines_read_an_outlet_without_chromcore(path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "saving.md").read_text()
    (lines,) = (block for block in re.findall(r"```python\n(.*?)```", page, re.S) if "zipfile" in block)
    cc.save({"run": (solution := cc.solve(PROBLEM))}, path)
    monkeypatch.chdir(path.parent)
    exec(lines, names := {})
    assert "chromcore" not in lines and np.array_equal(names["t"], solution.t)
    assert names["outlet"] == pytest.approx(solution.outlet(), abs=1e-14)


def names_in(data):
    """The modules of the package that a pickle, or one that is nested in it, refers to."""
    for _, argument, _ in pickletools.genops(data):
        if isinstance(argument, bytes) and argument.startswith(b"\x80\x05"):
            yield from names_in(argument)
        elif isinstance(argument, str) and argument.startswith("chromcore"):
            yield argument


def test_a_pickle_names_no_module_inside_the_package():
    typed = objects_2.typed()
    fit = cc.fit_isotherm(cc.Langmuir, [0.5, 1, 2, 4, 8], [0.67, 1.02, 1.31, 1.6, 1.79])
    solution = cc.solve(PROBLEM)
    data = pickle.dumps([objects.portable(), typed, fit, results.chromatogram(), solution])
    assert set(names_in(data)) == {"chromcore"}
    values, typed_copies, fit_copy, _, solution_copy = pickle.loads(data)
    assert (values, typed_copies, repr(fit_copy)) == (objects.portable(), typed, repr(fit))
    assert_same_solution(solution_copy, solution)
