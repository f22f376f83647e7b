"""A user's table, whose columns are read as numbers or labels with errors by row and column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epidraws.core.bands import is_age_name, looks_like_date, parse_band
from epidraws.core.durations import DAYS_A_YEAR, parse_duration, timedelta_in_years
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import (
    Label,
    as_coordinates,
    clean_text,
    label_key,
    name_key,
    natural_order,
    standard_spelling,
)
from epidraws.data.cells import (
    allows_points_between_thousands,
    cell_number,
    cell_text,
    is_missing,
    plain_numbers,
)
from epidraws.data.decimal_marks import find_decimal_mark
from epidraws.data.numbers import MISSING, is_number, reads_either_way

# What kind of column it is, and what its decimal mark is, are judged from this many rows.
_EVIDENCE_ROWS = 2000
_MOST_QUOTED_CHARACTERS = 60


class Factor(NamedTuple):
    """A column of labels: its name, the distinct `levels`, and each row's position among them."""

    name: str
    levels: list[Label]
    codes: np.ndarray

    def position(self, label: object) -> int:
        """The position of a label among the levels, however it is spelt."""
        keys = [label_key(level, self.name) for level in self.levels]
        wanted = label_key(label, self.name)
        if wanted not in keys:
            raise unknown_name_error(f"level of {self.name!r}", label, self.levels)
        return keys.index(wanted)

    def is_level(self, label: object) -> np.ndarray:
        """For each level, whether it is this one, which the column need not hold."""
        wanted = label_key(label, self.name)
        return np.array([label_key(level, self.name) == wanted for level in self.levels])


class _DistinctCells(NamedTuple):
    """A column's distinct cells, which are parsed once each, and each row's position in them."""

    column: str
    cells: list[object]
    codes: np.ndarray


@dataclass(frozen=True, repr=False)
class Table:
    """Cells as they were saved. A column is interpreted only when it is asked for.

    Attributes:
        name: What messages call it, such as the name of its file.
        cells: The cells under the header.
        rows: The number of each row as the user sees it.
        decimal: The decimal mark, if the user stated it.
        delimiter: That of the file, or "" if it has none.
    """

    name: str
    cells: pd.DataFrame
    rows: np.ndarray
    decimal: str | None = None
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"{self.name}\n{self.cells.set_axis(self.rows)}"

    def __contains__(self, column: object) -> bool:
        return name_key(column) in map(name_key, self.columns)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def column(self, name: str) -> pd.Series:
        """The cells of the column with this name, or else with it in another case or spacing."""
        numbered = list(enumerate(self.columns))
        positions = [position for position, column in numbered if column == name]
        if not positions:
            key = name_key(name)
            positions = [position for position, column in numbered if name_key(column) == key]
        if not positions:
            raise InputError(f"{self.name}: {unknown_name_error('column', name, self.columns)}")
        if len(positions) > 1:
            raise InputError(
                f"{self.name} has {len(positions)} columns named {name!r}. Rename one."
            )
        return self.cells.iloc[:, positions[0]]

    def require(self, valid: ArrayLike, column: str, fault: str) -> None:
        """Refuse the first row where `valid` is false. `fault` follows its cell in the message."""
        bad_rows = np.flatnonzero(~np.asarray(valid))
        if not bad_rows.size:
            return
        cell = self.column(column).iloc[bad_rows[0]]
        is_blank = pd.isna(cell) or not clean_text(cell)
        subject = "the cell" if is_blank else repr(cell_text(cell)[:_MOST_QUOTED_CHARACTERS])
        location = f"{self.name}, row {self.rows[bad_rows[0]]}, column {column!r}"
        message = f"{location}: {subject} {fault}."
        if bad_rows.size > 1:
            message += f" ({bad_rows.size - 1:,} more rows have this fault.)"
        raise InputError(message)

    def take(self, keep: np.ndarray) -> "Table":
        """The rows that a mask or a list of positions picks, which keep their numbers."""
        return replace(self, cells=self.cells.iloc[keep], rows=self.rows[keep])

    def where(self, wanted: Mapping[str, object]) -> "Table":
        """The rows whose label in each column is the one given, or among those given."""
        keep = np.ones(len(self), dtype=bool)
        for column, labels in wanted.items():
            factor = self.factor(column, missing="")
            chosen = labels if isinstance(labels, list | tuple | range) else [labels]
            keep &= np.isin(factor.codes, [factor.position(label) for label in chosen])
        if not keep.any():
            raise InputError(f"{self.name} has no rows with {dict(wanted)}.")
        return self.take(keep)

    def numbers(self, column: str, *, whole: bool = False, missing: bool = False) -> np.ndarray:
        """A column's finite numbers. With `missing`, a cell with no value is NaN and no error."""
        numbers = self._parse_numbers(column, whole)
        if not missing:
            self.require(
                ~np.isnan(numbers),
                column,
                "has no value. Fill it in, or leave the row out with the option skip_rows",
            )
        self.require(~np.isinf(numbers), column, "is not finite")
        if whole:
            has_fraction = numbers % 1 > 0
            self.require(~has_fraction, column, "is not a whole number")
        return numbers

    def amounts(self, column: str, *, whole: bool = False, missing: bool = False) -> np.ndarray:
        """Numbers that cannot be negative, such as counts and follow-up."""
        numbers = self.numbers(column, whole=whole, missing=missing)
        self.require(~(numbers < 0), column, "is negative")
        return numbers

    def follow_up(self, column: str, time_unit: str | None) -> np.ndarray:
        """Amounts of time: in years if `time_unit` is stated, or if the cells are durations."""
        if time_unit is None:
            return self.amounts(column)
        years_in_unit = parse_duration(time_unit, "time_unit")
        times = self.amounts(column)
        return times if self.holds_durations(column) else times * years_in_unit

    def holds_durations(self, column: str) -> bool:
        """Whether the cells carry their unit with them, as a difference of two dates does."""
        series = self.column(column)
        if series.dtype.kind == "m":  # A timedelta.
            return True
        if series.dtype.kind in "fiub":  # A number or a boolean.
            return False
        present = [cell for cell in series.iloc[:_EVIDENCE_ROWS] if cell_text(cell)]
        return sum(timedelta_in_years(cell) is not None for cell in present) > len(present) / 2

    def is_numeric(self, column: str) -> bool:
        """True if most values are numbers, so that a typing slip is refused and not a level."""
        series = self.column(column)
        if isinstance(series.dtype, pd.CategoricalDtype):
            return False
        if pd.api.types.is_numeric_dtype(series) or self.holds_durations(column):
            return True
        texts = [cell_text(cell) for cell in series.iloc[:_EVIDENCE_ROWS]]
        present = [text for text in texts if text.casefold() not in MISSING]
        return sum(map(is_number, present)) > len(present) / 2

    def factor(self, column: str, *, missing: str | None = None) -> Factor:
        """A column as labels. Those that differ in case, spacing or a band's spelling are one.

        An empty cell is refused, unless `missing` gives the label that it is to have.
        """
        series = self.column(column)
        is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
        codes, distinct = pd.factorize(series, sort=is_categorical, use_na_sentinel=False)
        labels = [standard_spelling(cell_text(cell), column) or missing or "" for cell in distinct]
        if missing is None:
            has_label = np.array([bool(label) for label in labels])
            self.require(has_label[codes], column, "has no label")
        if is_age_name(column) or any("-" in label and parse_band(label) for label in labels):
            is_date = np.array([looks_like_date(label) for label in labels])
            self.require(
                ~is_date[codes],
                column,
                "is a date: the spreadsheet has changed a band such as 10-14. Format the column "
                "as text and type the band again",
            )
        levels, level_of_label = _merge_spellings(labels, column)
        return Factor(column, as_coordinates(levels, column), level_of_label[codes])

    def to_pandas(self) -> pd.DataFrame:
        """A DataFrame with numbers where a column holds numbers, and tidied labels elsewhere."""
        return pd.DataFrame({column: self._typed_column(column) for column in self.columns})

    def _typed_column(self, column: str) -> np.ndarray:
        if self.holds_durations(column):
            # As bare numbers, they would no longer say that they are years.
            days = self.numbers(column, missing=True) * DAYS_A_YEAR
            return np.asarray(pd.to_timedelta(days, unit="D").round("ms"))
        if self.is_numeric(column) and not is_age_name(column):
            return self.numbers(column, missing=True)
        # Single ages may end in a band such as "85+", and are then all labels.
        factor = self.factor(column, missing="")
        if self.is_numeric(column) and all(is_number(str(level)) for level in factor.levels):
            return self.numbers(column)
        labels: np.ndarray = np.array(factor.levels)[factor.codes]
        return labels

    def _parse_numbers(self, column: str, whole: bool) -> np.ndarray:
        """Each row's number, or NaN where it is missing. Durations are in years."""
        series = self.column(column)
        if pd.api.types.is_numeric_dtype(series):
            return np.asarray(series.to_numpy(dtype=float, na_value=np.nan, copy=True))
        codes, cells = pd.factorize(series, use_na_sentinel=False)
        distinct = _DistinctCells(column, list(cells), codes)
        if self.holds_durations(column):
            numbers = self._parse_durations(distinct)
        elif (plain := self._parse_plain(distinct.cells)) is not None:
            numbers = plain
        else:
            numbers = self._parse_formatted(distinct, whole)
        by_row: np.ndarray = numbers[distinct.codes]
        return by_row

    def _parse_durations(self, distinct: _DistinctCells) -> np.ndarray:
        years = [
            np.nan if is_missing(cell) else timedelta_in_years(cell) for cell in distinct.cells
        ]
        is_duration = np.array([length is not None for length in years])
        self._require_of_cells(is_duration, distinct, "is not a duration, as other cells are")
        return np.array(years, dtype=float)

    def _parse_plain(self, cells: Sequence[object]) -> np.ndarray | None:
        """The cells as Python reads them, or None if it cannot, or if it might misread a point."""
        if self.decimal == "," or self.delimiter == ";":
            return None
        if self.decimal is None and all(map(allows_points_between_thousands, cells)):
            return None
        return plain_numbers(cells)

    def _parse_formatted(self, distinct: _DistinctCells, whole: bool) -> np.ndarray:
        """Cells that may have decimal commas, thousands separators, percent signs, yes or no."""
        texts = [clean_text(cell) if isinstance(cell, str) else "" for cell in distinct.cells]
        decimal = self.decimal or self._decimal_mark(distinct, texts, whole)
        parsed = [cell_number(cell, decimal) for cell in distinct.cells]
        self._require_of_cells(
            np.array([number is not None for number in parsed]),
            distinct,
            f"is not a number (with {decimal!r} as the decimal mark)",
        )
        numbers = np.array(parsed, dtype=float)
        is_percentage = np.array([text.endswith("%") for text in texts])
        if is_percentage.any():
            # Zero and a missing value need no sign, and nor does a cell that is not text.
            needs_sign = (np.abs(numbers) > 0) & (np.array(texts) != "")
            self._require_of_cells(
                is_percentage | ~needs_sign,
                distinct,
                "has no percent sign, while other cells of the column have one",
            )
        return numbers

    def _decimal_mark(self, distinct: _DistinctCells, texts: Sequence[str], whole: bool) -> str:
        decimal = find_decimal_mark(texts, self.cells.iloc[:_EVIDENCE_ROWS], self.delimiter, whole)
        if decimal is None:
            self._require_of_cells(
                np.array([not reads_either_way(text) for text in texts]),
                distinct,
                "could hold a decimal mark or a thousands separator. Set the option decimal to '.' "
                "or ','",
            )
        assert decimal is not None, "The mark is open only if some cell reads either way."
        return decimal

    def _require_of_cells(self, valid: np.ndarray, distinct: _DistinctCells, fault: str) -> None:
        """As `require`, where `valid` is for each distinct cell."""
        self.require(valid[distinct.codes], distinct.column, fault)


def _merge_spellings(labels: Sequence[str], column: str) -> tuple[list[str], np.ndarray]:
    """The levels in their natural order, each as it was first spelt, and each label's level."""
    keys = [label_key(label, column) for label in labels]
    first_spelling: dict[str, str] = {}
    for key, label in zip(keys, labels, strict=True):
        first_spelling.setdefault(key, label)
    unordered = list(first_spelling.values())
    levels = [unordered[position] for position in natural_order(unordered)]
    position_of_key = {label_key(level, column): position for position, level in enumerate(levels)}
    return levels, np.array([position_of_key[key] for key in keys], dtype=int)
