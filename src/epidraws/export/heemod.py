"""Tidy tables that an R script reads into arrays, for heemod to index."""

from pathlib import Path

from epidraws.export.amounts import SCRIPT_FACT, script_numbers, write_outcomes
from epidraws.export.cohorts import Cohorts, numbered_rows
from epidraws.export.note import Written
from epidraws.export.r_scripts import write_script
from epidraws.export.selection import Selection
from epidraws.export.tidy import stream_csv

_USUAL_ROWS = 5_000_000
_ID_COLUMNS = ["draw_id", "strategy_id", "group_id"]


def write(selection: Selection, folder: Path) -> Written:
    """A row for each probability, with the start, the amounts, the keys and the script."""
    cohorts = Cohorts(selection)
    size = cohorts.settle_size("rows", _USUAL_ROWS)
    columns = [*_ID_COLUMNS, "model_time", "from", "to"]
    rows = numbered_rows(cohorts.matrix_chunks(), columns, "probability")
    stream_csv(rows, folder / "heemod-transitions.csv")
    cohorts.write_keys_and_start(folder, "heemod", [*_ID_COLUMNS, "state_id"])
    write_outcomes(cohorts, folder, "heemod", _ID_COLUMNS)

    # heemod's own plots need one cost and one effect. Any life-years come last.
    names = list(cohorts.outcomes.discounts)
    utilities = cohorts.outcomes.utilities
    cost = next((name for name in names if name not in utilities), names[0])
    effect = next(iter(utilities), names[-1])
    how_to_load = write_script(
        folder,
        "heemod",
        cost=1 + names.index(cost),
        effect=1 + names.index(effect),
        **script_numbers(cohorts),
    )
    return Written([size, *cohorts.facts(), SCRIPT_FACT], how_to_load)
