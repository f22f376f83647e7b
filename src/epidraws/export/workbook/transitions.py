"""The sheets Transitions, with a row for each distinct matrix, and Matrices, its square view."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.workbook.description import LiveCohort, Lookup, Pair
from epidraws.export.workbook.exponential import Exponential, ends_of_a_cycle
from epidraws.export.workbook.lookups import DistinctRows
from epidraws.export.workbook.settings import Settings
from epidraws.export.workbook.sheets import Column, Sheet, Table, span
from epidraws.export.workbook.stored import StoredMatrices
from epidraws.export.workbook.terms import ONE, ZERO, Term, exp, formula, share, total

# The kinds of input in a row. Any other kind is an outcome's amounts, by its position.
ENTRY, DEATH = "entry", "death"
TransitionKey = tuple[str | int, Pair]

_MOST_SHOWN_STATES = 50
_NOTE_BY_CONVERSION = {
    "exponential": "The rates compete in continuous time, so the matrix is their exponential.",
    "separate": "Each rate becomes a probability by itself, as 1 - exp(-rate x cycle length).",
    "death_first": (
        "Death comes first, as 1 - exp(-rate x cycle length). Each other rate becomes a "
        "probability in that way, among the survivors."
    ),
    "probabilities": "The stated probabilities are for one cycle, among any who survive it.",
}


def transition_lookups(model: LiveCohort) -> dict[TransitionKey, Lookup]:
    """The amounts on moves multiply the matrices, so they share their rows."""
    by_kind: dict[str | int, Mapping[Pair, Lookup]] = {
        ENTRY: model.matrix.entries,
        DEATH: model.matrix.death_rates,
    }
    by_kind |= {number: outcome.on_moves for number, outcome in enumerate(model.outcomes)}
    return {(kind, pair): by_kind[kind][pair] for kind in by_kind for pair in by_kind[kind]}


@dataclass(frozen=True)
class Transitions:
    """The laid-out sheets.

    Attributes:
        probabilities: The column of each move that can happen, staying included.
        from_moves: By the position of an outcome, what a cycle's moves bring by opening state.
        checks: Columns that are TRUE throughout, by what they check.
    """

    sheet: Sheet
    workings: list[Sheet]
    row_of: np.ndarray
    probabilities: dict[Pair, Column]
    from_moves: dict[int, dict[int, Column]]
    checks: dict[str, list[Column]]


def lay_out_transitions(
    model: LiveCohort,
    rows: DistinctRows[TransitionKey],
    settings: Settings,
    stored: StoredMatrices | None,
) -> Transitions:
    """The inputs of each row, the probabilities that they give, and the amounts from its moves."""
    states, conversion = model.model.states, model.model.conversion
    notes = [
        "A row is one matrix. Each cycle of a trace names the row that it uses.",
        _NOTE_BY_CONVERSION[conversion] + (f" {stored.note}" if stored else ""),
    ]
    sheet = Sheet("Transitions", "Transition probabilities for one cycle", notes, frozen_columns=2)
    table = sheet.add_table(len(rows))
    rows.add_labels(table)
    inputs = _add_inputs(table, model, rows)
    entries, deaths = inputs.pop(ENTRY, {}), inputs.pop(DEATH, {})
    on_moves = {int(number): amounts for number, amounts in inputs.items()}

    workings, checks = [], {}
    from_moves: dict[int, dict[int, Term]] | None = None
    if stored is not None:
        matrix, from_moves = stored.terms(table)
        workings.append(stored.sheet)
    elif conversion == "exponential":
        rates = {
            pair: entries.get(pair, ZERO) + deaths.get(pair, ZERO) for pair in entries | deaths
        }
        exponential = Exponential(model, table, rates, on_moves, settings)
        matrix, from_moves = ends_of_a_cycle(model, exponential), exponential.from_moves
        workings.append(exponential.sheet)
        checks["No rate is too fast for the series on Exponential"] = [exponential.check]
    else:
        matrix = _in_discrete_time(table, model, entries, deaths, settings)

    # The columns that lead into one state are neighbours, so that the trace can take them at once.
    probabilities = {
        pair: table.calculated(_move_name(states, pair), matrix[pair], "Transition probabilities")
        for pair in sorted(matrix, key=lambda pair: pair[::-1])
    }
    if from_moves is None:
        from_moves = {
            number: _expected(probabilities, amounts) for number, amounts in on_moves.items()
        }
    expected = {
        number: {
            state: table.calculated(
                states[state],
                by_state[state],
                f"Expected {model.outcomes[number].name} from moves, by opening state",
            )
            for state in sorted(by_state)
        }
        for number, by_state in from_moves.items()
    }
    every = span(list(probabilities.values()))
    is_sound = every.value.min(axis=1) >= -settings.tolerance.value
    check = formula("MIN({0})>=-{1}", is_sound, every, settings.tolerance)
    checks["No transition probability is negative"] = [
        table.calculated("none is negative", check, "Check")
    ]
    return Transitions(sheet, workings, rows.row_of, probabilities, expected, checks)


def _move_name(states: Sequence[str], pair: Pair) -> str:
    return f"{states[pair[0]]} → {states[pair[1]]}"


def _add_inputs(
    table: Table, model: LiveCohort, rows: DistinctRows[TransitionKey]
) -> dict[str | int, dict[Pair, Column]]:
    has_rates = model.model.conversion != "probabilities"
    groups: dict[str | int, str] = {
        ENTRY: "Yearly rates" if has_rates else "Stated probabilities",
        DEATH: "Yearly death rates",
    }
    groups |= {number: f"{outcome.name} of a move" for number, outcome in enumerate(model.outcomes)}
    inputs: dict[str | int, dict[Pair, Column]] = {}
    for (kind, pair), terms in rows.terms.items():
        heading = _move_name(model.model.states, pair)
        inputs.setdefault(kind, {})[pair] = table.linked(heading, terms, groups[kind])
    return inputs


def _in_discrete_time(
    table: Table,
    model: LiveCohort,
    entries: Mapping[Pair, Column],
    death_rates: Mapping[Pair, Column],
    settings: Settings,
) -> dict[Pair, Term]:
    """Each row is completed to 1, and is then kept for those who survive the cycle."""
    states = model.model.states

    def risk(rate: Term) -> Term:
        return ONE - exp(-rate * settings.cycle_length)

    matrix: dict[Pair, Term] = dict(entries)
    if model.model.conversion != "probabilities":
        group = "Probabilities among survivors" if death_rates else "Each rate as a probability"
        for pair, rate in entries.items():
            matrix[pair] = table.calculated(_move_name(states, pair), risk(rate), group)
    for state, taker in model.matrix.takes_rest.items():
        stated = [term for (source, _), term in matrix.items() if source == state]
        rest = ONE - total(stated) if stated else ONE
        matrix[state, taker] = matrix.get((state, taker), ZERO) + rest

    for state in dict.fromkeys(source for source, _ in death_rates):
        causes = {pair: rate for pair, rate in death_rates.items() if pair[0] == state}
        hazard = total(causes.values())
        dying = table.calculated(states[state], risk(hazard), "Probability of death")
        for pair in [pair for pair in matrix if pair[0] == state]:
            matrix[pair] = (ONE - dying) * matrix[pair]
        for pair, rate in causes.items():
            # Competing causes share the deaths in the ratio of their rates.
            of_cause = dying * (share(rate, hazard) if len(causes) > 1 else ONE)
            matrix[pair] = matrix.get(pair, ZERO) + of_cause
    return matrix


def _expected(
    probabilities: Mapping[Pair, Column], amounts: Mapping[Pair, Column]
) -> dict[int, Term]:
    """Each person moves once at most, so a move's expected count is its probability."""
    by_state: dict[int, Term] = {}
    for pair, amount in amounts.items():
        by_state[pair[0]] = by_state.get(pair[0], ZERO) + probabilities[pair] * amount
    return by_state


def matrices_sheet(transitions: Transitions, cohorts: Cohorts) -> Sheet | None:
    """A square for each strategy, from any row of Transitions. None for too many states."""
    states = cohorts.selection.states
    if len(states) > _MOST_SHOWN_STATES:
        return None
    notes = [
        "Rows are the state at the start of a cycle, and columns the state at its end.",
        "This is a view of Transitions, which the trace reads. A blue cell picks its row.",
    ]
    sheet = Sheet("Matrices", "Transition matrices", notes, frozen_columns=None)
    for strategy, first_row in zip(cohorts.strategies, transitions.row_of[:, 0, 0], strict=True):
        table = sheet.add_table(len(states))
        table.labels("from", states, str(strategy))
        chosen = table.numbers("row shown", [first_row + 1, *[np.nan] * (len(states) - 1)], "input")
        shown = []
        for target, name in enumerate(states):
            terms = {
                source: formula(
                    "INDEX({0},{1})", column.value[first_row], column.cells(), chosen.cell(0)
                )
                for (source, to), column in transitions.probabilities.items()
                if to == target
            }
            shown.append(table.linked(name, dict.fromkeys(range(len(states)), ZERO) | terms, "to"))
            shown[-1].number_format = "0.0000"
        every = span(shown)
        table.calculated("sum", formula("SUM({0})", every.value.sum(axis=1), every))
    return sheet
