"""The PyMC model of one curve of `Survival`. For a patient in group g, with covariates x:

    location = location[g] + x . coefficient
    log likelihood = event * log(hazard(time) + background) - (H(time) - H(entry))

H is the cumulative hazard, which is -log(survival). `background` is 0 unless the curve is of the
excess hazard. Outside evidence is a normal observation of log(H(time) - H(entry)).

`data` holds the arrays of `kernel.Rows`. `kernel.py` has the same posterior as it is sampled.
"""

from epidraws.estimate.survival import distributions
from epidraws.estimate.survival.distributions import Distribution
from epidraws.estimate.survival.kernel import EVENT, OUTSIDE
from epidraws.inference.spec import Symbols, Tensor


def define(data: Symbols, distribution: Distribution) -> None:
    """The shapes have one set for all the groups, or one for each."""
    import pymc as pm
    import pytensor.tensor as pt

    location = pm.Normal("location", data["location_mean"], data["location_sd"], dims="group")
    location = location[data["group_of"]]
    if "coefficient_sd" in data:
        coefficient = pm.Normal("coefficient", 0, data["coefficient_sd"], dims="covariate")
        location += (data["covariates"] * coefficient).sum(axis=1)
    shapes = pt.zeros((location.size, 1))
    if distribution.shapes:
        shapes = pm.Normal("shapes", 0, data["shape_sd"], dims=("set", "shape"))[data["set_of"]]

    def curve(time: Tensor, basis: Tensor) -> tuple[Tensor, Tensor]:
        return _curve(distribution.code, time, location, shapes, basis, data["basis_slope"])

    at_end, log_hazard = curve(data["time"], data["basis"])
    is_late = data["entry"] > 0
    at_entry, _ = curve(pt.where(is_late, data["entry"], data["time"]), data["entry_basis"])
    cumulative = at_end - is_late * at_entry
    of_event = pt.log(pt.exp(log_hazard) + data["background"])
    of_patient = pt.where(pt.eq(data["kind"], EVENT), of_event, 0) - cumulative
    of_outside = pm.logp(pm.Normal.dist(pt.log(cumulative), data["error"]), data["estimate"])
    by_row = pt.where(pt.eq(data["kind"], OUTSIDE), of_outside, of_patient)
    pm.CustomDist("follow_up", by_row, logp=_as_given, observed=data["observed"], dims="row")


def _as_given(_observed: Tensor, log_likelihood: Tensor) -> Tensor:
    return log_likelihood


def _curve(
    code: int, time: Tensor, location: Tensor, shapes: Tensor, basis: Tensor, basis_slope: Tensor
) -> tuple[Tensor, Tensor]:
    """The cumulative hazard and the log hazard, by row."""
    import pymc as pm
    import pytensor.tensor as pt

    if code == distributions.GOMPERTZ:
        shape = shapes[:, 0]
        return pt.exp(location) * pt.expm1(shape * time) / shape, location + shape * time
    if code == distributions.SPLINE:
        log_cumulative = location + (pt.exp(shapes) * basis).sum(axis=1)
        slope = (pt.exp(shapes) * basis_slope).sum(axis=1)
        return pt.exp(log_cumulative), log_cumulative + pt.log(slope / time)

    # Each of the rest is a known distribution of some function of time, which has this slope.
    shape, log_time = pt.exp(shapes[:, 0]), pt.log(time)
    if code == distributions.GENGAMMA:
        q = shapes[:, 1]
        value = pt.exp(q * (log_time - location) / shape) / q**2
        known, slope = pm.Gamma.dist(q**-2, 1), abs(q) * value / (shape * time)
        survival = pt.where(q > 0, pt.gammaincc(q**-2, value), pt.gammainc(q**-2, value))
    elif code == distributions.GAMMA:
        value, slope = pt.exp(location) * time, pt.exp(location)
        known, survival = pm.Gamma.dist(shape, 1), pt.gammaincc(shape, value)
    elif code == distributions.LOGNORMAL:
        value, slope = (log_time - location) / shape, 1 / (shape * time)
        known, survival = pm.Normal.dist(), pt.erfc(value / 2**0.5) / 2
    elif code == distributions.LOGLOGISTIC:
        value, slope = shape * (log_time - location), shape / time
        known, survival = pm.Logistic.dist(), pt.sigmoid(-value)
    else:
        is_weibull = code == distributions.WEIBULL
        value = pt.exp(shape * (log_time - location)) if is_weibull else pt.exp(location) * time
        return value, pt.log(shape * value / time)
    return -pt.log(survival), pm.logp(known, value) + pt.log(slope / survival)
