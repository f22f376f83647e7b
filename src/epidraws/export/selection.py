"""The part of a projection that is exported, and its matrices, a few draws at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epidraws.data.bands import locate, parse_bands
from epidraws.data.labels import label_key
from epidraws.draws import spread_evenly
from epidraws.errors import InputError, require_choice, require_whole, unknown, warn

if TYPE_CHECKING:
    from epidraws.project.projection import Projection

MAX_EXPORTED_VALUES = 2_000_000_000
_MOST_VALUES_A_DRAW = 20_000_000
_VALUES_A_CHUNK = 1_000_000


@dataclass(frozen=True)
class Cells:
    """Where matrices are taken: `table` has a row for each, in the order of `blocks` of ages."""

    table: pd.DataFrame
    blocks: list[tuple[int, np.ndarray]]


class Selection:
    def __init__(
        self,
        result: "Projection",
        /,
        draws: int | str | None = None,
        ages: str | int | None = None,
        years: str | int | None = None,
        **strata: Any,
    ) -> None:
        self.result, self.setup, self.frame = result, result.setup, result.setup.frame
        self.matrices = self.setup.matrices()
        self.states = self.matrices.tunnels.labels
        self.ages, self.years, self._wanted = ages, years, draws
        self.draws = np.arange(len(self.frame.draws))
        if draws not in (None, "all"):
            require_whole("draws", draws, 1, len(self.draws))
            self.draws = spread_evenly(len(self.draws), int(draws or 0))
        if ages is not None and np.isnan(self.frame.cohort_ages).any():
            raise InputError("The projection has no ages to select from.")
        if years is not None and self.frame.first_year is None:
            raise InputError(
                "The projection has no calendar years to select from. For a shorter horizon, "
                "project again with fewer years."
            )
        every = pd.DataFrame(
            self.frame.stratum_labels, columns=list(self.frame.strata), dtype=object
        )
        for dim, wanted in strata.items():
            require_choice("selection", dim, [*self.frame.strata, "draws", "ages", "years"])
            keys = {label_key(label, dim): label for label in self.frame.strata[dim]}
            labels = wanted if isinstance(wanted, list | tuple) else [wanted]
            for label in labels:
                if label_key(label, dim) not in keys:
                    raise unknown(dim, label, keys.values())
            every = every[every[dim].isin([keys[label_key(label, dim)] for label in labels])]
        self.strata = every

    @property
    def draw_numbers(self) -> np.ndarray:
        return self.frame.draws[self.draws]

    def varies_by(self, *dims: str) -> bool:
        return any(dim in value.bands for value in self.matrices.inputs for dim in dims)

    def distinct_cells(self) -> Cells:
        """The ages and cycles that the projection meets, as far as the matrices vary by them."""
        frame = self.frame
        cycles = np.flatnonzero(within(self.years, frame.clock("year"), "years"))
        met = [(cycle, self._whole_years(frame.ages(cycle))) for cycle in cycles.tolist()]
        met = [(cycle, own[within(self.ages, own, "ages")]) for cycle, own in met]
        if not (met := [(cycle, own) for cycle, own in met if own.size]):
            raise InputError("The projection never reaches those ages in those years.")
        by_age, by_time = self.varies_by("age"), self.varies_by("year", "time", "cycle")
        if not by_time:
            met = [(met[0][0], np.concatenate([own for _, own in met]))]
        blocks = [(cycle, np.unique(own) if by_age else own[:1]) for cycle, own in met]
        cycle_of = np.concatenate([[cycle] * len(own) for cycle, own in blocks])
        columns = {"cycle": cycle_of} if by_time else {}
        if by_time and frame.first_year is not None:
            columns["year"] = tidy_numbers(frame.clock("year")[cycle_of])
        if by_age:
            columns["age"] = tidy_numbers(np.concatenate([own for _, own in blocks]))
        return Cells(pd.DataFrame(columns, index=range(len(cycle_of))), blocks)

    def _whole_years(self, ages: np.ndarray) -> np.ndarray:
        bands = [band for value in self.matrices.inputs for band in value.bands.get("age", ())]
        whole = all(edge == np.inf or edge % 1 == 0 for band in bands for edge in band)
        # A cycle that passes a birthday has a matrix of its own, which no whole age stands for.
        floors, inputs = np.floor(ages + 1e-9), self.matrices.inputs
        exact = np.full(len(ages), not whole)
        for value in inputs:
            exact |= value.changes_within("age", ages) | value.changes_within("age", floors)
        return np.where(exact, np.round(ages, 9), floors)

    def entries_a_draw(self, cells: Cells) -> int:
        return len(self.strata) * len(cells.table) * len(self.states) ** 2

    def keys(self, cells: Cells) -> pd.DataFrame:
        """What each of a draw's entries is, in the order of `chunks`."""
        keys = self.strata.merge(cells.table, how="cross")
        for end in ("from", "to"):
            keys = keys.merge(pd.DataFrame({end: self.states}), how="cross")
        return keys

    def settle_size(
        self, a_draw: int, unit: str, usual: int, limit: int = MAX_EXPORTED_VALUES
    ) -> str:
        """State the size first. Unless told otherwise, keep to what the target opens with ease."""
        available, most = len(self.frame.draws), usual // a_draw
        if self._wanted is None and 0 < most < available:
            self.draws = spread_evenly(available, most)
            warn(
                f"All {available:,} draws would make {available * a_draw:,} {unit}, so {most:,} "
                "evenly spaced draws are exported. Select ages, years or strata, or set draws."
            )
        limit = usual if self._wanted is None else limit
        if len(self.draws) * a_draw > limit or a_draw > _MOST_VALUES_A_DRAW:
            raise InputError(
                f"{len(self.draws):,} draws of {a_draw:,} {unit} each are too many: this export "
                f"takes {limit:,} in all, and {_MOST_VALUES_A_DRAW:,} a draw. Select fewer draws, "
                "ages, years or strata."
            )
        size = f"{len(self.draws):,} of {available:,} draws, {len(self.draws) * a_draw:,} {unit}."
        print(f"Exporting {self.result.name}: {size}", flush=True)
        return size

    def chunks(
        self, blocks: Sequence[tuple[int, np.ndarray]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Draw numbers, with their matrices as (draw, stratum, cell, from, to)."""
        size, strata = len(self.states), self.strata.index.to_numpy()
        a_draw = sum(len(ages) for _, ages in blocks) * self.frame.size * size * size
        width = max(1, _VALUES_A_CHUNK // a_draw, min(16, 4 * _VALUES_A_CHUNK // a_draw))
        for first in range(0, len(self.draws), width):
            draws = self.draws[first : first + width]
            parts = [
                np.broadcast_to(
                    self.matrices.step(ages, cycle, draws).matrix,
                    (len(ages), self.frame.size, size, size, len(draws)),
                )[:, strata]
                for cycle, ages in blocks
            ]
            yield self.frame.draws[draws], np.concatenate(parts).transpose(4, 1, 0, 2, 3)

    def facts(self) -> list[str]:
        rules = self.setup.rules
        lines = [
            f"States, in order: {', '.join(map(repr, self.states))}.",
            f"Cycle length: {rules.cycle_length:.17g} years. Conversion: {rules.conversion}.",
            "Each matrix governs the cycle that starts at its age and time. Cycles count from 0.",
            "Draws are joint: one draw number is one sample of every input. Keep them together.",
        ]
        if len(self.states) > len(rules.states):
            lines.append("A state marked '(cycle k)' holds those who have been in it for k cycles.")
        return lines


def within(band: str | int | None, points: np.ndarray, what: str) -> np.ndarray:
    if band is None:
        return np.ones(len(points), dtype=bool)
    return locate(parse_bands([band], what), points) == 0


def tidy_numbers(values: np.ndarray) -> np.ndarray:
    return values.astype(int) if (values % 1 == 0).all() else np.round(values, 9)
