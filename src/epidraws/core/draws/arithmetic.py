"""What comes before an operator is applied to draws: pairing, matching, and the result's meaning.

An operand is a labelled array, a plain number or a NumPy array. Only labelled arrays are changed.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from epidraws.core.bands import is_age_name
from epidraws.core.draws.chains import count_draws_in_chains, end_to_end, is_end_to_end
from epidraws.core.draws.double_counting import (
    Copied,
    copied_in,
    copied_in_product,
    repeats_people,
    warn_of_quotient_of_copied_counts,
)
from epidraws.core.draws.effect_scales import after_operator
from epidraws.core.draws.matching import match_labels
from epidraws.core.draws.measures import (
    PEOPLE,
    UNKNOWN_MEASURE,
    Measure,
    common_measure,
    measure_of,
    measure_of_product,
    measure_of_quotient,
)
from epidraws.core.draws.numbering import paired_by_number
from epidraws.core.draws.streams import warn_of_shared_streams
from epidraws.core.errors import InputError

_SIGNS = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}


class Operation(NamedTuple):
    """The two sides of an operator, ready for it, and what is known of its result.

    Attributes:
        left, right: The operands, with their draws paired and their labels matched.
        measure: What the result will measure.
        copied: What the result's copied age bands looked like. None is the worse of the sides'.
    """

    left: Any
    right: Any
    measure: Measure
    copied: Copied | None = None


def prepare_operation(function: Callable[..., Any], left: Any, right: Any) -> Operation:
    """Make ready for `function(left, right)`, and warn of anything doubtful in it."""
    operation = _prepared(function, left, right)
    return operation._replace(measure=after_operator(operation.measure, function, left, right))


def _prepared(function: Callable[..., Any], left: Any, right: Any) -> Operation:
    sign = _SIGNS.get(function)
    copied_before_matching = max(map(copied_in, _labelled_arrays([left, right])))
    if sign is None:  # A power or a comparison.
        left, right = prepare_operands((left, right), "The two sides")
        return Operation(left, right, UNKNOWN_MEASURE)

    name = f"The two sides of {sign}"
    is_additive = sign in ("+", "-")
    left, right = prepare_operands((left, right), name, alike=is_additive, by_any_name=True)
    arrays = _labelled_arrays([left, right])
    if len(arrays) > 1:
        warn_of_shared_streams(arrays)
    if is_additive:
        return Operation(left, right, common_measure((left, right), name))
    if sign == "*":
        return Operation(left, right, measure_of_product(left, right), _copied_in_factors(arrays))

    measure = measure_of_quotient(left, right)
    if len(arrays) > 1 and copied_before_matching < Copied.COUNTS:
        has_just_copied_counts = max(map(copied_in, arrays)) == Copied.COUNTS
        if has_just_copied_counts:
            warn_of_quotient_of_copied_counts(arrays)
    return Operation(left, right, measure)


def _labelled_arrays(operands: Sequence[object]) -> list[xr.DataArray]:
    return [operand for operand in operands if isinstance(operand, xr.DataArray)]


def _copied_in_factors(factors: Sequence[xr.DataArray]) -> Copied:
    """How likely it is that the product of these matched factors counts people twice."""
    people = [factor for factor in factors if measure_of(factor).kind == PEOPLE]
    people_by_age = [factor for factor in people if any(map(is_age_name, factor.dims))]
    # Beside stated people by age, the other side is a multiplier, which is rightly copied.
    copied = copied_in_product(people_by_age or factors)
    if len(people) == 1 and any(repeats_people(people[0], factor) for factor in factors):
        return max(copied, Copied.PROPORTIONS)
    return copied


def prepare_operands(
    operands: Sequence[Any], name: str, *, alike: bool = False, by_any_name: bool = False
) -> list[Any]:
    """The operands with their draws paired and their labels matched. Numbers pass as they are.

    `name`, `alike` and `by_any_name` are those of `match_labels`.
    """
    prepared = list(operands)
    positions = [
        position for position, operand in enumerate(operands) if isinstance(operand, xr.DataArray)
    ]
    if len(positions) < 2:
        return prepared
    arrays = _with_chains_end_to_end([operands[position] for position in positions])
    arrays = _with_draws_paired(arrays, name)
    arrays = match_labels(arrays, name, strict=False, alike=alike, by_any_name=by_any_name)
    for position, array in zip(positions, arrays, strict=True):
        prepared[position] = array
    return prepared


def _with_chains_end_to_end(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """A posterior by chain is laid end to end, as our draws are, if that makes it as long."""
    draw_counts = [array.sizes["draw"] for array in arrays if is_end_to_end(array)]
    if not draw_counts:
        return arrays
    return [
        end_to_end(array) if count_draws_in_chains(array) == draw_counts[0] else array
        for array in arrays
    ]


def _with_draws_paired(arrays: list[xr.DataArray], name: str) -> list[xr.DataArray]:
    """The arrays with their draws in one order. Unequal numbers of draws are refused."""
    if not all("draw" in array.dims for array in arrays):
        return arrays
    if all("draw" in array.xindexes for array in arrays):
        return arrays  # xarray pairs them by label, and `match_labels` names any that it drops.
    draw_counts = [array.sizes["draw"] for array in arrays]
    if len(set(draw_counts)) > 1:
        raise InputError(
            f"{name} differ in their number of draws: {draw_counts[0]:,} and {draw_counts[-1]:,}. "
            f"Put both through epidraws.inputs.sample, with draws={min(draw_counts)}."
        )
    if not all(map(is_end_to_end, arrays)):
        return arrays
    sides = {f"side {number}": array for number, array in enumerate(arrays, start=1)}
    return list(paired_by_number(sides).values())
