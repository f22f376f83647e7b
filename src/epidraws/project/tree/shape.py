"""What depends only on a tree's shape: its nodes' places, its strategies, paths and drawing."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from epidraws.core.errors import InputError
from epidraws.project.tree.nodes import Chance, Choice, Condition, Independent, Projected, branches

MAX_NODES, MAX_DEPTH, MAX_STRATEGIES, MAX_PATHS = 5000, 100, 256, 500


def places(root: Any) -> dict[int, tuple[Any, str]]:
    """Each distinct node, by identity, with the words that say where it first stands."""
    found: dict[int, tuple[Any, str]] = {}

    def visit(node: Any, path: list[str], depth: int) -> None:
        if node is None or id(node) in found:
            return
        place = " > ".join(path) or "the root"
        if not isinstance(
            node, Chance | Choice | Independent | Condition | Projected | list | tuple
        ):
            raise InputError(
                f"At {place}: expected a node of epidraws.trees, not {type(node).__name__}."
            )
        if depth > MAX_DEPTH or len(found) >= MAX_NODES:
            raise InputError(
                f"A tree may have {MAX_NODES:,} nodes and {MAX_DEPTH} levels, and no loop."
            )
        for label, (_, child) in branches(node).items():
            visit(child, path if isinstance(node, list | tuple) else [*path, label], depth + 1)
        name = getattr(node, "name", "") or getattr(node, "cause", "")
        found[id(node)] = node, f"{name!r} ({place})" if name else place

    visit(root, [], 0)
    return found


def strategies(root: Any) -> dict[str, dict[int, str]]:
    """Each way of making the choices that can be reached. A reused choice is made once for all."""

    def first_open(node: Any, chosen: Mapping[int, str], seen: set[int]) -> Choice | None:
        if isinstance(node, Choice) and id(node) not in chosen:
            return node
        for label, (_, child) in branches(node).items() if id(node) not in seen else ():
            if chosen.get(id(node), label) == label and (found := first_open(child, chosen, seen)):
                return found
        seen.add(id(node))
        return None

    def extend(chosen: dict[int, str]) -> Iterator[dict[int, str]]:
        if (node := first_open(root, chosen, set())) is None:
            yield chosen
        for label in branches(node):
            yield from extend(chosen | {id(node): label})

    every = list(islice(extend({}), MAX_STRATEGIES + 1))
    named = {" + ".join(own.values()): own for own in every}
    if not len(named) == len(every) <= MAX_STRATEGIES:
        raise InputError(
            f"A tree may have {MAX_STRATEGIES} strategies, whose choices must have distinct labels."
        )
    return named


def paths(
    node: Any, probabilities: Mapping[int, Mapping[str, Any]]
) -> list[tuple[list[str], Any]] | None:
    """Every path's labels and probability, with all combinations of independent branches.

    None if there are too many to list.
    """
    found: list[tuple[list[str], Any]] = [] if isinstance(node, Chance | Choice) else [([], 1.0)]
    for label, (_, child) in branches(node).items():
        if (below := paths(child, probabilities)) is None:
            return None
        chance = probabilities[id(node)][label] if isinstance(node, Chance | Independent) else 1.0
        own = [
            ([label] * (not isinstance(node, list | tuple)) + labels, chance * value)
            for labels, value in below
        ]
        own += [([f"no {label}"], 1 - chance)] if isinstance(node, Independent) else []
        if isinstance(node, Chance | Choice):
            found += own
        elif len(found) * len(own) <= MAX_PATHS:
            found = [(first + second, a * b) for first, a in found for second, b in own]
        else:
            return None
    return found if len(found) <= MAX_PATHS else None


def outline(
    root: Any, probabilities: Mapping[int, Mapping[str, Any]]
) -> list[tuple[int, str, str]]:
    """The drawing's rows: depth, kind and text. A subtree is spelt out where it first stands."""
    rows: list[tuple[int, str, str]] = []
    seen: dict[int, str] = {}

    def flat(node: Any) -> list[Any]:
        nested = isinstance(node, list | tuple)
        return (
            [own for part in node for own in flat(part)] if nested else [node] * (node is not None)
        )

    def add(node: Any, depth: int, text: str) -> None:
        parts = flat(node)
        forks = [own for own in parts if branches(own)]
        notes = list(dict.fromkeys(str(own.cause) for own in parts if not branches(own)))
        notes += [f"then as {seen[id(own)]}" for own in forks if id(own) in seen]
        forks = [own for own in forks if id(own) not in seen]
        kind = type(forks[0]).__name__ if len(forks) == 1 else "All" if forks else "End"
        rows.append((depth, kind, ": ".join(filter(None, [text, ", ".join(notes)]))))
        for fork in forks:
            seen[id(fork)] = repr(" / ".join(branches(fork)))
            if len(forks) > 1:
                rows.append((depth + 1, type(fork).__name__, fork.name))
            for label, (_, child) in branches(fork).items():
                chance = (
                    f" ({probabilities[id(fork)][label].mean():.3g})"
                    if id(fork) in probabilities
                    else ""
                )
                add(child, depth + 1 + (len(forks) > 1), label + chance)

    add(root, 0, "start")
    return rows
