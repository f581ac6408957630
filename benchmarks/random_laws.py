"""Seeded problems with rate laws, for the study of `tol=`. Rates run from far slower than the run to nearly instant."""

import numpy as np

import chromcore as cc
from chromcore import isotherms
from tests import rate_laws as laws
from tests.random_problems import log_uniform


def _beads(rng: np.random.Generator, m: int) -> cc.Particles | None:
    """Draw no particles in half of the problems. Otherwise draw a film, a film with pores, or surface diffusion too."""
    kind = rng.choice(4, p=[0.5, 0.2, 0.2, 0.1])
    pores = log_uniform(rng, 1e-4, 1e-2, m) if kind > 1 else None
    surface = pores * log_uniform(rng, 1e-3, 0.3) if kind == 3 else 0
    return cc.Particles(0.01, rng.uniform(0.3, 0.8), log_uniform(rng, 0.02, 2), pores, surface) if kind else None


def _isocratic(rng: np.random.Generator, column: cc.Column) -> cc.Problem:
    """Draw a pulse under one of six laws, with light to moderate overload."""
    m, rate = rng.integers(1, 4), log_uniform(rng, 0.05, 1e6)
    a, feed = log_uniform(rng, 0.3, 10, m), log_uniform(rng, 0.05, 5) * log_uniform(rng, 0.1, 1, m)
    capacity, kd = log_uniform(rng, 3, 60) * rng.uniform(0.7, 1.3, m), rate * log_uniform(rng, 0.3, 3, m)
    ka, unfolding = kd * a / capacity, log_uniform(rng, 0.01, 10)
    law = [
        laws.linear(a * kd, kd),
        isotherms.KineticLangmuir(ka, kd, capacity),
        isotherms.KineticLangmuir(np.minimum(ka, 100 / capacity), 0, capacity),
        laws.spreading(ka, kd, unfolding / capacity, unfolding * log_uniform(rng, 0.3, 10), capacity, capacity / 2),
        laws.freundlich(kd, a, rng.uniform(0.4, 1.4)),
        laws.colloidal(kd * a, a, rng.uniform(1, 5), rng.uniform(2, 8), capacity[0]),
    ][rng.integers(6)]
    duration, initial = log_uniform(rng, 0.02, 20), feed * rng.uniform(0, 1) * (rng.random() < 0.15)
    t_end = duration + rng.uniform(1, 2) * (1 + column.phase_ratio * (1 + a.max()))
    boundary = "dirichlet" if rng.random() < 0.2 else "danckwerts"
    return cc.Problem(column, law, cc.Inlet.pulse(feed, duration), t_end, boundary, initial, transfer=_beads(rng, m))


def _gradient(rng: np.random.Generator, column: cc.Column) -> cc.Problem:
    """Draw a load, a wash and an elution under a law with modifiers."""
    m, capacity = rng.integers(1, 3), log_uniform(rng, 400, 2000)
    charge, shielding, eluting = rng.uniform(2, 10) * rng.uniform(0.9, 1.1, m), rng.uniform(5, 50, m), 200.0
    k, rate = rng.uniform(1, 5, m) * (eluting / capacity) ** charge, log_uniform(rng, 0.3, 1e8)
    kd, low, high, change = rate / eluting**charge, [rng.uniform(30, 90)], [500], log_uniform(rng, 0.05, 5)
    kind = rng.integers(6)
    if kind < 2:
        law = isotherms.KineticStericMassAction(k, kd, charge, shielding, capacity)
    elif kind == 2:
        law = laws.self_association(k, k * log_uniform(rng, 1, 30), kd, charge, shielding, capacity)
    elif kind == 3:
        pairs = [k, k * eluting / capacity], [kd, kd / eluting / 10], [charge, charge + 1], [shielding, 1.5 * shielding]
        law = laws.two_state_exchange(*pairs, capacity, change / capacity, change / eluting)
    elif kind == 4:
        law, low, high = laws.hydrophobic(rate * rng.uniform(1, 4, m), 50 * rate, 3.5, 2, 0.3, 0.0012), [1200], [0]
    else:
        law, low, high = laws.by_ph_and_salt(rate * rng.uniform(1, 4, m), rate / 10, 5, 2, 12), [5, 0.05], [7, 0.3]
    none, feed = [0] * m, log_uniform(rng, 1e-3, 0.3) * log_uniform(rng, 0.1, 1, m)
    elution = (log_uniform(rng, 5, 40), none + low, none + high) if rng.random() < 0.8 else (5, none + high)
    inlet = cc.Inlet.program((log_uniform(rng, 0.05, 5), [*feed, *low]), (2, none + low), elution)
    transfer = _beads(rng, m + len(low))
    return cc.Problem(column, law, inlet, inlet.times[-1] + 5, initial=none + low, transfer=transfer)


def random_law_case(seed: int) -> tuple[cc.Problem, float]:
    """Return a problem with one of the usual laws, and a `tol` from 1e-2 to 1e-4."""
    rng = np.random.default_rng([seed, 9])
    column = cc.Column(length=1, velocity=1, porosity=rng.uniform(0.35, 0.7), plates=log_uniform(rng, 10, 1000))
    return (_isocratic if seed % 3 else _gradient)(rng, column), float(f"{log_uniform(rng, 1e-4, 1e-2):.1e}")


def random_overloaded_case(seed: int) -> tuple[cc.Problem, float]:
    """Return a problem with a Langmuir rate law under any overload and at any rate, and a `tol` from 1e-2 to 1e-4.

    The affinity b times the feed runs from 0.01 to 1,000. The rate runs from 0.01 to 1e9 per dead time: it is kd, or
    ka times the feed for the quarter of the laws that are irreversible. The velocity varies too, so that no result
    rests on a dead time of 1.
    """
    rng = np.random.default_rng([seed, 10])
    velocity, plates = log_uniform(rng, 1e-6, 100), log_uniform(rng, 10, 500)
    column = cc.Column(length=1, velocity=velocity, porosity=rng.uniform(0.35, 0.7), plates=plates)
    m, is_irreversible = rng.choice([1, 2, 3], p=[0.6, 0.3, 0.1]), rng.random() < 0.25
    feed, duration = log_uniform(rng, 0.01, 100) * log_uniform(rng, 0.1, 1, m), log_uniform(rng, 0.05, 5)
    rate = log_uniform(rng, 0.01, 1e9) * velocity * log_uniform(rng, 0.5, 2, m)
    if is_irreversible:  # The sample is from a third of what the column can hold to ten times that.
        capacity = feed.sum() * duration / column.phase_ratio * log_uniform(rng, 0.1, 3) * rng.uniform(0.7, 1.3, m)
        law, t_end = isotherms.KineticLangmuir(rate / feed.sum(), 0, capacity), duration + 10 * (1 + column.phase_ratio)
    else:
        a = log_uniform(rng, 0.5, 50) * rng.uniform(0.5, 1, m)
        b = log_uniform(rng, 0.01, 1000) / feed.sum() * a / a.max() * rng.uniform(0.7, 1, m)
        law = isotherms.KineticLangmuir(b * rate, rate, a / b)
        t_end = duration + rng.uniform(1, 2) * (1 + column.phase_ratio * (1 + a.max()))
    if beads := _beads(rng, m):  # Its rates are per dead time too.
        names = [
            name
            for name in ("film_transfer", "pore_diffusion", "surface_diffusion")
            if getattr(beads, name) is not None
        ]
        beads = beads.changed({name: velocity * getattr(beads, name) for name in names})
    problem = cc.Problem(column, law, cc.Inlet.pulse(feed, duration / velocity), t_end / velocity, transfer=beads)
    return problem, float(f"{log_uniform(rng, 1e-4, 1e-2):.1e}")
