"""Named distributions for probabilistic sensitivity analysis, and `sample`, which draws them."""

from epidraws.core.distributions.dirichlet import Dirichlet
from epidraws.core.distributions.families import Beta, Gamma, LogNormal, Normal, Uniform
from epidraws.core.distributions.multivariate_normal import MultivariateNormal
from epidraws.core.distributions.sampling import (
    DEFAULT_DRAWS,
    AnyDistribution,
    Distribution,
    sample,
)
from epidraws.core.distributions.scalar import Z95

__all__ = [
    "DEFAULT_DRAWS",
    "Z95",
    "AnyDistribution",
    "Beta",
    "Dirichlet",
    "Distribution",
    "Gamma",
    "LogNormal",
    "MultivariateNormal",
    "Normal",
    "Uniform",
    "sample",
]
