"""A paper's figures beside a run's."""

import pandas as pd

from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import tidy
from epidraws.data.table import Table

_TEXT = ("quantity", "stratum", "result", "result_stratum", "note")
_FIGURES = ("published", "published_lower", "published_upper")


def read_figures(table: Table) -> pd.DataFrame:
    """Each row names a row of the summary, and the scale into the paper's units."""
    columns = {name: [tidy(cell) for cell in table.column(name).fillna("")] for name in _TEXT}
    figures = {name: table.numbers(name, missing=True) for name in _FIGURES}
    return pd.DataFrame({**columns, **figures, "scale": table.numbers("scale")})


def compare(table: Table, summary: pd.DataFrame) -> pd.DataFrame:
    figures = read_figures(table)
    keys = zip(summary["quantity"], summary["stratum"], strict=True)
    found = {key: row for row, key in enumerate(keys)}
    rows = []
    for row, result, stratum in zip(
        table.rows, figures["result"], figures["result_stratum"], strict=True
    ):
        if (result, stratum) not in found:
            strata = summary["stratum"][summary["quantity"] == result]
            fault = (
                unknown_name_error("result_stratum", stratum, strata)
                if len(strata)
                else unknown_name_error("result", result, summary["quantity"].unique())
            )
            raise InputError(
                f"{table.name}, row {row} is not among the results. {fault} Mend the row, or "
                "remove `published` from the study file."
            )
        rows.append(found[result, stratum])
    ours = summary.iloc[rows].reset_index(drop=True)
    return figures[["quantity", "stratum", *_FIGURES]].assign(
        ours=ours["mean"] * figures["scale"],
        ours_lower=ours["lower"] * figures["scale"],
        ours_upper=ours["upper"] * figures["scale"],
        note=(figures["note"] + " " + ours["note"]).str.strip(),
    )
