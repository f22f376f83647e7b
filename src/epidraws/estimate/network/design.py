"""How the arms' shifts follow from the coefficients: with consistency, and without it.

Each model here is a matrix, (arm, coefficient), whose coefficients have independent normal priors.
Only differences within a study count. The models of inconsistency are those of NICE's Technical
Support Document 4, and the covariates' are those of Document 3 (Dias and others 2011).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epidraws.data.covariates import are_determined
from epidraws.estimate.network.arms import Arms
from epidraws.estimate.network.prior_grid import SinglePrior
from epidraws.estimate.network.treatments import sorting_key

# A treatment and its comparator, by their positions.
Pair = tuple[int, int]


class Regression(NamedTuple):
    """The matrix, and the sd of each coefficient's prior."""

    matrix: np.ndarray
    prior_sd: np.ndarray

    def joined(self, other: "Regression") -> "Regression":
        return Regression(
            *(np.concatenate(parts, axis=-1) for parts in zip(self, other, strict=True))
        )

    def is_identified(self, arms: Arms) -> bool:
        return not are_determined(self.matrix, arms.study_of).any()


def orthonormal_contrasts(count: int) -> np.ndarray:
    """Helmert's, as (count, count - 1). Each column sums to 0, and has length 1."""
    position, column = np.ogrid[:count, 1:count]
    return np.asarray(
        ((position < column) - column * (position == column)) / np.sqrt(column**2 + column)
    )


@dataclass(frozen=True)
class Design:
    """A network's arms with their covariates.

    Attributes:
        arms: The evidence.
        covariates: Each term's distance from its reference value, as (arm, term).
        term_units: The change in each term that its prior is for.
        interactions: "shared" or "separate"; or "none", with no covariates.
    """

    arms: Arms
    covariates: np.ndarray
    term_units: np.ndarray
    interactions: str

    @cached_property
    def basis(self) -> np.ndarray:
        """From coefficients to the treatments' effects, as (treatment, coefficient).

        With independent coefficients of sd s / sqrt(2), every difference of two effects has the sd
        s. It follows the treatments' names, so that the reference has no part in it.
        """
        names = self.arms.treatments
        by_name = sorted(range(len(names)), key=lambda position: sorting_key(names[position]))
        return orthonormal_contrasts(len(names))[np.argsort(by_name)]

    def consistent(self, prior: SinglePrior) -> Regression:
        """The treatments' effects, and then the covariates' slopes."""
        effects = self.basis[self.arms.treatment_of]
        prior_sd = np.full(effects.shape[1], prior.effect_sd / math.sqrt(2))
        return Regression(effects, prior_sd).joined(self._slopes(prior))

    def _slopes(self, prior: SinglePrior) -> Regression:
        prior_sd = prior.covariate_sd / self.term_units
        if self.interactions != "separate":
            is_treated = self.arms.treatment_of > 0
            return Regression(self.covariates * is_treated[:, None], prior_sd)
        effects = self.basis[self.arms.treatment_of]
        by_term = self.covariates[:, :, None] * effects[:, None, :]  # (arm, term, coefficient)
        return Regression(
            by_term.reshape(len(effects), -1), np.repeat(prior_sd / math.sqrt(2), effects.shape[1])
        )

    def effects(self, coefficients: np.ndarray) -> np.ndarray:
        """Against the reference, as (..., treatment), from those of `consistent`."""
        return np.asarray(coefficients[..., : self.basis.shape[1]] @ (self.basis - self.basis[0]).T)

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """The change in each of those effects with each term, as (..., treatment, term)."""
        treatment_count = len(self.basis)
        slopes = coefficients[..., treatment_count - 1 :]
        if self.interactions != "separate":
            return np.asarray((np.arange(treatment_count) > 0)[:, None] * slopes[..., None, :])
        by_term = slopes.reshape(*slopes.shape[:-1], -1, treatment_count - 1)
        return np.asarray(self.effects(by_term).swapaxes(-1, -2))

    def split(self, prior: SinglePrior, pair: Pair) -> Regression:
        """`consistent`, and last, what is added to the treatment's arms in the trials of a pair."""
        arms = self.arms
        has_both = arms.membership[:, pair[0]] & arms.membership[:, pair[1]]
        is_direct = has_both[arms.study_of] & (arms.treatment_of == pair[0])
        disagreement = Regression(is_direct[:, None].astype(float), np.array([prior.effect_sd]))
        return self.consistent(prior).joined(disagreement)

    def unrelated(self, prior: SinglePrior) -> tuple[list[Pair], Regression]:
        """An effect for each pair that some trial compares, against its first arm; then slopes."""
        treatment = self.arms.treatment_of
        comparator = treatment[self.arms.first_arm]
        later, earlier = np.maximum(treatment, comparator), np.minimum(treatment, comparator)
        compared = {(int(a), int(b)) for a, b in zip(later, earlier, strict=True) if a != b}
        pairs = sorted(compared, key=lambda pair: pair[::-1])
        is_pair = np.column_stack([(later == a) & (earlier == b) for a, b in pairs])
        matrix = is_pair * np.sign(treatment - comparator)[:, None].astype(float)
        effects = Regression(matrix, np.full(len(pairs), prior.effect_sd))
        return pairs, effects.joined(self._slopes(prior))
