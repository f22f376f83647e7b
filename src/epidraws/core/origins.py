"""What draws remember of where they came from: their fit, its seed and verdict, any caveat.

Each origin is a "mark": one attribute of the array, whose key is a hash of its contents. The marks
of two arrays therefore never overwrite each other, and a product keeps those of all its factors.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass

import xarray as xr

from epidraws.core.errors import quoted_list, warn
from epidraws.core.records import Record

_MARK_PREFIX = "epidraws_origin_"


@dataclass(frozen=True, kw_only=True)
class Origin(Record):
    """One source of some draws: a fit, a sample from distributions, or a caveat alone.

    A field that does not apply to the source is None.

    Attributes:
        fit: The name of the fit.
        sample: What was sampled without a fit: "distributions" or "coefficients".
        seed: The seed of the fit or of the sample.
        converged: The fit's verdict.
        caveat: Text to show with all that is computed from the draws.
        extension: How an input was carried past its last age, year or time.
        draws: How many draws the fit has, over all its chains.
        chains: How many chains those are, unless they are a mixture or a resample.
        shortcut: What made the fit's draws in place of NUTS.
        independent: True if the fit's draws are so by construction.
        unit: The name of the fit's unit of follow-up, or "" if it has none.
        size: How many draws were sampled from distributions.
    """

    fit: str | None = None
    sample: str | None = None
    seed: int | None = None
    converged: bool | None = None
    caveat: str | None = None
    draws: int | None = None
    unit: str | None = None
    size: int | None = None
    chains: int | None = None
    shortcut: str | None = None
    extension: str | None = None
    independent: bool | None = None

    @property
    def is_fit(self) -> bool:
        return self.converged is not None

    def as_mark(self) -> dict[str, str]:
        """The attribute by which an array remembers this origin."""
        text = json.dumps(self.as_dict())
        return {_MARK_PREFIX + hashlib.sha256(text.encode()).hexdigest()[:12]: text}


def caveat_mark(caveat: str) -> dict[str, str]:
    """The attribute by which an array remembers a caveat."""
    return Origin(caveat=caveat).as_mark()


def origin_marks(arrays: Iterable[xr.DataArray]) -> dict[str, str]:
    """The marks of all these arrays, each once, as attributes for an array made from them."""
    return {
        key: mark
        for array in arrays
        for key, mark in array.attrs.items()
        if str(key).startswith(_MARK_PREFIX)
    }


def origins_of(arrays: Iterable[xr.DataArray]) -> list[Origin]:
    """The origins of all these arrays, each once."""
    return [Origin.from_dict(json.loads(mark)) for mark in origin_marks(arrays).values()]


def unconverged_fits(origins: Iterable[Origin]) -> list[str]:
    """The names of the fits among these origins that did not converge."""
    return [str(origin.fit) for origin in origins if origin.is_fit and not origin.converged]


def warn_if_unconverged(arrays: Iterable[xr.DataArray], what: str) -> None:
    """Warn that `what`, such as "projection", rests on a fit that did not converge."""
    if names := unconverged_fits(origins_of(arrays)):
        warn(f"The {what} uses draws of {quoted_list(names)}, which did not converge.")


def caveat_of(arrays: Iterable[xr.DataArray], caveats: Iterable[str] = ()) -> str:
    """Each sentence of these caveats and of those that the arrays carry, once."""
    texts = [*caveats, *(origin.caveat or "" for origin in origins_of(arrays))]
    return " ".join(sentences_of(texts))


def sentences_of(texts: Iterable[str]) -> list[str]:
    """Each sentence of these texts, once."""
    sentences = (sentence for text in texts for sentence in re.split(r"(?<=\.) ", text))
    return list(dict.fromkeys(filter(None, sentences)))
