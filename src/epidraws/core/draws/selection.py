"""Keeping the labels of a dimension that a user names, however they spell them."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, parse_band
from epidraws.core.draws.dimensions import is_time
from epidraws.core.errors import InputError, require_choice, unknown_name_error
from epidraws.core.labels import Label, label_key

# Stands for a label such as "all", and lies within no band of ages or years.
_NO_BAND = Band(-1, -1)


def select(array: xr.DataArray, dim: str, wanted: Label | list[Label]) -> xr.DataArray:
    """One label drops the dimension; a list, or a band of several ages or years, keeps it."""
    require_choice("dimension", dim, list(array.indexes))
    # Twelve digits hide the rounding error in a time such as 0.1 + 0.2.
    labels = [
        f"{label:.12g}" if isinstance(label, float) else label
        for label in array[dim].values.tolist()
    ]
    if isinstance(wanted, list):
        return array.isel({dim: [_positions(labels, dim, label) for label in wanted]}, drop=True)
    return array.isel({dim: _positions(labels, dim, wanted)}, drop=True)


def _positions(labels: Sequence[Label], dim: str, wanted: Label) -> int | list[int]:
    """The position of a label, or else the positions of the several labels that make up a band."""
    keys = [label_key(label, dim) for label in labels]
    if label_key(wanted, dim) in keys:
        return keys.index(label_key(wanted, dim))
    # A spreadsheet may save the label 5 as 5.0.
    as_whole_number = re.sub(r"^(\d+)\.0+$", r"\1", str(wanted).strip())
    if as_whole_number in keys:
        return keys.index(as_whole_number)
    band = parse_band(wanted) if is_time(dim) else None
    if band:
        label_bands = [parse_band(label) or _NO_BAND for label in labels]
        within = {
            position: label_band
            for position, label_band in enumerate(label_bands)
            if band.low <= label_band.low and label_band.high <= band.high
        }
        if len(within) > 1:
            covered = Band(min(within.values()).low, max(within.values()).high)
            if band.low != covered.low or band.high not in (covered.high, np.inf):
                raise InputError(f"{dim} {wanted} is not made of whole labels; {covered} is.")
            return list(within)
    raise unknown_name_error(dim, wanted, labels)
