"""Programs of steps: a fixed one, seeded random ones, and a judge for those that shares no code with the package.

The judge lays the steps out in time by itself. It solves the column by centred finite volumes and classical
Runge-Kutta steps, with the mixer and the detector as two more differential equations. It halves its cells and shells,
and extrapolates. It reads only the problem's public attributes, and has its own formula for Langmuir binding.
"""

import numba
import numpy as np

import chromcore as cc

from .random_problems import log_uniform

EQUILIBRIUM, DRIVING_FORCE, RATE_LAW, PORES = range(4)


def three_flows_and_a_hold():
    """Return the program that is compared with CADET-Core: two solutes on porous beads."""
    column = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=2, porosity=0.4, plates=200)
    steps = [
        cc.Step([1, 1], column_volumes=1, flow_ml_min=0.5),
        cc.Step([0, 0], column_volumes=1, flow_ml_min=5),
        cc.Step([0, 0], duration=10, flow_ml_min=0),
        cc.Step([0, 0], column_volumes=8),
    ]
    beads = cc.Particles.from_lab(diameter_um=90, particle_porosity=0.6, film_cm_s=2e-3, pore_cm2_s=[1e-6, 5e-7])
    return cc.Problem(column, cc.Langmuir(a=[6, 14], b=[0.6, 1.4]), steps, transfer=beads)


def random_program(seed):
    """Return a problem and a tol. It has 2 to 7 steps at flows from 0 to 5 times the column's, sometimes in cycles."""
    rng = np.random.default_rng([seed, 35])
    kind = rng.choice(["equilibrium", "driving force", "rate law", "well-mixed pores", "pore diffusion"])
    plates = log_uniform(rng, 10, 100 if kind == "pore diffusion" else 400)
    sheet = dict(length_mm=log_uniform(rng, 20, 300), diameter_mm=log_uniform(rng, 4, 50))
    sheet |= dict(flow_ml_min=log_uniform(rng, 0.2, 50), porosity=rng.uniform(0.35, 0.7))
    column = cc.Column.from_lab(**sheet, plates=plates)
    if rng.random() < 0.5:
        column = cc.Column.from_lab(**sheet, dispersion=column.dispersion)
    t0, void_ml = column.dead_time, column.dead_time * column.flow_ml_min

    solutes, gradient = int(rng.choice([1, 2, 2, 3])), kind != "rate law" and rng.random() < 0.3
    a, feed = np.sort(log_uniform(rng, 0.3, 5, solutes)), log_uniform(rng, 0.1, 10, solutes)
    b = a / a.max() * log_uniform(rng, 0.01, 5) / feed.sum()
    isotherm = cc.isotherms.ModifierLangmuir(5 * a, 2 * b, s=rng.uniform(2, 5)) if gradient else cc.Langmuir(a, b)
    transfer = None
    if kind == "driving force":
        transfer = cc.LinearDrivingForce(log_uniform(rng, 0.1, 30, solutes + gradient) / t0)
    elif kind == "rate law":
        kd = log_uniform(rng, 0.1, 10, solutes) / t0
        isotherm = cc.isotherms.KineticLangmuir(b * kd, kd, a / b)
    elif kind != "equilibrium":
        radius = 0.003
        diffusion = log_uniform(rng, 0.05, 1.5) * radius**2 / t0 if kind == "pore diffusion" else None
        transfer = cc.Particles(radius, rng.uniform(0.4, 0.8), log_uniform(rng, 0.3, 10) * radius / t0, diffusion)

    def liquid(share):
        return [*share * feed, *[rng.uniform(0.1, 1)] * gradient]

    steps = []
    for number in range(rng.integers(2, 8)):
        first = liquid(1 if number == 0 else rng.choice([0, 0, 0, rng.random()]))
        given = {"ramp_to": liquid(rng.choice([0, 1]))} if rng.random() < 0.25 else {}
        if number and rng.random() < 0.25:
            steps.append(cc.Step(first, duration=log_uniform(rng, 0.05, 15) * t0, flow_ml_min=0, **given))
            continue
        ratio, voids = log_uniform(rng, 0.15, 5), log_uniform(rng, 0.5, 4) if number else log_uniform(rng, 0.02, 2)
        flows = [{}, {"flow_ml_min": ratio * column.flow_ml_min}, {"velocity": ratio * column.velocity}]
        lengths = [{"ml": voids * void_ml}, {"column_volumes": voids * column.porosity}, {"duration": voids * t0 / 2}]
        steps.append(cc.Step(first, **given, **flows[rng.choice([0, 1, 1, 2])], **lengths[rng.integers(3)]))
    if len(steps) < 4 and rng.random() < 0.4:
        steps *= int(rng.integers(2, 5))
    steps.append(
        cc.Step(liquid(0), ml=rng.uniform(1, 5) * void_ml, flow_ml_min=rng.uniform(0.5, 3) * column.flow_ml_min)
    )
    names = "mixer_ml", "tubing_ml", "detector_ml"
    volumes = {name: log_uniform(rng, 0.02, 0.7) * void_ml for name in names if rng.random() < 0.5}
    initial = liquid(rng.random() if rng.random() < 0.15 else 0)
    boundary = "dirichlet" if rng.random() < 0.15 else "danckwerts"
    problem = cc.Problem(column, isotherm, steps, None, boundary, initial, transfer=transfer, **volumes)
    return problem, float(rng.choice([1e-2, 1e-3, 1e-3, 1e-4] + [1e-4, 1e-5] * (kind != "pore diffusion")))


@numba.njit(error_model="numpy", fastmath={"contract", "arcp"})
def _invert(w, ratio, a, b, s, denominator, u):
    """Solve w = u + ratio q(u) for each row. Newton's method finds 1 + sum(b u), starting from its last value."""
    for p in range(len(w)):
        weakening, d = np.exp(-s * w[p, -1]) if s else 1.0, denominator[p]
        for _ in range(50):
            value, slope = d - 1, 1.0
            for i in range(len(a)):
                held = ratio * a[i] * weakening
                per = 1 / (d + held)
                load = b[i] * weakening * w[p, i] * per
                value, slope = value - load * d, slope - load * held * per
            if slope <= 0:
                d *= 2
                continue
            d -= value / slope
            if abs(value) < 1e-5 * slope * d:  # the next correction would be its square
                break
        denominator[p] = d
        for i in range(len(a)):
            u[p, i] = w[p, i] * d / (d + ratio * a[i] * weakening)


@numba.njit(error_model="numpy", fastmath={"contract", "arcp"})
def _rates(y, feed, v, dispersion, model, denominator, c, out):
    """Write dy/dt. The rows of y are the mixer, the detector, the n cells, and then the cells' shells or loadings."""
    kind, n, shells, dx, ratio, a, b, s, k, porosity, film, diffusion, mixer, detector, dirichlet = model
    for p in range(len(y)):
        for i in range(len(a)):
            c[p, i] = y[p, i]
    if kind == EQUILIBRIUM:
        _invert(y[2:], ratio, a, b, s, denominator, c[2:])
    elif kind == PORES:
        _invert(y[2 + n :], (1 - porosity) / porosity, a, b, s, denominator, c[2 + n :])
    for i in range(len(a)):
        out[0, i] = v * (feed[i] - y[0, i]) / mixer if mixer else 0.0
        out[1, i] = v * (c[1 + n, i] - y[1, i]) / detector if detector else 0.0
        entering = y[0, i] if mixer else feed[i]
        flux = v * entering + (2 * dispersion * (entering - c[2, i]) / dx if dirichlet else 0.0)
        for j in range(2, 2 + n):
            right = c[min(j + 1, 1 + n), i]
            following = v * (c[j, i] + right) / 2 - dispersion * (right - c[j, i]) / dx
            out[j, i], flux = (flux - following) / dx, following
    for j in range(2, 2 + n if kind != EQUILIBRIUM else 0):
        weakening, crowding, taken = np.exp(-s * y[j, -1]) if s else 1.0, 1.0, 0.0
        for i in range(len(a)):
            crowding += b[i] * weakening * y[j, i]
            taken += b[i] / a[i] * y[j + n, i] if kind == RATE_LAW else 0.0
        for i in range(len(a)):
            if kind == PORES:  # in a particle of radius 1; `inward` is the flux times the area, over 4 pi / 3
                outermost = 2 + n + (j - 1) * shells - 1
                inward = 3 * (y[j, i] - c[outermost, i]) / (1 / film + 0.5 / (shells * porosity * diffusion))
                out[j, i] -= ratio * inward
                for shell in range(shells - 1, -1, -1):
                    row = outermost - (shells - 1 - shell)
                    further = 3 * shell**2 / shells * porosity * diffusion * (c[row, i] - c[row - 1, i])
                    out[row, i] = (inward - further) * shells**3 / (porosity * (3 * shell * (shell + 1) + 1))
                    inward = further
            else:
                free = 1 - taken if kind == RATE_LAW else weakening / crowding
                out[j + n, i] = k[i] * (a[i] * y[j, i] * free - y[j + n, i])
                out[j, i] -= ratio * out[j + n, i]


@numba.njit(error_model="numpy", fastmath={"contract", "arcp"})
def _march(y, times, first, slope, v, dispersion, longest, model):
    """Advance y through one step of the program, and return what the detector shows at each time after the first."""
    c, stages, trial, denominator = y.copy(), np.zeros((4, *y.shape)), y.copy(), np.full(len(y), 2.0)
    n, detector, shown = model[1], model[13], np.zeros((len(times) - 1, len(first)))
    flat, flat_trial, flat_stages = y.ravel(), trial.ravel(), stages.reshape(4, -1)
    for sample in range(len(shown)):
        count = int((times[sample + 1] - times[sample]) / longest) + 1
        dt = (times[sample + 1] - times[sample]) / count
        for step in range(count):
            for stage, fraction in enumerate((0.0, 0.5, 0.5, 1.0)):
                for p in range(len(flat)):
                    flat_trial[p] = flat[p] + fraction * dt * flat_stages[stage - 1, p]
                feed = first + slope * (times[sample] + (step + fraction) * dt)
                _rates(trial, feed, v, dispersion, model, denominator, c, stages[stage])
            for p in range(len(flat)):
                change = flat_stages[0, p] + 2 * (flat_stages[1, p] + flat_stages[2, p]) + flat_stages[3, p]
                flat[p] = (flat[p] + dt / 6 * change + 1e-200) - 1e-200  # subnormal numbers are slow
        _rates(y, first, v, dispersion, model, denominator, c, stages[0])
        shown[sample] = y[1] if detector else c[1 + n]
    return shown


def _timetable(problem):
    """Return each step's duration, velocity, dispersion, first feed and last feed."""
    column, rows = problem.column, []
    per_ml = column.velocity / column.flow_ml_min  # the length that 1 mL of liquid fills
    follows_flow = "plates=" in repr(column)
    for step in problem.steps:
        v = step.flow_ml_min * per_ml if step.flow_ml_min is not None else step.velocity or column.velocity
        travel = step.ml * per_ml if step.ml else (step.column_volumes or 0) * column.length / column.porosity
        dispersion = column.length * v / (2 * column.plates) if follows_flow else column.dispersion
        last = step.feed if step.ramp_to is None else step.ramp_to
        rows.append((step.duration or travel / v, v, dispersion, np.ravel(step.feed), np.ravel(last)))
    return rows, per_ml


#: The outlet is compared at these fractions of each step. They crowd at its start, where the outlet may change fast.
_EDGES = np.linspace(0, 1, 301) ** 1.5
_SAMPLES = (_EDGES[1:] + _EDGES[:-1]) / 2


def _run(problem, n, shells):
    """Return the outlet at the samples of all steps, each component's amount, and the operations that it took."""
    column, transfer, values, m = problem.column, problem.transfer, problem.isotherm.parameters, problem.components
    kind, k, porosity, film, diffusion = EQUILIBRIUM, np.zeros(m), 1.0, 0.0, 0.0
    if "kd" in values:
        kind, k = RATE_LAW, np.full(m, values["kd"])
        values = {"a": values["ka"] * values["capacity"] / k, "b": values["ka"] / k}
    elif isinstance(transfer, cc.LinearDrivingForce):
        kind, k = DRIVING_FORCE, np.full(m, transfer.mass_transfer)
    elif transfer:
        kind, porosity, film = PORES, transfer.particle_porosity, transfer.film_transfer / transfer.particle_radius
        diffusion = (transfer.pore_diffusion or 1e30) / transfer.particle_radius**2
    shells = shells if 0 < diffusion < 1e25 else int(kind != EQUILIBRIUM)
    a, b = (np.append(values[name], [0.0] * ("s" in values)) for name in "ab")
    (table, per_ml), ratio, s, dx = _timetable(problem), column.phase_ratio, values.get("s", 0.0), column.length / n
    mixer, detector = problem.mixer_ml * per_ml, problem.detector_ml * per_ml
    model = kind, n, shells, dx, ratio, a, b, s, k, porosity, film, diffusion, mixer, detector
    model += (problem.boundary == "dirichlet",)

    u = np.full(m, problem.initial)
    q = a * u * np.exp(-s * u[-1]) / (1 + b @ u * np.exp(-s * u[-1]))
    site = u + (1 - porosity) / porosity * q if kind == PORES else q
    y = np.vstack([u, u, *[u + ratio * q * (kind == EQUILIBRIUM)] * n, *[site] * (n * shells)])
    amounts = column.length * (u + ratio * site * (porosity if kind == PORES else 1))
    highest = np.max([row[3:] for row in table], axis=(0, 1))
    exchange = k.max() * (1 + ratio * a.max() + 2 * b @ highest) + 3 * film * (ratio + 1 / porosity)
    exchange += 6 * diffusion * shells**2 if shells > 1 else 0
    outlets, work = [], 0
    for duration, v, dispersion, first, last in table:
        fastest = (
            exchange + 4 * dispersion / dx**2 + 1.5 * v / dx + sum(3 * v / size for size in (mixer, detector) if size)
        )
        times, longest = duration * np.array([0, *_SAMPLES, 1]), 2.5 / (fastest + 1e-100)
        outlets.append(_march(y, times, first.copy(), (last - first) / duration, v, dispersion, longest, model)[:-1])
        amounts, work = amounts + v * duration * (first + last) / 2, work + y.size * duration / longest
    return np.vstack(outlets), amounts - mixer * (y[0] - u), work


def judge_program(solution, tol, most_work=1e8):
    """Return the solution's error as `tol` measures it, and the judge's own uncertainty.

    It refines until the two together are within `tol`, or until a finer run would be too much work.
    """
    problem = solution.problem
    table, per_ml = _timetable(problem)
    durations, velocities = np.array([row[:2] for row in table]).T
    travels = durations * velocities
    starts, behind = np.cumsum(durations) - durations, np.cumsum(travels) - travels
    # The tubing and the detector commute, so a sample of the detector is seen after the tubing's volume has passed.
    seen = (behind[:, None] + travels[:, None] * _SAMPLES).ravel() + problem.tubing_ml * per_ml
    weights = np.outer(travels, np.diff(_EDGES)).ravel() * (seen < travels.sum())
    step = behind.searchsorted(seen, "right") - 1
    times = starts[step] + (seen - behind[step]) / np.maximum(velocities[step], 1e-100)
    outlet = solution.outlet(np.where(weights > 0, times, 0))

    peclet = max(v * problem.column.length / dispersion for _, v, dispersion, _, _ in table if v)
    n, shells = max(int(peclet / 4), 16), 5
    coarse, extrapolated = _run(problem, n, shells)[0], None
    while True:
        n, shells, earlier = 2 * n, 2 * shells, extrapolated
        fine, amounts, work = _run(problem, n, shells)
        coarse, extrapolated = fine, fine + (fine - coarse) / 3
        error = (weights @ np.abs(outlet - extrapolated) / amounts).max()
        # A quarter of the change allows for an order of 2.3, where 4 is expected.
        change = extrapolated - fine if earlier is None else (extrapolated - earlier) / 4
        uncertainty = (weights @ np.abs(change) / amounts).max()
        if error + uncertainty <= tol or uncertainty <= tol / 10 or 8 * work > most_work:
            return error, uncertainty
