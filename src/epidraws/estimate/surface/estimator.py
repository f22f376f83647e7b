"""The estimator of a surface: it checks the inputs, and fits each group or pool on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Input
from epidraws.core.errors import InputError, require_choice, require_whole_number
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike
from epidraws.estimate.surface import arguments, migration, sampling
from epidraws.estimate.surface.age_groups import entry_moves
from epidraws.estimate.surface.blocks import Given, read_blocks
from epidraws.estimate.surface.cross_validation import held_out_scores
from epidraws.estimate.surface.demography import standard_weights
from epidraws.estimate.surface.description import describe_chosen_penalty, describe_surface
from epidraws.estimate.surface.design import Design, GroupData
from epidraws.estimate.surface.fit import SurfaceFit, SurfaceRecord
from epidraws.estimate.surface.identification import identification_warnings
from epidraws.estimate.surface.predictive import predicted_evidence
from epidraws.estimate.surface.spec import model_spec, spec_by_row, spec_to_sample
from epidraws.estimate.surface.steady import SteadyFit
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Smooth
from epidraws.inference.sampler import Sampling, fit_each
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec

_THIN_OF_LONGER_RUN = 3


@explains_bad_arguments
class Surface(Estimator[SurfaceFit]):
    """A disease's rates, smooth over age and year, from its prevalence and the deaths from it.

    It finds the incidence, progression, remission and case fatality under which a Markov model of
    birth cohorts reproduces cross-sections, as DisMod and disbayes do. For each transition, with
    B-splines B over time and over age:

        log rate(year, age) = sum over j, k of coefficient[j, k] B_j(year) B_k(age)

    The coefficients' differences over time are Normal(0, variance 1 / penalty). What the disease's
    own deaths leave of the life table's rate is split between the states by their risk ratios.
    Cases are binomial, or Poisson for a rate. An estimate p counts as a sample of p (1 - p) / se^2
    people, and never of more than its `total`. A warning names any rate that the kinds of evidence
    cannot identify.

    Args:
        data: The evidence: `measure`, `age_group` and `period`; then `cases` and `total`, or
            `estimate` with `se` or with `lower` and `upper`. A measure is a state, "a + b", or
            "any" for all but the first state. Or it is a rate, whose `total` is person-years: the
            name of a fitted transition, or "deaths" for deaths from the disease among everyone.
            Rows are taken as independent, so do not give both a sum and its parts.
        states: The living states, in the order of the disease.
        mortality: The whole population's death rates from all causes, by age, and by year and group
            if known. Risk ratios other than 1 need it, and so does a projection.
        risk_ratios: A table of `state`, `ratio` and `log_sd` (or `lower` and `upper`), by
            `age_group`, `period` and group if known. Ratios are to the first state's death rate.
            Or one number for all, such as 1 for a disease that does not kill. With a transition to
            "dead" they are ratios of death from other causes, and are 1 by default.
        age_range: The first and last age that are modelled, such as (20, 99).
        year_range: The first and last year that are fitted. With none, rates vary by age alone and
            the prevalence is that of a steady state, which underestimates the incidence at older
            ages of a disease that has been growing commoner.
        transitions: Each rate's (from, to), by name. One may lead back, as remission does, or to
            "dead", which is case fatality. By default each state leads to the next, and the rate is
            named "FROM to TO".
        known_rates: The yearly rate of any transition that is not to be fitted, by its name: a
            number, or an array by age, year and group.
        by: Grouping columns, such as sex. Each group is fitted on its own.
        pool: The column of areas. Within each group of `by`, they are fitted together in a
            hierarchy, so that a small area borrows its level and shape from the rest.
        migration: The known net migration of any state, by its name, as arrivals less departures a
            person-year: a number, or an array by age, year and group. Only the differences between
            states matter, and a state that is not named has none.
        migration_sd: The sd of any further net migration of those with the disease, a year. It
            widens the intervals for people who come or go unrecorded, and the data never narrow it.
            0.005 is about what the Danish diabetes register shows. Give 0 if there is none.
        counted_at: "middle" if prevalence is that over each year of age, as in a survey. "start" if
            it is at exact ages, as in disbayes; the `total` of "deaths" is then those alive there.
        people: The population by age, and by year and group if known, to weight the ages of a band.
            By default the life table's survivors, or with no life table the same at every age.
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
        mortality: Input = None,
        risk_ratios: float | TableLike | None = None,
        age_range: tuple[int, int],
        year_range: tuple[int, int] | None = None,
        transitions: Mapping[str, tuple[str, str]] | None = None,
        known_rates: Mapping[str, Input] | None = None,
        by: str | Sequence[str] = (),
        pool: str | None = None,
        migration: Mapping[str, Input] | None = None,
        migration_sd: float | None = None,
        counted_at: str = "middle",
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
        require_choice("counted_at", counted_at, ("middle", "start"))
        if pool and sampler == "imis":
            raise InputError("Pooled areas have too many parameters for IMIS. Use sampler='nuts'.")
        require_whole_number("degree", degree, 1, 5)
        require_whole_number("penalty_order", penalty_order, 1, 3)
        self.name = name
        self.caveat = caveat
        self.sampler = sampler
        self._penalties = arguments.read_penalties(penalty)
        self._chosen_penalties: list[float] = []  # For each block, once it is cross-validated.
        self._column_names = arguments.read_column_names(columns)

        given = Given(mortality, risk_ratios, people, known_rates or {}, migration or {})
        unknown_migration = arguments.read_migration_sd(migration_sd)
        has_migration = bool(given.migration or unknown_migration)
        disease = arguments.read_disease(states, transitions, given.known_rates, has_migration)
        ages = arguments.read_ages(age_range)
        years = arguments.read_years(year_range, trend_years, forecast_to)
        splines = arguments.read_splines(ages, age_knots, years.fitted, year_knots, degree)
        prior = arguments.read_prior(prior, disease)
        self._design = Design(
            disease,
            ages,
            years,
            *splines,
            penalty_order,
            prior,
            counted_at,
            unknown_migration,
            pool,
        )

        self._age_groups = arguments.read_age_groups(age_groups, ages)
        self._standard = standard_weights(standard, self._age_groups, oldest=ages[-1])
        self._has_population = people is not None
        self._has_life_table = mortality is not None
        self._stated_migration_sd = None if migration_sd is None else unknown_migration
        self._groups, self._blocks = read_blocks(data, self._column_names, by, given, self._design)

    def describe(self) -> list[str]:
        return describe_surface(self._design, self._blocks, self._penalties)

    @property
    def _cross_validates(self) -> bool:
        return len(self._penalties) > 1

    @property
    def _first_penalty(self) -> float | None:
        """The penalty that is used where none has been chosen. It is None if it is estimated."""
        return self._penalties[0] if self._penalties else None

    @property
    def _group_data(self) -> list[GroupData]:
        return [group for block in self._blocks for group in block.groups]

    @property
    def _joint_labels(self) -> dict[str, list[str]]:
        """The labels of the groups, of any pools, and of every block's risk ratios end to end."""
        ratios = [
            f"{block.label}: {ratio_label}".removeprefix(": ")
            for block in self._blocks
            for ratio_label in block.ratios.labels
        ]
        pools = {"pool": [block.label for block in self._blocks]} if self._design.pool else {}
        return {"group": self._groups.labels, "ratio": ratios, **pools}

    @property
    def _pools(self) -> Groups | None:
        """The groups that are left without the last column, if that holds pooled areas."""
        if not self._design.pool:
            return None
        *other_columns, _ = self._groups.levels.items()
        members = dict.fromkeys(tuple(positions[:-1]) for positions in self._groups.members)
        return Groups(dict(other_columns), [list(positions) for positions in members])

    def _spec(self) -> ModelSpec:
        if len(self._blocks) > 1 or self._cross_validates:
            raise InputError(
                "Each group and penalty has its own PyMC model. Give one to get its model."
            )
        return model_spec(self._design, self._blocks[0], self._first_penalty)

    def _spec_by_row(self) -> ModelSpec:
        if self._cross_validates and not self._chosen_penalties:
            raise InputError(
                "Each penalty has its own PyMC model. Give one, or fit first, which chooses one."
            )
        penalties: Sequence[float | None] = self._chosen_penalties
        if not penalties:
            penalties = [self._first_penalty] * len(self._blocks)
        specs = [
            model_spec(self._design, block, penalty)
            for block, penalty in zip(self._blocks, penalties, strict=True)
        ]
        file_rows = np.concatenate([group.evidence["file_row"] for group in self._group_data])
        return spec_by_row(specs, file_rows, self._joint_labels)

    def _sample(self, settings: Sampling) -> SurfaceFit:
        """One cross-section mixes slowly, so if its chains fall short they are run for longer."""
        fit = self._sample_once(settings)
        may_lengthen = self._design.is_steady and self.sampler == "nuts" and settings.thin == 1
        if not may_lengthen or settings.outline_only:
            return fit
        if fit.diagnose().converged or fit.chains.divergences:  # More steps would not cure those.
            return fit
        return self._sample_once(replace(settings, thin=_THIN_OF_LONGER_RUN))

    def _sample_once(self, settings: Sampling) -> SurfaceFit:
        design, blocks = self._design, self._blocks
        description = self.describe()
        penalties, scores = [self._first_penalty] * len(blocks), []
        if self._cross_validates and not settings.outline_only:
            scores = list(held_out_scores(design, blocks, self._penalties, settings))
            chosen = self._chosen_penalties = [self._penalties[score.argmax()] for score in scores]
            description += map(describe_chosen_penalty, chosen, (block.label for block in blocks))
            penalties = list(chosen)
        make_spec = model_spec if settings.outline_only else spec_to_sample
        specs = [make_spec(design, *pair) for pair in zip(blocks, penalties, strict=True)]
        plain_specs = [model_spec(design, *pair) for pair in zip(blocks, penalties, strict=True)]
        draws = fit_each(partial(sampling.sample_block, self.sampler), specs, "Groups", settings)

        datasets = {
            "posterior": sampling.joint_posterior(
                [block.posterior for block in draws], self._joint_labels
            ),
            "sample_stats": sampling.joint_statistics(draws),
            "observed_data": sampling.observed_data(self._group_data),
            "constant_data": sampling.constant_data(
                design, blocks, self._groups.labels, self._standard
            ),
            **sampling.free_variables(draws),
            **sampling.top_level_log_prior(draws),
        }
        if not settings.outline_only:
            fitted = datasets["posterior"], datasets["observed_data"]
            datasets |= predicted_evidence(plain_specs, *fitted, settings.seed or 0)
        if design.migration_sd and not settings.outline_only:
            datasets["migration"] = self._migration_scenarios(specs, settings)
        if scores:
            datasets["cross_validation"] = xr.Dataset(
                {"log_likelihood_below_best": (("group", "penalty"), -np.array(scores))},
                {"group": [block.label for block in blocks], "penalty": self._penalties},
            )
        record = self._fit_record(settings, description, datasets["observed_data"], draws)
        fit_class = SteadyFit if design.is_steady else SurfaceFit
        return fit_class.of(datasets, record)

    def _migration_scenarios(self, specs: Sequence[ModelSpec], settings: Sampling) -> xr.Dataset:
        """All groups share each scenario, so that its error does not cancel in their total."""
        amplitudes = migration.draw_scenarios(self._design.migration_sd, settings.seed or 0)
        modes = [migration.modes_by_scenario(spec, self._design, amplitudes) for spec in specs]
        joint_modes = sampling.joint_posterior(modes, self._joint_labels)
        return migration.shifts_by_scenario(joint_modes, amplitudes)

    def _fit_record(
        self,
        settings: Sampling,
        description: list[str],
        observed: xr.Dataset,
        draws: Sequence[sampling.BlockDraws],
    ) -> SurfaceRecord:
        design = self._design
        transitions = design.disease.transitions
        headline = ["prevalence", "rate", *(["entry_rate"] if entry_moves(design.disease) else [])]
        if not design.is_steady:
            headline += [f"{name}_apc" for name in headline]
        return SurfaceRecord(
            name=self.name,
            caveat=self.caveat,
            description=description,
            sampling=settings.record(),
            headline=headline,
            warnings=identification_warnings(design.disease, self._blocks),
            prior=design.prior.model_dump(),
            data_hash=stable_hash("surface", observed["cases"].values, observed["size"].values),
            grouping=self._groups,
            sampled=list(sampling.RECORDED),
            effective_draws=sampling.imis_effective_draws(draws),
            faults=sampling.imis_faults(draws),
            states=design.disease.states,
            moves={name: (source, target) for name, (source, target) in transitions.items()},
            age_groups=self._age_groups,
            trend_years=design.years.trend.tolist(),
            columns=self._column_names,
            has_population=self._has_population,
            known=list(design.disease.known),
            has_life_table=self._has_life_table,
            has_migration=design.disease.has_migration,
            counted_at=design.counted_at,
            migration_sd=self._stated_migration_sd,
            pools=self._pools,
        )
