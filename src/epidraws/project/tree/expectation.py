"""Expected losses and costs, without visiting every path.

While spells overlap, the share of utility lost is 1 - prod(1 - loss). Multiplied out, that is a
signed sum over the sets of spells, so it is enough to know how often each set occurs together.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.project.tree.nodes import Chance, Choice, Independent, branches

MAX_SETS = 5000

# The expected number of times that each set of leaves, by number, lies on the path taken.
Sets = dict[tuple[int, ...], Any]


class Leaf(NamedTuple):
    """A spell runs between two readings of the clock of background QALYs, and loses `share` of
    them. `lost` is any loss besides."""

    cause: str
    cost: Any
    lost: Any = 0.0
    share: Any = 0.0
    opens: Any = 0.0
    closes: Any = 0.0


class Expectation:
    """`leaves` and `probabilities` go by the identity of a node."""

    def __init__(
        self, leaves: Mapping[int, Leaf], probabilities: Mapping[int, Mapping[str, Any]]
    ) -> None:
        self._leaves, self._probabilities = leaves, probabilities
        self._overlapping: dict[tuple[int, ...], bool] = {}

    def by_cause(self, root: Any, chosen: Mapping[int, str]) -> dict[str, dict[str, Any]]:
        """The loss from an overlap is shared equally between its spells."""
        totals: dict[str, dict[str, Any]] = {
            name: defaultdict(float) for name in ("qalys_lost", "cost", "episodes")
        }
        for members, chance in self._sets(root, chosen, {}).items():
            leaves = [self._leaves[own] for own in members]
            joint = reduce(np.multiply, (-own.share for own in leaves)) * self._overlap(members)
            parts = {"qalys_lost": -joint / len(leaves)}
            if len(leaves) == 1:
                parts = {
                    "qalys_lost": leaves[0].lost - joint,
                    "cost": leaves[0].cost,
                    "episodes": 1.0 * np.any(leaves[0].share),
                }
            for name, part in parts.items():
                if np.any(part):
                    expected = chance * part
                    for leaf in leaves:
                        totals[name][leaf.cause] = totals[name][leaf.cause] + expected
        return totals

    def _overlap(self, members: tuple[int, ...]) -> np.ndarray:
        leaves = [self._leaves[own] for own in members]
        first, last = (
            reduce(np.maximum, (own.opens for own in leaves)),
            reduce(np.minimum, (own.closes for own in leaves)),
        )
        return np.maximum(last - first, 0)

    def _sets(self, node: Any, chosen: Mapping[int, str], known: dict[int, Sets]) -> Sets:
        if id(node) in self._leaves:
            return {(id(node),): 1.0}
        if id(node) not in known:
            sets: Sets = {}
            for label, (_, child) in branches(node).items():
                if isinstance(node, Choice) and chosen[id(node)] != label:
                    continue
                own = self._sets(child, chosen, known)
                if isinstance(node, Chance | Independent):
                    own = {
                        key: value * self._probabilities[id(node)][label]
                        for key, value in own.items()
                    }
                pairs = [] if isinstance(node, Chance) else self._together(sets, own)
                for key, value in [*own.items(), *pairs]:
                    sets[key] = sets[key] + value if key in sets else value
                if len(sets) > MAX_SETS:
                    raise InputError(
                        f"More than {MAX_SETS:,} sets of conditions can overlap in time."
                    )
            known[id(node)] = sets
        return known[id(node)]

    def _together(self, first: Sets, second: Sets) -> list[tuple[tuple[int, ...], Any]]:
        pairs = []
        for one, chance in first.items():
            for other, further in second.items():
                if (key := tuple(sorted(one + other))) not in self._overlapping:
                    loses = all(np.any(self._leaves[own].share) for own in key)
                    self._overlapping[key] = loses and bool(self._overlap(key).any())
                if self._overlapping[key]:
                    pairs.append((key, chance * further))
                if len(pairs) > MAX_SETS:
                    raise InputError(
                        f"More than {MAX_SETS:,} sets of conditions can overlap in time."
                    )
        return pairs
