"""A table of draws: a column for each parameter, or a row for each value of each one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, warn
from epidraws.core.labels import name_key
from epidraws.data.cells import cell_text
from epidraws.data.table import Table
from epidraws.inference.diagnostics import LEAST_DRAWS, Chains

# Each in order of preference, as `name_key` gives them, and with no leading dot.
_CHAIN_NAMES = ("chain", "chain_", "chain_id", "chains")
_ITERATION_NAMES = ("iteration", "iter", "iter_", "draw", "draw_", "sample", "draw_id", "index")
_DIVERGENCE_NAMES = ("divergent_", "diverging", "divergent", "numerical_error")
_WARM_UP_NAMES = ("warmup", "warm_up", "is_warmup")
_VARIABLE_NAMES = ("variable", "parameter", "quantity", "param", "term")
_VALUE_NAMES = ("value", "values")
_NOT_FINITE = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}


class TableOfDraws(NamedTuple):
    """A table's draws, in the order of their chains and iterations.

    Attributes:
        values: As (draw, parameter).
        chain: Each draw's chain, from 0; or None if the table does not say.
        divergences: How many diverged, or None if the table does not say.
    """

    name: str
    values: np.ndarray
    parameters: list[str]
    chain: np.ndarray | None
    divergences: int | None = None

    def as_chains(self, count: int | None) -> Chains:
        """`count` is that of the chains that lie end to end, if no column tells them apart."""
        if self.chain is not None:
            chains = [self.values[self.chain == number] for number in np.unique(self.chain)]
        elif count is None:
            raise InputError(
                f"{self.name} has no column named chain. Give a file for each chain, or say in "
                "the option chains how many lie end to end in it."
            )
        else:
            length = len(self.values) // count
            chains = [part[:length] for part in np.array_split(self.values, count)]
        return Chains(stacked_chains(chains, self.name), self.parameters, self.divergences)


def has_chain_column(table: Table) -> bool:
    return bool(_named(table, _CHAIN_NAMES))


def read_draws(table: Table) -> TableOfDraws:
    """The draws in a table, without any rows that it marks as warm-up."""
    if warm_up := _named(table, _WARM_UP_NAMES):
        table = table.take(table.numbers(warm_up) == 0)
        if not len(table):
            raise InputError(f"{table.name} has only warm-up.")
    chain_column, iteration_column = _named(table, _CHAIN_NAMES), _named(table, _ITERATION_NAMES)
    others = [name for name in table.columns if not _is_bookkeeping(table, name)]
    text_columns = [name for name in others if not _holds_numbers(table, name)]
    chain = table.factor(chain_column).codes if chain_column else np.zeros(len(table), dtype=int)
    iteration = table.numbers(iteration_column) if iteration_column else np.arange(len(table))
    label_codes = [table.factor(name, missing="").codes for name in text_columns]
    draw = pd.DataFrame({"chain": chain, "iteration": iteration}).groupby(["chain", "iteration"])
    draw_of_row = draw.ngroup().to_numpy()
    rows_a_draw = np.bincount(draw_of_row)
    if rows_a_draw.min() != rows_a_draw.max():
        raise InputError(
            f"{table.name}: some draws have {rows_a_draw.min():,} rows and others "
            f"{rows_a_draw.max():,}. Each {iteration_column} of each chain needs the same rows."
        )
    # The position of each row, as (draw, row within the draw).
    layout = np.lexsort([*label_codes[::-1], draw_of_row]).reshape(len(rows_a_draw), -1)
    numbers = {name: _numbers(table, name)[layout] for name in others if name not in text_columns}
    if not iteration_column:
        _refuse_numbered_labels(table, numbers, chain[layout[:, 0]])
    values, parameters = _by_parameter(table, numbers, text_columns, layout)
    flag = _named(table, _DIVERGENCE_NAMES)
    return TableOfDraws(
        table.name,
        values,
        parameters,
        chain=chain[layout[:, 0]] if chain_column else None,
        divergences=int(np.count_nonzero(table.numbers(flag)[layout[:, 0]])) if flag else None,
    )


def _refuse_numbered_labels(
    table: Table, numbers: dict[str, np.ndarray], chain: np.ndarray
) -> None:
    """A column that varies, and yet is the same in two chains, labels the rows and is no draw."""
    for name, values in numbers.items():
        first, second = values[chain == 0], values[chain == 1]
        is_whole = (first % 1 == 0).all()
        if is_whole and np.array_equal(first, second) and 1 < len(np.unique(first)) < len(first):
            raise InputError(
                f"{table.name}: the column {name!r} is the same in each chain, so it seems to "
                "label the rows. With a row for each parameter, add a column named iteration."
            )


def _by_parameter(
    table: Table, numbers: dict[str, np.ndarray], text_columns: list[str], layout: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The values as (draw, parameter), and their names. Each of `numbers` is laid out as `layout`.

    Where a draw has several rows, the columns that are the same in every draw are their labels.
    """
    labels: dict[str, list[str]] = {}
    for name in table.columns:
        if name in text_columns:
            texts = table.factor(name, missing="").by_row().astype(str)[layout]
            if (texts != texts[0]).any():
                raise InputError(
                    f"{table.name}: the column {name!r} is neither numbers nor the same labels in "
                    "every draw. With a row for each parameter, add a column named iteration."
                )
            if layout.shape[1] > 1 or _key(name) in _VARIABLE_NAMES:
                labels[name] = texts[0].tolist()
        elif name in numbers and layout.shape[1] > 1 and (numbers[name] == numbers[name][0]).all():
            labels[name] = [cell_text(float(number)) for number in numbers[name][0]]
    value_columns = [name for name in numbers if name not in labels]
    if not value_columns:
        raise InputError(f"{table.name} has no column of draws.")
    parameters = [
        _parameter_name(column, {name: texts[row] for name, texts in labels.items()})
        for column in value_columns
        for row in range(layout.shape[1])
    ]
    if len(set(parameters)) < len(parameters):
        raise InputError(
            f"{table.name} has several rows for one iteration of one chain, and no column of "
            "labels that tells them apart."
        )
    return np.concatenate([numbers[name] for name in value_columns], axis=1), parameters


def _parameter_name(value_column: str, labels: dict[str, str]) -> str:
    """Such as "rate[female]", from the name of a column of values and one row's labels."""
    name = value_column.removeprefix("'")  # Our own files keep a name from running as a formula.
    variable = next((column for column in labels if _key(column) in _VARIABLE_NAMES), None)
    if variable and _key(value_column) in _VALUE_NAMES:
        name = labels.pop(variable)
    subscript = ",".join(filter(None, labels.values()))
    return f"{name}[{subscript}]" if subscript else name


def _key(name: str) -> str:
    return name_key(name).removeprefix(".")


def _named(table: Table, keys: Sequence[str]) -> str:
    """The column with the first of these names, or ""."""
    named = [name for name in reversed(table.columns) if _key(name) in keys]
    column_of_key = {_key(name): name for name in named if not _is_continuous(table, name)}
    return next((column_of_key[key] for key in keys if key in column_of_key), "")


def _is_continuous(table: Table, column: str) -> bool:
    """A parameter may be named "index" or "sample", and then has fractions."""
    return table.is_numeric(column) and bool((table.numbers(column, missing=True) % 1 > 0).any())


def _is_bookkeeping(table: Table, name: str) -> bool:
    """Whether a column numbers the rows, or is the sampler's, as lp__ and .log_weight are."""
    key = _key(name)
    if key in (*_VARIABLE_NAMES, *_VALUE_NAMES):
        return False
    known = (*_CHAIN_NAMES, *_ITERATION_NAMES, *_DIVERGENCE_NAMES, *_WARM_UP_NAMES)
    if key in known:
        return not _is_continuous(table, name)
    return not name or name.startswith((".", "Unnamed: ")) or name.endswith("__")


def _holds_numbers(table: Table, column: str) -> bool:
    first = cell_text(table.column(column).iloc[0]).casefold()
    return table.is_numeric(column) or first in (*_NOT_FINITE, "nan")


def _numbers(table: Table, column: str) -> np.ndarray:
    """A column's numbers. Those that are missing or infinite stay so, for diagnostics to name."""
    cells = table.column(column)
    infinite = cells.astype(str).str.casefold().map(_NOT_FINITE).to_numpy(float, na_value=np.nan)
    is_finite = np.isnan(infinite)
    if is_finite.any():
        finite_rows = table if is_finite.all() else table.take(is_finite)
        infinite = infinite.copy()
        infinite[is_finite] = finite_rows.numbers(column, missing=True)
    return np.asarray(infinite)


def stacked_chains(chains: Sequence[np.ndarray], name: str) -> np.ndarray:
    """Chains that are each (draw, parameter), cut to one length, as (chain, draw, parameter)."""
    lengths = [len(chain) for chain in chains]
    if min(lengths) < LEAST_DRAWS:
        raise InputError(
            f"{name}: a chain has {min(lengths)} draws, and each needs {LEAST_DRAWS} or more."
        )
    if min(lengths) < max(lengths):
        warn(
            f"{name}: the chains have from {min(lengths):,} to {max(lengths):,} draws. Only the "
            f"first {min(lengths):,} of each are used."
        )
    values = np.stack([chain[: min(lengths)] for chain in chains])
    require_distinct_chains(values, name)
    return values


def require_distinct_chains(values: np.ndarray, name: str) -> None:
    """`values` is (chain, draw, parameter)."""
    varies = (values != values[:, :1]).any()
    if varies and len({chain.tobytes() for chain in values}) < len(values):
        raise InputError(
            f"{name}: two chains have the very same draws, so they would seem to agree. Give each "
            "chain once, and run each with its own seed."
        )
