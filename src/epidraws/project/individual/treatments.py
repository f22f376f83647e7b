"""A strategy for patients: what it does to their risk factors, for how long, and at what cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr

from epidraws.core.arguments import HoldsArguments
from epidraws.core.draws import Input, as_draws
from epidraws.core.errors import InputError, require_choice
from epidraws.data.patients import Units, chosen_units
from epidraws.project.individual.baseline import OLDEST_AGE
from epidraws.project.individual.equations import Equations


@dataclass(frozen=True, kw_only=True)
class Treatment(HoldsArguments):
    """A strategy for `RiskEquations.simulate`. `Treatment()` leaves the risk factors untreated.

    While it lasts, the equations see each risk factor's untreated path plus its shift, within the
    factor's plausible limits. The path beneath is not changed.

    Args:
        shifts: What is added to each risk factor that has a path, as a number or draws. -1 makes a
            yes a no.
        units: The shifts' unit, or units by risk factor. It is needed where the patients' table is
            not in the equations' own.
        years: How long the shifts and the cost last; by default for life.
        yearly_cost: For each year of treatment. It is added to the outcome "cost".

    Example:
        With `model` and `patients` from the example of `RiskEquations`:

        >>> from epidraws.simulate import Treatment
        >>> drug = Treatment(shifts={"hba1c": -9}, units="mmol/mol", years=10, yearly_cost=400)
        >>> strategies = {"usual care": Treatment(), "drug": drug}
        >>> result = model.simulate(patients, strategies=strategies, seed=1, progress=False)
        >>> round(result["incremental_qalys"].item(), 1)
        0.2
    """

    shifts: Mapping[str, Input] = field(default_factory=dict)
    units: Units = None
    years: int | None = None
    yearly_cost: Input = None

    @property
    def _years_treated(self) -> int:
        return OLDEST_AGE if self.years is None else self.years

    def _converted_shifts(
        self, strategy: str, equations: Equations, table_units: Units
    ) -> dict[str, xr.DataArray]:
        """The shifts in the equations' units. `strategy` is this treatment's name, for messages."""
        if not isinstance(self.shifts, Mapping):
            raise InputError(f"The shifts of {strategy!r} must be a dictionary by risk factor.")
        if not isinstance(self.units, str | Mapping | None):
            raise InputError(f"The units of {strategy!r} are one unit, or a dictionary of them.")
        columns = equations.structure.columns
        # Each of these names only the factors that are not in the equations' units.
        unit_of_shift = chosen_units(columns, self.units)
        unit_in_table = chosen_units(columns, table_units)
        converted = {}
        for factor, shift in self.shifts.items():
            require_choice("risk factor", factor, equations.paths)
            if factor in unit_in_table and not self.units:
                raise InputError(
                    f"Is the shift of {factor} in {strategy!r} in {unit_in_table[factor]}, like "
                    f"the table, or in {columns[factor].unit}, like the equations? Give the "
                    "treatment units."
                )
            multiplier = 1.0
            if factor in unit_of_shift:
                # A shift is a difference, so the offset between the two units drops out.
                multiplier, _ = columns[factor].units[unit_of_shift[factor]]
            converted[factor] = as_draws(shift, f"{strategy} shift of {factor}") * multiplier
        return dict(converted)
