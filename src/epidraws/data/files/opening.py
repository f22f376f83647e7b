"""Opening a file of any format that holds a table."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from epidraws.core.errors import InputError
from epidraws.data.files import statistical_packages
from epidraws.data.files.archives import PACKED_FORMATS, check_archive_size, unpack
from epidraws.data.files.contents import Contents, explaining_damage
from epidraws.data.files.delimited import read_delimited
from epidraws.data.files.formats import Format, find_format
from epidraws.data.files.isolation import read_apart
from epidraws.data.files.parquet import read_parquet
from epidraws.data.files.r_files import read_r_file
from epidraws.data.files.text import decode_text
from epidraws.data.files.workbooks import read_other_workbook, read_xlsx
from epidraws.data.limits import check_size

_ZIPPED_WORKBOOKS = (Format.XLSX, Format.XLSB, Format.ODS)


def open_file(path: Path, sheet: str | None = None, encoding: str | None = None) -> Contents:
    """The contents of a file, which is first unpacked if it is compressed."""
    check_size(path)
    file_format = find_format(path, path.name)
    if file_format not in PACKED_FORMATS:
        return _read(path, path.name, file_format, sheet, encoding)
    with TemporaryDirectory() as folder:
        unpacked = Path(folder) / "unpacked"
        unpack(path, path.name, file_format, unpacked)
        inner_format = find_format(unpacked, path.name)
        if inner_format in PACKED_FORMATS:
            raise InputError(f"{path.name} is {file_format} of {inner_format}. Unpack it first.")
        contents = _read(unpacked, path.name, inner_format, sheet, encoding)
    if inner_format is Format.R:  # R compresses every file that it saves.
        return contents
    return replace(contents, file_format=f"{contents.file_format}, in {file_format}")


def read_packed_text(path: Path) -> str:
    """The text of a file, which may be compressed. Any other format is refused."""
    check_size(path)
    with TemporaryDirectory() as folder:
        plain = path
        if (file_format := find_format(path, path.name)) in PACKED_FORMATS:
            plain = Path(folder) / "unpacked"
            unpack(path, path.name, file_format, plain)
            file_format = find_format(plain, path.name)
        if file_format is not Format.TEXT:
            raise InputError(f"{path.name} is {file_format}, and not text.")
        return decode_text(plain.read_bytes(), path.name, None)


def _read(
    path: Path, name: str, file_format: Format, sheet: str | None, encoding: str | None
) -> Contents:
    """The contents of a file that is not compressed. Messages call it `name`."""
    if file_format is Format.TEXT:
        return read_delimited(decode_text(path.read_bytes(), name, encoding), name)
    with explaining_damage(name, file_format):
        if file_format in _ZIPPED_WORKBOOKS:
            check_archive_size(path, name)
        if file_format is Format.XLSX:
            return read_xlsx(path, name, sheet)
        if file_format is Format.PARQUET:
            return read_parquet(path, name)
        if file_format is Format.R:
            return read_r_file(path, name, sheet, encoding)
    if file_format in statistical_packages.READER_OF_FORMAT:
        is_sas = file_format is Format.SAS
        catalogue = statistical_packages.sas_catalogue_beside(path) if is_sas else None
        read = partial(
            statistical_packages.read_package_file, path, name, file_format, encoding, catalogue
        )
    else:
        read = partial(read_other_workbook, path, name, sheet, file_format)
    return read_apart(read, path, name, file_format)
