"""A system of risk equations: its structure from a TOML file, its coefficients from a table."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.files import as_path
from epidraws.core.labels import label_key, tidy
from epidraws.core.settings import Settings
from epidraws.data.patients import Column
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.data.terms import YES_OR_NO, parse_term
from epidraws.data.text import read_settings

FORMS = ("weibull", "gompertz", "logistic", "linear")
ALIVE, DEATH, INTERCEPT, SHAPE = "alive", "death", "intercept", "shape"
CLOCKS = ("age", "duration", "year", "age_at_origin")
PATH_SLOTS, EVENT_SLOTS = ("", ".last", ".average"), ("", ".this_year", ".earlier", ".age")
# When a term must be worked out again. Each event has its own moment, counted from the last.
AT_START, EACH_YEAR, AFTER_PATHS, AFTER_EVENTS = np.arange(4)
PLAIN, LOG, EQUALS = range(3)
MAX_EQUATIONS = 60


class Equation(Settings):
    """Named after a column, it is that risk factor's path. Otherwise it is an event.

    Attributes:
        fatal: The event is a death.
        when, unless: Variables that must all be yes, and must all be no.
        since: The event from which a hazard's time runs; by default it is `duration`.
        every: The years between a path's updates.
        hints: Words by which a column of earlier events may have been named.
        centre, scale: A linear path's new value is centre + scale * predictor.
    """

    form: Literal["weibull", "gompertz", "logistic", "linear"]
    fatal: bool = False
    when: list[str] = []
    unless: list[str] = []
    since: str | None = None
    every: int = 1
    centre: float = 0
    scale: float = 1
    hints: list[str] = []

    @model_validator(mode="before")
    @classmethod
    def _wait_for_the_clock(cls, given: Any) -> Any:
        """A hazard that runs from an event is zero before it."""
        if (
            isinstance(given, dict)
            and given.get("since")
            and isinstance(given.get("when", []), list)
        ):
            return given | {"when": [*given.get("when", []), given["since"]]}
        return given


class Structure(Settings):
    """`any_of` names events that are the first of several; `utilities` give the outcome "qalys"."""

    format: int = 1
    title: str
    coefficients: str
    columns: dict[str, Column]
    equations: dict[str, Equation]
    any_of: dict[str, list[str]] = {}
    utilities: dict[str, float] = {}
    studied_age_at_origin: tuple[float, float] | None = None


class Layout(NamedTuple):
    """The equations as arrays for the kernel. Each `*_from` marks off the rows of a flat list."""

    piece_from: np.ndarray
    piece_slot: np.ndarray
    piece_kind: np.ndarray
    piece_centre: np.ndarray
    piece_factor: np.ndarray
    use_from: np.ndarray
    use_equation: np.ndarray
    use_coefficient: np.ndarray
    stale_from: np.ndarray
    stale_term: np.ndarray
    form: np.ndarray
    intercept: np.ndarray
    shape: np.ndarray
    since: np.ndarray
    fatal: np.ndarray
    needs: np.ndarray
    member_of: np.ndarray
    shuffled: int
    events: int
    histories: int
    history_slot: int
    path_slot: int
    path_every: np.ndarray
    path_rule: np.ndarray


class Equations:
    """Events come first, those in random order before those that follow them; then the paths."""

    def __init__(self, file: Path, coefficients: TableLike | None) -> None:
        self.structure = structure = read_settings(file, Structure)
        self.table = read_table(
            file.parent / as_path(structure.coefficients) if coefficients is None else coefficients
        )
        declared = structure.equations
        self.paths = [name for name in declared if name in structure.columns]
        self._check_structure(file.name)
        self.keys, self.values, self.errors = _read_coefficients(self.table, list(declared))
        terms = {name: [term for own, term in self.keys if own == name] for name in declared}
        events = [name for name in declared if name not in self.paths]
        following = [
            name
            for name in events
            if any(".this_year" in text for text in (*terms[name], *declared[name].when))
            or declared[name].when
        ]
        for place, name in enumerate(following):
            later = {*following[place + 1 :]}
            later |= {key for key, own in structure.any_of.items() if later & set(own)}
            used = [own.name for term in terms[name] for own in parse_term(term)]
            if early := [
                own
                for own in (*used, *declared[name].when)
                if own.partition(".")[0] in later and own.endswith(".this_year")
            ]:
                raise InputError(
                    f"{name!r} uses {early[0]!r}. Put it after that event in {file.name}."
                )
        self.shuffled = [name for name in events if name not in following]
        self.events = [*self.shuffled, *following]
        self.histories = [*self.events, *structure.any_of]
        self.complications = [name for name in self.events if not declared[name].fatal]
        fixed = [name for name in structure.columns if name not in (*CLOCKS, *self.paths)]
        self.slots = [
            *CLOCKS,
            *fixed,
            *(name + part for name in self.paths for part in PATH_SLOTS),
            *(name + part for name in self.histories for part in EVENT_SLOTS),
        ]
        self.layout = self._lay_out(len(CLOCKS) + len(fixed))

    def _check_structure(self, where: str) -> None:
        structure = self.structure
        names = [*structure.equations, *structure.any_of]
        if "age" not in structure.columns or not 0 < len(set(names)) == len(names) <= MAX_EQUATIONS:
            raise InputError(
                f"{where} needs a column 'age', and 1 to {MAX_EQUATIONS} distinct equations."
            )
        if taken := {ALIVE, DEATH, *CLOCKS} & set(names):
            raise InputError(f"{where}: no equation may be named {quoted_list(taken)}.")
        events = [name for name in structure.equations if name not in self.paths]
        for name, own in structure.equations.items():
            forms = ("linear", "logistic") if name in self.paths else FORMS[:3]
            require_choice(f"form for {name!r}", own.form, forms)
            if own.since:
                require_choice("event in since", own.since, [*events, *structure.any_of])
            if own.form != "linear" and (own.centre, own.scale) != (0, 1):
                raise InputError(f"{where}: centre and scale are for linear paths.")
            if own.every < 1 or (own.every > 1 and name in events):
                raise InputError(f"{where}: every is for paths, and is at least 1.")
            if name in self.paths and (own.fatal or own.when or own.unless or own.since):
                raise InputError(f"{where}: fatal, when, unless and since are not for paths.")
        for member in (member for own in structure.any_of.values() for member in own):
            require_choice("event in any_of", member, events)

    def _slot(self, name: str) -> int:
        require_choice("variable", name, self.slots)
        return self.slots.index(name)

    def _piece(self, piece: tuple) -> tuple[int, int, float, float]:
        name, centre, scale, log, level = piece
        column = self.structure.columns.get(name.partition(".")[0], Column(plausible=(0, 1)))
        if level is None:
            if column.levels:
                raise InputError(f"{name!r} holds labels. Write {name}={column.levels[-1]}.")
            is_positive = name in ("age", "year", "age_at_origin") or name.endswith(".age")
            if log and not (is_positive or (column.plausible or (0,))[0] > 0):
                raise InputError(f"{name!r} can be 0, so it has no logarithm.")
            return self._slot(name), LOG if log else PLAIN, centre, 1 / scale
        levels = column.levels
        level = level if levels else str(YES_OR_NO.get(level.casefold(), level))
        if levels or not level.isdigit():
            require_choice(f"level of {name!r}", level, levels)
        return self._slot(name), EQUALS, levels.index(level) if levels else int(level), 1

    def _stale_when(self, slot: int) -> Any:
        name, _, part = self.slots[slot].partition(".")
        if name in self.histories:
            return AFTER_EVENTS + self.histories.index(name)
        if name in self.paths:
            return EACH_YEAR if part else AFTER_PATHS
        return EACH_YEAR if name in CLOCKS[:3] else AT_START

    def _lay_out(self, path_slot: int) -> Layout:
        structure, order = self.structure, [*self.events, *self.paths]
        declared = [structure.equations[name] for name in order]
        uses: dict[tuple, list[tuple[int, int]]] = {}
        for row, (name, term) in enumerate(self.keys):
            if term not in (INTERCEPT, SHAPE):
                pieces = tuple(sorted(map(self._piece, parse_term(term))))
                if name in self.paths and AFTER_PATHS in (
                    self._stale_when(own[0]) for own in pieces
                ):
                    raise InputError(
                        f"The path {name!r} uses {term!r}, not yet known. Add '.last'."
                    )
                if order.index(name) in dict(uses.setdefault(pieces, [])):
                    raise InputError(f"{self.table.name}: {name!r} has the term {term!r} twice.")
                uses[pieces].append((order.index(name), row))
        stale = [
            [
                place
                for place, pieces in enumerate(uses)
                if moment == AT_START or moment in (self._stale_when(own[0]) for own in pieces)
            ]
            for moment in range(AFTER_EVENTS + len(self.histories))
        ]
        # A variable's slot plus one: positive if it must be yes, and negative if it must be no.
        needs = np.zeros(
            (len(self.events), 1 + max(len(own.when + own.unless) for own in declared)),
            dtype=np.int64,
        )
        for need, name, own in zip(needs, order, declared, strict=False):
            need[:] = -1 - self._slot(name)
            need[: len(own.when)] = [1 + self._slot(key) for key in own.when]
            need[len(own.when) :][: len(own.unless)] = [-1 - self._slot(key) for key in own.unless]
        for name, own in zip(order, declared, strict=True):
            if (name, INTERCEPT) not in self.keys or ((name, SHAPE) in self.keys) != (
                own.form in FORMS[:2]
            ):
                raise InputError(
                    f"{self.table.name}: {name!r} needs the term {INTERCEPT!r}, and {SHAPE!r} if "
                    "and only if it is Weibull or Gompertz."
                )
        flat = (
            np.array([own for pieces in uses for own in pieces], dtype=float)
            .reshape(-1, 4)
            .T.copy()
        )
        used = _indexes([own for rows in uses.values() for own in rows]).reshape(-1, 2).T.copy()
        rows = {key: row for row, key in enumerate(self.keys)}
        paths = declared[len(needs) :]
        limits = [structure.columns[name].plausible or (0, 1) for name in self.paths]
        return Layout(
            _starts(list(uses)),
            _indexes(flat[0]),
            _indexes(flat[1]),
            flat[2],
            flat[3],
            _starts(list(uses.values())),
            used[0],
            used[1],
            _starts(stale),
            _indexes([place for own in stale for place in own]),
            np.array([FORMS.index(own.form) for own in declared]),
            np.array([rows[name, INTERCEPT] for name in order]),
            np.array([rows.get((name, SHAPE), -1) for name in order]),
            np.array([self.histories.index(own.since) if own.since else -1 for own in declared]),
            np.array([own.fatal for own in declared]),
            needs,
            np.array(
                [
                    [own == name or name in structure.any_of.get(own, ()) for own in self.histories]
                    for name in self.events
                ]
            ),
            len(self.shuffled),
            len(self.events),
            len(self.histories),
            path_slot + len(PATH_SLOTS) * len(paths),
            path_slot,
            np.array([own.every for own in paths], dtype=np.int64),
            np.array(
                [(own.centre, own.scale, *ends) for own, ends in zip(paths, limits, strict=True)],
                dtype=float,
            ).reshape(-1, 4),
        )


def _indexes(values: object) -> np.ndarray:
    """Unsigned, which spares the kernel numba's check for negative indexes."""
    return np.array(values, dtype=np.uint64)


def _starts(rows: list) -> np.ndarray:
    return _indexes(np.cumsum([0, *map(len, rows)]))


def _read_coefficients(
    table: Table, equations: list[str]
) -> tuple[list[tuple[str, str]], np.ndarray, np.ndarray | None]:
    """The (equation, term) pairs; their values by draw; and their standard errors, if stated."""
    known = {label_key(name, ""): name for name in equations}
    names = [known.get(label_key(own, ""), "") for own in table.column("equation")]
    table.require(np.array(names) != "", "equation", f"is not one of {quoted_list(equations, 30)}")
    spellings = {INTERCEPT: INTERCEPT, f"({INTERCEPT})": INTERCEPT, SHAPE: SHAPE}
    terms = [spellings.get(own.casefold(), own) for own in map(tidy, table.column("term"))]
    pairs = list(zip(names, terms, strict=True))
    keys = {key: place for place, key in enumerate(dict.fromkeys(pairs))}
    draws = table.factor("draw").codes if "draw" in table else np.zeros(len(table), dtype=int)
    cells = draws * len(keys) + [keys[key] for key in pairs]
    first = np.isin(np.arange(len(table)), np.unique(cells, return_index=True)[1])
    table.require(first, "term", "is given twice for this equation")
    if len(cells) < (draws.max() + 1) * len(keys):
        raise InputError(f"{table.name}: every draw needs all {len(keys)} coefficients.")
    values = table.numbers("coefficient")[np.argsort(cells)].reshape(-1, len(keys))
    has_errors = "se" in table and len(values) == 1
    return list(keys), values, table.amounts("se") if has_errors else None
