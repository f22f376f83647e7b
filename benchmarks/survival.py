"""Survival curves: effective draws a CPU second beside JAGS, and at scale.

Usage: python benchmarks/survival.py FILE, where FILE's folder has survival_breast.csv (Sauerbrei
and Royston 1999), as the R package flexsurv holds it in `bc`. Its columns are days, event and
group. The large trials are simulated.
"""

import runpy
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import bulk_and_tail, in_new_process, run, timed_jags

# A censored patient's likelihood is that of no event in a Poisson count with their cumulative
# hazard. That mixes far better than drawing the unseen times does.
JAGS_MODEL = """model {
  for (i in 1:length(ended)) { ended[i] ~ dweib(shape, rate[group_ended[i]]) }
  for (i in 1:length(censored)) {
    none[i] ~ dpois(rate[group_censored[i]] * pow(censored[i], shape))
  }
  for (g in 1:3) { log_scale[g] ~ dnorm(2, 0.04); rate[g] <- exp(-shape * log_scale[g]) }
  log_shape ~ dnorm(0, 1 / 2.25); shape <- exp(log_shape)
}"""


def simulated(patients: int) -> pd.DataFrame:
    """No two have the same time, so no rows are merged."""
    rng = np.random.default_rng(1)
    script = runpy.run_path(str(Path(__file__).parents[1] / "data/simulate_oncology.py"))
    table = script["trial"](patients // 2, rng)
    years = (table["os_months"] + rng.uniform(0, 0.01, patients)) / 12
    return pd.DataFrame({"years": years, "event": table["died"], "group": table["arm"]})


def child(source: str, distribution: str) -> dict[str, Any]:
    """Fit one curve with the default settings. `source` is the file, or a number of patients."""
    import epidraws as ed

    arguments = {"events": "event", "time": "years", "by": "group", "distributions": distribution}
    ed.Survival(simulated(200), **arguments).fit(seed=1, progress=False)  # The lazy imports.
    table = simulated(int(source)) if source.isdigit() else pd.read_csv(source)
    table["years"] = table["years"] if source.isdigit() else table["days"] / 365
    started = time.process_time()
    fit = ed.Survival(table, **arguments).fit(seed=1, progress=False)
    seconds = time.process_time() - started
    return {
        "cpu": seconds,
        **bulk_and_tail(fit.chains.values),
        "converged": fit.diagnose().converged,
    }


def jags(file: Path) -> dict[str, Any]:
    table = pd.read_csv(file)
    years, group, has_event = (
        table["days"] / 365,
        pd.factorize(table["group"])[0] + 1,
        table["event"] == 1,
    )
    data = {"ended": years[has_event], "group_ended": group[has_event]}
    data |= {"censored": years[~has_event], "group_censored": group[~has_event]}
    data["none"] = np.zeros((~has_event).sum())
    seconds, chains = timed_jags(
        JAGS_MODEL, data, ["log_scale", "log_shape"], 4, warmup=500, draws=5000
    )
    return {"cpu": seconds, **bulk_and_tail(chains)}


def main() -> None:
    file = Path(sys.argv[1]).with_name("survival_breast.csv")
    runs = {"Weibull": in_new_process(__file__, file, "weibull"), "JAGS": jags(file)}
    runs["generalised gamma"] = in_new_process(__file__, file, "gengamma")
    for patients in (25_000, 100_000):
        runs[f"{patients:,} patients"] = in_new_process(__file__, patients, "weibull")
    table = pd.DataFrame(runs).T
    print(table.to_string())
    for kind in ("bulk", "tail"):
        speed = table[kind] / table["cpu"]
        print(f"{kind}: {speed['Weibull'] / speed['JAGS']:.1f} times JAGS")


if __name__ == "__main__":
    run(main, child)
