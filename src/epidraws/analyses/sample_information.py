"""The expected value of sample information (EVSI), by regression on simulated studies.

    EVSI = mean(max over strategies of E[net benefit | data]) - max of mean(net benefit)

Each draw of the probabilistic analysis gives one simulated study. The expectation is then a
regression of net benefit on those studies' totals, so the model is never run again.

Strong, Oakley, Brennan and Breeze (2015), Medical Decision Making 35:570.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.core.errors import InputError, ValueFault
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import format_number
from epidraws.decide.decision import Decision
from epidraws.decide.information import LEAST_DRAWS_TO_REGRESS
from epidraws.decide.regression import MOST_COLUMNS, regress
from epidraws.inference.future_data import FutureData

MAX_SIZES = 100
_LARGEST_SIZE = 1e12


class StudyCost(NamedTuple):
    """A study of size n costs fixed + n * each."""

    fixed: float
    each: float


def read_cost(fixed: float | None, each: float | None) -> StudyCost | None:
    if fixed is None and each is None:
        return None
    cost = StudyCost(fixed or 0.0, each or 0.0)
    if not all(0 <= amount < np.inf for amount in cost):
        raise InputError("fixed_cost and unit_cost must be numbers from 0.")
    return cost


def read_sizes(sizes: float | Sequence[float]) -> list[float]:
    """The user's sizes, once each and in rising order."""
    rising = np.unique(np.asarray(sizes, dtype=float))
    if not 1 <= len(rising) <= MAX_SIZES or not 1 <= rising[0] <= rising[-1] <= _LARGEST_SIZE:
        raise InputError(
            f"sizes must be 1 to {MAX_SIZES} numbers, each from 1 to {_LARGEST_SIZE:g}."
        )
    return [float(size) for size in rising]


def evsi_analysis(
    decision: Decision,
    designs: Sequence[FutureData],
    sizes: Sequence[float],
    cost: StudyCost | None,
    rng: np.random.Generator,
) -> Analysis:
    """See `Model.evsi`. The designs' draws are those of the decision."""
    net_benefit = decision._net_benefit()
    if len(net_benefit) < LEAST_DRAWS_TO_REGRESS:
        raise ValueFault(f"The EVSI needs {LEAST_DRAWS_TO_REGRESS} draws or more.")
    if any(len(design.means) != len(net_benefit) for design in designs):
        raise InputError(
            "The decision must have all the draws of the model's inputs, and no fewer."
        )
    people = decision._people
    if cost is not None and people is None:
        raise InputError("A net gain needs the people who benefit. Give the decision a population.")
    # Only differences between strategies matter, and they have far less noise than the totals.
    gains = net_benefit - net_benefit[:, [net_benefit.mean(axis=0).argmax()]]

    def value_of_knowing(statistics: Sequence[np.ndarray]) -> tuple[float, float]:
        estimate = regress([totals.astype(float) for totals in statistics], gains).evppi()
        return max(estimate.value - estimate.bias, 0.0), estimate.mcse

    studies = zip(*(design.simulate(sizes, rng) for design in designs), strict=True)
    table = pd.DataFrame([value_of_knowing(totals) for totals in studies], columns=["evsi", "mcse"])
    table.insert(0, "size", sizes)
    limit, _ = value_of_knowing([design.without_error for design in designs])
    if people is not None:
        table["population_evsi"] = people * table["evsi"]
    if people is not None and cost is not None:
        table["study_cost"] = cost.fixed + cost.each * table["size"]
        table["net_gain"] = table["population_evsi"] - table["study_cost"]
        table["net_gain_mcse"] = people * table["mcse"]

    from epidraws.analyses.plots import evsi_plot, net_gain_plot

    plots: PlotMakers = {"evsi": lambda: evsi_plot(table, limit)}
    if "net_gain" in table:
        plots["net_gain"] = lambda: net_gain_plot(table)
    findings = _findings(table, designs, limit, decision)
    return Analysis(findings, {"evsi": table}, plots, decision.caveat)


def _findings(
    table: pd.DataFrame, designs: Sequence[FutureData], limit: float, decision: Decision
) -> list[str]:
    findings = [
        f"The study of size n: {'; and '.join(design.description for design in designs)}.",
        f"At a threshold of {decision.threshold:,.10g}, a study of unlimited size would be worth "
        f"{format_number(limit)} a person, and perfect information on everything "
        f"{format_number(decision.evpi())}.",
    ]
    if any(design.without_error.shape[1] > MOST_COLUMNS for design in designs):
        findings.append(
            f"The study has over {MOST_COLUMNS} totals, which enter by their principal components, "
            "so its value may be too low."
        )
    if "net_gain" in table:
        best = table.loc[table["net_gain"].idxmax()]
        net_gain, error = map(format_number, best[["net_gain", "net_gain_mcse"]])
        gain = f"{net_gain} (Monte Carlo error {error})"
        if best["net_gain"] > 0:
            findings.append(
                f"Of these sizes, {best['size']:,.10g} has the highest net gain, {gain}."
            )
        else:
            findings.append(
                f"No study of these sizes repays its cost. The net gain is at best {gain}."
            )
    return findings
