"""`[analyses]` and `[calibration]` of a study file. Their keys go to `Model`'s methods."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from epidraws.core.settings import Settings


def _one_as_list(written: object) -> object:
    return written if isinstance(written, list) else [written]


def _with_dotted_keys(written: object) -> object:
    """TOML reads `a.b = 1` as nested tables, where the name "a.b" is meant."""

    def leaves(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    return dict(leaves(written, "")) if isinstance(written, dict) else written


def _switch_as_table(written: object) -> object:
    """`true` asks for an analysis with its defaults, and a list names its inputs."""
    if isinstance(written, bool):
        return {} if written else None
    return {"inputs": written} if isinstance(written, str | list) else written


Names = Annotated[list[str], BeforeValidator(_one_as_list)]
Ranges = Annotated[dict[str, str | list[float | str]], BeforeValidator(_with_dotted_keys)]


class OneWaySpec(Settings):
    inputs: Names | None = None
    ranges: Ranges = {}
    strategy: str | None = None
    comparator: str | None = None


class TwoWaySpec(Settings):
    first: str
    second: str
    ranges: Ranges = {}
    points: int = 11

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, written: object) -> object:
        if isinstance(written, list) and len(written) == 2:
            return {"first": written[0], "second": written[1]}
        return written


def _as_grids(written: object) -> object:
    """One grid, which may be a pair of names, as a list of grids."""
    is_pair = isinstance(written, list) and any(isinstance(name, str) for name in written)
    return [written] if is_pair else _one_as_list(written)


class ThresholdsSpec(Settings):
    inputs: Names
    ranges: Ranges = {}
    threshold: float | None = None


class EvsiSpec(Settings):
    inputs: Names
    sizes: Annotated[list[float], BeforeValidator(_one_as_list)]
    likelihood: str | None = None
    sd: float | dict[str, float] | None = None
    arms: int = 1
    fixed_cost: float | None = None
    unit_cost: float | None = None


class PriorsSpec(Settings):
    powers: list[float] = [0.5, 0.8, 1.25, 2]


class AnalysesSpec(Settings):
    """`[analyses]`. With a decision, the base case is always among them."""

    base: Annotated[dict[str, float], BeforeValidator(_with_dotted_keys)] = {}
    breakdown: bool = False
    one_way: Annotated[OneWaySpec | None, BeforeValidator(_switch_as_table)] = None
    two_way: Annotated[list[TwoWaySpec], BeforeValidator(_as_grids)] = []
    scenarios: dict[str, dict[str, Any]] = {}
    probabilistic_scenarios: bool = False
    thresholds: Annotated[ThresholdsSpec | None, BeforeValidator(_switch_as_table)] = None
    evsi: dict[str, EvsiSpec] = {}
    prior_sensitivity: Annotated[PriorsSpec | None, BeforeValidator(_switch_as_table)] = None

    @property
    def needs_decision(self) -> bool:
        return any([self.one_way, self.two_way, self.scenarios, self.thresholds, self.evsi])


class CalibrationSpec(Settings):
    """`[calibration]`. `targets` names a table, whose targets name the study's `[results]`."""

    targets: str
    unknown: Names | None = None
