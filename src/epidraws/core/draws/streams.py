"""Which random streams an array was drawn from, so that two sources cannot share one unseen.

A seed makes draws reproducible, so two calls with one seed and the same inputs give the very same
draws. Set side by side as two arms, they would have a difference with no uncertainty.
"""

import hashlib
from collections.abc import Iterable

import xarray as xr

from epidraws.core.errors import warn

STREAM = "epidraws_stream_"


# Each mark that this process has made, by its identity. Two calls that draw alike give marks that
# are equal, so their arrays stay identical and can be saved, and are yet two objects. Any copy of
# an array shares its mark, while one that was loaded has a mark that is not listed here.
_made_here: dict[int, str] = {}
_MOST_REMEMBERED = 100_000


def stream_mark(stream: bytes, kind: str, name: str, is_new: bool = True) -> dict[str, str]:
    """The attribute of draws from one stream.

    Args:
        stream: The same bytes for the same random numbers.
        kind, name: What a message calls the draws, such as "the fit" and its name.
        is_new: They have just been drawn, and so cannot be a copy of any others.
    """
    source = f"{kind} {name!r}"
    if is_new:
        _made_here[id(source)] = source
        if len(_made_here) > _MOST_REMEMBERED:
            del _made_here[next(iter(_made_here))]
    return {STREAM + hashlib.sha256(stream).hexdigest()[:12]: source}


def stream_marks(arrays: Iterable[xr.DataArray]) -> dict[str, str]:
    return {
        key: mark
        for array in arrays
        for key, mark in array.attrs.items()
        if isinstance(key, str) and key.startswith(STREAM)
    }


def warn_of_shared_streams(arrays: Iterable[xr.DataArray]) -> None:
    first_met: dict[str, str] = {}
    clashes: dict[str, None] = {}
    for array in arrays:
        for key, source in stream_marks([array] if "draw" in array.dims else []).items():
            earlier = first_met.setdefault(key, source)
            if source != earlier:
                clashes[f"{earlier} and {source}"] = None
            elif len(_made_here.keys() & {id(earlier), id(source)}) > 1:
                clashes[f"{source}, drawn twice"] = None
    if clashes:
        warn(
            f"Two sources have the same random draws, because they have the same seed: "
            f"{'; '.join(list(clashes)[:5])}. They are not independent, so a difference between "
            "them is too certain. Unless they are one quantity, give each its own seed."
        )
