"""England's twelve diseases for 20 years and two scenarios, against the same steps in NumPy."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_new_process, run

import epidraws as ed
from epidraws.project.population.calibration import Risks
from epidraws.project.population.country import Country
from epidraws.project.population.job import PopulationJob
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
FIRST_YEAR = 2016
YEARS = 20
# Blocks of this many people stay in the processor's cache, and are quicker than whole arrays.
BLOCK = 20_000
OLDEST_AGE = 110
LAST_STAGE = 5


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


def in_numpy(job: PopulationJob, size: int, rng: np.random.Generator) -> np.ndarray:
    """QALYs, costs, new and prevalent cases by scenario. It is handed our calibrated tables."""
    country, risks = job.kernel_inputs(0)
    ranks = rng.random(size) * country.cumulative_entrants[-1]
    cells = np.searchsorted(country.cumulative_entrants, ranks)
    entry_year, sex, entry_age = np.unravel_index(cells, job.entrants.shape)
    percentile = rng.random(size)
    diseases = np.arange(len(job.diseases))
    # As (sex, disease). They are the same at every age, and are read at 50.
    cost = job.outcomes.index("cost")
    costs = 2 * country.half_year_amounts[0, :, 50, diseases, cost].T / job.scales[cost]
    # A person without a disease is at stage -1, which is this further one, and survives it.
    no_disease = np.ones_like(risks.case_survival[..., :1])
    survival = np.concatenate([risks.case_survival, no_disease], axis=-1)
    stages = np.full((len(STRATEGIES), size, len(diseases)), -1, np.int8)
    alive = np.zeros((len(STRATEGIES), size), bool)
    totals = np.zeros((len(STRATEGIES), 4))
    for year in range(YEARS):
        age = np.clip(entry_age + year - entry_year, 0, OLDEST_AGE)
        bmi = _bmi_at(percentile, country, country.share_below[year, sex, age])
        entering = np.flatnonzero(entry_year == year)
        entry_bin = np.searchsorted(country.levels, bmi[entering], "right")
        stages[:, entering] = _stages_on_entry(risks, sex[entering], age[entering], entry_bin, rng)
        alive[:, entering] = True
        for_death = rng.random(size)
        for_onset = rng.random((size, len(diseases)), np.float32)
        for scenario, (stage, is_alive) in enumerate(zip(stages, alive, strict=True)):
            shifted = np.where(age >= 18, bmi - 1, bmi) if scenario else bmi
            risk_bin = np.searchsorted(country.levels, shifted, "right")
            has_disease = stage >= 0
            chance = survival[sex[:, None], age[:, None], diseases, stage].prod(axis=1)
            survives = is_alive & (for_death < chance * risks.other_survival[sex, age])
            years_lived = (is_alive.astype(float) + survives) / 2
            is_due = for_onset < risks.onset[sex, age, risk_bin]
            is_new_case = ~has_disease & survives[:, None] & is_due
            utility = np.where(has_disease, country.utility[sex, age], 1).prod(axis=1)
            totals[scenario] += (
                utility @ years_lived,
                (has_disease * costs[sex]).sum(axis=1) @ years_lived,
                is_new_case.sum(),
                has_disease[is_alive].sum(),
            )
            # Masks are added and multiplied here, since that is NumPy's quickest way.
            stage += is_new_case | (has_disease & (stage < LAST_STAGE))
            is_alive[:] = survives
    return totals * job.entrants.sum() / size


def _bmi_at(percentile: np.ndarray, country: Country, share_below: np.ndarray) -> np.ndarray:
    """Each person's BMI, from their distribution function, which is as (person, limit)."""
    people = np.arange(len(percentile))
    category = (share_below[:, 1:-1] <= percentile[:, None]).sum(axis=1)
    low = share_below[people, category]
    high = share_below[people, category + 1]
    width = np.diff(country.limits)[category]
    return country.limits[category] + width * (percentile - low) / (high - low)


def _stages_on_entry(
    risks: Risks, sex: np.ndarray, age: np.ndarray, risk_bin: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As (person, disease), with -1 for a disease that they do not have."""
    prevalence = risks.prevalence[sex, age, risk_bin]
    person, disease = np.nonzero(rng.random(prevalence.shape) < prevalence)
    cumulative = risks.cumulative_stages[sex[person], age[person], disease, :-1]
    stages = np.full(prevalence.shape, -1, np.int8)
    stages[person, disease] = (cumulative < rng.random((len(person), 1))).sum(axis=1)
    return stages


def child(kind: str, size: str) -> dict[str, float]:
    """One timing, with the QALYs of the second scenario."""
    warnings.filterwarnings("ignore", "The stated")  # The study reports those inconsistencies.
    country = england()
    settings = {"year": FIRST_YEAR, "years": YEARS, "strategies": STRATEGIES, "progress": False}
    # Our machine code is loaded, and NumPy's tables are calibrated, before timing.
    country.simulate(size=1000, seed=1, **settings)
    calendar = FIRST_YEAR + np.arange(YEARS)
    job = country._prepare(calendar, STRATEGIES, outcomes=None, size=1000, seed=1, draws=None).job
    job.kernel_inputs(0)
    started = time.perf_counter()
    if kind == "numpy":
        rng = np.random.default_rng(1)
        qalys = np.mean([in_numpy(job, BLOCK, rng)[1, 0] for _ in range(int(size) // BLOCK)])
        error = 0
    else:
        result = country.simulate(size=int(size), seed=1, **settings)
        qalys = result["qalys"][1].item()
        error = result.mcse("qalys")[1].item()
    return {"seconds": time.perf_counter() - started, "qalys": qalys, "error": error}


def main() -> None:
    plain = in_new_process(__file__, "numpy", 10**6)
    ours = in_new_process(__file__, "ours", 10**6)
    timings = {
        "NumPy, a million people": plain,
        "epidraws, a million": ours,
        "epidraws, ten million": in_new_process(__file__, "ours", 10**7),
    }
    print("| | seconds | peak GB | QALYs, millions |\n| --- | --- | --- | --- |")
    for label, timing in timings.items():
        print(
            f"| {label} | {timing['seconds']:.2f} | {timing['peak_gb']:.2f} | "
            f"{timing['qalys'] / 1e6:.1f} |"
        )
    print(
        f"\nA million people take {plain['seconds'] / ours['seconds']:.0f} times as long in NumPy."
    )
    # A person's QALYs have an sd of under 7, which the NumPy version does not stratify away. Its
    # million people are scaled up to some 68 million.
    numpy_error = 7 * 68e6 / 1000
    assert abs(ours["qalys"] - plain["qalys"]) < 4 * np.hypot(ours["error"], numpy_error)


if __name__ == "__main__":
    run(main, child)
