"""What the distributions of one number share: three ways of stating them, and their checks.

Each is stated by its family's parameters, by `mean` and `se`, or by `mean`, `lower` and `upper`,
the 95% interval. The mean is always kept exactly, and the spread is the one whose limits lie
nearest to those given.
"""

import math
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import PositiveFloat, model_validator

from epidraws.core.draws import Draws
from epidraws.core.errors import warn
from epidraws.core.settings import Settings

# One of `scipy.stats`, frozen at its parameters. SciPy has no public type for these.
ScipyDistribution: TypeAlias = Any

# The 97.5th percentile of the standard normal distribution.
Z95 = 1.959963984540054
_LIMIT_QUANTILES = [0.025, 0.975]
# A fitted limit may miss the stated one by this share of the interval's width, with no warning.
_LARGEST_QUIET_MISS = 0.15


def scipy_distribution(family: str, *arguments: ArrayLike, **named: float) -> ScipyDistribution:
    """`scipy.stats.<family>(...)`. SciPy is slow to import, so that waits until it is needed."""
    from scipy import stats

    return getattr(stats, family)(*arguments, **named)


class ScalarDistribution(Settings):
    """The distribution of one number. A family adds its parameters, and how to build it.

    The names and order of the fields go into the seed of an input's draws, so they never change.
    """

    mean: float | None = None
    se: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None

    # The sets of the family's parameters that state it, and the range in which its values lie.
    parameter_sets: ClassVar[tuple[tuple[str, ...], ...]] = ()
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def _from_parameters(self) -> ScipyDistribution:
        """The distribution with the family's parameters as they were stated."""
        raise NotImplementedError

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        """The family's member with this mean and standard deviation: the method of moments."""
        raise NotImplementedError

    @property
    def _stated(self) -> dict[str, float]:
        """The arguments that were given, in the order of the fields."""
        return self.model_dump(exclude_none=True, exclude={"kind"})

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse arguments that state no distribution, or one that the family does not have."""
        forms = [*self.parameter_sets, ("mean", "se"), ("mean", "lower", "upper")]
        if set(self._stated) not in map(set, forms):
            raise ValueError("give one of: " + "; ".join(" and ".join(form) for form in forms))
        lowest, highest = self.support
        centre = self._stated.get("median", self.mean)
        if centre is not None and not lowest < centre < highest:
            raise ValueError(f"the mean must lie between {lowest:g} and {highest:g}")
        if self.lower is not None and self.upper is not None:
            middle = (self.lower + self.upper) / 2 if centre is None else centre
            if not lowest <= self.lower < middle < self.upper <= highest:
                raise ValueError(
                    f"the limits must lie either side of the mean, in {lowest:g} to {highest:g}"
                )
        if self.se is not None and self.se >= self._largest_se():
            raise ValueError(f"se must be under {self._largest_se():.4g} at this mean")
        return self

    def _largest_se(self) -> float:
        """The sd that there would be with all the mass at the two ends of the support."""
        mean = self.mean or 0.0
        lowest, highest = self.support
        return math.sqrt((mean - lowest) * (highest - mean))

    def frozen(self) -> ScipyDistribution:
        """Give the distribution as SciPy has it, to look at its density or its quantiles.

        Returns:
            A frozen distribution of `scipy.stats`, with `mean`, `std`, `pdf`, `ppf` and `interval`.

        Example:
            >>> from epidraws.inputs import Beta
            >>> Beta(alpha=30, beta=70).frozen().ppf([0.025, 0.975]).round(2).tolist()
            [0.21, 0.39]
        """
        frozen = self._marginals()
        if self.mean is not None and self.lower is not None and self.upper is not None:
            lower, upper = frozen.ppf(_LIMIT_QUANTILES)
            miss = max(abs(lower - self.lower), abs(upper - self.upper))
            if miss > _LARGEST_QUIET_MISS * (self.upper - self.lower):
                warn(
                    f"{self} cannot have those limits. The nearest are {lower:.3g} and {upper:.3g}."
                )
        return frozen

    def _from_interval(self, mean: float, limits: np.ndarray) -> ScipyDistribution:
        """The member with this mean whose 95% limits are nearest to these, by least squares."""
        from scipy import optimize

        width = np.ptp(limits)

        def misses(se: float) -> np.ndarray:
            """How far each of the two limits is out, as a share of the interval's width."""
            fitted_limits = self._from_moments(mean, se).ppf(_LIMIT_QUANTILES)
            shares: np.ndarray = (fitted_limits - limits) / width
            return shares

        # Search about the se that a normal distribution would have, short of an impossible one.
        normal_se = width / (2 * Z95)
        highest_se = min(2 * normal_se, 0.999 * self._largest_se())
        best_se = optimize.minimize_scalar(
            lambda se: (misses(se) ** 2).sum(),
            bounds=(highest_se / 10, highest_se),
            options={"xatol": 1e-9 * normal_se},
        ).x
        return self._from_moments(mean, best_se)

    def _marginals(self) -> ScipyDistribution:
        """The distribution of each of its values, of which it has one."""
        return _in_scipy(self)

    def draw(self, count: int, rng: np.random.Generator) -> xr.DataArray:
        """Independent draws, as (draw,)."""
        return Draws(self.frozen().rvs(count, random_state=rng), dims="draw")

    def __str__(self) -> str:
        stated = ", ".join(f"{name}={number:g}" for name, number in self._stated.items())
        return f"{type(self).__name__}({stated})"


@lru_cache(maxsize=1000)
def _in_scipy(stated: ScalarDistribution) -> ScipyDistribution:
    """Each is kept, since SciPy takes longer to make fifty than a model takes to run."""
    if stated.mean is None:
        return stated._from_parameters()
    if stated.se is not None:
        return stated._from_moments(stated.mean, stated.se)
    return stated._from_interval(stated.mean, np.array([stated.lower, stated.upper]))
