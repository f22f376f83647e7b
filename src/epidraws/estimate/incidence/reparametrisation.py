"""The coordinates in which the sampler moves, when there are smooth or random terms.

Effects that are sampled as they are make a funnel where the data say little, and effects in units
of their sd make one where the data say much. Here each coefficient is instead its mean plus its sd
times a coordinate, where both are those of `approximation.py`, given the earlier coefficients and
the present value of its block's sd. The coordinates are then close to independent standard normals.
The Jacobian keeps the posterior exact, however poor the approximation.
"""

from itertools import count

from epidraws.estimate.incidence.prior_terms import group_log_rates
from epidraws.inference.spec import Symbols, Tensor


def standardise(
    data: Symbols, coordinates: Symbols, construction: str, likelihood: str, has_covariates: bool
) -> tuple[dict[str, Tensor], Tensor]:
    """The model's coefficients at the sampler's coordinates, and the log Jacobian.

    This is the `reshape` of a `ModelSpec`, so its last three arguments are those of `define`.
    """
    import pytensor.tensor as pt

    # This map is linear, so its Jacobian is a constant.
    beta = data["beta_mode"] + pt.dot(data["beta_scale"], coordinates["beta"])
    variables = {"beta": beta}
    earlier = [group_log_rates(beta, data, construction, pt)]
    if has_covariates:
        earlier.append(beta[-data["covariates"].shape[1] :])

    # PyMC samples the logarithm of an sd.
    log_jacobian = pt.zeros(())
    if "basis" in data:
        sds = pt.concatenate([data["line_sd"], pt.exp(coordinates["smooth_sd"])])
        splines = coordinates["spline_coefficient"]
        by_part, log_slope = _blocks(data, "part", splines.ravel(), sds, earlier)
        in_order = pt.concatenate(by_part)[data["place_of_spline"]]
        variables["spline_coefficient"] = in_order.reshape(splines.shape)
        earlier, log_jacobian = [*earlier, *by_part], log_jacobian + log_slope
    if "random_term_of" in data:
        sds = pt.exp(coordinates["random_sd"])
        by_term, log_slope = _blocks(data, "random", coordinates["random_effect"], sds, earlier)
        variables["random_effect"] = pt.concatenate(by_term)
        log_jacobian += log_slope
    return variables, log_jacobian


def _blocks(
    data: Symbols, kind: str, coordinates: Tensor, sds: Tensor, earlier: list[Tensor]
) -> tuple[list[Tensor], Tensor]:
    """The coefficients of each block of one kind in turn, and their log Jacobian."""
    import pytensor.tensor as pt

    blocks: list[Tensor] = []
    first, log_jacobian = 0, 0
    for number in count():
        name = f"{kind}_{number}"
        if f"{name}_score" not in data:
            break
        information, coupling = data[f"{name}_information"], data[f"{name}_coupling"]
        score = data[f"{name}_score"] - pt.dot(coupling, pt.concatenate([*earlier, *blocks]))
        precision = information + sds[number] ** -2
        end = first + information.shape[0]
        block = score / precision + coordinates[first:end] / pt.sqrt(precision)
        log_jacobian -= pt.log(precision).sum() / 2
        if f"{name}_directions" in data:  # A rotation, which adds nothing to the Jacobian.
            block = pt.dot(data[f"{name}_directions"], block)
        blocks.append(block)
        first = end
    return blocks, log_jacobian
