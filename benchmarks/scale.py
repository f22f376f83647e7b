"""How time and memory grow with rows and with exported draws, and the time of a decision."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import best_of, in_new_process, run

import epidraws as ed
from epidraws.project.cohort.projection import Projection

ROW_COUNTS = (1000, 100_000, 1_000_000)
DRAW_COUNTS = (1000, 10_000)
# A task is to fit a file of this many rows, or to export this many draws in a format.
SIZES_BY_TASK = {"rows": ROW_COUNTS, "csv": DRAW_COUNTS, "parquet": DRAW_COUNTS}


def write_people(rng: np.random.Generator, rows: int, folder: str) -> None:
    """A file of invented follow-up, which is named by its number of rows."""
    people = {
        "sex": rng.choice(["F", "M"], rows),
        "age_group": rng.choice(["40-49", "50-59", "60-69"], rows),
        "event": np.where(rng.random(rows) < 0.1, 1, 0),
        "years": rng.uniform(0.1, 10, rows).round(6),
    }
    pd.DataFrame(people).to_csv(Path(folder) / f"{rows}.csv", index=False)


def fit_file(file: str) -> None:
    model = ed.Incidence(file, events="event", time="years", by=["sex", "age_group"])
    model.fit(seed=1, progress=False)


def projection(draws: int) -> Projection:
    """Three states over 100 years, with rates that differ by sex, age and draw."""
    labels = {"sex": ["female", "male"], "age": range(100)}
    values = np.random.default_rng(1).gamma(20, 0.001, (draws, 2, 100))
    rate = xr.DataArray(values, labels, ("draw", *labels))
    rates = {("well", "ill"): rate, ("well", "dead"): rate / 2, ("ill", "dead"): rate}
    return ed.Markov(["well", "ill", "dead"], rates=rates).project("well", age=0, years=100)


def time_task(task: str, size: str, folder: str) -> dict[str, float]:
    """One task at one size. It runs in a new process, so that the peak memory is the task's."""
    if task == "rows":
        fit_file(f"{folder}/1000.csv")  # Imports and the compiled model are not what grows.
        return {"seconds": best_of(1, lambda: fit_file(f"{folder}/{size}.csv"))}
    result = projection(int(size))
    started = time.perf_counter()
    result.export(folder, task, draws="all")
    return {"seconds": time.perf_counter() - started}


def time_decision(rng: np.random.Generator) -> float:
    """The seconds for the tables and the summary of 10,000 draws of 10 strategies."""

    def by_strategy(increment: float) -> pd.DataFrame:
        draws = rng.normal(np.arange(10) * increment, 3 * increment, (10_000, 10))
        return pd.DataFrame(draws).add_prefix("s")

    costs = by_strategy(1000)
    effects = by_strategy(0.02)

    def decide() -> None:
        decision = ed.Decision(costs, effects, population=1e6)
        decision.tables()
        decision.summary()

    return best_of(3, decide)


def main() -> None:
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROW_COUNTS:
            write_people(rng, rows, folder)
        for task, sizes in SIZES_BY_TASK.items():
            for size in sizes:
                measured = in_new_process(__file__, task, size, folder)
                seconds, peak_gb = measured["seconds"], measured["peak_gb"]
                print(f"{task} {size:>9,}: {seconds:.2f} s, peak {peak_gb:.2f} GB", flush=True)
    print(f"decision of 10,000 draws and 10 strategies: {time_decision(rng):.2f} s")


run(main, time_task)
