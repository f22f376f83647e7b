"""Expected losses and costs, without visiting every path.

While spells overlap, the share of utility lost is 1 - prod(1 - loss). Multiplied out, that is a
signed sum over the sets of spells (inclusion-exclusion), so it is enough to know how often each set
occurs together.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.project.tree.leaves import Amount, Leaf
from epidraws.project.tree.nodes import Chance, Choice, Independent, Node, branches
from epidraws.project.tree.structure import Probabilities, Strategy

MAX_SETS = 5000

# The identities of some leaves, in order. A leaf that can be reached twice may be there twice.
LeafSet = tuple[int, ...]
# The expected number of times that each set of leaves lies on the path that is taken.
Frequencies = dict[LeafSet, Amount]


class ByCause(NamedTuple):
    """What one case is expected to lead to, by cause. A cause that adds nothing is left out.

    Attributes:
        loss: The health that is lost, in the unit of the leaves: QALYs or life-years.
        cost: The costs.
        episodes: The number of spells with a loss of utility.
    """

    loss: dict[str, Amount]
    cost: dict[str, Amount]
    episodes: dict[str, Amount]


class Expectation:
    """The expected values of a tree's strategies. `leaves` go by the identity of their nodes."""

    def __init__(
        self, root: Node, leaves: Mapping[int, Leaf], probabilities: Probabilities
    ) -> None:
        self._root = root
        self._leaves = leaves
        self._probabilities = probabilities
        self._overlaps_by_set: dict[LeafSet, bool] = {}

    def by_cause(self, strategy: Strategy) -> ByCause:
        """One strategy's totals. The loss from an overlap is shared equally between its spells."""
        totals = ByCause(loss={}, cost={}, episodes={})
        for leaf_set, frequency in self._frequencies(self._root, strategy, {}).items():
            leaves = [self._leaves[leaf_id] for leaf_id in leaf_set]
            # This set's term of prod(1 - loss), over the time that all its spells share.
            product_term = reduce(np.multiply, (-leaf.share_lost for leaf in leaves))
            change_in_health = product_term * _overlap(leaves)
            if len(leaves) > 1:
                _accrue(totals.loss, leaves, frequency, -change_in_health / len(leaves))
                continue
            (leaf,) = leaves
            _accrue(totals.loss, leaves, frequency, leaf.fixed_loss - change_in_health)
            _accrue(totals.cost, leaves, frequency, leaf.cost)
            if np.any(leaf.share_lost):
                _accrue(totals.episodes, leaves, frequency, 1.0)
        return totals

    def _frequencies(
        self, node: Node, strategy: Strategy, known: dict[int, Frequencies]
    ) -> Frequencies:
        """How often each single leaf, and each set that can overlap, follows from this node.

        `known` has the answers so far, so that a subtree which is used again is worked out once.
        """
        if id(node) in self._leaves:
            return {(id(node),): 1.0}
        if id(node) in known:
            return known[id(node)]
        frequencies: Frequencies = {}
        for label, branch in branches(node).items():
            if isinstance(node, Choice) and strategy[id(node)] != label:
                continue
            in_branch = self._frequencies(branch.node, strategy, known)
            if isinstance(node, Chance | Independent):
                probability = self._probabilities[id(node)][label]
                in_branch = {
                    leaf_set: frequency * probability for leaf_set, frequency in in_branch.items()
                }
            # Only the branches of a `Chance` exclude each other.
            joint = [] if isinstance(node, Chance) else self._joint_sets(frequencies, in_branch)
            for leaf_set, frequency in [*in_branch.items(), *joint]:
                if leaf_set in frequencies:
                    frequency = frequencies[leaf_set] + frequency
                frequencies[leaf_set] = frequency
            _require_few_sets(len(frequencies))
        known[id(node)] = frequencies
        return frequencies

    def _joint_sets(self, first: Frequencies, second: Frequencies) -> list[tuple[LeafSet, Amount]]:
        """Each union of sets from two independent branches that can overlap, with its frequency."""
        joint = []
        for first_set, first_frequency in first.items():
            for second_set, second_frequency in second.items():
                union = tuple(sorted(first_set + second_set))
                if self._can_overlap(union):
                    joint.append((union, first_frequency * second_frequency))
                    _require_few_sets(len(joint))
        return joint

    def _can_overlap(self, leaf_set: LeafSet) -> bool:
        """Whether these are all spells with a loss, which share some time in any draw."""
        if leaf_set not in self._overlaps_by_set:
            leaves = [self._leaves[leaf_id] for leaf_id in leaf_set]
            all_lose = all(np.any(leaf.share_lost) for leaf in leaves)
            self._overlaps_by_set[leaf_set] = all_lose and bool(_overlap(leaves).any())
        return self._overlaps_by_set[leaf_set]


def _overlap(leaves: Sequence[Leaf]) -> np.ndarray:
    """The health that would have been lived while all these spells run."""
    last_start = reduce(np.maximum, (leaf.start for leaf in leaves))
    first_end = reduce(np.minimum, (leaf.end for leaf in leaves))
    overlap: np.ndarray = np.maximum(first_end - last_start, 0)
    return overlap


def _accrue(
    by_cause: dict[str, Amount], leaves: Sequence[Leaf], frequency: Amount, amount: Amount
) -> None:
    """Add the expected amount to the cause of each leaf, unless it is zero throughout."""
    if np.any(amount):
        expected = frequency * amount
        for leaf in leaves:
            by_cause[leaf.cause] = by_cause.get(leaf.cause, 0.0) + expected


def _require_few_sets(count: int) -> None:
    if count > MAX_SETS:
        raise InputError(f"More than {MAX_SETS:,} sets of conditions can overlap in time.")
