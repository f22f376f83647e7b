"""A paper's figures beside a run's."""

import pandas as pd

from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import clean_text
from epidraws.data.table import Table

_TEXT_COLUMNS = ("quantity", "stratum", "result", "result_stratum", "note")
_FIGURE_COLUMNS = ("published", "published_lower", "published_upper")


def read_figures(table: Table) -> pd.DataFrame:
    """The paper's figures, each with the row of our summary that answers to it.

    `quantity` and `stratum` are the paper's words, and `result` and `result_stratum` are ours.
    `scale` turns our figure into the paper's units.
    """
    texts = {
        name: [clean_text(cell) for cell in table.column(name).fillna("")] for name in _TEXT_COLUMNS
    }
    figures = {name: table.numbers(name, missing=True) for name in _FIGURE_COLUMNS}
    return pd.DataFrame({**texts, **figures, "scale": table.numbers("scale")})


def compare_with_published(table: Table, summary: pd.DataFrame) -> pd.DataFrame:
    """Each of the paper's figures, with our mean and interval in the same units."""
    figures = read_figures(table)
    summary_keys = zip(summary["quantity"], summary["stratum"], strict=True)
    position_in_summary = {key: position for position, key in enumerate(summary_keys)}
    positions = []
    for row, result, stratum in zip(
        table.rows, figures["result"], figures["result_stratum"], strict=True
    ):
        if (result, stratum) not in position_in_summary:
            raise InputError(
                f"{table.name}, row {row} is not among the results. "
                f"{_unknown_result(result, stratum, summary)} Mend the row, or "
                "remove `published` from the study file."
            )
        positions.append(position_in_summary[result, stratum])
    ours = summary.iloc[positions].reset_index(drop=True)
    return figures[["quantity", "stratum", *_FIGURE_COLUMNS]].assign(
        ours=ours["mean"] * figures["scale"],
        ours_lower=ours["lower"] * figures["scale"],
        ours_upper=ours["upper"] * figures["scale"],
        note=(figures["note"] + " " + ours["note"]).str.strip(),
    )


def _unknown_result(result: str, stratum: str, summary: pd.DataFrame) -> InputError:
    """The error for the stratum if the summary has the result, and otherwise for the result."""
    strata = summary["stratum"][summary["quantity"] == result]
    if len(strata):
        return unknown_name_error("result_stratum", stratum, strata)
    return unknown_name_error("result", result, summary["quantity"].unique())
