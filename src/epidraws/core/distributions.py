"""Named distributions for probabilistic sensitivity analysis, and `sample`, which draws them.

Each is stated by its own parameters, by `mean` and `se`, or by `mean`, `lower` and `upper`, the
95% interval. The mean is always kept exactly, and the spread is the one whose limits lie nearest
to those given.
"""

import hashlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import MAX_DRAWS, Draws, as_draws, pair
from epidraws.core.draws.streams import stream_mark
from epidraws.core.errors import require_whole, warn
from epidraws.core.origins import Origin
from epidraws.core.settings import Settings

DEFAULT_DRAWS = 4000
Z95 = 1.959963984540054
_POOR_FIT = 0.15


def _scipy(family: str, *arguments: float, **named: float) -> Any:
    from scipy import stats

    return getattr(stats, family)(*arguments, **named)


class _Scalar(Settings):
    mean: float | None = None
    se: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None

    own_forms: ClassVar[tuple[tuple[str, ...], ...]] = ()
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def _from_parameters(self) -> Any:
        raise NotImplementedError

    def _from_moments(self, mean: float, se: float) -> Any:
        raise NotImplementedError

    @property
    def _stated(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True, exclude={"kind"})

    @model_validator(mode="after")
    def _check(self) -> Self:
        forms = [*self.own_forms, ("mean", "se"), ("mean", "lower", "upper")]
        if set(self._stated) not in map(set, forms):
            raise ValueError("give one of: " + "; ".join(" and ".join(form) for form in forms))
        low, high = self.support
        centre = self._stated.get("median", self.mean)
        if centre is not None and not low < centre < high:
            raise ValueError(f"the mean must lie between {low:g} and {high:g}")
        if self.lower is not None and self.upper is not None:
            middle = (self.lower + self.upper) / 2 if centre is None else centre
            if not low <= self.lower < middle < self.upper <= high:
                raise ValueError(
                    f"the limits must lie either side of the mean, in {low:g} to {high:g}"
                )
        if self.se is not None and self.se >= self._largest_se():
            raise ValueError(f"se must be under {self._largest_se():.4g} at this mean")
        return self

    def _largest_se(self) -> float:
        mean, (low, high) = self.mean or 0.0, self.support
        return math.sqrt((mean - low) * (high - mean))

    def frozen(self) -> Any:
        """The SciPy distribution."""
        if self.mean is None:
            return self._from_parameters()
        if self.se is not None:
            return self._from_moments(self.mean, self.se)
        return self._from_interval(self.mean, np.array([self.lower, self.upper]))

    def _from_interval(self, mean: float, limits: np.ndarray) -> Any:
        from scipy import optimize

        def miss(se: float) -> np.ndarray:
            return (self._from_moments(mean, se).ppf([0.025, 0.975]) - limits) / np.ptp(limits)

        rough = np.ptp(limits) / (2 * Z95)
        highest = min(2 * rough, 0.999 * self._largest_se())
        bounds = (highest / 10, highest)
        se = optimize.minimize_scalar(
            lambda se: (miss(se) ** 2).sum(), bounds=bounds, options={"xatol": 1e-9 * rough}
        ).x
        fitted = self._from_moments(mean, se)
        if np.abs(miss(se)).max() > _POOR_FIT:
            lower, upper = fitted.ppf([0.025, 0.975])
            warn(f"{self} cannot have those limits. The nearest are {lower:.3g} and {upper:.3g}.")
        return fitted

    def draw(self, count: int, rng: np.random.Generator) -> xr.DataArray:
        return Draws(self.frozen().rvs(count, random_state=rng), dims="draw")

    def __str__(self) -> str:
        stated = ", ".join(f"{key}={value:g}" for key, value in self._stated.items())
        return f"{type(self).__name__}({stated})"


class Beta(_Scalar):
    """For a probability or a utility: `alpha` and `beta`, or a mean with its spread."""

    kind: Literal["beta"] = "beta"
    alpha: PositiveFloat | None = None
    beta: PositiveFloat | None = None
    own_forms = (("alpha", "beta"),)
    support = (0, 1)

    def _from_parameters(self) -> Any:
        return _scipy("beta", *self._stated.values())

    def _from_moments(self, mean: float, se: float) -> Any:
        size = mean * (1 - mean) / se**2 - 1
        return _scipy("beta", mean * size, (1 - mean) * size)


class Gamma(_Scalar):
    """For a cost or a rate: `shape` with `rate` or `scale`, or a mean with its spread."""

    kind: Literal["gamma"] = "gamma"
    shape: PositiveFloat | None = None
    rate: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    own_forms = (("shape", "rate"), ("shape", "scale"))
    support = (0, math.inf)

    def _from_parameters(self) -> Any:
        stated = self._stated
        return _scipy("gamma", stated["shape"], scale=self.scale or 1 / stated["rate"])

    def _from_moments(self, mean: float, se: float) -> Any:
        return _scipy("gamma", (mean / se) ** 2, scale=se**2 / mean)


class LogNormal(_Scalar):
    """For a ratio. A published hazard ratio is the `median`: give it with `lower` and `upper`."""

    kind: Literal["lognormal"] = "lognormal"
    median: PositiveFloat | None = None
    log_mean: float | None = None
    log_sd: PositiveFloat | None = None
    own_forms = (("median", "lower", "upper"), ("median", "log_sd"), ("log_mean", "log_sd"))
    support = (math.ulp(0), math.inf)

    def _from_parameters(self) -> Any:
        stated = self._stated
        spread = self.log_sd or math.log(stated["upper"] / stated["lower"]) / (2 * Z95)
        return _scipy("lognorm", spread, scale=self.median or math.exp(stated["log_mean"]))

    def _from_moments(self, mean: float, se: float) -> Any:
        variance = math.log1p((se / mean) ** 2)
        return _scipy("lognorm", math.sqrt(variance), scale=mean * math.exp(-variance / 2))


class Normal(_Scalar):
    """`mean` with `se`, or with `lower` and `upper`."""

    kind: Literal["normal"] = "normal"

    def _from_moments(self, mean: float, se: float) -> Any:
        return _scipy("norm", mean, se)


class Uniform(_Scalar):
    """From `minimum` to `maximum`, or a mean with its spread."""

    kind: Literal["uniform"] = "uniform"
    minimum: float | None = None
    maximum: float | None = None
    own_forms = (("minimum", "maximum"),)

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise ValueError("minimum must be below maximum")
        return self

    def _from_parameters(self) -> Any:
        stated = self._stated
        return _scipy("uniform", stated["minimum"], stated["maximum"] - stated["minimum"])

    def _from_moments(self, mean: float, se: float) -> Any:
        return _scipy("uniform", mean - math.sqrt(3) * se, math.sqrt(12) * se)


class Dirichlet(Settings):
    """Shares that sum to one, along the dimension `dim`.

    Give `counts`; or `means`, with the first share's `se` or its `lower` and `upper`, which fixes
    the spread of all.
    """

    kind: Literal["dirichlet"] = "dirichlet"
    counts: dict[str, Annotated[float, Field(ge=0)]] | None = None
    means: dict[str, Annotated[float, Field(ge=0)]] | None = None
    se: PositiveFloat | None = None
    lower: float | None = None
    upper: float | None = None
    dim: str = "to"

    @model_validator(mode="after")
    def _check(self) -> Self:
        spread = self.model_dump(exclude_none=True, include={"se", "lower", "upper"})
        if bool(self.counts) == bool(self.means) or bool(self.means) != bool(spread):
            raise ValueError("give counts; or means, with se or with lower and upper")
        if self.means and abs(sum(self.means.values()) - 1) > 1e-6:
            raise ValueError(f"the means sum to {sum(self.means.values()):g}, not 1")
        if not sum(self._concentration().values()) > 0:
            raise ValueError("the counts are all zero")
        return self

    def _concentration(self) -> dict[str, float]:
        if not self.means:
            return self.counts or {}
        first = next(iter(self.means.values()))
        size = sum(Beta(mean=first, se=self.se, lower=self.lower, upper=self.upper).frozen().args)
        return {label: share * size for label, share in self.means.items()}

    def draw(self, count: int, rng: np.random.Generator) -> xr.DataArray:
        concentration = self._concentration()
        values = rng.dirichlet(list(concentration.values()), count)
        return Draws(values, {self.dim: list(concentration)}, ("draw", self.dim))

    def __str__(self) -> str:
        counts = ", ".join(f"{key}={own:g}" for key, own in self._concentration().items())
        return f"Dirichlet({counts})"


Distribution = Annotated[
    Beta | Gamma | LogNormal | Normal | Uniform | Dirichlet, Field(discriminator="kind")
]


@explains_bad_arguments
def sample(
    inputs: Mapping[str, Any], *, seed: int, draws: int | None = None
) -> dict[str, xr.DataArray]:
    """Turn named distributions, posteriors and numbers into draws that can be combined freely.

    Each distribution has a random stream of its own, so inputs are independent, and adding one
    leaves the others as they were. An input that is then used twice has the same draw in both.
    Two calls with one seed give an input the same draws, so give two arms different names.

    Args:
        inputs: By name.
        seed: The same seed gives the same draws.
        draws: By default as many as the posteriors have, or else 4,000.

    Example:
        p = sample({"cost": inputs.Gamma(mean=4000, se=300), "onset": fit["rate"]}, seed=1)
    """
    require_whole("seed", seed, 0, 2**63 - 1)
    named = {key: own for key, own in inputs.items() if isinstance(own, _Scalar | Dirichlet)}
    arrays, _ = pair(
        {key: as_draws(own, key) for key, own in inputs.items() if key not in named}, draws
    )
    sizes = [own.sizes["draw"] for own in arrays.values() if "draw" in own.dims]
    count = sizes[0] if sizes else DEFAULT_DRAWS if draws is None else draws
    require_whole("draws", count, 1, MAX_DRAWS)
    origin = Origin(sample="distributions", seed=int(seed), size=int(count)).as_mark()
    for name, distribution in named.items():
        stream = hashlib.sha256(f"{name} {distribution.model_dump_json()}".encode()).digest()
        marks = origin | stream_mark(f"{seed} ".encode() + stream, "the input", name)
        drawn = distribution.draw(count, np.random.default_rng([seed, *stream]))
        arrays[name] = as_draws(drawn.assign_attrs(marks), name)
    return {name: arrays[name].rename(name) for name in inputs}
