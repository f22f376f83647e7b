"""Bringing arrays to common bands of age or time.

An array by band is a step function. The line is cut at the edges of every array's bands, into
"pieces", so that each array is constant on each piece. With "40-49" in one array and "40-44" and
"45-54" in another, the pieces are 40-44, 45-49 and 50-54, and both cover the first two. A rate is
copied into each piece of its band, and people are split between the pieces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, find_bands, is_age_name, parse_bands
from epidraws.core.draws.dimensions import (
    Array,
    labels_of,
    no_common_label_error,
    warn_of_dropped_labels,
)
from epidraws.core.draws.double_counting import COPIED, Copied, classify_values, copied_in
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError


@dataclass(frozen=True)
class _Pieces:
    """The pieces into which several arrays' bands cut the line.

    Attributes:
        bands_by_array: Each array's bands, in the order of its labels.
        pieces: The stretches between one edge and the next, in rising order.
        band_positions: (array, piece): the position of the band that holds the piece, or -1.
        is_common: (piece,): whether every array covers it.
    """

    bands_by_array: list[list[Band]]
    pieces: list[Band]
    band_positions: np.ndarray
    is_common: np.ndarray

    @classmethod
    def of(cls, bands_by_array: list[list[Band]]) -> "_Pieces":
        edges = sorted({edge for bands in bands_by_array for band in bands for edge in band})
        pieces = [Band(low, high) for low, high in pairwise(edges)]
        starts = np.array(edges[:-1])
        band_positions = np.array([find_bands(bands, starts) for bands in bands_by_array])
        is_common = np.asarray((band_positions >= 0).all(axis=0))
        return cls(bands_by_array, pieces, band_positions, is_common)

    def cuts(self, array_number: int, kept: np.ndarray) -> list[tuple[Band, Band]]:
        """Each kept piece, with the band of this array that holds it."""
        bands = self.bands_by_array[array_number]
        band_of_piece = self.band_positions[array_number]
        return [(self.pieces[piece], bands[band_of_piece[piece]]) for piece in kept]

    def dropped_from(self, chosen_arrays: list[bool]) -> list[Band]:
        """The pieces that one of the chosen arrays covers, and that some other array lacks."""
        is_dropped = (self.band_positions[chosen_arrays] >= 0).any(axis=0) & ~self.is_common
        return [self.pieces[piece] for piece in np.flatnonzero(is_dropped)]

    def is_cut_off(self, array_number: int) -> bool:
        """Whether this array covers a piece that some other array lacks."""
        return bool((self.band_positions[array_number][~self.is_common] >= 0).any())


def on_common_times(
    arrays: list[Array], counts_people: list[bool], dim: str, name: str, strict: bool
) -> list[Array] | None:
    """The arrays on the pieces of `dim` that all cover; or None, to match their labels by name.

    Args:
        arrays: Each has labels along `dim`.
        counts_people: For each array, whether its bands of age are split and not copied.
        dim: An age or another clock.
        name: What messages call the arrays.
        strict: Labels that are not bands are refused, and so are gaps between bands.
    """
    are_instants = [_labels_are_instants(array, dim) for array in arrays]
    if all(are_instants) and not strict:
        return None
    try:
        if are_instants.count(True) == 1:
            return _at_instants(arrays, are_instants.index(True), dim, name)
        bands_by_array = [
            parse_bands(labels_of(array, dim), f"{name}, {dim}", gaps=not strict)
            for array in arrays
        ]
    except InputError:
        if strict:
            raise
        return None
    return _on_common_pieces(arrays, _Pieces.of(bands_by_array), counts_people, dim, name, strict)


def _on_common_pieces(
    arrays: list[Array], line: _Pieces, counts_people: list[bool], dim: str, name: str, strict: bool
) -> list[Array]:
    """Each array with one value for each piece that all of them cover."""
    labels_by_array = [labels_of(array, dim) for array in arrays]
    if not line.is_common.any():
        raise no_common_label_error(name, dim, labels_by_array)
    kept, kept_labels = _kept_pieces(line, labels_by_array, strict)
    # `product` is for taking a rate over the ages that another has, so it names only lost people.
    watched_arrays = counts_people if strict else [True] * len(arrays)
    warn_of_dropped_labels(name, dim, line.dropped_from(watched_arrays))

    relabelled = []
    for number, array in enumerate(arrays):
        by_piece = array.isel({dim: line.band_positions[number][kept]})
        by_piece = by_piece.assign_coords({dim: kept_labels})
        cuts = line.cuts(number, kept)
        if is_age_name(dim) and counts_people[number]:
            by_piece = split_people(by_piece, dim, cuts, name)
        elif is_age_name(dim) and _may_be_people(array):
            is_split = any(piece != band for piece, band in cuts)
            is_cut_off = strict and line.is_cut_off(number)
            by_piece = _marked_if_copied(by_piece, array, dim, is_split, is_cut_off)
        relabelled.append(by_piece)
    return relabelled


def _kept_pieces(
    line: _Pieces, labels_by_array: list[list[Any]], strict: bool
) -> tuple[np.ndarray, list[Any]]:
    """The positions of the pieces that all arrays cover, and the labels to give them."""
    kept = np.flatnonzero(line.is_common)
    if not strict:
        # Where one array has these very bands, its labels and their order stay, as in xarray.
        for number, labels in enumerate(labels_by_array):
            if all(piece == band for piece, band in line.cuts(number, kept)):
                band_of_piece = line.band_positions[number]
                kept = kept[np.argsort(band_of_piece[kept])]
                return kept, [labels[band_of_piece[piece]] for piece in kept]
    return kept, [str(line.pieces[piece]) for piece in kept]


def _may_be_people(array: xr.DataArray) -> bool:
    """Whether nobody has said what it, or a factor of it that varies by age, measures."""
    measure = measure_of(array)
    return not measure.kind or measure.scaled_by_age


def _marked_if_copied(
    by_piece: Array, by_band: xr.DataArray, dim: str, is_split: bool, is_cut_off: bool
) -> Array:
    """`by_piece`, which remembers if people in `by_band` would now be counted again or lost."""
    if not (is_split or is_cut_off):
        return by_piece
    copied = classify_values(by_band, dim)
    if not is_split and copied <= Copied.PROPORTIONS:
        return by_piece  # To leave out some ages of a proportion loses nobody.
    return by_piece.assign_attrs({COPIED: int(max(copied, copied_in(by_band)))})


def split_people(people: Array, dim: str, cuts: Sequence[tuple[Band, Band]], name: str) -> Array:
    """Share out each band's people between its pieces, in proportion to their widths.

    Args:
        people: Along `dim`, each piece holds all the people of its band.
        dim: The dimension of age.
        cuts: Each piece, with the band that it was cut from.
        name: What messages call the people.
    """
    shares = np.ones(len(cuts))
    for position, (piece, band) in enumerate(cuts):
        if piece == band:
            continue
        if band.high == np.inf:
            raise InputError(
                f"{name}: the people aged '{band}' cannot be split, since that band has no "
                "end. Give it one, or give the other parts the same last band."
            )
        shares[position] = (piece.high - piece.low) / (band.high - band.low)
    shape_along_ages = [-1 if other == dim else 1 for other in people.dims]
    return people.copy(data=people.values * shares.reshape(shape_along_ages))


def _labels_are_instants(array: xr.DataArray, dim: str) -> bool:
    """Whether the labels are moments, as the times of a trace are, and not bands."""
    labels = array[dim].values
    return labels.dtype.kind == "f" and (dim == "time" or bool((labels % 1).any()))


def _at_instants(arrays: list[Array], trace_number: int, dim: str, name: str) -> list[Array]:
    """The arrays at the instants of one of them. Each other gives the band that holds each."""
    instants = arrays[trace_number][dim].values
    positions_by_array = []  # For each array and instant, the position to take, or -1.
    for number, array in enumerate(arrays):
        if number == trace_number:
            positions_by_array.append(np.arange(len(instants)))
        else:
            bands = parse_bands(labels_of(array, dim), f"{name}, {dim}", gaps=True)
            positions_by_array.append(find_bands(bands, instants))
    is_common = (np.array(positions_by_array) >= 0).all(axis=0)
    if not is_common.any():
        raise no_common_label_error(name, dim, [labels_of(array, dim) for array in arrays])
    warn_of_dropped_labels(name, dim, [f"{instant:g}" for instant in instants[~is_common]])
    return [
        array.isel({dim: positions[is_common]}).assign_coords({dim: instants[is_common]})
        for array, positions in zip(arrays, positions_by_array, strict=True)
    ]
