"""Reporting a fit at values of its covariates that the user chooses."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import name_key
from epidraws.data.covariates import Contrast
from epidraws.inference.fit import Fit

# In one quantity, over all its draws.
MAX_VALUES = 200_000_000


@explains_bad_arguments
class FitWithProfile(Fit, kind=None):
    """A fit whose rates or effects depend on covariates, and can be given at any values of them."""

    def at(self, values: Mapping[str, Any] | None = None, /, **by_column: Any) -> Self:
        """Give the same fit, with its results at other values of its covariates or smooth terms.

        Nothing is sampled again, and the draws stay joint with this fit's. Its quantities, its
        summary and its exports all follow.

        Args:
            values: By column, a number or a label. A list of them becomes a dimension of the rates.
                A column that is not named stays as it was.
            by_column: The same, as keywords.

        Returns:
            A fit of the same class.

        Example:
            >>> import pandas as pd
            >>> import epidraws as ed
            >>> invented = pd.DataFrame(
            ...     {"smoker": ["no", "yes"], "cases": [400, 900], "years": [20000, 15000]}
            ... )
            >>> model = ed.Incidence(invented, events="cases", time="years", covariates="smoker")
            >>> fit = model.fit(seed=1, progress=False)
            >>> fit.at(smoker=["no", "yes"])["rate"].mean("draw").values.round(2).tolist()
            [0.02, 0.06]
        """
        profile = dict(self._record.at or {})
        for name, value in {**(values or {}), **by_column}.items():
            profile[self._profile_column(name)] = _as_plain(name, value)
        other = self._with_record(replace(self._record, at=profile))
        other._check_profile()
        return other

    @property
    @abstractmethod
    def _profile_columns(self) -> list[str]:
        """The columns that `at` takes."""

    @abstractmethod
    def _check_profile(self) -> None:
        """Refuse values that the fit cannot be reported at, and warn of any that are doubtful."""

    def _profile_column(self, name: str) -> str:
        for column in self._profile_columns:
            if name_key(column) == name_key(name):
                return column
        if name in self._rate_dims:
            raise InputError(f"The rates are by {name!r} already. Choose one with .sel().")
        if self._record.held_at and not self._profile_columns:
            raise InputError(
                f"{self.name!r} does not hold its covariates' coefficients in the form that this "
                "needs, being an average of different models or an earlier release's fit."
            )
        raise unknown_name_error(
            "covariate or smooth term", name, [*self._profile_columns, *self._rate_dims]
        )

    @property
    def _rate_dims(self) -> Sequence[str]:
        """The dimensions that its rates have in any case."""
        return ()

    @property
    def _profile(self) -> dict[str, str]:
        """The value of each covariate that has one value, as text."""
        chosen = self._record.at or {}
        stated = {
            column: str(chosen.get(column, at)) for column, at in self._record.held_at.items()
        }
        return {
            name: text for name, text in stated.items() if not isinstance(chosen.get(name), list)
        }


def _as_plain(name: str, value: Any) -> Any:
    """A number or a label, or a list of them, that can be saved."""
    if isinstance(value, xr.DataArray | np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value
    listed = [np.asarray(element).tolist() for element in value]
    are_single = all(isinstance(element, str | int | float) for element in listed)
    if not listed or not are_single or len(set(listed)) < len(listed):
        raise InputError(f"{name!r} takes one value, or a list of different values.")
    return listed


def as_list(value: Any) -> list[Any]:
    """One value of a profile, or its list of them."""
    return value if isinstance(value, list) else [value]


def log_ratio_at(contrast: Contrast, value: Any, coefficients: xr.DataArray) -> xr.DataArray:
    """The log ratio of this value to the reference, from coefficients along `covariate`.

    A list of values gives a dimension, which is named as the column is.
    """
    labels = {contrast.column: as_list(value), "covariate": contrast.terms}
    design = xr.DataArray(contrast.design(as_list(value)), labels, list(labels))
    log_ratio: xr.DataArray = xr.dot(coefficients.sel(covariate=contrast.terms), design)
    return log_ratio if isinstance(value, list) else log_ratio.squeeze(contrast.column, drop=True)


def require_few_values(quantity: str, *parts: xr.DataArray) -> None:
    """Refuse to combine arrays whose dimensions together make too many values."""
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    if (count := np.prod(list(sizes.values()), dtype=float)) > MAX_VALUES:
        raise InputError(
            f"{quantity!r} would have {count:,.0f} values; the limit is {MAX_VALUES:,}. Choose "
            "fewer with the fit's method at, or fit with fewer draws."
        )
