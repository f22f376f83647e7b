"""The distinct sets of values that the cohorts meet, each of which is a row of a sheet."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.workbook.description import Lookup
from epidraws.export.workbook.sheets import Table
from epidraws.export.workbook.terms import Term

Key = TypeVar("Key", bound=Hashable)


def chosen_index(lookup: Lookup, cohorts: Cohorts, cycles: int) -> np.ndarray:
    """Which term holds, as (strategy, group, cycle), for the chosen strata and starting ages."""
    grid, transitions = cohorts.selection.grid, cohorts.selection.transitions
    shape = (cycles, transitions.starting_cohorts, grid.stratum_count)
    index = np.broadcast_to(lookup.positions[:cycles], shape)[:, cohorts.cohorts][
        :, :, cohorts.strata
    ]
    # From (cycle, cohort, strategy, stratum).
    return index.transpose(2, 3, 1, 0).reshape(len(cohorts.strategies), -1, cycles)


def at_start(lookup: Lookup, cohorts: Cohorts) -> list[list[Term]]:
    """Its term at time 0, by strategy and group."""
    index = chosen_index(lookup, cohorts, 1)[..., 0]
    return [[lookup.terms[position] for position in of_strategy] for of_strategy in index.tolist()]


class DistinctRows(Generic[Key]):
    """One row for each combination of some inputs' terms, in the order in which they are met.

    Attributes:
        row_of: As (strategy, group, cycle), the position of the row that serves it.
        first_uses: For each row, the position in `row_of.flat` of the first that it serves.
        terms: For each input, its term in each row.
    """

    def __init__(self, lookups: Mapping[Key, Lookup], cohorts: Cohorts) -> None:
        self._cohorts = cohorts
        shape = (len(cohorts.strategies), len(cohorts.groups), cohorts.cycles)
        combination = np.zeros(shape, dtype=np.int64)
        for lookup in lookups.values():
            refined = combination * len(lookup.terms) + chosen_index(
                lookup, cohorts, cohorts.cycles
            )
            combination = np.unique(refined, return_inverse=True)[1].reshape(shape)
        first_uses = np.unique(combination, return_index=True)[1]
        self.first_uses = np.sort(first_uses)
        self.row_of: np.ndarray = self.first_uses.searchsorted(first_uses)[combination]
        self.terms: dict[Key, list[Term]] = {}
        for key, lookup in lookups.items():
            index = chosen_index(lookup, cohorts, cohorts.cycles).ravel()[self.first_uses]
            self.terms[key] = [lookup.terms[position] for position in index.tolist()]

    def __len__(self) -> int:
        return len(self.first_uses)

    @property
    def every_term(self) -> list[Term]:
        return [term for terms in self.terms.values() for term in terms]

    def add_labels(self, table: Table) -> None:
        """Number the rows, and say which strategies, strata, ages and cycles each one serves."""
        cohorts = self._cohorts
        table.numbers("row", 1 + np.arange(len(self)))
        by_row = np.argsort(self.row_of, axis=None, kind="stable")
        strategy, group, cycle = np.unravel_index(by_row, self.row_of.shape)
        starts = self.row_of.ravel()[by_row].searchsorted(np.arange(len(self)))

        groups = cohorts.groups.drop(columns="starting_age", errors="ignore")
        labels_by_dim = {"strategy": np.array(cohorts.strategies, dtype=object)[strategy]}
        labels_by_dim |= {str(dim): groups[dim].to_numpy()[group] for dim in groups}
        for dim, labels in labels_by_dim.items():
            count = len(set(labels))
            served = [
                _listed(list(dict.fromkeys(part)), count) for part in np.split(labels, starts[1:])
            ]
            if dim == "strategy" or set(served) != {"all"}:
                table.labels(dim, served, "It serves")
        clocks = {"cycles": cycle + 1.0}
        if "starting_age" in cohorts.groups:
            years = cycle * cohorts.selection.grid.cycle_length
            clocks = {
                "ages": cohorts.groups["starting_age"].to_numpy(float)[group] + years
            } | clocks
        for clock, readings in clocks.items():
            ends = zip(
                np.minimum.reduceat(readings, starts),
                np.maximum.reduceat(readings, starts),
                strict=True,
            )
            spans = [" to ".join(dict.fromkeys(f"{end:.5g}" for end in pair)) for pair in ends]
            table.labels(clock, spans, "It serves")


def _listed(labels: Sequence[object], available: int) -> str:
    return "all" if 1 < len(labels) == available else ", ".join(map(str, labels))
