"""The value of information from simulated people, beside that of the cohort they are drawn from."""

import warnings

import numpy as np
import xarray as xr

import epidraws as ed
from epidraws.core.result import Result
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, LogNormal, by, sample

THRESHOLD, SEEDS = 20_000, 12


def main() -> None:
    stated = {
        "ratio": LogNormal(median=0.7, lower=0.5, upper=0.98),
        "well": Beta(mean=0.9, se=0.05),
        "ill": Beta(mean=0.6, se=0.05),
    }
    inputs = sample(stated, seed=1, draws=1000)
    onset = 0.05 * by(strategy={"usual": 1, "drug": inputs["ratio"]})
    outcomes = {
        "cost": ed.Outcome(states={"well": by(strategy={"usual": 0, "drug": 1000}), "ill": 2000}),
        "qalys": ed.Outcome(states={"well": inputs["well"], "ill": inputs["ill"]}),
    }
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset}, mortality=0.02)
    cohort = model.project("well", years=20, outcomes=outcomes)

    def figures(result: Result) -> list[float]:
        costs, effects = result["cost"], result["qalys"]
        decision = ed.Decision(costs, effects, threshold=THRESHOLD, parameters=inputs)
        bare = (xr.DataArray(draws.values, draws.coords, draws.dims) for draws in (costs, effects))
        return [
            decision.evpi(),
            ed.Decision(*bare, threshold=THRESHOLD).evpi(),
            decision.evppi("ratio"),
        ]

    print("| people in a draw | EVPI | EVPI with the noise left in | EVPPI of the ratio |")
    print("| --- | --- | --- | --- |")
    print("| the cohort |", " | ".join(f"{figure:,.0f}" for figure in figures(cohort)), "|")
    for people in (1000, 200, 50, 20, 5):
        # With few people each decision warns that its correction is large, which is measured here.
        with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
            runs = [
                figures(cohort.simulate(people, seed=seed, progress=False)) for seed in range(SEEDS)
            ]
        cells = (f"{np.mean(run):,.0f} ({np.std(run, ddof=1):.0f})" for run in np.transpose(runs))
        print(f"| {people:,} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
