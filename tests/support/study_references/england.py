"""obesity-england: the exact expectations that the microsimulation tends to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from support.study_references.common import DATA, band_limits

AGES = np.arange(111)
BMI_CATEGORIES = ["underweight", "normal", "overweight", "obese", "severely_obese"]
BMI_LIMITS = [16, 18.5, 25, 30, 40, 50]
# The ages in 2016 of the birth cohorts. Those yet to be born have negative ages.
FIRST_AGES = np.arange(-19, 111)


def by_single_age(bands: Sequence[object], values: Sequence, missing: float = 0.0) -> np.ndarray:
    """Values for ages 0 to 110, from those of bands."""
    values = np.asarray(values, dtype=float)
    spread = np.full((len(AGES), *values.shape[1:]), missing)
    for band, value in zip(bands, values, strict=True):
        youngest, oldest = band_limits(band)
        spread[youngest : oldest + 1] = value
    return spread


def ara_and_brazier(sex: str) -> np.ndarray:
    """The general population's EQ-5D score by age, held level below 16 and above 100."""
    age = AGES.clip(16, 100)
    if_male = 0.0212126 if sex == "male" else 0
    return 0.9508566 + if_male - 0.0002587 * age - 0.0000332 * age**2


def england_death_rates(sex: str) -> np.ndarray:
    rows = pd.read_csv(DATA / "england/death_rates.csv").query("sex == @sex")
    return np.interp(AGES, rows["age"], rows["mx"])


def england_people(sex: str) -> np.ndarray:
    """By age in 2016. Those of 90 and over are spread as the life table's survivors are."""
    counts = pd.read_csv(DATA / "england/people.csv").query("sex == @sex")["population"].to_numpy()
    rates = england_death_rates(sex)[90:]
    survivors = np.exp(rates / 2 - rates.cumsum())
    return np.r_[counts[:90], counts[90] * survivors / survivors.sum()]


def england_births() -> np.ndarray:
    """The babies who are aged 0 as each of the years 2017 to 2035 opens."""
    table = pd.read_csv(DATA / "england/fertility.csv")
    fertility = by_single_age(table["age_group"], table["rate"])
    women, survival = england_people("female"), np.exp(-england_death_rates("female"))
    births = []
    for _ in range(19):
        births.append(women @ fertility)
        women = np.r_[0.488 * births[-1], (women * survival)[:-1]]
    return np.array(births)


def _baseline_hazard(target: np.ndarray, ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The baseline hazard by age for which the weighted sum of the chances over BMI is `target`."""
    low, high = np.full(len(AGES), 1e-14), np.full(len(AGES), 20.0)
    for _ in range(30):
        middle = np.sqrt(low * high)
        too_high = (weights * -np.expm1(-middle[:, None] * ratios)).sum(axis=1) > target
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return low


class EnglishDisease:
    """One disease in one sex. Its arrays are by age, and then by first or later year of illness."""

    def __init__(self, name: str, sex: str, onset_rate: np.ndarray | None) -> None:
        rows = pd.read_csv(DATA / "england/diseases.csv")
        rows = rows[rows["disease"].eq(name) & rows["sex"].isin([sex, "all"])]
        stated = {
            measure: by_single_age(bands["age_group"], bands["value"] / bands["per"])
            for measure, bands in rows.groupby("measure")
        }
        self.cost = stated["cost"][0]
        self.utility = stated.get("utility", [1.0])[0]
        self.incidence = stated.get("incidence", 0.0 * AGES)
        self.onset_rate = onset_rate
        if "survival_1" in stated:
            first, fifth = (
                np.where(stated[f"survival_{years}"], stated[f"survival_{years}"], 1)
                for years in (1, 5)
            )
            self.survival = np.column_stack([first, (fifth / first) ** 0.25])
            cases = self._lifelong_cases(np.exp(-england_death_rates(sex)))
            self.prevalence = cases.sum(axis=1)
            self.share_in_first_year = cases[:, 0] / np.maximum(self.prevalence, 1e-300)
        else:
            self.prevalence = stated.get("prevalence", 0.0 * AGES)
            self.share_in_first_year = 0 * AGES
            deaths = stated.get("mortality", 0) / np.where(self.prevalence, self.prevalence, np.inf)
            self.survival = np.column_stack([1 - deaths] * 2)
        ratios = pd.read_csv(DATA / "england/relative_risks.csv")
        self._ratios = list(ratios.query("disease == @name and sex == @sex").groupby("age_group"))

    def _lifelong_cases(self, all_cause_survival: np.ndarray) -> np.ndarray:
        """A cancer's prevalence, in a cohort that has met today's rates all its life."""
        cases = np.zeros((len(AGES), 2))
        for age in AGES[:-1]:
            surviving = cases[age] @ self.survival[age]
            cases[age + 1] = (
                self.incidence[age] / all_cause_survival[age],
                surviving / (1 - cases[age].sum() + surviving),
            )
        return cases

    def ratio(self, ages: np.ndarray, bmi: np.ndarray) -> np.ndarray:
        """The relative risk, for BMIs as (age, percentile). Children have no BMI."""
        ratios = np.ones(bmi.shape)
        for band, steps in self._ratios:
            youngest, oldest = band_limits(band)
            inside = (ages >= max(youngest, 16)) & (ages <= oldest)
            step = np.searchsorted(steps["from"], bmi[inside], side="right") - 1
            ratios[inside] = steps["ratio"].to_numpy()[step]
        return ratios


def _bmi_at(
    shares: xr.DataArray, year: int, ages: np.ndarray, percentiles: np.ndarray
) -> np.ndarray:
    """The BMI at percentiles that are (age, percentile), this many years after 2016."""
    table = shares.sel(year=2016 + year, category=BMI_CATEGORIES).transpose("age_group", ...)
    below = by_single_age(table["age_group"].values, table.values.cumsum(axis=1), 1.0)
    return np.array(
        [
            np.interp(row, [0, *below[max(age, 16)]], BMI_LIMITS)
            for age, row in zip(ages, percentiles, strict=True)
        ]
    )


class _Baselines(NamedTuple):
    """What gives back the prevalence, the life table and the incidence of 2016, by age.

    Attributes:
        prevalence: For each disease, the baseline hazard of having it at the start.
        other_survival: The chance of not dying of any other cause in a year.
        onset: For each disease, the baseline hazard of its onset.
    """

    prevalence: list[np.ndarray]
    other_survival: np.ndarray
    onset: list[np.ndarray]


def _calibrate(sex: str, shares: xr.DataArray, diseases: Sequence[EnglishDisease]) -> _Baselines:
    """Solve for the baselines on a grid of percentiles. The arrays are (age, percentile)."""
    points = 2000
    bmi = _bmi_at(shares, 0, AGES, np.tile((np.arange(points) + 0.5) / points, (len(AGES), 1)))
    ratios = [disease.ratio(AGES, bmi) for disease in diseases]
    start_baselines, prevalent, spared = [], [], []
    for disease, ratio in zip(diseases, ratios, strict=True):
        start_baselines.append(_baseline_hazard(disease.prevalence, ratio, 1 / points))
        prevalent.append(-np.expm1(-start_baselines[-1][:, None] * ratio))
        first = disease.share_in_first_year
        dying = 1 - first * disease.survival[:, 0] - (1 - first) * disease.survival[:, 1]
        spared.append(1 - prevalent[-1] * dying[:, None])
    spared_by_all = np.prod(spared, axis=0)
    other_survival = np.exp(-england_death_rates(sex)) / spared_by_all.mean(axis=1)
    onset_baselines = []
    for disease, ratio, ill, spared_by_it in zip(diseases, ratios, prevalent, spared, strict=True):
        at_risk = other_survival[:, None] * (1 - ill) * spared_by_all / spared_by_it / points
        new_cases = disease.incidence
        if disease.onset_rate is not None:
            new_cases = -np.expm1(-disease.onset_rate) * at_risk.sum(axis=1)
        onset_baselines.append(_baseline_hazard(new_cases, ratio, at_risk))
    return _Baselines(start_baselines, other_survival, onset_baselines)


class _Population:
    """One sex, by birth cohort and percentile of BMI, with a Markov chain for each disease.

    Attributes:
        percentiles: As (cohort, percentile).
        people: Those whom no other cause has killed, as (cohort, percentile).
        chains: As (disease, state, cohort, percentile), with the states well, first year and later
            years. What a chain lacks of 1 has died of its disease.
    """

    def __init__(self, sex: str, shares: xr.DataArray, diseases: Sequence[EnglishDisease]) -> None:
        self.sex = sex
        self.diseases = diseases
        self.baselines = _calibrate(sex, shares, diseases)
        points = 400
        babies = england_births()[::-1] * (0.512 if sex == "male" else 0.488)
        self.people = np.r_[babies, england_people(sex)][:, None] / points
        # Each cohort's percentiles have a different offset, so that the grid's errors cancel.
        offsets = (0.5 + 0.618034 * FIRST_AGES[:, None]) % 1
        self.percentiles = (np.arange(points) + offsets) / points
        ages = FIRST_AGES.clip(0)
        bmi = _bmi_at(shares, 0, ages, self.percentiles)
        chains = []
        for disease, baseline in zip(diseases, self.baselines.prevalence, strict=True):
            ill = -np.expm1(-baseline[ages, None] * disease.ratio(ages, bmi))
            first = disease.share_in_first_year[ages, None]
            chains.append([1 - ill, ill * first, ill * (1 - first)])
        self.chains = np.array(chains)

    def alive(self, counted: np.ndarray) -> np.ndarray:
        """The living as (cohort, percentile), with none in the cohorts that are not `counted`."""
        return np.where(counted[:, None], self.people, 0) * self.chains.sum(axis=1).prod(axis=0)

    def cost_and_qalys(self, born: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """What the living would cost and gain in a year in their present states."""
        costs, utilities = np.array(
            [(disease.cost, disease.utility) for disease in self.diseases]
        ).T
        alive = self.alive(born)
        share_ill = 1 - self.chains[:, 0] / self.chains.sum(axis=1)
        quality = (1 - share_ill * (1 - utilities[:, None, None])).prod(axis=0)
        norm = ara_and_brazier(self.sex)[ages, None]
        cost = costs @ (alive * share_ill).sum(axis=(1, 2))
        return np.array([cost, (alive * norm * quality).sum()])

    def apply_deaths(self, born: np.ndarray, ages: np.ndarray) -> None:
        other_survival = np.where(born, self.baselines.other_survival[ages], 1)
        self.people = self.people * other_survival[:, None]
        for chain, disease in zip(self.chains, self.diseases, strict=True):
            chain[1:] *= disease.survival[ages].T[..., None]

    def apply_onsets(self, born: np.ndarray, ages: np.ndarray, bmi: np.ndarray) -> np.ndarray:
        """Move each chain on by a year, and give the new cases of each disease."""
        unkilled = self.chains.sum(axis=1)
        alive = self.alive(born)
        new_cases = np.zeros(len(self.diseases))
        for number, disease in enumerate(self.diseases):
            well, first, later = self.chains[number]
            hazard = self.baselines.onset[number][ages, None] * disease.ratio(ages, bmi)
            onsets = well * -np.expm1(-hazard)
            new_cases[number] = (alive * onsets / unkilled[number]).sum()
            self.chains[number] = well - onsets, onsets, first + later
        return new_cases


class Expectations(NamedTuple):
    """`new_cases` by disease; discounted `cost` and `qalys`; and `obese` and `adults` by year."""

    new_cases: np.ndarray
    cost: float
    qalys: float
    obese: np.ndarray
    adults: np.ndarray


def england_expectations(
    sex: str, shares: xr.DataArray, onset_rates: Mapping[str, np.ndarray], shift: float
) -> Expectations:
    """What the microsimulation of one sex tends to as its size grows, for one draw.

    A person's percentile fixes their BMI for life. Given that, the diseases are independent and
    their survivals multiply, so each needs only one small Markov chain, and the expectation is
    a sum over birth cohorts and percentiles. No random number is drawn.

    Args:
        sex: "female" or "male".
        shares: The trend's shares by year, age group and category.
        onset_rates: By single age, for the two diseases whose incidence is fitted.
        shift: The change in BMI from age 18.
    """
    names = pd.read_csv(DATA / "england/diseases.csv")["disease"].unique()
    diseases = [EnglishDisease(name, sex, onset_rates.get(name)) for name in names]
    population = _Population(sex, shares, diseases)
    new_cases = np.zeros(len(diseases))
    discounted = np.zeros(2)
    obese, adults = [], []
    for year in range(20):
        born = FIRST_AGES + year >= 0
        ages = (FIRST_AGES + year).clip(0, 110)
        shifts = np.where(ages >= 18, shift, 0)[:, None]
        bmi = _bmi_at(shares, year, ages, population.percentiles) + shifts
        living_adults = population.alive(ages >= 16)
        obese.append(living_adults[bmi >= 30].sum())
        adults.append(living_adults.sum())
        opening = population.cost_and_qalys(born, ages)
        population.apply_deaths(born, ages)
        closing = population.cost_and_qalys(born, ages)
        # Those who die live half of the year, and a new disease counts from the next.
        discounted += (opening + closing) / 2 / 1.035 ** (year + 0.5)
        new_cases += population.apply_onsets(born, ages, bmi)
    cost, qalys = discounted
    return Expectations(new_cases, cost, qalys, np.array(obese), np.array(adults))
