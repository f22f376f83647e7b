"""`MultiStateFit`: what a fitted multi-state model records, and the rates that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import as_draws, sum_inputs
from epidraws.core.draws.measures import UNKNOWN_MEASURE, Measure
from epidraws.core.draws.selection import select
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.estimate import multinomial
from epidraws.estimate.multistate.cohorts import counts_by_cohort
from epidraws.estimate.multistate.rates import Move, RateLevels
from epidraws.estimate.profiles import FitWithProfile
from epidraws.estimate.rate_exports import FitOfRates, RatesByMove
from epidraws.inference.fit import DerivedQuantities
from epidraws.inference.future_data import FutureData
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows


@dataclass(frozen=True, kw_only=True)
class MultiStateRecord(FitRecord):
    """What a fitted multi-state model records, beside what every fit does.

    Attributes:
        log_priors: For each parameter, the mean and sd of the normal prior of its log.
        rates: The parameters of each named rate.
        moves: The moves that each named rate drives.
    """

    log_priors: list[list[float]]
    rates: dict[str, RateLevels]
    moves: dict[str, list[Move]]


class MultiStateFit(FitWithProfile, FitOfRates, kind="multi_state"):
    """The result of `MultiState.fit`. Its quantities are:

    - Each rate, by the name that you gave it. One that varies has its column as a dimension.
    - `rate`: all of them together. For visits, it is by `from` and `to`, with any covariates at
      their reference values. For cohorts, it is along the dimension `parameter`, as `log_rate` is.
    - `covariate_ratio`: with covariates, the hazard ratio of each on each rate.
    - `predicted`: for cohorts, the share that each count at the end should hold.

    The plot "prevalence" sets the shares that visits found beside those that the model expects, and
    "prior" sets each rate's posterior beside its prior. "predictive" and "prior_predictive" set the
    data beside their replicates. The plots "gelman_rubin", "shrink" and "trace" show convergence,
    and "diagram" has the states and the moves.

    Example:
        With `fit` from the example of `MultiState`:

        >>> fit.quantities
        ['onset', 'fatality', 'log_rate', 'rate', 'predicted']
        >>> round(float(fit["onset"].mean()), 2)
        0.1
    """

    def rates(
        self, profile: Mapping[str, Any] | None = None, /, **by_column: Any
    ) -> dict[tuple[str, str], xr.DataArray]:
        """Give the rate of each move, ready for `Markov`. Rates that share a move are added.

        Args:
            profile: By column, the value of a covariate, or the level of a column that a rate
                varies by. A list stays a dimension. Any other covariate is at its reference.
            by_column: The same, as keywords, as in `fit.rates(sex="female", bmi=30)`.

        Returns:
            The draws of each move's rate, by (from, to).

        Example:
            With `fit` from the example of `MultiState`:

            >>> list(fit.rates())
            [('well', 'ill'), ('ill', 'dead')]
            >>> chain = ed.Markov(["well", "ill", "dead"], rates=fit.rates())
            >>> chain.project("well", years=5)["final"].dims
            ('draw', 'state')
        """
        stated = {**(profile or {}), **by_column}
        levels = {column: stated[column] for column in self._rate_dims if column in stated}
        of_covariates = {column: stated[column] for column in stated if column not in levels}
        fit = self.at(of_covariates) if of_covariates else self
        rates_by_move: dict[Move, list[xr.DataArray]] = {}
        for name, moves in self._record.moves.items():
            rate = fit[name]
            if (column := self._record.rates[name].column) in levels:
                rate = select(rate, column, levels[column])
            for source, target in moves:
                rates_by_move.setdefault((source, target), []).append(rate)
        return {move: sum_inputs(*rates) for move, rates in rates_by_move.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Set the data beside what the model expects, to check it.

        Returns:
            For visits, "pairs" counts the successive visits in each two states, and "prevalence"
            has the `observed` and `expected` share in each state by time since the first visit.

            For cohorts, "counts" has, for each count, the cohort's `row` and `people`, the
            `state`, the number `seen`, the mean number `predicted`, and the `lower` and `upper`
            95% predictive limits. The state "the others" is all those that were not counted.

        Example:
            With `fit` from the example of `MultiState`:

            >>> fit.tables()["counts"][["state", "people", "seen"]].head(3)
                    state  people    seen
            0         ill  5000.0   409.0
            1        dead  5000.0    67.0
            2  the others  5000.0  4524.0
        """
        return super().tables()

    @property
    def _record(self) -> MultiStateRecord:
        return MultiStateRecord.from_dict(self.about)

    def _derived_quantities(self) -> DerivedQuantities:
        rates = self._record.rates
        return {name: partial(self._named_rate, levels) for name, levels in rates.items()}

    @property
    def _sampled_rates(self) -> xr.DataArray:
        """By chain, draw and parameter, with any covariates at their reference values."""
        return self.groups["posterior"]["rate"]

    @property
    def _rate_dims(self) -> Sequence[str]:
        return [rate.column for rate in self._record.rates.values() if rate.column]

    @property
    def _profile_columns(self) -> list[str]:
        return []

    def _check_profile(self) -> None:
        """Cohorts have no covariates, so `at` has refused any value already."""

    def _named_rate(self, rate: RateLevels) -> xr.DataArray:
        """The draws of one named rate, with a dimension for its column if it varies by one."""
        draws = self._sampled_rates.isel(parameter=rate.places)
        if rate.column is None:
            return draws.isel(parameter=0, drop=True)
        return draws.rename(parameter=rate.column).assign_coords({rate.column: rate.levels})

    def _measure(self, quantity: str) -> Measure:
        is_rate = quantity == "rate" or quantity in self._record.rates
        return self._rate_measure if is_rate else UNKNOWN_MEASURE

    def _scored_rows(self) -> ScoredRows | None:
        """Each cohort's counts and their log likelihood, for ArviZ."""
        predicted = self._draws_by_group("predicted").values  # (draw, count)
        counts, count_of = counts_by_cohort(self.groups["observed_data"])

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            # As (draw, cohort, end state), with no share where a cohort has no such count.
            shares = np.where(count_of < 0, 0, predicted[draws][:, count_of])
            return multinomial.log_likelihood(counts.values, shares)

        return ScoredRows(counts, log_likelihood)

    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        return self.rates()

    def _future_data(self, positions: np.ndarray) -> FutureData:
        counts, count_of = counts_by_cohort(self.groups["observed_data"])
        predicted = self._draws_by_group("predicted").values[positions]
        shares = np.where(count_of < 0, 0, predicted[:, count_of])
        people = counts.values.sum(axis=1)
        description = f"n more people, followed as the cohorts of {self.name!r} were"
        return FutureData(description, "multinomial", shares, people / people.sum())

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        observed = self.groups["observed_data"]
        shares = self._draws_by_group("predicted").values  # (draw, count)
        # Taken alone, each count of a multinomial is binomial.
        rng = np.random.default_rng(self._record.sampling.seed)
        replicated = rng.binomial(observed["people"].values.astype(int), shares.clip(0, 1))
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
        counts = observed.to_dataframe().reset_index(drop=True)
        predicted = shares.mean(axis=0) * counts["people"]
        return {"counts": counts.assign(predicted=predicted, lower=lower, upper=upper)}

    @property
    def _states_and_moves(self) -> tuple[list[str], list[str], list[tuple[str, str]]]:
        moves = [
            (source, target)
            for of_rate in self._record.moves.values()
            for source, target in of_rate
        ]
        states = list(dict.fromkeys(state for move in moves for state in move))
        left = {source for source, _ in moves}
        return states, [state for state in states if state not in left], moves

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.multistate.plots import rate_prior_plot

        record = self._record
        return {
            "prior": lambda: rate_prior_plot(
                as_draws(self._sampled_rates, "rate"), record.log_priors, record.unit
            )
        }
