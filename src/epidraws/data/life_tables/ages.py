"""The ages of a life table, which publishers write in ways of their own."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from epidraws.core.bands import Band, band_label, is_age_name, parse_bands
from epidraws.core.labels import as_coordinates, name_key
from epidraws.data.factors import Factor
from epidraws.data.table import Table

_RANGE = re.compile(r"(\d+) ?(?:[-‐-―−]|to) ?(\d+)")
_ABRIDGED_START = [0, 1, 5]
# A table of rates that reaches this age ends in an open band.
_OLD_AGE = 85
_ABRIDGED_WIDTHS = ({5}, {10})


def with_ages_as_bands(table: Table, column: str, is_probability: bool) -> Table:
    """The table with any ages that depend on their neighbours written out as bands.

    This comes before any ages are chosen. `is_probability` says that the table gives qx, whose
    meaning depends on its band's width.
    """
    ages = table.factor(column)
    bands = _sharing_edges(table, ages) or _from_lower_bounds(ages, is_probability)
    if bands is None:
        return table
    return table.with_column(column, np.array([str(band) for band in bands])[ages.codes])


def split_choice(where: Mapping[str, Any], age: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The user's choice of rows by other columns, and their choice of ages."""
    of_ages = {
        name: labels
        for name, labels in where.items()
        if name_key(name) == name_key(age) or is_age_name(name) or name_key(name) == "x"
    }
    return {name: where[name] for name in where if name not in of_ages}, of_ages


def read_ages(table: Table, column: str) -> tuple[Factor, list[Band]]:
    """A column of ages as the dimension `age`, with the band of each of its levels."""
    ages = table.factor(column)
    merged = Factor.of("age", [_as_band_label(table, level) for level in ages.levels], ages.codes)
    return merged, parse_bands(merged.levels, f"{table.name}, column {table.heading(column)!r}")


def with_open_last_band(ages: Factor, bands: list[Band]) -> tuple[Factor, list[Band]]:
    """The ages with the last one open, as it is if everybody dies in it."""
    bands = [*bands[:-1], Band(bands[-1].low, math.inf)]
    labels = [*map(str, ages.levels[:-1]), str(bands[-1])]
    return ages._replace(levels=as_coordinates(labels, "age")), bands


def _as_band_label(table: Table, label: object) -> str:
    publishers_band = table.layout.age_bands.get(str(label).casefold())
    return band_label(label) if publishers_band is None else str(publishers_band)


def _sharing_edges(table: Table, ages: Factor) -> list[Band] | None:
    """Bands such as 0-1, 1-2 and 2-3 run between exact ages: each ends where the next starts."""
    ranges = [_RANGE.fullmatch(str(level)) for level in ages.levels]
    edges = [Band(float(match[1]), float(match[2])) for match in ranges if match]
    if len(edges) < 2 or any(first.high != second.low for first, second in pairwise(sorted(edges))):
        return None
    bands = [
        Band(float(match[1]), float(match[2])) if match else table.band_of(level)
        for level, match in zip(ages.levels, ranges, strict=True)
    ]
    return None if None in bands else list(filter(None, bands))


def _from_lower_bounds(ages: Factor, is_probability: bool) -> list[Band] | None:
    """An abridged table may give only each band's first age: 0, 1, 5, 10 and so on."""
    texts = [str(level).removesuffix("+") for level in ages.levels]
    if len(texts) < 3 or not all(text.isascii() and text.isdigit() for text in texts):
        return None
    starts = [int(text) for text in texts]
    is_classic = starts[:3] == _ABRIDGED_START
    widths = set(np.diff(starts[2:] if is_classic else starts).tolist())
    # Elsewhere, a probability at every fifth age could be for one year or for five.
    if widths not in _ABRIDGED_WIDTHS or (is_probability and not is_classic):
        return None
    # A qx of 1 opens the last band later. A lower one is for as many years as the one before it.
    is_open = str(ages.levels[-1]).endswith("+") or (not is_probability and starts[-1] >= _OLD_AGE)
    end = math.inf if is_open else starts[-1] + widths.pop()
    return [Band(low, high) for low, high in pairwise([*starts, end])]
