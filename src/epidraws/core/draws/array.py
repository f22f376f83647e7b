"""The array in which draws are handed out. Its arithmetic matches labels and keeps meaning."""

import operator
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.bands import is_age_name
from epidraws.core.draws.arithmetic import prepare_operands, prepare_operation
from epidraws.core.draws.dimensions import Array
from epidraws.core.draws.double_counting import (
    COPIED,
    Copied,
    copied_in,
    warn_of_sum_over_copied_ages,
)
from epidraws.core.draws.effect_scales import after_function
from epidraws.core.draws.measures import (
    MEASURE,
    SOURCE_INTERVAL,
    UNKNOWN_MEASURE,
    Measure,
    measure_of,
)
from epidraws.core.draws.numbering import (
    DRAW_NUMBER,
    NATURAL_ORDER,
    shared_draw_numbers,
    with_draw_numbers,
)
from epidraws.core.draws.streams import stream_marks
from epidraws.core.origins import origin_marks

Returned = TypeVar("Returned")

# The attribute that holds the largest share of a variance that is noise from simulated people.
NOISE_SHARE = "epidraws_noise_share"
# The coordinates by which a life table is checked. They are true of no array made from it.
LIFE_EXPECTANCY = "life_expectancy"
PUBLISHED_LIFE_EXPECTANCY = "published_life_expectancy"

_OPERATOR_OF_IN_PLACE = {
    operator.iadd: operator.add,
    operator.isub: operator.sub,
    operator.imul: operator.mul,
    operator.itruediv: operator.truediv,
    operator.ipow: operator.pow,
}
_OPERATOR_OF_UFUNC = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
}
# A rate that is capped is still a rate. After any other ufunc, what it measures is unknown.
_BOUNDING_UFUNCS = (np.minimum, np.maximum, np.fmin, np.fmax)
# The methods of xarray after which the result is still `Draws`, and its noise is still known.
_METHODS_THAT_KEEP_DRAWS = (
    *("sel", "isel", "drop_sel", "drop_isel", "squeeze", "sortby", "transpose", "expand_dims"),
    *("rename", "assign_attrs", "assign_coords", "drop_vars", "reset_coords"),
    *("mean", "where", "fillna", "clip", "astype"),
)
_xarray_ufunc: Callable[..., Any] = xr.DataArray.__array_ufunc__


class Draws(xr.DataArray):
    """An `xarray.DataArray` that knows what it measures and where it came from.

    `+`, `-`, `*` and `/` match strata by name (F with female) and ages and times by the bands
    that they cover. A label that only one side has is left out, with a warning that names it.
    Draws that carry numbers are paired by them.
    """

    __slots__ = ("_noise",)
    # Tells `measure_of` that the attribute which holds the measure is kept up to date.
    keeps_measure = True
    _noise: np.ndarray

    # xarray sends all its operators through these three methods, and names their arguments.

    def _binary_op(self, other: Any, f: Callable[..., Any], reflexive: bool = False) -> Any:
        """`f(self, other)`, or `f(other, self)` if it is reflexive."""
        # A Dataset, a Variable or a grouping is left to xarray.
        if not isinstance(other, xr.DataArray) and type(other).__module__.startswith("xarray."):
            return super()._binary_op(other, f, reflexive)
        sides = (other, self) if reflexive else (self, other)
        return carrying_noise(lambda left, right: _operate(f, left, right), sides)

    def _inplace_binary_op(self, other: Any, f: Callable[..., Any]) -> Any:
        """`self *= other` and its kin. A result that does not fit in `self` is a new array."""
        if f not in _OPERATOR_OF_IN_PLACE:
            return super()._inplace_binary_op(other, f)
        result = self._binary_op(other, _OPERATOR_OF_IN_PLACE[f])
        has_same_labels = result.dims == self.dims and result.coords.equals(self.coords)
        if not has_same_labels or not np.can_cast(result.dtype, self.dtype, "same_kind"):
            return result
        if isinstance(self.data, np.ndarray):
            self.data[...] = result.values
        else:
            self.data = result.data
        self.attrs = result.attrs
        return with_noise(self, noise_of(result))

    def _unary_op(self, f: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """`f(self)`. The negative of a rate or of a probability is no longer one."""

        def apply(array: "Draws") -> "Draws":
            result = xr.DataArray._unary_op(array, f, *args, **kwargs)
            return with_measure(result, after_function(f, array)) if f is operator.neg else result

        return carrying_noise(apply, [self])

    # Python asks the right side first only if its class itself defines the reflected operator.

    def __radd__(self, other: Any) -> Any:
        return self._binary_op(other, operator.add, reflexive=True)

    def __rsub__(self, other: Any) -> Any:
        return self._binary_op(other, operator.sub, reflexive=True)

    def __rmul__(self, other: Any) -> Any:
        return self._binary_op(other, operator.mul, reflexive=True)

    def __rtruediv__(self, other: Any) -> Any:
        return self._binary_op(other, operator.truediv, reflexive=True)

    def __rpow__(self, other: Any) -> Any:
        return self._binary_op(other, operator.pow, reflexive=True)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        """NumPy's functions, such as `np.exp` and `np.minimum`, match as the operators do."""
        is_plain_call = method == "__call__" and ufunc.nout <= 1 and not kwargs
        if not is_plain_call or not all(map(_is_array_or_number, inputs)):
            return _xarray_ufunc(self, ufunc, method, *inputs, **kwargs)
        if ufunc in _OPERATOR_OF_UFUNC:
            operation = _OPERATOR_OF_UFUNC[ufunc]
            return carrying_noise(lambda left, right: _operate(operation, left, right), inputs)

        def apply(*arguments: Any) -> Draws:
            operands = [without_checks(argument) for argument in arguments]
            prepared = prepare_operands(operands, f"The arguments of {ufunc.__name__}")
            result = _xarray_ufunc(self, ufunc, method, *prepared)
            is_bounded = ufunc in _BOUNDING_UFUNCS
            measure = measure_of(self) if is_bounded else after_function(ufunc, self)
            return derived_from(result, prepared, measure)

        return carrying_noise(apply, inputs)

    # `sum`, `cumsum` and `dot` are xarray's, whose help they show. They also carry the noise, and
    # warn where a sum over ages may count people twice.

    def sum(self, dim: Any = None, **options: Any) -> Self:
        summed: Self = carrying_noise(lambda array: xr.DataArray.sum(array, dim, **options), [self])
        if _includes_age(set(self.dims) - set(summed.dims)):
            warn_of_sum_over_copied_ages(self)
        return summed

    def cumsum(self, dim: Any = None, **options: Any) -> Self:
        summed_dims = self.dims if dim in (None, ...) else np.atleast_1d(dim)
        if _includes_age(summed_dims):
            warn_of_sum_over_copied_ages(self)
        sums: Self = carrying_noise(
            lambda array: xr.DataArray.cumsum(array, dim, **options), [self]
        )
        return sums

    def dot(self, other: Any, dim: Any = None) -> Any:
        if not isinstance(other, xr.DataArray):
            return super().dot(other, dim)

        def apply(*sides: xr.DataArray) -> Draws:
            left, right = prepare_operands(sides, "The two sides of dot")
            summed = derived_from(
                xr.DataArray.dot(left, right, dim), (left, right), UNKNOWN_MEASURE
            )
            if _includes_age({*left.dims, *right.dims} - set(summed.dims)):
                warn_of_sum_over_copied_ages(summed)
            return summed

        return carrying_noise(apply, (self, other))

    def to_pandas(self) -> Any:
        """As xarray gives it. A frame of simulated draws remembers how much of them is noise."""
        table = super().to_pandas()
        if NOISE_SHARE in self.attrs and isinstance(table, pd.DataFrame):
            table.attrs[NOISE_SHARE] = self.attrs[NOISE_SHARE]
        return table

    def copy(self, deep: bool = True, data: Any = None) -> Self:
        # The noise belongs to the present values, and says nothing of new ones.
        noise = noise_of(self) if data is None else None
        return with_noise(super().copy(deep, data), noise)


def _method_that_keeps_draws(name: str) -> Callable[..., Draws]:
    """xarray's method, which gives `Draws` again and does to the noise what it does to them."""
    xarray_method = getattr(xr.DataArray, name)

    @wraps(xarray_method)
    def method(self: Draws, *args: Any, **kwargs: Any) -> Draws:
        def apply(array: Draws) -> Draws:
            return wrap_as_draws(xarray_method(array, *args, **kwargs))

        return carrying_noise(apply, [self])

    return method


for _name in _METHODS_THAT_KEEP_DRAWS:
    setattr(Draws, _name, _method_that_keeps_draws(_name))


def _is_array_or_number(operand: object) -> bool:
    return isinstance(operand, xr.DataArray | np.ndarray) or np.isscalar(operand)


def _includes_age(dims: Iterable[Hashable]) -> bool:
    return any(map(is_age_name, dims))


def _operate(function: Callable[..., Any], left: Any, right: Any) -> Draws:
    """`function(left, right)`, where one side or both are labelled arrays."""
    left, right, measure, copied = prepare_operation(
        function, without_checks(left), without_checks(right)
    )
    if isinstance(left, xr.DataArray):
        result = xr.DataArray._binary_op(left, right, function)
    else:
        result = xr.DataArray._binary_op(right, left, function, reflexive=True)
    return derived_from(result, (left, right), measure, copied)


def without_checks(operand: Returned) -> Returned:
    """An array without a life table's coordinates of life expectancy. Anything else stays."""
    if not isinstance(operand, xr.DataArray) or LIFE_EXPECTANCY not in operand.coords:
        return operand
    return operand.drop_vars([LIFE_EXPECTANCY, PUBLISHED_LIFE_EXPECTANCY], errors="ignore")


def wrap_as_draws(array: xr.DataArray) -> Draws:
    """The same array as `Draws`, with its attributes as they are."""
    if type(array) is xr.DataArray:
        return new_draws_like(array)
    return cast(Draws, array)  # A user's subclass of DataArray is left as it is, too.


def new_draws_like(array: xr.DataArray) -> Draws:
    """New `Draws` of the same values and labels, without building their indexes again."""
    return Draws(
        array.variable.copy(deep=False),
        dict(array.coords.variables),
        name=array.name,
        indexes=dict(array.xindexes),
        fastpath=True,
    )


def with_measure(array: xr.DataArray, measure: Measure) -> Draws:
    """The array as `Draws` that measure this.

    It may be changed in place, so it must be one that has just been made.
    """
    draws = wrap_as_draws(array)
    other_attributes = {key: value for key, value in draws.attrs.items() if key != MEASURE}
    draws.attrs = other_attributes | measure.as_attribute()
    return draws


def derived_from(
    result: xr.DataArray,
    parts: Sequence[object],
    measure: Measure,
    copied: Copied | None = None,
) -> Draws:
    """A new array, with all that it inherits from the parts that it was computed from.

    Args:
        result: The array that has just been computed.
        parts: What went into it, with their draws paired. Plain numbers are passed over.
        measure: What the result measures.
        copied: What its copied age bands looked like. By default, the worst of the parts'.
    """
    arrays = [part for part in parts if isinstance(part, xr.DataArray)]
    draws = with_measure(result, measure)
    # xarray may have handed these two on from one part, and they are worked out afresh below.
    attributes = {
        key: value for key, value in draws.attrs.items() if key not in (COPIED, NATURAL_ORDER)
    }
    attributes |= origin_marks(arrays) | stream_marks(arrays)
    if copied is None:
        copied = max(map(copied_in, arrays))
    if copied != Copied.NOTHING:
        attributes[COPIED] = int(copied)
    noise_shares = [array.attrs[NOISE_SHARE] for array in arrays if NOISE_SHARE in array.attrs]
    if noise_shares:
        attributes[NOISE_SHARE] = max(noise_shares)
    intervals = [array.attrs[SOURCE_INTERVAL] for array in arrays if SOURCE_INTERVAL in array.attrs]
    if intervals:
        attributes[SOURCE_INTERVAL] = intervals[0]
    draws.attrs = attributes
    if "draw" in draws.coords or DRAW_NUMBER in draws.coords:
        return draws
    return with_draw_numbers(draws, shared_draw_numbers(arrays))


def noise_of(array: object) -> np.ndarray | None:
    """For draws from simulated people: a second, independent sample of each value's noise.

    It has the array's shape. It goes through selection and arithmetic with the draws, so that the
    size of the noise is still known in a net benefit. After any other operation it is None.
    """
    try:
        # Plain `getattr` would go on to search xarray's coordinates and attributes.
        noise: np.ndarray = object.__getattribute__(array, "_noise")
    except AttributeError:
        return None
    return noise


def with_noise(draws: Array, noise: np.ndarray | None) -> Array:
    """The same `Draws`, changed in place to have this noise, or none."""
    if noise is not None:
        draws._noise = noise
    elif noise_of(draws) is not None:
        del draws._noise
    return draws


def carrying_noise(function: Callable[..., Returned], arguments: Sequence[Any]) -> Returned:
    """`function(*arguments)`, whose noise is what changes when the arguments' noise is added.

    That is f(x + noise) - f(x), which is exact for a selection or a weighted sum.
    """
    if all(noise_of(argument) is None for argument in arguments):
        return function(*arguments)
    result = function(*(_shifted_by_noise(argument, 0) for argument in arguments))
    if any(map(_has_lost_its_noise, arguments)):
        return result
    if not isinstance(result, Draws) or result.dtype.kind != "f":
        return result
    with warnings.catch_warnings(action="ignore"):  # Each has been raised by the first call.
        noisier: Any = function(*(_shifted_by_noise(argument, 1) for argument in arguments))
    noise = noisier.values - result.values if noisier.shape == result.shape else None
    with_noise(result, noise)
    return result


def _shifted_by_noise(argument: Any, multiple: int) -> Any:
    """The argument plus a multiple of its noise. The copy has no noise, so nothing recurses."""
    noise = noise_of(argument)
    if noise is None:
        return argument
    return argument.copy(deep=False, data=argument.values + multiple * noise)


def _has_lost_its_noise(argument: object) -> bool:
    """Whether it comes from simulated people, but only the noise's largest share is known."""
    return noise_of(argument) is None and NOISE_SHARE in getattr(argument, "attrs", ())
