"""Checks on a projection's inputs taken together, which are made once, before it is run."""

from epidraws.core.errors import require_choice, warn
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import ENTRANTS, ON_STATE, START
from epidraws.project.cohort.strata import ALTERNATIVES, check_people_count_once
from epidraws.project.cohort.valuation import first_year_extra
from epidraws.project.outcomes import BY_SIZE


def check_setup(setup: Setup) -> None:
    """Refuse, or warn of, inputs that would run and give a number that was not meant."""
    named_by_user = setup.alternatives[len(ALTERNATIVES) :]
    for dim in named_by_user:
        require_choice("dimension in alternatives", dim, setup.grid.strata)
    check_people_count_once(setup.with_role(START), setup.with_role(ENTRANTS), setup.alternatives)
    _warn_of_first_year_extras(setup)


def _warn_of_first_year_extras(setup: Setup) -> None:
    """Warn where a first year's extra amount rests on a guess, or a long cycle would miss it."""
    for slot, amount in setup.with_role(ON_STATE).items():
        if first_year_extra(amount, str(slot)) is None:
            continue
        if setup.utilities.get(slot.outcome) == BY_SIZE:
            warn(
                f"{slot} is higher in the first year, and is taken to be a utility, {BY_SIZE}. "
                "A cost's excess would be charged once. Give the outcome a measure."
            )
        is_cost = slot.outcome not in setup.utilities
        is_moved_into = any(other.target == slot.source for other in setup.inputs)
        if is_cost and is_moved_into and setup.rules.cycle_length > 1:
            warn(
                f"{slot} has a first year's extra, which is charged only to those who start a "
                "cycle in that state, and cycles this long miss many. Put it on the moves into "
                "the state, or shorten the cycle."
            )
