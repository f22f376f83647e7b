"""The arms of the trials, as the model sees them, and their likelihood.

Every kind of evidence is an arm with a linear predictor. Published contrasts become arms with
normal errors, of which only the differences count; see `contrasts.py`.

An array of linear predictors here is (..., arm).
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

# An arm's likelihood: binomial with a logit or a complementary log-log link, Poisson, or normal.
LOGIT, CLOGLOG, POISSON, NORMAL = range(4)
# NumPy draws no Poisson count with a mean past about 1e18.
_LARGEST_MEAN = 1e15


@dataclass(frozen=True)
class Arms:
    """Each array has a value for each arm. A study's arms stand together.

    Attributes:
        studies, treatments: Their names. The reference treatment is first.
        study_of, treatment_of: Positions among those.
        likelihood: `LOGIT`, `CLOGLOG`, `POISSON` or `NORMAL`.
        outcome: The events, or the mean.
        size: The people; or for `POISSON` the time at risk; or for `NORMAL`, 1 / se ** 2.
        offset: For `CLOGLOG`, the logarithm of the follow-up; otherwise 0.
        is_contrast: Whether the study gave contrasts, and so says nothing of its baseline.
        is_first: Whether it is the arm that its study lists first, or compares the others with.
        row: Its row in the user's table.
    """

    studies: list[str]
    treatments: list[str]
    study_of: np.ndarray
    treatment_of: np.ndarray
    likelihood: np.ndarray
    outcome: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    is_contrast: np.ndarray
    is_first: np.ndarray
    row: np.ndarray

    def __len__(self) -> int:
        return len(self.outcome)

    # Its structure.

    @cached_property
    def arm_counts(self) -> np.ndarray:
        """By study."""
        return np.bincount(self.study_of)

    @cached_property
    def starts(self) -> np.ndarray:
        """The position of each study's first arm."""
        return np.asarray(np.cumsum(self.arm_counts) - self.arm_counts)

    @cached_property
    def first_arm(self) -> np.ndarray:
        """For each arm, the position of the one that its study lists first."""
        return np.asarray(np.flatnonzero(self.is_first)[self.study_of])

    @cached_property
    def membership(self) -> np.ndarray:
        """Whether each study has each treatment, as (study, treatment)."""
        has_treatment = np.zeros((len(self.studies), len(self.treatments)), dtype=bool)
        has_treatment[self.study_of, self.treatment_of] = True
        return has_treatment

    @property
    def direct_trials(self) -> np.ndarray:
        """How many studies have both of two treatments, as (treatment, treatment)."""
        return np.asarray(self.membership.T.astype(int) @ self.membership)

    @cached_property
    def labels(self) -> list[str]:
        """Such as "DART; control". A treatment's second arm in one study is "DART; control #2"."""
        names = pd.Series(np.array(self.studies, dtype=object)[self.study_of])
        names += "; " + np.array(self.treatments, dtype=object)[self.treatment_of]
        repeat = names.groupby(names).cumcount()
        return list(names.where(repeat == 0, names + " #" + (repeat + 1).astype(str)))

    @property
    def data_points(self) -> int:
        """A study of contrasts has one fewer than its arms."""
        return len(self) - int(self.is_contrast[self.starts].sum())

    @property
    def is_binomial(self) -> np.ndarray:
        return np.asarray(self.likelihood <= CLOGLOG)

    def study_sums(self, by_arm: np.ndarray) -> np.ndarray:
        """From (..., arm) to (..., study)."""
        return np.asarray(np.add.reduceat(by_arm, self.starts, axis=-1))

    def study_means(self, by_arm: np.ndarray) -> np.ndarray:
        """The same, as means."""
        return np.asarray(self.study_sums(by_arm) / self.arm_counts)

    def centred(self, by_arm: np.ndarray) -> np.ndarray:
        """Less the mean of each study's arms."""
        return np.asarray(by_arm - self.study_means(by_arm)[..., self.study_of])

    # Its likelihood.

    def expected(self, linear: np.ndarray) -> np.ndarray:
        """Each arm's expected events, or its mean."""
        expected = np.array(linear, dtype=float)
        for likelihood in set(self.likelihood) - {NORMAL}:
            has_it = self.likelihood == likelihood
            if likelihood == LOGIT:
                per_unit = special.expit(linear[..., has_it])
            else:
                hazard = np.exp(np.minimum(linear[..., has_it] + self.offset[has_it], 100))
                per_unit = hazard if likelihood == POISSON else -np.expm1(-hazard)
            expected[..., has_it] = self.size[has_it] * per_unit
        return expected

    def residual_deviance(self, linear: np.ndarray) -> np.ndarray:
        """Twice the log likelihood by which each arm falls short of a perfect fit."""
        expected = self.expected(linear)
        deviance = np.empty_like(expected)
        for likelihood in set(self.likelihood):
            has_it = self.likelihood == likelihood
            outcome, size, fitted = self.outcome[has_it], self.size[has_it], expected[..., has_it]
            if likelihood == NORMAL:
                deviance[..., has_it] = size * (outcome - fitted) ** 2
                continue
            # kl_div(r, f) is r log(r / f) - r + f. For a binomial, the last two terms cancel.
            half = special.kl_div(outcome, fitted)
            if likelihood != POISSON:
                half += special.kl_div(size - outcome, size - fitted)
            deviance[..., has_it] = 2 * half
        return deviance

    @cached_property
    def saturated_log_likelihood(self) -> np.ndarray:
        """That of a perfect fit to each arm, with its constants."""
        has_counts = self.likelihood != NORMAL
        events = np.where(has_counts, self.outcome, 0)

        def poisson_at_own_mean(count: np.ndarray) -> np.ndarray:
            return np.asarray(special.xlogy(count, count) - count - special.gammaln(count + 1))

        people = np.where(self.is_binomial, self.size, events)
        # A binomial is two Poisson counts, given their sum.
        given_sum = poisson_at_own_mean(people - events) - poisson_at_own_mean(people)
        of_counts = poisson_at_own_mean(events) + self.is_binomial * given_sum
        # The density of contrasts is that of the arms, over that of their weighted mean.
        of_mean = np.log(self.study_sums(self.size) / (2 * np.pi))[self.study_of] / 2
        of_normals = (
            np.log(self.size / (2 * np.pi)) / 2 - self.is_contrast * self.is_first * of_mean
        )
        return np.asarray(np.where(has_counts, of_counts, of_normals))

    def log_likelihood(self, linear: np.ndarray) -> np.ndarray:
        return np.asarray(self.saturated_log_likelihood - self.residual_deviance(linear) / 2)

    def score_and_information(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of each arm's log likelihood in its linear predictor, and its expected bend."""
        expected = self.expected(linear)
        unaffected = np.where(self.is_binomial, 1 - expected / self.size, 1).clip(1e-12)
        variance = np.where(self.likelihood == NORMAL, 1 / self.size, expected * unaffected)
        variance = variance.clip(1e-100)
        slope_of_mean = np.select(
            [self.likelihood == NORMAL, self.likelihood == CLOGLOG],
            [1, -self.size * unaffected * np.log(unaffected)],
            variance,
        ).clip(1e-100)
        weight = slope_of_mean / variance
        return (self.outcome - expected) * weight, slope_of_mean * weight

    def crude(self, outcome: np.ndarray | None = None) -> np.ndarray:
        """Each arm's own linear predictor, with half an event added. The model does not use it."""
        outcome = self.outcome if outcome is None else outcome
        events = np.where(self.likelihood == NORMAL, 0, outcome) + 0.5
        risk = np.where(self.is_binomial, events / (self.size + 1), 0.5)
        crude: np.ndarray = np.choose(
            self.likelihood,
            [
                special.logit(risk),
                np.log(-np.log1p(-risk)) - self.offset,
                np.log(events / self.size),
                outcome,
            ],
        )
        return crude

    def with_contrasts_levelled(self, linear: np.ndarray) -> np.ndarray:
        """A study of contrasts has no baseline, so it is put where the study fits best."""
        residual_sums = self.study_sums(self.size * (self.outcome - linear))
        shift = (residual_sums / self.study_sums(self.size))[..., self.study_of]
        return np.asarray(linear + self.is_contrast * shift)

    def replicate(self, linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New outcomes for arms of the same sizes."""
        outcome = self.expected(linear)
        for likelihood in sorted(set(self.likelihood)):
            has_it = self.likelihood == likelihood
            expected, size = outcome[..., has_it], self.size[has_it]
            if likelihood == NORMAL:
                outcome[..., has_it] = rng.normal(expected, size**-0.5)
            elif likelihood == POISSON:
                outcome[..., has_it] = rng.poisson(np.minimum(expected, _LARGEST_MEAN))
            else:
                outcome[..., has_it] = rng.binomial(size.astype(int), expected / size)
        return outcome

    # As a fit keeps them.

    def as_dataset(self) -> xr.Dataset:
        arrays = {name: ("arm", getattr(self, name)) for name in _ARRAYS}
        return xr.Dataset(arrays, {"arm": self.labels, "study": self.studies}).rename(
            outcome="observed"
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, treatments: list[str]) -> "Arms":
        arrays = {name: dataset.rename(observed="outcome")[name].values for name in _ARRAYS}
        return cls(dataset["study"].values.tolist(), treatments, **arrays)


_ARRAYS = [field.name for field in fields(Arms) if field.name not in ("studies", "treatments")]
