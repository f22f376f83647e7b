"""What a sensitivity analysis of priors comes to, in a short table and in sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epidraws.core.errors import quoted_list
from epidraws.core.summaries import format_number

# A shift counts if it is this share of the result's sd, and this many of its Monte Carlo errors.
NOTABLE_SHIFT = 0.1
_NOTABLE_ERRORS = 3
_ROUNDING = 1e-9


def influence_table(by_result: pd.DataFrame) -> pd.DataFrame:
    """For each change of each fit's prior, the row of the result that it moves most."""
    size = by_result["shift_in_sds"].abs()
    change = np.abs(by_result["mean"] - by_result["as_stated"])
    is_clear = (change > _NOTABLE_ERRORS * by_result["mcse_of_change"]) & (size > _ROUNDING)
    table = by_result.assign(notable=is_clear & (size >= NOTABLE_SHIFT))
    # The largest of many shifts may be noise, so one that is clear of its error comes first.
    rank = size + np.where(is_clear, size.max(), 0)
    most_moved = rank.groupby([table["fit"], table["prior"]], sort=False).idxmax()
    return table.loc[most_moved].reset_index(drop=True)


def describe_priors(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """The sentences of `Model.prior_sensitivity`. Only changes that can be trusted are quoted."""
    influence = tables["prior_influence"]
    sentences = _describe_decision(tables["prior_decision"]) if "prior_decision" in tables else []
    steady = []
    for fit, changes in influence.groupby("fit", sort=False):
        notable = changes[changes["trusted"] & changes["notable"]]
        if len(notable):
            row = notable.loc[notable["shift_in_sds"].abs().idxmax()]
            sentences.append(
                f"The prior of {fit!r} matters. With it {_in_words(row)}, {row['result']} goes "
                f"from {format_number(row['as_stated'])} to {format_number(row['mean'])}, which "
                f"is {abs(row['shift_in_sds']):.2g} of its sd."
            )
        elif changes["trusted"].all():
            steady.append(fit)
        sentences += _describe_doubts(str(fit), changes[~changes["trusted"]])
    if steady:
        sentences.append(
            f"No result clearly moves by {NOTABLE_SHIFT} of its sd with the prior of "
            f"{quoted_list(steady)}."
        )
    return sentences


def _in_words(change: pd.Series) -> str:
    return str(change["prior"]) if np.isfinite(change["power"]) else f"refitted, {change['prior']}"


def _describe_doubts(fit: str, untrusted: pd.DataFrame) -> list[str]:
    sentences = []
    if powers := [f"{power:g}" for power in untrusted["power"].dropna()]:
        sentences.append(
            f"For {fit!r}, the weights are too uneven to trust at the power "
            f"{' and '.join(powers)}, so its prior may matter. To know, fit again with another."
        )
    if refits := untrusted.loc[untrusted["power"].isna(), "prior"].tolist():
        sentences.append(f"{fit!r} did not converge with its {' or its '.join(refits)}.")
    return sentences


def _describe_decision(table: pd.DataFrame) -> list[str]:
    best = table[table["best"]]
    stated = best.iloc[0]
    trusted = table[table["trusted"] & (table["strategy"] == stated["strategy"])]
    lowest, highest = trusted["probability_best"].agg(["min", "max"])
    sentences = [
        f"With the priors as stated, {stated['strategy']!r} is best, with a probability of "
        f"{stated['probability_best']:.1%}. Over the changes that can be trusted, that runs from "
        f"{lowest:.1%} to {highest:.1%}."
    ]
    turned = best[best["trusted"] & (best["strategy"] != stated["strategy"])]
    for row in turned.itertuples():
        sentences.append(
            f"The decision rests on the prior of {row.fit!r}: {row.prior}, it makes "
            f"{row.strategy!r} best."
        )
    return sentences if len(turned) else [*sentences, "None of those changes the decision."]
