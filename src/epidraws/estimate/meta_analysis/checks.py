"""Checks of a meta-analysis: a prior that conflicts or dominates, and the deviances of DIC."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.studies import Studies

# A two-sided surprise of 1 in 100.
_SURPRISING_Z = special.ndtri(0.995)
_FEW_STUDIES = 3


def prior_conflicts(
    studies: Studies, prior: SinglePrior, draws: Mapping[str, np.ndarray]
) -> np.ndarray:
    """For each subgroup, whether the prior's centre makes its studies a 1 in 100 surprise.

    A conflict either drags the centre from its prior, or leaves the effects to one side of the
    centre. For large studies and a known sd, those two z scores make up the prior predictive z.
    """
    between_study_sd = draws["between_study_sd"]  # (draw, group), as are both scores
    centre_sd = between_study_sd if prior.centre_is_tied else float(prior.centre_sd)
    z_of_centre = (draws["centre"] - studies.link(prior.centre)) / centre_sd

    membership = studies.membership
    residual_sum = (draws["effect"] - studies.mean_effect(draws)) @ membership
    z_of_effects = residual_sum / between_study_sd / membership.sum(axis=0) ** 0.5

    z = np.hypot(z_of_centre.mean(axis=0), z_of_effects.mean(axis=0))
    conflicts: np.ndarray = z > _SURPRISING_Z
    return conflicts


def conflict_warnings(studies: Studies, conflicts_by_prior: list[np.ndarray]) -> list[str]:
    """A warning for each subgroup with which every prior conflicts.

    A grid is meant to hold some poor priors, so one conflict among them is no cause.
    """
    warnings = []
    for label in np.array(studies.group_labels)[np.all(conflicts_by_prior, axis=0)]:
        which = f"the studies of {label}" if label else "the studies"
        warnings.append(
            f"The prior conflicts with {which}, and pulls the pool away from them. Check the "
            "centre and its units, or widen centre_sd."
        )
    return warnings


def subgroup_notes(studies: Studies, held_at: str) -> dict[str, str]:
    """The note on each subgroup's estimates, by label. `held_at` gives the covariates' values."""
    notes = {}
    for group, label in enumerate(studies.group_labels):
        in_group = studies.group_of == group
        cases, size = studies.cases[in_group], studies.size[in_group]
        if not cases.any() or (studies.is_binomial and (cases == size).all()):
            note = "No cases, or only cases: the prior drives this estimate."
        elif len(cases) <= _FEW_STUDIES:
            note = f"Few studies ({len(cases)}): the prior drives the spread."
        else:
            note = ""
        notes[label] = f"{note} {held_at}".strip()
    return notes


def deviances(studies: Studies, effect: np.ndarray) -> dict[str, xr.Variable]:
    """What DIC needs beside the deviance, conditional on `effect`, as (chain, draw, study).

    The plug-in deviance is the deviance's tangent at each effect's posterior mean. Its mean over
    the draws is the plug-in of pD, and its spread gives that one's Monte Carlo error.
    """
    mean_effect = effect.mean(axis=(0, 1))
    score, _ = studies.score_and_information(mean_effect)
    tangent = -2 * (studies.log_likelihood(mean_effect) + score * (effect - mean_effect))
    statistics = {"plug_in_deviance": xr.Variable(("chain", "draw"), tangent.sum(axis=2))}
    # Subgroups that share no covariate are independent, so an average weights each separately.
    if len(studies.group_labels) > 1 and not studies.terms:
        dims = ("chain", "draw", "group")
        deviance = -2 * studies.log_likelihood(effect)
        statistics["group_deviance"] = xr.Variable(dims, deviance @ studies.membership)
        statistics["group_plug_in_deviance"] = xr.Variable(dims, tangent @ studies.membership)
    return statistics
