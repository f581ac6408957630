"""The three races: problem, output times, reference and the error to reach."""

from functools import cache
from typing import NamedTuple

import numpy as np

import chromcore as cc
from chromcore.compendium.examples import example

TARGETS = {1: 1e-6, 2: 1e-4, 3: 1e-3}


class Course(NamedTuple):
    problem: cc.Problem
    times: np.ndarray
    reference: np.ndarray
    target: float


@cache
def course(number: int) -> Course:
    problem = example(number)
    times = np.linspace(0, problem.t_end, 4001 if number == 3 else 2001)
    method = {1: cc.Exact(), 2: cc.DG(256, 5), 3: cc.DG(1024, 5)}[number]
    return Course(problem, times, cc.solve(problem, method, progress=False).outlet(times), TARGETS[number])
