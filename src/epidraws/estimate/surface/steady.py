"""The fit of a surface with no time dimension. Inside, it is a surface of one year, numbered 0."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd
import xarray as xr

from epidraws.core.records import Notes
from epidraws.core.result import PlotMakers
from epidraws.data.reader import TableLike
from epidraws.estimate.surface.age_groups import by_age_group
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
        return {}

    def _model_plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import curve_plot
        from epidraws.estimate.surface.plots import age_plot

        grouping = self._grouping
        return {
            "prevalence": lambda: age_plot(self["people"], self.predict(), grouping.as_dicts()),
            "rates": lambda: curve_plot(
                self["transition_rate"], "age", list(grouping.levels), "Age (years)", "Rate a year"
            ),
        }


def _without_year(quantities: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    return {name: draws.isel(year=0, drop=True) for name, draws in quantities.items()}
