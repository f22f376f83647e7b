"""Drawing named distributions, each from a random stream that no other input has."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.distributions.dirichlet import Dirichlet
from epidraws.core.distributions.families import Beta, Gamma, LogNormal, Normal, Uniform
from epidraws.core.distributions.multivariate_normal import MultivariateNormal
from epidraws.core.distributions.scalar import ScalarDistribution
from epidraws.core.draws import MAX_DRAWS, Draws, as_draws, pair_draws
from epidraws.core.draws.pairing import MAX_SEED
from epidraws.core.draws.streams import stream_mark
from epidraws.core.errors import require_whole_number
from epidraws.core.origins import Origin

DEFAULT_DRAWS = 4000

# Any of the distributions. A study file says which by its `kind`.
Distribution = Annotated[
    Beta | Gamma | LogNormal | Normal | Uniform | Dirichlet | MultivariateNormal,
    Field(discriminator="kind"),
]
# The same, for `isinstance`.
AnyDistribution = ScalarDistribution | Dirichlet | MultivariateNormal


@explains_bad_arguments
def sample(
    inputs: Mapping[str, Any], *, seed: int, draws: int | None = None
) -> dict[str, xr.DataArray]:
    """Draw the inputs of a probabilistic sensitivity analysis (PSA), ready to be combined freely.

    Each distribution has a random stream to itself, so inputs are independent, and adding one
    leaves the others as they were. An input that is then used twice has the same draw in both.
    Two calls with one seed give an input the same draws, so give two arms different names.

    Args:
        inputs: By name: distributions such as `Gamma`, arrays of draws such as `fit["rate"]` or a
            posterior by chain, and plain numbers.
        seed: The same seed gives the same draws.
        draws: How many to give. By default as many as the arrays have, or else 4,000. Longer
            arrays are thinned evenly, and shorter ones are refused.

    Returns:
        A labelled array for each name. All but the plain numbers have the dimension `draw`.

    Example:
        >>> from epidraws.inputs import Beta, Gamma, sample
        >>> drawn = sample(
        ...     {"cost": Gamma(mean=4000, se=300), "uptake": Beta(mean=0.5, se=0.05)}, seed=1
        ... )
        >>> spending = drawn["cost"] * drawn["uptake"]
        >>> spending.sizes["draw"], round(spending.mean().item(), -2)
        (4000, 2000.0)
    """
    require_whole_number("seed", seed, 0, MAX_SEED)
    distributions: dict[str, AnyDistribution] = {}
    arrays: dict[str, Draws] = {}
    for name, value in inputs.items():
        if isinstance(value, AnyDistribution):
            distributions[name] = value
        else:
            arrays[name] = as_draws(value, name)
    arrays, _ = pair_draws(arrays, draws)
    draw_count = _draw_count(arrays.values(), draws)
    require_whole_number("draws", draw_count, 1, MAX_DRAWS)
    for name, distribution in distributions.items():
        arrays[name] = _draw_input(name, distribution, seed, draw_count)
    return {name: arrays[name].rename(name) for name in inputs}


def _draw_count(paired_arrays: Iterable[Draws], asked: int | None) -> int:
    """As many draws as the paired arrays have; or as were asked for; or the default."""
    for array in paired_arrays:
        if "draw" in array.dims:
            return array.sizes["draw"]
    return DEFAULT_DRAWS if asked is None else asked


def _draw_input(name: str, distribution: AnyDistribution, seed: int, draw_count: int) -> Draws:
    """Draws from a stream that the seed, the input's name and its distribution fix together."""
    digest = hashlib.sha256(f"{name} {distribution.model_dump_json()}".encode()).digest()
    origin = Origin(sample="distributions", seed=int(seed), size=int(draw_count))
    marks = origin.as_mark() | stream_mark(f"{seed} ".encode() + digest, "the input", name)
    drawn = distribution.draw(draw_count, np.random.default_rng([seed, *digest]))
    return as_draws(drawn.assign_attrs(marks), name)
