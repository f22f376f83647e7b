"""The part of a Markov model that is the same in every draw."""

from dataclasses import dataclass

# The ways in which yearly rates become a cycle's probabilities.
CONVERSIONS = ("exponential", "separate", "death_first")


@dataclass(frozen=True)
class Rules:
    """A model's states, and how its entries become probabilities.

    The names of the fields are the keys in users' saved files.

    Attributes:
        states: Every state, in the user's order.
        dead: The states of death. Background mortality leads to the first.
        conversion: One of `CONVERSIONS` for a model of rates, and otherwise "probabilities".
        cycle_length: In years.
        rest: For each state whose row is completed to 1, the state that takes what is left.
        is_partitioned: The probabilities are those that give two survival curves.
    """

    states: list[str]
    dead: list[str]
    conversion: str
    cycle_length: float
    rest: dict[str, str]
    is_partitioned: bool = False

    @property
    def living(self) -> list[str]:
        return [state for state in self.states if state not in self.dead]

    @property
    def has_rates(self) -> bool:
        """Whether the entries are yearly rates, and not probabilities for one cycle."""
        return self.conversion != "probabilities"

    @property
    def is_continuous(self) -> bool:
        """Whether people move at any moment of a cycle, and so may move more than once in it."""
        return self.conversion == "exponential"
