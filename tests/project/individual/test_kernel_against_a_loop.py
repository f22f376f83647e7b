"""The compiled kernel against the UKPDS model written as a plain loop."""

import math
from typing import NamedTuple

import numpy as np
import pytest

import epidraws as ed
from epidraws.simulate import Treatment

QUIET = {"seed": 1, "progress": False}
COMPLICATIONS = ["ihd", "heart_failure", "mi", "stroke", "amputation", "blindness", "renal_failure"]
MAJOR = {"mi", "heart_failure", "stroke", "amputation", "renal_failure"}
DECREMENTS = dict(zip(COMPLICATIONS, [0.090, 0.108, 0.055, 0.164, 0.280, 0.074, 0], strict=True))


class Weibull(NamedTuple):
    shape: float
    intercept: float
    slopes: dict[str, float]


WEIBULLS = {
    "ihd": Weibull(
        1.150,
        -5.310,
        {"age": 0.031, "female": -0.471, "hba1c": 0.125, "sbp": 0.098, "log_cholesterol": 1.498},
    ),
    "heart_failure": Weibull(
        1.711, -8.018, {"age": 0.093, "bmi": 0.066, "hba1c": 0.157, "sbp": 0.114}
    ),
    "mi": Weibull(
        1.257,
        -4.977,
        {
            "age": 0.055,
            "female": -0.826,
            "afro_caribbean": -1.312,
            "smoker": 0.346,
            "hba1c": 0.118,
            "sbp": 0.101,
            "log_cholesterol": 1.190,
            "ihd": 0.914,
            "heart_failure": 1.558,
        },
    ),
    "stroke": Weibull(
        1.497,
        -7.163,
        {
            "age": 0.085,
            "female": -0.516,
            "smoker": 0.355,
            "hba1c": 0.128,
            "sbp": 0.276,
            "cholesterol": 0.113,
            "atrial_fibrillation": 1.428,
            "heart_failure": 1.742,
        },
    ),
    "amputation": Weibull(
        1.451, -8.718, {"hba1c": 0.435, "sbp": 0.228, "pvd": 2.436, "blindness": 1.812}
    ),
    "blindness": Weibull(1.154, -6.464, {"age": 0.069, "hba1c": 0.221}),
    "renal_failure": Weibull(1.865, -10.016, {"sbp": 0.404, "blindness": 2.082}),
}


def branch(key, number):
    """SplitMix64, as the engine uses it."""
    bits = (key + (number + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


class Levels(NamedTuple):
    """The risk factors, centred and scaled as in the paper."""

    hba1c: float
    sbp: float
    cholesterol: float


def gompertz(shape, time):
    return (math.exp(shape * (time + 1)) - math.exp(shape * time)) / shape


class PlainLifetime:
    """The paper's Tables 2 to 4, written out. Only the random numbers are the engine's."""

    def __init__(self, patient, key, shift, years_treated):
        self.patient = patient
        self.key = key
        self.shift = shift
        self.years_treated = years_treated
        self.age = patient.age - patient.duration - 52.59
        self.female = patient.sex == "female"
        self.smoker = patient.smoker
        self.at_diagnosis = Levels(
            patient.hba1c - 7.09, (patient.sbp - 135.09) / 10, patient.cholesterol_ratio - 5.23
        )
        self.untreated = self.at_diagnosis
        self.onset = {"stroke": -math.ceil(patient.stroke_years_ago)} if patient.stroke else {}
        self.year = 0

    @property
    def duration(self):
        return int(self.patient.duration) + self.year

    def random(self, number):
        rest = ((branch(self.key, 128 * self.year + number) >> 12) + 0.5) / 2**52
        if number >= 10:
            return rest
        # Each of the ten events takes its first 12 bits from a hash that five of them share.
        shared = branch(2**64 - 1 - self.key, 128 * self.year + number // 5)
        return ((shared >> 12 * (number % 5)) % 4096 + rest) / 4096

    def outcomes(self):
        """Life years, QALYs, cost, and whether each complication arose."""
        past_levels = [self.at_diagnosis, self.at_diagnosis]
        qalys = cost = 0
        for year in range(math.ceil(120 - self.patient.age)):
            self.year = year
            average = Levels(*np.mean(past_levels[-2:], axis=0))
            if year:
                self.follow_paths()
            is_treated = year < self.years_treated
            shift = self.shift if is_treated else 0
            past_levels.append(self.untreated._replace(hba1c=self.untreated.hba1c + shift))
            died = self.try_shuffled_events(average) or self.dies_of_major_event(average)

            lived = 0.5 if died else 1
            qalys += lived * (0.78 - sum(DECREMENTS[name] for name in self.onset))
            yearly = (100 if is_treated else 0) + (700 if "stroke" in self.onset else 0)
            one_off = (5000 if self.onset.get("mi") == year else 0) + (900 if died else 0)
            cost += (lived * yearly + one_off) / 1.035 ** (year + 0.5)
            if died:
                break
        are_new = [self.onset.get(name, -1) >= 0 for name in COMPLICATIONS]
        return [year + lived, qalys, cost + 20, *are_new]

    def follow_paths(self):
        last, first = self.untreated, self.at_diagnosis
        diabetes_year = self.duration + 1
        log_year = math.log(diabetes_year)
        second_year = -0.333 if diabetes_year == 2 else 0
        self.untreated = Levels(
            -0.024 + 0.144 * log_year + second_year + 0.759 * last.hba1c + 0.085 * first.hba1c,
            0.030 + 0.039 * log_year + 0.717 * last.sbp + 0.127 * first.sbp,
            -0.021 + 0.526 * last.cholesterol + 0.252 * first.cholesterol,
        )
        if self.duration % 3 == 0:
            covariates = [diabetes_year, self.age, self.female, self.smoker, self.patient.smoker]
            odds = math.exp(-4.020 + np.dot([-0.203, -0.027, -0.489, 1.878, 4.879], covariates))
            self.smoker = self.random(13) < odds / (1 + odds)

    def try_shuffled_events(self, average):
        """The complications and other death, in a random order. Gives whether the patient died."""
        order = []
        for turn in range(8):
            order.append(turn)
            other = int(self.random(127 - turn) * (turn + 1))
            order[turn], order[other] = order[other], order[turn]
        for number in order:
            event = [*COMPLICATIONS, "other_death"][number]
            if self.random(number) >= 1 - math.exp(-self.hazard(event, average)):
                continue
            if event == "other_death":
                return True
            if event not in ("ihd", "heart_failure") or "mi" not in self.onset:
                self.onset.setdefault(event, self.year)
        return False

    def hazard(self, event, average):
        """The year's cumulative hazard."""
        if event == "other_death":
            age_slope = 0.081 if self.female else 0.104
            predictor = -6.373 + np.dot([age_slope, 0.307], [self.age, self.smoker])
            return math.exp(predictor) * gompertz(0.154, self.duration)
        covariates = {
            **average._asdict(),
            **{name: name in self.onset for name in COMPLICATIONS},
            "log_cholesterol": math.log(1 + average.cholesterol / 5.23),
            "age": self.age,
            "female": self.female,
            "smoker": self.smoker,
            "bmi": self.patient.bmi - 27.77,
            "afro_caribbean": self.patient.afro_caribbean,
            "atrial_fibrillation": self.patient.atrial_fibrillation,
            "pvd": self.patient.pvd,
        }
        shape, intercept, slopes = WEIBULLS[event]
        predictor = intercept + sum(slope * covariates[name] for name, slope in slopes.items())
        return math.exp(predictor) * ((self.duration + 1) ** shape - self.duration**shape)

    def dies_of_major_event(self, average):
        """By event fatality in the year of the first one, and by diabetes mortality after it."""
        onset, year = self.onset, self.year
        if not MAJOR & set(onset):
            return False
        first = min(onset[name] for name in MAJOR & set(onset))
        log_age = math.log((self.patient.age + first) / 52.59)
        new_mi = onset.get("mi") == year
        new_stroke = onset.get("stroke") == year
        if first == year:
            covariates = [log_age, average.hba1c, new_mi, new_stroke]
            odds = math.exp(-3.251 + np.dot([2.772, 0.114, 2.640, 1.048], covariates))
            return self.random(8) < odds / (1 + odds)
        earlier_mi = onset.get("mi", year) < year
        covariates = [log_age, average.cholesterol, new_mi, earlier_mi, new_stroke]
        covariates += ["renal_failure" in onset, "amputation" in onset]
        predictor = -5.124 + np.dot([4.731, 0.109, 3.939, 1.119, 2.807, 1.585, 1.032], covariates)
        return self.random(9) < 1 - math.exp(-math.exp(predictor) * gompertz(0.003, year - first))


def plain_means(patient, shift, years_treated):
    """Over four replicates, with the keys of seed 1 and the first draw."""
    patient_key = branch(branch(branch(1, 0), 0), patient.Index)
    lifetimes = [
        PlainLifetime(patient, branch(patient_key, replicate), shift, years_treated)
        for replicate in range(4)
    ]
    return np.mean([lifetime.outcomes() for lifetime in lifetimes], axis=0)


def test_a_plain_loop_gives_every_patients_result(ukpds, cohort, rng):
    count = len(cohort)
    patients = cohort.assign(
        duration=rng.integers(0, 2, count) * rng.uniform(0, 15, count),
        **{
            name: (rng.random(count) < 0.2).astype(int)
            for name in ("stroke", "pvd", "atrial_fibrillation")
        },
    )
    patients["age"] += patients["duration"]
    patients["stroke_years_ago"] = patients["stroke"] * rng.uniform(0.1, 9, count)
    strategies = {
        "usual": Treatment(),
        "new": Treatment(shifts={"hba1c": -0.8}, years=7, yearly_cost=100),
    }
    cost = ed.Outcome(
        states={"stroke": 700}, events={"mi": 5000, "death": 900}, start=20, discount=0.035
    )
    result = ukpds.simulate(
        patients, strategies=strategies, outcomes={"cost": cost}, replicates=4, by="sex", **QUIET
    )
    expected = [
        plain_means(patient, shift, years_treated)
        for patient in patients.itertuples()
        for shift, years_treated in ((0, 0), (-0.8, 7))
    ]
    table = result.tables()["by_person"]
    columns = ["life_years", "qalys", "cost", *(f"{name}_risk" for name in COMPLICATIONS)]
    np.testing.assert_allclose(table[columns], expected, atol=1e-7)
    women = np.array(expected)[1::2][patients.sex == "female"].mean(axis=0)
    assert result["cost"].sel(sex="female", strategy="new") == pytest.approx(women[2])
    assert result["risk"].sel(sex="female", strategy="new", event="mi") == pytest.approx(women[5])
    assert result["qalys"].sel(sex="all").mean() == pytest.approx(np.mean(expected, axis=0)[1])
