"""The table that hesim's `tparams_transprobs` reads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from epidraws.export.amounts import SCRIPT_FACT, script_numbers, write_outcomes
from epidraws.export.cohorts import Cohorts
from epidraws.export.note import Written
from epidraws.export.r_scripts import write_script
from epidraws.export.selection import Selection
from epidraws.export.tidy import stream_csv

_USUAL_PROBABILITIES = 20_000_000
_ID_COLUMNS = ["sample", "strategy_id", "patient_id"]


def write(selection: Selection, folder: Path) -> Written:
    """A row for each matrix, with the start, amounts, keys and script. A group is a "patient"."""
    cohorts = Cohorts(selection)
    size = cohorts.settle_size("probabilities", _USUAL_PROBABILITIES)
    cycle_length, state_count = selection.grid.cycle_length, len(selection.states)
    # hesim picks a matrix by comparing times; starts in mid-cycle keep rounding out of that.
    start_times = np.r_[0, np.arange(1, cohorts.matrices_a_group) + 0.5] * cycle_length
    people_by_group = np.sum(
        [start.sum(axis=(0, 1, 3)) for start in cohorts.start_chunks()], axis=0
    )
    if not people_by_group.any():  # Only empty groups were selected.
        people_by_group += 1
    # hesim must be told the absorbing states. They are found as the matrices stream past.
    is_ever_left = np.zeros(state_count, dtype=bool)

    def tables() -> Iterator[pa.Table]:
        draws_done = 0
        for matrices in cohorts.matrix_chunks():
            moves = matrices * (1 - np.eye(state_count))
            is_ever_left[:] |= moves.any(axis=(0, 1, 2, 3, 5))
            yield _rows(matrices, draws_done, start_times, people_by_group)
            draws_done += len(matrices)

    stream_csv(tables(), folder / "hesim-transitions.csv")
    cohorts.write_keys_and_start(folder, "hesim", [*_ID_COLUMNS, "state_id"])
    absorbing = ", ".join(map(str, 1 + np.flatnonzero(~is_ever_left)))
    write_outcomes(cohorts, folder, "hesim", _ID_COLUMNS)
    how_to_load = write_script(folder, "hesim", absorbing=absorbing, **script_numbers(cohorts))
    return Written([size, *cohorts.facts(), SCRIPT_FACT], how_to_load)


def _rows(
    matrices: np.ndarray, draws_done: int, start_times: np.ndarray, people_by_group: np.ndarray
) -> pa.Table:
    """From (draw, strategy, group, cycle, from, to) to a row for each matrix, read row by row."""
    draw, strategy, group, cycle = np.indices(matrices.shape[:4]).reshape(4, -1)
    ids = (draws_done + draw + 1, strategy + 1, group + 1)
    columns = dict(zip(_ID_COLUMNS, ids, strict=True))
    columns["time_start"] = start_times[cycle]
    if len(people_by_group) > 1:
        columns["patient_wt"] = (people_by_group / people_by_group.sum())[group]
    for number, probabilities in enumerate(matrices.reshape(len(draw), -1).T, 1):
        columns[f"prob_{number}"] = probabilities
    return pa.table(columns)
