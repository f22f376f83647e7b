"""`MetaAnalysis`, which checks the user's arguments and table, and fits each prior of a grid."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments, under_either_name
from epidraws.core.errors import InputError, require_choice
from epidraws.data.covariates import Covariates
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, describe_reading, open_table, settled
from epidraws.estimate.meta_analysis.accuracy import NAMES, AccuracyLike, read_accuracy
from epidraws.estimate.meta_analysis.checks import (
    accuracy_warnings,
    conflict_warnings,
    deviances,
    prior_conflicts,
    subgroup_notes,
)
from epidraws.estimate.meta_analysis.fit import PooledFit, PooledRecord
from epidraws.estimate.meta_analysis.leave_one_out import leave_one_out
from epidraws.estimate.meta_analysis.predictive import predicted_studies
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior, expand_grid
from epidraws.estimate.meta_analysis.scaled_priors import (
    has_uniform_prior,
    top_level_log_prior,
    with_bound_multiplied,
)
from epidraws.estimate.meta_analysis.spec import model_spec
from epidraws.estimate.meta_analysis.studies import Studies, flat_draws
from epidraws.estimate.meta_analysis.study_table import (
    CountedStudies,
    StudyColumns,
    read_counts,
    study_labels,
    warn_of_repeats,
)
from epidraws.inference.averaging import mix
from epidraws.inference.estimator import Estimator, offer_refits, with_verdict
from epidraws.inference.model_weights import WEIGHTS
from epidraws.inference.power_scaling import BOUND_MULTIPLES
from epidraws.inference.priors import Pooled, as_prior_list
from epidraws.inference.sampler import Sampling, fit_each, sample
from epidraws.inference.seeds import seed_for_model, stable_hash
from epidraws.inference.spec import ModelSpec

if TYPE_CHECKING:
    from epidraws.estimate.meta_analysis.quadrature import Quadrature


@explains_bad_arguments
class MetaAnalysis(Estimator[PooledFit]):
    """Pool proportions, or rates, across studies, with random effects.

        events[i] ~ Binomial(total[i], expit(effect[i])),  or Poisson(time[i] * exp(effect[i]))
        effect[i] ~ Normal(centre[group] + covariates[i] . b, between_study_sd[group])

    The counts are exact, with no continuity correction. The fit warns if the prior's centre makes
    a subgroup's studies a surprise of about 1 in 100.

    Args:
        data: A table, as a path or a DataFrame, with a row for each study.
        events: The column of cases or events.
        cases: An older name for `events`.
        total: The column of sample sizes, for a proportion.
        time: In place of `total`: the column of follow-up, for a rate.
        time_unit: Its unit, such as "months" or "days". The rate, and its prior, are then per
            person-year. If none is given, they are per unit of the column.
        study: The column of names. By default, one called "study" if there is one.
        by: Subgroup columns. Each subgroup has its own centre and between-study sd.
        covariates: Study-level columns, whose effects all subgroups share.
        reference: The values of the covariates at which the pool is reported, by column. By
            default a number is at its mean, or at 0 if it is 0 or 1, and labels are at the first.
        sensitivity, specificity: Those of the test or case definition that found the cases. The
            pool is then of the true prevalence. Each is a known share, `(estimate, lower, upper)`
            with its 95% interval, or an `inputs.Beta`; or a dictionary of those, by test.
        test: The column that names each study's test. Studies with one test share its accuracy.
        prior: A `priors.Pooled`, or a list of them. A grid of priors is fitted and averaged. By
            default the centre is Normal(0, sd 5) for a logit, or sd 10 for a log rate, and the
            between-study sd is HalfNormal(1).
        weights: For a grid: DIC with "pD" or "pV", or "loo", leaving one study out.
        leave_one_out: Find each study's influence, and the "loo" weights. In a pool of under ten,
            this fits the model again for each study.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {"cases": [7, 9, 15, 26, 24, 13], "n": [60, 85, 120, 310, 190, 150]}
        ... )
        >>> fit = ed.MetaAnalysis(invented, events="cases", total="n").fit(seed=1, progress=False)
        >>> round(float(fit["pooled_prevalence"].median()), 1)
        0.1
    """

    _studies: Studies

    def __init__(
        self,
        data: TableLike,
        *,
        events: str | None = None,
        cases: str | None = None,
        total: str | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        study: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str] = (),
        reference: Mapping[str, Any] | None = None,
        sensitivity: AccuracyLike = None,
        specificity: AccuracyLike = None,
        test: str | None = None,
        prior: Pooled | Sequence[Pooled] | None = None,
        weights: str = "pD",
        leave_one_out: bool = True,
        name: str = "pooled",
        caveat: str = "",
    ) -> None:
        events = under_either_name("events", events, "cases", cases, None)
        if events is None:
            raise InputError("Give events, the column of each study's cases or events.")
        available_weights = [rule for rule in WEIGHTS if leave_one_out or rule != "loo"]
        require_choice("weights", weights, available_weights)
        size_column = total or time
        if size_column is None or (total and time):
            raise InputError("Give either total, for a proportion, or time, for a rate.")
        is_binomial = bool(total)
        self.name = name
        self.caveat = caveat
        self.weights = weights
        self._leaves_one_out = leave_one_out
        self._priors = expand_grid(as_prior_list(prior, Pooled), is_binomial)
        if is_binomial and time_unit is not None:
            raise InputError("time_unit goes with time, for a rate.")

        self._columns = StudyColumns(events, size_column, study)
        # Each subgroup is a pool of its own, so one of both sexes may stand beside those of each.
        table = settled(open_table(data), apart=as_name_list(by))
        self._reading = describe_reading(table)
        counted = read_counts(table, self._columns, is_binomial, time_unit)
        self._unit = None if is_binomial else FollowUpUnit.of(counted.table, size_column, time_unit)
        self._set_up_design(
            counted, is_binomial, as_name_list(by), as_name_list(covariates), reference or {}
        )
        accuracy = read_accuracy(counted.table, test, sensitivity, specificity)
        if accuracy and not is_binomial:
            raise InputError("sensitivity and specificity go with total, for a prevalence.")
        self._studies = replace(self._studies, accuracy=accuracy)

    def _set_up_design(
        self,
        counted: CountedStudies,
        is_binomial: bool,
        by: list[str],
        covariates: list[str],
        reference: Mapping[str, float | str],
    ) -> None:
        """Give the studies their subgroups, covariates and labels."""
        table = counted.table
        self._groups, group_of = Groups.of([table.factor(column) for column in by], len(table))
        for column in reference:
            require_choice("covariate in reference", column, covariates)
        self._covariates = Covariates.of(table, covariates, reference, np.ones(len(table)))
        matrix = self._covariates.matrix
        self._covariates.require_identified(matrix, group_of)
        warn_of_repeats(table, self._columns, group_of, [*by, *covariates])
        self._studies = Studies(
            is_binomial=is_binomial,
            cases=counted.cases,
            size=counted.size,
            group_of=group_of,
            covariates=matrix,
            labels=study_labels(table, self._columns, np.array(self._groups.labels)[group_of]),
            group_labels=self._groups.labels,
            terms=self._covariates.terms,
            term_units=self._covariates.units,
        )

    def describe(self) -> list[str]:
        studies = self._studies
        counts = f"{len(studies)} studies, {studies.cases.sum():,.0f} cases."
        lines = [self._formula(), f"{counts} {self._covariates.reference_sentence}".strip()]
        if self._unit:
            lines.append(self._unit.sentence)
        lines += self._reading
        averaging = f", averaged with {self.weights} weights" if len(self._priors) > 1 else ""
        scale = "logit" if studies.is_binomial else "log"
        lines.append(f"Priors{averaging}. The centre's spread is an sd of its {scale}:")
        lines += [f"  {prior}" for prior in self._priors]
        if studies.terms:
            lines.append(
                f"  b ~ Normal(0, {self._priors[0].covariate_sd:g}), for one sd of a number"
            )
        if studies.accuracy:
            lines += studies.accuracy.describe()
        return lines

    def _formula(self) -> str:
        """The model, in the names of the user's columns."""
        if self._studies.accuracy:
            chance = "sensitivity * p + (1 - specificity) * (1 - p)"
            likelihood = f"Binomial({self._columns.size}, {chance}), with p = expit(effect)"
        elif self._studies.is_binomial:
            likelihood = f"Binomial({self._columns.size}, expit(effect))"
        else:
            likelihood = f"Poisson({self._columns.size} * exp(effect))"
        subgroup = f"[{', '.join(self._groups.levels)}]" if self._groups.levels else ""
        slopes = [f"b * ({term})" for term in self._studies.terms]
        mean = " + ".join([f"centre{subgroup}", *slopes])
        return f"{self._columns.cases} ~ {likelihood}; effect ~ Normal({mean}, sd{subgroup})"

    def _spec(self) -> ModelSpec:
        if len(self._priors) > 1:
            raise InputError(
                "A grid has a PyMC model for each prior. Give one prior to get its model. For the "
                "posterior predictive of the grid's fit, the model with the default prior serves."
            )
        return model_spec(self._studies, self._priors[0])

    def _sample(self, settings: Sampling) -> PooledFit:
        """The fit under the one prior, or the average of the fits under a grid of them."""
        fit_one = partial(self._fit_one, self._shared_record(settings), self._quadrature(settings))
        fitted = fit_each(fit_one, self._priors, "Priors", settings)
        fits = dict(zip(self._priors, fitted, strict=True))
        fit = fitted[0]
        if len(fits) > 1:
            fit = mix({str(prior): one_fit for prior, one_fit in fits.items()}, self.weights)
        conflicts = [
            prior_conflicts(self._studies, prior, flat_draws(one_fit.groups["posterior"]))
            for prior, one_fit in fits.items()
        ]
        warnings = [*fit._record.warnings, *conflict_warnings(self._studies, conflicts)]
        fit._amend(replace(fit._record, warnings=warnings))
        offer_refits(fit, BOUND_MULTIPLES, self._fit_with_bounds_multiplied, settings)
        return fit

    def _fit_with_bounds_multiplied(self, multiple: float, settings: Sampling) -> PooledFit:
        """The fit under the same priors, but for the upper bounds of those that are uniform."""
        changed = copy(self)
        changed._priors = [with_bound_multiplied(prior, multiple) for prior in self._priors]
        changed._leaves_one_out = self.weights == "loo"
        return with_verdict(changed._sample(replace(settings, progress=False)))

    def _shared_record(self, settings: Sampling) -> PooledRecord:
        """What the fits under all the priors have in common. Each then adds its prior."""
        studies = self._studies
        measure = studies.measure
        of_subgroups = [f"pooled_{measure}", f"new_study_{measure}", "between_study_sd"]
        of_covariates = ["covariate_ratio"] if studies.terms else []
        of_tests = list(NAMES) if studies.accuracy else []
        order = np.lexsort((studies.cases, studies.size))  # The hash ignores the order of rows.
        return PooledRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=[*of_subgroups, *of_covariates, *of_tests, f"study_{measure}"],
            data_hash=stable_hash(measure, studies.cases[order], studies.size[order]),
            prior={},
            measure=measure,
            unit=self._unit.name if self._unit else "",
            follow_up=self._unit,
            grouping=self._groups,
            held_at=self._covariates.reference,
            notes=dict.fromkeys(
                of_subgroups, subgroup_notes(studies, self._covariates.reference_sentence)
            ),
        )

    def _quadrature(self, settings: Sampling) -> "Quadrature | None":
        """The shortcut that all the priors share, if it is allowed and suits the model."""
        if settings.outline_only or not (
            settings.shortcuts and self._studies.has_independent_groups
        ):
            return None
        # SciPy's splines are slow to import.
        from epidraws.estimate.meta_analysis.quadrature import Quadrature

        return Quadrature(self._studies)

    def _fit_one(
        self,
        record: PooledRecord,
        quadrature: "Quadrature | None",
        prior: SinglePrior,
        settings: Sampling,
    ) -> PooledFit:
        """The fit under one prior."""
        studies = self._studies
        spec = model_spec(studies, prior)
        tabulated = quadrature.sample(prior, spec, settings) if quadrature else None
        posterior, statistics = tabulated or sample(spec, settings)
        rng = np.random.default_rng(seed_for_model(spec, settings.seed))
        record = replace(record, prior=asdict(prior), sampled=list(map(str, posterior)))
        record = replace(record, has_uniform_prior=has_uniform_prior(prior) or None)
        effect = posterior["effect"]
        by_chain = {str(name): draws.values for name, draws in posterior.items()}
        datasets = {
            "posterior": posterior.assign(_on_the_natural_scale(studies, posterior, rng)),
            "sample_stats": statistics.assign(
                deviances(studies, studies.apparent_effect(by_chain))
            ),
            "observed_data": studies.as_dataset(),
            **top_level_log_prior(posterior, spec, prior),
        }
        if self._leaves_one_out:
            # If the whole pool failed the check of quadrature, its parts are not trusted to it.
            shortcut = quadrature if tabulated else None
            left_out = leave_one_out(studies, prior, posterior, settings, rng, shortcut)
            pooled = studies.inverse_link(left_out.centre).reshape(effect.shape)
            datasets["posterior"]["pooled_without_study"] = (effect.dims, pooled)
            datasets["leave_one_out"] = xr.Dataset(
                {"elpd": ("study", left_out.elpd)}, {"study": studies.labels}
            )
            record = replace(record, warnings=left_out.warnings)
        draws = flat_draws(posterior)
        datasets |= predicted_studies(studies, prior, draws, rng)
        warnings = [*record.warnings, *accuracy_warnings(studies, draws)]
        return PooledFit(datasets, replace(record, warnings=warnings))


def _on_the_natural_scale(
    studies: Studies, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, xr.Variable]:
    """The proportions or rates, and the covariates' ratios, that follow from the posterior."""
    centre, effect = posterior["centre"], posterior["effect"]
    new_effect = rng.normal(centre.values, posterior["between_study_sd"].values)
    measure = studies.measure
    quantities = {
        f"pooled_{measure}": xr.Variable(centre.dims, studies.inverse_link(centre.values)),
        f"new_study_{measure}": xr.Variable(centre.dims, studies.inverse_link(new_effect)),
        f"study_{measure}": xr.Variable(effect.dims, studies.inverse_link(effect.values)),
    }
    if studies.terms:
        coefficient = posterior["coefficient"]
        quantities["covariate_ratio"] = xr.Variable(coefficient.dims, np.exp(coefficient.values))
    if accuracy := studies.accuracy:
        by_chain = {str(name): draws.values for name, draws in posterior.items()}
        apparent = studies.inverse_link(studies.apparent_effect(by_chain))
        quantities["study_apparent_prevalence"] = xr.Variable(effect.dims, apparent)
        by_test = accuracy.by_test(by_chain.get("accuracy", centre.values[..., :0]))
        quantities["test"] = xr.Variable("test", accuracy.tests)
        for number, name in enumerate(NAMES):
            quantities[name] = xr.Variable(("chain", "draw", "test"), by_test[..., number, :])
    return quantities
