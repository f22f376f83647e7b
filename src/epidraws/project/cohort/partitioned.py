"""A partitioned survival model, as the user states it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Draws, Input, matched_inputs, pair_draws
from epidraws.core.draws.array import derived_from
from epidraws.core.draws.dimensions import is_time
from epidraws.core.draws.measures import SOURCE_INTERVAL, SURVIVAL, UNKNOWN_MEASURE, measure_of
from epidraws.core.draws.point_of_use import as_yearly_rate
from epidraws.core.draws.streams import stream_marks
from epidraws.core.errors import InputError, warn
from epidraws.core.origins import caveat_mark
from epidraws.project.cohort import arguments
from epidraws.project.cohort.markov import Markov, read_states
from epidraws.project.cohort.partition import survival_at_edges, transitions_between
from epidraws.project.cohort.projection import Projection
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import CURVE_SLOTS, ON_MOVE, ON_STATE
from epidraws.project.cohort.strata import read_input
from epidraws.project.outcomes import Outcome

STATES = ("progression-free", "progressed", "dead")
_INDEPENDENT = "The two survival curves were fitted apart, so they are taken to be independent."
# Capping is warned of if it takes away more than this share of the progression-free years.
_NOTABLE_CAPPING = 0.01


@explains_bad_arguments
class PartitionedSurvival:
    """A partitioned survival model: three states that are read off two survival curves.

        progression-free = min(PFS, OS),   progressed = OS - progression-free,   dead = 1 - OS

    The projection counts the draws in which PFS had to be capped at OS. It has the outcomes, the
    analyses and the exports of any other.

    Args:
        progression_free, overall: Each curve as yearly rates by band of `time`, as a `Survival`
            fit's `rates` gives them; or as a constant rate. They may vary by `strategy` or any
            stratum. Curves from one fit of both endpoints keep their correlation.
        states: The names of the three states, in that order.
        cycle_length: In years, or in words such as "1 month".

    Example:
        >>> import epidraws as ed
        >>> progression = ed.inputs.by(strategy={"usual care": 0.6, "drug": 0.4})
        >>> model = ed.PartitionedSurvival(
        ...     progression_free=progression, overall=0.2, cycle_length=1 / 12
        ... )
        >>> qalys = ed.Outcome(states={"progression-free": 0.8, "progressed": 0.5})
        >>> model.project(years=40, outcomes={"qalys": qalys})["qalys"].values.round(2).tolist()
        [3.0, 3.25]
    """

    def __init__(
        self,
        *,
        progression_free: Input,
        overall: Input,
        states: Sequence[str] = STATES,
        cycle_length: float | str = 1.0,
    ) -> None:
        self.states = read_states(states)
        if len(self.states) != len(STATES):
            raise InputError(f"states names three, in the order of {STATES}.")
        self._cycle_length = arguments.read_cycle_length(cycle_length)
        self._curves = {
            slot: _read_curve(stated, str(slot), self._cycle_length)
            for slot, stated in zip(CURVE_SLOTS, (progression_free, overall), strict=True)
        }

    def project(
        self,
        *,
        years: float | None = None,
        cycles: int | None = None,
        age: float | None = None,
        year: float | None = None,
        outcomes: Mapping[str, Outcome] | None = None,
        correction: str | Sequence[float] = "trapezoid",
        correct_one_offs: bool = False,
        alternatives: str | Sequence[str] = (),
        draws: int | None = None,
        name: str = "projection",
        caveat: str = "",
    ) -> Projection:
        """Follow one person, who starts free of progression, for every draw.

        The curves give the deaths in each cycle, but not how many had progressed first. So an
        amount on both moves to death is exact, and one on any single move gives a warning.

        Args:
            years, cycles: The horizon; give one.
            age, year: Those at the start, for any outcome that varies by them.
            outcomes: What to add up, each as an `Outcome`, by name.
            correction, correct_one_offs, alternatives, draws, name, caveat: As in `Markov.project`.

        Returns:
            A `Projection`. Its table "crossing" counts the draws in which the curves cross.

        Example:
            With `model` from the example of `PartitionedSurvival`:

            >>> model.project(years=40).tables()["crossing"]["draws_that_cross"].tolist()
            [0, 0]
        """
        arguments.require_times(years=years, age=age, year=year)
        cycles = arguments.count_cycles(years, cycles, self._cycle_length)
        model = self._as_markov(cycles, draws)
        projection = model.project(
            self.states[0],
            cycles=cycles,
            age=age,
            year=year,
            outcomes=outcomes,
            correction=correction,
            correct_one_offs=correct_one_offs,
            alternatives=alternatives,
            draws=draws,
            name=name,
            caveat=caveat,
        )
        _warn_of_amounts_on_moves(projection.setup)
        if projection.setup.crossing.largest_share > _NOTABLE_CAPPING:
            warn(
                f"{name}: progression-free survival is above overall survival, and capping it "
                f"removes over {_NOTABLE_CAPPING:.0%} of the progression-free years. See the table "
                "'crossing', and check that the curves are the right way round."
            )
        return projection

    def _as_markov(self, cycles: int, draws: int | None) -> Markov:
        """The model whose probabilities, cycle by cycle, give the two curves."""
        paired, _ = pair_draws(self._curves, None if self._have_equal_draws else draws)
        rates = matched_inputs(list(paired.values()), "The two curves", alike=True)
        progression_free, alive = xr.broadcast(
            *(
                survival_at_edges(curve, str(slot), cycles, self._cycle_length)
                for slot, curve in zip(CURVE_SLOTS, rates, strict=True)
            )
        )
        free = np.minimum(progression_free.values, alive.values)
        dims = ["cycle", *alive.dims[1:]]
        labels = {"cycle": np.arange(cycles), **{dim: alive[dim].values for dim in alive.coords}}
        probabilities = {}
        for move, values in transitions_between(self.states, free, alive.values).items():
            probability = derived_from(Draws(values, labels, dims), rates, UNKNOWN_MEASURE)
            probability.attrs.pop(SOURCE_INTERVAL, None)
            probabilities[move] = probability.assign_attrs(
                caveat_mark(_INDEPENDENT * self._are_independent)
            )
        model = Markov(
            self.states,
            probabilities=probabilities,
            dead=self.states[2],
            cycle_length=self._cycle_length,
        )
        model._rules = replace(model._rules, is_partitioned=True)
        model._as_stated = dict(paired)
        return model

    @property
    def _have_equal_draws(self) -> bool:
        counts = {curve.sizes["draw"] for curve in self._curves.values() if "draw" in curve.dims}
        return len(counts) <= 1

    @property
    def _are_independent(self) -> bool:
        """Whether both are uncertain, and come from two fits or from unrelated draws."""
        first, second = self._curves.values()
        first_streams, second_streams = stream_marks([first]), stream_marks([second])
        if not (first_streams and second_streams):
            return False
        fits = {measure_of(curve).curve for curve in (first, second)}
        return len(fits) > 1 or first_streams.keys().isdisjoint(second_streams)

    def __repr__(self) -> str:
        free, progressed, dead = self.states
        lines = [
            f"Partitioned survival model: {self._cycle_length:.4g}-year cycles",
            f"  {free} = min(PFS, OS); {progressed} = OS - {free}; {dead} = 1 - OS",
        ]
        return "\n".join([*lines, _INDEPENDENT] if self._are_independent else lines)


def _read_curve(stated: Input, name: str, cycle_length: float) -> Draws:
    if measure_of(stated).kind == SURVIVAL:
        raise InputError(f"{name} is a share who survive. Give its rates, as fit.rates does.")
    rates = read_input(stated, name)
    if others := [dim for dim in rates.dims if is_time(dim) and dim != "time"]:
        raise InputError(
            f"{name} varies by {others[0]}, and a curve is by `time`. For background mortality, "
            "give the life table to Survival, whose fit then has its background_rate by time."
        )
    if "endpoint" in rates.dims:
        raise InputError(f"{name} holds several endpoints. Select one, as with .sel(endpoint=...).")
    return as_yearly_rate(rates, name, cycle_length)


def _warn_of_amounts_on_moves(setup: Setup) -> None:
    """They are exact only if both moves to death have the same amount, and progression has none."""
    free, progressed, dead = setup.rules.states
    for outcome in setup.discounts:
        on_moves = {
            slot.move: amount
            for slot, amount in setup.with_role(ON_MOVE).items()
            if slot.outcome == outcome
        }
        deaths = [(free, dead), (progressed, dead)]
        is_on_any_death = set(on_moves) == set(deaths) and on_moves[deaths[0]].equals(
            on_moves[deaths[1]]
        )
        by_stay = any(
            slot.outcome == outcome and slot.source == progressed and "time_in_state" in amount.dims
            for slot, amount in setup.with_role(ON_STATE).items()
        )
        if (on_moves and not is_on_any_death) or by_stay:
            warn(
                f"{outcome!r} depends on how many progress before they die, which two curves do "
                "not say. It is worked out as if everyone alive had the same risk of death."
            )
