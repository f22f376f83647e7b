"""The R scripts that load an export, filled in from the templates in scripts/."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from string import Template

import numpy as np

# The parts that several scripts have. Each is copied in, so that a script stands by itself.
_SHARED_PARTS = ("folder", "cohort")
_RESERVED_WORDS = {
    *("if", "else", "repeat", "while", "function", "for", "next", "break", "in"),
    *("TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
    *("NA_integer_", "NA_real_", "NA_complex_", "NA_character_"),
}
_SIGNS_IN_WORDS = {"+": "_plus_", "<": "_under_", ">": "_over_", "%": "_pct_"}
_NUMBERS_A_LINE = 4


class _RTemplate(Template):
    delimiter = "@"  # R has its own use for $.


def write_script(folder: Path, tool: str, **numbers: int | str) -> str:
    """Write load-TOOL.R, and return the lines that run it.

    Each `@name` in the template becomes `numbers[name]`. Only numbers go into R code: users'
    labels stay in the key files, where they cannot be run.
    """

    def template(name: str) -> str:
        return (Path(__file__).parent / "scripts" / f"{name}.R").read_text(encoding="utf-8")

    whole = _RTemplate(template(tool)).safe_substitute(
        {part: template(part) for part in _SHARED_PARTS}
    )
    script = _RTemplate(whole).safe_substitute(numbers, tool=tool)
    (folder / f"load-{tool}.R").write_text(script, encoding="utf-8")
    return f'R: source("load-{tool}.R")'


def r_numbers(values: Iterable[float]) -> str:
    """The numbers in full precision, as the arguments of R's `c`."""
    texts = [repr(float(value)) for value in values]
    starts = range(0, len(texts), _NUMBERS_A_LINE)
    return ",\n  ".join(", ".join(texts[start : start + _NUMBERS_A_LINE]) for start in starts)


def r_vector(values: np.ndarray, length: str) -> str:
    """R code for these numbers. `length` is R code for how many there are."""
    if (values == values[0]).all():
        return f"rep({r_numbers(values[:1])}, {length})"
    return f"c(\n  {r_numbers(values)}\n)"


def plain_name(label: str) -> str:
    """ASCII letters, digits and underscores, from a letter: "rate[50+]" is "rate_50_plus"."""
    spelt_out = unicodedata.normalize("NFKD", label.translate(str.maketrans(_SIGNS_IN_WORDS)))
    without_accents = "".join(letter for letter in spelt_out if not unicodedata.combining(letter))
    name = "_".join(re.findall("[A-Za-z0-9]+", without_accents))
    return name if name[:1].isalpha() else f"x_{name}".rstrip("_")


def names_in_r(labels: Iterable[str]) -> list[str]:
    """A distinct name for each label, which an R formula can hold. A valid label stays as it is."""
    labels = list(labels)

    def is_valid(name: str) -> bool:
        return bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name)) and name not in _RESERVED_WORDS

    kept_for_their_labels = set(filter(is_valid, labels))
    names: dict[str, None] = {}
    for label in labels:
        stem = name = label if is_valid(label) else plain_name(label)
        number = 1
        while (
            name in names or not is_valid(name) or (name != label and name in kept_for_their_labels)
        ):
            number += 1
            name = f"{stem}_{number}"
        names[name] = None
    return list(names)
