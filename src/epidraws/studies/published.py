"""A paper's figures beside a run's."""

import numpy as np
import pandas as pd

from epidraws.data.labels import tidy
from epidraws.data.table import Table


def compare(figures: Table, summary: pd.DataFrame) -> pd.DataFrame:
    """Each row of `figures` names a row of the summary, and the scale into the paper's units."""

    def text(column: str) -> list[str]:
        return [tidy(cell) for cell in figures.column(column).fillna("")]

    found = {
        key: row
        for row, key in enumerate(zip(summary["quantity"], summary["stratum"], strict=True))
    }
    keys = list(zip(text("result"), text("result_stratum"), strict=True))
    figures.require(
        np.array([key in found for key in keys]),
        "result",
        "with its result_stratum is not among the results. Mend the row, or remove `published` "
        "from the study file",
    )
    ours = summary.iloc[[found[key] for key in keys]].reset_index(drop=True)
    scale = figures.numbers("scale")
    return pd.DataFrame(
        {
            "quantity": text("quantity"),
            "stratum": text("stratum"),
            **{
                column: figures.numbers(column, missing=True)
                for column in ("published", "published_lower", "published_upper")
            },
            "ours": ours["mean"] * scale,
            "ours_lower": ours["lower"] * scale,
            "ours_upper": ours["upper"] * scale,
            "note": (pd.Series(text("note")) + " " + ours["note"]).str.strip(),
        }
    )
