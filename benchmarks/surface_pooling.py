"""Pooled areas against separate fits, over simulated countries whose true rates are not splines.

Each country has eight areas, of very different sizes, with prevalence and deaths by five-year band.
Usage: python benchmarks/surface_pooling.py [COUNTRIES]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.linalg import expm

import epidraws as ed

AGES = np.arange(40, 90)
PEOPLE_A_BAND = np.array([200, 200, 200, 200, 2000, 2000, 20_000, 20_000])
TRANSITIONS = {"incidence": ("well", "ill"), "case_fatality": ("ill", "dead")}
COMPARED_AGES = [50, 60, 70, 80]
LEVEL_SD, SLOPE_SD, WAVE_SD = 0.25, 0.06, 0.05


def true_rates(rng: np.random.Generator) -> np.ndarray:
    """As (area, transition, age). Each area has its own level, slope and wave."""
    incidence = 0.001 + 0.016 * np.exp(-(((AGES - rng.uniform(72, 82)) / 16) ** 2) / 2)
    case_fatality = 0.015 + 0.002 * np.exp((AGES - 50) / rng.uniform(9, 12))
    level, slope, wave, phase = rng.normal(size=(4, len(PEOPLE_A_BAND), len(TRANSITIONS), 1))
    departure = (
        LEVEL_SD * level
        + SLOPE_SD * slope * (AGES - AGES.mean()) / 10
        + WAVE_SD * wave * np.sin(AGES / 8 + 3 * phase)
    )
    return np.array([incidence, case_fatality]) * np.exp(departure)


def simulate_evidence(rates: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for area, (incidence, case_fatality) in enumerate(rates):
        shares, prevalence = np.array([0.99, 0.01]), []
        for onset, fatality in zip(incidence, case_fatality, strict=True):
            half_year = expm(np.array([[-onset, onset], [0, -fatality]]) / 2)
            shares = shares @ half_year
            prevalence.append(shares[1] / shares.sum())
            shares = shares @ half_year
        people = PEOPLE_A_BAND[area]
        by_band = np.reshape([prevalence, prevalence * case_fatality], (2, -1, 5)).mean(axis=2)
        for age, ill, dying in zip(AGES[::5], *by_band, strict=True):
            band = f"{age}-{age + 4}"
            rows.append((area, "ill", band, rng.binomial(people, ill), people))
            rows.append((area, "deaths", band, rng.poisson(5 * people * dying), 5 * people))
    return pd.DataFrame(rows, columns=["area", "measure", "age_group", "cases", "total"])


def assess(country: int) -> list[dict[str, object]]:
    """For each way of fitting and each area, its errors in the log rates and their coverage."""
    rng = np.random.default_rng(country)
    rates = true_rates(rng)
    evidence = simulate_evidence(rates, rng)
    truth = np.log(rates[..., np.isin(AGES, COMPARED_AGES)])
    rows = []
    for method, grouping in (("pooled", {"pool": "area"}), ("separate", {"by": "area"})):
        started = time.process_time()
        fit = ed.Surface(
            evidence,
            states=["well", "ill"],
            transitions=TRANSITIONS,
            age_range=(40, 89),
            **grouping,
        ).fit(seed=country, chains=2, draws=300, progress=False)
        divergent = int(fit.groups["sample_stats"]["diverging"].sum())
        print(f"{country} {method}: {time.process_time() - started:.0f} s, {divergent} divergent")
        draws = fit["transition_rate"].sel(age=COMPARED_AGES).transpose("draw", "area", ...)
        lower, median, upper = np.log(np.quantile(draws, [0.025, 0.5, 0.975], axis=0))
        for area, people in enumerate(PEOPLE_A_BAND):
            rows.append(
                {
                    "country": country,
                    "people": people,
                    "method": method,
                    "squared_error": ((median - truth)[area] ** 2).mean(),
                    "width": (upper - lower)[area].mean(),
                    "covered": ((lower < truth) & (truth < upper))[area].mean(),
                }
            )
    return rows


def main(countries: int = 20) -> None:
    # Every fit counts, whatever the diagnostics of such short chains say.
    warnings.simplefilter("ignore", ed.errors.ConvergenceWarning)
    results = pd.DataFrame([row for country in range(countries) for row in assess(country)])
    by_country = results.groupby(["people", "method", "country"]).mean().groupby(level=[0, 1])
    table = by_country.mean().assign(covered_se=by_country["covered"].sem())
    print(table.assign(rms_error=np.sqrt(table.pop("squared_error"))).round(3))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
