"""pcos-diabetes: the cohort's events, the priors, and the projection of the population."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from support.study_references.common import DATA, Draws

PCOS_BAND_EDGES = np.arange(15, 50, 5)


def pcos_events_and_years(state: str, event: str) -> tuple[np.ndarray, np.ndarray]:
    """The simulated cohort's events and years of follow-up, by five-year band."""
    spells = pd.read_csv(DATA / "pcos/simulated_cohort.csv")
    spells = spells[spells["state"] == state]
    events, years = [], []
    for low in PCOS_BAND_EDGES[:-1]:
        entry, leaving = (spells[age].clip(low, low + 5) for age in ("entry_age", "exit_age"))
        years.append((leaving - entry).sum())
        events.append(spells[event][spells["exit_age"].between(low, low + 5, "right")].sum())
    return np.array(events), np.array(years)


def pcos_prior_rates(count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The rate of diabetes as (draw, band), under the two priors of Ding's supplement."""

    def normal(means: Sequence[float], variance: float) -> np.ndarray:
        return rng.normal(means, variance**0.5, (count, len(means)))

    def with_reference(log_ratios: np.ndarray) -> np.ndarray:
        return np.column_stack([log_ratios, np.zeros(count)])

    log_reference = normal([-5.809], 0.01) * normal([0.81], 0.001)
    multipliers = with_reference(normal([0.504, 0.203, 0.203, 0.096, 0.096], 0.001))
    ratios = np.exp(with_reference(normal([-2.408, -0.994, -0.994, -0.462, -0.462], 0.001)))
    diagnosed = pd.read_csv(DATA / "pcos/simulated_cohort.csv").query("state == 'diagnosed'")
    shares = np.histogram(diagnosed["entry_age"], PCOS_BAND_EDGES)[0] / len(diagnosed)
    return {
        "sensitivity 1": np.exp(log_reference * (1 + multipliers)),
        "sensitivity 2": np.exp(normal([-5.167], 0.01)) * ratios / (ratios @ shares)[:, None],
    }


def pcos_cohort(
    diagnosis: np.ndarray,
    onset_if_probable: np.ndarray,
    onset_if_diagnosed: np.ndarray,
    inputs: Draws,
    is_open: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Diabetes among the living after 25 years, and the mean yearly cost, for each draw.

    The rates are (draw, band), and the cohort starts from the recorded prevalence of 2%.
    """
    death_rate = pd.read_csv(DATA / "pcos/death_rates.csv", index_col="age")["mx"]
    drugs = pd.read_csv(DATA / "pcos/prescribing.csv")
    percent = drugs[["probable", "diagnosed", "diagnosed"]].map(lambda cell: float(cell[:-1]))
    drug_cost = drugs["assumed_yearly_cost"].to_numpy() @ percent.to_numpy() / 100
    share_diagnosed = 7233 / 14290
    split = np.array([1 - share_diagnosed, share_diagnosed * 0.818, share_diagnosed * 0.182])
    women = pd.read_csv(DATA / "pcos/women_2014.csv")
    groups = [(0, row.age, row.women) for row in women.itertuples()]
    if is_open:
        girls = pd.read_csv(DATA / "pcos/girls_turning_15.csv")
        groups += [(row.year - 2014, 15, row.girls) for row in girls.itertuples()]
    final, cost = 0.0, 0.0
    for first_year, first_age, people in groups:
        opening = np.outer(0.02 * people * split, np.ones(len(diagnosis)))
        for age in range(first_age, first_age + 25 - first_year):
            band = min((age - 15) // 5, 5)
            probable, diagnosed, diabetes = opening
            confirmed = probable * -np.expm1(-diagnosis[:, band]) if age < 45 else 0
            ill_if_probable = probable * -np.expm1(-onset_if_probable[:, band])
            ill_if_diagnosed = diagnosed * -np.expm1(-onset_if_diagnosed[:, band])
            survival = np.exp(-death_rate[age])
            closing = np.array(
                [
                    probable * survival - confirmed - ill_if_probable,
                    diagnosed * survival + confirmed - ill_if_diagnosed,
                    diabetes * survival ** inputs["diabetes_hazard_ratio"]
                    + ill_if_probable
                    + ill_if_diagnosed,
                ]
            )
            years_lived = (opening + closing) / 2
            if age < 45:
                cost += drug_cost @ years_lived
            cost += inputs["diabetes_care_cost"] * years_lived[2]
            opening = closing
        final += opening
    return final[2] / final.sum(axis=0), cost / 25
