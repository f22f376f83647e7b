"""Guarding against people who are counted twice when an age band is copied into finer ones.

To copy a band suits a rate, and multiplies people: 1,000 people aged 40-44 would become 1,000 at
each of five ages. Numbers that are stated to be people are therefore split. Where nothing is
stated, the band is copied and the result remembers it, so that there is a warning or an error if it
is later used as a number of people.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import xarray as xr

from epidraws.core.bands import is_age_name
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import is_sex_name

# The attribute that holds an array's `Copied`, as a number.
COPIED = "epidraws_copied"
# Shares that were rounded for a table may miss one by this much.
_SUM_OF_SHARES_TOLERANCE = 0.02
_REMEDY = (
    "State which part counts people, with epidraws.inputs.measured(..., 'people'), and its bands "
    "are split; or give it by single year of age."
)


class Copied(IntEnum):
    """What the copied values looked like, from the least to the most likely to be people."""

    NOTHING = 0
    PROPORTIONS = 1  # None is over 1, as with a prevalence.
    SHARES_OF_A_WHOLE = 2  # They sum to 1, as a population's age structure does.
    COUNTS = 3  # Some are over 1.


def copied_in(array: xr.DataArray) -> Copied:
    """The most worrying values that were copied on the way to this array."""
    return Copied(int(array.attrs.get(COPIED, Copied.NOTHING)))


def classify_values(array: xr.DataArray, age_dim: str) -> Copied:
    """What an array would count as, if it were copied along its ages."""
    values = array.values
    if (values > 1).any():
        return Copied.COUNTS
    # Shares by age may sum to one in each sex, or only over both.
    sums_over_ages = values.sum(axis=array.get_axis_num(age_dim))
    sums_over_all = array.variable.sum([dim for dim in array.dims if dim != "draw"]).values
    if _are_all_one(sums_over_ages) or _are_all_one(sums_over_all):
        return Copied.SHARES_OF_A_WHOLE
    return Copied.PROPORTIONS


def _are_all_one(sums: np.ndarray | xr.Variable) -> bool:
    return np.allclose(sums, 1, atol=_SUM_OF_SHARES_TOLERANCE)


def copied_in_product(factors: Sequence[xr.DataArray]) -> Copied:
    """The worst that was copied in any factor.

    Copied proportions are harmless once they multiply what is plainly people by age.
    """
    worst = max(map(copied_in, factors))
    if worst == Copied.PROPORTIONS and any(map(_looks_like_people_by_age, factors)):
        return Copied.NOTHING
    return worst


def _looks_like_people_by_age(factor: xr.DataArray) -> bool:
    """Whether it holds counts or shares of a whole, by ages that were never copied."""
    age_dims = [str(dim) for dim in factor.dims if is_age_name(dim)]
    if not age_dims or copied_in(factor) != Copied.NOTHING:
        return False
    return classify_values(factor, age_dims[0]) > Copied.PROPORTIONS


def repeats_people(people: xr.DataArray, factor: xr.DataArray) -> bool:
    """Whether a factor adds an age or a sex without sharing the people out between its labels."""
    added_dims = [dim for dim in factor.dims if dim not in people.dims]
    added_age_or_sex = [dim for dim in added_dims if is_age_name(dim) or is_sex_name(dim)]
    if all(factor.sizes[dim] == 1 for dim in added_age_or_sex):
        return False
    if _are_all_one(factor.variable.sum(added_age_or_sex)):
        return False
    # Shares by age and by another stratum, such as region, sum to one over both.
    added_strata = [dim for dim in added_dims if dim not in ("draw", "strategy", "year")]
    return not _are_all_one(factor.variable.sum(added_strata))


def check_people_were_not_copied(people: xr.DataArray, name: str) -> None:
    """Refuse copied counts as a number of people, and warn of any other copied values."""
    copied = copied_in(people)
    if copied == Copied.COUNTS:
        raise InputError(
            f"{name} is made of parts in which numbers of people had their age bands split or cut "
            f"off, so people would be counted again or lost. {_REMEDY}"
        )
    if copied != Copied.NOTHING:
        warn(
            f"{name} has a part that was copied into each of several ages or strata. If that part "
            f"is a number or a share of the people, they are counted again in each. {_REMEDY}"
        )


def warn_of_sum_over_copied_ages(array: xr.DataArray) -> None:
    """For an array that is summed over its ages: warn if it may hold copied people."""
    if copied_in(array) >= Copied.SHARES_OF_A_WHOLE:
        warn(
            "This sum is over ages, and one part had its age bands copied into finer ones or cut "
            f"off. If that part counts people, they are counted again or lost. {_REMEDY}"
        )


def warn_of_quotient_of_copied_counts(sides: Sequence[xr.DataArray]) -> None:
    """Cases over people is out by the number of pieces, if only one of them was copied."""
    are_both_counts = all((side.values > 1).any() for side in sides)
    if are_both_counts:
        warn(
            "One side of / had its age bands copied into finer ones. If it counts people or "
            f"cases, the quotient is wrong. {_REMEDY}"
        )
