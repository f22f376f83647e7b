"""Giving inputs a common number of draws, so that draw k goes with draw k."""

import secrets
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.draws.numbering import paired_by_number
from epidraws.core.draws.streams import warn_of_shared_streams
from epidraws.core.errors import ValueFault, require_whole
from epidraws.core.origins import Origin, origins_of

Array = TypeVar("Array", bound=xr.DataArray)

MAX_DRAWS = 1_000_000


def chosen_seed(seed: int | None) -> int:
    """The seed that was given, or a new one, to be recorded."""
    if seed is None:
        return secrets.randbits(31)
    require_whole("seed", seed, 0, 2**63 - 1)
    return int(seed)


def spread_evenly(available: int, wanted: int) -> np.ndarray:
    """The positions kept when fewer draws are wanted; evenly spaced, so every chain counts."""
    return np.arange(wanted) * available // wanted


def pair(
    inputs: Mapping[Any, Array], draws: int | None, *, where: str = ""
) -> tuple[dict[Any, Array], np.ndarray]:
    """Inputs with a common number of draws, and the numbers of those draws, from 1.

    Draw k goes with draw k, unless both carry numbers of their own. Inputs of unequal length need
    `draws`, and nothing is recycled.
    """
    sizes = {name: value.sizes["draw"] for name, value in inputs.items() if "draw" in value.dims}
    distinct = set(sizes.values())
    if not sizes:
        return dict(inputs), np.array([1])
    fewest, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    if draws is None and len(distinct) > 1:
        raise ValueFault(
            f"The inputs differ in their number of draws: {fewest} has {sizes[fewest]:,} and "
            f"{most} has {sizes[most]:,}. Pass draws={sizes[fewest]}{where} to take that many from "
            "each."
        )
    count = sizes[fewest] if draws is None else draws
    require_whole("draws", count, 1, MAX_DRAWS)
    if count > sizes[fewest]:
        raise ValueFault(
            f"{count:,} draws were asked for, but {fewest} has {sizes[fewest]:,}, and draws are "
            "never recycled."
        )
    _require_still_joint(inputs, sizes, count)
    warn_of_shared_streams(inputs.values())
    paired = {
        name: value.isel(draw=spread_evenly(sizes[name], count))
        if sizes.get(name, count) != count
        else value
        for name, value in paired_by_number(inputs).items()
    }
    # Draws keep the numbers that they have in their fits, where those agree.
    totals = {origin.draws for origin in origins_of(inputs.values()) if origin.draws} or distinct
    whole = totals.pop() if len(totals) == 1 else count
    return paired, 1 + spread_evenly(max(whole, count), count)


def _require_still_joint(
    inputs: Mapping[Any, xr.DataArray], sizes: Mapping[Any, int], count: int
) -> None:
    """Thinning twice keeps other draws than thinning once, which would part one fit's draws."""
    if len(set(sizes.values())) == 1:
        return
    lengths: dict[Origin, set[int]] = {}
    for name, size in sizes.items():
        for origin in origins_of([inputs[name]]):
            if origin.is_fit:
                lengths.setdefault(origin, set()).add(size)
    for own in lengths.values():
        if len(own) > 1 and min(own) % count:
            raise ValueFault(
                f"One fit's draws come both as {max(own):,} and as {min(own):,}. To keep them "
                f"joint, ask for {min(own):,} draws or a number that divides it."
            )
