"""The area model and the model of visits: effective draws a CPU second beside JAGS, and at scale.

The areas and the clinic's visits are simulated. `cav` is from the R package msm, which it needs.
"""

import runpy
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import effective_draws, in_new_process, run, timed_jags

CAV_MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
AREA_MODEL = """model {
  for (i in 1:length(cases)) {
    cases[i] ~ dpois(mu[i]); log(mu[i]) <- b[group[i]] + u[area[i]] + log(years[i])
  }
  for (g in 1:36) { b[g] ~ dnorm(0, 0.01) }
  for (a in 1:300) { u[a] ~ dnorm(0, 1 / sd^2) }
  sd ~ dnorm(0, 1) T(0,)
}"""
# It has one matrix exponential for each distinct gap between visits.
CAV_MODEL = """model {
  for (k in 1:7) { b[k] ~ dnorm(log(0.2), 1 / 4); r[k] <- exp(b[k]) }
  Q[1, 1:4] <- c(-r[1] - r[2], r[1], 0, r[2])
  Q[2, 1:4] <- c(r[3], -r[3] - r[4] - r[5], r[4], r[5])
  Q[3, 1:4] <- c(0, r[6], -r[6] - r[7], r[7])
  Q[4, 1:4] <- c(0, 0, 0, 0)
  for (t in 1:length(gap)) { P[1:4, 1:4, t] <- mexp(Q * gap[t]) }
  for (i in 1:length(earlier)) {
    alive[i] <- P[earlier[i], later[i], gap_of[i]]
    dies[i] <- inprod(P[earlier[i], 1:3, gap_of[i]], Q[1:3, 4])
    ones[i] ~ dbern(ifelse(later[i] == 4, dies[i] / 100, alive[i]))
  }
}"""


def areas(count: int) -> pd.DataFrame:
    """Invented areas, by 18 ages and 2 sexes, with some 800 cases each."""
    rng = np.random.default_rng(1)
    cells = pd.MultiIndex.from_product([range(count), range(0, 90, 5), [0, 1]])
    table = cells.to_frame(index=False, name=["area", "age", "male"])
    table["years"] = rng.gamma(4, 750, count)[table["area"]]
    log_rate = -8 + 0.05 * table["age"] + 0.3 * table["male"]
    log_rate += rng.normal(0, 0.3, count)[table["area"]]
    return table.assign(cases=rng.poisson(table["years"] * np.exp(log_rate)))


def clinic(rows: int) -> pd.DataFrame:
    script = runpy.run_path(str(Path(__file__).parents[1] / "data/simulate_visits.py"))
    return script["clinic"](round(rows / 7.8), np.random.default_rng(1))


def child(kind: str, size: str) -> dict[str, Any]:
    """Fit one model with its default settings. `size` is the file of cav, or a number."""
    import epidraws as ed
    import epidraws.inference.native

    table = size if kind == "cav" else (areas if kind == "areas" else clinic)(int(size))
    started = time.process_time()
    if kind == "areas":
        model = ed.Incidence(table, events="cases", time="years", by=["age", "male"], random="area")
    elif kind == "cav":
        columns = {"person": "PTNUM", "time": "years", "state": "state"}
        model = ed.MultiState(table, transitions=CAV_MOVES, exact=4, **columns)
    else:
        living = ["mild", "moderate", "severe"]
        model = ed.MultiState(
            table,
            transitions={
                "worsening": ("mild", "moderate"),
                "improvement": ("moderate", "mild"),
                "progression": ("moderate", "severe"),
                "death": [(state, "dead") for state in living],
                "excess_death": ("severe", "dead"),
            },
            **{"person": "patient", "time": "date", "state": "state", "birth": "born"},
            exact="dead",
            censored={"alive": living},
            covariates={"worsening": "treatment", "progression": "treatment"},
            age_bands=["40-59", "60-74", "75+"],
            varying={"death": "age_group"},
        )
    fit = model.fit(seed=1, progress=False)
    seconds = time.process_time() - started
    return {
        "rows": 2846 if kind == "cav" else len(table),
        "cpu": seconds,
        "effective": float(fit.diagnose().table["ess_bulk"].min()),
        "converged": fit.diagnose().converged,
    }


def jags(model: str, data: dict[str, Any], monitors: list[str], **settings: Any) -> dict[str, Any]:
    """The CPU time and effective draws of two chains, one after the other."""
    seconds, chains = timed_jags(model, data, monitors, 2, **settings)
    return {"cpu": seconds, "effective": effective_draws(chains)}


def jags_on_areas(modules: list[str]) -> dict[str, Any]:
    table = areas(300)
    data = dict(table[["cases", "years"]]) | {"area": table["area"] + 1}
    data["group"] = table.groupby(["age", "male"]).ngroup() + 1
    crude = table.groupby(["age", "male"])[["cases", "years"]].sum()
    start = f"b <- c({','.join(map(str, np.log(crude['cases'] / crude['years'])))})\nsd <- 0.3"
    settings = {"warmup": 300, "draws": 2000, "modules": modules, "inits": start}
    return jags(AREA_MODEL, data, ["b", "u", "sd"], **settings)


def jags_on_cav(file: Path) -> dict[str, Any]:
    table = pd.read_csv(file)
    earlier = table.groupby("PTNUM")[["state", "years"]].shift().dropna()
    later = table.loc[earlier.index]
    gap_of, gaps = pd.factorize((later["years"] - earlier["years"]).round(9))
    data = {"earlier": earlier["state"], "later": later["state"], "gap": gaps}
    data |= {"gap_of": gap_of + 1, "ones": np.ones(len(gap_of))}
    return jags(CAV_MODEL, data, ["b"], warmup=100, draws=500, modules=["msm"])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "cav.csv"
        code = f"write.csv(msm::cav, '{file}', row.names = FALSE)"
        subprocess.run(["Rscript", "-e", code], check=True)
        for kind, size in (("areas", 30), ("clinic", 500), ("cav", file)):  # Warms the cache.
            in_new_process(__file__, kind, size)
        runs = {
            "areas, JAGS": jags_on_areas([]),
            "areas, JAGS with glm": jags_on_areas(["glm"]),
            **{f"{count} areas": in_new_process(__file__, "areas", count) for count in (300, 1200)},
            "cav, JAGS": jags_on_cav(file),
            "cav": in_new_process(__file__, "cav", file),
            **{f"{n:,} visits": in_new_process(__file__, "clinic", n) for n in (25_000, 100_000)},
        }
    table = pd.DataFrame(runs).T
    table["effective a CPU second"] = table["effective"] / table["cpu"]
    print(table.to_string())
    speed = table["effective a CPU second"]
    best_jags = max(speed["areas, JAGS"], speed["areas, JAGS with glm"])
    print(f"Times JAGS: areas {speed['300 areas'] / best_jags:.1f}", end=", ")
    print(f"cav {speed['cav'] / speed['cav, JAGS']:.1f}")


if __name__ == "__main__":
    run(main, child)
