"""A population's tallies, scaled up to the country and labelled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.project.population.country import PopulationTallies
from epidraws.project.population.diseases import OTHER_CAUSE
from epidraws.project.population.job import CHANCE_STEP, PopulationJob
from epidraws.project.simulation.batches import increments
from epidraws.project.simulation.record import CurvePlot

# What a result has beside its outcomes.
QUANTITIES = (
    "population",
    "new_cases",
    "prevalent_cases",
    "deaths",
    "incidence",
    "prevalence",
    "shares",
    "share_above",
    "cases_avoided",
    "cumulative_cases_avoided",
)


@dataclass(frozen=True)
class FinishedRun:
    """A run's tallies, with the job that made them and the calendar years that they cover."""

    tallies: PopulationTallies
    job: PopulationJob
    calendar: np.ndarray

    def batch_estimates(self, discounts: np.ndarray) -> dict[str, xr.DataArray]:
        """Each batch's estimate of each quantity. `discounts` are as (outcome, year)."""
        tallies, job = self.tallies, self.job
        bins = range(tallies.people.shape[-1])
        population = self._for_country(tallies.people, "bin", bins).sum("bin")
        new_cases = self._for_country(tallies.expected_cases * CHANCE_STEP, "disease", job.diseases)
        prevalent_cases = self._for_country(tallies.prevalent_cases, "disease", job.diseases)
        shares = self._category_shares()
        estimates = {
            "population": population,
            "new_cases": new_cases,
            "prevalent_cases": prevalent_cases,
            "deaths": self._deaths(),
            "incidence": new_cases / population,
            "prevalence": prevalent_cases / population,
            "shares": shares,
            "share_above": self._share_above_limits(shares),
        }
        if len(job.strategies) > 1:
            # Subtracting from 0 gives 0 where nothing changes, and negating would give -0.
            avoided = 0 - increments(new_cases).cumsum("year")
            estimates["cumulative_cases_avoided"] = avoided
            estimates["cases_avoided"] = avoided.isel(year=-1, drop=True)
        discounted = tallies.amounts / job.scales * discounts.T
        amounts = self._for_country(discounted, "outcome", job.outcomes)
        for outcome in job.outcomes:
            by_year = amounts.sel(outcome=outcome, drop=True)
            estimates[f"{outcome}_by_year"] = by_year
            estimates[outcome] = by_year.sum("year")
        return estimates

    def _for_country(self, sums: np.ndarray, dim: str, labels: Sequence[object]) -> xr.DataArray:
        """From (unit, scenario, year, dim) to national (draw, batch, strategy, dim, year)."""
        batch_sizes = self.job.batch_sizes
        # By batch, how many of the country's people one simulated person stands for.
        weights = self.job.entrants.sum() / batch_sizes
        by_batch = sums.reshape(-1, len(batch_sizes), *sums.shape[1:])
        totals = by_batch * weights[:, None, None, None]
        coords = {"strategy": self.job.strategies, "year": self.calendar, dim: labels}
        return xr.DataArray(totals, coords, ("draw", "batch", *coords)).transpose(..., "year")

    def _deaths(self) -> xr.DataArray:
        causes = [*self.job.diseases, OTHER_CAUSE]
        by_cause = self._for_country(self.tallies.deaths, "cause", causes)
        return xr.concat([by_cause, by_cause.sum("cause").expand_dims(cause=["all"])], "cause")

    def _category_shares(self) -> xr.DataArray:
        """Each category's share of those who are old enough to have the risk factor."""
        risk_factor = self.job.risk_factor
        bin_starts = np.r_[-np.inf, self.job.relative_risks.levels]
        # Someone who is shifted beyond the outer limits is in the category at that end.
        category_of_bin = np.searchsorted(risk_factor.limits[1:-1], bin_starts, side="right")
        # As (bin, category), 1 where the bin is in the category.
        membership = np.eye(len(risk_factor.categories), dtype=np.int64)[category_of_bin]
        old_enough = self.tallies.people[..., :-1]
        counts = self._for_country(old_enough @ membership, "category", risk_factor.categories)
        return counts / counts.sum("category")

    def _share_above_limits(self, shares: xr.DataArray) -> xr.DataArray:
        """The share above each limit that lies between two categories."""
        below = shares.cumsum("category", skipna=False).isel(category=slice(-1))
        above = 1 - below.rename(category="level")
        inner_limits = self.job.risk_factor.limits[1:-1]
        return above.clip(0, 1).assign_coords(level=[f"{limit:g}" for limit in inner_limits])


def yearly_plots(has_comparison: bool) -> dict[str, CurvePlot]:
    """The result's figures, each with a line for every strategy. The main one is first."""
    axis_titles = {
        "cumulative_cases_avoided": "Cases avoided so far",
        "shares": "Share of those old enough to have the risk factor",
        "prevalent_cases": "People with the disease",
        "new_cases": "New cases a year",
    }
    if not has_comparison:
        del axis_titles["cumulative_cases_avoided"]
    return {
        quantity: CurvePlot(quantity=quantity, along="year", lines=["strategy"], x="Year", y=title)
        for quantity, title in axis_titles.items()
    }
