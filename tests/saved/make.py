"""Saves one small result of each kind, from invented data, for later releases to open.

Run it under each major version of PyMC, for a new kind of result or a new format version. It adds
the files that are missing, and never replaces one.
"""

import shutil
import warnings
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import epidraws as ed
from epidraws.core.versions import FORMAT_VERSION
from epidraws.inputs import by

FEW = {"seed": 1, "draws": 10, "chains": 2, "warmup": 50, "progress": False}


def fits() -> dict:
    counts = pd.DataFrame({"group": ["a", "b", "c"], "cases": [5, 9, 14], "total": [90, 110, 100]})
    grid = ed.priors.Pooled(centre=[0.05, 0.1])
    surveys = pd.DataFrame(
        {
            "measure": "ill",
            "age_group": ["40-44", "45-49"],
            "period": [2000, 2002],
            "cases": [10, 20],
            "total": 200,
        }
    )
    disease = {
        "states": ["well", "ill"],
        "mortality": 0.01,
        "risk_ratios": 2,
        "age_range": (40, 49),
        "age_knots": 0,
    }
    trend = pd.DataFrame({"year": [2000, 2005], "no": [180, 170], "yes": [20, 30]})
    models = {
        "incidence": ed.Incidence(counts, events="cases", time="total", by="group"),
        "meta_analysis": ed.MetaAnalysis(counts, cases="cases", total="total"),
        "average": ed.MetaAnalysis(
            counts, cases="cases", total="total", prior=grid, leave_one_out=False
        ),
        "surface": ed.Surface(
            surveys, **disease, year_range=(2000, 2002), year_knots=0, forecast_to=2003
        ),
        "steady_surface": ed.Surface(surveys.drop(columns="period"), **disease),
        "trend": ed.Trend(trend, categories=["no", "yes"]),
        "multi_state": ed.MultiState(
            counts.assign(years=1),
            transitions={"onset": ("well", "ill")},
            start={"well": "total"},
            end={"ill": "cases"},
            time="years",
        ),
    }
    visits = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "t": [0, 1] * 3, "state": list("abaaab")})
    models["multi_state_visits"] = ed.MultiState(
        visits.assign(x=[0, 0, 1, 1, 1, 1]),
        person="id",
        time="t",
        state="state",
        transitions=[("a", "b")],
        covariates="x",
    )
    areas = pd.concat([counts.assign(age=age, x=[age % 3, 1, 0]) for age in (40, 41, 42)])
    models["incidence_with_terms"] = ed.Incidence(
        areas.rename(columns={"group": "area"}).assign(total=range(100, 109)),
        **{"events": "cases", "time": "total", "covariates": "x", "standard": "who"},
        **{"smooth": "age", "random": "area"},
    )
    arms = pd.concat([counts.assign(trial=trial, x=trial**2) for trial in (1, 2)])
    models["network"] = ed.Network(
        pd.concat([arms, counts[:2].assign(trial=3, x=0, cases=[7, 3])]).assign(
            total=range(90, 98)
        ),
        **{"study": "trial", "treatment": "group", "events": "cases", "total": "total"},
        **{"covariates": "x", "effects": ["fixed", "random"], "inconsistency": True},
    )
    lives = pd.DataFrame({"years": range(1, 25), "event": [1, 1, 0] * 8, "arm": list("ab") * 12})
    models["survival"] = ed.Survival(
        lives.assign(x=lives["years"] % 5),
        **{"events": "event", "time": "years", "by": "arm", "covariates": "x", "mortality": 0.01},
        distributions=["exponential", "spline"],
    )
    fitted = {name: model.fit(**FEW) for name, model in models.items()}
    survey = pd.DataFrame({"target": ["risk"], "observed": 4, "total": 10})
    unknown = ed.Model(lambda p: p, {"risk": ed.inputs.Beta(alpha=2, beta=2)})
    fitted["calibration"] = unknown.calibrate(survey, draws=10, chains=2)
    with TemporaryDirectory() as folder:
        fitted["incidence"].export(folder, "posterior")
        return fitted | {"imported": ed.load(folder)}


def others(rate) -> dict:
    onset = rate * by(strategy={"usual": 1, "new": 0.5})
    outcomes = {
        "cost": ed.Outcome(states={"ill": 10}, discount=0.03),
        "years": ed.Outcome(states={"well": 1}),
    }
    projection = ed.Markov(["well", "ill"], rates={("well", "ill"): onset}).project(
        "well", years=2, outcomes=outcomes
    )
    spell = ed.trees.Condition("flu", utility=0.5, duration=1, cost=9)
    people = pd.DataFrame(
        {"x": [1, 3, 2, 5, 4, 6] * 2, "years": range(1, 13), "event": [1, 1, 0] * 4}
    )
    return {
        "projection": projection,
        "partitioned_survival": ed.PartitionedSurvival(
            progression_free=onset, overall=0.02
        ).project(years=2),
        "decision": ed.Decision(projection["cost"], projection["years"], parameters={"rate": rate}),
        "simulation": projection.simulate(100, seed=1, progress=False),
        "burden": ed.trees.Tree(ed.trees.Chance({"ill": (rate, spell), "well": "rest"})).evaluate(
            cases=by(sex={"female": 2, "male": 1})
        ),
        "validation": ed.risk.Cox(
            people, events="event", time="years", covariates="x", folds=0
        ).fit(seed=1),
    }


STUDY = """
title = "Invented"
sampling = { draws = 10, chains = 2, warmup = 50 }
tables.counts.file = "counts.csv"
fits.onset = { model = "incidence", table = "counts", events = "cases", time = "years" }
[inputs]
ratio = { distribution = "lognormal", median = 0.6, log_sd = 0.2 }
rate = { fit = "onset", quantity = "rate" }
treated = { product = ["rate", "ratio"] }
[projections.cohort]
states = ["well", "ill"]
start.well = { table = "counts", value = "years" }
years = 2
rates.well.ill = { by = "strategy", values = { usual = "rate", new = "treated" } }
[results]
ill = { projection = "cohort", quantity = "final", select = { state = "ill" } }
"""


def save_study(folder: Path) -> None:
    """A study's model, with the fit that it needs and the summary that it should give again."""
    with TemporaryDirectory() as name:
        study = Path(name)
        (study / "counts.csv").write_text("cases,years\n9,120\n")
        (study / "study.toml").write_text(STUDY)
        ed.run(study / "study.toml", study / "results", progress=False)
        folder.mkdir()
        for file in ("model.nc", "onset.nc", "summary.csv"):
            shutil.copy(study / "results" / file, folder)


def save_abridged(file):
    """A projection that is too large to be saved whole in a results folder."""
    rate = ed.inputs.sample({"rate": ed.inputs.Gamma(mean=0.1, se=0.02)}, seed=1)["rate"]
    model = ed.Markov(["alive", "dead"], rates={("alive", "dead"): rate})
    model.project("alive", years=20)._save_among_results(file)


if __name__ == "__main__":
    if not (abridged := Path(__file__).with_name("abridged-format2.nc")).exists():
        save_abridged(abridged)
    warnings.simplefilter("ignore")  # Ten draws do not converge.
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}-pymc{version('pymc')[0]}"
    folder.mkdir(exist_ok=True)
    if not (folder / "study").exists():
        save_study(folder / "study")
    results = fits()
    results |= others(results["incidence"]["rate"].sel(group="a", drop=True))
    for name, result in results.items():
        if (folder / f"{name}.nc").exists():
            continue
        result.save(folder / f"{name}.nc")
        means = [float(result[quantity].mean()) for quantity in result.quantities]
        rows = pd.DataFrame({"file": name, "quantity": result.quantities, "mean": means})
        table = folder / "means.csv"
        rows.to_csv(table, mode="a", header=not table.exists(), index=False)
