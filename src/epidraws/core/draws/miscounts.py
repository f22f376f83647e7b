"""Age bands that were copied into finer ones, which suits a rate and multiplies people.

Numbers that are stated to be people are split. Where nothing is stated, the band is copied and
the result remembers it, so that it is questioned if it is later used as a number of people.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import xarray as xr

from epidraws.core.bands import names_age
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import name_key

COPIED = "epidraws_copied"
_REMEDY = (
    "State which part counts people, with epidraws.inputs.measured(..., 'people'), and its bands "
    "are split; or give it by single year of age."
)


class Copied(IntEnum):
    """What the copied values looked like, from the least to the most likely to be people."""

    NOTHING = 0
    PROPORTIONS = 1
    SHARES_OF_A_WHOLE = 2
    COUNTS = 3


def copied_in(array: xr.DataArray) -> Copied:
    return Copied(int(array.attrs.get(COPIED, 0)))


def looks_like(array: xr.DataArray, dim: str) -> Copied:
    """What an array would count as, if it were copied along `dim`."""
    values = array.values
    if (values > 1).any():
        return Copied.COUNTS
    # Shares by age may sum to one in each sex, or only over both.
    by_age = values.sum(axis=array.get_axis_num(dim))
    in_all = array.variable.sum([other for other in array.dims if other != "draw"]).values
    is_whole = any(np.allclose(sums, 1, atol=0.02) for sums in (by_age, in_all))
    return Copied.SHARES_OF_A_WHOLE if is_whole else Copied.PROPORTIONS


def copied_in_product(factors: Sequence[xr.DataArray]) -> Copied:
    """Copied proportions are harmless once they multiply what is plainly a count by age."""
    worst = max(map(copied_in, factors))
    if worst == Copied.PROPORTIONS:
        for factor in factors:
            ages = [str(dim) for dim in factor.dims if names_age(dim)]
            if ages and not copied_in(factor) and looks_like(factor, ages[0]) > worst:
                return Copied.NOTHING
    return worst


def repeats_people(people: xr.DataArray, factor: xr.DataArray) -> bool:
    """Whether a factor adds an age or a sex without sharing the people out between its labels."""
    added = [
        dim
        for dim in factor.dims
        if dim not in people.dims and (names_age(dim) or name_key(dim) in ("sex", "gender"))
    ]
    if all(factor.sizes[dim] == 1 for dim in added):
        return False
    # Shares by age and by another stratum, such as region, sum to one over both.
    strata = [dim for dim in factor.dims if dim not in (*people.dims, "draw", "strategy", "year")]
    return not any(np.allclose(factor.variable.sum(dims), 1, atol=0.02) for dims in (added, strata))


def question_as_people(array: xr.DataArray, name: str) -> None:
    """For an array that is about to be used as a number of people."""
    if copied_in(array) == Copied.COUNTS:
        raise InputError(
            f"{name} is made of parts in which numbers of people had their age bands split or cut "
            f"off, so people would be counted again or lost. {_REMEDY}"
        )
    if copied_in(array):
        warn(
            f"{name} has a part that was copied into each of several ages or strata. If that part "
            f"is a number or a share of the people, they are counted again in each. {_REMEDY}"
        )


def question_sum_over_ages(array: xr.DataArray) -> None:
    if copied_in(array) >= Copied.SHARES_OF_A_WHOLE:
        warn(
            "This sum is over ages, and one part had its age bands copied into finer ones or cut "
            f"off. If that part counts people, they are counted again or lost. {_REMEDY}"
        )


def question_quotient(sides: Sequence[xr.DataArray]) -> None:
    """Cases over people is out by the number of pieces, if only one of them was copied."""
    if all((side.values > 1).any() for side in sides):
        warn(
            "One side of / had its age bands copied into finer ones. If it counts people or "
            f"cases, the quotient is wrong. {_REMEDY}"
        )
