"""What a study file may hold. See docs/study-files.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from epidraws.core.distributions import Distribution
from epidraws.core.settings import Settings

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
    "prior": (),
    "projection": ("quantity",),
    "table": ("value", "by", "where"),
    "life_table": ("rate", "probability", "age", "by", "where"),
    "values": ("by",),
    "sum": (),
    "product": (),
    "ratio": (),
    "complement": (),
}
_UNITS = ("measure", "per", "time_unit", "interval")
_ADJUSTMENTS = (*_UNITS, "select", "sum_over", "extend", "rename", "source", "status")


class Value(Settings):
    """A number, the name of an input, or a table with one of the keys in `FORMS`."""

    number: float | None = None
    input: str | None = None
    distribution: Distribution | None = None
    fit: str | None = None
    prior: str | None = None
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
    measure: Literal["rate", "probability", "ratio", "people", "utility", "cost"] | None = None
    per: Annotated[float, Field(gt=0)] | None = None
    time_unit: str | None = None
    interval: str | None = None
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
        units = self.model_fields_set & set(_UNITS)
        if forms[0] == "life_table" and units - {"per"}:
            raise ValueError("a life table gives yearly rates, and takes only the key 'per'")
        if forms[0] != "life_table" and units and self.measure is None:
            raise ValueError(f"the key {units.pop()!r} needs 'measure', such as measure = 'rate'")
        if self.values is not None and len(self.by) != 1:
            raise ValueError("'values' go by one dimension")
        return self

    @property
    def form(self) -> str:
        return next(key for key in FORMS if key in self.model_fields_set)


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
    fits: dict[str, dict[str, Any]] = {}
    inputs: dict[str, Value] = {}
    nodes: dict[str, Any] = {}
    projections: dict[str, dict[str, Any]] = {}
    decision: DecisionSpec | None = None
    results: dict[str, Value] = {}
