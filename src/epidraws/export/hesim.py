"""The table that hesim's `tparams_transprobs` reads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from epidraws.export.cohorts import Cohorts
from epidraws.export.origin import Written, write_script
from epidraws.export.selection import Selection
from epidraws.export.tidy import stream_csv

_VALUES = 20_000_000
_IDS = ["sample", "strategy_id", "patient_id"]


def write(chosen: Selection, folder: Path) -> Written:
    cohorts, states = Cohorts(chosen), len(chosen.states)
    size = chosen.settle_size(cohorts.matrices_a_draw * states**2, "probabilities", _VALUES)
    length = chosen.frame.cycle_length
    # hesim picks a matrix by comparing times; starts in mid-cycle keep rounding out of that.
    starts = np.r_[0, np.arange(1, cohorts.matrices) + 0.5] * length
    people = np.sum([own.sum(axis=(0, 1, 3)) for own in cohorts.starts()], axis=0)
    left = np.zeros(states, dtype=bool)

    def tables() -> Iterator[pa.Table]:
        done = 0
        for chunk in cohorts.chunks():
            sample, strategy, group, cycle = np.indices(chunk.shape[:4]).reshape(4, -1)
            ids = dict(zip(_IDS, (done + sample + 1, strategy + 1, group + 1), strict=True))
            done += len(chunk)
            left[:] |= (chunk * (1 - np.eye(states))).any(axis=(0, 1, 2, 3, 5))
            flat = {f"prob_{k + 1}": own for k, own in enumerate(chunk.reshape(-1, states**2).T)}
            weights = {"patient_wt": (people / people.sum())[group]} if len(people) > 1 else {}
            yield pa.table({**ids, "time_start": starts[cycle], **weights, **flat})

    stream_csv(tables(), folder / "hesim-transitions.csv")
    cohorts.write_keys_and_start(folder, "hesim", [*_IDS, "state_id"])
    absorbing = ", ".join(map(str, 1 + np.flatnonzero(~left)))
    loader = write_script(
        folder, "hesim", cycle_length=repr(length), cycles=cohorts.cycles, absorbing=absorbing
    )
    return Written(cohorts.facts(size), loader)
