"""The part of an input that moves in a deterministic analysis, and what the rest then does.

An input with many values moves as one, unless that would hide what matters or give values that
cannot be. So each strategy's values move apart, as does each share and each correlated term.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epidraws.analyses.named_inputs import NamedInput
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.errors import InputError, unknown_name_error, warn
from epidraws.core.labels import label_key


@dataclass(frozen=True)
class Part:
    """Some of an input's values.

    Attributes:
        name: Such as "onset" or "onset[male]".
        input_name, named: The input.
        is_moved: Which of its values they are, in the shape of its base case.
    """

    name: str
    input_name: str
    named: NamedInput
    is_moved: np.ndarray

    @cached_property
    def _draws(self) -> np.ndarray:
        """As (draw, moved value). A fixed input has one draw."""
        return np.asarray(_by_draw(self.named)[:, self.is_moved])

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self._draws, axis=0).any())

    @property
    def is_one_value(self) -> bool:
        """Whether it is one number, though that may stand in several places."""
        return bool((self._draws == self._draws[:, :1]).all())

    @property
    def example_name(self) -> str:
        """The name of its first value."""
        base = self.named.base
        position = np.argwhere(self.is_moved)[0]
        labels = [
            labels_of(base, dim)[index] for dim, index in zip(base.dims, position, strict=True)
        ]
        return f"{self.input_name}[{','.join(map(str, labels))}]"

    @property
    def effect_on_others(self) -> str:
        if self.named.shares_dim is not None:
            return "The other shares keep their proportions."
        if self.named.terms_dim is not None:
            return "The other terms take their means given this one."
        return ""

    def set_to(self, values: float | np.ndarray) -> np.ndarray:
        """The whole input, with this part at these values and all else at its base case."""
        named, is_moved = self.named, self.is_moved
        base = named.base.values
        changed = np.where(is_moved, values, base)
        if named.shares_dim is not None:
            axis = named.base.get_axis_num(named.shares_dim)
            left_before = (base * ~is_moved).sum(axis, keepdims=True)
            left_after = 1 - (changed * is_moved).sum(axis, keepdims=True)
            scale = left_after / np.where(left_before > 0, left_before, 1)
            return np.where(is_moved, changed, base * scale)
        if named.terms_dim is not None:
            covariances = named.covariances_with(is_moved)
            slopes = covariances / covariances[is_moved]
            return np.asarray(base + slopes * (changed - base)[is_moved])
        return changed


def default_parts(name: str, named: NamedInput) -> list[Part]:
    """The parts that move in turn when the input is named whole."""
    draws = _by_draw(named)
    can_move = np.isfinite(named.base.values)  # A stratum that was not estimated is NaN.
    varies = can_move & (np.ptp(draws, axis=0) > 0)
    if varies.any():
        can_move = varies
    elif (can_move & (named.base.values != 0)).any():
        can_move = can_move & (named.base.values != 0)  # Such as the price under usual care.

    dim = _dim_of_joint_values(named)
    if dim is None and varies.any() and "strategy" in named.base.dims:
        dim = "strategy"
    if dim is None:
        return [Part(name, name, named, np.asarray(can_move))]

    # Strategies that have the very same draws share one quantity, so they move together.
    labels_by_draws: dict[object, list[str]] = {}
    for label in labels_of(named.base, dim):
        is_moved = can_move & _has_label(named, dim, label)
        if is_moved.any():
            key = draws[:, is_moved].tobytes() if dim == "strategy" else label
            labels_by_draws.setdefault(key, []).append(label)
    parts = []
    for labels in labels_by_draws.values():
        is_moved = can_move & np.any([_has_label(named, dim, label) for label in labels], axis=0)
        part_name = f"{name}[{' and '.join(map(str, labels))}]"
        parts.append(Part(part_name if len(labels_by_draws) > 1 else name, name, named, is_moved))
    return parts


def find_part(name: str, named: NamedInput, written: str) -> Part:
    """The part whose labels are written between the brackets, as in "onset[male,40-49]"."""
    for part in default_parts(name, named):
        if part.name == f"{name}[{written}]":
            return part
    every_label = [
        (str(dim), label) for dim in named.base.dims for label in labels_of(named.base, dim)
    ]

    def meant_by(text: str) -> list[tuple[str, object]]:
        return [
            (dim, label)
            for dim, label in every_label
            if label_key(label, dim) == label_key(text, dim)
        ]

    is_moved = np.isfinite(named.base.values)
    dims_named = []
    # A label may hold a comma itself, as "[0,0.5)" does.
    for text in [written] if meant_by(written) else written.split(","):
        matches = [match for match in meant_by(text) if match[0] not in dims_named]
        if not matches:
            raise unknown_name_error(f"label of {name}", text, [label for _, label in every_label])
        dim, label = matches[0]
        dims_named.append(dim)
        is_moved = is_moved & _has_label(named, dim, label)
    joint_dim = _dim_of_joint_values(named)
    if joint_dim is not None and joint_dim not in dims_named:
        raise InputError(f"The values of {name!r} move one {joint_dim} at a time. Name one.")
    if not is_moved.any():
        raise InputError(f"{name}[{written}] was not estimated, so it cannot be varied.")
    for dim in set(dims_named) - {joint_dim, "strategy"}:
        if np.allclose(named.base.values.sum(axis=named.base.get_axis_num(dim)), 1):
            warn(
                f"The values of {name!r} sum to 1, and the others stay as they are while "
                f"{name}[{written}] moves. If they are shares, make them a Dirichlet; or make one "
                "share the input, and the other 1 less that."
            )
    return Part(f"{name}[{written}]", name, named, is_moved)


def _dim_of_joint_values(named: NamedInput) -> str | None:
    """The dimension of an input's shares or correlated terms, if it has them."""
    return named.terms_dim or named.shares_dim


def _by_draw(named: NamedInput) -> np.ndarray:
    return np.asarray(named.draws.values if named.is_uncertain else named.draws.values[None])


def _has_label(named: NamedInput, dim: str, label: object) -> np.ndarray:
    """Which of the base case's values have this label, in its shape."""
    base = named.base
    positions = np.indices(base.shape)[base.get_axis_num(dim)]
    return np.asarray(positions == labels_of(base, dim).index(label))
