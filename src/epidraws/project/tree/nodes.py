"""The nodes of a tree. A list of nodes means all of them; the same node may be used many times."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

from epidraws.core.arguments import HoldsArguments
from epidraws.core.draws import Input
from epidraws.core.errors import InputError
from epidraws.core.settings import InStudy

# The duration of a condition that lasts until death.
LIFE = "life"


def _node_form(written: object) -> object:
    """The type that a study file's node is read as: a name in `[nodes]`, a list or a class."""
    if isinstance(written, str):
        return Annotated[str, InStudy("node")]
    if isinstance(written, list):
        return Sequence[Node]
    class_by_key = {
        "chance": Chance,
        "independent": Independent,
        "choice": Choice,
        "projection": Projected,
    }
    for key, node_class in class_by_key.items():
        if isinstance(written, dict) and key in written:
            return node_class
    return Condition


def _branch_form(written: object) -> object:
    """The type that a study file's branch is read as: [probability, node], or a probability."""
    return tuple[Input, Node] if isinstance(written, list) else Input


def _duration_form(written: object) -> object:
    """The type that a study file's duration is read as. Any text but "life" names an input."""
    return str if written == LIFE else Input


# One of the classes below, a list of nodes, or None for nothing. `Tree` checks them.
Node: TypeAlias = Annotated[Any, InStudy(_node_form)]
# A branch as the user states it: (probability, node), or a probability alone.
StatedBranch: TypeAlias = Annotated[Any, InStudy(_branch_form)]


@dataclass(frozen=True, eq=False)
class Condition(HoldsArguments):
    """A leaf of a tree: a spell of ill health, or a cost.

    The QALYs lost are (1 - utility) times those that would have been lived during the spell.
    Spells that overlap multiply their utilities. A death does not stop the costs of other spells,
    so give it a branch of its own.

    Args:
        cause: What the results list it under. Several conditions may share one.
        utility: The share of background utility that is kept, 0 to 1. 0 for "life" is a death.
        duration: In years, or "life". It ends sooner at death from any cause.
        lag: The years from the start of the tree to the start of the spell.
        cost: Paid once, if the person lives to the start of the spell.
        yearly_cost: Paid for each year of the spell.

    Example:
        >>> from epidraws.trees import Condition, Tree
        >>> fatigue = Condition("fatigue", utility=0.85, duration=2, yearly_cost=300)
        >>> burden = Tree(fatigue).evaluate()
        >>> round(burden["qalys_lost"].item(), 2), round(burden["cost"].item())
        (0.3, 600)
    """

    cause: str
    _: KW_ONLY
    utility: Input = 1
    duration: Annotated[Any, InStudy(_duration_form)] = 0
    lag: Input = 0
    cost: Input = 0
    yearly_cost: Input = 0


@dataclass(frozen=True, eq=False)
class Chance(HoldsArguments):
    """A chance node, at which exactly one branch is taken.

    Args:
        chance: The branches by label. Each is (probability, node), or a probability alone if
            nothing follows. The probabilities must sum to one, and one of them may be "rest".
        name: What messages and drawings call the node.

    Example:
        >>> from epidraws.trees import Chance, Condition, Tree
        >>> illness = Chance({"severe": (0.1, Condition("hospital", cost=8000)), "mild": "rest"})
        >>> round(Tree(illness).evaluate()["cost"].item())
        800
    """

    chance: Mapping[str, StatedBranch]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Independent(HoldsArguments):
    """A node at which each branch is taken or not, whatever the others do, as sequelae may be.

    Args:
        independent: The branches by label. Each is (probability, node).
        name: What messages and drawings call the node.

    Example:
        >>> from epidraws.trees import Condition, Independent, Tree
        >>> deafness, fatigue = Condition("deafness", cost=2000), Condition("fatigue", cost=600)
        >>> sequelae = Independent({"deafness": (0.1, deafness), "fatigue": (0.3, fatigue)})
        >>> Tree(sequelae).evaluate().tables()["paths"]
                               path  mean_probability
        0        deafness > fatigue              0.03
        1     deafness > no fatigue              0.07
        2     no deafness > fatigue              0.27
        3  no deafness > no fatigue              0.63
    """

    independent: Mapping[str, StatedBranch]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Choice(HoldsArguments):
    """A decision node. Each way of making all of a tree's decisions is a strategy.

    No decision is made within a draw, which would assume perfect information. A `Choice` that is
    used in two places is made once for both.

    Args:
        choice: The node that each option leads to, by the option's label.
        name: What messages and drawings call the node.

    Example:
        >>> from epidraws.trees import Chance, Choice, Condition, Tree
        >>> illness = Chance({"severe": (0.1, Condition("hospital", cost=8000)), "mild": "rest"})
        >>> decision = Choice({"usual care": illness, "vaccine": Condition("vaccine", cost=50)})
        >>> Tree(decision).evaluate()["cost"].to_series().round().to_dict()
        {'usual care': 800.0, 'vaccine': 50.0}
    """

    choice: Mapping[str, Node]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Projected(HoldsArguments):
    """A leaf of a tree that is a Markov projection of one person.

    Its loss of QALYs is added to those of any spells, and does not multiply with them.

    Args:
        cause: What the results list it under.
        projection: The projection, whose outcomes must be discounted as the tree is.
        cost: The name of its outcome for costs.
        qalys_lost: The name of its outcome for the QALYs lost. Give this or `qalys`.
        qalys: The name of its outcome for the QALYs lived. They are taken from those that the
            tree's life table and background utility give over the same years.
        lag: The years from the start of the tree to the start of the projection.

    Example:
        >>> import epidraws as ed
        >>> from epidraws.trees import Chance, Projected, Tree
        >>> model = ed.Markov(["ill", "cured"], rates={("ill", "cured"): 0.5})
        >>> care = ed.Outcome(states={"ill": 1000})
        >>> projection = model.project("ill", years=10, outcomes={"care": care})
        >>> chronic = Projected("chronic disease", projection, cost="care")
        >>> tree = Tree(Chance({"chronic": (0.1, chronic), "recovers": "rest"}))
        >>> round(tree.evaluate()["cost"].item())
        203
    """

    cause: str
    projection: Annotated[Any, InStudy("projection")]
    _: KW_ONLY
    cost: str | None = None
    qalys_lost: str | None = None
    qalys: str | None = None
    lag: Input = 0


class Branch(NamedTuple):
    """One way on from a node. `probability` is None in a choice or a list, and may be "rest"."""

    probability: Input
    node: Node


def is_list(node: Node) -> bool:
    """Whether a node is a list of nodes, all of which happen."""
    return isinstance(node, list | tuple)


def branches(node: Node) -> dict[str, Branch]:
    """A node's branches by label. Those of a list are labelled by position, and a leaf has none."""
    if is_list(node):
        return {str(position): Branch(None, member) for position, member in enumerate(node)}
    if isinstance(node, Chance):
        stated = node.chance
    elif isinstance(node, Independent):
        stated = node.independent
    elif isinstance(node, Choice):
        stated = node.choice
    else:
        return {}
    if not isinstance(stated, Mapping) or not stated:
        raise InputError(f"A {type(node).__name__} takes a dictionary of its branches.")
    if isinstance(node, Choice):
        return {str(label): Branch(None, option) for label, option in stated.items()}
    return {str(label): _read_branch(str(label), branch) for label, branch in stated.items()}


def _read_branch(label: str, stated: StatedBranch) -> Branch:
    if not isinstance(stated, list | tuple):
        return Branch(probability=stated, node=None)
    if len(stated) != 2:
        raise InputError(
            f"The branch {label!r} must be (probability, node). Put several nodes in a list."
        )
    return Branch(*stated)
