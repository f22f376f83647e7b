"""The distribution of shares that sum to one."""

from typing import Annotated, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from epidraws.core.distributions.families import Beta
from epidraws.core.distributions.scalar import ScipyDistribution, scipy_distribution
from epidraws.core.draws import Draws
from epidraws.core.settings import Settings

_SUM_OF_MEANS_TOLERANCE = 1e-6


class Dirichlet(Settings):
    """A Dirichlet distribution, for shares that sum to one, such as a row of a transition matrix.

    `sample` draws it. Give `counts`; or `means`, with the first share's `se` or its `lower` and
    `upper`. That share has a beta distribution, whose alpha + beta is the sum of all the counts, so
    its spread fixes the spread of all. Its draws can be a whole row of a `Markov` model, as in
    `probabilities={"well": draws}`.

    Args:
        counts: The concentration of each label, such as the people who were seen to move to each
            state. A count of 0 gives a share of 0 in every draw.
        means: The mean share of each label. They sum to 1.
        se: The standard error of the first share in `means`.
        lower, upper: The 95% interval of the first share in `means`.
        dim: The name of the dimension along which the shares lie.

    Example:
        >>> from epidraws.inputs import Dirichlet, sample
        >>> row = Dirichlet(counts={"well": 700, "ill": 200, "dead": 100})
        >>> shares = sample({"from well": row}, seed=1)["from well"]
        >>> shares.dims, shares.mean("draw").values.round(2).tolist()
        (('draw', 'to'), [0.7, 0.2, 0.1])
    """

    # The names and order of the fields go into the seed of an input's draws, so they never change.
    kind: Literal["dirichlet"] = "dirichlet"
    counts: dict[str, Annotated[float, Field(ge=0)]] | None = None
    means: dict[str, Annotated[float, Field(ge=0)]] | None = None
    se: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None
    dim: str = "to"

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse arguments that state no distribution."""
        has_spread = any(number is not None for number in (self.se, self.lower, self.upper))
        is_by_counts = self.counts and not self.means and not has_spread
        is_by_means = self.means and has_spread and not self.counts
        if not (is_by_counts or is_by_means):
            raise ValueError("give counts; or means, with se or with lower and upper")
        if self.means and abs(sum(self.means.values()) - 1) > _SUM_OF_MEANS_TOLERANCE:
            raise ValueError(f"the means sum to {sum(self.means.values()):g}, not 1")
        if not sum(self._concentrations().values()) > 0:
            raise ValueError("the counts are all zero")
        return self

    def _concentrations(self) -> dict[str, float]:
        """The counts that were given, or those that the means and the spread imply."""
        if not self.means:
            return self.counts or {}
        first_mean = next(iter(self.means.values()))
        first_share = Beta(mean=first_mean, se=self.se, lower=self.lower, upper=self.upper)
        sample_size = sum(first_share.frozen().args)  # alpha + beta
        return {label: mean * sample_size for label, mean in self.means.items()}

    def _marginals(self) -> ScipyDistribution:
        """The beta distribution of each share. That of a share of 0 or 1 gives NaN."""
        counts = np.array(list(self._concentrations().values()))
        return scipy_distribution("beta", counts, counts.sum() - counts)

    def draw(self, count: int, rng: np.random.Generator) -> xr.DataArray:
        """Independent draws, as (draw, label)."""
        concentrations = self._concentrations()
        shares = rng.dirichlet(list(concentrations.values()), count)
        return Draws(shares, {self.dim: list(concentrations)}, ("draw", self.dim))

    def __str__(self) -> str:
        counts = ", ".join(f"{label}={count:g}" for label, count in self._concentrations().items())
        return f"Dirichlet({counts})"
