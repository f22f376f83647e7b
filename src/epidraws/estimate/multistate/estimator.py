"""`MultiState`, which checks the user's arguments and table, and gives the model its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, require_choice
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.multistate.checks import check_identification
from epidraws.estimate.multistate.cohorts import counts_by_cohort, read_cohorts
from epidraws.estimate.multistate.fit import MultiStateFit, MultiStateRecord
from epidraws.estimate.multistate.model import define, define_for_sampling, shares_given_rates
from epidraws.estimate.multistate.rates import (
    Move,
    log_rate_priors,
    read_moves,
    read_parameters,
    states_of,
    unit_generators,
)
from epidraws.inference.estimator import Estimator
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.priors import Rates, describe_log_normal
from epidraws.inference.sampler import Sampling, sample
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec, StandIn

MAX_STATES = 12
MAX_ROWS = 300


@explains_bad_arguments
class MultiState(Estimator[MultiStateFit]):
    """Estimate constant transition rates from the numbers in each state before and after follow-up.

    It is a continuous-time Markov model, in which exp is the matrix exponential:

        counts at the end ~ Multinomial(people, shares at the start . exp(rates * time))

    States that were not counted at the end are lumped together, and loss to follow-up is not
    modelled. Such data often cannot tell rates apart. The summary notes each rate that rests on
    its prior, and the fit warns of any that only the vague prior decides.

    Args:
        data: A table, as a path or a DataFrame, with a row for each cohort or arm of a trial.
        transitions: Each rate's (from, to), or a list of them, by name. Rates on one move add.
        start: By state, the column of the number who start in it. States not named have none.
        end: The same at the end, for the states that were counted. A blank cell was not counted.
        time: The column of follow-up.
        time_unit: Its unit, such as "months" or "days". Rates, and their priors, are then per
            person-year. If none is given, they are per unit of the column.
        varying: For each rate that is not shared by all rows, the column that it varies by.
        prior: A `priors.Rates`. By default each rate is log-normal, with a median of 0.1 and a
            log sd of 2.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    References:
        Li (2020, Harvard dissertation), chapter 4.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {"enrolled": [5000, 4000], "years": [1, 2], "ill": [409, 536], "dead": [67, 189]}
        ... )
        >>> model = ed.MultiState(
        ...     invented,
        ...     transitions={"onset": ("well", "ill"), "fatality": ("ill", "dead")},
        ...     start={"well": "enrolled"},
        ...     end={"ill": "ill", "dead": "dead"},
        ...     time="years",
        ... )
        >>> fit = model.fit(seed=1, progress=False)
        >>> fit.summary()[["stratum", "mean"]].round(1)
            stratum  mean
        0     onset   0.1
        1  fatality   0.3
    """

    def __init__(
        self,
        data: TableLike,
        *,
        transitions: Mapping[str, Move | Sequence[Move]],
        start: Mapping[str, str],
        end: Mapping[str, str],
        time: str,
        time_unit: str | None = None,
        varying: Mapping[str, str] | None = None,
        prior: Rates | None = None,
        name: str = "multi_state",
        caveat: str = "",
    ) -> None:
        self.name = name
        self.caveat = caveat
        self.prior = prior or Rates()
        table = read_table(data)
        if not isinstance(self.prior, Rates):
            raise InputError("prior must be a priors.Rates.")
        self._moves = read_moves(transitions)
        self._unit = FollowUpUnit.of(table, time, time_unit, is_one_life=True)

        states = states_of(self._moves)
        if len(states) > MAX_STATES or len(table) > MAX_ROWS:
            raise InputError(f"The limits are {MAX_STATES} states and {MAX_ROWS} rows.")
        if not all(columns and isinstance(columns, Mapping) for columns in (start, end)):
            raise InputError("start and end each take a column by state, as in {'ill': 'cases'}.")
        for state in (*start, *end):
            require_choice("state", state, states)
        for rate in varying or ():
            require_choice("rate", rate, self._moves)

        self._parameters = read_parameters(table, list(self._moves), varying or {})
        self._log_priors = log_rate_priors(self.prior, self._parameters)
        self._generators = unit_generators(self._moves, states)
        table.require(table.amounts(time) > 0, time, "is zero")
        self._follow_up = table.follow_up(time, time_unit)
        self._cohorts = read_cohorts(table, start, end, states, self._generators.sum(axis=0))

    def describe(self) -> list[str]:
        lines = [
            "counts at the end ~ Multinomial(shares at the start . exp(rates * time))",
            f"{len(self._follow_up)} cohorts. {self._unit.sentence}",
        ]
        for rate, moves in self._moves.items():
            arrows = [" -> ".join(move) for move in moves]
            lines.append(f"  {rate}: {', '.join(arrows)}")
        lines.append("Priors, as median and interval:")
        priors = self._log_priors
        for label, mean, sd in zip(self._parameters.labels, priors.mean, priors.sd, strict=True):
            lines.append(f"  {label}: {describe_log_normal(mean, sd)}")
        return lines

    def _model_data(self) -> dict[str, np.ndarray]:
        """The arrays that the model reads, by its names for them."""
        named_rates = len(self._generators)
        return {
            "prior_mean": self._log_priors.mean,  # (parameter,)
            "prior_sd": self._log_priors.sd,
            "parameter_of": self._parameters.parameter_of,  # (cohort, named rate)
            "generators": self._generators.reshape(named_rates, -1),  # (named rate, from * to)
            "time": self._follow_up,  # (cohort,)
            "start": self._cohorts.start_shares,  # (cohort, state)
            "row_of": self._cohorts.cohort_of,  # (count,)
            "members": self._cohorts.members,  # (count, state)
            "seen": self._cohorts.seen,  # (count,)
        }

    def _spec(self) -> ModelSpec:
        """The model that is sampled, with the numbers that go into it."""
        data = self._model_data()
        prior_mean = self._log_priors.mean
        return ModelSpec(
            define_for_sampling,
            form=(),
            data=data,
            coords={"parameter": self._parameters.labels, "count": range(len(self._cohorts.seen))},
            start={"log_rate": prior_mean},
            target_accept=0.95,
            positions=("parameter_of", "row_of"),
            outline={
                "log_rate": StandIn(("parameter",), prior_mean),
                "rate": StandIn(("parameter",), np.exp(prior_mean)),
                "predicted": StandIn(("count",), shares_given_rates(data, prior_mean)),
            },
        )

    def _spec_by_row(self) -> ModelSpec:
        """The model that users get as `pymc`, which has one observation for each cohort."""
        spec = self._spec()
        counts, count_of = counts_by_cohort(self._cohorts.as_dataset())
        data = {"counts": counts.values, "size": counts.values.sum(axis=1), "count_of": count_of}
        coords = {"cohort": counts["cohort"].values, "end_state": counts["end_state"].values}
        return replace(
            spec, define=define, data={**spec.data, **data}, coords={**spec.coords, **coords}
        )

    def _sample(self, settings: Sampling) -> MultiStateFit:
        """Sample the posterior, and give it as a fit that notes what the data do not identify."""
        spec = self._spec()
        posterior, statistics = sample(spec, settings)
        observed = self._cohorts.as_dataset()
        labels, priors = self._parameters.labels, self._log_priors
        log_rate = posterior["log_rate"].values.reshape(-1, len(labels))
        identification = check_identification(
            spec.data, observed["people"].values, labels, priors, log_rate
        )
        record = MultiStateRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=["rate"],
            sampled=["log_rate"],
            data_hash=stable_hash("multi_state", *spec.data.values()),
            prior=self.prior.model_dump(),
            log_priors=np.column_stack([priors.mean, priors.sd]).tolist(),
            rates=self._parameters.by_rate,
            moves=self._moves,
            unit=self._unit.name,
            follow_up=self._unit,
            notes={"rate": identification.notes},
            warnings=identification.warnings,
        )
        datasets = {"posterior": posterior, "sample_stats": statistics, "observed_data": observed}
        log_prior = normal_log_prior(posterior["log_rate"], priors.mean, priors.sd)
        return MultiStateFit(datasets | log_prior_group(log_prior), record)
