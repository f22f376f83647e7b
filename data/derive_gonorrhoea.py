"""Make the tables of the gonorrhoea study.

Usage: python data/derive_gonorrhoea.py LIFE_TABLE DISSERTATION

LIFE_TABLE has year, sex, age and qx. DISSERTATION is the text of Li (2020). See SOURCES.md.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent / "gonorrhoea"
ASSUMED_AGES, LAG = {"15-24": 20, "25-39": 32}, 5
BACKED_OUT = "It rests on infections backed out of the paper's own results."


def _table(text: str, number: str) -> pd.DataFrame:
    """A results table's rows: group, ages, race, then each figure with its limits."""
    rows, group = [], ""
    for line in text.split(f"**Table {number}.")[1].split("**Table")[0].split("\n"):
        label, *cells = re.sub("</?[bi]>", "", line).split("\t")
        group = {"Women": "women", "MSW": "MSW", "MSM": "MSM"}.get(label.strip(), group)
        if found := re.match(r"Ages (\d\d-\d\d) y\w*(?:, (.+))?", label):
            figures = re.findall(r"[\d.]+", " ".join(cells).replace(",", ""))
            rows.append(
                (group, found[1].replace("15-39", "all"), found[2] or "all", *map(float, figures))
            )
    return pd.DataFrame(rows).rename(columns={0: "group", 1: "age_group", 2: "race"})


def derive(life_table: Path, dissertation: Path) -> dict[str, pd.DataFrame]:
    text = dissertation.read_text("utf-8")
    risks = pd.read_csv(life_table).query("year == 2015 and age >= 20")[["sex", "age", "qx"]]
    women = risks.query("sex == 'female'").set_index("age")["qx"]
    left = [
        round(np.cumprod(1 - women.loc[age + LAG :]).sum() + 0.5, 1)
        for age in ASSUMED_AGES.values()
    ]
    each = _table(text, "4.3").set_index(["group", "age_group"])[3]
    costs = _table(text, "S4.8").query("age_group != 'all' and (race != 'all' or group == 'MSM')")
    infections = costs[["group", "age_group", "race"]].assign(
        infections=(
            1e6
            * costs[3]
            / each[pd.MultiIndex.from_frame(costs[["group", "age_group"]])].to_numpy()
        )
        .round(-1)
        .astype(int),
        people=(1e6 * costs[3] / costs[6]).round(-3).astype(int),
    )
    figures = []
    for number, quantity, result, scale in (
        ("4.2", "QALYs lost for one infection", "qalys_lost", 1),
        ("4.3", "cost of one infection", "cost", 1),
        ("S4.7", "QALYs lost in all", "total_qalys_lost", 1),
        ("S4.8", "cost in all (millions)", "total_cost", 1e-6),
    ):
        for group, ages, race, *values in _table(text, number).itertuples(index=False):
            note = f"Table {number}. " + BACKED_OUT * (ages == "all" or "S" in number)
            stratum = ages if group == "MSM" else f"{ages}; {race}"
            label = f"{group}; {ages}" + f"; {race}" * (race != "all")
            figures.append(
                (
                    quantity,
                    label,
                    *values[:3],
                    note.strip(),
                    f"{group.lower()}.{result}",
                    stratum,
                    scale,
                )
            )
    columns = [
        "quantity",
        "stratum",
        "published",
        "published_lower",
        "published_upper",
        "note",
        "result",
        "result_stratum",
        "scale",
    ]
    return {
        "death_risks.csv": risks,
        "ages.csv": pd.DataFrame(
            {
                "age_group": list(ASSUMED_AGES),
                "at_infection": list(ASSUMED_AGES.values()),
                "life_left": left,
            }
        ),
        "infections.csv": infections,
        "li2020_figures.csv": pd.DataFrame(figures, columns=columns),
    }


if __name__ == "__main__":
    for name, table in derive(*map(Path, sys.argv[1:])).items():
        table.to_csv(HERE / name, index=False, lineterminator="\n")
