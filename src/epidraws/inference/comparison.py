"""Ranking fits of the same rows by how well they predict them: leave-one-out, and DIC.

Leave-one-out is by Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry (2017),
Statistics and Computing 27:1413. DIC is that of Spiegelhalter and others (2002), JRSS B 64:583.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.summaries import monte_carlo_error
from epidraws.inference.comparable import by_label, require_same_data
from epidraws.inference.compat import pareto_smoothed
from epidraws.inference.fit import Fit
from epidraws.inference.rows import RowLogLikelihood, ScoredRows

# The draws are thinned to keep the rows' log likelihoods to this many, but not below the fewest.
_MOST_VALUES = 100_000_000
_FEWEST_DRAWS = 400
# Log weights with a smaller sd than this have no tail to smooth.
_EVEN_WEIGHTS = 0.2
HIGHEST_TRUSTED_K = 0.7
# A difference in elpd that is under either is no sign of a better model.
_SMALL_DIFFERENCE = 4
_STANDARD_ERRORS = 2
_FOR_ROWS = "Fit it afresh; or, for the draws of PyMC, give epidraws.load their model."


class _LeftOut(NamedTuple):
    """For each row: its log predictive density given the others, and given all; and Pareto's k."""

    elpd: np.ndarray
    in_sample: np.ndarray
    pareto_k: np.ndarray
    deviance: np.ndarray  # Of all the rows, at each draw that was used.


@explains_bad_arguments
def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same rows by leave-one-out cross-validation, with DIC beside it.

    What is left out in turn is a row of your table; for visits, a person. In a meta-analysis it is
    a study, which is predicted as a new one. It warns of a fit whose score cannot be trusted.

    Args:
        fits: Two or more: a list, or a dictionary by name. A fit that was saved holds no person's
            row, and so may have only a DIC.

    Returns:
        A row for each `model`, with the best first. `elpd_loo` is the log density with which it
        predicts the rows, so higher is better; `elpd_difference` is from the best. Each has its
        standard error over the rows, `elpd_se` and `difference_se`. `p_loo` is the effective number
        of parameters, and `pareto_k` the worst of the rows', which should be under 0.7. `DIC` is
        better if lower. Its `penalty` is "pD" if every fit has that, and otherwise "pV"; `p_DIC` is
        its size, and `DIC_mcse` its Monte Carlo error. `note` says what to make of it all.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {"sex": ["female", "male"] * 6, "cases": [38, 56, 43, 52, 40, 58] * 2, "years": 900}
        ... )
        >>> counts = {"events": "cases", "time": "years"}
        >>> one_rate = ed.Incidence(invented, **counts).fit(seed=1, progress=False)
        >>> by_sex = ed.Incidence(invented, **counts, by="sex").fit(seed=1, progress=False)
        >>> table = ed.compare({"one rate": one_rate, "by sex": by_sex})
        >>> table[["model", "p_DIC"]].round()
              model  p_DIC
        0    by sex    2.0
        1  one rate    1.0
    """
    named = by_label(fits, "Comparing")
    rows = {name: fit._scored_rows() for name, fit in named.items()}
    _require_same_rows(named, rows)
    left_out = {
        name: _leave_one_out(named[name], of_fit) for name, of_fit in rows.items() if of_fit
    }
    table = _dic_table(named, left_out)
    if all("leave_one_out" in fit.groups for fit in named.values()):
        left_out = {name: _with_studies_left_out(named[name], left_out[name]) for name in named}
    elif any(fit.kind == "meta_analysis" for fit in named.values()):
        warn(
            "Not every fit is a meta-analysis with leave_one_out=True, so each study is scored "
            "given its own fitted effect, which flatters a model with much heterogeneity."
        )
    table = pd.concat([_loo_table(left_out).reindex(list(named)), table], axis=1)
    if table["elpd_loo"].isna().any() and table["DIC"].isna().any():
        unscored = table.index[table["elpd_loo"].isna()]
        raise InputError(f"{quoted_list(unscored)} does not hold its rows. {_FOR_ROWS}")

    has_every_elpd = table["elpd_loo"].notna().all()
    if not has_every_elpd:  # The best by that score is then unknown.
        table[["elpd_difference", "difference_se"]] = np.nan
    table = table.loc[(-table["elpd_loo"] if has_every_elpd else table["DIC"]).sort_values().index]
    notes = []
    for name, scores in table.iterrows():
        doubts = _doubts(named[name], left_out.get(name), scores["p_DIC"])
        if doubts:
            warn(f"{name}: {' '.join(doubts)}")
        gap = -scores["elpd_difference"]
        is_close = 0 < gap < max(_SMALL_DIFFERENCE, _STANDARD_ERRORS * scores["difference_se"])
        remarks = ["The data do not tell it from the best."] if is_close else []
        notes.append(" ".join([*remarks, *doubts, named[name].caveat]).strip())
    return table.assign(note=notes).rename_axis("model").reset_index()


def _require_same_rows(fits: Mapping[str, Fit], rows: Mapping[str, ScoredRows | None]) -> None:
    """Our own fits are known by a hash of their data, and any with rows by what those hold."""
    require_same_data(fits)
    has_imported = any(fit.kind == "imported" for fit in fits.values())
    if has_imported and (without := [name for name in rows if rows[name] is None]):
        raise InputError(
            f"{quoted_list(without)} does not hold its rows, so nothing shows that the fits are of "
            f"the same data. {_FOR_ROWS}"
        )
    observed = {name: of_fit.observed.values for name, of_fit in rows.items() if of_fit}
    first = next(iter(observed), "")
    if differing := [
        name for name in observed if not np.array_equal(observed[name], observed[first])
    ]:
        raise InputError(
            f"{quoted_list(differing)} and {first!r} were not fitted to the same rows in the same "
            "order, so their scores cannot be compared."
        )


def _leave_one_out(fit: Fit, rows: ScoredRows) -> _LeftOut:
    return leave_rows_out(rows.at_draws, fit._draw_count, rows.observed.shape[0])


def leave_rows_out(
    log_likelihood_at: RowLogLikelihood, draw_count: int, row_count: int
) -> _LeftOut:
    """Each row's scores, by Pareto-smoothed importance sampling."""
    affordable = max(_MOST_VALUES // row_count, _FEWEST_DRAWS)
    positions = evenly_spaced_positions(draw_count, min(draw_count, affordable))
    by_row = log_likelihood_at(positions).T  # (row, draw)
    elpd, in_sample, pareto_k = np.empty((3, row_count))
    for row, log_likelihood in enumerate(by_row):
        # The weight of a draw, for a posterior without the row, is 1 over the row's likelihood.
        log_weights, pareto_k[row] = -log_likelihood, np.nan
        if log_weights.std() > _EVEN_WEIGHTS:
            log_weights, pareto_k[row] = pareto_smoothed(log_weights)
        weights = np.exp(log_weights - log_weights.max())
        highest = log_likelihood.max()
        likelihood = np.exp(log_likelihood - highest)
        elpd[row] = highest + np.log(np.average(likelihood, weights=weights))
        in_sample[row] = highest + np.log(likelihood.mean())
    return _LeftOut(elpd, in_sample, pareto_k, deviance=-2 * by_row.sum(axis=0))


def _with_studies_left_out(fit: Fit, of_rows: _LeftOut) -> _LeftOut:
    """A meta-analysis has found these itself, by integrating over each study's effect."""
    elpd = fit.groups["leave_one_out"]["elpd"].values
    unknown = np.full(len(elpd), np.nan)
    return of_rows._replace(elpd=elpd, in_sample=unknown, pareto_k=unknown)


def _loo_table(left_out: Mapping[str, _LeftOut]) -> pd.DataFrame:
    def standard_error(by_row: np.ndarray) -> float:
        return float(np.sqrt(len(by_row) * by_row.var(ddof=1))) if len(by_row) > 1 else np.nan

    columns = ["elpd_loo", "elpd_se", "elpd_difference", "difference_se", "p_loo", "pareto_k"]
    table = pd.DataFrame(index=list(left_out), columns=columns, dtype=float)
    for name, of_fit in left_out.items():
        difference = of_fit.elpd - max((other.elpd for other in left_out.values()), key=np.sum)
        table.loc[name] = [
            *(of_fit.elpd.sum(), standard_error(of_fit.elpd)),
            *(difference.sum(), standard_error(difference)),
            (of_fit.in_sample - of_fit.elpd).sum(),
            np.fmax.reduce(of_fit.pareto_k),
        ]
    return table


def _dic_table(fits: Mapping[str, Fit], left_out: Mapping[str, _LeftOut]) -> pd.DataFrame:
    statistics = {name: fit.groups.get("sample_stats", xr.Dataset()) for name, fit in fits.items()}
    all_have_plug_in = all("plug_in_deviance" in of_fit for of_fit in statistics.values())
    table = pd.DataFrame(index=list(fits), columns=["DIC", "DIC_mcse", "p_DIC"], dtype=float)
    for name, of_fit in statistics.items():
        # Only a fit with a plug-in is known to have kept the constants of its own deviance.
        if "plug_in_deviance" in of_fit:
            deviance = of_fit["deviance"].values.ravel()
        elif name in left_out:
            deviance = left_out[name].deviance
        else:
            continue
        # Each penalty is the mean of a series over the draws, which gives its Monte Carlo error.
        if all_have_plug_in:
            penalty = deviance - of_fit["plug_in_deviance"].values.ravel()
        else:
            penalty = (deviance - deviance.mean()) ** 2 / 2
        dic = deviance + penalty
        table.loc[name] = [dic.mean(), float(monte_carlo_error(dic)), penalty.mean()]
    return table.assign(penalty="pD" if all_have_plug_in else "pV")


def _doubts(fit: Fit, left_out: _LeftOut | None, penalty: float) -> list[str]:
    doubts = [] if fit._record.converged else ["It has not converged."]
    if left_out is None:
        doubts.append("It does not hold its rows, so the ranking is by DIC alone.")
    elif high := int((left_out.pareto_k > HIGHEST_TRUSTED_K).sum()):
        doubts.append(
            f"Pareto k is over {HIGHEST_TRUSTED_K} for {high:,} of {len(left_out.elpd):,} rows, "
            "which sway the fit so much that elpd_loo is likely to be too high."
        )
    if penalty < 0:
        doubts.append("Its penalty is negative, so its DIC cannot be trusted.")
    return doubts
