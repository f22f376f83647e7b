"""Cohort models built through the public API: the simplest one, and three that are published.

HIV: Briggs, Claxton and Sculpher (2006), example 2.5, as heemod reproduces it.
Sick-Sicker: Alarid-Escudero et al., Medical Decision Making 2023;43(1):3-20 and 21-41.
"""

import pandas as pd

import epidraws as ed

STRATEGIES = ["usual care", "A", "B", "AB"]
# The authors' weights, which are Simpson's the other way round.
WEIGHTS = [1 / 3, *(2 / 3 if time % 2 else 4 / 3 for time in range(1, 75)), 1 / 3]


def dying(rate=0.1, **settings):
    """Alive and dead, with one yearly rate between them."""
    return ed.Markov(["alive", "dead"], rates={("alive", "dead"): rate}, **settings)


def hiv():
    """Monotherapy, against two years of combination therapy with lamivudine."""

    def on_lamivudine(during, otherwise):
        combination = ed.inputs.by(cycle={"0-1": during, "2+": otherwise})
        return ed.inputs.by(strategy={"monotherapy": otherwise, "combination": combination})

    leaving = {
        "A": {"B": 350 / 1734, "C": 116 / 1734, "D": 17 / 1734},
        "B": {"C": 512 / 1258, "D": 15 / 1258},
        "C": {"D": 437 / 1749},
    }
    probabilities = {
        (source, target): probability * on_lamivudine(0.509, 1)
        for source, row in leaving.items()
        for target, probability in row.items()
    }
    care = {"A": 2756, "B": 3052, "C": 9007}
    costs = {state: cost + 2278 + on_lamivudine(2086.5, 0) for state, cost in care.items()}
    outcomes = {
        "cost": ed.Outcome(states=costs, discount=0.06),
        "effect": ed.Outcome(states=dict.fromkeys(care, 1)),
    }
    return ed.Markov(list("ABCD"), probabilities=probabilities).project(
        "A", years=20, outcomes=outcomes, correction="end"
    )


def sick_sicker(mortality=0.002, one_offs=False, correction=WEIGHTS):
    """Drug A raises the utility of the sick, and B slows their becoming sicker."""
    takes_drug_a = ed.inputs.by(strategy=dict(zip(STRATEGIES, [0, 1, 0, 1], strict=True)))
    takes_drug_b = ed.inputs.by(strategy=dict(zip(STRATEGIES, [0, 0, 1, 1], strict=True)))
    model = ed.Markov(
        ["H", "S1", "S2", "D"],
        rates={("H", "S1"): 0.15, ("S1", "H"): 0.5, ("S1", "S2"): 0.105 * 0.6**takes_drug_b},
        mortality=mortality,
        hazard_ratios={"S1": 3, "S2": 10},
        dead="D",
        conversion="death_first",
    )
    drugs = 12_000 * takes_drug_a + 13_000 * takes_drug_b
    on_moves = {("H", "S1"): 1000, **{(state, "D"): 2000 for state in ("H", "S1", "S2")}}
    outcomes = {
        "cost": ed.Outcome(
            states={"H": 2000, "S1": 4000 + drugs, "S2": 15_000 + drugs},
            transitions=on_moves if one_offs else {},
            discount=0.03,
        ),
        "effect": ed.Outcome(
            states={"H": 1, "S1": 0.75 + 0.2 * takes_drug_a, "S2": 0.5},
            transitions={("H", "S1"): -0.01} if one_offs else {},
            discount=0.03,
        ),
    }
    return model.project(
        "H", age=25, years=75, outcomes=outcomes, correction=correction, correct_one_offs=True
    )


def sick_sicker_by_age(shared, **settings):
    """The same, with a life table and with amounts on moves."""
    mortality = ed.inputs.life_table(shared / "cases/us_2015_mortality.csv", rate="mortality_rate")
    return sick_sicker(mortality, one_offs=True, **settings)


def hiv_decision(p, cost_discount=0.06, effect_discount=0.0, lifelong=False):
    """The HIV model as a function of four inputs, at GBP 7,000 a life-year."""

    def on_lamivudine(during, otherwise):
        combination = during if lifelong else ed.inputs.by(cycle={"0-1": during, "2+": otherwise})
        return ed.inputs.by(strategy={"monotherapy": otherwise, "combination": combination})

    leaving = {
        "A": {"B": 350 / 1734, "C": 116 / 1734, "D": 17 / 1734},
        "B": {"C": 512 / 1258, "D": 15 / 1258},
        "C": {"D": p["c_to_d"]},
    }
    probabilities = {
        (source, target): probability * on_lamivudine(p["relative_risk"], 1)
        for source, row in leaving.items()
        for target, probability in row.items()
    }
    care = {"A": 2756, "B": 3052, "C": p["care_in_c"]}
    costs = {state: cost + 2278 + on_lamivudine(p["price"], 0) for state, cost in care.items()}
    outcomes = {
        "cost": ed.Outcome(states=costs, discount=cost_discount),
        "effect": ed.Outcome(states=dict.fromkeys(care, 1), discount=effect_discount),
    }
    result = ed.Markov(list("ABCD"), probabilities=probabilities).project(
        "A", years=20, outcomes=outcomes, correction="end"
    )
    return ed.Decision(result["cost"], result["effect"], threshold=7000)


HIV_INPUTS = {"relative_risk": 0.509, "price": 2086.5, "care_in_c": 9007, "c_to_d": 437 / 1749}


def sick_sicker_to_calibrate(p):
    """Usual care against B, with the survival and the prevalence under usual care."""
    takes_drug = ed.inputs.by(strategy={"usual care": 0, "B": 1})
    model = ed.Markov(
        ["H", "S1", "S2", "D"],
        rates={("H", "S1"): 0.15, ("S1", "H"): 0.5, ("S1", "S2"): p["r"] * 0.6**takes_drug},
        mortality=0.002,
        hazard_ratios={"S1": p["h1"], "S2": p["h2"]},
        dead="D",
        conversion="death_first",
    )
    costs = {"H": 2000, "S1": 4000 + 13_000 * takes_drug, "S2": 15_000 + 13_000 * takes_drug}
    outcomes = {
        "cost": ed.Outcome(states=costs, discount=0.03),
        "qalys": ed.Outcome(states={"H": 1, "S1": 0.75, "S2": 0.5}, discount=0.03),
    }
    result = model.project("H", years=75, outcomes=outcomes, correction=WEIGHTS)
    trace = result["trace"].sel(strategy="usual care", drop=True)
    survival = 1 - trace.sel(state="D", drop=True)
    return {
        "decision": ed.Decision(result["cost"], result["qalys"]),
        "survival": survival,
        "prevalence": trace.sel(state=["S1", "S2"]).sum("state") / survival,
    }


SICK_SICKER_PRIORS = {
    "r": ed.inputs.Uniform(minimum=0.01, maximum=0.5),
    "h1": ed.inputs.LogNormal(median=2.5, log_sd=0.5),
    "h2": ed.inputs.LogNormal(median=8, log_sd=0.5),
}
# Simulated.
SICK_SICKER_TARGETS = pd.DataFrame(
    {
        "target": ["survival"] * 4 + ["prevalence"] * 3,
        "time": [5, 10, 20, 40, 5, 10, 20],
        "observed": [0.9874, 0.9670, 0.9038, 0.7300, 0.2682, 0.3561, 0.4796],
        "se": [0.002, 0.003, 0.005, 0.008, 0.010, 0.012, 0.015],
    }
)
