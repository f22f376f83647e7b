"""The combinations of grouping columns that occur in a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import Label, label_key
from epidraws.data.table import Factor, Table

MAX_GROUPS = 2000
_RESERVED = {"chain", "draw", "quantity", "stratum", "mean", "sd", "lower", "upper", "note"}


@dataclass(frozen=True)
class Groups:
    """`members` has a row for each group: its position among the levels of each column."""

    levels: Mapping[str, list[Label]]
    members: list[list[int]]

    @classmethod
    def of(cls, factors: Sequence[Factor], rows: int) -> tuple["Groups", np.ndarray]:
        """The groups, in the order of their levels, and the group of each row."""
        columns = [factor.name.replace("/", "_") for factor in factors]
        for column in columns:
            if column in _RESERVED or columns.count(column) > 1:
                raise InputError(
                    f"The grouping column {column!r} is repeated, or has the name of a column of "
                    "the results. Rename it."
                )
        group = np.zeros(rows, dtype=int)
        first = np.zeros(1, dtype=int)
        for factor in factors:
            combined = group * len(factor.levels) + factor.codes
            _, first, group = np.unique(combined, return_index=True, return_inverse=True)
        if len(first) > MAX_GROUPS:
            raise InputError(
                f"The columns {columns} make {len(first):,} groups; the limit is {MAX_GROUPS:,}."
            )
        used = [np.unique(factor.codes[first], return_inverse=True) for factor in factors]
        levels = {
            column: [factor.levels[code] for code in codes]
            for column, factor, (codes, _) in zip(columns, factors, used, strict=True)
        }
        members = [[int(own[place]) for _, own in used] for place in range(len(first))]
        return cls(levels, members), group

    def __len__(self) -> int:
        return len(self.members)

    @property
    def labels(self) -> list[str]:
        return ["; ".join(map(str, levels.values())) for levels in self.as_dicts()]

    def as_dicts(self) -> list[dict[str, Label]]:
        """Each group's level, by column."""
        return [
            {column: own[at] for (column, own), at in zip(self.levels.items(), member, strict=True)}
            for member in self.members
        ]

    def position(self, label: Any) -> int:
        """The group named by a label such as "female; 40-44", or by a tuple of its levels."""
        if isinstance(label, tuple | list):
            parts = list(label)
        else:
            parts = str(label).split(";") if len(self.levels) > 1 else [label]
        wanted = [label_key(part, column) for part, column in zip(parts, self.levels, strict=False)]
        keys = [[label_key(level, column) for level in own] for column, own in self.levels.items()]
        for place, member in enumerate(self.members):
            found = [own[at] for own, at in zip(keys, member, strict=True)]
            if found == wanted and len(parts) == len(found):
                return place
        raise unknown_name_error("group", label, self.labels)

    def of_rows(self, table: Table) -> np.ndarray:
        """The group of each row of another table."""
        factors = [table.factor(column) for column in self.levels]
        labels = ([own.levels[own.codes[row]] for own in factors] for row in range(len(table)))
        return np.array([self.position(own) for own in labels])

    def unstack(self, value: xr.DataArray) -> xr.DataArray:
        """A dimension for each column in place of `group`. Absent combinations are NaN."""
        value = value.transpose(..., "group")
        shape = tuple(len(own) for own in self.levels.values())
        if not shape:
            return value.isel(group=0, drop=True)
        if len(self) == np.prod(shape):  # Groups are in the order of their levels.
            return self._labelled(value, value.values.reshape(*value.shape[:-1], *shape))
        grid = np.full((*value.shape[:-1], *shape), np.nan)
        grid[(..., *np.array(self.members).T)] = value.values
        return self._labelled(value, grid)

    def _labelled(self, value: xr.DataArray, grid: np.ndarray) -> xr.DataArray:
        coords = {dim: value[dim] for dim in value.dims[:-1] if dim in value.coords}
        return xr.DataArray(grid, {**coords, **self.levels}, (*value.dims[:-1], *self.levels))
