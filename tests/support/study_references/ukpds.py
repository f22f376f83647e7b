"""ukpds: a plain simulation of the outcomes model, for all patients at once."""

import numpy as np
import pandas as pd
from scipy import special

UTILITY_LOSSES = {
    "ihd": 0.090,
    "heart_failure": 0.108,
    "mi": 0.055,
    "stroke": 0.164,
    "amputation": 0.280,
    "blindness": 0.074,
    "renal_failure": 0.0,
}
MAJOR_EVENTS = ("mi", "heart_failure", "stroke", "amputation", "renal_failure")
RISK_FACTORS = ("hba1c", "sbp", "cholesterol_ratio")

# For each complication, whether each patient has it.
Events = dict[str, np.ndarray]


def ukpds_lifetimes(
    patients: pd.DataFrame, coefficients: pd.DataFrame, hba1c_shift: float, seed: int
) -> np.ndarray:
    """Each newly diagnosed patient's life-years and QALYs, as (year, outcome, patient).

    The shift in HbA1c lasts ten years. Runs with one seed share their random numbers.
    """
    cohort = _Cohort(patients, coefficients, seed)
    alive = np.ones(cohort.size, bool)
    outcomes = []
    for years in range(95):
        alive &= cohort.age + years < 120
        if not alive.any():
            break
        cohort.update_risk_factors(years, hba1c_shift if years < 10 else 0)
        died = cohort.draw_events_and_deaths(years, alive)
        share_lived = np.where(died, 0.5, 1)
        years_lived = np.where(alive, share_lived, 0)
        outcomes.append([years_lived, years_lived * cohort.utility()])
        alive &= ~died
    return np.array(outcomes)


class _Cohort:
    """The patients' present state, held as the value of each term of the equations."""

    def __init__(self, patients: pd.DataFrame, coefficients: pd.DataFrame, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.size = len(patients)
        self.equations = {
            name: dict(zip(rows["term"], rows["coefficient"], strict=True))
            for name, rows in coefficients.groupby("equation")
        }
        self.age = patients["age"].to_numpy()
        female = patients["sex"].eq("female").to_numpy()
        # Each of RISK_FACTORS at diagnosis, by its term, which has a gap for when it is measured.
        self.centred = {
            "(hba1c{}-7.09)": patients["hba1c"].to_numpy() - 7.09,
            "(sbp{}-135.09)/10": (patients["sbp"].to_numpy() - 135.09) / 10,
            "(cholesterol_ratio{}-5.23)": patients["cholesterol_ratio"].to_numpy() - 5.23,
        }
        self.terms = {
            "intercept": 1,
            "(age_at_origin-52.59)": self.age - 52.59,
            "(age_at_origin-52.59)*sex=female": np.where(female, self.age - 52.59, 0),
            "(age_at_origin-52.59)*sex=male": np.where(female, 0, self.age - 52.59),
            "sex=female": female,
            "afro_caribbean": patients["afro_caribbean"].to_numpy(),
            "(bmi-27.77)": patients["bmi"].to_numpy() - 27.77,
            "atrial_fibrillation": 0,
            "pvd": 0,
            **dict.fromkeys(["smoker", "smoker_at_diagnosis"], patients["smoker"].to_numpy()),
            **{form.format("_at_diagnosis"): start for form, start in self.centred.items()},
            **{event: np.zeros(self.size, bool) for event in UTILITY_LOSSES},
        }
        self.untreated = np.array(list(self.centred.values()))  # As (risk factor, patient).
        self.last_two_years = [self.untreated, self.untreated]
        self.year_of_first_major = np.full(self.size, -1)

    def linear_predictor(self, equation: str) -> np.ndarray:
        return sum(
            coefficient * self.terms[term]
            for term, coefficient in self.equations[equation].items()
            if term != "shape"
        )

    def chance_of(self, equation: str, years: np.ndarray | int) -> np.ndarray:
        """The chance of an event in the year that starts this many years from its origin."""
        shape = self.equations[equation]["shape"]
        if equation.endswith("death"):  # Gompertz; the complications are Weibull.
            baseline_hazard = np.exp(shape * years) * np.expm1(shape) / shape
        else:
            baseline_hazard = (years + 1) ** shape - years**shape
        return -np.expm1(-np.exp(self.linear_predictor(equation)) * baseline_hazard)

    def update_risk_factors(self, years: int, hba1c_shift: float) -> None:
        """Set this year's terms, move each risk factor along its path, and redraw smoking."""
        terms = self.terms
        terms |= {"year": years + 1, "log(year)": np.log(years + 1), "year=2": years == 1}
        averages = np.mean(self.last_two_years, axis=0)
        for form, average, last in zip(self.centred, averages, self.untreated, strict=True):
            terms |= {form.format(".average"): average, form.format(".last"): last}
        terms["log(cholesterol_ratio.average/5.23)"] = np.log1p(averages[2] / 5.23)
        if years:
            self.untreated = np.array([self.linear_predictor(name) for name in RISK_FACTORS])
        if years and years % 3 == 0:
            terms["smoker.last"] = terms["smoker"]
            chance_of_smoking = special.expit(self.linear_predictor("smoker"))
            terms["smoker"] = self.rng.random(self.size) < chance_of_smoking
        shift = np.array([[hba1c_shift], [0], [0]])
        self.last_two_years = [self.last_two_years[1], self.untreated + shift]

    def draw_events_and_deaths(self, years: int, alive: np.ndarray) -> np.ndarray:
        """Add this year's complications to the terms, and give who dies in it."""
        # Each patient tries the events in a random order, here as a random moment for each.
        events = [*UTILITY_LOSSES, "other_death"]
        moments = dict(zip(events, self.rng.random((len(events), self.size)), strict=True))
        luck = dict(zip(events, self.rng.random((len(events), self.size)), strict=True))
        died_otherwise = luck["other_death"] < self.chance_of("other_death", years)
        death_moment = np.where(died_otherwise, moments["other_death"], 1)
        earlier = {event: self.terms[event] for event in UTILITY_LOSSES}
        new = dict.fromkeys(UTILITY_LOSSES, False)
        # An event can bear on a later one of the same year. Three passes settle the longest
        # chain: heart failure or ischaemia, then infarction, then the other of those two.
        for _ in range(3):
            for event in UTILITY_LOSSES:
                for cause in UTILITY_LOSSES:
                    came_first = new[cause] & (moments[cause] < moments[event])
                    self.terms[cause] = earlier[cause] | came_first
                possible = alive & ~earlier[event] & (moments[event] < death_moment)
                if event in ("ihd", "heart_failure"):
                    possible &= ~self.terms["mi"]
                new[event] = possible & (luck[event] < self.chance_of(event, years))
        self.terms |= {event: earlier[event] | new[event] for event in UTILITY_LOSSES}
        return died_otherwise | self._draw_deaths_after_major_events(years, earlier, new)

    def _draw_deaths_after_major_events(
        self, years: int, earlier: Events, new: Events
    ) -> np.ndarray:
        """One equation holds in the year of the first major event, and another in later years."""
        has_major = np.any([self.terms[event] for event in MAJOR_EVENTS], axis=0)
        is_first = has_major & (self.year_of_first_major < 0)
        self.year_of_first_major = np.where(is_first, years, self.year_of_first_major)
        self.terms |= {
            "log(major_event.age/52.59)": np.log((self.age + self.year_of_first_major) / 52.59),
            "mi.this_year": new["mi"],
            "mi.earlier": earlier["mi"],
            "stroke.this_year": new["stroke"],
        }
        fatality = np.where(
            self.year_of_first_major == years,
            special.expit(self.linear_predictor("event_fatality")),
            self.chance_of("diabetes_death", years - self.year_of_first_major),
        )
        return has_major & (self.rng.random(self.size) < fatality)

    def utility(self) -> np.ndarray:
        losses = [np.where(self.terms[event], loss, 0) for event, loss in UTILITY_LOSSES.items()]
        return 0.78 - sum(losses)
