"""A data frame in an rds or RData file, by rdata, with its dates, factors and value labels."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.files.contents import Contents
from epidraws.data.files.formats import Format
from epidraws.data.limits import check_shape

# The attributes of an R object, by name.
Attributes = Mapping[str, Any]

_PANDAS_UNIT_OF_DIFFTIME = {"secs": "s", "mins": "m", "hours": "h", "days": "D", "weeks": "W"}
# R stores a sequence such as 1:1e9 as its length, start and step.
_COMPACT_SEQUENCES = (b"compact_intseq", b"compact_realseq")


def read_r_file(path: Path, name: str, chosen: str | None, encoding: str | None) -> Contents:
    """The file's data frame. `chosen` names one, where an RData file or a list holds several."""
    import rdata

    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for kind in _COMPACT_SEQUENCES:
        expanders[kind] = partial(_expand_within_limit, expanders[kind], name)
    constructors: dict[str | bytes, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _as_dates,
        "POSIXct": _as_times,
        "difftime": _as_durations,
        "factor": _as_factor,
        "ordered": _as_factor,
        "integer64": _as_long_integers,
        "haven_labelled": _LabelledCodes,
        "data.frame": _as_frame,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A class such as tibble is read as the one beneath it.
        parsed = rdata.parser.parse_data(path.read_bytes(), altrep_constructor_dict=expanders)
        saved = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    contents = _chosen_frame(saved, name, chosen)
    assert contents.frame is not None
    check_shape(name, *contents.frame.shape)
    return contents


def _chosen_frame(saved: object, name: str, chosen: str | None) -> Contents:
    if isinstance(saved, Contents):
        return saved
    objects = saved if isinstance(saved, Mapping) else {}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, Contents)}
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save as.data.frame() of the table.")
    if chosen is None and len(frames) > 1:
        raise InputError(
            f"{name} holds the data frames {quoted_list(frames)}. Choose one with the option sheet."
        )
    chosen = chosen or next(iter(frames))
    require_choice(f"data frame of {name}", chosen, frames)
    return frames[chosen]


def _expand_within_limit(expand: Callable[[Any], Any], name: str, sequence: Any) -> Any:
    check_shape(name, rows=int(sequence.value[0]), columns=1)
    return expand(sequence)


# rdata calls each of the following with an R object's values and its attributes.


class _LabelledCodes:
    """A column that R's package haven read from SPSS, Stata or SAS."""

    def __init__(self, codes: np.ndarray, attributes: Attributes) -> None:
        self.codes = codes
        if codes.dtype.kind in "fi":  # SPSS declares some codes, such as 9, to be missing.
            lowest, highest = attributes.get("na_range", (np.inf, np.inf))
            numbers = _as_numbers(codes)
            is_missing = np.isin(numbers, attributes.get("na_values", [])) | (
                (numbers >= lowest) & (numbers <= highest)
            )
            self.codes = np.where(is_missing, np.nan, numbers)
        self.label_of_code: dict[float | str, str] = {}
        # R keeps them as a vector of codes, whose names are the labels.
        named_codes = attributes.get("labels")
        if named_codes is not None and hasattr(named_codes, "coords"):
            (labels,) = named_codes.coords.values()
            self.label_of_code = dict(zip(named_codes.values.tolist(), labels.values, strict=True))


def _as_frame(columns: Mapping[str, Any], attributes: Attributes) -> Contents:
    import rdata

    labelled = {
        str(key): column for key, column in columns.items() if isinstance(column, _LabelledCodes)
    }
    plain = {**columns, **{key: column.codes for key, column in labelled.items()}}
    plain = {key: _one_value_a_row(column) for key, column in plain.items()}
    frame = rdata.conversion.dataframe_constructor(plain, attributes)
    value_labels = {key: column.label_of_code for key, column in labelled.items()}
    return Contents(Format.R, frame=frame, value_labels=value_labels)


def _one_value_a_row(column: Any) -> Any:
    """A list or a Surv has several, and is of no use; but the other columns can still be read."""
    shape = getattr(column, "shape", ())
    if len(shape) == 1:
        return column
    if shape[1:] == (1,):  # As scale gives.
        return np.ravel(column)
    return np.full(len(column), "(several values)")


def _as_factor(codes: np.ndarray, attributes: Attributes) -> Any:
    """A level that is itself NA, as addNA makes, is missing."""
    levels = list(attributes["levels"])
    named = [level for level in levels if isinstance(level, str)]
    positions = np.array([*(named.index(level) if level in named else -1 for level in levels), -1])
    return pd.Categorical.from_codes(positions[np.ma.filled(codes, 0) - 1], named)


def _as_long_integers(bits: np.ndarray, _: Attributes) -> np.ndarray:
    """The package bit64 keeps each in the bits of a double, and its lowest value is NA."""
    integers = np.asarray(bits, dtype=float).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)


def _as_numbers(values: np.ndarray) -> np.ndarray:
    """As floats. rdata masks the missing values of an integer vector."""
    numbers: np.ndarray = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _as_dates(days_since_1970: np.ndarray, _: Attributes) -> Any:
    return pd.to_datetime(np.floor(_as_numbers(days_since_1970)), unit="D").array


def _as_times(seconds_since_1970: np.ndarray, attributes: Attributes) -> Any:
    """By the clock of the column's time zone, or by UTC's if it names none."""
    times = pd.to_datetime(_as_numbers(seconds_since_1970), unit="s", utc=True)
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return times.tz_convert(zone).tz_localize(None).array


def _as_durations(lengths: np.ndarray, attributes: Attributes) -> Any:
    unit = _PANDAS_UNIT_OF_DIFFTIME[str(attributes["units"][0])]
    return pd.to_timedelta(_as_numbers(lengths), unit=unit).array
