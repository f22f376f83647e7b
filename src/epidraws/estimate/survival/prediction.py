"""From a fit's parameters to labelled draws of any function of its curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError, require_choice
from epidraws.data.covariates import Contrast
from epidraws.data.groups import Groups
from epidraws.estimate.profiles import MAX_VALUES, log_ratio_at
from epidraws.estimate.survival.curves import CurveDraws
from epidraws.estimate.survival.distributions import distribution_named
from epidraws.estimate.survival.parameters import from_variables
from epidraws.estimate.survival.profile import AVERAGE, DISTRIBUTION, TIME
from epidraws.estimate.survival.sampling import CURVE_NUMBER
from epidraws.estimate.survival.spec import Curve

# From some curves to their values, as (curve,) or (curve, time).
OfCurves = Callable[[CurveDraws], np.ndarray]
_DRAWS_IN_A_FIGURE = 500


@dataclass(frozen=True)
class Predictor:
    """A fit's curves, at the values that it has been asked for.

    Attributes:
        posterior, observed: The fit's groups.
        curves, grouping, contrasts, background_rule: As its record has them.
        asked: The arguments of its method `at`.
    """

    posterior: xr.Dataset
    observed: xr.Dataset
    curves: list[Curve]
    grouping: Groups
    contrasts: list[Contrast]
    background_rule: str
    asked: Mapping[str, Any]

    @property
    def endpoints(self) -> list[str]:
        endpoints: list[str] = self.observed["endpoint"].values.tolist()
        return endpoints

    @property
    def draw_count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def fitted(self) -> list[str]:
        """The names of the distributions, which every endpoint has."""
        return list(dict.fromkeys(curve.distribution for curve in self.curves))

    def shown(self) -> list[str]:
        """The one that was asked for; or else the average, if there is one, and then each."""
        if DISTRIBUTION not in self.asked:
            return [AVERAGE, *self.fitted] if len(self.fitted) > 1 else self.fitted
        asked = self.asked[DISTRIBUTION]
        if isinstance(asked, list):
            raise InputError("distribution takes one name. Without it, the fit gives them all.")
        name = AVERAGE if asked == AVERAGE else distribution_named(asked).name
        require_choice("distribution of this fit", name, [AVERAGE, *self.fitted])
        return [name]

    @property
    def chosen(self) -> xr.DataArray:
        """1 for the distribution that each draw of the average takes, and 0 for the others."""
        numbers = self.posterior[CURVE_NUMBER].values.reshape(self.draw_count, -1)
        labels = {"endpoint": self.endpoints, DISTRIBUTION: self.fitted}
        indicators = xr.DataArray(np.eye(len(self.fitted))[numbers], labels, ["draw", *labels])
        return self._without_lone_endpoint(indicators)

    def covariate_shift(self, curve: Curve) -> xr.DataArray:
        """What the asked values add to the location, by draw and by any that are lists."""
        shift = xr.DataArray(np.zeros(self.draw_count), dims="draw")
        for contrast in self.contrasts:
            if contrast.column in self.asked:
                _, values, _ = curve.split(from_variables(curve, self.posterior))
                terms = {"covariate": self.posterior["covariate"].values}
                coefficients = xr.DataArray(values, terms, ("draw", "covariate"))
                shift = shift + log_ratio_at(contrast, self.asked[contrast.column], coefficients)
        return shift

    def labelled(self, of_curves: OfCurves, names: list[str], times: Any = None) -> xr.DataArray:
        """By draw, any endpoint, these distributions, group, any list of covariates, and time."""
        lists = self.covariate_shift(self.curves[0]).isel(draw=0)
        labels = {"endpoint": self.endpoints, DISTRIBUTION: names, "group": self.grouping.labels}
        # A covariate may be called "group" too, so each has another name until the end.
        covariates = {f"covariate {dim}": dim for dim in lists.dims}
        labels |= {name: lists[dim].values.tolist() for name, dim in covariates.items()}
        labels |= {} if times is None else {TIME: times}
        count = self.draw_count * np.prod([len(part) for part in labels.values()], dtype=float)
        if count > MAX_VALUES:
            raise InputError(
                f"That is {count:,.0f} values; the limit is {MAX_VALUES:,}. Ask for fewer times or "
                "one distribution, or fit with fewer draws."
            )
        values = [
            [self._in_every_draw(endpoint, name, of_curves) for name in names]
            for endpoint in self.endpoints
        ]
        array = xr.DataArray(np.moveaxis(np.array(values), 2, 0), labels, ["draw", *labels])
        order = ["draw", "endpoint", DISTRIBUTION, *self.grouping.levels]
        by_column = self.grouping.unstack(array).transpose(*order, ...).rename(covariates or None)
        return self._without_lone_endpoint(by_column)

    def for_figure(self, endpoint: str, name: str, quantity: str, times: np.ndarray) -> np.ndarray:
        """As (draw, group, time). One distribution's median needs only some of the draws."""

        def of_curves(curves: CurveDraws) -> np.ndarray:
            return np.asarray(getattr(curves, quantity)(times))

        if name == AVERAGE:
            return self._in_every_draw(endpoint, name, of_curves)
        some = np.arange(0, self.draw_count, 1 + self.draw_count // _DRAWS_IN_A_FIGURE)
        return self._in_draws(endpoint, self.fitted.index(name), of_curves, some)

    def _without_lone_endpoint(self, array: xr.DataArray) -> xr.DataArray:
        return array if len(self.endpoints) > 1 else array.isel(endpoint=0, drop=True)

    def _in_every_draw(self, endpoint: str, name: str, of_curves: OfCurves) -> np.ndarray:
        """One distribution's values; or the average's, in which each draw has its own."""
        draws = np.arange(self.draw_count)
        if name != AVERAGE:
            return self._in_draws(endpoint, self.fitted.index(name), of_curves, draws)
        chosen = self.posterior[CURVE_NUMBER].sel(endpoint=endpoint).values.ravel()
        by_distribution = np.concatenate(
            [
                self._in_draws(endpoint, number, of_curves, draws[chosen == number])
                for number in np.unique(chosen)
            ]
        )
        return np.asarray(by_distribution[np.argsort(np.argsort(chosen, kind="stable"))])

    def _in_draws(
        self, endpoint: str, number: int, of_curves: OfCurves, draws: np.ndarray
    ) -> np.ndarray:
        """Of the distribution at this position, as (draw, group, any lists of covariates, ...)."""
        curve = [curve for curve in self.curves if curve.endpoint == endpoint][number]
        location, _, shapes = curve.split(from_variables(curve, self.posterior)[draws])
        shift = self.covariate_shift(curve).values[draws]
        location = location[:, :, None] + shift.reshape(len(draws), 1, -1)
        shapes = np.broadcast_to(shapes[:, :, None], (*location.shape, curve.shape_count))
        group = np.broadcast_to(np.arange(curve.groups)[:, None], location.shape)
        background = self.observed.get("background")
        values = of_curves(
            CurveDraws(
                curve,
                location.ravel(),
                shapes.reshape(location.size, curve.shape_count),
                group.ravel(),
                None if background is None else background.values,
                self.background_rule,
            )
        )
        return values.reshape(len(draws), curve.groups, *shift.shape[1:], *values.shape[1:])
