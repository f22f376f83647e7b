"""Checks of the obesity study: its trend against later surveys, and the drift of its shares."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import epidraws as ed
from epidraws.estimate.trend.fit import TrendFit

DATA = Path(__file__).parents[1] / "data/england"
SURVEYS = pd.read_csv(DATA / "bmi_surveys.csv")
# Each category's limits of BMI. The first is the trend's reference.
LIMITS = {
    "normal": (18.5, 25),
    "underweight": (16, 18.5),
    "overweight": (25, 30),
    "obese": (30, 40),
    "severely_obese": (40, 50),
}
OBESE = ["obese", "severely_obese"]


def fit_trend(first_year: int, last_year: int) -> TrendFit:
    """The trend of the surveys of these years, forecast to 2035."""
    surveys = SURVEYS[SURVEYS["year"].between(first_year, last_year)]
    model = ed.Trend(
        surveys,
        categories=list(LIMITS),
        total="examined",
        by=["sex", "age_group"],
        forecast_to=2035,
    )
    return model.fit(seed=1, progress=False)


def held_out_row(first_year: int) -> str:
    """For a trend up to 2010: its coverage of later surveys, and obesity predicted / observed."""
    later = fit_trend(first_year, 2010).predict(SURVEYS.query("year > 2010"))
    obese = later[later["category"].isin(OBESE)]
    cells = [f"{later['inside'].mean():.0%} of {len(later)}"]
    for year in (2011, 2015, 2019):
        rows = obese[obese["year"] == year]
        # The mean is over both categories of obesity, so twice it is their sum, in percent.
        predicted = 200 * np.average(rows["predicted"], weights=rows["effective_size"])
        observed = 200 * np.average(rows["estimate"], weights=rows["effective_size"])
        cells.append(f"{predicted:.1f} / {observed:.1f}")
    return f"| {first_year}-2010 | {' | '.join(cells)} |"


def adults_by_survey_band() -> xr.DataArray:
    """England's people aged 16 and over, by sex and the surveys' age groups."""
    people = pd.read_csv(DATA / "people.csv")
    ages = people["age"].str.rstrip("+").astype(int)
    bands = pd.cut(
        ages, [16, 25, 35, 45, 55, 65, 75, 200], right=False, labels=SURVEYS["age_group"].unique()
    )
    counts = people.groupby(["sex", bands.astype(str).rename("age_group")])["population"].sum()
    # Children have no band, which pandas 2 turns into the text "nan".
    return counts.drop("nan", level=1, errors="ignore").to_xarray()


def obese_share(shares: xr.DataArray, people: xr.DataArray) -> float:
    """The trend's share of obesity among these people, who are by sex and age group."""
    by_group = shares.sel(category=OBESE).sum("category").mean("draw")
    return float((by_group * people).sum() / people.sum())


def simulated_obesity(fit: TrendFit, diseases: pd.DataFrame, ratios: pd.DataFrame) -> xr.DataArray:
    """The percentage of adults with a BMI over 30 in a simulation, in three years."""
    death_rates = ed.inputs.life_table(DATA / "death_rates.csv", rate="mx", by="sex")
    country = ed.simulate.Population(
        people=ed.inputs.table_array(DATA / "people.csv", "population", ["sex", "age"]),
        mortality=ed.inputs.extend(death_rates, age="last"),
        fertility=ed.inputs.table_array(DATA / "fertility.csv", "rate", "age_group"),
        risk_factor=fit["share"].mean("draw"),
        categories=LIMITS,
        diseases=diseases,
        relative_risks=ratios,
    )
    result = country.simulate(year=2016, years=20, size=4_000_000, seed=1, progress=False)
    return 100 * result["share_above"].sel(
        level="30", strategy="no change", year=[2016, 2025, 2035]
    )


def drift(fit: TrendFit) -> pd.Series:
    """Obesity in the simulation, less that with no deaths from the diseases, in points."""
    diseases = pd.read_csv(DATA / "diseases.csv").query(
        "disease not in ['hypertension', 'knee osteoarthritis']"
    )
    ratios = pd.read_csv(DATA / "relative_risks.csv").merge(diseases["disease"].drop_duplicates())
    harmless = diseases[~diseases["measure"].str.match("survival|mortality")]
    difference = simulated_obesity(fit, diseases, ratios) - simulated_obesity(fit, harmless, ratios)
    return difference.to_series().round(2)


def main() -> None:
    print(held_out_row(1993), held_out_row(2003), sep="\n")
    adults = adults_by_survey_band()
    for first_year in (1993, 2003):
        shares = fit_trend(first_year, 2019)["share"]
        cells = [
            f"{year}: {obese_share(shares.sel(year=year), adults):.1%}" for year in (2016, 2035)
        ]
        print(first_year, *cells)
    print(drift(fit_trend(2003, 2019)))


if __name__ == "__main__":
    main()
