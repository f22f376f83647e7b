"""Simulates trials/simulated_arms.csv: one-year trials of three drugs that delay progression.

Every size and effect is invented. As often happens, only the oldest drug was tried against placebo,
in small trials, and the newer two were tried against it and each other, in large ones.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

ODDS_RATIOS = {"placebo": 1, "standard": 0.7, "drug A": 0.55, "drug B": 0.45}
BETWEEN_STUDY_SD = 0.1
# A trial's risk on placebo is logit-normal about this, with this sd.
TYPICAL_RISK, BASELINE_SD = 0.2, 0.25
# Each design's treatments, its number of trials, and the range of people in an arm.
DESIGNS = [
    (("placebo", "standard"), 6, (60, 160)),
    (("standard", "drug A"), 4, (400, 900)),
    (("standard", "drug B"), 3, (400, 900)),
    (("drug A", "drug B"), 1, (400, 900)),
    (("standard", "drug A", "drug B"), 2, (400, 900)),
]


def tables() -> dict[str, pd.DataFrame]:
    rng, rows = np.random.default_rng(1), []
    trials = [(arms, sizes) for arms, count, sizes in DESIGNS for _ in range(count)]
    for number, (arms, sizes) in enumerate(trials, start=1):
        baseline = rng.normal(special.logit(TYPICAL_RISK), BASELINE_SD)
        people = rng.integers(*sizes)
        for treatment in arms:
            # Each of two arms has half of the variance of their difference.
            effect = rng.normal(np.log(ODDS_RATIOS[treatment]), BETWEEN_STUDY_SD / np.sqrt(2))
            progressed = rng.binomial(people, special.expit(baseline + effect))
            rows.append((f"trial {number}", treatment, progressed, people))
    table = pd.DataFrame(rows, columns=["trial", "treatment", "progressed", "people"])
    return {"trials/simulated_arms.csv": table}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
