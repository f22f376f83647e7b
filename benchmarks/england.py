"""Checks of the obesity study: its trend against later surveys, and the drift of its shares."""

from pathlib import Path

import numpy as np
import pandas as pd

import epidraws as ed

DATA = Path(__file__).parents[1] / "data/england"
SURVEYS = pd.read_csv(DATA / "bmi_surveys.csv")
CATEGORIES = ["normal", "underweight", "overweight", "obese", "severely_obese"]


def trend(first: int, last: int):
    rows = SURVEYS[SURVEYS["year"].between(first, last)]
    model = ed.Trend(
        rows, categories=CATEGORIES, total="examined", by=["sex", "age_group"], forecast_to=2035
    )
    return model.fit(seed=1, progress=False)


def held_out(first: int) -> str:
    later = trend(first, 2010).predict(SURVEYS.query("year > 2010"))
    obese = later[later["category"].str.endswith("obese")]
    cells = [f"{later['inside'].mean():.0%} of {len(later)}"]
    for year in (2011, 2015, 2019):
        cells_of_year = obese[obese["year"] == year]
        ours, seen = (
            200 * np.average(cells_of_year[key], weights=cells_of_year["effective_size"])
            for key in ("predicted", "estimate")
        )
        cells.append(f"{ours:.1f} / {seen:.1f}")
    return f"| {first}-2010 | {' | '.join(cells)} |"


def obesity(share, people) -> float:
    """The trend's share of obesity among these people, by sex and age group."""
    return float(
        (share.sel(category=CATEGORIES[3:]).sum("category").mean("draw") * people).sum()
        / people.sum()
    )


def main() -> None:
    print(held_out(1993), held_out(2003), sep="\n")
    people = pd.read_csv(DATA / "people.csv")
    ages = people["age"].str.rstrip("+").astype(int)
    bands = pd.cut(
        ages, [16, 25, 35, 45, 55, 65, 75, 200], right=False, labels=SURVEYS["age_group"].unique()
    )
    adults = (
        people.groupby(["sex", bands.astype(str).rename("age_group")])["population"]
        .sum()
        .drop("nan", level=1, errors="ignore")
        .to_xarray()
    )
    for first in (1993, 2003):
        share = trend(first, 2019)["share"]
        print(
            first,
            *(f"{year}: {obesity(share.sel(year=year), adults):.1%}" for year in (2016, 2035)),
        )
    print(drift(trend(2003, 2019)))


def drift(fit) -> pd.Series:
    """Obesity in the simulation, less that with no deaths from the diseases, in points."""
    diseases = pd.read_csv(DATA / "diseases.csv").query(
        "disease not in ['hypertension', 'knee osteoarthritis']"
    )
    ratios = pd.read_csv(DATA / "relative_risks.csv").merge(diseases["disease"].drop_duplicates())
    shares = []
    for statistics in (diseases, diseases[~diseases["measure"].str.match("survival|mortality")]):
        country = ed.simulate.Population(
            people=ed.inputs.table_array(DATA / "people.csv", "population", ["sex", "age"]),
            mortality=ed.inputs.extend(
                ed.inputs.life_table(DATA / "death_rates.csv", rate="mx", by="sex"), age="last"
            ),
            fertility=ed.inputs.table_array(DATA / "fertility.csv", "rate", "age_group"),
            risk_factor=fit["share"].mean("draw"),
            categories=dict(
                zip(CATEGORIES, [(18.5, 25), (16, 18.5), (25, 30), (30, 40), (40, 50)], strict=True)
            ),
            diseases=statistics,
            relative_risks=ratios,
        )
        result = country.simulate(year=2016, years=20, size=4_000_000, seed=1, progress=False)
        shares.append(
            100
            * result["share_above"].sel(level="30", strategy="no change", year=[2016, 2025, 2035])
        )
    return (shares[0] - shares[1]).to_series().round(2)


if __name__ == "__main__":
    main()
