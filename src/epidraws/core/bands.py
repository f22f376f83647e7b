"""Bands of age or time, as people type them."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import InputError

_NUMBER = r"(\d+(?:\.\d+)?)"
_WORDS_OF_AGE = re.compile(r"\b(?:aged?|ages)\b|(?<![a-z])(?:years?|yrs?|y|old)\b\.?")

# The ways of writing a band, in lower case, and with plain hyphens and no words of age.
_HALF_OPEN = re.compile(rf"\[ ?{_NUMBER} ?[,;] ?({_NUMBER}|inf) ?\)")  # [0.5,1)
_WHOLE_NUMBER = re.compile(r"(\d+)(?:\.0+)?")  # 40
_INCLUSIVE_RANGE = re.compile(r"(\d+) ?(?:-+|to|_|\.\.) ?(\d+)")  # 15-19
_AT_LEAST = re.compile(  # 85+
    rf"{_NUMBER} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))|>= ?{_NUMBER}"
)
_OVER = re.compile(r"(?:>|over|above) ?(\d+)")  # >84
_UNDER = re.compile(rf"(?:<|under|below|less than) ?{_NUMBER}")  # <5
_AT_MOST = re.compile(r"<= ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)")  # <=4

# A spreadsheet turns "5-9" into "09-May", or into "2024-05-09".
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|okt|dez|mai|maj)[a-z]*\\.?"
_DATE = re.compile(
    rf"{_MONTH}[-/ .]\d+|\d+[-/ .]+{_MONTH}([-/ ]\d+)?"
    r"|\d{4}-\d\d-\d\d([ t].*)?|\d\d?([/.])\d\d?\3\d{2,4}"
)
_AGE_NAMES = {"age", "ages", "agegroup", "agegrp", "agegp", "ageband", "agecat", "agecategory"}
# In letters alone: "Ten-Year Age Groups", "Age recode with <1 year olds", "age_name".
_PUBLISHERS_AGE_NAME = re.compile(
    r"(?:single|five|ten)yearage(?:s|groups)|agegroups|agerecode.*|age(?:group)?name"
    r"|age(?:in)?years"
)
# Times reached by adding cycles must not fall just short of an edge.
_ROUNDING_ALLOWANCE = 1e-9
# A band that starts later than this is of calendar years, and not of ages.
_FIRST_CALENDAR_YEAR = 1500


class Band(NamedTuple):
    """From `low` up to, and not including, `high`. "15-19" is Band(15, 20)."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{self.low:g}+"
        has_fractional_edge = self.low % 1 or self.high % 1
        if has_fractional_edge:
            return f"[{self.low:.12g},{self.high:.12g})"
        if self.high == self.low + 1:
            return f"{self.low:g}"
        return f"{self.low:g}-{self.high - 1:g}"

    def holds(self, other: "Band") -> bool:
        """Whether another band lies wholly within this one."""
        return self.low <= other.low and other.high <= self.high


def parse_band(label: object) -> Band | None:
    """The band that a label stands for, or None. A whole number covers one unit."""
    text = _WORDS_OF_AGE.sub(" ", str(label).casefold()).strip()
    text = re.sub(r"[‐-―−]", "-", text)
    text = re.sub(r"\s+", " ", text).replace("≥", ">=").replace("≤", "<=")
    band = _band_in_plain_text(text)
    return band if band and band.low < band.high else None


def _band_in_plain_text(text: str) -> Band | None:
    # Ages are in completed years, so a band that includes 19 runs up to 20.
    if match := _HALF_OPEN.fullmatch(text):
        return Band(float(match[1]), float(match[2]))
    if match := _WHOLE_NUMBER.fullmatch(text):
        return Band(float(match[1]), float(match[1]) + 1)
    if match := _INCLUSIVE_RANGE.fullmatch(text):
        return Band(float(match[1]), float(match[2]) + 1)
    if match := _AT_LEAST.fullmatch(text):
        return Band(float(match[1] or match[2]), math.inf)
    if match := _OVER.fullmatch(text):
        return Band(float(match[1]) + 1, math.inf)
    if match := _UNDER.fullmatch(text):
        return Band(0, float(match[1]))
    if match := _AT_MOST.fullmatch(text):
        return Band(0, float(match[1] or match[2]) + 1)
    return None


def band_label(label: object) -> str:
    """One spelling for each band. "<1" is kept, since "0" would not read as a band."""
    band = parse_band(label)
    if band is None:
        return str(label)
    is_written_as_under = re.match(r"\s*(<(?!=)|under|below|less)", str(label), re.IGNORECASE)
    return f"<{band.high:g}" if is_written_as_under else str(band)


def looks_like_date(label: str) -> bool:
    """Whether a label may be a band that a spreadsheet turned into a date."""
    return bool(_DATE.fullmatch(label.casefold()))


def looks_like_band(label: object) -> bool:
    """Whether a label is an interval, readable or not: "40-49", "(40, 50]" or "0.5-1.5"."""
    text = str(label).strip()
    is_in_brackets = re.fullmatch(r"[(\[] ?-?[\d.]+ ?[,;] ?([\d.]+|[Ii]nf) ?[)\]]", text)
    is_decimal_range = re.fullmatch(rf"{_NUMBER} ?(?:[-‐-―−]|to) ?{_NUMBER}", text)
    if is_in_brackets or is_decimal_range:
        return True
    return parse_band(text) is not None and not re.fullmatch(_NUMBER, text)


def is_plain_age_name(name: object) -> bool:
    """Whether a name is "age", "Age group" or the like, whose labels are given one spelling."""
    return re.sub(r"[^a-z]", "", str(name).casefold()) in _AGE_NAMES


def is_age_name(name: object) -> bool:
    """Whether the name of a column or a dimension means age, in plain words or a publisher's."""
    letters = re.sub(r"[^a-z]", "", str(name).casefold())
    return letters in _AGE_NAMES or bool(_PUBLISHERS_AGE_NAME.fullmatch(letters))


def bands_from_edges(edges: Sequence[float]) -> list[Band]:
    """The bands between each edge and the next: [20, 40, 60] gives 20-39 and 40-59."""
    are_numbers = len(edges) >= 2 and all(isinstance(edge, Real) for edge in edges)
    if not are_numbers or not all(0 <= low < high for low, high in pairwise(edges)):
        raise InputError(f"Band edges must be two or more rising numbers, not {list(edges)}.")
    return [Band(float(low), float(high)) for low, high in pairwise(edges)]


def parse_bands(labels: Iterable[object], where: str, gaps: bool = False) -> list[Band]:
    """The bands that these labels stand for, in the order given. They may not overlap.

    Args:
        labels: Such as "15-19", "85+" or 40.
        where: What messages call them.
        gaps: There may be gaps between the bands.
    """
    bands = []
    for label in labels:
        band = parse_band(label)
        if band is None:
            cause = _why_not_a_band(str(label))
            raise InputError(f"{where}: cannot read {str(label)!r} as a band. {cause}")
        bands.append(band)
    for earlier, later in pairwise(sorted(bands)):
        if later.low < earlier.high:
            remedy = "Both ends are included, so '15-19' is followed by '20-24'."
            if earlier.low > _FIRST_CALENDAR_YEAR:
                remedy += (
                    f" To use one period of a table, read it with where={{'year': '{later}'}}."
                )
            raise InputError(f"{where}: the bands '{earlier}' and '{later}' overlap. {remedy}")
        if later.low > earlier.high and not gaps:
            raise InputError(f"{where}: there is a gap between '{earlier}' and '{later}'.")
    return bands


def _why_not_a_band(label: str) -> str:
    if looks_like_date(label):
        return "It looks like a band that a spreadsheet turned into a date."
    if re.fullmatch(r"\(.*\]", label):
        return "It holds its upper limit, not its lower. With pandas.cut, give right=False."
    return "Write a whole number, or a band such as '15-19', '85+' or '[0.5,1)'."


def read_bands(labels_or_edges: object, where: str, gaps: bool = False) -> list[Band]:
    """Bands in rising order, from a user's list of labels or of edges. See `parse_bands`."""
    listed: list[Any] = []
    if isinstance(labels_or_edges, Iterable) and not isinstance(labels_or_edges, str):
        listed = list(labels_or_edges)
    are_text = [isinstance(label_or_edge, str) for label_or_edge in listed]
    if listed and all(are_text):
        return sorted(parse_bands(listed, where, gaps))
    if listed and not any(are_text):
        return bands_from_edges(listed)
    raise InputError(f"{where} takes labels, as in ['20-39', '40+'], or edges, as in [20, 40, 60].")


def find_bands(bands: Sequence[Band], points: np.ndarray) -> np.ndarray:
    """The position in `bands`, which may be in any order, of the band with each point, or -1."""
    lows, highs = np.array(bands).T
    rising = np.argsort(lows)
    nudged = np.asarray(points) + _ROUNDING_ALLOWANCE
    # Only the last band that starts at or before a point can hold it.
    bands_started = np.searchsorted(lows[rising], nudged, side="right")
    candidate = rising[np.maximum(bands_started - 1, 0)]
    is_inside = (nudged >= lows[candidate]) & (nudged < highs[candidate])
    return np.where(is_inside, candidate, -1)


def shares_in_bands(bands: Sequence[Band], starts: np.ndarray) -> np.ndarray:
    """The share of the year from each start that lies in each band, as (start, band)."""
    lows, highs = np.array(bands).T
    overlap = np.minimum(highs, starts[:, None] + 1) - np.maximum(lows, starts[:, None])
    shares: np.ndarray = np.maximum(overlap, 0)
    return shares


def mean_over_each_year(
    values: np.ndarray, bands: Sequence[Band], starts: np.ndarray
) -> np.ndarray:
    """Values as (..., band), turned into their mean over the year from each start: (..., start).

    A year that the bands cover in part gets the mean of that part. One that they miss is NaN.
    """
    shares = shares_in_bands(bands, starts)
    share_covered = shares.sum(axis=1)
    most_bands_in_a_year = (shares > 0).sum(axis=1).max()
    if most_bands_in_a_year <= 1:
        # With nothing to average, each year takes its band's value exactly.
        return np.where(share_covered > 0, values[..., shares.argmax(axis=1)], np.nan)
    means: np.ndarray = values @ shares.T / np.where(share_covered > 0, share_covered, np.nan)
    return means
