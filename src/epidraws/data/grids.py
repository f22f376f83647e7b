"""Where each row of a table goes in an array that has a dimension for each column of labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.draws.array import Draws
from epidraws.core.errors import InputError
from epidraws.data.factors import Factor
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table


@dataclass(frozen=True)
class Grid:
    """The array's dimensions, and each row's place in it when it is flattened."""

    factors: Sequence[Factor]
    cell_of_row: np.ndarray

    @classmethod
    def of(cls, table: Table, factors: Sequence[Factor], value_column: str) -> "Grid":
        """No two rows may share a cell. `value_column` is quoted in the message if they do."""
        names = [factor.name for factor in factors]
        if len(set(names)) < len(names):
            raise InputError(f"A column is named twice among {names}.")
        if np.prod([len(factor.levels) for factor in factors], dtype=float) > MAX_CELLS:
            raise InputError(f"{table.name}: the columns {names} have too many combinations.")
        cell_of_row = np.zeros(len(table), dtype=int)
        for factor in factors:  # The last dimension varies fastest.
            cell_of_row = cell_of_row * len(factor.levels) + factor.codes
        _, first_rows = np.unique(cell_of_row, return_index=True)
        table.require(
            np.isin(np.arange(len(table)), first_rows),
            value_column,
            f"is a second value for the same {' and '.join(names) or 'input'}. Add a column to "
            f"`by`, or choose rows with `where`{_strata_that_vary(table, names)}",
        )
        return cls(factors, cell_of_row)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor.levels) for factor in self.factors)

    def filled(self, by_row: np.ndarray) -> np.ndarray:
        """Values as (..., row), laid out as (..., *shape). A cell that has no row is NaN."""
        leading = by_row.shape[:-1]
        cells = np.full((*leading, int(np.prod(self.shape))), np.nan)
        cells[..., self.cell_of_row] = by_row
        return cells.reshape((*leading, *self.shape))

    def labelled(self, values: np.ndarray) -> Draws:
        """Values of this shape, with their labels. A further, first axis is `draw`."""
        coords = {factor.name: factor.levels for factor in self.factors}
        leading = ["draw"] if values.ndim > len(self.factors) else []
        return Draws(values, coords, (*leading, *coords))

    def require_full(self, table: Table) -> None:
        """Refuse a combination of labels that has no row."""
        is_empty = np.isnan(self.filled(np.zeros(len(table))))
        if is_empty.any():
            labels = ", ".join(
                f"{factor.name} {factor.levels[code]}"
                for factor, code in zip(self.factors, np.argwhere(is_empty)[0], strict=True)
            )
            raise InputError(f"{table.name} has no row for {labels}.")


def _strata_that_vary(table: Table, used: Sequence[str]) -> str:
    """The end of a message, with those of a publisher's columns that are still to be dealt with."""
    headings = {table.heading(name) for name in used if name in table}
    varying = [
        name
        for name in table.layout.strata
        if table.heading(name) not in headings and table.column(name).nunique() > 1
    ]
    return f": the rows also differ in {' and '.join(varying)}" if varying else ""
