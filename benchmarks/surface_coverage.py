"""Coverage of incidence over simulated surveys, from smooth true surfaces that are not splines.

Each survey has the cells and effective sizes of NHANES's men. Its truth is drawn afresh, and is
run from 1900 with SciPy's `expm`, so the prevalence of 1990 is no spline either.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import expm
from us_model import CELLS, surface

SURVEYS = 30
STATES = ["well", "undiagnosed", "diagnosed"]
AGES, YEARS = np.arange(20, 100), np.arange(1990, 2017)
AGE_GROUPS = {
    "20-34": AGES < 35,
    "35-49": (AGES >= 35) & (AGES < 50),
    "50-64": (AGES >= 50) & (AGES < 65),
    "65+": AGES >= 65,
}
(MEN,) = surface(CELLS.query("sex == 'male'"))._group_data


@dataclass(frozen=True)
class TrueRates:
    """Incidence is a bell over age, with a smooth step and a wave over time."""

    peak_age: float
    width: float
    height: float
    rise: float
    year_of_rise: float
    wave: float
    phase: float
    usual_diagnosis: float
    rise_in_diagnosis: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "TrueRates":
        return cls(
            peak_age=rng.uniform(55, 72),
            width=rng.uniform(16, 24),
            height=rng.uniform(0.009, 0.018),
            rise=rng.uniform(-0.2, 0.4),
            year_of_rise=rng.uniform(1995, 2010),
            wave=rng.uniform(0, 0.15),
            phase=rng.uniform(0, 6.3),
            usual_diagnosis=rng.uniform(0.12, 0.25),
            rise_in_diagnosis=rng.uniform(-0.1, 0.3),
        )

    def incidence(self, year: int) -> np.ndarray:
        bell = self.height * np.exp(-(((AGES - self.peak_age) / self.width) ** 2) / 2)
        step = self.rise * np.tanh((year - self.year_of_rise) / 8) * (1.5 - AGES / 100)
        wave = self.wave * np.sin(year / 3.5 + self.phase)
        return (0.0004 + bell) * np.exp(step + wave)

    def diagnosis(self, year: int) -> np.ndarray:
        step = self.rise_in_diagnosis * np.tanh((year - 2003) / 10)
        return self.usual_diagnosis * np.exp(step + 0.2 * np.sin(AGES / 20))


def true_population(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The people, as (year, age, state), and the onsets, as (year, age), under new true rates."""
    rates = TrueRates.draw(rng)
    ratios = np.r_[1, np.exp(rng.normal(MEN.ratios.log_mean, MEN.ratios.log_sd))]
    shares = np.tile([0.99, 0.004, 0.006], (len(AGES), 1))  # (age, state)
    people, onsets = [], []
    for year in range(1900, YEARS[-1] + 1):
        data_year = max(year - YEARS[0], 0)  # Earlier years have the first year's mortality.
        incidence = rates.incidence(year)
        ratio = ratios[MEN.ratios.ratio_of[data_year]].T
        death_rate = ratio * (MEN.mortality[data_year] / (ratio * shares).sum(axis=1))[:, None]
        generator = np.zeros((len(AGES), 3, 3))
        generator[:, 0, 1] = incidence
        generator[:, 1, 2] = rates.diagnosis(year)
        generator[:, range(3), range(3)] = -generator.sum(axis=2) - death_rate
        closing = np.einsum("ai,aij->aj", shares, expm(generator))
        closing /= closing.sum(axis=1, keepdims=True)
        if year >= YEARS[0]:
            people.append(MEN.people[data_year, :, None] * (shares + closing) / 2)
            onsets.append(people[-1][:, 0] * incidence)
        shares = np.vstack([shares[:1], closing[:-1]])
    return np.array(people), np.array(onsets)


def simulate_survey(people: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Binomial counts from the true population, in the cells of the real survey."""
    survey = MEN.evidence[["measure", "age_group", "period"]].assign(
        sex="male", total=MEN.evidence["size"].round()
    )
    prevalences = []
    for row in survey.itertuples():
        first, last = map(int, row.period.split("-"))
        in_period = people[(first <= YEARS) & (last >= YEARS)]
        by_state = in_period[:, AGE_GROUPS[row.age_group]].sum(axis=(0, 1))
        prevalences.append(by_state[STATES.index(row.measure)] / by_state.sum())
    return survey.assign(cases=rng.binomial(survey["total"].astype(int), prevalences))


def intervals_cover_truth(seed: int, rng: np.random.Generator) -> np.ndarray:
    """For one new survey, whether each 95% interval holds the truth, as (age group, year)."""
    people, onsets = true_population(rng)
    survey = simulate_survey(people, rng)
    fit = surface(survey).fit(seed=seed, chains=2, draws=400, warmup=150, progress=False)
    draws = fit["rate"].sel(transition="incidence", sex="male", age_group=list(AGE_GROUPS))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    truth = np.array(
        [
            onsets[:, ages].sum(axis=1) / people[:, ages, 0].sum(axis=1)
            for ages in AGE_GROUPS.values()
        ]
    )
    return (lower <= truth) & (truth <= upper)


def main() -> None:
    warnings.simplefilter("ignore")  # Every fit counts, whatever its diagnostics say.
    rng = np.random.default_rng(1)
    covered = np.array([intervals_cover_truth(seed, rng) for seed in range(SURVEYS)])
    error = covered.mean(axis=(1, 2)).std(ddof=1) / np.sqrt(SURVEYS)
    print(f"all: {covered.mean():.1%} (standard error {error:.1%})")
    for position, age_group in enumerate(AGE_GROUPS):
        decades = np.split(covered[:, position], [10, 20], axis=1)
        coverage = [f"{decade.mean():.1%}" for decade in decades]
        print(age_group, *coverage, "(1990-1999, 2000-2009, 2010-2016)")


main()
