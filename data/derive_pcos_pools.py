"""Choose the studies to pool from a table of those that Ding et al. (2017) cite.

Usage: python data/derive_pcos_pools.py STUDIES_CSV

A row is kept if it has both counts, uses the NIH, Rotterdam or AES criteria, is of one of the
paper's four ethnic groups, and is not from a records database, a hospital clinic or a survey of
adolescents alone. A study of mixed ethnicity enters by its subgroups and never by its total, so
no pool holds a woman twice.
"""

import sys
from pathlib import Path

import pandas as pd

ETHNICITIES = ["White", "Black", "Chinese", "Middle Eastern"]
CRITERIA = ["NIH", "Rotterdam", "AES"]
SELECTED_SETTINGS = ["database", "hospital clinic", "adolescent survey"]


def derive(source: Path) -> pd.DataFrame:
    rows = pd.read_csv(source).dropna(subset=["cases", "n"])
    rows = rows[
        rows["ethnicity"].isin(ETHNICITIES)
        & rows["criteria"].isin(CRITERIA)
        & ~rows["setting"].isin(SELECTED_SETTINGS)
    ]
    if rows.duplicated(["ref", "ethnicity", "criteria"]).any():
        raise ValueError("A study would enter one pool twice.")
    table = pd.DataFrame(
        {
            "ethnicity": pd.Categorical(rows["ethnicity"], ETHNICITIES),
            "criteria": pd.Categorical(rows["criteria"], CRITERIA),
            "study": rows["study"] + " " + rows["year"].astype(str),
            "cases": rows["cases"].astype(int),
            "women": rows["n"].astype(int),
            "cases_from_percentage": rows["cases_derived"],
        }
    )
    return table.sort_values(["ethnicity", "criteria"]).astype({"ethnicity": str, "criteria": str})


if __name__ == "__main__":
    derive(Path(sys.argv[1])).to_csv(
        Path(__file__).parent / "pcos/prevalence_pools.csv", index=False
    )
