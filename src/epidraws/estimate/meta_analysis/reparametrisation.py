"""The coordinates in which the sampler moves, so that it meets no funnel.

Centred effects make a funnel when studies agree, and non-centred ones when studies are huge. Here
each study's likelihood is approximated by a normal one, with an `estimate` and a `precision`. Given
the between-study sd, that approximate model has a normal posterior, and every other variable is
written as its mean there plus its sd there times a coordinate. This moves smoothly between the two
forms, study by study. The Jacobian keeps the posterior exact, however poor the approximation.
"""

from typing import NamedTuple

from epidraws.estimate.meta_analysis.model import accuracy_by_study
from epidraws.inference.spec import Symbols, Tensor


class _Means(NamedTuple):
    """The variables that give the effects' means.

    Attributes:
        variables: `centre`, and `coefficient` if there are covariates.
        by_study: The mean of each study's effect.
        log_jacobian: That of the change from the coordinates to `variables`.
    """

    variables: dict[str, Tensor]
    by_study: Tensor
    log_jacobian: Tensor


def standardise(
    data: Symbols,
    coordinates: Symbols,
    is_binomial: bool,
    heterogeneity: str,
    centre_is_tied: bool,
    has_covariates: bool,
) -> tuple[dict[str, Tensor], Tensor]:
    """The centres, coefficients and effects at the sampler's coordinates, and the log Jacobian.

    This is the `reshape` of a `ModelSpec`, so its last four arguments are those of `define`.
    """
    import pytensor.tensor as pt

    if "test_of" in data:
        data = {**data, **_corrected_for_tests(data, coordinates)}

    # Undo PyMC's transform of the between-study sd, which is a logit or a log.
    if heterogeneity == "uniform":
        sd = data["scale"] * pt.sigmoid(coordinates["between_study_sd"])
    else:
        sd = pt.exp(coordinates["between_study_sd"])
    centre_precision = sd**-2 if centre_is_tied else pt.ones_like(sd) / data["centre_sd"] ** 2

    # By study: how far its effect is shrunk to its mean, and its random-effects weight, which is
    # 1 / (within-study variance + between-study variance).
    group = data["group_of"]
    between_variance = sd[group] ** 2
    shrinkage = 1 / (1 + data["precision"] * between_variance)
    weight = data["precision"] * shrinkage

    if has_covariates:
        means = _regression_means(data, coordinates, weight, centre_precision, groups=sd.size)
    else:
        means = _subgroup_means(data, coordinates, weight, centre_precision)
    effect_mean = means.by_study + weight * between_variance * (data["estimate"] - means.by_study)
    effect_sd = pt.sqrt(between_variance * shrinkage)

    # A study with no cases, or only cases, bounds its effect on one side. On its open side, the
    # scale grows smoothly from `effect_sd` to the between-study sd. Other studies have no stretch.
    open_side = data["open_side"]
    coordinate = coordinates["effect"]
    stretch = open_side * (sd[group] - effect_sd)
    effect = effect_mean + effect_sd * coordinate + stretch * pt.softplus(open_side * coordinate)
    effect_slope = effect_sd + open_side * stretch * pt.sigmoid(open_side * coordinate)
    return {**means.variables, "effect": effect}, means.log_jacobian + pt.log(effect_slope).sum()


def _corrected_for_tests(data: Symbols, coordinates: Symbols) -> dict[str, Tensor]:
    """Each study's `estimate` and `precision` of its true effect, from those of its apparent one.

    This is Rogan and Gladen's correction at the tests' present accuracy. It is kept smoothly within
    0 and 1, and the precision fades to nothing where it would have passed either.
    """
    import pytensor.tensor as pt

    uncertain = [pt.sigmoid(coordinates["accuracy"])] if "accuracy_shapes" in data else []
    sensitivity, specificity = accuracy_by_study(data, uncertain)
    youden = pt.maximum(sensitivity + specificity - 1, 0.01)
    apparent = pt.sigmoid(data["estimate"])
    error = apparent * (1 - apparent) / pt.sqrt(data["precision"] + 1e-12) / youden
    corrected = (apparent + specificity - 1) / youden
    margin = pt.minimum(error, 0.1)
    ill, well = (
        margin * (pt.softplus(share / margin) + 0.05) for share in (corrected, 1 - corrected)
    )
    slope = ill * well / (ill + well) ** 2  # Of the prevalence in its logit.
    return {"estimate": pt.log(ill / well), "precision": (slope / error) ** 2}


def _subgroup_means(
    data: Symbols, coordinates: Symbols, weight: Tensor, centre_precision: Tensor
) -> _Means:
    """Each centre lies about the weighted mean of its prior and its studies' estimates."""
    import pytensor.tensor as pt

    group = data["group_of"]
    precision = centre_precision[group].inc(weight)  # (group,)
    weighted_sum = (centre_precision * data["prior_centre"])[group].inc(weight * data["estimate"])
    centre = weighted_sum / precision + coordinates["centre"] / pt.sqrt(precision)
    return _Means({"centre": centre}, centre[group], -pt.log(precision).sum() / 2)


def _regression_means(
    data: Symbols, coordinates: Symbols, weight: Tensor, centre_precision: Tensor, groups: Tensor
) -> _Means:
    """The centres and coefficients lie about their joint estimate by weighted least squares.

    With L L' as their precision, they are inverse(L') (inverse(L) weighted_sum + coordinates).
    """
    import pytensor.tensor as pt

    membership = pt.eq(data["group_of"][:, None], pt.arange(groups))
    design = pt.concatenate([membership, data["covariates"]], axis=1)  # (study, group + covariate)
    prior_precision = pt.concatenate([centre_precision, data["coefficient_sd"] ** -2])
    precision = (design.T * weight) @ design + pt.diag(prior_precision)
    from_studies = (design.T * weight * data["estimate"]).sum(axis=1)
    weighted_sum = from_studies[:groups].inc(centre_precision * data["prior_centre"])

    cholesky = pt.linalg.cholesky(precision)
    whitened_mean = pt.linalg.solve_triangular(cholesky, weighted_sum, lower=True)
    whitened = whitened_mean + pt.concatenate([coordinates["centre"], coordinates["coefficient"]])
    parameters = pt.linalg.solve_triangular(cholesky.T, whitened, lower=False)
    return _Means(
        variables={"centre": parameters[:groups], "coefficient": parameters[groups:]},
        by_study=(design * parameters).sum(axis=1),
        log_jacobian=-pt.log(pt.diagonal(cholesky)).sum(),
    )
