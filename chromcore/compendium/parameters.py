"""Checks values from the command line against a notebook's parameters cell, without running anything."""

import ast
import math
from typing import Any

from ..base.errors import InputError

_TYPES: dict[str, tuple[type, ...]] = {
    "float": (int, float),
    "int": (int,),
    "bool": (bool,),
    "str": (str,),
    "list": (list,),
    "dict": (dict,),
}
_EXAMPLES = {"float": "0.5", "list[str]": "\"['one', 'two']\"", "list": '"[1, 2]"', "dict": "\"{'a': 1}\""}
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def declared(notebook: Any) -> dict[str, ast.expr | None]:
    """Each parameter's type: its annotation, or else the kind of its default."""
    cells = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    return {name: kind for cell in cells for name, kind in declared_in(cell).items()}


def declared_in(cell: Any) -> dict[str, ast.expr | None]:
    kinds: dict[str, ast.expr | None] = {}
    code = "\n".join(line for line in cell.source.splitlines() if not line.startswith(("%", "!")))
    for statement in ast.parse(code).body:
        if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
            kinds[statement.target.id] = statement.annotation
        elif isinstance(statement, ast.Assign) and isinstance(statement.targets[0], ast.Name):
            kinds[statement.targets[0].id] = _kind_of(statement.value)
    return kinds


def _kind_of(default: ast.expr) -> ast.expr | None:
    value = _literal(ast.unparse(default), otherwise=None)
    name = "float" if type(value) is int else type(value).__name__
    return ast.Name(name) if name in _TYPES else None


def _literal(text: str, otherwise: Any) -> Any:
    def as_json(value: Any) -> Any:  # papermill would hand anything else on as a string
        if isinstance(value, list | tuple):
            return [as_json(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {key: as_json(item) for key, item in value.items()}
        if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        raise ValueError

    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else as_json(ast.literal_eval(text))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return otherwise


def _fits(value: Any, kind: ast.expr | None) -> bool:
    match kind:
        case ast.BinOp(left, ast.BitOr(), right):
            return _fits(value, left) or _fits(value, right)
        case ast.Constant(constant):
            return value == constant
        case ast.Name(name) if name in _TYPES:
            return type(value) in _TYPES[name]
        case ast.Subscript(ast.Name("list"), item):
            return isinstance(value, list) and all(_fits(each, item) for each in value)
        case ast.Subscript(ast.Name("dict"), ast.Tuple([_, item])):
            return isinstance(value, dict) and all(_fits(each, item) for each in value.values())
        case ast.Subscript(ast.Name("Literal"), ast.Tuple(choices)):
            return any(_fits(value, choice) for choice in choices)
    return True


def parse(name: str, text: str, kind: ast.expr | None) -> Any:
    """A Python literal of the parameter's type, or else the text itself. It is never run as code."""
    for value in (_literal(text, otherwise=text), text):
        if _fits(value, kind):
            return value
    assert kind is not None
    wanted = ast.unparse(kind)
    example = next((f", such as {example}" for start, example in _EXAMPLES.items() if wanted.startswith(start)), "")
    raise InputError(f"-p {name} {text!r} has the wrong type; give a value of the type {wanted}{example}.")
