"""`Incidence`, which checks the user's arguments and table, and gives the model its numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.streams import PRIOR_ALONE, stream_mark
from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.core.origins import caveat_mark
from epidraws.data.covariates import Covariates
from epidraws.data.events import read_events
from epidraws.data.reader import TableLike, describe_reading, read_table
from epidraws.data.statuses import EventValue, describe_statuses
from epidraws.estimate.incidence.arguments import (
    FollowUpArguments,
    check_shared_population,
    read_follow_up,
    reference_by_column,
    reference_group,
)
from epidraws.estimate.incidence.cells import GroupTotals, group_pieces, sum_into_cells
from epidraws.estimate.incidence.checks import (
    overdispersion_warnings,
    prior_conflict_warnings,
    prior_driven_notes,
    replicate_data,
    summary_notes,
)
from epidraws.estimate.incidence.fit import IncidenceFit, IncidenceRecord
from epidraws.estimate.incidence.likelihood import (
    RateDraws,
    deviance_lost_by_summing,
    log_likelihood_by_row,
    plug_in_deviance,
)
from epidraws.estimate.incidence.prior_terms import GroupSizes, group_log_rates, rate_terms
from epidraws.estimate.incidence.spec import spec_of_cells, spec_of_rows
from epidraws.inference import priors
from epidraws.inference.estimator import Estimator
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampling, sample
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec

LIKELIHOODS = ("poisson", "negative_binomial")
_MAX_PRIOR_VALUES = 200_000_000
# A fit keeps this many draws of the prior, for its plot.
_KEPT_PRIOR_DRAWS = 2000


@explains_bad_arguments
class Incidence(Estimator[IncidenceFit]):
    """Estimate rates by group, from one row a person or from aggregated counts.

    It is a Poisson regression, with follow-up as the offset. For each row i:

        events[i] ~ Poisson(time[i] * rate[group[i]] * exp(covariates[i] . b))

    The fit warns if the prior conflicts with the data, or if the rows are overdispersed.

    Args:
        data: A table, as a path or a DataFrame. A row is a person or a sum of people.
        events: The column of counts, or of yes and no. A suppressed count, such as "<5", is
            censored: all that is used is that it lies in its range.
        event_value: If that column is a status, the value that counts as an event, such as 2
            or "Dead"; or a list of such values.
        time: The column of follow-up.
        time_unit: Its unit, such as "months", "days" or "1000 years". Rates, and their priors, are
            then per person-year. If none is given, they are per unit of the column.
        by: Grouping columns. Each combination that occurs has its own rate.
        covariates: Further columns, whose rate ratios are the same in every group. Rates are
            reported at their reference values: by default a number's mean over follow-up, or 0
            for a column of 0 and 1, and the first of a column's labels.
        reference: The reference group, such as "female; 40-44"; or reference values by column,
            for covariates too, such as {"sex": "female", "bmi": 25}. By default it is the first
            group with events.
        entry, exit: In place of `time`, the columns of each end of follow-up: dates, exact ages,
            or calendar years such as 2009.2. `time` can stand in for `exit`.
        birth: The column of dates of birth, which `age_bands` needs unless entry is an age.
        age_bands: Labels such as ["15-19", "20+"], or edges such as [15, 20, 45]. Follow-up is
            split across the bands, which become the grouping column "age_group". An event counts
            in the band where follow-up ends.
        year_bands: The same for calendar time, as in [2005, 2010, 2015], which become "year".
        prior: A `priors.Vague`, which is the default, or an `Informative`, `PopulationRisk`,
            `SharedRate` or `LogProduct`.
        likelihood: "poisson"; or "negative_binomial" for overdispersed rows, whose variance is
            mean + (overdispersion * mean) ** 2, with overdispersion ~ HalfNormal(1).
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {"age_group": ["20-39", "40-59"], "cases": [210, 480], "years": [21000, 16000]}
        ... )
        >>> model = ed.Incidence(invented, events="cases", time="years", by="age_group")
        >>> fit = model.fit(seed=1, progress=False)
        >>> fit.summary("rate")[["age_group", "mean"]].round(3)
          age_group  mean
        0     20-39  0.01
        1     40-59  0.03
    """

    def __init__(
        self,
        data: TableLike,
        *,
        events: str,
        event_value: EventValue = None,
        time: str | None = None,
        time_unit: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str] = (),
        reference: Any = None,
        entry: str | None = None,
        exit: str | None = None,
        birth: str | None = None,
        age_bands: Sequence[float] | Sequence[str] | None = None,
        year_bands: Sequence[float] | Sequence[str] | None = None,
        prior: priors.RatePrior | None = None,
        likelihood: str = "poisson",
        name: str = "incidence",
        caveat: str = "",
    ) -> None:
        require_choice("likelihood", likelihood, LIKELIHOODS)
        if not isinstance(prior, priors.RATE_PRIORS) and prior is not None:
            raise InputError(
                "prior must be one of epidraws.priors, such as priors.Informative(...)."
            )
        self.name = name
        self.caveat = caveat
        self.likelihood = likelihood
        self.prior = prior or priors.Vague()
        self._events_column = events

        table = read_table(data)
        given = FollowUpArguments(time, time_unit, entry, exit, birth, age_bands, year_bands)
        counts = read_events(table, events, event_value, are_people=entry is not None)
        self._rows, self._unit, self._remarks = read_follow_up(table, counts, events, given)
        if event_value is not None:
            self._remarks += (describe_statuses(table, events, counts.most > 0),)
        if self._rows.bands and likelihood != "poisson":
            raise InputError("The negative binomial needs whole rows, and not bands to split them.")
        check_shared_population(table, counts, time, [*as_name_list(by), *as_name_list(covariates)])
        self._set_up_design(as_name_list(by), as_name_list(covariates), reference)

    def _set_up_design(self, by: list[str], covariates: list[str], reference: object) -> None:
        """Find the groups, covariates, cells and prior terms, and refuse what cannot be fitted."""
        rows = self._rows
        self._groups, self._group_of = group_pieces(rows, by)
        self._totals = GroupTotals(
            events=rows.piece_events.summed(self._group_of),
            time=np.bincount(self._group_of, rows.piece_time),
        )
        reference_values = reference_by_column(reference, self._groups, covariates)
        sure_events = self._totals.events.fewest
        self._reference = reference_group(reference, self._groups, sure_events, self.prior)
        self._covariates = Covariates.of(rows.table, covariates, reference_values, rows.time)
        self._cells = sum_into_cells(rows, self._group_of, self._covariates.matrix, self.likelihood)
        self._covariates.require_identified(self._cells.covariates, self._cells.group_of)
        parameters = len(self._groups) + len(self._covariates.terms)
        if self.likelihood != "poisson" and len(rows.time) <= parameters:
            raise InputError(
                f"{rows.table.name} has no more rows than there are rates and ratios to estimate, "
                "so it cannot show overdispersion. Use likelihood='poisson'."
            )
        sizes = GroupSizes(self._totals.time, self._people_at_entry())
        self._terms = rate_terms(self.prior, self._groups, self._reference, self._covariates, sizes)

    def _people_at_entry(self) -> np.ndarray | None:
        """How many people begin in each group, or None if the rows are not people."""
        rows = self._rows
        if rows.events.most.max() > 1 or len(rows.time) <= len(self._groups):
            return None
        is_first_piece = np.diff(rows.piece_row, prepend=-1) > 0
        return np.bincount(self._group_of[is_first_piece], minlength=len(self._groups))

    def describe(self) -> list[str]:
        rows, unit = self._rows, self._unit
        family = "Poisson" if self.likelihood == "poisson" else "NegativeBinomial"
        rate = f"rate[{', '.join(self._groups.levels)}]" if self._groups.levels else "rate"
        ratios = [f"ratio^({term})" for term in self._covariates.terms]
        events = f"{rows.events.fewest.sum():,.0f}"
        if rows.events.is_suppressed.any():
            events += f" to {rows.events.most.sum():,.0f}"
        lines = [
            f"{self._events_column} ~ {family}({' * '.join([unit.name, rate, *ratios])})",
            f"{len(rows.time):,} rows, {events} events, "
            f"{rows.time.sum():,.9g} of {unit.name}. {self._covariates.reference_sentence}".strip(),
            unit.sentence,
            *self._remarks,
            *describe_reading(rows.table),
            f"Priors ({self.prior.kind.replace('_', ' ')}), as median and interval:",
            *(f"  {line}" for line in self._terms.describe()),
        ]
        if self.likelihood != "poisson":
            lines.append(
                "  overdispersion (coefficient of variation of rows' rates): HalfNormal(1)"
            )
        return lines

    def sample_prior(self, *, draws: int = 4000, seed: int | None = None) -> xr.DataArray:
        """Draw the rates from the prior alone, to check that it says what was meant.

        Args:
            draws: How many. The limits are 10 million draws, and 200 million values in all.
            seed: The same seed gives the same draws.

        Returns:
            Draws of the rate, with a dimension for each grouping column, as in `fit["rate"]`.

        Example:
            >>> import pandas as pd
            >>> import epidraws as ed
            >>> invented = pd.DataFrame({"cases": [21], "years": [2000]})
            >>> prior = ed.priors.Informative(rate=(10, 5, 20), per=1000)
            >>> model = ed.Incidence(invented, events="cases", time="years", prior=prior)
            >>> rate = model.sample_prior(draws=100_000, seed=1)
            >>> (1000 * rate).quantile([0.025, 0.5, 0.975]).values.round().tolist()
            [5.0, 10.0, 20.0]
        """
        combinations = math.prod(len(levels) for levels in self._groups.levels.values())
        values_a_draw = max(len(self._terms), combinations)
        require_whole_number(
            "draws", draws, 1, min(10 * MAX_DRAWS, _MAX_PRIOR_VALUES // values_a_draw)
        )
        seed = chosen_seed(seed)
        rates = self._groups.unstack(self._prior_rates(draws, np.random.default_rng(seed)))

        stream = f"prior {seed} {len(self._terms)}".encode()
        rates.attrs = stream_mark(stream, PRIOR_ALONE, self.name)
        if isinstance(self.prior, priors.SharedRate) and isinstance(self.prior.weights, str):
            rates.attrs |= caveat_mark(self.caveat)  # The prior's weights come from the table.
        unit = self._unit
        column = "" if unit.is_years else unit.column
        measure = Measure(RATE, stated=unit.stated, column=column, doubt=unit.doubt)
        return with_measure(rates, measure)

    def _prior_rates(self, draws: int, rng: np.random.Generator) -> xr.DataArray:
        """Forward draws of the rates, as (draw, group)."""
        data = self._terms.data
        beta = rng.normal(data["prior_mean"], data["prior_sd"], (draws, len(self._terms)))
        rates = np.exp(group_log_rates(beta, data, self._terms.construction, np))
        return xr.DataArray(rates, {"group": self._groups.labels}, ("draw", "group"), name="rate")

    def _spec(self) -> ModelSpec:
        labels = self._groups.labels
        return spec_of_cells(self._cells, self._totals, self._terms, labels, self.likelihood)

    def _spec_by_row(self) -> ModelSpec:
        return spec_of_rows(
            self._rows,
            self._group_of,
            self._covariates,
            self._terms,
            self._groups.labels,
            self.likelihood,
        )

    def _sample(self, settings: Sampling) -> IncidenceFit:
        """Sample the cells' posterior, and give it as a fit that has been checked on the rows."""
        posterior, statistics = sample(self._spec(), settings)
        draws = RateDraws.of(posterior)

        # Deviances are those of the user's rows, so models that sum them differently compare.
        lost = deviance_lost_by_summing(self._rows, self._cells)
        statistics["deviance"] += lost
        plug_in = (plug_in_deviance(self._cells, draws) + lost).reshape(
            statistics["deviance"].shape
        )
        statistics["plug_in_deviance"] = (("chain", "draw"), plug_in)

        labels = self._groups.labels
        rng = np.random.default_rng(settings.record().seed)
        checks = replicate_data(self._rows, self._cells, labels, draws, rng)
        prior_rates = self._prior_rates(_KEPT_PRIOR_DRAWS, rng)
        datasets = {
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": self._totals.as_dataset(labels),
            "prior": prior_rates.expand_dims("chain").to_dataset(),
            "checks": checks,
            **self._top_level_log_prior(posterior),
        }
        fit = IncidenceFit(datasets, self._new_record(settings, draws, checks))
        fit._rows_in_memory = self._scored_rows(draws)
        fit._cells_in_memory = self._cells
        return fit

    def _top_level_log_prior(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        data = self._terms.data
        terms = [normal_log_prior(posterior["beta"], data["prior_mean"], data["prior_sd"])]
        if "overdispersion" in posterior:
            terms.append(normal_log_prior(posterior["overdispersion"]))
        return log_prior_group(*terms)

    def _new_record(
        self, settings: Sampling, draws: RateDraws, checks: xr.Dataset
    ) -> IncidenceRecord:
        """The fit's record, with the warnings and notes that its draws call for."""
        events = self._totals.events
        warnings = prior_conflict_warnings(events, checks)
        if len(self._rows.time) > len(self._groups):
            warnings += overdispersion_warnings(checks, self.likelihood)
        prior_driven = prior_driven_notes(events, draws.rate, self.prior.kind != "vague")
        return IncidenceRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=self._headline(),
            data_hash=self._data_hash(),
            prior=self.prior.model_dump(),
            grouping=self._groups,
            reference=self._reference,
            covariates=self._covariates.terms,
            held_at=self._covariates.reference,
            unit=self._unit.name,
            follow_up=self._unit,
            warnings=warnings,
            notes=summary_notes(
                self._groups.labels,
                events,
                prior_driven,
                self._reference,
                self._covariates.reference_sentence,
            ),
        )

    def _headline(self) -> list[str]:
        """The quantities that a summary shows."""
        quantities = ["rate"]
        if len(self._groups) > 1:
            quantities.append("rate_ratio")
        if self._covariates.terms:
            quantities.append("covariate_ratio")
        if self.likelihood != "poisson":
            quantities.append("overdispersion")
        return quantities

    def _data_hash(self) -> str:
        """A hash of the rows that depends neither on their order nor on rounding in their times."""
        events, time = self._rows.events, self._rows.time
        order = np.lexsort((events.most, events.fewest, time))
        upper_limits = [events.most[order]] if events.is_suppressed.any() else []
        return stable_hash(
            "incidence", events.fewest[order], time[order].astype(np.float32), *upper_limits
        )

    def _scored_rows(self, draws: RateDraws) -> ScoredRows:
        """The user's rows for ArviZ. They may be people's, so the fit holds them only in memory."""

        def log_likelihood(positions: np.ndarray) -> np.ndarray:
            return log_likelihood_by_row(self._spec_by_row().data, draws.take(positions))

        events = self._rows.events.fewest.astype(int)
        observed = xr.DataArray(events, {"row": self._rows.table.rows}, name="count")
        return ScoredRows(observed, log_likelihood)
