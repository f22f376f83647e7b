"""The PyMC model of `Network`. For arm k of study i, which has treatment t:

    outcome[k] ~ Binomial, Poisson or Normal, with the linear predictor
    baseline[i] + (shift[k] - the mean of the shifts in study i)

    shift[k] = effect[t] + covariates[i] . slope + between_study_sd / sqrt(2) * deviation[k]

So any two arms of a study differ by Normal(effect[t] - effect[u], between_study_sd), and two such
differences from one arm have a correlation of 1/2. That is the model of NICE's Technical Support
Document 2 (Dias, Welton, Sutton and Ades 2011), written so that no arm or treatment is special.

`kernel.py` has the same posterior in the form that is sampled.
"""

import math

from epidraws.estimate.network.arms import CLOGLOG, LOGIT, NORMAL, POISSON
from epidraws.inference.spec import Symbols, Tensor


def define(data: Symbols, likelihood: int | None, heterogeneity: str, interactions: str) -> None:
    """`likelihood` is that of the arms that have their own results; None if all are contrasts."""
    import pymc as pm

    study, treatment = data["study_of"], data["treatment_of"]
    effect = pm.Normal("effect", 0, data["effect_sd"] / math.sqrt(2), dims="group")
    shift = effect[treatment]
    if interactions == "shared":  # The reference treatment is at position 0.
        slope = pm.Normal("slope", 0, data["slope_sd"], dims="covariate")
        shift += (treatment > 0) * (data["covariates"] * slope).sum(axis=1)
    elif interactions == "separate":
        slope = pm.Normal("slope", 0, data["slope_sd"] / math.sqrt(2), dims=("group", "covariate"))
        shift += (data["covariates"] * slope[treatment]).sum(axis=1)
    if heterogeneity != "none":
        between_study_sd = _between_study_sd(heterogeneity, data["scale"], data["log_sd"])
        shift += between_study_sd / math.sqrt(2) * pm.Normal("deviation", 0, 1, dims="arm")

    baseline = pm.Normal("baseline", data["baseline_mean"], data["baseline_sd"], dims="study")
    mean_shift = baseline.zeros_like()[study].inc(shift) / data["arm_counts"]
    linear = pm.Deterministic(
        "linear_predictor", (baseline - mean_shift)[study] + shift, dims="arm"
    )

    if likelihood is not None:
        _observe(data, likelihood, linear[data["with_results"]])
    if "from_contrasts" in data:
        mean, se = linear[data["from_contrasts"]], data["contrast_se"]
        pm.Normal("contrast", mean, se, observed=data["contrast_arms"], dims="contrast_arm")


def _between_study_sd(heterogeneity: str, scale: Tensor, log_sd: Tensor) -> Tensor:
    import pymc as pm

    if heterogeneity == "uniform":
        return pm.Uniform("between_study_sd", 0, scale)
    if heterogeneity == "log_normal":
        return pm.LogNormal("between_study_sd", pm.math.log(scale), log_sd)
    return pm.HalfNormal("between_study_sd", scale)


def _observe(data: Symbols, likelihood: int, linear: Tensor) -> None:
    import pymc as pm

    size, observed = data["size"], {"observed": data["results"], "dims": "result"}
    if likelihood == LOGIT:
        pm.Binomial("outcome", size, logit_p=linear, **observed)
    elif likelihood == CLOGLOG:
        risk = 1 - pm.math.exp(-pm.math.exp(linear + data["offset"]))
        pm.Binomial("outcome", size, risk, **observed)
    elif likelihood == POISSON:
        pm.Poisson("outcome", size * pm.math.exp(linear), **observed)
    elif likelihood == NORMAL:
        pm.Normal("outcome", linear, size**-0.5, **observed)
