"""The files of SPSS, Stata and SAS, by pyreadstat, with their dates and value labels."""

import re
from pathlib import Path
from typing import Any

from epidraws.core.errors import InputError
from epidraws.data import limits
from epidraws.data.files.contents import Contents
from epidraws.data.files.formats import Format

READER_OF_FORMAT = {
    Format.SPSS: "read_sav",
    Format.SPSS_PORTABLE: "read_por",
    Format.STATA: "read_dta",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
# pyreadstat knows the plainest formats of dates, and takes any other for a number.
_DATE_FORMAT = re.compile(
    r"%-?t?d"  # Stata
    r"|(WORDDAT|WEEKDAT|MONYY|YYMM|MMYY|YYQ|JULIAN|NLDATE|DDMMYY|MMDDYY|[EB]8601DA)"  # SAS
    r"|(MOYR|QYR|WKYR|JDATE)"  # SPSS
)
_DATE_AND_TIME_FORMAT = re.compile(r"%-?t[cC]")


def read_package_file(
    path: Path, name: str, file_format: Format, encoding: str | None, catalogue: Path | None
) -> Contents:
    """A file's data. A value that the package declares to be missing is NaN.

    SAS keeps its value labels in a file of their own, the `catalogue`.
    """
    import pyreadstat

    read = getattr(pyreadstat, READER_OF_FORMAT[file_format])
    options: dict[str, object] = {}
    if file_format is Format.SAS_TRANSPORT:  # It does not state its encoding.
        options["encoding"] = encoding or "ISO-8859-1"
    elif encoding and file_format is not Format.SPSS_PORTABLE:
        options["encoding"] = encoding

    _, metadata = read(path, metadataonly=True, **options)
    _check_extent(name, metadata, metadata.number_rows or 0)
    # Not every file states its number of rows, so reading stops just past what is allowed.
    most_rows = min(
        limits.MAX_ROWS,
        limits.MAX_CELLS // max(metadata.number_columns, 1),
        limits.MAX_FILE_BYTES // _bytes_a_row(metadata),
    )
    options["row_limit"] = most_rows + 1
    formats = set(filter(None, metadata.original_variable_types.values()))
    options["extra_date_formats"] = list(filter(_DATE_FORMAT.match, formats))
    options["extra_datetime_formats"] = list(filter(_DATE_AND_TIME_FORMAT.match, formats))
    try:
        frame, metadata = read(path, dates_as_pandas_datetime=True, **options)
    except OverflowError:
        raise InputError(
            f"{name} has a date that is before the year 1 or after 9999. Mend it, or save the file "
            "as CSV."
        ) from None
    _check_extent(name, metadata, len(frame))

    label_sets = metadata.value_labels
    if catalogue is not None:
        label_sets = pyreadstat.read_sas7bcat(catalogue)[1].value_labels
    value_labels = {
        column: label_sets[label_set]
        for column, label_set in metadata.variable_to_label.items()
        if label_set in label_sets
    }
    return Contents(file_format, frame=frame.infer_objects(), value_labels=value_labels)


def sas_catalogue_beside(path: Path) -> Path | None:
    """The catalogue with the data set's name, or else the one with SAS's usual name."""
    candidates = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((file for file in candidates if file.is_file()), None)


def _check_extent(name: str, metadata: Any, rows: int) -> None:
    limits.check_shape(name, rows, metadata.number_columns)
    limits.check_unpacked_size(name, rows * _bytes_a_row(metadata))


def _bytes_a_row(metadata: Any) -> int:
    """Before any compression, which SPSS and SAS apply within the file."""
    return max(1, sum(metadata.variable_storage_width.values()))
