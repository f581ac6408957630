"""`load_pickle`: the one place that knows what earlier releases pickled.

Commit b060fc4 wrote format 1, b35fd5e format 2, and 1f3e78b format 3. Their pickles name classes and functions that
have since moved or gone. Each such name is read as an inert record. Once a record of a method, a solution or a fit has
its state, today's object is built from that state and takes the record's place.
"""

from __future__ import annotations

import inspect
import io
import os
import pickle
import sys
import uuid
from abc import ABCMeta
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .base.checks import Array
from .base.errors import InputError
from .base.value import Recipe, get_arguments, public_constructor
from .dg.mesh import Mesh, reference_element
from .dg.output import upper_bound
from .lab.experiment import Experiment
from .lab.fit.points import point_arrays
from .lab.fit.result import Fit
from .model.solution import Solution
from .paper.exact import Exact
from .paper.exact_ideal import IdealSolution
from .solve import solve
from .storage import StoredSolution, checked_path

State = dict[str, Any]
#: The methods that were pickled by their fields. Their constructors fill in any field that is new.
_METHODS = ("DG", "FiniteVolume", "FluxMMOC", "ImplicitDG", "LaxWendroff", "MMOCAA", "RecoveryDG", "Rothe")


def load_pickle(path: str | os.PathLike) -> Any:
    """Open a pickle that an earlier release of chromcore wrote, and return today's objects.

    **A pickle can run any code when it is opened, so open only files that you trust.** Convert each pickle once, with
    ``cc.save(cc.load_pickle("old.pickle"), "new.zip")``, and use `load` from then on.

    Parameters
    ----------
    path : str or Path
        A file that ``pickle.dump`` wrote. It may hold any of chromcore's values, solutions, fits and chromatograms,
        also inside lists, dicts or objects of your own. If it holds a function that was typed in a notebook, it opens
        only in the version of Python that wrote it.

    Returns
    -------
    object
        What was pickled.

    Examples
    --------
    >>> import chromcore as cc
    >>> cc.save(cc.load_pickle("old.pickle"), "new.zip")  # doctest: +SKIP
    """
    file = checked_path(path)
    try:
        return _loads(file.read_bytes())
    except Exception as error:  # Unpickling runs arbitrary code, so it can fail in any way.
        raise InputError(
            f"{file} cannot be opened as a pickle: {error!r}. Open a file from cc.save with cc.load. A pickle needs "
            "the modules of your own that it names, and a typed function needs the version of Python that stored it."
        ) from error


def _loads(data: bytes) -> Any:
    """Unpickle a file's content, or a pickle that is nested in it."""
    return _Unpickler(io.BytesIO(data)).load()


class _Unpickler(pickle.Unpickler):
    """Finds today's counterpart for each name of the package, by the last part of the name."""

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("numpy._typing"):  # Format 1 holds annotations, whose types come and go with NumPy.
            return _Record
        if not module.startswith("chromcore."):
            return super().find_class(module, name)
        if name in _REPLACEMENTS:
            return _REPLACEMENTS[name]
        package = sys.modules["chromcore"]
        if name in (*_METHODS, "Chromatogram"):
            kind = getattr(package, name)
            return _rebuilt_by(lambda state: kind(**state), constructor=kind)
        return getattr(package, name) if name in package.__all__ else public_constructor(f"isotherms.{name}") or _Record


class _Record:
    """An object of a class that is gone. It keeps its attributes, and a named tuple's `fields`, and does nothing."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Any:
        record = super().__new__(cls)
        record.fields = fields
        return record

    def __class_getitem__(cls, item: Any) -> type:
        return cls

    def mass_through(self, *arguments: Any) -> None:
        """Stand for the method of this name, which DG's solutions kept in order to call it on their mesh later."""


def _rebuilt_by(build: Callable[[State], Any], constructor: Any = None) -> type:
    """Return a class whose instance turns into ``build(state)`` when pickle gives it its state.

    The change is made in place, because the lists, dicts and objects around it may already refer to the instance.
    A pickle may also call the class with arguments, and that call is passed on to `constructor`.
    """

    class Rebuilt:
        def __new__(cls, *args: Any, **keywords: Any) -> Any:
            return constructor(*args, **keywords) if args or keywords else super().__new__(cls)

        def __setstate__(self, state: State) -> None:
            built = build(state)
            vars(self).update(vars(built))
            self.__class__ = type(built)

    return Rebuilt


def _remake(call: bytes) -> Any:
    """Make a value from its nested pickle, which holds a constructor and its arguments."""
    constructor, arguments = _loads(call)
    if inspect.ismethod(constructor):  # Format 1 holds the code that a class method had at the time.
        constructor = constructor.__self__, constructor.__name__
    value = (getattr(*constructor) if isinstance(constructor, tuple) else constructor)(**arguments)
    if isinstance(value, Experiment) and value.y.ndim == 1 and np.ndim(value.response) == 0:
        problem = value.problem
        if problem.isotherm.modifier_count:  # One response used to apply to the modifiers too.
            changed: State = {"response": [value.response] * problem.components}
            return Experiment(**get_arguments(value) | changed)
    return value


def _restore(call: bytes) -> Any:
    """Make a typed isotherm from its nested pickle, which holds the formula with its globals as they were."""
    kind, declaration, parameters = _loads(call)
    return _todays_class(kind, declaration)(**parameters)


class _TypedClass:
    """The base of the classes that the old decorators made. Calling such a class gives today's model or scheme."""

    def __new__(cls, /, *args: Any, **keywords: Any) -> Any:
        return _todays_class(cls, vars(cls).get("_declaration"))(*args, **keywords)


@cache
def _token(kind: type) -> str:
    """Return the token that makes all models of one old class comparable."""
    return uuid.uuid4().hex


def _todays_class(kind: Any, declaration: _Record | None) -> Any:
    """Apply today's decorator to the function of an old class."""
    if hasattr(kind, "_generator"):
        return Recipe("scheme", kind._generator, {}, _token(kind)).make_class()  # noqa: SLF001
    declared = vars(declaration) if declaration else {"formula": kind._formula}  # noqa: SLF001
    options = ("bounds", "modifier", "inverse", "prepare", "scales", "starts", "states")
    keywords = {name: declared[name] for name in options if declared.get(name)}
    return Recipe(
        "rate_law" if "states" in keywords else "isotherm", declared["formula"], keywords, _token(kind)
    ).make_class()


def _grid_solution(state: State, smooth: bool = False) -> Solution:
    """Build the solution of a method with a grid. Format 1 has no underscores in its names."""
    old = {name.lstrip("_"): value for name, value in state.items()}
    setup = old["problem"].setup
    mass_through = _mass_through(old.get("time_integral") or old["through"], setup)
    if "imbalance" in old:  # Format 1 kept only the sum of the balance's terms, which `mass_error` reports.
        left = setup.velocity * mass_through[-1]
        balance = [setup.fed, left, setup.fed - left - old["imbalance"]]
    else:
        balance = (old.get("balance") or old["masses"]).fields
    between_steps: State = {"rule": "lines"}
    if smooth:  # Before format 3, the polynomials reached across the corners of the inlet.
        corners = old["t"][old["corners"]] if "corners" in old else np.empty(0)
        between_steps = {"rule": "polynomials", "corners": corners, "ceiling": upper_bound(setup)}
    return StoredSolution(
        **{name: old[name] for name in ("problem", "t", "x", "profile_times", *_RUN_FACTS) if name in old},
        outlet=old["values"],
        profiles=np.reshape(old["profiles"], (-1, *mass_through.shape)),
        mass_through=mass_through,
        balance=np.array(balance),
        between_steps=between_steps,
    )


def _mass_through(stored: Any, setup: Any) -> Array:
    """Evaluate the function that a solution kept for `mass_through`. DG's needs a mesh, which is made anew."""
    if not isinstance(stored, partial):
        return stored()
    gained, entered = stored.args[-2:]
    count, nodes, _ = gained.shape
    if inspect.ismethod(stored.func):
        widths = stored.func.__self__.widths  # type: ignore[attr-defined]
    else:  # Format 1 has equal elements, and its gains are already multiplied by their width.
        widths, gained = np.full(count, setup.length / count), gained * count / setup.length
    mesh = Mesh(setup.length, reference_element(nodes - 1), widths)
    return mesh.mass_through(setup.velocity, setup.dispersion, gained, entered)


def _exact_solution(state: State) -> Solution:
    """Build a solution from `Exact`: the ideal model's from its stored waves, the linear model's from its formula."""
    problem, times = state["problem"], state["_profile_times"]
    if "_passing" in state:
        setup = problem.with_mixing_in_inlet().setup
        solution: Solution = IdealSolution.from_waves(setup, times, state["_passing"], state["_inside"])
    else:
        solution = solve(problem, Exact(), tol=0.5, profiles=times)
    vars(solution).update({name: state[name] for name in ("problem", *_RUN_FACTS) if name in state})
    return solution


def _fit(state: State) -> Fit:
    """Build a fit. Formats 2 and 3 kept the data and the fitted signals as arguments of their function for drawing."""
    drawn = state["_draw"].args if "_draw" in state else (state["_experiments"], state["_fitted"])
    experiments, signals = ([], []) if len(drawn) == 3 else drawn
    if "correlation" in state:
        state |= _uncertainty_before_format_3(state, experiments)
    _, covariance, freedom, logarithmic, low, high = state["_uncertainty"].fields
    count = len(covariance)
    if state["_shared"] is None:  # A value for each run is labelled with the run's number.
        each = {label.partition(" (run")[0].partition("[")[0] for label in state["_labels"] if " (run" in label}
        state["_shared"] = [name for name in state["values"] if name.partition("[")[0] not in each]
    return Fit(
        **{name: state[name] for name in ("values", "stderr", "rms", "aic", "problems")},
        isotherm=state.get("isotherm") or state["problems"][0].isotherm,
        experiments=experiments,
        signals=signals,
        baselines=[baseline + 0 * signal for baseline, signal in zip(state["baselines"], signals)],
        points=[] if experiments else point_arrays(*drawn),
        labels=state["_labels"],
        shared=state["_shared"],
        covariance=covariance,
        degrees_of_freedom=np.full(count, freedom),
        logarithmic=np.full(count, logarithmic),
        limits=np.array([np.full(count, low), np.full(count, high)]),
        correlation_matrix=state["_correlation"],
    )


def _uncertainty_before_format_3(state: State, experiments: list[Experiment]) -> State:
    """Return the entries that a fit of format 1 or 2 lacks. Such a fit knew no bounds, logarithms or baselines."""
    table = state["correlation"]
    errors = np.concatenate([np.ravel(error) for error in state["stderr"].values()])
    freedom = state.get("_freedom") or sum(experiment.y.size for experiment in experiments) - len(errors)
    covariance = table.to_numpy() * np.outer(errors, errors)
    return {
        "_uncertainty": _Record(None, covariance, freedom, False, -np.inf, np.inf),
        "_labels": list(table.index),
        "_correlation": table.to_numpy(),
        "_shared": None,
        "baselines": [0.0] * len(experiments),
    }


#: The attributes that every kind of solution may have.
_RUN_FACTS = ("method", "seconds", "steps", "error_estimate")
#: What stands for each private name that matters. Any other private name is read as a `_Record`.
_REPLACEMENTS: dict[str, Any] = {
    "_remake": _remake,
    "_restore": _restore,
    **dict.fromkeys(("_Model", "FunctionClass"), ABCMeta),
    **dict.fromkeys(("Isotherm", "Scheme"), _TypedClass),
    **dict.fromkeys(("GridSolution", "_MidstepSolution"), _rebuilt_by(_grid_solution)),
    "SmoothSolution": _rebuilt_by(partial(_grid_solution, smooth=True)),
    **dict.fromkeys(("LinearSolution", "IdealSolution"), _rebuilt_by(_exact_solution)),
    "Fit": _rebuilt_by(_fit),
}
