"""A projection's inputs and settings as plain data, which is what is saved."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.bands import parse_bands
from epidraws.core.draws.array import wrap_as_draws
from epidraws.core.draws.matching import labels_of
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, warn
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.arrivals import Arrivals, cohorts, exact_ages
from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.engine import Plan
from epidraws.project.cohort.gridded import ADVANCING, Gridded
from epidraws.project.cohort.matrices import Matrices, Rules
from epidraws.project.cohort.strata import ALTERNATIVES, find_strata, question_copies
from epidraws.project.cohort.tunnels import Tunnels
from epidraws.project.cohort.valuation import GriddedOutcome, first_year_extra
from epidraws.project.outcomes import BY_SIZE, why_a_utility

PEOPLE_ROLES = ("start", "entrants")


class Slot(NamedTuple):
    """Where an input goes."""

    role: str
    source: str = ""
    target: str = ""
    outcome: str = ""

    def __str__(self) -> str:
        return {
            "entry": "The transition from {0!r} to {1!r}",
            "death": "The death rate from {0!r} to {1!r}",
            "start": "The start in {0!r}",
            "entrants": "The number of entrants to {0!r}",
            "on_state": "The {2} of {0!r}",
            "on_move": "The {2} of moving from {0!r} to {1!r}",
            "on_entry": "The {2} at the start",
        }[self.role].format(*self[1:])


@dataclass(frozen=True)
class Setup:
    """`utilities` gives, for each outcome that is taken to be a utility, the reason why."""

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

    def _people(self, role: str) -> dict[str, xr.DataArray]:
        return {slot.source: value for slot, value in self.inputs.items() if slot.role == role}

    @cached_property
    def _ages(self) -> dict[str, np.ndarray]:
        return {
            role: exact_ages(self._people(role), self.age, role) for role in ("start", "entrants")
        }

    @cached_property
    def frame(self) -> TimeGrid:
        people = [*self._people("start").values(), *self._people("entrants").values()]
        if self.age is not None and people and all("age" in value.dims for value in people):
            raise InputError("The start is given by age already, so leave out the argument age.")
        named = {str(slot): value for slot, value in self.inputs.items()}
        strata = find_strata(named, people, self.alternatives)
        length = self.rules.cycle_length
        ages, entries = cohorts(self._ages["start"], self._ages["entrants"], self.cycles, length)
        return TimeGrid(self.cycles, length, self.year, strata, ages, entries, np.array(self.draws))

    def question_people(self) -> None:
        start, entrants = (
            {str(slot): value for slot, value in self.inputs.items() if slot.role == role}
            for role in PEOPLE_ROLES
        )
        question_copies(start, entrants, self.alternatives)

    def question_first_years(self) -> None:
        """Where a first year's extra amount rests on a guess, or a long cycle would miss it."""
        for slot, amount in self.inputs.items():
            if slot.role != "on_state" or first_year_extra(amount, str(slot)) is None:
                continue
            if self.utilities.get(slot.outcome) == BY_SIZE:
                warn(
                    f"{slot} is higher in the first year, and is taken to be a utility, {BY_SIZE}. "
                    "A cost's excess would be charged once. Give the outcome a measure."
                )
            is_entered = any(other.target == slot.source for other in self.inputs)
            if slot.outcome not in self.utilities and self.rules.cycle_length > 1 and is_entered:
                warn(
                    f"{slot} has a first year's extra, which is charged only to those who start a "
                    "cycle in that state, and cycles this long miss many. Put it on the moves into "
                    "the state, or shorten the cycle."
                )

    @property
    def copied_strata(self) -> list[str]:
        """The strata that the start is not divided by, so that each label has all of it."""
        divided = {dim for value in self._people("start").values() for dim in value.dims}
        return [dim for dim in self.frame.strata if dim not in divided]

    @cached_property
    def _gridded(self) -> dict[Slot, Gridded]:
        return {
            slot: Gridded(
                value, str(slot), self.frame, self._advancing(slot), slot.role in PEOPLE_ROLES
            )
            for slot, value in self.inputs.items()
        }

    def _advancing(self, slot: Slot) -> list[str]:
        """The dimensions that an input is averaged over within a cycle."""
        if slot.role in ("start", "on_entry"):
            return []
        if slot.role == "entrants":
            return ["year", "time"]
        advancing, value = list(ADVANCING), self.inputs[slot]
        if slot.role == "entry" and self.rules.conversion == "probabilities":
            # A probability for five years, listed by single age, is most likely for those who
            # are that age as the five years start.
            for dim in sorted(set(ADVANCING) & set(value.dims)):
                bands = parse_bands(labels_of(value, dim), f"{slot}, {dim}")
                if min(band.high - band.low for band in bands) > self.rules.cycle_length - 1e-9:
                    continue
                if measure_of(value).interval is not None:
                    raise InputError(
                        f"{slot} changes with {dim} inside a cycle, so its hazard is averaged. "
                        "Give the moves as rates, which takes probabilities with a stated interval."
                    )
                if dim in ("age", "year"):
                    advancing.remove(dim)
                    warn(
                        f"{slot} is a probability for a whole cycle, in bands of {dim} that are "
                        "shorter than one. Each cycle takes the value at its start. To count each "
                        "band for its share, give rates."
                    )
        return advancing

    def _with_role(self, role: str, outcome: str = "") -> dict[Any, Gridded]:
        return {
            (slot.source, slot.target) if slot.target else slot.source: value
            for slot, value in self._gridded.items()
            if (slot.role, slot.outcome) == (role, outcome)
        }

    def matrices(self, roles: Collection[str] = ("entry", "death")) -> Matrices:
        """With tunnel states for the inputs in these roles."""
        timed = [
            (slot.source, value) for slot, value in self._gridded.items() if slot.role in roles
        ]
        moves = self._with_role("entry") | self._with_role("death")
        targets = {
            target for source, target in [*moves, *self.rules.rest.items()] if target != source
        }
        started_in = {
            slot.source
            for slot, value in self.inputs.items()
            if slot.role in PEOPLE_ROLES and value.values.any()
        }

        def timed_by(*wanted: str) -> set[str]:
            return {
                slot.source
                for slot, value in self._gridded.items()
                if slot.role in wanted and slot.role in roles and "time_in_state" in value.bands
            }

        # Those who came by a move have a stay that is half a cycle longer than a starter's.
        told_apart = timed_by("on_state") & started_in
        if self.rules.conversion == "exponential":
            told_apart |= timed_by("entry", "death")
        tunnels = Tunnels(self.rules.states, timed, told_apart & targets, started_in, self.frame)
        return Matrices(
            self.rules, self._with_role("entry"), self._with_role("death"), tunnels, self.frame
        )

    @property
    def start(self) -> Arrivals:
        return Arrivals(self._with_role("start"), self._ages["start"], 1.0)

    def plan(self) -> Plan:
        entrants = self._with_role("entrants")
        outcomes = {name: self._outcome(name) for name in self.discounts}
        if self.age_groups and np.isnan(self.frame.cohort_ages).any():
            raise InputError("age_groups needs the cohort's age, or a start by age.")
        return Plan(
            self.matrices(("entry", "death", "on_state", "on_move")),
            self.start,
            Arrivals(entrants, self._ages["entrants"], self.rules.cycle_length)
            if entrants
            else None,
            outcomes,
            cycle_weights(self.correction, self.cycles),
            self.correct_one_offs,
            parse_bands(self.age_groups, "age_groups", gaps=True),
        )

    def _outcome(self, name: str) -> GriddedOutcome:
        yearly, extras = self._with_role("on_state", name), {}
        for state in () if name in self.utilities else yearly:
            slot = Slot("on_state", state, "", name)
            amount = self.inputs[slot]
            if (extra := first_year_extra(amount, str(slot))) is not None:
                ongoing = amount.copy(data=amount.values - extra.values)
                yearly[state] = Gridded(ongoing, str(slot), self.frame)
                extras[state] = Gridded(extra, str(slot), self.frame)
        on_moves, on_entry = self._with_role("on_move", name), self._with_role("on_entry", name)
        return GriddedOutcome(yearly, extras, on_moves, on_entry.get(""), self.discounts[name])

    def stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Inputs are stored by number, since a state's name may not suit netCDF; each only once."""
        numbers: dict[int, int] = {}
        groups = {}
        for value in self.inputs.values():
            if id(value) not in numbers:
                numbers[id(value)] = len(numbers)
                groups[f"inputs/{numbers[id(value)]}"] = value.to_dataset(name="values")
        about = {name: getattr(self, name) for name in self.__dataclass_fields__}
        about["rules"] = asdict(self.rules)
        about["inputs"] = [[*slot, numbers[id(value)]] for slot, value in self.inputs.items()]
        return groups, about

    @classmethod
    def restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> "Setup":
        inputs = {
            Slot(*slot): wrap_as_draws(groups[f"inputs/{number}"]["values"])
            for *slot, number in about["inputs"]
        }
        fields = {name: about[name] for name in cls.__dataclass_fields__ if name in about}
        if "utilities" not in about:  # The file was saved before outcomes had a measure.
            fields["utilities"] = utilities_among(dict.fromkeys(about["discounts"]), inputs)
        fields.update(rules=Rules(**about["rules"]), inputs=inputs)
        return cls(**fields)


def utilities_among(
    stated: Mapping[str, str | None], inputs: Mapping[Slot, xr.DataArray]
) -> dict[str, str]:
    """The outcomes that are taken to be utilities, and why. `stated` has each one's `measure`."""
    reasons = {
        name: why_a_utility(
            name,
            measure,
            [
                value
                for slot, value in inputs.items()
                if (slot.role, slot.outcome) == ("on_state", name)
            ],
        )
        for name, measure in stated.items()
    }
    return {name: reason for name, reason in reasons.items() if reason}
