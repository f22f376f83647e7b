"""A tidy table that an R script reads into an array, for heemod to index."""

from pathlib import Path

from epidraws.export.cohorts import Cohorts, numbered_rows
from epidraws.export.origin import Written, write_script
from epidraws.export.selection import Selection
from epidraws.export.tidy import stream_csv

_ROWS = 5_000_000
_IDS = ["draw_id", "strategy_id", "group_id"]


def write(chosen: Selection, folder: Path) -> Written:
    cohorts = Cohorts(chosen)
    size = chosen.settle_size(cohorts.matrices_a_draw * len(chosen.states) ** 2, "rows", _ROWS)
    rows = numbered_rows(cohorts.chunks(), [*_IDS, "model_time", "from", "to"], "probability")
    stream_csv(rows, folder / "heemod-transitions.csv")
    cohorts.write_keys_and_start(folder, "heemod", [*_IDS, "state_id"])
    loader = write_script(
        folder, "heemod", cycle_length=repr(chosen.frame.cycle_length), cycles=cohorts.cycles
    )
    return Written(cohorts.facts(size), loader)
