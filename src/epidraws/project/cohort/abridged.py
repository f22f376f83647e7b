"""A large projection's file in a results folder, which holds its results for a few draws only.

The engine has no randomness, so the inputs are enough to give every draw again, to the last digit.
The draws that are kept show whether it has.
"""

import warnings

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import EpidrawsWarning, warn
from epidraws.project.cohort.engine import Engine
from epidraws.project.cohort.planning import plan_of
from epidraws.project.cohort.quantities import labelled_totals
from epidraws.project.cohort.setup import Setup

# Results that are smaller than this are saved whole.
_LARGEST_WHOLE_BYTES = 1_000_000
_KEPT_DRAWS = 20
_RELATIVE_ROUNDING = 1e-9


def abridged(results: xr.Dataset) -> xr.Dataset | None:
    """The results for a few evenly spaced draws; or None, if they are small enough already."""
    if results.nbytes <= _LARGEST_WHOLE_BYTES or results.sizes["draw"] <= _KEPT_DRAWS:
        return None
    return results.isel(draw=evenly_spaced_positions(results.sizes["draw"], _KEPT_DRAWS))


def made_whole(setup: Setup, kept: xr.Dataset) -> xr.Dataset:
    """The results for every draw, with a warning if they are not those that were kept."""
    # Any doubt about the inputs was raised when they were first projected.
    with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
        results = labelled_totals(setup, Engine(plan_of(setup)).run())
    again = results.isel(draw=evenly_spaced_positions(results.sizes["draw"], kept.sizes["draw"]))
    for name, saved in kept.items():
        rounding = _RELATIVE_ROUNDING * np.nanmax(np.abs(saved.values))
        if not np.allclose(again[name], saved, rtol=0, atol=rounding, equal_nan=True):
            warn(
                f"The projection {setup.name!r} was worked out again from its saved inputs, and "
                "differs from the draws that were saved with them. If another version of epidraws "
                "saved it, that version's results have since been corrected."
            )
            break
    return results
