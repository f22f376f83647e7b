"""A study file's keys as the arguments of a Python call, checked against its signature.

Checking comes first, for the whole file. Values are worked out later, when their part runs.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from epidraws.core.errors import InputError, require_choice
from epidraws.core.files import as_path
from epidraws.core.origins import caveat_mark, origin_marks
from epidraws.core.settings import InStudy, Settings, explain
from epidraws.studies.schema import Value
from epidraws.studies.values import Values, inside


class Reference(NamedTuple):
    """The name of a table, a node or a projection; or the path of a file."""

    form: str
    name: str


class Call(NamedTuple):
    target: Callable[..., Any]
    arguments: dict[str, Any]


def parameters(target: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those that a study can give, with their annotations evaluated."""
    plain = inspect.isclass(target) and not dataclasses.is_dataclass(target)
    hints = get_type_hints(target.__init__ if plain else target, include_extras=True)  # type: ignore[misc]
    return {
        name: own.replace(annotation=hints[name])
        for name, own in inspect.signature(target).parameters.items()
        if name != "self" and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
    }


def checked(
    known: Mapping[str, inspect.Parameter], given: Mapping[str, Any], place: str
) -> dict[str, Any]:
    with inside(place):
        for key in given:
            require_choice("key", key, known)
    for key, own in known.items():
        if own.default is own.empty and key not in given:
            raise InputError(f"{place}.{key}: this is required.")
    return {key: parse(known[key].annotation, own, f"{place}.{key}") for key, own in given.items()}


def _is_plain(annotation: Any) -> bool:
    if isinstance(annotation, InStudy) or dataclasses.is_dataclass(annotation):
        return False
    return all(map(_is_plain, get_args(annotation)))


def parse(annotation: Any, given: Any, place: str) -> Any:
    origin, inner = get_origin(annotation), get_args(annotation)
    if _is_plain(annotation):
        return _validated(annotation, given, place)
    if origin is Annotated:
        form = inner[1].form
        if form in ("table", "file", "node", "projection"):
            return Reference(form, _validated(str, given, place))
        if inspect.isfunction(form):
            form = form(given)
        return parse(Value if form == "value" else form, given, place)
    if origin in (Union, UnionType):
        choices = [own for own in inner if own is not NoneType]
        is_simple = type(given) in choices or (type(given) is int and float in choices)
        return given if is_simple else parse(choices[-1], given, place)
    if origin is Sequence:
        items = enumerate(_validated(list, given, place))
        return [parse(inner[0], own, f"{place}.{number}") for number, own in items]
    if origin is tuple:
        parts = zip(inner, _validated(tuple[Any, Any], given, place), strict=True)
        return [parse(own, part, f"{place}.{number}") for number, (own, part) in enumerate(parts)]
    table = _validated(dict, given, place)
    if origin is Mapping:
        return {key: parse(inner[1], own, f"{place}.{key}") for key, own in table.items()}
    return Call(annotation, checked(parameters(annotation), table, place))


def _validated(annotation: Any, given: Any, place: str) -> Any:
    configured = inspect.isclass(annotation) and issubclass(annotation, Settings)
    config = None if configured else ConfigDict(allow_inf_nan=False)
    try:
        return TypeAdapter(annotation, config=config).validate_python(given)
    except ValidationError as error:
        raise explain(error, place, ".") from None


class Resolver:
    """Works out checked arguments, and gathers the caveats of the tables that they name."""

    def __init__(self, values: Values, part: str) -> None:
        self._values, self._part = values, part
        self.marks: dict[str, str] = {}

    def __call__(self, given: Any, key: str = "") -> Any:
        if isinstance(given, Call):
            arguments = self(given.arguments, key)
            with inside(key):
                return given.target(**arguments)
        if isinstance(given, Reference):
            if given.form == "file":
                # A name with no suffix is that of a bundled file.
                return (
                    self._values.folder / as_path(given.name) if "." in given.name else given.name
                )
            if given.form != "table":
                return self._values.part(given.form, given.name)
            table = self._values.table(given.name)
            self.marks |= caveat_mark(self._values.table_caveat(given.name))
            return table
        if isinstance(given, Value):
            if given.input == "rest":
                return "rest"
            with inside(key):
                value = self._values.array(given, f"{self._part}.{key}")
            self.marks |= origin_marks([value])
            return value
        if isinstance(given, dict):
            return {own: self(given[own], f"{key}.{own}".removeprefix(".")) for own in given}
        if isinstance(given, list):
            return [self(own, f"{key}.{number}") for number, own in enumerate(given)]
        return given
