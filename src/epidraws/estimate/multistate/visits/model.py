"""The PyMC model of visits, a continuous-time Markov chain that is seen now and then.

    log rate[r] = log_rate[r, level] + covariates . coefficient[r]
    P(state s at a visit | state k at the one before, t earlier) = exp(Q t)[k, s]

Q is the matrix of the rates r. A profile is a combination of levels and covariates, and so has one
Q. `data` holds the arrays of `Paths` and of the priors.
"""

from epidraws.inference.spec import Symbols, Tensor

# What the kernel takes after the rates, in its order.
PATH_ARRAYS = (
    *("weight", "start_state", "step_count", "profile_of", "duration", "seen"),
    *("moves", "members", "is_exact"),
)


def define(data: Symbols) -> None:
    """The model as users get it from `MultiState.pymc`, with an observation for each person."""
    import pymc as pm
    import pytensor.tensor as pt

    _, by_path = _log_likelihood(data)
    by_person = pt.zeros(data["visits"].shape)[data["person_of"]].inc(by_path[data["path_of"]])
    pm.CustomDist("observed", by_person, logp=_as_given, observed=data["visits"], dims="person")


def define_for_sampling(data: Symbols) -> None:
    """The same posterior, with all the people as one observation."""
    import pymc as pm

    total, _ = _log_likelihood(data)
    pm.CustomDist("observed", total, logp=_as_given, observed=[0.0])


def _log_likelihood(data: Symbols) -> tuple[Tensor, Tensor]:
    """Declare the priors, and give the log likelihood of all the paths, and of each."""
    import pymc as pm
    import pytensor.tensor as pt

    from epidraws.estimate.multistate.visits.op import PathLogLikelihood

    log_rate = pm.Normal("log_rate", data["prior_mean"], data["prior_sd"], dims="parameter")
    levels = data["parameter_of"]
    by_profile = log_rate[levels.ravel()].reshape(levels.shape)  # (profile, named rate)
    if "covariates" in data:
        coefficient = pm.Normal(
            "coefficient", data["effect_mean"], data["effect_sd"], dims="effect"
        )
        by_profile += pt.dot(data["covariates"], coefficient[:, None] * data["acts_on"])
    rates = pt.dot(pt.exp(by_profile), data["drives"])  # (profile, move)
    total, by_path, _ = PathLogLikelihood()(rates, *(data[name] for name in PATH_ARRAYS))
    return total, by_path


def _as_given(_observed: Tensor, log_likelihood: Tensor) -> Tensor:
    return log_likelihood
