"""Treatments, and a run's coefficients and amounts with their draws paired."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import HoldsArguments
from epidraws.core.draws import MAX_DRAWS, Input, as_draws, pair
from epidraws.core.errors import InputError, ValueFault, require_choice, require_whole
from epidraws.core.origins import Origin, warn_if_unconverged
from epidraws.data.patients import Units, chosen_units
from epidraws.project.individual.equations import ALIVE, DEATH, Equations
from epidraws.project.individual.history import OLDEST
from epidraws.project.outcomes import Outcome
from epidraws.project.simulation import amounts
from epidraws.project.simulation.amounts import COST, LIFE_YEARS, QALYS

USUAL_DRAWS = 200
ALL = "all"
RISK, CURVES = "risk", "cumulative_incidence"


@dataclass(frozen=True, kw_only=True)
class Treatment(HoldsArguments):
    """A strategy. `Treatment()` leaves the risk factors on their own paths.

    Args:
        shifts: What is added to each risk factor. -1 makes a yes a no.
        units: The shifts' unit, or units by risk factor. It is needed where the patients' table is
            not in the equations' own.
        years: How long the shifts and the cost last; by default for life.
        yearly_cost: For each year of treatment. It is added to the outcome "cost".
    """

    shifts: Mapping[str, Input] = field(default_factory=dict)
    units: Units = None
    years: int | None = None
    yearly_cost: Input = None

    def _converted(self, label: str, equations: Equations, table_units: Units) -> dict[str, Any]:
        """The shifts in the equations' units."""
        if not isinstance(self.shifts, Mapping):
            raise InputError(f"The shifts of {label!r} must be a dictionary by risk factor.")
        if not isinstance(self.units, str | Mapping | None):
            raise InputError(f"The units of {label!r} are one unit, or a dictionary of them.")
        columns, shifts = equations.structure.columns, {}
        own, tables = chosen_units(columns, self.units), chosen_units(columns, table_units)
        for factor, shift in self.shifts.items():
            require_choice("risk factor", factor, equations.paths)
            if factor in tables and not self.units:
                raise InputError(
                    f"Is the shift of {factor} in {label!r} in {tables[factor]}, like the table, "
                    f"or in {columns[factor].unit}, like the equations? Give the treatment units."
                )
            size = columns[factor].units[own[factor]][0] if factor in own else 1
            shifts[factor] = as_draws(shift, f"{label} shift of {factor}") * size
        return shifts


class Plan:
    """The coefficients, treatments and amounts, with their draws paired."""

    def __init__(
        self,
        equations: Equations,
        strategies: Mapping[str, Treatment] | None,
        outcomes: Mapping[str, Outcome] | None,
        units: Units,
        seed: int,
        draws: int | None,
        uncertain: bool,
    ) -> None:
        amounts.require_strategies(strategies, Treatment)
        self.equations, self.strategies = equations, [str(name) for name in strategies or ()]
        treatments = list(strategies.values()) if strategies else [Treatment()]
        given: dict[tuple[str, ...], Any] = {}
        for label, own in zip(self.strategies, treatments, strict=False):
            require_whole(
                f"The years of {label!r}", OLDEST if own.years is None else own.years, 0, OLDEST
            )
            for factor, shift in own._converted(label, equations, units).items():
                given[label, "shift of", factor] = shift
            given |= (
                {} if own.yearly_cost is None else {(label, "treatment", COST): own.yearly_cost}
            )
        usual = {LIFE_YEARS: Outcome(states={ALIVE: 1})}
        if equations.structure.utilities:
            usual[QALYS] = Outcome(states=equations.structure.utilities)
        if any(own.yearly_cost is not None for own in treatments):
            usual[COST] = Outcome()
            amounts.warn_of_other_costs(outcomes)
        self.outcomes = amounts.merged_outcomes(usual, outcomes, (RISK, CURVES))
        states, events = [*equations.histories, ALIVE], [*equations.histories, DEATH]
        inputs: dict[tuple[str, ...], xr.DataArray] = {
            key: as_draws(own, amounts.described(key)) for key, own in given.items()
        }
        inputs |= amounts.outcome_inputs(self.outcomes, states, events)
        if uncertain and len(equations.values) > 1:
            inputs["the coefficients",] = xr.DataArray(equations.values, dims=("draw", "term"))
        paired, numbers = pair({amounts.described(key): own for key, own in inputs.items()}, draws)
        inputs = dict(zip(inputs, paired.values(), strict=True))
        self.inputs, self.draws = list(inputs.values()), len(numbers)
        warn_if_unconverged(self.inputs, "simulation")
        self.coefficients = inputs.pop(
            ("the coefficients",), xr.DataArray([equations.values.mean(axis=0)])
        ).values.copy()
        source = "the table's own draws" if len(self.coefficients) > 1 else "fixed"
        if uncertain and equations.errors is not None and equations.errors.any():
            if not any("draw" in own.dims for own in self.inputs):
                self.draws = USUAL_DRAWS if draws is None else draws
            require_whole("draws", self.draws, 2, MAX_DRAWS)
            self._draw_coefficients(equations.errors, seed)
            source = "independent normal draws, which ignore their covariance"
        layout = equations.layout
        if (self.coefficients[:, layout.shape[layout.form == 0]] <= 0).any():
            raise ValueFault("The shape of a Weibull equation must be positive in every draw.")
        self.treated = np.array([OLDEST if own.years is None else own.years for own in treatments])
        rows = max(own.sizes.get("draw", 1) for own in inputs.values())
        self.shifts = np.zeros((rows, len(treatments), len(equations.paths)))
        self.yearly, self.once = np.zeros(
            (2, rows, len(treatments), len(self.outcomes), len(states) + 1)
        )
        for key, value in inputs.items():
            self._place(key, value, {"states": states, "events": [*events, ""]})
        self.description = [
            f"Coefficients: {source}.",
            *(
                f"{amounts.described(key)}: {float(own.mean()):g}"
                for key, own in inputs.items()
                if key[0] != LIFE_YEARS
            ),
            *(
                f"{label} lasts {own.years} years."
                for label, own in zip(self.strategies, treatments, strict=False)
                if own.years is not None
            ),
            *(
                f"{name} is discounted at {own.discount:.1%} a year."
                for name, own in self.outcomes.items()
                if own.discount
            ),
        ]

    def doubts(self, start: np.ndarray) -> list[str]:
        """A shift that is cut off at a limit for many patients is probably in another unit."""
        found = []
        for (strategy, path), shift in np.ndenumerate(self.shifts.mean(axis=0)):
            column = self.equations.structure.columns[name := self.equations.paths[path]]
            shifted = start[:, self.equations.slots.index(name)] + shift
            if column.plausible and (np.clip(shifted, *column.plausible) != shifted).mean() > 0.1:
                found.append(
                    f"{self.strategies[strategy]!r} shifts {name} by {shift:g}, past its limits "
                    f"for many patients. Its unit here is {column.unit or 'the same'}."
                )
        return found

    def _draw_coefficients(self, errors: np.ndarray, seed: int) -> None:
        from scipy import special

        layout, means = self.equations.layout, self.coefficients[0]
        # A Weibull shape's normal distribution is cut off at zero.
        floor, shapes = np.zeros(len(means)), layout.shape[layout.form == 0]
        floor[shapes] = special.ndtr(-means[shapes] / np.maximum(errors[shapes], 1e-300))
        chances = np.random.default_rng([seed, len(means)]).random((self.draws, len(means)))
        self.coefficients = means + errors * special.ndtri(floor + (1 - floor) * chances)
        self.inputs.append(xr.DataArray(attrs=Origin(sample="coefficients", seed=seed).as_mark()))

    def _place(
        self, key: tuple[str, ...], value: xr.DataArray, parts: Mapping[str, list[str]]
    ) -> None:
        owner, part, name = key
        values = amounts.by_draw_and_strategy(
            value, amounts.described(key), self.strategies or [ALL]
        )
        if part in parts:
            table = self.yearly if part == "states" else self.once
            table[:, :, list(self.outcomes).index(owner), parts[part].index(name)] = values
            return
        place = self.strategies.index(owner)
        values = values[:, min(place, values.shape[1] - 1)]
        if part == "treatment":
            self.yearly[:, place, list(self.outcomes).index(COST), -1] = values
        else:
            self.shifts[:, place, self.equations.paths.index(name)] = values
