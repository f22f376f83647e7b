"""Telling a file's format from its first bytes, since its name is often wrong."""

import re
import zipfile
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from epidraws.core.errors import InputError
from epidraws.data.files.contents import explaining_damage


class Format(StrEnum):
    """The formats that can be read, as messages name them."""

    TEXT = "text"
    XLSX = "an xlsx workbook"
    XLS = "an xls workbook"
    XLSB = "an xlsb workbook"
    ODS = "an ods workbook"
    PARQUET = "Parquet"
    STATA = "a Stata file"
    SPSS = "an SPSS file"
    SPSS_PORTABLE = "an SPSS portable file"
    SAS = "a SAS data set"
    SAS_TRANSPORT = "a SAS transport file"
    R = "an R file"
    GZIP = "a gzip file"
    BZIP2 = "a bzip2 file"
    XZ = "an xz file"
    ZIP = "a zip archive"


class _Foreign(NamedTuple):
    """A format that is not read: what it is called, and what to do about it."""

    name: str
    remedy: str = "Save the table as CSV or xlsx."


_START_BYTES = 2048
_SAS_MARK = bytes(12) + bytes.fromhex("c2ea8160b31411cf")
_SAS_CATALOGUE_MARK = bytes(12) + bytes.fromhex("c2ea8163b31411cf")
# Each key is a regular expression for the start of a file.
_FORMAT_BY_START = {
    rb"PK\x03\x04": Format.ZIP,
    rb"\xd0\xcf\x11\xe0": Format.XLS,
    rb"PAR1[^\x20-\x7e\t\r\n]": Format.PARQUET,
    rb"<stata_dta>": Format.STATA,
    rb"[\x66-\x73][\x01\x02]\x01": Format.STATA,  # Before version 13.
    rb"\$FL[23]@": Format.SPSS,
    rb".{0,200}SPSS PORT FILE": Format.SPSS_PORTABLE,
    re.escape(_SAS_MARK): Format.SAS,
    rb"HEADER RECORD\*": Format.SAS_TRANSPORT,
    rb"RD[ABX][23]\n|[BX]\n\x00|A\r?\n[23]\r?\n\d{6}\r?\n": Format.R,
    rb"\x1f\x8b": Format.GZIP,
    rb"BZh[1-9]1AY": Format.BZIP2,
    rb"\xfd7zXZ": Format.XZ,
}
_PASS_A_FRAME = "Read it with pandas or polars and pass the frame, or save it as CSV."
_UNPACK = "Unpack it first."
_BYTE_ORDER_MARK = rb"(?:\xef\xbb\xbf)?\s*"
_FOREIGN_BY_START = {
    rb"%PDF-": _Foreign("a PDF"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": _Foreign("a picture"),
    rb"\{\\rtf": _Foreign("a word processor's document"),
    rb"\x89HDF|CDF[\x01\x02\x05]": _Foreign(
        "a netCDF or HDF5 file", "A saved result opens with epidraws.load."
    ),
    re.escape(_SAS_CATALOGUE_MARK): _Foreign(
        "a SAS catalogue of formats", "Name the sas7bdat file, and keep this one beside it."
    ),
    rb"SQLite format": _Foreign("an SQLite database", _PASS_A_FRAME),
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE)": _Foreign("an Access database"),
    rb"ARROW1\x00|FEA1": _Foreign("a Feather or Arrow file", _PASS_A_FRAME),
    rb"\x80[\x02-\x05]": _Foreign("a Python pickle", _PASS_A_FRAME),
    rb"MATLAB \d\.\d MAT": _Foreign("a MATLAB file"),
    rb"\x93NUMPY": _Foreign("a NumPy array"),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": _Foreign("a 7z, rar or zstd archive", _UNPACK),
    rb".{257}ustar": _Foreign("a tar archive", _UNPACK),
    _BYTE_ORDER_MARK + rb"(?i:<!doctype html|<html|<table|<head|<meta)": _Foreign(
        "a web page", "If it shows the table, open it in a spreadsheet and save it as xlsx."
    ),
    _BYTE_ORDER_MARK + rb"<\?xml": _Foreign("an XML file"),
    _BYTE_ORDER_MARK + rb'\[?\s*\{\s*"[^"]*"\s*:': _Foreign("a JSON file", _PASS_A_FRAME),
    rb"version https://git-lfs": _Foreign("a Git LFS pointer", "Fetch the file with git lfs pull."),
}
# A zip archive is known by a member that it has.
_KIND_BY_MEMBER: dict[str, Format | _Foreign] = {
    "xl/workbook.bin": Format.XLSB,
    "xl/": Format.XLSX,
    "content.xml": Format.ODS,
    "word/": _Foreign("a Word document"),
    "ppt/": _Foreign("a PowerPoint file"),
    "Index/": _Foreign("an Apple Numbers file"),
}
# Office wraps a workbook that has a password in the same container as an xls file.
_ENCRYPTED_STREAM = "EncryptedPackage".encode("utf-16-le")
_ENCRYPTED = _Foreign("a workbook with a password", "Save a copy without the password.")


def find_format(path: Path, name: str) -> Format:
    """The format of a file, which messages call `name`. One that is not read is refused."""
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    kind: Format | _Foreign = Format.TEXT
    for pattern, candidate in (_FOREIGN_BY_START | _FORMAT_BY_START).items():
        if re.match(pattern, start, re.DOTALL):
            kind = candidate
    if kind is Format.ZIP:
        kind = _kind_of_archive(path, name)
    elif kind is Format.XLS and _ENCRYPTED_STREAM in path.read_bytes():
        kind = _ENCRYPTED
    if isinstance(kind, _Foreign):
        raise InputError(f"{name} is {kind.name}, which is not read as a table. {kind.remedy}")
    return kind


def _kind_of_archive(path: Path, name: str) -> Format | _Foreign:
    with explaining_damage(name, "a workbook or a zip archive"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    for start, kind in _KIND_BY_MEMBER.items():
        if any(member.startswith(start) for member in members):
            return kind
    return Format.ZIP
