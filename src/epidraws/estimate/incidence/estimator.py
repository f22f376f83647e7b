"""`Incidence`, which checks the user's arguments and table, and gives the model its numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import RATE, RATIO, Measure
from epidraws.core.draws.streams import PRIOR_ALONE, stream_mark
from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.core.origins import caveat_mark
from epidraws.core.settings import InStudy
from epidraws.data.events import read_events
from epidraws.data.reader import TableLike, read_table
from epidraws.data.standard_populations import standard_population
from epidraws.data.statuses import EventValue, describe_statuses
from epidraws.estimate.incidence import description
from epidraws.estimate.incidence.arguments import check_shared_population, reference_group
from epidraws.estimate.incidence.design import Design, Terms
from epidraws.estimate.incidence.fit import IncidenceFit
from epidraws.estimate.incidence.follow_up import FollowUpArguments, TimeNeeds, read_follow_up
from epidraws.estimate.incidence.prior_terms import RateTerms, rate_terms
from epidraws.estimate.incidence.record import IncidenceRecord
from epidraws.estimate.incidence.reference_rates import ReferenceRates
from epidraws.estimate.incidence.sampling import as_fit, data_hash, prior_rates
from epidraws.estimate.incidence.smooth_columns import smooth_terms
from epidraws.estimate.incidence.spec import spec_of_cells, spec_of_rows
from epidraws.inference import priors
from epidraws.inference.averaging import mix
from epidraws.inference.estimator import Estimator
from epidraws.inference.sampler import Sampling, fit_each, sample
from epidraws.inference.spec import ModelSpec

LIKELIHOODS = ("poisson", "negative_binomial")
MAX_PRIORS = 100
_MAX_PRIOR_VALUES = 200_000_000


@explains_bad_arguments
class Incidence(Estimator[IncidenceFit]):
    """Estimate rates by group, age or area, from one row a person or from aggregated counts.

    It is a Poisson regression, with follow-up as the offset. For each row i:

        events[i] ~ Poisson(time[i] * rate[group[i]] * exp(covariates[i] . b + curve + effects))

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
        smooth: Columns of numbers or bands, along which the log rate is a curve whose smoothness
            is estimated. Two joined by a colon, as in "age:year", make a surface. Each group has
            its own. With `entry`, "age" and "year" mean attained age and calendar time.
        random: Columns such as "area", whose levels have random effects on the log rate. In
            "region/area", the areas are nested within regions.
        reference: The reference group, such as "female; 40-44"; or reference values by column,
            for covariates too, such as {"sex": "female", "bmi": 25}. By default it is the first
            group with events.
        entry, exit: In place of `time`, the columns of each end of follow-up: dates, exact ages,
            or calendar years such as 2009.2. `time` can stand in for `exit`.
        birth: The column of dates of birth, which `age_bands` needs unless entry is an age.
        age_bands: Labels such as ["15-19", "20+"], or edges such as [15, 20, 45]. Follow-up is
            split across the bands, which become the grouping column "age_group". An event counts
            in the band where follow-up ends. What lies outside them is left out, and reported.
        year_bands: The same for calendar time, as in [2005, 2010, 2015], which become "year".
        age, year: With `time`, the columns that say at what age and in what year a row's
            follow-up lies. They are needed only if they have other names, or if rows are people.
        standard: The population to which the rates are directly standardised: "who", "segi",
            "europe_2013", "europe_1976" or "us_2000"; or your own weights by band of age.
        reference_rates: Yearly rates by age, year and any columns, as `inputs.life_table` gives
            them, or a table that it reads. The fit is then of `smr`: observed over expected events.
        prior: A `priors.Vague`, which is the default, or an `Informative`, `PopulationRisk`,
            `SharedRate` or `LogProduct`. A list of them is a grid, which is fitted and averaged.
        weights: For a grid: DIC with the penalty "pD" or "pV".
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
        smooth: str | Sequence[str] = (),
        random: str | Sequence[str] = (),
        age: str | None = None,
        year: str | None = None,
        standard: str | Mapping[str, float] | None = None,
        reference_rates: Annotated[xr.DataArray | TableLike | None, InStudy("value")] = None,
        prior: priors.RatePrior | Sequence[priors.RatePrior] | None = None,
        weights: str = "pD",
        likelihood: str = "poisson",
        name: str = "incidence",
        caveat: str = "",
    ) -> None:
        require_choice("likelihood", likelihood, LIKELIHOODS)
        require_choice("weights", weights, ("pD", "pV"))
        if standard is not None and reference_rates is not None:
            raise InputError(
                "Give standard, for a standardised rate, or reference_rates, for SMRs."
            )
        self.name = name
        self.caveat = caveat
        self.likelihood = likelihood
        self.weights = weights
        self.prior = prior or priors.Vague()
        self._priors = _as_prior_list(prior)
        self._events_column = events

        table = read_table(data)
        smooth_columns = smooth_terms(table, as_name_list(smooth))
        terms = Terms(
            as_name_list(by), as_name_list(covariates), smooth_columns, as_name_list(random)
        )
        population = None if standard is None else standard_population(standard)
        expected_from = None if reference_rates is None else ReferenceRates.of(reference_rates)
        age_column = terms.age_column(age)
        has_ages = age_column is not None or age_bands is not None
        must_be_attained = population is not None or age_column in terms.smooth_columns
        needs = TimeNeeds(
            smooth=terms.smooth_columns,
            reference_rates=expected_from,
            standard=None if has_ages else population,
            age_column=age_column if must_be_attained else None,
        )

        counts = read_events(table, events, event_value, are_people=entry is not None)
        given = FollowUpArguments(
            time, time_unit, entry, exit, birth, age, year, age_bands, year_bands
        )
        read = read_follow_up(table, counts, events, given, needs)
        if event_value is not None:
            statuses = describe_statuses(table, events, counts.most > 0)
            read = read._replace(remarks=(*read.remarks, statuses))
        check_shared_population(table, counts, time, [*terms.columns, *filter(None, [age])])

        design = self._design = Design.of(read, terms, reference, expected_from, likelihood)
        description.require_free_names(design)
        if design.cells.has_spreads:  # Its coordinates leave the sampler little to tune.
            self._usual_warmup = 500
        self._standardisation = population and design.standardisation(population, age_column)
        sure_events = design.totals.events.fewest
        self._reference = reference_group(reference, design.groups, sure_events, self._priors)
        self._terms_by_prior = [
            rate_terms(one, design.groups, self._reference, design.covariates, design.group_sizes)
            for one in self._priors
        ]

    def describe(self) -> list[str]:
        lines = description.describe_data(self._design, self._events_column)
        if self._standardisation:
            lines.append(self._standardisation.sentence)
        if len(self._priors) > 1:
            lines.append(
                f"An average over {len(self._priors)} priors, with {self.weights} weights."
            )
        for label, terms in zip(self._prior_labels, self._terms_by_prior, strict=True):
            lines.append(f"Priors ({label}), as median and interval:")
            lines += description.describe_prior(self._design, terms)
        return lines

    @property
    def _prior_labels(self) -> list[str]:
        kinds = [prior.kind.replace("_", " ") for prior in self._priors]
        return kinds if len(kinds) == 1 else [f"{n}, {kind}" for n, kind in enumerate(kinds, 1)]

    def sample_prior(self, *, draws: int = 4000, seed: int | None = None) -> xr.DataArray:
        """Draw the rates from the prior alone, to check that it says what was meant.

        Args:
            draws: How many. The limits are 10 million draws, and 200 million values in all.
            seed: The same seed gives the same draws.

        Returns:
            Draws of the rate, with a dimension for each grouping column, as in `fit["rate"]`.
            They are at the reference values of any covariates and smooth terms.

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
        design, terms = self._design, self._only_terms("rates under the prior")
        combinations = math.prod(len(levels) for levels in design.groups.levels.values())
        values_a_draw = max(len(terms), combinations)
        require_whole_number(
            "draws", draws, 1, min(10 * MAX_DRAWS, _MAX_PRIOR_VALUES // values_a_draw)
        )
        seed = chosen_seed(seed)
        rates = design.groups.unstack(
            prior_rates(design, terms, draws, np.random.default_rng(seed))
        )

        stream = f"prior {seed} {len(terms)}".encode()
        rates.attrs = stream_mark(stream, PRIOR_ALONE, self.name)
        (prior,) = self._priors
        if isinstance(prior, priors.SharedRate) and isinstance(prior.weights, str):
            rates.attrs |= caveat_mark(self.caveat)  # The prior's weights come from the table.
        if design.measure != "rate":
            return with_measure(rates, Measure(RATIO))
        unit = design.unit
        column = "" if unit.is_years else unit.column
        measure = Measure(RATE, stated=unit.stated, column=column, doubt=unit.doubt)
        return with_measure(rates, measure)

    def _only_terms(self, wanted: str) -> RateTerms:
        if len(self._priors) > 1:
            raise InputError(f"A grid has several priors. Give one, to get its {wanted}.")
        return self._terms_by_prior[0]

    def _spec(self) -> ModelSpec:
        return spec_of_cells(self._design, self._only_terms("PyMC model"))

    def _spec_by_row(self) -> ModelSpec:
        return spec_of_rows(self._design, self._only_terms("PyMC model"))

    def _sample(self, settings: Sampling) -> IncidenceFit:
        """The fit under the one prior, or the average of the fits under a grid of them."""
        record = self._shared_record(settings)
        specs = [spec_of_cells(self._design, terms) for terms in self._terms_by_prior]
        sampled = fit_each(sample, specs, "Priors", settings)
        fits = {}
        for number, label in enumerate(self._prior_labels):
            its_record = replace(record, prior=self._priors[number].model_dump())
            terms = self._terms_by_prior[number]
            fits[label] = as_fit(
                self._design, terms, specs[number], sampled[number], settings, its_record
            )
        return mix(fits, self.weights, every_parameter=True) if len(fits) > 1 else fits.popitem()[1]

    def _shared_record(self, settings: Sampling) -> IncidenceRecord:
        """What the fits under all the priors have in common."""
        design = self._design
        return IncidenceRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=description.headline(design, self._standardisation is not None),
            data_hash=data_hash(design.rows),
            prior={},
            grouping=design.groups,
            reference=self._reference,
            covariates=design.covariates.terms,
            contrasts=design.covariates.contrasts or None,
            held_at=design.covariates.reference,
            unit=design.unit.name,
            follow_up=design.unit,
            measure=design.measure,
            smooths=design.smooth and design.smooth.smooths,
            random=design.random.terms or None,
            standardisation=self._standardisation,
            left_out=design.left_out,
            notes=description.notes_on_spreads(design),
        )


def _as_prior_list(prior: object) -> list[priors.RatePrior]:
    stated = list(prior) if isinstance(prior, list | tuple) else [prior or priors.Vague()]
    listed = [candidate for candidate in stated if isinstance(candidate, priors.RATE_PRIORS)]
    if len(listed) < len(stated) or not 0 < len(listed) <= MAX_PRIORS:
        raise InputError(
            "prior must be one of epidraws.priors, such as priors.Informative(...); or a list of "
            f"up to {MAX_PRIORS} of them."
        )
    return listed
