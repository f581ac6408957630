"""The field's usual binding models as rate laws. docs/binding.md shows them. Three columns with them follow."""

import numpy as np

import chromcore as cc
from chromcore import isotherms

from .course import COURSE


@cc.rate_law
def linear(u, q, ka, kd):
    return ka * u - kd * q


@cc.rate_law(states=2)
def spreading(u, q, ka, kd, k12, k21, capacity, spread_capacity):
    free = capacity * (1 - np.sum(q[0] / capacity + q[1] / spread_capacity))
    unfolding = k12 * q[0] * free - k21 * q[1]
    return [ka * u * free - kd * q[0] - unfolding, unfolding]


@cc.rate_law(states=2, modifier=True)
def two_state_exchange(u, q, k, kd, charge, shielding, capacity, k12, k21):
    """k, kd, charge and shielding have a row for each state. The second state has the larger charge."""
    bound = q[:, :-1]  # the proteins' loadings, with a row for each state
    salt = u[-1]
    free = capacity - np.sum((charge + shielding) * bound)
    gained = charge[1] - charge[0]
    change = k12 * bound[0] * free**gained - k21 * bound[1] * salt**gained  # from the first state to the second
    from_liquid = kd * (k * u[:-1] * free**charge - bound * salt**charge)
    rates = from_liquid + [-change, change]
    # Each row ends with the salt. The salt's whole rate stands in the first row.
    return [[*rates[0], -np.sum(charge * rates)], [*rates[1], 0]]


@cc.rate_law(modifier=True)
def self_association(u, q, k, k_dimer, kd, charge, shielding, capacity):
    free = capacity - np.sum((charge + shielding) * q[:-1])
    rates = kd * ((k + k_dimer * u[:-1]) * u[:-1] * free**charge - q[:-1] * u[-1] ** charge)
    return [*rates, -np.sum(charge * rates)]


@cc.rate_law(modifier=True)
def hydrophobic(u, q, ka, kd, sites, capacity, beta0, beta1):
    free = 1 - np.sum(q[:-1] / capacity)
    water = beta0 * np.exp(beta1 * u[-1])  # the water that is displaced from each site
    adsorption = ka * u[:-1] * free**sites
    desorption = kd * q[:-1] * 0.1 ** (sites * water)  # 0.1 is the water's activity.
    return [*(adsorption - desorption), 0]  # The salt does not bind.


@cc.rate_law
def colloidal(u, q, rate, k, repulsion, screening, closest):
    """`closest` is the q of hexagonal close packing, and `screening` the diameter over the Debye length."""
    distance = np.sqrt(closest / np.maximum(np.sum(q), 1e-9 * closest))  # between centres, in diameters
    energy = 1.5 * (3 + screening * distance) * repulsion / distance * np.exp(-screening * (distance - 1))
    return rate * (u - q / k * np.exp(energy))


@cc.rate_law(modifier=2)
def by_ph_and_salt(u, q, ka, kd, capacity, per_ph, per_salt):
    protein, ph, salt = u[:-2], u[-2], u[-1]
    release = kd * np.exp(per_ph * (ph - 5) + per_salt * salt)
    return [*(ka * protein * capacity * (1 - np.sum(q[:-2] / capacity)) - release * q[:-2]), 0, 0]


@cc.rate_law
def freundlich(u, q, rate, a, n):
    return rate * (a * u**n - q)


def kinetic_langmuir():
    column = cc.Column(length=10, velocity=2, porosity=0.6, plates=500)
    law = isotherms.KineticLangmuir(ka=[2, 1], kd=[30, 8], capacity=[40, 25])
    return cc.Problem(column, law, cc.Inlet.pulse([5, 5], 2), 25)


def kinetic_exchange():
    """Each protein desorbs in a second at 200 mM, and about a thousand times more slowly in the load."""
    problem = COURSE["pores"]()
    law = isotherms.KineticStericMassAction(kd=200.0**-problem.isotherm.charge, **problem.isotherm.parameters)
    return problem.replace(isotherm=law)


def two_states():
    """One protein: with several, CADET-Core 5.1.1's spreading model does not keep their masses."""
    column = cc.Column(length=10, velocity=2, porosity=0.6, plates=500)
    law = spreading(ka=2, kd=30, k12=0.01, k21=0.4, capacity=40, spread_capacity=20)
    return cc.Problem(column, law, cc.Inlet.pulse(10, 2), 50)


RATE_LAWS = {make.__name__: make for make in (kinetic_langmuir, kinetic_exchange, two_states)}


@cc.isotherm
def spreading_at_rest(u, b, unfolding, capacity, spread_capacity):
    linear, square = 1 + b * u[0], b * u[0] * unfolding / spread_capacity
    free = 2 * capacity / (linear + np.sqrt(linear**2 + 4 * square * capacity**2))
    return [b * u[0] * free * (1 + unfolding * free)]


#: For each of those, the parameters that are rates, and the isotherm to which it tends as they rise.
AT_REST = {
    "kinetic_langmuir": (["ka", "kd"], cc.Langmuir(a=[80 / 30, 25 / 8], b=[2 / 30, 1 / 8])),
    "kinetic_exchange": (["kd"], COURSE["pores"]().isotherm),
    "two_states": (["ka", "kd", "k12", "k21"], spreading_at_rest(2 / 30, 0.01 / 0.4, 40, 20)),
}
