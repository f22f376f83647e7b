"""How time and memory grow with rows and with exported draws, and the time of a decision."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from measure import best_of, in_new_process, run

import epidraws as ed


def fit_file(file: str) -> None:
    ed.Incidence(file, events="event", time="years", by=["sex", "age_group"]).fit(
        seed=1, progress=False
    )


def projection(draws: int) -> Any:
    labels = {"sex": ["female", "male"], "age": range(100)}
    rate = xr.DataArray(
        np.random.default_rng(1).gamma(20, 0.001, (draws, 2, 100)), labels, ("draw", *labels)
    )
    rates = {("well", "ill"): rate, ("well", "dead"): rate / 2, ("ill", "dead"): rate}
    return ed.Markov(["well", "ill", "dead"], rates=rates).project("well", age=0, years=100)


def child(task: str, size: str, folder: str) -> dict[str, float]:
    if task == "rows":
        fit_file(f"{folder}/1000.csv")  # Imports and the compiled model are not what grows.
        return {"seconds": best_of(1, lambda: fit_file(f"{folder}/{size}.csv"))}
    result, started = projection(int(size)), time.perf_counter()
    result.export(folder, task, draws="all")
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, 100_000, 1_000_000):
            people = {
                "sex": rng.choice(["F", "M"], rows),
                "age_group": rng.choice(["40-49", "50-59", "60-69"], rows),
                "event": (rng.random(rows) < 0.1) * 1,
                "years": rng.uniform(0.1, 10, rows).round(6),
            }
            pd.DataFrame(people).to_csv(Path(folder) / f"{rows}.csv", index=False)
        for task, sizes in (
            ("rows", (1000, 100_000, 1_000_000)),
            ("csv", (1000, 10_000)),
            ("parquet", (1000, 10_000)),
        ):
            for size in sizes:
                result = in_new_process(__file__, task, size, folder)
                print(
                    f"{task} {size:>9,}: {result['seconds']:.2f} s, peak {result['peak_gb']:.2f} "
                    "GB",
                    flush=True,
                )
    costs, effects = (
        pd.DataFrame(rng.normal(np.arange(10) * step, 3 * step, (10_000, 10))).add_prefix("s")
        for step in (1000, 0.02)
    )

    def decide() -> None:
        decision = ed.Decision(costs, effects, population=1e6)
        decision.tables()
        decision.summary()

    print(f"decision of 10,000 draws and 10 strategies: {best_of(3, decide):.2f} s")


run(main, child)
