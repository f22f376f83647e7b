"""What a study file may hold. The names of the fields are its keys. See docs/study-files.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from epidraws.core.distributions import Distribution
from epidraws.core.errors import InputError
from epidraws.core.settings import Settings
from epidraws.data.table_arrays import Family
from epidraws.studies.analyses_schema import AnalysesSpec, CalibrationSpec, Names

STUDY_FORMAT = 1
# The name of a study's calibration among its fits.
CALIBRATION = "calibration"

Label = str | int
# For each column or dimension, the label or labels to keep.
Where = dict[str, Label | list[Label]]
Status = Literal["observed", "published", "assumed", "simulated"]
_EffectName = Literal["odds_ratio", "hazard_ratio", "risk_ratio"]
MeasureName = Literal["rate", "probability", "ratio", "people", "utility", "cost", _EffectName]


class TableSpec(Settings):
    """One `[tables.NAME]`: a file, where its numbers come from, and the options of `read_table`."""

    file: str
    source: str = ""
    status: Status | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = None
    skip_rows: str | list[int | str] = []
    totals: Literal["drop", "keep"] | None = None
    where: Where = {}
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    suppressed: str | None = None


# The key that names each form of value, with the further keys that it takes.
FORMS = {
    "number": (),
    "input": (),
    "distribution": (),
    "fit": ("quantity", "at"),
    "prior": (),
    "projection": ("quantity",),
    "table": ("value", "by", "where", "family", "lower", "upper", "se", "correlation"),
    "life_table": ("rate", "probability", "age", "by", "where"),
    "values": ("by",),
    "sum": (),
    "product": (),
    "ratio": (),
    "complement": (),
    "exp": (),
    "treated": ("over", "waning"),
    "maximum": (),
}
_KEY_THAT_FORM_NEEDS = {
    "fit": "quantity",
    "projection": "quantity",
    "values": "by",
}
UNIT_KEYS = ("measure", "per", "time_unit", "interval", "to_interval")
_KEYS_OF_ANY_FORM = (*UNIT_KEYS, "select", "sum_over", "extend", "rename", "source", "status")


class Value(Settings):
    """A number, the name of an input, or a TOML table with exactly one of the keys in `FORMS`."""

    # Its form, and the keys that go with particular forms.
    number: float | None = None
    input: str | None = None
    distribution: Distribution | None = None
    fit: str | None = None
    prior: str | None = None
    projection: str | None = None
    quantity: str | None = None
    at: dict[str, Label | float | list[Label | float]] = {}
    table: str | None = None
    life_table: str | None = None
    value: str | None = None
    # What is written as `distribution` beside `table`: the family that each row is drawn from.
    family: Family | None = None
    lower: str | None = None
    upper: str | None = None
    se: str | None = None
    correlation: float | None = None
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
    exp: "Value | None" = None
    treated: tuple["Value", "Value"] | None = None
    over: str | None = None
    waning: tuple[float, float] | None = None
    maximum: tuple["Value", "Value"] | None = None
    # What it measures, as `measured` takes it.
    measure: MeasureName | None = None
    per: Annotated[float, Field(gt=0)] | None = None
    time_unit: str | None = None
    interval: str | None = None
    to_interval: str | None = None
    # Changes to its dimensions, which are made in this order.
    select: Where = {}
    sum_over: Names = []
    extend: dict[str, float | Literal["last"]] = {}
    rename: dict[str, str] = {}
    # What the report says of it.
    source: str = ""
    status: Status | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, written: object) -> object:
        """Spell out a bare name, a bare number, or a distribution with its parameters beside it."""
        if isinstance(written, str):
            return {"input": written}
        if isinstance(written, int | float) and not isinstance(written, bool):
            return {"number": written}
        if isinstance(written, dict) and {"table", "distribution"} <= written.keys():
            return {"family" if key == "distribution" else key: written[key] for key in written}
        if isinstance(written, dict) and isinstance(written.get("distribution"), str):
            of_value = {key: written[key] for key in written if key in _KEYS_OF_ANY_FORM}
            parameters = {key: written[key] for key in written if key not in _KEYS_OF_ANY_FORM}
            kind = parameters.pop("distribution")
            return {**of_value, "distribution": {"kind": kind, **parameters}}
        return written

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        """Refuse keys that make no form, or several, or that do not go with the form."""
        keys = self.model_fields_set
        if len(keys & FORMS.keys()) != 1:
            raise ValueError(f"give exactly one of the keys {', '.join(FORMS)}")
        form = self.form
        stray_keys = keys - {form, *FORMS[form], *_KEYS_OF_ANY_FORM}
        if stray_keys:
            raise ValueError(f"the key {stray_keys.pop()!r} does not go with {form!r}")
        needed_key = _KEY_THAT_FORM_NEEDS.get(form)
        if needed_key and not getattr(self, needed_key):
            raise ValueError(f"{form!r} needs the key {needed_key!r}")
        unit_keys = keys & set(UNIT_KEYS)
        if form == "life_table" and unit_keys - {"per"}:
            raise ValueError("a life table gives yearly rates, and takes only the key 'per'")
        if form != "life_table" and unit_keys and self.measure is None:
            raise ValueError(
                f"the key {unit_keys.pop()!r} needs 'measure', such as measure = 'rate'"
            )
        if self.values is not None and len(self.by) != 1:
            raise ValueError("'values' go by one dimension")
        return self

    @property
    def form(self) -> str:
        """The one key of `FORMS` that it has."""
        return next(key for key in FORMS if key in self.model_fields_set)


class DecisionSpec(Settings):
    """`[decision]`: the arguments of `Decision`, with `parameters` as names of inputs."""

    costs: Value
    effects: Value
    threshold: float = 50_000
    parameters: list[str] | None = None
    groups: dict[str, list[str]] = {}
    reference: str | None = None
    population: float | None = None
    years: int = 1
    discount: float = 0
    weights: Value | None = None


class SamplingSpec(Settings):
    """`[sampling]`: the study's one seed, and the sampler's settings for fits that state none."""

    seed: int = 1
    draws: int = 1000
    chains: int = 4
    warmup: int | None = None
    thin: int = 1
    target_accept: float | None = None
    shortcuts: bool = True

    @model_validator(mode="before")
    @classmethod
    def _under_one_name(cls, written: object) -> object:
        return with_draws_under_one_name(written) if isinstance(written, dict) else written


def with_draws_under_one_name(written: dict[str, Any]) -> dict[str, Any]:
    """The keys of `[sampling]` or of a fit, with any `draws_per_chain` as `draws`."""
    if written.keys() >= {"draws", "draws_per_chain"}:
        raise InputError("draws is an older name for draws_per_chain. Give only one.")
    return {"draws" if key == "draws_per_chain" else key: written[key] for key in written}


class Study(Settings):
    """A whole study file.

    The keys of a fit, a projection or a node are the arguments of a Python call. They are kept
    here as they were written, and `arguments.py` checks them against that call's signature.
    """

    format: int = STUDY_FORMAT
    title: str
    description: str = ""
    assumptions: list[str] = []
    currency: str = ""
    effect_unit: str = ""
    labels: dict[str, str] = {}
    units: dict[str, str] = {}
    published: str | None = None
    projected_draws: Annotated[int, Field(gt=0)] | None = None
    sampling: SamplingSpec = SamplingSpec()
    tables: dict[str, TableSpec] = {}
    fits: dict[str, dict[str, Any]] = {}
    compare: list[str] = []
    inputs: dict[str, Value] = {}
    nodes: dict[str, Any] = {}
    projections: dict[str, dict[str, Any]] = {}
    decision: DecisionSpec | None = None
    results: dict[str, Value] = {}
    calibration: CalibrationSpec | None = None
    analyses: AnalysesSpec | None = None

    @model_validator(mode="after")
    def _has_what_it_asks_for(self) -> Self:
        if self.calibration and CALIBRATION in self.fits:
            raise ValueError(f"[calibration] is the fit {CALIBRATION!r}. Rename the other")
        if self.compare and (len(set(self.compare)) < 2 or not set(self.compare) <= set(self.fits)):
            raise ValueError(f"compare takes two or more of the fits {', '.join(self.fits)}")
        if self.analyses and self.analyses.needs_decision and not self.decision:
            raise ValueError("those [analyses] need a [decision]")
        return self

    @property
    def draws_of_inputs(self) -> int:
        """How many draws each uncertain input has: as many as a fit has, or `projected_draws`."""
        chains = self.sampling.chains if self.fits or self.calibration else 1
        sampled = self.sampling.draws * chains
        return min(sampled, self.projected_draws or sampled)
