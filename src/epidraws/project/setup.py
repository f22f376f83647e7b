"""A projection's inputs and settings as plain data, which is what is saved."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidraws.data.bands import parse_bands
from epidraws.errors import InputError
from epidraws.project.arrivals import Arrivals, cohorts, exact_ages
from epidraws.project.cohort import Plan
from epidraws.project.corrections import cycle_weights
from epidraws.project.frame import Frame, Gridded, find_strata
from epidraws.project.matrices import Matrices, Rules
from epidraws.project.outcomes import GriddedOutcome
from epidraws.project.tunnels import Tunnels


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

    def _people(self, role: str) -> dict[str, xr.DataArray]:
        return {slot.source: value for slot, value in self.inputs.items() if slot.role == role}

    @cached_property
    def _ages(self) -> dict[str, np.ndarray]:
        return {
            role: exact_ages(self._people(role), self.age, role) for role in ("start", "entrants")
        }

    @cached_property
    def frame(self) -> Frame:
        people = [*self._people("start").values(), *self._people("entrants").values()]
        if self.age is not None and people and all("age" in value.dims for value in people):
            raise InputError("The start is given by age already, so leave out the argument age.")
        strata = find_strata({str(slot): value for slot, value in self.inputs.items()}, people)
        divided = {
            dim for value in self._people("start").values() for dim in value.dims if dim in strata
        } - {"strategy"}
        for slot, value in self.inputs.items():
            if (
                slot.role in ("start", "entrants")
                and (lacking := divided - set(value.dims))
                and value.values.any()
            ):
                raise InputError(
                    f"{slot} is not given by {lacking.pop()}, as the rest of the start is, so it "
                    "would count in each."
                )
        length = self.rules.cycle_length
        ages, entries = cohorts(self._ages["start"], self._ages["entrants"], self.cycles, length)
        return Frame(self.cycles, length, self.year, strata, ages, entries, np.array(self.draws))

    @cached_property
    def _gridded(self) -> dict[Slot, Gridded]:
        return {
            slot: Gridded(value, str(slot), self.frame, counts=slot.role in ("start", "entrants"))
            for slot, value in self.inputs.items()
        }

    def _with_role(self, role: str, outcome: str = "") -> dict[Any, Gridded]:
        return {
            (slot.source, slot.target) if slot.target else slot.source: value
            for slot, value in self._gridded.items()
            if (slot.role, slot.outcome) == (role, outcome)
        }

    def matrices(self, roles: Iterable[str] = ("entry", "death")) -> Matrices:
        """With tunnel states for the inputs in these roles."""
        timed = [
            (slot.source, value) for slot, value in self._gridded.items() if slot.role in roles
        ]
        moves = self._with_role("entry") | self._with_role("death")
        timed_rates = {source for (source, _), own in moves.items() if "time_in_state" in own.bands}
        continuous = self.rules.conversion == "exponential"
        entered_midway = timed_rates & {target for _, target in moves if continuous}
        tunnels = Tunnels(self.rules.states, timed, entered_midway, self.frame)
        return Matrices(
            self.rules, self._with_role("entry"), self._with_role("death"), tunnels, self.frame
        )

    @property
    def start(self) -> Arrivals:
        return Arrivals(self._with_role("start"), self._ages["start"], 1.0)

    def plan(self) -> Plan:
        entrants = self._with_role("entrants")
        outcomes = {
            name: GriddedOutcome(
                self._with_role("on_state", name),
                self._with_role("on_move", name),
                self._with_role("on_entry", name).get(""),
                discount,
            )
            for name, discount in self.discounts.items()
        }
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

    def stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Inputs are stored by number, since a state's name may not suit netCDF; each only once."""
        numbers: dict[int, int] = {}
        groups = {}
        for value in self.inputs.values():
            if id(value) not in numbers:
                numbers[id(value)] = len(numbers)
                groups[f"inputs/{numbers[id(value)]}"] = value.to_dataset(name="values")
        about = {field: getattr(self, field) for field in self.__dataclass_fields__}
        about["rules"] = asdict(self.rules)
        about["inputs"] = [[*slot, numbers[id(value)]] for slot, value in self.inputs.items()]
        return groups, about

    @classmethod
    def restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> "Setup":
        inputs = {
            Slot(*slot): groups[f"inputs/{number}"]["values"] for *slot, number in about["inputs"]
        }
        fields = {field: about[field] for field in cls.__dataclass_fields__}
        fields.update(rules=Rules(**about["rules"]), inputs=inputs)
        return cls(**fields)
