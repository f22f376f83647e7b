"""Tables of numbers as text, with words for their headings and units on their money."""

import math
import re

import numpy as np
import pandas as pd

from epidraws.core.summaries import format_number
from epidraws.report.units import PLAIN, chance
from epidraws.report.wording import Wording, capitalised

# Columns whose cells are names from a study or from a program.
_COLUMNS_OF_NAMES = {
    "fit",
    "input",
    "quantity",
    "result",
    "figure",
    "score",
    "first_input",
    "second_input",
}
_MONEY_COLUMN = re.compile(
    r"(incremental_)?(cost|net_benefit)(_at_\w+)?|benefit_at_\w+|icer(_at_\w+)?|swing|threshold"
    r"|(population_)?(evpi|evppi|evsi)|net_gain|study_cost|expected_loss"
)
# These could be a user's names too, so they are put into words only as headings of ours.
_HEADINGS = {
    "lower": "Lower limit",
    "upper": "Upper limit",
    "sd": "SD",
    "se": "Standard error",
    "stratum": "Group",
    "without": "Pooled without it",
}
_COLUMNS_OF_YEARS = {"year", "period"}


def worded(table: pd.DataFrame, wording: Wording, is_economic: bool = False) -> pd.DataFrame:
    """Every cell as text. In a table that `is_economic`, `cost` and `effect` are a decision's."""
    columns = [
        _cells(str(name), cells, wording, is_economic).reset_index(drop=True)
        for name, cells in table.items()
    ]
    text = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    text.columns = [_heading(str(name), wording, is_economic) for name in table.columns]
    return text


def _heading(name: str, wording: Wording, is_economic: bool) -> str:
    if is_economic and wording.counts_effects and name in ("effect", "incremental_effect"):
        return capitalised(name.replace("effect", wording.effects).replace("_", " "))
    if is_economic and name == "icer":
        return f"ICER, {wording.per_effect}"
    if is_economic and name.endswith("net_benefit"):
        return wording.label(name).replace("benefit", "monetary benefit")
    return _HEADINGS.get(name) or wording.label(name)


def _cells(name: str, cells: pd.Series, wording: Wording, is_economic: bool) -> pd.Series:
    def text(cell: object) -> str:
        if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
            return ""
        if isinstance(cell, bool | np.bool_):
            return "yes" if cell else "no"
        if isinstance(cell, float):
            return _number(cell, name, wording, is_economic)
        if isinstance(cell, int) and name not in _COLUMNS_OF_YEARS and abs(cell) >= 10_000:
            return f"{cell:,}"
        if name in _COLUMNS_OF_NAMES:
            return (
                wording.label(cell)
                if re.fullmatch(r"\w+", str(cell))
                else wording.in_text(str(cell))
            )
        return str(cell)

    return pd.Series([text(cell) for cell in cells.tolist()], dtype=object)


def _number(value: float, column: str, wording: Wording, is_economic: bool) -> str:
    if column in _COLUMNS_OF_YEARS:
        return f"{value:g}"
    if "gelman_rubin" in column or "rhat" in column:
        return f"{value:.3f}"
    if is_economic and _MONEY_COLUMN.fullmatch(column):
        return wording.money.number(value)
    if is_economic and column.endswith("effect") and 0.01 <= abs(value) < 1000:
        return f"{value:.3f}"
    if is_economic and column == "probability_best":
        return chance(value)
    # A small number is written out, and not with an exponent.
    return PLAIN.number(value) if 0 < abs(value) < 1e-3 else format_number(value)
