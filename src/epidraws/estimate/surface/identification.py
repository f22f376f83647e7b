"""Which rates the kinds of evidence can tell apart, however many people they count.

Each rate is free to vary with age, so at any one age there must be an equation for each. That is
so if the Jacobian of the measures by the rates has full column rank. The rank is the same at almost
all rates and shares, so it is found at arbitrary ones, a year into a cohort's course.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import expm, null_space

from epidraws.core.errors import quoted_list
from epidraws.estimate.surface.design import Block, Disease
from epidraws.estimate.surface.evidence import DEATHS
from epidraws.estimate.surface.weighted_sums import Part, measured_parts

# A complex step gives a derivative with no cancellation, so a zero is zero to the last digits.
_COMPLEX_STEP = 1e-20j
_NEGLIGIBLE = 1e-9


def identification_warnings(disease: Disease, blocks: Sequence[Block]) -> list[str]:
    """A message for each set of rates that some block's evidence leaves to the prior."""
    labels_by_rates: dict[tuple[str, ...], list[str]] = {}
    for block in blocks:
        if unidentified := unidentified_rates(disease, block.evidence):
            labels_by_rates.setdefault(tuple(unidentified), []).append(block.label)
    messages = []
    for rates, labels in labels_by_rates.items():
        whose = f" for {quoted_list(labels)}" if any(labels) else ""
        is_fatal = any(disease.transitions[name].target == len(disease.states) for name in rates)
        more = f"{DEATHS!r}, on a rate" if is_fatal else "a rate"
        messages.append(
            f"The evidence{whose} cannot identify {quoted_list(rates)}: other values fit it as "
            f"well, so the estimates rest on the prior. Add evidence on {more} or on another "
            "state's prevalence, or give a rate in known_rates."
        )
    return messages


def unidentified_rates(disease: Disease, evidence: pd.DataFrame) -> list[str]:
    """The fitted transitions whose rates can change while every measure stays as it is."""
    kinds = evidence[["measure", "is_rate"]].drop_duplicates().to_numpy()
    measures = [measured_parts(measure, is_rate, disease) for measure, is_rate in kinds]
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.2, 1, len(disease.transitions))
    opening = rng.uniform(0.2, 1, len(disease.states))
    steps = _COMPLEX_STEP * np.eye(len(rates))[: len(disease.fitted)]
    stepped = np.array([_measured(disease, measures, rates + step, opening) for step in steps])
    jacobian = stepped.imag.T / _COMPLEX_STEP.imag  # (measure, fitted transition)
    freedom = np.linalg.norm(null_space(jacobian, _NEGLIGIBLE), axis=1)
    return [name for name, free in zip(disease.fitted, freedom, strict=True) if free > 1e-6]


def _measured(
    disease: Disease,
    measures: Sequence[tuple[list[Part], list[Part]]],
    rates: np.ndarray,
    opening: np.ndarray,
) -> list[complex]:
    """Each measure's value, after a year at these rates."""
    states = len(opening)
    generator = np.zeros((states + 1, states + 1), complex)  # The last state is "dead".
    for rate, (source, target) in zip(rates, disease.transitions.values(), strict=True):
        generator[source, target] += rate
        generator[source, source] -= rate
    survivors = opening @ expm(generator)[:states, :states]
    shares = survivors / survivors.sum()

    def total(parts: list[Part]) -> complex:
        return complex(
            sum(shares[state] * (1 if move is None else rates[move]) for state, move in parts)
        )

    return [total(above) / (total(below) if below else 1) for above, below in measures]
