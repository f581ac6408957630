"""Turns notebooks' parameters into problems. docs/replication.md lists what we assume of the paper's three."""

import re
import runpy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, check_choice
from ..base.errors import InputError
from ..base.value import FunctionClass
from ..model import isotherms
from ..model.column import Column
from ..model.inlet import Inlet
from ..model.isotherm import Isotherm, get_declaration
from ..model.isotherms import Langmuir
from ..model.problem import Problem
from ..solve import solve
from ..stepping.driver import Solution
from .places import project_root


def example(number: int, boundary: str = "danckwerts") -> Problem:
    if number not in (1, 2, 3):
        raise InputError(f"The paper has no Example {number!r}; choose 1, 2 or 3.")
    velocity, porosity, plates, a, b, feed, duration, t_end = {
        1: (1, 0.4, 250, 1, 0, 1, 3, 7),
        2: (1, 0.5, 250, 1, 1, 1, 0.2, 3),
        3: (0.1, 0.4, 5000, [0.5, 1], [0.05, 0.1], [10, 10], 12, 40),
    }[number]
    column = Column(length=1, velocity=velocity, porosity=porosity, plates=plates)
    return Problem(column, Langmuir(a=a, b=b), Inlet.pulse(feed, duration), t_end, boundary)  # type: ignore


def is_example(problem: Problem, number: int) -> bool:
    """Whether this is the paper's problem, with its Dirichlet inlet, however the numbers were spelt."""

    def facts(p: Problem) -> list[object]:
        values = [p.column.length, p.column.velocity, p.column.porosity, p.column.plates, p.t_end, p.initial]
        values += [p.inlet.times, p.inlet.values, *p.isotherm.parameters.values()]
        return [type(p.isotherm), p.boundary, *(np.ravel(value).tolist() for value in values)]

    return facts(problem) == facts(example(number, "dirichlet"))


def find_formula(name: str, own: Any = None) -> Any:
    """Turn the text of a notebook's parameter into the isotherm, rate law or scheme that it names.

    Parameters
    ----------
    name : str
        One of three things:

        - the name of a model in ``cc.isotherms``, such as ``"Toth"``;
        - ``"FILE.py:NAME"``, for the function NAME in a file of yours. The file is run as Python code. A relative
          path starts in the current folder, which is where ``chromcore run`` was typed;
        - ``"own"``, for the argument `own`.
    own : optional
        The function that the notebook itself defines.

    Returns
    -------
    type
        The formula. Call it with values for its parameters, as you would call ``cc.Langmuir``.

    Raises
    ------
    InputError
        If there is no such model, file or function, or if the function has none of the decorators ``@cc.isotherm``,
        ``@cc.rate_law`` and ``@cc.scheme``.

    Examples
    --------
    >>> from chromcore.compendium import find_formula
    >>> formula = find_formula("Langmuir")
    >>> formula(a=2, b=1)
    Langmuir(a=2.0, b=1.0)
    """
    file, _, function = str(name).rpartition(":")
    if file:
        defined = runpy.run_path(str(find_user_file(file)))
        functions = [key for key, value in defined.items() if callable(value)]
        check_choice(f"In {file}, the function", function, functions)
        formula = defined[function]
    else:
        choices = {key: getattr(isotherms, key) for key in isotherms.__all__} | ({"own": own} if own else {})
        check_choice("The formula", name, [*choices, "FILE.py:NAME"])
        formula = choices[name]
    if not isinstance(formula, FunctionClass):
        raise InputError(
            f"{getattr(formula, '__name__', formula)} has no decorator; "
            "put @cc.isotherm, @cc.rate_law or @cc.scheme on the line above its `def`."
        )
    return formula


def find_user_file(file: str) -> Path:
    """Return the path of a user's file. Jupyter starts in notebooks/, so look in the project's folder too."""
    for folder in (Path.cwd(), project_root()):
        if (path := folder / Path(file).expanduser()).is_file():
            return path
    raise InputError(f"There is no file {file} in {Path.cwd()}; give its path from there, as in my_isotherm.py:NAME.")


def isotherm_named(name: str, parameters: dict[str, Any], own: type[Isotherm] | None = None) -> Isotherm:
    """A built-in isotherm, or with the name "own" the reader's."""
    models = {key: getattr(isotherms, key) for key in isotherms.__all__} | ({"own": own} if own else {})
    check_choice("The isotherm", name, models)
    return models[name](**parameters)


def last_defined(base: Any = Isotherm) -> Any:
    """The isotherm that the notebook defined last. Its name would still give the old one after a renaming."""
    if not (own := [model for model in base.__subclasses__() if model.__module__ == "__main__"]):
        raise InputError(f"The notebook has defined no {base.__name__}; put its decorator above your function.")
    return own[-1]


def diluted(model: Isotherm, feed: ArrayLike, share: ArrayLike) -> Array:
    """The feed with that share of its solutes, and its modifiers as they are. A column of shares gives a row each."""
    levels = np.atleast_1d(feed)
    return levels * np.where(np.arange(len(levels)) < len(levels) - get_declaration(model).modifier, share, 1)


def injection(column: Column, model: Isotherm, feed: ArrayLike, duration: float, t_end: float) -> Problem:
    """A pulse of the solutes. Any modifiers are in the eluent too, at their level in the feed."""
    if not get_declaration(model).modifier:
        return Problem(column, model, Inlet.pulse(feed, duration), t_end)
    eluent = diluted(model, feed, 0)
    return Problem(column, model, Inlet.program((duration, feed), (t_end, eluent)), t_end, initial=eluent)


def eluted_share(solution: Solution) -> float:
    """Of the solutes that were fed, by the end."""
    (entered, left, _), solutes = solution.balance(), solution.problem.setup.solutes
    return float(left[:solutes].sum() / entered[:solutes].sum())


def elution_time(problem: Problem) -> float:
    """When every band has passed the outlet: half its mass is out, and it has fallen to 0.5% of its height for good."""
    solutes = slice(problem.setup.solutes)
    for t_end in problem.t_end * 4.0 ** np.arange(7):
        solution = solve(problem.replace(t_end=t_end), tol=1e-2)
        u, balance = solution.outlet()[:, solutes], solution.balance()
        high = (u > 0.005 * u.max(axis=0)).any(axis=1)
        if (balance.left >= balance.gained)[solutes].all() and not high[-1]:
            return float(solution.t[high].max(initial=problem.column.dead_time))
    raise InputError(
        f"A solute is still in the column at t = {t_end:g}; let it bind less strongly, or set the end time."
    )


def minutes_per(unit: str | None, flow_ml_min: float) -> float:
    """The length in minutes of a file's unit of time or volume. A file that names none is taken to be in minutes."""
    lengths = {"min(ute)?s?|": 1, "s|sec(ond)?s?": 1 / 60, "ms(ec)?": 1 / 60_000, "h|hours?": 60, "ml": 1 / flow_ml_min}
    for pattern, minutes in lengths.items():
        if re.fullmatch(pattern, (unit or "").lower().rstrip(".")):
            return minutes
    raise InputError(f"The file's x is in {unit!r}; set minutes_per_x to the minutes that one of these lasts.")
