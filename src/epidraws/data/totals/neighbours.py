"""Totals by their place: the sums of the block of rows before them or after them."""

import numpy as np

from epidraws.data.totals.evidence import (
    FEWEST_UNLABELLED_PARTS,
    LEAST_ODDS,
    LEAST_ODDS_IF_PLAIN,
    LEAST_ODDS_IF_UNLABELLED,
    ROUNDING,
    odds_against_chance,
)
from epidraws.data.totals.labels import Claim

_MOST_SUBTOTALS = 100


def sums_of_neighbours(
    numbers: np.ndarray, claims: np.ndarray, has_label: np.ndarray
) -> np.ndarray:
    """For each row, whether it sums the block of rows before it or after it, or all the others.

    A row whose label has some claim to be a total ends or starts a block. Without such a label,
    only the first row and the last are tried, and with no label at all they need more evidence.
    """
    is_total = np.zeros(len(numbers), dtype=bool)
    hinted = np.flatnonzero(claims)[:_MOST_SUBTOTALS]

    def is_sum(row: int, parts: np.ndarray) -> bool:
        claim = Claim(claims[row])
        least_odds = LEAST_ODDS_IF_PLAIN if claim >= Claim.PLAIN else LEAST_ODDS
        if not claim and not has_label[row]:
            least_odds = LEAST_ODDS_IF_UNLABELLED
        # Any of the rows that are tried might pass by chance.
        return _is_sum(numbers[row], parts, claim, least_odds * max(len(hinted), 1))

    block_start = 0
    for row in hinted:
        if is_sum(row, numbers[block_start:row]):
            is_total[row] = True
            block_start = row + 1
    block_end = len(numbers)
    for row in hinted[::-1]:
        if is_total[row] or is_sum(row, numbers[row + 1 : block_end]):
            is_total[row] = True
            block_end = row
    for row in sorted({0, len(numbers) - 1, *hinted[-1:]}):
        is_other = ~is_total
        is_other[row] = False
        is_total[row] |= is_sum(row, numbers[is_other])
    return is_total


def _is_sum(row: np.ndarray, parts: np.ndarray, claim: Claim, least_odds: float) -> bool:
    """Whether a row's numbers are the sums of `parts`, which is (row, column), in two columns.

    If its label has some claim, one column will do where the row has no other number.
    """
    parts = np.nan_to_num(parts)
    tolerance, fewest_parts = (ROUNDING, 2) if claim else (1e-9, FEWEST_UNLABELLED_PARTS)
    agrees = np.isclose(row, parts.sum(axis=0), rtol=tolerance, atol=0) & (row != 0)
    agrees &= np.count_nonzero(parts, axis=0) >= fewest_parts
    has_lone_number = claim and np.count_nonzero(~np.isnan(row)) == 1
    if agrees.sum() < (1 if has_lone_number else 2):
        return False
    odds = odds_against_chance(row, parts.sum(axis=0), agrees)
    return claim == Claim.BARE or bool(odds >= least_odds)
