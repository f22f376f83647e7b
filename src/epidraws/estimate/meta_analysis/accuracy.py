"""The sensitivity and specificity of the tests, or case definitions, that found the cases.

    apparent prevalence = sensitivity * prevalence + (1 - specificity) * (1 - prevalence)

Rogan and Gladen (1978), Am J Epidemiol 107:71. Studies with the same test share its two values.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from epidraws.core.distributions.families import Beta
from epidraws.core.errors import InputError
from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.data.table import Table

# A known value, (estimate, lower, upper) with a 95% interval, or a distribution.
StatedAccuracy = float | tuple[float, float, float] | Beta
AccuracyLike = StatedAccuracy | Mapping[str, StatedAccuracy] | None
NAMES = ("sensitivity", "specificity")


class ByStudy(NamedTuple):
    """The accuracy of each study's test, as (..., study)."""

    sensitivity: np.ndarray
    specificity: np.ndarray

    def apparent_logit(self, effect: np.ndarray) -> np.ndarray:
        """That of the share who test positive, from that of the true prevalence."""
        ill, well = special.expit(effect), special.expit(-effect)
        positive = self.sensitivity * ill + (1 - self.specificity) * well
        negative = (1 - self.sensitivity) * ill + self.specificity * well
        return np.asarray(np.log(np.maximum(positive, 1e-300) / np.maximum(negative, 1e-300)))


@dataclass(frozen=True)
class Accuracy:
    """The tests, and what is known of them.

    Attributes:
        tests, test_of: Their labels, and the position of each study's test.
        uncertain: The label of each value that is estimated, such as "sensitivity; ELISA".
        shapes: Those of its beta prior, as (uncertain value, 2).
        known: The values that are not estimated.
        place_of: Where each value lies among the uncertain and then the known, as (2, test). The
            sensitivities are first.
    """

    tests: list[str]
    test_of: np.ndarray
    uncertain: list[str]
    shapes: np.ndarray
    known: np.ndarray
    place_of: np.ndarray

    def take(self, studies: np.ndarray) -> "Accuracy":
        return replace(self, test_of=self.test_of[studies])

    def by_test(self, uncertain: np.ndarray) -> np.ndarray:
        """As (..., 2, test), from values of the uncertain ones as (..., uncertain value)."""
        known = np.broadcast_to(self.known, (*uncertain.shape[:-1], len(self.known)))
        return np.asarray(np.concatenate([uncertain, known], axis=-1)[..., self.place_of])

    def by_study(self, draws: Mapping[str, np.ndarray]) -> ByStudy:
        """From a posterior's variables, in which `centre` is (..., group)."""
        uncertain = draws.get("accuracy", draws["centre"][..., :0])
        return ByStudy(*np.moveaxis(self.by_test(uncertain)[..., self.test_of], -2, 0))

    @property
    def limits(self) -> np.ndarray:
        """The 95% interval of each uncertain value's prior, as (uncertain value, 2)."""
        alpha, beta = self.shapes.T
        return np.asarray(special.betaincinv(alpha[:, None], beta[:, None], INTERVAL_QUANTILES))

    @property
    def prior_mean(self) -> np.ndarray:
        return np.asarray(self.shapes[:, 0] / self.shapes.sum(axis=1))

    def describe(self) -> list[str]:
        stated = [
            f"Beta({alpha:.4g}, {beta:.4g}), which is {mean:.4g} (95%: {lower:.4g} to {upper:.4g})"
            for (alpha, beta), mean, (lower, upper) in zip(
                self.shapes, self.prior_mean, self.limits, strict=True
            )
        ]
        stated += [f"{value:g}" for value in self.known]
        return [
            f"  {_label(name, test)}: {stated[places[number]]}"
            for number, test in enumerate(self.tests)
            for name, places in zip(NAMES, self.place_of, strict=True)
        ]


def read_accuracy(
    table: Table, test: str | None, sensitivity: AccuracyLike, specificity: AccuracyLike
) -> Accuracy | None:
    """From the arguments of `MetaAnalysis`; or None, if every test is perfect."""
    if sensitivity is None and specificity is None:
        if test:
            raise InputError("test goes with sensitivity or specificity.")
        return None
    factor = table.factor(test).occupied() if test else None
    tests = [str(level) for level in factor.levels] if factor else [""]
    stated: dict[str, float | Beta] = {}
    for name, given in zip(NAMES, (sensitivity, specificity), strict=True):
        by_test = dict.fromkeys(tests, 1.0 if given is None else given)
        if isinstance(given, Mapping):
            if factor is None:
                raise InputError(f"{name} is given by test, so name the column of those in test.")
            by_test = {tests[factor.position(label)]: given[label] for label in given}
        for label in tests:
            if label not in by_test:
                raise InputError(f"The {name} of {label!r} is missing. Give 1 if it is perfect.")
            stated[_label(name, label)] = _checked(_label(name, label), by_test[label])

    priors = {label: value for label, value in stated.items() if isinstance(value, Beta)}
    known = {label: value for label, value in stated.items() if not isinstance(value, Beta)}
    places = [[*priors, *known].index(label) for label in stated]
    accuracy = Accuracy(
        tests=tests,
        test_of=factor.codes if factor else np.zeros(len(table), dtype=int),
        uncertain=list(priors),
        shapes=np.array([prior.frozen().args for prior in priors.values()]).reshape(-1, 2),
        known=np.array(list(known.values()), dtype=float),
        place_of=np.reshape(places, (2, len(tests))),
    )
    is_useless = accuracy.by_test(accuracy.limits[:, 0]).sum(axis=0) <= 1
    if is_useless.any():
        raise InputError(
            f"The {_label('sensitivity and specificity', tests[is_useless.argmax()])} may sum to 1 "
            "or less. Such a test is no better than chance, and cannot identify the prevalence."
        )
    return accuracy


def _label(name: str, test: str) -> str:
    return f"{name} of {test}" if test else name


def _checked(label: str, stated: object) -> float | Beta:
    if isinstance(stated, Beta):
        return stated
    if isinstance(stated, Real) and 0 < float(stated) <= 1:
        return float(stated)
    if isinstance(stated, list | tuple) and len(stated) == 3:
        estimate, lower, upper = stated
        are_numbers = all(isinstance(number, Real) for number in stated)
        if are_numbers and 0 < lower < estimate <= upper <= 1:
            return _beta_with_mode(estimate, lower, upper)
    raise InputError(
        f"The {label} must be a share such as 0.9; or (estimate, lower, upper), with lower < "
        "estimate <= upper <= 1; or an inputs.Beta, whose alpha and beta can be the numbers that "
        f"the test got right and wrong, each plus 1. It is {stated!r}."
    )


def _beta_with_mode(estimate: float, lower: float, upper: float) -> Beta:
    """As if the test had been right in this share of n people, with the n that suits the interval.

    The estimate is then the mode. Matching it by the mean would fail for one at or near 100%.
    """

    def shapes(log_people: float) -> tuple[float, float]:
        return 1 + estimate * np.exp(log_people), 1 + (1 - estimate) * np.exp(log_people)

    def squared_miss(log_people: float) -> float:
        limits = special.betaincinv(*shapes(log_people), INTERVAL_QUANTILES)
        return float(np.sum((limits - [lower, upper]) ** 2))

    # A fine grid first, since the miss is all but flat far from its least.
    rough = min(np.linspace(-2, 20, 45), key=squared_miss)
    best = optimize.minimize_scalar(squared_miss, bounds=(rough - 0.5, rough + 0.5))
    alpha, beta = shapes(best.x)
    return Beta(alpha=float(alpha), beta=float(beta))
