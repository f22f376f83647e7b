"""Reading and splitting a simulated patient list, beside pandas.read_csv parsing its dates."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import best_of, in_new_process, run

DATES = ["birth", "entry", "exit"]
# The rows, and how their dates are spelt.
CASES = [
    (250_000, "%Y-%m-%d"),
    (1_000_000, "%Y-%m-%d"),
    (4_000_000, "%Y-%m-%d"),
    (1_000_000, "%d/%m/%Y"),
    (1_000_000, "%d%b%Y"),
]


def patient_list(rows: int, spelling: str) -> pd.DataFrame:
    """People aged 40 to 65 at entry, followed for up to 12 years."""
    rng = np.random.default_rng(1)
    calendar = pd.date_range("1930-01-01", "2030-01-01").strftime(spelling).to_numpy()
    entry = rng.integers(28_500, 30_300, rows)
    days = {
        "birth": entry - rng.integers(14_700, 23_700, rows),
        "entry": entry,
        "exit": entry + rng.integers(1, 4383, rows),
    }
    return pd.DataFrame(
        {
            "id": 1 + np.arange(rows),
            "sex": rng.choice(["Female", "Male"], rows),
            **{name: calendar[day] for name, day in days.items()},
            "status": rng.choice(["Alive", "Dead"], rows),
        }
    )


def child(file: str, spelling: str) -> dict[str, Any]:
    """Both tools' best times on this file, in a new process so that its peak memory is ours."""
    import epidraws as ed

    def read_and_split() -> None:
        ed.Incidence(
            file,
            events="status",
            event_value="Dead",
            by="sex",
            **{name: name for name in DATES},
            age_bands=[40, 50, 60, 70, 80],
        )

    warnings.simplefilter("error", ed.errors.EpidrawsWarning)
    return {
        "pandas": best_of(3, lambda: pd.read_csv(file, parse_dates=DATES, date_format=spelling)),
        "epidraws": best_of(3, read_and_split),
    }


def main() -> None:
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "patients.csv"
        for rows, spelling in CASES:
            patient_list(rows, spelling).to_csv(file, index=False)
            results[f"{rows:,} rows, {spelling}"] = in_new_process(__file__, file, spelling)
    table = pd.DataFrame(results).T[["pandas", "epidraws", "peak_gb"]]
    print(table.assign(ratio=table["epidraws"] / table["pandas"]).round(2))


run(main, child)
