"""Take the UK's women of 2014, and their death rates, from the ONS tables.

Usage: python data/derive_pcos.py FOLDER

FOLDER holds population.csv and life_table.csv. See SOURCES.md.
"""

import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent / "pcos"
UK_WOMEN = "area == 'United Kingdom' and sex == 'female'"


def derive(folder: Path) -> dict[str, pd.DataFrame]:
    population = pd.read_csv(folder / "population.csv").query(f"{UK_WOMEN} and year == 2014")
    women = population.set_index("age")["population"]
    # Those aged 15 in 2014 are there from the start, so nobody enters in that year.
    turning_15 = [0, *women.loc[list(range(14, 0, -1))]]
    deaths = pd.read_csv(folder / "life_table.csv").query(f"{UK_WOMEN} and period == '2013-2015'")
    return {
        "women_2014.csv": women.loc[15:44].rename("women").reset_index(),
        "girls_turning_15.csv": pd.DataFrame(
            {"year": range(2014, 2029), "age": 15, "girls": turning_15}
        ),
        "death_rates.csv": deaths.query("age >= 15")[["age", "mx"]],
    }


if __name__ == "__main__":
    for name, table in derive(Path(sys.argv[1])).items():
        table.to_csv(HERE / name, index=False)
