"""Which random streams an array was drawn from, so that two sources cannot share one unseen.

A seed makes draws reproducible, so two calls with one seed and the same inputs give the very same
draws. Set side by side as two arms, they would have a difference with no uncertainty.

Each stream is a "mark": one attribute of the array, whose key is a hash of the stream and whose
value names the source, as in "the fit 'treated'".
"""

import hashlib
from collections.abc import Iterable

import xarray as xr

from epidraws.core.errors import warn

# The kind of source that is a prior with no data.
PRIOR_ALONE = "the prior of"

_MARK_PREFIX = "epidraws_stream_"
_MOST_REMEMBERED_SOURCES = 100_000
_MOST_NAMED_CLASHES = 5

# The text of each mark that this process has made, by the identity of the string. Two calls that
# draw alike give texts that are equal, so their arrays stay identical and can be saved, and are yet
# two objects. Any copy of an array shares its text, while one that was loaded has a text that is
# not listed here.
_sources_drawn_here: dict[int, str] = {}


def stream_mark(stream: bytes, kind: str, name: str, is_new: bool = True) -> dict[str, str]:
    """The attribute of draws from one stream.

    Args:
        stream: The same bytes for the same random numbers.
        kind, name: What a message calls the draws, such as "the fit" and its name.
        is_new: They have just been drawn, and so cannot be a copy of any others.
    """
    source = f"{kind} {name!r}"
    if is_new:
        _sources_drawn_here[id(source)] = source
        if len(_sources_drawn_here) > _MOST_REMEMBERED_SOURCES:
            oldest = next(iter(_sources_drawn_here))
            del _sources_drawn_here[oldest]
    return {_MARK_PREFIX + hashlib.sha256(stream).hexdigest()[:12]: source}


def stream_marks(arrays: Iterable[xr.DataArray]) -> dict[str, str]:
    """The marks of all these arrays, each once, as attributes for an array made from them."""
    return {
        key: source
        for array in arrays
        for key, source in array.attrs.items()
        if isinstance(key, str) and key.startswith(_MARK_PREFIX)
    }


def warn_of_shared_streams(arrays: Iterable[xr.DataArray]) -> None:
    """Warn if two different sources among these arrays were drawn from one stream."""
    first_source_of_stream: dict[str, str] = {}
    clashes = []
    for array in arrays:
        if "draw" not in array.dims:
            continue
        for stream, source in stream_marks([array]).items():
            first_source = first_source_of_stream.setdefault(stream, source)
            if source != first_source:
                clashes.append(f"{first_source} and {source}")
            elif _were_drawn_apart(first_source, source):
                clashes.append(f"{source}, drawn twice")
    if clashes:
        named = list(dict.fromkeys(clashes))[:_MOST_NAMED_CLASHES]
        warn(
            f"Two sources have the same random draws, because they have the same seed: "
            f"{'; '.join(named)}. They are not independent, so a difference between "
            "them is too certain. Unless they are one quantity, give each its own seed."
        )


def _were_drawn_apart(first_source: str, second_source: str) -> bool:
    """Whether two sources with one name come from two calls, and are not copies of one."""
    return (
        first_source is not second_source
        and id(first_source) in _sources_drawn_here
        and id(second_source) in _sources_drawn_here
    )
