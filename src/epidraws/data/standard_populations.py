"""The standard populations to which rates are directly standardised, by five-year band of age."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band, bands_from_edges, parse_bands
from epidraws.core.errors import InputError, require_choice

# By name: what a fit calls it, and its people aged 0-4, 5-9 and so on. The last band is open.
# fmt: off
_BUNDLED: dict[str, tuple[str, list[float]]] = {
    # Segi (1960), as modified by Doll, Payne and Waterhouse (1966).
    "segi": ("Segi's World standard", [
        12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5,
    ]),
    # Ahmad and others (2001), GPE Discussion Paper 31, World Health Organization.
    "who": ("the WHO World standard, 2000-2025", [
        8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37, 4.55, 3.72, 2.96, 2.21,
        1.52, 0.91, 0.44, 0.15, 0.04, 0.005,
    ]),
    # Waterhouse and others (1976), Cancer Incidence in Five Continents, volume 3.
    "europe_1976": ("the 1976 European standard", [
        8, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 6, 5, 4, 3, 2, 1, 1,
    ]),
    # Eurostat (2013), Revision of the European Standard Population.
    "europe_2013": ("the 2013 European standard", [
        5, 5.5, 5.5, 5.5, 6, 6, 6.5, 7, 7, 7, 7, 6.5, 6, 5.5, 5, 4, 2.5, 1.5, 0.8, 0.2,
    ]),
    # US Census Bureau, report P25-1130, as SEER issues it.
    "us_2000": ("the 2000 US standard", [
        18_986_520, 19_919_840, 20_056_779, 19_819_518, 18_257_225, 17_722_067, 19_511_370,
        22_179_956, 22_479_229, 19_805_793, 17_224_359, 13_307_234, 10_654_272, 9_409_940,
        8_725_574, 7_414_559, 4_900_234, 4_259_173,
    ]),
}
# fmt: on
_BAND_WIDTH = 5


class StandardPopulation(NamedTuple):
    """What a fit calls it, its bands of age in rising order, and each band's share of it."""

    title: str
    bands: list[Band]
    shares: np.ndarray


def standard_population(standard: str | Mapping[str, float]) -> StandardPopulation:
    """The bundled standard of this name; or the user's own, from its people by band of age."""
    if isinstance(standard, Mapping):
        title, people = "your standard", list(standard.values())
        bands = parse_bands(standard, "standard")
        if not people or not all(isinstance(size, Real) and 0 < size < math.inf for size in people):
            raise InputError("standard takes a positive weight for each band: {'0-64': 80, ...}.")
    else:
        require_choice("standard", standard, _BUNDLED)
        title, people = _BUNDLED[standard]
        bands = bands_from_edges([*range(0, _BAND_WIDTH * len(people), _BAND_WIDTH), math.inf])
    rising = sorted(range(len(bands)), key=bands.__getitem__)
    shares = np.array(people, dtype=float)[rising] / sum(people)
    return StandardPopulation(title, sorted(bands), shares)
