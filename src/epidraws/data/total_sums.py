"""The arithmetic that shows a row to be a total: its numbers are the sums of other rows'."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from epidraws.core.errors import InputError
from epidraws.core.labels import words_of
from epidraws.data.cells import cell_number, decimal_places
from epidraws.data.events import MOST_SUPPRESSED
from epidraws.data.layout import Layout
from epidraws.data.table import Table
from epidraws.data.total_labels import Claim

# The relative difference that rounding can make.
_ROUNDING = 1e-3
# A total may also hold people whose sex or age is unknown.
_MOST_UNCLASSIFIED = 0.05
# One column can agree by chance, unless it does so in this many groups, or at such a size.
_CONVINCING_GROUPS = 3
_CONVINCING_SIZE = 100
# With no label to suggest a total, more rows must agree, since 10, 20, 30 is common enough.
_FEWEST_UNLABELLED_PARTS = 3
_MOST_SUBTOTALS = 100
_MOST_TRAILING_ZEROS = 6
# Where the label is no plain sign of a total, chance must be this unlikely to explain the sums.
_LEAST_ODDS = 50
_LEAST_ODDS_IF_PLAIN = 3
_LEAST_ODDS_IF_UNLABELLED = 5000
# No one column is taken to show more than this, since the numbers in a table are not random.
_MOST_ODDS_A_COLUMN = 10_000


def summable_numbers(table: Table, label_names: Sequence[str]) -> np.ndarray:
    """The numbers outside the columns of labels, as (row, column). Other cells are NaN."""
    columns = []
    for position, name in enumerate(table.columns):
        if name in label_names:
            continue
        alone = replace(table, cells=table.cells.iloc[:, [position]], layout=Layout())
        if alone.is_numeric(name):
            numbers = _numbers_or_nan(alone, name)
            if not _numbers_the_rows(name, numbers):
                columns.append(numbers)
    return np.column_stack(columns) if columns else np.empty((len(table), 0))


def _numbers_the_rows(name: str, numbers: np.ndarray) -> bool:
    """The third person's ID is the sum of the first two, which shows nothing."""
    is_in_a_run = len(numbers) > _FEWEST_UNLABELLED_PARTS and bool((np.diff(numbers) == 1).all())
    return is_in_a_run or "id" in words_of(name)


def _numbers_or_nan(table: Table, column: str) -> np.ndarray:
    with suppress(InputError):
        return table.numbers(column, missing=True)
    # Some cell is text, or the decimal mark is open. A sum holds under either mark.
    decimal = table.decimal or ("," if table.delimiter == ";" else ".")
    codes, cells = pd.factorize(table.column(column), use_na_sentinel=False)
    numbers = np.array([cell_number(cell, decimal) for cell in cells], dtype=float)
    return np.asarray(np.where(np.isinf(numbers), np.nan, numbers)[codes])


class Margin(NamedTuple):
    """Rows that may be totals, each beside the rows that it would be the total of.

    Attributes:
        candidates: The positions of those that have any parts.
        group: The group of each, whose candidates and parts have the same other labels.
        totals, sums: The sums of each group's candidates and of its parts, as (group, column).
        part_counts, candidate_counts: How many rows each group has of each.
        unknown_parts: How many parts have no number, as (group, column).
    """

    candidates: np.ndarray
    group: np.ndarray
    totals: np.ndarray
    sums: np.ndarray
    part_counts: np.ndarray
    candidate_counts: np.ndarray
    unknown_parts: np.ndarray

    @classmethod
    def of(
        cls,
        is_candidate: np.ndarray,
        is_part: np.ndarray,
        keys: Sequence[np.ndarray],
        numbers: np.ndarray,
    ) -> "Margin":
        """`keys` are the codes of the other labels, by row, and `numbers` is (row, column)."""
        rows = np.flatnonzero(is_candidate | is_part)
        group = np.zeros(len(rows), dtype=int)
        for codes in keys:
            group, _ = pd.factorize(group * (codes.max() + 1) + codes[rows])
        group_count = group.max() + 1

        def by_group(is_counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            sums = np.zeros((group_count, numbers.shape[1]))
            np.add.at(sums, group[is_counted], np.nan_to_num(numbers[rows[is_counted]]))
            return sums, np.bincount(group[is_counted], minlength=group_count)

        totals, candidate_counts = by_group(is_candidate[rows])
        sums, part_counts = by_group(is_part[rows])
        has_parts = is_candidate[rows] & (part_counts[group] > 0)
        unknown_parts = np.zeros_like(sums)
        np.add.at(unknown_parts, group[is_part[rows]], np.isnan(numbers[rows[is_part[rows]]]))
        return cls(
            rows[has_parts],
            group[has_parts],
            totals,
            sums,
            part_counts,
            candidate_counts,
            unknown_parts,
        )

    def confirmed(self, is_plain: bool) -> np.ndarray:
        """The candidates that the sums show to be totals. If most are, so are the rest.

        `is_plain` says that their label, such as "Both sexes", is a plain sign of a total.
        """
        is_alone = (self.candidate_counts == 1)[:, None]
        can_show = (self.totals > 0) & (self.part_counts > self.candidate_counts)[:, None]
        excess = (self.totals - self.sums) / np.where(can_show, self.totals, np.nan)
        is_exact = np.abs(excess) <= _ROUNDING
        agrees = is_exact | (is_plain & is_alone & (excess > 0) & (excess <= _MOST_UNCLASSIFIED))
        column_suffices = is_alone & (
            (self.totals.shape[1] == 1)
            | (is_exact.sum(axis=0) >= _CONVINCING_GROUPS)
            | (is_plain & (self.totals >= _CONVINCING_SIZE))
        )
        is_shown = (agrees.sum(axis=1) >= 2) | (is_exact & column_suffices).any(axis=1)
        odds = np.where(is_shown, _odds_against_chance(self.totals, self.sums, agrees), 0)
        least_odds = _LEAST_ODDS_IF_PLAIN if is_plain else _LEAST_ODDS
        is_confirmed = odds[self.group] >= least_odds
        if np.count_nonzero(is_confirmed) > len(is_confirmed) / 2:
            return self.candidates
        if not is_plain:  # Among many candidates, some will agree by chance.
            is_confirmed = odds[self.group] >= least_odds * len(is_confirmed)
        return np.asarray(self.candidates[is_confirmed])

    def adds_up_throughout(self, tries: int, is_published: bool) -> bool:
        """Whether every group's sums hold, as they must where no label suggests a total.

        `tries` is how many labels are put to this test, any of which might pass by chance. A
        publisher's table, which often has totals, needs no more evidence than a label would.
        """
        groups = np.unique(self.group)
        totals, sums = self.totals[groups], self.sums[groups]
        is_exact = np.isclose(totals, sums, rtol=_ROUNDING, atol=0)
        hidden = self.unknown_parts[groups] * MOST_SUPPRESSED
        holds = (is_exact | ((totals >= sums) & (totals <= sums + hidden))).all(axis=0)
        holds &= (totals > 0).any(axis=0)
        has_parts = (self.part_counts > self.candidate_counts)[groups].all()
        if not has_parts or holds.sum() < (1 if len(groups) >= _CONVINCING_GROUPS else 2):
            return False
        odds = _odds_against_chance(totals, sums, is_exact & holds, is_labelled=is_published)
        # Small counts in a group show nothing, but are no evidence against the others.
        log_odds = np.log(np.maximum(odds, 1)).sum()
        # A count that is short by no more than its suppressed parts shows a little.
        log_odds += np.log(np.maximum(totals / np.maximum(totals - sums, 1), 1))[
            holds & ~is_exact
        ].sum()
        least_odds = _LEAST_ODDS if is_published else _LEAST_ODDS_IF_UNLABELLED
        return bool(log_odds >= np.log(least_odds * tries))

    def overlapping(self) -> np.ndarray:
        """The candidates that are alone in their groups, and large enough to hold their parts."""
        is_large = (self.totals >= (1 - _MOST_UNCLASSIFIED) * self.sums).all(axis=1)
        is_suspect = is_large & (self.candidate_counts == 1) & (self.totals > 0).any(axis=1)
        return np.asarray(self.candidates[is_suspect[self.group]])


def possible_parts(by_label: np.ndarray, label: int) -> Iterator[np.ndarray]:
    """Sets of labels whose sum is this one's in some column. `by_label` is (label, column).

    They are all the others, or a run of those that follow it or come before it.
    """
    labels = np.arange(len(by_label))
    for order in (labels[label + 1 :], labels[:label][::-1], np.delete(labels, label)):
        agrees = np.isclose(by_label[order].cumsum(axis=0), by_label[label], rtol=_ROUNDING, atol=0)
        for last in np.flatnonzero((agrees & (by_label[label] > 0)).any(axis=1))[::-1][:2]:
            if last > 0:
                yield order[: last + 1]


def sums_of_neighbours(
    numbers: np.ndarray, claims: np.ndarray, has_label: np.ndarray
) -> np.ndarray:
    """For each row, whether it sums the block of rows before it or after it, or all the others.

    A row whose label has some claim to be a total ends or starts a block. Without such a label,
    only the first row and the last are tried, and only if they have some label.
    """
    is_total = np.zeros(len(numbers), dtype=bool)
    hinted = np.flatnonzero(claims)[:_MOST_SUBTOTALS]

    def is_sum(row: int, parts: np.ndarray) -> bool:
        return _is_sum(numbers[row], parts, Claim(claims[row]), tries=max(len(hinted), 1))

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
        is_total[row] |= has_label[row] and is_sum(row, numbers[is_other])
    return is_total


def _is_sum(row: np.ndarray, parts: np.ndarray, claim: Claim, tries: int) -> bool:
    """Whether a row's numbers are the sums of `parts`, which is (row, column), in two columns.

    If its label has some claim, one column will do where the row has no other number. `tries` is
    how many rows are put to this test, any of which might pass by chance.
    """
    parts = np.nan_to_num(parts)
    tolerance, fewest_parts = (_ROUNDING, 2) if claim else (1e-9, _FEWEST_UNLABELLED_PARTS)
    agrees = np.isclose(row, parts.sum(axis=0), rtol=tolerance, atol=0) & (row != 0)
    agrees &= np.count_nonzero(parts, axis=0) >= fewest_parts
    has_lone_number = claim and np.count_nonzero(~np.isnan(row)) == 1
    if agrees.sum() < (1 if has_lone_number else 2):
        return False
    least_odds = _LEAST_ODDS_IF_PLAIN if claim >= Claim.PLAIN else _LEAST_ODDS
    odds = _odds_against_chance(row, parts.sum(axis=0), agrees)
    return claim == Claim.BARE or bool(odds >= least_odds * tries)


def _odds_against_chance(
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
