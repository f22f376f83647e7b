"""The places in a projection that an input can fill."""

from typing import NamedTuple

# A transition, as (from, to).
Move = tuple[str, str]

# The roles of inputs. These words are in users' saved files.
ENTRY = "entry"  # A rate or a probability of the transition matrix.
DEATH = "death"  # A death rate. Except in continuous time, it acts before the entries.
START = "start"  # The number in a state at time 0.
ENTRANTS = "entrants"  # The number who join a state in a year.
ON_STATE = "on_state"  # An outcome's amount for a year in a state.
ON_MOVE = "on_move"  # An outcome's amount for one move.
ON_ENTRY = "on_entry"  # An outcome's amount for each person who enters the projection.
# These two are multiplied into death rates, so only `Setup.as_stated` has them.
MORTALITY = "mortality"
HAZARD_RATIO = "hazard_ratio"
# The rates of a partitioned survival model's two curves, which also only `Setup.as_stated` has.
PROGRESSION_FREE = "progression_free"
OVERALL = "overall"

# The dimension of an itemised amount's kinds, whatever the user called it. It is in saved files.
KIND = "kind_of_amount"

TRANSITION_ROLES = (ENTRY, DEATH)
PEOPLE_ROLES = (START, ENTRANTS)

_NAME_BY_ROLE = {
    ENTRY: "The transition from {source!r} to {target!r}",
    DEATH: "The death rate from {source!r} to {target!r}",
    START: "The start in {source!r}",
    ENTRANTS: "The number of entrants to {source!r}",
    ON_STATE: "The {outcome} of {source!r}",
    ON_MOVE: "The {outcome} of moving from {source!r} to {target!r}",
    ON_ENTRY: "The {outcome} at the start",
    MORTALITY: "mortality",
    HAZARD_RATIO: "The hazard ratio of {source!r}",
    PROGRESSION_FREE: "progression_free",
    OVERALL: "overall",
}


class Slot(NamedTuple):
    """Where an input goes. A field that its role does not need is "".

    Attributes:
        role: One of the roles above.
        source: The state that it belongs to, or that its move leaves.
        target: The state that its move leads to.
        outcome: The name of the outcome that it is an amount of.
    """

    role: str
    source: str = ""
    target: str = ""
    outcome: str = ""

    @property
    def move(self) -> Move:
        return self.source, self.target

    def __str__(self) -> str:
        """What messages call the input."""
        return _NAME_BY_ROLE[self.role].format(
            source=self.source, target=self.target, outcome=self.outcome
        )


CURVE_SLOTS = (Slot(PROGRESSION_FREE), Slot(OVERALL))
