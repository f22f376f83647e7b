"""A Markov model, as the user states it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import Input, pair_draws, sum_inputs
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.origins import warn_if_unconverged
from epidraws.project.cohort import arguments, entries
from epidraws.project.cohort.checks import check_setup
from epidraws.project.cohort.deaths import states_of_death
from epidraws.project.cohort.diagram import cohort_diagram
from epidraws.project.cohort.engine import Engine
from epidraws.project.cohort.planning import plan_of
from epidraws.project.cohort.printing import describe_model
from epidraws.project.cohort.projection import Projection
from epidraws.project.cohort.rules import CONVERSIONS, Rules
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import Move, Slot
from epidraws.project.cohort.strata import warn_of_mixed_sexes
from epidraws.project.cohort.tunnels import MAX_STATES
from epidraws.project.outcomes import Moves, Outcome

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot


@explains_bad_arguments
class Markov:
    """A cohort state-transition model: states, and the transitions between them.

    In each cycle, the numbers in the states are multiplied by a matrix of probabilities:

        people[t + 1] = people[t] @ P[t]

    From rates, P is by default the matrix exponential exp(Q * cycle_length), which is exact for
    competing risks. Q has the yearly rates off its diagonal, and its rows sum to zero.

    Every value is a number or an array of draws. It may vary by `age`, `year`, `time` (years since
    the start), `cycle` (from 0), `time_in_state` (years), and by `strategy`, `sex` or any stratum.
    A band that ends inside a cycle counts for its share of that cycle. Tunnel states are added
    wherever a value varies by `time_in_state`.

    Args:
        states: The names of the states.
        rates: Yearly rates by (from, to), whatever the length of a cycle.
        probabilities: In place of rates: probabilities for one cycle, by (from, to), as a matrix,
            or as matrices by strategy. A state's whole row may be a `Dirichlet`'s draws, as in
            {"well": row}. One entry of a row may be "rest"; if none is, and staying is not stated,
            staying takes the rest. With `mortality`, they apply to its survivors.
        mortality: A yearly death rate for every living state, such as `life_table` gives.
        hazard_ratios: Multiples of that rate, by state.
        dead: The state or states of death. `mortality` leads to the first. By default, those with
            "dead", "death", "died", "deceased", "killed" or "fatal" in their names. Printing the
            model shows which they are.
        conversion: How rates become probabilities. "exponential" is the matrix exponential.
            "separate" takes 1 - exp(-rate * cycle_length) for each rate alone, so that a row can
            pass 1 and be refused. "death_first" does so for death, and then for the other moves
            among those who survive the cycle.
        cycle_length: In years, or in words such as "1 month".

    References:
        Ding et al. (2018), Human Reproduction 33:1299, for the conversion "separate".

    Example:
        >>> import epidraws as ed
        >>> onset = ed.inputs.by(strategy={"usual care": 0.05, "prevention": 0.04})
        >>> model = ed.Markov(
        ...     ["well", "ill", "dead"],
        ...     rates={("well", "ill"): onset},
        ...     mortality=0.02,
        ...     hazard_ratios={"ill": 3},
        ... )
        >>> model
        Markov model: 1-year cycles, exponential
        Living states: 'well', 'ill'. States of death: 'dead'.
        ...
          well -> ill: by strategy (taken as a yearly rate)
          well -> dead: 0.02 (taken as a yearly rate)
          ill -> dead: 0.06 (taken as a yearly rate)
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
        cycle_length: float | str = 1.0,
    ) -> None:
        self.states = read_states(states)
        require_choice("conversion", conversion, CONVERSIONS)
        cycle_length = arguments.read_cycle_length(cycle_length)
        has_both = rates is not None and probabilities is not None
        has_no_transitions = rates is None and probabilities is None and mortality is None
        if has_both or has_no_transitions:
            raise InputError("Give either rates or probabilities.")
        dead = states_of_death(self.states, dead, has_mortality=mortality is not None)
        if not dead and (mortality is not None or conversion == "death_first"):
            raise InputError("Name the state of death, with the argument dead.")
        arguments.require_type("hazard_ratios", hazard_ratios, Mapping, "a dictionary by state")

        moves = rates if probabilities is None else probabilities
        warn_of_mixed_sexes([mortality, *(moves.values() if isinstance(moves, Mapping) else ())])
        death_rates = entries.read_mortality(
            mortality, hazard_ratios or {}, self.states, dead, cycle_length
        )
        if probabilities is None:
            stated = entries.read_rates({} if rates is None else rates, self.states, cycle_length)
        else:
            conversion = "probabilities"
            stated = entries.read_probabilities(probabilities, self.states, cycle_length)
        self._rules = Rules(self.states, dead, conversion, cycle_length, stated.rest)
        entries.check_exits(stated.entries, self._rules)
        self._inputs: dict[Slot, xr.DataArray] = entries.transition_inputs(
            stated.entries, death_rates, self._rules, sum_inputs
        )
        self._as_stated = entries.as_stated(stated, mortality, hazard_ratios or {})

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
        dask: Any = False,
        name: str = "projection",
        caveat: str = "",
    ) -> Projection:
        """Follow a cohort or a population through the model, for every draw.

        Draw k of every input goes with draw k of the others, so the result is a probabilistic
        sensitivity analysis (PSA) that keeps their correlations.

        By default there is a half-cycle correction: each cycle's yearly amounts are charged on the
        mean of its opening and closing occupancy, each discounted to its time. A drug at 1,000 a
        year, given for two years to people who all survive, costs 2,000 before discounting.

        Args:
            start: The state in which one person starts, or the number in each state. Numbers by
                single year of `age` make a population that grows older. The start is copied into
                every stratum that it is not given by.
            years, cycles: The horizon; give one.
            age: The age at the start, for a single cohort.
            year: The calendar year at the start.
            entrants: The number who join each state in a year, at the start of each cycle.
            outcomes: What to add up, each as an `Outcome`, by name.
            correction: "trapezoid" is the half-cycle correction. "start" and "end" count only the
                occupancy at that end of a cycle, and "simpson" is Simpson's rule. Or give a weight
                for each of the times 0 to `cycles`.
            correct_one_offs: Whether the correction weights one-off amounts too.
            age_groups: Bands such as "65+", or their edges, for `result["trace_by_age"]`.
            alternatives: Dimensions that, like `strategy`, hold alternatives for the same people.
                The start and the entrants are copied into each of their labels.
            draws: Take this many draws, evenly spaced, from each input.
            dask: Where a large projection's draws are run: True for a local Dask cluster, or a
                scheduler's address, or a client. The results are those that one process gives.
            name: What reports and exports call the projection.
            caveat: Text shown with every result, such as "Costs are assumed.".

        Returns:
            A `Projection`, with draws of the trace and of each outcome's discounted total.

        Example:
            With `model` from the example of `Markov`:

            >>> qalys = ed.Outcome(states={"well": 0.9, "ill": 0.7}, discount=0.035)
            >>> result = model.project("well", years=40, outcomes={"qalys": qalys})
            >>> result.summary("qalys")[["strategy", "mean"]].round(2)
                 strategy   mean
            0  usual care  11.71
            1  prevention  12.12
        """
        arguments.require_times(years=years, age=age, year=year)
        arguments.require_collections(entrants, outcomes, correction)
        outcomes = outcomes or {}
        people_and_amounts = arguments.read_people_and_amounts(
            start, entrants or {}, outcomes, self.states, self._possible_moves()
        )
        inputs, as_stated, draw_numbers = self._paired(people_and_amounts, draws)
        inputs, itemised = arguments.separate_kinds(inputs, outcomes)
        setup = Setup(
            rules=self._rules,
            inputs=inputs,
            draws=draw_numbers.tolist(),
            utilities=arguments.checked_utilities(outcomes, inputs),
            cycles=arguments.count_cycles(years, cycles, self._rules.cycle_length),
            age=None if age is None else float(age),
            year=None if year is None else float(year),
            correction=arguments.read_correction(correction),
            correct_one_offs=bool(correct_one_offs),
            discounts={str(label): float(outcome.discount) for label, outcome in outcomes.items()},
            age_groups=arguments.read_age_groups(age_groups),
            alternatives=arguments.read_alternatives(alternatives),
            itemised=itemised,
            as_stated=as_stated,
            name=name,
            caveat=caveat,
        )
        check_setup(setup)
        warn_if_unconverged(inputs.values(), "projection")
        return Projection.of(setup, Engine(plan_of(setup)).run(dask))

    def plot(self) -> "Plot":
        """Draw the diagram of the states, with an arrow for each move between them.

        Returns:
            A matplotlib figure, which shows itself in a notebook and has `savefig`.

        Example:
            With `model` from the example of `Markov`:

            >>> diagram = model.plot()
            >>> diagram.savefig("diagram.svg")
            >>> [text.get_text() for text in diagram.axes[0].texts]
            ['well', 'ill', 'dead']
        """
        return cohort_diagram(self._rules, self._inputs)

    def _paired(
        self, people_and_amounts: Mapping[Slot, xr.DataArray], draws: int | None
    ) -> tuple[dict[Slot, xr.DataArray], dict[Slot, xr.DataArray], np.ndarray]:
        """The inputs, the transitions as stated, and the numbers of the draws that both keep."""
        inputs = {**self._inputs, **people_and_amounts}
        names = {slot: f"{slot}, as it was stated," for slot in self._as_stated}
        both: dict[Slot | str, xr.DataArray] = dict(inputs.items())
        both |= {names[slot]: array for slot, array in self._as_stated.items()}
        paired, draw_numbers = pair_draws(both, draws)
        as_stated = {slot: paired[name] for slot, name in names.items()}
        return {slot: paired[slot] for slot in inputs}, as_stated, draw_numbers

    def _possible_moves(self) -> set[Move]:
        """The moves that have an input, or that take the rest of a row."""
        return {slot.move for slot in self._inputs} | set(self._rules.rest.items())

    def __repr__(self) -> str:
        return describe_model(self._rules, self._inputs)


def read_states(states: Sequence[str]) -> list[str]:
    names = [str(state) for state in as_name_list(states)]
    if len(set(names)) < len(names) or not 2 <= len(names) <= MAX_STATES:
        raise InputError(
            f"A model needs 2 to {MAX_STATES} distinct states, not {quoted_list(states)}."
        )
    return names
