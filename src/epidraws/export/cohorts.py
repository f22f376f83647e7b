"""Matrices by cohort and cycle, with the start, for tools that run the cohorts themselves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epidraws.core.csv_files import write_csv
from epidraws.core.errors import InputError, warn
from epidraws.export.contents import CohortOutcomes
from epidraws.export.selection import AgesInCycle, Selection, in_band, whole_if_possible
from epidraws.export.tidy import stream_csv

_DRAWS_A_CHUNK = 100


class Cohorts:
    """A selection as a tool that runs cohorts sees it: strategies, each run on the same groups.

    A group is one stratum, other than strategy, at one starting age.

    Attributes:
        strategies: Their labels. A model with none has one, named "the model".
        groups: A row of labels for each group.
        cohorts: The positions of the chosen starting ages among the projection's cohorts.
        strata: The position of each chosen stratum in the projection, as (strategy, stratum).
        has_entrants: Whether any of those strata has entrants, who are left out.
        cycles: The horizon, in cycles.
        matrices_a_group: One for each cycle; or one in all, if they never change.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        transitions, starting_ages = selection.transitions, selection.grid.ages(0)
        is_chosen = in_band(selection.ages, starting_ages, "ages")
        self.cohorts = np.flatnonzero(is_chosen[: transitions.starting_cohorts])
        cycles = selection.cycles
        if not self.cohorts.size or not cycles.size or cycles[0] != 0:
            raise InputError(
                "This format follows cohorts from the start: select their starting ages, and years "
                "from the first."
            )
        self.cycles = len(cycles)
        is_changing = transitions.varies_by_age or transitions.varies_by_time
        self.matrices_a_group = self.cycles if is_changing else 1

        strata = selection.strata
        if "strategy" not in strata:
            strata = strata.assign(strategy="the model")
        self.strategies = list(dict.fromkeys(strata["strategy"]))
        # Strata run through every combination, so a stable sort puts the groups in one order.
        self._strata_by_strategy = np.argsort(
            [self.strategies.index(label) for label in strata["strategy"]], kind="stable"
        )
        positions = strata.index.to_numpy()[self._strata_by_strategy]
        self.strata = positions.reshape(len(self.strategies), -1)
        self.groups = strata[strata["strategy"] == self.strategies[0]].drop(columns="strategy")
        ages = starting_ages[self.cohorts]
        if not np.isnan(ages).any():
            by_age = pd.DataFrame({"starting_age": whole_if_possible(ages)})
            self.groups = self.groups.merge(by_age, how="cross")
        self.has_entrants = bool(transitions.has_entrants[self.strata].any())

    @property
    def outcomes(self) -> CohortOutcomes:
        assert self.selection.transitions.outcomes is not None
        return self.selection.transitions.outcomes

    @property
    def _amounts_a_group(self) -> int:
        return self.cycles if self.outcomes.vary_by_cycle else 1

    def settle_size(self, unit: str, usual: int) -> str:
        """As `Selection.settle_size`, for the matrices; or for the amounts, if they have more."""
        if self.has_entrants:
            warn("This format has no entrants, so only those present at the start are exported.")
        state_count = len(self.selection.states)
        rows = len(self.strategies) * len(self.groups) * state_count
        probabilities = rows * self.matrices_a_group * state_count
        amounts = rows * self._amounts_a_group
        if amounts > probabilities:
            return self.selection.settle_size(amounts, "rows of amounts", usual)
        return self.selection.settle_size(probabilities, unit, usual)

    def matrix_chunks(self) -> Iterator[np.ndarray]:
        """The matrices of a few draws at a time, as (draw, strategy, group, cycle, from, to)."""
        chunks = self.selection.chunks(self._cells(self.matrices_a_group))
        return (self._by_group_and_cycle(matrices) for _, matrices in chunks)

    def amount_chunks(self) -> Iterator[np.ndarray]:
        """The amounts of a few draws at a time, as (draw, strategy, group, cycle, state, part)."""
        outcomes, cells = self.outcomes, self._cells(self._amounts_a_group)
        chunks = self.selection.chunks_of(outcomes.amounts, len(outcomes.parts), cells)
        return (self._by_group_and_cycle(amounts) for _, amounts in chunks)

    def totals(self) -> np.ndarray:
        """Our own, over each stratum's starting ages: (draw, strategy, stratum, outcome)."""
        totals = self.outcomes.totals(self.cohorts, self.cycles, self.selection.draws)
        return totals[:, self.strata].transpose(3, 1, 2, 0)

    def _cells(self, cycles: int) -> list[AgesInCycle]:
        ages = self.selection.grid.ages
        return [AgesInCycle(cycle, ages(cycle)[self.cohorts]) for cycle in range(cycles)]

    def _by_group_and_cycle(self, by_cell: np.ndarray) -> np.ndarray:
        """From (draw, stratum, cell, ...) to (draw, strategy, group, cycle, ...)."""
        draws, strata, _, *others = by_cell.shape
        by_cycle_and_cohort = by_cell.reshape(draws, strata, -1, len(self.cohorts), *others)
        return self._by_strategy_and_group(by_cycle_and_cohort.swapaxes(2, 3))

    def start_chunks(self) -> Iterator[np.ndarray]:
        """The people at time 0, a few draws at a time, as (draw, strategy, group, state)."""
        selection = self.selection
        for draws in np.array_split(selection.draws, 1 + len(selection.draws) // _DRAWS_A_CHUNK):
            people = selection.transitions.start(draws)[self.cohorts][:, selection.strata.index]
            # From (cohort, stratum, state, draw) to (draw, stratum, cohort, state).
            yield self._by_strategy_and_group(people.transpose(3, 1, 0, 2))

    def _by_strategy_and_group(self, values: np.ndarray) -> np.ndarray:
        """From (draw, stratum, cohort, ...) to (draw, strategy, group, ...)."""
        return values[:, self._strata_by_strategy].reshape(
            len(values), len(self.strategies), len(self.groups), *values.shape[3:]
        )

    def write_keys_and_start(self, folder: Path, tool: str, id_columns: list[str]) -> None:
        """Write the start, and a file that gives the label of each id. Ids count from 1.

        `id_columns` are the tool's names for the ids of the draw, strategy, group and state.
        """
        keys = {
            "draws": pd.DataFrame({"draw": self.selection.draw_numbers}),
            "strategies": pd.DataFrame({"strategy": self.strategies}),
            "groups": self.groups.reset_index(drop=True).assign(
                stratum_id=1 + np.arange(len(self.groups)) // len(self.cohorts)
            ),
            "states": pd.DataFrame({"state": self.selection.states}),
        }
        for (name, key), id_column in zip(keys.items(), id_columns, strict=True):
            key.insert(0, id_column, 1 + np.arange(len(key)), allow_duplicates=True)
            write_csv(key, folder / f"{tool}-{name}.csv")
        start = numbered_rows(self.start_chunks(), id_columns, "people")
        stream_csv(start, folder / f"{tool}-start.csv")

    def facts(self) -> list[str]:
        """What a reader must know to use the files, for the export's note."""
        lines = [
            *self.selection.facts(),
            f"The horizon is {self.cycles} cycles. Key files give the label of each id.",
        ]
        if self.has_entrants:
            lines.append("The projection's entrants are left out.")
        return lines


def numbered_rows(
    chunks: Iterator[np.ndarray], id_columns: list[str], value_column: str
) -> Iterator[pa.Table]:
    """A row for each element, with its position from 1 along each axis. Chunks split the first."""
    draws_done = 0
    for chunk in chunks:
        ids = 1 + np.indices(chunk.shape, dtype=np.int32).reshape(chunk.ndim, -1)
        ids[0] += draws_done
        draws_done += len(chunk)
        yield pa.table({**dict(zip(id_columns, ids, strict=True)), value_column: chunk.ravel()})
