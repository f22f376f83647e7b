"""`epidraws incidence` on summed counts, report included, beside importing its libraries."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Cost, cost_of_command, program_of, release_python

REPEATS = 5


def cost_of_fit(python: str, groups: int, folder: str, cold: bool = False) -> Cost:
    """The quickest of some runs, on invented counts in this many groups."""
    events = np.resize([4, 21, 38, 47, 44, 40], groups)
    years = np.resize([3000, 7000, 8000, 6000, 3500, 1800], groups)
    names = [f"area {number}" for number in range(groups)]
    table = pd.DataFrame({"area": names, "events": events, "years": years})
    table.to_csv(Path(folder) / "counts.csv", index=False)
    options = "incidence counts.csv --events events --time years --by area --out results"
    with tempfile.TemporaryDirectory() as empty:
        return min(
            cost_of_command([program_of(python), *options.split()], folder, empty if cold else None)
            for _ in range(1 if cold else REPEATS)
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        imports = [sys.executable, "-c", "import pandas, xarray, matplotlib.pyplot"]
        floor = min(cost_of_command(imports, folder) for _ in range(REPEATS))
        costs = {
            "importing pandas, xarray and pyplot": floor,
            "six groups": cost_of_fit(sys.executable, 6, folder),
            "six groups, first ever run": cost_of_fit(sys.executable, 6, folder, cold=True),
            "sixty groups": cost_of_fit(sys.executable, 60, folder),
            "six groups, by the release": cost_of_fit(release_python(), 6, folder),
        }
    for label, cost in costs.items():
        print(f"{label}: {cost}, {cost.seconds / floor.seconds:.2f} times the imports")
