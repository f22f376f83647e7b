"""Labels of groups: one spelling and a natural order for each."""

import re
import unicodedata
from collections.abc import Sequence

from epidraws.core.bands import band_label, is_age_name, is_plain_age_name, parse_band

Label = str | int

# The names of a column or a dimension, as `name_key` gives them.
_PLAIN_SEX_NAMES = ("sex", "gender")
_SEX_NAMES = (*_PLAIN_SEX_NAMES, "sex_name")
_YEAR_NAME = re.compile(r"(?:calendar_)?(?:year|period)|year_(?:id|of_(?:diagnosis|death))")
_SEX_OF_SPELLING = {
    **dict.fromkeys(["f", "female", "females", "w", "woman", "women", "girl", "girls"], "female"),
    **dict.fromkeys(["m", "male", "males", "man", "men", "boy", "boys"], "male"),
}
_BOTH_SEXES = ("both", "both sexes", "male and female", "persons", "total")
# The zero-width space and the byte order mark.
_INVISIBLE = re.compile("[\u200b\ufeff]")
_RANGE_OF_WHOLE_NUMBERS = re.compile(r"\d+ ?([-‐-―−]|to) ?\d+")


def clean_text(text: object) -> str:
    """Text without stray or invisible spaces, and with one form for each accented letter."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFC", str(text)))
    return " ".join(visible.split())


def name_key(name: object) -> str:
    """What the spellings of a column's name have in common: "Age group" gives "age_group"."""
    return re.sub(r"[\s_-]+", "_", clean_text(name).casefold())


def words_of(name: object) -> list[str]:
    """The words of a name, in lower case: "CancerDeath" and "cancer_death" have the same two."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def is_sex_name(name: object) -> bool:
    """Whether the name of a column or a dimension means sex."""
    return name_key(name) in _SEX_NAMES


def is_year_name(name: object) -> bool:
    """Whether the name of a column means calendar year."""
    return bool(_YEAR_NAME.fullmatch(name_key(name)))


def sex_of(label: object) -> str | None:
    """Whether a label such as "F" or "Women" means "female" or "male", if either."""
    return _SEX_OF_SPELLING.get(unicodedata.normalize("NFKC", str(label)).casefold().rstrip("."))


def standard_spelling(label: object, column: object) -> str:
    """The spelling under which a label of this column is shown: "F" is "female" under `sex`."""
    text = clean_text(label)
    if name_key(column) in _PLAIN_SEX_NAMES:
        return sex_of(text) or text
    # Outside ages, ">30" may bound a measurement and "01" be a code, so only ranges are respelt.
    if is_plain_age_name(column) or _RANGE_OF_WHOLE_NUMBERS.fullmatch(text):
        return band_label(text)
    return text


def label_key(label: object, column: object) -> str:
    """What the spellings of a label of this column have in common."""
    text = standard_spelling(label, column)
    if is_age_name(column):
        return str(parse_band(text) or text.casefold())
    if is_sex_name(column):
        return sex_of(text) or ("both" if text.casefold() in _BOTH_SEXES else text.casefold())
    return text.casefold()


def natural_order(labels: Sequence[str]) -> list[int]:
    """The positions that put bands and numbers in rising order. Other labels stay as they came."""
    positions = list(range(len(labels)))
    bands = [band for band in map(parse_band, labels) if band is not None]
    if len(bands) < len(labels):
        return positions
    return sorted(positions, key=lambda position: bands[position])


def as_coordinates(labels: Sequence[str], column: object) -> list[Label]:
    """Labels for an array. Single ages and years become numbers, so that `.sel(age=40)` works."""
    is_age_or_year = is_plain_age_name(column) or name_key(column) == "year"
    if is_age_or_year and all(label.isascii() and label.isdigit() for label in labels):
        return [int(label) for label in labels]
    return list(labels)
