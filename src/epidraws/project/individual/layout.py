"""A system of risk equations as arrays of numbers, which is what the kernel can read.

An equation's linear predictor is its intercept plus a sum of coefficient * term. A term is a
product of pieces, such as `(sbp-135)/10` or `sex=female`, each of one variable. A term that several
equations use is worked out once, and again only when one of its variables has changed.
"""

from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epidraws.core.errors import InputError, require_choice
from epidraws.data.patients import Column
from epidraws.data.terms import YES_OR_NO, TermFactor, parse_term
from epidraws.project.individual.coefficients import INTERCEPT, SHAPE, CoefficientKey
from epidraws.project.individual.equations import Equations

# The codes of the equations' forms.
_FORMS = ("weibull", "gompertz", "logistic", "linear")
WEIBULL, GOMPERTZ, LOGISTIC, LINEAR = range(4)
# The kinds of piece: (x - centre) * factor; log(x * factor); and 1 if x is `centre`, or else 0.
PLAIN, LOG, EQUALS = range(3)
# The moments at which variables change. The history numbered h has the moment AFTER_EVENT + h.
# They are NumPy's integers, since numba compiles a function again for each plain constant.
AT_START, EACH_YEAR, AFTER_PATHS, AFTER_EVENT = np.arange(4)
# In place of the position of a shape or a history, for an equation that has none.
_NONE = -1
_YES_OR_NO_LIMITS = (0, 1)


class Layout(NamedTuple):
    """The equations as arrays. They are numbered with the events first, and then the paths.

    Three lists of lists are flattened. For each, `*_starts[i]` to `*_starts[i + 1]` are the
    positions of the members of list i: a term's pieces, a term's uses, and a moment's stale terms.

    Attributes:
        piece_variable, piece_kind, piece_centre, piece_factor: The fields of each `_CodedPiece`.
        use_equation, use_coefficient: The fields of each `_Use`.
        stale_term: A term that must be worked out again at that moment.
        form: By equation, WEIBULL, GOMPERTZ, LOGISTIC or LINEAR.
        intercept, shape: By equation, the positions of those coefficients; -1 for no shape.
        since: By equation, the history from which its time runs; -1 for the duration.
        fatal: By equation, whether it is a death.
        conditions: As (event, condition), a variable's position plus one: positive if the variable
            must be yes for the event to happen, and negative if it must be no.
        starts_history: As (event, history), whether the history is the event's, or includes it.
        shuffled_count: How many of the events, from the first, are tried in a random order.
        event_count, history_count: The numbers of events and of histories.
        first_history_variable, first_path_variable: As in `Equations`.
        path_interval: By path, the years between its updates.
        path_rule: As (path, 4): its centre and scale, and its lowest and highest values.
    """

    piece_starts: np.ndarray
    piece_variable: np.ndarray
    piece_kind: np.ndarray
    piece_centre: np.ndarray
    piece_factor: np.ndarray
    use_starts: np.ndarray
    use_equation: np.ndarray
    use_coefficient: np.ndarray
    stale_starts: np.ndarray
    stale_term: np.ndarray
    form: np.ndarray
    intercept: np.ndarray
    shape: np.ndarray
    since: np.ndarray
    fatal: np.ndarray
    conditions: np.ndarray
    starts_history: np.ndarray
    shuffled_count: int
    event_count: int
    history_count: int
    first_history_variable: int
    first_path_variable: int
    path_interval: np.ndarray
    path_rule: np.ndarray


class _CodedPiece(NamedTuple):
    """A piece with its variable as a position, and its kind as PLAIN, LOG or EQUALS."""

    variable: int
    kind: int
    centre: float
    factor: float


class _Use(NamedTuple):
    """The positions of an equation that has some term, and of its coefficient for that term."""

    equation: int
    coefficient: int


# Its pieces are sorted, so that `a*b` and `b*a` are one term.
_Term = tuple[_CodedPiece, ...]


def lay_out(equations: Equations) -> Layout:
    """The arrays for the kernel. Terms and conditions that cannot be worked out are refused."""
    names = [*equations.events, *equations.paths]
    declared = [equations.structure.equations[name] for name in names]
    uses_by_term = _uses_by_term(equations, names)
    terms = list(uses_by_term)
    stale_by_moment = _stale_terms_by_moment(equations, terms)
    conditions = _conditions(equations)
    _require_intercepts_and_shapes(equations, names)

    pieces = [piece for term in terms for piece in term]
    uses = [use for term in terms for use in uses_by_term[term]]
    positions = {key: position for position, key in enumerate(equations.coefficients.keys)}
    since = [equation.since for equation in declared]
    path_equations = declared[len(equations.events) :]
    return Layout(
        piece_starts=_starts(terms),
        piece_variable=_unsigned([piece.variable for piece in pieces]),
        piece_kind=_unsigned([piece.kind for piece in pieces]),
        piece_centre=np.array([piece.centre for piece in pieces], dtype=float),
        piece_factor=np.array([piece.factor for piece in pieces], dtype=float),
        use_starts=_starts(list(uses_by_term.values())),
        use_equation=_unsigned([use.equation for use in uses]),
        use_coefficient=_unsigned([use.coefficient for use in uses]),
        stale_starts=_starts(stale_by_moment),
        stale_term=_unsigned([term for stale in stale_by_moment for term in stale]),
        form=np.array([_FORMS.index(equation.form) for equation in declared]),
        intercept=np.array([positions[CoefficientKey(name, INTERCEPT)] for name in names]),
        shape=np.array([positions.get(CoefficientKey(name, SHAPE), _NONE) for name in names]),
        since=np.array([equations.histories.index(name) if name else _NONE for name in since]),
        fatal=np.array([equation.fatal for equation in declared]),
        conditions=conditions,
        starts_history=np.array([_histories_started(equations, name) for name in equations.events]),
        shuffled_count=len(equations.shuffled_events),
        event_count=len(equations.events),
        history_count=len(equations.histories),
        first_history_variable=equations.first_history_variable,
        first_path_variable=equations.first_path_variable,
        path_interval=np.array([equation.every for equation in path_equations], dtype=np.int64),
        path_rule=_path_rules(equations),
    )


def weibull_shape_positions(layout: Layout) -> np.ndarray:
    """The positions of the coefficients that are Weibull shapes, and so must be positive."""
    positions: np.ndarray = layout.shape[layout.form == WEIBULL]
    return positions


def _uses_by_term(equations: Equations, names: list[str]) -> dict[_Term, list[_Use]]:
    """Each distinct term, with the equations that have it, which are numbered as in `names`."""
    uses_by_term: dict[_Term, list[_Use]] = {}
    for coefficient, (name, text) in enumerate(equations.coefficients.keys):
        if text in (INTERCEPT, SHAPE):
            continue
        term = tuple(sorted(_coded_piece(equations, piece) for piece in parse_term(text)))
        if name in equations.paths and AFTER_PATHS in _moments_of_change(equations, term):
            raise InputError(f"The path {name!r} uses {text!r}, not yet known. Add '.last'.")
        uses = uses_by_term.setdefault(term, [])
        equation = names.index(name)
        if any(use.equation == equation for use in uses):
            raise InputError(f"{equations.table.name}: {name!r} has the term {text!r} twice.")
        uses.append(_Use(equation, coefficient))
    return uses_by_term


def _coded_piece(equations: Equations, piece: TermFactor) -> _CodedPiece:
    name = piece.name
    # What is not a column is a clock or an event, either of which may be 0.
    not_a_column = Column(plausible=_YES_OR_NO_LIMITS)
    column = equations.structure.columns.get(name.partition(".")[0], not_a_column)
    if piece.level is not None:
        code = _code_of_level(name, piece.level, column)
        return _CodedPiece(_position(equations, name), EQUALS, centre=code, factor=1)
    if column.levels:
        raise InputError(f"{name!r} holds labels. Write {name}={column.levels[-1]}.")
    if piece.log and not _is_positive(name, column):
        raise InputError(f"{name!r} can be 0, so it has no logarithm.")
    kind = LOG if piece.log else PLAIN
    return _CodedPiece(_position(equations, name), kind, piece.centre, factor=1 / piece.scale)


def _code_of_level(variable: str, level: str, column: Column) -> int:
    """The number that the variable holds when it is at this level: a label, yes, no or a count."""
    if not column.levels:
        level = str(YES_OR_NO.get(level.casefold(), level))
        if level.isdigit():
            return int(level)
    require_choice(f"level of {variable!r}", level, column.levels)
    return column.levels.index(level)


def _is_positive(variable: str, column: Column) -> bool:
    if variable in ("age", "year", "age_at_origin") or variable.endswith(".age"):
        return True
    return column.plausible is not None and column.plausible[0] > 0


def _position(equations: Equations, variable: str) -> int:
    require_choice("variable", variable, equations.variables)
    return equations.variables.index(variable)


def _moments_of_change(equations: Equations, term: _Term) -> set[np.integer]:
    """The moments at which any of the term's variables changes. A fixed one's is AT_START."""
    moments: set[np.integer] = set()
    for piece in term:
        name, _, suffix = equations.variables[piece.variable].partition(".")
        if name in equations.histories:
            moments.add(AFTER_EVENT + equations.histories.index(name))
        elif name in equations.paths:
            moments.add(EACH_YEAR if suffix else AFTER_PATHS)
        elif name in ("age", "duration", "year"):
            moments.add(EACH_YEAR)
        else:
            moments.add(AT_START)
    return moments


def _stale_terms_by_moment(equations: Equations, terms: list[_Term]) -> list[list[int]]:
    """For each moment, the terms to work out then. At the start, that is all of them."""
    stale: list[list[int]] = [[] for _ in range(AFTER_EVENT + len(equations.histories))]
    for number, term in enumerate(terms):
        for moment in {AT_START, *_moments_of_change(equations, term)}:
            stale[moment].append(number)
    return stale


def _conditions(equations: Equations) -> np.ndarray:
    """`Layout.conditions`. Each row is filled out with the condition that an event happens once."""
    declared = equations.structure.equations
    width = 1 + max(len(equation.when + equation.unless) for equation in declared.values())
    conditions = np.zeros((len(equations.events), width), dtype=np.int64)
    for event, name in enumerate(equations.events):
        must_be_yes = [1 + _position(equations, variable) for variable in declared[name].when]
        must_be_no = [-1 - _position(equations, variable) for variable in declared[name].unless]
        stated = must_be_yes + must_be_no
        conditions[event] = -1 - _position(equations, name)
        conditions[event, : len(stated)] = stated
    return conditions


def _require_intercepts_and_shapes(equations: Equations, names: list[str]) -> None:
    for name in names:
        terms = equations.coefficients.terms_of(name)
        needs_shape = equations.structure.equations[name].form in ("weibull", "gompertz")
        if INTERCEPT not in terms or (SHAPE in terms) != needs_shape:
            raise InputError(
                f"{equations.table.name}: {name!r} needs the term {INTERCEPT!r}, and {SHAPE!r} if "
                "and only if it is Weibull or Gompertz."
            )


def _histories_started(equations: Equations, event: str) -> list[bool]:
    """For each history, whether it is this event's, or a composite that includes it."""
    any_of = equations.structure.any_of
    return [history == event or event in any_of.get(history, ()) for history in equations.histories]


def _path_rules(equations: Equations) -> np.ndarray:
    """`Layout.path_rule`. A path is kept within its column's plausible limits."""
    rules = np.zeros((len(equations.paths), 4))
    for path, name in enumerate(equations.paths):
        equation = equations.structure.equations[name]
        lowest, highest = equations.structure.columns[name].plausible or _YES_OR_NO_LIMITS
        rules[path] = equation.centre, equation.scale, lowest, highest
    return rules


def _unsigned(positions: ArrayLike) -> np.ndarray:
    """Unsigned, which spares the kernel numba's check for negative indexes."""
    return np.array(positions, dtype=np.uint64)


def _starts(lists: Sequence[Sized]) -> np.ndarray:
    """Where each list starts when they are laid end to end, and where the last one ends."""
    return _unsigned(np.cumsum([0, *map(len, lists)]))
