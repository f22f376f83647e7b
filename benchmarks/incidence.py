"""Effective draws a second on 14,135 simulated person rows, beside JAGS on the same two cores."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import effective_draws, in_new_process, jags_chain, run

MODEL = """model {
  for (i in 1:length(events)) { events[i] ~ dpois(exp(b0 + b[group[i]]) * years[i]) }
  b0 ~ dnorm(0, 0.01)
  for (g in 1:5) { b[g] ~ dnorm(0, 0.01) }
  b[6] <- 0
  for (g in 1:6) { rate[g] <- exp(b0 + b[g]) }
}"""
# JAGS's glm module recognises the model only when it is written with a link function.
GLM_MODEL = MODEL.replace(
    "events[i] ~ dpois(exp(b0 + b[group[i]]) * years[i])",
    "events[i] ~ dpois(mu[i]); log(mu[i]) <- b0 + b[group[i]] + log(years[i])",
)


def cohort() -> pd.DataFrame:
    """Invented people in six groups, each followed until onset or for up to ten years."""
    rng = np.random.default_rng(1)
    group = rng.choice(6, 14_135, p=[0.14, 0.25, 0.25, 0.19, 0.11, 0.06])
    onset = rng.exponential(1 / np.geomspace(0.003, 0.033, 6)[group])
    followed = rng.uniform(0.5, 10, len(group))
    events = (onset < followed).astype(int)
    return pd.DataFrame(
        {"group": group + 1, "events": events, "years": np.minimum(onset, followed)}
    )


def child(file: str) -> dict[str, Any]:
    """Fit the cohort in this file. It runs in a new process, so that start-up is timed too."""
    import epidraws as ed

    model = ed.Incidence(file, events="events", time="years", by="group", reference=6)
    fit = model.fit(seed=1, progress=False)
    return {"effective": effective_draws(fit.groups["posterior"]["rate"].values)}


def jags(table: pd.DataFrame, draws: int, glm: bool = False) -> dict[str, float]:
    """The wall time and effective draws of two JAGS chains, run side by side."""
    model = GLM_MODEL if glm else MODEL
    modules = ["glm"] if glm else []

    def chain(seed: int) -> np.ndarray:
        return jags_chain(
            model, dict(table), ["rate"], seed=seed, warmup=500, draws=draws, modules=modules
        )

    started = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        chains = np.stack(list(pool.map(chain, (1, 2))))
    return {"wall": time.perf_counter() - started, "effective": effective_draws(chains)}


def main() -> None:
    table = cohort()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "cohort.csv"
        table.to_csv(file, index=False)
        in_new_process(__file__, file)  # Warms the cache.
        rows = {
            "epidraws, new process": in_new_process(__file__, file),
            "epidraws, first ever run": in_new_process(__file__, file, cold=True),
        }
    rows["JAGS, same rows"] = jags(table, 2000)
    rows["JAGS with glm, same rows"] = jags(table, 2000, glm=True)
    rows["JAGS, six summed rows"] = jags(table.groupby("group").sum().reset_index(), 50_000)
    results = pd.DataFrame(rows).T[["wall", "effective"]]
    results["a second"] = results["effective"] / results["wall"]
    results["times JAGS"] = results["a second"] / results.loc["JAGS, same rows", "a second"]
    print(results.round(1))


run(main, child)
