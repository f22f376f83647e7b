"""Laying out the whole workbook, and checking it against the engine before it is written."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from epidraws.core.durations import describe_duration
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.summaries import stratum_name
from epidraws.export.cohorts import Cohorts
from epidraws.export.note import Written, provenance_lines
from epidraws.export.selection import Selection
from epidraws.export.workbook import inputs, psa, results
from epidraws.export.workbook.about import about_sheet
from epidraws.export.workbook.arrays import checked_draws
from epidraws.export.workbook.description import LiveCohort
from epidraws.export.workbook.exponential import cells_a_matrix
from epidraws.export.workbook.lookups import DistinctRows, at_start
from epidraws.export.workbook.settings import Settings
from epidraws.export.workbook.sheets import MAX_COLUMNS, Column, Sheet
from epidraws.export.workbook.stored import StoredMatrices
from epidraws.export.workbook.terms import (
    Calculated,
    Cell,
    Constant,
    Stated,
    Term,
    Total,
    cells_behind,
    formula,
)
from epidraws.export.workbook.trace import Amounts, Trace, amount_lookups, sheet_names
from epidraws.export.workbook.transitions import (
    lay_out_transitions,
    matrices_sheet,
    transition_lookups,
)
from epidraws.export.workbook.writing import write_sheets

FILE_NAME = "model.xlsx"
MAX_FORMULAS = 1_500_000
_MOST_CELLS_OF_EXPONENTIAL = 600_000
# A stored number takes about 12 bytes of the file.
_USUAL_STORED_CELLS = 1_000_000
_MOST_STORED_CELLS = 3_000_000
_COLUMNS_AN_OUTCOME = 4
_SAME_TOTALS = 1e-8
_SMALLER = "Select fewer ages, years or strata, or export to hesim or heemod."


class Workbook:
    """The laid-out workbook. Whatever it cannot express is refused as it is made.

    Attributes:
        facts: What the sheet About and the export's note say of it.
    """

    def __init__(self, model: LiveCohort, selection: Selection) -> None:
        self._cohorts = cohorts = Cohorts(selection)
        _require_expressible(model, cohorts)
        self.model = model = _with_decision_if_whole(model, cohorts)
        self._settings = Settings.of(model, cohorts)
        self._addresses = inputs.Addresses()
        self._charts: list[psa.Chart] = []
        # The chosen draw's number, its row on Draws, and its row where the base case comes first.
        self._draw, self._draw_row, self._run_row = (
            Cell([value], name)
            for name, value in {"draw": 0.0, "draw row": 0.0, "psa row": 1.0}.items()
        )
        structural_cells = [self._draw, self._draw_row, self._run_row, self._settings.cycle_length]
        self._addresses.name([*structural_cells, *self._settings.inputs])
        with np.errstate(
            all="ignore"
        ):  # As in a spreadsheet, both branches of an IF are worked out.
            self._lay_out()

    def write(self, folder: Path) -> Written:
        write_sheets(folder / FILE_NAME, self._sheets, self._charts, self._addresses)
        return Written(self.facts, f"Open {FILE_NAME}. Its first sheet explains the others.")

    def _lay_out(self) -> None:
        model, cohorts, settings = self.model, self._cohorts, self._settings
        matrix_rows = DistinctRows(transition_lookups(model), cohorts)
        amount_rows = DistinctRows(amount_lookups(model), cohorts)
        stored = None
        is_continuous = model.model.conversion == "exponential"
        if is_continuous and len(matrix_rows) * cells_a_matrix(model) > _MOST_CELLS_OF_EXPONENTIAL:
            stored = StoredMatrices(model, cohorts, matrix_rows.first_uses, self._run_row)
            warn(
                "The matrix exponential is too large for formulas, so the transition probabilities "
                "are stored for each draw, and a change of a rate has no effect in the workbook."
            )
        behind_matrices = cells_behind(matrix_rows.every_term)
        cells = cells_behind(
            [*matrix_rows.every_term, *amount_rows.every_term, *self._other_terms()]
        )
        stated = inputs.in_order([cell for cell in cells if isinstance(cell, Stated)])
        uncertain = [cell for cell in stated if cell.draws is not None]
        size = self._settle_size(len(uncertain), stored)

        transitions = lay_out_transitions(model, matrix_rows, settings, stored)
        amounts = Amounts.of(model, amount_rows)
        traces = [
            Trace(name, strategy, model, cohorts, transitions, amounts, settings)
            for strategy, name in enumerate(sheet_names(cohorts.strategies))
        ]
        checks = {"Every row of the trace sums to its cohort": [trace.check for trace in traces]}
        front, psa_sheets, checks_sheet = self._results(traces, checks | transitions.checks)

        selection = cohorts.selection
        draws, columns = inputs.draws_sheet(uncertain, selection.draws, selection.draw_numbers)
        without_effect = set(behind_matrices if stored else ())
        arguments = (columns, self._draw, self._draw_row, without_effect, self._addresses)
        self._sheets = [front, inputs.inputs_sheet(stated, *arguments)]
        if calculated := [cell for cell in cells if isinstance(cell, Calculated)]:
            self._sheets.append(inputs.calculations_sheet(calculated, self._addresses))
        self._sheets += filter(None, [matrices_sheet(transitions, cohorts)])
        self._sheets += [transitions.sheet, amounts.sheet, *(trace.sheet for trace in traces)]
        self._sheets += [
            *psa_sheets,
            *([draws] if uncertain else []),
            *transitions.workings,
            checks_sheet,
        ]
        self._add_constants_and_about(size, stored)

    def _other_terms(self) -> list[Term]:
        """All that rests on the inputs, beside the transitions and the amounts by state."""
        model = self.model
        lookups = [*model.start.values(), *(outcome.on_starting for outcome in model.outcomes)]
        terms: list[Term] = [
            *self._settings.inputs,
            *(outcome.discount for outcome in model.outcomes),
        ]
        for lookup in filter(None, lookups):
            terms += [term for by_group in at_start(lookup, self._cohorts) for term in by_group]
        return [*terms, *_decision_terms(model)]

    def _settle_size(self, uncertain_count: int, stored: StoredMatrices | None) -> str:
        if uncertain_count >= MAX_COLUMNS:
            raise InputError(
                f"The inputs have {uncertain_count:,} uncertain values, and a sheet of draws has "
                f"room for {MAX_COLUMNS - 1:,}. {_SMALLER}"
            )
        decision = self.model.decision
        cells = 2 + uncertain_count + self._cohorts.strata.size * len(self.model.outcomes)
        cells += 0 if decision is None else 1 + 5 * len(decision.costs)
        cells += 0 if stored is None else stored.values_a_draw
        return self._cohorts.selection.settle_size(
            cells, "cells of draws", _USUAL_STORED_CELLS, _MOST_STORED_CELLS
        )

    def _results(
        self, traces: Sequence[Trace], checks: dict[str, list[Column]]
    ) -> tuple[Sheet, list[Sheet], Sheet]:
        """The sheet Results, those of the PSA, and Checks."""
        model, cohorts, settings = self.model, self._cohorts, self._settings
        notes = [
            model.model.provenance.caveat,
            "Type 0 for the base case, or the number of a draw.",
        ]
        front = Sheet(
            "Results", model.title or model.model.provenance.name, notes, frozen_columns=None
        )
        switch = front.add_table(1)
        totals = results.add_totals(front, model, cohorts, traces)
        for outcome, column in zip(model.outcomes, totals, strict=True):
            cells = model.totals[outcome.name].terms.ravel()[cohorts.strata.ravel()]
            self._addresses.place(cells.tolist(), column)
        by_draw, stored = psa.psa_sheet(cohorts, self._base_totals_if_reproduced(totals))
        checks_sheet, verdicts = psa.checks_sheet(
            cohorts, totals, stored, self._run_row, settings, checks
        )
        results.fill_switch(switch, self._draw, self._run_row, verdicts)
        self._addresses.place([self._draw], switch.columns[0])
        self._add_rows_of_draw(checks_sheet, by_draw.tables[0].columns[0])

        psa_sheets = [by_draw]
        if model.decision is not None and settings.threshold is not None:
            results.add_decision(front, model.decision, settings.threshold)
            if len(cohorts.selection.draws) > 1:
                sheets, self._charts = psa.decision_sheets(
                    model.decision, cohorts, settings.threshold
                )
                psa_sheets = [*sheets, by_draw]
        return front, psa_sheets, checks_sheet

    def _add_rows_of_draw(self, sheet: Sheet, numbers: Column) -> None:
        """The sheet PSA has the base case first, and then the rows of Draws."""
        table = sheet.add_table(2)
        table.labels("the chosen draw", ["its row on PSA", "its row on Draws"])
        on_psa = formula("MATCH({0},{1},0)", [1.0], self._draw, numbers.cells())
        on_draws = formula("{0}-1", [0.0], self._run_row)
        self._addresses.place(
            [self._run_row, self._draw_row], table.linked("row", [on_psa, on_draws])
        )

    def _base_totals_if_reproduced(self, live: Sequence[Column]) -> np.ndarray:
        """The engine's base case, as (strategy, stratum, outcome), if the formulas agree."""
        cohorts, model = self._cohorts, self.model
        draws = checked_draws(len(model.model.grid.draws))
        by_run = [
            outcomes.totals(cohorts.cohorts, cohorts.cycles, positions)
            for outcomes, positions in (
                (model.base_case.outcomes, np.array([0])),
                (cohorts.outcomes, draws),
            )
            if outcomes is not None
        ]
        expected = np.concatenate(by_run, axis=-1)[
            :, cohorts.strata
        ]  # (outcome, strategy, stratum, run)
        for column, of_outcome in zip(live, expected, strict=True):
            of_outcome = of_outcome.reshape(len(column.value), -1)
            allowed = _SAME_TOTALS * np.abs(of_outcome).max(initial=_SAME_TOTALS)
            if not (np.abs(column.value - of_outcome) <= allowed).all():
                raise InputError(
                    f"The workbook's formulas would not give this projection's {column.heading!r}, "
                    "so none is written. Export it to hesim or heemod."
                )
        return expected[..., 0].transpose(1, 2, 0)

    def _add_constants_and_about(self, size: str, stored: StoredMatrices | None) -> None:
        model, tables = self.model, [table for sheet in self._sheets for table in sheet.tables]
        columns = [column for table in tables for column in table.columns]
        _require_few_formulas(
            sum(column.table.row_count for column in columns if column.constants is None)
        )
        terms = [term for column in columns for term, _ in column.formulas]
        terms += [block.term for table in tables for block in table.array_formulas]
        constants = [cell for cell in cells_behind(terms) if isinstance(cell, Constant)]
        self._sheets.append(inputs.constants_sheet(constants, self._addresses))

        provenance = model.model.provenance
        self.facts = [size, *_describe(model, self._cohorts), *model.remarks]
        if stored is not None:
            self.facts.append(
                f"The transition matrices are exponentials of the rates. {stored.note}"
            )
        facts = [*self.facts, *provenance_lines(replace(provenance, caveat=""))]
        title = model.title or provenance.name
        self._sheets.insert(0, about_sheet(title, provenance.caveat, facts, self._sheets))


def _decision_terms(model: LiveCohort) -> list[Term]:
    return [] if model.decision is None else [*model.decision.costs, *model.decision.effects]


def _require_expressible(model: LiveCohort, cohorts: Cohorts) -> None:
    selection = cohorts.selection
    if cohorts.has_entrants:
        grid, has_entrants = selection.grid, model.model.has_entrants
        remedy = "Project the closed cohort, or export the matrices to csv."
        by_stratum = has_entrants.reshape(grid.strata_shape)
        for axis, (dim, labels) in enumerate(grid.strata.items()):
            for position, label in enumerate(labels):
                if not by_stratum.take(position, axis).any():
                    remedy = f"Select the closed cohort, with {dim}={label}."
        raise InputError(
            f"{model.model.provenance.name!r} has entrants, which a workbook cannot express. "
            f"{remedy}"
        )
    require_small_trace(
        cohorts.strata.size * len(cohorts.cohorts),
        cohorts.cycles,
        len(selection.states),
        len(model.outcomes),
    )


def require_small_trace(groups: int, cycles: int, states: int, outcomes: int) -> None:
    _require_few_formulas(groups * (cycles + 1) * (states + _COLUMNS_AN_OUTCOME * (1 + outcomes)))


def _require_few_formulas(count: int) -> None:
    if count > MAX_FORMULAS:
        raise InputError(
            f"The workbook would have about {count:,} formulas, and the limit is {MAX_FORMULAS:,}. "
            f"{_SMALLER}"
        )


def _with_decision_if_whole(model: LiveCohort, cohorts: Cohorts) -> LiveCohort:
    """A decision is left out of a selection that lacks some of its people or years."""
    if model.decision is None:
        return model
    exported = {
        cell
        for totals in model.totals.values()
        for cell in totals.terms.ravel()[cohorts.strata.ravel()]
    }
    needed = [cell for cell in cells_behind(_decision_terms(model)) if isinstance(cell, Total)]
    lacking = list(dict.fromkeys(cell.stratum for cell in needed if cell not in exported))
    is_whole = (len(cohorts.cohorts), cohorts.cycles) == (
        model.model.starting_cohorts,
        model.model.grid.cycles,
    )
    if is_whole and not lacking:
        return model
    needs = quoted_list(lacking) if lacking else "every age and year"
    return without_decision(model, f"it needs {needs}, which the selection lacks")


def without_decision(model: LiveCohort, reason: str) -> LiveCohort:
    name = model.model.provenance.name
    remark = f"The decision is left out of the workbook of {name!r}, since {reason}."
    warn(remark)
    return replace(model, decision=None, remarks=[*model.remarks, remark])


def _describe(model: LiveCohort, cohorts: Cohorts) -> list[str]:
    selection = cohorts.selection
    cycle = describe_duration(selection.grid.cycle_length)
    facts = [
        f"States: {stratum_name(selection.states)}.",
        f"It runs for {cohorts.cycles:,} cycles of {cycle}.",
        "The base case has each input at its mean, unless the model states another value.",
    ]
    if model.model.has_tunnel_states:
        facts.append("A state marked '(cycle k)' holds those who have been in it for k cycles.")
    return facts
