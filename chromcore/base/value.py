"""The base classes of the objects that users construct or receive.

``Column(length=1, ...)`` remembers that call. It prints as the call, is compared by it, and is saved as it.

A `Storable` can name a public constructor and its arguments, which is all that `save` and pickle keep of it. A `Value`
is also immutable, and compares and prints as that call. A `FromFunction` is a value whose class a decorator made from a
user's function, as for an isotherm or a scheme.

For example, ``@cc.isotherm`` calls `make_function_class`, which turns the function ``toth`` into a class. The type of
that class is `FunctionClass`, and ``toth(a=1)`` is an instance of it, and so a `FromFunction`. The class keeps a
`Recipe`, from which another process can make the class again.
"""

from __future__ import annotations

import dataclasses
import inspect
import sys
import uuid
from abc import ABCMeta
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from .errors import InputError


class Storable:
    """An object that is stored as a call of a public constructor, so that no file depends on the package's layout."""

    def _as_call(self) -> tuple[Any, dict[str, Any]]:
        """Return the constructor, or its public name, and the keyword arguments. This default suits a dataclass."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return type(self), {field.name: getattr(self, field.name) for field in fields}

    def __reduce__(self) -> tuple[Any, ...]:
        constructor, arguments = get_call(self)
        if isinstance(constructor, FunctionClass) and not _is_importable(constructor):
            constructor = tuple(get_recipe(constructor))
        # cloudpickle carries the functions that were typed in a notebook, which plain pickle cannot.
        return _unpickle, (cloudpickle.dumps((constructor, arguments)),)


def _unpickle(call: bytes) -> Any:
    """Make the call that `Storable.__reduce__` stored. This is the only name of the package that a pickle holds."""
    constructor, arguments = cloudpickle.loads(call)
    if isinstance(constructor, str):
        constructor = public_constructor(constructor)
    elif isinstance(constructor, tuple):
        constructor = Recipe(*constructor).make_class()
    return constructor(**arguments)


_unpickle.__module__ = "chromcore"  # The package exports it, so that pickles still open after this file has moved.


def _is_importable(kind: type) -> bool:
    """Tell whether another process could find the class by importing its module."""
    return kind.__module__ != "__main__" and getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind


def get_call(value: Storable) -> tuple[Any, dict[str, Any]]:
    """Return the constructor and the arguments that make a value. A public constructor is given by its name."""
    constructor, arguments = value._as_call()  # noqa: SLF001
    if not isinstance(constructor, str):
        for name in (constructor.__qualname__, f"isotherms.{constructor.__qualname__}"):
            if public_constructor(name) == constructor:
                return name, arguments
    return constructor, arguments


def public_constructor(name: str) -> Callable[..., Any] | None:
    """Return the constructor with a name such as "Column", "Inlet.pulse" or "isotherms.Toth", or else None.

    Names come from files, so nothing is found but the public `Storable` classes and their own class methods.
    """
    package = sys.modules["chromcore"]
    owner, _, member = name.partition(".")
    if owner == "isotherms":
        return getattr(package.isotherms, member) if member in package.isotherms.__all__ else None
    kind = getattr(package, owner) if owner in package.__all__ else None
    if not (isinstance(kind, type) and issubclass(kind, Storable)) or member.startswith("_"):
        return None
    if not member:
        return kind
    return getattr(kind, member) if isinstance(vars(kind).get(member), classmethod) else None


class Value(Storable):
    """An immutable object that compares and prints as the call that made it."""

    _maker: Callable[..., Any]
    _arguments: dict[str, Any]

    def _define(self, arguments: dict[str, Any], maker: Any = None, /, **attributes: Any) -> None:
        """Record the checked arguments and set the attributes. A constructor calls this once."""
        vars(self).update(attributes, _arguments=arguments, _maker=maker or type(self))

    def _as_call(self) -> tuple[Any, dict[str, Any]]:
        return self._maker, dict(self._arguments)

    def _listed(self) -> dict[str, Any]:
        """Return the arguments with lists in place of arrays, which makes them easy to compare and to print."""
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in self._arguments.items()}

    def _identity(self) -> Any:
        """Return what two equal values must have in common, apart from their arguments."""
        return self._maker

    def __setattr__(self, name: str, value: Any = None) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable; use problem.replace({name}=...).")

    __delattr__ = __setattr__

    def __repr__(self) -> str:
        name = self._maker.__qualname__.rpartition("<locals>.")[2]
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in self._listed().items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and (self._identity(), self._listed()) == (other._identity(), other._listed())

    def __hash__(self) -> int:
        return hash(frozenset((name, _hashable(value)) for name, value in self._listed().items()))


def _hashable(value: Any) -> Any:
    """Return something hashable that is equal for equal values. What has no hash, such as a dict, is left out."""
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return value if isinstance(value, Hashable) else None


def record_class_method_call(maker: Any, value: Value, arguments: dict[str, Any], /, **attributes: Any) -> None:
    """Make a value print, and be stored, as a call of `maker`, usually a class method such as `Inlet.pulse`."""
    value._define(arguments, maker, **attributes)  # noqa: SLF001


def get_arguments(value: Value) -> dict[str, Any]:
    """Return the arguments of the call that made a value."""
    return dict(value._arguments)  # noqa: SLF001


class Recipe(NamedTuple):
    """How a class was made from a user's function: ``chromcore.<decorator>(function, **keywords)``."""

    decorator: str
    function: Callable[..., Any]
    keywords: dict[str, Any]
    token: str  #: It is shared by the class and its unpickled copies, so that their values compare equal.

    def make_class(self) -> Any:
        """Make a copy of the class."""
        made = getattr(sys.modules["chromcore"], self.decorator)(self.function, **self.keywords)
        type.__setattr__(made, "_recipe", self)
        return made


#: For each class that was made in this process, the names of the members that hold the user's function.
_DEFINED_HERE: WeakKeyDictionary[type, set[str]] = WeakKeyDictionary()


class FunctionClass(ABCMeta):
    """The type of the classes that the decorators `isotherm`, `rate_law` and `scheme` make."""

    _recipe: Recipe

    def __setattr__(cls, name: str, value: Any) -> None:
        # A sweep's worker may send a class back to the process that defined it. cloudpickle then overwrites its members
        # with copies. A copied function would no longer see the notebook's variables, so the original is kept.
        if name not in _DEFINED_HERE.get(cls, ()):
            super().__setattr__(name, value)


def get_recipe(kind: FunctionClass) -> Recipe:
    """Return how a class was made from a user's function."""
    return kind._recipe  # noqa: SLF001


class FromFunction(Value, metaclass=FunctionClass):
    """A user's function together with values for its parameters. Each parameter is also an attribute."""

    __signature__: ClassVar[inspect.Signature]

    def _bind(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
        """Match the given values to the function's parameters, and return all of them by name."""
        signature = type(self).__signature__
        try:
            call = signature.bind(*args, **keywords)
        except TypeError as error:
            raise InputError(f"{type(self).__name__}: {error}; it takes {signature}.") from None
        call.apply_defaults()
        return dict(call.arguments)

    def _identity(self) -> Any:
        return get_recipe(type(self)).token

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_arguments", ()):
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}")
        return self._arguments[name]


def parameter_signature(function: Any, decorator: str, example: str, leading: int = 1) -> inspect.Signature:
    """Return the signature of a user's function without its `leading` parameters, which the package itself passes."""
    if not inspect.isfunction(function) or len(inspect.signature(function).parameters) < leading:
        raise InputError(f"@{decorator} got {function!r}; put it above a function such as `{example}`.")
    parameters = list(inspect.signature(function).parameters.values())[leading:]
    for parameter in parameters:
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"The parameter {parameter} cannot be given by its name; list each one plainly.")
    return inspect.Signature(parameters)


def make_function_class(
    function: Callable[..., Any],
    base: type[FromFunction],
    signature: inspect.Signature,
    decorator: str,
    keywords: dict[str, Any],
    **members: Any,
) -> Any:
    """Make a subclass of `base` with the function's name and docstring, and with the given members.

    `decorator` and `keywords` say how the user asked for the class, so that an unpickled copy can be made in that way.
    """
    module = function.__module__ or "__main__"  # A function that `eval` made may have no module.
    copied = {"__module__": module, "__qualname__": function.__qualname__, "__doc__": function.__doc__}
    members["_recipe"] = Recipe(decorator, function, keywords, uuid.uuid4().hex)
    made = FunctionClass(function.__name__, (base,), {**copied, **members, "__signature__": signature})
    _DEFINED_HERE[made] = set(members)
    return made
