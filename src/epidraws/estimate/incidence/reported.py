"""The rates and ratios that follow from a fit's posterior: by age, by area, and standardised.

Each is an array by chain and draw, and most are by group.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from epidraws.data.covariates import Contrast
from epidraws.estimate.incidence.random_effects import RandomTerm
from epidraws.estimate.incidence.record import IncidenceRecord
from epidraws.estimate.profiles import as_list, log_ratio_at, require_few_values


@dataclass(frozen=True)
class Reported:
    """A posterior, its record, and the values by column at which it is to be reported."""

    posterior: xr.Dataset
    record: IncidenceRecord
    at: Mapping[str, Any]

    def with_values(self, values: Mapping[str, Any]) -> "Reported":
        return replace(self, at={**self.at, **values})

    @property
    def coefficients(self) -> xr.DataArray | None:
        """The covariates' log ratios. An average of models with different ones has none."""
        terms = self.record.covariates
        if "coefficient" in self.posterior:
            return self.posterior["coefficient"]
        if not terms or "beta" not in self.posterior:
            return None
        last_terms = self.posterior["beta"][..., -len(terms) :]  # As the first release kept them.
        return last_terms.rename(term="covariate").assign_coords(covariate=terms)

    def rate(self) -> xr.DataArray:
        """Each group's, with a dimension for each column that is asked for at several values."""
        factors = [self.posterior[self.record.sampled_name]]
        if self.record.smooths:
            factors.append(_exp(self._curves()))
        for contrast in self.record.contrasts or ():
            if contrast.column in self.at and self.coefficients is not None:
                log_ratio = log_ratio_at(contrast, self.at[contrast.column], self.coefficients)
                factors.append(_exp(log_ratio))
        return _product(self.record.measure, *factors)

    def rate_ratio(self) -> xr.DataArray:
        """Against the reference group. Covariates cancel, but each group has its own curve."""
        smooth_columns = self.record.smooths.columns if self.record.smooths else []
        at = {column: value for column, value in self.at.items() if column in smooth_columns}
        rate = replace(self, at=at).rate()
        return rate / rate.isel(group=self.record.reference, drop=True)

    def covariate_ratio(self) -> xr.DataArray:
        assert self.coefficients is not None
        return _exp(self.coefficients)

    def standardised_rate(self) -> xr.DataArray:
        """The weighted sum of the rates at each age. It is by the other grouping columns."""
        standardisation, grouping = self.record.standardisation, self.record.grouping
        assert standardisation is not None and grouping is not None
        age = standardisation.column
        # The weights are for the ages at which the fit is usually reported.
        at_all_ages = replace(self, at={name: self.at[name] for name in self.at if name != age})
        rate = grouping.unstack(at_all_ages.rate())
        weights = xr.DataArray(standardisation.weights, {age: rate[age]})
        is_weighted = weights > 0
        return (rate * weights).isel({age: is_weighted}).sum(age, skipna=False)

    def level_ratio(self, term: RandomTerm) -> xr.DataArray:
        """Each level's own effect, as a ratio."""
        return _exp(self._effects(term))

    def level_rate(self, term: RandomTerm) -> xr.DataArray:
        """Each level's shrunken rate, with the effects of the levels that enclose it.

        It is at the level's own value of any covariate that is the same throughout the level.
        """
        log_ratio = self._effects(term)
        for outer in self.record.random or ():
            if outer.column in term.within:
                enclosing = self._by_level(term, term.within[outer.column])
                log_ratio = (
                    log_ratio + self._effects(outer).isel({outer.column: enclosing}).variable
                )
        for contrast in self.own_covariates(term):
            assert self.coefficients is not None
            for name in contrast.terms:
                own_value = self._by_level(term, term.fixed_covariates[name])
                log_ratio = log_ratio + self.coefficients.sel(covariate=name, drop=True) * own_value
        rate = _product(f"{term.column}_{self.record.measure}", self.rate(), _exp(log_ratio))
        return rate.where(self._is_in_group(term))

    def new_level_rate(self, term: RandomTerm) -> xr.DataArray:
        """That of a level which has no data, within enclosing levels that have none either."""
        effects = self.posterior["new_effect"].sel(random=[term.column, *term.within])
        return self.rate() * _exp(effects.sum("random"))

    def own_covariates(self, term: RandomTerm) -> list[Contrast]:
        """Those that are the same throughout each level, unless the user asked for a value."""
        return [
            contrast
            for contrast in self.record.contrasts or ()
            if contrast.column not in self.at and set(contrast.terms) <= set(term.fixed_covariates)
        ]

    def _curves(self) -> xr.DataArray:
        """The smooth terms' sum, in each group."""
        smooths = self.record.smooths
        assert smooths is not None
        chosen = {m.column: self.at.get(m.column, m.reported_at) for m in smooths.margins}
        labels = {column: as_list(value) for column, value in chosen.items()}
        coefficients = self.posterior["spline_coefficient"]
        shape = [len(values) for values in labels.values()]
        grid = xr.DataArray(np.broadcast_to(0, shape), dims=list(labels))
        require_few_values(self.record.measure, coefficients.isel(spline=0), grid)

        numbers = [margin.as_numbers(labels[margin.column]) for margin in smooths.margins]
        meshes = np.meshgrid(*numbers, indexing="ij")
        points = {column: mesh.ravel() for column, mesh in zip(labels, meshes, strict=True)}
        by_point = coefficients.values @ smooths.basis(points).T  # (chain, draw, group, point)
        curves = xr.DataArray(
            by_point.reshape(*by_point.shape[:-1], *shape),
            {"group": coefficients["group"], **labels},
            ("chain", "draw", "group", *labels),
        )
        single = [column for column, value in chosen.items() if not isinstance(value, list)]
        return curves.squeeze(single, drop=True)

    def _effects(self, term: RandomTerm) -> xr.DataArray:
        effects = self.posterior["random_effect"].isel(level=term.places).drop_vars("level")
        return effects.rename(level=term.column).assign_coords({term.column: term.levels})

    def _by_level(self, term: RandomTerm, values: list[int] | list[float]) -> xr.DataArray:
        return xr.DataArray(values, dims=term.column)

    def _is_in_group(self, term: RandomTerm) -> xr.DataArray:
        """As (group, level). An area has no rate in another region than its own."""
        grouping = self.record.grouping
        assert grouping is not None
        is_in_group = np.ones((len(grouping), len(term.levels)), dtype=bool)
        for number, column in enumerate(grouping.levels):
            if column in term.fixed_groups:
                of_groups = np.array(grouping.members)[:, number]
                is_in_group &= of_groups[:, None] == np.array(term.fixed_groups[column])
        return xr.DataArray(is_in_group, dims=("group", term.column))


def _exp(logarithm: xr.DataArray) -> xr.DataArray:
    exponential: xr.DataArray = xr.ufuncs.exp(logarithm)
    return exponential


def _product(quantity: str, *factors: xr.DataArray) -> xr.DataArray:
    require_few_values(quantity, *factors)
    product = factors[0]
    for factor in factors[1:]:
        product = product * factor
    return product
