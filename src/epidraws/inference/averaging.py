"""Model averaging: weights from DIC, and draws from the mixture.

A model's weight is proportional to exp(-(DIC - smallest DIC) / 2). Each draw of the average is one
draw of one model, so the spread between models is kept; a weighted sum of draws would lose it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import spread_evenly
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.origins import caveat_of
from epidraws.core.summaries import error_of_mean
from epidraws.data.groups import Groups
from epidraws.inference.estimator import with_verdict
from epidraws.inference.fit import Fit
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import stable_hash

FitType = TypeVar("FitType", bound=Fit)

WEIGHTS = ("pD", "pV", "loo")
_ERROR_SIMULATIONS = 1000


@explains_bad_arguments
def average(
    fits: Sequence[FitType] | Mapping[str, FitType], *, weights: str = "pD", name: str = "average"
) -> FitType:
    """Average fits of the same data. The draws follow from the fits' own seeds.

    Args:
        fits: A list, or a dictionary by name.
        weights: DIC with the penalty "pD" or "pV", or "loo", which leaves one study out.
        name: What diagnostics and reports call the result.

    Returns:
        A fit of the same kind. `.tables()["weights"]` has each model's DIC and weight, and
        `.diagnose()` each model's own convergence.
    """
    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if len(listed) < 2 or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("Averaging needs two or more fits.")
    labels = list(map(str, fits)) if isinstance(fits, Mapping) else [fit.name for fit in listed]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {number}" for number, label in enumerate(labels, 1)]
    named = dict(zip(labels, listed, strict=True))
    mixture = mix(named, weights, every_parameter=True)
    description = [f"An average of {len(named)} models, with {weights} weights."]
    for label, fit in named.items():
        description += [f"{label}: {line}" for line in fit._record.description]
    caveat = caveat_of([], [fit.caveat for fit in listed])
    mixture._amend(replace(mixture._record, name=name, caveat=caveat, description=description))
    return with_verdict(mixture)


def mix(fits: Mapping[str, FitType], weights: str, every_parameter: bool = False) -> FitType:
    """Without `every_parameter`, a model's study effects are diagnosed by way of its deviance."""
    _require_comparable(fits)
    listed = list(fits.values())
    finest = max(listed, key=lambda fit: len(fit.about["grouping"]["members"]))
    # Independent subgroups each get their own weights, as if each had been fitted alone.
    by_group = all(
        "group_deviance" in fit.groups["sample_stats"]
        and str(fit.about["grouping"]) == str(finest.about["grouping"])
        for fit in listed
    )
    blocks = Groups(**finest.about["grouping"]).labels if by_group else [""]
    rng = np.random.default_rng(
        int(
            stable_hash([[fit.about["sampling"], fit.about["data_hash"]] for fit in listed])[:15],
            16,
        )
    )
    scores = _scores(listed, by_group, rng)
    require_choice(
        "weights for these fits", weights, [own for own in WEIGHTS if f"weight_{own}" in scores]
    )
    shared = _shared_draws(listed, finest)
    answer = finest.about["headline"][0]
    shape = min((fit.groups["sample_stats"]["deviance"].shape for fit in listed), key=np.prod)
    order = rng.permuted(np.tile(np.arange(np.prod(shape)), (len(blocks), 1)), axis=1)

    def models_by_draw(rule: str) -> np.ndarray:
        """As (draw, block). Each model gets its share of the draws, to within one."""
        edges = np.cumsum(scores[f"weight_{rule}"], axis=0)[:-1]
        return ((order + 0.5) / order.shape[1] > edges[:, :, None]).sum(axis=0).T

    def mixed(variable: str, rule: str) -> np.ndarray:
        chosen = models_by_draw(rule)
        if by_group and finest.groups["posterior"][variable].dims[-1] == "study":
            chosen = chosen[:, finest.groups["observed_data"]["group_of"].values]
        result = np.empty_like(shared[variable][0])
        for model, draws in enumerate(shared[variable]):
            np.copyto(result, draws, where=(chosen if draws.ndim > 1 else chosen[:, 0]) == model)
        return result.reshape(*shape, *result.shape[1:])

    template = finest.groups["posterior"].drop_vars(["chain", "draw"])
    variables = {own: (template[own].dims, mixed(own, weights)) for own in shared}
    rules = [own for own in WEIGHTS if f"weight_{own}" in scores]
    variables[f"{answer}_by_weights"] = (
        ("chain", "draw", "weights", "group"),
        np.stack([mixed(answer, own) for own in rules], axis=2),
    )
    coords = {dim: template[dim] for own in shared for dim in template[own].dims[2:]}
    coords |= {"chain": range(shape[0]), "draw": range(shape[1]), "weights": rules}  # type: ignore[dict-item]
    answers = np.stack(shared[answer], axis=1)
    # Some papers average this way, which keeps the mean and shrinks the spread. It is kept only
    # so that their intervals can be explained. `answers` is (draw, model, group).
    weighted_sum = (answers * scores[f"weight_{weights}"]).sum(axis=1)
    variables[f"{answer}_weighted_sum"] = (
        ("chain", "draw", "group"),
        weighted_sum.reshape(*shape, -1),
    )
    lower, upper = np.quantile(answers, [0.025, 0.975], axis=0)
    groups = {
        "posterior": xr.Dataset(variables, coords),
        "observed_data": finest.groups["observed_data"],
        "weights": xr.Dataset(
            {key: (("model", "subgroup"), own) for key, own in scores.items()},
            {"model": list(fits), "subgroup": blocks},
        ),
        "answers": xr.Dataset(
            {
                key: (("model", "group"), own)
                for key, own in {
                    "mean": answers.mean(axis=0),
                    "lower": lower,
                    "upper": upper,
                }.items()
            },
            {"model": list(fits), "group": template["group"]},
        ),
    }
    for number, fit in enumerate(listed):
        own = fit.groups["posterior"]
        kept = [
            key
            for key in fit.about.get("sampled", own)
            if every_parameter or "study" not in own[key].dims
        ]
        groups[f"models/{number}"] = own[kept].assign(
            fit.groups["sample_stats"][["deviance", "diverging"]]
        )
    mixture = type(finest)(groups, finest.about)
    mixture._amend(
        replace(
            finest._record,
            prior=[fit._record.prior for fit in listed],
            models=list(fits),
            weights=weights,
            headline=[name for name in finest._headline if name in shared],
            notes=_notes_in_common(listed, finest),
            warnings=_warnings(fits, scores[f"weight_{weights}"]),
        )
    )
    mixture._rows_in_memory = _mixed_rows(listed, models_by_draw(weights)[:, 0])
    return mixture


def _mixed_rows(fits: Sequence[Fit], model_of: np.ndarray) -> ScoredRows | None:
    """Each draw of the mixture scores the rows as the model that it came from does."""
    parts = [fit._rows_in_memory for fit in fits if fit._rows_in_memory is not None]
    if len(parts) < len(fits) or not all(part.observed.equals(parts[0].observed) for part in parts):
        return None
    sizes = [fit.groups["sample_stats"]["deviance"].size for fit in fits]

    def log_likelihood(draws: np.ndarray) -> np.ndarray:
        values = np.empty((len(draws), parts[0].observed.size))
        for model in np.unique(model_of[draws]):
            from_it = model_of[draws] == model
            in_model = spread_evenly(sizes[model], len(model_of))[draws[from_it]]
            values[from_it] = parts[model].log_likelihood(in_model)
        return values

    return ScoredRows(parts[0].observed, log_likelihood)


def _require_comparable(fits: Mapping[str, Fit]) -> None:
    first, *others = fits
    for name, fit in fits.items():
        if "plug_in_deviance" not in fit.groups.get("sample_stats", ()):
            raise InputError(f"{name!r} has no DIC. An average cannot be averaged again.")
    held: dict[str, str] = {}
    for column, value in (own for fit in fits.values() for own in fit.about["held_at"].items()):
        if held.setdefault(column, value) != value:
            raise InputError(
                f"The fits report results at {column} = {held[column]} and at {value}. Give them "
                "one reference."
            )
    if differing := [
        own for own in others if fits[own].about["data_hash"] != fits[first].about["data_hash"]
    ]:
        raise InputError(
            f"{quoted_list(differing)} and {first!r} were fitted to different data, so their deviances "
            "cannot be compared. The same counts summed into other rows are different data."
        )


def _scores(fits: Sequence[Fit], by_group: bool, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each column of the table of weights, as (model, block)."""

    def series(name: str) -> list[np.ndarray]:
        values = [
            fit.groups["sample_stats"][f"group_{name}" if by_group else name].values for fit in fits
        ]
        return [own.reshape(own.shape[0] * own.shape[1], -1) for own in values]

    deviances, plug_ins = series("deviance"), series("plug_in_deviance")
    # Each penalty is the mean of a series over the draws, which gives its Monte Carlo error.
    penalties = {
        "pD": [own - plug_in for own, plug_in in zip(deviances, plug_ins, strict=True)],
        "pV": [(own - own.mean(axis=0)) ** 2 / 2 for own in deviances],
    }
    scores = {"mean_deviance": np.array([own.mean(axis=0) for own in deviances])}
    scores |= {
        rule: np.array([own.mean(axis=0) for own in penalty]) for rule, penalty in penalties.items()
    }
    for rule, penalty in penalties.items():
        dic = scores[f"DIC_{rule}"] = scores["mean_deviance"] + scores[rule]
        error = np.array([error_of_mean(a + b) for a, b in zip(deviances, penalty, strict=True)])
        noisy = rng.normal(dic, error, (_ERROR_SIMULATIONS, *dic.shape))
        scores[f"weight_{rule}"] = special.softmax(-dic / 2, axis=0)
        scores[f"weight_{rule}_mcse"] = special.softmax(-noisy / 2, axis=1).std(axis=0)
    if all("leave_one_out" in fit.groups for fit in fits):
        scores["elpd_loo"] = np.array(
            [
                np.bincount(
                    fit.groups["observed_data"]["group_of"].values * by_group,
                    fit.groups["leave_one_out"]["elpd"].values,
                )
                for fit in fits
            ]
        )
        scores["weight_loo"] = special.softmax(scores["elpd_loo"], axis=0)
    return scores


def _shared_draws(fits: Sequence[Fit], finest: Fit) -> dict[str, list[np.ndarray]]:
    """The variables that every model has, on the labels of the model with the most groups."""
    template, grouping = finest.groups["posterior"], Groups(**finest.about["grouping"])
    count = min(fit.groups["sample_stats"]["deviance"].size for fit in fits)
    shared: dict[str, list[np.ndarray]] = {str(name): [] for name in template}
    # A term means the same thing only in models that have all their terms in common.
    terms = [
        (fit.about.get("reference"), list(fit.groups["posterior"].indexes.get("term", ())))
        for fit in fits
    ]
    if any(others != terms[0] for others in terms):
        shared.pop("beta", None)
    for fit in fits:
        posterior = fit.groups["posterior"]
        places = {"group": _enclosing(Groups(**fit.about["grouping"]), grouping, fit.name)}
        for dim in {"study", "covariate", "term"} & set(template.dims) & set(posterior.dims):
            places[dim] = posterior.indexes[dim].get_indexer(template.indexes[dim])
        for name in list(shared):
            dims = template[name].dims[2:]
            if name not in posterior or any(np.min(places[str(dim)]) < 0 for dim in dims):
                del shared[name]
                continue
            values = posterior[name].values
            values = values.reshape(-1, *values.shape[2:])
            values = values[spread_evenly(len(values), count)]
            shared[name].append(values[:, places[str(dims[0])]] if dims else values)
    return shared


def _enclosing(coarse: Groups, fine: Groups, name: str) -> np.ndarray:
    """For each fine group, the coarse one that holds it."""
    if coarse == fine and list(coarse.levels) == list(fine.levels):
        return np.arange(len(fine))
    try:
        places = [list(fine.levels).index(column) for column in coarse.levels]
        labels = list(fine.levels.values())
        return np.array(
            [coarse.position([labels[at][member[at]] for at in places]) for member in fine.members]
        )
    except ValueError:
        raise InputError(
            f"The groups of {name!r} are not made of those of the model with the most groups, so "
            "the models share no quantity to average."
        ) from None


def _notes_in_common(fits: Sequence[Fit], finest: Fit) -> dict[str, dict[str, str]]:
    """A note on any model's estimate stands on the average too."""
    return {
        quantity: {
            label: caveat_of(
                [], [fit.about["notes"].get(quantity, {}).get(label, "") for fit in fits]
            )
            for label in notes
        }
        for quantity, notes in finest.about["notes"].items()
    }


def _warnings(fits: Mapping[str, Fit], weights: np.ndarray) -> list[str]:
    counted = [
        own for own, weight in zip(fits.items(), weights, strict=True) if weight.max() > 0.01
    ]
    return [f"{name}: {text}" for name, fit in counted for text in fit.about["warnings"]]
