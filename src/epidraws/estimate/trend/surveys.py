"""Reading surveys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epidraws.core.errors import InputError, warn
from epidraws.data.table import Table

_ROUNDING = 0.0101
_HUGE_SURVEY = 1_000_000


def read_shares(table: Table, columns: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's shares, and the size of a simple random sample that would be as precise."""
    categories, total, errors = (
        list(columns["categories"].values()),
        columns["total"],
        columns["se"],
    )
    values = np.column_stack(
        [table.amounts(own, whole=not (total or errors)) for own in categories]
    )
    sums = values.sum(axis=1)
    if not (total or errors):
        table.require(sums > 0, categories[0], "is in a row with nobody in it")
        if (np.abs(sums - 100) <= 3).all():
            raise InputError(
                f"{table.name} seems to hold percentages. Give total or se with them; or, if they "
                "are counts, their sum as total."
            )
        return values / sums[:, None], sums / columns["design_effect"]
    whole = 100 if np.median(sums) > 10 else 1
    wrong = np.abs(sums / whole - 1) > _ROUNDING
    if wrong.any():
        table.require(
            ~wrong,
            categories[0],
            f"is in a row whose shares sum to {sums[wrong][0]:.4g}, not {whole}",
        )
    shares = values / sums[:, None]
    if total:
        table.require(table.amounts(total) > 0, total, "is zero")
        return shares, table.amounts(total) / columns["design_effect"]
    variance = sum((table.amounts(own) / whole) ** 2 for own in errors)
    table.require(
        (variance > 0) & (shares.max(axis=1) < 1), errors[0], "is in a row with no spread"
    )
    size = (shares * (1 - shares)).sum(axis=1) / variance
    table.require(size >= 1, errors[0], "is too large. Is it in the same unit as the shares?")
    if whole == 100 and size.min() > _HUGE_SURVEY:
        warn(
            f"{table.name}: the errors imply surveys of {size.min():,.0f} or more. Are they "
            "percentages, as the shares are?"
        )
    return shares, size / columns["design_effect"]
