"""The PyMC model of cohorts' counts, a continuous-time Markov chain. For each cohort:

    counts at the end ~ Multinomial(people, shares at the start . exp(rates * time))

Here `rates` is the matrix of transition rates, and exp is the matrix exponential. `data` holds the
arrays in `CohortCounts._model_data`.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from epidraws.estimate import multinomial
from epidraws.inference.spec import Symbols, Tensor


def define(data: Symbols) -> None:
    """The model as users get it from `MultiState.pymc`, with an observation for each cohort."""
    import pytensor.tensor as pt

    # As (cohort, end state). A cell with no count has the position -1, so it takes the zero.
    shares = pt.concatenate([_predicted_shares(data), pt.zeros(1)])[data["count_of"]]
    multinomial.observe("observed", shares, data["size"], data["counts"], ("cohort", "end_state"))


def _predicted_shares(data: Symbols) -> Tensor:
    """Declare the priors, and give the share of its cohort that each count should hold."""
    import pymc as pm
    import pytensor.tensor as pt

    from epidraws.estimate.multistate.matrix_exponential import Exponentials

    log_rate = pm.Normal("log_rate", data["prior_mean"], data["prior_sd"], dims="parameter")
    rate = pm.Deterministic("rate", pt.exp(log_rate), dims="parameter")

    cohorts, states = data["start"].shape[0], data["start"].shape[1]
    cumulative_rate = rate[data["parameter_of"]] * data["time"][:, None]  # (cohort, named rate)
    intensity = pt.dot(cumulative_rate, data["generators"]).reshape((cohorts, states, states))
    probability = Exponentials()(intensity)  # (cohort, from, to)
    at_end = (data["start"][:, :, None] * probability).sum(axis=1)  # (cohort, state)

    # A count is of one state, or of all those that its cohort did not count singly.
    by_count = (at_end[data["row_of"]] * data["members"]).sum(axis=1)
    return pm.Deterministic("predicted", by_count, dims="count")


def define_for_sampling(data: Symbols) -> None:
    """The same posterior, from the list of all counts and without the multinomial's constant."""
    import pymc as pm
    import pytensor.tensor as pt

    pm.CustomDist(
        "observed",
        _predicted_shares(data),
        logp=lambda count, share: count * pt.log(share),
        observed=data["seen"],
    )


def shares_given_rates(data: Mapping[str, np.ndarray], log_rate: np.ndarray) -> np.ndarray:
    """The model's `predicted` share for each count at these log rates, by NumPy and SciPy alone."""
    cohorts, states = data["start"].shape
    cumulative_rate = np.exp(log_rate)[data["parameter_of"]] * data["time"][:, None]
    intensity = (cumulative_rate @ data["generators"]).reshape(cohorts, states, states)
    at_end = np.einsum("ri,rij->rj", data["start"], linalg.expm(intensity))
    by_count: np.ndarray = (at_end[data["row_of"]] * data["members"]).sum(axis=1)
    return by_count
