"""Turns a notebook's parameters into a problem: the paper's three examples, and formulas that are given by name."""

from __future__ import annotations

import runpy
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .. import Column, Inlet, InputError, Langmuir, Problem, isotherms
from ..base.checks import check_choice
from ..base.value import FunctionClass
from .results import project_root


def example(number: int, boundary: Literal["danckwerts", "dirichlet"] = "danckwerts") -> Problem:
    """Return one of the paper's three examples: a pulse into an empty column.

    Example 1 has a linear isotherm, Example 2 an overloaded Langmuir band, and Example 3 two competing components.
    The first two are in centimetres and minutes, and the third in metres and seconds. The manual's page on the
    replication lists the values that the paper leaves out and that we had to assume.

    Parameters
    ----------
    number : int
        1, 2 or 3.
    boundary : {"danckwerts", "dirichlet"}, optional
        The condition at the inlet. The paper uses ``"dirichlet"``.

    Returns
    -------
    Problem
        The example, ready for ``cc.solve``.

    Examples
    --------
    >>> from chromcore.compendium import example
    >>> example(2).isotherm
    Langmuir(a=1.0, b=1.0)
    """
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
    """Say whether a problem is one of the paper's examples, with the paper's Dirichlet inlet.

    It does not matter how the numbers were written: ``1``, ``1.0`` and ``[1]`` are the same value.

    Parameters
    ----------
    problem : Problem
        The problem to test.
    number : int
        1, 2 or 3.

    Returns
    -------
    bool
        True if the paper's printed results apply to the problem.

    Examples
    --------
    >>> from chromcore.compendium import example, is_example
    >>> problem = example(2, "dirichlet")
    >>> is_example(problem, 2), is_example(problem.replace(plates=500), 2)
    (True, False)
    """

    def describe(p: Problem) -> list[object]:
        values = [p.column.length, p.column.velocity, p.column.porosity, p.column.plates, p.t_end, p.initial]
        values += [p.mixing, p.inlet.times, p.inlet.values, *p.isotherm.parameters.values()]
        return [type(p.isotherm), p.transfer, p.steps, p.boundary, *(np.ravel(value).tolist() for value in values)]

    return describe(problem) == describe(example(number, "dirichlet"))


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
        choices = {key: value for key, value in runpy.run_path(str(find_user_file(file))).items() if callable(value)}
    else:
        choices = {key: getattr(isotherms, key) for key in isotherms.__all__} | ({"own": own} if own else {})
    check_choice(f"In {file}, the function" if file else "The formula (a name, or FILE.py:NAME)", function, choices)
    formula = choices[function]
    if not isinstance(formula, FunctionClass):
        label = getattr(formula, "__name__", formula)
        raise InputError(f"{label} has no decorator; put @cc.isotherm, @cc.rate_law or @cc.scheme above its `def`.")
    return formula


def find_user_file(file: str) -> Path:
    """Return the path of a user's file. Jupyter starts in notebooks/, so look in the project's folder too."""
    for folder in (Path.cwd(), project_root()):
        if (path := folder / Path(file).expanduser()).is_file():
            return path
    raise InputError(f"There is no file {file} in {Path.cwd()}; give its path from there, as in my_isotherm.py:NAME.")
