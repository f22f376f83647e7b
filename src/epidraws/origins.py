"""What draws remember of where they came from: their fit, its seed and verdict, any caveat."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from epidraws.errors import listing, warn

ORIGIN = "epidraws_origin_"


def origin_marks(arrays: Iterable[xr.DataArray]) -> dict[str, str]:
    """The marks that fits leave on their draws. Each has its own key, so arithmetic keeps them."""
    return {
        key: mark
        for array in arrays
        for key, mark in array.attrs.items()
        if str(key).startswith(ORIGIN)
    }


def origins_of(arrays: Iterable[xr.DataArray]) -> list[dict[str, Any]]:
    return [json.loads(mark) for mark in origin_marks(arrays).values()]


def unconverged(origins: Iterable[Mapping[str, Any]]) -> list[str]:
    return [origin["fit"] for origin in origins if origin.get("converged") is False]


def warn_if_unconverged(arrays: Iterable[xr.DataArray], what: str) -> None:
    if unsettled := unconverged(origins_of(arrays)):
        warn(f"The {what} uses draws of {listing(unsettled)}, which did not converge.")


def caveat_of(arrays: Iterable[xr.DataArray], own: Iterable[str] = ()) -> str:
    """Each sentence of these caveats and of those that the arrays inherit, once."""
    texts = [*own, *(origin.get("caveat", "") for origin in origins_of(arrays))]
    sentences = (sentence for text in texts for sentence in re.split(r"(?<=\.) ", text))
    return " ".join(dict.fromkeys(filter(None, sentences)))


def mark(origin: Mapping[str, Any]) -> dict[str, str]:
    """The attribute by which draws remember a fit, a seed or a caveat."""
    text = json.dumps(origin)
    return {ORIGIN + hashlib.sha256(text.encode()).hexdigest()[:12]: text}
