"""Text files as people save them: any common encoding, delimiter and line ending."""

import codecs
import csv
import io
import re
import tomllib
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import TypeVar

import pandas as pd
from pydantic import ValidationError

from epidraws.core.errors import InputError, warn
from epidraws.core.settings import Settings, explain
from epidraws.data.limits import MAX_COLUMNS, check_file, check_shape

SettingsType = TypeVar("SettingsType", bound=Settings)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
_SAMPLE_LINES = 200


def read_text(path: Path, encoding: str | None = None) -> str:
    raw = check_file(path)
    encoding = encoding or _find_encoding(raw, path)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path.name} cannot be read as {encoding}: {error}.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _find_encoding(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        readable = raw.decode("utf-8", "replace")
        if len(re.findall("[\xc0-\u017f]", readable)) > readable.count("\ufffd"):
            line = 1 + raw.count(b"\n", 0, error.start)
            raise InputError(
                f"{path.name} is UTF-8 but for a stray byte in row {line}. Retype that row."
            ) from None
        encoding = _guess_code_page(raw)
        example = re.search(r"[^\s,;]*[^\0-\x7f][^\s,;]*", raw.decode(encoding, "replace"))
        warn(
            f"{path.name} is not UTF-8 and was read as {encoding}, which gives "
            f"{example[0][:30] if example else ''!r}. If that is wrong, set the option encoding."
        )
        return encoding
    return "utf-8"


def _guess_code_page(raw: bytes) -> str:
    # Western text has isolated accents; whole words of high bytes mean another script.
    if not re.search(rb"[\x80-\xff]{4}", raw) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=[*_CODE_PAGES, "gb18030"]).best()
    return best.encoding if best else "cp1252"


def split_cells(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """Every cell as text, with one row for each row of the file, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):
        text, delimiters = text[declared.end() - 1 :], declared[1]
    else:
        delimiters = "\t;,|"
    check_shape(name, rows=text.count("\n"), columns=1)
    try:
        widths = {mark: _row_widths(text, mark) for mark in delimiters}
        delimiter = max(widths, key=lambda mark: _rows_in_agreement(widths[mark]))
        width = max(widths[delimiter], default=1)
        check_shape(name, rows=text.count("\n"), columns=min(width, MAX_COLUMNS + 1))
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.EmptyDataError:
        raise InputError(f"{name} is empty.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).split("error: ")[-1].strip()
        raise InputError(
            f"{name} has a stray quote, or a row with too many cells ({cause})."
        ) from None
    return cells, delimiter


def _row_widths(text: str, delimiter: str) -> list[int]:
    rows = csv.reader(io.StringIO(text[:2_000_000]), delimiter=delimiter, skipinitialspace=True)
    return [len(row) for row in islice(filter(None, rows), _SAMPLE_LINES)]


def _rows_in_agreement(widths: list[int]) -> int:
    return max((rows for width, rows in Counter(widths).items() if width > 1), default=0)


def read_settings(path: Path, schema: type[SettingsType]) -> SettingsType:
    """A TOML file, checked against a schema whose `format` is the newest that can be read."""
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, write / for \\." if "scape" in str(error) or "hex" in str(error) else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    newest = schema.model_fields["format"].default
    if isinstance(version := content.get("format"), int) and version > newest:
        raise InputError(
            f"{path.name} has format {version}, and this epidraws reads up to {newest}. "
            "Upgrade epidraws to run it."
        )
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        raise explain(error, path.name) from None
