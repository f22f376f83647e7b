"""Totals over subgroups, which a result gives under the further label "all"."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.labels import Label
from epidraws.project.tree.subgroups import ALL


@dataclass(frozen=True)
class Margins:
    """The axes of a tree's results, which are (*subgroups, draw).

    Attributes:
        labels: The labels of each subgroup dimension, and of `strategy` if there is one.
        draws: The number of draws.
        summed: The dimensions that have a margin. There are none unless the user gave `cases`, the
            number of people in each subgroup who enter the tree.
    """

    labels: Mapping[str, list[Label]]
    draws: int
    summed: list[str]

    @property
    def coords(self) -> dict[str, list[Label]]:
        """Each dimension's labels, with that of its margin."""
        return {
            dim: [*map(str, labels), ALL] if dim in self.summed else labels
            for dim, labels in self.labels.items()
        }

    def with_every_axis(self, stored: xr.DataArray) -> np.ndarray:
        """A stored array, with a length of 1 along each axis that it does not vary by.

        The axes that it has must already be in the order of `labels`, with `draw` last.
        """
        return stored.values.reshape([stored.sizes.get(dim, 1) for dim in (*self.labels, "draw")])

    def with_totals(self, amounts: np.ndarray) -> np.ndarray:
        """The amount in every subgroup and draw, with its sums in the margins."""
        table = np.zeros([*map(len, self.coords.values()), self.draws])
        table[self._inside] = amounts
        for axis, dim in enumerate(self.labels):
            if dim in self.summed:
                # The margin is still zero, so it adds nothing to its own sum.
                np.moveaxis(table, axis, 0)[-1] = table.sum(axis=axis)
        return table

    def denominators(self, counts: np.ndarray) -> np.ndarray:
        """Cases or people with their totals, and NaN where there are none to divide by."""
        table = self.with_totals(counts)
        return np.where(table > 0, table, np.nan)

    def with_weighted_means(self, per_case: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """A figure for one case, with its means over cases in the margins."""
        table: np.ndarray = self.with_totals(per_case * cases) / self.denominators(cases)
        table[self._inside] = per_case  # A subgroup with no cases keeps its figure.
        return table

    @property
    def _inside(self) -> tuple[slice, ...]:
        """The part of a table that is not in a margin."""
        return tuple(slice(len(labels)) for labels in self.labels.values())
