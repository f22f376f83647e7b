"""Whether direct and indirect evidence agree: the model of unrelated means, and node-splitting.

Both are from NICE's Technical Support Document 4 (Dias and others 2011). Each is a fit of its own,
of which only a summary is kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.data.factors import Factor
from epidraws.estimate.network.arms import Arms
from epidraws.estimate.network.design import Design, Pair
from epidraws.estimate.network.prior_grid import SinglePrior
from epidraws.estimate.network.sampling import sample_regression
from epidraws.estimate.network.treatments import has_indirect_evidence
from epidraws.inference.diagnostics import Chains, Diagnostics
from epidraws.inference.sampler import Sampled, Sampling, fit_each

# The groups of a fit that hold the results.
UNRELATED_MEANS = "unrelated_means"
UNRELATED_FIT = "unrelated_fit"
NODE_SPLITS = "node_splits"
_SIGNIFICANCE = 0.05
# A model is clearly better if its DIC is lower by this much.
_CLEAR_DIC = 5


def pairs_to_split(
    design: Design, prior: SinglePrior, stated: Sequence[Sequence[object]]
) -> list[Pair]:
    """Those that the user names; by default, all that have both direct and indirect evidence.

    In a trial with a third arm, one of the pair's arms stays in the indirect evidence, and which
    it is can change the answer. So by default such a pair is split both ways.
    """
    arms = design.arms
    direct_trials = arms.direct_trials

    def can_be_split(pair: Pair) -> bool:
        if pair[0] == pair[1] or not direct_trials[pair] or not has_indirect_evidence(arms, pair):
            return False
        return design.interactions == "none" or design.split(prior, pair).is_identified(arms)

    if not stated:
        every_pair = combinations(range(len(arms.treatments)), 2)
        has_third = arms.membership[arms.membership.sum(axis=1) > 2]
        both_ways = [
            pair
            for earlier, later in every_pair
            for pair in [(later, earlier), (earlier, later)]
            if pair[0] > pair[1] or has_third[:, list(pair)].all(axis=1).any()
        ]
        return list(filter(can_be_split, both_ways))
    treatment = Factor("treatment", list(arms.treatments), arms.treatment_of)
    pairs = []
    for names in stated:
        if isinstance(names, str) or len(names) != 2:
            raise InputError("splits takes pairs of treatments, as in [('drug', 'placebo')].")
        pairs.append((treatment.position(names[0]), treatment.position(names[1])))
        if not can_be_split(pairs[-1]):
            raise InputError(
                f"The pair {quoted_list(names)} cannot be split. That needs a trial of both, and "
                "other trials that link them."
            )
    return list(dict.fromkeys(pairs))


def check_consistency(
    design: Design, prior: SinglePrior, pairs: Sequence[Pair], settings: Sampling
) -> dict[str, xr.Dataset]:
    """The groups that a fit keeps."""
    quiet = replace(settings, progress=False)
    groups = _unrelated_means(design, prior, quiet)
    splits = fit_each(partial(_split, design, prior), pairs, "Splits", settings)
    if splits:
        groups[NODE_SPLITS] = _as_dataset(splits)
    return groups


def _unrelated_means(
    design: Design, prior: SinglePrior, settings: Sampling
) -> dict[str, xr.Dataset]:
    arms = design.arms
    pairs, regression = design.unrelated(prior)
    sampled, _ = sample_regression(arms, regression, prior, settings)
    coefficients = sampled.posterior["coefficients"].values
    rows = [
        _names(arms, pair) | _summary("effect", coefficients[..., position])
        for position, pair in enumerate(pairs)
    ]
    linear = sampled.posterior["linear_predictor"].values
    deviance = sampled.statistics["deviance"]
    fit = {
        "arm_deviance": (
            "arm",
            np.mean([arms.residual_deviance(chain) for chain in linear], (0, 1)),
        ),
        "pD": float((deviance - sampled.statistics["plug_in_deviance"]).mean()),
        "between_study_sd": float(sampled.posterior["between_study_sd"].median()),
        "converged": _has_converged(sampled, coefficients, settings),
    }
    return {
        UNRELATED_MEANS: _as_dataset(rows),
        UNRELATED_FIT: xr.Dataset(fit, {"arm": arms.labels, "model": [str(prior)]}),
    }


def _split(design: Design, prior: SinglePrior, pair: Pair, settings: Sampling) -> dict[str, object]:
    sampled, _ = sample_regression(design.arms, design.split(prior, pair), prior, settings)
    coefficients = sampled.posterior["coefficients"].values
    later, earlier = max(pair), min(pair)  # It is reported as in the table of every pair.
    effects = design.effects(coefficients)
    indirect = effects[..., later] - effects[..., earlier]
    difference = coefficients[..., -1] * (1 if pair[0] == later else -1)
    direct = indirect + difference
    share_above = float((difference > 0).mean())
    return {
        **_names(design.arms, (later, earlier)),
        "arm_split_off": design.arms.treatments[pair[0]],
        **_summary("direct", direct),
        **_summary("indirect", indirect),
        **_summary("difference", difference),
        "p": 2 * min(share_above, 1 - share_above),
        "converged": _has_converged(
            sampled, np.stack([direct, indirect, difference], -1), settings
        ),
    }


def _names(arms: Arms, pair: Pair) -> dict[str, object]:
    return {"strategy": arms.treatments[pair[0]], "comparator": arms.treatments[pair[1]]}


def _summary(name: str, draws: np.ndarray) -> dict[str, object]:
    lower, upper = np.quantile(draws, INTERVAL_QUANTILES)
    return {
        name: draws.mean(),
        f"{name}_sd": draws.std(ddof=1),
        f"{name}_lower": lower,
        f"{name}_upper": upper,
    }


def _as_dataset(rows: list[dict[str, object]]) -> xr.Dataset:
    return xr.Dataset({name: ("pair", np.array([row[name] for row in rows])) for name in rows[0]})


def _has_converged(sampled: Sampled, reported: np.ndarray, settings: Sampling) -> bool:
    """By the usual rules, for what is reported, as (chain, draw, value), and the spread."""
    if settings.outline_only:
        return True
    checked = sampled.posterior[["between_study_sd"]].assign(
        reported=(("chain", "draw", "value"), reported)
    )
    return Diagnostics({"check": Chains.of(checked, sampled.statistics)}).converged


def inconsistency_warnings(
    groups: dict[str, xr.Dataset], model_fit: pd.DataFrame, model: str
) -> list[str]:
    """What the checks found. `model` is the row of `model_fit` that they are to be set against."""
    warnings = []
    dic = model_fit.set_index("model")["DIC"]
    if (gain := dic[model] - dic.iloc[-1]) > _CLEAR_DIC:
        warnings.append(
            f"Unrelated means have a DIC that is lower by {gain:.1f}, which suggests that the "
            "network is inconsistent. See the plot 'deviance'."
        )
    has_converged = bool(groups[UNRELATED_FIT]["converged"])
    if NODE_SPLITS in groups:
        splits = groups[NODE_SPLITS].to_dataframe()
        has_converged &= bool(splits["converged"].all())
        # Among many splits some small p is to be expected, so the limit is Bonferroni's.
        disagreeing = splits[splits["p"] < _SIGNIFICANCE / len(splits)]
        if len(disagreeing):
            names = disagreeing["strategy"] + " against " + disagreeing["comparator"]
            pairs = quoted_list(names.unique())
            warnings.append(
                f"Direct and indirect evidence disagree on {pairs}. See the table 'node_splits'."
            )
    else:
        warnings.append("No pair has both direct and indirect evidence, so none could be split.")
    if not has_converged:
        warnings.append(
            "A model of inconsistency has not converged, as its table shows. Raise draws and "
            "target_accept."
        )
    return warnings
