"""Transitions as the user states them, in any of the accepted layouts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import by
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import tidy, words_of
from epidraws.data.frames import as_pandas

REST = "rest"
_FROM_WORDS, _TO_WORDS = {"from", "source", "origin"}, {"to", "target", "destination"}
Move = tuple[str, str]


def is_rest(value: Any) -> bool:
    return isinstance(value, str) and value == REST


def read_moves(given: Any, states: Sequence[str], what: str) -> dict[Move, Any]:
    """Entries by (from, to), out of pairs, nested mappings, a matrix, or matrices by strategy."""
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        rows, columns = given.index.names
        is_turned = _runs_to_from(rows, columns)
        if not (is_turned or _runs_to_from(columns, rows)):
            raise InputError(f"Name the two levels of the index of {what} 'from' and 'to'.")
        pairs = given.swaplevel() if is_turned else given
        if not pairs.index.is_unique:
            raise InputError(
                f"{what} has the move {pairs.index[pairs.index.duplicated()][0]} twice."
            )
        given = pairs.to_dict()
    if not isinstance(given, Mapping):
        moves = _from_matrix(given, states, what)
    elif given and all(_is_matrix(key, value) for key, value in given.items()):
        moves = _by_strategy(given, states, what)
    else:
        moves = {}
        for key, value in given.items():
            if isinstance(key, tuple) and len(key) == 2:
                entries = {(str(key[0]), str(key[1])): value}
            elif isinstance(value, Mapping):
                entries = {(str(key), str(target)): entry for target, entry in value.items()}
            else:
                raise InputError(f"{what} are keyed by (from, to), not by {key!r}.")
            if repeated := entries.keys() & moves.keys():
                raise InputError(f"{what} has the move {repeated.pop()} twice.")
            moves |= entries
    for move in moves:
        for state in move:
            require_choice(f"state in {what}", state, states)
    return moves


def _is_matrix(key: Any, value: Any) -> bool:
    if isinstance(key, tuple):
        return False
    if isinstance(value, xr.DataArray):
        return value.ndim >= 2
    return isinstance(value, list | np.ndarray) or as_pandas(value) is not None


def _runs_to_from(rows: object, columns: object) -> bool:
    """Whether the axes' names say that a matrix has a row for each destination."""
    of_rows, of_columns = set(words_of(rows)), set(words_of(columns))
    # A corner cell such as "from/to" names both.
    says_rows_are_from = of_rows & _FROM_WORDS or of_columns & _TO_WORDS
    return bool(of_rows & _TO_WORDS or of_columns & _FROM_WORDS) and not says_rows_are_from


def _from_matrix(matrix: Any, states: Sequence[str], what: str) -> dict[Move, Any]:
    if isinstance(matrix, xr.DataArray):
        return _from_array(matrix, states, what)
    if isinstance(matrix, list) and all(isinstance(row, pd.Series | Mapping) for row in matrix):
        matrix = pd.DataFrame([pd.Series(row) for row in matrix])
    if (frame := as_pandas(matrix)) is not None:
        return _from_frame(frame, states, what)
    try:
        square = len(matrix) == len(states) and all(len(row) == len(states) for row in matrix)
    except TypeError:
        square = False
    if not square:
        raise _not_square(what, states)
    return {
        (source, target): value
        for source, row in zip(states, matrix, strict=True)
        for target, value in zip(states, row, strict=True)
    }


def _not_square(what: str, states: Sequence[str]) -> InputError:
    return InputError(
        f"{what} must be keyed by (from, to), or be a {len(states)} by {len(states)} matrix."
    )


def _from_array(array: xr.DataArray, states: Sequence[str], what: str) -> dict[Move, Any]:
    """By the labels of its two dimensions of states. One with no labels follows the states."""
    ends = [
        str(dim)
        for dim in array.dims
        if dim in array.coords and set(map(str, array[dim].values)) <= set(states)
    ]
    if {"from", "to"} <= set(array.coords) & set(array.dims):
        ends = ["from", "to"]
    elif array.shape == (len(states), len(states)) and len(ends) < 2:
        # Numbers that are not the states' are positions, as pandas gives to unnamed rows.
        unlabelled = [dim for dim in array.dims if dim not in ends]
        if any(array[dim].dtype.kind != "i" for dim in unlabelled) or any(
            list(map(str, array[dim].values)) != list(states) for dim in ends
        ):
            raise InputError(
                f"Label both dimensions of {what} by the states: {quoted_list(states)}."
            )
        array = array.isel({dim: array[dim].values.argsort() for dim in unlabelled}).assign_coords(
            {dim: list(states) for dim in unlabelled}
        )
        ends = list(map(str, array.dims))
    elif len(ends) != 2:
        raise InputError(
            f"{what} needs two dimensions, 'from' and 'to', that are labelled by the states."
        )
    sources, targets = reversed(ends) if _runs_to_from(*ends) else ends
    return {
        (str(source), str(target)): array.sel({sources: source, targets: target}, drop=True)
        for source in array[sources].values
        for target in array[targets].values
    }


def _from_frame(frame: pd.DataFrame, states: Sequence[str], what: str) -> dict[Move, Any]:
    """Its rows are named by the index, or by a column of states, as a polars frame must have."""
    frame = frame.set_axis(pd.Index(map(tidy, frame.columns), name=frame.columns.name), axis=1)
    spelt = {tidy(state): state for state in states}
    others = [column for column in frame.columns if column not in spelt]
    if len(others) == 1 and set(map(tidy, frame[others[0]])) <= set(spelt):
        frame = frame.set_index(others[0])
    if frame.shape != (len(states), len(states)):
        raise _not_square(what, states)
    columns = [spelt.get(column, column) for column in frame.columns]
    rows = [spelt.get(tidy(label), str(label)) for label in frame.index]
    is_default = frame.index.equals(pd.RangeIndex(len(frame)))
    if frame.index.dtype.kind in "iu" and (is_default or set(rows) != set(states)):
        if columns != list(states) and set(columns) == set(states):
            warn(
                f"The rows of {what} have no labels, and its columns are not in the order of the "
                f"states, so it is unclear which row is which. They are taken to be "
                f"{quoted_list(columns)}, as the columns are. Label them, by the index or a column."
            )
        # Rows keep their numbers when they are sorted or reversed.
        rows = [columns[rank] for rank in frame.index.argsort().argsort()]
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise InputError(f"{what} has one state twice, among its rows or among its columns.")
    is_turned = _runs_to_from(frame.index.name, frame.columns.name)
    return {
        (column, row) if is_turned else (row, column): value
        for row, values in zip(rows, frame.to_numpy(), strict=True)
        for column, value in zip(columns, values, strict=True)
    }


def _by_strategy(matrices: Mapping[Any, Any], states: Sequence[str], what: str) -> dict[Move, Any]:
    arms = {str(name): _from_matrix(own, states, what) for name, own in matrices.items()}
    moves = {}
    for move in dict.fromkeys(move for own in arms.values() for move in own):
        entries = {name: own.get(move, 0.0) for name, own in arms.items()}
        rests = [is_rest(entry) for entry in entries.values()]
        if any(rests) and not all(rests):
            raise InputError(f"'rest' must stand in the same place for every strategy: see {move}.")
        moves[move] = REST if all(rests) else by(strategy=entries)
    return moves
