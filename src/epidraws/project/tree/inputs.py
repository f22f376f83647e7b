"""The numbers that a tree's nodes state, gathered so that their draws can be paired and checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.draws import Input
from epidraws.core.draws.measures import PROBABILITY, RATIO
from epidraws.core.draws.point_of_use import checked_for_kind
from epidraws.core.errors import InputError
from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.matrices import PROBABILITY_TOLERANCE
from epidraws.project.cohort.projection import Projection
from epidraws.project.cohort.transitions import is_rest
from epidraws.project.tree.nodes import (
    LIFE,
    Chance,
    Condition,
    Independent,
    Node,
    Projected,
    branches,
)
from epidraws.project.tree.subgroups import Subgroups, as_input

_LARGEST_FINITE = 1e300
_LIMITS_BY_FIELD = {"utility": (0, 1), "duration": (0, np.inf), "lag": (0, 200)}


@dataclass(frozen=True)
class InputKey:
    """Which of a tree's inputs an array is. It reads as the words that a message uses for it.

    Attributes:
        field: The name of the argument, or for a branch "probability 'LABEL'".
        node_id: The identity of its node. It is None for an input of the whole tree.
        location: Where that node stands.
    """

    field: str
    node_id: int | None = None
    location: str = ""

    def __str__(self) -> str:
        return self.field if self.node_id is None else f"The {self.field} of {self.location}"

    @property
    def is_probability(self) -> bool:
        return self.field.startswith("probability")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most that it may be."""
        if self.is_probability:
            return 0, 1
        if self.node_id is None:  # An age, or a number of people.
            return 0, _LARGEST_FINITE
        return _LIMITS_BY_FIELD.get(self.field, (-_LARGEST_FINITE, _LARGEST_FINITE))


def node_inputs(node: Node, location: str, discount: float) -> dict[InputKey, xr.DataArray]:
    """The draws of every number that one node states. A choice or a list states none."""
    if isinstance(node, Condition):
        stated = _condition_fields(node, location)
    elif isinstance(node, Projected):
        stated = {"lag": node.lag, **_projected_outcomes(node, location, discount)}
    elif isinstance(node, Chance | Independent):
        stated = _stated_probabilities(node, location)
    else:
        return {}
    inputs: dict[InputKey, xr.DataArray] = {}
    for field, number in stated.items():
        key = InputKey(field, id(node), location)
        draws = as_input(number, str(key))
        if key.is_probability:
            draws = checked_for_kind(draws, str(key), [PROBABILITY, RATIO], "a probability")
        inputs[key] = draws
    return inputs


def _condition_fields(condition: Condition, location: str) -> dict[str, Input]:
    """Its numbers by the names of its arguments, with "life" as an infinite duration."""
    duration = condition.duration
    takes_no_time = isinstance(duration, int | float) and duration == 0
    if takes_no_time and (np.any(condition.utility != 1) or np.any(condition.yearly_cost != 0)):
        raise InputError(f"{location} has a utility or a yearly cost, and no duration.")
    stated = {field: number for field, number in vars(condition).items() if field != "cause"}
    if isinstance(duration, str) and duration == LIFE:
        stated["duration"] = np.inf
    return stated


def _projected_outcomes(node: Projected, location: str, discount: float) -> dict[str, Input]:
    """The totals of the outcomes that it names, and `life_years` if the projection has deaths."""
    projection = node.projection
    named = {"cost": node.cost, "qalys_lost": node.qalys_lost, "qalys": node.qalys}
    outcomes = {field: outcome for field, outcome in named.items() if outcome}
    if not isinstance(projection, Projection) or not outcomes or (node.qalys and node.qalys_lost):
        raise InputError(
            f"{location} needs a Markov projection, and the name of its cost, or of either its "
            "qalys_lost or its qalys."
        )
    if not np.allclose(projection["trace"].sum("state"), 1):
        raise InputError(f"The projection of {location} must follow one person.")
    for outcome in outcomes.values():
        projection.by_cycle(outcome)  # It refuses a name that is not an outcome's.
        outcome_discount = projection.setup.discounts[outcome]
        if outcome_discount != discount:
            raise InputError(
                f"At {location}: {outcome!r} is discounted at {outcome_discount:g}, and the tree "
                f"at {discount:g}."
            )
    totals = {field: projection[outcome] for field, outcome in outcomes.items()}
    if projection.setup.rules.dead:
        totals["life_years"] = _life_years(projection, discount)
    return totals


def _life_years(projection: Projection, discount: float) -> xr.DataArray:
    """A projection's discounted life-years, under its own half-cycle correction."""
    setup = projection.setup
    alive = projection["trace"].drop_sel(state=setup.rules.dead).sum("state")
    opening, closing = cycle_weights(setup.correction, setup.cycles)
    # Each time in the trace opens one cycle, and closes the one before.
    weights = (np.r_[opening, 0] + np.r_[0, closing]) * (1 + discount) ** -alive["time"]
    life_years: xr.DataArray = (alive * weights).sum("time") * setup.rules.cycle_length
    return life_years


def _probability_field(label: str) -> str:
    return f"probability {label!r}"


def _stated_probabilities(node: Chance | Independent, location: str) -> dict[str, Input]:
    """The probability of each branch that is not the "rest"."""
    by_label = branches(node)
    stated = {
        _probability_field(label): branch.probability
        for label, branch in by_label.items()
        if not is_rest(branch.probability)
    }
    rests_allowed = 1 if isinstance(node, Chance) else 0
    if len(by_label) - len(stated) > rests_allowed:
        raise InputError(f"At {location}: a Chance may have one 'rest', and an Independent none.")
    for label, branch in by_label.items():
        if isinstance(node, Independent) and branch.node is None:
            raise InputError(
                f"At {location}: {label!r} leads to nothing. Give (probability, node)."
            )
    return stated


def checked_arrays(
    inputs: Mapping[InputKey, xr.DataArray], subgroups: Subgroups
) -> dict[InputKey, np.ndarray]:
    """The inputs as (*subgroups, draw). A value outside its limits is refused."""
    arrays = {key: subgroups.array(draws, str(key)) for key, draws in inputs.items()}
    for key, array in arrays.items():
        least, most = key.limits
        subgroups.require((array >= least) & (array <= most), array, f"{key} is {{}}")
    return arrays


def branch_probabilities(
    node: Chance | Independent,
    location: str,
    stated: Mapping[str, np.ndarray],
    subgroups: Subgroups,
) -> dict[str, np.ndarray]:
    """Every branch's probability by label, with any "rest" worked out from the `stated` fields."""
    labels = list(branches(node))
    total = sum(stated.values(), subgroups.zeros())
    if isinstance(node, Chance):
        has_rest = len(stated) < len(labels)
        valid = (
            total <= 1 + PROBABILITY_TOLERANCE
            if has_rest
            else np.abs(total - 1) <= PROBABILITY_TOLERANCE
        )
        subgroups.require(valid, total, f"The branches of {location} sum to {{}}")
    probabilities = {}
    for label in labels:
        field = _probability_field(label)
        probabilities[label] = stated[field] if field in stated else np.maximum(1 - total, 0)
    return probabilities
