"""What steps cost: a changing flow against the same volumes at one flow, and 30 cycles against 3."""

from functools import partial

import chromcore as cc
from tests.random_programs import three_flows_and_a_hold

from .measure import best_time, report

TOL = 1e-3


def ion_exchange() -> cc.Problem:
    """Return a purification with a slow load, a fast wash, a hold, a gradient and a re-equilibration."""
    column = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=2, porosity=0.4, plates=300)
    resin, buffer = cc.isotherms.StericMassAction([0.05, 0.1], [4, 5], [20, 30], 600), [0, 0, 50]
    steps = [
        cc.Step([0.1, 0.1, 50], column_volumes=5, flow_ml_min=0.5),
        cc.Step(buffer, column_volumes=3, flow_ml_min=4),
        cc.Step(buffer, duration=30, flow_ml_min=0),
        cc.Step(buffer, ramp_to=[0, 0, 600], column_volumes=15),
        cc.Step(buffer, column_volumes=4, flow_ml_min=4),
    ]
    transfer = cc.LinearDrivingForce([5, 4, 100])
    return cc.Problem(column, resin, steps, initial=buffer, transfer=transfer, mixer_ml=0.6, tubing_ml=0.4)


def stacked_injections() -> cc.Problem:
    """Return one cycle of an overloaded HPLC separation. It is shorter than the retention times."""
    column = cc.Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=2000)
    steps = [cc.Step([5, 5], duration=0.1), cc.Step([0, 0], duration=2.4)]
    return cc.Problem(column, cc.Langmuir(a=[3, 4.5], b=[0.03, 0.045]), steps)


def at_one_flow(problem: cc.Problem) -> cc.Problem:
    """Return the problem with the same volumes at the column's own flow, and so without its holds."""
    volumes = problem.volume(problem.inlet.times).reshape(-1, 2)
    steps = [cc.Step(step.feed, ramp_to=step.ramp_to, ml=b - a) for step, (a, b) in zip(problem.steps, volumes)]
    return problem.replace(inlet=steps)


def repeated(problem: cc.Problem, cycles: int) -> cc.Problem:
    """Return so many cycles. The last step is run once more, so that the last cycle's bands elute as the others do."""
    return problem.replace(inlet=[*cycles * problem.steps, problem.steps[-1]])


def compare(name: str, what: str, problem: cc.Problem, baseline: cc.Problem, **how: object) -> dict[str, object]:
    """Time two solves. The ratio of their time steps shows the same cost without a clock."""
    solves = [partial(cc.solve, each, progress=False, **how) for each in (problem, baseline)]
    seconds, baseline_seconds = (best_time(solve, repeats=10) for solve in solves)
    solution, baseline_solution = (solve() for solve in solves)
    return {
        "case": name,
        "comparison": what,
        "seconds": seconds,
        "baseline_seconds": baseline_seconds,
        "ratio": seconds / baseline_seconds,
        "ratio_of_steps": solution.steps / baseline_solution.steps,
        "grid": repr(solution.method),
        "baseline_grid": repr(baseline_solution.method),
    }


def run(_: str | None) -> None:
    rows = []
    for make in (three_flows_and_a_hold, ion_exchange):
        problem, steady = make(), at_one_flow(make())
        grid = cc.solve(steady, tol=TOL).method
        rows.append(compare(make.__name__, "changing flow / one flow, by tol", problem, steady, tol=TOL))
        rows.append(compare(make.__name__, "changing flow / one flow, on one grid", problem, steady, method=grid))
    for make in (three_flows_and_a_hold, ion_exchange, stacked_injections):
        many, few = (repeated(make(), cycles) for cycles in (30, 3))
        rows.append(compare(make.__name__, "30 cycles / 3 cycles, by tol", many, few, tol=TOL))
    report("programs", rows)
