"""Grids of 60 priors, each fit to 1,000 effective draws of both parameters, beside JAGS.

The file CATHETER_CSV has the 18 trials of Niel-Weise et al. (2007), as in the R package metadat, in
the columns control_events, control_n, treated_events and treated_n. Both tools get an untimed pilot
that finds how many draws they need: JAGS for each fit, and epidraws for each whole grid.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import effective_draws, in_new_process, jags_chain, release_python, run

CENTRES = np.linspace(0.02, 0.2, 10).round(2).tolist()
# The upper limits of the uniform prior on the between-study sd.
LIMITS = [0.3, 0.5, 1, 1.5, 2, 3]
NEEDED = 1000
# A run that falls short is lengthened in proportion, and by this much more.
MARGIN = 1.1
MODEL = """model {
  for (i in 1:length(cases)) { cases[i] ~ dbin(ilogit(g[i]), n[i]); g[i] ~ dnorm(mu, 1 / sigma^2) }
  mu ~ dnorm(logit(centre), 1)
  sigma ~ dunif(0, limit)
}"""

# One pool's columns, `cases` and `n`.
Table = dict[str, list[int]]


def child(tables: str, draws: str, centre_count: str = "10") -> dict[str, Any]:
    """Fit the grid to each table, and give each one's fewest effective draws. Both are JSON."""
    import warnings

    import epidraws as ed

    warnings.simplefilter("ignore")  # The pilot may be too short.
    centres = np.linspace(CENTRES[0], CENTRES[-1], int(centre_count)).round(4).tolist()
    prior = ed.priors.Pooled(centre=centres, centre_sd=1, heterogeneity="uniform", scale=LIMITS)
    fewest_effective = []
    for table, count in zip(json.loads(tables), json.loads(draws), strict=True):
        model = ed.MetaAnalysis(
            pd.DataFrame(table), cases="cases", total="n", prior=prior, leave_one_out=False
        )
        fit = model.fit(seed=1, chains=2, draws=count, warmup=150, progress=False)
        parameters = fit.diagnose().table.query("parameter != 'deviance'")
        fewest_effective.append(parameters["ess_bulk"].min())
    return {"fewest_effective": fewest_effective}


def epidraws_run(tables: list[Table]) -> dict[str, Any]:
    """The measurements of the first run in which every fit has enough effective draws."""
    in_new_process(__file__, json.dumps(tables[:1]), [10])  # Warms the cache.
    draws = np.full(len(tables), 1200)
    while True:
        result = in_new_process(__file__, json.dumps(tables), draws.tolist())
        effective = np.array(result["fewest_effective"])
        is_short = effective < NEEDED
        if not is_short.any():
            return result
        draws = np.where(is_short, MARGIN * draws * NEEDED / effective, draws).astype(int)


def jags_seconds(tables: list[Table]) -> float:
    """The wall time of one chain of sufficient length for each table and prior, two at a time."""
    jobs = [
        {**table, "centre": centre, "limit": limit}
        for table, centre, limit in product(tables, CENTRES, LIMITS)
    ]

    def chain(data: dict[str, Any], draws: int) -> np.ndarray:
        return jags_chain(
            MODEL,
            data,
            ["mu", "sigma", "deviance"],
            seed=1,
            warmup=1000,
            draws=draws,
            modules=["dic"],
        )

    def draws_needed(data: dict[str, Any]) -> int:
        draws = 3000
        while (effective := effective_draws(chain(data, draws)[None, :, :2])) < NEEDED:
            draws = int(MARGIN * draws * NEEDED / effective)
        return draws

    with ThreadPoolExecutor(2) as pool:
        lengths = list(pool.map(draws_needed, jobs))
        started = time.perf_counter()
        list(pool.map(chain, jobs, lengths))
    return time.perf_counter() - started


def compare_sizes(tables: list[Table]) -> None:
    """Time and memory with as many draws in each: by the release, and at ten times the size."""
    draws = [1200] * len(tables)
    longer = [{name: column * 10 for name, column in table.items()} for table in tables]
    in_new_process(__file__, json.dumps(tables[:1]), [10], 1, python=release_python())
    runs = {
        "the release": in_new_process(__file__, json.dumps(tables), draws, python=release_python()),
        "ours": in_new_process(__file__, json.dumps(tables), draws),
        "ten times the priors": in_new_process(__file__, json.dumps(tables), draws, 100),
        "ten times the trials": in_new_process(__file__, json.dumps(longer), draws),
    }
    for label, result in runs.items():
        print(f"  2,400 draws, {label}: {result['wall']:.1f} s, peak {result['peak_gb']:.2f} GB")


def main() -> None:
    trials = pd.read_csv(sys.argv[1])
    pools = pd.read_csv(Path(__file__).parents[1] / "data/pcos/prevalence_pools.csv")
    pcos = pools.query("criteria == 'NIH'")
    tables_by_name = {
        "catheter trials": [
            {"cases": trials[f"{arm}_events"].tolist(), "n": trials[f"{arm}_n"].tolist()}
            for arm in ("control", "treated")
        ],
        "PCOS pools": [
            {
                "cases": pcos["cases"][pcos["ethnicity"] == ethnicity].tolist(),
                "n": pcos["women"][pcos["ethnicity"] == ethnicity].tolist(),
            }
            for ethnicity in ("White", "Middle Eastern")
        ],
    }
    for name, tables in tables_by_name.items():
        result = epidraws_run(tables)
        seconds = jags_seconds(tables)
        print(
            f"{name}: epidraws {result['wall']:.1f} s, peak {result['peak_gb']:.2f} GB; JAGS "
            f"{seconds:.1f} s; ratio {seconds / result['wall']:.1f}",
            flush=True,
        )
    compare_sizes(tables_by_name["catheter trials"])


run(main, child)
