"""The single priors that a `priors.Pooled` stands for, since any of its settings may be a list."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from epidraws.core.errors import InputError
from epidraws.inference.priors import Pooled

MAX_PRIORS = 1000
_HETEROGENEITY_FORMULAS = {
    "half_normal": "HalfNormal({:g})",
    "uniform": "U(0, {:g})",
    "half_cauchy": "HalfCauchy(U(0, {:g}))",
    "half_cauchy_inverse": "HalfCauchy(1 / U(0, {:g}))",
}


@dataclass(frozen=True)
class SinglePrior:
    """One point of a grid, with its defaults filled in. The fields are those of `Pooled`."""

    centre: float
    centre_sd: float | str
    heterogeneity: str
    scale: float
    covariate_sd: float

    @property
    def centre_is_tied(self) -> bool:
        """Whether the sd of the centre's prior is the between-study sd itself."""
        return self.centre_sd == "between"

    def log_density_of_log_sd(self, log_sd: np.ndarray) -> np.ndarray:
        """The prior density of the log between-study sd, below any uniform bound.

        A half-Cauchy's uncertain scale is integrated out.
        """
        sd, scale = np.exp(log_sd), self.scale
        if self.heterogeneity == "half_normal":
            return np.asarray(log_sd - (sd / scale) ** 2 / 2 - np.log(scale * np.sqrt(np.pi / 2)))
        if self.heterogeneity == "uniform":
            return np.asarray(log_sd - np.log(scale))
        ratio = scale / self._cauchy_unit(sd)
        return np.asarray(np.log(np.log1p(ratio**2) / (np.pi * ratio)))

    def draw_cauchy_b(self, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The half-Cauchy's uniform parameter b, given the between-study sd.

        Its distribution function is in proportion to log(1 + (b / unit)^2), which is inverted.
        """
        unit = self._cauchy_unit(sd)
        at_bound = np.log1p((self.scale / unit) ** 2)
        return np.asarray(unit * np.sqrt(np.expm1(rng.random(sd.shape) * at_bound)))

    def _cauchy_unit(self, sd: np.ndarray) -> np.ndarray:
        """The b at which the half-Cauchy's scale is this sd."""
        return sd if self.heterogeneity == "half_cauchy" else 1 / sd

    def __str__(self) -> str:
        spread = "sd" if self.centre_is_tied else f"{self.centre_sd:g}"
        between_study = _HETEROGENEITY_FORMULAS[self.heterogeneity].format(self.scale)
        return f"centre {self.centre:g} (spread {spread}), sd ~ {between_study}"


def expand_grid(priors: Sequence[Pooled], is_binomial: bool) -> list[SinglePrior]:
    """Every combination of each prior's settings, once."""
    if any("between" in prior.centre_sd and None in prior.centre for prior in priors):
        raise InputError(
            "centre_sd='between' makes the centre count as a study, so state the centre."
        )
    count = sum(
        len(prior.heterogeneity) * len(prior.scale) * len(prior.centre_sd) * len(prior.centre)
        for prior in priors
    )
    if not 0 < count <= MAX_PRIORS:
        raise InputError(f"The grid has {count:,} priors; it needs 1 to {MAX_PRIORS:,}, the limit.")
    grid = [single for prior in priors for single in _combinations(prior, is_binomial)]
    if is_binomial and any(single.centre >= 1 for single in grid):
        raise InputError("The prior's centre is a proportion below 1, such as 0.05 for 5%.")
    return list(dict.fromkeys(grid))


def _combinations(prior: Pooled, is_binomial: bool) -> list[SinglePrior]:
    # Either default centre is 0 on the scale of the effects, a logit or a log.
    default_centre = 0.5 if is_binomial else 1.0
    default_centre_sd = 5.0 if is_binomial else 10.0
    combinations = []
    settings = product(prior.heterogeneity, prior.scale, prior.centre_sd, prior.centre)
    for heterogeneity, scale, centre_sd, centre in settings:
        default_scale = 0.5 if "cauchy" in heterogeneity else 1.0
        combinations.append(
            SinglePrior(
                centre=centre or default_centre,
                centre_sd=centre_sd or default_centre_sd,
                heterogeneity=heterogeneity,
                scale=scale or default_scale,
                covariate_sd=prior.covariate_sd,
            )
        )
    return combinations
