"""A block of lifetimes that are simulated side by side: how they start, and how they are tallied.

Each array of a block has a column for each lifetime, so that a loop over lifetimes vectorises. The
first `alive` columns are under way. When a lifetime ends, the last of those takes its column.
"""

from typing import NamedTuple

import numpy as np

from epidraws.core.machine_code import Integer
from epidraws.project.individual.equations import DURATION, VARIABLES_A_PATH
from epidraws.project.individual.layout import Layout
from epidraws.project.individual.run import (
    NEVER,
    ON_DEATH,
    ON_ENTRY,
    PLAIN_SUM,
    SUM_OF_SQUARES,
    WHILE_ALIVE,
    WHILE_TREATED,
    PatientTallies,
    Run,
)
from epidraws.project.simulation.streams import (
    child_key,
    draw_key,
    inner,
    inner_no_allocation,
    unsigned,
)

# Not 512, since rows a power of two apart would all fall in the same sets of the processor's cache.
BLOCK_SIZE = 504
# The rows of `LifetimeBlock.status`. HAD_EVENT is 1 once the present year has had an event.
# WHOLE_DURATION is the variable `duration` as an integer, by which baseline hazards are looked up.
PATIENT, STRATEGY, HORIZON, DEATH_YEAR, HAD_EVENT, WHOLE_DURATION = range(6)
_STATUS_ROWS = 6
# The events that take their leading random bits from one hash.
EVENTS_A_HASH = 5


class LifetimeBlock(NamedTuple):
    """The lifetimes under way.

    Attributes:
        reals: All the rows from `variables` to `year_before`, so that one loop can move a lifetime.
        integers: Likewise, the rows of `status` and of `onset`.
        variables: As (variable, lifetime), in the order of `Equations.variables`.
        terms: As (term, lifetime), each term's value when it was last worked out.
        predictors: As (equation, lifetime), the linear predictors.
        untreated: As (path, lifetime), each risk factor as it would be with no treatment.
        year_before: As (path, lifetime), each risk factor a year ago, with any treatment.
        status: As (row, lifetime), with the rows PATIENT to WHOLE_DURATION.
        onset: As (history, lifetime), the year of each event, or NEVER.
        keys: By lifetime, the key of its random numbers.
        scratch: By lifetime, room for a working value.
        hashes: As (hash, lifetime), this year's random bits that several events share.
        candidates: Room to list the lifetimes that may have an event this year.
        possible_events: By lifetime, a bit for each event that this year's screen has let through.
        event_order: Room for the order in which one lifetime's events are tried.
    """

    reals: np.ndarray
    integers: np.ndarray
    variables: np.ndarray
    terms: np.ndarray
    predictors: np.ndarray
    untreated: np.ndarray
    year_before: np.ndarray
    status: np.ndarray
    onset: np.ndarray
    keys: np.ndarray
    scratch: np.ndarray
    hashes: np.ndarray
    candidates: np.ndarray
    possible_events: np.ndarray
    event_order: np.ndarray


@inner
def new_block(layout: Layout, variable_count: int) -> LifetimeBlock:
    """An empty block, which is filled again and again."""
    term_count = len(layout.piece_starts) - 1
    path_count = len(layout.path_interval)
    terms_start = variable_count
    predictors_start = terms_start + term_count
    untreated_start = predictors_start + len(layout.form)
    year_before_start = untreated_start + path_count
    reals = np.zeros((year_before_start + path_count, BLOCK_SIZE))
    integers = np.zeros((_STATUS_ROWS + layout.history_count, BLOCK_SIZE), np.int64)
    return LifetimeBlock(
        reals=reals,
        integers=integers,
        variables=reals[:terms_start],
        terms=reals[terms_start:predictors_start],
        predictors=reals[predictors_start:untreated_start],
        untreated=reals[untreated_start:year_before_start],
        year_before=reals[year_before_start:],
        status=integers[:_STATUS_ROWS],
        onset=integers[_STATUS_ROWS:],
        keys=np.zeros(BLOCK_SIZE, np.uint64),
        scratch=np.zeros(BLOCK_SIZE),
        hashes=np.zeros((layout.event_count // EVENTS_A_HASH + 1, BLOCK_SIZE), np.uint64),
        candidates=np.zeros(BLOCK_SIZE, np.uint64),
        possible_events=np.zeros(BLOCK_SIZE, np.int64),
        event_order=np.zeros(layout.event_count, np.int64),
    )


@inner_no_allocation
def start_lifetimes(
    layout: Layout, run: Run, block: LifetimeBlock, unit: int, first_lifetime: int, alive: int
) -> None:
    """Fill the block with `alive` of a unit's lifetimes, from this one on.

    A unit's lifetimes are numbered by patient, then by replicate, and then by strategy.
    """
    draw, batch = divmod(unit, len(run.batch_edges) - 1)
    replicates = run.batch_edges[batch + 1] - run.batch_edges[batch]
    status = block.status

    # 1. Whose lifetime each is. The key leaves out the strategy, for common random numbers.
    for life in range(alive):
        patient_and_replicate, strategy = divmod(first_lifetime + life, len(run.years_treated))
        patient, replicate = divmod(patient_and_replicate, replicates)
        patient_key = child_key(draw_key(run.seed, draw), patient)
        block.keys[life] = child_key(patient_key, run.batch_edges[batch] + replicate)
        status[HORIZON, life] = run.horizon[patient]
        status[PATIENT, life] = patient
        status[STRATEGY, life] = strategy
        status[DEATH_YEAR, life] = NEVER
        status[HAD_EVENT, life] = 0

    # 2. The patient's variables and earlier events.
    for variable in range(len(block.variables)):
        for life in range(alive):
            block.variables[variable, life] = run.start[unsigned(status[PATIENT, life]), variable]
    for history in range(layout.history_count):
        for life in range(alive):
            block.onset[history, life] = run.onset[unsigned(status[PATIENT, life]), history]

    # 3. With every term at 0, a predictor is its intercept. `update_predictors` adds the rest.
    for term in range(len(block.terms)):
        for life in range(alive):
            block.terms[term, life] = 0.0
    for equation in range(len(layout.form)):
        draw_row = min(draw, len(run.coefficients) - 1)
        intercept = run.coefficients[draw_row, layout.intercept[equation]]
        for life in range(alive):
            block.predictors[equation, life] = intercept

    # 4. The clock, and the risk factors' past, which is taken to be as their present.
    for life in range(alive):
        status[WHOLE_DURATION, life] = block.variables[DURATION, life]
        for path in range(len(layout.path_interval)):
            level = block.variables[layout.first_path_variable + VARIABLES_A_PATH * path, life]
            block.untreated[path, life] = level
            block.year_before[path, life] = level


@inner_no_allocation
def end_lifetimes(
    run: Run,
    block: LifetimeBlock,
    draw: int,
    year: Integer,
    alive: int,
    discounted_years: np.ndarray,
    tallies: PatientTallies,
    first_patient: int,
) -> int:
    """Tally the lifetimes that end this year, by death or at their horizon. Gives the number left.

    A lifetime's outcomes follow from the years of its events, so nothing is added up before now.
    `discounted_years[outcome, t]` is the discounted length of the first t years. The tallies by
    group are those of one unit, and those by patient start at `first_patient`.
    """
    group_outcomes, group_events, patient_outcomes, patient_events = tallies
    status = block.status
    onset = block.onset
    yearly = run.yearly_amounts
    one_off = run.event_amounts
    discounts = run.discounts
    histories = len(onset)
    draw = min(draw, len(yearly) - 1)
    # Backwards, so that a lifetime which is moved to another column has been looked at already.
    for life in range(alive - 1, -1, -1):
        died = status[DEATH_YEAR, life] == year
        if not died and status[HORIZON, life] > year + 1:
            continue
        strategy = status[STRATEGY, life]
        group = run.group[status[PATIENT, life]]
        patient = status[PATIENT, life] - first_patient

        for outcome in range(len(discounts)):
            # 1. The discounted years alive and on treatment, and the amounts that anyone may have.
            last_year_share = run.death_year_credit if died else 1
            lived = discounted_years[outcome, year] + last_year_share * discounts[outcome, year]
            treatment_end = min(run.years_treated[strategy], year + 1)
            treated = min(lived, discounted_years[outcome, treatment_end])
            total = yearly[draw, strategy, outcome, histories + WHILE_ALIVE] * lived
            total += yearly[draw, strategy, outcome, histories + WHILE_TREATED] * treated
            if died:
                on_death = one_off[draw, strategy, outcome, histories + ON_DEATH]
                total += on_death * discounts[outcome, year]
            total += one_off[draw, strategy, outcome, histories + ON_ENTRY]

            # 2. A history counts from the start of its event's year. Only a new event is charged.
            for history in range(histories):
                began = onset[history, life]
                if began != NEVER:
                    with_history = lived - discounted_years[outcome, max(began, 0)]
                    total += yearly[draw, strategy, outcome, history] * with_history
                    if began >= 0:
                        on_event = one_off[draw, strategy, outcome, history]
                        total += on_event * discounts[outcome, began]

            # 3. The total and its square are tallied as integers, whose sums are exact.
            scaled = round(total * run.scales[PLAIN_SUM, outcome])
            group_outcomes[group, strategy, outcome] += scaled
            patient_outcomes[patient, strategy, PLAIN_SUM, outcome] += scaled
            scaled_square = round(total**2 * run.scales[SUM_OF_SQUARES, outcome])
            patient_outcomes[patient, strategy, SUM_OF_SQUARES, outcome] += scaled_square

        # 4. Each new event, and last the death, is counted in its year.
        for event in range(histories + 1):
            began = onset[event, life] if event < histories else status[DEATH_YEAR, life]
            if 0 <= began <= year:
                group_events[group, strategy, event, began] += 1
                patient_year = min(began, patient_events.shape[3] - 1)
                patient_events[patient, strategy, event, patient_year] += 1

        # 5. The last lifetime under way takes this one's column.
        alive -= 1
        block.keys[life] = block.keys[alive]
        for row in range(unsigned(len(block.reals))):
            block.reals[row, unsigned(life)] = block.reals[row, unsigned(alive)]
        for row in range(unsigned(len(block.integers))):
            block.integers[row, unsigned(life)] = block.integers[row, unsigned(alive)]
    return alive
