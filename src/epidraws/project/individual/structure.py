"""The TOML file that states a system of risk equations, and the checks that need only the file."""

from typing import Any, Literal

from pydantic import model_validator

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.settings import Settings
from epidraws.data.patients import Column
from epidraws.project.simulation.amounts import ALIVE, DEATH

MAX_EQUATIONS = 60
EVENT_FORMS = ("weibull", "gompertz", "logistic")
PATH_FORMS = ("linear", "logistic")
# The variables that every model has. `duration` is the whole years since the origin, such as a
# diagnosis, and `year` is one more than that.
CLOCKS = ("age", "duration", "year", "age_at_origin")


class Equation(Settings):
    """One equation. Named after a column, it is that risk factor's path; otherwise it is an event.

    Attributes:
        form: What the linear predictor gives: a hazard, a yearly probability or a level.
        fatal: The event is a death.
        when, unless: Variables that must all be yes, and must all be no.
        since: The event from which a hazard's time runs; by default it is `duration`.
        every: The years between a path's updates.
        centre, scale: A linear path's new value is centre + scale * predictor.
        hints: Words by which a column of earlier events may have been named.
    """

    form: Literal["weibull", "gompertz", "logistic", "linear"]
    fatal: bool = False
    when: list[str] = []
    unless: list[str] = []
    since: str | None = None
    every: int = 1
    centre: float = 0
    scale: float = 1
    hints: list[str] = []

    @model_validator(mode="before")
    @classmethod
    def _wait_for_the_clock(cls, stated: Any) -> Any:
        """A hazard that runs from an event is zero before it, so that event joins `when`."""
        if not isinstance(stated, dict) or not stated.get("since"):
            return stated
        conditions = stated.get("when", [])
        if not isinstance(conditions, list):
            return stated  # pydantic then refuses it.
        return stated | {"when": [*conditions, stated["since"]]}


class Structure(Settings):
    """The whole file.

    Attributes:
        format: The version of the file's format.
        title: What results call the model.
        coefficients: The path of the table of coefficients, from the file's folder.
        columns: What the table of patients holds.
        equations: The events, and the risk factors' paths.
        any_of: Composite events, each of which is the first of several.
        utilities: That of being alive, and each event's change to it. They give "qalys".
        studied_age_at_origin: Patients outside this range are counted in a warning.
    """

    format: int = 1
    title: str
    coefficients: str
    columns: dict[str, Column]
    equations: dict[str, Equation]
    any_of: dict[str, list[str]] = {}
    utilities: dict[str, float] = {}
    studied_age_at_origin: tuple[float, float] | None = None

    @property
    def paths(self) -> list[str]:
        """The risk factors that have an equation, in the order of the file."""
        return [name for name in self.equations if name in self.columns]

    @property
    def events(self) -> list[str]:
        """The other equations, in the order of the file."""
        return [name for name in self.equations if name not in self.columns]


def check_structure(structure: Structure, file_name: str) -> None:
    """Refuse names that clash, and settings that do not suit their equation."""
    names = [*structure.equations, *structure.any_of]
    are_distinct = len(set(names)) == len(names)
    if "age" not in structure.columns or not are_distinct or not 0 < len(names) <= MAX_EQUATIONS:
        raise InputError(
            f"{file_name} needs a column 'age', and 1 to {MAX_EQUATIONS} distinct equations."
        )
    if not structure.events:
        raise InputError(
            f"{file_name} has no event. An equation that is named after a column is its path."
        )
    if taken := {ALIVE, DEATH, *CLOCKS} & set(names):
        raise InputError(f"{file_name}: no equation may be named {quoted_list(taken)}.")
    for name in structure.equations:
        _check_equation(name, structure, file_name)
    for members in structure.any_of.values():
        for member in members:
            require_choice("event in any_of", member, structure.events)


def _check_equation(name: str, structure: Structure, file_name: str) -> None:
    equation = structure.equations[name]
    is_path = name in structure.paths
    require_choice(f"form for {name!r}", equation.form, PATH_FORMS if is_path else EVENT_FORMS)
    if equation.since:
        require_choice("event in since", equation.since, [*structure.events, *structure.any_of])
    if equation.form != "linear" and (equation.centre != 0 or equation.scale != 1):
        raise InputError(f"{file_name}: centre and scale are for linear paths.")
    if equation.every < 1 or (equation.every > 1 and not is_path):
        raise InputError(f"{file_name}: every is for paths, and is at least 1.")
    if is_path and (equation.fatal or equation.when or equation.unless or equation.since):
        raise InputError(f"{file_name}: fatal, when, unless and since are not for paths.")
