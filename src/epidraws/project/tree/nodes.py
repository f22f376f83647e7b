"""The nodes of a tree. A list of nodes means all of them; the same node may be used many times."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeAlias

from epidraws.core.arguments import HoldsArguments
from epidraws.core.draws import Input
from epidraws.core.errors import InputError
from epidraws.core.settings import InStudy


def _node_form(given: Any) -> Any:
    if isinstance(given, str):
        return Annotated[str, InStudy("node")]
    if isinstance(given, list):
        return Sequence[Node]
    keys = given if isinstance(given, dict) else ()
    kinds = {
        "chance": Chance,
        "independent": Independent,
        "choice": Choice,
        "projection": Projected,
    }
    return next((kind for key, kind in kinds.items() if key in keys), Condition)


def _branch_form(given: Any) -> Any:
    return tuple[Input, Node] if isinstance(given, list) else Input


def _duration_form(given: Any) -> Any:
    return str if given == LIFE else Input


LIFE = "life"
Node: TypeAlias = Annotated[Any, InStudy(_node_form)]
Branch: TypeAlias = Annotated[Any, InStudy(_branch_form)]


@dataclass(frozen=True, eq=False)
class Condition(HoldsArguments):
    """A spell of ill health, or a cost. Spells that overlap multiply their utilities.

    Args:
        cause: What the results list it under. Several conditions may share one.
        utility: The share of background utility that is kept, 0 to 1. 0 for "life" is a death.
        duration: In years, or "life". It ends sooner at death from any cause.
        lag: The years from the start of the tree to the start of the spell.
        cost: Once, as the spell starts.
        yearly_cost: For each year of it.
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
    """Exactly one branch is taken. Each is (probability, node), or a probability alone.

    One probability may be "rest". `name` is used in messages and drawings.
    """

    chance: Mapping[str, Branch]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Independent(HoldsArguments):
    """Each branch, (probability, node), is taken or not whatever the others do."""

    independent: Mapping[str, Branch]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Choice(HoldsArguments):
    """A decision between nodes, by name. Each way of making all the decisions is a strategy."""

    choice: Mapping[str, Node]
    name: str = ""


@dataclass(frozen=True, eq=False)
class Projected(HoldsArguments):
    """A leaf that is a Markov projection of one person, discounted as the tree is.

    Args:
        cause: What the results list it under.
        projection: The projection.
        cost: The name of its outcome for costs.
        qalys_lost: The name of its outcome for the QALYs lost. Or:
        qalys: That for the QALYs lived, which are taken from those that the tree's life table and
            background utility give over the same years.
        lag: The years from the start of the tree to the start of the projection.
    """

    cause: str
    projection: Annotated[Any, InStudy("projection")]
    _: KW_ONLY
    cost: str | None = None
    qalys_lost: str | None = None
    qalys: str | None = None
    lag: Input = 0


def branches(node: Any) -> dict[str, tuple[Any, Any]]:
    """A node's (probability, node) by label. A choice has no probability, and a list no labels."""
    if isinstance(node, list | tuple):
        return {str(place): (None, own) for place, own in enumerate(node)}
    given = next(
        (getattr(node, key) for key in ("chance", "independent", "choice") if hasattr(node, key)),
        None,
    )
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"A {type(node).__name__} takes a dictionary of its branches.")
    if isinstance(node, Choice):
        return {str(label): (None, own) for label, own in given.items()}
    pairs = {
        str(label): tuple(own) if isinstance(own, list | tuple) else (own, None)
        for label, own in given.items()
    }
    if wrong := [label for label, own in pairs.items() if len(own) != 2]:
        raise InputError(
            f"The branch {wrong[0]!r} must be (probability, node). Put several nodes in a list."
        )
    return pairs  # type: ignore[return-value]
