"""Turns a user's function into a class, whose instances hold values for its parameters: isotherms and schemes."""

import inspect
import io
import pickle
from abc import ABCMeta
from collections.abc import Callable, Hashable
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from .errors import InputError


class Value:
    """Immutable; compares, pickles and prints as the call that made it."""

    _maker: Callable[..., Any]
    _arguments: dict[str, Any]

    def _define(self, arguments: dict[str, Any], maker: Any = None, /, **attributes: Any) -> None:
        vars(self).update(attributes, _arguments=arguments, _maker=maker or type(self))

    def _listed(self) -> dict[str, Any]:
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in self._arguments.items()}

    def __setattr__(self, name: str, value: Any = None) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable; use problem.replace({name}=...).")

    __delattr__ = __setattr__

    def __repr__(self) -> str:
        name = self._maker.__qualname__.rpartition("<locals>.")[2]
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in self._listed().items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and (self._maker, self._listed()) == (other._maker, other._listed())

    def __hash__(self) -> int:
        return hash(frozenset((name, _hashable(value)) for name, value in self._listed().items()))

    def __reduce__(self) -> tuple[Any, ...]:
        # A class method goes by its name, since cloudpickle would store its code.
        maker = self._maker if isinstance(self._maker, type) else (type(self), self._maker.__name__)
        # cloudpickle carries formulas and initial states that were defined in a notebook or a closure.
        return _remake, (cloudpickle.dumps((maker, self._arguments)),)


def _hashable(value: Any) -> Any:
    """Equal for equal values. What has no hash, such as a dict, does not count."""
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return value if isinstance(value, Hashable) else None


def record_class_method_call(maker: Any, value: Value, arguments: dict[str, Any], /, **attributes: Any) -> None:
    """Have a value print and pickle as a call of one of its class methods."""
    value._define(arguments, maker, **attributes)


def get_arguments(value: Value) -> dict[str, Any]:
    """The arguments of the call that made it."""
    return dict(value._arguments)


class _Unpickler(pickle.Unpickler):
    """Format 1 holds annotations too. They name NumPy's private types, which come and go with its versions."""

    class _AnyType:
        __class_getitem__ = classmethod(lambda cls, item: cls)  # type: ignore[var-annotated]

    def find_class(self, module: str, name: str) -> Any:
        return self._AnyType if module.startswith("numpy._typing") else super().find_class(module, name)


def _remake(call: bytes) -> Any:
    """Stored pickles name this function."""
    maker, arguments = _Unpickler(io.BytesIO(call)).load()
    if inspect.ismethod(maker):  # format 1 holds the class method's code of that time
        maker = maker.__self__, maker.__name__
    if isinstance(maker, tuple):
        maker = getattr(*maker)
    return maker(**arguments)


_DEFINED_HERE: WeakKeyDictionary[type, set[str]] = WeakKeyDictionary()  # with the members that hold the function


class FunctionClass(ABCMeta):
    """Stored pickles name this class."""

    def __setattr__(cls, name: str, value: Any) -> None:
        # Unpickling a class where it was defined would give it a function that no longer sees its globals.
        if name not in _DEFINED_HERE.get(cls, ()):
            super().__setattr__(name, value)


class FromFunction(Value, metaclass=FunctionClass):
    """Each parameter is also an attribute."""

    __signature__: ClassVar[inspect.Signature]

    def _bind(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
        """Every parameter's value, by name."""
        signature = type(self).__signature__
        try:
            call = signature.bind(*args, **keywords)
        except TypeError as error:
            raise InputError(f"{type(self).__name__}: {error}; it takes {signature}.") from None
        call.apply_defaults()
        return dict(call.arguments)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_arguments", ()):
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}")
        return self._arguments[name]


def parameter_signature(function: Any, decorator: str, example: str, leading: int = 1) -> inspect.Signature:
    """The function's parameters after the `leading` ones, which the package itself passes."""
    if not inspect.isfunction(function) or len(inspect.signature(function).parameters) < leading:
        raise InputError(f"@{decorator} got {function!r}; put it above a function such as `{example}`.")
    parameters = list(inspect.signature(function).parameters.values())[leading:]
    for parameter in parameters:
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"The parameter {parameter} cannot be given by its name; list each one plainly.")
    return inspect.Signature(parameters)


def make_function_class(
    function: Callable[..., Any], base: type[FromFunction], signature: inspect.Signature, **own: Any
) -> Any:
    """A subclass of `base` with the function's name and docstring, and the members `own`."""
    module = function.__module__ or "__main__"  # `eval` may leave it none
    copied = {"__module__": module, "__qualname__": function.__qualname__, "__doc__": function.__doc__}
    made = FunctionClass(function.__name__, (base,), {**copied, **own, "__signature__": signature})
    _DEFINED_HERE[made] = set(own)
    return made
