"""Which rates the data identify, and which rest on their priors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import quoted_list
from epidraws.estimate.multistate.model import shares_given_rates
from epidraws.estimate.multistate.rates import LogRatePriors
from epidraws.inference.density import Density

# A standard error on the log scale that leaves a rate open to a factor of ten either way.
_UNIDENTIFIED_SE = 1.2
# A posterior sd above this share of the prior's means that the data have added little.
_UNMOVED_SHARE = 0.8
_DIFFERENCE_STEP = 1e-4
# Added to each precision, so that a singular information matrix has an inverse.
_RIDGE = 1e-6


class Identification(NamedTuple):
    """A note for each parameter that needs one, by its label, and any warning for the fit."""

    notes: dict[str, str]
    warnings: list[str]


def judge_identification(
    information: np.ndarray,
    labels: list[str],
    priors: LogRatePriors,
    log_rate: np.ndarray,
    units: np.ndarray | float = 1.0,
) -> Identification:
    """Judge each parameter by the data's information at the posterior median.

    The vague priors are left out, since they would make any rate seem to be identified.

    Args:
        information: As (parameter, parameter).
        labels, priors: Those of the parameters, which are log rates or log ratios.
        log_rate: The posterior, as (draw, parameter).
        units: For a covariate's log ratio, the change in it by which that is judged.
    """
    information = information / np.outer(units, units)
    informative_precision = np.where(priors.is_informative, 1 / (priors.sd * units) ** 2, 0)
    open_given_data = _is_left_open(information, np.zeros(len(labels)))
    open_given_priors_too = _is_left_open(information, informative_precision)

    notes = {}
    unidentified = []
    for parameter, label in enumerate(labels):
        if open_given_priors_too[parameter] and not priors.is_informative[parameter]:
            notes[label] = "The data do not identify it: the vague prior decides."
            unidentified.append(label)
        elif log_rate[:, parameter].std() > _UNMOVED_SHARE * priors.sd[parameter]:
            notes[label] = "The prior drives it."
        elif open_given_data[parameter]:
            notes[label] = "It is identified only with the informative priors."
    if not unidentified:
        return Identification(notes, [])
    warning = (
        f"The data do not identify {quoted_list(unidentified)}, so the vague prior decides. "
        "Give an informative one, or share more rates."
    )
    return Identification(notes, [warning])


def fisher_information(
    data: Mapping[str, np.ndarray], cohort_size: np.ndarray, log_rate: np.ndarray
) -> np.ndarray:
    """The multinomial's information about the log rates, as (parameter, parameter).

    It is the sum over the counts of people / share * slope slope', where `slope` is the gradient of
    the count's share, by central differences.
    """
    differences = [
        shares_given_rates(data, log_rate + step) - shares_given_rates(data, log_rate - step)
        for step in _DIFFERENCE_STEP * np.eye(len(log_rate))
    ]
    slopes = np.array(differences) / (2 * _DIFFERENCE_STEP)  # (parameter, count)
    shares = np.maximum(shares_given_rates(data, log_rate), 1e-300)
    information: np.ndarray = slopes * (cohort_size / shares) @ slopes.T
    return information


def observed_information(density: Density, priors: LogRatePriors, point: np.ndarray) -> np.ndarray:
    """Minus the curvature of the log likelihood, by central differences of its gradient.

    A direction in which it curves the wrong way is taken to have none.
    """
    steps = _DIFFERENCE_STEP * np.diag(priors.sd)
    slopes = [
        density.with_gradient(point - h)[1] - density.with_gradient(point + h)[1] for h in steps
    ]
    # In units of the priors' sds, in which their own curvature is 1.
    scaled = np.array(slopes) * priors.sd / (2 * _DIFFERENCE_STEP) - np.eye(len(point))
    eigenvalues, directions = np.linalg.eigh((scaled + scaled.T) / 2)
    scaled = directions * eigenvalues.clip(0) @ directions.T
    return np.asarray(scaled / np.outer(priors.sd, priors.sd))


def _is_left_open(information: np.ndarray, prior_precision: np.ndarray) -> np.ndarray:
    """For each log rate, whether the information and these priors leave it too large an error."""
    covariance = np.linalg.inv(information + np.diag(_RIDGE + prior_precision))
    return np.diag(covariance) > _UNIDENTIFIED_SE**2
