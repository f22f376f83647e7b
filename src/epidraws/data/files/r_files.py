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
    frame = rdata.conversion.dataframe_constructor(plain, attributes)
    value_labels = {key: column.label_of_code for key, column in labelled.items()}
    return Contents(Format.R, frame=frame, value_labels=value_labels)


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
