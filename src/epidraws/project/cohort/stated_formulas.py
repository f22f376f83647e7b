"""From a model's inputs as they are stated to the engine's slots, in a workbook's formulas.

These are the steps of `entries.py` and `arguments.py` again, taken on terms in place of draws.
"""

import operator
from collections.abc import Mapping

import numpy as np

from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.measures import RATE, Measure, measure_of
from epidraws.core.origins import caveat_of, origins_of
from epidraws.export.workbook.arrays import Formulas, combined, matched, rearranged_together, shaped
from epidraws.export.workbook.terms import (
    ONE,
    ZERO,
    About,
    Term,
    constant,
    log,
    positive_part,
    share,
)
from epidraws.project.cohort.arrivals import by_single_age
from epidraws.project.cohort.entries import transition_inputs
from epidraws.project.cohort.partition_formulas import partitioned_moves
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import (
    CURVE_SLOTS,
    DEATH,
    ENTRANTS,
    ENTRY,
    HAZARD_RATIO,
    KIND,
    MORTALITY,
    ON_ENTRY,
    ON_MOVE,
    ON_STATE,
    OVERALL,
    PROGRESSION_FREE,
    START,
    TRANSITION_ROLES,
    Move,
    Slot,
)
from epidraws.project.cohort.strata import with_every_stratum, with_standard_dims

_NAME_BY_ROLE = {
    ENTRY: "{entry} {source} to {target}",
    DEATH: "death rate {source} to {target}",
    MORTALITY: "mortality",
    HAZARD_RATIO: "hazard ratio {source}",
    PROGRESSION_FREE: "progression-free hazard",
    OVERALL: "overall hazard",
    START: "start {source}",
    ON_STATE: "{outcome} {source}",
    ON_MOVE: "{outcome} {source} to {target}",
    ON_ENTRY: "{outcome} on starting",
}


def name_of(slot: Slot, rules: Rules) -> str:
    """What the workbook calls the input in this slot."""
    entry = "rate" if rules.has_rates else "probability"
    return _NAME_BY_ROLE[slot.role].format(entry=entry, **slot._asdict())


def arrays_as_inputs(setup: Setup) -> dict[Slot, Formulas]:
    """The arrays that were given to `Markov` and `Outcome`, each as an input at its mean."""
    arrays = dict(setup.as_stated)
    for slot, array in setup.inputs.items():
        if slot.role != ENTRANTS and not (setup.as_stated and slot.role in TRANSITION_ROLES):
            arrays[slot] = setup.itemised.get(slot, array)
    stated = {}
    for slot, array in arrays.items():
        fits = dict.fromkeys(str(origin.fit) for origin in origins_of([array]) if origin.is_fit)
        measure = measure_of(array)
        unit = f"It is {measure}." if measure.kind else ""
        about = About(
            distribution=f"draws that rest on the fit {', '.join(fits)}" if fits else "",
            note=f"{unit} {caveat_of([array])}".strip(),
        )
        formulas = Formulas.at_means(name_of(slot, setup.rules), about, array, len(setup.draws))
        stated[slot] = formulas.summed(KIND) if KIND in array.dims else formulas
    return stated


def in_slots(stated: Mapping[Slot, Formulas], rules: Rules, cycles: int) -> dict[Slot, Formulas]:
    """Each of the engine's inputs, but for the entrants, with a cell for each of its values."""
    by_role: dict[str, dict[Slot, Formulas]] = {}
    for slot, formulas in stated.items():
        standard = formulas.rearranged(lambda array: with_standard_dims(array, "An input"))
        by_role.setdefault(slot.role, {})[slot] = standard
    given = {slot.move: entry for slot, entry in by_role.pop(ENTRY, {}).items()}
    if rules.is_partitioned:
        given = partitioned_moves(
            [by_role.pop(slot.role)[slot] for slot in CURVE_SLOTS], rules, cycles
        )
    death_rates = {slot.move: rate for slot, rate in by_role.pop(DEATH, {}).items()}
    for mortality in by_role.pop(MORTALITY, {}).values():
        ratios = {slot.source: ratio for slot, ratio in by_role.pop(HAZARD_RATIO, {}).items()}
        background = _converted(mortality, rules, as_rate=True).named("mortality, as a rate")
        for state in rules.living:
            factors = [background, *([ratios[state]] if state in ratios else [])]
            death_rates[state, rules.dead[0]] = combined(operator.mul, factors)
    slots = transition_inputs(_in_engines_units(given, rules), death_rates, rules, _sum)

    people = by_role.pop(START)
    by_age = [
        counts.rearranged(lambda array: by_single_age(array, "")) for counts in people.values()
    ]
    completed = rearranged_together(
        lambda arrays: list(with_every_stratum(dict(zip(people, arrays, strict=True))).values()),
        by_age,
    )
    slots |= dict(zip(people, completed, strict=True))
    for amounts in by_role.values():
        slots |= amounts
    return {slot: formulas.named(name_of(slot, rules)) for slot, formulas in slots.items()}


def _sum(*terms: Formulas) -> Formulas:
    return combined(operator.add, terms, alike=True)


def _in_engines_units(given: Mapping[Move, Formulas], rules: Rules) -> dict[Move, Formulas]:
    """Probabilities over one interval that lead out of one state are converted together."""
    groups: dict[tuple[str, bool, float | None], list[Move]] = {}
    for (source, target), entry in given.items():
        groups.setdefault((source, source == target, measure_of(entry.array).interval), []).append(
            (source, target)
        )
    converted: dict[Move, Formulas] = {}
    for (source, is_staying, interval), moves in groups.items():
        if interval is None or len(moves) == 1:
            converted |= {
                move: _converted(given[move], rules, rules.has_rates, is_staying) for move in moves
            }
            continue
        risks = matched([given[move] for move in moves], alike=True)
        leaving = _sum(*risks).named(f"stated probability of leaving {source}")
        of_leaving = _converted(leaving, rules, rules.has_rates).named(
            f"leaving {source}, converted"
        )
        for move, risk in zip(moves, risks, strict=True):
            shares = np.frompyfunc(share, 2, 1)(
                risk.spread_over(leaving.array.sizes), leaving.terms
            )
            converted[move] = Formulas.of(of_leaving.array, of_leaving.terms * shares)
    return {move: converted[move] for move in given}


def _converted(stated: Formulas, rules: Rules, as_rate: bool, is_staying: bool = False) -> Formulas:
    """A probability over an interval as a yearly rate, or for a cycle. Anything else stays."""
    interval = measure_of(stated.array).interval
    if interval is None or (not as_rate and np.isclose(interval, rules.cycle_length)):
        return stated
    if as_rate:
        years = constant(interval, "years in a stated interval")
        like = with_measure(stated.array.copy(), Measure(RATE, stated=True))
        return stated.mapped(lambda risk: -log(ONE - risk) / years, like)
    power = constant(rules.cycle_length / interval, "stated intervals in a cycle")
    if is_staying:
        return stated.mapped(lambda staying: staying**power)
    return stated.mapped(lambda risk: ONE - (ONE - risk) ** power)


def split_first_year(cost: Formulas, name: str) -> tuple[Formulas, Formulas] | None:
    """The ongoing part of a cost, and its first year's extra, as `first_year_extra` has it."""
    if "time_in_state" not in cost.array.dims:
        return None
    bands = parse_bands(labels_of(cost.array, "time_in_state"), name)
    if not any(band.high <= 1 for band in bands):
        return None
    later_band = int(find_bands(bands, np.array([min(1.0, max(bands).low)]))[0])
    axis = cost.array.get_axis_num("time_in_state")
    extras: list[Term] = []
    for position in np.ndindex(cost.terms.shape):
        later = cost.terms[(*position[:axis], later_band, *position[axis + 1 :])]
        is_in_first_year = bands[position[axis]].high <= 1
        extras.append(positive_part(cost.terms[position] - later) if is_in_first_year else ZERO)
    extra = Formulas.of(cost.array, shaped(extras, cost.terms.shape)).named(
        f"{name}, first year's extra"
    )
    ongoing = [
        whole if part is ZERO else whole - part
        for whole, part in zip(cost.terms.flat, extra.terms.flat, strict=True)
    ]
    return Formulas.of(cost.array, shaped(ongoing, cost.terms.shape)).named(
        f"{name}, ongoing"
    ), extra
