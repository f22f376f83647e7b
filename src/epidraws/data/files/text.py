"""Text files as people save them, in any common encoding and with any line ending."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from epidraws.core.errors import InputError, warn
from epidraws.core.settings import Settings, as_input_error
from epidraws.data.limits import check_size

SettingsType = TypeVar("SettingsType", bound=Settings)

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_CODE_PAGE = "cp1252"
# What Windows saves text as, in each of its regions.
_CODE_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)),
    "gb18030",
]
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x1f]")
_SAMPLE_BYTES = 2000
_MOST_QUOTED_CHARACTERS = 30


def read_text(path: Path) -> str:
    """A file's text, as `decode_text` gives it."""
    check_size(path)
    return decode_text(path.read_bytes(), path.name)


def decode_text(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with Unix line endings. With no `encoding`, it is found from the bytes."""
    encoding = encoding or _find_encoding(raw, name)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as {encoding}: {error}.") from None
    # A byte order mark may come first, and DOS's end-of-file mark or padding last.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise _unknown_format_error(name)
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unknown_format_error(name: str) -> InputError:
    return InputError(
        f"{name} is not text, and its format is unknown. Tables can be CSV, xlsx, xls, ods or "
        "Parquet, or files of SPSS, Stata, SAS or R."
    )


def _find_encoding(raw: bytes, name: str) -> str:
    """The encoding that the bytes show, or else a guess at a code page, with a warning."""
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every second byte of digits and Latin letters is zero.
    sample = raw[:_SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        has_zeros = high_bytes.count(0) > len(sample) / 4
        if has_zeros and not _is_binary(sample.decode(encoding, "replace")):
            return encoding
    if _is_binary(sample.decode("latin-1")):
        raise _unknown_format_error(name)
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        _refuse_damaged_utf8(raw, error.start, name)
        code_page = _guess_code_page(raw)
        _warn_of_guess(raw, code_page, name)
        return code_page
    return "utf-8"


def _is_binary(start: str) -> bool:
    """Whether the start of a file has more control characters than stray ones would explain."""
    text = start.rstrip("\x1a\0")
    return "\0" in text or len(_CONTROL_CHARACTER.findall(text)) > 1 + len(text) / 50


def _refuse_damaged_utf8(raw: bytes, first_bad_byte: int, name: str) -> None:
    """If most of its accented letters are good UTF-8, a code page would garble them all."""
    readable = raw.decode("utf-8", "replace")
    accented_letters = re.findall("[\xc0-\u017f]", readable)
    if len(accented_letters) > readable.count("\ufffd"):
        line = 1 + raw.count(b"\n", 0, first_bad_byte)
        raise InputError(
            f"{name} is UTF-8 but for a stray byte in row {line}. Retype that row."
        ) from None


def _guess_code_page(raw: bytes) -> str:
    # Western text has isolated accents; whole words of high bytes mean another script.
    has_other_script = re.search(rb"[\x80-\xff]{4}", raw)
    has_byte_unused_in_west = re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw)
    if not has_other_script and not has_byte_unused_in_west:
        return _WESTERN_CODE_PAGE
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN_CODE_PAGE


def _warn_of_guess(raw: bytes, code_page: str, name: str) -> None:
    """Show the first word that is not ASCII, by which the user can judge the guess."""
    word = re.search(r"[^\s,;]*[^\0-\x7f][^\s,;]*", raw.decode(code_page, "replace"))
    example = word[0][:_MOST_QUOTED_CHARACTERS] if word else ""
    warn(
        f"{name} is not UTF-8 and was read as {code_page}, which gives {example!r}. "
        "If that is wrong, set the option encoding."
    )


def read_settings(path: Path, schema: type[SettingsType]) -> SettingsType:
    """A TOML file, checked against a schema whose `format` is the newest that can be read."""
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        # The backslashes of a Windows path give "Unescaped ..." or "Invalid hex value".
        blames_backslash = "scape" in str(error) or "hex" in str(error)
        hint = " In a path, write / for \\." if blames_backslash else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    version = content.get("format")
    newest = schema.model_fields["format"].default
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{path.name} has format {version}, and this epidraws reads up to {newest}. "
            "Upgrade epidraws to run it."
        )
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        raise as_input_error(error, path.name) from None
