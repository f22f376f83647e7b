"""sick-sicker: each strategy's cost and QALYs."""

import numpy as np

from support.study_references.common import Draws, discounted_trapezoid


def cost_and_qalys(inputs: Draws, with_a: bool, with_b: bool) -> tuple[np.ndarray, np.ndarray]:
    """One strategy's discounted cost and QALYs, for each draw."""
    slowing = inputs["b_progression_ratio"] if with_b else 1
    onset, recovery = (-np.expm1(-inputs[rate]) for rate in ("onset_rate", "recovery_rate"))
    progression = -np.expm1(-inputs["progression_rate"] * slowing)
    ratios = [np.ones_like(onset), inputs["sick_death_ratio"], inputs["sicker_death_ratio"]]
    survival = np.exp(-inputs["death_rate"] * np.array(ratios))
    drugs = (inputs["a_cost"] if with_a else 0) + (inputs["b_cost"] if with_b else 0)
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
