"""Derive the cells of diabetes-us from NHANES microdata, and cut the US tables to its range.

Usage: python data/derive_us.py NHANES_FOLDER US_FOLDER

The first holds adults.csv.gz and nhanes3_adults.csv.gz; the second life_table.csv, population.csv
and standard_population_2000.csv. See SOURCES.md.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import epidraws as ed

AGE_GROUPS = ["20-34", "35-49", "50-64", "65+"]
CELL = ["period", "sex", "age_group"]


def nhanes3_cells(file: Path) -> pd.DataFrame:
    """Approximate: the extract has serum glucose and the examination weight alone."""
    people = pd.read_csv(file)
    fasted = people["PHPFAST"].between(8, 24, inclusive="left") & people["SGP"].notna()
    people = people.assign(
        period=people["cycle"],
        sex=people["HSSEX"].map({1: "male", 2: "female"}),
        age_group=pd.cut(
            people["HSAGEIR"], [20, 35, 50, 65, np.inf], right=False, labels=AGE_GROUPS
        ),
        eligible=people["pregnant"] != 1,
        diagnosed=people["diabetes"],
        raised=(people["SGP"] >= 126).astype(float).where(fasted & (people["diabetes"] == 0)),
    )
    design = {"weight": "WTPFHX6", "strata": "SDPSTRA6", "cluster": "SDPPSU6", "domain": "eligible"}
    diagnosed, raised = (
        ed.survey.prevalence(people, outcomes=outcome, by=CELL, **design)
        for outcome in ("diagnosed", "raised")
    )
    # The delta method, taking the two shares as independent.
    undiagnosed = raised.assign(
        measure="undiagnosed",
        estimate=(1 - diagnosed["estimate"]) * raised["estimate"],
        se=np.hypot(
            (1 - diagnosed["estimate"]) * raised["se"], raised["estimate"] * diagnosed["se"]
        ),
    )
    return pd.concat([undiagnosed, diagnosed])


def derive(nhanes: Path, us: Path) -> dict[str, pd.DataFrame]:
    cells = pd.concat(
        [
            nhanes3_cells(nhanes / "nhanes3_adults.csv.gz"),
            ed.survey.nhanes_diabetes(nhanes / "adults.csv.gz"),
        ]
    )
    cells = cells.sort_values([*CELL, "measure"]).round(8)
    population = pd.read_csv(us / "population.csv").query("year >= 1990 and age_start >= 20")
    ends = population["age_end"].map("-{:.0f}".format, na_action="ignore").fillna("+")
    standard = pd.read_csv(us / "standard_population_2000.csv")
    bands = pd.cut(standard["age"], [20, 35, 50, 65, np.inf], right=False, labels=AGE_GROUPS)
    return {
        "nhanes_cells.csv": cells.query("period != '2017-2018'"),
        "nhanes_held_out.csv": cells.query("period == '2017-2018'"),
        "death_risks.csv": pd.read_csv(us / "life_table.csv")
        .query("year >= 1990 and 20 <= age <= 99")
        .round(6),
        "adults.csv": population.assign(age_group=population["age_start"].astype(str) + ends)[
            ["year", "sex", "age_group", "population"]
        ],
        "standard.csv": standard.groupby(bands.astype(object).rename("age_group"))["population"]
        .sum()
        .reset_index(),
    }


if __name__ == "__main__":
    for name, table in derive(Path(sys.argv[1]), Path(sys.argv[2])).items():
        table.to_csv(Path(__file__).parent / "us" / name, index=False)
