"""Typed records, and the plain dictionaries in which they are saved and shown to users."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints

# The text that goes beside a row of a summary, by quantity and then by stratum.
Notes = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True, kw_only=True)
class Record:
    """A frozen dataclass that turns into a dictionary for JSON, and back.

    A field may hold a plain value, another dataclass, or a list or dictionary of dataclasses.
    The names of the fields are the keys in users' saved files. So a field is never renamed, and a
    new one needs a default, which is what an older file gets.
    """

    def as_dict(self) -> dict[str, Any]:
        """The fields by name. An optional field that is None does not apply, and is left out."""
        return {
            spec.name: _as_plain(getattr(self, spec.name))
            for spec in fields(self)
            if not (spec.default is None and getattr(self, spec.name) is None)
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The record that `as_dict` gave. Keys that are not its fields are passed over."""
        record_type: type = cls
        types = _field_types(record_type)
        return cls(
            **{name: _as_typed(stored[name], types[name]) for name in types if name in stored}
        )


@dataclass(frozen=True, kw_only=True)
class ResultRecord(Record):
    """What a fit, a simulation or any other result says of itself.

    Attributes:
        name: What reports and exports call it.
        caveat: Text that is shown with all its numbers, such as "Simulated data.".
        description: The model and its inputs, in lines.
        headline: The quantities that a summary shows, with the main one first.
        warnings: What the user was warned of when it was made. Reports repeat them.
        notes: Remarks on single estimates.
    """

    name: str
    caveat: str
    description: list[str]
    headline: list[str]
    warnings: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=dict)


@cache
def _field_types(record_type: type) -> dict[str, Any]:
    """Each field's annotation, without its `| None`."""
    types = get_type_hints(record_type)
    for name, annotation in types.items():
        choices = [choice for choice in get_args(annotation) if choice is not NoneType]
        if isinstance(annotation, UnionType) and len(choices) == 1:
            types[name] = choices[0]
    return types


def _as_plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.as_dict()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, list):
        return [_as_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _as_plain(item) for key, item in value.items()}
    return value


def _as_typed(value: Any, annotation: Any) -> Any:
    """A stored value, with the dataclasses that its annotation names built again."""
    if value is None:
        return None
    container, contents = get_origin(annotation), get_args(annotation)
    if container is None and isinstance(annotation, type):
        if issubclass(annotation, Record):
            return annotation.from_dict(value)
        return annotation(**value) if is_dataclass(annotation) else value
    if container is list and is_dataclass(contents[0]):
        return [_as_typed(item, contents[0]) for item in value]
    if container is dict and is_dataclass(contents[1]):
        return {key: _as_typed(item, contents[1]) for key, item in value.items()}
    return value
