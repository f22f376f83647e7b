"""A model's inputs: the draws of each, its value in the base case, and where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.distributions import (
    AnyDistribution,
    Dirichlet,
    MultivariateNormal,
    Uniform,
    sample,
)
from epidraws.core.distributions.scalar import ScalarDistribution, ScipyDistribution
from epidraws.core.draws import Draws, as_draws
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.base_case import base_case_of, is_treatment_effect
from epidraws.core.draws.building import RANGES
from epidraws.core.draws.dimensions import align_labels, labels_of
from epidraws.core.draws.double_counting import COPIED
from epidraws.core.draws.measures import MEASURE, SOURCE_INTERVAL, UNKNOWN_MEASURE, measure_of
from epidraws.core.errors import InputError, ValueFault, quoted_list, warn
from epidraws.core.origins import origin_marks
from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.inference.fit import Fit

# What stays true of an input whatever values it is given, beside its origins and caveats.
_LASTING_ATTRIBUTES = (MEASURE, SOURCE_INTERVAL, COPIED)
_SUM_OF_SHARES_TOLERANCE = 1e-9
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class StatedUnits:
    """The units of an input whose values are as they were written.

    Attributes:
        kind: What it measures, or "".
        divisor: What makes it one person's, and yearly: 1,000 for a rate per 1,000.
        words: Such as "It is a rate per 1,000.".
    """

    kind: str = ""
    divisor: float = 1.0
    words: str = ""


@dataclass(frozen=True)
class NamedInput:
    """One input of a model.

    Attributes:
        draws: What the probabilistic analysis takes, with any dimension `draw` first.
        base: What the base case takes. It has the other dimensions of `draws`, in their order.
        distribution: The one that it was drawn from, if any.
        fit: The one that it was taken from, if that is at hand.
        source, status: What a study file says of it.
        units: Those that a study file states it in, and converts it from.
        former: The input that it has replaced, whose bounds and correlated terms it keeps.
        multiple: What its fit's draws have been multiplied by.
    """

    draws: Draws
    base: Draws
    distribution: AnyDistribution | None = None
    fit: Fit | None = None
    source: str = ""
    status: str = ""
    units: StatedUnits = field(default_factory=StatedUnits)
    former: "NamedInput | None" = None
    multiple: float = 1.0

    @classmethod
    def of(cls, array: xr.DataArray, name: str, **about: Any) -> "NamedInput":
        """The input with its usual base case. `about` holds any other attributes."""
        draws = as_draws(array, name)
        if "draw" not in draws.dims:
            return cls(draws, draws, **about)
        draws = draws.transpose("draw", ...)
        template = draws.isel(draw=0, drop=True)
        mean = _exact_mean(about.get("distribution"))
        base = _like(template, base_case_of(draws) if mean is None else mean)
        return cls(draws, base, **about)

    @property
    def is_uncertain(self) -> bool:
        return "draw" in self.draws.dims

    @property
    def kind(self) -> str:
        """What it measures, if that is known."""
        return self.units.kind or measure_of(self.base).kind

    def with_values(self, values: np.ndarray) -> Draws:
        """The input with other values: in the shape of `base`, or as (draw, ...) for many runs."""
        return _like(self.base, values)

    def with_base(self, value: object, name: str) -> "NamedInput":
        """The input with another value in the base case. Its draws stay."""
        stated = as_draws(value, f"The base case of {name!r}")
        if set(stated.dims) != set(self.base.dims):
            dims = quoted_list(self.base.dims) if self.base.dims else "nothing"
            raise InputError(f"The base case of {name!r} must vary by {dims}, as the input does.")
        for dim in self.base.dims:
            stated = align_labels(stated, str(dim), labels_of(self.base, dim), name)
        values = stated.transpose(*self.base.dims).values
        lowest, highest = self.support
        if (values < lowest).any() or (values > highest).any():
            raise InputError(f"The base case of {name!r} must lie from {lowest:g} to {highest:g}.")
        return replace(self, base=self.with_values(values))

    def multiplied(self, multiple: float, name: str) -> "NamedInput":
        """With its base case and all its draws multiplied. Past its bounds, that is questioned."""
        draws, base = multiple * self.draws, multiple * self.base
        if is_treatment_effect(self.base):  # The reference's own ratio stays at 1.
            is_moved = (self.draws != 1).any("draw") if self.is_uncertain else self.base != 1
            factors = np.where(is_moved.values, multiple, 1)
            draws, base = (
                with_measure(part.copy(data=part.values * factors), measure_of(self.base))
                for part in (self.draws, self.base)
            )
        lowest, highest = self.bounds
        bounds = f"the values that it can have, which are from {lowest:g} to {highest:g}"
        if ((base < lowest) | (base > highest)).any():
            raise ValueFault(f"{multiple:g} times {name!r} is outside {bounds}.")
        if ((draws < lowest) | (draws > highest)).any():
            warn(f"Some draws of {multiple:g} times {name!r} are outside {bounds}.")
        changes = {"distribution": None, "former": self, "multiple": self.multiple * multiple}
        return replace(self, draws=draws, base=base, **changes)  # type: ignore[arg-type]

    def quantiles(self, shares: Sequence[float]) -> np.ndarray:
        """As (share, ...) for each of its values: exactly for a distribution, or else of draws."""
        if self._marginals is None:
            return np.asarray(np.quantile(self.draws.values, shares, axis=0))
        quantiles = self._marginals.ppf(np.reshape(shares, (-1, *[1] * self.base.ndim)))
        # A share whose count is none or all has no distribution, and stays as it is.
        return np.where(np.isnan(quantiles), self.base.values, quantiles)

    @cached_property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits of each value's equal-tailed 95% interval."""
        lower, upper = self.quantiles(INTERVAL_QUANTILES)
        return np.asarray(lower), np.asarray(upper)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The values that it can have, by its distribution or by what it measures."""
        if not isinstance(self.distribution, Uniform):
            return self.bounds
        ends = self._marginals.support()
        return max(self.bounds[0], float(ends[0])), min(self.bounds[1], float(ends[1]))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Its support, without the ends of a uniform distribution, which are only a belief."""
        if self.shares_dim is not None:
            return 0.0, 1.0
        limits = [self.units.divisor * np.array(RANGES.get(self.kind, UNBOUNDED))]
        if isinstance(self.distribution, ScalarDistribution):
            limits += [] if isinstance(self.distribution, Uniform) else [self._marginals.support()]
        elif self.former is not None and self.is_uncertain:
            limits.append(self.former.bounds)
        return float(max(low for low, _ in limits)), float(min(high for _, high in limits))

    @property
    def terms_dim(self) -> str | None:
        """The dimension of its correlated terms, if it has them."""
        if isinstance(self.distribution, MultivariateNormal):
            return self.distribution.dim
        dim = self.former.terms_dim if self.former is not None and self.is_uncertain else None
        return dim if self.base.dims == (dim,) else None

    def covariances_with(self, is_term: np.ndarray) -> np.ndarray:
        """Of each of its correlated terms with the one that is marked."""
        if isinstance(self.distribution, MultivariateNormal):
            root = self.distribution._root()
            return np.asarray(root @ root[is_term][0])
        return np.asarray(np.atleast_2d(np.cov(self.draws.values.T))[is_term][0])

    @cached_property
    def shares_dim(self) -> str | None:
        """The dimension along which its values are shares that sum to 1, if there is one."""
        if (self.draws.values < 0).any():
            return None
        for dim in self.base.dims:
            # Fixed numbers may sum to 1 by chance, so they count only as a row of a matrix.
            may_be_shares = dim != "strategy" if self.is_uncertain else dim == "to"
            sums = self.draws.values.sum(axis=self.draws.get_axis_num(dim))
            if may_be_shares and np.abs(sums - 1).max() < _SUM_OF_SHARES_TOLERANCE:
                return str(dim)
        return None

    @cached_property
    def _marginals(self) -> ScipyDistribution:
        return None if self.distribution is None else self.distribution._marginals()


def _exact_mean(distribution: AnyDistribution | None) -> np.ndarray | None:
    if isinstance(distribution, Dirichlet):
        counts = np.array(list(distribution._concentrations().values()))
        return np.asarray(counts / counts.sum())
    if isinstance(distribution, MultivariateNormal):
        return np.array(list(distribution.means.values()))
    if distribution is None:
        return None
    return np.array(
        distribution._marginals().mean() if distribution.mean is None else distribution.mean
    )


def _like(template: Draws, values: np.ndarray) -> Draws:
    """New values with the labels and meaning of an array that has no draws.

    They are no sample of anything, so they have no random stream and no numbers of draws.
    """
    values = np.array(values, dtype=float)
    dims = template.dims if values.ndim == template.ndim else ("draw", *template.dims)
    lasting = {key: template.attrs[key] for key in _LASTING_ATTRIBUTES if key in template.attrs}
    labels = {dim: template[dim].values for dim in template.dims}
    return Draws(values, labels, dims, attrs=lasting | origin_marks([template]))


def fit_and_quantity(stated: object) -> tuple[Fit, str] | None:
    """What an input is taken from, if it is stated as a fit or as `(fit, quantity)`."""
    if isinstance(stated, Fit):
        return stated, stated._headline[0]
    if isinstance(stated, tuple) and len(stated) == 2 and isinstance(stated[0], Fit):
        return stated[0], stated[1]
    return None


def read_inputs(
    stated: Mapping[str, Any], seed: int, draws: int | None, replaced: Mapping[str, NamedInput]
) -> dict[str, NamedInput]:
    """The inputs as a user states them to `Model`, with their draws paired.

    A new value that says nothing of itself is the same kind of thing as the one that it `replaced`,
    such as a probability over five years.
    """
    fits, to_sample = {}, dict(stated)
    for name, value in stated.items():
        if not isinstance(name, str):
            raise InputError(f"The name of an input must be text, not {name!r}.")
        if pair := fit_and_quantity(value):
            fits[name], quantity = pair
            fit = fits[name]
            to_sample[name] = fit[quantity] if draws is None else fit._thinned(quantity, draws)
    inputs = {}
    for name, array in sample(to_sample, seed=seed, draws=draws).items():
        former = replaced.get(name)
        if former is not None and measure_of(array) == UNKNOWN_MEASURE:
            array = with_measure(array, measure_of(former.base))
        distribution = stated[name] if isinstance(stated[name], AnyDistribution) else None
        inputs[name] = NamedInput.of(
            array, name, distribution=distribution, fit=fits.get(name), former=former
        )
    return inputs
