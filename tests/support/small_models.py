"""A small model of each kind, on invented data."""

import numpy as np
import pandas as pd

import epidraws as ed

TABLE = pd.DataFrame(
    {
        "sex": ["male", "female"] * 3,
        "cases": [52, 31, 60, 38, 45, 29],
        "total": [500, 450, 520, 480, 510, 470],
        "years": [1, 1, 2, 2, 1, 2],
        "year": [2000, 2000, 2002, 2002, 2004, 2004],
        "age_group": ["40-44", "45-49", "45-49", "40-44", "40-49", "40-49"],
    }
)


def people():
    rng = np.random.default_rng(1)
    entry, waited = rng.uniform(40, 55, 300), rng.exponential(15, 300)
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": entry + np.minimum(waited, 10),
            "event": waited < 10,
            "x": rng.normal(size=300),
        }
    )


def surface(table=TABLE, **settings):
    return ed.Surface(
        table.assign(measure="ill", period=table["year"]),
        states=["well", "ill"],
        mortality=0.01,
        risk_ratios=2,
        age_range=(40, 49),
        year_range=(2000, 2004),
        age_knots=0,
        year_knots=0,
        **settings,
    )


MODELS = {
    "incidence": lambda: ed.Incidence(TABLE, events="cases", time="total", by="sex"),
    "negative binomial": lambda: ed.Incidence(
        TABLE, events="cases", time="total", likelihood="negative_binomial"
    ),
    "split by age": lambda: ed.Incidence(
        people(), events="event", entry="entry", exit="exit", age_bands=[40, 50, 70], covariates="x"
    ),
    "prevalence": lambda: ed.MetaAnalysis(TABLE, cases="cases", total="total", leave_one_out=False),
    "pooled rate": lambda: ed.MetaAnalysis(TABLE, cases="cases", time="total", leave_one_out=False),
    "network": lambda: ed.Network(
        TABLE, study="year", treatment="sex", events="cases", total="total"
    ),
    "trend": lambda: ed.Trend(
        TABLE.assign(others=TABLE["total"] - TABLE["cases"]),
        categories=["others", "cases"],
        by="sex",
    ),
    "multi-state": lambda: ed.MultiState(
        TABLE.assign(years=1),
        transitions={"onset": ("well", "ill")},
        start={"well": "total"},
        end={"ill": "cases"},
        time="years",
        varying={"onset": "sex"},
    ),
    "surface": surface,
    "surface by sex": lambda: surface(by="sex"),
}
