"""The model of diabetes-us, for the benchmarks that vary its data or its penalty."""

from pathlib import Path
from typing import Any

import pandas as pd

import epidraws as ed

DATA = Path(__file__).parents[1] / "data/us"
CELLS = pd.read_csv(DATA / "nhanes_cells.csv")
MORTALITY = ed.inputs.life_table(DATA / "death_risks.csv", probability="qx", by=["sex", "year"])


def surface(evidence: pd.DataFrame, **settings: Any) -> ed.Surface:
    """The study's estimator, on this evidence and with any further arguments."""
    return ed.Surface(
        evidence,
        by="sex",
        states=["well", "undiagnosed", "diagnosed"],
        transitions={
            "incidence": ("well", "undiagnosed"),
            "diagnosis": ("undiagnosed", "diagnosed"),
        },
        age_range=(20, 99),
        year_range=(1990, 2016),
        mortality=MORTALITY,
        risk_ratios=DATA / "risk_ratios.csv",
        people=ed.inputs.table_array(
            DATA / "adults.csv", "population", ["sex", "year", "age_group"]
        ),
        age_groups=["20-34", "35-49", "50-64", "65+"],
        age_knots=[35, 50, 65],
        year_knots=[1992, 2001, 2005, 2009, 2013],
        **settings,
    )
