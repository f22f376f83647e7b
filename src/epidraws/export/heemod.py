"""A tidy table that an R script reads into an array, for heemod to index."""

from pathlib import Path

from epidraws.export.cohorts import Cohorts, numbered_rows
from epidraws.export.note import Written
from epidraws.export.r_scripts import write_script
from epidraws.export.selection import Selection
from epidraws.export.tidy import stream_csv

_USUAL_ROWS = 5_000_000
_ID_COLUMNS = ["draw_id", "strategy_id", "group_id"]


def write(selection: Selection, folder: Path) -> Written:
    """A row for each probability, with the start, the keys and the script."""
    cohorts = Cohorts(selection)
    size = selection.settle_size(cohorts.probabilities_a_draw, "rows", _USUAL_ROWS)
    columns = [*_ID_COLUMNS, "model_time", "from", "to"]
    rows = numbered_rows(cohorts.matrix_chunks(), columns, "probability")
    stream_csv(rows, folder / "heemod-transitions.csv")
    cohorts.write_keys_and_start(folder, "heemod", [*_ID_COLUMNS, "state_id"])
    how_to_load = write_script(
        folder, "heemod", cycle_length=repr(selection.grid.cycle_length), cycles=cohorts.cycles
    )
    return Written([size, *cohorts.facts()], how_to_load)
