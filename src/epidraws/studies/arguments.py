"""A study file's keys as the arguments of a Python call, checked against its signature.

There are two stages. `parse` checks what was written against an annotation, for the whole file
before anything runs. It leaves a `Value`, a `Reference` or a `Call` wherever something is still to
be worked out. A `Resolver` works those out later, when their part runs.

An argument can be anything that a signature asks for, so arguments and annotations are `Any` here.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import xarray as xr
from pydantic import ConfigDict, TypeAdapter, ValidationError

from epidraws.core.errors import InputError, require_choice
from epidraws.core.origins import caveat_mark, caveat_of, origin_marks
from epidraws.core.paths import as_path
from epidraws.core.settings import InStudy, Settings, as_input_error
from epidraws.studies.places import errors_at
from epidraws.studies.schema import Value
from epidraws.studies.values import Values

Parameters = dict[str, inspect.Parameter]

_FORMS_OF_REFERENCE = ("table", "file", "node", "projection")


class Reference(NamedTuple):
    """The name of a table, a node or a projection, or the path of a file. `form` says which."""

    form: str
    name: str


class Call(NamedTuple):
    """A dataclass to make, such as an `Outcome`, and its parsed arguments."""

    target: Callable[..., object]
    arguments: dict[str, Any]


def parameters_of(target: Callable[..., object]) -> Parameters:
    """The parameters that a study can give a class or a function, with annotations evaluated."""
    annotated = target
    if inspect.isclass(target) and not dataclasses.is_dataclass(target):
        annotated = target.__init__
    annotations = get_type_hints(annotated, include_extras=True)
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return {
        name: parameter.replace(annotation=annotations[name])
        for name, parameter in inspect.signature(target).parameters.items()
        if name != "self" and parameter.kind not in variadic
    }


def parse_arguments(
    parameters: Parameters, written: Mapping[str, Any], place: str
) -> dict[str, Any]:
    """Each key of a TOML table, parsed as its parameter. None may be unknown or missing."""
    with errors_at(place):
        for key in written:
            require_choice("key", key, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in written:
            raise InputError(f"{place}.{key}: this is required.")
    return {
        key: parse(parameters[key].annotation, written[key], f"{place}.{key}") for key in written
    }


def parse(annotation: Any, written: Any, place: str) -> Any:
    """What was written at a place in the file, checked against the annotation of its argument."""
    if _is_plain(annotation):
        return _validated(annotation, written, place)
    container, contents = get_origin(annotation), get_args(annotation)
    if container is Annotated:
        return _parse_marked(contents[1], written, place)
    if container in (Union, UnionType):
        return _parse_union(contents, written, place)
    if container is Sequence:
        elements = _validated(list, written, place)
        return _parse_elements([contents[0]] * len(elements), elements, place)
    if container is tuple:
        return _parse_elements(contents, _validated(tuple[Any, Any], written, place), place)
    table = _validated(dict, written, place)
    if container is Mapping:
        return {key: parse(contents[1], table[key], f"{place}.{key}") for key in table}
    return Call(annotation, parse_arguments(parameters_of(annotation), table, place))


def _is_plain(annotation: Any) -> bool:
    """Whether pydantic alone can check it: nothing in it is a dataclass or is marked `InStudy`."""
    if isinstance(annotation, InStudy) or dataclasses.is_dataclass(annotation):
        return False
    return all(map(_is_plain, get_args(annotation)))


def _parse_marked(mark: InStudy, written: Any, place: str) -> Any:
    """An argument whose annotation says how a study file writes it."""
    form = mark.form
    if form in _FORMS_OF_REFERENCE:
        return Reference(form, _validated(str, written, place))
    if form == "paths":
        names = _validated(list[str], [written] if isinstance(written, str) else written, place)
        return [Reference("path", name) for name in names]
    if inspect.isfunction(form):
        form = form(written)
    return parse(Value if form == "value" else form, written, place)


def _parse_union(members: Sequence[Any], written: Any, place: str) -> Any:
    """Text or a number is kept if the union allows it. Anything else is its last member."""
    choices = [member for member in members if member is not NoneType]
    if type(written) in choices or (type(written) is int and float in choices):
        return written
    return parse(choices[-1], written, place)


def _parse_elements(annotations: Sequence[Any], elements: Sequence[Any], place: str) -> list[Any]:
    return [
        parse(annotation, element, f"{place}.{number}")
        for number, (annotation, element) in enumerate(zip(annotations, elements, strict=True))
    ]


def _validated(annotation: Any, written: Any, place: str) -> Any:
    """What pydantic makes of it. Infinity and NaN are refused."""
    has_config = inspect.isclass(annotation) and issubclass(annotation, Settings)
    config = None if has_config else ConfigDict(allow_inf_nan=False)
    try:
        return TypeAdapter(annotation, config=config).validate_python(written)
    except ValidationError as error:
        raise as_input_error(error, place, ".") from None


class Resolver:
    """Works out one part's parsed arguments, and gathers the caveats of all that they name."""

    def __init__(self, values: Values, part_name: str) -> None:
        self._values = values
        self._part_name = part_name
        self._marks: dict[str, str] = {}

    @property
    def caveat(self) -> str:
        """The caveats of the tables and values that have been worked out so far."""
        return caveat_of([xr.DataArray(attrs=self._marks)])

    def resolve(self, parsed: Any, path: str = "") -> Any:
        """The argument as Python takes it. `path` is its keys within the part, joined by dots."""
        if isinstance(parsed, Call):
            arguments = self.resolve(parsed.arguments, path)
            with errors_at(path):
                return parsed.target(**arguments)
        if isinstance(parsed, Reference):
            return self._look_up(parsed)
        if isinstance(parsed, Value):
            return self._evaluate(parsed, path)
        if isinstance(parsed, dict):
            return {
                key: self.resolve(parsed[key], f"{path}.{key}".removeprefix(".")) for key in parsed
            }
        if isinstance(parsed, list):
            return [
                self.resolve(element, f"{path}.{number}") for number, element in enumerate(parsed)
            ]
        return parsed

    def _look_up(self, reference: Reference) -> object:
        values, name = self._values, reference.name
        if reference.form == "node":
            return values.parts.node(name)
        if reference.form == "projection":
            return values.parts.projection(name)
        if reference.form == "path":
            return values.folder / as_path(name)
        if reference.form == "file":
            # A name with no suffix is that of a bundled file.
            return values.folder / as_path(name) if "." in name else name
        table = values.table(name)
        self._marks |= caveat_mark(values.table_caveat(name))
        return table

    def _evaluate(self, spec: Value, path: str) -> xr.DataArray | str:
        # "rest" names no input. It tells a model to take whatever probability is left over.
        if spec.input == "rest":
            return "rest"
        with errors_at(path):
            array = self._values.evaluate(spec, f"{self._part_name}.{path}")
        self._marks |= origin_marks([array])
        return array
