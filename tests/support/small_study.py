"""A study of one move, with a fit, a table and a distribution, and its closed form."""

import numpy as np

import epidraws as ed

COUNTS = "sex,cases,years\nfemale,30,1000\nmale,50,1000\n"
PEOPLE = "sex,share\nfemale,0.6\nmale,0.4\n"

STUDY = """
title = "Prevention"
[sampling]
draws = 500
[tables.counts]
file = "counts.csv"
[tables.people]
file = "people.csv"
source = "An invented census"
[fits.onset]
model = "incidence"
table = "counts"
events = "cases"
time = "years"
by = "sex"
[inputs]
ratio = { distribution = "gamma", mean = 0.6, se = 0.1, source = "An invented trial" }
price = { number = 25, measure = "cost", time_unit = "month" }
share = { table = "people", value = "share", by = "sex" }
treated_rate = { product = [{ fit = "onset", quantity = "rate" }, "ratio"] }
[projections.cohort]
states = ["well", "ill"]
start.well = "share"
years = 10
correction = "end"
rates.well.ill = { by = "strategy", values = { usual = { fit = "onset", quantity = "rate" }, drug = "treated_rate" } }
outcomes.cost.states.well = { by = "strategy", values = { usual = 0, drug = "price" } }
outcomes.qalys.states = { well = 1, ill = 0.5 }
outcomes.qalys.discount = 0.0
[decision]
costs = { projection = "cohort", quantity = "cost", sum_over = "sex" }
effects = { projection = "cohort", quantity = "qalys", sum_over = "sex" }
threshold = 10_000
population = 1000
[results]
ill = { projection = "cohort", quantity = "final", select = { state = "ill" } }
"""  # noqa: E501


def run_small_study(folder, more="", study=STUDY, **settings):
    """Its results, with `more` at the end of its file."""
    (folder / "counts.csv").write_text(COUNTS)
    (folder / "people.csv").write_text(PEOPLE)
    (folder / "study.toml").write_text(study + more)
    return ed.run(folder / "study.toml", progress=False, **settings)


def costs_and_qalys(rates, ratio=0.6, price=25, years=10, discount=0.0):
    """As (strategy, 2), from the rates by sex. The price is for a month."""
    times = np.arange(1, years + 1)
    rows = []
    for multiple, monthly_cost in [(1, 0), (ratio, price)]:
        well = np.array([0.6, 0.4]) @ np.exp(-np.outer(multiple * np.asarray(rates), times))
        qalys = (well + 0.5 * (1 - well)) / (1 + discount) ** times
        rows.append([12 * monthly_cost * well.sum(), qalys.sum()])
    return np.array(rows)
