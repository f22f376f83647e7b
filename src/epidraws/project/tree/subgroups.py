"""Inputs as plain arrays that broadcast together: an axis for each subgroup, and then the draws."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from epidraws.core.bands import is_age_name, parse_band, parse_bands
from epidraws.core.draws import Draws, Input, align_labels, as_draws
from epidraws.core.errors import InputError, ValueFault, quoted_list
from epidraws.core.labels import Label

# The label of a margin, which is over all the labels of its dimension.
ALL = "all"
# The dimension of a life table, whose ages are those that people reach, and are not subgroups.
ATTAINED_AGE = "attained age"
_LABELS_OF_TOTALS = {ALL, "total", "both", "overall", "persons", "all ages", "both sexes"}
_NOT_SUBGROUPS = {"cause", "year", "time", "cycle", "time_in_state"}


def as_input(stated: Input, name: str) -> Draws:
    """An input as draws. `Sex` and `gender` become `sex`, so that they are matched, not crossed."""
    array = as_draws(stated, name)
    sex_dims = [dim for dim in array.dims if str(dim).casefold() in ("sex", "gender")]
    if len(sex_dims) == 1 and sex_dims != ["sex"]:
        return array.rename({sex_dims[0]: "sex"})
    return array


class Subgroups:
    """The dimensions that any of a tree's inputs vary by.

    Attributes:
        labels: Each dimension's labels, from the input that has the most.
        draw_numbers: The number that each draw has in its fit, for messages.
    """

    def __init__(self, inputs: Iterable[xr.DataArray], draw_numbers: np.ndarray) -> None:
        self.labels: dict[str, list[Label]] = {}
        self.draw_numbers = draw_numbers
        for array in inputs:
            for dim in map(str, array.dims):
                is_subgroup = dim not in ("draw", ATTAINED_AGE)
                if is_subgroup and array.sizes[dim] > len(self.labels.get(dim, ())):
                    self.labels[dim] = array[dim].values.tolist()
        if refused := _NOT_SUBGROUPS & set(self.labels):
            raise InputError(
                f"A tree's inputs vary by subgroup, and cannot vary by {quoted_list(refused)}."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of an array which varies by every subgroup and by draw."""
        return (*map(len, self.labels.values()), len(self.draw_numbers))

    @property
    def dims_with_same_labels(self) -> list[str]:
        """Dimensions that may be one thing under two names."""
        label_sets = {
            dim: sorted(map(str, labels)) for dim, labels in self.labels.items() if len(labels) > 1
        }
        all_sets = list(label_sets.values())
        return [dim for dim, label_set in label_sets.items() if all_sets.count(label_set) > 1]

    def zeros(self) -> np.ndarray:
        """A zero with every axis, each of length 1."""
        return np.zeros((1,) * len(self.shape))

    def array(self, labelled: xr.DataArray, name: str) -> np.ndarray:
        """An input as (*subgroups, draw), with attained age after those if it is a life table.

        An axis that it does not vary by has length 1.
        """
        for dim in self.labels.keys() & set(labelled.dims):
            labelled = align_labels(labelled, dim, self.labels[dim], name)
        dims = [*self.labels, "draw"]
        if ATTAINED_AGE in labelled.dims:
            dims.append(ATTAINED_AGE)
        ordered = labelled.transpose(*(dim for dim in dims if dim in labelled.dims)).values
        return np.ascontiguousarray(ordered).reshape([labelled.sizes.get(dim, 1) for dim in dims])

    def require_disjoint(self) -> None:
        """Refuse subgroups that would count someone twice when they are added up."""
        for dim, labels in self.labels.items():
            if dim == "strategy":
                continue
            for label in labels:
                is_total = len(labels) > 1 and str(label).casefold() in _LABELS_OF_TOTALS
                if is_total or label == ALL:
                    raise InputError(
                        f"With cases, the {dim} {label!r} would count twice. Leave it out."
                    )
            if is_age_name(dim) and all(map(parse_band, labels)):
                parse_bands(labels, f"cases, {dim}", gaps=True)  # It refuses bands that overlap.

    def require(self, valid: np.ndarray, values: np.ndarray, fault: str) -> None:
        """Refuse the first of the values that is not valid, and name its subgroup and draw.

        The value is put in place of the "{}" in `fault`.
        """
        if valid.all():
            return
        index = tuple(np.argwhere(~valid)[0])
        where = [
            f"{dim} {labels[index[axis]]}"
            for axis, (dim, labels) in enumerate(self.labels.items())
            if valid.shape[axis] > 1
        ]
        draw_axis = len(self.labels)
        where.append(f"draw {self.draw_numbers[index[draw_axis]]}")
        statement = fault.replace("{}", f"{values[index]:.6g}")
        raise ValueFault(f"{statement}, at {', '.join(where)}.")
