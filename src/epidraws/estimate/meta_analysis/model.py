"""The PyMC model of `MetaAnalysis`. For study i, in subgroup g, with covariates x:

    cases[i] ~ Binomial(total[i], expit(effect[i])),  or Poisson(time[i] * exp(effect[i]))
    effect[i] ~ Normal(centre[g] + x[i] . coefficient, between_study_sd[g])

With an imperfect test, the binomial's chance is the apparent prevalence of `accuracy.py`.

`data` holds symbols for the arrays in `spec.py`. The sampler moves in other coordinates, those of
`reparametrisation.py`, which leave this model as it is.
"""

from epidraws.inference.spec import Symbols, Tensor


def define(
    data: Symbols, is_binomial: bool, heterogeneity: str, centre_is_tied: bool, has_covariates: bool
) -> None:
    """The model. If `centre_is_tied`, the sd of the centre's prior is the between-study sd."""
    import pymc as pm

    between_study_sd = _between_study_sd(heterogeneity, data["scale"])
    centre_sd = between_study_sd if centre_is_tied else data["centre_sd"]
    centre = pm.Normal("centre", data["prior_centre"], centre_sd, dims="group")

    mean = centre[data["group_of"]]
    if has_covariates:
        coefficient = pm.Normal("coefficient", 0, data["coefficient_sd"], dims="covariate")
        mean += (data["covariates"] * coefficient).sum(axis=1)
    effect = pm.Normal("effect", mean, between_study_sd[data["group_of"]], dims="study")

    if "test_of" in data:
        uncertain = []
        if "accuracy_shapes" in data:
            alpha, beta = data["accuracy_shapes"][:, 0], data["accuracy_shapes"][:, 1]
            uncertain.append(pm.Beta("accuracy", alpha, beta, dims="uncertain"))
        sensitivity, specificity = accuracy_by_study(data, uncertain)
        prevalence = pm.math.sigmoid(effect)
        apparent = sensitivity * prevalence + (1 - specificity) * (1 - prevalence)
        pm.Binomial("count", data["size"], apparent, observed=data["cases"], dims="study")
    elif is_binomial:
        pm.Binomial("count", data["size"], logit_p=effect, observed=data["cases"], dims="study")
    else:
        expected = data["size"] * pm.math.exp(effect)
        pm.Poisson("count", expected, observed=data["cases"], dims="study")


def accuracy_by_study(data: Symbols, uncertain: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The sensitivity and specificity of each study's test, given any that are estimated."""
    import pytensor.tensor as pt

    values = pt.concatenate([*uncertain, data["known_accuracy"]])
    sensitivity, specificity = values[data["sensitivity_of"]], values[data["specificity_of"]]
    return sensitivity[data["test_of"]], specificity[data["test_of"]]


def _between_study_sd(heterogeneity: str, scale: Tensor) -> Tensor:
    """Declare each subgroup's between-study sd, with the prior that `heterogeneity` names."""
    import pymc as pm

    if heterogeneity == "uniform":
        return pm.Uniform("between_study_sd", 0, scale, dims="group")
    if heterogeneity == "half_normal":
        return pm.HalfNormal("between_study_sd", scale, dims="group")
    cauchy_b = pm.Uniform("cauchy_b", 0, scale, dims="group")
    cauchy_scale = cauchy_b if heterogeneity == "half_cauchy" else 1 / cauchy_b
    return pm.HalfCauchy("between_study_sd", cauchy_scale, dims="group")
