"""A Markov model, as the user states it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.bands import read_bands
from epidraws.core.draws import Draws, Input, as_draws, pair, product, total
from epidraws.core.draws.matching import standard_dim
from epidraws.core.draws.measures import PROBABILITY, RATE, RATIO, measure_of
from epidraws.core.draws.uses import (
    as_people,
    as_probability,
    as_yearly_rate,
    question_kind,
    question_utility,
    with_competing_risks,
)
from epidraws.core.errors import InputError, quoted_list, require_choice, require_whole, warn
from epidraws.core.origins import warn_if_unconverged
from epidraws.project.cohort.arrivals import by_single_age
from epidraws.project.cohort.deaths import question_living_dead, states_of_death
from epidraws.project.cohort.engine import Engine
from epidraws.project.cohort.matrices import Rules
from epidraws.project.cohort.projection import RESERVED_OUTCOMES, Projection
from epidraws.project.cohort.setup import PEOPLE_ROLES, Setup, Slot, utilities_among
from epidraws.project.cohort.strata import ALTERNATIVES, with_every_stratum, with_standard_dims
from epidraws.project.cohort.transitions import Move, is_rest, read_moves
from epidraws.project.cohort.tunnels import MAX_STATES
from epidraws.project.outcomes import Moves, Outcome

CONVERSIONS = ("exponential", "separate", "death_first")
MAX_CYCLES = 100_000
_LONGEST_USUAL_CYCLE, _LONGEST_LIFE = 2, 150
_CONVENTIONS = {
    "exponential": "Rates are yearly, and become probabilities by the matrix exponential.",
    "separate": "Rates are yearly, and each becomes a probability alone, as 1 - exp(-rate).",
    "death_first": "Rates are yearly. Death comes first, then each other move alone.",
    "probabilities": "Probabilities are for one cycle. Any mortality is yearly, and comes first.",
}


@explains_bad_arguments
class Markov:
    """States and the transitions between them.

    Every value is a number or an array of draws. It may vary by `age`, `year`, `time` (years since
    the start), `cycle` (from 0), `time_in_state` (years), and by `strategy`, `sex` or any stratum.

    Args:
        states: The names of the states.
        rates: Yearly rates by (from, to).
        probabilities: In place of rates: probabilities for one cycle, by (from, to), as a matrix,
            or as matrices by strategy. One entry of a row may be "rest"; if none is, and staying
            is not stated, staying takes the rest.
        mortality: A yearly death rate for every living state, such as `life_table` gives.
        hazard_ratios: Multiples of that rate, by state.
        dead: The state or states of death. `mortality` leads to the first. By default, those with
            "dead", "death", "died", "deceased", "killed" or "fatal" in their names. Printing the
            model shows which they are.
        conversion: How rates become probabilities. "exponential" is the matrix exponential.
            "separate" takes 1 - exp(-rate) for each rate alone. "death_first" does so for those
            who survive the cycle.
        cycle_length: In years: 1 / 12 for months.

    Example:
        Markov(["well", "ill", "dead"], rates={("well", "ill"): fit["rate"]}, mortality=table)
    """

    def __init__(
        self,
        states: Sequence[str],
        *,
        rates: Moves = None,
        probabilities: Moves = None,
        mortality: Input = None,
        hazard_ratios: Mapping[str, Input] | None = None,
        dead: str | Sequence[str] | None = None,
        conversion: str = "exponential",
        cycle_length: float = 1.0,
    ) -> None:
        self.states = [str(state) for state in as_name_list(states)]
        if not 2 <= len(set(self.states)) == len(self.states) <= MAX_STATES:
            raise InputError(
                f"A model needs 2 to {MAX_STATES} distinct states, not {quoted_list(states)}."
            )
        require_choice("conversion", conversion, CONVERSIONS)
        if not isinstance(cycle_length, Real) or not 0 < cycle_length < np.inf:
            raise InputError(
                f"cycle_length must be a positive number of years, not {cycle_length!r}."
            )
        if (rates is not None and probabilities is not None) or (
            rates is probabilities is mortality is None
        ):
            raise InputError("Give either rates or probabilities.")
        dead = states_of_death(self.states, dead, mortality is not None)
        self._cycle_length: float = float(cycle_length)
        if not dead and (mortality is not None or conversion == "death_first"):
            raise InputError("Name the state of death, with the argument dead.")
        _require_kind("hazard_ratios", hazard_ratios, Mapping, "a dictionary by state")
        deaths = self._mortality(mortality, hazard_ratios or {}, dead)
        if probabilities is None:
            entries, rest = (
                self._rates(rates if rates is not None else {}),
                {s: s for s in self.states},
            )
        else:
            conversion, (entries, rest) = "probabilities", self._probabilities(probabilities)
        for (source, target), value in entries.items():
            if source in dead and target != source and np.any(value.values != 0):
                raise InputError(
                    f"There is a transition out of {source!r}. If it is a living state, set dead."
                )
        left = {
            move[0] for move, value in entries.items() if move[0] != move[1] and value.values.any()
        }
        question_living_dead([state for state in self.states if state not in dead], left)
        if conversion in ("separate", "death_first"):
            entries, deaths = _regroup(entries, deaths, dead if conversion == "death_first" else [])
        self._rules: Rules = Rules(self.states, dead, conversion, float(cycle_length), rest)
        self._inputs: dict[Slot, xr.DataArray] = {
            Slot("entry", *move): value for move, value in entries.items()
        }
        self._inputs |= {Slot("death", *move): value for move, value in deaths.items()}

    def _rates(self, rates: Any) -> dict[Move, xr.DataArray]:
        entries = {
            move: _input(own, Slot("entry", *move))
            for move, own in read_moves(rates, self.states, "rates").items()
        }
        for (source, target), value in entries.items():
            if source == target and np.any(value.values > 0):
                raise InputError(f"Staying in {source!r} has no rate. Are these probabilities?")
        return self._converted(
            {move: value for move, value in entries.items() if move[0] != move[1]},
            lambda value, move: as_yearly_rate(
                value, str(Slot("entry", *move)), self._cycle_length
            ),
        )

    def _converted(
        self, entries: Mapping[Move, Draws], convert: Callable[[Draws, Move], Draws]
    ) -> dict[Move, xr.DataArray]:
        # Staying is no competing risk, so it is in a group of its own.
        groups: dict[tuple[str, bool], dict[Move, Draws]] = {}
        for (source, target), value in entries.items():
            groups.setdefault((source, source == target), {})[source, target] = value
        converted: dict[Move, Draws] = {}
        for group in groups.values():
            converted |= with_competing_risks(group, convert)
        return {move: converted[move] for move in entries}

    def _probabilities(self, given: Any) -> tuple[dict[Move, xr.DataArray], dict[str, str]]:
        moves = read_moves(given, self.states, "probabilities")
        rest = {state: state for state in self.states if (state, state) not in moves}
        marked = [move for move, value in moves.items() if is_rest(value)]
        if len(dict(marked)) < len(marked):
            raise InputError("A row of probabilities can have only one 'rest'.")
        entries = self._converted(
            {
                move: _input(value, Slot("entry", *move))
                for move, value in moves.items()
                if move not in marked
            },
            lambda value, move: as_probability(
                value, str(Slot("entry", *move)), self._cycle_length, of_staying=move[0] == move[1]
            ),
        )
        return entries, rest | dict(marked)

    def _mortality(
        self, mortality: Any, ratios: Mapping[str, Any], dead: list[str]
    ) -> dict[Move, xr.DataArray]:
        living = [state for state in self.states if state not in dead]
        ratios = {str(state): ratio for state, ratio in ratios.items()}
        for state in ratios:
            require_choice("living state in hazard_ratios", state, living)
        if mortality is None:
            if ratios:
                raise InputError("hazard_ratios multiply mortality, which is not given.")
            return {}
        rate = _input(mortality, "mortality")
        rate = as_yearly_rate(rate, "mortality", self._cycle_length, of_death=True)
        deaths: dict[Move, xr.DataArray] = {(state, dead[0]): rate for state in living}
        for state, given in ratios.items():
            ratio = _input(given, name := f"The hazard ratio of {state!r}")
            question_kind(ratio, name, [RATIO], "a ratio")
            deaths[state, dead[0]] = product(rate, ratio)
        return deaths

    def project(
        self,
        start: str | Mapping[str, Input],
        *,
        years: float | None = None,
        cycles: int | None = None,
        age: float | None = None,
        year: float | None = None,
        entrants: Mapping[str, Input] | None = None,
        outcomes: Mapping[str, Outcome] | None = None,
        correction: str | Sequence[float] = "trapezoid",
        correct_one_offs: bool = False,
        age_groups: Sequence[str] = (),
        alternatives: str | Sequence[str] = (),
        draws: int | None = None,
        name: str = "projection",
        caveat: str = "",
    ) -> Projection:
        """Follow a cohort or a population through the model, for every draw.

        Args:
            start: The state in which one person starts, or the number in each state. Numbers by
                single year of `age` make a population that grows older.
            years, cycles: The horizon; give one.
            age: The age at the start, for a single cohort.
            year: The calendar year at the start.
            entrants: The number who join each state in a year, at the start of each cycle.
            outcomes: What to add up, by name.
            correction: "trapezoid", "start", "end", "simpson", or a weight for each of the times
                0 to `cycles`.
            correct_one_offs: Whether the correction weights one-off amounts too.
            age_groups: Bands such as "65+", or their edges, for `result["trace_by_age"]`.
            alternatives: Dimensions that, like `strategy`, hold alternatives for the same people.
                The start and the entrants are copied into each of their labels.
            draws: Take this many draws, evenly spaced, from each input.
            name: What reports and exports call the projection.
            caveat: Text shown with every result, such as "Costs are assumed.".
        """
        for what, value in (("years", years), ("age", age), ("year", year)):
            _require_kind(what, value, Real, "one number")
            if value is not None and not 0 <= value < np.inf:
                raise InputError(f"{what} must be a number from 0, not {value!r}.")
        for what, mapping in (("entrants", entrants), ("outcomes", outcomes)):
            _require_kind(what, mapping, Mapping, "a dictionary")
        _require_kind(
            "correction",
            correction if correction is not None else 0,
            Iterable,
            "a name or a list of weights",
        )
        given: dict[Slot, Any] = {}
        for role, people in (
            ("start", {start: 1} if isinstance(start, str | Integral) else start),
            ("entrants", entrants or {}),
        ):
            given |= self._by_state(people, role)
        for label, outcome in (outcomes or {}).items():
            given |= self._outcome_inputs(str(label), outcome)
        arrays = {slot: _input(value, slot) for slot, value in given.items()}
        arrays |= with_every_stratum(
            {
                slot: by_single_age(as_people(value, str(slot)), str(slot))
                for slot, value in arrays.items()
                if slot.role in PEOPLE_ROLES
            }
        )
        inputs, numbers = pair(self._inputs | arrays, draws)
        measures = {str(label): outcome.measure for label, outcome in (outcomes or {}).items()}
        utilities = utilities_among(measures, inputs)
        for slot, amount in inputs.items():
            if slot.role == "on_state" and slot.outcome in utilities:
                question_utility(amount, str(slot))
        setup = Setup(
            self._rules,
            inputs,
            numbers.tolist(),
            self._cycles(years, cycles),
            None if age is None else float(age),
            None if year is None else float(year),
            correction if isinstance(correction, str) else [float(weight) for weight in correction],
            bool(correct_one_offs),
            {str(label): float(outcome.discount) for label, outcome in (outcomes or {}).items()},
            [str(band) for band in read_bands(age_groups, "age_groups", gaps=True)]
            if len(age_groups)
            else [],
            name,
            caveat,
            utilities,
            [*ALTERNATIVES, *(str(standard_dim(dim)) for dim in as_name_list(alternatives))],
        )
        for dim in setup.alternatives[len(ALTERNATIVES) :]:
            require_choice("dimension in alternatives", dim, setup.frame.strata)
        setup.question_people()
        setup.question_first_years()
        warn_if_unconverged(inputs.values(), "projection")
        return Projection.of(setup, Engine(setup.plan()).run())

    def _by_state(self, values: Any, role: str, outcome: str = "") -> dict[Slot, Any]:
        if not isinstance(values, Mapping):
            raise InputError(
                f"{outcome or role} must give a value for each state, as a dictionary."
            )
        for state in values:
            require_choice(f"state in {outcome or role}", str(state), self.states)
        return {Slot(role, str(state), "", outcome): value for state, value in values.items()}

    def _outcome_inputs(self, label: str, outcome: Outcome) -> dict[Slot, Any]:
        if not isinstance(outcome, Outcome) or label in RESERVED_OUTCOMES or not label:
            raise InputError(
                f"The outcome {label!r} must be an epidraws.Outcome, and not be named "
                f"{quoted_list(RESERVED_OUTCOMES)}."
            )
        outcome._require_amounts(label)
        if outcome.events:
            raise InputError(f"{label}: a Markov model has no events. Use transitions.")
        inputs = self._by_state(outcome.states, "on_state", label)
        possible = {slot[1:3] for slot in self._inputs} | set(self._rules.rest.items())
        for move, value in read_moves(outcome.transitions, self.states, label).items():
            if move not in possible or move[0] == move[1]:
                raise InputError(
                    f"{label} has an amount on {move}, which is not a move in the model."
                )
            inputs[Slot("on_move", *move, label)] = value
        return inputs | (
            {} if outcome.start is None else {Slot("on_entry", outcome=label): outcome.start}
        )

    def _cycles(self, years: float | None, cycles: int | None) -> int:
        if (years is None) == (cycles is None):
            raise InputError("Give the horizon in either years or cycles.")
        if years is not None:
            exact = years / self._rules.cycle_length
            if not np.isfinite(exact) or abs(exact - round(exact)) > 1e-6:
                raise InputError(f"{years} years is {exact:g} cycles, which is not a whole number.")
            cycles = round(exact)
        require_whole("The number of cycles", cycles, 1, MAX_CYCLES)
        length = self._rules.cycle_length
        if length > _LONGEST_USUAL_CYCLE and (horizon := length * (cycles or 0)) > _LONGEST_LIFE:
            warn(
                f"cycle_length is in years, so this runs for {horizon:,g} years. For months write "
                "1 / 12, and for 28 days 28 / 365.25."
            )
        return int(cycles or 0)

    def __repr__(self) -> str:
        rules = self._rules
        lines = [
            f"Markov model: {rules.cycle_length:.4g}-year cycles, {rules.conversion}",
            f"Living states: {quoted_list((s for s in self.states if s not in rules.dead), 50)}. "
            f"States of death: {quoted_list(rules.dead, 50)}.",
            _CONVENTIONS[rules.conversion],
            "Ages and times are in years. A band that ends inside a cycle counts for its share.",
        ]
        for slot, value in self._inputs.items():
            shown = f"by {', '.join(map(str, value.dims))}" if value.ndim else f"{value.item():g}"
            is_rate = slot.role == "death" or rules.conversion != "probabilities"
            usual = "a yearly rate" if is_rate else "a probability for one cycle"
            measure = measure_of(value)
            is_known = measure.kind == (RATE if is_rate else PROBABILITY) and not measure.column
            given = f"{measure}, " if measure.kind else ""
            meaning = usual if is_known else f"{given}taken as {usual}"
            lines.append(f"  {slot.source} -> {slot.target}: {shown} ({meaning})")
        lines += [f"  {a} -> {b}: the rest" for a, b in rules.rest.items() if a != b]
        return "\n".join(lines)


def _require_kind(what: str, value: Any, kind: type, described: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{what} must be {described}, not {type(value).__name__}.")


def _input(value: Any, slot: Slot | str) -> Draws:
    return with_standard_dims(as_draws(value, str(slot)), str(slot))


def _regroup(
    entries: dict[Move, xr.DataArray], deaths: dict[Move, xr.DataArray], first: list[str]
) -> tuple[dict[Move, xr.DataArray], dict[Move, xr.DataArray]]:
    """Rates for one move are added before conversion; those into `first` are resolved first."""
    merged = dict(entries)
    for move, rate in deaths.items():
        merged[move] = total(merged[move], rate) if move in merged else rate
    return (
        {move: rate for move, rate in merged.items() if move[1] not in first},
        {move: rate for move, rate in merged.items() if move[1] in first},
    )
