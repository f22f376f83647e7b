"""Transitions as the user states them, read from any of the accepted layouts.

In each function, `what` is the name by which messages call the argument, such as "rates".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import Input, by
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import clean_text, words_of
from epidraws.data.frames import as_pandas
from epidraws.project.cohort.slots import Move
from epidraws.project.outcomes import Moves

REST = "rest"
_FROM_WORDS = {"from", "source", "origin"}
_TO_WORDS = {"to", "target", "destination"}


def is_rest(probability: object) -> bool:
    """Whether a probability is the word "rest", which stands for 1 minus the others."""
    return isinstance(probability, str) and probability == REST


def read_moves(layout: Moves, states: Sequence[str], what: str) -> dict[Move, Input]:
    """Values by (from, to), out of pairs, nested mappings, a matrix, or matrices by strategy."""
    if isinstance(layout, pd.Series) and layout.index.nlevels == 2:
        layout = _series_as_pairs(layout, what)
    if not isinstance(layout, Mapping):
        moves = _from_matrix(layout, states, what)
    elif layout and all(_is_strategys_matrix(key, part) for key, part in layout.items()):
        moves = _from_matrices_by_strategy(layout, states, what)
    else:
        moves = _from_pairs_or_rows(layout, what)
    for move in moves:
        for state in move:
            require_choice(f"state in {what}", state, states)
    return moves


def _is_transposed(rows_name: object, columns_name: object) -> bool:
    """Whether the axes' names say that a matrix has a row for each destination."""
    row_words = set(words_of(rows_name))
    column_words = set(words_of(columns_name))
    says_rows_are_from = bool(row_words & _FROM_WORDS or column_words & _TO_WORDS)
    says_rows_are_to = bool(row_words & _TO_WORDS or column_words & _FROM_WORDS)
    # A corner cell such as "from/to" says both, and is read in the usual way.
    return says_rows_are_to and not says_rows_are_from


def _series_as_pairs(series: pd.Series, what: str) -> dict[Any, Input]:
    """A series whose two levels are named as "from" and "to", in either order."""
    first_level, second_level = series.index.names
    if _is_transposed(first_level, second_level):
        series = series.swaplevel()
    elif not _is_transposed(second_level, first_level):
        raise InputError(f"Name the two levels of the index of {what} 'from' and 'to'.")
    if not series.index.is_unique:
        raise InputError(f"{what} has the move {series.index[series.index.duplicated()][0]} twice.")
    return dict(series.to_dict())


def _from_pairs_or_rows(mapping: Mapping[Any, Any], what: str) -> dict[Move, Input]:
    """Each key is a pair (from, to), or a state whose row is by destination.

    A row is a dictionary, or an array with the dimension "to", such as a Dirichlet's draws.
    """
    moves: dict[Move, Input] = {}
    for key, contents in mapping.items():
        if isinstance(key, tuple) and len(key) == 2:
            new_moves = {(str(key[0]), str(key[1])): contents}
        elif isinstance(contents, Mapping):
            new_moves = {(str(key), str(target)): cell for target, cell in contents.items()}
        elif _is_row(contents):
            new_moves = {
                (str(key), str(target)): contents.isel(to=position, drop=True)
                for position, target in enumerate(contents["to"].values)
            }
        else:
            raise InputError(
                f"{what} are keyed by (from, to), not by {key!r}. A whole row is a dictionary, or "
                "draws with the dimension 'to', as epidraws.inputs.sample gives for a Dirichlet."
            )
        repeated = new_moves.keys() & moves.keys()
        if repeated:
            raise InputError(f"{what} has the move {repeated.pop()} twice.")
        moves |= new_moves
    return moves


def _is_row(contents: object) -> bool:
    """Whether it is an array by destination, and not a whole matrix."""
    if not isinstance(contents, xr.DataArray) or "to" not in contents.indexes:
        return False
    destinations = set(contents.indexes["to"])
    return "from" not in contents.dims and not any(
        dim != "to" and destinations >= set(labels) for dim, labels in contents.indexes.items()
    )


def _is_strategys_matrix(key: object, contents: object) -> bool:
    """Whether a key and its contents are a strategy's name and its whole matrix."""
    if isinstance(key, tuple) or _is_row(contents):
        return False
    if isinstance(contents, xr.DataArray):
        return contents.ndim >= 2
    return isinstance(contents, list | np.ndarray) or as_pandas(contents) is not None


def _from_matrices_by_strategy(
    matrices: Mapping[Any, Moves], states: Sequence[str], what: str
) -> dict[Move, Input]:
    """Each move as an array by strategy. It is zero under a strategy whose matrix lacks it."""
    moves_by_strategy = {
        str(strategy): _from_matrix(matrix, states, what) for strategy, matrix in matrices.items()
    }
    every_move = dict.fromkeys(move for moves in moves_by_strategy.values() for move in moves)
    joined: dict[Move, Input] = {}
    for move in every_move:
        cells = {strategy: moves.get(move, 0.0) for strategy, moves in moves_by_strategy.items()}
        are_rest = [is_rest(cell) for cell in cells.values()]
        if any(are_rest) and not all(are_rest):
            raise InputError(f"'rest' must stand in the same place for every strategy: see {move}.")
        joined[move] = REST if all(are_rest) else by(strategy=cells)
    return joined


def _from_matrix(matrix: Moves, states: Sequence[str], what: str) -> dict[Move, Input]:
    """A matrix is read by its labels. Plain lists have none, and follow the order of the states."""
    if isinstance(matrix, xr.DataArray):
        return _from_array(matrix, states, what)
    if isinstance(matrix, list) and all(isinstance(row, pd.Series | Mapping) for row in matrix):
        matrix = pd.DataFrame([pd.Series(row) for row in matrix])
    table = as_pandas(matrix)
    if table is not None:
        return _from_table(table, states, what)
    try:
        is_square = len(matrix) == len(states) and all(len(row) == len(states) for row in matrix)
    except TypeError:
        is_square = False
    if not is_square:
        raise _not_square_error(what, states)
    return {
        (source, target): cell
        for source, row in zip(states, matrix, strict=True)
        for target, cell in zip(states, row, strict=True)
    }


def _not_square_error(what: str, states: Sequence[str]) -> InputError:
    return InputError(
        f"{what} must be keyed by (from, to), or be a {len(states)} by {len(states)} matrix."
    )


def _from_array(array: xr.DataArray, states: Sequence[str], what: str) -> dict[Move, Input]:
    """An array is read by the labels of its two dimensions of states, and keeps any others."""
    state_dims = [
        str(dim)
        for dim in array.dims
        if dim in array.coords and set(map(str, array[dim].values)) <= set(states)
    ]
    if all(dim in array.dims and dim in array.coords for dim in ("from", "to")):
        state_dims = ["from", "to"]
    elif array.shape == (len(states), len(states)) and len(state_dims) < 2:
        array = _labelled_by_position(array, state_dims, states, what)
        state_dims = [str(dim) for dim in array.dims]
    elif len(state_dims) != 2:
        raise InputError(
            f"{what} needs two dimensions, 'from' and 'to', that are labelled by the states."
        )
    from_dim, to_dim = reversed(state_dims) if _is_transposed(*state_dims) else state_dims
    return {
        (str(source), str(target)): array.sel({from_dim: source, to_dim: target}, drop=True)
        for source in array[from_dim].values
        for target in array[to_dim].values
    }


def _labelled_by_position(
    square: xr.DataArray, state_dims: Sequence[str], states: Sequence[str], what: str
) -> xr.DataArray:
    """A square array in which each dimension that the states do not label now follows them."""
    unlabelled = [dim for dim in square.dims if dim not in state_dims]
    # Whole numbers that are not the states' names are positions, as pandas gives to unnamed rows.
    are_positions = all(square[dim].dtype.kind == "i" for dim in unlabelled)
    is_in_order = all(list(map(str, square[dim].values)) == list(states) for dim in state_dims)
    if not (are_positions and is_in_order):
        raise InputError(f"Label both dimensions of {what} by the states: {quoted_list(states)}.")
    by_position = square.isel({dim: square[dim].values.argsort() for dim in unlabelled})
    return by_position.assign_coords({dim: list(states) for dim in unlabelled})


def _from_table(table: pd.DataFrame, states: Sequence[str], what: str) -> dict[Move, Input]:
    """A table's rows are named by its index, or by a column of states, as polars must have it."""
    tidy_columns = pd.Index(map(clean_text, table.columns), name=table.columns.name)
    table = table.set_axis(tidy_columns, axis=1)
    state_by_spelling = {clean_text(state): state for state in states}
    other_columns = [column for column in table.columns if column not in state_by_spelling]
    if len(other_columns) == 1 and set(map(clean_text, table[other_columns[0]])) <= set(
        state_by_spelling
    ):
        table = table.set_index(other_columns[0])
    if table.shape != (len(states), len(states)):
        raise _not_square_error(what, states)

    columns = [state_by_spelling.get(column, column) for column in table.columns]
    rows = [state_by_spelling.get(clean_text(label), str(label)) for label in table.index]
    has_default_index = table.index.equals(pd.RangeIndex(len(table)))
    if table.index.dtype.kind in "iu" and (has_default_index or set(rows) != set(states)):
        rows = _rows_following_columns(table.index, columns, states, what)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise InputError(f"{what} has one state twice, among its rows or among its columns.")

    is_transposed = _is_transposed(table.index.name, table.columns.name)
    moves = {}
    for row, cells in zip(rows, table.to_numpy(), strict=True):
        for column, cell in zip(columns, cells, strict=True):
            move = (column, row) if is_transposed else (row, column)
            moves[move] = cell
    return moves


def _rows_following_columns(
    row_numbers: pd.Index, columns: list[str], states: Sequence[str], what: str
) -> list[str]:
    """The states of rows that have only numbers, which are taken to be in the columns' order."""
    if columns != list(states) and set(columns) == set(states):
        warn(
            f"The rows of {what} have no labels, and its columns are not in the order of the "
            f"states, so it is unclear which row is which. They are taken to be "
            f"{quoted_list(columns)}, as the columns are. Label them, by the index or a column."
        )
    # Rows keep their numbers when they are sorted or reversed, so a row goes by its number's rank.
    ranks = row_numbers.argsort().argsort()
    return [columns[rank] for rank in ranks]
