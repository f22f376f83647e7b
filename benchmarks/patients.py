"""The UKPDS model in the engine, against the same model vectorised in NumPy."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import in_new_process, release_python, run

import epidraws as ed

DATA = Path(__file__).parents[1] / "data/ukpds"
COHORT = pd.read_csv(DATA / "synthetic_cohort.csv")
MAJOR = ("mi", "heart_failure", "stroke", "amputation", "renal_failure")
SHUFFLED = (
    "other_death",
    "ihd",
    "heart_failure",
    "mi",
    "stroke",
    "blindness",
    "amputation",
    "renal_failure",
)
DECREMENTS = {
    "ihd": 0.09,
    "mi": 0.055,
    "heart_failure": 0.108,
    "stroke": 0.164,
    "amputation": 0.28,
    "blindness": 0.074,
}
# The paper centres its variables at these.
MEAN_AGE, MEAN_BMI, MEAN_HBA1C, MEAN_SBP, MEAN_CHOLESTEROL = 52.59, 27.77, 7.09, 135.09, 5.23

# Arrays by name: each equation's coefficients, or each variable of the living patients.
Arrays = dict[str, np.ndarray]


class Levels(NamedTuple):
    """The continuous risk factors, centred, with a value for each living patient."""

    hba1c: np.ndarray
    sbp: np.ndarray
    cholesterol_ratio: np.ndarray


def in_numpy(replicates: int, rng: np.random.Generator) -> float:
    """Mean QALYs. The dead are dropped each year, and a random rank stands for the order."""
    table = pd.read_csv(DATA / "coefficients.csv")
    coefficients = {
        name: rows["coefficient"].to_numpy() for name, rows in table.groupby("equation")
    }
    patients = _newly_diagnosed(replicates)
    lifetimes = len(patients["age"])
    qalys = 0.0
    year = 0
    while len(patients["age"]):
        average = Levels(
            *((patients[name] + patients[f"{name}_before"]) / 2 for name in Levels._fields)
        )
        if year:
            _follow_paths(coefficients, patients, year, rng)
        died = _YearOfEvents(coefficients, patients, year, average, rng).run()
        utility = 0.78 - sum(loss * patients[name] for name, loss in DECREMENTS.items())
        qalys += utility @ np.where(died, 0.5, 1)
        survivors = np.flatnonzero(~died)
        patients = {name: column[survivors] for name, column in patients.items()}
        year += 1
    return qalys / lifetimes


def _newly_diagnosed(replicates: int) -> Arrays:
    """The cohort, repeated, with no history. `age` is that at diagnosis."""
    patients = {
        name: np.tile(COHORT[name].to_numpy(float), replicates) for name in COHORT.columns[3:]
    }
    patients["age"] = np.tile(COHORT["age"].to_numpy(), replicates) - MEAN_AGE
    patients["female"] = np.tile(COHORT["sex"].eq("female").to_numpy(float), replicates)
    patients["hba1c"] = patients["hba1c"] - MEAN_HBA1C
    patients["sbp"] = (patients["sbp"] - MEAN_SBP) / 10
    patients["cholesterol_ratio"] = patients["cholesterol_ratio"] - MEAN_CHOLESTEROL
    for name in Levels._fields:
        patients[f"{name}_at_diagnosis"] = patients[f"{name}_before"] = patients[name]
    patients["smoker_at_diagnosis"] = patients["smoker"]
    lifetimes = len(patients["age"])
    patients["first_major_year"] = np.full(lifetimes, -1)
    for name in (*DECREMENTS, "renal_failure"):
        patients[name] = np.zeros(lifetimes, bool)
    return patients


def _follow_paths(
    coefficients: Arrays, patients: Arrays, year: int, rng: np.random.Generator
) -> None:
    """Give each risk factor its next value. Smoking is drawn every third year."""
    log_year = np.log(year + 1)
    time_terms = {"hba1c": [log_year, year == 1], "sbp": [log_year], "cholesterol_ratio": []}
    for name, terms in time_terms.items():
        intercept, *time_slopes, on_last, on_first = coefficients[name]
        trend = intercept
        for slope, term in zip(time_slopes, terms, strict=True):
            trend += slope * term
        last = patients[f"{name}_before"] = patients[name]
        patients[name] = trend + on_last * last + on_first * patients[f"{name}_at_diagnosis"]
    if year % 3 == 0:
        covariates = [patients[name] for name in ("age", "female", "smoker", "smoker_at_diagnosis")]
        odds = np.exp(_predictor(coefficients["smoker"], year + 1, *covariates))
        patients["smoker"] = (rng.random(len(odds)) < odds / (1 + odds)).astype(float)


def _predictor(coefficients: np.ndarray, *terms: np.ndarray | float) -> np.ndarray:
    """The intercept, which is first, plus the terms times the last coefficients."""
    slopes = coefficients[len(coefficients) - len(terms) :]
    return coefficients[0] + sum(slope * term for slope, term in zip(slopes, terms, strict=True))


class _YearOfEvents:
    """One year's events for the living. `new` marks who has each, and `rank` when it is tried."""

    def __init__(
        self,
        coefficients: Arrays,
        patients: Arrays,
        year: int,
        average: Levels,
        rng: np.random.Generator,
    ) -> None:
        self.coefficients = coefficients
        self.patients = patients
        self.year = year
        self.average = average
        self.rng = rng
        self.count = len(patients["age"])
        ranks = rng.random((len(SHUFFLED), self.count), np.float32)
        self.rank = dict(zip(SHUFFLED, ranks, strict=True))
        self.new: Arrays = {}

    def run(self) -> np.ndarray:
        """Add the year's complications to the patients' histories, and give who died."""
        age, female, smoker = (self.patients[name] for name in ("age", "female", "smoker"))
        self.other_death = self._gompertz(
            "other_death", self.year, age * female, age * (1 - female), smoker
        )
        self._try_complications()
        earlier_mi = self.patients["mi"]
        for name, is_new in self.new.items():
            self.patients[name] = self.patients[name] | is_new
        return self.other_death | self._deaths_from_major_events(earlier_mi)

    def _try_complications(self) -> None:
        """The cohort has no atrial fibrillation or vascular disease, so those terms are 0."""
        patients, known = self.patients, self._is_known
        age, female, smoker = (patients[name] for name in ("age", "female", "smoker"))
        hba1c, sbp, cholesterol = self.average
        log_cholesterol = np.log1p(cholesterol / MEAN_CHOLESTEROL)
        self._weibull("ihd", age, female, hba1c, sbp, log_cholesterol)
        self._weibull("heart_failure", age, patients["bmi"] - MEAN_BMI, hba1c, sbp)
        # Neither of those can follow an infarction, in an earlier year or in this one.
        for name in ("ihd", "heart_failure"):
            self.new[name] &= ~patients["mi"]
        mi_terms = [age, female, patients["afro_caribbean"], smoker, hba1c, sbp, log_cholesterol]
        self._weibull("mi", *mi_terms, known("ihd", "mi"), known("heart_failure", "mi"))
        for name in ("ihd", "heart_failure"):
            self.new[name] &= ~known("mi", name)
        stroke_terms = [age, female, smoker, hba1c, sbp, cholesterol, 0]
        self._weibull("stroke", *stroke_terms, known("heart_failure", "stroke"))
        self._weibull("blindness", age, hba1c)
        self._weibull("amputation", hba1c, sbp, 0, known("blindness", "amputation"))
        self._weibull("renal_failure", sbp, known("blindness", "renal_failure"))

    def _deaths_from_major_events(self, earlier_mi: np.ndarray) -> np.ndarray:
        """Event fatality in the year of the first one, and diabetes mortality after it."""
        patients, new = self.patients, self.new
        had_major = patients["first_major_year"] >= 0
        is_first = np.any([new[name] for name in MAJOR], axis=0) & ~had_major
        first_year = np.where(is_first, self.year, patients["first_major_year"])
        patients["first_major_year"] = first_year
        log_age = np.log1p((patients["age"] + first_year) / MEAN_AGE)
        terms = [log_age, self.average.hba1c, new["mi"], new["stroke"]]
        odds = np.exp(_predictor(self.coefficients["event_fatality"], *terms))
        is_fatal = self.rng.random(self.count) < odds / (1 + odds)
        terms = [log_age, self.average.cholesterol_ratio, new["mi"], earlier_mi, new["stroke"]]
        terms += [patients["renal_failure"], patients["amputation"]]
        dies_later = self._gompertz("diabetes_death", self.year - first_year, *terms)
        return (is_first & is_fatal) | (had_major & dies_later)

    def _is_known(self, history: str, event: str) -> np.ndarray:
        """Who has this history by the time that the event is tried."""
        comes_first = self.rank[history] < self.rank[event]
        return self.patients[history] | (self.new[history] & comes_first)

    def _weibull(self, event: str, *terms: np.ndarray | float) -> None:
        shape = self.coefficients[event][1]
        is_alive = ~(self.other_death & (self.rank["other_death"] < self.rank[event]))
        happens = self._happens(event, (self.year + 1) ** shape - self.year**shape, *terms)
        self.new[event] = happens & ~self.patients[event] & is_alive

    def _gompertz(self, event: str, years: np.ndarray | int, *terms: np.ndarray) -> np.ndarray:
        shape = self.coefficients[event][1]
        return self._happens(event, np.exp(shape * years) * (np.expm1(shape) / shape), *terms)

    def _happens(
        self, event: str, baseline: np.ndarray | float, *terms: np.ndarray | float
    ) -> np.ndarray:
        hazard = baseline * np.exp(_predictor(self.coefficients[event], *terms))
        return self.rng.standard_exponential(self.count) < hazard


def child(kind: str, lifetimes: str, setting: str = "0") -> dict[str, float]:
    """One timing. `setting` is our threads, or the replicates in a block of NumPy's; 0 for all."""
    replicates = round(int(lifetimes) / len(COHORT))
    model = ed.simulate.RiskEquations("ukpds", uncertain=False)
    threads = int(setting) if kind == "ours" else 0
    settings = {"seed": 1, "progress": False, "workers": threads or None}
    model.simulate(COHORT, replicates=2, **settings)  # The machine code is loaded before timing.
    started = time.perf_counter()
    if kind == "numpy":
        rng = np.random.default_rng(1)
        block = int(setting) or replicates
        qalys = np.mean([in_numpy(block, rng) for _ in range(replicates // block)])
        error = np.nan
    else:
        result = model.simulate(COHORT, replicates=replicates, **settings)
        qalys = result["qalys"].item()
        error = result.mcse("qalys").item()
    rate = replicates * len(COHORT) / (time.perf_counter() - started)
    return {"rate": rate, "qalys": qalys, "error": error}


def main() -> None:
    million = 260 * len(COHORT)
    plain = in_new_process(__file__, "numpy", million)
    in_blocks = in_new_process(__file__, "numpy", million, 10)
    one_thread = in_new_process(__file__, "ours", million, 1)
    ours = in_new_process(__file__, "ours", million)
    timings = {
        "NumPy, a million lifetimes": plain,
        "NumPy, in blocks that fit the processor's cache": in_blocks,
        "epidraws, a million, one thread": one_thread,
        "epidraws, a million": ours,
        "epidraws, ten million": in_new_process(__file__, "ours", 10 * million),
        "the release, a million": in_new_process(
            __file__, "ours", million, python=release_python()
        ),
    }
    print("| | lifetimes a second | times NumPy | peak GB | mean QALYs |")
    print("| --- | --- | --- | --- | --- |")
    for label, timing in timings.items():
        print(
            f"| {label} | {timing['rate']:,.0f} | {timing['rate'] / plain['rate']:.1f} | "
            f"{timing['peak_gb']:.2f} | {timing['qalys']:.3f} |"
        )
    # Each mean has about our standard error, so their difference has sqrt(2) times it.
    assert abs(ours["qalys"] - plain["qalys"]) < 4 * 2**0.5 * ours["error"]


if __name__ == "__main__":
    run(main, child)
