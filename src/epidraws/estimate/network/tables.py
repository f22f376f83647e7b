"""The tables of a network's fit. Effects here are on the model's scale, as (draw, treatment)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.estimate.network.arms import CLOGLOG, NORMAL, POISSON, Arms
from epidraws.estimate.network.inconsistency import UNRELATED_FIT


def pairwise_table(
    arms: Arms, effects: np.ndarray, new_study: np.ndarray | None, name: str, ratio_name: str
) -> pd.DataFrame:
    """Each pair once. A ratio is given by its median, so that the reverse pair's is its inverse."""
    as_shown = np.exp if ratio_name else np.asarray
    direct_trials, tables = arms.direct_trials, []
    for comparator, comparator_name in enumerate(arms.treatments[:-1]):
        later = slice(comparator + 1, None)
        differences = effects[:, later] - effects[:, [comparator]]
        columns = {
            "strategy": arms.treatments[later],
            "comparator": comparator_name,
            "direct_trials": direct_trials[later, comparator],
            name: differences.mean(axis=0),
            "sd": differences.std(axis=0, ddof=1),
        }
        if ratio_name:
            columns[ratio_name] = np.exp(np.median(differences, axis=0))
        columns["lower"], columns["upper"] = as_shown(
            np.quantile(differences, INTERVAL_QUANTILES, 0)
        )
        if new_study is not None:
            limits = np.quantile(
                new_study[:, later] - new_study[:, [comparator]], INTERVAL_QUANTILES, 0
            )
            columns["new_study_lower"], columns["new_study_upper"] = as_shown(limits)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def ranks_of(effects: np.ndarray, better: str, axis: int = 1) -> np.ndarray:
    """Rank 1 is the highest effect if that is better, and otherwise the lowest."""
    ordered = np.argsort(-effects if better == "higher" else effects, axis=axis)
    return np.asarray(np.argsort(ordered, axis=axis) + 1)


def rank_probabilities(effects: np.ndarray, better: str) -> np.ndarray:
    """As (treatment, rank)."""
    count = effects.shape[1]
    ranks = ranks_of(effects, better)
    return np.array([np.bincount(of_one - 1, minlength=count) for of_one in ranks.T]) / len(ranks)


def rank_table(treatments: list[str], effects: np.ndarray, better: str) -> pd.DataFrame:
    """Nothing is called best unless the user has said which way is better."""
    probabilities = rank_probabilities(effects, better)
    count = len(treatments)
    mean_rank = probabilities @ np.arange(1, count + 1)
    first, last = ("best", "worst") if better else ("lowest", "highest")
    table = pd.DataFrame(
        {
            "strategy": treatments,
            "mean_rank": mean_rank,
            f"probability_{first}": probabilities[:, 0],
            f"probability_{last}": probabilities[:, -1],
        }
    )
    if better:  # The surface under the cumulative ranking curve.
        table["sucra"] = (count - mean_rank) / (count - 1)
    return table.sort_values("mean_rank", ignore_index=True)


def arm_table(arms: Arms, linear: np.ndarray) -> pd.DataFrame:
    """Each arm's data and fit, from the draws of its linear predictor, as (draw, arm).

    For a study of contrasts, both are against its comparator. An arm's leverage is its share of pD.
    """
    deviance = arms.residual_deviance(linear).mean(axis=0)
    observed, fitted = (
        values - arms.is_contrast * values[arms.first_arm]
        for values in (arms.outcome, arms.expected(linear).mean(axis=0))
    )
    variance = 1 / arms.size
    has_error = (arms.likelihood == NORMAL) & ~(arms.is_contrast & arms.is_first)
    columns = {
        "study": np.array(arms.studies)[arms.study_of],
        "strategy": np.array(arms.treatments)[arms.treatment_of],
        "row": arms.row,
        "observed": observed,
        "total": np.where(arms.is_binomial, arms.size, np.nan),
        "time": np.select(
            [arms.likelihood == POISSON, arms.likelihood == CLOGLOG],
            [arms.size, np.exp(arms.offset)],
            np.nan,
        ),
        "se": np.where(
            has_error, np.sqrt(variance + arms.is_contrast * variance[arms.first_arm]), np.nan
        ),
        "fitted": fitted,
        "residual_deviance": deviance,
        "leverage": deviance - arms.residual_deviance(linear.mean(axis=0)),
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all")


def model_fit_table(arms: Arms, groups: Mapping[str, xr.Dataset], model: str) -> pd.DataFrame:
    """A row for each model, and last for unrelated means. DIC is residual deviance plus pD."""
    names = ["model", "residual_deviance", "pD", "median_between_study_sd"]
    saturated = -2 * arms.saturated_log_likelihood.sum()
    if "weights" in groups:
        weights = groups["weights"].isel(subgroup=0).to_dataframe()
        spreads = [groups[f"models/{number}"] for number in range(len(weights))]
        fits = zip(weights.index, weights["mean_deviance"], weights["pD"], spreads, strict=True)
    else:
        means = groups["sample_stats"][["deviance", "plug_in_deviance"]].mean().to_pandas()
        penalty = means["deviance"] - means["plug_in_deviance"]
        fits = zip([model], [means["deviance"]], [penalty], [groups["posterior"]], strict=True)
    rows = [
        (name, deviance - saturated, penalty, float(draws["between_study_sd"].median()))
        for name, deviance, penalty, draws in fits
    ]
    if (unrelated := groups.get(UNRELATED_FIT)) is not None:
        name = f"unrelated means, {unrelated['model'].item()}"
        name += "" if unrelated["converged"] else " (not converged)"
        deviance, spread = unrelated["arm_deviance"].sum(), unrelated["between_study_sd"]
        rows.append((name, float(deviance), float(unrelated["pD"]), float(spread)))
    table = pd.DataFrame(rows, columns=names)
    table.insert(2, "data_points", arms.data_points)
    table.insert(4, "DIC", table["residual_deviance"] + table["pD"])
    return table
