"""Model averaging: draws from the mixture of several fits' posteriors.

Each draw of the average is one draw of one model, so the spread between models is kept. A weighted
sum of the models' draws would lose it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import require_choice
from epidraws.core.origins import caveat_of
from epidraws.core.records import Notes
from epidraws.inference.comparable import by_label, draw_count, require_comparable, shared_draws
from epidraws.inference.estimator import FitType, with_verdict
from epidraws.inference.fit import Fit
from epidraws.inference.model_weights import WEIGHTS, weight_columns
from epidraws.inference.power_scaling import LOG_PRIOR, by_block, mixed_log_prior_group
from epidraws.inference.predictive import PREDICTIVE
from epidraws.inference.rows import ScoredRows
from epidraws.inference.seeds import seed_from
from epidraws.inference.shortcuts import SHORTCUT

# A model's warnings are repeated for the average only if it has more weight than this.
_NEGLIGIBLE_WEIGHT = 0.01


@explains_bad_arguments
def average(
    fits: Sequence[FitType] | Mapping[str, FitType], *, weights: str = "pD", name: str = "average"
) -> FitType:
    """Average fits of the same data, under different priors or with different terms.

        weight[model] is proportional to exp(-DIC[model] / 2)

    Each model gives its share of the draws, so the interval includes the doubt about which model
    is right. The draws follow from the fits' own seeds.

    Args:
        fits: Two or more fits of `Incidence`, of `MetaAnalysis` or of `Network`: a list, or a
            dictionary by name.
        weights: DIC with the penalty "pD" or "pV"; or, for meta-analyses, "loo", which weights each
            model by how well it predicts each study from the others.
        name: What diagnostics and reports call the result.

    Returns:
        A fit of the same kind. `.tables()["weights"]` has each model's DIC and weight, and
        `.diagnose()` each model's own convergence.

    Example:
        With `invented` and `fit` from the example of `Fit`, beside a prior that suits its data:

        >>> prior = ed.priors.Informative(rate=(35, 25, 49), per=1000, ratios={"male": (2, 1, 4)})
        >>> informed = ed.Incidence(
        ...     invented, events="cases", time="years", by="sex", reference="female", prior=prior
        ... ).fit(seed=1, progress=False)
        >>> averaged = ed.average({"vague": fit, "informed": informed})
        >>> averaged.tables()["weights"]["model"].tolist()
        ['vague', 'informed']
        >>> averaged["rate"].mean("draw").values.round(2).tolist()
        [0.03, 0.07]
    """
    fit_by_label = by_label(fits, "Averaging")
    listed = list(fit_by_label.values())

    mixture = mix(fit_by_label, weights, every_parameter=True)
    description = [f"An average of {len(listed)} models, with {weights} weights."]
    for label, fit in fit_by_label.items():
        description += [f"{label}: {line}" for line in fit._record.description]
    caveat = caveat_of([], [fit.caveat for fit in listed])
    mixture._amend(replace(mixture._record, name=name, caveat=caveat, description=description))
    with_uniform = [fit for fit in listed if fit._record.has_uniform_prior]
    if with_uniform and all(fit._refits_in_memory for fit in with_uniform):
        mixture._refits_in_memory = {
            change: partial(_averaged_again, fit_by_label, change, weights, name)
            for change in with_uniform[0]._refits_in_memory
        }
    return with_verdict(mixture)


def _averaged_again(fits: Mapping[str, Fit], change: str, weights: str, name: str) -> Fit:
    """The average, with each model that has uniform priors fitted again under this change."""
    refitted = {
        label: fit._refits_in_memory[change]() if fit._refits_in_memory else fit
        for label, fit in fits.items()
    }
    return average(refitted, weights=weights, name=name)


def mix(fits: Mapping[str, FitType], weights: str, every_parameter: bool = False) -> FitType:
    """The mixture of some fits, with the class, name and labels of the one with the most groups.

    Each model's sampled variables are kept for its diagnostics. Without `every_parameter`, its
    study effects are not, and are diagnosed by way of its deviance.
    """
    require_comparable(fits)
    models = list(fits.values())
    finest = max(models, key=lambda fit: len(fit._grouping))
    mixer = _Mixer.of(models, finest, weights)
    groups = {
        "posterior": mixer.posterior(weights),
        "observed_data": finest.groups["observed_data"],
        "weights": mixer.weights_table(list(fits)),
        "answers": mixer.answers_table(list(fits)),
        **mixer.log_prior(models, weights),
        **mixer.predictive(models, weights),
        **mixer.leave_one_out(models, weights),
    }
    if len({fit._shortcut for fit in models}) == 1 and finest._shortcut:
        groups["posterior"].attrs[SHORTCUT] = finest._shortcut
    for number, fit in enumerate(models):
        groups[f"models/{number}"] = _kept_for_diagnostics(fit, every_parameter)
    record = replace(
        finest._record,
        prior=[fit._record.prior for fit in models],
        models=list(fits),
        weights=weights,
        has_uniform_prior=any(fit._record.has_uniform_prior for fit in models) or None,
        notes=_notes_of_any_model(models, finest),
        warnings=_warnings_that_count(fits, mixer.columns[f"weight_{weights}"]),
    )
    mixture = type(finest)(groups, finest.about)
    headline = [name for name in finest._headline if name in mixture.quantities]
    mixture._amend(replace(record, headline=headline))
    mixture._rows_in_memory = _mixed_rows(models, mixer.model_by_draw(weights)[:, 0])
    return mixture


@dataclass(frozen=True)
class _Mixer:
    """The models' draws and weights, and the choice of a model for each draw of the mixture.

    Attributes:
        finest: The model with the most groups, whose labels the mixture takes.
        by_group: Each subgroup is a block with weights of its own. Otherwise there is one block.
        columns: The table of weights, each column as (model, block).
        draws: For each variable that all models have, each model's draws.
        chain_shape: The mixture's numbers of chains and of draws in each.
        shuffles: For each block, a random order of the draws, as (block, draw).
    """

    finest: Fit
    by_group: bool
    columns: dict[str, np.ndarray]
    draws: dict[str, list[np.ndarray]]
    chain_shape: tuple[int, ...]
    shuffles: np.ndarray

    @classmethod
    def of(cls, models: Sequence[Fit], finest: Fit, rule: str) -> "_Mixer":
        # Comparing the groupings as text also compares the order of their columns.
        by_group = all(
            "group_deviance" in fit.groups["sample_stats"]
            and str(fit._grouping) == str(finest._grouping)
            for fit in models
        )
        records = [fit._record for fit in models]
        rng = np.random.default_rng(
            seed_from([[asdict(record.sampling), record.data_hash] for record in records])
        )
        columns = weight_columns(models, by_group, rng)
        require_choice("weights for these fits", rule, _rules_in(columns))
        draws = shared_draws(models, finest)
        shortest = min(models, key=draw_count)
        block_count = len(finest._grouping) if by_group else 1
        in_order = np.tile(np.arange(draw_count(shortest)), (block_count, 1))
        chain_shape = shortest.groups["sample_stats"]["deviance"].shape
        return cls(finest, by_group, columns, draws, chain_shape, rng.permuted(in_order, axis=1))

    @property
    def answer(self) -> str:
        """The name of the main quantity, such as "rate"."""
        return self.finest._answer

    def model_by_draw(self, rule: str) -> np.ndarray:
        """The model that each draw comes from, as (draw, block).

        The draws are spread evenly over 0 to 1, which the weights cut into a stretch for each
        model. So each model gets its share of the draws, to within one.
        """
        cuts = np.cumsum(self.columns[f"weight_{rule}"], axis=0)[:-1]  # (model - 1, block)
        spread = (self.shuffles + 0.5) / self.shuffles.shape[1]  # (block, draw)
        cuts_passed: np.ndarray = (spread > cuts[:, :, None]).sum(axis=0)
        return cuts_passed.T

    def mixed(self, variable: str, rule: str) -> np.ndarray:
        """One variable of the mixture, as (chain, draw, ...)."""
        chosen = self.model_by_draw(rule)
        if self.by_group and self.finest.groups["posterior"][variable].dims[-1] == "study":
            chosen = chosen[:, self.finest.groups["observed_data"]["group_of"].values]
        mixture = np.empty_like(self.draws[variable][0])
        if mixture.ndim == 1:
            chosen = chosen[:, 0]
        elif mixture.ndim == 3:
            chosen = chosen[:, :, None]
        for model, draws in enumerate(self.draws[variable]):
            np.copyto(mixture, draws, where=chosen == model)
        return mixture.reshape(*self.chain_shape, *mixture.shape[1:])

    def posterior(self, rule: str) -> xr.Dataset:
        """Every shared variable; and the answer under each rule, and as a weighted sum."""
        template = self.finest.groups["posterior"].drop_vars(["chain", "draw"])
        variables = {name: (template[name].dims, self.mixed(name, rule)) for name in self.draws}
        rules = _rules_in(self.columns)
        variables[f"{self.answer}_by_weights"] = (
            ("chain", "draw", "weights", "group"),
            np.stack([self.mixed(self.answer, other_rule) for other_rule in rules], axis=2),
        )
        # Some papers average this way, which keeps the mean and shrinks the spread. It is kept
        # only so that their intervals can be explained.
        weighted_sum = (self._answers() * self.columns[f"weight_{rule}"]).sum(axis=1)
        variables[f"{self.answer}_weighted_sum"] = (
            ("chain", "draw", "group"),
            weighted_sum.reshape(*self.chain_shape, -1),
        )
        labels = {dim: template[dim] for name in self.draws for dim in template[name].dims[2:]}
        chains, draws = self.chain_shape
        coords = {**labels, "chain": range(chains), "draw": range(draws), "weights": rules}
        return xr.Dataset(variables, coords)

    def log_prior(self, models: Sequence[Fit], rule: str) -> dict[str, xr.Dataset]:
        """Each draw's under its own model, unless one of them was saved with none."""
        if not all(LOG_PRIOR in fit.groups for fit in models):
            return {}
        chosen = self.model_by_draw(rule)
        log_priors = []
        for fit in models:
            kept = by_block(fit.groups)[evenly_spaced_positions(draw_count(fit), len(chosen))]
            log_priors.append(kept if self.by_group else kept.sum(axis=1, keepdims=True))
        return mixed_log_prior_group(np.stack(log_priors), chosen, self.chain_shape)

    def leave_one_out(self, models: Sequence[Fit], rule: str) -> dict[str, xr.Dataset]:
        """Each study's density under the mixture of the models without it, at these weights."""
        if not all("leave_one_out" in fit.groups for fit in models):
            return {}
        studies = self.finest.groups["leave_one_out"]["study"]
        elpds = [fit.groups["leave_one_out"]["elpd"].reindex(study=studies) for fit in models]
        weights = self.columns[f"weight_{rule}"]
        if self.by_group:
            weights = weights[:, self.finest.groups["observed_data"]["group_of"].values]
        elpd = special.logsumexp(np.array(elpds), b=weights, axis=0)
        if np.isnan(elpd).any():  # The models name the studies differently.
            return {}
        return {"leave_one_out": xr.Dataset({"elpd": ("study", elpd)}, {"study": studies})}

    def predictive(self, models: Sequence[Fit], rule: str) -> dict[str, xr.Dataset]:
        """The predictive checks of the model with the most weight, if it has any."""
        heaviest = int(self.columns[f"weight_{rule}"].mean(axis=1).argmax())
        if (checks := models[heaviest].groups.get(PREDICTIVE)) is None:
            return {}
        what = f"{checks['what'].item()}, by the model with the most weight"
        return {PREDICTIVE: checks.assign_coords(what=[what])}

    def weights_table(self, model_names: list[str]) -> xr.Dataset:
        blocks = self.finest._grouping.labels if self.by_group else [""]
        return xr.Dataset(
            {name: (("model", "subgroup"), column) for name, column in self.columns.items()},
            {"model": model_names, "subgroup": blocks},
        )

    def answers_table(self, model_names: list[str]) -> xr.Dataset:
        """Each model's own mean and 95% interval of the answer."""
        answers = self._answers()
        lower, upper = np.quantile(answers, [0.025, 0.975], axis=0)
        statistics = {"mean": answers.mean(axis=0), "lower": lower, "upper": upper}
        return xr.Dataset(
            {name: (("model", "group"), values) for name, values in statistics.items()},
            {"model": model_names, "group": self.finest.groups["posterior"]["group"]},
        )

    def _answers(self) -> np.ndarray:
        """As (draw, model, group)."""
        return np.stack(self.draws[self.answer], axis=1)


def _rules_in(columns: Mapping[str, np.ndarray]) -> list[str]:
    """The rules for which a table of weights has a column."""
    return [rule for rule in WEIGHTS if f"weight_{rule}" in columns]


def _kept_for_diagnostics(fit: Fit, every_parameter: bool) -> xr.Dataset:
    posterior, sampled = fit.groups["posterior"], fit._record.sampled
    names = [
        name
        for name in (list(posterior) if sampled is None else sampled)
        if every_parameter or {"study", "arm"}.isdisjoint(posterior[name].dims)
    ]
    statistics = fit.groups["sample_stats"]
    return (
        posterior[names]
        .assign(statistics[["deviance", "diverging"]])
        .assign_attrs(statistics.attrs)
    )


def _mixed_rows(models: Sequence[Fit], model_by_draw: np.ndarray) -> ScoredRows | None:
    """Each draw of the mixture scores the rows as the model that it came from does."""
    rows = [fit._rows_in_memory for fit in models if fit._rows_in_memory is not None]
    if len(rows) < len(models):
        return None
    observed = rows[0].observed
    if not all(scored.observed.equals(observed) for scored in rows):
        return None
    draw_counts = [draw_count(fit) for fit in models]

    def log_likelihood(draws: np.ndarray) -> np.ndarray:
        values = np.empty((len(draws), observed.size))
        for model in np.unique(model_by_draw[draws]):
            is_from_model = model_by_draw[draws] == model
            thinned = evenly_spaced_positions(draw_counts[model], len(model_by_draw))
            values[is_from_model] = rows[model].log_likelihood(thinned[draws[is_from_model]])
        return values

    return ScoredRows(observed, log_likelihood)


def _notes_of_any_model(models: Sequence[Fit], finest: Fit) -> Notes:
    """A note on any model's estimate stands on the average too."""
    notes_by_model = [fit._record.notes for fit in models]

    def joined(quantity: str, stratum: str) -> str:
        return caveat_of([], [notes.get(quantity, {}).get(stratum, "") for notes in notes_by_model])

    return {
        quantity: {stratum: joined(quantity, stratum) for stratum in strata}
        for quantity, strata in finest._record.notes.items()
    }


def _warnings_that_count(fits: Mapping[str, Fit], weights: np.ndarray) -> list[str]:
    """The warnings of each model that has some weight in some block."""
    return [
        f"{name}: {warning}"
        for (name, fit), weight_by_block in zip(fits.items(), weights, strict=True)
        if weight_by_block.max() > _NEGLIGIBLE_WEIGHT
        for warning in fit._record.warnings
    ]
