"""The array in which draws are handed out. Its arithmetic matches labels and keeps meaning."""

import operator
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.bands import names_age
from epidraws.core.draws import measures
from epidraws.core.draws.matching import matched
from epidraws.core.draws.measures import MADE_OVER, MEASURE, PEOPLE, UNKNOWN, Measure, measure_of
from epidraws.core.draws.miscounts import (
    COPIED,
    Copied,
    copied_in,
    copied_in_product,
    question_quotient,
    question_sum_over_ages,
    repeats_people,
)
from epidraws.core.draws.numbering import (
    NATURAL_ORDER,
    NUMBER,
    encode,
    paired_by_number,
    shared_numbers,
    with_numbers,
)
from epidraws.core.draws.streams import stream_marks, warn_of_shared_streams
from epidraws.core.errors import InputError
from epidraws.core.origins import origin_marks

# The largest share of a variance that is noise from simulated people.
NOISE_SHARE = "epidraws_noise_share"
_SIGNS = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}
_IN_PLACE = {
    operator.iadd: operator.add,
    operator.isub: operator.sub,
    operator.imul: operator.mul,
    operator.itruediv: operator.truediv,
    operator.ipow: operator.pow,
}
_UFUNCS = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
}


class Draws(xr.DataArray):
    """An `xarray.DataArray` that knows what it measures and where it came from.

    `+`, `-`, `*` and `/` match strata by name (F with female) and ages and times by the bands
    that they cover. A label that only one side has is left out, with a warning that names it.
    Draws that carry numbers are paired by them.
    """

    __slots__ = ("_noise",)
    keeps_measure = True
    _noise: np.ndarray

    def _binary_op(self, other: Any, f: Callable[..., Any], reflexive: bool = False) -> Any:
        if not isinstance(other, xr.DataArray) and type(other).__module__.startswith("xarray."):
            return super()._binary_op(other, f, reflexive)
        sides = (other, self) if reflexive else (self, other)
        return carrying_noise(lambda left, right: _operate(f, left, right), sides)

    # Python asks the right side first only if its own class defines the reflected operator.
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

    def _inplace_binary_op(self, other: Any, f: Callable[..., Any]) -> Any:
        if f not in _IN_PLACE:
            return super()._inplace_binary_op(other, f)
        result = self._binary_op(other, _IN_PLACE[f])
        is_alike = result.dims == self.dims and result.coords.equals(self.coords)
        if not is_alike or not np.can_cast(result.dtype, self.dtype, "same_kind"):
            return result
        if isinstance(self.data, np.ndarray):
            self.data[...] = result.values
        else:
            self.data = result.data
        self.attrs = result.attrs
        return with_noise(self, noise_of(result))

    def _unary_op(self, f: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        def apply(array: "Draws") -> "Draws":
            result = xr.DataArray._unary_op(array, f, *args, **kwargs)
            return with_measure(result, UNKNOWN) if f is operator.neg else result

        return carrying_noise(apply, [self])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        is_ours = all(isinstance(x, xr.DataArray | np.ndarray) or np.isscalar(x) for x in inputs)
        if method != "__call__" or ufunc.nout > 1 or kwargs or not is_ours:
            return super().__array_ufunc__(ufunc, method, *inputs, **kwargs)
        if ufunc in _UFUNCS:
            return carrying_noise(lambda *sides: _operate(_UFUNCS[ufunc], *sides), inputs)

        def apply(*arguments: Any) -> Draws:
            ready = _ready(arguments, f"The arguments of {ufunc.__name__}", alike=False)
            result = xr.DataArray.__array_ufunc__(self, ufunc, method, *ready)
            is_bound = ufunc in (np.minimum, np.maximum, np.fmin, np.fmax)
            return combined(result, ready, measure_of(self) if is_bound else UNKNOWN)

        return carrying_noise(apply, inputs)

    def sum(self, dim: Any = None, **options: Any) -> Self:  # type: ignore[override]
        total = carrying_noise(lambda array: xr.DataArray.sum(array, dim, **options), [self])
        if any(names_age(name) for name in set(self.dims) - set(total.dims)):
            question_sum_over_ages(self)
        return total

    def cumsum(self, dim: Any = None, **options: Any) -> Self:  # type: ignore[override]
        if any(map(names_age, self.dims if dim in (None, ...) else np.atleast_1d(dim))):
            question_sum_over_ages(self)
        return carrying_noise(lambda array: xr.DataArray.cumsum(array, dim, **options), [self])

    def dot(self, other: Any, dim: Any = None) -> Any:
        def apply(*sides: Any) -> Draws:
            left, right = _ready(sides, "The two sides of dot", alike=False)
            total = combined(xr.DataArray.dot(left, right, dim), (left, right), UNKNOWN)
            if any(names_age(name) for name in {*left.dims, *right.dims} - set(total.dims)):
                question_sum_over_ages(total)
            return total

        if not isinstance(other, xr.DataArray):
            return super().dot(other, dim)
        return carrying_noise(apply, (self, other))

    def to_pandas(self) -> Any:
        """As xarray gives it. A frame of simulated draws remembers how much of them is noise."""
        table = super().to_pandas()
        if NOISE_SHARE in self.attrs and isinstance(table, pd.DataFrame):
            table.attrs[NOISE_SHARE] = self.attrs[NOISE_SHARE]
        return table

    def copy(self, deep: bool = True, data: Any = None) -> Self:
        return with_noise(super().copy(deep, data), noise_of(self) if data is None else None)


def _keeping_knowledge(name: str) -> Callable[..., Any]:
    """xarray's method, which gives `Draws` again and does to the noise what it does to them."""
    method = getattr(xr.DataArray, name)

    @wraps(method)
    def keeping(self: Draws, *args: Any, **kwargs: Any) -> Any:
        return carrying_noise(lambda array: wrap_as_draws(method(array, *args, **kwargs)), [self])

    return keeping


for _name in (
    *("sel", "isel", "drop_sel", "drop_isel", "squeeze", "sortby", "transpose", "expand_dims"),
    *("rename", "assign_attrs", "assign_coords", "drop_vars", "reset_coords"),
    *("mean", "where", "fillna", "clip", "astype"),
):
    setattr(Draws, _name, _keeping_knowledge(_name))


def wrap_as_draws(array: Any) -> Any:
    """The same array as `Draws`, with its attributes as they are."""
    return rewrapped(array) if type(array) is xr.DataArray else array


def rewrapped(array: xr.DataArray) -> Draws:
    """New `Draws` of the same values and labels, without building their indexes again."""
    coords, indexes = dict(array.coords.variables), dict(array.xindexes)
    variable = array.variable.copy(deep=False)
    return Draws(variable, coords, name=array.name, indexes=indexes, fastpath=True)


def with_measure(array: xr.DataArray, measure: Measure) -> Draws:
    """For an array that has just been made, whose attributes nothing else shares."""
    ours = wrap_as_draws(array)
    kept = {key: value for key, value in ours.attrs.items() if key != MEASURE}
    ours.attrs = kept | measure.as_attribute()
    return ours


def combined(
    result: xr.DataArray,
    parts: Sequence[Any],
    measure: Measure,
    copied: Copied | None = None,
) -> Draws:
    """A new array, with all that it inherits from the paired parts that it was computed from."""
    arrays = [part for part in parts if isinstance(part, xr.DataArray)]
    ours = with_measure(result, measure)
    attributes = {
        key: value for key, value in ours.attrs.items() if key not in (COPIED, NATURAL_ORDER)
    }
    attributes |= origin_marks(arrays) | stream_marks(arrays)
    if copied := max(map(copied_in, arrays)) if copied is None else copied:
        attributes[COPIED] = int(copied)
    if shares := [array.attrs[NOISE_SHARE] for array in arrays if NOISE_SHARE in array.attrs]:
        attributes[NOISE_SHARE] = max(shares)
    if intervals := [array.attrs[MADE_OVER] for array in arrays if MADE_OVER in array.attrs]:
        attributes[MADE_OVER] = intervals[0]
    ours.attrs = attributes
    if "draw" in ours.coords or NUMBER in ours.coords:
        return ours
    return with_numbers(ours, shared_numbers(arrays))


def _operate(function: Callable[..., Any], left: Any, right: Any) -> Draws:
    sign = _SIGNS.get(function)
    name = f"The two sides of {sign}" if sign else "The two sides"
    already_copied = max(
        copied_in(side) for side in (left, right) if isinstance(side, xr.DataArray)
    )
    left, right = _ready((left, right), name, alike=sign in ("+", "-"), by_any_name=bool(sign))
    arrays = [side for side in (left, right) if isinstance(side, xr.DataArray)]
    if sign and len(arrays) > 1:
        warn_of_shared_streams(arrays)
    measure, copied = UNKNOWN, None
    if sign in ("+", "-"):
        measure = measures.common_measure((left, right), name)
    elif sign == "/":
        measure = measures.measure_of_quotient(left, right)
        if len(arrays) > 1 and already_copied < Copied.COUNTS == max(map(copied_in, arrays)):
            question_quotient(arrays)
    elif sign == "*":
        measure = measures.measure_of_product(left, right)
        # Beside stated people by age, the other side is a multiplier, which is rightly copied.
        people = [array for array in arrays if measure_of(array).kind == PEOPLE]
        by_age = [array for array in people if any(map(names_age, array.dims))]
        copied = copied_in_product(by_age or arrays)
        if len(people) == 1 and any(repeats_people(people[0], factor) for factor in arrays):
            copied = max(copied, Copied.PROPORTIONS)
    if isinstance(left, xr.DataArray):
        result = xr.DataArray._binary_op(left, right, function)
    else:
        result = xr.DataArray._binary_op(right, left, function, reflexive=True)
    return combined(result, arrays, measure, copied)


def _ready(operands: Sequence[Any], name: str, alike: bool, by_any_name: bool = False) -> list[Any]:
    """With their draws paired and their labels matched. Numbers pass as they are."""
    ready = list(operands)
    places = [place for place, value in enumerate(ready) if isinstance(value, xr.DataArray)]
    if len(places) < 2:
        return ready
    arrays = [ready[place] for place in places]
    counts = [array.sizes["draw"] for array in arrays if _is_end_to_end(array)]
    if counts:
        # A posterior by chain is laid end to end, as our draws are, if that makes it as long.
        arrays = [
            end_to_end(array) if _draws_in_chains(array) == counts[0] else array for array in arrays
        ]
    if all("draw" in array.dims for array in arrays):
        sizes = [array.sizes["draw"] for array in arrays]
        if all("draw" in array.xindexes for array in arrays):
            pass  # xarray pairs them by label, and `matched` names any that it would drop.
        elif len(set(sizes)) > 1:
            raise InputError(
                f"{name} differ in their number of draws: {sizes[0]:,} and {sizes[-1]:,}. Put "
                f"both through epidraws.inputs.sample, with draws={min(sizes)}."
            )
        elif all(map(_is_end_to_end, arrays)):
            sides = {f"side {place + 1}": array for place, array in enumerate(arrays)}
            arrays = list(paired_by_number(sides).values())
    arrays = matched(arrays, name, strict=False, alike=alike, by_any_name=by_any_name)
    for place, array in zip(places, arrays, strict=True):
        ready[place] = array
    return ready


def _is_end_to_end(array: xr.DataArray) -> bool:
    return "draw" in array.dims and "chain" not in array.dims


def stacked_chains(array: xr.DataArray) -> str | None:
    """The dimension, such as `arviz.extract` makes, in which chain and draw are stacked."""
    if "draw" in array.dims or "draw" not in array.xindexes:
        return None
    dim = str(array.coords["draw"].dims[0])
    index = array.indexes[dim]
    is_draws = isinstance(index, pd.MultiIndex) and set(index.names) == {"chain", "draw"}
    return dim if is_draws else None


def _draws_in_chains(array: xr.DataArray) -> int | None:
    if {"chain", "draw"} <= set(array.dims):
        return array.sizes["chain"] * array.sizes["draw"]
    dim = stacked_chains(array)
    return None if dim is None else array.sizes[dim]


def end_to_end(posterior: xr.DataArray) -> xr.DataArray:
    """Draws by chain, or stacked, along the one dimension `draw`. They keep their numbers."""
    numbers = None
    if stacked := stacked_chains(posterior):
        numbers = encode(posterior["draw"].values, posterior["chain"].values)
        dims = ["draw" if dim == stacked else dim for dim in posterior.dims]
        values = posterior.values
    else:
        posterior = posterior.transpose("chain", "draw", ...)
        dims, values = list(posterior.dims[1:]), posterior.values.reshape(-1, *posterior.shape[2:])
        if {"chain", "draw"} <= set(posterior.coords):
            chains, draws = posterior["chain"].values, posterior["draw"].values
            numbers = encode(np.tile(draws, len(chains)), np.repeat(chains, len(draws)))
    along_draws = {"chain", "draw", stacked}
    kept = posterior.coords.to_dataset().drop_dims(along_draws, errors="ignore").coords
    flat = type(posterior)(values, kept, dims, name=posterior.name, attrs=posterior.attrs)
    return with_numbers(flat, numbers)


def noise_of(array: Any) -> np.ndarray | None:
    """For draws from simulated people: a second, independent sample of each value's noise.

    It goes through selection and arithmetic with the draws, so that the size of the noise is
    still known in a net benefit. After any other operation it is None.
    """
    try:
        return object.__getattribute__(array, "_noise")
    except AttributeError:
        return None


def with_noise(array: Any, noise: np.ndarray | None) -> Any:
    if noise is not None:
        array._noise = noise
    elif noise_of(array) is not None:
        del array._noise
    return array


def carrying_noise(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """`function(*arguments)`, whose noise is what changes when the arguments' noise is added."""
    noises = [noise_of(argument) for argument in arguments]
    if all(noise is None for noise in noises):
        return function(*arguments)

    def shifted(times: int) -> list[Any]:
        return [
            value if noise is None else value.copy(deep=False, data=value.values + times * noise)
            for value, noise in zip(arguments, noises, strict=True)
        ]

    result = function(*shifted(0))
    is_lost = any(
        noise is None and NOISE_SHARE in getattr(argument, "attrs", ())
        for argument, noise in zip(arguments, noises, strict=True)
    )
    if is_lost or not isinstance(result, Draws) or result.dtype.kind != "f":
        return result
    with warnings.catch_warnings(action="ignore"):  # Each has been raised by the first call.
        noisier = function(*shifted(1))
    return with_noise(
        result, noisier.values - result.values if noisier.shape == result.shape else None
    )
