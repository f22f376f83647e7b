"""A surface with no time dimension. Inside, it is a surface of one year, numbered 0."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.core.result import Notes, PlotMakers
from epidraws.data.reader import TableLike
from epidraws.estimate.surface.fit import SurfaceFit
from epidraws.estimate.surface.results import by_age_group

_BY_AGE_GROUP = ["prevalence", "rate", "entry_rate"]


class SteadyFit(SurfaceFit, kind="steady_surface"):
    """The quantities of a `SurfaceFit`, without years or annual percentage changes."""

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset], about: dict[str, Any]) -> "SteadyFit":
        return cls(groups, about | {"headline": _BY_AGE_GROUP})

    @cached_property
    def _trends(self) -> dict[str, xr.DataArray]:
        return _timeless(by_age_group(self.groups, self.about))

    def grid(
        self, draws: int | None = None, year_range: tuple[int, int] | None = None
    ) -> dict[str, xr.DataArray]:
        return _timeless(super().grid(draws, year_range))

    def _horizon(
        self, year: int | None, years: int | None, draws: int | None
    ) -> tuple[dict[str, xr.DataArray], int, int]:
        first = year or 0
        every = {"year": range(first, first + (years or 1))}
        return (
            {name: own.expand_dims(every) for name, own in self.grid(draws).items()},
            first,
            years or 1,
        )

    @cached_property
    def _notes(self) -> Notes:
        return {}

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        return super().predict(data).drop(columns="period")

    def _model_plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import curve_plot
        from epidraws.estimate.surface.plots import age_plot

        groups = list(self._grouping.levels)
        return {
            "prevalence": lambda: age_plot(
                self["people"], self.predict(), self._grouping.as_dicts()
            ),
            "rates": lambda: curve_plot(
                self["transition_rate"], "age", groups, "Age (years)", "Rate a year"
            ),
        }


def _timeless(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    return {name: own.isel(year=0, drop=True) for name, own in arrays.items()}
