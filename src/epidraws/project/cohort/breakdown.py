"""A projection's outcomes by state, move and kind of cost, with its life-years and events.

Each piece is made an outcome, and the engine is run again. So a piece follows every convention
that the total does.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import Draws
from epidraws.core.errors import EpidrawsWarning
from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.project.cohort.engine import Engine, chunks_of_draws
from epidraws.project.cohort.planning import plan_of
from epidraws.project.cohort.quantities import compute_quantity
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import KIND, ON_ENTRY, ON_MOVE, TRANSITION_ROLES, Slot
from epidraws.project.simulation.amounts import LIFE_YEARS

ALL = "all"
EVENTS = "events"
# The kind of an amount that has none, in an outcome whose others have.
_OTHER = "other"
# A first year's extra cost is found from the sum of the kinds, so they may not add up to it.
_BETWEEN_KINDS = "between kinds"
_ROUNDING = 1e-9
_VALUES_A_RUN = 20_000_000


class _Row(NamedTuple):
    """What a row of the table is about, but for its stratum."""

    outcome: str
    part: str
    kind: str


class _Piece(NamedTuple):
    """One amount, which is to be added up by itself at this discount rate."""

    slot: Slot
    amount: xr.DataArray
    discount: float


# By row, its draws as (stratum, draw).
_Totals = dict[_Row, np.ndarray]


def breakdown_table(setup: Setup, results: xr.Dataset) -> pd.DataFrame:
    """The table that `Projection.breakdown` describes."""
    discounted = dict(_pieces_of_outcomes(setup))
    undiscounted = {row: piece._replace(discount=0.0) for row, piece in discounted.items()}
    # A move is counted in full, even where its cost would take the cycle correction.
    events = _added_up(replace(setup, correct_one_offs=False), dict(_counts_of_moves(setup)))
    columns = {
        "discounted": _with_subtotals(_added_up(setup, discounted)),
        "undiscounted": _with_subtotals(_added_up(setup, undiscounted)),
    }
    columns["undiscounted"] |= _life_years(setup, results) | events
    return _as_table(columns, setup)


def _pieces_of_outcomes(setup: Setup) -> Iterator[tuple[_Row, _Piece]]:
    """Every amount whole, as the kind "all"; and in an itemised outcome, each kind of it."""
    itemised_outcomes = {slot.outcome for slot in setup.itemised}
    for slot, amount in setup.inputs.items():
        if not slot.outcome:
            continue
        by_kind = {_OTHER: amount} if slot.outcome in itemised_outcomes else {}
        if slot in setup.itemised:
            kinds = setup.itemised[slot]
            by_kind = {str(kind): kinds.sel({KIND: kind}, drop=True) for kind in kinds[KIND].values}
        for kind, amount_of_kind in {**by_kind, ALL: amount}.items():
            piece = _Piece(slot, amount_of_kind, setup.discounts[slot.outcome])
            yield _Row(slot.outcome, _part_name(slot), kind), piece


def _counts_of_moves(setup: Setup) -> Iterator[tuple[_Row, _Piece]]:
    """An amount of 1 on each move that can be made."""
    moves = [
        slot.move
        for slot, entry in setup.inputs.items()
        if slot.role in TRANSITION_ROLES and entry.values.any()
    ]
    for source, target in dict.fromkeys([*moves, *setup.rules.rest.items()]):
        if source != target:
            slot = Slot(ON_MOVE, source, target)
            yield _Row(EVENTS, _part_name(slot), ALL), _Piece(slot, Draws(1.0), 0.0)


def _part_name(slot: Slot) -> str:
    if slot.role == ON_ENTRY:
        return "start"
    if slot.role == ON_MOVE:
        return f"{slot.source} -> {slot.target}"
    return f"state {slot.source}" if slot.source in (ALL, "start") else slot.source


def _added_up(setup: Setup, pieces: Mapping[_Row, _Piece]) -> _Totals:
    """Each piece's total. The draws go in chunks, since every piece is kept for every cycle."""
    if not pieces:
        return {}
    names = [f"piece {number}" for number in range(len(pieces))]
    named = list(zip(names, pieces.values(), strict=True))
    # The model's amounts stay, since they may be what makes a stratum or a tunnel state.
    inputs = {**setup.inputs}
    inputs |= {piece.slot._replace(outcome=name): piece.amount for name, piece in named}
    utilities = {
        name: "as stated" for name, piece in named if piece.slot.outcome in setup.utilities
    }
    discounts = {name: piece.discount for name, piece in named}
    of_pieces = replace(
        setup, inputs=inputs, discounts=discounts, utilities=utilities, age_groups=[]
    )

    values_a_draw = len(pieces) * setup.cycles * setup.grid.stratum_count
    totals = []
    for draws in chunks_of_draws(len(setup.draws), _VALUES_A_RUN // values_a_draw):
        with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
            # Each was raised when the projection was made.
            totals.append(Engine(plan_of(of_pieces.at_draws(draws))).run().by_cycle.sum(axis=1))
    return dict(zip(pieces, np.concatenate(totals, axis=-1), strict=True))


def _with_subtotals(totals: _Totals) -> _Totals:
    """Outcome by outcome: its parts, and then their sums by kind and in all."""
    with_subtotals: _Totals = {}
    for outcome in dict.fromkeys(row.outcome for row in totals):
        rows = {row: draws for row, draws in totals.items() if row.outcome == outcome}
        by_kind: dict[str, np.ndarray] = {}
        for row, draws in rows.items():
            by_kind[row.kind] = by_kind.get(row.kind, 0) + draws
        whole = by_kind.pop(ALL)
        if by_kind and not np.allclose(sum(by_kind.values()), whole, rtol=_ROUNDING):
            by_kind[_BETWEEN_KINDS] = whole - sum(by_kind.values())
        with_subtotals |= rows
        for kind, draws in {**by_kind, ALL: whole}.items():
            with_subtotals[_Row(outcome, ALL, kind)] = draws
    return with_subtotals


def _life_years(setup: Setup, results: xr.Dataset) -> _Totals:
    """The years in each living state, unless one of the user's outcomes has that name."""
    if LIFE_YEARS in setup.discounts:
        return {}
    occupancy = compute_quantity("occupancy", setup, results)
    years = occupancy.sum("cycle", skipna=False) * setup.rules.cycle_length
    by_state = {
        _Row(LIFE_YEARS, _part_name(Slot("", state)), ALL): years.sel(state=state)
        .transpose(*setup.grid.strata, "draw")
        .values.reshape(setup.grid.stratum_count, -1)
        for state in setup.rules.living
    }
    return _with_subtotals(by_state)


def _as_table(columns: Mapping[str, _Totals], setup: Setup) -> pd.DataFrame:
    """A row for each `_Row` and stratum."""
    strata = pd.DataFrame(index=[0])
    for dim, labels in setup.grid.strata.items():
        strata = strata.merge(pd.DataFrame({dim: labels}), how="cross")
    tables = []
    for row in columns["undiscounted"]:
        figures = {}
        for column, totals in columns.items():
            draws = totals.get(row, np.full((len(strata), 1), np.nan))
            figures[column] = draws.mean(axis=1)
            if len(setup.draws) > 1:
                limits = np.quantile(draws, INTERVAL_QUANTILES, axis=1)
                figures[f"{column}_lower"], figures[f"{column}_upper"] = limits
        about = pd.DataFrame([row] * len(strata))
        tables.append(pd.concat([about, strata, pd.DataFrame(figures)], axis=1))
    return pd.concat(tables, ignore_index=True)
