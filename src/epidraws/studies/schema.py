"""What a study file may hold. See docs/study-files.md."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from epidraws.data.text import read_text
from epidraws.distributions import Distribution
from epidraws.errors import InputError
from epidraws.inference.priors import Pooled, RatePrior, Smooth
from epidraws.settings import Settings, explain

STUDY_FORMAT = 1

Label = str | int
Names = Annotated[
    list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Where = dict[str, Label | list[Label]]
Status = Literal["observed", "published", "assumed", "simulated"]


class TableSpec(Settings):
    file: str
    source: str = ""
    status: Status | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = None
    skip_rows: list[int] = []
    totals: Literal["drop", "keep"] | None = None


# The key that names each form of value, with the further keys that it takes.
FORMS = {
    "number": (),
    "input": (),
    "distribution": (),
    "fit": ("quantity",),
    "projection": ("quantity",),
    "table": ("value", "by", "where"),
    "life_table": ("rate", "probability", "age", "by", "where"),
    "values": ("by",),
    "sum": (),
    "product": (),
    "ratio": (),
    "complement": (),
}
_ADJUSTMENTS = ("select", "sum_over", "extend", "rename", "source", "status")


class Value(Settings):
    """A number, the name of an input, or a table with one of the keys in `FORMS`."""

    number: float | None = None
    input: str | None = None
    distribution: Distribution | None = None
    fit: str | None = None
    projection: str | None = None
    quantity: str | None = None
    table: str | None = None
    life_table: str | None = None
    value: str | None = None
    rate: str | None = None
    probability: str | None = None
    age: str = "age"
    by: Names = []
    where: Where = {}
    values: dict[str, "Value"] | None = None
    sum: Annotated[list["Value"], Field(min_length=1)] | None = None
    product: Annotated[list["Value"], Field(min_length=1)] | None = None
    ratio: tuple["Value", "Value"] | None = None
    complement: "Value | None" = None
    select: Where = {}
    sum_over: Names = []
    extend: dict[str, float | Literal["last"]] = {}
    rename: dict[str, str] = {}
    source: str = ""
    status: Status | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"input": given}
        if isinstance(given, int | float) and not isinstance(given, bool):
            return {"number": given}
        if isinstance(given, dict) and isinstance(given.get("distribution"), str):
            outer = {key: own for key, own in given.items() if key in _ADJUSTMENTS}
            inner = {key: own for key, own in given.items() if key not in outer}
            return {**outer, "distribution": {"kind": inner.pop("distribution"), **inner}}
        return given

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = [key for key in FORMS if key in self.model_fields_set]
        if len(forms) != 1:
            raise ValueError(f"give exactly one of the keys {', '.join(FORMS)}")
        if stray := self.model_fields_set - {*forms, *FORMS[forms[0]], *_ADJUSTMENTS}:
            raise ValueError(f"the key {stray.pop()!r} does not go with {forms[0]!r}")
        needed = {"fit": "quantity", "projection": "quantity", "table": "value", "values": "by"}
        if forms[0] in needed and not getattr(self, needed[forms[0]]):
            raise ValueError(f"{forms[0]!r} needs the key {needed[forms[0]]!r}")
        if self.values is not None and len(self.by) != 1:
            raise ValueError("'values' go by one dimension")
        return self

    @property
    def form(self) -> str:
        return next(key for key in FORMS if key in self.model_fields_set)


class FitSpec(Settings):
    """Keys other than `model`, `table` and `where` are the estimator's own arguments."""

    table: str
    where: Where = {}


class IncidenceSpec(FitSpec):
    model: Literal["incidence"]
    events: str
    time: str | None = None
    by: Names = []
    covariates: Names = []
    reference: Label | dict[str, str | int | float] | None = None
    entry: str | None = None
    exit: str | None = None
    age_bands: list[str] | list[float] | None = None
    prior: RatePrior | None = None
    likelihood: str = "poisson"


class MetaAnalysisSpec(FitSpec):
    model: Literal["meta_analysis"]
    cases: str
    total: str | None = None
    time: str | None = None
    study: str | None = None
    by: Names = []
    covariates: Names = []
    reference: dict[str, str | int | float] | None = None
    prior: Annotated[
        list[Pooled], BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)
    ] = []
    weights: str = "pD"
    leave_one_out: bool = True


class SurfaceSpec(FitSpec):
    model: Literal["surface"]
    states: list[str]
    mortality: Value
    risk_ratios: str
    ages: tuple[int, int]
    years: tuple[int, int]
    transitions: dict[str, tuple[str, str]] | None = None
    by: Names = []
    population: Value | None = None
    standard: Value | None = None
    age_groups: list[str] = []
    trend_years: tuple[int, int] | None = None
    forecast_to: int | None = None
    age_knots: int | list[float] = 3
    year_knots: int | list[float] = 5
    degree: int = 2
    penalty: float | str | list[float] = 25
    penalty_order: int = 2
    prior: Smooth | None = None
    sampler: str = "nuts"
    columns: dict[str, str] = {}


AnyFit = Annotated[IncidenceSpec | MetaAnalysisSpec | SurfaceSpec, Field(discriminator="model")]
Moves = dict[str, dict[str, Value]]


class OutcomeSpec(Settings):
    states: dict[str, Value] = {}
    transitions: Moves = {}
    start: Value | None = None
    discount: float = 0


class ProjectionSpec(Settings):
    states: list[str]
    rates: Moves | None = None
    probabilities: Moves | None = None
    mortality: Value | None = None
    hazard_ratios: dict[str, Value] = {}
    dead: Names | None = None
    conversion: str = "exponential"
    cycle_length: float | None = None
    cycles_a_year: Annotated[int, Field(gt=0)] | None = None
    start: Annotated[
        dict[str, Value],
        BeforeValidator(lambda given: {given: 1} if isinstance(given, str) else given),
    ]
    entrants: dict[str, Value] = {}
    years: float | None = None
    cycles: int | None = None
    age: float | None = None
    year: float | None = None
    outcomes: dict[str, OutcomeSpec] = {}
    correction: str | list[float] = "trapezoid"
    correct_one_offs: bool = False
    age_groups: list[str] = []


class DecisionSpec(Settings):
    costs: Value
    effects: Value
    threshold: float = 50_000
    parameters: list[str] | None = None
    groups: dict[str, list[str]] = {}
    reference: str | None = None
    population: float | None = None
    years: int = 1
    discount: float = 0


class SamplingSpec(Settings):
    seed: int = 1
    draws: int = 1000
    chains: int = 4
    warmup: int | None = None
    thin: int = 1
    target_accept: float | None = None


class Study(Settings):
    format: int = STUDY_FORMAT
    title: str
    description: str = ""
    assumptions: list[str] = []
    published: str | None = None
    projected_draws: Annotated[int, Field(gt=0)] | None = None
    sampling: SamplingSpec = SamplingSpec()
    tables: dict[str, TableSpec] = {}
    fits: dict[str, AnyFit] = {}
    inputs: dict[str, Value] = {}
    projections: dict[str, ProjectionSpec] = {}
    decision: DecisionSpec | None = None
    results: dict[str, Value] = {}


def read_study(path: Path) -> Study:
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, write / for \\." if "scape" in str(error) or "hex" in str(error) else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    if isinstance(version := content.get("format"), int) and version > STUDY_FORMAT:
        raise InputError(
            f"{path.name} has format {version}, and this epidraws reads up to {STUDY_FORMAT}. "
            "Upgrade epidraws to run it."
        )
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        raise explain(error, path.name) from None
