"""Giving inputs a common number of draws, so that the nth draw of one goes with another's nth."""

import secrets
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from epidraws.core.draws.dimensions import Array
from epidraws.core.draws.numbering import paired_by_number
from epidraws.core.draws.streams import warn_of_shared_streams
from epidraws.core.errors import ValueFault, require_whole_number
from epidraws.core.origins import Origin, origins_of

# The name of an input: anything whose text suits a message.
Name = TypeVar("Name", bound=Hashable)

MAX_DRAWS = 1_000_000
MAX_SEED = 2**63 - 1


def chosen_seed(seed: int | None) -> int:
    """The seed that was given, or a new one, to be recorded."""
    if seed is None:
        return secrets.randbits(31)
    require_whole_number("seed", seed, 0, MAX_SEED)
    return int(seed)


def evenly_spaced_positions(available: int, wanted: int) -> np.ndarray:
    """The positions kept when fewer draws are wanted; evenly spaced, so every chain counts."""
    return np.arange(wanted) * available // wanted


def pair_draws(
    inputs: Mapping[Name, Array], draws: int | None, *, where: str = ""
) -> tuple[dict[Name, Array], np.ndarray]:
    """Thin the inputs to a common number of draws, and put those in one order.

    Draws go by position, unless they carry numbers. Nothing is recycled.

    Args:
        inputs: By the names that messages call them. One with no draws passes as it is.
        draws: How many to keep. With None, all the inputs must have the same number.
        where: Words that tell the user where to pass `draws`, if it is not to this call.

    Returns:
        The paired inputs, and the numbers of the draws that were kept, from 1.
    """
    draw_counts = {
        name: array.sizes["draw"] for name, array in inputs.items() if "draw" in array.dims
    }
    if not draw_counts:
        return dict(inputs), np.array([1])
    kept_count = _common_draw_count(draw_counts, draws, where)
    _require_fits_stay_joint(inputs, draw_counts, kept_count)
    warn_of_shared_streams(inputs.values())
    paired = paired_by_number(inputs)
    for name, draw_count in draw_counts.items():
        if draw_count != kept_count:
            paired[name] = paired[name].isel(draw=evenly_spaced_positions(draw_count, kept_count))

    # Draws keep the numbers that they have in their fits, where those agree.
    counts_in_fits = {origin.draws for origin in origins_of(inputs.values()) if origin.draws}
    full_counts = counts_in_fits or set(draw_counts.values())
    full_count = full_counts.pop() if len(full_counts) == 1 else kept_count
    return paired, 1 + evenly_spaced_positions(max(full_count, kept_count), kept_count)


def _common_draw_count(draw_counts: Mapping[Name, int], asked: int | None, where: str) -> int:
    """The number of draws that was asked for, or else the number that every input has."""
    shortest = min(draw_counts, key=draw_counts.__getitem__)
    longest = max(draw_counts, key=draw_counts.__getitem__)
    available = draw_counts[shortest]
    if asked is None and available != draw_counts[longest]:
        raise ValueFault(
            f"The inputs differ in their number of draws: {shortest} has {available:,} and "
            f"{longest} has {draw_counts[longest]:,}. Pass draws={available}{where} to take that "
            "many from each."
        )
    count = available if asked is None else asked
    require_whole_number("draws", count, 1, MAX_DRAWS)
    if count > available:
        raise ValueFault(
            f"{count:,} draws were asked for, but {shortest} has {available:,}, and draws are "
            "never recycled."
        )
    return count


def _require_fits_stay_joint(
    inputs: Mapping[Name, xr.DataArray], draw_counts: Mapping[Name, int], kept_count: int
) -> None:
    """Thinning twice keeps other draws than thinning once, which would part one fit's draws."""
    if len(set(draw_counts.values())) == 1:
        return
    counts_by_fit: dict[Origin, set[int]] = {}
    for name, draw_count in draw_counts.items():
        for origin in origins_of([inputs[name]]):
            if origin.is_fit:
                counts_by_fit.setdefault(origin, set()).add(draw_count)
    for counts in counts_by_fit.values():
        fewest = min(counts)
        if len(counts) > 1 and fewest % kept_count != 0:
            raise ValueFault(
                f"One fit's draws come both as {max(counts):,} and as {fewest:,}. To keep them "
                f"joint, ask for {fewest:,} draws or a number that divides it."
            )
