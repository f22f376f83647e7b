"""Coverage of incidence over simulated surveys, from smooth true surfaces that are not splines.

Each survey has the cells and effective sizes of NHANES's men. Its truth is drawn afresh, and is
run from 1900 with SciPy's `expm`, so the prevalence of 1990 is no spline either.
"""

import warnings

import numpy as np
from scipy.linalg import expm
from us_model import CELLS, surface

SURVEYS = 30
AGES, YEARS = np.arange(20, 100), np.arange(1990, 2017)
GROUPS = {
    "20-34": AGES < 35,
    "35-49": (AGES >= 35) & (AGES < 50),
    "50-64": (AGES >= 50) & (AGES < 65),
    "65+": AGES >= 65,
}
MEN = CELLS.query("sex == 'male'")
DESIGN = surface(MEN)._data[0]


def truth(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """People in each state, and onsets, as (year, age)."""
    peak, width, height = rng.uniform(55, 72), rng.uniform(16, 24), rng.uniform(0.009, 0.018)
    rise, turn, wave, phase = (
        rng.uniform(-0.2, 0.4),
        rng.uniform(1995, 2010),
        rng.uniform(0, 0.15),
        rng.uniform(0, 6.3),
    )
    finding, quickening = rng.uniform(0.12, 0.25), rng.uniform(-0.1, 0.3)
    ratios = np.r_[1, np.exp(rng.normal(DESIGN.ratios.log_mean, DESIGN.ratios.log_sd))]
    shares, people, onsets = np.tile([0.99, 0.004, 0.006], (80, 1)), [], []
    for year in range(1900, 2017):
        at = max(year - 1990, 0)
        trend = rise * np.tanh((year - turn) / 8) * (1.5 - AGES / 100) + wave * np.sin(
            year / 3.5 + phase
        )
        incidence = (0.0004 + height * np.exp(-(((AGES - peak) / width) ** 2) / 2)) * np.exp(trend)
        diagnosis = finding * np.exp(
            quickening * np.tanh((year - 2003) / 10) + 0.2 * np.sin(AGES / 20)
        )
        ratio = ratios[DESIGN.ratios.ratio_of[at]].T
        death = ratio * (DESIGN.mortality[at] / (ratio * shares).sum(axis=1))[:, None]
        generator = np.zeros((80, 3, 3))
        generator[:, 0, 1], generator[:, 1, 2] = incidence, diagnosis
        generator[:, range(3), range(3)] = -generator.sum(axis=2) - death
        closing = np.einsum("ai,aij->aj", shares, expm(generator))
        closing /= closing.sum(axis=1, keepdims=True)
        if year >= 1990:
            people.append(DESIGN.people[at, :, None] * (shares + closing) / 2)
            onsets.append(people[-1][:, 0] * incidence)
        shares = np.vstack([shares[:1], closing[:-1]])
    return np.array(people), np.array(onsets)


def main() -> None:
    warnings.simplefilter("ignore")  # Every fit counts, whatever its diagnostics say.
    rng, inside = np.random.default_rng(1), []
    for seed in range(SURVEYS):
        people, onsets = truth(rng)
        survey = DESIGN.evidence[["measure", "age_group", "period"]].assign(
            sex="male", total=DESIGN.evidence["size"].round()
        )
        chances = []
        for row in survey.itertuples():
            first, last = map(int, row.period.split("-"))
            cell = people[(first <= YEARS) & (last >= YEARS)][:, GROUPS[row.age_group]].sum(
                axis=(0, 1)
            )
            chances.append(cell[1 + (row.measure == "diagnosed")] / cell.sum())
        survey["cases"] = rng.binomial(survey["total"].astype(int), chances)
        fit = surface(survey).fit(seed=seed, chains=2, draws=400, warmup=150, progress=False)
        draws = fit["rate"].sel(transition="incidence", sex="male", age_group=list(GROUPS))
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        true = np.array(
            [onsets[:, own].sum(axis=1) / people[:, own, 0].sum(axis=1) for own in GROUPS.values()]
        )
        inside.append((lower <= true) & (true <= upper))
    covered = np.array(inside)
    error = covered.mean(axis=(1, 2)).std(ddof=1) / np.sqrt(SURVEYS)
    print(f"all: {covered.mean():.1%} (standard error {error:.1%})")
    for place, group in enumerate(GROUPS):
        periods = np.split(covered[:, place], [10, 20], axis=1)
        print(group, *(f"{own.mean():.1%}" for own in periods), "(1990-1999, 2000-2009, 2010-2016)")


main()
