"""The numbers that could show a total, and how much it shows when they add up."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from epidraws.core.labels import words_of
from epidraws.data.cells import decimal_places
from epidraws.data.publishers.counts import numbers_where_any
from epidraws.data.table import Table

# The relative difference that rounding can make.
ROUNDING = 1e-3
# With no label to suggest a total, more rows must agree, since 10, 20, 30 is common enough.
FEWEST_UNLABELLED_PARTS = 3
# How unlikely chance must be to explain the sums: where the label only might mean a total, where
# it plainly does, and where it says nothing.
LEAST_ODDS = 50
LEAST_ODDS_IF_PLAIN = 3
LEAST_ODDS_IF_UNLABELLED = 5000
# No one column is taken to show more than this, since the numbers in a table are not random.
_MOST_ODDS_A_COLUMN = 10_000
_MOST_TRAILING_ZEROS = 6


def summable_numbers(table: Table, label_names: Sequence[str]) -> np.ndarray:
    """The numbers outside the columns of labels, as (row, column). Other cells are NaN."""
    columns = []
    for position, name in enumerate(table.columns):
        if name in label_names:
            continue
        alone = table.only_column(position)
        if alone.is_numeric(name):
            numbers = numbers_where_any(alone, name)
            if not _numbers_the_rows(name, numbers):
                columns.append(numbers)
    return np.column_stack(columns) if columns else np.empty((len(table), 0))


def _numbers_the_rows(name: str, numbers: np.ndarray) -> bool:
    """The third person's ID is the sum of the first two, which shows nothing."""
    is_in_a_run = len(numbers) > FEWEST_UNLABELLED_PARTS and bool((np.diff(numbers) == 1).all())
    return is_in_a_run or "id" in words_of(name)


def odds_against_chance(
    totals: np.ndarray, sums: np.ndarray, agrees: np.ndarray, is_labelled: bool = True
) -> np.ndarray:
    """Roughly, the odds against so many columns agreeing by chance. They lie along the last axis.

    A whole number near n hits a sum about once in n times: among a survey's codes, 1 + 1 is often
    2. The more columns there are, the more ways there are for some to agree.
    """
    digits = np.round(np.abs(np.nan_to_num(totals)) * 10.0 ** decimal_places(totals))
    # Among round numbers, such as doses and prices, 300 is as likely a sum as 3 is.
    may_be_round = (agrees.sum(axis=-1, keepdims=True) == 1) | (not is_labelled)
    for _ in range(_MOST_TRAILING_ZEROS):
        digits = np.where(may_be_round & (digits % 10 == 0), digits / 10, digits)
    with np.errstate(all="ignore"):
        closeness = np.nan_to_num(np.abs(totals / (2 * (totals - sums))))
    odds_by_column = np.clip(np.minimum(digits, closeness), 1, _MOST_ODDS_A_COLUMN)
    log_odds = np.log(np.where(agrees, odds_by_column, 1)).sum(axis=-1)
    ways = special.comb(totals.shape[-1], agrees.sum(axis=-1))
    return np.asarray(np.exp(np.minimum(log_odds - np.log(ways), 100)))
