"""The part of `MultiState` that takes visits: its data, its description and its sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError
from epidraws.core.labels import Label
from epidraws.data.reader import describe_reading
from epidraws.data.table import Table
from epidraws.estimate.multistate.checks import judge_identification, observed_information
from epidraws.estimate.multistate.fit import MultiStateRecord
from epidraws.estimate.multistate.rates import (
    LogRatePriors,
    Move,
    describe_rates,
    log_rate_priors,
    states_in_order,
)
from epidraws.estimate.multistate.visits.ages import read_ages
from epidraws.estimate.multistate.visits.fit import VisitsFit, VisitsRecord
from epidraws.estimate.multistate.visits.model import define, define_for_sampling
from epidraws.estimate.multistate.visits.paths import Intervals, Paths
from epidraws.estimate.multistate.visits.prevalence import Expected, observed_prevalence
from epidraws.estimate.multistate.visits.reading import Findings, VisitColumns, read_visits
from epidraws.estimate.multistate.visits.terms import TermArguments, read_terms
from epidraws.inference.density import Density
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.predictive import predictive_group
from epidraws.inference.priors import Rates
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampling, sample
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec, StandIn

# The expected prevalence is worked out for this many draws of the posterior, and of the prior.
_PREVALENCE_DRAWS = 200
# With this many changes of state for each parameter, the posterior is close to normal.
_MANY_CHANGES = 300


class VisitArguments(NamedTuple):
    """The arguments of `MultiState` that say how to read visits."""

    columns: VisitColumns
    time_unit: str | None
    exact: Sequence[Label]
    censored: Mapping[Label, Sequence[Label]]
    age: str | None
    birth: str | None


class Panel:
    """People's visits, with the model's terms and priors."""

    usual_warmup = 400

    def __init__(
        self,
        table: Table,
        moves: dict[str, list[Move]],
        given: VisitArguments,
        term_arguments: TermArguments,
        prior: Rates,
    ) -> None:
        self.moves, self.states = moves, states_in_order(moves)
        is_move = np.zeros((len(self.states),) * 2, dtype=bool)
        for source, target in (move for of_rate in moves.values() for move in of_rate):
            is_move[self.states.index(source), self.states.index(target)] = True
        self.findings = Findings.of(self.states, is_move, given.exact, given.censored)
        visits = self.visits = read_visits(table, given.columns, given.time_unit, self.findings)
        self.unit = visits.unit

        ages, self._age_remark = None, ""
        if term_arguments.age_bands:
            ages, self._age_remark = read_ages(
                visits, given.age, given.birth, term_arguments.age_bands
            )
        elif given.age or given.birth:
            raise InputError("age and birth go with age_bands. For a ratio, put age in covariates.")
        ends = np.flatnonzero(~visits.is_first)
        starts, duration = ends - 1, visits.gap[ends]
        if not duration.any():
            raise InputError(f"{table.name} has no follow-up: no time passes between its visits.")
        self.intervals = Intervals(
            start=visits.found[starts],
            end=visits.found[ends],
            duration=duration,
            row=np.arange(len(starts)),
            age=None if ages is None else ages[starts],
        )
        _, self._person_of_interval = np.unique(visits.person_of[starts], return_inverse=True)
        rows = visits.table.take(starts)
        self.terms = read_terms(
            rows, self._person_of_interval, duration, moves, self.states, term_arguments
        )
        self.parameters = self.terms.parameters
        self.paths = Paths.of(self.intervals, self.terms, self.findings)
        if "typical" not in prior.model_fields_set:  # So that it suits any unit of time.
            crude_rate = (self._changes + 0.5) / duration.sum()
            prior = prior.model_copy(update={"typical": float(f"{crude_rate:.1g}")})
        self.prior, self.priors = prior, self._log_priors(prior)

    @property
    def _changes(self) -> int:
        """How many intervals end in no state that they could have started in."""
        members, intervals = self.findings.members, self.intervals
        return int(((members[intervals.start] * members[intervals.end]).sum(axis=1) == 0).sum())

    def _log_priors(self, prior: Rates) -> LogRatePriors:
        """Those of the log rates, and then of the covariates' log ratios."""
        of_rates, effects = log_rate_priors(prior, self.terms.parameters), self.terms.effects
        mean, sd = effects.priors(prior)
        is_informative = [label in prior.covariates for label in effects.labels]
        return LogRatePriors(
            mean=np.r_[of_rates.mean, mean],
            sd=np.r_[of_rates.sd, sd],
            is_informative=np.r_[of_rates.is_informative, np.array(is_informative, dtype=bool)],
        )

    @property
    def _labels(self) -> list[str]:
        return [*self.parameters.labels, *self.terms.effects.labels]

    def describe(self) -> list[str]:
        visits, findings = self.visits, self.findings
        held_at = self.terms.covariates.reference_sentence
        lines = [
            f"{visits.columns.state} at a visit ~ exp(rates * time since the last)[the last state]",
            f"{len(visits.time):,} visits of {visits.is_first.sum():,} people, with "
            f"{self._changes:,} changes of state. {held_at}".strip(),
            self.unit.sentence,
        ]
        for position, label in enumerate(findings.labels):
            if position >= findings.state_count:
                possible = np.array(self.states)[findings.members[position] > 0]
                lines.append(f"{label!r} is any of {', '.join(possible)}.")
            elif findings.is_exact[position]:
                lines.append(f"{label!r} is entered at the time in its row.")
            elif findings.is_final[position]:
                lines.append(f"{label!r} is entered at some time before the row that finds it.")
        if self.terms.effects.labels:
            lines.append(
                "Covariates keep their values from one visit to the next, or past a blank."
            )
        lines += [*visits.remarks, *filter(None, [self._age_remark])]
        lines += describe_reading(visits.table)
        return lines + describe_rates(self.moves, self._labels, self.priors)

    def spec(self) -> ModelSpec:
        rate_count, effect_labels = len(self.parameters.labels), self.terms.effects.labels
        mean, sd = self.priors.mean, self.priors.sd
        data = {**self.paths.data, "prior_mean": mean[:rate_count], "prior_sd": sd[:rate_count]}
        coords = {"parameter": self.parameters.labels}
        outline = {"log_rate": StandIn(("parameter",), mean[:rate_count])}
        if effect_labels:
            data |= {"effect_mean": mean[rate_count:], "effect_sd": sd[rate_count:]}
            coords["effect"] = effect_labels
            outline["coefficient"] = StandIn(("effect",), 1e-3 * sd[rate_count:])
        return ModelSpec(
            define_for_sampling,
            form=(),
            data=data,
            coords=coords,
            start={"log_rate": mean[:rate_count]},
            whiten=True,
            # A rate that the visits hardly show has a long tail on one side, and needs small steps.
            target_accept=0.8 if self._changes > _MANY_CHANGES * len(mean) else 0.95,
            counts=("start_state", "step_count", "seen"),
            positions=("profile_of", "parameter_of", "moves"),
            outline=outline,
        )

    def spec_by_row(self) -> ModelSpec:
        """The model that users get as `pymc`, which has one observation for each person."""
        spec, observed = self.spec(), self._visits_by_person()
        by_person = {
            "visits": observed.values,
            "person_of": self._person_of_interval[self.paths.first_interval],
            "path_of": self.paths.path_of,
        }
        coords = {**spec.coords, "person": observed["person"].values}
        return replace(spec, define=define, data={**spec.data, **by_person}, coords=coords)

    def _visits_by_person(self) -> xr.DataArray:
        people, counts = np.unique(self.visits.person_of, return_counts=True)
        labels = [str(self.visits.people[person]) for person in people]
        return xr.DataArray(counts, {"person": labels}, name="observed")

    def data_hash(self) -> str:
        intervals, labels = self.intervals, np.array(self.findings.labels)
        # By label, so that models which name their states in another order are of the same data.
        rank = np.argsort(np.argsort(labels))
        is_exact = self.findings.is_exact[intervals.end]
        columns = np.array(
            [rank[intervals.start], rank[intervals.end], is_exact, intervals.duration],
            dtype=np.float32,  # So that rounding in the times changes neither it nor the order.
        )
        return stable_hash("visits", columns[:, np.lexsort(columns)])

    def sample(self, settings: Sampling, shared: MultiStateRecord) -> VisitsFit:
        """Sample the posterior, and give it as a fit that has been checked against the visits."""
        spec = self.spec()
        posterior, statistics = sample(spec, settings)
        by_chain = np.concatenate([posterior[name].values for name in posterior], axis=2)
        draws = by_chain.reshape(-1, by_chain.shape[2])  # The log rates, and then the log ratios.
        log_prior = normal_log_prior(xr.DataArray(by_chain), self.priors.mean, self.priors.sd)
        datasets = {
            "posterior": posterior,
            "observed_data": self._pairs(),
            **log_prior_group(log_prior),
        }

        covariates = self.terms.covariates
        headline = ["rate", "covariate_ratio"] if covariates.terms else ["rate"]
        shared = replace(shared, headline=headline, sampled=None, held_at=covariates.reference)
        record = VisitsRecord(
            **vars(shared),
            contrasts=covariates.contrasts,
            columns_by_rate=self.terms.columns_by_rate,
        )
        if not settings.outline_only:
            density = Density(spec)
            plug_in = self._plug_in_deviance(density, draws).reshape(by_chain.shape[:2])
            statistics["plug_in_deviance"] = (("chain", "draw"), plug_in)
            information = observed_information(density, self.priors, np.median(draws, axis=0))
            judged = judge_identification(
                information, self._labels, self.priors, draws, self._units
            )
            record = replace(record, notes={"rate": judged.notes}, warnings=judged.warnings)
            datasets |= self._prevalence(draws, np.random.default_rng(settings.record().seed))
        fit = VisitsFit(datasets | {"sample_stats": statistics}, record)
        fit._rows_in_memory = self._scored_people(draws)
        return fit

    @property
    def _units(self) -> np.ndarray:
        """For each parameter, the change that it is judged for: 1, or one sd of its covariate."""
        return np.append(np.ones(len(self.parameters.labels)), self.terms.effects.typical_changes)

    def _split(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log rates and the log ratios, from (..., parameter)."""
        rate_count = len(self.parameters.labels)
        return draws[..., :rate_count], draws[..., rate_count:]

    def _plug_in_deviance(self, density: Density, draws: np.ndarray) -> np.ndarray:
        """The deviance's tangent at the posterior mean, whose mean is the plug-in of pD."""
        mean = draws.mean(axis=0)
        at_mean = density.evaluate(mean)
        score = at_mean.gradient + (mean - self.priors.mean) / self.priors.sd**2
        return np.asarray(at_mean.recorded[-1] - 2 * (draws - mean) @ score)

    def _pairs(self) -> xr.Dataset:
        """How often each finding is followed by each, which is msm's state table."""
        labels = self.findings.labels
        pairs = np.zeros((len(labels), len(labels)), dtype=int)
        np.add.at(pairs, (self.intervals.start, self.intervals.end), 1)
        return xr.Dataset({"pairs": (("from", "to"), pairs)}, {"from": labels, "to": labels})

    def _prevalence(self, draws: np.ndarray, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """The groups "prevalence" and "predictive" of a fit."""
        observed = observed_prevalence(self.visits, self.findings)
        is_first = np.diff(self._person_of_interval, prepend=-1) > 0
        first = self.intervals.take(is_first)
        expected = Expected.of(first, observed.time, self.terms, self.findings)
        kept = draws[evenly_spaced_positions(len(draws), min(len(draws), _PREVALENCE_DRAWS))]
        from_prior = rng.normal(self.priors.mean, self.priors.sd, kept.shape)
        by_prior, by_posterior = (expected.shares(*self._split(of)) for of in (from_prior, kept))

        def replicated(shares: np.ndarray) -> np.ndarray:
            # As if each time's shares were counted in as many people as it has visits.
            counts = rng.multinomial(observed.visits, shares)
            return np.reshape(counts / observed.visits[:, None], (len(shares), -1))

        lower, upper = np.quantile(by_posterior, [0.025, 0.975], axis=0)
        shares = {"observed": observed.share, "expected": by_posterior.mean(axis=0)}
        shares |= {"lower": lower, "upper": upper}
        prevalence = xr.Dataset(
            {name: (("time", "state"), values) for name, values in shares.items()},
            {"time": observed.time, "state": self.states},
        ).assign(visits=("time", observed.visits))
        return {"prevalence": prevalence} | predictive_group(
            "the share in each state over time",
            observed.share.ravel(),
            replicated(by_prior),
            replicated(by_posterior),
        )

    def _scored_people(self, draws: np.ndarray) -> ScoredRows:
        """A person's visits are left out together, since they depend on each other."""
        person_of_run = self._person_of_interval[self.paths.first_interval]

        def log_likelihood(positions: np.ndarray) -> np.ndarray:
            by_run = (self.paths.log_likelihood(*self._split(draws[draw])) for draw in positions)
            return np.array([np.bincount(person_of_run, of_runs) for of_runs in by_run])

        return ScoredRows(self._visits_by_person(), log_likelihood)
