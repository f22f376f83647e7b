"""The bundled studies' headline figures, worked out again from their tables and draws.

Nothing here imports epidraws. Each function follows the manual's account of its study, in plain
NumPy, so a mistake in an engine or in the wiring of a study file shows as a difference.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special, stats

DATA = Path(__file__).parents[2] / "data"

Draws = Mapping[str, np.ndarray]


def discounted_trapezoid(opening: np.ndarray, closing: np.ndarray, year: int, rate: float):
    """A year's amount: the mean of those at its two ends, each discounted to the start."""
    return (opening / (1 + rate) ** year + closing / (1 + rate) ** (year + 1)) / 2


def limits(band: object) -> tuple[int, int]:
    """The first and last age of "15-19", "85+", "40" or "all"."""
    first, _, last = str(band).replace("all", "0+").replace("+", "-200").partition("-")
    return int(first), int(last or first)


# diabetes-denmark


def lifetime_risk(onset: np.ndarray, death: np.ndarray) -> np.ndarray:
    """The chance of onset before death, from rates whose last axis is the five-year bands."""
    still_well, risk = 1.0, 0.0
    for band in range(onset.shape[-1]):
        either = onset[..., band] + death[..., band]
        leaving = still_well * -np.expm1(-5 * either)
        risk = risk + leaving * onset[..., band] / either
        still_well = still_well - leaving
    return risk


# pcos-diabetes

PCOS_BAND_EDGES = np.arange(15, 50, 5)


def pcos_events_and_years(state: str, event: str) -> tuple[np.ndarray, np.ndarray]:
    """The simulated cohort's events and years of follow-up, by five-year band."""
    spells = pd.read_csv(DATA / "pcos/simulated_cohort.csv")
    spells = spells[spells["state"] == state]
    events, years = [], []
    for low in PCOS_BAND_EDGES[:-1]:
        entry, leaving = (spells[age].clip(low, low + 5) for age in ("entry_age", "exit_age"))
        years.append((leaving - entry).sum())
        events.append(spells[event][spells["exit_age"].between(low, low + 5, "right")].sum())
    return np.array(events), np.array(years)


def pcos_prior_rates(count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The rate of diabetes as (draw, band), under the two priors of Ding's supplement."""

    def normal(means: Sequence[float], variance: float) -> np.ndarray:
        return rng.normal(means, variance**0.5, (count, len(means)))

    def with_reference(log_ratios: np.ndarray) -> np.ndarray:
        return np.column_stack([log_ratios, np.zeros(count)])

    log_reference = normal([-5.809], 0.01) * normal([0.81], 0.001)
    multipliers = with_reference(normal([0.504, 0.203, 0.203, 0.096, 0.096], 0.001))
    ratios = np.exp(with_reference(normal([-2.408, -0.994, -0.994, -0.462, -0.462], 0.001)))
    diagnosed = pd.read_csv(DATA / "pcos/simulated_cohort.csv").query("state == 'diagnosed'")
    shares = np.histogram(diagnosed["entry_age"], PCOS_BAND_EDGES)[0] / len(diagnosed)
    return {
        "sensitivity 1": np.exp(log_reference * (1 + multipliers)),
        "sensitivity 2": np.exp(normal([-5.167], 0.01)) * ratios / (ratios @ shares)[:, None],
    }


def pcos_cohort(
    diagnosis: np.ndarray,
    onset_if_probable: np.ndarray,
    onset_if_diagnosed: np.ndarray,
    inputs: Draws,
    is_open: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Diabetes among the living after 25 years, and the mean yearly cost, for each draw.

    The rates are (draw, band), and the cohort starts from the recorded prevalence of 2%.
    """
    death_rate = pd.read_csv(DATA / "pcos/death_rates.csv", index_col="age")["mx"]
    drugs = pd.read_csv(DATA / "pcos/prescribing.csv")
    percent = drugs[["probable", "diagnosed", "diagnosed"]].map(lambda cell: float(cell[:-1]))
    drug_cost = drugs["assumed_yearly_cost"].to_numpy() @ percent.to_numpy() / 100
    share_diagnosed = 7233 / 14290
    split = np.array([1 - share_diagnosed, share_diagnosed * 0.818, share_diagnosed * 0.182])
    women = pd.read_csv(DATA / "pcos/women_2014.csv")
    groups = [(0, row.age, row.women) for row in women.itertuples()]
    if is_open:
        girls = pd.read_csv(DATA / "pcos/girls_turning_15.csv")
        groups += [(row.year - 2014, 15, row.girls) for row in girls.itertuples()]
    final, cost = 0.0, 0.0
    for first_year, first_age, people in groups:
        opening = np.outer(0.02 * people * split, np.ones(len(diagnosis)))
        for age in range(first_age, first_age + 25 - first_year):
            band = min((age - 15) // 5, 5)
            probable, diagnosed, diabetes = opening
            confirmed = probable * -np.expm1(-diagnosis[:, band]) * (age < 45)
            ill_if_probable = probable * -np.expm1(-onset_if_probable[:, band])
            ill_if_diagnosed = diagnosed * -np.expm1(-onset_if_diagnosed[:, band])
            survival = np.exp(-death_rate[age])
            closing = np.array(
                [
                    probable * survival - confirmed - ill_if_probable,
                    diagnosed * survival + confirmed - ill_if_diagnosed,
                    diabetes * survival ** inputs["diabetes_hazard_ratio"]
                    + ill_if_probable
                    + ill_if_diagnosed,
                ]
            )
            years_lived = (opening + closing) / 2
            cost += (age < 45) * drug_cost @ years_lived
            cost += inputs["diabetes_care_cost"] * years_lived[2]
            opening = closing
        final += opening
    return final[2] / final.sum(axis=0), cost / 25


# pcos-prevalence


def pooled_moments(cases: Sequence[int], women: Sequence[int]) -> pd.DataFrame:
    """The posterior mean and variance of the pooled prevalence under each prior, by quadrature.

    The pooled logit is the prior's centre plus z times the between-study sd, with z standard
    normal. Each study's effect is integrated out on a fine grid of logits, or, where the sd is too
    small for that grid, on a grid of its own standard normal deviate.
    """
    z = np.linspace(-7, 7, 141)
    # The uniform priors' upper limits, 0.5, 1 and 2, are among these edges.
    sd_edges = 2.0 ** np.arange(-12, 5.01, 1 / 8)
    sds = np.sqrt(sd_edges[1:] * sd_edges[:-1])
    pooled_logits, logits = np.linspace(-12, 8, 1001), np.linspace(-14, 6, 1001)

    def binomial(logit: np.ndarray) -> np.ndarray:
        counts = (np.reshape(column, (-1, *[1] * logit.ndim)) for column in (cases, women))
        return stats.binom.pmf(*counts, special.expit(logit))

    at_logits, log_likelihood = binomial(logits), []
    for sd in sds:
        if sd > 0.03:
            gaps = (logits[:, None] - pooled_logits) / sd
            by_study = at_logits @ np.exp(-(gaps**2) / 2) * 0.02 / (sd * np.sqrt(2 * np.pi))
        else:
            nodes, weights = special.roots_hermitenorm(11)
            by_study = binomial(pooled_logits[:, None] + sd * nodes) @ weights / weights.sum()
        log_likelihood.append(np.log(by_study + 1e-300).sum(axis=0))
    sd_densities = {f"U(0, {top})": sds < top for top in (0.5, 1, 2)}
    # A half-Cauchy's density, integrated over a scale that is uniform up to 0.5.
    sd_densities["HalfCauchy(U(0, 0.5))"] = np.log1p(0.25 / sds**2)
    rows = {}
    for centre in (0.03, 0.06, 0.09, 0.12, 0.15):
        offsets = pooled_logits - special.logit(centre)
        # Small sds need the grid of z, since their prior is narrower than a step of pooled_logits.
        grids = [offsets / sd if sd > 0.1 else z for sd in sds]
        sums = []
        for sd, grid, row in zip(sds, grids, log_likelihood, strict=True):
            mass = np.exp(np.interp(sd * grid, offsets, row) - grid**2 / 2) * (grid[1] - grid[0])
            prevalence = special.expit(special.logit(centre) + sd * grid)
            sums.append([mass @ prevalence**power for power in range(3)])
        for label, density in sd_densities.items():
            total, first, second = density * np.diff(sd_edges) @ np.array(sums)
            mean = first / total
            rows[f"centre {centre} (spread sd), sd ~ {label}"] = mean, second / total - mean**2
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "variance"])


# sick-sicker


def sick_sicker(inputs: Draws, with_a: bool, with_b: bool) -> tuple[np.ndarray, np.ndarray]:
    """One strategy's discounted cost and QALYs, for each draw."""
    slowing = inputs["b_progression_ratio"] if with_b else 1
    onset, recovery = (-np.expm1(-inputs[rate]) for rate in ("onset_rate", "recovery_rate"))
    progression = -np.expm1(-inputs["progression_rate"] * slowing)
    ratios = [np.ones_like(onset), inputs["sick_death_ratio"], inputs["sicker_death_ratio"]]
    survival = np.exp(-inputs["death_rate"] * np.array(ratios))
    drugs = with_a * inputs["a_cost"] + with_b * inputs["b_cost"]
    costs = [inputs["healthy_cost"], inputs["sick_cost"] + drugs, inputs["sicker_cost"] + drugs]
    when_sick = inputs["a_utility" if with_a else "sick_utility"]
    utilities = [inputs["healthy_utility"], when_sick, inputs["sicker_utility"]]
    opening, years_lived = np.outer([1, 0, 0], np.ones_like(onset)), 0.0
    for year in range(75):
        healthy, sick, sicker = opening * survival
        closing = np.array(
            [
                healthy * (1 - onset) + sick * recovery,
                healthy * onset + sick * (1 - recovery - progression),
                sick * progression + sicker,
            ]
        )
        years_lived += discounted_trapezoid(opening, closing, year, 0.03)
        opening = closing
    return (years_lived * costs).sum(axis=0), (years_lived * utilities).sum(axis=0)


# diabetes-us


def yearly_matrices(moves: Mapping[tuple[int, int], np.ndarray], deaths: np.ndarray) -> np.ndarray:
    """Chances among the living states as (..., from, to). `deaths` is rates as (..., state)."""
    generator = -deaths[..., None] * np.eye(deaths.shape[-1])
    for (source, target), rate in moves.items():
        generator[..., source, target] += rate
        generator[..., source, source] -= rate
    return linalg.expm(generator)


def us_figures_of_2016(grid: Mapping[str, xr.DataArray]) -> tuple[np.ndarray, np.ndarray]:
    """Standardised prevalence (undiagnosed, diagnosed) and rates (incidence, diagnosis).

    Each cohort is carried by one draw's rates from 1990, or from age 20, to the end of 2016.
    """
    rates = grid["transition_rate"].transpose("year", "transition", "sex", "age")
    deaths, people = (
        grid[name].transpose("year", "sex", "age", "state") for name in ("death_rate", "people")
    )
    shares = people / people.sum("state")
    opening = shares.sel(year=1990).values
    for year in range(1990, 2017):
        incidence, diagnosis = rates.sel(year=year).values
        moves = {(0, 1): incidence, (1, 2): diagnosis}
        matrices = yearly_matrices(moves, deaths.sel(year=year).values)
        closing = np.einsum("sai,saij->saj", opening, matrices)
        closing /= closing.sum(axis=-1, keepdims=True)
        midyear = (opening + closing) / 2
        turning_20 = shares.sel(year=year + 1, age=[20]).values
        opening = np.concatenate([turning_20, closing[:, :-1]], axis=1)
    counts = midyear * people.sel(year=2016).values.sum(axis=-1, keepdims=True)
    flows = counts[..., :2] * np.stack([incidence, diagnosis], axis=-1)
    standard = pd.read_csv(DATA / "us/standard.csv", index_col="age_group")["population"]
    prevalence, rate = 0.0, 0.0
    for band, weight in (standard / standard.sum()).items():
        ages = slice(limits(band)[0] - 20, limits(band)[1] - 19)
        by_state = counts[:, ages].sum(axis=(0, 1))
        prevalence += weight * by_state[1:] / by_state.sum()
        rate += weight * flows[:, ages].sum(axis=(0, 1)) / by_state[:2]
    return prevalence, rate


def us_screening(inputs: Mapping[str, xr.DataArray], screened: bool) -> tuple[float, float]:
    """The discounted cost and QALYs for each adult of 2016, from one draw of the inputs."""
    number = {name: value.item() for name, value in inputs.items() if not value.ndim}
    people = inputs["people"].transpose("sex", "age", "state").values
    # The states are well, undiagnosed, found early and diagnosed.
    opening = np.insert(people, 2, 0, axis=-1) / people.sum()
    utilities = [0.87, 0.87, 0.87, number["diagnosed_utility"]]
    cost = qalys = 0.0
    for year in range(25):
        ages = np.minimum(np.arange(20, 100) + year, 99)
        now = {"year": year, "age": ages - 20}
        incidence, diagnosis = inputs["rates"].isel(now).transpose(..., "sex", "age").values
        deaths = inputs["deaths"].isel(now).transpose("sex", "age", "state").values
        deaths = np.insert(deaths, 2, deaths[..., 1] * number["treatment_hazard_ratio"], axis=-1)
        tests = screened * number["tests_a_year"] * ((ages >= 40) & (ages < 70))
        moves = {
            (0, 1): incidence,
            (1, 2): tests * number["sensitivity"],
            (1, 3): diagnosis,
            (2, 3): diagnosis,
        }
        closing = np.einsum("sai,saij->saj", opening, yearly_matrices(moves, deaths))
        years_lived = discounted_trapezoid(opening, closing, year, 0.03).sum(axis=0)
        cost += number["test_cost"] * tests @ years_lived[:, :2].sum(axis=1)
        cost += number["early_treatment_cost"] * years_lived[:, 2].sum()
        cost += number["diagnosed_cost"] * years_lived[:, 3].sum()
        qalys += years_lived.sum(axis=0) @ utilities
        opening = closing
    return cost, qalys


# gonorrhoea


class GonorrhoeaCase:
    """The expected losses from one infection, for each draw, by listing every course it can take.

    A spell is (utility, start, end), in years since the infection.
    """

    def __init__(self, inputs: Draws, sex: str, age: int) -> None:
        self.inputs = inputs
        risks = pd.read_csv(DATA / "gonorrhoea/death_risks.csv").query("sex == @sex")
        self._times = np.arange(0, 70, 0.001)
        ages = (age + self._times[:-1] + 0.0005).astype(int)
        death_rates = -np.log1p(-risks.set_index("age")["qx"].loc[ages].to_numpy())
        survival = np.exp(-0.001 * (np.cumsum(death_rates) - death_rates / 2))
        by_decade = np.array([0.922, 0.901, 0.871, 0.842, 0.823, 0.790, 0.736])
        background = by_decade[np.minimum(ages // 10 - 2, 6)]
        value = background * survival / 1.03 ** (self._times[:-1] + 0.0005)
        self._qalys_so_far = np.r_[0, np.cumsum(0.001 * value)]
        self.treatment_cost = (
            sum(inputs[f"{item}_cost"] for item in ("test", "azithromycin", "ceftriaxone", "visit"))
            + inputs["mild_reaction"] * inputs["mild_reaction_cost"]
            + inputs["severe_reaction"] * inputs["severe_reaction_cost"]
        )

    def _acute(self, name: str, chance: np.ndarray | float = 1.0) -> tuple:
        """A course: its chance, its cost and its spells."""
        spell = (self.inputs[f"{name}_utility"], 0, self.inputs[f"{name}_years"])
        return chance, self.inputs.get(f"{name}_cost", 0), [spell]

    def _in_or_out_of_hospital(self, name: str, chance: np.ndarray | float) -> list[tuple]:
        admitted = self.inputs[f"{name}_admitted"]
        return [
            (1 - chance, 0, []),
            self._acute(f"{name}_inpatient", chance * admitted),
            self._acute(f"{name}_outpatient", chance * (1 - admitted)),
        ]

    def _chronic(self, name: str) -> list[tuple]:
        chance = self.inputs[f"{name}_after_pid"]
        spell = (self.inputs[f"{name}_utility"], 5, 5 + self.inputs[f"{name}_years"])
        return [(1 - chance, 0, []), (chance, self.inputs[f"{name}_cost"], [spell])]

    def _qalys_lost(self, spells: list[tuple]) -> np.ndarray | float:
        if not spells:
            return 0.0
        changes = np.sort(np.broadcast_arrays(*(t for spell in spells for t in spell[1:])), axis=0)
        middles = (changes[1:] + changes[:-1]) / 2
        quality = np.prod(
            [np.where((start < middles) & (middles < end), u, 1) for u, start, end in spells],
            axis=0,
        )
        at_stake = np.diff(np.interp(changes, self._times, self._qalys_so_far), axis=0)
        return ((1 - quality) * at_stake).sum(axis=0)

    def _expected(self, *independent: list[tuple]) -> np.ndarray:
        """QALYs lost and cost, over every way of taking one course from each list."""
        total = np.zeros((2, len(self.treatment_cost)))
        for courses in product(*independent):
            chances, costs, spells = zip(*courses, strict=True)
            chance = np.prod(np.broadcast_arrays(*chances), axis=0)
            total[0] += chance * self._qalys_lost([spell for part in spells for spell in part])
            total[1] += chance * sum(costs)
        return total

    def _treated(self) -> np.ndarray:
        return np.array([0 * self.treatment_cost, self.treatment_cost])

    def woman(self, treated: np.ndarray, pid_if_asymptomatic: np.ndarray) -> np.ndarray:
        pid = (
            self._in_or_out_of_hospital("pid", 1.0),
            self._in_or_out_of_hospital("ectopic", self.inputs["ectopic_after_pid"]),
            self._chronic("pain"),
            self._chronic("infertility"),
        )
        symptoms, risk = [self._acute("women_symptoms")], self.inputs["pid_if_symptomatic"]
        if_symptomatic = (
            self._treated()
            + risk * self._expected(symptoms, *pid)
            + (1 - risk) * self._expected(symptoms)
        )
        if_not = treated * self._treated() + pid_if_asymptomatic * self._expected(*pid)
        share = self.inputs["women_symptomatic"]
        return share * if_symptomatic + (1 - share) * if_not

    def man(self, urethral: np.ndarray | float, symptomatic: np.ndarray, treated: np.ndarray):
        if_symptomatic = self._treated() + self._expected([self._acute("urethritis")])
        if_untreated = self._expected(
            self._in_or_out_of_hospital("epididymitis", self.inputs["epididymitis"]),
            self._in_or_out_of_hospital("dgi", self.inputs["dgi"]),
        )
        screened = treated * self._treated()
        if_silent = screened + (1 - treated) * if_untreated
        if_urethral = symptomatic * if_symptomatic + (1 - symptomatic) * if_silent
        return urethral * if_urethral + (1 - urethral) * screened


# ukpds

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


def ukpds_lifetimes(
    patients: pd.DataFrame, coefficients: pd.DataFrame, hba1c_shift: float, seed: int
) -> np.ndarray:
    """Each newly diagnosed patient's life-years and QALYs, as (year, outcome, patient).

    The shift in HbA1c lasts ten years. Runs with one seed share their random numbers.
    """
    rng, count = np.random.default_rng(seed), len(patients)
    equations = {
        name: dict(zip(rows["term"], rows["coefficient"], strict=True))
        for name, rows in coefficients.groupby("equation")
    }
    age, female = patients["age"].to_numpy(), patients["sex"].eq("female").to_numpy()
    centred = {
        "(hba1c{}-7.09)": patients["hba1c"].to_numpy() - 7.09,
        "(sbp{}-135.09)/10": (patients["sbp"].to_numpy() - 135.09) / 10,
        "(cholesterol_ratio{}-5.23)": patients["cholesterol_ratio"].to_numpy() - 5.23,
    }
    terms = {
        "intercept": 1,
        "(age_at_origin-52.59)": age - 52.59,
        "(age_at_origin-52.59)*sex=female": (age - 52.59) * female,
        "(age_at_origin-52.59)*sex=male": (age - 52.59) * ~female,
        "sex=female": female,
        "afro_caribbean": patients["afro_caribbean"].to_numpy(),
        "(bmi-27.77)": patients["bmi"].to_numpy() - 27.77,
        "atrial_fibrillation": 0,
        "pvd": 0,
        **dict.fromkeys(["smoker", "smoker_at_diagnosis"], patients["smoker"].to_numpy()),
        **{form.format("_at_diagnosis"): start for form, start in centred.items()},
        **{event: np.zeros(count, bool) for event in UTILITY_LOSSES},
    }

    def predictor(equation: str) -> np.ndarray:
        return sum(b * terms[term] for term, b in equations[equation].items() if term != "shape")

    def chance_of(equation: str, years: np.ndarray | int) -> np.ndarray:
        shape = equations[equation]["shape"]
        if equation.endswith("death"):  # Gompertz; the complications are Weibull.
            rise = np.exp(shape * years) * np.expm1(shape) / shape
        else:
            rise = (years + 1) ** shape - years**shape
        return -np.expm1(-np.exp(predictor(equation)) * rise)

    untreated = np.array(list(centred.values()))
    last_two_years = [untreated, untreated]
    alive, first_major, outcomes = np.ones(count, bool), np.full(count, -1), []
    for years in range(95):
        alive &= age + years < 120
        if not alive.any():
            break
        terms |= {"year": years + 1, "log(year)": np.log(years + 1), "year=2": years == 1}
        averages = np.mean(last_two_years, axis=0)
        for form, average, last in zip(centred, averages, untreated, strict=True):
            terms |= {form.format(".average"): average, form.format(".last"): last}
        terms["log(cholesterol_ratio.average/5.23)"] = np.log1p(averages[2] / 5.23)
        if years:
            untreated = np.array([predictor(f) for f in ("hba1c", "sbp", "cholesterol_ratio")])
        if years and years % 3 == 0:
            terms["smoker.last"] = terms["smoker"]
            terms["smoker"] = rng.random(count) < special.expit(predictor("smoker"))
        shift = np.array([[hba1c_shift * (years < 10)], [0], [0]])
        last_two_years = [last_two_years[1], untreated + shift]

        # Each patient tries the events in a random order, here as a random moment for each.
        moments = dict(zip([*UTILITY_LOSSES, "other_death"], rng.random((8, count)), strict=True))
        luck = dict(zip(moments, rng.random((8, count)), strict=True))
        died = luck["other_death"] < chance_of("other_death", years)
        death_moment = np.where(died, moments["other_death"], 1)
        earlier = {event: terms[event] for event in UTILITY_LOSSES}
        new = dict.fromkeys(UTILITY_LOSSES, False)
        # An event can bear on a later one of the same year. Three passes settle the longest
        # chain: heart failure or ischaemia, then infarction, then the other of those two.
        for _ in range(3):
            for event in UTILITY_LOSSES:
                for cause in UTILITY_LOSSES:
                    terms[cause] = earlier[cause] | (new[cause] & (moments[cause] < moments[event]))
                possible = alive & ~earlier[event] & (moments[event] < death_moment)
                if event in ("ihd", "heart_failure"):
                    possible &= ~terms["mi"]
                new[event] = possible & (luck[event] < chance_of(event, years))
        terms |= {event: earlier[event] | new[event] for event in UTILITY_LOSSES}

        has_major = np.any([terms[event] for event in MAJOR_EVENTS], axis=0)
        first_major = np.where(has_major & (first_major < 0), years, first_major)
        terms |= {
            "log(major_event.age/52.59)": np.log((age + first_major) / 52.59),
            "mi.this_year": new["mi"],
            "mi.earlier": earlier["mi"],
            "stroke.this_year": new["stroke"],
        }
        fatality = np.where(
            first_major == years,
            special.expit(predictor("event_fatality")),
            chance_of("diabetes_death", years - first_major),
        )
        died |= has_major & (rng.random(count) < fatality)
        lived = alive * np.where(died, 0.5, 1)
        utility = 0.78 - sum(loss * terms[event] for event, loss in UTILITY_LOSSES.items())
        outcomes.append([lived, lived * utility])
        alive &= ~died
    return np.array(outcomes)


# obesity-england

AGES = np.arange(111)
BMI_CATEGORIES = ["underweight", "normal", "overweight", "obese", "severely_obese"]
BMI_LIMITS = [16, 18.5, 25, 30, 40, 50]


def by_single_age(bands: Sequence[object], values: Sequence, missing: float = 0.0) -> np.ndarray:
    """Values for ages 0 to 110, from those of bands."""
    values = np.asarray(values, dtype=float)
    spread = np.full((len(AGES), *values.shape[1:]), missing)
    for band, value in zip(bands, values, strict=True):
        spread[limits(band)[0] : limits(band)[1] + 1] = value
    return spread


def ara_and_brazier(sex: str) -> np.ndarray:
    """The general population's EQ-5D score by age, held level below 16 and above 100."""
    age = AGES.clip(16, 100)
    return 0.9508566 + 0.0212126 * (sex == "male") - 0.0002587 * age - 0.0000332 * age**2


def england_death_rates(sex: str) -> np.ndarray:
    rows = pd.read_csv(DATA / "england/death_rates.csv").query("sex == @sex")
    return np.interp(AGES, rows["age"], rows["mx"])


def england_people(sex: str) -> np.ndarray:
    """By age in 2016. Those of 90 and over are spread as the life table's survivors are."""
    counts = pd.read_csv(DATA / "england/people.csv").query("sex == @sex")["population"].to_numpy()
    rates = england_death_rates(sex)[90:]
    survivors = np.exp(rates / 2 - rates.cumsum())
    return np.r_[counts[:90], counts[90] * survivors / survivors.sum()]


def england_births() -> np.ndarray:
    """The babies who are aged 0 as each of the years 2017 to 2035 opens."""
    table = pd.read_csv(DATA / "england/fertility.csv")
    fertility = by_single_age(table["age_group"], table["rate"])
    women, survival = england_people("female"), np.exp(-england_death_rates("female"))
    births = []
    for _ in range(19):
        births.append(women @ fertility)
        women = np.r_[0.488 * births[-1], (women * survival)[:-1]]
    return np.array(births)


def _chances_with_mean(target: np.ndarray, ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The baseline hazard by age for which the weighted sum of the chances over BMI is `target`."""
    low, high = np.full(len(AGES), 1e-14), np.full(len(AGES), 20.0)
    for _ in range(30):
        middle = np.sqrt(low * high)
        too_high = (weights * -np.expm1(-middle[:, None] * ratios)).sum(axis=1) > target
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return low


class EnglishDisease:
    """One disease in one sex. Its arrays are by age, and then by first or later year of illness."""

    def __init__(self, name: str, sex: str, onset_rate: np.ndarray | None) -> None:
        rows = pd.read_csv(DATA / "england/diseases.csv")
        rows = rows[rows["disease"].eq(name) & rows["sex"].isin([sex, "all"])]
        stated = {
            measure: by_single_age(bands["age_group"], bands["value"] / bands["per"])
            for measure, bands in rows.groupby("measure")
        }
        self.cost, self.utility = stated["cost"][0], stated.get("utility", [1.0])[0]
        self.incidence, self.onset_rate = stated.get("incidence", 0.0 * AGES), onset_rate
        if "survival_1" in stated:
            first, fifth = (
                np.where(stated[f"survival_{k}"], stated[f"survival_{k}"], 1) for k in "15"
            )
            self.survival = np.column_stack([first, (fifth / first) ** 0.25])
            cases = self._lifelong_cases(np.exp(-england_death_rates(sex)))
            self.prevalence = cases.sum(axis=1)
            self.share_in_first_year = cases[:, 0] / np.maximum(self.prevalence, 1e-300)
        else:
            self.prevalence, self.share_in_first_year = (
                stated.get("prevalence", 0.0 * AGES),
                0 * AGES,
            )
            deaths = stated.get("mortality", 0) / np.where(self.prevalence, self.prevalence, np.inf)
            self.survival = np.column_stack([1 - deaths] * 2)
        ratios = pd.read_csv(DATA / "england/relative_risks.csv")
        self._ratios = list(ratios.query("disease == @name and sex == @sex").groupby("age_group"))

    def _lifelong_cases(self, all_cause_survival: np.ndarray) -> np.ndarray:
        """A cancer's prevalence, in a cohort that has met today's rates all its life."""
        cases = np.zeros((len(AGES), 2))
        for age in AGES[:-1]:
            surviving = cases[age] @ self.survival[age]
            cases[age + 1] = (
                self.incidence[age] / all_cause_survival[age],
                surviving / (1 - cases[age].sum() + surviving),
            )
        return cases

    def ratio(self, ages: np.ndarray, bmi: np.ndarray) -> np.ndarray:
        """The relative risk, for BMIs as (age, percentile). Children have no BMI."""
        ratios = np.ones(bmi.shape)
        for band, steps in self._ratios:
            inside = (ages >= max(limits(band)[0], 16)) & (ages <= limits(band)[1])
            step = np.searchsorted(steps["from"], bmi[inside], side="right") - 1
            ratios[inside] = steps["ratio"].to_numpy()[step]
        return ratios


def england_expectations(
    sex: str, shares: xr.DataArray, onset_rates: Mapping[str, np.ndarray], shift: float
) -> dict[str, np.ndarray]:
    """What the microsimulation of one sex tends to as its size grows, for one draw.

    A person's percentile fixes their BMI for life. Given that, the diseases are independent and
    their survivals multiply, so each needs only its own small Markov chain, and the expectation is
    a sum over birth cohorts and percentiles. No random number is drawn.

    Args:
        sex: "female" or "male".
        shares: The trend's shares by year, age group and category.
        onset_rates: By single age, for the two diseases whose incidence is fitted.
        shift: The change in BMI from age 18.

    Returns:
        `new_cases` by disease; discounted `cost` and `qalys`; and `obese` and `adults` by year.
    """
    names = pd.read_csv(DATA / "england/diseases.csv")["disease"].unique()
    diseases = [EnglishDisease(name, sex, onset_rates.get(name)) for name in names]

    def bmi_at(year: int, ages: np.ndarray, percentiles: np.ndarray) -> np.ndarray:
        table = shares.sel(year=2016 + year, category=BMI_CATEGORIES).transpose("age_group", ...)
        below = by_single_age(table["age_group"].values, table.values.cumsum(axis=1), 1.0)
        return np.array(
            [
                np.interp(row, [0, *below[max(age, 16)]], BMI_LIMITS)
                for age, row in zip(ages, percentiles, strict=True)
            ]
        )

    # Baselines that give back the prevalence, the life table and the incidence in 2016.
    points = 2000
    bmi = bmi_at(0, AGES, np.tile((np.arange(points) + 0.5) / points, (len(AGES), 1)))
    ratios = [disease.ratio(AGES, bmi) for disease in diseases]
    start_baselines, prevalent, spared = [], [], []
    for disease, ratio in zip(diseases, ratios, strict=True):
        start_baselines.append(_chances_with_mean(disease.prevalence, ratio, 1 / points))
        prevalent.append(-np.expm1(-start_baselines[-1][:, None] * ratio))
        first = disease.share_in_first_year
        dying = 1 - first * disease.survival[:, 0] - (1 - first) * disease.survival[:, 1]
        spared.append(1 - prevalent[-1] * dying[:, None])
    spared_by_all = np.prod(spared, axis=0)
    other_survival = np.exp(-england_death_rates(sex)) / spared_by_all.mean(axis=1)
    onset_baselines = []
    for k, disease in enumerate(diseases):
        at_risk = other_survival[:, None] * (1 - prevalent[k]) * spared_by_all / spared[k] / points
        new = disease.incidence
        if disease.onset_rate is not None:
            new = -np.expm1(-disease.onset_rate) * at_risk.sum(axis=1)
        onset_baselines.append(_chances_with_mean(new, ratios[k], at_risk))

    # The cohorts yet to be born have negative ages. Each cohort's percentiles have an offset of
    # their own, so that the errors of the grid cancel between cohorts.
    points, first_ages = 400, np.arange(-19, 111)
    babies = england_births()[::-1] * (0.512 if sex == "male" else 0.488)
    people = np.r_[babies, england_people(sex)][:, None] / points
    percentiles = (np.arange(points) + (0.5 + 0.618034 * first_ages[:, None]) % 1) / points
    ages = first_ages.clip(0)
    bmi = bmi_at(0, ages, percentiles)
    # As (disease, state, cohort, percentile), with the states well, first year and later years.
    chains = []
    for disease, baseline in zip(diseases, start_baselines, strict=True):
        ill = -np.expm1(-baseline[ages, None] * disease.ratio(ages, bmi))
        first = disease.share_in_first_year[ages, None]
        chains.append([1 - ill, ill * first, ill * (1 - first)])
    chains = np.array(chains)
    costs, utilities = np.array([(disease.cost, disease.utility) for disease in diseases]).T

    def cost_and_qalys(people: np.ndarray, ages: np.ndarray) -> np.ndarray:
        unkilled = chains.sum(axis=1)
        alive, ill = people * unkilled.prod(axis=0), 1 - chains[:, 0] / unkilled
        quality = (1 - ill * (1 - utilities[:, None, None])).prod(axis=0)
        norm = ara_and_brazier(sex)[ages, None]
        return np.array([costs @ (alive * ill).sum(axis=(1, 2)), (alive * norm * quality).sum()])

    new_cases, amounts, obese, adults = np.zeros(len(diseases)), 0.0, [], []
    for year in range(20):
        born, ages = (first_ages + year >= 0)[:, None], (first_ages + year).clip(0, 110)
        bmi = bmi_at(year, ages, percentiles) + shift * (ages >= 18)[:, None]
        living_adults = (ages >= 16)[:, None] * people * chains.sum(axis=1).prod(axis=0)
        obese.append(living_adults[bmi >= 30].sum())
        adults.append(living_adults.sum())
        opening = cost_and_qalys(born * people, ages)
        people = people * np.where(born, other_survival[ages, None], 1)
        for chain, disease in zip(chains, diseases, strict=True):
            chain[1:] *= disease.survival[ages].T[..., None]
        # Those who die live half of the year, and a new disease counts from the next.
        amounts += (opening + cost_and_qalys(born * people, ages)) / 2 / 1.035 ** (year + 0.5)
        unkilled = chains.sum(axis=1)
        alive = born * people * unkilled.prod(axis=0)
        for k, disease in enumerate(diseases):
            well, first, later = chains[k]
            onsets = well * -np.expm1(-onset_baselines[k][ages, None] * disease.ratio(ages, bmi))
            new_cases[k] += (alive * onsets / unkilled[k]).sum()
            chains[k] = well - onsets, onsets, first + later
    return {
        "new_cases": new_cases,
        "cost": amounts[0],
        "qalys": amounts[1],
        "obese": np.array(obese),
        "adults": np.array(adults),
    }
