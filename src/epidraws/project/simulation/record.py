"""What a simulation says of itself, which is saved with it."""

from dataclasses import dataclass, field

from epidraws.core.array_result import ArrayRecord
from epidraws.core.records import Record
from epidraws.project.time_frame import TimeFrame


@dataclass(frozen=True, kw_only=True)
class CurvePlot(Record):
    """A figure of one quantity over time. Each dimension that is not named here makes panels.

    Attributes:
        quantity: What is drawn.
        select: By dimension, the label or labels to keep.
        along: The dimension on the horizontal axis.
        lines: The dimensions whose labels each get a line, where the quantity has them.
        x: The title of the horizontal axis.
        y: The title of the vertical axis.
    """

    quantity: str
    select: dict[str, str | list[str]] = field(default_factory=dict)
    along: str
    lines: list[str]
    x: str
    y: str


@dataclass(frozen=True, kw_only=True)
class SimulationRecord(ArrayRecord):
    """What every simulation of people records.

    Attributes:
        plots: Its figures by kind, with the main one first.
        coefficients: For risk equations, a row of [equation, term, mean] for each coefficient.
        equations: For risk equations, their title.
        time_frame: Its horizon and its discount rates, which a file from version 0.1.0 lacks.
    """

    plots: dict[str, CurvePlot]
    coefficients: list[list[str | float]] | None = None
    equations: str | None = None
    time_frame: TimeFrame | None = None
