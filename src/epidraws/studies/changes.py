"""A study with some of its keys changed, as a scenario or a varied setting has it."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from pydantic import ValidationError

from epidraws.core.draws.measures import EFFECT_KINDS
from epidraws.core.errors import InputError, require_choice
from epidraws.core.settings import as_input_error
from epidraws.studies.schema import UNIT_KEYS, Study, Value
from epidraws.studies.steps import ParsedStudy
from epidraws.studies.variables import nested_values, values_of_model

# Its fits stay as they are, since a scenario is not sampled again.
SECTIONS = ("inputs", "projections", "nodes", "decision")
# These are numbers, but say how precisely a model is run and not what it is.
_NOT_SETTINGS = ("draws", "size", "replicates", "workers", "chunk")
_FORMS_WITH_OWN_UNITS = ("input", "fit", "prior", "projection", "life_table")

Path = tuple[str, ...]


def written_form(study: Study) -> dict[str, Any]:
    """The study as plain data, from which `Study.model_validate` makes it again."""
    return deepcopy(study.model_dump(exclude_unset=True))


def numeric_settings(parsed: ParsedStudy) -> dict[str, tuple[Path, float]]:
    """Each plain number of a projection, a node or the decision, by its keys joined with dots."""
    of_values = values_of_model(parsed)

    def numbers_in(table: Mapping[str, Any], path: Path) -> Iterator[tuple[Path, float]]:
        for key, written in table.items():
            if isinstance(written, dict) and ".".join((*path, key)) not in of_values:
                yield from numbers_in(written, (*path, key))
            elif type(written) in (int, float) and key not in _NOT_SETTINGS:
                yield (*path, key), written

    study = parsed.study
    sections: dict[str, Any] = {"projections": study.projections, "nodes": study.nodes}
    if study.decision:
        sections["decision"] = {"threshold": study.decision.threshold}
    return {".".join(path): (path, number) for path, number in numbers_in(sections, ())}


def changed_study(parsed: ParsedStudy, changes: Mapping[Path, Any]) -> ParsedStudy:
    """The study with these keys laid over its own. A table is merged, but a value is replaced."""
    written = written_form(parsed.study)
    value_paths = {*values_of_model(parsed), *(f"inputs.{name}" for name in parsed.study.inputs)}

    def merged(old: Any, new: Any, path: Path) -> Any:
        if ".".join(path) in value_paths:
            return _in_same_units(old, new, ".".join(path))
        is_distribution = isinstance(new, dict) and isinstance(new.get("distribution"), str)
        if not (isinstance(old, dict) and isinstance(new, Mapping)) or is_distribution:
            return new
        return old | {key: merged(old.get(key), new[key], (*path, key)) for key in new}

    for path, change in changes.items():
        if path[0] == "inputs":  # A base case that was stated is that of the former input.
            (written.get("analyses") or {}).get("base", {}).pop(path[1], None)
        for key in reversed(path):
            change = {key: change}
        written = merged(written, change, ())
    try:
        study = Study.model_validate(written)
    except ValidationError as error:
        raise as_input_error(error, "the changed study") from None
    changed = parsed.with_study(study)
    _require_new_inputs_are_used(changed, parsed.study)
    return changed


def _in_same_units(old: Any, new: Any, place: str) -> Any:
    """Numbers and distributions that state no units have those of the value that they replace."""
    if type(new) in (int, float):
        new = {"number": new}
    if not (isinstance(old, dict) and isinstance(new, dict)) or "life_table" in old:
        return new
    try:
        parts = [spec for _, spec in nested_values(Value.model_validate(new), place)]
    except ValidationError:
        return new  # The whole study's check says what is wrong with it.
    if any(spec.measure or spec.form in _FORMS_WITH_OWN_UNITS for spec in parts):
        return new
    units = {key: old[key] for key in UNIT_KEYS if key in old}
    quantity = str(old.get("quantity", ""))
    for kind in EFFECT_KINDS:
        if "fit" in old and quantity.endswith(kind) and not quantity.endswith(f"log_{kind}"):
            units.setdefault("measure", kind)
    if any(spec.form == "table" for spec in parts):
        if units.keys() - {"measure"}:
            raise InputError(f"{place} has units. State those of the table that replaces it.")
        return new
    return units | ({"status": old["status"]} if "status" in old else {}) | new


def replaced_places(parsed: ParsedStudy, changes: Mapping[Path, Any]) -> set[str]:
    """The places of the values that these changes replace, and of all the values within those."""
    outermost = values_of_model(parsed)
    outermost |= {f"inputs.{name}": (name, spec) for name, spec in parsed.study.inputs.items()}

    def reached(keys: str, change: Any) -> Iterator[str]:
        if keys in outermost:
            place, spec = outermost[keys]
            yield from (inner for inner, _ in nested_values(spec, place))
        elif isinstance(change, Mapping):
            for key in change:
                yield from reached(f"{keys}.{key}", change[key])

    return {place for path, change in changes.items() for place in reached(".".join(path), change)}


def _require_new_inputs_are_used(changed: ParsedStudy, before: Study) -> None:
    """A misspelt name would add an input, and leave the one that was meant as it was."""
    study = changed.study
    outermost = [*study.inputs.items(), *values_of_model(changed).values()]
    used = {spec.input for place, outer in outermost for _, spec in nested_values(outer, place)}
    for name in study.inputs.keys() - before.inputs.keys() - used:
        require_choice("input", name, before.inputs)


def paths_of(changes: Mapping[str, Any], parsed: ParsedStudy) -> dict[Path, Any]:
    """From changes by an input's name, a section's, or keys joined with dots."""
    settings = numeric_settings(parsed)
    by_path: dict[Path, Any] = {}
    for name, change in changes.items():
        if name in SECTIONS and isinstance(change, Mapping):
            by_path |= {(name, key): change[key] for key in change}
        elif name in parsed.study.inputs:
            by_path["inputs", name] = change
        elif name in settings:
            by_path[settings[name][0]] = change
        elif "." in name and name.partition(".")[0] in SECTIONS:
            by_path[tuple(name.split("."))] = change
        elif name in ("fits", "tables", "calibration", "sampling"):
            raise InputError(
                f"{name} cannot be changed, since nothing is fitted again. Add another fit or "
                "table to the study, and have the scenario use that."
            )
        else:
            require_choice("input", name, [*parsed.study.inputs, *settings])
    return by_path
