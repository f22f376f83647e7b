"""The numbers that a user's draws came with, by which they are paired.

Our draws have no numbers, and go by position. A user's may be numbered, and `arviz.extract`
shuffles them. Numbers in their natural order are remembered in an attribute; any others go in a
coordinate, which follows the draws through selection and sorting.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epidraws.core.draws.dimensions import Array
from epidraws.core.draws.streams import stream_marks
from epidraws.core.errors import warn

# The name of an array: anything whose text suits a message.
Name = TypeVar("Name", bound=Hashable)

# The coordinate that holds numbers in any order.
DRAW_NUMBER = "draw_number"
# The attribute that holds a `_NaturalOrder`, as three numbers in a text.
NATURAL_ORDER = "epidraws_natural_order"
# On the variables of `fit.arviz`: the key of the fit's stream, and its numbers of chains and draws.
POSTERIOR_OF = "epidraws_posterior_of"

# A draw of a chain is numbered (chain + 1) * _CHAIN_STRIDE + draw, which no plain number reaches.
_CHAIN_STRIDE = 2**32
# Chains' labels are taken modulo this, so that a hashed one cannot overflow the number.
_MOST_CHAINS = 2**20


class _NaturalOrder(NamedTuple):
    """Draws that count upwards, one whole chain after another.

    Attributes:
        chains: How many chains there are, or 0 if the draws have none.
        draws: How many draws each chain has, or how many there are if there are no chains.
        first: With no chains, the number of the first draw: 0 or 1.
    """

    chains: int
    draws: int
    first: int = 0

    def numbers(self) -> np.ndarray:
        """The number of each draw in turn."""
        if self.chains == 0:
            return self.first + np.arange(self.draws)
        draws = np.tile(np.arange(self.draws), self.chains)
        return encode_draw_numbers(draws, np.repeat(np.arange(self.chains), self.draws))


def encode_draw_numbers(draws: ArrayLike, chains: ArrayLike | None = None) -> np.ndarray:
    """One integer for each draw, from its label and perhaps its chain's."""
    numbers = _as_integers(draws)
    if chains is None:
        return numbers
    chain_offsets = (_as_integers(chains) % _MOST_CHAINS + 1) * _CHAIN_STRIDE
    numbers_in_chains: np.ndarray = chain_offsets + numbers
    return numbers_in_chains


def _as_integers(labels: ArrayLike) -> np.ndarray:
    """Whole numbers as they are, and any other labels by a hash of their text."""
    values = np.atleast_1d(labels)
    are_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and not (values % 1).any())
    if not are_whole:
        values = pd.util.hash_array(values.astype(str).astype(object)) % _CHAIN_STRIDE
    return values.astype(np.int64)


def _natural_order_of(numbers: np.ndarray) -> _NaturalOrder | None:
    """The natural order that gives just these numbers, if there is one."""
    chains = int(numbers[-1] // _CHAIN_STRIDE)
    if not 0 <= chains <= len(numbers):
        return None
    first = 1 if numbers[0] == 1 else 0
    order = _NaturalOrder(chains, len(numbers) // max(chains, 1), first)
    return order if np.array_equal(numbers, order.numbers()) else None


def _are_in_natural_order(numbers: np.ndarray) -> bool:
    return _natural_order_of(numbers) is not None


def draw_numbers_of(array: xr.DataArray) -> np.ndarray | None:
    """The number of each of the array's draws, or None if they go by position."""
    if "draw" not in array.dims:
        return None
    if DRAW_NUMBER in array.coords:
        numbers: np.ndarray = array.coords[DRAW_NUMBER].values
        return numbers
    if "draw" in array.coords:
        chain = array.coords.get("chain")
        has_one_chain_a_draw = chain is not None and chain.dims in ((), ("draw",))
        return encode_draw_numbers(
            array.coords["draw"].values, chain if has_one_chain_a_draw else None
        )
    if NATURAL_ORDER in array.attrs:
        numbers = _NaturalOrder(*map(int, array.attrs[NATURAL_ORDER].split())).numbers()
        # After a selection of draws, the attribute no longer says which they are.
        return numbers if len(numbers) == array.sizes["draw"] else None
    return None


def with_draw_numbers(array: Array, numbers: np.ndarray | None) -> Array:
    """The array with these numbers on its draws. Unless there is one a draw, it is as it was."""
    if numbers is None or array.sizes.get("draw") != len(numbers):
        return array
    order = _natural_order_of(numbers)
    if order is None:
        return array.assign_coords({DRAW_NUMBER: ("draw", numbers)})
    return array.assign_attrs({NATURAL_ORDER: " ".join(map(str, order))})


def shared_draw_numbers(arrays: Iterable[xr.DataArray]) -> np.ndarray | None:
    """The numbers that a result takes from paired arrays: the first shuffled ones, or the first."""
    numbers_by_array = [numbers for numbers in map(draw_numbers_of, arrays) if numbers is not None]
    for numbers in numbers_by_array:
        if not _are_in_natural_order(numbers):
            return numbers
    return numbers_by_array[0] if numbers_by_array else None


def paired_by_number(arrays: Mapping[Name, Array], first_leads: bool = False) -> dict[Name, Array]:
    """Put arrays that hold the same numbered draws in one order. Others stay as they are.

    One array leads, and the others take its order. Draws that are numbered by chain have one
    leader, and those with plain numbers another, since they cannot be the same draws.

    Args:
        arrays: By the names that messages call them.
        first_leads: The first numbered array leads, whatever the others hold.
    """
    numbers_by_name = _numbers_by_name(arrays)
    names = list(numbers_by_name)
    if not first_leads:
        # An array with draws of ours mixed in must keep its order, since those go by position.
        names.sort(key=lambda name: not stream_marks([arrays[name]]))

    paired = dict(arrays)
    leaders: dict[bool, Name] = {}
    for name in names:
        numbers = numbers_by_name[name]
        is_by_chain = bool(numbers[0] >= _CHAIN_STRIDE)
        leader = leaders.setdefault(is_by_chain, name)
        wanted = numbers_by_name[leader]
        if np.array_equal(numbers, wanted):
            continue
        if _are_in_natural_order(numbers) and _are_in_natural_order(wanted):
            continue  # Such as two independent posteriors, with other numbers of chains.
        index = pd.Index(numbers)
        if not index.is_unique or not np.array_equal(np.sort(numbers), np.sort(wanted)):
            warn(
                f"By their numbers, {leader} and {name} are not the same draws, so they are paired "
                "by position. That is right if they are independent. If they come from one "
                "posterior or one analysis, take both from the same draws."
            )
            continue
        paired[name] = _reordered(arrays[name], index.get_indexer(pd.Index(wanted)), wanted)
        if stream_marks([arrays[name]]):
            warn(
                f"{leader} and {name} hold the same numbered draws in different orders, each "
                "already combined with other draws. Pairing them by number parts those "
                "others. Put all the inputs through one call of epidraws.inputs.sample first."
            )
    return paired


def _numbers_by_name(arrays: Mapping[Name, xr.DataArray]) -> dict[Name, np.ndarray]:
    """The numbers of the arrays that have any, with those of our fits first."""
    carried = {}
    for name, array in arrays.items():
        numbers = draw_numbers_of(array)
        if numbers is not None:
            carried[name] = numbers
    return _numbers_of_our_fits(arrays, carried) | carried


def _numbers_of_our_fits(
    arrays: Mapping[Name, xr.DataArray], numbered_names: Iterable[Name]
) -> dict[Name, np.ndarray]:
    """A fit's draws have the numbers of its posterior, where they meet draws taken from that."""
    posteriors = {arrays[name].attrs.get(POSTERIOR_OF) for name in numbered_names} - {None}
    numbers_by_name = {}
    for posterior in posteriors:
        stream, chains, draws = str(posterior).split()
        all_numbers = _NaturalOrder(int(chains), int(draws)).numbers()
        for name, array in arrays.items():
            draw_count = array.sizes.get("draw")
            if stream in array.attrs and draw_count:
                # If the fit's draws were thinned, those that were kept are evenly spaced.
                kept = np.arange(draw_count) * len(all_numbers) // draw_count
                numbers_by_name[name] = all_numbers[kept]
    return numbers_by_name


def _reordered(array: Array, positions: np.ndarray, numbers: np.ndarray) -> Array:
    """The draws at these positions, whose numbers in that order are `numbers`."""
    moved = array.isel(draw=positions)
    if "draw" in moved.coords:
        return moved  # Their labels have moved with them.
    moved = moved.drop_vars(DRAW_NUMBER, errors="ignore")
    moved.attrs = {key: value for key, value in moved.attrs.items() if key != NATURAL_ORDER}
    return with_draw_numbers(moved, numbers)
