"""Sum the Danish register counts of 2014-2016 into five-year age bands.

Usage: python data/derive_denmark.py REGISTER_CSV

The source has a row for each sex, age and year of DMepi, in the R package Epi. See SOURCES.md.
"""

import sys
from pathlib import Path

import pandas as pd


def derive(source: Path) -> pd.DataFrame:
    register = pd.read_csv(source).query("2014 <= year <= 2016")
    bands = register.assign(age=register["age"] // 5 * 5).groupby(["sex", "age", "year"]).sum()
    table = bands.round(3).reset_index().rename(columns={"age": "age_group"})
    return table.assign(age_group=[f"{age}-{age + 4}" for age in table["age_group"]])


if __name__ == "__main__":
    derive(Path(sys.argv[1])).to_csv(
        Path(__file__).parent / "denmark/register_by_band.csv", index=False
    )
