"""Inputs as plain arrays that broadcast together: an axis for each subgroup, and then the draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import names_age, parse_band, parse_bands
from epidraws.core.draws import Draws, align_labels, as_draws
from epidraws.core.errors import InputError, ValueFault, quoted_list

ALL, ATTAINED = "all", "attained age"
_TOTALS = {ALL, "total", "both", "overall", "persons", "all ages", "both sexes"}


def as_input(value: Any, name: str) -> Draws:
    """`Sex` and `gender` become `sex`, so that they are matched and not crossed."""
    array = as_draws(value, name)
    sexes = [dim for dim in array.dims if str(dim).casefold() in ("sex", "gender")]
    return array.rename({sexes[0]: "sex"}) if len(sexes) == 1 and sexes != ["sex"] else array


class Subgroups:
    def __init__(self, inputs: Iterable[xr.DataArray], numbers: np.ndarray) -> None:
        self.labels: dict[str, list[Any]] = {}
        self.numbers = numbers
        for value in inputs:
            for dim in map(str, value.dims):
                if dim not in ("draw", ATTAINED) and value.sizes[dim] > len(
                    self.labels.get(dim, ())
                ):
                    self.labels[dim] = value[dim].values.tolist()
        if taken := {"cause", "year", "time", "cycle", "time_in_state"} & set(self.labels):
            raise InputError(
                f"A tree's inputs vary by subgroup, and cannot vary by {quoted_list(taken)}."
            )
        keys = [sorted(map(str, own)) for own in self.labels.values() if len(own) > 1]
        self.alike = [
            dim for dim, own in self.labels.items() if keys.count(sorted(map(str, own))) > 1
        ]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.labels.values()), len(self.numbers))

    def array(self, value: xr.DataArray, name: str) -> np.ndarray:
        for dim in self.labels.keys() & set(value.dims):
            value = align_labels(value, dim, self.labels[dim], name)
        dims = [*self.labels, "draw", *[ATTAINED] * (ATTAINED in value.dims)]
        ordered = value.transpose(*(dim for dim in dims if dim in value.dims)).values
        return np.ascontiguousarray(ordered).reshape([value.sizes.get(dim, 1) for dim in dims])

    def require_apart(self) -> None:
        """Subgroups that are to be added up."""
        for dim, labels in self.labels.items():
            if dim == "strategy":
                continue
            for label in labels:
                if label == ALL or (len(labels) > 1 and str(label).casefold() in _TOTALS):
                    raise InputError(
                        f"With cases, the {dim} {label!r} would count twice. Leave it out."
                    )
            if names_age(dim) and all(map(parse_band, labels)):
                parse_bands(labels, f"cases, {dim}", gaps=True)

    def require(self, valid: np.ndarray, values: np.ndarray, fault: str) -> None:
        """`fault` has a place, {}, for the first value that is not valid."""
        if not valid.all():
            at = np.argwhere(~valid)[0]
            parts = [
                f"{dim} {own[at[k]]}"
                for k, (dim, own) in enumerate(self.labels.items())
                if valid.shape[k] > 1
            ]
            parts.append(f"draw {self.numbers[at[len(self.labels)]]}")
            raise ValueFault(
                f"{fault.replace('{}', f'{values[tuple(at)]:.6g}')}, at {', '.join(parts)}."
            )
