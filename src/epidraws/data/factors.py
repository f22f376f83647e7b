"""A column of labels, as its distinct levels and each row's position among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import unknown_name_error
from epidraws.core.labels import Label, as_coordinates, label_key, natural_order


class Factor(NamedTuple):
    """A column of labels: its name, the distinct `levels`, and each row's position among them."""

    name: str
    levels: list[Label]
    codes: np.ndarray

    @classmethod
    def of(cls, name: str, labels: Sequence[str], label_of_row: np.ndarray) -> "Factor":
        """From labels that may spell one level in several ways, and each row's place among them.

        The levels are in their natural order, each as it was first spelt.
        """
        keys = [label_key(label, name) for label in labels]
        first_spelling: dict[str, str] = {}
        for key, label in zip(keys, labels, strict=True):
            first_spelling.setdefault(key, label)
        unordered = list(first_spelling.values())
        levels = [unordered[position] for position in natural_order(unordered)]
        position_of_key = {label_key(level, name): number for number, level in enumerate(levels)}
        level_of_label = np.array([position_of_key[key] for key in keys], dtype=int)
        return cls(name, as_coordinates(levels, name), level_of_label[label_of_row])

    def position(self, label: object) -> int:
        """The position of a label among the levels, however it is spelt."""
        is_level = self.is_level(label)
        if not is_level.any():
            raise unknown_name_error(f"level of {self.name!r}", label, self.levels)
        return int(is_level.argmax())

    def is_level(self, label: object) -> np.ndarray:
        """For each level, whether it is this one, which the column need not hold."""
        wanted = label_key(label, self.name)
        return np.array([label_key(level, self.name) == wanted for level in self.levels])

    def occupied(self) -> "Factor":
        """The same, without the levels that no row has."""
        used_codes, codes = np.unique(self.codes, return_inverse=True)
        return Factor(self.name, [self.levels[code] for code in used_codes], codes)

    def by_row(self) -> np.ndarray:
        """Each row's level."""
        labels: np.ndarray = np.array(self.levels)[self.codes]
        return labels
