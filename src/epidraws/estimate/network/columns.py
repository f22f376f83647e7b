"""Which columns hold a network's evidence, and so which likelihood and scale it has."""

from dataclasses import dataclass
from typing import NamedTuple

from epidraws.core.draws.measures import EFFECT_KINDS, HAZARD, ODDS
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.estimate.network.arms import CLOGLOG, LOGIT, NORMAL, POISSON

MEAN_DIFFERENCE = "mean_difference"
MEASURES = (*EFFECT_KINDS, *(f"log_{kind}" for kind in EFFECT_KINDS), MEAN_DIFFERENCE)
_LIKELIHOOD_OF_COLUMNS = {
    ("events", "total"): LOGIT,
    ("events", "total", "time"): CLOGLOG,
    ("events", "time"): POISSON,
    ("mean",): NORMAL,
    ("mean", "sd", "total"): NORMAL,
}
_SCALE_OF_LIKELIHOOD = {LOGIT: ODDS, CLOGLOG: HAZARD, POISSON: HAZARD, NORMAL: ""}
_KINDS_OF_EVIDENCE = (
    "Give events with total, for odds ratios; events with time, or with total and time, for hazard "
    "ratios; mean with se, or with sd and total; or estimate with its measure, for contrasts."
)


class StatedArm(NamedTuple):
    """One arm as it was read, with the names of its study and treatment. See `Arms`."""

    study: str
    treatment: str
    likelihood: int
    outcome: float
    size: float
    offset: float
    is_contrast: bool
    is_first: bool
    row: int


@dataclass(frozen=True)
class Columns:
    """The arguments of `Network` that name columns, and `measure`. They are checked at once."""

    study: str
    treatment: str
    events: str | None
    total: str | None
    time: str | None
    mean: str | None
    sd: str | None
    se: str | None
    estimate: str | None
    lower: str | None
    upper: str | None
    comparator: str | None
    comparator_se: str | None
    measure: str | None

    def __post_init__(self) -> None:
        if self._given("events", "mean", "sd", "total", "time") or not self.estimate:
            has_one_error = not self.mean or bool(self.sd or self.se)
            if self.likelihood is None or not has_one_error:
                raise InputError(_KINDS_OF_EVIDENCE)
        if self.estimate:
            self._check_contrasts()
        else:
            unused = self._given("lower", "upper", "comparator", "comparator_se", "measure")
            if self.se and (self.sd or not self.mean):
                unused += ("se",)
            if unused:
                raise InputError(f"{quoted_list(unused)} cannot be used so. {_KINDS_OF_EVIDENCE}")
        named = [name for key, name in vars(self).items() if name and key != "measure"]
        if repeated := [name for name in named if named.count(name) > 1]:
            raise InputError(f"The column {repeated[0]!r} is given for two arguments.")

    def _check_contrasts(self) -> None:
        if self.measure is None:
            raise InputError(
                f"Say what {self.estimate!r} holds, by measure: {quoted_list(MEASURES)}."
            )
        require_choice("measure", self.measure, MEASURES)
        if bool(self.lower) != bool(self.upper) or not (self.lower or self.se):
            raise InputError("Give each estimate's se, or its 95% limits as lower and upper.")
        if self.comparator_se and not self.comparator:
            raise InputError("comparator_se goes with comparator.")
        if self.likelihood is not None and _SCALE_OF_LIKELIHOOD[self.likelihood] != self.scale:
            of_arms = _SCALE_OF_LIKELIHOOD[self.likelihood]
            raise InputError(
                f"The arms give {f'{of_arms} ratios' if of_arms else 'differences in means'}, and "
                f"the contrasts are {self.measure!r}. One network has one scale."
            )

    def _given(self, *arguments: str) -> tuple[str, ...]:
        return tuple(argument for argument in arguments if getattr(self, argument))

    @property
    def likelihood(self) -> int | None:
        """That of the arms which have their own results, if there are any."""
        return _LIKELIHOOD_OF_COLUMNS.get(self._given("events", "mean", "sd", "total", "time"))

    @property
    def scale(self) -> str:
        """What the effects are ratios of; or "" for differences in means."""
        if self.measure is not None:
            return EFFECT_KINDS.get(self.measure.removeprefix("log_"), "")
        assert self.likelihood is not None
        return _SCALE_OF_LIKELIHOOD[self.likelihood]

    @property
    def formulas(self) -> list[str]:
        """The likelihood, in the names of the user's columns."""
        error = f"{self.sd} / sqrt({self.total})" if self.sd else self.se
        of_arms = {
            LOGIT: f"{self.events} ~ Binomial({self.total}, expit(arm))",
            CLOGLOG: f"{self.events} ~ Binomial({self.total}, 1 - exp(-{self.time} * exp(arm)))",
            POISSON: f"{self.events} ~ Poisson({self.time} * exp(arm))",
            NORMAL: f"{self.mean} ~ Normal(arm, {error})",
        }
        formulas = [] if self.likelihood is None else [of_arms[self.likelihood]]
        if self.estimate:
            estimate = f"log({self.estimate})" if self.measure in EFFECT_KINDS else self.estimate
            formulas.append(f"{estimate} ~ Normal(arm - the comparator's arm, its standard error)")
        return formulas
