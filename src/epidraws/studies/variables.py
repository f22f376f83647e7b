"""Which of a study's values are the inputs of its model, and so can be varied.

An entry of `[inputs]` that is worked out from no other is one. So is any uncertain value that is
written elsewhere, which goes by its place. A fit's quantity that stands in several places is one
input for them all, since moving it in one arm alone would give a difference that cannot be.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from epidraws.analyses.named_inputs import StatedUnits
from epidraws.core.draws.measures import EFFECT_KINDS, EFFECT_NAMES
from epidraws.core.durations import parse_duration
from epidraws.core.labels import label_key
from epidraws.studies.arguments import Call
from epidraws.studies.schema import Study, Value
from epidraws.studies.steps import ParsedStudy


@dataclass(frozen=True)
class Variable:
    """One input of the model.

    Attributes:
        spec: The value as it is written, at the first of its places.
        places: Where it stands in the study.
        is_whole: It is the value after its units and selections. If not, it is as it is written
            or fitted, and those are still to be applied at each place.
    """

    spec: Value
    places: list[str] = field(default_factory=list)
    is_whole: bool = False


def nested_values(spec: Value, place: str) -> Iterator[tuple[str, Value]]:
    """A value and all those within it, each with the place that `Values` gives it."""
    yield place, spec
    content = getattr(spec, spec.form)
    if isinstance(content, Value):
        content = [content]
    if isinstance(content, dict | list | tuple):
        parts = content.items() if isinstance(content, dict) else enumerate(content)
        for key, part in parts:
            yield from nested_values(part, f"{place}.{key}")


def values_of_model(parsed: ParsedStudy) -> dict[str, tuple[str, Value]]:
    """Each value of a projection, a node or the decision, with its place, by its dotted keys."""
    found: dict[str, tuple[str, Value]] = {}
    for name, part in parsed.projections.items():
        found |= {
            f"projections.{place}": (place, spec) for place, spec in _within(part.parsed, name)
        }
    for name, node in parsed.nodes.items():
        found |= {place: (place, spec) for place, spec in _within(node, f"nodes.{name}")}
    if decision := parsed.study.decision:
        arguments = {key: getattr(decision, key) for key in ("costs", "effects", "weights")}
        found |= {place: (place, spec) for place, spec in _within(arguments, "decision")}
    return found


def _within(parsed: Any, place: str) -> Iterator[tuple[str, Value]]:
    """The outermost values among some parsed arguments, with the places that `Resolver` gives."""
    if isinstance(parsed, Value):
        yield place, parsed
    elif isinstance(parsed, Call):
        yield from _within(parsed.arguments, place)
    elif isinstance(parsed, dict | list):
        for key, element in parsed.items() if isinstance(parsed, dict) else enumerate(parsed):
            yield from _within(element, f"{place}.{key}")


def find_variables(parsed: ParsedStudy) -> dict[str, Variable]:
    """The model's inputs by name, with those of `[inputs]` first."""
    study = parsed.study
    outermost = [*study.inputs.items(), *values_of_model(parsed).values()]
    shared = _shared_sources(
        [pair for place, spec in outermost for pair in nested_values(spec, place)]
    )
    variables: dict[str, Variable] = {}
    for outer_place, outer in outermost:
        within = list(nested_values(outer, outer_place))
        is_worked_out = any(
            spec.form in ("input", "projection") or source_name(spec) in shared
            for _, spec in within
        )
        if study.inputs.get(outer_place) is outer and not is_worked_out:
            # One that has units is varied in them, unless only a part of what is written is used.
            has_own_units = outer.measure and not (outer.select or outer.sum_over)
            is_whole = outer.form not in ("number", "distribution") and not has_own_units
            variables[outer_place] = Variable(outer, [outer_place], is_whole)
            continue
        for place, spec in within:
            source = source_name(spec)
            if spec.form == "distribution":
                variables[place] = Variable(spec, [place])
            elif source and (source in shared or not spec.select):
                variables.setdefault(source, Variable(spec)).places.append(place)
            elif source:
                variables[place] = Variable(spec, [place], is_whole=True)
    return variables


def source_name(spec: Value) -> str:
    """What is drawn once, however often it is written; or "" for any other value."""
    if spec.form == "fit":
        chosen = [f"{column}={value}" for column, value in spec.at.items()]
        return ".".join([f"{spec.fit}.{spec.quantity}", *chosen])
    if spec.form == "prior":
        return f"{spec.prior}.prior"
    if spec.form == "table" and spec.family is not None:
        chosen = [f"{column}={label}" for column, label in spec.where.items()]
        return ".".join([str(spec.table), spec.value or "estimate", *chosen])
    return ""


def _shared_sources(values: list[tuple[str, Value]]) -> set[str]:
    """The sources that stand in several places, unless each place selects other labels of them."""
    selections_by_source: dict[str, list[Value]] = {}
    for _, spec in values:
        if source := source_name(spec):
            selections_by_source.setdefault(source, []).append(spec)
    return {
        source
        for source, uses in selections_by_source.items()
        if any(
            _may_overlap(first, second)
            for number, first in enumerate(uses)
            for second in uses[:number]
        )
    }


def _may_overlap(first: Value, second: Value) -> bool:
    def labels(spec: Value, dim: str) -> set[str]:
        chosen = spec.select[dim]
        return {
            label_key(label, dim) for label in (chosen if isinstance(chosen, list) else [chosen])
        }

    return not any(
        labels(first, dim).isdisjoint(labels(second, dim))
        for dim in first.select.keys() & second.select.keys()
    )


def variables_behind(name: str, study: Study, variables: dict[str, Variable]) -> list[str]:
    """The model's inputs from which an entry of `[inputs]` is worked out."""
    name_of_place = {place: key for key, variable in variables.items() for place in variable.places}
    behind = []
    for place, spec in nested_values(study.inputs[name], name):
        if place in name_of_place:
            behind.append(name_of_place[place])
        elif spec.input in study.inputs:
            behind += variables_behind(str(spec.input), study, variables)
    return list(dict.fromkeys(behind))


def units_of(spec: Value) -> StatedUnits:
    """Those in which a value is written."""
    if spec.measure is None:
        return StatedUnits()
    years = 1.0 if spec.time_unit is None else parse_duration(spec.time_unit, "time_unit")
    if spec.measure in EFFECT_KINDS:
        words = EFFECT_NAMES[EFFECT_KINDS[spec.measure]]
    else:
        words = "a number of people" if spec.measure == "people" else f"a {spec.measure}"
    words += f" per {spec.per:,.10g}" if spec.per else ""
    if spec.time_unit:
        is_bare_word = str(spec.time_unit).isalpha()  # "months" is one month.
        words += f" per {str(spec.time_unit).removesuffix('s') if is_bare_word else spec.time_unit}"
    words += f" over {spec.interval}" if spec.interval else ""
    return StatedUnits(spec.measure, (spec.per or 1.0) * years, f"It is {words}.")
