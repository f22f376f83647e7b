"""The ages of a life table, which publishers write in ways of their own."""

import math
import re
from itertools import pairwise

import numpy as np

from epidraws.core.bands import Band, band_label, parse_bands
from epidraws.core.labels import as_coordinates
from epidraws.data.factors import Factor
from epidraws.data.table import Table

_RANGE = re.compile(r"(\d+) ?(?:[-‐-―−]|to) ?(\d+)")
_ABRIDGED_START = [0, 1, 5]
_ABRIDGED_WIDTHS = ({5}, {10})


def read_ages(table: Table, column: str, is_probability: bool) -> tuple[Factor, list[Band]]:
    """A column of ages as the dimension `age`, with the band of each of its levels.

    `is_probability` says that the table gives qx, whose meaning depends on its band's width.
    """
    ages = table.factor(column)
    bands = _sharing_edges(table, ages) or _from_lower_bounds(ages, is_probability)
    if bands is None:
        labels = [_as_band_label(table, level) for level in ages.levels]
    else:
        labels = [str(band) for band in bands]
    merged = Factor.of("age", labels, ages.codes)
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
    """An abridged table may give only each band's first age: 0, 1, 5, 10. Its last band is open."""
    texts = [str(level).removesuffix("+") for level in ages.levels]
    if len(texts) < 3 or not all(text.isascii() and text.isdigit() for text in texts):
        return None
    starts = [int(text) for text in texts]
    is_classic = starts[:3] == _ABRIDGED_START
    widths = set(np.diff(starts[2:] if is_classic else starts).tolist())
    # Elsewhere, a probability at every fifth age could be for one year or for five.
    if widths not in _ABRIDGED_WIDTHS or (is_probability and not is_classic):
        return None
    return [Band(low, high) for low, high in pairwise([*starts, math.inf])]
