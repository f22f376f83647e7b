"""`MultiState`, which checks the user's arguments, and takes either visits or cohorts' counts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.bands import read_bands
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.multistate.cohort_counts import CohortCounts
from epidraws.estimate.multistate.fit import MultiStateFit, MultiStateRecord
from epidraws.estimate.multistate.rates import StatedMove, read_moves, states_of
from epidraws.estimate.multistate.visits.panel import Panel, VisitArguments
from epidraws.estimate.multistate.visits.reading import VisitColumns
from epidraws.estimate.multistate.visits.terms import TermArguments
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Rates
from epidraws.inference.sampler import Sampling
from epidraws.inference.spec import ModelSpec

MAX_STATES = 12


@explains_bad_arguments
class MultiState(Estimator[MultiStateFit]):
    """Estimate transition rates from people's visits, or from cohorts' counts before and after.

    It is a continuous-time Markov model, in which exp is the matrix exponential. With `person` and
    `state`, a row is a visit, at any time, and moves between visits need not be seen:

        P(state s at a visit | state r at the last, t earlier) = exp(rates * t)[r, s]

    With `start` and `end`, a row is a cohort or an arm of a trial:

        counts at the end ~ Multinomial(people, shares at the start . exp(rates * time))

    Such data often cannot tell rates apart. The summary notes each rate that rests on its prior,
    and the fit warns of any that only the vague prior decides.

    Args:
        data: A table, as a path or a DataFrame.
        transitions: Each rate's (from, to), or a list of them, by name. Rates on one move add. A
            plain list of moves gives each its own rate, with a name such as "well to ill".
        time: The column of each visit's date or time; or of each cohort's follow-up.
        time_unit: Its unit, such as "months" or "days". Rates, and their priors, are then per
            person-year, as they are with dates. If none is given, they are per unit of the column.
        person, state: For visits, the columns of who was seen, and in what state.
        exact: The states, such as death, whose rows give the very time at which they were entered.
        censored: For a label that means one of several states, those: {"alive": ["well", "ill"]}.
        covariates: For visits, columns that multiply every rate, each by its own ratio; or, by the
            name of a rate, the columns that multiply it. Each holds from one visit to the next.
        reference: The values of the covariates at which the rates are reported, and which their
            priors are for. By default a number's mean, or 0 if it is 0 or 1, and the first label.
        age_bands: Labels such as ["40-59", "60+"], or edges. The rates change as a person passes
            from one band to the next. They are the column "age_group" to `varying`, and if that
            names it for no rate, every rate that it leaves out varies by it.
        age, birth: For `age_bands`, the column of ages in years, or else that of dates of birth.
        start: For cohorts, by state, the column of the number who start in it.
        end: The same at the end, for the states that were counted. A blank cell was not counted.
        varying: For a rate that has a value of its own at each level of a column, that column.
        prior: A `priors.Rates`. By default each rate is log-normal with a log sd of 2. Its median
            is 0.1 for cohorts, and for visits the crude rate at which their states change.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    References:
        Kalbfleisch and Lawless (1985), J Am Stat Assoc 80:863. Jackson (2011), J Stat Softw 38(8).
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
        transitions: Mapping[str, StatedMove | Sequence[StatedMove]] | Sequence[StatedMove],
        start: Mapping[str, str] | None = None,
        end: Mapping[str, str] | None = None,
        time: str,
        time_unit: str | None = None,
        person: str | None = None,
        state: str | None = None,
        exact: str | int | Sequence[str | int] = (),
        censored: Mapping[str | int, Sequence[str | int]] | None = None,
        covariates: str | Sequence[str] | Mapping[str, str | Sequence[str]] = (),
        reference: Mapping[str, Any] | None = None,
        birth: str | None = None,
        age_bands: Sequence[float] | Sequence[str] | None = None,
        age: str | None = None,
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
        moves = read_moves(transitions)
        if len(states_of(moves)) > MAX_STATES:
            raise InputError(f"The limit is {MAX_STATES} states.")
        for rate in varying or ():
            require_choice("rate", rate, moves)
        exact_states = as_name_list(exact)
        bands = [] if age_bands is None else read_bands(age_bands, "age_bands")

        self._data: Panel | CohortCounts
        if person and state and not (start or end):
            columns = VisitColumns(person, time, state)
            reading = VisitArguments(columns, time_unit, exact_states, censored or {}, age, birth)
            terms = TermArguments(varying or {}, covariates, reference or {}, bands)
            self._data = Panel(table, moves, reading, terms, self.prior)
        else:
            of_visits = {
                **{"person": person, "state": state, "exact": exact_states, "censored": censored},
                **{"covariates": covariates, "reference": reference, "age_bands": bands},
                **{"age": age, "birth": birth},
            }
            if given := [argument for argument, value in of_visits.items() if value]:
                raise InputError(
                    f"With {quoted_list(given)}, a row is a visit. Give both person and state, and "
                    "neither start nor end."
                )
            self._data = CohortCounts(
                table,
                moves,
                start=start,
                end=end,
                time=time,
                time_unit=time_unit,
                varying=varying or {},
                prior=self.prior,
            )
        self._usual_warmup = self._data.usual_warmup

    def describe(self) -> list[str]:
        return self._data.describe()

    def _spec(self) -> ModelSpec:
        return self._data.spec()

    def _spec_by_row(self) -> ModelSpec:
        return self._data.spec_by_row()

    def _sample(self, settings: Sampling) -> MultiStateFit:
        data = self._data
        rate_count = len(data.parameters.labels)
        record = MultiStateRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=["rate"],
            sampled=["log_rate"],
            data_hash=data.data_hash(),
            prior=data.prior.model_dump(),
            log_priors=np.column_stack([data.priors.mean, data.priors.sd])[:rate_count].tolist(),
            rates=data.parameters.by_rate,
            moves=data.moves,
            unit=data.unit.name,
            follow_up=data.unit,
        )
        return data.sample(settings, record)
