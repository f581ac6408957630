"""`save` and `load`: a file format that other programs can read, and that runs no code when it is opened.

A file is a zip archive. Its member ``content.json`` describes what was saved, and each large array is a ``.npy``
member. An object of the package is written as the call of a public constructor, which the object itself declares (see
``base/value.py``). docs/saving.md describes the format.
"""

from __future__ import annotations

import inspect
import json
import math
import os
import reprlib
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from . import __version__
from .base.checks import Array, check_choice, check_type
from .base.errors import AccuracyWarning, InputError, warn
from .base.polyline import interpolate_polyline
from .base.value import (
    FunctionClass,
    Recipe,
    Storable,
    Value,
    get_arguments,
    get_call,
    get_recipe,
    public_constructor,
    record_class_method_call,
)
from .dg.output import interpolate_outlet
from .model.isotherm import isotherm
from .model.problem import Problem
from .model.setup import Setup
from .model.solution import MassBalance, Solution
from .paper.exact import Exact
from .paper.exact_ideal import IdealSolution
from .solve import solve
from .stepping.method import Method

#: The number of the format that `save` writes. Formats 1 to 3 were pickles, which `load_pickle` opens.
FORMAT = 4
#: A file from `save` is not compressed, so any size is safe. One that was compressed later may unpack to at most this
#: many bytes, which keeps a small file from filling the memory.
MAX_UNPACKED = 200_000_000
#: A parameter with at most this many numbers is written into the JSON, where a reader can see it.
_MAX_LISTED = 32
#: What tables and plots need of a problem's setup, and what cannot be derived again without the user's functions.
_DERIVED = ("knots", "start", "amounts")


def save(x: Any, path: str | os.PathLike) -> None:
    """Write results to a file that `load` opens, in this release and in later ones.

    The file is a zip archive of JSON and NumPy arrays, so other programs can read it too. It is written whole or not at
    all: if saving fails or is killed, a file that was already there stays as it was.

    Parameters
    ----------
    x : object
        A column, inlet, step, isotherm, transfer model, problem, method, experiment, chromatogram, solution or fit.
        It may also be a number, a string, an array, a pandas table or series, or a list, tuple or dict of these.
        A function of your own is stored by its name, with its source as text.
    path : str or Path
        The file to write, such as ``"study.zip"``. An existing file is replaced.

    Examples
    --------
    >>> import tempfile
    >>> import chromcore as cc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cc.save({"model": cc.Langmuir(a=2, b=1), "note": "batch 7"}, f"{folder}/study.zip")
    ...     cc.load(f"{folder}/study.zip")
    {'model': Langmuir(a=2.0, b=1.0), 'note': 'batch 7'}
    """
    target = checked_path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"path={str(path)!r} is no file in an existing folder; create the folder, and name a file.")
    writer = _Writer()
    document = {"format": FORMAT, "chromcore": __version__, "content": writer.encode(x), "functions": writer.functions}
    unfinished = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(unfinished, "w") as archive:
            archive.writestr("content.json", json.dumps(document, indent=1, allow_nan=False))
            for name, array in writer.arrays.values():
                with archive.open(name, "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)
        if target.exists():
            shutil.copymode(target, unfinished)
        unfinished.replace(target)  # Renaming is atomic, so the target is never half written.
    finally:
        unfinished.unlink(missing_ok=True)


def load(path: str | os.PathLike, models: Iterable[Any] | Mapping[str, Any] = ()) -> Any:
    """Open a file that `save` wrote, and return what was saved.

    No code from the file is run. A solution or a fit does all that the original did, without being solved again.

    Parameters
    ----------
    path : str or Path
        The file to open.
    models : list or dict, optional
        Your own isotherms, rate laws, schemes and initial states that the file uses. Those in a list are matched by
        their names. A dict gives the stored name of each, as in ``{"<lambda>": initial}``. If one is left out, the
        stored curves, values, tables and plots still work. Solving then raises an `InputError` that shows its source.

    Returns
    -------
    object
        What was given to `save`.

    Raises
    ------
    InputError
        If the file is damaged, is a pickle, was written in a newer format, or asks for more than the limits allow.

    Examples
    --------
    >>> import tempfile
    >>> import chromcore as cc
    >>> @cc.isotherm
    ... def henry(u, a):
    ...     return a * u
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cc.save(henry(a=2), f"{folder}/model.zip")
    ...     cc.load(f"{folder}/model.zip", models=[henry])
    henry(a=2.0)
    """
    file, supplied = checked_path(path), _by_name(models)
    if not file.is_file():
        raise InputError(f"There is no file {str(path)!r}; check the name and the folder.")
    if not zipfile.is_zipfile(file):
        raise InputError(
            f"{file} was not written by cc.save, or has been cut short. "
            "If it is a pickle that you trust, open it with cc.load_pickle."
        )
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > max(MAX_UNPACKED, file.stat().st_size):
                raise InputError(f"It unpacks to {unpacked:,} bytes, and the limit is {MAX_UNPACKED:,}.")
            document = json.loads(archive.read("content.json"))
            if document["format"] != FORMAT:
                raise InputError(
                    f"It has format {document['format']!r}, from chromcore {document.get('chromcore')}. "
                    f"This release reads format {FORMAT}; upgrade chromcore."
                )
            return _Reader(archive, document["functions"], supplied).decode(document["content"])
    except InputError as error:
        raise InputError(f"{file} cannot be loaded. {error}") from None
    except Exception as error:  # Damage can surface as nearly any error of zipfile, json, NumPy or a constructor.
        raise InputError(f"{file} is damaged, or was not written by cc.save: {error!r}. Use another copy.") from None


def checked_path(path: Any) -> Path:
    """Return the argument `path` as a `Path`, with "~" expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path={reprlib.repr(path)} is no file name; give one, as in cc.save(result, "study.zip").')
    return Path(path).expanduser()


def _by_name(models: Any) -> dict[str, Any]:
    """Return the argument `models` as a dict of functions and classes. A model with values stands for its class."""
    if not isinstance(models, Mapping):
        listed = models if np.iterable(models) and not isinstance(models, str) else [models]
        models = {_name(model): model for model in listed}
    found = {name: type(model) if isinstance(type(model), FunctionClass) else model for name, model in models.items()}
    if not all(map(callable, found.values())):
        raise InputError("models holds something that is no function; give the functions, as in models=[my_isotherm].")
    return found


def _name(function: Any) -> str:
    """Return the name of a function, or of its type if it has none."""
    return getattr(function, "__name__", type(function).__name__)


def _describe(function: Any) -> dict[str, Any]:
    """Return what a file keeps of a user's function: its source, and enough to stand in for it."""
    description: dict[str, Any] = {"decorator": None}
    if isinstance(function, FunctionClass):
        decorator, function, keywords, _ = get_recipe(function)
        parameters = inspect.signature(function).parameters.values()
        description = {
            "decorator": decorator,
            "keywords": {name: keywords[name] for name in ("modifier", "states") if name in keywords},
            "parameters": [parameter.name for parameter in parameters],
            "defaults": {each.name: each.default for each in parameters if each.default is not each.empty},
        }
    if hasattr(function, "stored_description"):  # It is itself a stand-in, from an earlier `load`.
        return function.stored_description
    try:
        return description | {"source": inspect.getsource(function)}
    except (OSError, TypeError):
        return description | {"source": None}


class _Writer:
    """Turns objects into JSON values, and collects the arrays and the users' functions that they hold."""

    def __init__(self) -> None:
        self.arrays: dict[int, tuple[str, Array]] = {}  # The key is the array's id, so each is written once.
        self.functions: dict[str, Any] = {}
        self._names: dict[Any, str] = {}

    def encode(self, x: Any) -> Any:
        """Return x as a JSON value. What JSON has no type for becomes an object whose key says what it is."""
        match x:
            case None | bool() | int() | str():
                return x
            case np.integer() | np.bool_():
                return x.item()
            case float() | np.floating():
                return float(x) if math.isfinite(x) else {"float": str(float(x))}
            case complex() | np.complexfloating():
                return {"complex": str(complex(x))}
            case list():
                return [self.encode(item) for item in x]
            case tuple():
                return {"tuple": self.encode(list(x))}
            case dict() if all(isinstance(key, str) for key in x):
                return {"dict": self._encode_values(x)}
            case dict():
                return {"pairs": [self.encode(list(pair)) for pair in x.items()]}
            case np.ndarray() if not x.dtype.hasobject and not np.ma.isMaskedArray(x):
                return {"array": self.arrays.setdefault(id(x), (f"arrays/{len(self.arrays)}.npy", x))[0]}
            case pd.DataFrame():
                return {"table": self._encode_values(x.to_dict("tight"))}
            case pd.Series():
                return {"series": self.encode(x.to_frame("values")), "name": self.encode(x.name)}
            case Storable():
                return self._encode_call(x)
            case _ if callable(x):
                return {"function": self._function_name(x)}
        raise InputError(
            f"The {type(x).__name__} {reprlib.repr(x)} cannot be saved; "
            "turn it into numbers, strings, lists, dicts, plain arrays of numbers or a DataFrame."
        )

    def _encode_values(self, mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: self.encode(value) for name, value in mapping.items()}

    def _encode_call(self, x: Storable) -> dict[str, Any]:
        """Return an object of the package as the call that makes it."""
        constructor, arguments = get_call(x)
        if not isinstance(constructor, str | FunctionClass):
            raise InputError(f"{type(x).__name__} is no public class of chromcore, so it cannot be saved.")
        arguments |= {name: value.tolist() for name, value in arguments.items() if _is_short_parameter(x, value)}
        call = {"call": self.encode(constructor), "arguments": self._encode_values(arguments)}
        if isinstance(x, Problem) and (callable(x.initial) or not isinstance(get_call(x.isotherm)[0], str)):
            call["derived"] = {name: self.encode(getattr(x.setup, name)) for name in _DERIVED}
        return call

    def _function_name(self, function: Any) -> str:
        """Return the name under which a user's function is stored. Different functions of one name are numbered."""
        key = get_recipe(function).token if isinstance(function, FunctionClass) else id(function)
        if key not in self._names:
            name, number = _name(function), 1
            while name in self.functions:
                number += 1
                name = f"{_name(function)} ({number})"
            self._names[key], self.functions[name] = name, None  # The name is taken before the defaults are encoded.
            self.functions[name] = self._encode_values(_describe(function))
        return self._names[key]


def _is_short_parameter(owner: Storable, value: Any) -> bool:
    """Tell whether an argument is a small array that its owner's constructor will make again from a list."""
    converts_lists = isinstance(owner, Value) and not isinstance(owner, Method)
    return converts_lists and isinstance(value, np.ndarray) and 0 < value.size <= _MAX_LISTED


class _Reader:
    """Turns the JSON values of one archive back into objects."""

    def __init__(self, archive: zipfile.ZipFile, functions: dict[str, Any], supplied: dict[str, Any]) -> None:
        self._archive, self._descriptions, self._supplied = archive, functions, supplied
        # Each array and function is made once, however often the file refers to it.
        self._array, self._function = cache(self._read_array), cache(self._find_function)

    def decode(self, x: Any) -> Any:
        """Undo `_Writer.encode`."""
        match x:
            case list():
                return [self.decode(item) for item in x]
            case {"float": text}:
                return float(text)
            case {"complex": text}:
                return complex(text)
            case {"tuple": items}:
                return tuple(self.decode(items))
            case {"dict": entries}:
                return self._decode_values(entries)
            case {"pairs": pairs}:
                return dict(self.decode(pairs))
            case {"array": name}:
                return self._array(name)
            case {"table": parts}:
                return pd.DataFrame.from_dict(self._decode_values(parts), "tight")
            case {"series": table, "name": name}:
                return self.decode(table)["values"].rename(self.decode(name))
            case {"function": name}:
                return self._function(name)
            case {"call": name, "arguments": arguments}:
                return self._call(name, self._decode_values(arguments), self._decode_values(x.get("derived", {})))
            case dict():
                raise ValueError(f"the entry {reprlib.repr(x)} is unknown")
        return x

    def _decode_values(self, mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(value) for name, value in mapping.items()}

    def _read_array(self, name: str) -> Array:
        """Read a .npy member. Its header is checked first, because NumPy takes the memory that the header claims."""
        with self._archive.open(name) as member:
            read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(member)
            if math.prod(shape) * max(dtype.itemsize, 1) > self._archive.getinfo(name).file_size:
                raise InputError(f"Its member {name} claims the shape {shape}, which is more than it holds.")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)

    def _call(self, name: Any, arguments: dict[str, Any], derived: dict[str, Any]) -> Any:
        """Call a public constructor, or the class of a user's isotherm, rate law or scheme."""
        constructor = public_constructor(name) if isinstance(name, str) else self._function(name["function"])
        if constructor is None or not (isinstance(name, str) or isinstance(constructor, FunctionClass)):
            raise InputError(f"It calls {name!r}, which is no constructor of chromcore {__version__}.")
        if constructor is Problem:
            model_class: Any = type(arguments["isotherm"])
            for function in (get_recipe(model_class).function, arguments["initial"]):
                if hasattr(function, "stored_description"):
                    return _problem_without_functions(arguments, derived, function)
        return constructor(**arguments)

    def _find_function(self, name: str) -> Any:
        """Return the function that the user supplied under this name, or else a stand-in."""
        stored = self._decode_values(self._descriptions[name])
        if name not in self._supplied:
            return _stand_in(name, stored)
        given = _describe(self._supplied[name])
        if given["decorator"] != stored["decorator"]:
            wanted = f"the decorator @cc.{stored['decorator']}" if stored["decorator"] else "no decorator"
            raise InputError(f"The function {name!r} in models needs {wanted}, as it had when it was saved.")
        if given["source"] and stored["source"] and given["source"].split() != stored["source"].split():
            message = f"The function {name!r} in models has changed since it was saved, so new solutions may differ."
            warn(AccuracyWarning(f"{message} It was:\n\n{stored['source']}"))
        return self._supplied[name]


def _stand_in(name: str, stored: dict[str, Any]) -> Any:
    """Return a function or class that takes the place of a user's. It holds values, but raises an error when run."""

    def formula(*args: Any, **keywords: Any) -> Any:
        source = f"Its source was:\n\n{stored['source']}" if stored["source"] else "Its source was not available."
        argument = f"[{name}]" if name.isidentifier() else f"{{{name!r}: your_function}}"
        raise InputError(
            f"This needs your function {name}, which a saved file does not run. "
            f"Define it, and use cc.load(path, models={argument}). {source}"
        )

    def steps(*args: Any, **keywords: Any) -> Iterator[Any]:
        yield formula()

    function: Any = steps if stored["decorator"] == "scheme" else formula
    function.__name__, function.__qualname__, function.stored_description = name, name, stored
    function.__module__ = "__main__"  # Functions from chromcore's modules would be cached as built-in isotherms.
    if stored["decorator"] is None:
        return function
    check_choice("The decorator", stored["decorator"], ("isotherm", "rate_law", "scheme"))
    # Parameters with a default go last, since a signature allows no other order. They are given by name anyway.
    names, defaults, kind = stored["parameters"], stored["defaults"], inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(each, kind, default=defaults.get(each, inspect.Parameter.empty)) for each in names]
    function.__signature__ = inspect.Signature(sorted(parameters, key=lambda each: each.name in defaults))
    keywords = {key: int(stored["keywords"][key]) for key in ("modifier", "states") if key in stored["keywords"]}
    return Recipe(stored["decorator"], function, keywords, uuid.uuid4().hex).make_class()


class _SetupWithoutFunctions(Setup):
    """A setup that serves tables and plots. What a solver needs of it raises the stand-in's error."""

    stand_in: Callable[[], Any]
    equilibrium = binding = initial_at = property(lambda self: self.stand_in())  # type: ignore[assignment]


def _problem_without_functions(arguments: dict[str, Any], derived: dict[str, Array], stand_in: Any) -> Problem:
    """Make a problem whose isotherm or initial state is a stand-in.

    `Problem` would call the missing functions. So build it with dummies, which are q = 0 and the stored samples of the
    initial state. Then swap in the isotherm and the initial state as they were saved, and the stored amounts.
    """
    saved = {name: arguments[name] for name in ("isotherm", "initial")}
    dummies = {"isotherm": isotherm(lambda u: 0 * u, modifier=saved["isotherm"].modifier_count)()}
    if callable(saved["initial"]):
        dummies["initial"] = partial(interpolate_polyline, derived["knots"], derived["start"])
    problem = Problem(**arguments | dummies)
    saved["initial"] = saved["initial"] if callable(saved["initial"]) else problem.initial
    record_class_method_call(Problem, problem, get_arguments(problem) | saved, **saved)
    vars(problem.setup).update({name: derived[name] for name in _DERIVED}, isotherm=problem.isotherm, stand_in=stand_in)
    problem.setup.__class__ = _SetupWithoutFunctions
    return problem


class StoredSolution(Solution):
    """A `Solution` that is made from stored numbers. `load` returns one for each solution in a file.

    It does all that the original did. You need its constructor only to build a solution from another program's output.
    Below, m is the number of components.

    Parameters
    ----------
    problem : Problem
        What was solved.
    t, outlet : ndarray, shapes (n,) and (n, m)
        Rising times from 0 to ``t_end``, and the concentrations at the outlet at those times.
    x, profile_times, profiles : ndarray, shapes (k,), (p,) and (p, k, m)
        Places in the column, the times of the profiles, and the concentrations at those places and times.
    mass_through : ndarray, shape (k, m)
        The integral of the concentration over time, at each place.
    balance : ndarray, shape (3, m)
        The mass that entered, the mass that left, and the mass that the column gained.
    between_steps : dict
        How the outlet runs between the times. ``{"rule": "lines"}`` joins them by straight lines. The manual's page on
        saving lists the other rules.
    method, seconds, steps, error_estimate
        The attributes of `Solution` with these names.

    Examples
    --------
    >>> import numpy as np
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=1), t_end=3)
    >>> solution = cc.StoredSolution(
    ...     problem=problem, t=[0, 1, 2, 3], outlet=[[0], [0], [1], [0]], between_steps={"rule": "lines"},
    ...     x=[1], profile_times=[], profiles=np.empty((0, 1, 1)), mass_through=[[1]], balance=[[1], [1], [0]],
    ... )
    >>> solution.outlet(1.5).tolist()
    [[0.5]]
    """

    def __init__(
        self,
        *,
        problem: Problem,
        t: Array,
        outlet: Array,
        x: Array,
        profile_times: Array,
        profiles: Array,
        mass_through: Array,
        balance: Array,
        between_steps: dict[str, Any],
        method: Method | None = None,
        seconds: float = 0,
        steps: int | None = None,
        error_estimate: float | None = None,
    ) -> None:
        check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
        check_choice("The rule in between_steps", between_steps["rule"], ("lines", "polynomials", "formula", "waves"))
        self.problem, self.method, self._between_steps = problem, method, between_steps
        self.seconds, self.steps, self.error_estimate = seconds, steps, error_estimate
        # The compiled interpolation does not check its indices, so the shapes are checked here.
        n, k, p, m = len(t), len(x), len(profile_times), problem.components
        self._t, self._values = _with_shape("t", t, n), _with_shape("outlet", outlet, n, m)
        self._x, self._profile_times = _with_shape("x", x, k), _with_shape("profile_times", profile_times, p)
        self._profiles = _with_shape("profiles", profiles, p, k, m)
        self._mass_through = _with_shape("mass_through", mass_through, k, m)
        self._balance = MassBalance(*_with_shape("balance", balance, 3, m))
        if n < 2 or (self._t[1:] < self._t[:-1]).any():
            raise InputError("t does not rise; give two or more times from 0 to t_end.")

    @cached_property
    def _exact(self) -> Solution | None:
        """For a solution from `Exact`, the closed form or the stored waves, which give the outlet at any time."""
        if self._between_steps["rule"] == "waves":
            ideal = IdealSolution.from_waves(self.setup, np.empty(0), self._between_steps["waves"], [])
            ideal.problem = self.problem
            return ideal
        return solve(self.problem, Exact(), tol=0.5) if self._between_steps["rule"] == "formula" else None

    def outlet_within(self, times: Array) -> Array:
        rule = self._between_steps
        if self._exact:
            return self._exact.outlet_within(times)
        if rule["rule"] == "lines":
            return interpolate_polyline(self._t, self._values, times)
        last = len(self._t) - 1
        corners = np.union1d(self._t.searchsorted(rule["corners"]).clip(0, last), [0, last])
        return interpolate_outlet(self._t, self._values, corners, times, float(rule["ceiling"]))

    def between_steps(self) -> dict[str, Any]:
        return self._between_steps

    def dense_times(self) -> Array:
        return self._exact.dense_times() if self._exact else super().dense_times()

    @property
    def shocks(self) -> pd.DataFrame | None:
        return self._exact.shocks if self._exact else None

    def _profile(self, index: int) -> Array:
        return self._profiles[index]

    def balance(self) -> MassBalance:
        return self._balance

    def mass_through(self) -> Array:
        return self._mass_through.copy()


def _with_shape(name: str, values: Array, *shape: int) -> Array:
    """Return the values as an array of floats, after checking that they are finite and have this shape."""
    array = np.ascontiguousarray(values, float)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} has the shape {array.shape}, or is not finite; give finite numbers in {shape}.")
    return array
