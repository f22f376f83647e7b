"""Network meta-analysis: effective draws a CPU second beside JAGS, and at scale.

Usage: python benchmarks/network.py FILE, where FILE's folder has network_blocker.csv (Yusuf and
others 1985) and network_smoking.csv (Hasselblad 1998), as the R package metadat holds them. Their
columns are study, treatment, events and total. The large networks are simulated.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import bulk_and_tail, in_new_process, run, timed_jags
from scipy import special

# The random-effects model of NICE's Technical Support Document 2, with a row for each arm. A later
# arm's effect is drawn given those before it in its trial, which makes their correlation 1/2.
JAGS_MODEL = """model {
  for (i in 1:length(first)) {
    mu[i] ~ dnorm(0, 1.0E-4)
    delta[first[i]] <- 0
    departure[first[i]] <- 0
    for (k in (first[i] + 1):last[i]) {
      mean[k] <- d[t[k]] - d[t[first[i]]]
      shift[k] <- sum(departure[first[i]:(k - 1)]) / (k - first[i])
      delta[k] ~ dnorm(mean[k] + shift[k], 2 * (k - first[i]) / (k - first[i] + 1) / tau^2)
      departure[k] <- delta[k] - mean[k]
    }
    for (k in first[i]:last[i]) { logit(p[k]) <- mu[i] + delta[k]; r[k] ~ dbin(p[k], n[k]) }
  }
  d[1] <- 0
  for (j in 2:max(t)) { d[j] ~ dnorm(0, 1.0E-4) }
  tau ~ dunif(0, 5)
}"""


def simulated(trials: int, treatments: int, between_study_sd: float) -> pd.DataFrame:
    """Invented trials, of which one in five has three arms."""
    rng, rows = np.random.default_rng(1), []
    effects = rng.normal(0, 0.4, treatments)
    for trial in range(trials):
        arms = rng.choice(treatments, 2 + (trial % 5 == 0), replace=False)
        if trial < treatments - 1:  # These link the network.
            arms = np.array([trial + 1, rng.integers(trial + 1)])
        linear = rng.normal(-2, 0.7) + rng.normal(effects[arms], between_study_sd / np.sqrt(2))
        total = 10 + int(rng.lognormal(5, 0.8))
        events = rng.binomial(total, special.expit(linear))
        rows += [(trial, arm, count, total) for arm, count in zip(arms, events, strict=True)]
    return pd.DataFrame(rows, columns=["study", "treatment", "events", "total"])


def child(source: str, *size: str) -> dict[str, Any]:
    """Fit one network with the default settings: a file, under JAGS's priors, or a simulation."""
    import epidraws as ed
    import epidraws.inference.native

    columns = {key: key for key in ("study", "treatment", "events", "total")}
    ed.Network(simulated(6, 3, 0.1), **columns).fit(seed=1, progress=False)  # The lazy imports.
    table = simulated(int(size[0]), int(size[1]), float(size[2])) if size else source
    prior = ed.priors.Effects(heterogeneity="uniform", effect_sd=100, baseline_sd=100)
    started = time.process_time()
    fit = ed.Network(table, **columns, prior=None if size else prior).fit(seed=1, progress=False)
    seconds = time.process_time() - started
    posterior = fit.groups["posterior"]
    chains = np.dstack([posterior["log_odds_ratio"], posterior["between_study_sd"]])
    verdict = fit.diagnose().overview.iloc[0]
    return {
        "cpu": seconds,
        **bulk_and_tail(chains),
        "divergences": int(verdict["divergences"]),
        "converged": bool(verdict["converged"]),
    }


def jags(file: Path) -> dict[str, Any]:
    """Four chains, one after another, that are long enough for JAGS's start to count for little."""
    table = pd.read_csv(file)
    rows = pd.Series(table.index + 1).groupby(table["study"], sort=False)
    data = {"first": rows.min(), "last": rows.max(), "r": table["events"], "n": table["total"]}
    data["t"] = pd.factorize(table["treatment"])[0] + 1
    seconds, chains = timed_jags(JAGS_MODEL, data, ["d", "tau"], 4, warmup=1000, draws=20_000)
    return {"cpu": seconds, **bulk_and_tail(chains)}


def main() -> None:
    runs = {}
    for name in ("blocker", "smoking"):
        file = Path(sys.argv[1]).with_name(f"network_{name}.csv")
        runs |= {name: in_new_process(__file__, file), f"{name}, JAGS": jags(file)}
    for size in ((200, 30, 0.2), (200, 30, 0), (2000, 30, 0.2)):
        runs["{} trials, {} treatments, sd {}".format(*size)] = in_new_process(__file__, "", *size)
    table = pd.DataFrame(runs).T
    print(table.to_string())
    for name in ("blocker", "smoking"):
        for kind in ("bulk", "tail"):
            speed = table[kind] / table["cpu"]
            print(f"{name}, {kind}: {speed[name] / speed[f'{name}, JAGS']:.1f} times JAGS")


if __name__ == "__main__":
    run(main, child)
