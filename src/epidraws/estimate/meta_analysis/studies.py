"""The studies of a meta-analysis as arrays, with their likelihood in NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from epidraws.estimate.meta_analysis.accuracy import Accuracy

# The size of a study that is left out: it adds nothing, and the model keeps its shape.
_NOBODY = 1e-30
# A log rate is cut off here, since a heavy-tailed prior can give one that would overflow.
_LARGEST_LOG_RATE = 300


def flat_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each variable as (draw, ...), with the chains laid end to end."""
    return {
        str(name): draws.values.reshape(-1, *draws.shape[2:]) for name, draws in posterior.items()
    }


class Counts(NamedTuple):
    """Cases among people, or over follow-up, and their likelihood as a function of the effect."""

    is_binomial: bool
    cases: np.ndarray
    size: np.ndarray

    def inverse_link(self, effect: np.ndarray) -> np.ndarray:
        """The proportion or rate that this effect gives."""
        if self.is_binomial:
            proportion: np.ndarray = special.expit(effect)
            return proportion
        rate: np.ndarray = np.exp(np.minimum(effect, _LARGEST_LOG_RATE))
        return rate

    def log_kernel(self, effect: np.ndarray) -> np.ndarray:
        """The log likelihood, less `log_constant`."""
        if not self.is_binomial:
            return np.asarray(self.cases * effect - self.size * self.inverse_link(effect))
        # This is log(1 + exp(effect)), in a third of the time that `np.logaddexp` takes.
        softplus = np.maximum(effect, 0) + np.log1p(np.exp(-np.abs(effect)))
        return np.asarray(self.cases * effect - self.size * softplus)

    @property
    def log_constant(self) -> np.ndarray:
        cases, size = self.cases, self.size
        if self.is_binomial:  # The log of the binomial coefficient.
            return np.asarray(-np.log1p(size) - special.betaln(cases + 1, size - cases + 1))
        return np.asarray(cases * np.log(size) - special.gammaln(cases + 1))

    def score_and_information(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the log likelihood at `effect`, and minus its second derivative."""
        proportion_or_rate = self.inverse_link(effect)
        expected = self.size * proportion_or_rate
        information = expected * (1 - proportion_or_rate) if self.is_binomial else expected
        return self.cases - expected, information


@dataclass(frozen=True)
class Studies:
    """The studies. A study's effect is the logit of its proportion, or the log of its rate.

    Attributes:
        is_binomial: Whether they give proportions, and not rates.
        cases: Each study's cases or events.
        size: Its people, for a proportion; or its follow-up, for a rate.
        group_of: The position of its subgroup.
        covariates: As (study, term), and zero at the reference values.
        labels, group_labels, terms: The names of the studies, subgroups and covariates' terms.
        term_units: For each term, the change to which `covariate_sd` refers.
        accuracy: That of their tests, or None if those are perfect.
    """

    is_binomial: bool
    cases: np.ndarray
    size: np.ndarray
    group_of: np.ndarray
    covariates: np.ndarray
    labels: list[str]
    group_labels: list[str]
    terms: list[str]
    term_units: np.ndarray
    accuracy: Accuracy | None = None

    def __len__(self) -> int:
        return len(self.cases)

    @property
    def counts(self) -> Counts:
        return Counts(self.is_binomial, self.cases, self.size)

    @property
    def measure(self) -> str:
        """What is pooled, as it stands in the names of a fit's quantities."""
        return "prevalence" if self.is_binomial else "rate"

    @property
    def has_independent_groups(self) -> bool:
        """Whether the subgroups share nothing: no covariate's effect, and no test."""
        return not self.terms and self.accuracy is None

    @property
    def membership(self) -> np.ndarray:
        """1 where a study is in a subgroup, as (study, group). A product with it sums by group."""
        membership: np.ndarray = np.eye(len(self.group_labels))[self.group_of]
        return membership

    def as_dataset(self) -> xr.Dataset:
        """The counts as a fit keeps them, in its group `observed_data`."""
        size_name = "total" if self.is_binomial else "time"
        counts = {
            "cases": ("study", self.cases),
            size_name: ("study", self.size),
            "group_of": ("study", self.group_of),
        }
        return xr.Dataset(counts, {"study": self.labels})

    def take(self, positions: np.ndarray) -> "Studies":
        """The studies at these positions."""
        return replace(
            self,
            cases=self.cases[positions],
            size=self.size[positions],
            group_of=self.group_of[positions],
            covariates=self.covariates[positions],
            labels=np.array(self.labels)[positions].tolist(),
            accuracy=self.accuracy and self.accuracy.take(positions),
        )

    def emptied(self, positions: np.ndarray) -> "Studies":
        """All the studies, but with nobody in those at these positions."""
        is_emptied = np.isin(np.arange(len(self)), positions)
        return replace(
            self,
            cases=np.where(is_emptied, 0, self.cases),
            size=np.where(is_emptied, _NOBODY, self.size),
        )

    def link(self, proportion_or_rate: float | np.ndarray) -> np.ndarray:
        """The effect that gives this proportion or rate."""
        link = special.logit if self.is_binomial else np.log
        effect: np.ndarray = link(proportion_or_rate)
        return effect

    def inverse_link(self, effect: np.ndarray) -> np.ndarray:
        """The proportion or rate that this effect gives."""
        return self.counts.inverse_link(effect)

    def mean_effect(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """centre + covariates . coefficient, as (draw, study), from `flat_draws`."""
        mean: np.ndarray = draws["centre"][:, self.group_of]
        if self.terms:
            mean = mean + draws["coefficient"] @ self.covariates.T
        return mean

    def apparent_effect(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The effect as a study's own test sees it, which is what its likelihood takes."""
        if self.accuracy is None:
            return draws["effect"]
        return self.accuracy.by_study(draws).apparent_logit(draws["effect"])

    def log_likelihood(self, effect: np.ndarray) -> np.ndarray:
        """Each study's, with its constants, given the apparent `effect` as (..., study)."""
        return np.asarray(self.counts.log_kernel(effect) + self.counts.log_constant)

    def score_and_information(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of each study's log likelihood at `effect`, and minus its second derivative."""
        return self.counts.score_and_information(effect)

    def normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """Each study's likelihood as a rough estimate of its effect, and that one's precision.

        These only guide the sampler and the quadrature. No result rests on them.
        """
        # Each subgroup's crude proportion or rate, with a continuity correction.
        groups = len(self.group_labels)
        group_cases = np.bincount(self.group_of, self.cases, groups) + 0.5
        group_size = np.bincount(self.group_of, self.size, groups)
        if self.is_binomial:
            group_size = group_size + 1
        crude = (group_cases / (group_size + 1e-300))[self.group_of]  # A group may have no study.

        # Each study borrows one unit of information at that value, so its estimate is finite.
        unit_information = crude * (1 - crude) if self.is_binomial else crude
        borrowed_size = 1 / unit_information
        start = self.link((self.cases + borrowed_size * crude) / (self.size + borrowed_size))

        # One Newton step from there, on the study's likelihood alone.
        score, information = self.score_and_information(start)
        return start + score / information, np.where(self.size > _NOBODY, information, 0.0)
