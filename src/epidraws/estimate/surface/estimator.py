"""The estimator of a surface: it checks the inputs, and fits each group on its own."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.point_of_use import as_people, as_yearly_rate
from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.surface import arguments, sampling
from epidraws.estimate.surface.cross_validation import held_out_scores
from epidraws.estimate.surface.demography import read_mortality, read_population, standard_weights
from epidraws.estimate.surface.description import describe_chosen_penalty, describe_surface
from epidraws.estimate.surface.design import Design, GroupData
from epidraws.estimate.surface.evidence import read_evidence
from epidraws.estimate.surface.fit import BY_AGE_GROUP, TRENDS, SurfaceFit, SurfaceRecord
from epidraws.estimate.surface.model import END_TO_END
from epidraws.estimate.surface.risk_ratios import read_risk_ratios
from epidraws.estimate.surface.spec import model_spec, spec_by_row
from epidraws.estimate.surface.steady import SteadyFit
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Smooth
from epidraws.inference.sampler import Sampling
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec

MAX_EVIDENCE = 20_000


@explains_bad_arguments
class Surface(Estimator[SurfaceFit]):
    """Smooth rates over age and year, for a progressive disease, from its prevalence in surveys.

    It finds the incidence and progression under which a Markov model of birth cohorts reproduces
    repeated cross-sections. For each transition, with B-splines B over time and over age:

        log rate(year, age) = sum over j, k of coefficient[j, k] B_j(year) B_k(age)

    The coefficients' differences over time are Normal(0, variance 1 / penalty). The first state's
    death rate is the life table's over the mean risk ratio, and the others are multiples of it.
    Cases are binomial, or Poisson for a rate. An estimate p counts as a sample of p (1 - p) / se^2
    people, and never of more than its `total`.

    Args:
        data: The evidence: `measure`, `age_group` and `period`; then `cases` and `total`, or
            `estimate` with `se` or with `lower` and `upper`. A measure is a state, "a + b",
            "any" for all but the first state, or the name of a transition, whose `total` is
            person-years. Rows are taken as independent, so do not give both a sum and its parts.
        states: The living states, in the order of the disease.
        mortality: The whole population's death rates by age, and by year and group if known.
        risk_ratios: A table of `state`, `ratio` and `log_sd` (or `lower` and `upper`), by
            `age_group`, `period` and group if known. Ratios are to the first state's death rate.
            Or one number for all, such as 1 for a disease that does not kill.
        age_range: The first and last age that are modelled, such as (20, 99).
        year_range: The first and last year that are fitted. With none, rates vary by age alone and
            the prevalence is that of a steady state, which underestimates the incidence at older
            ages of a disease that has been growing commoner.
        transitions: Each unknown rate's (from, to), by name. By default each state leads to the
            next, and the rate is named "FROM to TO".
        by: Grouping columns, such as sex. Each group is fitted on its own.
        people: The population by age, and by year and group if known, to weight the ages of a band.
            By default the life table's survivors.
        standard: People by age, for age-standardised results.
        age_groups: The bands in which results are given; by default ten-year ones.
        trend_years: The first and last year of the annual percentage change; by default all that
            are fitted.
        forecast_to: The last year to forecast. Each age's recent trend fades, and all ages share a
            random walk.
        age_knots, year_knots: The inner knots, or how many to space evenly.
        degree: That of the B-splines.
        penalty: The precision of the coefficients' differences over time: a number, "estimate",
            "cv" for cross-validation, or the list of values to cross-validate.
        penalty_order: The order of those differences. With 2, a straight line is not penalised.
        prior: A `priors.Smooth`.
        sampler: "nuts", or "imis" (incremental mixture importance sampling) for a model of a few
            dozen parameters at most.
        columns: Your names for the evidence's columns, such as {"period": "cycle"}.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result.

    References:
        For IMIS, Raftery and Bao (2010), Biometrics 66:1162.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {
        ...         "measure": "ill",
        ...         "age_group": ["40-49", "50-59", "60-69"] * 2,
        ...         "period": ["2000-2001"] * 3 + ["2009-2010"] * 3,
        ...         "cases": [41, 88, 139, 50, 104, 170],
        ...         "total": 1000,
        ...     }
        ... )
        >>> fit = ed.Surface(
        ...     invented,
        ...     states=["well", "ill"],
        ...     age_range=(40, 69),
        ...     year_range=(2000, 2010),
        ...     mortality=ed.inputs.by(age={"40-54": 0.003, "55-69": 0.012}),
        ...     risk_ratios=2,
        ...     age_knots=1,
        ...     year_knots=0,
        ... ).fit(seed=1, target_accept=0.95, progress=False)
        >>> dict(fit["rate"].sizes)
        {'draw': 4000, 'transition': 1, 'age_group': 4, 'year': 11}
    """

    _usual_warmup = 300  # Whitening leaves the sampler little to learn.

    def __init__(
        self,
        data: TableLike,
        *,
        states: Sequence[str],
        mortality: Input,
        risk_ratios: float | TableLike,
        age_range: tuple[int, int],
        year_range: tuple[int, int] | None = None,
        transitions: Mapping[str, tuple[str, str]] | None = None,
        by: str | Sequence[str] = (),
        people: Input = None,
        standard: Input = None,
        age_groups: Sequence[str] = (),
        trend_years: tuple[int, int] | None = None,
        forecast_to: int | None = None,
        age_knots: int | Sequence[float] = 3,
        year_knots: int | Sequence[float] = 5,
        degree: int = 2,
        penalty: float | str | Sequence[float] = 25.0,
        penalty_order: int = 2,
        prior: Smooth | None = None,
        sampler: str = "nuts",
        columns: Mapping[str, str] | None = None,
        name: str = "surface",
        caveat: str = "",
    ) -> None:
        require_choice("sampler", sampler, ("nuts", "imis"))
        require_whole_number("degree", degree, 1, 5)
        require_whole_number("penalty_order", penalty_order, 1, 3)
        self.name = name
        self.caveat = caveat
        self.sampler = sampler
        self._penalties = arguments.read_penalties(penalty)
        self._chosen_penalties: list[float] = []  # For each group, once it is cross-validated.
        self._column_names = arguments.read_column_names(columns)

        disease = arguments.read_disease(states, transitions)
        ages = arguments.read_ages(age_range)
        years = arguments.read_years(year_range, trend_years, forecast_to)
        splines = arguments.read_splines(ages, age_knots, years.fitted, year_knots, degree)
        prior = arguments.read_prior(prior, disease)
        self._design = Design(disease, ages, years, *splines, penalty_order, prior)

        self._age_groups = arguments.read_age_groups(age_groups, ages)
        self._standard = standard_weights(standard, self._age_groups, oldest=ages[-1])
        self._has_population = people is not None
        self._groups, self._group_data = self._read_data(data, risk_ratios, by, mortality, people)

    def _read_data(
        self,
        data: TableLike,
        risk_ratios: float | TableLike,
        by: str | Sequence[str],
        mortality: Input,
        people: Input,
    ) -> tuple[Groups, list[GroupData]]:
        """The groups that the evidence has, and each one's part of every input."""
        design = self._design
        states, ages, years = design.disease.states, design.ages, design.years
        if isinstance(risk_ratios, int | float):
            risk_ratios = pd.DataFrame({"state": states[1:], "ratio": risk_ratios, "log_sd": 0})
        table = read_table(data)
        ratio_table = read_table(risk_ratios)
        if len(table) > MAX_EVIDENCE:
            raise InputError(
                f"{table.name} is over the limit of {MAX_EVIDENCE:,} rows of evidence."
            )
        factors = [table.factor(column) for column in as_name_list(by)]
        groups, group_of_row = Groups.of(factors, len(table))
        transitions = list(design.disease.transitions)
        evidence = read_evidence(table, self._column_names, states, transitions, ages, years.fitted)
        evidence["file_row"] = table.rows
        mortality = as_yearly_rate(as_draws(mortality, "mortality"), "mortality", of_death=True)
        if people is not None:
            people = as_people(as_draws(people, "people"), "people")

        group_data = []
        for position, levels in enumerate(groups.as_dicts()):
            death_rates = read_mortality(mortality, levels, design)
            population = read_population(people, levels, design, death_rates)
            ratio_rows = ratio_table.where(
                {column: level for column, level in levels.items() if column in ratio_table}
            )
            ratios = read_risk_ratios(ratio_rows, states, ages, years.with_forecast)
            rows = evidence[group_of_row == position].reset_index(drop=True)
            group_data.append(GroupData(rows, death_rates, population, ratios))
        return groups, group_data

    def describe(self) -> list[str]:
        return describe_surface(self._design, self._group_data, self._penalties)

    @property
    def _cross_validates(self) -> bool:
        return len(self._penalties) > 1

    @property
    def _first_penalty(self) -> float | None:
        """The penalty that is used where none has been chosen. It is None if it is estimated."""
        return self._penalties[0] if self._penalties else None

    @property
    def _ratio_labels(self) -> list[str]:
        """The labels of every group's risk ratios, end to end."""
        return [
            f"{group_label}: {ratio_label}".removeprefix(": ")
            for group_label, group in zip(self._groups.labels, self._group_data, strict=True)
            for ratio_label in group.ratios.labels
        ]

    def _spec(self) -> ModelSpec:
        if len(self._group_data) > 1 or self._cross_validates:
            raise InputError(
                "Each group and penalty has its own PyMC model. Give one to get its model."
            )
        return model_spec(self._design, self._group_data[0], self._first_penalty)

    def _spec_by_row(self) -> ModelSpec:
        if self._cross_validates and not self._chosen_penalties:
            raise InputError(
                "Each penalty has its own PyMC model. Give one, or fit first, which chooses one."
            )
        penalties: Sequence[float | None] = self._chosen_penalties
        if not penalties:
            penalties = [self._first_penalty] * len(self._group_data)
        specs = [
            model_spec(self._design, group, penalty)
            for group, penalty in zip(self._group_data, penalties, strict=True)
        ]
        file_rows = np.concatenate([group.evidence["file_row"] for group in self._group_data])
        joint_coords = {"group": self._groups.labels, "ratio": self._ratio_labels}
        return spec_by_row(specs, file_rows, joint_coords)

    def _sample(self, settings: Sampling) -> SurfaceFit:
        design, labels = self._design, self._groups.labels
        description = self.describe()
        draws, scores = [], []
        for label, group in zip(labels, self._group_data, strict=True):
            penalty = self._first_penalty
            if self._cross_validates and not settings.outline_only:
                scores.append(held_out_scores(design, group, self._penalties, settings.seed or 0))
                penalty = self._penalties[scores[-1].argmax()]
                description.append(describe_chosen_penalty(penalty, label))
            spec = model_spec(design, group, penalty)
            draws.append(sampling.sample_group(spec, self.sampler, settings))

        datasets = {
            "posterior": sampling.joint_posterior(draws, labels, self._ratio_labels),
            "sample_stats": sampling.joint_statistics(draws),
            "observed_data": sampling.observed_data(self._group_data),
            "constant_data": sampling.constant_data(
                design, self._group_data, labels, self._standard
            ),
            **sampling.free_variables(draws),
            **sampling.top_level_log_prior(draws),
        }
        if scores:
            self._chosen_penalties = [self._penalties[score.argmax()] for score in scores]
            datasets["cross_validation"] = xr.Dataset(
                {"log_likelihood_below_best": (("group", "penalty"), -np.array(scores))},
                {"group": labels, "penalty": self._penalties},
            )
        record = self._fit_record(settings, description, datasets["observed_data"], draws)
        fit_class = SteadyFit if design.is_steady else SurfaceFit
        return fit_class.of(datasets, record)

    def _fit_record(
        self,
        settings: Sampling,
        description: list[str],
        observed: xr.Dataset,
        draws: Sequence[sampling.GroupDraws],
    ) -> SurfaceRecord:
        design = self._design
        transitions = design.disease.transitions
        return SurfaceRecord(
            name=self.name,
            caveat=self.caveat,
            description=description,
            sampling=settings.record(),
            headline=[*BY_AGE_GROUP] if design.is_steady else [*BY_AGE_GROUP, *TRENDS],
            prior=design.prior.model_dump(),
            data_hash=stable_hash("surface", observed["cases"].values, observed["size"].values),
            grouping=self._groups,
            sampled=[*sampling.BY_GROUP, *END_TO_END],
            effective_draws=sampling.imis_effective_draws(draws),
            faults=sampling.imis_faults(draws),
            states=design.disease.states,
            moves={name: (source, target) for name, (source, target) in transitions.items()},
            age_groups=self._age_groups,
            trend_years=design.years.trend.tolist(),
            columns=self._column_names,
            has_population=self._has_population,
        )
