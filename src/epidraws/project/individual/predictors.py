"""The compiled steps that move lifetimes' variables on, and keep their predictors up to date."""

import numpy as np

from epidraws.core.machine_code import Integer
from epidraws.project.individual.equations import (
    AGE,
    DURATION,
    EARLIER,
    LAST_YEAR,
    NOW,
    THIS_YEAR,
    TWO_YEAR_MEAN,
    VARIABLES_A_HISTORY,
    VARIABLES_A_PATH,
    YEAR,
)
from epidraws.project.individual.layout import (
    AFTER_EVENT,
    EACH_YEAR,
    EQUALS,
    LOG,
    LOGISTIC,
    PLAIN,
    Layout,
)
from epidraws.project.individual.lifetimes import (
    HAD_EVENT,
    STRATEGY,
    WHOLE_DURATION,
    LifetimeBlock,
)
from epidraws.project.individual.run import Run
from epidraws.project.simulation.streams import inner_no_allocation, uniform, unsigned

# Each year of a lifetime has this many random numbers. Each equation takes the one of its number,
# and the shuffle of the events takes them from the last backwards.
RANDOM_NUMBERS_A_YEAR = 128
# For an argument: numba would compile the function again for a plain 0.
ZERO = np.int64(0)


@inner_no_allocation
def changes_terms(stale_starts: np.ndarray, moment: Integer) -> bool:
    """Whether any term changes at this moment. To ask is far quicker than to update none."""
    return bool(stale_starts[moment + 1] > stale_starts[moment])


@inner_no_allocation
def update_predictors(
    layout: Layout,
    weights: np.ndarray,
    block: LifetimeBlock,
    moment: Integer,
    start: Integer,
    stop: Integer,
) -> None:
    """Work out the terms that change at this moment, for the lifetimes from `start` to `stop`.

    Each predictor that has such a term gains coefficient * (new value - old value). `weights` has
    the coefficient for each use of a term.
    """
    variables = block.variables
    terms = block.terms
    predictors = block.predictors
    first, end = unsigned(start), unsigned(stop)
    for stale in range(layout.stale_starts[moment], layout.stale_starts[moment + 1]):
        term = layout.stale_term[stale]

        # 1. The term's new value is the product of its pieces. It is stored, and its change kept.
        change = block.scratch
        first_piece, end_piece = layout.piece_starts[term], layout.piece_starts[term + unsigned(1)]
        if end_piece - first_piece == 1 and layout.piece_kind[first_piece] == PLAIN:
            # Most terms are one plain piece, which needs only one loop.
            variable = layout.piece_variable[first_piece]
            centre, factor = layout.piece_centre[first_piece], layout.piece_factor[first_piece]
            for life in range(first, end):
                new_value = (variables[variable, life] - centre) * factor
                change[life] = new_value - terms[term, life]
                terms[term, life] = new_value
        else:
            product = block.scratch
            for life in range(first, end):
                product[life] = 1.0
            for piece in range(first_piece, end_piece):
                values = variables[layout.piece_variable[piece], first:end]
                centre, factor = layout.piece_centre[piece], layout.piece_factor[piece]
                _multiply(product[first:end], layout.piece_kind[piece], values, centre, factor)
            for life in range(first, end):
                new_value = product[life]
                change[life] = new_value - terms[term, life]
                terms[term, life] = new_value

        # 2. Each equation that has the term moves by its coefficient times the change.
        for use in range(layout.use_starts[term], layout.use_starts[term + unsigned(1)]):
            equation = layout.use_equation[use]
            weight = weights[use]
            for life in range(first, end):
                predictors[equation, life] += weight * change[life]


@inner_no_allocation
def _multiply(
    product: np.ndarray, kind: int, values: np.ndarray, centre: float, factor: float
) -> None:
    """Multiply each lifetime's product by a piece of this kind, from its variable's values."""
    if kind == LOG:
        # Neighbours are often the same patient, so the last logarithm is kept. The age at an event
        # that has not happened is 0, and its term is then unused.
        last_seen = 0.0
        logarithm = 0.0
        for life in range(len(product)):
            if values[life] != last_seen:
                last_seen = values[life]
                logarithm = np.log(last_seen * factor) if last_seen > 0 else 0.0
            product[life] *= logarithm
    elif kind == EQUALS:
        for life in range(len(product)):
            product[life] *= np.float64(values[life] == centre)
    else:
        for life in range(len(product)):
            product[life] *= (values[life] - centre) * factor


@inner_no_allocation
def grow_older(layout: Layout, weights: np.ndarray, block: LifetimeBlock, alive: int) -> None:
    """Begin a new year, in which what was the present becomes the past."""
    variables = block.variables

    # 1. The clocks advance.
    for life in range(unsigned(alive)):
        variables[AGE, life] += 1
        variables[DURATION, life] += 1
        variables[YEAR, life] += 1
        block.status[WHOLE_DURATION, life] += 1

    # 2. Each risk factor's lagged value and moving average take in the year that has ended.
    for path in range(len(layout.path_interval)):
        row = layout.first_path_variable + VARIABLES_A_PATH * path
        for life in range(unsigned(alive)):
            variables[row + LAST_YEAR, life] = block.untreated[path, life]
            two_years = variables[row + NOW, life] + block.year_before[path, life]
            variables[row + TWO_YEAR_MEAN, life] = two_years / 2
            block.year_before[path, life] = variables[row + NOW, life]

    # 3. That year's events become earlier ones.
    for life in range(alive):
        if block.status[HAD_EVENT, life]:
            block.status[HAD_EVENT, life] = 0
            for history in range(layout.history_count):
                row = layout.first_history_variable + VARIABLES_A_HISTORY * history
                if variables[row + THIS_YEAR, life]:
                    variables[row + THIS_YEAR, life] = 0.0
                    variables[row + EARLIER, life] = 1.0
                    moment = AFTER_EVENT + history
                    if changes_terms(layout.stale_starts, moment):
                        update_predictors(layout, weights, block, moment, life, life + 1)

    update_predictors(layout, weights, block, EACH_YEAR, ZERO, alive)


@inner_no_allocation
def follow_paths(
    layout: Layout, run: Run, block: LifetimeBlock, draw: int, year: Integer, alive: int
) -> None:
    """Give each risk factor its value for this year.

    A treatment shifts what the event equations see, and leaves the path beneath as it was.
    """
    draw = min(draw, len(run.shifts) - 1)
    status = block.status
    for path in range(len(layout.path_interval)):
        equation = layout.event_count + path
        interval = layout.path_interval[path]
        centre, scale, lowest, highest = layout.path_rule[path]
        untreated = block.untreated[path, :alive]
        predictor = block.predictors[equation]
        seen = block.variables[layout.first_path_variable + VARIABLES_A_PATH * path]
        is_logistic = layout.form[equation] == LOGISTIC

        # 1. After the first year the untreated path takes its step. The commonest kind, which is
        # linear and yearly, has a loop with no branch.
        if year != 0 and interval == 1 and not is_logistic:
            for life in range(len(untreated)):
                untreated[life] = min(max(centre + scale * predictor[life], lowest), highest)
        elif year != 0:
            for life in range(len(untreated)):
                if np.uint32(status[WHOLE_DURATION, life]) % np.uint32(interval):
                    continue
                if is_logistic:
                    # It is yes with probability 1 / (1 + exp(-predictor)).
                    random = uniform(block.keys[life], year * RANDOM_NUMBERS_A_YEAR + equation)
                    untreated[life] = random * (1 + np.exp(-predictor[life])) < 1
                else:
                    untreated[life] = min(max(centre + scale * predictor[life], lowest), highest)

        # 2. The equations see that, plus the shift of any treatment that still lasts.
        for life in range(len(untreated)):
            seen[life] = untreated[life]
        for strategy in range(len(run.years_treated)):
            shift = run.shifts[draw, strategy, path]
            if shift != 0 and year < run.years_treated[strategy]:
                for life in range(len(untreated)):
                    if status[STRATEGY, life] == strategy:
                        seen[life] = min(max(untreated[life] + shift, lowest), highest)
