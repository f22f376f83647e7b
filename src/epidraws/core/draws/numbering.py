"""The numbers that a user's draws came with, by which they are paired.

Our own draws have no numbers, and go by position. A user's may be numbered, and `arviz.extract`
shuffles them. Numbers in their natural order are remembered in an attribute; any others go in a
coordinate, which follows the draws through selection and sorting.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.streams import stream_marks
from epidraws.core.errors import warn

Array = TypeVar("Array", bound=xr.DataArray)
Key = TypeVar("Key", bound=Hashable)

NUMBER = "draw_number"
NATURAL_ORDER = "epidraws_natural_order"
# On the variables of `fit.arviz`: the key of the fit's stream, and its numbers of chains and draws.
POSTERIOR_OF = "epidraws_posterior_of"
# A draw of a chain is numbered (chain + 1) * _CHAIN + draw, which no plain number reaches.
_CHAIN = 2**32


def encode(draws: Any, chains: Any = None) -> np.ndarray:
    """One integer for each draw, from its label and perhaps its chain's."""
    numbers = _as_integers(draws)
    return numbers if chains is None else (_as_integers(chains) % 2**20 + 1) * _CHAIN + numbers


def _as_integers(labels: Any) -> np.ndarray:
    labels = np.atleast_1d(labels)
    if labels.dtype.kind in "iu" or (labels.dtype.kind == "f" and not (labels % 1).any()):
        return labels.astype(np.int64)
    return (pd.util.hash_array(labels.astype(str).astype(object)) % _CHAIN).astype(np.int64)


def _natural(chains: int, draws: int, first: int) -> np.ndarray:
    """With no chains, the draws count from `first`."""
    if not chains:
        return first + np.arange(draws)
    return encode(np.tile(np.arange(draws), chains), np.repeat(np.arange(chains), draws))


def _natural_form(numbers: np.ndarray) -> tuple[int, int, int] | None:
    chains = int(numbers[-1] // _CHAIN)
    if not 0 <= chains <= len(numbers):
        return None
    form = (chains, len(numbers) // max(chains, 1), int(numbers[0] == 1))
    return form if np.array_equal(numbers, _natural(*form)) else None


def numbers_of(array: xr.DataArray) -> np.ndarray | None:
    if "draw" not in array.dims:
        return None
    if NUMBER in array.coords:
        return array.coords[NUMBER].values
    if "draw" in array.coords:
        chain = array.coords.get("chain")
        is_one_chain = chain is not None and chain.dims in ((), ("draw",))
        return encode(array.coords["draw"].values, chain if is_one_chain else None)
    if NATURAL_ORDER in array.attrs:
        numbers = _natural(*map(int, array.attrs[NATURAL_ORDER].split()))
        # After a selection of draws, the attribute no longer says which they are.
        return numbers if len(numbers) == array.sizes["draw"] else None
    return None


def with_numbers(array: Array, numbers: np.ndarray | None) -> Array:
    if numbers is None or array.sizes.get("draw") != len(numbers):
        return array
    if form := _natural_form(numbers):
        return array.assign_attrs({NATURAL_ORDER: " ".join(map(str, form))})
    return array.assign_coords({NUMBER: ("draw", numbers)})


def shared_numbers(arrays: Iterable[xr.DataArray]) -> np.ndarray | None:
    """The numbers that a result takes from arrays that have been paired."""
    numbered = [numbers for numbers in map(numbers_of, arrays) if numbers is not None]
    return min(numbered, key=lambda numbers: _natural_form(numbers) is not None, default=None)


def paired_by_number(arrays: Mapping[Key, Array], first_leads: bool = False) -> dict[Key, Array]:
    """Arrays that hold the same numbered draws, put in one order. The keys name them.

    With `first_leads`, that is the first array's order.
    """
    paired = dict(arrays)
    numbered = {key: n for key, array in arrays.items() if (n := numbers_of(array)) is not None}
    numbered = _numbers_of_our_fits(arrays, numbered) | numbered
    # An array with draws of ours mixed in must keep its order, since those go by position.
    in_turn = sorted(numbered, key=lambda key: not (first_leads or stream_marks([arrays[key]])))
    leaders: dict[bool, Key] = {}
    for key in in_turn:
        numbers = numbered[key]
        leader = leaders.setdefault(bool(numbers[0] >= _CHAIN), key)
        wanted = numbered[leader]
        if np.array_equal(numbers, wanted) or (_natural_form(numbers) and _natural_form(wanted)):
            continue
        index = pd.Index(numbers)
        if index.is_unique and np.array_equal(np.sort(numbers), np.sort(wanted)):
            paired[key] = _reordered(arrays[key], index.get_indexer(pd.Index(wanted)), wanted)
            if stream_marks([arrays[key]]):
                warn(
                    f"{leader} and {key} hold the same numbered draws in different orders, each "
                    "already combined with other draws. Pairing them by number parts those "
                    "others. Put all the inputs through one call of epidraws.inputs.sample first."
                )
        else:
            warn(
                f"By their numbers, {leader} and {key} are not the same draws, so they are paired "
                "by position. That is right if they are independent. If they come from one "
                "posterior or one analysis, take both from the same draws."
            )
    return paired


def _numbers_of_our_fits(
    arrays: Mapping[Key, Array], numbered: Iterable[Key]
) -> dict[Key, np.ndarray]:
    """A fit's draws have the numbers of its posterior, where they meet draws taken from that."""
    found = {}
    for source in {arrays[key].attrs.get(POSTERIOR_OF) for key in numbered} - {None}:
        stream, chains, draws = str(source).split()
        every = _natural(int(chains), int(draws), 0)
        for key, array in arrays.items():
            if stream in array.attrs and (count := array.sizes.get("draw")):
                found[key] = every[np.arange(count) * len(every) // count]  # Thinning is even.
    return found


def _reordered(array: Array, positions: np.ndarray, numbers: np.ndarray) -> Array:
    moved = array.isel(draw=positions)
    if "draw" in moved.coords:
        return moved
    moved = moved.drop_vars(NUMBER, errors="ignore")
    moved.attrs = {key: value for key, value in moved.attrs.items() if key != NATURAL_ORDER}
    return with_numbers(moved, numbers)
