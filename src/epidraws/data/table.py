"""A user's table, whose columns are read as numbers or labels with errors by row and column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import looks_like_date, names_age, parse_band
from epidraws.core.durations import DAYS_A_YEAR, duration_in_years, in_years
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import (
    Label,
    as_coordinates,
    label_key,
    name_key,
    natural_order,
    spelling,
    tidy,
)
from epidraws.data import numbers as spelt

_EVIDENCE_ROWS = 2000


class Factor(NamedTuple):
    """A column of labels: the distinct `levels`, and each row's position among them."""

    name: str
    levels: list[Label]
    codes: np.ndarray

    def position(self, label: object) -> int:
        keys = [label_key(level, self.name) for level in self.levels]
        if label_key(label, self.name) not in keys:
            raise unknown_name_error(f"level of {self.name!r}", label, self.levels)
        return keys.index(label_key(label, self.name))

    def is_level(self, label: object) -> np.ndarray:
        """For each level, whether it is this one, which the column need not hold."""
        wanted = label_key(label, self.name)
        return np.array([label_key(level, self.name) == wanted for level in self.levels])


@dataclass(frozen=True, repr=False)
class Table:
    """Cells as they were saved. `rows` numbers them as the user sees them."""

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
        found = [place for place, column in enumerate(self.columns) if column == name] or [
            place for place, column in enumerate(self.columns) if name_key(column) == name_key(name)
        ]
        if not found:
            raise InputError(f"{self.name}: {unknown_name_error('column', name, self.columns)}")
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        return self.cells.iloc[:, found[0]]

    def require(self, valid: Any, column: str, fault: str) -> None:
        """Refuse the first row where `valid` is false."""
        bad = np.flatnonzero(~np.asarray(valid))
        if bad.size:
            cell = self.column(column).iloc[bad[0]]
            shown = "the cell" if pd.isna(cell) or not tidy(cell) else repr(_text(cell)[:60])
            others = f" ({bad.size - 1:,} more rows have this fault.)" if bad.size > 1 else ""
            place = f"{self.name}, row {self.rows[bad[0]]}, column {column!r}"
            raise InputError(f"{place}: {shown} {fault}.{others}")

    def take(self, keep: np.ndarray) -> "Table":
        return replace(self, cells=self.cells.iloc[keep], rows=self.rows[keep])

    def where(self, wanted: Mapping[str, Any]) -> "Table":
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
        values = self._parse(column, whole)
        if not missing:
            self.require(
                ~np.isnan(values),
                column,
                "has no value. Fill it in, or leave the row out with the option skip_rows",
            )
        self.require(~np.isinf(values), column, "is not finite")
        if whole:
            self.require(~(values % 1 > 0), column, "is not a whole number")
        return values

    def amounts(self, column: str, *, whole: bool = False, missing: bool = False) -> np.ndarray:
        """Numbers that cannot be negative, such as counts and follow-up."""
        values = self.numbers(column, whole=whole, missing=missing)
        self.require(~(values < 0), column, "is negative")
        return values

    def follow_up(self, column: str, time_unit: str | None) -> np.ndarray:
        """Amounts of time: in years if `time_unit` is stated, or if the cells are durations."""
        if time_unit is None:
            return self.amounts(column)
        years_in_unit = in_years(time_unit, "time_unit")
        return self.amounts(column) * (1 if self.holds_durations(column) else years_in_unit)

    def holds_durations(self, column: str) -> bool:
        """Whether the cells carry their own unit, as a difference of two dates does."""
        series = self.column(column)
        if series.dtype.kind in "mfiub":
            return series.dtype.kind == "m"
        present = [cell for cell in series.iloc[:_EVIDENCE_ROWS] if _text(cell)]
        return sum(duration_in_years(cell) is not None for cell in present) > len(present) / 2

    def is_numeric(self, column: str) -> bool:
        """True if most values are numbers, so that a typing slip is refused and not a level."""
        series = self.column(column)
        if isinstance(series.dtype, pd.CategoricalDtype):
            return False
        if pd.api.types.is_numeric_dtype(series) or self.holds_durations(column):
            return True
        cells = [_text(cell) for cell in series.iloc[:_EVIDENCE_ROWS]]
        present = [cell for cell in cells if cell.casefold() not in spelt.MISSING]
        return sum(map(spelt.is_number, present)) > len(present) / 2

    def factor(self, column: str, *, missing: str | None = None) -> Factor:
        """Labels that differ only in case, spacing or the spelling of a band are one level."""
        series = self.column(column)
        ordered = isinstance(series.dtype, pd.CategoricalDtype)
        codes, distinct = pd.factorize(series, sort=ordered, use_na_sentinel=False)
        texts = [spelling(_text(cell), column) or missing or "" for cell in distinct]
        if missing is None:
            self.require(np.array([bool(text) for text in texts])[codes], column, "has no label")
        if names_age(column) or any("-" in text and parse_band(text) for text in texts):
            self.require(
                ~np.array([looks_like_date(text) for text in texts])[codes],
                column,
                "is a date: the spreadsheet has changed a band such as 10-14. Format the column "
                "as text and type the band again",
            )
        first_spelling: dict[str, str] = {}
        keys = [label_key(text, column) for text in texts]
        for key, text in zip(keys, texts, strict=True):
            first_spelling.setdefault(key, text)
        shown = list(first_spelling.values())
        levels = [shown[place] for place in natural_order(shown)]
        position = {label_key(level, column): place for place, level in enumerate(levels)}
        merged = np.array([position[key] for key in keys], dtype=int)
        return Factor(column, as_coordinates(levels, column), merged[codes])

    def to_pandas(self) -> pd.DataFrame:
        """A DataFrame with numbers where a column holds numbers, and tidied labels elsewhere."""
        columns = {}
        for column in self.columns:
            if self.holds_durations(column):
                # As bare numbers, they would no longer say that they are years.
                days = self.numbers(column, missing=True) * DAYS_A_YEAR
                columns[column] = pd.to_timedelta(days, unit="D").round("ms").to_numpy()
            elif self.is_numeric(column) and not names_age(column):
                columns[column] = self.numbers(column, missing=True)
            else:
                _, levels, codes = self.factor(column, missing="")
                numeric = self.is_numeric(column) and all(spelt.is_number(str(x)) for x in levels)
                columns[column] = self.numbers(column) if numeric else np.array(levels)[codes]
        return pd.DataFrame(columns)

    def _parse(self, column: str, whole: bool) -> np.ndarray:
        series = self.column(column)
        if pd.api.types.is_numeric_dtype(series):
            return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        codes, distinct = pd.factorize(series, use_na_sentinel=False)
        cells = list(distinct)
        if self.holds_durations(column):
            years = [
                np.nan if _text(cell).casefold() in spelt.MISSING else duration_in_years(cell)
                for cell in cells
            ]
            is_duration = np.array([value is not None for value in years])
            self.require(is_duration[codes], column, "is not a duration, as other cells are")
            return np.array(years, dtype=float)[codes]
        if self.decimal != "," and self.delimiter != ";" and (plain := _plain(cells)) is not None:
            suspect = self.decimal is None and all(map(_could_be_grouped, cells))
            if not suspect:
                return plain[codes]
        texts = [tidy(cell) if isinstance(cell, str) else "" for cell in cells]
        decimal = self.decimal or self._find_decimal(column, texts, codes, whole)
        parsed = [_number(cell, decimal) for cell in cells]
        self.require(
            np.array([value is not None for value in parsed])[codes],
            column,
            f"is not a number (with {decimal!r} as the decimal mark)",
        )
        values = np.array(parsed, dtype=float)
        percent = np.array([text.endswith("%") for text in texts])
        if percent.any():
            self.require(
                (percent | ~(np.abs(values) > 0) | (np.array(texts) == ""))[codes],
                column,
                "has no percent sign, while other cells of the column have one",
            )
        return values[codes]

    def _find_decimal(
        self, column: str, texts: Sequence[str], codes: np.ndarray, whole: bool
    ) -> str:
        marks = spelt.decimal_marks(texts)
        if marks:
            usual = "," if self.delimiter == ";" else "."
            return marks.pop() if len(marks) == 1 else usual
        unsure = np.array([spelt.reads_either_way(text) for text in texts])
        if not unsure.any():
            return "."
        sample = self.cells.iloc[:_EVIDENCE_ROWS].to_numpy().ravel()
        marks = spelt.decimal_marks({cell for cell in sample if isinstance(cell, str)})
        # Another column may hold "3,4" as a list or "1.1" as a name, so it cannot overrule custom.
        if len(marks) == 1 and marks != {{",": ",", ";": "."}.get(self.delimiter)}:
            return marks.pop()
        has_comma = any("," in text for text, doubt in zip(texts, unsure, strict=True) if doubt)
        if not has_comma and self.delimiter != ";" and marks != {","}:
            return "."
        unusual = has_comma == (self.delimiter == ";")
        if whole and not (
            unusual and all(text.endswith("000") for text in np.array(texts)[unsure])
        ):
            return "." if has_comma else ","
        self.require(
            ~unsure[codes],
            column,
            "could hold a decimal mark or a thousands separator. Set the option decimal to '.' "
            "or ','",
        )
        raise AssertionError("unreachable")


def _text(cell: Any) -> str:
    if not isinstance(cell, str) and pd.isna(cell):
        return ""
    if isinstance(cell, pd.Interval) and cell.closed == "left":
        return f"[{cell.left:g},{cell.right:g})"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = tidy(cell)
    # The apostrophe that keeps a label from running as a formula is not part of the label.
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def _plain(cells: list[Any]) -> np.ndarray | None:
    """The quick route, for a column of numbers as Python writes them."""
    try:
        values = np.array(
            [float(cell or "nan") if isinstance(cell, str) else float(cell) for cell in cells]
        )
    except (TypeError, ValueError):
        return None
    return None if any(isinstance(cell, str) and "_" in cell for cell in cells) else values


def _could_be_grouped(cell: Any) -> bool:
    return isinstance(cell, str) and ("." not in cell or spelt.reads_either_way(cell))


def _number(cell: Any, decimal: str) -> float | None:
    if isinstance(cell, int | float | np.number | np.bool_):
        return float(cell)
    text = _text(cell)
    if text.casefold() in spelt.MISSING:
        return np.nan
    return spelt.YES_NO.get(text.casefold(), spelt.parse_number(text, decimal))
