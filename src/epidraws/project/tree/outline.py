"""A tree as indented rows, which are both printed and drawn."""

from typing import NamedTuple

from epidraws.project.tree.nodes import Node, branches, is_list
from epidraws.project.tree.structure import Probabilities


class OutlineRow(NamedTuple):
    """One branch.

    Attributes:
        depth: How far it is indented.
        kind: What it leads to: "Chance", "Independent" or "Choice"; "All" for several of those;
            or "End".
        text: Its label, any mean probability, and the causes of the leaves that it leads to.
    """

    depth: int
    kind: str
    text: str


def outline(root: Node, probabilities: Probabilities) -> list[OutlineRow]:
    """The rows from the top down. A subtree that is used again is spelt out only the first time."""
    rows: list[OutlineRow] = []
    spelt_out: dict[int, str] = {}  # What later rows call each fork, by its identity.

    def add_rows(node: Node, depth: int, label: str) -> None:
        members = _flatten(node)
        forks = [member for member in members if branches(member)]
        new_forks = [fork for fork in forks if id(fork) not in spelt_out]
        causes = dict.fromkeys(str(member.cause) for member in members if not branches(member))
        repeats = [f"then as {spelt_out[id(fork)]}" for fork in forks if id(fork) in spelt_out]
        text = ": ".join(filter(None, [label, ", ".join([*causes, *repeats])]))
        rows.append(OutlineRow(depth, _kind(new_forks), text))

        # Where several forks follow one branch, each has a row of its own to hang from.
        has_several = len(new_forks) > 1
        fork_depth = depth + 1 if has_several else depth
        for fork in new_forks:
            spelt_out[id(fork)] = repr(" / ".join(branches(fork)))
            if has_several:
                rows.append(OutlineRow(fork_depth, type(fork).__name__, fork.name))
            for branch_label, branch in branches(fork).items():
                if id(fork) in probabilities:
                    branch_label += f" ({probabilities[id(fork)][branch_label].mean():.3g})"
                add_rows(branch.node, fork_depth + 1, branch_label)

    add_rows(root, 0, "start")
    return rows


def _flatten(node: Node) -> list[Node]:
    """The nodes that all happen here, with any lists opened."""
    if node is None:
        return []
    if not is_list(node):
        return [node]
    return [inner for member in node for inner in _flatten(member)]


def _kind(forks: list[Node]) -> str:
    if not forks:
        return "End"
    return "All" if len(forks) > 1 else type(forks[0]).__name__
