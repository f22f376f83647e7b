"""A decision's headline figures at its threshold, each with its Monte Carlo error."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epidraws.core.summaries import monte_carlo_error
from epidraws.decide.acceptability import Choice
from epidraws.decide.frontier import Frontier


def headline_table(
    outcomes: Mapping[str, np.ndarray],
    choice: Choice,
    frontier: Frontier,
    strategies: Sequence[str],
    evpi_error: float | None,
    people: float | None,
) -> pd.DataFrame:
    """A row for each figure and strategy.

    Args:
        outcomes: The draws of each outcome by its name, as (draw, strategy).
        choice, frontier, strategies: The decision's.
        evpi_error: The EVPI's Monte Carlo error, if noise makes it more than that of a mean.
        people: The discounted number whom the decision affects, if it is known.
    """
    rows = []

    def add(figure: str, strategy: str, value: float, mcse: float) -> None:
        rows.append({"figure": figure, "strategy": strategy, "value": value, "mcse": mcse})

    by_draw = {**outcomes, "probability_best": choice.credit, "expected_loss": choice.loss}
    for figure, draws in by_draw.items():
        means, errors = draws.mean(axis=0), monte_carlo_error(draws)
        for strategy, mean, error in zip(strategies, means, errors, strict=True):
            add(figure, strategy, mean, error)
    for position, icer in frontier.icers.items():
        add("icer", strategies[position], icer.ratio, icer.mcse)

    loss = choice.loss[:, choice.optimal]
    if evpi_error is None:
        evpi_error = float(monte_carlo_error(loss))
    add("evpi", "", loss.mean(), evpi_error)
    if people is not None:
        add("population_evpi", "", people * loss.mean(), people * evpi_error)
    return pd.DataFrame(rows)
