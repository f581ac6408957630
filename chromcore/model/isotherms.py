"""The built-in isotherms and rate laws, written as a user would write one.

In every formula, u is the concentration in the liquid and q the loading, per volume of the stationary phase. Any unit
of concentration will do, if u, q and the parameters share it. Sums run over the components. Unless its entry says
otherwise, a parameter is one number for all components, or a list with one for each.

"Guiochon et al. (2006)" is Guiochon, Felinger, Shirazi and Katti, *Fundamentals of Preparative and Nonlinear
Chromatography*, 2nd edition, Academic Press.

>>> from chromcore import Langmuir
>>> Langmuir(a=[2, 4], b=1)([1, 2]).tolist()
[0.5, 2.0]
"""

import numpy as np

from ..binding.formula import root
from ..binding.inverse import LEAST_SALT, affinities, blocked_sites, langmuir_inverse, linear_inverse, steric_inverse
from . import isotherm_support as support
from .isotherm import Isotherm, isotherm, rate_law
from .isotherm_support import AFFINITY, BELOW_POLE, LOADS, above_zero, for_each_solute, grid, not_negative


@isotherm(bounds=not_negative("a"), prepare=for_each_solute, inverse=linear_inverse, starts=grid())
def Linear(u, a):
    """The linear isotherm, or Henry's law, which holds for dilute samples.

    ::

        q = a u

    The components do not compete. The retention factor is a times the column's phase ratio.

    Parameters
    ----------
    a : float or array_like
        Henry's constant. It has no unit.

    References
    ----------
    Guiochon et al. (2006).

    Examples
    --------
    >>> from chromcore.isotherms import Linear
    >>> Linear(a=2)([0.5]).tolist()
    [1.0]
    """
    return a * u


@isotherm(
    bounds=not_negative("a", "b"),
    prepare=for_each_solute,
    inverse=langmuir_inverse,
    scales=AFFINITY,
    starts=grid(b=LOADS),
)
def Langmuir(u, a, b):
    """The competitive Langmuir isotherm: one kind of site, for which all components compete.

    ::

        q = a u / (1 + sum(b u))

    The saturation capacity of a component is a / b. Overloaded bands have a sharp front and a long tail.

    Parameters
    ----------
    a : float or array_like
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float or array_like
        The affinity, in 1 / concentration. With b = 0, the isotherm is linear.

    References
    ----------
    Langmuir, J. Am. Chem. Soc. 40 (1918) 1361.

    Examples
    --------
    >>> from chromcore import Langmuir
    >>> Langmuir(a=[2, 4], b=1)([1, 2]).tolist()
    [0.5, 2.0]
    """
    return a * u / (1 + np.sum(b * np.maximum(0, u)))  # a scheme's undershoot does not compete


@isotherm(
    bounds=not_negative("a", "b", "a2", "b2"),
    prepare=for_each_solute,
    scales={"b": support.affinity, "b2": support.affinity},
    starts=grid(("a", "a2"), b=(0.1, 1, 5, 30), b2=(3, 15, 100, 1000)),
)
def BiLangmuir(u, a, b, a2, b2):
    """The sum of two Langmuir isotherms, for two independent kinds of site.

    ::

        q = a u / (1 + sum(b u)) + a2 u / (1 + sum(b2 u))

    It is the usual model of a chiral phase, which has many unselective sites and a few selective ones.

    Parameters
    ----------
    a, a2 : float or array_like
        The initial slope on each kind of site. It has no unit.
    b, b2 : float or array_like
        The affinity for each kind of site, in 1 / concentration.

    References
    ----------
    Guiochon et al. (2006).

    Examples
    --------
    >>> from chromcore.isotherms import BiLangmuir
    >>> BiLangmuir(a=2, b=1, a2=4, b2=3)([1]).tolist()
    [2.0]
    """
    return a * u / (1 + np.sum(b * u)) + a2 * u / (1 + np.sum(b2 * u))


@isotherm(bounds=not_negative("a", "b"), prepare=for_each_solute, scales=AFFINITY, starts=grid(b=BELOW_POLE))
def AntiLangmuir(u, a, b):
    """The anti-Langmuir isotherm, in which bound solute helps more solute to bind.

    ::

        q = a u / (1 - sum(b u))

    Overloaded bands have a long front and a sharp rear. There is a pole at sum(b u) = 1, which no feed may reach.

    Parameters
    ----------
    a : float or array_like
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float or array_like
        The strength of the cooperation, in 1 / concentration.

    References
    ----------
    Guiochon et al. (2006).

    Examples
    --------
    >>> from chromcore.isotherms import AntiLangmuir
    >>> AntiLangmuir(a=2, b=0.5)([1]).tolist()
    [4.0]
    """
    return a * u / support.before_pole(1 - np.sum(b * u))


@isotherm(
    bounds=not_negative("a", "n", "b"),
    prepare=above_zero("n"),
    scales={"b": "ratio"},
    starts=grid(n=(0.2, 0.5, 0.9, 1.5, 3), b=(1,)),
)
def Freundlich(u, a, n, b=1):
    """The Freundlich isotherm: a power law, for a surface whose sites have a wide range of energies.

    ::

        q = a u^n                          for one component
        q = a u (sum(b u) / b)^(n - 1)     in a mixture

    For n < 1, the slope at u = 0 is infinite, so the tail of a band never ends.

    Parameters
    ----------
    a : float or array_like
        The loading at u = 1, in concentration^(1 - n).
    n : float or array_like
        The exponent, above 0. It has no unit.
    b : float or array_like, optional
        The weight of each component as a competitor. Only the ratios of the weights count.

    References
    ----------
    Freundlich, Z. Phys. Chem. 57 (1907) 385.

    Examples
    --------
    >>> from chromcore.isotherms import Freundlich
    >>> Freundlich(a=2, n=0.5)([4]).round(6).tolist()
    [4.0]
    """
    return a * u * (np.sum(b * u) / b) ** (n - 1)


@isotherm(
    bounds=not_negative("a", "b", "n"),
    prepare=above_zero("n"),
    scales=AFFINITY,
    starts=grid(b=LOADS, n=(0.3, 0.6, 1, 2.5)),
)
def Toth(u, a, b, n):
    """The Toth isotherm, for a surface whose sites have a range of energies and a finite capacity.

    ::

        q = a u / (1 + sum(b u)^n)^(1 / n)

    With n = 1, it is `Langmuir`. With a smaller n, the loading approaches the capacity a / b more slowly.

    Parameters
    ----------
    a : float or array_like
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float or array_like
        The affinity, in 1 / concentration.
    n : float or array_like
        The heterogeneity exponent, above 0. It has no unit.

    References
    ----------
    Toth, Acta Chim. Acad. Sci. Hung. 69 (1971) 311.

    Examples
    --------
    >>> from chromcore.isotherms import Toth
    >>> Toth(a=2, b=1, n=0.5)([1]).round(6).tolist()
    [0.5]
    """
    return a * u / (1 + np.sum(b * u) ** n) ** (1 / n)


@isotherm(
    bounds=not_negative("a", "b", "n"),
    prepare=above_zero("n"),
    scales=AFFINITY,
    starts=grid(b=LOADS, n=(0.4, 1, 2, 4)),
)
def Sips(u, a, b, n):
    """The Sips, or Langmuir-Freundlich, isotherm.

    ::

        q = (a / b) (b u)^n / (1 + sum((b u)^n))

    With n = 1, it is `Langmuir`. It is S-shaped for n > 1, and has an infinite slope at u = 0 for n < 1.

    Parameters
    ----------
    a : float or array_like
        The saturation capacity times b. It has no unit.
    b : float or array_like
        The affinity, in 1 / concentration.
    n : float or array_like
        The exponent, above 0. It has no unit.

    References
    ----------
    Sips, J. Chem. Phys. 16 (1948) 490.

    Examples
    --------
    >>> from chromcore.isotherms import Sips
    >>> Sips(a=5, b=1, n=2)([2]).round(6).tolist()
    [4.0]
    """
    loads = (b * u) ** n
    return a * np.where(b > 0, loads / b, u) / (1 + np.sum(loads))


@isotherm(
    bounds=not_negative("a", "b", "interaction"),
    prepare=for_each_solute,
    scales=AFFINITY,
    starts=grid(b=(0.01, *LOADS), interaction=(0.003, 0.1, 1, 5, 30, 500)),
)
def Moreau(u, a, b, interaction):
    """The Moreau isotherm: sites in pairs, on which two bound neighbours interact.

    ::

        q = a u (1 + (I S + W) / 2) / (1 + 2 S + S W),  with S = sum(b u) and W = sum(I b u)

    I is `interaction`. Two unlike neighbours interact by the mean of their two values.

    Parameters
    ----------
    a : float or array_like
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float or array_like
        The affinity, in 1 / concentration.
    interaction : float or array_like
        The factor by which a bound neighbour raises the affinity. At 1, the isotherm is `Langmuir`. Above 2, it is
        S-shaped.

    References
    ----------
    The model of Moreau et al., as compared with others by Quiñones and Guiochon, Langmuir 12 (1996) 5433.

    Examples
    --------
    >>> from chromcore.isotherms import Moreau
    >>> Moreau(a=2, b=1, interaction=5)([1]).tolist()
    [1.5]
    """
    load, weighted = np.sum(b * u), np.sum(interaction * b * u)
    return a * u * (1 + (interaction * load + weighted) / 2) / (1 + 2 * load + load * weighted)


@isotherm(
    bounds=not_negative("a", "b"),
    prepare=for_each_solute,
    modifier=True,
    scales={"b": lambda u: support.affinity(u[:-1]), "s": lambda u: 1 / u[-1]},
    starts=grid(b=LOADS, s=(0.3, 2, 6)),
)
def ModifierLangmuir(u, a, b, s):
    """A Langmuir isotherm that a modifier weakens: the linear solvent strength model of gradient elution.

    ::

        q = a e u / (1 + sum(b e u)),  with e = exp(-s modifier)

    The modifier is the last component of the feed, and does not bind. The parameters are for the other components.

    Parameters
    ----------
    a : float or array_like
        The initial slope without any modifier. It has no unit.
    b : float or array_like
        The affinity without any modifier, in 1 / concentration.
    s : float or array_like
        The solvent strength parameter, in 1 / the modifier's unit. It is for the natural logarithm, so multiply a
        value for log10 by 2.303.

    References
    ----------
    Guiochon et al. (2006).

    Examples
    --------
    >>> from chromcore.isotherms import ModifierLangmuir
    >>> ModifierLangmuir(a=2, b=1, s=10)([1, 0]).tolist()
    [1.0, 0.0]
    """
    weakened = u[:-1] * np.exp(-s * u[-1])
    return [*(a * weakened / (1 + np.sum(b * weakened))), 0]


@isotherm(
    bounds=not_negative("k", "charge", "shielding", "capacity"),
    prepare=support.for_steric_mass_action,
    modifier=True,
    inverse=steric_inverse,
    scales={"k": "log"},  # the retention is k times a power: nearly straight in log k and the charge
    starts=support.steric_starts,
)
def StericMassAction(u, k, charge, shielding, capacity):
    """The steric mass action isotherm, for the ion exchange of proteins.

    ::

        q = k u (free / salt)^charge,  with free = capacity - sum((charge + shielding) q)

    The salt is the last component of the feed, and its own loading is capacity - sum(charge q). Give the salt a level
    above 0 in the problem's `initial` too. All concentrations must be in one molar unit, such as mM.

    Parameters
    ----------
    k : float or array_like
        The equilibrium constant of the exchange. It has no unit.
    charge : float or array_like
        The characteristic charge: the number of sites to which a molecule binds.
    shielding : float or array_like
        The steric factor: the number of further sites that a bound molecule covers.
    capacity : float
        The ionic capacity of the resin, per volume of solid, in the molar unit of the salt.

    References
    ----------
    Brooks and Cramer, AIChE J. 38 (1992) 1969.

    Examples
    --------
    >>> from chromcore.isotherms import StericMassAction
    >>> StericMassAction(k=1, charge=1, shielding=0, capacity=10)([1, 4]).round(6).tolist()
    [2.0, 8.0]
    """
    salt = np.maximum(u[-1], LEAST_SALT * capacity)

    def surplus(s):
        """Compare the sites in use with the capacity, at s = ln(free / salt). Logarithms make this nearly straight."""
        sites = salt * np.exp(s) + blocked_sites(affinities(s, k, charge) * u[:-1], charge, shielding, capacity)
        return np.log(np.maximum(sites / capacity, 1e-300))

    q = affinities(root(surplus, -100, 30, start=np.log(capacity / salt)), k, charge) * u[:-1]
    return [*q, capacity - np.sum(charge * q)]


@isotherm(bounds=not_negative("a", "b"), prepare=for_each_solute, scales=AFFINITY, starts=grid(b=LOADS))
def IdealAdsorbedSolution(u, a, b):
    """The thermodynamically consistent mixture of Langmuir components whose capacities a / b differ.

    ::

        sum(x) = 1,  with x = b u / (exp(p b / a) - 1)
        q = x / sum(x / q0),  with q0 = (a / b) (1 - exp(-p b / a))

    The first line fixes the spreading pressure p, which all components share. x is a component's mole fraction in the
    bound phase, and q0 its loading when it is alone at that pressure. Equal capacities give `Langmuir`.

    Parameters
    ----------
    a : float or array_like
        The initial slope of each component alone. It has no unit.
    b : float or array_like
        The affinity of each component alone, in 1 / molar concentration.

    References
    ----------
    Myers and Prausnitz, AIChE J. 11 (1965) 121.

    Examples
    --------
    >>> from chromcore.isotherms import IdealAdsorbedSolution
    >>> IdealAdsorbedSolution(a=[2, 4], b=[1, 2])([1, 1]).round(6).tolist()
    [0.5, 1.0]
    """
    per_capacity = np.where(a > 0, b / a, 0) * np.ones(len(u))

    def shares(pressure):
        """Return the mole fractions times the pressure, which stay finite as the pressure goes to 0."""
        return a * u * support.bernoulli(pressure * per_capacity)[0]

    dilute = np.sum(a * u)  # the pressure that Henry's law gives
    crowding = np.sum(b * np.abs(u))
    reach = 3 * np.sum(a * np.abs(u))
    start = dilute * np.where(crowding > 0, np.log1p(crowding) / crowding, 1)  # exact for equal capacities
    pressure = root(lambda p: p - np.sum(shares(p)), np.where(np.sum(np.minimum(u, 0)) < 0, -reach, 0), reach, start)
    saturation = np.sum(shares(pressure) * per_capacity * support.bernoulli(pressure * per_capacity)[1])
    return shares(pressure) / (1 + saturation)


@isotherm(
    bounds=not_negative("a", "b") | {"chi": (None, support.CRITICAL_CHI)},
    prepare=support.for_fowler,
    scales={"b": support.affinity, "chi": lambda u: 1},
    starts=grid(b=LOADS, chi=(-3, -0.5, 1.5, 3.3)),
)
def Fowler(u, a, b, chi):
    """The Fowler isotherm: one component, whose bound molecules attract or repel each other.

    ::

        q = (a / b) c,  where the coverage c solves b u = c exp(-chi c) / (1 - c)

    With chi = 0, it is `Langmuir`. It is S-shaped for chi above 1.

    Parameters
    ----------
    a : float
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float
        The affinity, in 1 / concentration.
    chi : float
        The energy of the interaction over R T, positive for attraction. It must be below the critical value 4.

    References
    ----------
    The model of Fowler, as compared with others by Quiñones and Guiochon, Langmuir 12 (1996) 5433.

    Examples
    --------
    >>> from chromcore.isotherms import Fowler
    >>> Fowler(a=2, b=1, chi=0)([1]).round(6).tolist()
    [1.0]
    """
    load = b * u[0]
    coverage = root(lambda c: c * np.exp(-chi * c) - load * (1 - c), np.minimum(0, 4 * load), 1)
    return a * np.where(b > 0, coverage / b, u)


@isotherm(
    bounds=not_negative("a", "b", "b2"),
    prepare=support.for_one_solute,
    scales={"b": support.affinity, "b2": support.affinity},
    starts=grid(b=LOADS, b2=BELOW_POLE),
)
def BET(u, a, b, b2):
    """The Brunauer-Emmett-Teller isotherm: one component that binds in several layers.

    ::

        q = a u / ((1 - b2 u) (1 - b2 u + b u))

    There is a pole at b2 u = 1, which no feed may reach. With b2 = 0, it is `Langmuir`.

    Parameters
    ----------
    a : float
        The initial slope dq/du, or Henry's constant. It has no unit.
    b : float
        The affinity for the bare surface, in 1 / concentration.
    b2 : float
        The affinity for a layer of bound solute, in 1 / concentration.

    References
    ----------
    Brunauer, Emmett and Teller, J. Am. Chem. Soc. 60 (1938) 309.

    Examples
    --------
    >>> from chromcore.isotherms import BET
    >>> BET(a=3, b=1, b2=0.5)([1]).tolist()
    [4.0]
    """
    return a * u / (support.before_pole(1 - b2 * u) * (1 - b2 * u + b * u))


@isotherm(
    bounds=not_negative("concentration", "loading"),
    prepare=support.sorted_table,
    scales={"concentration": "fixed", "loading": "fixed"},
)
def Tabulated(u, concentration, loading):
    """A smooth, monotone curve through measured points, for one component.

    ::

        q(0) = 0,  and q(concentration) = loading

    Beyond the last point, the curve is straight. Between points, it is a rational quadratic, which is monotone whatever
    the slopes at its ends. The slope at a point is that of the hyperbola through the point and its two neighbours.

    Parameters
    ----------
    concentration : array_like, shape (n,)
        The concentrations in the liquid, in any order. The loadings at a repeated concentration are averaged.
    loading : array_like, shape (n,)
        The loading at each concentration. A table whose loading falls is refused.

    References
    ----------
    The rational quadratic pieces are those of Gregory and Delbourgo (1982), doi:10.1093/imanum/2.2.123.

    Examples
    --------
    >>> from chromcore.isotherms import Tabulated
    >>> Tabulated(concentration=[1, 3, 4], loading=[1, 1.5, 1.6])([2]).round(3).tolist()
    [1.333]
    """
    widths, rises = concentration[1:] - concentration[:-1], loading[1:] - loading[:-1]
    chords = rises / widths
    slopes = support.slopes_at_knots(concentration, loading, chords)
    pieces = list(zip(concentration, loading, widths, chords, slopes, slopes[1:]))
    piece = list(pieces[0])  # a formula cannot index by a value of u, so each later piece is chosen by np.where
    for following in pieces[1:]:
        piece = [np.where(u[0] < following[0], old, new) for old, new in zip(piece, following)]
    left, level, width, chord, first, last = piece
    t = (u[0] - left) / width
    weight = np.where(chord > 0, chord + (first + last - 2 * chord) * t * (1 - t), 1)
    inside = level + width * chord * (chord * t * t + first * t * (1 - t)) / weight
    beyond = loading[-1] + slopes[-1] * (u[0] - concentration[-1])
    return [np.where(u[0] > concentration[-1], beyond, inside)]


@rate_law(bounds=not_negative("ka", "kd", "capacity"), prepare=above_zero("capacity"))
def KineticLangmuir(u, q, ka, kd, capacity):
    """Competitive Langmuir binding at a finite rate, also known as the Thomas model.

    ::

        dq/dt = ka u capacity (1 - sum(q / capacity)) - kd q

    Its steady state is ``Langmuir(a=ka * capacity / kd, b=ka / kd)``.

    Parameters
    ----------
    ka : float or array_like
        The rate constant of adsorption, in 1 / (concentration times time).
    kd : float or array_like
        The rate constant of desorption, in 1 / time. With kd = 0, binding is irreversible.
    capacity : float or array_like
        The saturation capacity, as a loading above 0.

    References
    ----------
    Thomas, J. Am. Chem. Soc. 66 (1944) 1664.

    Examples
    --------
    >>> from chromcore.isotherms import KineticLangmuir
    >>> KineticLangmuir(ka=2, kd=6, capacity=40)([3]).round(6).tolist()
    [20.0]
    """
    return ka * u * capacity * (1 - np.sum(q / capacity)) - kd * q


@rate_law(
    bounds=not_negative("k", "kd", "charge", "shielding", "capacity"),
    prepare=support.for_steric_mass_action,
    modifier=True,
    scales={"k": "log", "kd": "log"},
)
def KineticStericMassAction(u, q, k, kd, charge, shielding, capacity):
    """Steric mass action at a finite rate. In its steady state, the solutes obey `StericMassAction`.

    ::

        dq/dt = kd (k u free^charge - q salt^charge),  with free = capacity - sum((charge + shielding) q)

    The salt is the last component of the feed. Its rate follows from electroneutrality. Its q is counted from the resin
    without solutes, and so is negative.

    Parameters
    ----------
    k : float or array_like
        The equilibrium constant of the exchange. It has no unit.
    kd : float or array_like
        The rate constant of desorption, in 1 / (time times concentration^charge).
    charge : float or array_like
        The characteristic charge: the number of sites to which a molecule binds.
    shielding : float or array_like
        The steric factor: the number of further sites that a bound molecule covers.
    capacity : float
        The ionic capacity of the resin, per volume of solid, in the molar unit of the salt.

    References
    ----------
    Brooks and Cramer, AIChE J. 38 (1992) 1969, for the equilibrium.

    Examples
    --------
    >>> from chromcore.isotherms import KineticStericMassAction
    >>> KineticStericMassAction(k=1, kd=5, charge=1, shielding=0, capacity=10)([1, 4]).round(6).tolist()
    [2.0, -2.0]
    """
    free = capacity - np.sum((charge + shielding) * q[:-1])
    rates = kd * (k * u[:-1] * free**charge - q[:-1] * u[-1] ** charge)
    return [*rates, -np.sum(charge * rates)]


def is_linear(model):
    """Tell whether the model is known to be q = a u, for which there are exact solutions."""
    return isinstance(model, Linear) or (isinstance(model, Langmuir) and not np.any(model.b))


__all__ = [name for name, value in globals().items() if isinstance(value, type) and Isotherm in value.__bases__]
