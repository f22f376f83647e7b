"""The combinations of grouping columns that occur in a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import Label, label_key
from epidraws.data.factors import Factor
from epidraws.data.table import Table

MAX_GROUPS = 2000
# Each grouping column becomes a dimension of the draws and a column of the summary, beside these.
_RESERVED_NAMES = {"chain", "draw", "quantity", "stratum", "mean", "sd", "lower", "upper", "note"}


@dataclass(frozen=True)
class Groups:
    """The groups that a model is fitted by, such as "female; 40-44". Fits are saved with these.

    Attributes:
        levels: For each grouping column, the levels that occur.
        members: For each group, the position of its level in each column. The groups are in the
            order of their levels, with the last column varying fastest. With no grouping column
            there is one group, whose list is empty.
    """

    levels: Mapping[str, list[Label]]
    members: list[list[int]]

    @classmethod
    def of(cls, factors: Sequence[Factor], rows: int) -> tuple["Groups", np.ndarray]:
        """The groups that these columns make, and the group of each of the table's `rows`."""
        columns = dimension_names([factor.name for factor in factors])
        group_of_row = np.zeros(rows, dtype=int)
        row_of_group = np.zeros(1, dtype=int)
        for factor in factors:
            # Numbering the groups afresh after each column keeps the codes from overflowing.
            combination = group_of_row * len(factor.levels) + factor.codes
            group_of_row, combinations = pd.factorize(combination, sort=True)
            row_of_group = np.empty(len(combinations), dtype=int)  # Any one of its rows will do.
            row_of_group[group_of_row] = np.arange(rows)
        group_count = len(row_of_group)
        if group_count > MAX_GROUPS:
            raise InputError(
                f"The columns {columns} make {group_count:,} groups; the limit is {MAX_GROUPS:,}."
            )

        levels = {}
        members = np.zeros((group_count, len(factors)), dtype=int)
        for number, (column, factor) in enumerate(zip(columns, factors, strict=True)):
            used_codes, positions = np.unique(factor.codes[row_of_group], return_inverse=True)
            levels[column] = [factor.levels[code] for code in used_codes]
            members[:, number] = positions
        return cls(levels, members.tolist()), group_of_row

    def __len__(self) -> int:
        return len(self.members)

    @property
    def labels(self) -> list[str]:
        """Each group's levels, joined as in "female; 40-44"."""
        return ["; ".join(map(str, group.values())) for group in self.as_dicts()]

    def as_dicts(self) -> list[dict[str, Label]]:
        """Each group's level, by column."""
        return [self._levels_at(positions) for positions in self.members]

    def _levels_at(self, positions: Sequence[int]) -> dict[str, Label]:
        return {
            column: self.levels[column][position]
            for column, position in zip(self.levels, positions, strict=True)
        }

    def position(self, label: object) -> int:
        """The group named by a label such as "female; 40-44", or by a tuple of its levels."""
        named_levels = self._levels_named_by(label)
        if len(named_levels) == len(self.levels):
            wanted_keys = list(map(label_key, named_levels, self.levels))
            keys_by_column = [
                [label_key(level, column) for level in levels]
                for column, levels in self.levels.items()
            ]
            for group, positions in enumerate(self.members):
                group_keys = [
                    keys[position] for keys, position in zip(keys_by_column, positions, strict=True)
                ]
                if group_keys == wanted_keys:
                    return group
        raise unknown_name_error("group", label, self.labels)

    def _levels_named_by(self, label: object) -> Sequence[object]:
        if isinstance(label, tuple | list):
            return label
        # With a single column, a semicolon is part of the level.
        return str(label).split(";") if len(self.levels) > 1 else [label]

    def of_rows(self, table: Table) -> np.ndarray:
        """The group of each row of another table."""
        factors = [table.factor(column) for column in self.levels]
        groups = []
        for row in range(len(table)):
            row_levels = [factor.levels[factor.codes[row]] for factor in factors]
            groups.append(self.position(row_levels))
        return np.array(groups)

    def unstack(self, by_group: xr.DataArray) -> xr.DataArray:
        """The array with a dimension for each column in place of `group`.

        So (draw, group) becomes (draw, sex, age_group). A combination that is no group is NaN.
        """
        by_group = by_group.transpose(..., "group")
        level_counts = [len(levels) for levels in self.levels.values()]
        if not level_counts:
            return by_group.isel(group=0, drop=True)
        shape = (*by_group.shape[:-1], *level_counts)
        if len(self) == np.prod(level_counts):
            # Every combination occurs, and the groups are in the order of their levels.
            grid = by_group.values.reshape(shape)
        else:
            grid = np.full(shape, np.nan)
            positions_by_column = np.array(self.members).T
            grid[(..., *positions_by_column)] = by_group.values
        other_dims = by_group.dims[:-1]
        coords = {dim: by_group[dim] for dim in other_dims if dim in by_group.coords}
        return xr.DataArray(grid, {**coords, **self.levels}, (*other_dims, *self.levels))


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the distinct rows, in rising order; and one row of each kind."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    kind_of_row = frame.groupby(list(frame)).ngroup().to_numpy().astype(np.int64)
    row_of_kind = np.empty(kind_of_row.max() + 1, dtype=np.int64)
    row_of_kind[kind_of_row] = np.arange(len(kind_of_row))
    return kind_of_row, row_of_kind


def dimension_names(names: Sequence[str]) -> list[str]:
    """The columns' names, made fit to be dimensions in a netCDF file."""
    columns = [name.replace("/", "_") for name in names]
    for column in columns:
        if column in _RESERVED_NAMES or columns.count(column) > 1:
            raise InputError(
                f"The grouping column {column!r} is repeated, or has the name of a column of "
                "the results. Rename it."
            )
    return columns
