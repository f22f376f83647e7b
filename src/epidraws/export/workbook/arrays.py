"""Labelled arrays of terms, whose arithmetic matches labels just as that of draws does.

Labels are matched by the very functions that match draws. Those are run on the positions of the
terms, to learn where each goes; and on ones, to learn what share of a band's people goes with it.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core import draws
from epidraws.core.draws import Draws, evenly_spaced_positions
from epidraws.core.draws.base_case import base_case_of
from epidraws.core.draws.dimensions import broadcast_values, labels_of
from epidraws.core.errors import InputError
from epidraws.core.summaries import INTERVAL_QUANTILES, stratum_name
from epidraws.export.workbook.terms import (
    ZERO,
    About,
    Calculated,
    Cell,
    Stated,
    Term,
    constant,
    total,
)

MAX_VALUES = 500_000
_MOST_NAMED_VALUES = 12


def checked_draws(draw_count: int) -> np.ndarray:
    """The positions of the draws that are run beside the base case, to check the workbook."""
    return np.array([0, draw_count - 1])


@dataclass(frozen=True)
class Formulas:
    """An input, or arithmetic on inputs.

    Attributes:
        array: Its base case, which has its labels and says what it measures.
        terms: A `Term` for each value, in the same shape.
    """

    array: Draws
    terms: np.ndarray

    @classmethod
    def stated(
        cls,
        name: str,
        about: About,
        sampled: xr.DataArray,
        base: xr.DataArray,
        draw_count: int,
        interval: Sequence[np.ndarray] = (),
    ) -> "Formulas":
        """An input, from its draws and its base case. The projection has `draw_count` draws."""
        array = draws.as_draws(base, name)
        _require_within_limit(array, name)
        by_draw = broadcast_values(sampled, {"draw": sampled.sizes.get("draw", 1), **array.sizes})
        by_draw = by_draw.reshape(len(by_draw), -1)
        if len(by_draw) > draw_count:
            by_draw = by_draw[evenly_spaced_positions(len(by_draw), draw_count)]
        means = array.values.ravel()
        runs = np.vstack([means, by_draw[checked_draws(len(by_draw))]])
        # A value that is the same in every draw has no Monte Carlo error in its base case.
        is_fixed = (np.ptp(by_draw, axis=0) == 0) & np.isclose(
            means, by_draw[0], rtol=1e-12, atol=0
        )
        runs[0, is_fixed] = by_draw[0, is_fixed]
        limits = np.reshape(interval or np.quantile(by_draw, INTERVAL_QUANTILES, axis=0), (2, -1))
        cells = []
        for position, stratum in enumerate(_strata_of(array)):
            cell = Stated(runs[:, position], name, about, stratum, _has_names(array))
            cell.position = position
            if not is_fixed[position]:
                cell.draws = np.broadcast_to(by_draw[:, position], draw_count)
                cell.interval = float(limits[0, position]), float(limits[1, position])
            cells.append(cell)
        return cls(array, shaped(cells, array.shape))

    @classmethod
    def at_means(
        cls, name: str, about: About, sampled: xr.DataArray, draw_count: int
    ) -> "Formulas":
        """An input whose base case follows from its draws."""
        base = sampled.isel(draw=0, drop=True, missing_dims="ignore")
        if "draw" in sampled.dims:
            base = base.copy(data=base_case_of(sampled))
        return cls.stated(name, about, sampled, base, draw_count)

    @classmethod
    def of(cls, like: xr.DataArray, terms: Any) -> "Formulas":
        """These terms, with the labels and the measure of an array of the same shape."""
        terms = np.asarray(terms, dtype=object)
        base = np.reshape([term.value[0] for term in terms.flat], terms.shape)
        return cls(draws.as_draws(like.copy(data=base), "An input"), terms)

    def mapped(
        self, function: Callable[[Term], Term], like: xr.DataArray | None = None
    ) -> "Formulas":
        """With the function applied to each term. `like` says what the result measures."""
        terms = shaped([function(term) for term in self.terms.flat], self.terms.shape)
        return self.of(self.array if like is None else like, terms)

    def named(self, name: str) -> "Formulas":
        """With a row on the sheet Calculations for each term that is not a cell already."""
        is_named = _has_names(self.array)
        cells = [
            term
            if isinstance(term, Cell) or term is ZERO
            else Calculated(term, name, stratum, is_named)
            for term, stratum in zip(self.terms.flat, _strata_of(self.array), strict=True)
        ]
        return Formulas(self.array, shaped(cells, self.terms.shape))

    def rearranged(self, function: Callable[[Any], Any], filler: Term = ZERO) -> "Formulas":
        """After a function that selects, repeats or splits values. New values are `filler`."""
        return rearranged_together(lambda arrays: [function(arrays[0])], [self], filler)[0]

    def summed(self, dim: str) -> "Formulas":
        along_last = np.moveaxis(self.terms, self.array.get_axis_num(dim), -1)
        sums = [total(terms) for terms in along_last.reshape(-1, along_last.shape[-1])]
        return self.of(self.array.sum(dim, skipna=False), shaped(sums, along_last.shape[:-1]))

    def spread_over(self, sizes: Mapping[Any, int]) -> np.ndarray:
        """The terms with these dimensions, repeated along any that they lack."""
        positions = broadcast_values(self.positions, sizes).astype(int)
        return np.asarray(self.terms.ravel()[positions], dtype=object)

    @property
    def positions(self) -> Draws:
        """An array like its own, which holds each term's position in `terms.flat`."""
        return self.array.copy(
            data=np.arange(self.terms.size, dtype=float).reshape(self.terms.shape)
        )


def shaped(terms: Sequence[Term], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(terms, dtype=object).reshape(shape)


def _has_names(array: xr.DataArray) -> bool:
    """A larger input's cells go by their addresses, since names would be too many or too long."""
    return array.ndim <= 1 and array.size <= _MOST_NAMED_VALUES


def _strata_of(array: xr.DataArray) -> list[str]:
    """Each value's labels, in the order of `flat`. A bare number or band gets its dimension."""
    by_dim = [
        [
            f"{dim} {label}" if not str(label)[:1].isalpha() else label
            for label in labels_of(array, dim)
        ]
        for dim in array.dims
    ]
    return [stratum_name(labels) for labels in itertools.product(*by_dim)]


def _require_within_limit(array: xr.DataArray, name: str) -> None:
    if array.size > MAX_VALUES:
        raise InputError(
            f"{name} has {array.size:,} values, and a workbook takes {MAX_VALUES:,} for one input."
        )


def rearranged_together(
    function: Callable[[list[Any]], Sequence[Any]],
    operands: Sequence[Formulas],
    filler: Term = ZERO,
) -> list[Formulas]:
    """The operands after a function that gives each of them new labels."""

    def run_on(values: Callable[[Formulas], Any]) -> list[np.ndarray]:
        arrays = [
            operand.array.copy(data=np.broadcast_to(values(operand), operand.terms.shape).copy())
            for operand in operands
        ]
        return [array.values for array in function(arrays)]

    results = []
    for operand, like, of_zeros, of_ones, of_positions in zip(
        operands,
        function([operand.array for operand in operands]),
        run_on(lambda _: 0.0),
        run_on(lambda _: 1.0),
        run_on(lambda operand: operand.positions.values),
        strict=True,
    ):
        former = operand.terms.ravel()
        terms = [
            former[round(position / share)] * constant(share, "share of an age band")
            if share
            else filler
            for share, position in zip(
                np.ravel(of_ones - of_zeros).tolist(), np.ravel(of_positions).tolist(), strict=True
            )
        ]
        results.append(Formulas.of(like, shaped(terms, like.shape)))
    return results


def matched(operands: Sequence[Formulas], alike: bool = False) -> list[Formulas]:
    """With the same labels, as `draws.matched_inputs` gives them."""
    return rearranged_together(
        lambda arrays: draws.matched_inputs(arrays, "Inputs", alike), operands
    )


def combined(
    operation: Callable[[Any, Any], Any], operands: Sequence[Formulas], alike: bool = False
) -> Formulas:
    """An operator, such as `operator.mul`, applied to the operands in turn."""

    def apply(left: Formulas, right: Formulas) -> Formulas:
        left, right = matched([left, right], alike)
        like = operation(left.array, right.array)
        _require_within_limit(like, "Arithmetic on the inputs")
        return Formulas.of(
            like, operation(left.spread_over(like.sizes), right.spread_over(like.sizes))
        )

    return reduce(apply, operands)


def side_by_side(dim: str, by_label: Mapping[str, Formulas]) -> Formulas:
    """As `inputs.by` sets arrays along a new dimension."""
    like = draws.by(dim, {label: operand.array for label, operand in by_label.items()})
    sizes = {other: size for other, size in like.sizes.items() if other != dim}
    operands = matched(list(by_label.values()), alike=True)
    return Formulas.of(like, np.stack([operand.spread_over(sizes) for operand in operands]))
