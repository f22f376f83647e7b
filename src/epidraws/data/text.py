"""Text files as people save them, in any common encoding and with any line ending."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from epidraws.core.errors import InputError, warn
from epidraws.core.settings import Settings, as_input_error
from epidraws.data.limits import read_bytes_within_limit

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
_SAMPLE_BYTES = 2000
_MOST_QUOTED_CHARACTERS = 30


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, with Unix line endings. With no `encoding`, it is found from the bytes."""
    raw = read_bytes_within_limit(path)
    encoding = encoding or _find_encoding(raw, path)
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path.name} cannot be read as {encoding}: {error}.") from None
    # A byte order mark may come first, and DOS's end-of-file mark or padding last.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _find_encoding(raw: bytes, path: Path) -> str:
    """The encoding that the bytes show, or else a guess at a code page, with a warning."""
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every second byte of digits and Latin letters is zero.
    sample = raw[:_SAMPLE_BYTES]
    if sample[1::2].count(0) > len(sample) / 4:
        return "utf-16-le"
    if sample[::2].count(0) > len(sample) / 4:
        return "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        _refuse_damaged_utf8(raw, error.start, path)
        code_page = _guess_code_page(raw)
        _warn_of_guess(raw, code_page, path)
        return code_page
    return "utf-8"


def _refuse_damaged_utf8(raw: bytes, first_bad_byte: int, path: Path) -> None:
    """If most of its accented letters are good UTF-8, a code page would garble them all."""
    readable = raw.decode("utf-8", "replace")
    accented_letters = re.findall("[\xc0-\u017f]", readable)
    if len(accented_letters) > readable.count("\ufffd"):
        line = 1 + raw.count(b"\n", 0, first_bad_byte)
        raise InputError(
            f"{path.name} is UTF-8 but for a stray byte in row {line}. Retype that row."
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


def _warn_of_guess(raw: bytes, code_page: str, path: Path) -> None:
    """Show the first word that is not ASCII, by which the user can judge the guess."""
    word = re.search(r"[^\s,;]*[^\0-\x7f][^\s,;]*", raw.decode(code_page, "replace"))
    example = word[0][:_MOST_QUOTED_CHARACTERS] if word else ""
    warn(
        f"{path.name} is not UTF-8 and was read as {code_page}, which gives {example!r}. "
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
