"""Turning a failure that an argument of the wrong type caused into a message that names it."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from epidraws.core.errors import InputError
from epidraws.core.settings import InStudy

Target = TypeVar("Target", bound=Callable[..., Any])

_FAILURES = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError)
_WORDS: dict[Any, str] = {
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


def explains_bad_arguments(target: Target) -> Target:
    """For a public function, or for a class, whose public methods it covers.

    Arguments are held against their annotations only after a call has failed, so nothing that
    works is refused. A failure that no argument explains is a fault of ours, and is left as it is.
    """
    if inspect.isclass(target):
        for name, member in list(vars(target).items()):
            is_public = not name.startswith("_") or name in ("__init__", "__getitem__")
            if is_public and inspect.isfunction(member):
                setattr(target, name, explains_bad_arguments(member))
        return target

    @wraps(target)
    def explaining(*args: Any, **kwargs: Any) -> Any:
        _check_labels(kwargs)
        try:
            return target(*args, **kwargs)
        except InputError:
            raise
        except _FAILURES as failure:
            if fault := _first_fault(target, args, kwargs):
                raise InputError(fault) from failure
            raise

    return explaining  # type: ignore[return-value]


def _check_labels(arguments: dict[str, Any]) -> None:
    """These are only kept, and would fail much later, when a result is printed or saved."""
    if arguments.get("caveat", "") is None:
        arguments["caveat"] = ""
    for name, kinds in (("name", str | Integral | None), ("caveat", str)):
        if name in arguments and not isinstance(arguments[name], kinds):
            raise InputError(f"{name} must be text, not {type(arguments[name]).__name__}.")


class HoldsArguments:
    """A dataclass that only holds its arguments, and so would not fail until they are used."""

    def __post_init__(self) -> None:
        for name, annotation in get_type_hints(type(self), include_extras=True).items():
            value = getattr(self, name, None)
            # A number serves as a label, and a limit may be infinite.
            if (
                name != "_"
                and not isinstance(value, Real)
                and (fault := _fault(name, value, annotation))
            ):
                raise InputError(f"{type(self).__name__}: {fault}")


@cache
def _annotations(target: Any) -> dict[str, Any]:
    # A result's annotation may name a class that is imported only for type checking.
    return get_type_hints(target, localns={"Plot": Any, "Figure": Any}, include_extras=True)


def _first_fault(function: Callable[..., Any], args: Any, kwargs: Any) -> str:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError:
        return ""  # Python's own message names the argument that is missing or unknown.
    annotations = _annotations(function)
    for name, value in given.items():
        parameter = signature.parameters[name]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) and (
            fault := _fault(name, value, annotations.get(name, Any))
        ):
            return fault
    return ""


def _fault(name: str, value: Any, annotation: Any) -> str:
    if _fits(value, annotation):
        return ""
    shown = repr(value)
    shown = shown if len(shown) <= 60 and "\n" not in shown else f"a {type(value).__name__}"
    return f"{name} must be {_in_words(annotation)}, not {shown}."


def _fits(value: Any, annotation: Any) -> bool:
    origin, inner = get_origin(annotation), get_args(annotation)
    if annotation is Any or isinstance(annotation, TypeVar):
        return True
    if origin is Annotated:
        # A table may be a frame of any library, which the reader checks for itself.
        return inner[1] == InStudy("table") or _fits(value, inner[0])
    if origin in (Union, UnionType):
        return any(_fits(value, choice) for choice in inner)
    if origin is Literal:
        return isinstance(value, str) and value in inner
    if origin is Mapping:
        return isinstance(value, Mapping) and all(_fits(item, inner[1]) for item in value.values())
    if origin in (Sequence, tuple):
        if not isinstance(value, list | tuple | range) and getattr(value, "ndim", 0) != 1:
            return False
        kinds: Iterable[Any] = inner if origin is tuple else inner * len(value)
        return (origin is Sequence or len(value) == len(inner)) and all(map(_fits, value, kinds))
    if annotation is float:
        return isinstance(value, Real) and abs(value) < float("inf")  # type: ignore[operator]
    return isinstance(value, {int: Integral}.get(annotation, origin or annotation))


def _in_words(annotation: Any) -> str:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _in_words(inner[0])
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_in_words, inner)))
    if origin is Literal:
        return " or ".join(map(repr, inner))
    if origin in (Sequence, Mapping, tuple) and (contents := _in_words(inner[-1])):
        return f"{_WORDS[origin]} (each value {contents})"
    kind = origin or annotation
    if kind is Any or isinstance(kind, TypeVar):
        return ""
    return _WORDS.get(kind, f"a {getattr(kind, '__name__', kind)}")


def as_name_list(columns: str | Sequence[str] | None) -> list[Any]:
    """One name, which may be a number, or several, as a list."""
    if isinstance(columns, str | Integral):
        return [columns]
    given: Iterable[Any] = () if columns is None else columns
    return list(given)
