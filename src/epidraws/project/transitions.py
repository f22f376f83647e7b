"""Transitions as the user states them, in any of the accepted layouts."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.draws import Input, by
from epidraws.errors import InputError, require_choice
from epidraws.settings import InStudy

REST = "rest"
Move = tuple[str, str]
Moves: TypeAlias = Annotated[Any, InStudy(Mapping[str, Mapping[str, Input]])]


def is_rest(value: Any) -> bool:
    return isinstance(value, str) and value == REST


def read_moves(given: Any, states: Sequence[str], what: str) -> dict[Move, Any]:
    """Entries by (from, to), out of pairs, nested mappings, a matrix, or matrices by strategy."""
    if isinstance(given, xr.DataArray) and {"from", "to"} <= set(given.dims):
        moves = {
            (str(source), str(target)): given.sel({"from": source, "to": target}, drop=True)
            for source in given["from"].values
            for target in given["to"].values
        }
    elif not isinstance(given, Mapping):
        moves = _from_matrix(given, states, what)
    elif given and all(
        isinstance(own, list | np.ndarray | pd.DataFrame) and not isinstance(key, tuple)
        for key, own in given.items()
    ):
        moves = _by_strategy(given, states, what)
    else:
        moves = {}
        for key, value in given.items():
            if isinstance(key, tuple) and len(key) == 2:
                moves[str(key[0]), str(key[1])] = value
            elif isinstance(value, Mapping):
                moves |= {(str(key), str(target)): own for target, own in value.items()}
            else:
                raise InputError(f"{what} are keyed by (from, to), not by {key!r}.")
    for move in moves:
        for state in move:
            require_choice(f"state in {what}", state, states)
    return moves


def _from_matrix(matrix: Any, states: Sequence[str], what: str) -> dict[Move, Any]:
    rows = columns = list(states)
    if isinstance(matrix, pd.DataFrame):
        columns = list(map(str, matrix.columns))
        unnamed = isinstance(matrix.index, pd.RangeIndex)
        rows, matrix = columns if unnamed else list(map(str, matrix.index)), matrix.to_numpy()
    try:
        square = len(matrix) == len(states) and all(len(row) == len(states) for row in matrix)
    except TypeError:
        square = False
    if not square:
        raise InputError(
            f"{what} must be keyed by (from, to), or be a {len(states)} by {len(states)} matrix."
        )
    return {
        (source, target): value
        for source, row in zip(rows, matrix, strict=True)
        for target, value in zip(columns, row, strict=True)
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
