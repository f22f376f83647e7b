"""Make the tables of the obesity study from the ONS, the Health Survey and the UK Health Forum.

Usage: python data/derive_england.py FOLDER APPENDIX

FOLDER holds population.csv, life_table.csv, fertility.csv and hse_bmi.csv. APPENDIX is the text of
the Forum's technical appendix, with tabs between its tables' cells. See SOURCES.md.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent / "england"
ADULT, PER = 15, 100_000
ASSUMED_SAMPLE = 400
LEFT_OUT = {(1998, "female", "75+"), (2002, "male", "16-24")}  # They sum to 97.3 and 101.6.

# The words in the captions of each disease's statistics, survival and relative risks; then its
# yearly cost in 2016 GBP, and its mean EQ-5D score for men and for women.
DISEASES = {
    "CHD": ("5: CHD", "", "26:", 2838.70, 0.76, 0.76),
    "stroke": ("15: Stroke", "", "36:", 1627.26, 0.713, 0.713),
    "diabetes": ("7: Diabetes", "", "28:", 672.28, 0.661, 0.661),
    "hypertension": ("9: Hypertension", "", "30:", 493.15, 0.721, 0.721),
    "knee osteoarthritis": ("10: Knee", "", "31:", 223.97, 0.49, 0.46),
    "breast cancer": ("4: Breast", "18.", "25:", 13295.53, None, 0.749),
    "colorectal cancer": ("6: Colorectal", "19.", "27:", 13563.22, 0.676, 0.676),
    "endometrial cancer": ("8: Endometrial", "20.", "29:", 2471.21, None, 0.598),
    "oesophageal cancer": ("12: Oesophageal", "22.", "32:", 9568.28, 0.904, 0.904),
    "ovarian cancer": ("13: Ovarian", "23.", "33:", 1408.94, None, 0.848),
    "pancreatic cancer": ("14: Pancreatic", "24.", "34:", 5735.93, 0.79, 0.79),
    "renal cancer": ("4: Renal", "21.", "35:", 414.81, 0.661, 0.661),
}
MISREAD = "A likely misreading, out of line with the bands either side."
CORRECTIONS = {
    ("CHD", "mortality", "male", "25-34"): (0.8, MISREAD),
    ("renal cancer", "incidence", "female", "30-34"): (0.8, MISREAD),
    ("renal cancer", "incidence", "female", "90+"): (51.4, MISREAD),
    ("renal cancer", "mortality", "male", "40-44"): (0.8, MISREAD),
    ("pancreatic cancer", "survival_5", "male", "15-49"): (
        0.125,
        "Above one-year survival, so the next band's.",
    ),
    ("pancreatic cancer", "survival_5", "female", "15-49"): (
        0.178,
        "Not printed, so the next band's.",
    ),
    ("oesophageal cancer", "survival_5", "female", "15-49"): (
        0.248,
        "Not printed, so the next band's.",
    ),
}
TOO_SMALL = {"hypertension": 10, "knee osteoarthritis": 100}
# The EQ-5D score of the general population, which Ara and Brazier (2010, Value in Health 13:509)
# fitted to the Health Survey for England: the intercept, and terms for men, age and age squared.
NORM = (0.9508566, 0.0212126, -0.0002587, -0.0000332)
NORM_AGES = (16, 100)  # Younger and older people are assumed to have the score of the nearer end.
BAND = re.compile(r"(\d+)(?:-(\d+)|\+)")


def _rows(text: str, caption: str) -> list[list[str]]:
    body = re.split(r"\n\W*Table \d|\n# ", text.split(f"Table {caption}")[1])[0]
    return [[cell.strip() for cell in line.split("\t")] for line in body.split("\n")]


def _adult(label: str) -> str | None:
    """The appendix models adults only. A band that runs to 99 or beyond is left open."""
    found = BAND.fullmatch(label)
    if not found or int(found[2] or 200) < ADULT:
        return None
    low = max(int(found[1]), ADULT)
    return f"{low}-{found[2]}" if int(found[2] or 200) < 99 else f"{low}+"


def _statistics(text: str) -> pd.DataFrame:
    cells = []
    for disease, (statistics, survival, _, cost, *utilities) in DISEASES.items():
        sexes = [(k, sex) for k, sex in enumerate(("male", "female")) if utilities[k]]
        layouts = [
            (statistics, measure, 3 * k, 3 * k + 1, PER)
            for k, measure in enumerate(("incidence", "prevalence", "mortality"))
        ]
        layouts += (
            [(survival, "survival_1", 0, 1, 1), (survival, "survival_5", 0, 3, 1)]
            if survival
            else []
        )
        for caption, measure, age, first, per in layouts:
            for place, sex in sexes:
                for row in _rows(text, caption):
                    if (
                        len(row) > first + place
                        and (band := _adult(row[age]))
                        and row[first + place] != "N/A"
                    ):
                        cells.append(
                            (disease, measure, sex, band, row[first + place].rstrip("."), per)
                        )
        cells.append((disease, "cost", "all", "all", str(cost), 1))
        cells += [(disease, "utility", sex, "all", str(utilities[k]), 1) for k, sex in sexes]
    rows = []
    for *key, printed, per in cells:
        value, note = CORRECTIONS.get(tuple(key)) or (float(printed), "")
        if key[1] == "prevalence" and key[0] in TOO_SMALL:
            value, note = value * TOO_SMALL[key[0]], f"Printed {TOO_SMALL[key[0]]} times too small."
        if key[:2] == ["CHD", "mortality"] and key[3] == "75-84":
            key[3], note = "75+", "Printed for 75-84, and carried on, which understates it."
        rows.append(
            (*key, round(value, 3), per, printed.replace("NA", "none") if note else "", note)
        )
    return pd.DataFrame(
        rows, columns=["disease", "measure", "sex", "age_group", "value", "per", "printed", "note"]
    )


def population_norm(sex: pd.Series, age: pd.Series) -> pd.Series:
    """The mean EQ-5D score of all people of each sex and age."""
    intercept, if_male, by_age, by_age_squared = NORM
    age = age.clip(*NORM_AGES)
    return intercept + if_male * sex.eq("male") + by_age * age + by_age_squared * age**2


def _norm_table() -> pd.DataFrame:
    youngest, oldest = NORM_AGES
    table = pd.MultiIndex.from_product(
        [["female", "male"], range(youngest, oldest + 1)], names=["sex", "age"]
    ).to_frame(index=False)
    table["utility"] = population_norm(table["sex"], table["age"]).round(5)
    table["age"] = table["age"].replace({youngest: f"0-{youngest}", oldest: f"{oldest}+"})
    return table


def _norm_among_cases(statistics: pd.DataFrame, people: pd.DataFrame) -> float:
    """The mean norm at the ages of England's cases, from the rows of one disease and one sex.

    The appendix prints no prevalence for a cancer, so its cases are that year's new ones.
    """
    measure = "prevalence" if statistics["measure"].eq("prevalence").any() else "incidence"
    cases = np.zeros(len(people))
    for band in statistics[statistics["measure"].eq(measure)].itertuples():
        youngest, oldest = BAND.fullmatch(band.age_group).groups(default="200")
        inside = people["age"].between(int(youngest), int(oldest))
        cases += inside * people["population"] * band.value / band.per
    return np.average(population_norm(people["sex"], people["age"]), weights=cases)


def _with_utility_multipliers(statistics: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Replace each mean EQ-5D score by its ratio to the norm of people as old as the cases.

    A patients' mean score holds the ill health of their age as well as that of the disease. The
    appendix does not say how old they were, so they are assumed to be like England's cases.
    """
    statistics = statistics.copy()
    for (_, sex), rows in statistics[statistics["sex"].ne("all")].groupby(["disease", "sex"]):
        (place,) = rows.index[rows["measure"].eq("utility")]
        score = rows.at[place, "value"]
        norm = _norm_among_cases(rows, people[people["sex"].eq(sex)])
        note = f"The printed score over {norm:.3f}, the norm at the cases' assumed ages."
        if score > norm:
            note += " Held at 1, lest the disease improve health."
        multiplier = round(min(score / norm, 1), 3)
        statistics.loc[place, ["value", "printed", "note"]] = multiplier, str(score), note
    return statistics


def _relative_risks(text: str) -> pd.DataFrame:
    rows = []
    for disease, (_, _, caption, _, for_men, _) in DISEASES.items():
        table = _rows(text, caption)
        ages = next(row for row in table if len(row) > 2 and BAND.fullmatch(row[1]))[1:]
        for place, age in enumerate(filter(None, ages)):
            # The childhood columns hold ratios of 1, but for one stray cell.
            if age.startswith("0-") or (place % 2 == 0 and not for_men):
                continue
            steps = [row for row in table if len(row) > 2 and re.fullmatch(r"\d+\.\d{3}", row[1])]
            for number, row in enumerate(steps):
                start = float(re.findall(r"[\d.]+", row[0])[0]) if number else 0
                note = "Printed as <32.5." if row[0] == "<32.5" else ""
                rows.append(
                    (
                        disease,
                        ("male", "female")[place % 2],
                        _adult(age),
                        start,
                        float(row[1 + place]),
                        note,
                    )
                )
    return pd.DataFrame(rows, columns=["disease", "sex", "age_group", "from", "ratio", "note"])


def _surveys(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "hse_bmi.csv").query("sex != 'all' and age_group != '16+'")
    keys = ["year", "sex", "age_group"]
    rows = rows[[tuple(cell) not in LEFT_OUT for cell in rows[keys].to_numpy()]]
    return rows[keys].assign(
        underweight=rows["underweight_pct"],
        normal=rows["normal_pct"],
        overweight=rows["overweight_pct"],
        obese=(rows["obese_pct"] - rows["morbidly_obese_pct"]).round(3),
        severely_obese=rows["morbidly_obese_pct"],
        weighted=rows["weighted"].map({0: "no", 1: "yes"}),
        examined=rows["base_unweighted"],
    )


def derive(folder: Path, appendix: Path) -> dict[str, pd.DataFrame]:
    text = appendix.read_text("utf-8")
    people = pd.read_csv(folder / "population.csv").query("area == 'England' and year == 2016")
    statistics = _with_utility_multipliers(_statistics(text), people)
    people["age"] = people["age"].astype(str).replace("90", "90+")
    deaths = pd.read_csv(folder / "life_table.csv").query(
        "area == 'England' and period == '2014-2016'"
    )
    births = pd.read_csv(folder / "fertility.csv").query("year == 2016")
    births["age_group"] = births["age_lo"].astype(str) + "-" + births["age_hi"].astype(str)
    derived = statistics["disease"].isin(TOO_SMALL)
    evidence = statistics[derived & statistics["measure"].eq("prevalence")]
    share = evidence["value"] / PER
    replaced = derived & statistics["measure"].eq("incidence")
    printed = statistics[replaced & statistics["age_group"].ne("15-17")]
    stratum = printed["sex"] + "; " + printed["age_group"]
    return {
        "bmi_surveys.csv": _surveys(folder),
        "people.csv": people[["sex", "age", "population"]],
        "death_rates.csv": deaths[["sex", "age", "mx"]],
        "fertility.csv": births[["age_group"]].assign(
            rate=(births["rate_per_1000"] / 1000).round(5)
        ),
        "diseases.csv": statistics[~replaced],
        "utility_norms.csv": _norm_table(),
        "relative_risks.csv": _relative_risks(text),
        "prevalence_evidence.csv": evidence[["disease", "sex", "age_group"]]
        .assign(
            measure="any",
            estimate=share.round(5),
            se=((share * (1 - share) / ASSUMED_SAMPLE) ** 0.5).round(5),
            total=ASSUMED_SAMPLE,
        )
        .query("age_group != '15-15'"),
        "ukhf_figures.csv": pd.DataFrame(
            {
                "quantity": printed["disease"] + " incidence per 100000",
                "stratum": stratum,
                "published": printed["value"],
                "published_lower": "",
                "published_upper": "",
                "note": "The appendix derived it from a prevalence "
                + printed["disease"].map(TOO_SMALL).astype(str)
                + " times too small.",
                "result": printed["disease"].str.split().str[0] + ".rate",
                "result_stratum": "onset; " + stratum,
                "scale": PER,
            }
        ),
    }


if __name__ == "__main__":
    for name, table in derive(*map(Path, sys.argv[1:])).items():
        table.to_csv(HERE / name, index=False, lineterminator="\n")
