"""The numbers that go into the meta-analysis model, and the settings that its sampler needs."""

import numpy as np

from epidraws.estimate.meta_analysis.model import define
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.reparametrisation import standardise
from epidraws.estimate.meta_analysis.studies import Studies
from epidraws.inference.spec import ModelSpec, StandIn

# A study informs its pool if its effect has more precision than this, which is about two cases.
_INFORMATIVE_PRECISION = 2
_FEW_INFORMATIVE_STUDIES = 5
_SMALL_POOL = 15


def model_spec(studies: Studies, prior: SinglePrior) -> ModelSpec:
    """The model of these studies under one prior."""
    estimate, precision = studies.normal_approximation()
    data = {
        "cases": studies.cases.astype(int),
        "size": studies.size.astype(int if studies.is_binomial else float),
        "group_of": studies.group_of,
        "prior_centre": np.array(studies.link(prior.centre)),
        "centre_sd": np.array(0.0 if prior.centre_is_tied else float(prior.centre_sd)),
        "scale": np.array(float(prior.scale)),
        # Only the reparametrisation reads these three.
        "estimate": estimate,
        "precision": precision,
        "open_side": _open_side(studies),
    }
    coords = {"group": studies.group_labels, "study": studies.labels}
    if studies.terms:
        data["covariates"] = studies.covariates
        data["coefficient_sd"] = prior.covariate_sd / studies.term_units
        coords["covariate"] = studies.terms
    start: dict[str, float | np.ndarray] = {}
    if accuracy := studies.accuracy:
        sensitivity_of, specificity_of = accuracy.place_of
        data |= {"sensitivity_of": sensitivity_of, "specificity_of": specificity_of}
        data |= {"test_of": accuracy.test_of, "known_accuracy": accuracy.known}
        if accuracy.uncertain:
            data["accuracy_shapes"], coords["uncertain"] = accuracy.shapes, accuracy.uncertain
            start["accuracy"] = studies.link(accuracy.prior_mean)
    typical_sd = min(prior.scale, 1) if prior.heterogeneity == "half_normal" else 1
    return ModelSpec(
        define,
        form=(studies.is_binomial, prior.heterogeneity, prior.centre_is_tied, bool(studies.terms)),
        data=data,
        coords=coords,
        reshape=standardise,
        start={**start, "between_study_sd": np.log(typical_sd) - 1},  # On the unconstrained scale.
        target_accept=_target_accept(studies, precision),
        counts=("cases", "size"),
        positions=("group_of", "test_of", "sensitivity_of", "specificity_of"),
        outline=_stand_ins(studies, prior, estimate),
    )


def _open_side(studies: Studies) -> np.ndarray:
    """The side on which each study leaves its effect unbounded: -1 below, 1 above, 0 neither."""
    open_side = np.zeros(len(studies))
    open_side[studies.cases == 0] = -1
    if studies.is_binomial:
        open_side[studies.cases == studies.size] = 1
    if accuracy := studies.accuracy:
        # With an imperfect test, so does a count that its errors alone could give.
        sensitivity, specificity = accuracy.by_test(accuracy.prior_mean)[:, accuracy.test_of]
        for side, count, error_rate in (
            (-1, studies.cases, 1 - specificity),
            (1, studies.size - studies.cases, 1 - sensitivity),
        ):
            errors = studies.size * error_rate
            open_side[count <= errors + 3 * np.sqrt(errors)] = side
    return open_side


def _target_accept(studies: Studies, precision: np.ndarray) -> float:
    """The sampler's acceptance rate. Few informative studies leave long tails, and need more."""
    if studies.accuracy:  # So do false positives, which leave any low prevalence possible.
        return 0.99
    is_informative = precision > _INFORMATIVE_PRECISION
    informative = np.bincount(studies.group_of, is_informative, len(studies.group_labels))
    # Each coefficient uses up one study.
    if informative.min() - len(studies.terms) < _FEW_INFORMATIVE_STUDIES:
        return 0.99
    if np.bincount(studies.group_of).min() - len(studies.terms) < _SMALL_POOL:
        return 0.95
    return 0.8


def _stand_ins(studies: Studies, prior: SinglePrior, estimate: np.ndarray) -> dict[str, StandIn]:
    """Typical values of the model's variables, in the order in which it declares them."""
    mean_estimate = np.bincount(studies.group_of, estimate) / np.bincount(studies.group_of)
    stand_ins = {}
    if "cauchy" in prior.heterogeneity:
        stand_ins["cauchy_b"] = StandIn(("group",), prior.scale / 2)
    stand_ins["between_study_sd"] = StandIn(("group",), 0.1)
    stand_ins["centre"] = StandIn(("group",), mean_estimate)
    if studies.terms:
        stand_ins["coefficient"] = StandIn(("covariate",), 1e-6)
    stand_ins["effect"] = StandIn(("study",), estimate)
    if studies.accuracy and studies.accuracy.uncertain:
        stand_ins["accuracy"] = StandIn(("uncertain",), studies.accuracy.prior_mean)
    return stand_ins
