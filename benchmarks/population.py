"""England's twelve diseases for 20 years and two scenarios, against the same steps in NumPy."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_new_process, run

import epidraws as ed
from epidraws.project.population import model
from epidraws.simulate import Population, Scenario

DATA = Path(__file__).parents[1] / "data/england"
LIMITS = {
    "underweight": (16, 18.5),
    "normal": (18.5, 25),
    "overweight": (25, 30),
    "obese": (30, 40),
    "severely_obese": (40, 50),
}
STRATEGIES = {"no change": Scenario(), "lower": Scenario(shift=-1, ages="18+")}


def england() -> Population:
    """With the BMI of 2016's survey, and round rates for the two diseases that the study fits."""
    survey = (
        pd.read_csv(DATA / "bmi_surveys.csv").query("year == 2016").set_index(["sex", "age_group"])
    )
    shares = survey[list(LIMITS)].rename_axis(columns="category").stack().to_xarray()
    rate = ed.inputs.by(age={"0-29": 0, "30+": 0.01})
    return Population(
        people=ed.inputs.table_array(DATA / "people.csv", "population", ["sex", "age"]),
        mortality=ed.inputs.extend(
            ed.inputs.life_table(DATA / "death_rates.csv", rate="mx", by="sex"), age="last"
        ),
        fertility=ed.inputs.table_array(DATA / "fertility.csv", "rate", "age_group"),
        risk_factor=shares / shares.sum("category"),
        categories=LIMITS,
        diseases=DATA / "diseases.csv",
        relative_risks=DATA / "relative_risks.csv",
        statistics={name: {"onset_rate": rate} for name in ("hypertension", "knee osteoarthritis")},
    )


def in_numpy(job, size: int, rng: np.random.Generator) -> np.ndarray:
    """QALYs, costs, new and prevalent cases by scenario. It is handed our calibrated tables."""
    country, risks = job.laid_out(0)
    entry, sex, age = np.unravel_index(
        np.searchsorted(country.cells, rng.random(size) * country.cells[-1]), job.cells.shape
    )
    percentile, diseases = rng.random(size), np.arange(len(job.diseases))
    costs = 2 * country.yearly[0, :, 50, diseases, 2].T / job.scales[2]
    survival = np.concatenate([risks.survival, np.ones_like(risks.survival[..., :1])], axis=-1)
    stages, alive = np.full((2, size, len(diseases)), -1, np.int8), np.zeros((2, size), bool)
    totals = np.zeros((2, 4))
    for year in range(20):
        now = np.clip(age + year - entry, 0, 110)
        below = country.below[year, sex, now]
        category = (below[:, 1:-1] <= percentile[:, None]).sum(axis=1)
        low, high = (below[np.arange(size), category + side] for side in (0, 1))
        value = country.limits[category] + np.diff(country.limits)[category] * (
            percentile - low
        ) / (high - low)
        new = np.flatnonzero(entry == year)
        share = risks.prevalent[
            sex[new], now[new], np.searchsorted(country.levels, value[new], "right")
        ]
        person, disease = np.nonzero(rng.random(share.shape) < share)
        person = new[person]
        stage = (
            risks.stages[sex[person], now[person], disease, :-1] < rng.random((len(person), 1))
        ).sum(axis=1)
        stages[:, person, disease], alive[:, new] = stage, True
        for_death, for_onset = rng.random(size), rng.random((size, len(diseases)), np.float32)
        for scenario, (stage, living) in enumerate(zip(stages, alive, strict=True)):
            level = np.searchsorted(country.levels, value - scenario * (now >= 18), "right")
            has = stage >= 0
            chance = survival[sex[:, None], now[:, None], diseases, stage].prod(axis=1)
            survives = living & (for_death < chance * risks.other_survival[sex, now])
            lived = (1.0 * living + survives) / 2
            onset = ~has & survives[:, None] & (for_onset < risks.onset[sex, now, level])
            quality = np.where(has, country.utility[sex, now], 1).prod(axis=1)
            cases = has[living].sum()
            totals[scenario] += (
                quality @ lived,
                (has * costs[sex]).sum(axis=1) @ lived,
                onset.sum(),
                cases,
            )
            stage += onset | (has & (stage < 5))
            living[:] = survives
    return totals * job.cells.sum() / size


def child(kind: str, size: str) -> dict[str, float]:
    warnings.filterwarnings("ignore", "The stated")  # The study reports those inconsistencies.
    country, jobs = england(), []
    settings = {"year": 2016, "years": 20, "strategies": STRATEGIES, "seed": 1, "progress": False}
    model.Job = lambda *own, make=model.Job: jobs.append(make(*own)) or jobs[-1]
    country.simulate(size=1000, **settings)
    started = time.perf_counter()
    if kind == "numpy":
        # Blocks of 20,000 stay in the processor's cache, and are quicker than whole arrays.
        rng = np.random.default_rng(1)
        qalys, error = (
            np.mean([in_numpy(jobs[0], 20_000, rng)[1, 0] for _ in range(int(size) // 20_000)]),
            0,
        )
    else:
        result = country.simulate(size=int(size), **settings)
        qalys, error = result["qalys"][1].item(), result.mcse("qalys")[1].item()
    return {"seconds": time.perf_counter() - started, "qalys": qalys, "error": error}


def main() -> None:
    plain = in_new_process(__file__, "numpy", 10**6)
    print("| | seconds | peak GB | QALYs, millions |\n| --- | --- | --- | --- |")
    for label, own in (
        ("NumPy, a million people", plain),
        ("epidraws, a million", ours := in_new_process(__file__, "ours", 10**6)),
        ("epidraws, ten million", in_new_process(__file__, "ours", 10**7)),
    ):
        print(
            f"| {label} | {own['seconds']:.2f} | {own['peak_gb']:.2f} | {own['qalys'] / 1e6:.1f} |"
        )
    print(
        f"\nA million people take {plain['seconds'] / ours['seconds']:.0f} times as long in NumPy."
    )
    # A person's QALYs have an sd of under 7, which the NumPy version does not stratify away.
    assert abs(ours["qalys"] - plain["qalys"]) < 4 * np.hypot(ours["error"], 7 * 68e6 / 1000)


if __name__ == "__main__":
    run(main, child)
