"""Two-way sensitivity analysis: two inputs over a grid, with the others at their base case."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.deterministic.base_case import describe_base_case
from epidraws.analyses.dials import Dial
from epidraws.analyses.runner import Run, Runner
from epidraws.core.errors import InputError, require_whole_number
from epidraws.decide.increments import Increment

_MOST_POINTS = 101


def two_way_analysis(runner: Runner, first: Dial, second: Dial, points: int) -> Analysis:
    """See `Model.two_way`."""
    require_whole_number("points", points, 2, _MOST_POINTS)
    grid = list(product(_numbers_along(first, points), _numbers_along(second, points)))
    outcomes = runner.outcomes([_run_at(runner, first, second, *numbers) for numbers in grid])
    rows = []
    for (first_number, second_number), run in zip(grid, outcomes, strict=True):
        best = run.best
        for position, strategy in enumerate(run.strategies):
            increment = Increment(np.nan, np.nan, np.nan, "reference")
            if strategy != run.reference:
                increment = run.increment(strategy, run.reference)
            rows.append(
                {
                    "first_input": first.name,
                    "first_value": first_number,
                    "second_input": second.name,
                    "second_value": second_number,
                    "strategy": strategy,
                    "cost": run.costs[position],
                    "effect": run.effects[position],
                    "net_benefit": run.net_benefit[position],
                    "icer": increment.icer,
                    "verdict": increment.verdict,
                    "best": strategy == best,
                }
            )
    table = pd.DataFrame(rows)

    wins = table.query("best")["strategy"].value_counts()
    counts = ", ".join(f"{strategy!r} at {count}" for strategy, count in wins.items())
    findings = [
        *describe_base_case(runner),
        f"Of {len(grid)} points over {first.name!r} and {second.name!r}, the best is {counts}.",
        *(f"For {dial.name!r}: {dial.meaning}" for dial in (first, second) if dial.meaning),
    ]

    from epidraws.analyses.deterministic.plots import two_way_plot

    plots = {"best": lambda: two_way_plot(table, first, second)}
    return Analysis(findings, {"two_way": table}, plots, runner.caveat)


def _numbers_along(dial: Dial, points: int) -> list[float]:
    """The values that were stated, or evenly spaced ones between the two ends."""
    dial.require_range()
    if len(dial.numbers) > _MOST_POINTS:
        raise InputError(f"{dial.name!r} has over {_MOST_POINTS} values, which is the limit.")
    if len(dial.numbers) > 2:
        return list(dial.numbers)
    low, high = dial.numbers
    numbers = np.linspace(low, high, points)
    if dial.is_whole and low % 1 == high % 1 == 0 and high - low > 1:
        numbers = np.unique(numbers.round())
    if dial.scale == "percentile":
        # Evenly spaced percentiles would crowd the values in the middle.
        lowest_score, highest_score = special.ndtri([low / 100, high / 100])
        numbers = 100 * special.ndtr(np.linspace(lowest_score, highest_score, points))
    return [low, *numbers[1:-1].tolist(), high]


def _run_at(
    runner: Runner, first: Dial, second: Dial, first_number: float, second_number: float
) -> Run:
    run = Run.at((first, first_number), (second, second_number))
    if first.target != second.target:
        return run
    # Two parts of one input, such as two strategies' prices.
    if first.moved is None or second.moved is None or (first.moved & second.moved).any():
        raise InputError(
            f"{first.name!r} and {second.name!r} move the same values, so they make no grid."
        )
    values = np.where(first.moved, first.value_at(first_number), second.value_at(second_number))
    return Run({first.target: values}, run.description)
