"""The PyMC model of `Incidence`. For row i, in group g, with follow-up t and covariates x:

    events[i] ~ Poisson(t[i] * rate[g] * exp(x[i] . b + curve[g](z[i]) + effects[i]))

The priors of the rates and of b are normal terms in `beta`: first those that make up the groups'
log rates, as `prior_terms.py` sets out, and then b. A group's curve in the smooth columns z is a
sum of the splines of `smooths.py`. A row has one effect for each random term. `data` has the arrays
of only those terms that the model has.
"""

from epidraws.estimate.incidence.prior_terms import group_log_rates
from epidraws.inference.spec import Symbols, Tensor

# Keeps the negative binomial's size below 1e8, where its log density loses precision.
LEAST_VARIANCE = 1e-8


def define(
    data: Symbols, construction: str, likelihood: str, has_covariates: bool, dims: str | None = None
) -> None:
    """The model of the user's rows, or of cells that sum the rows with one rate."""
    import pymc as pm

    expected = pm.math.exp(_log_rate(data, construction, has_covariates)) * data["time"]
    if likelihood == "poisson":
        pm.Poisson("count", expected, observed=data["events"], dims=dims)
    else:
        # The variance is expected + (overdispersion * expected)^2.
        overdispersion = pm.HalfNormal("overdispersion", 1)
        size = 1 / (overdispersion**2 + LEAST_VARIANCE)
        pm.NegativeBinomial("count", mu=expected, alpha=size, observed=data["events"], dims=dims)


def _log_rate(data: Symbols, construction: str, has_covariates: bool) -> Tensor:
    """Declare the priors, and give the log rate of each row, cell or piece."""
    import pymc as pm
    import pytensor.tensor as pt

    beta = pm.Normal("beta", data["prior_mean"], data["prior_sd"], dims="term")
    group_log_rate = group_log_rates(beta, data, construction, pt)
    pm.Deterministic("rate", pt.exp(group_log_rate), dims="group")
    log_rate = group_log_rate[data["group_of"]]
    if has_covariates:
        coefficients = beta[-data["covariates"].shape[1] :]
        log_rate += pt.dot(data["covariates"], coefficients)
    if "basis" in data:
        # The straight lines are vague. Every other part of the splines has an sd to estimate.
        smooth_sd = pm.HalfNormal("smooth_sd", data["smooth_scale"], dims="smooth")
        spline_sd = pt.concatenate([data["line_sd"], smooth_sd])[data["part_of"]]
        spline = pm.Normal("spline_coefficient", 0, spline_sd, dims=("group", "spline"))
        curves = pt.dot(spline, data["basis"].T)  # (group, point)
        log_rate += curves.ravel()[data["group_point_of"]]
    if "random_term_of" in data:
        random_sd = pm.HalfNormal("random_sd", data["random_scale"], dims="random")
        effect = pm.Normal("random_effect", 0, random_sd[data["random_term_of"]], dims="level")
        log_rate += sum(effect[data[name]] for name in data if name.startswith("effect_of_"))
    return log_rate


def define_without_constant(
    data: Symbols, construction: str, likelihood: str, has_covariates: bool
) -> None:
    """As `define` with the Poisson, less events * log(time) - log(events!), which is slow."""
    import pymc as pm

    pm.CustomDist(
        "count",
        _log_rate(data, construction, has_covariates),
        data["time"],
        logp=lambda events, log_rate, time: events * log_rate - time * pm.math.exp(log_rate),
        observed=data["events"],
    )


def define_censored(
    data: Symbols, construction: str, likelihood: str, has_covariates: bool, dims: str | None = None
) -> None:
    """As `define`, where some counts are suppressed, and are known only to lie in a range.

    Such a row's likelihood is the sum of the probabilities of the counts in its range. Its
    observed value is the lowest of them.
    """
    import pymc as pm

    expected = pm.math.exp(_log_rate(data, construction, has_covariates)) * data["time"]
    sizes = []
    if likelihood != "poisson":
        sizes.append(1 / (pm.HalfNormal("overdispersion", 1) ** 2 + LEAST_VARIANCE))

    def count(mean: Tensor, *size_and_shape: Tensor) -> Tensor:
        if likelihood == "poisson":
            return pm.Poisson.dist(mean, size=size_and_shape[-1])
        return pm.NegativeBinomial.dist(mean, size_and_shape[0], size=size_and_shape[-1])

    def log_probability_of_range(_: Tensor, mean: Tensor, *size: Tensor) -> Tensor:
        by_count = pm.logp(count(mean[:, None], *size, None), data["possible_events"])
        return pm.math.logsumexp(by_count + data["log_weight"], axis=1, keepdims=False)

    pm.CustomDist(
        "count",
        expected,
        *sizes,
        dist=count,
        logp=log_probability_of_range,
        observed=data["events"],
        dims=dims,
    )


def define_split_rows(data: Symbols, construction: str, has_covariates: bool) -> None:
    """The model of people whose follow-up is cut into a piece for each band of age and time.

    A person's likelihood is the product of their pieces' Poisson terms, and any event lies in
    their last piece. Its constant is that of the whole row, so it can be compared with a model
    that does not split them:

        log likelihood = events * log(rate at exit * whole follow-up) - sum(pieces' expected events)
    """
    import pymc as pm
    import pytensor.tensor as pt

    log_rate = _log_rate(data, construction, has_covariates)  # (piece,)
    expected_by_piece = pt.exp(log_rate) * data["time"]
    expected = pt.zeros_like(data["row_time"])[data["row_of"]].inc(expected_by_piece)  # (row,)
    pm.CustomDist(
        "count",
        expected,
        log_rate[data["last_piece"]] + pt.log(data["row_time"]),
        dist=lambda expected, _, size: pm.Poisson.dist(expected, size=size),
        logp=lambda events, expected, log_at_exit: events * log_at_exit - expected,
        observed=data["events"],
        dims="row",
    )
