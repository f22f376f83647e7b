"""A fitted set of surfaces."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import extend, spread_evenly
from epidraws.core.draws.measures import PEOPLE, PROBABILITY, RATE, UNKNOWN, Measure
from epidraws.core.errors import InputError, require_whole
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import stratum_name
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.surface.course import courses
from epidraws.estimate.surface.evidence import covered, holds, read_evidence, weighted_terms
from epidraws.estimate.surface.model import at_risk_positions, full_log_likelihood, group_suffix
from epidraws.estimate.surface.results import annual_percentage_change, by_age_group
from epidraws.inference.fit import Fit
from epidraws.inference.rows import ScoredRows
from epidraws.project.cohort.markov import Markov
from epidraws.project.cohort.projection import Projection

GRID_DRAWS = 500
MAX_GRID_VALUES = 500_000_000
_TRENDS = ("prevalence", "rate", "entry_rate")
_GRIDS = ("transition_rate", "death_rate", "people")


@explains_bad_arguments
class SurfaceFit(Fit, kind="surface"):
    """By age group and year: `prevalence`, `rate`, and `entry_rate`, which is into a state among
    everyone in earlier ones. Each has an annual percentage change, such as `rate_apc`.

    By single age and year, for 500 evenly spaced draws: `transition_rate`, `death_rate` and
    `people`. `grid` gives those for any draws and years.
    """

    _last_grid: Mapping[str, xr.DataArray] = {}

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset], about: dict[str, Any]) -> "SurfaceFit":
        posterior, constants = groups["posterior"], groups["constant_data"]
        if ahead := constants.sizes["year"] - constants.sizes["fitted_year"]:
            dims = ("chain", "draw", "group", "ahead", "transition")
            rng = np.random.default_rng(
                [about["sampling"]["seed"], int(about["data_hash"][:8], 16)]
            )
            shocks = rng.normal(size=[posterior.sizes.get(dim, ahead) for dim in dims])
            years = constants["year"].values[-ahead:]
            groups["posterior"] = posterior.assign(
                forecast_shock=xr.DataArray(shocks, {"ahead": years}, dims)
            )
        return cls(groups, about | {"headline": [*_TRENDS, *(f"{name}_apc" for name in _TRENDS)]})

    @property
    def _constants(self) -> xr.Dataset:
        return self.groups["constant_data"]

    @property
    def _last_fitted(self) -> int:
        return int(self._constants["year"][self._constants.sizes["fitted_year"] - 1])

    @cached_property
    def _evidence(self) -> pd.DataFrame:
        return self.groups["observed_data"].to_dataframe().reset_index(drop=True)

    @cached_property
    def _trends(self) -> dict[str, xr.DataArray]:
        return by_age_group(self.groups, self.about)

    def _thinned(self, quantity: str, draws: int) -> xr.DataArray:
        if quantity not in _GRIDS:
            return super()._thinned(quantity, draws)
        count = min(draws, self.groups["sample_stats"]["deviance"].size)
        if len(self._last_grid.get(quantity, ())) != count:
            self._last_grid = self.grid(count)
        return self._last_grid[quantity]

    def _derived_quantities(self) -> dict[str, Callable[[], xr.DataArray]]:
        def value(name: str) -> xr.DataArray:
            if name.endswith("_apc"):
                return annual_percentage_change(self._trends[name[:-4]], self.about["trend_years"])
            return self._trends[name] if name in _TRENDS else self._thinned(name, GRID_DRAWS)

        return {name: partial(value, name) for name in (*self.about["headline"], *_GRIDS)}

    def _measure(self, quantity: str) -> Measure:
        if quantity.endswith("rate"):
            return Measure(RATE, stated=True)
        return {"people": Measure(PEOPLE), "prevalence": Measure(PROBABILITY)}.get(
            quantity, UNKNOWN
        )

    def _posterior_for_pymc(self) -> xr.Dataset:
        posterior, count = self.groups["posterior"], len(self._grouping)
        for group in range(count):
            if (free := self.groups.get(f"standardised/{group}")) is not None and free.data_vars:
                suffix = group_suffix(group, count)
                renamed = {name: f"{name}{suffix}" for name in (*free, "ratio") if suffix}
                posterior = posterior.assign(free.rename(renamed).data_vars)
        return posterior

    def _scored_rows(self) -> ScoredRows:
        evidence = self._evidence.rename_axis("place").reset_index()
        rows = evidence.set_index("file_row" if "file_row" in evidence else evidence["place"] + 1)
        rows, predicted = rows.sort_index(), self._draws_by_group("predicted").values
        cases, size, is_rate = (rows[key].to_numpy(float) for key in ("cases", "size", "is_rate"))

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            expected = predicted[draws][:, rows["place"]]
            return full_log_likelihood(cases, expected, size, is_rate, np, special.gammaln)

        observed = xr.DataArray(cases, {"row": rows.index.to_numpy()}, name="observed")
        return ScoredRows(observed, log_likelihood)

    def grid(
        self, draws: int | None = None, year_range: tuple[int, int] | None = None
    ) -> dict[str, xr.DataArray]:
        """By single age and year: `transition_rate`, `death_rate`, and `people` as each year opens.

        Args:
            draws: How many, evenly spaced; by default up to 500.
            year_range: The first and last year; by default all.
        """
        constants, available = self._constants, self.groups["sample_stats"]["deviance"].size
        count = min(GRID_DRAWS, available) if draws is None else draws
        require_whole("draws", count, 1, available)
        every = constants["year"].values
        first, last = year_range or every[[0, -1]]
        if not every[0] <= first <= last <= every[-1]:
            raise InputError(
                f"The fit covers {every[0]}-{every[-1]}. For later years, set forecast_to."
            )
        kept, states, moves = (
            slice(first - every[0], last - every[0] + 1),
            self.about["states"],
            self.about["moves"],
        )
        shapes = [
            (count, last - first + 1, size, constants.sizes["age"], constants.sizes["group"])
            for size in (len(moves), len(states), len(states))
        ]
        if sum(np.prod(shape, dtype=float) for shape in shapes) > MAX_GRID_VALUES:
            raise InputError(
                f"That is over the limit of {MAX_GRID_VALUES:,} values. Ask for fewer draws or "
                "years."
            )
        rate, death, people = map(np.empty, shapes)
        for group in range(constants.sizes["group"]):
            done = 0
            for course in courses(
                self.groups, list(moves.values()), group, spread_evenly(available, count)
            ):
                own = (slice(done, done := done + len(course.rate)), ..., group)
                ratio, shares = course.ratio[:, kept], course.opening[:, kept]
                rate[own] = course.rate[:, kept]
                death[own] = (
                    ratio
                    * constants["mortality"].values[group, kept, None]
                    / (ratio * shares).sum(axis=2, keepdims=True)
                )
                people[own] = shares * constants["people"].values[group, kept, None]
        grids: dict[str, xr.DataArray] = {}
        for name, values in zip(_GRIDS, (rate, death, people), strict=True):
            inner = {"transition": list(moves)} if name == "transition_rate" else {"state": states}
            coords = {
                "year": every[kept],
                **inner,
                "age": constants["age"].values,
                "group": self._grouping.labels,
            }
            labelled = self._grouping.unstack(xr.DataArray(values, coords, ("draw", *coords)))
            grids[name] = self._with_provenance(labelled, name)
        return grids

    def project(
        self,
        *,
        year: int | None = None,
        years: int | None = None,
        draws: int | None = None,
        **settings: Any,
    ) -> Projection:
        """The fitted population, open at the youngest age, through the fitted transitions.

        Past the oldest age, that age's rates hold. Export the result for the transition matrices.

        Args:
            year, years: The start and the horizon; by default the whole fit and its forecast.
            draws: How many, evenly spaced; by default up to 500.
            settings: Further arguments of `Markov.project`, such as `outcomes`.
        """
        (grid, first, horizon), states = self._horizon(year, years, draws), self.about["states"]
        rate, death, people = (
            extend(grid["transition_rate"], age="last"),
            extend(grid["death_rate"], age="last"),
            grid["people"],
        )
        rates = {
            (states[a], states[b]): rate.sel(transition=name, drop=True)
            for name, (a, b) in self.about["moves"].items()
        }
        rates |= {(state, "dead"): death.sel(state=state, drop=True) for state in states}
        start, entering = (
            people.sel(year=first, drop=True),
            people.isel(age=[0]).where(people["year"] > first, 0),
        )
        return Markov([*states, "dead"], rates=rates).project(
            {state: start.sel(state=state, drop=True) for state in states},
            entrants={state: entering.sel(state=state, drop=True) for state in states},
            **{"year": first, "years": horizon, "name": self.name, **settings},
        )

    def _horizon(
        self, year: int | None, years: int | None, draws: int | None
    ) -> tuple[dict[str, xr.DataArray], int, int]:
        every = self._constants["year"].values
        first = int(every[0]) if year is None else year
        horizon = int(every[-1]) + 1 - first if years is None else years
        return self.grid(draws, (first, first + horizon - 1)), first, horizon

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        """Each row of evidence beside its 95% predictive interval, which includes sampling error.

        Args:
            data: New evidence, in the same columns; by default the evidence that was fitted.
        """
        evidence = self._evidence if data is None else self._read(data)
        expected = (
            self._draws_by_group("predicted").values if data is None else self._expected(evidence)
        )
        rng = np.random.default_rng(self.about["sampling"]["seed"])
        size, is_rate, estimate = (
            evidence[name].to_numpy() for name in ("size", "is_rate", "estimate")
        )
        people = np.maximum(size.round(), 1).astype(int)
        replicated = np.where(
            is_rate,
            rng.poisson(expected * size) / size,
            rng.binomial(people, expected * ~is_rate) / people,
        )
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
        table = evidence[["measure", "age_group", "period", "estimate", "size"]].rename(
            columns={"size": "effective_size"}
        )
        table.insert(0, "group", np.array(self._grouping.labels)[evidence["group_of"]])
        below = ((replicated < estimate).mean(axis=0) + (replicated <= estimate).mean(axis=0)) / 2
        return table.assign(
            predicted=expected.mean(axis=0),
            lower=lower,
            upper=upper,
            percentile=100 * below,
            inside=(lower <= estimate) & (estimate <= upper),
        )

    def _read(self, data: TableLike) -> pd.DataFrame:
        table, about, constants = read_table(data), self.about, self._constants
        evidence = read_evidence(
            table,
            about["columns"],
            about["states"],
            list(about["moves"]),
            constants["age"].values,
            constants["year"].values,
        )
        return evidence.assign(group_of=self._grouping.of_rows(table))

    def _expected(self, evidence: pd.DataFrame) -> np.ndarray:
        constants, moves = self._constants, self.about["moves"]
        draws = np.arange(self.groups["sample_stats"]["deviance"].size)
        expected = np.empty((len(draws), len(evidence)))
        for group, rows in evidence.groupby("group_of"):
            terms, weights = weighted_terms(
                rows,
                self.about["states"],
                moves,
                constants["age"].values,
                constants["year"].values,
                constants["people"].values[group],
            )
            sums = []
            for course in courses(self.groups, list(moves.values()), group, draws):
                shares, rates = (own.reshape(len(own), -1) for own in (course.middle, course.rate))
                values = (
                    weights
                    * shares[:, terms[:, 1]]
                    * np.where(terms[:, 2] < 0, 1, rates[:, terms[:, 2]])
                )
                sums.append(
                    np.add.reduceat(values, np.unique(terms[:, 0], return_index=True)[1], axis=1)
                )
            padded = np.column_stack([np.concatenate(sums), np.ones(len(draws))])
            expected[:, rows.index] = padded[:, : len(rows)] / padded[:, at_risk_positions(rows)]
        return expected

    @cached_property
    def _observed(self) -> np.ndarray:
        """Whether any evidence covers each (group, year, age)."""
        ages, years = self._constants["age"].values, self._constants["year"].values
        seen = np.array(
            [
                covered(rows, ages, years).any(axis=0)
                for _, rows in self._evidence.groupby("group_of")
            ]
        )
        return seen & (years <= self._last_fitted)[:, None]

    @cached_property
    def _notes(self) -> Mapping[str, Mapping[str, str]]:
        ages, years = self._constants["age"].values, self._constants["year"].values
        labels = self._grouping.labels
        notes: dict[str, dict[str, str]] = {}
        for name in _TRENDS:
            value = self._trends[name].isel(draw=0)
            notes[name], notes[f"{name}_apc"] = {}, {}
            for cell in np.ndindex(value.shape[:-1]):
                parts = [value[dim].values[at] for dim, at in zip(value.dims, cell, strict=False)]
                group, inside = stratum_name(parts[1:-1]), holds(parts[-1], ages)
                seen = (
                    self._observed[labels.index(group)]
                    if group in labels
                    else self._observed.min(axis=0)
                )
                share = seen[:, inside].mean(axis=1) if inside.any() else seen.mean(axis=1)
                for year, own in zip(years, share, strict=True):
                    notes[name][stratum_name([*parts, year])] = (
                        "Forecast." if year > self._last_fitted else _gap_note(own)
                    )
                notes[f"{name}_apc"][stratum_name(parts)] = "" if share.any() else _gap_note(0)
        return notes

    def _reported_draws(self) -> dict[str, xr.DataArray]:
        whole = super()._reported_draws()
        return {
            name: own.sel(year=[self._last_fitted]) if "year" in own.dims else own
            for name, own in whole.items()
        }

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"evidence": self.predict()}
        if "cross_validation" in self.groups:
            tables["cross_validation"] = (
                self.groups["cross_validation"].to_dataframe().reset_index()
            )
        return tables

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.surface import plots as surfaces

        labels, columns = self._grouping.labels, self._grouping.as_dicts()

        def each_group(name: str) -> dict[str, xr.DataArray]:
            return {label: self[name].sel(own) for label, own in zip(labels, columns, strict=True)}

        return {
            "prevalence": lambda: surfaces.trend_plot(
                each_group("prevalence"), self.predict(), self._last_fitted
            ),
            "rates": lambda: surfaces.trend_plot(
                each_group("rate"), self.predict(), self._last_fitted
            ),
            "surfaces": lambda: surfaces.heat_maps(
                {
                    key: own.sel(year=slice(None, self._last_fitted))
                    for key, own in each_group("transition_rate").items()
                },
                self._observed,
            ),
            "coverage": lambda: surfaces.coverage_plot(self.predict()),
        }


def _gap_note(share: float) -> str:
    return (
        "" if share == 1 else "Some of these ages have no data." if share else "No data cover this."
    )
