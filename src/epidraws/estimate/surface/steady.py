"""The fit of a surface with no time dimension. Inside, it is a surface of one year, numbered 0."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import pandas as pd
import xarray as xr

from epidraws.core.records import Notes
from epidraws.core.result import PlotMakers
from epidraws.data.reader import TableLike
from epidraws.estimate.surface.age_groups import DEAD_OF_DISEASE, by_age_group, entry_moves
from epidraws.estimate.surface.fit import ProjectionPeriod, SurfaceFit


class SteadyFit(SurfaceFit, kind="steady_surface"):
    """The quantities of a `SurfaceFit`, without years or annual percentage changes."""

    def grid(
        self, draws: int | None = None, year_range: tuple[int, int] | None = None
    ) -> dict[str, xr.DataArray]:
        return _without_year(super().grid(draws, year_range))

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        return super().predict(data).drop(columns="period")

    def _projection_period(
        self, year: int | None, years: int | None, draws: int | None
    ) -> ProjectionPeriod:
        """Any years at all, with the same rates in each. By default there is one."""
        first_year = year or 0
        years = years or 1
        calendar = {"year": range(first_year, first_year + years)}
        grid = {name: by_age.expand_dims(calendar) for name, by_age in self.grid(draws).items()}
        return ProjectionPeriod(first_year, years, grid)

    @cached_property
    def _by_age_group(self) -> dict[str, xr.DataArray]:
        record = self._record
        return _without_year(
            by_age_group(self._fitted, record.age_groups, self._grouping, record.has_population)
        )

    @cached_property
    def _notes(self) -> Notes:
        return self._notes_on_migration

    def _model_plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import curve_plot
        from epidraws.estimate.surface.plots import age_plot, deaths_by_age_plot

        disease, groups = self._record.disease, self._grouping.as_dicts()
        plots = {
            "prevalence": lambda: age_plot(
                self["people"], self.predict(), groups, self._record.counted_at
            ),
            "rates": lambda: curve_plot(
                self["transition_rate"].sel(transition=list(disease.fitted)),
                "age",
                list(self._grouping.levels),
                "Age (years)",
                "Rate a year",
            ),
        }
        if len(disease.states) in entry_moves(disease):
            plots["deaths"] = lambda: deaths_by_age_plot(self._deaths(), self.predict(), groups)
        return plots

    def _deaths(self) -> xr.DataArray:
        """Everyone's rate of death from the disease, by single age."""
        fitted = self._fitted
        single_ages = [str(age) for age in fitted.ages]
        unstandardised = replace(
            fitted, constants=fitted.constants.drop_vars("standard", errors="ignore")
        )
        rates = by_age_group(unstandardised, single_ages, self._grouping, has_population=False)
        deaths = rates["entry_rate"].sel(state=DEAD_OF_DISEASE, year=0, age_group=single_ages)
        return deaths.rename(age_group="age").assign_coords(age=fitted.ages)


def _without_year(quantities: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    return {name: draws.isel(year=0, drop=True) for name, draws in quantities.items()}
