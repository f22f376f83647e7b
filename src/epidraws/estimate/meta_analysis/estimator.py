"""Meta-analysis of proportions or rates, with exact counts and normal study effects."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import tidy
from epidraws.data.covariates import Covariates
from epidraws.data.followup import FollowUpUnit
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.estimate.meta_analysis.fit import PooledFit
from epidraws.estimate.meta_analysis.leave_one_out import flat, leave_one_out
from epidraws.estimate.meta_analysis.model import (
    Prior,
    Studies,
    expand,
    model_spec,
    prior_conflicts,
)
from epidraws.inference.averaging import WEIGHTS, mix
from epidraws.inference.density import ModelSpec
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Pooled
from epidraws.inference.sampler import Sampling, sample, seed_for_model, stable_hash

MAX_STUDIES = 5000
_FEW_STUDIES = 3


@explains_bad_arguments
class MetaAnalysis(Estimator[PooledFit]):
    """Pool proportions, or rates, across studies.

        cases[i] ~ Binomial(total[i], expit(effect[i])),  or Poisson(time[i] * exp(effect[i]))
        effect[i] ~ Normal(centre[group] + covariates[i] . b, between_study_sd[group])

    Args:
        data: A table with a row for each study: a path or a DataFrame.
        cases: The column of cases or events.
        total: The column of sample sizes, for a proportion.
        time: In place of `total`: the column of follow-up, for a rate.
        time_unit: Its unit, such as "months" or "days". The rate, and its prior, are then per
            person-year. If none is given, they are per unit of the column.
        study: The column of names. By default, one called "study" if there is one.
        by: Subgroup columns. Each subgroup has its own centre and between-study sd.
        covariates: Study-level columns, whose effects all subgroups share.
        reference: The values of the covariates at which the pool is reported, by column.
        prior: A `priors.Pooled`, or a list of them. A grid of priors is fitted and averaged.
        weights: For a grid: DIC with "pD" or "pV", or "loo", leaving one study out.
        leave_one_out: Find each study's influence, and the "loo" weights.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result.

    Example:
        MetaAnalysis("studies.csv", cases="cases", total="n").fit(seed=1).plot("forest")
    """

    def __init__(
        self,
        data: TableLike,
        *,
        cases: str,
        total: str | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        study: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str] = (),
        reference: Mapping[str, Any] | None = None,
        prior: Pooled | Sequence[Pooled] | None = None,
        weights: str = "pD",
        leave_one_out: bool = True,
        name: str = "pooled",
        caveat: str = "",
    ) -> None:
        require_choice("weights", weights, WEIGHTS if leave_one_out else WEIGHTS[:2])
        size_column = total or time
        if size_column is None or (total and time):
            raise InputError("Give either total, for a proportion, or time, for a rate.")
        stated: list[Any] = list(prior) if isinstance(prior, list | tuple) else [prior or Pooled()]
        if not all(isinstance(own, Pooled) for own in stated):
            raise InputError("prior must be a priors.Pooled, or a list of them.")
        self.name, self.caveat, self.weights, self._leaves_out = (
            name,
            caveat,
            weights,
            leave_one_out,
        )
        self._priors, self._columns = expand(stated, bool(total)), (cases, size_column)
        if total and time_unit is not None:
            raise InputError("time_unit goes with time, for a rate.")
        table, counts, size = _checked(read_table(data), cases, size_column, bool(total), time_unit)
        self._unit = None if total else FollowUpUnit.of(table, size_column, time_unit)
        self._groups, group = Groups.of(
            [table.factor(column) for column in as_name_list(by)], len(table)
        )
        for column in reference or {}:
            require_choice("covariate in reference", column, as_name_list(covariates))
        self._covariates = Covariates.of(
            table, as_name_list(covariates), reference or {}, np.ones(len(table))
        )
        matrix = self._covariates.matrix
        self._covariates.require_identified(matrix, group)
        units = np.array([1.0 if np.isin(own, (0, 1)).all() else own.std() for own in matrix.T])
        _question_repeats(
            table,
            study,
            group,
            [cases, size_column],
            [*as_name_list(by), *as_name_list(covariates)],
        )
        labels = _study_labels(table, study, np.array(self._groups.labels)[group])
        self._studies = Studies(
            bool(total),
            counts,
            size,
            group,
            matrix,
            labels,
            self._groups.labels,
            self._covariates.terms,
            units,
        )

    def describe(self) -> list[str]:
        (cases, size), studies = self._columns, self._studies
        law = (
            f"Binomial({size}, expit(effect))"
            if studies.binomial
            else f"Poisson({size} * exp(effect))"
        )
        within = f"[{', '.join(self._groups.levels)}]" if self._groups.levels else ""
        mean = " + ".join([f"centre{within}", *(f"b * ({term})" for term in studies.terms)])
        counted = f"{len(studies.cases)} studies, {studies.cases.sum():,.0f} cases."
        averaged = f", averaged with {self.weights} weights" * (len(self._priors) > 1)
        return [
            f"{cases} ~ {law}; effect ~ Normal({mean}, sd{within})",
            f"{counted} {self._covariates.held_at}".strip(),
            *([self._unit.sentence] if self._unit else []),
            f"Priors{averaged}. The centre's spread is an sd of its "
            f"{'logit' if studies.binomial else 'log'}:",
            *(f"  {prior}" for prior in self._priors),
            *(
                [f"  b ~ Normal(0, {self._priors[0].covariate_sd:g}), for one sd of a number"]
                * bool(studies.terms)
            ),
        ]

    def _spec(self) -> ModelSpec:
        if len(self._priors) > 1:
            raise InputError(
                "A grid has a PyMC model for each prior. Give one prior to get its model. For the "
                "posterior predictive of the grid's fit, the model with the default prior serves."
            )
        return model_spec(self._studies, self._priors[0])

    def _sample(self, settings: Sampling) -> PooledFit:
        about = self._about(settings)
        if len(self._priors) == 1:
            fits = [fit := self._fit_one(self._priors[0], settings, about)]
        else:
            fits = self._fit_grid(settings, about)
            fit = mix(
                dict(zip(map(str, self._priors), fits, strict=True)),
                self.weights,
            )
        # A grid is meant to hold some poor priors, so it is warned of only if all conflict.
        conflicts = [
            prior_conflicts(self._studies, prior, flat(own.groups["posterior"]))
            for prior, own in zip(self._priors, fits, strict=True)
        ]
        for label in np.array(self._studies.groups)[np.all(conflicts, axis=0)]:
            fit.about["warnings"].append(
                f"The prior conflicts with the studies{f' of {label}' * bool(label)}, and pulls "
                "the pool away from them. Check the centre and its units, or widen centre_sd."
            )
        return fit

    def _fit_grid(self, settings: Sampling, about: dict[str, Any]) -> list[PooledFit]:
        from rich.console import Console
        from rich.progress import track

        quiet = replace(settings, progress=False)
        priors = track(
            self._priors,
            "Priors",
            console=Console(stderr=True),
            transient=True,
            disable=not settings.progress,
        )
        return [self._fit_one(prior, quiet, about) for prior in priors]

    def _fit_one(self, prior: Prior, settings: Sampling, about: dict[str, Any]) -> PooledFit:
        studies, spec = self._studies, model_spec(self._studies, prior)
        posterior, statistics = sample(spec, settings)
        rng = np.random.default_rng(seed_for_model(spec, settings.seed))
        sampled, measure = list(map(str, posterior)), "prevalence" if studies.binomial else "rate"
        centre, effect = posterior["centre"].values, posterior["effect"].values
        by_group, by_study = posterior["centre"].dims, posterior["effect"].dims
        new_study = rng.normal(centre, posterior["between_study_sd"].values)
        added = {
            f"pooled_{measure}": (by_group, studies.inverse_link(centre)),
            f"new_study_{measure}": (by_group, studies.inverse_link(new_study)),
            f"study_{measure}": (by_study, studies.inverse_link(effect)),
        }
        if studies.terms:
            added["covariate_ratio"] = (
                posterior["coefficient"].dims,
                np.exp(posterior["coefficient"].values),
            )
        observed = {
            "cases": studies.cases,
            "total" if studies.binomial else "time": studies.size,
            "group_of": studies.group,
        }
        groups = {
            "observed_data": xr.Dataset(
                {key: ("study", own) for key, own in observed.items()}, {"study": studies.labels}
            )
        }
        warnings: list[str] = []
        if self._leaves_out:
            elpd, centres, warnings = leave_one_out(studies, prior, posterior, settings, rng)
            added["pooled_without_study"] = (
                by_study,
                studies.inverse_link(centres).reshape(effect.shape),
            )
            groups["leave_one_out"] = xr.Dataset(
                {"elpd": ("study", elpd)}, {"study": studies.labels}
            )
        order = np.lexsort((studies.cases, studies.size))
        headline = [f"pooled_{measure}", f"new_study_{measure}", "between_study_sd"]
        about = about | {
            "kind": "meta_analysis",
            "measure": measure,
            "unit": self._unit.name if self._unit else "",
            "follow_up": asdict(self._unit) if self._unit else None,
            "headline": [
                *headline,
                *(["covariate_ratio"] if studies.terms else []),
                f"study_{measure}",
            ],
            "sampled": sampled,
            "held_at": self._covariates.reference,
            "data_hash": stable_hash(measure, studies.cases[order], studies.size[order]),
            "prior": asdict(prior),
            "grouping": asdict(self._groups),
            "notes": dict.fromkeys(headline, self._notes()),
            "warnings": warnings,
        }
        statistics = statistics.assign(self._deviances(effect))
        return PooledFit(
            {"posterior": posterior.assign(added), "sample_stats": statistics, **groups}, about
        )

    def _deviances(self, effect: np.ndarray) -> dict[str, Any]:
        """Conditional on the study effects, with the posterior mean of each as the plug-in."""
        studies, mean = self._studies, effect.mean(axis=(0, 1))
        tangent = -2 * (
            studies.log_likelihood(mean) + studies.slope_and_curvature(mean)[0] * (effect - mean)
        )
        deviances: dict[str, Any] = {"plug_in_deviance": (("chain", "draw"), tangent.sum(axis=2))}
        if len(studies.groups) > 1 and not studies.terms:
            member = np.eye(len(studies.groups))[studies.group]
            dims = ("chain", "draw", "group")
            deviances["group_deviance"] = (dims, -2 * studies.log_likelihood(effect) @ member)
            deviances["group_plug_in_deviance"] = (dims, tangent @ member)
        return deviances

    def _notes(self) -> dict[str, str]:
        studies, notes = self._studies, {}
        for place, label in enumerate(studies.groups):
            own = studies.group == place
            note = ""
            if not studies.cases[own].any() or (
                studies.binomial and (studies.cases == studies.size)[own].all()
            ):
                note = "No cases, or only cases: the prior drives this estimate."
            elif own.sum() <= _FEW_STUDIES:
                note = f"Few studies ({own.sum()}): the prior drives the spread."
            notes[label] = f"{note} {self._covariates.held_at}".strip()
        return notes


def _checked(
    table: Table, cases: str, size_column: str, binomial: bool, time_unit: str | None
) -> tuple[Table, np.ndarray, np.ndarray]:
    if len(table) > MAX_STUDIES:
        raise InputError(f"{table.name} has {len(table):,} studies; the limit is {MAX_STUDIES:,}.")
    counts = table.amounts(cases, whole=True)
    size = (
        table.amounts(size_column, whole=True)
        if binomial
        else table.follow_up(size_column, time_unit)
    )
    table.require(np.maximum(counts, size * binomial) <= 1e12, cases, "is over the limit of 10^12")
    if binomial:
        table.require(counts <= size, cases, f"is more than the people in column {size_column!r}")
    table.require(
        (size > 0) | (counts == 0), size_column, "is no follow-up, but the row has an event"
    )
    if not size.any():
        raise InputError(f"{table.name}: every value in column {size_column!r} is zero.")
    if not size.all():
        warn(f"{table.name}, row {table.rows[size.argmin()]} has nobody in it, and adds nothing.")
    return table.take(size > 0), counts[size > 0], size[size > 0]


def _question_repeats(
    table: Table, column: str | None, group: np.ndarray, counts: list[str], modelled: list[str]
) -> None:
    """A study that is in one pool twice counts twice, and makes the studies seem to agree."""
    if column is None and "study" not in table:
        # With no column of names, any other text tells two studies with equal counts apart.
        others = [name for name in table.columns if name not in (*counts, *modelled)]
        if not any(name and not table.is_numeric(name) for name in others):
            return
        repeated = table.cells.astype(str).duplicated().to_numpy()
        described = [f"row {row}" for row in table.rows[repeated]]
    else:
        _, levels, codes = table.factor(column or "study", missing="")
        keys = pd.DataFrame({"group": group, "study": np.array(levels, dtype=str)[codes]})
        # One author may have two trials, so a name is a repeat only if the counts are too.
        keys = keys.assign(cases=table.amounts(counts[0]), size=table.amounts(counts[1]))
        described = keys["study"][keys.duplicated() & (keys["study"] != "")].unique().tolist()
    if described:
        warn(
            f"{table.name} has {quoted_list(described)} twice or more in one pool, and each row counts "
            "as a study of its own. Remove a repeat, or give separate samples separate names."
        )


def _study_labels(table: Table, column: str | None, subgroup: np.ndarray) -> list[str]:
    """Names that occur more than once get their subgroup, and then their row."""
    rows = pd.Series([f"row {row}" for row in table.rows])
    if column is None and "study" not in table:
        return rows.tolist()
    _, levels, codes = table.factor(column or "study", missing="")
    labels = pd.Series([tidy(levels[code]) for code in codes]).replace("", None).fillna(rows)
    for extra in (pd.Series(subgroup), rows):
        repeated = labels.duplicated(keep=False) & (extra != "")
        labels = labels.where(~repeated, labels + " (" + extra + ")")
    return labels.tolist()
