"""Seeded problems over isotherms of every shape, built in and typed, for the study of `tol=`."""

import numpy as np

import chromcore as cc
from chromcore import isotherms

from .random_problems import log_uniform, random_inlet


def terms(u, a, b, hill, c, n, step, centre, width):
    loads = (c * u) ** n
    steps = (np.tanh((u - centre) / width) + np.tanh(centre / width)) / 2
    return a * u / (1 + np.sum(b * u)) + hill * loads / (1 + np.sum(loads)) + step * steps


Terms = cc.isotherm(terms)


@cc.isotherm
def WeakenedTerms(u, a, b, hill, c, n, step, centre, width, s):
    return [*terms(u[:-1], a, b, hill, c, n, step, centre, width) * np.exp(-s * u[-1]), 0]


def typed_values(rng, a, b, feed, bent):
    """Langmuir alone, or with a Hill term, a step or both."""
    m, (with_hill, with_step) = len(a), [(1, 0), (0, 1), (1, 1)][rng.integers(3)] if bent else (0, 0)
    centre = feed * rng.uniform(0.05, 0.9, m)
    return {
        "a": a * (log_uniform(rng, 0.05, 1) if bent else 1),
        "b": b,
        "hill": with_hill * a * feed * log_uniform(rng, 0.05, 1),
        "c": log_uniform(rng, 1, 10) / feed,
        "n": rng.uniform(1.3, 5),
        "step": with_step * a * feed * log_uniform(rng, 0.03, 0.7),
        "centre": centre,
        "width": centre * log_uniform(rng, 0.07, 0.6),
    }


def s_shaped(rng, a, b, feed):
    kind = rng.choice(["Moreau", "Sips", "typed", "typed", *(["Fowler", "BET", "Tabulated"] if len(a) == 1 else [])])
    if kind == "Fowler":
        return isotherms.Fowler(a / 3, log_uniform(rng, 0.15, 2) / feed, rng.uniform(1.2, 3.8))
    if kind == "BET":
        return isotherms.BET(a, log_uniform(rng, 2, 30) / feed, rng.uniform(0.3, 0.8) / feed)
    if kind == "Tabulated":  # a rough curve, as measured points give
        widths = rng.uniform(0.3, 1, rng.integers(3, 12))
        widths *= feed / widths.sum() * rng.uniform(0.7, 1.3)
        return isotherms.Tabulated(widths.cumsum(), (a * widths * log_uniform(rng, 0.15, 1, len(widths))).cumsum())
    if kind == "Moreau":
        interaction = log_uniform(rng, 3, 5000)
        steepest = log_uniform(rng, 1.5, 10) / np.sqrt(interaction) / feed.sum()  # puts the inflection below the feed
        return isotherms.Moreau(a / interaction**0.35, steepest * a / a.max(), interaction)
    if kind == "Sips":
        return isotherms.Sips(a, log_uniform(rng, 1, 10) / feed, rng.uniform(1.1, 4))
    return Terms(**typed_values(rng, a, b, feed, bent=True))


def one_way(rng, a, b, feed):
    """Curves with no inflection for one component."""
    draws = [
        lambda: isotherms.Linear(a),
        lambda: isotherms.Langmuir(a, b),
        lambda: isotherms.Langmuir(a, rng.permutation(b) * log_uniform(rng, 0.1, 10, len(a))),
        lambda: isotherms.BiLangmuir(a / 2, b * log_uniform(rng, 0.01, 1), rng.permutation(a) / 2, 3 * b),
        lambda: isotherms.AntiLangmuir(a / 2, b / (b @ feed) * rng.uniform(0.02, 0.6)),
        lambda: isotherms.Freundlich(a, rng.uniform(0.4, 1.6), b),
        lambda: isotherms.Toth(a, b, log_uniform(rng, 0.3, 2)),
        lambda: isotherms.Sips(a, b, rng.uniform(0.6, 1)),
        lambda: isotherms.Moreau(a, b, rng.uniform(0, 2)),
        lambda: Terms(**typed_values(rng, a, b, feed, bent=False)),
        lambda: isotherms.IdealAdsorbedSolution(a, b * log_uniform(rng, 0.3, 3, len(a))),
    ]
    if len(a) == 1:
        u = np.linspace(0, feed[0], rng.integers(4, 30))
        draws += [
            lambda: isotherms.Fowler(a, b, rng.uniform(-3, 1)),
            lambda: isotherms.Tabulated(u, a * u / (1 + b * u)),
        ]
    return draws[rng.integers(len(draws))]()


def gradient(rng, column, a, b, feed, bent):
    """A pulse, and then a modifier that rises from a level at which the solutes are held."""
    s, start, duration, rise = rng.uniform(2, 6), rng.uniform(0, 0.2), log_uniform(rng, 0.02, 1), rng.uniform(0.5, 5)
    if bent:
        isotherm = WeakenedTerms(**typed_values(rng, 3 * a, b, feed, bent), s=s)
    elif rng.random() < 0.4:
        start, charge, capacity = start + 0.15, rng.uniform(1, 5, len(a)), log_uniform(rng, 1, 10)
        feed = feed / feed.sum() * log_uniform(rng, 1e-3, 0.1)
        isotherm = isotherms.StericMassAction(a / 3 / capacity**charge, charge, rng.uniform(0, 10, len(a)), capacity)
    else:
        isotherm = isotherms.ModifierLangmuir(3 * a, b, s)
    none = 0 * feed
    values = [[*feed, start], [*feed, start], [*none, start], [*none, 1]]
    inlet = cc.Inlet([0, duration, duration, duration + rise], values)
    return cc.Problem(column, isotherm, inlet, duration + rise + 2, initial=[*none, start])


def draw(rng, bent, most_plates):
    m = int(rng.choice([1, 1, 1, 1, 2, 2, 3, 4]))
    a, feed = np.sort(log_uniform(rng, 0.3, 8, m)), log_uniform(rng, 0.1, 10, m)
    b = a / a.max() * log_uniform(rng, 0.01, 20) / feed.sum() * rng.uniform(0.7, 1.4, m)
    column = cc.Column(length=1, velocity=1, porosity=rng.uniform(0.35, 0.8), plates=log_uniform(rng, 10, most_plates))
    if m < 4 and rng.random() < 0.15:
        return gradient(rng, column, a, b, feed, bent)
    isotherm, inlet = (s_shaped if bent else one_way)(rng, a, b, feed), random_inlet(rng, feed)
    level, centre = feed * rng.uniform(0, 1, m), rng.uniform(0.2, 0.8)
    starts = [*[0] * 7, level, level, lambda x: np.outer(np.exp(-(((x - centre) / 0.1) ** 2)), level)]
    t_end = (inlet.times[-1] + 1 + column.phase_ratio * a.max()) * rng.uniform(0.8, 1.6)
    boundary = str(rng.choice(["danckwerts", "danckwerts", "dirichlet"]))
    return cc.Problem(column, isotherm, inlet, t_end, boundary, starts[rng.integers(10)])


def random_case(seed, most_plates=1500):
    """A problem and a `tol` from 1e-2 to 1e-5. Every third isotherm is S-shaped.

    The judge's cost grows as the cube of the plates, so at the tightest `tol` they reach only a tenth of `most_plates`.
    """
    rng = np.random.default_rng([seed, 2])
    tol = log_uniform(rng, 1e-5, 1e-2)
    while True:
        try:
            return draw(rng, seed % 3 == 0, most_plates * (tol / 1e-2) ** (1 / 3)), float(f"{tol:.1e}")
        except cc.InputError:  # ill posed, as a mixture under Moreau's model can be
            continue


def random_transfer(rng, m):
    """Rates from 0.01 to 10,000 per dead time: sometimes one for all components, and sometimes one for each."""

    def rate():
        return log_uniform(rng, 1e-2, 1e4) * (log_uniform(rng, 0.3, 3, m) if rng.random() < 0.5 else 1)

    kind, radius = rng.choice(["driving force", "film", "pores"]), log_uniform(rng, 1e-4, 1e-2)
    if kind == "driving force":
        return cc.LinearDrivingForce(rate())
    porosity = rng.uniform(0.2, 0.8, m if rng.random() < 0.3 else None)
    return cc.Particles(radius, porosity, rate() * radius / 3, rate() * radius**2 / 15 if kind == "pores" else None)


def random_transfer_case(seed):
    """A problem with mass transfer, and a `tol` from 1e-2 to 1e-4."""
    rng = np.random.default_rng([seed, 3])
    tol = log_uniform(rng, 1e-4, 1e-2)
    while True:
        try:
            problem = draw(rng, seed % 4 == 0, 2000 * (tol / 1e-2) ** (1 / 3))
            mixing = log_uniform(rng, 1e-3, 1) if rng.random() < 0.1 else 0
            return problem.replace(transfer=random_transfer(rng, problem.components), mixing=mixing), float(
                f"{tol:.1e}"
            )
        except cc.InputError:
            continue


def random_odd_case(seed):
    """In turn: a narrow band in the initial state, with no feed; and a run that ends as its steepest front arrives."""
    rng = np.random.default_rng([seed, 6])
    problem, tol = random_case(3 * seed + 1, 2000)
    while problem.setup.modifier or callable(problem.initial):
        problem, tol = random_case(3 * int(rng.integers(10**9)) + 1, 2000)
    if seed % 2:
        rough = cc.solve(problem, tol=1e-2)
        rises = (np.abs(np.diff(rough.outlet(), axis=0)) / problem.setup.typical).max(axis=1) / np.diff(rough.t)
        return problem.replace(t_end=max(rough.t[rises.argmax()], 0.1) * rng.uniform(0.97, 1.02)), tol
    level, centre, width = problem.setup.feed.last.max(axis=0), rng.uniform(0, 1), log_uniform(rng, 3e-4, 0.03)
    power = rng.choice([2, 20])

    def band(x):
        return np.outer(np.exp(-(np.minimum(np.abs(x - centre) / width, 30) ** power)), level)

    return problem.replace(inlet=cc.Inlet.pulse(0 * level, 1), initial=band), tol
