"""What a label says about being a total: "Both sexes" says it, and "Total Health" only might."""

from collections.abc import Iterable
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import Band, is_age_name
from epidraws.core.labels import is_sex_name, is_year_name, sex_of
from epidraws.data.cells import cell_text
from epidraws.data.table import Table


class Claim(IntEnum):
    """How plainly a label says that its row is a total."""

    NONE = 0
    POSSIBLE = 1  # "Total Health Survey", a blank, or a band that holds other bands.
    PLAIN = 2  # "Both sexes", "All ages".
    STANDARDISED = 3  # An average over ages, which no sum can confirm.
    BARE = 4  # "Total", and nothing else.


# In falling order, since a label makes the first claim that it matches.
_PATTERN_OF_CLAIM = {
    Claim.BARE: r"(?:(?:grand |sub[- ]?)?totals?|sum|summe|(?:ins)?gesamt|totaal|totale)\W*",
    Claim.STANDARDISED: r"age[- ](?:standardi[sz]ed|adjusted)\b.*",
    Claim.PLAIN: (
        r"all|overall|persons|people|both (?:sexes|genders)(?: combined)?"
        r"|(?:males? (?:and|&) females?|females? (?:and|&) males?|men (?:and|&) women)"
        r"|all (?:ages|age groups|sexes|persons|people|years|races|regions|areas|causes|sites)"
    ),
    Claim.POSSIBLE: r"(?:all|overall|(?:grand |sub-?)?total|combined|pooled|both)\b.*"
    r"|.*\b(?:sub-?)?total\W*",
}
_ANY_CLAIM = "|".join(_PATTERN_OF_CLAIM.values())
# A publisher has no study named so: "All Sites" is a total, though "All other causes" is not.
_PUBLISHERS_TOTAL = r"all (?!other|remaining).*|global"
# Bands are compared in a column with no more labels than this.
_MOST_BANDS = 500
# In a longer table, a blank is a missing value.
LONGEST_SUMMED_TABLE = 100_000


class LabelColumn(NamedTuple):
    """A column that tells rows apart.

    Attributes:
        labels: Its distinct labels. `claims` and `bands` have an entry for each.
        codes: Each row's position among them.
        bands: The ages or years that each label stands for, or None.
    """

    name: str
    labels: list[str]
    codes: np.ndarray
    claims: np.ndarray
    bands: list[Band | None]

    def parts_of(self, code: int) -> np.ndarray:
        """For each label, whether it could be a part of the total that has this label."""
        span = self.bands[code]
        if span is None:
            is_part = (self.claims < Claim.PLAIN) & (np.array(self.labels) != "")
        else:
            is_part = np.array([band is not None and span.holds(band) for band in self.bands])
        is_part &= ~_holds_another(self.bands)
        is_part[code] = False
        return np.asarray(is_part)

    def is_tiled(self, code: int) -> bool:
        """Whether a label is a band that narrower ones cover from end to end."""
        span = self.bands[code]
        return span is not None and _tile(
            filter(None, compress(self.bands, self.parts_of(code))), span
        )

    def fragments(self) -> dict[int, list[int]]:
        """For each band that narrower ones cover only in part, the codes of those narrower ones."""
        bands = {code: band for code, band in enumerate(self.bands) if band}
        fragments = {}
        # From the narrowest, since a band whose fragments have gone may help to cover a wider one.
        for code, span in sorted(bands.items(), key=lambda item: (item[1].high, -item[1].low)):
            inner = {at: band for at, band in bands.items() if span.holds(band) and band != span}
            finest = compress(inner.values(), ~_holds_another([*inner.values()]))
            if inner and not _tile(finest, span):
                fragments[code] = list(inner)
                bands = {at: band for at, band in bands.items() if at not in inner}
        return fragments


def _tile(parts: Iterable[Band], span: Band) -> bool:
    """Whether these bands cover another from end to end, with no overlap."""
    in_order = sorted(set(parts))
    starts, ends = [band.low for band in in_order], [band.high for band in in_order]
    return [*starts, span.high] == [span.low, *ends]


def is_stratum_name(name: str) -> bool:
    """Whether a column is of ages, years or sexes, which may be written as numbers."""
    return is_age_name(name) or is_year_name(name) or is_sex_name(name)


def label_columns(table: Table) -> list[LabelColumn]:
    """The publisher's strata; or else the columns of text, and of ages, years and sexes."""
    if table.layout.strata:
        return [_label_column(table, name, table.column(name)) for name in table.layout.strata]
    columns = []
    for position, name in enumerate(table.columns):
        alone = table.only_column(position)
        series = alone.cells.iloc[:, 0]
        if series.dtype.kind not in "mM" and (is_stratum_name(name) or not alone.is_numeric(name)):
            columns.append(_label_column(table, name, series))
        elif series.dtype.kind == "O" and _matches(series.iloc[[0, -1]], _ANY_CLAIM).any():
            columns.append(_label_column(table, name, series))  # Numbered rows, and then "Total".
    return columns


def _label_column(table: Table, name: str, series: pd.Series) -> LabelColumn:
    codes, distinct = pd.factorize(series, use_na_sentinel=False)
    bands: list[Band | None]
    if len(distinct) > _MOST_BANDS:  # Such as dates or names, which are too many to tidy.
        labels = pd.Series(distinct, dtype=object).fillna("").astype(str).str.strip()
        bands = [None] * len(labels)
    else:
        labels = pd.Series([cell_text(cell) for cell in distinct.tolist()], dtype=str)
        # Spellings that differ only in case are one label.
        merged_codes, _ = pd.factorize(labels.str.casefold())
        codes, labels = merged_codes[codes], labels.groupby(merged_codes).first()
        bands = [table.band_of(label) for label in labels]

    claims = np.where(_holds_another(bands), Claim.POSSIBLE, Claim.NONE)
    for claim, pattern in reversed(_PATTERN_OF_CLAIM.items()):
        claims[_matches(labels, pattern)] = claim
    if is_sex_name(name) or any(map(sex_of, labels[:_MOST_BANDS])):  # Both eyes are no total.
        claims[_matches(labels, "both")] = Claim.PLAIN
    is_blank = (labels == "").to_numpy(bool)
    if table.layout.strata:
        is_plain = _holds_another(bands) | _matches(labels, _PUBLISHERS_TOTAL)
        if table.layout.blank_means_all:
            is_plain |= is_blank
        claims[is_plain] = np.maximum(claims[is_plain], Claim.PLAIN)
    elif len(table) <= LONGEST_SUMMED_TABLE and is_blank[codes].mean() <= 0.5:
        claims[is_blank] = Claim.POSSIBLE
    if len(labels) == 1:  # It is the whole table's, as when the user chooses "Both".
        claims[:] = Claim.NONE
    return LabelColumn(name, labels.tolist(), codes, claims, bands)


def _matches(labels: pd.Series, pattern: str) -> np.ndarray:
    matches = labels.astype(str).str.fullmatch(f"(?:{pattern})", case=False)
    return np.array(matches.to_numpy(bool, na_value=False))


def _holds_another(bands: list[Band | None]) -> np.ndarray:
    """For each label, whether it is a band with a narrower one inside it."""
    if not any(bands):
        return np.zeros(len(bands), dtype=bool)
    lows, highs = np.array([band or (np.nan, np.nan) for band in bands]).T
    holds = (lows[:, None] <= lows) & (highs <= highs[:, None])  # (wider, narrower)
    return np.asarray((holds & ~holds.T).any(axis=1))
