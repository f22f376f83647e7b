"""The names of a population's inputs, any of which may have draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

from epidraws.project.simulation.amounts import ALIVE, DEAD, DEATH, AmountKey, input_label

MORTALITY: Final = "mortality"
RISK_FACTOR: Final = "risk_factor"


@dataclass(frozen=True)
class DiseaseKey:
    """Names one measure of a disease, such as its prevalence."""

    disease: str
    measure: str

    def __str__(self) -> str:
        return input_label("disease", self.disease, self.measure)


@dataclass(frozen=True)
class ScenarioKey:
    """Names one argument of a scenario, such as its uptake."""

    strategy: str
    argument: str

    def __str__(self) -> str:
        return input_label("scenario", self.strategy, self.argument)


InputKey = Literal["mortality", "risk_factor"] | DiseaseKey | ScenarioKey | AmountKey


def label_of(key: InputKey) -> str:
    """What a message about unequal numbers of draws calls the input."""
    return f"amount {key}" if isinstance(key, AmountKey) else str(key)


def states_of(diseases: Sequence[str]) -> list[str]:
    """The states for which an outcome may have an amount, in the kernel's order."""
    return [*diseases, ALIVE, DEAD]


def events_of(diseases: Sequence[str]) -> list[str]:
    """The events for which an outcome may have an amount, in the kernel's order."""
    return [*diseases, *(f"death from {disease}" for disease in diseases), DEATH]
