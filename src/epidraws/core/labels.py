"""Labels of groups: one spelling and a natural order for each."""

import re
import unicodedata
from collections.abc import Sequence

from epidraws.core.bands import band_label, names_age, parse_band

_SEXES = {
    **dict.fromkeys(["f", "female", "females", "w", "woman", "women", "girl", "girls"], "female"),
    **dict.fromkeys(["m", "male", "males", "man", "men", "boy", "boys"], "male"),
}

Label = str | int


def tidy(text: object) -> str:
    """Text without stray or invisible spaces."""
    return " ".join(re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", str(text))).split())


def name_key(name: object) -> str:
    """What two spellings of a column's name have in common."""
    return re.sub(r"[\s_-]+", "_", tidy(name).casefold())


def words_of(name: object) -> list[str]:
    """The words of a name, in lower case: "CancerDeath" and "cancer_death" have the same two."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def spelling(label: object, column: object) -> str:
    """The spelling under which a label of this column is shown."""
    text = tidy(label)
    if name_key(column) in ("sex", "gender"):
        return _SEXES.get(unicodedata.normalize("NFKC", text).casefold().rstrip("."), text)
    if names_age(column) or not re.match(r"0\d+$", text):
        band = parse_band(text)
        # Elsewhere ">30" may bound a measurement, so only ranges are respelt.
        if band and (names_age(column) or re.fullmatch(r"\d+ ?([-‐-―−]|to) ?\d+", text)):
            return band_label(text)
    return text


def label_key(label: object, column: object) -> str:
    """What two spellings of a label have in common."""
    text = spelling(label, column)
    return str(parse_band(text) or text) if names_age(column) else text.casefold()


def natural_order(labels: Sequence[str]) -> list[int]:
    """Bands and numbers in rising order; anything else as it came."""
    bands = [parse_band(label) for label in labels]
    if all(bands):
        return sorted(range(len(labels)), key=lambda position: bands[position] or ())
    return list(range(len(labels)))


def as_coordinates(labels: Sequence[str], column: object) -> list[Label]:
    """Single ages and years become numbers, so that `.sel(age=40)` works."""
    is_time = names_age(column) or name_key(column) == "year"
    if is_time and all(label.isascii() and label.isdigit() for label in labels):
        return [int(label) for label in labels]
    return list(labels)
