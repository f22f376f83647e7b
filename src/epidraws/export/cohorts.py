"""Matrices by cohort and cycle, with the start, for tools that run the cohorts themselves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epidraws.errors import InputError, warn
from epidraws.export.selection import Selection, tidy_numbers, within
from epidraws.export.tidy import stream_csv
from epidraws.files import write_csv


class Cohorts:
    """A group is one stratum, other than strategy, at one starting age. Ids count from 1."""

    def __init__(self, chosen: Selection) -> None:
        self.chosen, frame = chosen, chosen.frame
        ages = chosen.setup.start.ages
        self._ages = np.flatnonzero(
            within(chosen.ages, frame.ages(0), "ages") & (np.arange(len(frame.ages(0))) < len(ages))
        )
        cycles = np.flatnonzero(within(chosen.years, frame.clock("year"), "years"))
        if not self._ages.size or not cycles.size or cycles[0]:
            raise InputError(
                "This format follows cohorts from the start: select their starting ages, and years "
                "from the first."
            )
        self.cycles = len(cycles)
        self.matrices = self.cycles if chosen.varies_by("age", "year", "time", "cycle") else 1
        strata = (
            chosen.strata
            if "strategy" in chosen.strata
            else chosen.strata.assign(strategy="the model")
        )
        self.strategies = list(dict.fromkeys(strata["strategy"]))
        # Strata run through every combination, so a stable sort puts the groups in one order.
        self._order = np.argsort(
            [self.strategies.index(own) for own in strata["strategy"]], kind="stable"
        )
        self.groups = strata[strata["strategy"] == self.strategies[0]].drop(columns="strategy")
        starting = frame.ages(0)[self._ages]
        if not np.isnan(starting).any():
            self.groups = self.groups.merge(
                pd.DataFrame({"starting_age": tidy_numbers(starting)}), how="cross"
            )
        self.open = any(
            slot.role == "entrants" and value.values.any()
            for slot, value in chosen.setup.inputs.items()
        )
        if self.open:
            warn("This format has no entrants, so only those present at the start are exported.")

    @property
    def matrices_a_draw(self) -> int:
        return len(self.strategies) * len(self.groups) * self.matrices

    def _arranged(self, values: np.ndarray) -> np.ndarray:
        """From (draw, stratum, age, ...) to (draw, strategy, group, ...)."""
        return values[:, self._order].reshape(
            len(values), len(self.strategies), len(self.groups), *values.shape[3:]
        )

    def chunks(self) -> Iterator[np.ndarray]:
        """As (draw, strategy, group, cycle, from, to)."""
        blocks = [
            (cycle, self.chosen.frame.ages(cycle)[self._ages]) for cycle in range(self.matrices)
        ]
        for _, values in self.chosen.chunks(blocks):
            by_cycle = values.reshape(
                *values.shape[:2], self.matrices, len(self._ages), *values.shape[3:]
            )
            yield self._arranged(by_cycle.swapaxes(2, 3))

    def starts(self) -> Iterator[np.ndarray]:
        """As (draw, strategy, group, state)."""
        chosen = self.chosen
        for draws in np.array_split(chosen.draws, 1 + len(chosen.draws) // 100):
            people = chosen.setup.start.at(
                0, draws, len(draws), chosen.matrices.tunnels, chosen.frame
            )
            yield self._arranged(people[self._ages][:, chosen.strata.index].transpose(3, 1, 0, 2))

    def write_keys_and_start(self, folder: Path, tool: str, ids: list[str]) -> None:
        """`ids` are the tool's names for the draw, strategy, group and state."""
        keys = {
            "draws": pd.DataFrame({"draw": self.chosen.draw_numbers}),
            "strategies": pd.DataFrame({"strategy": self.strategies}),
            "groups": self.groups.reset_index(drop=True),
            "states": pd.DataFrame({"state": self.chosen.states}),
        }
        for (name, table), column in zip(keys.items(), ids, strict=True):
            numbered = table.copy()
            numbered.insert(0, column, 1 + np.arange(len(table)), allow_duplicates=True)
            write_csv(numbered, folder / f"{tool}-{name}.csv")
        stream_csv(numbered_rows(self.starts(), ids, "people"), folder / f"{tool}-start.csv")

    def facts(self, size: str) -> list[str]:
        lines = [
            size,
            *self.chosen.facts(),
            f"The horizon is {self.cycles} cycles. Key files give the label of each id.",
        ]
        return lines + ["The projection's entrants are left out."] * self.open


def numbered_rows(chunks: Iterator[np.ndarray], ids: list[str], value: str) -> Iterator[pa.Table]:
    """A row for each element, with its position from 1 along each axis."""
    done = 0
    for chunk in chunks:
        places = 1 + np.indices(chunk.shape, dtype=np.int32).reshape(chunk.ndim, -1)
        places[0] += done
        done += len(chunk)
        yield pa.table({**dict(zip(ids, places, strict=True)), value: chunk.ravel()})
