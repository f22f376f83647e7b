"""Turning a failure that an argument of the wrong type caused into a message that names it.

An argument is held against its annotation, so the annotations of public calls matter at run time.
"""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

from epidraws.core.errors import InputError
from epidraws.core.settings import InStudy

FunctionOrClass = TypeVar("FunctionOrClass", bound=Callable[..., Any])
Value = TypeVar("Value")

# What code raises when it is handed a value of the wrong type.
_EXPLAINABLE_FAILURES = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError)
_PUBLIC_SPECIAL_METHODS = ("__init__", "__getitem__")
_LONGEST_SHOWN_VALUE = 60
_TYPES_IN_WORDS: dict[object, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    NoneType: "None",
    os.PathLike: "a path",
    Sequence: "a list",
    Mapping: "a dictionary",
    tuple: "a pair",
}


def explains_bad_arguments(target: FunctionOrClass) -> FunctionOrClass:
    """Decorate a public function, or a class, whose public methods it then covers.

    Arguments are held against their annotations only after a call has failed, so nothing that
    works is refused. A failure that no argument explains is a fault of ours, and is left as it is.
    """
    if inspect.isclass(target):
        for name, member in list(vars(target).items()):
            is_public = not name.startswith("_") or name in _PUBLIC_SPECIAL_METHODS
            if is_public and inspect.isfunction(member):
                setattr(target, name, explains_bad_arguments(member))
        return target

    @wraps(target)
    def explaining(*args: Any, **kwargs: Any) -> Any:
        _check_name_and_caveat(kwargs)
        try:
            return target(*args, **kwargs)
        except InputError:
            raise
        except _EXPLAINABLE_FAILURES as failure:
            fault = _first_fault(target, args, kwargs)
            if fault:
                raise InputError(fault) from failure
            raise

    return cast(FunctionOrClass, explaining)


def _check_name_and_caveat(keywords: dict[str, Any]) -> None:
    """Check the two arguments that are only kept, and would fail when a result is printed or saved.

    A caveat of None is changed, in place, to no text.
    """
    if keywords.get("caveat", "") is None:
        keywords["caveat"] = ""
    if not isinstance(keywords.get("name"), str | Integral | None):
        raise InputError(f"name must be text, not {type(keywords['name']).__name__}.")
    if not isinstance(keywords.get("caveat", ""), str):
        raise InputError(f"caveat must be text, not {type(keywords['caveat']).__name__}.")


class HoldsArguments:
    """A base for a dataclass that only holds its arguments, and checks them when it is made.

    Without it, a bad argument would not fail until the dataclass is used, in some other call.
    """

    def __post_init__(self) -> None:
        for name, annotation in get_type_hints(type(self), include_extras=True).items():
            value = getattr(self, name, None)
            # `_` marks keyword-only fields. A number serves as a label, and may be infinite.
            if name == "_" or isinstance(value, Real):
                continue
            fault = _describe_fault(name, value, annotation)
            if fault:
                raise InputError(f"{type(self).__name__}: {fault}")


@cache
def _annotations_of(function: Callable[..., Any]) -> dict[str, Any]:
    # A result's annotation may name a class that is imported only for type checking.
    return get_type_hints(function, localns={"Plot": Any, "Figure": Any}, include_extras=True)


def _first_fault(
    function: Callable[..., Any], args: Sequence[object], kwargs: Mapping[str, object]
) -> str:
    """The message for the first argument of a call that does not fit its annotation, or ""."""
    signature = inspect.signature(function)
    try:
        arguments = signature.bind(*args, **kwargs).arguments
    except TypeError:
        return ""  # Python's message names the argument that is missing or unknown.
    annotations = _annotations_of(function)
    for name, value in arguments.items():
        parameter = signature.parameters[name]
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        fault = _describe_fault(name, value, annotations.get(name, Any))
        if fault:
            return fault
    return ""


def _describe_fault(name: str, value: object, annotation: Any) -> str:
    """The message for a value that does not fit its annotation, or "" if it fits."""
    if _fits(value, annotation):
        return ""
    shown = repr(value)
    if len(shown) > _LONGEST_SHOWN_VALUE or "\n" in shown:
        shown = f"a {type(value).__name__}"
    return f"{name} must be {_in_words(annotation)}, not {shown}."


def _fits(value: Any, annotation: Any) -> bool:
    """Whether a value is of the annotated type. NumPy's numbers and vectors serve for Python's."""
    if annotation is Any or isinstance(annotation, TypeVar):
        return True
    # For `Mapping[str, float]`, these are `Mapping` and `(str, float)`.
    generic = get_origin(annotation)
    parameters = get_args(annotation)
    if generic is Annotated:
        # A table may be a frame of any library, which the reader checks for itself.
        return parameters[1] == InStudy("table") or _fits(value, parameters[0])
    if generic in (Union, UnionType):
        return any(_fits(value, choice) for choice in parameters)
    if generic is Literal:
        return isinstance(value, str) and value in parameters
    if generic is Mapping:
        if not isinstance(value, Mapping):
            return False
        return all(_fits(element, parameters[1]) for element in value.values())
    if generic is Sequence:
        return _is_list_like(value) and all(_fits(element, parameters[0]) for element in value)
    if generic is tuple:
        has_right_length = _is_list_like(value) and len(value) == len(parameters)
        return has_right_length and all(map(_fits, value, parameters))
    if annotation is float:
        is_number = isinstance(value, Real)
        return is_number and bool(abs(value) < math.inf)
    if annotation is int:
        return isinstance(value, Integral)
    return isinstance(value, generic or annotation)


def _is_list_like(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _in_words(annotation: Any) -> str:
    """An annotation for a message, as in "a list (each value a number)". `Any` gives ""."""
    generic = get_origin(annotation)
    parameters = get_args(annotation)
    if generic is Annotated:
        return _in_words(parameters[0])
    if generic in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_in_words, parameters)))
    if generic is Literal:
        return " or ".join(map(repr, parameters))
    if generic in (Sequence, Mapping, tuple):
        contents = _in_words(parameters[-1])
        if contents:
            return f"{_TYPES_IN_WORDS[generic]} (each value {contents})"
    plain_type = generic or annotation
    if plain_type is Any or isinstance(plain_type, TypeVar):
        return ""
    return _TYPES_IN_WORDS.get(plain_type, f"a {getattr(plain_type, '__name__', plain_type)}")


def as_name_list(columns: str | int | Sequence[str | int] | None) -> list[Any]:
    """One name, which may be a number, or several, or none, as a list."""
    if isinstance(columns, str | Integral):
        return [columns]
    return [] if columns is None else list(cast(Iterable[str | int], columns))


def under_either_name(
    name: str, value: Value | None, former_name: str, former_value: Value, default: Value
) -> Value:
    """An argument that has gained a better name. `default` is that of its former one."""
    if value is None:
        return former_value
    if former_value not in (default, value):
        raise InputError(f"{former_name} is an older name for {name}. Give only {name}.")
    return value
