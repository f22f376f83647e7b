"""The UKPDS model in the engine, against the same model vectorised in NumPy."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_new_process, run

import epidraws as ed

DATA = Path(__file__).parents[1] / "data/ukpds"
COHORT = pd.read_csv(DATA / "synthetic_cohort.csv")
MAJOR = ("mi", "heart_failure", "stroke", "amputation", "renal_failure")
DECREMENTS = {
    "ihd": 0.09,
    "mi": 0.055,
    "heart_failure": 0.108,
    "stroke": 0.164,
    "amputation": 0.28,
    "blindness": 0.074,
}


def in_numpy(replicates: int, rng: np.random.Generator) -> float:
    """Mean QALYs. The dead are dropped each year, and a random rank stands for the order."""
    table = pd.read_csv(DATA / "coefficients.csv")
    b = {name: own["coefficient"].to_numpy() for name, own in table.groupby("equation")}
    p = {name: np.tile(COHORT[name].to_numpy(float), replicates) for name in COHORT.columns[3:]}
    p["age"] = np.tile(COHORT["age"].to_numpy(), replicates) - 52.59
    p["female"] = np.tile(COHORT["sex"].eq("female").to_numpy(float), replicates)
    for short, own in (
        ("h", p.pop("hba1c") - 7.09),
        ("s", (p.pop("sbp") - 135.09) / 10),
        ("c", p.pop("cholesterol_ratio") - 5.23),
    ):
        p |= {short + part: own for part in ("", "_base", "_before")}
    everyone = len(p["age"])
    p |= {"smoker_base": p["smoker"], "first": np.full(everyone, -1)}
    p |= {name: np.zeros(everyone, bool) for name in (*DECREMENTS, "renal_failure")}
    qalys, t = 0.0, 0
    while count := len(p["age"]):
        h, s, c = ((p[own] + p[own + "_before"]) / 2 for own in "hsc")
        if t:
            p |= {own + "_before": p[own] for own in "hsc"}
            k = b["hba1c"]
            p["h"] = (
                k[0] + k[1] * np.log(t + 1) + k[2] * (t == 1) + k[3] * p["h"] + k[4] * p["h_base"]
            )
            k = b["sbp"]
            p["s"] = k[0] + k[1] * np.log(t + 1) + k[2] * p["s"] + k[3] * p["s_base"]
            k = b["cholesterol_ratio"]
            p["c"] = k[0] + k[1] * p["c"] + k[2] * p["c_base"]
        if t and t % 3 == 0:
            odds = np.exp(
                _sum(b["smoker"], t + 1, p["age"], p["female"], p["smoker"], p["smoker_base"])
            )
            p["smoker"] = 1.0 * (rng.random(count) < odds / (1 + odds))
        dead = _events(b, p, t, h, s, c, rng)
        utility = 0.78 - sum(loss * p[name] for name, loss in DECREMENTS.items())
        qalys += utility @ np.where(dead, 0.5, 1)
        alive = np.flatnonzero(~dead)
        p, t = {name: own[alive] for name, own in p.items()}, t + 1
    return qalys / everyone


def _sum(k, *terms):
    return k[0] + sum(own * term for own, term in zip(k[len(k) - len(terms) :], terms, strict=True))


def _events(b, p, t, h, s, c, rng):
    count, age, female, smoker = len(h), p["age"], p["female"], p["smoker"]
    names = (
        "other_death",
        "ihd",
        "heart_failure",
        "mi",
        "stroke",
        "blindness",
        "amputation",
        "renal_failure",
    )
    rank, new = dict(zip(names, rng.random((8, count), np.float32), strict=True)), {}

    def fires(name, baseline, *terms):
        return rng.standard_exponential(count) < baseline * np.exp(_sum(b[name], *terms))

    def gompertz(name, time):
        shape = b[name][1]
        return np.exp(shape * time) * (np.expm1(shape) / shape)

    def known(name, at):
        return p[name] | (new[name] & (rank[name] < rank[at]))

    def weibull(name, *terms):
        shape = b[name][1]
        in_time = ~(dead & (rank["other_death"] < rank[name]))
        new[name] = fires(name, (t + 1) ** shape - t**shape, *terms) & ~p[name] & in_time

    dead = fires(
        "other_death", gompertz("other_death", t), age * female, age * (1 - female), smoker
    )
    log_ratio = np.log1p(c / 5.23)
    weibull("ihd", age, female, h, s, log_ratio)
    weibull("heart_failure", age, p["bmi"] - 27.77, h, s)
    for name in ("ihd", "heart_failure"):
        new[name] &= ~p["mi"]
    weibull(
        "mi",
        age,
        female,
        p["afro_caribbean"],
        smoker,
        h,
        s,
        log_ratio,
        known("ihd", "mi"),
        known("heart_failure", "mi"),
    )
    for name in ("ihd", "heart_failure"):
        new[name] &= ~known("mi", name)
    weibull("stroke", age, female, smoker, h, s, c, 0, known("heart_failure", "stroke"))
    weibull("blindness", age, h)
    weibull("amputation", h, s, 0, known("blindness", "amputation"))
    weibull("renal_failure", s, known("blindness", "renal_failure"))
    earlier_mi, earlier = p["mi"], p["first"] >= 0
    p |= {name: p[name] | own for name, own in new.items()}
    is_first = np.any([new[name] for name in MAJOR], axis=0) & ~earlier
    p["first"] = np.where(is_first, t, p["first"])
    log_age = np.log1p((age + p["first"]) / 52.59)
    odds = np.exp(_sum(b["event_fatality"], log_age, h, new["mi"], new["stroke"]))
    dead |= is_first & (rng.random(count) < odds / (1 + odds))
    terms = (log_age, c, new["mi"], earlier_mi, new["stroke"], p["renal_failure"], p["amputation"])
    return dead | (
        earlier & fires("diabetes_death", gompertz("diabetes_death", t - p["first"]), *terms)
    )


def child(kind: str, lifetimes: str, setting: str = "0") -> dict[str, float]:
    """`setting` is our threads, or the replicates in one of NumPy's blocks; 0 for all."""
    replicates = round(int(lifetimes) / len(COHORT))
    model = ed.simulate.RiskEquations("ukpds", uncertain=False)
    settings = {"seed": 1, "progress": False, "workers": (kind == "ours" and int(setting)) or None}
    model.simulate(COHORT, replicates=2, **settings)
    started = time.perf_counter()
    if kind == "numpy":
        rng, block = np.random.default_rng(1), int(setting) or replicates
        qalys, error = np.mean([in_numpy(block, rng) for _ in range(replicates // block)]), np.nan
    else:
        result = model.simulate(COHORT, replicates=replicates, **settings)
        qalys, error = result["qalys"].item(), result.mcse("qalys").item()
    rate = replicates * len(COHORT) / (time.perf_counter() - started)
    return {"rate": rate, "qalys": qalys, "error": error}


def main() -> None:
    million = 260 * len(COHORT)
    plain = in_new_process(__file__, "numpy", million)
    print(
        "| | lifetimes a second | times NumPy | peak GB | mean QALYs |\n| --- | --- | --- | --- | "
        "--- |"
    )
    for label, own in (
        ("NumPy, a million lifetimes", plain),
        (
            "NumPy, in blocks that fit the processor's cache",
            in_new_process(__file__, "numpy", million, 10),
        ),
        ("epidraws, a million, one thread", in_new_process(__file__, "ours", million, 1)),
        ("epidraws, a million", ours := in_new_process(__file__, "ours", million)),
        ("epidraws, ten million", in_new_process(__file__, "ours", 10 * million)),
    ):
        print(
            f"| {label} | {own['rate']:,.0f} | {own['rate'] / plain['rate']:.1f} | "
            f"{own['peak_gb']:.2f} | {own['qalys']:.3f} |"
        )
    assert abs(ours["qalys"] - plain["qalys"]) < 4 * 2**0.5 * ours["error"]


if __name__ == "__main__":
    run(main, child)
