"""Simulate a cohort in place of the THIN records of Ding et al. (2018), which are not public.

Usage: python data/simulate_pcos_cohort.py

Only the figures marked as published are known. The rest are assumptions, and none was chosen to
reproduce a result of the paper.
"""

from pathlib import Path

import numpy as np
import pandas as pd

WOMEN = 14_135  # Published.
SHARE_DIAGNOSED = 7233 / (7233 + 7057)  # Published incident cases (Ding et al. 2016).
EDGES = np.arange(15, 50, 5)
# Yearly rates by band. The peak of 0.121 is published; its band and the decline are assumed.
DIAGNOSIS = np.linspace(0.121, 0.021, 6)
# The range of 3 to 33 per 1,000 is published. It is assumed to run from the youngest probable
# cases to the oldest diagnosed ones, in equal ratios, with diagnosed cases at 1.5 times the rate.
DIABETES = {"probable": np.geomspace(0.003, 0.022, 6), "diagnosed": np.geomspace(0.0045, 0.033, 6)}
MEDIAN_FOLLOW_UP = 4.7  # Assumed equal to that of Morgan et al. (2012).
LONGEST_FOLLOW_UP = 11  # 2004 to 2014.


def age_at_event(rates: np.ndarray, age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.r_[0, np.cumsum(rates * np.diff(EDGES))]
    reached = np.interp(age, EDGES, cumulative) + rng.exponential(size=len(age))
    return np.interp(reached, cumulative, EDGES, right=np.inf)


def simulate(seed: int = 2014) -> pd.DataFrame:
    """One row for each spell in a state: a probable case who is later diagnosed has two."""
    rng = np.random.default_rng(seed)
    entry = rng.triangular(15, 25, 44.9, WOMEN)
    followed = np.minimum(rng.exponential(MEDIAN_FOLLOW_UP / np.log(2), WOMEN), LONGEST_FOLLOW_UP)
    last_seen = np.minimum(entry + followed, EDGES[-1])
    probable = rng.random(WOMEN) > SHARE_DIAGNOSED
    diagnosis = np.where(probable, age_at_event(DIAGNOSIS, entry, rng), entry)
    early = np.where(probable, age_at_event(DIABETES["probable"], entry, rng), np.inf)
    first_exit = np.minimum.reduce([diagnosis, early, last_seen])
    late = age_at_event(DIABETES["diagnosed"], first_exit, rng)
    confirmed = diagnosis == first_exit
    columns = ["woman", "state", "entry_age", "exit_age", "diagnosed", "diabetes"]
    woman = np.arange(1, WOMEN + 1)
    first = (woman, "probable", entry, first_exit, confirmed, early == first_exit)
    second = (woman, "diagnosed", first_exit, np.minimum(late, last_seen), False, late < last_seen)
    spells = pd.concat(
        pd.DataFrame(dict(zip(columns, values, strict=True)))[kept]
        for values, kept in ((first, probable), (second, confirmed))
    ).round(2)
    # Rounding must not leave an event with no follow-up.
    short = spells["exit_age"] == spells["entry_age"]
    spells.loc[short, "entry_age"] = (spells.loc[short, "entry_age"] - 0.01).clip(lower=15).round(2)
    return spells.astype({"diagnosed": int, "diabetes": int}).sort_values("woman", kind="stable")


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).parent / "pcos/simulated_cohort.csv", index=False)
