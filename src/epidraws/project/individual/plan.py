"""A run's coefficients, treatments and amounts, with their draws paired and laid out as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.draws import MAX_DRAWS, Input, as_draws, pair_draws
from epidraws.core.errors import ValueFault, require_whole_number
from epidraws.core.origins import Origin, warn_if_unconverged
from epidraws.data.patients import Units
from epidraws.project.individual.baseline import OLDEST_AGE
from epidraws.project.individual.coefficients import independent_normal_draws
from epidraws.project.individual.equations import Equations
from epidraws.project.individual.layout import Layout, weibull_shape_positions
from epidraws.project.individual.run import WHILE_TREATED
from epidraws.project.individual.treatments import Treatment
from epidraws.project.outcomes import Outcome
from epidraws.project.simulation import amounts
from epidraws.project.simulation.amounts import (
    ALIVE,
    COST,
    DEATH,
    ENTRY,
    LIFE_YEARS,
    QALYS,
    AmountKey,
)

# The quantities by which strategies are compared, beside the outcomes.
RISK = "risk"
CUMULATIVE_INCIDENCE = "cumulative_incidence"


# How many draws are made from standard errors, if no other input has draws.
DEFAULT_DRAWS = 200
# The label of all the groups together, and of the one strategy of a run that names none.
ALL = "all"
# A shift that is cut off at a limit for more than this share of the patients is questioned.
_MOST_CUT_OFF = 0.1


@dataclass(frozen=True)
class _ShiftKey:
    """Names what a strategy adds to one risk factor."""

    strategy: str
    risk_factor: str

    def __str__(self) -> str:
        return amounts.input_label(self.strategy, "shift of", self.risk_factor)


@dataclass(frozen=True)
class _TreatmentCostKey:
    """Names a strategy's yearly cost."""

    strategy: str

    def __str__(self) -> str:
        return amounts.input_label(self.strategy, "treatment", COST)


_InputKey = _ShiftKey | _TreatmentCostKey | AmountKey


class Plan:
    """All that varies by draw or by strategy in one run.

    Attributes:
        equations: The model.
        strategies: Their names. If the user gave none, this is empty and there is one treatment.
        outcomes: The model's and the user's.
        draws: How many draws are simulated.
        inputs: Every array that went in, from which the result takes its origins and caveats.
        coefficients, shifts, years_treated, yearly_amounts, event_amounts: As in `Run`.
        description: The inputs, in lines.
    """

    def __init__(
        self,
        equations: Equations,
        layout: Layout,
        *,
        strategies: Mapping[str, Treatment] | None,
        outcomes: Mapping[str, Outcome] | None,
        units: Units,
        seed: int,
        draws: int | None,
        uncertain: bool,
    ) -> None:
        amounts.require_strategies(strategies, Treatment)
        self.equations = equations
        self.strategies = [str(name) for name in strategies or ()]
        self._treatments = list(strategies.values()) if strategies else [Treatment()]
        inputs = self._read_inputs(outcomes, units)

        self.coefficients = equations.coefficients.means[None]
        inputs = self._pair_draws(inputs, draws, uncertain)
        source = "the table's own draws" if len(self.coefficients) > 1 else "fixed"
        standard_errors = equations.coefficients.standard_errors
        shape_positions = weibull_shape_positions(layout)
        if uncertain and standard_errors is not None and standard_errors.any():
            self._draw_coefficients(standard_errors, shape_positions, draws, seed)
            source = "independent normal draws, which ignore their covariance"
        if (self.coefficients[:, shape_positions] <= 0).any():
            raise ValueFault("The shape of a Weibull equation must be positive in every draw.")

        self.years_treated = np.array([treatment._years_treated for treatment in self._treatments])
        self._lay_out(inputs)
        self.description = [f"Coefficients: {source}.", *self._describe(inputs)]

    def doubtful_shifts(self, start: np.ndarray) -> list[str]:
        """A warning for each shift that is often cut off, and so is probably in another unit.

        `start` has the patients' variables, as (patient, variable).
        """
        warnings = []
        for (strategy, path), shift in np.ndenumerate(self.shifts.mean(axis=0)):
            name = self.equations.paths[path]
            column = self.equations.structure.columns[name]
            if not column.plausible:
                continue
            shifted = start[:, self.equations.variables.index(name)] + shift
            is_cut_off = np.clip(shifted, *column.plausible) != shifted
            if is_cut_off.mean() > _MOST_CUT_OFF:
                warnings.append(
                    f"{self.strategies[strategy]!r} shifts {name} by {shift:g}, past its limits "
                    f"for many patients. Its unit here is {column.unit or 'the same'}."
                )
        return warnings

    def _read_inputs(
        self, outcomes: Mapping[str, Outcome] | None, units: Units
    ) -> dict[_InputKey, xr.DataArray]:
        """The shifts, costs and amounts, as draws. This also settles `outcomes`."""
        stated: dict[_InputKey, Input] = {}
        for strategy, treatment in zip(self.strategies, self._treatments, strict=False):
            require_whole_number(
                f"The years of {strategy!r}", treatment._years_treated, 0, OLDEST_AGE
            )
            shifts = treatment._converted_shifts(strategy, self.equations, units)
            for risk_factor, shift in shifts.items():
                stated[_ShiftKey(strategy, risk_factor)] = shift
            if treatment.yearly_cost is not None:
                stated[_TreatmentCostKey(strategy)] = treatment.yearly_cost

        built_in = {LIFE_YEARS: Outcome(states={ALIVE: 1})}
        if self.equations.structure.utilities:
            built_in[QALYS] = Outcome(states=self.equations.structure.utilities)
        if any(treatment.yearly_cost is not None for treatment in self._treatments):
            built_in[COST] = Outcome()
            amounts.warn_of_other_costs(outcomes)
        self.outcomes = amounts.merged_outcomes(
            built_in, outcomes, reserved=(RISK, CUMULATIVE_INCIDENCE)
        )

        inputs: dict[_InputKey, xr.DataArray] = {
            key: as_draws(number, str(key)) for key, number in stated.items()
        }
        histories = self.equations.histories
        inputs.update(
            amounts.outcome_inputs(self.outcomes, [*histories, ALIVE], [*histories, DEATH]).items()
        )
        return inputs

    def _pair_draws(
        self, inputs: dict[_InputKey, xr.DataArray], draws: int | None, uncertain: bool
    ) -> dict[_InputKey, xr.DataArray]:
        """The inputs with a common number of draws. Joint draws of coefficients are paired too."""
        by_label = {str(key): array for key, array in inputs.items()}
        stated = self.equations.coefficients
        has_joint_draws = uncertain and stated.has_draws
        if has_joint_draws:
            by_label["the coefficients"] = xr.DataArray(stated.values, dims=("draw", "term"))
        paired, draw_numbers = pair_draws(by_label, draws)
        self.inputs = list(paired.values())
        self.draws = len(draw_numbers)
        warn_if_unconverged(self.inputs, "simulation")
        if has_joint_draws:
            self.coefficients = paired.pop("the coefficients").values.copy()
        return dict(zip(inputs, paired.values(), strict=True))

    def _draw_coefficients(
        self, standard_errors: np.ndarray, shape_positions: np.ndarray, draws: int | None, seed: int
    ) -> None:
        """Replace the point estimates by as many draws as the other inputs have."""
        if not any("draw" in array.dims for array in self.inputs):
            self.draws = DEFAULT_DRAWS if draws is None else draws
        require_whole_number("draws", self.draws, 2, MAX_DRAWS)
        self.coefficients = independent_normal_draws(
            self.coefficients[0], standard_errors, shape_positions, self.draws, seed
        )
        self.inputs.append(xr.DataArray(attrs=Origin(sample="coefficients", seed=seed).as_mark()))

    def _lay_out(self, inputs: Mapping[_InputKey, xr.DataArray]) -> None:
        """Put each input in its place in `shifts`, `yearly_amounts` or `event_amounts`."""
        paths = self.equations.paths
        histories = self.equations.histories
        states = [*histories, ALIVE]
        events = [*histories, DEATH, ENTRY]
        outcomes = list(self.outcomes)
        draw_rows = max(array.sizes.get("draw", 1) for array in inputs.values())
        self.shifts = np.zeros((draw_rows, len(self._treatments), len(paths)))
        self.yearly_amounts = np.zeros(
            (draw_rows, len(self._treatments), len(outcomes), len(events))
        )
        self.event_amounts = np.zeros(self.yearly_amounts.shape)
        for key, array in inputs.items():
            values = amounts.by_draw_and_strategy(array, str(key), self.strategies or [ALL])
            if isinstance(key, AmountKey):
                outcome = outcomes.index(key.outcome)
                if key.part == "states":
                    self.yearly_amounts[:, :, outcome, states.index(key.name)] = values
                else:
                    self.event_amounts[:, :, outcome, events.index(key.name)] = values
                continue
            # A treatment's input applies to its strategy alone, even if it is stated for each.
            strategy = self.strategies.index(key.strategy)
            by_draw = values[:, min(strategy, values.shape[1] - 1)]
            if isinstance(key, _ShiftKey):
                self.shifts[:, strategy, paths.index(key.risk_factor)] = by_draw
            else:
                treated = len(histories) + WHILE_TREATED
                self.yearly_amounts[:, strategy, outcomes.index(COST), treated] = by_draw

    def _describe(self, inputs: Mapping[_InputKey, xr.DataArray]) -> list[str]:
        """A line for each input's mean, each treatment that ends, and each discount rate."""
        lines = []
        for key, array in inputs.items():
            belongs_to = key.outcome if isinstance(key, AmountKey) else key.strategy
            if belongs_to != LIFE_YEARS:
                lines.append(f"{key}: {float(array.mean()):g}")
        for strategy, treatment in zip(self.strategies, self._treatments, strict=False):
            if treatment.years is not None:
                lines.append(f"{strategy} lasts {treatment.years} years.")
        return lines + amounts.describe_discounts(self.outcomes)
