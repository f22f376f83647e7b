"""The single models that `effects` and a `priors.Effects` stand for, with their defaults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from epidraws.core.errors import InputError
from epidraws.estimate.network.arms import NORMAL, Arms
from epidraws.inference.priors import Effects

MAX_MODELS = 200
_DEFAULT_SCALES = {"half_normal": 1.0, "uniform": 5.0}
_VAGUE_SD = 10.0
_COVARIATE_SD = 5.0
# A study of contrasts has a baseline only in form, with a prior this many times as wide as usual.
_FLAT = 1e4


@dataclass(frozen=True)
class SinglePrior:
    """One model of a grid.

    Attributes:
        heterogeneity: "half_normal", "uniform" or "log_normal"; or "none", for a fixed effect.
        scale: Of that prior of the between-study sd. For a log-normal, it is the median.
        log_sd: For a log-normal, the sd of the logarithm of the between-study sd.
        baseline_mean: The mean of each baseline's prior. The other fields are those of `Effects`.
    """

    heterogeneity: str
    scale: float
    log_sd: float
    effect_sd: float
    baseline_mean: float
    baseline_sd: float
    covariate_sd: float

    @property
    def is_random(self) -> bool:
        return self.heterogeneity != "none"

    def __str__(self) -> str:
        return {
            "none": "fixed effect",
            "half_normal": f"sd ~ HalfNormal({self.scale:.3g})",
            "uniform": f"sd ~ U(0, {self.scale:.3g})",
            "log_normal": f"sd ~ LogNormal({math.log(self.scale):.3g}, {self.log_sd:.3g})",
        }[self.heterogeneity]

    @property
    def normal_priors(self) -> str:
        return (
            f"each effect ~ Normal(0, {self.effect_sd:.3g}); "
            f"each baseline ~ Normal({self.baseline_mean:.3g}, {self.baseline_sd:.3g})"
        )

    def baseline_sds(self, arms: Arms) -> np.ndarray:
        """By study."""
        is_contrast = arms.is_contrast[arms.starts]
        return np.where(is_contrast, _FLAT * _unit_of_effects(arms), self.baseline_sd)

    def draw_sds(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Between-study sds from the prior."""
        if self.heterogeneity == "uniform":
            return rng.uniform(0, self.scale, count)
        normals = rng.standard_normal(count)
        if self.heterogeneity == "log_normal":
            return np.asarray(self.scale * np.exp(self.log_sd * normals))
        return np.asarray(self.is_random * self.scale * np.abs(normals))

    def with_bound_multiplied(self, multiple: float) -> "SinglePrior":
        return (
            replace(self, scale=multiple * self.scale) if self.heterogeneity == "uniform" else self
        )


def expand_grid(
    priors: Sequence[Effects], effects: Sequence[str], arms: Arms, is_ratio: bool
) -> list[SinglePrior]:
    """Every combination of each prior's settings, once."""
    unit = 1.0 if is_ratio else _unit_of_effects(arms)
    means = arms.outcome[(arms.likelihood == NORMAL) & ~arms.is_contrast]
    baseline_mean = float(np.median(means)) if len(means) else 0.0
    baseline_unit = max(unit, float(np.ptp(means))) if len(means) else unit
    grid = []
    for prior in priors:
        fixed = SinglePrior(
            heterogeneity="none",
            scale=1.0,
            log_sd=1.0,
            effect_sd=prior.effect_sd or _VAGUE_SD * unit,
            baseline_mean=baseline_mean,
            baseline_sd=prior.baseline_sd or _VAGUE_SD * baseline_unit,
            covariate_sd=prior.covariate_sd or _COVARIATE_SD * unit,
        )
        if "fixed" in effects:
            grid.append(fixed)
        if "random" in effects:
            grid += _with_random_effects(fixed, prior, unit)
        elif prior.heterogeneity or prior.scale or prior.between_study_variance:
            raise InputError("A fixed effect has no heterogeneity. Leave its prior out.")
    grid = list(dict.fromkeys(grid))
    if not 0 < len(grid) <= MAX_MODELS:
        raise InputError(f"The grid has {len(grid):,} models; it needs 1 to {MAX_MODELS}.")
    return grid


def _with_random_effects(fixed: SinglePrior, prior: Effects, unit: float) -> list[SinglePrior]:
    variance = prior.between_study_variance
    is_half_normal = prior.scale or variance is None
    families = prior.heterogeneity or (["half_normal"] if is_half_normal else [])
    models = [
        replace(fixed, heterogeneity=family, scale=scale or _DEFAULT_SCALES[family] * unit)
        for family, scale in product(families, prior.scale or [0.0])
    ]
    if variance is not None:  # The logarithm of an sd is half that of its square.
        median = math.exp(variance.log_mean / 2)
        models.append(
            replace(fixed, heterogeneity="log_normal", scale=median, log_sd=variance.sd / 2)
        )
    return models


def _unit_of_effects(arms: Arms) -> float:
    """The largest difference between two arms of a study; or the largest error, if that is more."""
    crude = arms.crude()
    highest, lowest = (extreme.reduceat(crude, arms.starts) for extreme in (np.maximum, np.minimum))
    _, information = arms.score_and_information(crude)
    return float(max((highest - lowest).max(), (information**-0.5).max()))


def model_names(grid: Sequence[SinglePrior]) -> list[str]:
    """What tables call each model. It is numbered only if that is needed to tell it apart."""
    names = list(map(str, grid))
    if len(set(names)) == len(names):
        return names
    return [f"{number}: {name}" for number, name in enumerate(names, 1)]
