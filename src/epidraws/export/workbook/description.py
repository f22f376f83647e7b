"""A cohort model in terms, as the engine describes it to the workbook.

A state here is a position among `TransitionMatrices.states`, and so may be a tunnel state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epidraws.export.contents import DecisionDraws, TransitionMatrices
from epidraws.export.workbook.arrays import Formulas
from epidraws.export.workbook.terms import Stated, Term

# A move's two states, as (from, to).
Pair = tuple[int, int]


class Lookup(NamedTuple):
    """An input's value in each cycle, for each starting cohort and stratum.

    Attributes:
        terms: Its distinct values.
        positions: Which of them holds, as (cycle, cohort, stratum). An axis may have length one.
    """

    terms: Sequence[Term]
    positions: np.ndarray


@dataclass(frozen=True)
class LiveOutcome:
    """One outcome's amounts, by the parts that `contents.py` names.

    Attributes:
        yearly, first_year_extras: Both by state, and for a year.
        adjusted_stayers: The states that need the part `OF_STAYERS`.
    """

    name: str
    discount: Stated
    yearly: Mapping[int, Lookup]
    first_year_extras: Mapping[int, Lookup]
    on_moves: Mapping[Pair, Lookup]
    on_starting: Lookup | None
    adjusted_stayers: Sequence[int]


@dataclass(frozen=True)
class LiveMatrix:
    """What the transition matrix is made from.

    Attributes:
        entries: Yearly rates, or probabilities for a cycle, as the conversion has it.
        death_rates: Yearly rates that act before the entries; or in continuous time, beside them.
        takes_rest: By state, the state that takes what is left of its row.
        onward: By state, where those who stay are a cycle later.
        landings: In continuous time, those who came into one of these states during a cycle are in
            the other when it ends.
        fastest_rate: No state is left at a higher yearly rate in any draw.
    """

    entries: Mapping[Pair, Lookup]
    death_rates: Mapping[Pair, Lookup]
    takes_rest: Mapping[int, int]
    onward: Sequence[int]
    landings: Mapping[int, int]
    fastest_rate: float


@dataclass(frozen=True)
class LiveDecision:
    """Each strategy's cost and effect, as terms in the order of the strategies in `draws`."""

    draws: DecisionDraws
    costs: Sequence[Term]
    effects: Sequence[Term]


@dataclass(frozen=True)
class LiveCohort:
    """All that a workbook is made from.

    Attributes:
        model, base_case: What the engine makes of all the draws, and of the inputs' base case.
        start: The people in each state at time 0.
        corrects_one_offs: Whether the cycle correction weights one-off amounts too.
        totals: Each outcome's cells on the sheet Results, by stratum, for a decision to use.
        title, remarks: A study's title; and its description and assumptions, and what is left out.
    """

    model: TransitionMatrices
    base_case: TransitionMatrices
    matrix: LiveMatrix
    start: Mapping[int, Lookup]
    outcomes: Sequence[LiveOutcome]
    corrects_one_offs: bool
    totals: Mapping[str, Formulas]
    title: str = ""
    decision: LiveDecision | None = None
    remarks: Sequence[str] = field(default_factory=list)
