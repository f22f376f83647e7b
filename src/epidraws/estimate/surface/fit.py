"""A fitted set of surfaces: its record, and the results that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.bands import parse_bands
from epidraws.core.draws import extend
from epidraws.core.draws.measures import PEOPLE, PROBABILITY, RATE, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import InputError, require_whole_number
from epidraws.core.records import Notes
from epidraws.core.result import PlotMakers
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.surface.age_groups import (
    DEAD_OF_DISEASE,
    annual_percentage_change,
    by_age_group,
    entry_moves,
)
from epidraws.estimate.surface.deaths import with_person_years
from epidraws.estimate.surface.design import Disease, Transition
from epidraws.estimate.surface.evidence import rate_measures, read_evidence
from epidraws.estimate.surface.forecast import draw_shocks
from epidraws.estimate.surface.likelihood import full_log_likelihood
from epidraws.estimate.surface.migration import assign_scenarios
from epidraws.estimate.surface.model import BLOCK_DIMS, block_suffix
from epidraws.estimate.surface.notes import cells_with_data, notes_on_gaps, notes_on_migration
from epidraws.estimate.surface.predictive import expected_values, predictive_table
from epidraws.estimate.surface.single_ages import by_single_age_and_year, quantities_by_single_age
from epidraws.estimate.surface.trajectories import FittedSurfaces
from epidraws.inference.fit import DerivedQuantities, Fit
from epidraws.inference.future_data import FutureData
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows
from epidraws.project.cohort.markov import Markov
from epidraws.project.cohort.projection import Projection

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

GRID_DRAWS = 500
BY_AGE_GROUP = ("prevalence", "rate", "entry_rate")
TRENDS = tuple(f"{name}_apc" for name in BY_AGE_GROUP)


@dataclass(frozen=True, kw_only=True)
class SurfaceRecord(FitRecord):
    """What a fitted surface says of itself.

    Attributes:
        states: The living states, in the order of the disease.
        moves: Each transition's source and target, as positions among the states and "dead".
        age_groups: The bands in which results are given.
        trend_years: Every year of the annual percentage change.
        columns: The user's names for the evidence's columns, where they are not the usual ones.
        has_population: Whether `people` was given, so that the groups can be added together.
        known: The transitions whose rates were given.
        has_life_table: Whether `mortality` was given.
        has_migration: Whether each state has a rate of net migration.
        counted_at, migration_sd: Those arguments of `Surface`.
        pools: The groups of the other columns, within each of which the areas are pooled.
    """

    states: list[str]
    moves: dict[str, tuple[int, int]]
    age_groups: list[str]
    trend_years: list[int]
    columns: dict[str, str]
    has_population: bool
    known: list[str] = field(default_factory=list)
    has_life_table: bool = True
    has_migration: bool = False
    counted_at: str = "middle"
    migration_sd: float | None = None
    pools: Groups | None = None

    @property
    def disease(self) -> Disease:
        transitions = {name: Transition(*ends) for name, ends in self.moves.items()}
        return Disease(self.states, transitions, self.known, self.has_migration)


class ProjectionPeriod(NamedTuple):
    """The years that a projection runs for, and what `SurfaceFit.grid` gives over them."""

    first_year: int
    years: int
    grid: dict[str, xr.DataArray]


@explains_bad_arguments
class SurfaceFit(Fit, kind="surface"):
    """The rates and prevalence that a `Surface` has fitted, with any forecast.

    These quantities are by year and age group, with `crude` and, given a standard population,
    `standardised` among the age groups:

    - `prevalence`, of each later state, and of `any` if there are several.
    - `rate`, of each fitted transition, among those in the state that it leaves.
    - `entry_rate`, into a state, among everyone in earlier ones. Its state "dead of the disease" is
      the whole population's rate of death from the disease.

    Each has an annual percentage change, such as `rate_apc`, from the slope of its log.

    `transition_rate`, `death_rate` and `people` are by single age and year, for 500 evenly spaced
    draws, and so is any `migration_rate`. `grid` gives those for any draws and years. `death_rate`
    is from all causes, so it includes case fatality, and a fit with no life table has none.

    Pooled areas have `area_sd`: for each log rate, the sd between areas of its "level", and of its
    change over a decade of "age" and of "time".

    The plots are "prevalence", "rates", "surfaces" and "coverage", and "deaths" if case fatality is
    fitted.

    Example:
        With `fit` from the example of `Surface`:

        >>> fit["rate"]["age_group"].values.tolist()
        ['40-49', '50-59', '60-69', 'crude']
        >>> prevalence = fit["prevalence"].sel(state="ill", age_group="50-59", year=2009)
        >>> round(float(prevalence.mean()), 2)
        0.1
    """

    # The latest grid that was asked for by name, whose quantities are computed together.
    _last_grid: Mapping[str, xr.DataArray] = {}

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset], record: SurfaceRecord) -> Self:
        """A new fit. Any forecast's steps and scenarios of migration are drawn once, and kept."""
        posterior, constants = groups["posterior"], groups["constant_data"]
        forecast_years = constants["year"].values[constants.sizes["fitted_year"] :]
        # The data's hash keeps two fits with one seed independent.
        rng = np.random.default_rng([record.sampling.seed or 0, int(record.data_hash[:8], 16)])
        if len(forecast_years):
            posterior = posterior.assign(forecast_shock=draw_shocks(posterior, forecast_years, rng))
        if record.migration_sd:
            posterior = posterior.assign(migration_scenario=assign_scenarios(posterior, rng))
        return cls(groups | {"posterior": posterior}, record)

    def grid(
        self, draws: int | None = None, year_range: tuple[int, int] | None = None
    ) -> dict[str, xr.DataArray]:
        """The rates and the population by single age and year.

        Args:
            draws: How many, evenly spaced; by default up to 500.
            year_range: The first and last year; by default all, with any forecast.

        Returns:
            The draws of `transition_rate`, of each state's `death_rate`, and of the `people` in
            each state as the year opens, by name; and of any net `migration_rate`.

        Example:
            With `fit` from the example of `Surface`:

            >>> grid = fit.grid(draws=100, year_range=(2005, 2010))
            >>> dict(grid["death_rate"].sizes)
            {'draw': 100, 'year': 6, 'state': 2, 'age': 30}
        """
        fitted, grouping = self._fitted, self._grouping
        if draws is None:
            draws = min(GRID_DRAWS, fitted.draw_count)
        require_whole_number("draws", draws, 1, fitted.draw_count)
        grids = by_single_age_and_year(fitted, grouping.labels, draws, year_range)
        return {
            name: self._with_provenance(grouping.unstack(grid), name)
            for name, grid in grids.items()
        }

    def project(
        self,
        *,
        year: int | None = None,
        years: int | None = None,
        draws: int | None = None,
        **settings: Any,
    ) -> Projection:
        """Run the fitted population through the fitted transitions, as a Markov model.

        A new cohort enters at the youngest age each year. Past the oldest age, its rates hold.
        No one migrates, even if the fit allowed for migration.

        Args:
            year: The year of the start; by default the first that was fitted.
            years: The horizon; by default to the end of the fit and its forecast.
            draws: How many, evenly spaced; by default up to 500.
            settings: Further arguments of `Markov.project`, such as `outcomes`.

        Returns:
            The projection, with a further state, "dead". Export it for the transition matrices.

        Example:
            With `fit` from the example of `Surface`:

            >>> projection = fit.project(year=2005, years=5, draws=100)
            >>> dict(projection["trace"].sizes)
            {'draw': 100, 'time': 6, 'state': 3}
        """
        if not self._record.has_life_table:
            raise InputError(
                "A projection needs deaths from other causes, and this fit has no life table. Fit "
                "it with mortality, or put its transition_rate into a Markov model of your own."
            )
        period = self._projection_period(year, years, draws)
        disease = self._record.disease
        states = disease.states

        transition_rate = extend(period.grid["transition_rate"], age="last")
        death_rate = extend(period.grid["death_rate"], age="last")
        rates = {
            (states[source], states[target]): transition_rate.sel(transition=name, drop=True)
            for name, (source, target) in disease.transitions.items()
            if target < len(states)  # Case fatality is part of the death rate.
        }
        rates |= {(state, "dead"): death_rate.sel(state=state, drop=True) for state in states}

        people = period.grid["people"]
        start = people.sel(year=period.first_year, drop=True)
        # The first year's youngest are already in the starting population.
        entrants = people.isel(age=[0]).where(people["year"] > period.first_year, 0)
        return Markov([*states, "dead"], rates=rates).project(
            {state: start.sel(state=state, drop=True) for state in states},
            entrants={state: entrants.sel(state=state, drop=True) for state in states},
            **{"year": period.first_year, "years": period.years, "name": self.name, **settings},
        )

    def _projection_period(
        self, year: int | None, years: int | None, draws: int | None
    ) -> ProjectionPeriod:
        all_years = self._fitted.years
        if year is None:
            year = int(all_years[0])
        if years is None:
            years = int(all_years[-1]) + 1 - year
        return ProjectionPeriod(year, years, self.grid(draws, (year, year + years - 1)))

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        """Set each row of evidence beside its 95% predictive interval, with its sampling error.

        Args:
            data: New evidence, in the same columns; by default the evidence that was fitted.

        Returns:
            Each row's `group`, `measure`, `age_group`, `period`, `estimate` and `effective_size`;
            the posterior mean, `predicted`; the interval's `lower` and `upper` limits; the
            estimate's `percentile` among replicate samples; and whether it is `inside` the
            interval. A steady state has no `period`.

        Example:
            With `fit` from the example of `Surface`:

            >>> fit.predict()[["age_group", "period", "estimate", "inside"]].head(2)
              age_group     period  estimate  inside
            0     40-49  2000-2001     0.041    True
            1     50-59  2000-2001     0.088    True
        """
        if data is None:
            evidence = self._evidence
            expected = self._draws_by_group("predicted").values
        else:
            evidence = self._read_new_evidence(data)
            expected = expected_values(self._fitted, evidence)
        seed = self._record.sampling.seed
        return predictive_table(evidence, expected, self._grouping.labels, seed or 0)

    def _read_new_evidence(self, data: TableLike) -> pd.DataFrame:
        """Rows like those that were fitted, which may also be of the forecast's years."""
        record, fitted = self._record, self._fitted
        table, disease = read_table(data), record.disease
        ages, years = fitted.ages, fitted.years
        evidence = read_evidence(
            table, record.columns, record.states, rate_measures(disease), ages, years
        ).assign(group_of=self._grouping.of_rows(table), file_row=table.rows)
        mortality, people = (fitted.constants[name].values for name in ("mortality", "people"))
        by_group = [
            with_person_years(
                rows, disease, ages, years, mortality[group], people[group], record.counted_at
            )
            for group, rows in evidence.groupby("group_of")
        ]
        return pd.concat(by_group).sort_index()

    # What the results are worked out from.

    @property
    def _record(self) -> SurfaceRecord:
        return SurfaceRecord.from_dict(self.about)

    @property
    def _fitted(self) -> FittedSurfaces:
        posterior, constants = self.groups["posterior"], self.groups["constant_data"]
        record = self._record
        return FittedSurfaces(
            record.disease,
            posterior,
            constants,
            self.groups.get("migration"),
            record.has_life_table,
            record.counted_at,
        )

    @cached_property
    def _evidence(self) -> pd.DataFrame:
        """The rows that were fitted, with the groups end to end."""
        return self.groups["observed_data"].to_dataframe().reset_index(drop=True)

    @cached_property
    def _has_data(self) -> np.ndarray:
        """Whether any evidence covers each cell, as (group, year, age)."""
        return cells_with_data(self._fitted, self._evidence)

    @cached_property
    def _by_age_group(self) -> dict[str, xr.DataArray]:
        record = self._record
        return by_age_group(self._fitted, record.age_groups, self._grouping, record.has_population)

    # What `Fit` asks for.

    def _derived_quantities(self) -> DerivedQuantities:
        names = [*self._headline, *quantities_by_single_age(self._fitted)]
        return {name: partial(self._derive, name) for name in names}

    def _draws_by_group(self, quantity: str) -> xr.DataArray:
        """What a pool's areas share is by the other grouping columns."""
        draws, pools = super()._draws_by_group(quantity), self._record.pools
        if pools is None or "pool" not in draws.dims:
            return draws
        return pools.unstack(draws.rename(pool="group"))

    def _derive(self, quantity: str) -> xr.DataArray:
        if quantity in BY_AGE_GROUP:
            return self._by_age_group[quantity]
        if quantity in TRENDS:
            by_year = self._by_age_group[quantity.removesuffix("_apc")]
            return annual_percentage_change(by_year, self._record.trend_years)
        return self._thinned(quantity, GRID_DRAWS)

    def _thinned(self, quantity: str, most_draws: int) -> xr.DataArray:
        """A quantity by single age is computed only for the draws that are wanted."""
        if quantity not in quantities_by_single_age(self._fitted):
            return super()._thinned(quantity, most_draws)
        draws = min(most_draws, self._fitted.draw_count)
        if len(self._last_grid.get(quantity, ())) != draws:
            self._last_grid = self.grid(draws)
        return self._last_grid[quantity]

    def _measure(self, quantity: str) -> Measure:
        if quantity.endswith("rate"):
            return Measure(RATE, stated=True)
        measures = {"people": Measure(PEOPLE), "prevalence": Measure(PROBABILITY)}
        return measures.get(quantity, UNKNOWN_MEASURE)

    def _posterior_for_pymc(self) -> xr.Dataset:
        posterior = self.groups["posterior"]
        block_count = len(self._record.pools or self._grouping)
        for block in range(block_count):
            free = self.groups.get(f"standardised/{block}")
            if free is None or not free.data_vars:
                continue
            if suffix := block_suffix(block, block_count):
                own_dims = [dim for dim in BLOCK_DIMS if dim in free.dims]
                free = free.rename({name: f"{name}{suffix}" for name in (*free, *own_dims)})
            posterior = posterior.assign(free.data_vars)
        return posterior

    def _scored_rows(self) -> ScoredRows:
        evidence = self._evidence
        # Older saved fits do not say where each row stood in the user's table.
        file_rows = np.asarray(evidence.get("file_row", evidence.index + 1))
        file_order = np.argsort(file_rows)
        rows = evidence.iloc[file_order]
        cases, size, is_rate = (rows[name].to_numpy(float) for name in ("cases", "size", "is_rate"))
        predicted = self._draws_by_group("predicted").values

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            expected = predicted[draws][:, file_order]
            return full_log_likelihood(cases, expected, size, is_rate, np, special.gammaln)

        observed = xr.DataArray(cases, {"row": file_rows[file_order]}, name="observed")
        return ScoredRows(observed, log_likelihood)

    def _future_data(self, positions: np.ndarray) -> FutureData:
        """More of the latest evidence on prevalence; or on rates, if there is none on that."""
        rows = self._evidence
        is_rate = bool(rows["is_rate"].all())
        rows = rows[rows["is_rate"] == is_rate]
        period = max(rows["period"], key=lambda label: parse_bands([label], "period")[0].high)
        rows = rows[rows["period"] == period]
        expected = self._draws_by_group("predicted").values[positions][:, rows.index]
        # One person of a survey is counted in every measure of their age group.
        sizes = rows["size"].to_numpy()
        shares = sizes / rows.groupby(["group_of", "age_group"])["size"].max().sum()
        units = "person-years" if is_rate else "people"
        description = f"n more {units}, shared out as the evidence of {period} in {self.name!r}"
        return FutureData(description, "poisson" if is_rate else "binomial", expected, shares)

    @cached_property
    def _notes(self) -> Notes:
        labels = self._grouping.labels
        on_gaps = notes_on_gaps(self._fitted, self._by_age_group, self._has_data, labels)
        on_migration = self._notes_on_migration
        return {
            name: {
                stratum: note or on_migration.get(name, {}).get(stratum, "")
                for stratum, note in by_stratum.items()
            }
            for name, by_stratum in on_gaps.items()
        }

    @property
    def _notes_on_migration(self) -> Notes:
        """There are none once the user has said anything of migration."""
        record = self._record
        if record.has_migration or record.migration_sd is not None:
            return {}
        return notes_on_migration(record.disease, self._by_age_group, self._evidence)

    def _reported_draws(self) -> dict[str, xr.DataArray]:
        """Of the quantities that vary by year, only the last fitted year is reported."""
        last_year = [self._fitted.last_fitted_year]
        return {
            name: draws.sel(year=last_year) if "year" in draws.dims else draws
            for name, draws in super()._reported_draws().items()
        }

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"evidence": self.predict()}
        if "cross_validation" in self.groups:
            scores = self.groups["cross_validation"]
            tables["cross_validation"] = scores.to_dataframe().reset_index()
        return tables

    @property
    def _states_and_moves(self) -> tuple[list[str], list[str], list[tuple[str, str]]]:
        record = self._record
        states = [*record.states, "dead"]
        moves = [(states[source], states[target]) for source, target in record.moves.values()]
        if record.has_life_table:
            moves += [(state, "dead") for state in record.states]
        if all(target != "dead" for _, target in moves):
            return record.states, [], moves
        return states, ["dead"], moves

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.surface.plots import coverage_plot, heat_maps, trend_plot

        last_fitted, disease = self._fitted.last_fitted_year, self._record.disease

        def by_group(quantity: str, **selection: object) -> dict[str, xr.DataArray]:
            draws = self[quantity].sel(selection)
            groups = zip(self._grouping.labels, self._grouping.as_dicts(), strict=True)
            return {label: draws.sel(levels) for label, levels in groups}

        def trends(quantity: str, **selection: object) -> "Plot":
            return trend_plot(by_group(quantity, **selection), self.predict(), last_fitted)

        fitted_cells = {"year": slice(None, last_fitted), "transition": list(disease.fitted)}
        plots = {
            "prevalence": lambda: trends("prevalence"),
            "rates": lambda: trends("rate"),
            "surfaces": lambda: heat_maps(
                by_group("transition_rate", **fitted_cells), self._has_data
            ),
            "coverage": lambda: coverage_plot(self.predict()),
        }
        if len(disease.states) in entry_moves(disease):
            plots["deaths"] = lambda: trends("entry_rate", state=[DEAD_OF_DISEASE])
        return plots
