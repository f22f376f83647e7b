"""The weights of models in an average, by DIC or by leaving one study out.

DIC = mean deviance + penalty, and a model's weight is proportional to exp(-DIC / 2). The penalty is
pD, the mean deviance less the deviance at the posterior mean; or pV, half the deviance's variance.

Models are weighted in blocks. A block is the whole of the data; or, where subgroups share no
parameter, one subgroup, as if each had been fitted alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from epidraws.core.summaries import monte_carlo_error
from epidraws.inference.fit import Fit

WEIGHTS = ("pD", "pV", "loo")
_ERROR_SIMULATIONS = 1000


def weight_columns(
    fits: Sequence[Fit], by_group: bool, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each column of the table of weights, as (model, block).

    They are `mean_deviance`; for pD and for pV, the penalty, `DIC_*`, `weight_*` and
    `weight_*_mcse`; and, if every fit left each study out, `elpd_loo` and `weight_loo`.
    """
    deviances = [_by_draw_and_block(fit, "deviance", by_group) for fit in fits]
    plug_ins = [_by_draw_and_block(fit, "plug_in_deviance", by_group) for fit in fits]
    # Each penalty is the mean of a series over the draws, which gives its Monte Carlo error.
    penalty_series = {
        "pD": [deviance - plug_in for deviance, plug_in in zip(deviances, plug_ins, strict=True)],
        "pV": [(deviance - deviance.mean(axis=0)) ** 2 / 2 for deviance in deviances],
    }
    columns = {"mean_deviance": _means(deviances)}
    columns |= {rule: _means(series) for rule, series in penalty_series.items()}
    for rule, series in penalty_series.items():
        dic = columns["mean_deviance"] + columns[rule]
        error_of_dic = [
            monte_carlo_error(deviance + penalty)
            for deviance, penalty in zip(deviances, series, strict=True)
        ]
        # The weights' error is their spread over DICs simulated with that error.
        simulated_dic = rng.normal(dic, np.array(error_of_dic), (_ERROR_SIMULATIONS, *dic.shape))
        columns[f"DIC_{rule}"] = dic
        columns[f"weight_{rule}"] = special.softmax(-dic / 2, axis=0)
        columns[f"weight_{rule}_mcse"] = special.softmax(-simulated_dic / 2, axis=1).std(axis=0)
    if all("leave_one_out" in fit.groups for fit in fits):
        columns["elpd_loo"] = np.array([_elpd_by_block(fit, by_group) for fit in fits])
        columns["weight_loo"] = special.softmax(columns["elpd_loo"], axis=0)
    return columns


def _by_draw_and_block(fit: Fit, statistic: str, by_group: bool) -> np.ndarray:
    values = fit.groups["sample_stats"][f"group_{statistic}" if by_group else statistic].values
    chain_count, draw_count = values.shape[:2]
    return values.reshape(chain_count * draw_count, -1)


def _means(series_by_model: Sequence[np.ndarray]) -> np.ndarray:
    """From (draw, block) for each model to (model, block). Models may differ in their draws."""
    return np.array([series.mean(axis=0) for series in series_by_model])


def _elpd_by_block(fit: Fit, by_group: bool) -> np.ndarray:
    """The sum of each study's log predictive density under the fit that leaves it out."""
    group_of_study = fit.groups["observed_data"]["group_of"].values
    block_of_study = group_of_study if by_group else np.zeros_like(group_of_study)
    return np.bincount(block_of_study, fit.groups["leave_one_out"]["elpd"].values)
