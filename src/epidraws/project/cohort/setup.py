"""A projection's inputs and settings as plain data, which is what is saved."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from epidraws.core.bands import parse_bands
from epidraws.core.draws import matched_inputs
from epidraws.core.draws.array import wrap_as_draws
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, warn
from epidraws.core.result import SavedForm
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.arrivals import birth_cohorts, exact_ages
from epidraws.project.cohort.gridded import ADVANCING_DIMS, ROUNDING, GriddedInput
from epidraws.project.cohort.partition import Crossing, survival_at_edges
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.slots import (
    CURVE_SLOTS,
    ENTRANTS,
    ENTRY,
    ON_ENTRY,
    ON_STATE,
    PEOPLE_ROLES,
    START,
    Slot,
)
from epidraws.project.cohort.strata import ALTERNATIVES, find_strata
from epidraws.project.outcomes import why_a_utility

_FIELDS_OF_ARRAYS = ("inputs", "itemised", "as_stated")


@dataclass(frozen=True)
class Setup:
    """All that is needed to run a projection again, and the axes that follow from it.

    The names of the fields are the keys in users' saved files. So a field is never renamed, and a
    new one needs a default, which is what an older file gets.

    Attributes:
        rules: The model's states and conventions.
        inputs: Every rate, probability, number of people and amount, with their draws paired.
        draws: The number of each draw, from 1.
        cycles: The horizon.
        age, year: The cohort's age and the calendar year at time 0, where they were given.
        correction: The name of a cycle correction, or a weight for each time.
        correct_one_offs: Whether the correction weights one-off amounts too.
        discounts: Every outcome's yearly discount rate, by its name, in the user's order.
        age_groups: The labels of the bands by which the trace is also tallied.
        name, caveat: As the user gave them.
        utilities: For each outcome that is taken to be a utility, the reason why.
        alternatives: The dimensions whose labels are alternatives for the same people.
        itemised: The amounts that were stated by kind, whose sums are among `inputs`.
        as_stated: The transitions, the mortality and its hazard ratios, before they were converted
            and combined. A workbook has them as its inputs. With none, it has those of `inputs`.
    """

    rules: Rules
    inputs: Mapping[Slot, xr.DataArray]
    draws: list[int]
    cycles: int
    age: float | None
    year: float | None
    correction: str | list[float]
    correct_one_offs: bool
    discounts: dict[str, float]
    age_groups: list[str]
    name: str
    caveat: str
    utilities: dict[str, str] = field(default_factory=dict)
    alternatives: list[str] = field(default_factory=lambda: list(ALTERNATIVES))
    itemised: Mapping[Slot, xr.DataArray] = field(default_factory=dict)
    as_stated: Mapping[Slot, xr.DataArray] = field(default_factory=dict)

    def with_role(self, role: str) -> dict[Slot, xr.DataArray]:
        """The inputs that have this role."""
        return {slot: array for slot, array in self.inputs.items() if slot.role == role}

    def at_draws(self, positions: slice | np.ndarray) -> Self:
        """The same setup with only these of its draws, to run it again."""
        inputs = {
            slot: array.isel(draw=positions, missing_dims="ignore")
            for slot, array in self.inputs.items()
        }
        draws = np.array(self.draws)[positions].tolist()
        return replace(self, inputs=inputs, draws=draws, itemised={}, as_stated={})

    @cached_property
    def start_ages(self) -> np.ndarray:
        """The ages of those who are there at time 0, in rising order."""
        return exact_ages(self.with_role(START).values(), self.age, "start")

    @cached_property
    def entrant_ages(self) -> np.ndarray:
        """The ages at which entrants join, in rising order."""
        return exact_ages(self.with_role(ENTRANTS).values(), self.age, "entrants")

    @cached_property
    def grid(self) -> TimeGrid:
        """The cycles, birth cohorts, strata and draws."""
        people = [*self.with_role(START).values(), *self.with_role(ENTRANTS).values()]
        if self.age is not None and people and all("age" in counts.dims for counts in people):
            raise InputError("The start is given by age already, so leave out the argument age.")
        strata = find_strata(self.inputs, people, self.alternatives)
        cohorts = birth_cohorts(
            self.start_ages, self.entrant_ages, self.cycles, self.rules.cycle_length
        )
        return TimeGrid(
            cycles=self.cycles,
            cycle_length=self.rules.cycle_length,
            first_year=self.year,
            strata=strata,
            cohort_ages=cohorts.ages,
            entry_cycles=cohorts.entry_cycles,
            draws=np.array(self.draws),
        )

    @property
    def copied_strata(self) -> list[str]:
        """The strata that the start is not divided by, so that each label has all of it."""
        dividing = {dim for counts in self.with_role(START).values() for dim in counts.dims}
        return [dim for dim in self.grid.strata if dim not in dividing]

    @cached_property
    def gridded(self) -> dict[Slot, GriddedInput]:
        """Every input on the grid. They are kept, so that an export does not warn again."""
        return {
            slot: GriddedInput(
                array,
                str(slot),
                self.grid,
                averaged_dims=_averaged_dims(slot, array, self.rules),
                may_skip_ages=slot.role in PEOPLE_ROLES,
            )
            for slot, array in self.inputs.items()
        }

    @cached_property
    def crossing(self) -> Crossing:
        """For a partitioned survival model, the draws in which its curves cross."""
        cycle_length = self.rules.cycle_length
        rates = matched_inputs([self.as_stated[slot] for slot in CURVE_SLOTS], "The two curves")
        free, alive = (
            survival_at_edges(curve, "A curve", self.cycles, cycle_length) for curve in rates
        )
        return Crossing.of(free, alive, cycle_length)

    def saved_form(self) -> SavedForm:
        """The inputs as netCDF groups, and all else as a header.

        The groups are numbered, since a state's name may not suit netCDF. An array that fills
        several slots, as mortality does, is stored once.
        """
        groups: dict[str, xr.Dataset] = {}
        number_by_identity: dict[int, int] = {}

        def stored(arrays: Mapping[Slot, xr.DataArray]) -> list[list[str | int]]:
            """Each slot, with the number of the group that its array is put in."""
            for array in arrays.values():
                if id(array) not in number_by_identity:
                    number = len(groups)
                    number_by_identity[id(array)] = number
                    groups[f"inputs/{number}"] = array.to_dataset(name="values")
            return [[*slot, number_by_identity[id(array)]] for slot, array in arrays.items()]

        header = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        header["rules"] = asdict(self.rules)
        header |= {key: stored(header[key]) for key in _FIELDS_OF_ARRAYS}
        return groups, header

    @classmethod
    def restore(cls, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> Self:
        """The setup that `saved_form` gave."""

        def arrays_in(key: str) -> dict[Slot, xr.DataArray]:
            return {
                Slot(*slot): wrap_as_draws(groups[f"inputs/{number}"]["values"])
                for *slot, number in header.get(key, [])
            }

        stored = {spec.name: header[spec.name] for spec in fields(cls) if spec.name in header}
        stored |= {key: arrays_in(key) for key in _FIELDS_OF_ARRAYS}
        stored["rules"] = Rules(**header["rules"])
        if "utilities" not in stored:  # The file was saved before outcomes had a measure.
            stored["utilities"] = utilities_among(
                dict.fromkeys(stored["discounts"]), stored["inputs"]
            )
        return cls(**stored)


def utilities_among(
    measures: Mapping[str, str | None], inputs: Mapping[Slot, xr.DataArray]
) -> dict[str, str]:
    """The outcomes that are taken to be utilities, and why, from each one's stated `measure`."""
    reasons = {}
    for name, measure in measures.items():
        yearly_amounts = [
            amount
            for slot, amount in inputs.items()
            if slot.role == ON_STATE and slot.outcome == name
        ]
        reason = why_a_utility(name, measure, yearly_amounts)
        if reason:
            reasons[name] = reason
    return reasons


def _averaged_dims(slot: Slot, array: xr.DataArray, rules: Rules) -> list[str]:
    """The dimensions that an input is averaged over within a cycle."""
    if slot.role in (START, ON_ENTRY):  # These happen at one moment.
        return []
    if slot.role == ENTRANTS:  # They come all through the cycle, but at an exact age.
        return ["year", "time"]
    if slot.role == ENTRY and not rules.has_rates:
        read_at_start = _dims_read_at_start(slot, array, rules.cycle_length)
        return [dim for dim in ADVANCING_DIMS if dim not in read_at_start]
    return list(ADVANCING_DIMS)


def _dims_read_at_start(slot: Slot, probability: xr.DataArray, cycle_length: float) -> list[str]:
    """Which of age and year a probability is listed by in bands that are shorter than a cycle.

    A probability for five years, listed by single age, is most likely for those who are that age
    as the five years start.
    """
    read_at_start = []
    for dim in sorted(set(ADVANCING_DIMS) & set(probability.dims)):
        bands = parse_bands(labels_of(probability, dim), f"{slot}, {dim}")
        narrowest = min(band.high - band.low for band in bands)
        if narrowest > cycle_length - ROUNDING:
            continue
        if measure_of(probability).interval is not None:
            raise InputError(
                f"{slot} changes with {dim} inside a cycle, so its hazard is averaged. "
                "Give the moves as rates, which takes probabilities with a stated interval."
            )
        if dim in ("age", "year"):
            read_at_start.append(dim)
            warn(
                f"{slot} is a probability for a whole cycle, in bands of {dim} that are "
                "shorter than one. Each cycle takes the value at its start. To count each "
                "band for its share, give rates."
            )
    return read_at_start
