"""Small invented networks of trials."""

import numpy as np
import pandas as pd
from scipy import special

import epidraws as ed

NAMES = {"study": "study", "treatment": "treatment"}
COUNTS = {**NAMES, "events": "events", "total": "total"}
QUIET = {"seed": 1, "progress": False}
DESIGNS = ["PA", "PA", "PB", "PB", "AB", "PAB", "BC", "PC", "ABC", "PA"]
TREATMENTS = {"P": "placebo", "A": "A", "B": "B", "C": "C"}


def trials(seed=1, size=300, sd=0.2, designs=DESIGNS):
    """Each arm has a count, a mean and a study-level `dose`."""
    rng, rows = np.random.default_rng(seed), []
    effects = {"P": 0, "A": -0.3, "B": -0.6, "C": 0.2}
    for study, design in enumerate(designs, 1):
        baseline, dose, years = rng.normal(-1.2, 0.5), rng.integers(10, 50), rng.integers(1, 5)
        for letter in design:
            linear = baseline + rng.normal(effects[letter], sd / np.sqrt(2))
            total = int(size * rng.uniform(0.5, 1.5))
            events, se = rng.binomial(total, special.expit(linear)), 2.5 / np.sqrt(total)
            mean = rng.normal(linear, se)
            rows.append((f"s{study}", TREATMENTS[letter], events, total, years, mean, se, dose))
    columns = ["study", "treatment", "events", "total", "years", "mean", "se", "dose"]
    return pd.DataFrame(rows, columns=columns)


def as_contrasts(arms):
    """Each later arm's mean against its study's first, with that arm's standard error."""
    first = arms.groupby("study")[["treatment", "mean", "se"]].transform("first")
    contrasts = arms.assign(
        comparator=first["treatment"],
        estimate=arms["mean"] - first["mean"],
        se=np.hypot(arms["se"], first["se"]),
        comparator_se=first["se"],
    )
    return contrasts[arms["study"].duplicated()].drop(columns=["mean", "events", "total"])


def fitted(table, columns=COUNTS, **arguments):
    return ed.Network(table, **columns, **arguments).fit(**QUIET)
