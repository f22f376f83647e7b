"""What a report calls each quantity, and the unit that it is written in."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from epidraws.core.draws.measures import PEOPLE, PROBABILITY, RATE, SURVIVAL, Measure, measure_of
from epidraws.core.errors import warn
from epidraws.core.labels import name_key, words_of
from epidraws.core.result import Result
from epidraws.inference.fit import Fit
from epidraws.project.cohort.projection import Projection
from epidraws.report.units import PER_CENT, PLAIN, Unit

# What our own names stand for, where taking out their underscores would not say.
_LABELS = {
    "area_sd": "standard deviation between areas",
    "between_study_sd": "between-study standard deviation",
    "c_statistic": "Harrell's C",
    "covariate_ratio": "ratio for a covariate",
    "elpd_loo": "leave-one-out log score",
    "entry_rate": "rate of entry",
    "entry_rate_apc": "annual change in the rate of entry",
    "ess_bulk": "effective draws, bulk",
    "ess_tail": "effective draws, tails",
    "life_years": "life-years",
    "max_gelman_rubin": "largest Gelman-Rubin",
    "max_rhat": "largest R-hat",
    "gelman_rubin": "Gelman-Rubin",
    "gelman_rubin_upper": "its upper limit",
    "mcse": "Monte Carlo error",
    "min_ess": "fewest effective draws",
    "multivariate_gelman_rubin": "multivariate Gelman-Rubin",
    "new_study_odds_ratio": "odds ratio in a new trial",
    "new_study_hazard_ratio": "hazard ratio in a new trial",
    "new_study_prevalence": "prevalence in a new study",
    "new_study_rate": "rate in a new study",
    "prevalence_apc": "annual change in prevalence",
    "probability_best": "probability of being best",
    "random_sd": "standard deviation of the random effects",
    "rate_apc": "annual change in the rate",
    "restricted_mean": "restricted mean survival",
    "rhat": "R-hat",
    "smooth_sd": "standard deviation of the curve's bends",
    "study_prevalence": "prevalence in each study",
    "study_rate": "rate in each study",
}
# The labels that stand for all the others in their dimension, from the most fitting, in words.
OVERALL_LABELS = {
    ("age_group", "standardised"): "all ages (standardised)",
    ("age_group", "crude"): "all ages (crude)",
    ("age_group", "all"): "all ages",
    ("distribution", "average"): "the averaged curve",
    ("group", "all"): "everyone",
    ("sex", "all"): "both sexes",
    ("state", "any"): "any stage of the disease",
}
# What a report calls the dimension `time`, where that is known to be in years.
TIME_IN_YEARS = "time in years"
# An effect that is counted in one of these can be put in the plural.
_COUNTED_EFFECT = re.compile(r"\b(QALY|DALY|year|case|death|infection|event|admission)s?\b")
_ABBREVIATIONS = {
    **{word: word.upper() for word in ("bmi", "dic", "evpi", "evppi", "evsi", "icer", "smr")},
    **{"qaly": "QALY", "daly": "DALY"},
    **{"qalys": "QALYs", "dalys": "DALYs", "sucra": "SUCRA"},
}
# A name from a program, within a sentence or a figure. A file's name is none.
_PROGRAM_NAME = re.compile(r"(?<![\w./])[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)+(?!\w|\.csv|\.nc)")
# The words after which a finding gives an amount of money.
_BEFORE_MONEY = r"(threshold of|ICER of|be worth|on everything|net gain,|at best) (?=\d)"
# A name is taken for an amount only if it ends as one does, and is not a share or a ratio of one.
_NAME_OF_MONEY = re.compile(r"(.*_)?(costs?|price|net_benefit)|cost_(of|with|if)_.*")
_NAME_OF_QALYS = re.compile(r"(.*_)?qalys(_lost|_gained)?")
_NAME_OF_YEARS = re.compile(r"(.*_)?life_(years(_lost|_gained)?|expectancy(_to_\d+)?)")
_WORDS_OF_NO_AMOUNT = {
    *("change", "discount", "fraction", "log", "multiplier", "percent", "probability"),
    *("proportion", "rate", "ratio", "relative", "sd", "se", "share"),
}
# What a simulation or a tree gives as a share of people, or of a total.
_SHARES = ("risk", "cumulative_incidence", "prevalence", "shares", "cost_share", "qalys_lost_share")
_YEARS_OF_SURVIVAL = ("restricted_mean", "mean_survival", "median_survival")
# Rates under this are written per 100,000, and those from the next as they are.
_RARE_RATE, _FREQUENT_RATE = 0.0005, 0.5
_ONE_PERSON = 1.0001


@dataclass(frozen=True)
class Wording:
    """A study's own words, and ours for whatever it leaves out.

    Attributes:
        currency: A symbol or a code, or "" if none was stated.
        effect_unit: One unit of a decision's effect, such as "QALY", or "" if that is not known.
        labels: Words for the names of results, inputs, fits and their quantities.
        units: The unit of each of those. A part's quantity may be named as "onset.rate".
    """

    currency: str = ""
    effect_unit: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def words(self, name: object, part: str = "") -> str:
        """A name as it stands within a sentence."""
        name = str(name)
        stated = self.labels.get(f"{part}.{name}") or self.labels.get(name)
        if stated:
            return stated
        if part and name == "final":
            return "state at the end"
        if name in _LABELS:
            return _LABELS[name]
        return " ".join(_ABBREVIATIONS.get(word, word) for word in name.split("_")).strip() or name

    def label(self, name: object, part: str = "") -> str:
        """A name as it starts a sentence, or heads a row or a column."""
        return capitalised(self.words(name, part))

    def in_text(self, text: str) -> str:
        """A finding or a figure's label, with words for its names and with the study's units."""
        text = _PROGRAM_NAME.sub(lambda name: self.words(name[0]), text)
        text = re.sub(_BEFORE_MONEY, lambda lead: lead[0] + self.money.before, text)
        if self.currency:
            text = text.replace("(cost units)", f"({self.currency})")
            text = text.replace("Cost, less", f"Cost ({self.currency}), less")
        if self.effect_unit:
            per_effect = f"{self.currency or 'cost'} per {self.effect_unit}"
            text = text.replace("cost for a unit of effect", per_effect)
            text = text.replace("Effect, less", f"{capitalised(self.effects)}, less")
        return text

    @property
    def money(self) -> Unit:
        return Unit.money(self.currency)

    @property
    def per_effect(self) -> str:
        return f"per {self.effect_unit or 'unit of effect'}"

    @property
    def counts_effects(self) -> bool:
        return bool(_COUNTED_EFFECT.search(self.effect_unit))

    @property
    def effects(self) -> str:
        """The effect in the plural: "QALYs", or "cases averted" for "case averted"."""
        if not self.counts_effects:
            return "units of effect"
        return _COUNTED_EFFECT.sub(r"\1s", self.effect_unit, count=1)

    def unit(
        self, quantity: str, draws: xr.DataArray, part: Result | None = None, result: str = ""
    ) -> Unit:
        """That which was stated; or that of a quantity of this part; or what its name says.

        `result` is the study's own name for these draws, if it has one.
        """
        names = [result, f"{part.name}.{quantity}" if part else "", quantity]
        stated = next((self.units[name] for name in names if name in self.units), None)
        known = _unit_in_part(quantity, draws, part) if part else None
        if stated is None:
            by_name = self.unit_by_name(quantity)
            return known or (self.unit_by_name(result) if by_name == PLAIN else by_name)
        unit = self._stated(stated)
        if unit == PER_CENT and np.nanmedian(np.abs(draws.values)) > 1:
            warn(
                f"The unit '%' multiplies {quantity!r} by 100, and its values are over 1. If they "
                "are percentages already, state the unit as 'per cent'."
            )
        if known and isinstance(part, Fit) and _has_other_period(stated, measure_of(draws)):
            warn(
                f"{quantity!r} is {known.words}, so the unit {stated!r} was not used. Only a fit's "
                "time_unit changes its unit of time."
            )
            return known
        return unit

    def unit_of_input(self, name: str) -> Unit:
        """Inputs are shown as they were written, so no unit scales one."""
        unit = self._stated(self.units[name]) if name in self.units else self.unit_by_name(name)
        return unit if unit.scale == 1 else PLAIN

    def unit_by_name(self, name: str) -> Unit:
        """Money, QALYs or years, if the name says so. A name alone never scales a value."""
        if _WORDS_OF_NO_AMOUNT.intersection(words_of(name)):
            return PLAIN
        name = re.sub("_(by_cause|by_year|per_1000)$", "", name_key(name))
        if _NAME_OF_MONEY.fullmatch(name):
            return self.money
        if _NAME_OF_QALYS.fullmatch(name):
            return Unit(words="QALYs")
        return Unit(words="years") if _NAME_OF_YEARS.fullmatch(name) else PLAIN

    def _stated(self, text: str) -> Unit:
        """A unit that starts with the study's currency is money, as "£ a year" is."""
        if self.currency and text.startswith(self.currency):
            return replace(self.money, words=text.removeprefix(self.currency).strip())
        return Unit.stated(text)

    def stratum(self, labels: Mapping[str, object]) -> str:
        """From the label in each dimension: "female, age 40-44", or "mild to severe"."""
        labels = {dim: label for dim, label in labels.items() if label != ""}
        named = []
        if {"from", "to"} <= labels.keys():
            named.append(f"{labels.pop('from')} to {labels.pop('to')}")
        named += [self._in_dimension(dim, label) for dim, label in labels.items()]
        return ", ".join(named)

    def _in_dimension(self, dim: str, label: object) -> str:
        """A label, with the name of its dimension if it would mean nothing alone."""
        text = f"{label:g}" if isinstance(label, float) else str(label)
        name = self.words(dim).removesuffix(" group").removesuffix(" band")
        if text in self.labels:
            return self.labels[text]
        if dim == TIME_IN_YEARS:
            return f"at {text} {'year' if text == '1' else 'years'}"
        if re.fullmatch(r"[\d<>\[(][^a-zA-Z]*", text):
            return f"{name} {text}"
        if (dim, text) in OVERALL_LABELS:
            return OVERALL_LABELS[dim, text]
        return f"{name}: {text}" if text in ("all", "any", "yes", "no", "average") else text


def _unit_in_part(quantity: str, draws: xr.DataArray, part: Result) -> Unit | None:
    """The unit of a quantity that we computed, and so know. A user's own outcome has none."""
    if isinstance(part, Projection):
        if quantity in ("final", "trace", "occupancy"):
            is_one_person = float(part["final"].sum("state").max()) < _ONE_PERSON
            return PER_CENT if is_one_person else Unit(words="people")
        return PER_CENT if quantity == "prevalence" else None
    are_shares = not (np.abs(draws.values) > 1).any()
    if not isinstance(part, Fit):
        return PER_CENT if quantity in _SHARES and are_shares else None
    whole = part[quantity] if quantity in part.quantities else draws
    measure = measure_of(whole)
    if measure.kind == RATE:  # Every selection of one quantity has the same unit.
        return _unit_of_rate(whole, measure.column)
    if measure.kind in (PROBABILITY, SURVIVAL) and are_shares:
        return PER_CENT
    if measure.kind == PEOPLE:
        return Unit(words="people")
    if part.kind.endswith("surface") and quantity.endswith("_apc"):
        return Unit(after="%", words="a year")
    if part.kind == "survival" and quantity in _YEARS_OF_SURVIVAL:
        unit = part._follow_up_unit
        return Unit(words="years" if unit.is_years else f"in the unit of {unit.column!r}")
    return None


def _has_other_period(unit: str, measure: Measure) -> bool:
    """Whether a stated unit of time is one that a fitted rate is known not to have."""
    if measure.kind != RATE:
        return False
    if not measure.column:  # It is yearly.
        return bool(re.search("day|week|month", unit.casefold()))
    return bool(measure.doubt) and "year" in unit.casefold()


def _unit_of_rate(draws: xr.DataArray, column: str) -> Unit:
    """`column` is that of the follow-up, unless that is known to be in years."""
    typical = np.nanquantile(draws.values, 0.25)  # A small number is harder to read than a large.
    if typical >= _FREQUENT_RATE:
        return Unit(words=f"per unit of {column!r}" if column else "per person-year")
    per = 100_000 if typical < _RARE_RATE else 1000
    follow_up = f"units of {column!r}" if column else "person-years"
    return Unit(scale=per, words=f"per {per:,} {follow_up}")


def without_code(warning: str) -> str:
    """A warning that sends a programmer to a plot sends the reader to the figures."""
    return re.sub(r"\bplot\('\w+'\)", "its figures", warning)


def capitalised(text: str) -> str:
    """With a capital first letter, unless the word has capitals of its own, as "pD" has."""
    first_word = text.partition(" ")[0]
    return text[:1].upper() + text[1:] if first_word.islower() or first_word[1:2] == "-" else text


def listed(items: Iterable[str], most: int = 8) -> str:
    """Such as "a, b and c", or "a, b and 3 more"."""
    names: Sequence[str] = list(items)
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as "1 fit" or "4,000 draws"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
