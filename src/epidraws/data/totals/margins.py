"""Totals as the margins of a table: the sums of the rows that have the same other labels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.data.events import MOST_SUPPRESSED
from epidraws.data.totals.evidence import (
    LEAST_ODDS,
    LEAST_ODDS_IF_PLAIN,
    LEAST_ODDS_IF_UNLABELLED,
    ROUNDING,
    odds_against_chance,
)

# A total may also hold people whose sex or age is unknown.
_MOST_UNCLASSIFIED = 0.05
# One column can agree by chance, unless it does so in this many groups, or at such a size.
_CONVINCING_GROUPS = 3
_CONVINCING_SIZE = 100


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
        is_exact = np.abs(excess) <= ROUNDING
        agrees = is_exact | (is_plain & is_alone & (excess > 0) & (excess <= _MOST_UNCLASSIFIED))
        column_suffices = is_alone & (
            (self.totals.shape[1] == 1)
            | (is_exact.sum(axis=0) >= _CONVINCING_GROUPS)
            | (is_plain & (self.totals >= _CONVINCING_SIZE))
        )
        is_shown = (agrees.sum(axis=1) >= 2) | (is_exact & column_suffices).any(axis=1)
        odds = np.where(is_shown, odds_against_chance(self.totals, self.sums, agrees), 0)
        least_odds = LEAST_ODDS_IF_PLAIN if is_plain else LEAST_ODDS
        is_confirmed = odds[self.group] >= least_odds
        if np.count_nonzero(is_confirmed) > len(is_confirmed) / 2:
            return self.candidates
        if not is_plain:  # Among many candidates, some will agree by chance.
            is_confirmed = odds[self.group] >= least_odds * len(is_confirmed)
        return np.asarray(self.candidates[is_confirmed])

    def adds_up_throughout(self, tries: int, is_published: bool, is_stratum: bool) -> bool:
        """Whether every group's sums hold, as they must where no label suggests a total.

        `tries` is how many labels are put to this test, any of which might pass by chance. A
        publisher's table, which often has totals, needs no more evidence than a label would. One
        column of numbers can show a total only of a stratum, such as sex: a cost that sums others
        is an input in its own right.
        """
        groups = np.unique(self.group)
        totals, sums = self.totals[groups], self.sums[groups]
        is_exact = np.isclose(totals, sums, rtol=ROUNDING, atol=0)
        hidden = self.unknown_parts[groups] * MOST_SUPPRESSED
        holds = (is_exact | ((totals >= sums) & (totals <= sums + hidden))).all(axis=0)
        holds &= (totals > 0).any(axis=0)
        has_parts = (self.part_counts > self.candidate_counts)[groups].all()
        fewest_columns = 1 if is_stratum and len(groups) >= _CONVINCING_GROUPS else 2
        if not has_parts or holds.sum() < fewest_columns:
            return False
        odds = odds_against_chance(totals, sums, is_exact & holds, is_labelled=is_published)
        # Small counts in a group show nothing, but are no evidence against the others.
        log_odds = np.log(np.maximum(odds, 1)).sum()
        # A count that is short by no more than its suppressed parts shows a little.
        closeness = np.maximum(totals / np.maximum(totals - sums, 1), 1)
        log_odds += np.log(closeness[holds & ~is_exact]).sum()
        least_odds = LEAST_ODDS if is_published else LEAST_ODDS_IF_UNLABELLED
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
        agrees = np.isclose(by_label[order].cumsum(axis=0), by_label[label], rtol=ROUNDING, atol=0)
        for last in np.flatnonzero((agrees & (by_label[label] > 0)).any(axis=1))[::-1][:2]:
            if last > 0:
                yield order[: last + 1]
