"""The costs, utilities and totals that go with the matrices, for hesim and heemod."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epidraws.core.csv_files import write_csv
from epidraws.export.cohorts import Cohorts, numbered_rows
from epidraws.export.r_scripts import r_numbers, r_vector
from epidraws.export.tidy import stream_csv


def write_outcomes(cohorts: Cohorts, folder: Path, tool: str, id_columns: list[str]) -> None:
    """Write every amount, the key to the outcomes, and our totals for the script to check.

    `id_columns` are the tool's names for the ids of the draw, the strategy and the group.
    """
    outcomes = cohorts.outcomes
    names = list(outcomes.discounts)
    key = pd.DataFrame({"outcome_id": 1 + np.arange(len(names)), "outcome": names})
    write_csv(key, folder / f"{tool}-outcomes.csv")
    columns = [f"{part}_{1 + names.index(outcome)}" for outcome, part in outcomes.parts]

    def tables() -> Iterator[pa.Table]:
        draws_done = 0
        for amounts in cohorts.amount_chunks():
            ids = 1 + np.indices(amounts.shape[:-1], dtype=np.int32).reshape(amounts.ndim - 1, -1)
            ids[0] += draws_done
            draws_done += len(amounts)
            by_part = amounts.reshape(-1, len(columns)).T
            yield pa.table([*ids, *by_part], [*id_columns, "model_time", "state_id", *columns])

    stream_csv(tables(), folder / f"{tool}-amounts.csv")
    total_ids = [*id_columns[:2], "stratum_id", "outcome_id"]
    totals = numbered_rows(iter([cohorts.totals()]), total_ids, "total")
    stream_csv(totals, folder / f"{tool}-totals.csv")


def script_numbers(cohorts: Cohorts) -> dict[str, int | str]:
    """The settings that scripts/cohort.R states."""
    outcomes, cycles = cohorts.outcomes, cohorts.cycles
    return {
        "cycle_length": repr(cohorts.selection.grid.cycle_length),
        "cycles": cycles,
        "discount_rates": r_numbers(outcomes.discounts.values()),
        "opening_weights": r_vector(outcomes.opening_weights[:cycles], "cycles"),
        "closing_weights": r_vector(outcomes.closing_weights[:cycles], "cycles"),
        "one_off_weights": r_vector(outcomes.one_off_weights[: cycles + 1], "cycles + 1"),
    }


SCRIPT_FACT = (
    "The script runs the whole model, with its costs, utilities, discounting and cycle correction, "
    "and ends by setting its totals beside ours."
)
