"""The part of `MultiState` that takes cohorts' counts: its data, description and sampling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError, require_choice
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.table import Table
from epidraws.estimate.multistate.checks import fisher_information, judge_identification
from epidraws.estimate.multistate.cohorts import counts_by_cohort, read_cohorts
from epidraws.estimate.multistate.fit import MultiStateFit, MultiStateRecord
from epidraws.estimate.multistate.model import define, define_for_sampling, shares_given_rates
from epidraws.estimate.multistate.rates import (
    Move,
    describe_rates,
    log_rate_priors,
    read_parameters,
    states_of,
    unit_generators,
)
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.predictive import predictive_group
from epidraws.inference.priors import Rates
from epidraws.inference.sampler import Sampling, sample
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec, StandIn

MAX_ROWS = 300
_REPLICATES = 400


class CohortCounts:
    """The numbers in each state before and after follow-up, with the model's rates and priors."""

    usual_warmup = 1000

    def __init__(
        self,
        table: Table,
        moves: dict[str, list[Move]],
        *,
        start: Mapping[str, str] | None,
        end: Mapping[str, str] | None,
        time: str,
        time_unit: str | None,
        varying: Mapping[str, str],
        prior: Rates,
    ) -> None:
        if not (start and end and isinstance(start, Mapping) and isinstance(end, Mapping)):
            raise InputError(
                "For cohorts, start and end each take a column by state, as in {'ill': 'cases'}. "
                "For visits, give person and state."
            )
        if len(table) > MAX_ROWS:
            raise InputError(f"The limit is {MAX_ROWS} rows of cohorts.")
        self.moves, states = moves, states_of(moves)
        self.unit = FollowUpUnit.of(table, time, time_unit, is_one_life=True)
        for state in (*start, *end):
            require_choice("state", state, states)
        for label in prior.covariates:
            require_choice("covariate in the prior", label, ())

        factors = {
            rate: table.factor(column).occupied() for rate, column in varying.items() if column
        }
        self.parameters = read_parameters(list(moves), factors, len(table))
        self.prior, self.priors = prior, log_rate_priors(prior, self.parameters)
        self._generators = unit_generators(moves, states)
        table.require(table.amounts(time) > 0, time, "is zero")
        self._follow_up = table.follow_up(time, time_unit)
        self._cohorts = read_cohorts(table, start, end, states, self._generators.sum(axis=0))

    def describe(self) -> list[str]:
        return [
            "counts at the end ~ Multinomial(shares at the start . exp(rates * time))",
            f"{len(self._follow_up)} cohorts. {self.unit.sentence}",
            *describe_rates(self.moves, self.parameters.labels, self.priors),
        ]

    def _model_data(self) -> dict[str, np.ndarray]:
        """The arrays that the model reads, by its names for them."""
        named_rates = len(self._generators)
        return {
            "prior_mean": self.priors.mean,  # (parameter,)
            "prior_sd": self.priors.sd,
            "parameter_of": self.parameters.parameter_of,  # (cohort, named rate)
            "generators": self._generators.reshape(named_rates, -1),  # (named rate, from * to)
            "time": self._follow_up,  # (cohort,)
            "start": self._cohorts.start_shares,  # (cohort, state)
            "row_of": self._cohorts.cohort_of,  # (count,)
            "members": self._cohorts.members,  # (count, state)
            "seen": self._cohorts.seen,  # (count,)
        }

    def spec(self) -> ModelSpec:
        """The model that is sampled, with the numbers that go into it."""
        data = self._model_data()
        prior_mean = self.priors.mean
        return ModelSpec(
            define_for_sampling,
            form=(),
            data=data,
            coords={"parameter": self.parameters.labels, "count": range(len(self._cohorts.seen))},
            start={"log_rate": prior_mean},
            target_accept=0.95,
            positions=("parameter_of", "row_of"),
            outline={
                "log_rate": StandIn(("parameter",), prior_mean),
                "rate": StandIn(("parameter",), np.exp(prior_mean)),
                "predicted": StandIn(("count",), shares_given_rates(data, prior_mean)),
            },
        )

    def spec_by_row(self) -> ModelSpec:
        """The model that users get as `pymc`, which has one observation for each cohort."""
        spec = self.spec()
        counts, count_of = counts_by_cohort(self._cohorts.as_dataset())
        data = {"counts": counts.values, "size": counts.values.sum(axis=1), "count_of": count_of}
        coords = {"cohort": counts["cohort"].values, "end_state": counts["end_state"].values}
        return replace(
            spec, define=define, data={**spec.data, **data}, coords={**spec.coords, **coords}
        )

    def data_hash(self) -> str:
        cohorts = self._cohorts
        return stable_hash("multi_state", self._follow_up, cohorts.people, np.sort(cohorts.seen))

    def sample(self, settings: Sampling, record: MultiStateRecord) -> MultiStateFit:
        """Sample the posterior, and give it as a fit that notes what the data do not identify."""
        spec = self.spec()
        posterior, statistics = sample(spec, settings)
        observed = self._cohorts.as_dataset()
        labels, priors = self.parameters.labels, self.priors
        log_rate = posterior["log_rate"].values.reshape(-1, len(labels))
        median = np.median(log_rate, axis=0)
        information = fisher_information(spec.data, observed["people"].values, median)
        judged = judge_identification(information, labels, priors, log_rate)
        datasets = {
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": observed,
            **log_prior_group(normal_log_prior(posterior["log_rate"], priors.mean, priors.sd)),
            **self._predictive(posterior, np.random.default_rng(settings.record().seed)),
        }
        record = replace(record, notes={"rate": judged.notes}, warnings=judged.warnings)
        return MultiStateFit(datasets, record)

    def _predictive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        cohorts, data = self._cohorts, self._model_data()
        shares = posterior["predicted"].values.reshape(-1, len(cohorts.seen))
        shares = shares[evenly_spaced_positions(len(shares), min(len(shares), _REPLICATES))]
        log_rates = rng.normal(self.priors.mean, self.priors.sd, (len(shares), len(self.priors.sd)))
        prior_shares = np.array([shares_given_rates(data, log_rate) for log_rate in log_rates])
        # Taken alone, each count of a multinomial is binomial.
        people = cohorts.people[cohorts.cohort_of].astype(int)
        by_prior, by_posterior = (
            rng.binomial(people, np.nan_to_num(of).clip(0, 1)) for of in (prior_shares, shares)
        )
        return predictive_group("the counts at the end", cohorts.seen, by_prior, by_posterior)
