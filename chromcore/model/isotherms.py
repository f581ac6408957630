"""The built-in isotherms, written as a user would write one.

`a` is the initial slope, `b` the affinity (1 / concentration) and `n` the exponent. A parameter is one
number for all components, or one for each.
"""

from functools import partial

import numpy as np

from . import pointwise
from .arguments import numbers
from .errors import InputError
from .formula.tracing import nodes_of
from .isotherm import Isotherm, isotherm

__all__ = [
    "Linear",
    "Langmuir",
    "BiLangmuir",
    "AntiLangmuir",
    "Freundlich",
    "Toth",
    "Sips",
    "Moreau",
    "ModifierLangmuir",
]


class _BuiltIn(Isotherm):
    _modifiers = 0

    _traces: dict = {}

    def _trace(self, m):
        # Unlike a user's formula, which may read a global that changes, these need tracing only once.
        key = type(self), m, *map(np.shape, self.parameters.values())
        return self._traces.get(key) or self._traces.setdefault(key, super()._trace(m))

    def _least(self, name):
        return -np.inf if name == "s" else 0

    def _check(self, components=None):
        for name, value in self.parameters.items():
            numbers(name, value, least=self._least(name), max_ndim=1)
            if name == "n" and np.min(value) == 0:
                raise InputError(f"n={value} holds 0; give an exponent above 0.")
            if components and np.ndim(value) and len(value) != components - self._modifiers:
                raise InputError(
                    f"{name} has {len(value)} values, and the feed has {components} components"
                    f"{', of which the last is the modifier' * self._modifiers}; give one {name} for each solute."
                )


class _WithClosedForms(_BuiltIn):
    @staticmethod
    def _for_each(formula, parameters):
        return [tuple(nodes) * (len(formula) // len(nodes)) for nodes in map(nodes_of, parameters.values())]

    def _speed(self, formula, parameters):
        if "b" not in parameters:
            return super()._speed(formula, parameters)
        return pointwise.langmuir_speed(*self._for_each(formula, parameters))

    def _inverse(self, formula, parameters):
        each = self._for_each(formula, parameters)
        inverses = pointwise.linear_inverse(each[0]), "b" in parameters and pointwise.langmuir_inverse(*each)
        return inverses[bool(np.any(self.parameters.get("b", 0)))]  # both are made, so that no value of b compiles


class _WithModifier(_BuiltIn):
    _modifiers = 1

    def _check(self, components=None):
        if components == 1:
            raise InputError("The feed has one component; add the modifier as its last.")
        super()._check(components)


_built_in = partial(isotherm, _base=_BuiltIn)


@partial(isotherm, _base=_WithClosedForms)
def Linear(u, a):
    """Henry's law, the limit of dilute samples."""
    return a * u


@partial(isotherm, _base=_WithClosedForms)
def Langmuir(u, a, b):
    """One kind of site, for which all compete. Langmuir, J. Am. Chem. Soc. 40 (1918) 1361."""
    return a * u / (1 + np.sum(b * u))


@_built_in
def BiLangmuir(u, a, b, a2, b2):
    """Two independent kinds of site. Graham, J. Phys. Chem. 57 (1953) 665."""
    return a * u / (1 + np.sum(b * u)) + a2 * u / (1 + np.sum(b2 * u))


@_built_in
def AntiLangmuir(u, a, b):
    """Binding that helps binding, with a pole at sum(b u) = 1. Mazzotti, J. Chromatogr. A 1126 (2006) 311."""
    return a * u / (1 - np.sum(b * u))


@_built_in
def Freundlich(u, a, n, b=1):
    """a u^n for one component. In a mixture, b weighs the components as competitors.

    Sheindorf, Rebhun and Sheintuch, J. Colloid Interface Sci. 79 (1981) 136.
    """
    return a * u * (np.sum(b * u) / b) ** (n - 1)


@_built_in
def Toth(u, a, b, n):
    """A surface of many energies; n = 1 is Langmuir. Toth, Acta Chim. Acad. Sci. Hung. 69 (1971) 311."""
    return a * u / (1 + np.sum(b * u) ** n) ** (1 / n)


@_built_in
def Sips(u, a, b, n):
    """Langmuir-Freundlich, of capacity a / b; n = 1 is Langmuir. Sips, J. Chem. Phys. 16 (1948) 490."""
    loads = (b * u) ** n
    return a * np.where(b > 0, loads / b, u) / (1 + np.sum(loads))


@_built_in
def Moreau(u, a, b, interaction):
    """Sites in pairs; S-shaped for an interaction above 2, and Langmuir at 1.

    Moreau, Valentin, Vidal-Madjar, Lin and Guiochon, J. Colloid Interface Sci. 141 (1991) 127.
    Unlike neighbours interact by the mean of their two values.
    """
    load, weighted = np.sum(b * u), np.sum(interaction * b * u)
    return a * u * (1 + (interaction * load + weighted) / 2) / (1 + 2 * load + load * weighted)


@partial(isotherm, _base=_WithModifier)
def ModifierLangmuir(u, a, b, s):
    """Langmuir in which a and b fall as exp(-s modifier): the linear solvent strength model.

    The modifier is the last component and does not bind; a, b and s are for the others.
    Snyder and Dolan, High-Performance Gradient Elution (Wiley, 2007).
    """
    weakened = u[:-1] * np.exp(-s * u[-1])
    return [*(a * weakened / (1 + np.sum(b * weakened))), 0]
