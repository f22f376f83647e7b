"""`Network`, which checks the user's arguments and table, and fits each model of a grid."""

from collections.abc import Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError, require_choice
from epidraws.core.records import Notes
from epidraws.data.covariates import are_determined
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, describe_reading, open_table, settled
from epidraws.estimate.network.arms import NORMAL
from epidraws.estimate.network.columns import Columns
from epidraws.estimate.network.covariates import covariate_warnings, read_design
from epidraws.estimate.network.fit import NetworkFit, NetworkRecord, effect_name
from epidraws.estimate.network.inconsistency import (
    check_consistency,
    inconsistency_warnings,
    pairs_to_split,
)
from epidraws.estimate.network.prior_grid import SinglePrior, expand_grid, model_names
from epidraws.estimate.network.reading import read_trials
from epidraws.estimate.network.sampling import sample_network
from epidraws.estimate.network.spec import model_spec
from epidraws.estimate.network.tables import model_fit_table
from epidraws.estimate.network.treatments import is_bounded
from epidraws.inference.averaging import mix
from epidraws.inference.estimator import Estimator, offer_refits, with_verdict
from epidraws.inference.power_scaling import BOUND_MULTIPLES
from epidraws.inference.priors import Effects, as_prior_list
from epidraws.inference.sampler import Sampling, fit_each
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec

# With no more contrasts than this to spare, the data say little of the heterogeneity.
_FEW_SPARE_CONTRASTS = 3
# A model fits poorly if its residual deviance is this many of its sds over the data points.
_POOR_FIT_SDS = 3
# The highest of hundreds of R-hats passes its limit by chance, unless the draws are less alike. So
# a network with more arms than this takes two steps for each draw.
_MANY_ARMS = 80


@explains_bad_arguments
class Network(Estimator[NetworkFit]):
    """Estimate treatments' effects from trials: pairwise or network meta-analysis.

        events ~ Binomial(total, expit(arm)), or another likelihood of the arm's linear predictor
        arm[k] - arm[b] ~ Normal(effect[k] - effect[b], between_study_sd), in each trial

    The contrasts of a trial with several arms have a correlation of 1/2, and counts of zero need no
    correction. The columns that are named choose the likelihood:

    - `events` and `total`: binomial, for odds ratios.
    - `events`, `total` and `time`: binomial with a complementary log-log link, for hazard ratios.
    - `events` and `time`: Poisson, for hazard ratios.
    - `mean` and `se`; or `mean`, `sd` and `total`: normal, for differences in means.
    - `estimate` and `measure`, with `se` or with `lower` and `upper`: published contrasts. One
      table may have these for some trials, and arms on the same scale for the rest.

    Args:
        data: A table, as a path or a DataFrame, with a row for each arm or each contrast.
        study, treatment: The columns of their names.
        events, total: The columns of people with an event, and of all people.
        time: With `total`, the column of the length of follow-up. Without it, that of the time at
            risk, summed over the arm's people.
        mean, sd, se: The columns of each arm's mean, of its people's sd, and of a standard error.
            For a ratio, `se` is that of its logarithm.
        estimate, lower, upper: The columns of each contrast and of its 95% limits.
        measure: What those are: "hazard_ratio", "odds_ratio" or "risk_ratio"; one of those after
            "log_"; or "mean_difference".
        comparator: The column of what each contrast is against. Without it, each trial has a row
            for its comparator, with no estimate.
        comparator_se: The column of the standard error of the comparator's own arm, which
            correlates the contrasts of a trial of several arms. In a comparator's row it is `se`.
        covariates: Study-level columns that change the effects. Results are at their means, and
            `fit.at` gives others.
        interactions: A covariate changes every effect against the reference alike, if "shared"; or
            each in its own way, if "separate".
        reference: The treatment that effects are against. By default it is one that is named as a
            control, such as placebo; or the lowest number; or that with the most trials.
        better: "lower" or "higher": which outcome is the better one, for the ranks.
        effects: "random" or "fixed"; or both in a list, which are averaged.
        prior: A `priors.Effects`, or a list of them. A grid is fitted and averaged. By default,
            effects and baselines are Normal(0, sd 10), and the between-study sd is HalfNormal(1).
        weights: For an average: DIC with "pD" or "pV".
        inconsistency: Also fit unrelated means, and split each pair that has both direct and
            indirect evidence. That is one more fit for each.
        splits: Check for inconsistency, but split only these pairs. In a trial with further arms,
            that of the first of the two is the one that is split off.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    References:
        Dias, Welton, Sutton, Ades and others, NICE Decision Support Unit Technical Support
        Documents 2 to 5 (2011).

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> trials = pd.DataFrame(  # They are invented.
        ...     {
        ...         "trial": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 5],
        ...         "drug": ["placebo", "A"] * 2 + ["placebo", "B", "A", "B", "placebo", "A", "B"],
        ...         "deaths": [60, 44, 95, 70, 52, 29, 41, 30, 88, 66, 48],
        ...         "n": [400, 400, 700, 700, 350, 350, 380, 380, 600, 600, 600],
        ...     }
        ... )
        >>> model = ed.Network(trials, study="trial", treatment="drug", events="deaths", total="n")
        >>> fit = model.fit(seed=1, progress=False)
        >>> fit["odds_ratio"].median("draw").to_series().round(1).to_dict()
        {'placebo': 1.0, 'A': 0.7, 'B': 0.5}
    """

    _usual_warmup = 400

    def __init__(
        self,
        data: TableLike,
        *,
        events: str | None = None,
        total: str | None = None,
        time: str | None = None,
        study: str,
        treatment: str,
        mean: str | None = None,
        sd: str | None = None,
        se: str | None = None,
        estimate: str | None = None,
        lower: str | None = None,
        upper: str | None = None,
        measure: str | None = None,
        comparator: str | None = None,
        comparator_se: str | None = None,
        covariates: str | Sequence[str] = (),
        interactions: str = "shared",
        reference: str | int | None = None,
        better: str | None = None,
        effects: str | Sequence[str] = "random",
        prior: Effects | Sequence[Effects] | None = None,
        weights: str = "pD",
        inconsistency: bool = False,
        splits: Sequence[Sequence[str | int]] = (),
        name: str = "network",
        caveat: str = "",
    ) -> None:
        require_choice("weights", weights, ("pD", "pV"))
        require_choice("interactions", interactions, ("shared", "separate"))
        if better is not None:
            require_choice("better", better, ("lower", "higher"))
        for kind in as_name_list(effects):
            require_choice("effects", kind, ("random", "fixed"))
        priors = as_prior_list(prior, Effects)
        self.name = name
        self.caveat = caveat
        self.weights = weights
        self._better = better or ""
        self._columns = Columns(
            *(study, treatment, events, total, time, mean, sd, se, estimate, lower, upper),
            *(comparator, comparator_se, measure),
        )
        # A treatment may well be called "both" or "combined", and is no total of the others.
        table = settled(open_table(data), apart=[treatment, *filter(None, [comparator])])
        self._reading = describe_reading(table)
        arms, warnings = read_trials(table, self._columns, reference)
        self._design, self._covariates = read_design(
            table, arms, study, as_name_list(covariates), interactions
        )
        self._warnings = [*warnings, *covariate_warnings(self._design, self._covariates.terms)]
        self._priors = expand_grid(priors, as_name_list(effects), arms, bool(self._columns.scale))
        self._require_identified()
        self._splits = None
        if inconsistency or splits:
            self._splits = pairs_to_split(self._design, self._priors[0], splits)

    def _require_identified(self) -> None:
        """Refuse a covariate whose slope the trials cannot tell from the treatments' effects."""
        arms, terms = self._design.arms, self._covariates.terms
        matrix = self._design.consistent(self._priors[0]).matrix
        is_lost = are_determined(matrix, arms.study_of)[len(arms.treatments) - 1 :]
        if is_lost.any():
            term = terms[is_lost.reshape(len(terms), -1).any(axis=1).argmax()]
            needs = (
                "Separate interactions need it to vary between the trials of each treatment."
                if self._design.interactions == "separate"
                else f"It must vary between trials of {arms.treatments[0]!r} against one treatment."
            )
            raise InputError(
                f"The covariate {term!r} cannot be told apart from the treatments and the other "
                f"covariates. {needs}"
            )

    def describe(self) -> list[str]:
        arms, terms = self._design.arms, self._covariates.terms
        slopes = "".join(f" + slope * ({term})" for term in terms)
        mean = f"their difference in effect{slopes}"
        is_random = any(prior.is_random for prior in self._priors)
        lines = [
            *self._columns.formulas,
            f"Two arms of a trial differ by {f'Normal({mean}, sd)' if is_random else mean}.",
            f"{len(arms.studies):,} trials with {len(arms):,} arms, of {len(arms.treatments)} "
            f"treatments. Effects are against {arms.treatments[0]!r}.",
        ]
        if terms:
            shared = f"One slope serves every effect against {arms.treatments[0]!r}."
            separate = "Each treatment has its own slope."
            kind = shared if self._design.interactions == "shared" else separate
            lines.append(f"{kind} {self._covariates.reference_sentence}")
        averaging = f", averaged with {self.weights} weights" if len(self._priors) > 1 else ""
        lines += [*self._reading, f"Priors{averaging}:"]
        for prior in self._priors:
            lines.append(f"  {prior.normal_priors}")
            if terms:
                lines.append(
                    f"  slope ~ Normal(0, {prior.covariate_sd:.3g}), for one sd of a number"
                )
        return [*dict.fromkeys(lines), *(f"  {name}" for name in model_names(self._priors))]

    def _spec(self) -> ModelSpec:
        if len(self._priors) > 1:
            raise InputError(
                "An average has a PyMC model for each prior. Give one to get its model."
            )
        return model_spec(self._design, self._priors[0], self._covariates.terms)

    def _sample(self, settings: Sampling) -> NetworkFit:
        """The fit of the one model, or the average of those of a grid; and any checks of it."""
        if len(self._design.arms) > _MANY_ARMS and settings.thin == 1:
            settings = replace(settings, thin=2)
        record = self._shared_record(settings)
        names = model_names(self._priors)
        fits = fit_each(partial(self._fit_one, record), self._priors, "Models", settings)
        fit, heaviest = fits[0], 0
        if len(fits) > 1:
            fit = mix(dict(zip(names, fits, strict=True)), self.weights)
            heaviest = int(fit.groups["weights"][f"weight_{self.weights}"].values.argmax())
        if self._splits is not None:
            prior = self._priors[heaviest]
            fit.groups |= check_consistency(self._design, prior, self._splits, settings)
        warnings = [*self._warnings, *self._warnings_of_fit(fit, names[heaviest])]
        fit._amend(replace(fit._record, warnings=warnings))
        offer_refits(fit, BOUND_MULTIPLES, self._fit_with_bounds_multiplied, settings)
        return fit

    def _fit_one(self, record: NetworkRecord, prior: SinglePrior, settings: Sampling) -> NetworkFit:
        terms = self._covariates.terms
        groups = sample_network(self._design, prior, settings, record.headline[0], terms)
        record = replace(
            record,
            prior=asdict(prior),
            model=str(prior),
            sampled=[str(name) for name in groups["posterior"] if "new_study" not in str(name)],
            has_uniform_prior=prior.heterogeneity == "uniform" or None,
        )
        return NetworkFit(groups, record)

    def _fit_with_bounds_multiplied(self, multiple: float, settings: Sampling) -> NetworkFit:
        """The fit under the same priors, but for the upper bounds of those that are uniform."""
        changed = copy(self)
        changed._priors = [prior.with_bound_multiplied(multiple) for prior in self._priors]
        changed._splits, changed._warnings = None, []
        return with_verdict(changed._sample(replace(settings, progress=False)))

    def _warnings_of_fit(self, fit: NetworkFit, model: str) -> list[str]:
        """Of a poor fit and of inconsistency, for the model that has the most weight."""
        arms = self._design.arms
        table = model_fit_table(arms, fit.groups, model)
        deviance = table.set_index("model")["residual_deviance"][model]
        warnings = []
        if deviance > arms.data_points + _POOR_FIT_SDS * np.sqrt(2 * arms.data_points):
            warnings.append(
                f"The residual deviance is {deviance:,.1f} for {arms.data_points:,} data points, "
                "so the model fits poorly, and its intervals are likely to be too narrow. Try "
                "random effects, and see the table 'arms'."
            )
        if self._splits is not None:
            warnings += inconsistency_warnings(fit.groups, table, model)
        return warnings

    def _shared_record(self, settings: Sampling) -> NetworkRecord:
        """What the fits of all the models have in common."""
        arms, covariates = self._design.arms, self._covariates
        ranges = {}
        for contrast in covariates.contrasts:
            if contrast.centre is not None:
                values = (
                    covariates.matrix[:, covariates.terms.index(contrast.column)] + contrast.centre
                )
                ranges[contrast.column] = [
                    float(f"{end:.12g}") for end in (values.min(), values.max())
                ]
        # Two links for the same counts, or two ways of naming their treatments, can be compared.
        numbers = (arms.is_binomial, arms.likelihood == NORMAL, arms.outcome, arms.size)
        return NetworkRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=[effect_name(self._columns.scale)],
            data_hash=stable_hash(*(part.astype("f4") for part in numbers)),
            prior={},
            model="",
            scale=self._columns.scale,
            better=self._better,
            interactions=self._design.interactions,
            grouping=Groups(
                {"strategy": list(arms.treatments)}, [[n] for n in range(len(arms.treatments))]
            ),
            held_at=covariates.reference,
            contrasts=covariates.contrasts,
            ranges=ranges,
            notes=self._notes(),
        )

    def _notes(self) -> Notes:
        """On what rests on the prior, for want of events or of trials."""
        arms = self._design.arms
        unbounded = "For want of events, or of people without one, the prior drives this estimate."
        on_treatments = {
            treatment: "" if has_bounds else unbounded
            for treatment, has_bounds in zip(arms.treatments, is_bounded(arms), strict=True)
        }
        coefficient_count = self._design.consistent(self._priors[0]).matrix.shape[1]
        is_thin = len(arms) - len(arms.studies) - coefficient_count <= _FEW_SPARE_CONTRASTS
        on_spread = (
            "Few trials repeat a comparison: the prior drives the spread." if is_thin else ""
        )
        return {
            effect_name(self._columns.scale): on_treatments,
            "between_study_sd": {"": on_spread},
        }
