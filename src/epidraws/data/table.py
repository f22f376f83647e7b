"""A user's table, whose columns are read as numbers or labels with errors by row and column."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epidraws.core.bands import Band, is_age_name, is_plain_age_name, looks_like_date, parse_band
from epidraws.core.durations import (
    DAYS_A_YEAR,
    contradicted_unit,
    duration_in_years,
    parse_duration,
    suggests_years,
    timedelta_in_years,
)
from epidraws.core.errors import InputError, unknown_name_error, warn
from epidraws.core.labels import clean_text, is_year_name, name_key, standard_spelling
from epidraws.data.cells import cell_text, is_missing
from epidraws.data.column_numbers import (
    DecimalEvidence,
    DistinctCells,
    parse_durations,
    parse_numbers,
)
from epidraws.data.factors import Factor
from epidraws.data.layout import Layout, SetAside
from epidraws.data.numbers import is_number, parse_number

# What kind of column it is, and what its decimal mark is, are judged from this many rows.
_EVIDENCE_ROWS = 2000
_MOST_QUOTED_CHARACTERS = 60
_HAS_NO_VALUE = "has no value. Fill it in, or leave the row out with the option skip_rows"


@dataclass(frozen=True, repr=False)
class Table:
    """Cells as they were saved. A column is interpreted only when it is asked for.

    Attributes:
        name: What messages call it, such as the name of its file.
        cells: The cells under the header.
        rows: The number of each row as the user sees it.
        decimal: The decimal mark, if the user stated it.
        delimiter: That of the file, or "" if it has none.
        date_order: "dmy", "mdy" or "ymd", if the user stated it.
        totals: Whether to "drop" or "keep" rows that look like totals, if the user stated it.
        layout: How the table was found, and what its publisher means by it.
        set_aside: The rows of the file that are not among these, and why.
        is_settled: Whether totals have been looked for, and the rows set aside have been named.
        before_settling: The table as it was until then, from which other rows can be chosen.
    """

    name: str
    cells: pd.DataFrame
    rows: np.ndarray
    decimal: str | None = None
    delimiter: str = ""
    date_order: str | None = None
    totals: str | None = None
    layout: Layout = field(default_factory=Layout)
    set_aside: tuple[SetAside, ...] = ()
    is_settled: bool = False
    before_settling: "Table | None" = None

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"{self.name}\n{self.cells.set_axis(self.rows)}"

    def __contains__(self, column: object) -> bool:
        return bool(self._positions(str(column)))

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def column(self, name: str) -> pd.Series:
        """The cells of the column with this name, or else with it in another case or spacing."""
        positions = self._positions(name)
        if not positions:
            raise InputError(f"{self.name}: {unknown_name_error('column', name, self.columns)}")
        if len(positions) > 1:
            raise InputError(
                f"{self.name} has {len(positions)} columns named {name!r}. Rename one."
            )
        return self.cells.iloc[:, positions[0]]

    def heading(self, name: str) -> str:
        """The name that a column has in the file, given any name that finds it."""
        return str(self.column(name).name)

    def _positions(self, name: str) -> list[int]:
        """The columns that a name finds. An exact match comes first, since lx is not Lx."""
        named = [(column, position) for position, column in enumerate(self.columns)]
        aliases = self.layout.aliases
        aliased = [(alias, at) for alias in aliases for text, at in named if text == aliases[alias]]
        spellings: tuple[Callable[[str], str], ...] = (str, name_key)
        for spelling in spellings:
            wanted = spelling(name)
            for candidates in (named, aliased):
                positions = {position for text, position in candidates if spelling(text) == wanted}
                if positions:
                    return sorted(positions)
        return []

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
        return replace(
            self, cells=self.cells.iloc[keep], rows=self.rows[keep], before_settling=None
        )

    def only_column(self, position: int) -> "Table":
        """The table with one column alone, which can then be read even if its name is repeated."""
        return replace(self, cells=self.cells.iloc[:, [position]], before_settling=None)

    def without(self, left_out: np.ndarray, reason: str, is_expected: bool = False) -> "Table":
        """The table less the rows that a mask picks, which are recorded as set aside."""
        if not left_out.any():
            return self
        record = SetAside(self.rows[left_out], reason, is_expected)
        return replace(self.take(~left_out), set_aside=(*self.set_aside, record))

    def with_column(self, name: str, cells: ArrayLike) -> "Table":
        """The table with other cells in one of its columns, or with a further column."""
        changed = self.cells.copy(deep=False)
        changed[self.heading(name) if name in self else name] = cells
        return replace(self, cells=changed, before_settling=None)

    def where(self, wanted: Mapping[str, object]) -> "Table":
        """The rows whose label in each column is the one given, or among those given.

        In a column of ages or years, a range such as "40-64" picks all that lie within it.
        """
        if not wanted:
            return self
        try:
            return self._where(wanted)
        except InputError:
            if self.before_settling is None:
                raise
            return self.before_settling.where(wanted)  # They may be among the totals set aside.

    def _where(self, wanted: Mapping[str, object]) -> "Table":
        keep = np.ones(len(self), dtype=bool)
        for column, labels in wanted.items():
            factor = self.factor(column, missing="")
            chosen = labels if isinstance(labels, list | tuple | range) else [labels]
            levels = [level for label in chosen for level in self._levels_meant(factor, label)]
            keep &= np.isin(factor.codes, levels)
        if not keep.any():
            raise InputError(f"{self.name} has no rows with {dict(wanted)}.")
        return self.take(keep)

    def _levels_meant(self, factor: Factor, label: object) -> list[int]:
        """The position of a label, or else those of the ages or years within a range."""
        label = self.label_of_code(factor.name, label)
        span = parse_band(label)
        is_time = is_age_name(factor.name) or is_year_name(factor.name)
        if factor.is_level(label).any() or span is None or not is_time:
            return [factor.position(label)]
        bands = [self.band_of(level) for level in factor.levels]
        within = [
            number
            for number, (level, band) in enumerate(zip(factor.levels, bands, strict=True))
            if (span.holds(band) if band else span.low <= _exact_time(level) < span.high)
        ]
        # A wider band is no loss where narrower ones cover its part of the range.
        for edge in span:
            straddling = [band for band in bands if band and band.low < edge < band.high]
            if straddling and not any(band and edge in band for band in bands):
                raise InputError(
                    f"{self.name}, column {factor.name!r}: {label!r} cuts through the band "
                    f"'{min(straddling, key=lambda band: band.high - band.low)}'. Choose whole "
                    "bands."
                )
        return within or [factor.position(label)]

    def band_of(self, label: object) -> Band | None:
        """The ages or years that a label stands for, if it is a band."""
        return self.layout.age_bands.get(str(label).casefold()) or parse_band(label)

    def label_of_code(self, column: str, value: object) -> object:
        """The label that a file of SPSS, Stata, SAS or R gives to a code. Other values stay."""
        labels = self.layout.value_labels.get(self.heading(column), {})
        label_by_code = {cell_text(code): label for code, label in labels.items()}
        text = cell_text(value)
        return value if text in labels.values() else label_by_code.get(text, value)

    def numbers(self, column: str, *, whole: bool = False, missing: bool = False) -> np.ndarray:
        """A column's finite numbers. With `missing`, a cell with no value is NaN and no error."""
        numbers = self._parse_numbers(column, whole)
        if not missing:
            self.require(~np.isnan(numbers), column, _HAS_NO_VALUE)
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
        years_in_unit = 1.0 if time_unit is None else parse_duration(time_unit, "time_unit")
        if self.holds_durations(column):
            return self._undivided_durations(column)
        if not self.states_units(column):
            if time_unit is not None and (named := contradicted_unit(column, years_in_unit)):
                warn(
                    f"The name of {column!r} says {named}s, but time_unit is {time_unit!r}, which "
                    "is what was used. Check that it is right; if it is, rename the column."
                )
            return np.asarray(self.amounts(column) * years_in_unit)
        distinct, codes = self._distinct(column)
        years: np.ndarray = parse_durations(distinct, duration_in_years)[codes]
        self.require(~np.isnan(years), column, _HAS_NO_VALUE)
        return years

    def _undivided_durations(self, column: str) -> np.ndarray:
        """In years. A difference of dates that has been divided still says that it is days."""
        years = self.amounts(column)
        days = years * DAYS_A_YEAR

        def are_whole(numbers: np.ndarray) -> bool:
            return bool(np.abs(numbers - numbers.round()).max() < 1e-4)

        were_days = any(
            are_whole(days * divisor) for divisor in (DAYS_A_YEAR, 365, DAYS_A_YEAR / 12)
        )
        if years.max() < 1 and not are_whole(days) and (were_days or suggests_years(column)):
            raise InputError(
                f"{self.name}: {column!r} holds durations of at most {days.max():.3g} days, which "
                "seem to have been divided into years or months already. Make them plain numbers, "
                "as R's as.numeric does."
            )
        return years

    def holds_durations(self, column: str) -> bool:
        """Whether the cells are differences of dates, as pandas and R hold them or write them."""
        return self._mostly_durations(column, timedelta_in_years)

    def states_units(self, column: str) -> bool:
        """Whether the cells carry their unit of time: as durations, or as in "18 months".

        Such words are read only as follow-up, since elsewhere "55 years" is a label of age.
        """
        return self._mostly_durations(column, duration_in_years)

    def _mostly_durations(self, column: str, in_years: Callable[[object], float | None]) -> bool:
        series = self.column(column)
        if series.dtype.kind == "m":  # A timedelta.
            return True
        if series.dtype.kind in "fiub":  # A number or a boolean.
            return False
        return self.mostly(column, lambda cell: in_years(cell) is not None)

    def is_numeric(self, column: str) -> bool:
        """True if most values are numbers, so that a typing slip is refused and not a level."""
        series = self.column(column)
        if isinstance(series.dtype, pd.CategoricalDtype):
            return False
        if pd.api.types.is_numeric_dtype(series) or self.holds_durations(column):
            return True
        return self.mostly(column, lambda cell: is_number(cell_text(cell)))

    def mostly(self, column: str, test: Callable[[object], bool]) -> bool:
        """Whether over half of the values at the top of a column pass a test."""
        counts = Counter(self.column(column).iloc[:_EVIDENCE_ROWS].tolist())
        present = {cell: count for cell, count in counts.items() if not is_missing(cell)}
        needed = sum(present.values()) / 2
        passed = failed = 0
        for cell, count in present.items():
            if test(cell):
                passed += count
            else:
                failed += count
            if passed > needed or failed >= needed:
                break
        return passed > needed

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
        return Factor.of(column, labels, codes)

    def to_pandas(self) -> pd.DataFrame:
        """A DataFrame with numbers where a column holds numbers, and tidied labels elsewhere."""
        return pd.DataFrame({column: self._typed_column(column) for column in self.columns})

    def _typed_column(self, column: str) -> np.ndarray:
        if self.holds_durations(column):
            # As bare numbers, they would no longer say that they are years.
            days = self.numbers(column, missing=True) * DAYS_A_YEAR
            return np.asarray(pd.to_timedelta(days, unit="D").round("ms"))
        if self.is_numeric(column) and not is_plain_age_name(column):
            return self.numbers(column, missing=True)
        # Single ages may end in a band such as "85+", and are then all labels.
        factor = self.factor(column, missing="")
        if self.is_numeric(column) and all(is_number(str(level)) for level in factor.levels):
            return self.numbers(column)
        return factor.by_row()

    def _parse_numbers(self, column: str, whole: bool) -> np.ndarray:
        """Each row's number, or NaN where it is missing. Durations are in years."""
        series = self.column(column)
        if pd.api.types.is_numeric_dtype(series):
            return np.asarray(series.to_numpy(dtype=float, na_value=np.nan, copy=True))
        distinct, codes = self._distinct(column)
        if self.holds_durations(column):
            numbers = parse_durations(distinct, timedelta_in_years)
        else:
            evidence = DecimalEvidence(self.decimal, self.delimiter, self.cells[:_EVIDENCE_ROWS])
            numbers = parse_numbers(distinct, evidence, whole)
        by_row: np.ndarray = numbers[codes]
        return by_row

    def _distinct(self, column: str) -> tuple[DistinctCells, np.ndarray]:
        """A column's distinct cells, and each row's position among them."""
        codes, cells = pd.factorize(self.column(column), use_na_sentinel=False)

        def require(valid: np.ndarray, fault: str) -> None:
            self.require(valid[codes], column, fault)

        return DistinctCells(cells.tolist(), require), codes


def _exact_time(label: object) -> float:
    """An age or a year such as 52.4, with either decimal mark; or NaN."""
    number = parse_number(str(label).replace(",", "."), ".")
    return np.nan if number is None else number
