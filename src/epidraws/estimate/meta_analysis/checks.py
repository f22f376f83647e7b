"""Checks of a meta-analysis: a prior that conflicts or dominates, and the deviances of DIC."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.errors import quoted_list
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.studies import Studies

# A two-sided surprise of 1 in 100.
_SURPRISING_Z = special.ndtri(0.995)
_FEW_STUDIES = 3
_IMPLAUSIBLE = 0.001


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
    notes, has_excess = {}, _exceeds_false_positives(studies)
    for group, label in enumerate(studies.group_labels):
        in_group = studies.group_of == group
        cases, size = studies.cases[in_group], studies.size[in_group]
        if not cases.any() or (studies.is_binomial and (cases == size).all()):
            note = "No cases, or only cases: the prior drives this estimate."
        elif not has_excess[in_group].any():
            note = "False positives could explain every count: the prior drives this estimate."
        elif len(cases) <= _FEW_STUDIES:
            note = f"Few studies ({len(cases)}): the prior drives the spread."
        else:
            note = ""
        notes[label] = f"{note} {held_at}".strip()
    return notes


def _exceeds_false_positives(studies: Studies) -> np.ndarray:
    """Whether each study has more cases than its test could give if nobody were ill."""
    accuracy = studies.accuracy
    if accuracy is None:
        return np.ones(len(studies), dtype=bool)
    _, lowest_specificity = accuracy.by_test(accuracy.limits[:, 0])[:, accuracy.test_of]
    false_positives = studies.size * (1 - lowest_specificity)
    return np.asarray(studies.cases > false_positives + 2 * np.sqrt(false_positives))


def accuracy_warnings(studies: Studies, draws: Mapping[str, np.ndarray]) -> list[str]:
    """A warning if the counts contradict what was stated of the tests."""
    accuracy = studies.accuracy
    if accuracy is None:
        return []
    warnings = []
    median = np.median(draws.get("accuracy", draws["centre"][:, :0]), axis=0)
    for label, value, (lower, upper) in zip(
        accuracy.uncertain, median, accuracy.limits, strict=True
    ):
        if not lower <= value <= upper:
            warnings.append(
                f"The counts put the {label} at {value:.4g}, outside the 95% interval that was "
                "stated. Check that it applies to these studies."
            )
    sensitivity, specificity = accuracy.by_test(median)[:, accuracy.test_of]
    cases, size = studies.cases, studies.size.astype(int)
    chance_of_so_few = special.bdtr(cases, size, 1 - specificity)
    chance_of_so_many = special.bdtr(size - cases, size, 1 - sensitivity)
    is_impossible = np.minimum(chance_of_so_few, chance_of_so_many) < _IMPLAUSIBLE
    if is_impossible.any():
        names = quoted_list(np.array(studies.labels)[is_impossible])
        warnings.append(
            f"No prevalence explains the cases of {names}: they are fewer than the test's false "
            "positives, or more than its sensitivity allows."
        )
    return warnings


def deviances(studies: Studies, effect: np.ndarray) -> dict[str, xr.Variable]:
    """What DIC needs beside the deviance, conditional on `effect`, as (chain, draw, study).

    The plug-in deviance is the deviance's tangent at each effect's posterior mean. Its mean over
    the draws is the plug-in of pD, and its spread gives that one's Monte Carlo error.
    """
    mean_effect = effect.mean(axis=(0, 1))
    score, _ = studies.score_and_information(mean_effect)
    tangent = -2 * (studies.log_likelihood(mean_effect) + score * (effect - mean_effect))
    statistics = {"plug_in_deviance": xr.Variable(("chain", "draw"), tangent.sum(axis=2))}
    # An average weights independent subgroups separately.
    if len(studies.group_labels) > 1 and studies.has_independent_groups:
        dims = ("chain", "draw", "group")
        deviance = -2 * studies.log_likelihood(effect)
        statistics["group_deviance"] = xr.Variable(dims, deviance @ studies.membership)
        statistics["group_plug_in_deviance"] = xr.Variable(dims, tangent @ studies.membership)
    return statistics
