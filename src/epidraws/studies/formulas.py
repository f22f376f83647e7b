"""A study's Markov projection for a workbook, with its arithmetic kept as formulas.

`_Formulas` takes the steps of `Values`, on a workbook's terms in place of draws.
"""

import operator
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from epidraws.analyses.input_table import describe_distribution
from epidraws.analyses.named_inputs import NamedInput
from epidraws.core import draws
from epidraws.core.draws.measures import measure_of
from epidraws.core.draws.selection import select
from epidraws.core.draws.treatment import HIGHEST_RISK, TreatmentRule, share_of_effect_left
from epidraws.core.durations import parse_duration
from epidraws.export.contents import Provenance
from epidraws.export.workbook.arrays import Formulas, combined, matched, shaped, side_by_side
from epidraws.export.workbook.book import without_decision
from epidraws.export.workbook.decisions import (
    NotOfThisProjection,
    live_decision,
    require_same_draw_count,
    weighted_mean,
)
from epidraws.export.workbook.description import LiveCohort, LiveDecision
from epidraws.export.workbook.terms import (
    ONE,
    About,
    Stated,
    Term,
    constant,
    exp,
    larger,
    log,
    smaller,
)
from epidraws.project.cohort import slots
from epidraws.project.cohort.live import live_cohort
from epidraws.project.cohort.partitioned import STATES
from epidraws.project.cohort.projection import Projection
from epidraws.project.cohort.slots import Slot
from epidraws.studies.rerun import StudyOutput
from epidraws.studies.schema import FORMS, Value
from epidraws.studies.values import Values
from epidraws.studies.variables import source_name, units_of

_OPERATORS = {"sum": operator.add, "product": operator.mul, "ratio": operator.truediv}
_FROM_ELSEWHERE = "It comes from the projection {!r}, and does not follow this workbook's inputs."


def live_study(
    name: str, sampled: StudyOutput, at_base: Values, replaced: Mapping[str, NamedInput]
) -> LiveCohort:
    """One projection, with the study's decision if that rests on it alone.

    Args:
        name: The projection's.
        sampled: The study's probabilistic run.
        at_base: Its values in the base case.
        replaced: By their places, the inputs that are not as the file has them, or whose base case
            is not their mean.
    """
    projection: Projection = sampled.projection(name)
    study = at_base.study
    formulas = _Formulas(sampled.values_of_run, at_base, replaced, len(projection.setup.draws))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        stated = dict(formulas.of_markov_model(name, sampled.parsed.projections[name].parsed))
    has_rates = projection.setup.rules.has_rates
    stated = {
        slot: stated[slot]
        for slot in stated
        if not (has_rates and slot.role == slots.ENTRY and slot.source == slot.target)
    }
    model = live_cohort(projection.setup, stated, Provenance.of(projection))
    model = replace(
        model, title=study.title, remarks=[*filter(None, [study.description]), *study.assumptions]
    )
    if study.decision is None:
        return model
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return replace(model, decision=formulas.of_decision(name, model, sampled))
    except NotOfThisProjection as reason:
        return without_decision(model, str(reason))


class _Formulas:
    """Works each value out once, so that all the uses of an input refer to the same cells."""

    def __init__(
        self, sampled: Values, at_base: Values, replaced: Mapping[str, NamedInput], draw_count: int
    ) -> None:
        self._sampled, self._at_base, self._study = sampled, at_base, at_base.study
        self._replaced = replaced
        self._draw_count = draw_count
        self._inputs: dict[str, Formulas] = {}
        self._sources: dict[str, Formulas] = {}
        # Once the decision is reached: the projection's name, and its totals.
        self._totals: tuple[str, Mapping[str, Formulas]] | None = None

    def of_markov_model(
        self, name: str, keys: Mapping[str, Any]
    ) -> Iterator[tuple[Slot, Formulas]]:
        """Each input by its slot, from the projection's parsed keys."""

        def by_state(written: Any, place: str) -> Iterator[tuple[str, Formulas]]:
            for state, spec in (written or {}).items():
                if spec.input != "rest":
                    yield state, self.evaluate(spec, f"{place}.{state}")

        def by_move(written: Any, place: str) -> Iterator[tuple[str, str, Formulas]]:
            for source, row in (written or {}).items():
                if isinstance(row, Value):  # It is a whole row, such as a Dirichlet.
                    whole = self.evaluate(row, f"{place}.{source}")
                    for target in whole.array["to"].values.tolist():
                        of_target = partial(
                            lambda array, to: array.sel(to=to, drop=True), to=target
                        )
                        yield source, str(target), whole.rearranged(of_target)
                else:
                    yield from ((source, *cell) for cell in by_state(row, f"{place}.{source}"))

        for key in ("rates", "probabilities"):
            for source, target, entry in by_move(keys.get(key), f"{name}.{key}"):
                yield Slot(slots.ENTRY, source, target), entry
        if "mortality" in keys:
            yield Slot(slots.MORTALITY), self.evaluate(keys["mortality"], f"{name}.mortality")
        for state, ratio in by_state(keys.get("hazard_ratios"), f"{name}.hazard_ratios"):
            yield Slot(slots.HAZARD_RATIO, state), ratio
        for slot in slots.CURVE_SLOTS:
            if slot.role in keys:
                yield slot, self.evaluate(keys[slot.role], f"{name}.{slot.role}")
        # A partitioned survival model has no such key, and starts in its first state.
        start = keys.get("start", keys.get("states", STATES)[0])
        if isinstance(start, str):
            one = Formulas.at_means(f"start {start}", About(), draws.Draws(1.0), 1)
            yield Slot(slots.START, start), one
        else:
            for state, people in by_state(start, f"{name}.start"):
                yield Slot(slots.START, state), people
        for outcome, call in (keys.get("outcomes") or {}).items():
            given, place = call.arguments, f"{name}.outcomes.{outcome}"
            amounts = {
                Slot(slots.ON_STATE, state, outcome=outcome): amount
                for state, amount in by_state(given.get("states"), f"{place}.states")
            }
            for source, target, amount in by_move(given.get("transitions"), f"{place}.transitions"):
                amounts[Slot(slots.ON_MOVE, source, target, outcome)] = amount
            if "start" in given:
                amounts[Slot(slots.ON_ENTRY, outcome=outcome)] = self.evaluate(
                    given["start"], f"{place}.start"
                )
            for slot, amount in amounts.items():
                kinds = given.get("itemised_by")
                yield slot, amount.summed(kinds) if kinds in amount.array.dims else amount

    def of_decision(self, name: str, model: LiveCohort, sampled: StudyOutput) -> LiveDecision:
        spec, decision = self._study.decision, sampled.decision
        assert spec is not None
        assert decision is not None
        draws_of_decision = decision._for_export()
        require_same_draw_count(draws_of_decision, model)
        self._totals = name, model.totals
        outcomes = [
            self.evaluate(getattr(spec, key), f"decision.{key}") for key in ("costs", "effects")
        ]
        if spec.weights is not None:
            weights = self.evaluate(spec.weights, "decision.weights")
            outcomes = [weighted_mean(outcome, weights) for outcome in outcomes]
        return live_decision(draws_of_decision, *outcomes)

    def evaluate(self, spec: Value, place: str, within: About | None = None) -> Formulas:
        """`within` is what is said of the value that this one is a part of."""
        about = self._about(spec, place, within or About())
        if place in self._at_base.replacements.whole:
            return self._stated(
                place, about, *self._both(Values.evaluate, spec, place), self._replaced.get(place)
            )
        formulas = self._as_written(spec, place, about)
        if spec.measure:
            formulas = _in_standard_units(formulas, spec)
        for dim, wanted in spec.select.items():
            formulas = formulas.rearranged(partial(select, dim=dim, wanted=wanted))
        for dim in spec.sum_over:
            formulas = formulas.summed(dim)
        for dim, rule in spec.extend.items():
            beyond = Stated(0.0 if rule == "last" else rule, place, about, f"past its last {dim}")
            formulas = formulas.rearranged(partial(_extended, dim=dim, rule=rule), filler=beyond)
        if spec.rename:
            formulas = formulas.rearranged(lambda array: array.rename(spec.rename))
        return formulas

    def _both(self, method: Any, spec: Value, place: str) -> tuple[Any, Any]:
        return method(self._sampled, spec, place), method(self._at_base, spec, place)

    def _about(self, spec: Value, place: str, within: About) -> About:
        table = self._study.tables.get(spec.table or spec.life_table or "")
        names = list(self._study.inputs)
        return About(
            status=spec.status or (table.status if table else "") or within.status,
            source=spec.source or (table.source if table else "") or within.source,
            note=units_of(spec).words,
            rank=names.index(place) if place in names else within.rank,
        )

    def _as_written(self, spec: Value, place: str, about: About) -> Formulas:
        content = getattr(spec, spec.form)
        is_replaced = place in self._at_base.replacements.as_written
        match "source" if is_replaced else spec.form:
            case "input":
                if content not in self._inputs:
                    self._inputs[content] = self.evaluate(
                        self._study.inputs[content], content
                    ).named(content)
                return self._inputs[content]
            case "values":
                by_label = {
                    label: self.evaluate(content[label], f"{place}.{label}", about)
                    for label in content
                }
                return side_by_side(spec.by[0], by_label)
            case "sum" | "product" | "ratio" | "treated" | "maximum":
                operands = [
                    self.evaluate(part, f"{place}.{number}", about)
                    for number, part in enumerate(content)
                ]
                if spec.form == "treated":
                    return _treated(operands, spec)
                if spec.form == "maximum":
                    return combined(_maximum, operands)
                return combined(_OPERATORS[spec.form], operands, alike=spec.form == "sum")
            case "complement":
                operand = self.evaluate(content, f"{place}.0", about)
                return operand.mapped(lambda term: ONE - term, 1 - operand.array)
            case "exp":
                operand = self.evaluate(content, f"{place}.0", about)
                return operand.mapped(exp, np.exp(operand.array))  # type: ignore[arg-type]
            case "projection" if self._totals is not None:
                name, totals = self._totals
                if content != name or spec.quantity not in totals:
                    raise NotOfThisProjection(
                        f"it rests on {spec.quantity!r} of the projection {content!r}"
                    )
                return totals[str(spec.quantity)]
            case "projection":
                about = replace(about, note=_FROM_ELSEWHERE.format(content))
        return self._source(spec, place, about)

    def _source(self, spec: Value, place: str, about: About) -> Formulas:
        """A number or a distribution; or a table or a fit, which is one input for all its uses."""
        is_shared = spec.form not in ("number", "distribution")
        keys = {spec.form, *FORMS[spec.form], *(["per"] if spec.form == "life_table" else [])}
        key = spec.model_dump_json(include=keys) if is_shared else place
        if key not in self._sources:
            name = place
            if is_shared and (place not in self._study.inputs or spec.select):
                column = spec.quantity or spec.value or spec.rate or spec.probability
                name = source_name(spec) or ".".join(
                    filter(None, [getattr(spec, spec.form), column])
                )
            sampled, base = self._both(Values.as_written, spec, place)
            named = self._replaced.get(place) or NamedInput.of(
                sampled, place, distribution=spec.distribution
            )
            self._sources[key] = self._stated(name, about, sampled, base, named)
        return self._sources[key]

    def _stated(
        self, name: str, about: About, sampled: Any, base: Any, named: NamedInput | None
    ) -> Formulas:
        named = named or NamedInput.of(sampled, name)
        about = replace(
            about, distribution=describe_distribution(named), source=named.source or about.source
        )
        interval = named.interval if named.distribution is not None else ()
        return Formulas.stated(name, about, sampled, base, self._draw_count, interval)


def _treated(operands: list[Formulas], spec: Value) -> Formulas:
    """The formula of `inputs.treated` for each value."""
    baseline, effect = operands
    rule = TreatmentRule.of(baseline.array, effect.array, spec.over)
    like = draws.treated(baseline.array, effect.array, over=spec.over, waning=spec.waning)
    if spec.waning is not None:
        left = share_of_effect_left(baseline.array, spec.waning)
        shares = [
            constant(share, "share of the effect that is left") for share in left.values.tolist()
        ]
        operands = [*operands, Formulas.of(left, shaped(shares, left.shape))]
    years = constant(rule.years, f"years in {spec.over}")
    under_one = partial(smaller, constant(HIGHEST_RISK, "highest risk"))
    spread = [operand.spread_over(like.sizes).flat for operand in matched(operands)]
    terms = [
        rule.apply(*values, years=years, one=ONE, exp=exp, log=log, under_one=under_one)
        for values in zip(*spread, strict=True)
    ]
    return Formulas.of(like, shaped(terms, like.shape))


def _maximum(left: Any, right: Any) -> Any:
    """Of two arrays of draws, or of terms."""
    if isinstance(left, xr.DataArray):
        return np.maximum(left, right)
    return np.frompyfunc(larger, 2, 1)(left, right)


def _extended(array: xr.DataArray, dim: str, rule: float | str) -> xr.DataArray:
    return draws.extend(array, **{dim: rule})


def _in_standard_units(formulas: Formulas, spec: Value) -> Formulas:
    """As `measured` converts a value: to one person, to a year, and to any other interval."""
    units = spec.model_dump(include={"per", "time_unit", "interval"}, exclude_none=True)
    like = draws.measured(formulas.array, str(spec.measure), **units)
    divisor: Term = constant(spec.per or 1, f"per {spec.per or 1:.10g}")
    if spec.time_unit is not None:
        divisor *= constant(
            parse_duration(spec.time_unit, "time_unit"), f"years in {spec.time_unit}"
        )
    formulas = formulas.mapped(lambda term: term if divisor is ONE else term / divisor, like)
    if spec.to_interval is None:
        return formulas
    converted = draws.measured(like, "probability", to_interval=spec.to_interval)
    years, new_years = (measure_of(array).interval or 1.0 for array in (like, converted))
    power = constant(new_years / years, f"stated intervals in {spec.to_interval}")
    return formulas.mapped(lambda risk: ONE - (ONE - risk) ** power, converted)
