"""Bands of age or time, as people type them."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import InputError

_N = r"(\d+(?:\.\d+)?)"
_FILLER = re.compile(r"\b(?:aged?|ages)\b|(?<![a-z])(?:years?|yrs?|y|old)\b\.?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|okt|dez|mai|maj)[a-z]*\\.?"
_DATE = re.compile(
    rf"{_MONTH}[-/ .]\d+|\d+[-/ .]+{_MONTH}([-/ ]\d+)?"
    r"|\d{4}-\d\d-\d\d([ t].*)?|\d\d?([/.])\d\d?\3\d{2,4}"
)
_AGE_NAMES = {"age", "ages", "agegroup", "agegrp", "agegp", "ageband", "agecat", "agecategory"}
# Times reached by adding cycles must not fall just short of an edge.
_ROUNDING = 1e-9


class Band(NamedTuple):
    """From `low` up to, and not including, `high`. "15-19" is Band(15, 20)."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{self.low:g}+"
        if self.low % 1 or self.high % 1:
            return f"[{self.low:.12g},{self.high:.12g})"
        if self.high == self.low + 1:
            return f"{self.low:g}"
        return f"{self.low:g}-{self.high - 1:g}"


def parse_band(label: object) -> Band | None:
    """The band that a label stands for, or None. A whole number covers one unit."""
    text = _FILLER.sub(" ", str(label).casefold()).strip()
    text = re.sub(r"\s+", " ", re.sub(r"[‐-―−]", "-", text)).replace("≥", ">=").replace("≤", "<=")
    band = None
    if found := re.fullmatch(rf"\[ ?{_N} ?[,;] ?({_N}|inf) ?\)", text):
        band = Band(float(found[1]), float(found[2]))
    elif found := re.fullmatch(r"(\d+)(?:\.0+)?", text):
        band = Band(float(found[1]), float(found[1]) + 1)
    elif found := re.fullmatch(r"(\d+) ?(?:-+|to|_|\.\.) ?(\d+)", text):
        band = Band(float(found[1]), float(found[2]) + 1)
    elif found := re.fullmatch(
        rf"{_N} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))|>= ?{_N}", text
    ):
        band = Band(float(found[1] or found[2]), math.inf)
    elif found := re.fullmatch(r"(?:>|over|above) ?(\d+)", text):
        band = Band(float(found[1]) + 1, math.inf)
    elif found := re.fullmatch(rf"(?:<|under|below|less than) ?{_N}", text):
        band = Band(0, float(found[1]))
    elif found := re.fullmatch(r"<= ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)", text):
        band = Band(0, float(found[1] or found[2]) + 1)
    return band if band and band.low < band.high else None


def band_label(label: object) -> str:
    """One spelling for each band. "<1" is kept, since "0" would not read as a band."""
    band = parse_band(label)
    if band is None:
        return str(label)
    below = re.match(r"\s*(<(?!=)|under|below|less)", str(label), re.IGNORECASE)
    return f"<{band.high:g}" if below else str(band)


def looks_like_date(label: str) -> bool:
    return bool(_DATE.fullmatch(label.casefold()))


def names_age(name: object) -> bool:
    return re.sub(r"[^a-z]", "", str(name).casefold()) in _AGE_NAMES


def bands_from_edges(edges: Sequence[float]) -> list[Band]:
    are_numbers = all(isinstance(edge, Real) for edge in edges)
    if len(edges) < 2 or not are_numbers or not all(0 <= a < b for a, b in pairwise(edges)):
        raise InputError(f"Band edges must be two or more rising numbers, not {list(edges)}.")
    return [Band(float(low), float(high)) for low, high in pairwise(edges)]


def parse_bands(labels: Iterable[object], where: str, gaps: bool = False) -> list[Band]:
    """Bands in the order given. They may not overlap, nor leave gaps unless that is allowed."""
    bands = []
    for label in labels:
        band = parse_band(label)
        if band is None:
            cause = (
                "It looks like a band that a spreadsheet turned into a date."
                if looks_like_date(str(label))
                else "It holds its upper limit, not its lower. With pandas.cut, give right=False."
                if re.fullmatch(r"\(.*\]", str(label))
                else "Write a whole number, or a band such as '15-19', '85+' or '[0.5,1)'."
            )
            raise InputError(f"{where}: cannot read {str(label)!r} as a band. {cause}")
        bands.append(band)
    for first, second in pairwise(sorted(bands)):
        if second.low < first.high:
            raise InputError(
                f"{where}: the bands '{first}' and '{second}' overlap. Both ends are included, "
                "so '15-19' is followed by '20-24'."
            )
        if second.low > first.high and not gaps:
            raise InputError(f"{where}: there is a gap between '{first}' and '{second}'.")
    return bands


def read_bands(given: Any, where: str, gaps: bool = False) -> list[Band]:
    """From a list of labels, or of edges; in rising order."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if items and all(isinstance(item, str) for item in items):
        return sorted(parse_bands(items, where, gaps))
    if not items or any(isinstance(item, str) for item in items):
        raise InputError(
            f"{where} takes labels, as in ['20-39', '40+'], or edges, as in [20, 40, 60]."
        )
    return bands_from_edges(items)


def locate(bands: Sequence[Band], points: np.ndarray) -> np.ndarray:
    """The position in `bands` of the band that holds each point, or -1."""
    lows, highs = np.array(bands).T
    order = np.argsort(lows)
    nudged = np.asarray(points) + _ROUNDING
    found = order[np.maximum(np.searchsorted(lows[order], nudged, side="right") - 1, 0)]
    return np.where((nudged >= lows[found]) & (nudged < highs[found]), found, -1)


def looks_like_band(label: object) -> bool:
    """Whether a label is an interval, readable or not: "40-49", "(40, 50]" or "0.5-1.5"."""
    text = str(label).strip()
    if re.fullmatch(r"[(\[] ?-?[\d.]+ ?[,;] ?([\d.]+|[Ii]nf) ?[)\]]", text):
        return True
    is_decimal_range = re.fullmatch(rf"{_N} ?(?:[-‐-―−]|to) ?{_N}", text)
    return bool(is_decimal_range or (parse_band(text) and not re.fullmatch(_N, text)))


def shares_in_bands(bands: Sequence[Band], starts: np.ndarray) -> np.ndarray:
    """The share of the year from each start that lies in each band, as (start, band)."""
    lows, highs = np.array(bands).T
    overlap = np.minimum(highs, starts[:, None] + 1) - np.maximum(lows, starts[:, None])
    return np.maximum(overlap, 0)


def mean_over_each_year(values: np.ndarray, bands: Sequence[Band], starts: np.ndarray) -> Any:
    """Values by band, along the last axis, as their mean over the year from each start.

    A year that the bands cover in part gets the mean of that part. One that they miss is NaN.
    """
    shares = shares_in_bands(bands, starts)
    covered = shares.sum(axis=1)
    if (shares > 0).sum(axis=1).max() <= 1:
        return np.where(covered > 0, values[..., shares.argmax(axis=1)], np.nan)
    return values @ shares.T / np.where(covered > 0, covered, np.nan)
