"""Incidence rates from events and follow-up: a log-linear model with a time offset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import MAX_DRAWS, as_draws, chosen_seed, spread_evenly
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.streams import stream_mark
from epidraws.core.errors import InputError, require_choice, require_whole
from epidraws.core.origins import caveat_mark
from epidraws.data.covariates import Covariates
from epidraws.data.followup import (
    AGE_GROUP,
    FollowUp,
    FollowUpUnit,
    read_events,
    split_by_age,
    whole_rows,
)
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.incidence import checks as rate_checks
from epidraws.estimate.incidence.fit import IncidenceFit
from epidraws.estimate.incidence.model import (
    LEAST_VARIANCE,
    define,
    define_split_rows,
    log_likelihood_by_row,
)
from epidraws.estimate.incidence.prior_terms import log_rates, rate_terms
from epidraws.inference import priors
from epidraws.inference.density import ModelSpec
from epidraws.inference.estimator import Estimator
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampling, sample, stable_hash

LIKELIHOODS = ("poisson", "negative_binomial")
_FEW_EVENTS = 5
_REPLICATED_COUNTS = 20_000_000
_MAX_PRIOR_VALUES = 200_000_000


@explains_bad_arguments
class Incidence(Estimator[IncidenceFit]):
    """Rates by group, from one row a person or from aggregated counts.

        events[i] ~ Poisson(time[i] * rate[group[i]] * exp(covariates[i] . b))

    Args:
        data: A table: a path or a DataFrame.
        events: The column of counts, or of yes and no.
        event_value: If that column is a status, the value that counts as an event, such as 2.
        time: The column of follow-up.
        time_unit: Its unit, such as "months", "days" or "1000 years". Rates, and their priors, are
            then per person-year. If none is given, they are per unit of the column.
        by: Grouping columns. Each combination that occurs has its own rate.
        covariates: Further columns, whose rate ratios are the same in every group.
        reference: The reference group, or reference values by column, for covariates too.
        entry, exit, age_bands: In place of `time`: columns of exact ages, and band labels or
            edges. Follow-up is split across the bands, which become the column "age_group".
        prior: One of `epidraws.priors`; vague by default.
        likelihood: "poisson", or "negative_binomial" for overdispersed rows.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    Example:
        Incidence("cohort.csv", events="diabetes", time="years", by="age_group").fit(seed=1)
    """

    def __init__(
        self,
        data: TableLike,
        *,
        events: str,
        event_value: str | float | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str] = (),
        reference: Any = None,
        entry: str | None = None,
        exit: str | None = None,
        age_bands: Sequence[float] | Sequence[str] | None = None,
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
        self.name, self.caveat, self.likelihood = name, caveat, likelihood
        self.prior = prior or priors.Vague()
        table = read_table(data)
        counts = read_events(table, events, event_value)
        if time and not (entry or exit) and age_bands is None:
            rows = whole_rows(table, counts, time, time_unit)
            by_person = counts.max() <= 1 and len(counts) > 1
            self._unit = FollowUpUnit.of(table, time, time_unit, by_person)
        elif entry and exit and age_bands is not None and not time:
            if likelihood != "poisson":
                raise InputError("The negative binomial needs whole rows: give time, not ages.")
            rows = split_by_age(table, events, counts, (entry, exit), age_bands, time_unit)
            self._unit = FollowUpUnit.of(table, exit, time_unit, is_one_life=True)
            if not (self._unit.stated or self._unit.doubt):
                self._unit = FollowUpUnit("years")  # Ages are in years, unless something says not.
        else:
            raise InputError("Give either time, or all of entry, exit and age_bands.")
        self._rows, self._events, self._time = rows, events, self._unit.name
        self._groups, self._group_of = _grouped(rows, as_name_list(by))
        self._totals = {
            "events": np.bincount(self._group_of, rows.piece_events),
            "time": np.bincount(self._group_of, rows.piece_time),
        }
        by_column = dict(reference) if isinstance(reference, Mapping) else {}
        for column in by_column:
            require_choice(
                "column in reference", column, [*self._groups.levels, *as_name_list(covariates)]
            )
        self._reference = self._find_reference(reference)
        self._covariates = Covariates.of(rows.table, as_name_list(covariates), by_column, rows.time)
        self._cells, self._cell_of = self._collapse()
        self._covariates.require_identified(self._cells["covariates"], self._cells["group_of"])
        estimated = len(self._groups) + len(self._covariates.terms)
        if likelihood != "poisson" and len(rows.events) <= estimated:
            raise InputError(
                f"{rows.table.name} has no more rows than there are rates and ratios to estimate, "
                "so it cannot show overdispersion. Use likelihood='poisson'."
            )
        first_pieces = np.unique(rows.row, return_index=True)[1]
        people = np.bincount(self._group_of[first_pieces], minlength=len(self._groups))
        by_person = rows.events.max() <= 1 and len(rows.events) > len(self._groups)
        shares = {"time": self._totals["time"], **({"people": people} if by_person else {})}
        self._terms = rate_terms(
            self.prior, self._groups, self._reference, self._covariates, shares
        )

    def describe(self) -> list[str]:
        family = "Poisson" if self.likelihood == "poisson" else "NegativeBinomial"
        rate = f"rate[{', '.join(self._groups.levels)}]" if self._groups.levels else "rate"
        factors = [self._time, rate, *(f"ratio^({term})" for term in self._covariates.terms)]
        lines = [
            f"{self._events} ~ {family}({' * '.join(factors)})",
            f"{len(self._rows.events):,} rows, {self._rows.events.sum():,.0f} events, "
            f"{self._rows.time.sum():,.9g} of {self._time}. {self._covariates.held_at}".strip(),
            self._unit.sentence,
            f"Priors ({self.prior.kind.replace('_', ' ')}), as median and interval:",
            *(f"  {line}" for line in self._terms.describe()),
        ]
        if self.likelihood != "poisson":
            lines.append(
                "  overdispersion (coefficient of variation of rows' rates): HalfNormal(1)"
            )
        return lines

    def sample_prior(self, *, draws: int = 4000, seed: int | None = None) -> xr.DataArray:
        """Forward draws of the rates, to check that the priors say what was meant."""
        values_a_draw = max(
            len(self._terms.means), math.prod(map(len, self._groups.levels.values()))
        )
        require_whole("draws", draws, 1, min(10 * MAX_DRAWS, _MAX_PRIOR_VALUES // values_a_draw))
        seed, unit = chosen_seed(seed), self._unit
        rates = self._groups.unstack(self._prior_rates(draws, np.random.default_rng(seed)))
        stream = f"prior {seed} {len(self._terms.means)}".encode()
        rates.attrs = stream_mark(stream, "the prior of", self.name)
        if self._terms.weights is not None and isinstance(self.prior.model_dump()["weights"], str):
            rates.attrs |= caveat_mark(self.caveat)  # The prior's weights come from the table.
        column = "" if unit.is_years else unit.column
        return with_measure(rates, Measure(RATE, None, unit.stated, column, unit.doubt))

    def _prior_rates(self, draws: int, rng: np.random.Generator) -> xr.DataArray:
        terms = self._terms
        beta = rng.normal(terms.means, terms.sds, (draws, len(terms.means)))
        rates = np.exp(log_rates(beta, terms.data, terms.construction, np))
        return xr.DataArray(rates, {"group": self._groups.labels}, ("draw", "group"), name="rate")

    def _find_reference(self, reference: Any) -> int:
        """The group asked for; by default the first one that has events."""
        groups = self._groups
        if reference is not None and not isinstance(reference, Mapping):
            return groups.position(reference)
        stated = {key: own for key, own in (reference or {}).items() if key in groups.levels}
        if stated:
            return groups.position([stated.get(key, own[0]) for key, own in groups.levels.items()])
        anchored = getattr(self.prior, "rate", True) or getattr(self.prior, "ratios", None)
        if len(groups) > 1 and self.prior.kind != "vague" and anchored:
            raise InputError(
                "This prior is stated against a reference group. Name it in reference."
            )
        return int(np.argmax(self._totals["events"] > 0))

    def _collapse(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Poisson rows with the same predictor are summed, which leaves the posterior as it is."""
        rows = self._rows
        design = self._covariates.matrix[rows.row]
        cell = np.arange(len(rows.row))
        if self.likelihood == "poisson":
            keys = pd.DataFrame(np.column_stack([self._group_of, design]))
            cell = keys.groupby(list(keys)).ngroup().to_numpy()
        first = np.unique(cell, return_index=True)[1]
        cells = {
            "group_of": self._group_of[first],
            "covariates": design[first],
            "events": np.bincount(cell, rows.piece_events).astype(int),
            "time": np.bincount(cell, rows.piece_time),
        }
        return cells, cell

    def _spec(self) -> ModelSpec:
        terms, adjusted = self._terms, bool(self._covariates.terms)
        cells = {key: own for key, own in self._cells.items() if adjusted or key != "covariates"}
        sparse = self._totals["events"].min() < _FEW_EVENTS or adjusted
        beta = self._rough_beta()
        outline = {
            "beta": (("term",), beta),
            **({} if self.likelihood == "poisson" else {"overdispersion": ((), 0.1)}),
            "rate": (("group",), (self._totals["events"] + 0.5) / self._totals["time"]),
        }
        return ModelSpec(
            define,
            (terms.construction, self.likelihood, adjusted),
            {**terms.data, **cells},
            {"term": terms.labels, "group": self._groups.labels},
            start={"beta": beta, "overdispersion": -1.0},
            whiten=True,
            # With few events a log rate has a long tail on one side and a wall on the other.
            target_accept=0.99 if sparse else 0.8 if self.likelihood == "poisson" else 0.95,
            counts=("events",),
            outline=outline,
        )

    def _spec_by_row(self) -> ModelSpec:
        terms, rows, adjusted = self._terms, self._rows, bool(self._covariates.terms)
        data = {
            **terms.data,
            "group_of": self._group_of,
            "time": rows.piece_time,
            "events": rows.events.astype(int),
            **({"covariates": self._covariates.matrix[rows.row]} if adjusted else {}),
        }
        coords: dict[str, Any] = {
            "term": terms.labels,
            "group": self._groups.labels,
            "row": rows.table.rows,
        }
        if rows.age_group is None:
            form = (terms.construction, self.likelihood, adjusted, "row")
            return ModelSpec(define, form, data, coords)
        # Pieces are in the order of the bands, so a row's last piece is where its event lies.
        last_piece = np.zeros(len(rows.events), dtype=int)
        np.maximum.at(last_piece, rows.row, np.arange(len(rows.row)))
        data |= {"row_of": rows.row, "last_piece": last_piece, "row_time": rows.time}
        return ModelSpec(define_split_rows, (terms.construction, adjusted), data, coords)

    def _scored_rows(self, flat: Mapping[str, np.ndarray]) -> ScoredRows:
        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            chosen = {name: values[draws] for name, values in flat.items()}
            return log_likelihood_by_row(self._spec_by_row().data, chosen)

        events, labels = self._rows.events.astype(int), {"row": self._rows.table.rows}
        return ScoredRows(xr.DataArray(events, labels, name="count"), log_likelihood)

    def _rough_beta(self) -> np.ndarray:
        """Weighted least squares on the crude log rates, where the terms enter linearly."""
        data = self._terms.data
        if self._terms.construction != "linear":
            return data["prior_mean"]
        loadings, weight = data["loadings"], self._totals["events"] + 0.5
        precision = loadings.T * weight @ loadings + np.diag(data["prior_sd"] ** -2)
        pull = loadings.T @ (weight * np.log(weight / self._totals["time"]))
        return np.linalg.solve(precision, pull + data["prior_mean"] / data["prior_sd"] ** 2)

    def _cell_rates(self, rate: np.ndarray, beta: np.ndarray) -> np.ndarray:
        design = self._cells["covariates"]
        effects = beta[len(beta) - design.shape[1] :]
        return rate[self._cells["group_of"]] * np.exp(design @ effects)

    def _sample(self, settings: Sampling) -> IncidenceFit:
        (posterior, statistics), about = sample(self._spec(), settings), self._about(settings)
        rows, labels = self._rows, self._groups.labels
        rng = np.random.default_rng(about["sampling"]["seed"])
        flat = {str(name): as_draws(own, str(name)).values for name, own in posterior.items()}
        statistics["deviance"] += self._deviance_lost_by_collapsing()
        plug_in = self._plug_in_deviance(flat).reshape(statistics["deviance"].shape)
        statistics["plug_in_deviance"] = (("chain", "draw"), plug_in)
        checks = self._replicate(flat, rng)
        about["warnings"] += rate_checks.prior_conflict(self._totals["events"], checks)
        if len(rows.events) > len(labels):
            about["warnings"] += rate_checks.overdispersion(checks, self.likelihood == "poisson")
        driven = rate_checks.prior_driven(
            self._totals["events"], flat["rate"], self.prior.kind != "vague"
        )
        ratios = ["rate_ratio"] if len(labels) > 1 else []
        extras = ["covariate_ratio"] * bool(self._covariates.terms) + ["overdispersion"] * (
            "overdispersion" in flat
        )
        about |= {
            "kind": "incidence",
            "headline": ["rate", *ratios, *extras],
            "data_hash": stable_hash("incidence", *_in_standard_order(rows)),
            "prior": self.prior.model_dump(),
            "grouping": asdict(self._groups),
            "reference": self._reference,
            "covariates": self._covariates.terms,
            "held_at": self._covariates.reference,
            "unit": self._time,
            "follow_up": asdict(self._unit),
            "notes": rate_checks.notes(labels, driven, self._reference, self._covariates.held_at),
        }
        totals = {name: ("group", own) for name, own in self._totals.items()}
        groups = {
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": xr.Dataset(totals, {"group": labels}),
            "prior": self._prior_rates(2000, rng).expand_dims("chain").to_dataset(),
            "checks": checks,
        }
        fit = IncidenceFit(groups, about)
        fit._rows_in_memory = self._scored_rows(flat)
        return fit

    def _deviance_lost_by_collapsing(self) -> float:
        """Poisson deviances of rows and of their sums differ by a term that holds no parameter."""

        def constant(events: np.ndarray, time: np.ndarray) -> float:
            return float(np.sum(events * np.log(time) - special.gammaln(events + 1)))

        cells, rows = self._cells, self._rows
        return 2 * (constant(cells["events"], cells["time"]) - constant(rows.events, rows.time))

    def _plug_in_deviance(self, flat: Mapping[str, np.ndarray]) -> np.ndarray:
        """The deviance's tangent at the posterior mean of the log rates and log overdispersion.

        Its mean over the draws is the plug-in of pD, and its spread gives that mean's error.
        """
        from scipy import stats

        cells, log_rate, beta = self._cells, np.log(flat["rate"]), flat["beta"]
        events, design = cells["events"], cells["covariates"]
        expected = (
            self._cell_rates(np.exp(log_rate.mean(axis=0)), beta.mean(axis=0)) * cells["time"]
        )
        if self.likelihood == "poisson":
            tangent, score = stats.poisson.logpmf(events, expected).sum(), events - expected
        else:
            spread = np.log(flat["overdispersion"])
            sizes = 1 / (np.exp(2 * (spread.mean() + np.array([0, -0.01, 0.01]))) + LEAST_VARIANCE)
            at, below, above = (
                stats.nbinom.logpmf(events, n, n / (n + expected)).sum() for n in sizes
            )
            tangent = at + (above - below) / 0.02 * (spread - spread.mean())
            score = (events - expected) * sizes[0] / (sizes[0] + expected)
        shift = log_rate @ np.bincount(cells["group_of"], score)
        shift += beta[:, beta.shape[1] - design.shape[1] :] @ (score @ design)
        return -2 * (tangent + shift - shift.mean()) + self._deviance_lost_by_collapsing()

    def _replicate(self, flat: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        """Replicated events by group, and Pearson's statistic on the user's own rows."""
        rows = self._rows
        # A row that is 0 or 1 cannot show dispersion, and follow-up that ends at the event
        # makes Pearson's statistic meaningless.
        by_row = rows.events.max() > 1
        cell = self._cell_of if by_row else np.arange(len(self._cells["time"]))
        time = rows.time if by_row else self._cells["time"]
        count = min(len(flat["rate"]), int(np.clip(_REPLICATED_COUNTS / len(cell), 100, 1000)))
        totals, pearson = [], []
        for draw in spread_evenly(len(flat["rate"]), count):
            expected = self._cell_rates(flat["rate"][draw], flat["beta"][draw])[cell] * time
            variance, mean = expected, expected
            if "overdispersion" in flat:
                extra = flat["overdispersion"][draw] ** 2 + LEAST_VARIANCE
                variance, mean = (
                    expected + extra * expected**2,
                    rng.gamma(1 / extra, extra * expected),
                )
            events = rng.poisson(np.minimum(mean, 1e18))
            totals.append(np.bincount(self._cells["group_of"][cell], events))
            if by_row:
                pearson.append(
                    [np.mean((own - expected) ** 2 / variance) for own in (rows.events, events)]
                )
        checks = xr.Dataset(
            {"events": (("replicate", "group"), totals)}, {"group": self._groups.labels}
        )
        if by_row:
            checks["observed_pearson"] = ("replicate", np.array(pearson)[:, 0])
            checks["replicated_pearson"] = ("replicate", np.array(pearson)[:, 1])
        return checks


def _grouped(rows: FollowUp, by: list[str]) -> tuple[Groups, np.ndarray]:
    if rows.age_group and AGE_GROUP not in by:
        by = [*by, AGE_GROUP]
    factors = []
    for column in by:
        if rows.age_group and column == AGE_GROUP:
            factors.append(rows.age_group)
        else:
            factor = rows.table.factor(column)
            factors.append(factor._replace(codes=factor.codes[rows.row]))
    return Groups.of(factors, len(rows.row))


def _in_standard_order(rows: FollowUp) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((rows.events, rows.time))
    return rows.events[order], rows.time[order].astype(np.float32)
