"""What depends only on how a tree's nodes are joined: where each stands, strategies and paths.

A node that is used in several places is one node, so nodes go by their identity, `id(node)`.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.project.tree.nodes import (
    Chance,
    Choice,
    Condition,
    Independent,
    Node,
    Projected,
    branches,
    is_list,
)

MAX_NODES = 5000
MAX_DEPTH = 100
MAX_STRATEGIES = 256
MAX_PATHS = 500
_PATH_DRAWS = 1000  # About this many draws go into a path's mean probability.

# The label of the option that is taken, by the identity of each `Choice` that is reached.
Strategy = dict[int, str]
# The probabilities of the branches, by the identity of their node and then by label.
Probabilities = Mapping[int, Mapping[str, np.ndarray]]


class LocatedNode(NamedTuple):
    """A node, and the words by which a message says where it first stands."""

    node: Node
    location: str


def locate_nodes(root: Node) -> dict[int, LocatedNode]:
    """Each distinct node by its identity, with every node after those that it leads to."""
    located: dict[int, LocatedNode] = {}

    def visit(node: Node, labels: list[str], depth: int) -> None:
        if node is None or id(node) in located:
            return
        path = " > ".join(labels) or "the root"
        if not isinstance(
            node, Chance | Choice | Independent | Condition | Projected | list | tuple
        ):
            raise InputError(
                f"At {path}: expected a node of epidraws.trees, not {type(node).__name__}."
            )
        if depth > MAX_DEPTH or len(located) >= MAX_NODES:
            raise InputError(
                f"A tree may have {MAX_NODES:,} nodes and {MAX_DEPTH} levels, and no loop."
            )
        for label, branch in branches(node).items():
            visit(branch.node, labels if is_list(node) else [*labels, label], depth + 1)
        name = getattr(node, "name", "") or getattr(node, "cause", "")
        located[id(node)] = LocatedNode(node, f"{name!r} ({path})" if name else path)

    visit(root, [], 0)
    return located


def list_strategies(root: Node) -> dict[str, Strategy]:
    """Each way of making the choices that can be reached, named by the options that it takes.

    A choice that is used twice is made once for both. A tree with none has one strategy, named "".
    """
    strategies = list(islice(_completions(root, {}), MAX_STRATEGIES + 1))
    by_name = {" + ".join(strategy.values()): strategy for strategy in strategies}
    if len(strategies) > MAX_STRATEGIES or len(by_name) < len(strategies):
        raise InputError(
            f"A tree may have {MAX_STRATEGIES} strategies, whose choices must have distinct labels."
        )
    return by_name


def _completions(root: Node, chosen: Strategy) -> Iterator[Strategy]:
    """Every strategy that begins with the choices made so far."""
    choice = _first_open_choice(root, chosen, set())
    if choice is None:
        yield chosen
        return
    for label in branches(choice):
        yield from _completions(root, chosen | {id(choice): label})


def _first_open_choice(node: Node, chosen: Strategy, searched: set[int]) -> Choice | None:
    """The first choice that is still to be made, among those that the others leave in reach."""
    if isinstance(node, Choice) and id(node) not in chosen:
        return node
    if id(node) in searched:
        return None
    for label, branch in branches(node).items():
        if isinstance(node, Choice) and chosen[id(node)] != label:
            continue
        if choice := _first_open_choice(branch.node, chosen, searched):
            return choice
    searched.add(id(node))
    return None


class _Path(NamedTuple):
    """The labels of the branches that are taken, and the probability of taking them all."""

    labels: list[str]
    probability: float | np.ndarray


def path_table(root: Node, probabilities: Probabilities) -> pd.DataFrame | None:
    """Each path's mean probability over draws and subgroups, unless there are too many to list."""
    thinned = {
        node_id: {label: _thin(probability) for label, probability in by_label.items()}
        for node_id, by_label in probabilities.items()
    }
    paths = _paths_from(root, thinned)
    if paths is None:
        return None
    rows = [(" > ".join(path.labels), np.mean(path.probability)) for path in paths]
    return pd.DataFrame(rows, columns=["path", "mean_probability"])


def _thin(draws: np.ndarray) -> np.ndarray:
    return draws[..., :: max(1, draws.shape[-1] // _PATH_DRAWS)]


def _paths_from(node: Node, probabilities: Probabilities) -> list[_Path] | None:
    """Every path, with all combinations of independent branches. None if there are too many."""
    takes_one_branch = isinstance(node, Chance | Choice)
    paths = [] if takes_one_branch else [_Path([], 1.0)]
    for label, branch in branches(node).items():
        onward = _paths_from(branch.node, probabilities)
        if onward is None:
            return None
        probability = probabilities[id(node)][label] if id(node) in probabilities else 1.0
        step = _Path([] if is_list(node) else [label], probability)
        through_branch = [_joined(step, path) for path in onward]
        if isinstance(node, Independent):
            through_branch.append(_Path([f"no {label}"], 1 - probability))

        if takes_one_branch:
            paths += through_branch
        elif len(paths) * len(through_branch) <= MAX_PATHS:
            paths = [_joined(first, second) for first in paths for second in through_branch]
        else:
            return None
    return paths if len(paths) <= MAX_PATHS else None


def _joined(first: _Path, second: _Path) -> _Path:
    return _Path(first.labels + second.labels, first.probability * second.probability)
