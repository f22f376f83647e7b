"""The search of a table for its totals.

In a publisher's layout, the labels settle it. Elsewhere a label only suggests a total, and the
row's numbers must be the sums of its parts, so that a study named "Total Health" stays.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import is_age_name
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import is_year_name
from epidraws.data.layout import describe_rows
from epidraws.data.table import Table
from epidraws.data.totals.evidence import summable_numbers
from epidraws.data.totals.labels import (
    LONGEST_SUMMED_TABLE,
    Claim,
    LabelColumn,
    is_stratum_name,
    label_columns,
)
from epidraws.data.totals.margins import Margin, possible_parts
from epidraws.data.totals.neighbours import sums_of_neighbours

# In place of the user's choice for totals, once they have been told what was found.
ALREADY_NAMED = "named"
# No more ways of being a total are tried than this, the plainest first.
_MOST_PATTERNS = 300
_MOST_NAMED_LABELS = 6
# A wider table that has no labels is one of draws.
_MOST_UNLABELLED_COLUMNS = 20
# In a column with more labels than this, a total must be labelled as one, or be at an end.
_MOST_SUMMED_LABELS = 300
_MOST_ROUNDING_OF_PEOPLE = 0.01


class _Pattern(NamedTuple):
    """One way of being a total: the code of a label, by the position of its column."""

    codes: dict[int, int]
    claim: Claim


def without_totals(table: Table, apart: Collection[str] = ()) -> Table:
    """The table with its rows of totals set aside, unless the user said to keep them.

    `apart` are columns whose labels are never summed, so that "Both" may stand beside "Male".
    """
    if table.totals == "keep" or len(table) < 2:
        return table
    search = _Search(table, {table.heading(name) for name in apart if name in table})
    if table.layout.strata and (is_fragment := search.fragments()).any():
        # Here the wider band must stay, or the rest of its people would be lost.
        reason = f"within a wider band of age ({search.claiming_labels(is_fragment)})"
        table = table.without(is_fragment, reason, is_expected=table.totals is not None)
        search = _Search(table, search.apart)
    is_total = search.published_totals() if table.layout.strata else search.summed_totals()
    labels = search.claiming_labels(is_total)
    reason = "a total of other rows" if is_total.sum() == 1 else "totals of other rows"
    if labels:
        reason += f" ({labels})"
    return table.without(is_total, reason, is_expected=table.totals is not None)


class _Search:
    """The search of one table for its totals."""

    def __init__(self, table: Table, apart: Collection[str]) -> None:
        self.table = table
        self.apart = apart
        self.columns = label_columns(table)
        self.is_apart = np.zeros(len(table), dtype=bool)
        for column in self.columns:
            if column.name in apart:
                self.is_apart |= column.claims[column.codes] == Claim.PLAIN
                column.claims[column.claims < Claim.BARE] = Claim.NONE
        self.claim_of_row = np.zeros(len(table), dtype=int)
        for column in self.columns:
            self.claim_of_row = np.maximum(self.claim_of_row, column.claims[column.codes])

    def published_totals(self) -> np.ndarray:
        """Whether each row has a label that means a total, with any of its parts in the table."""
        table = self.table
        is_total = np.zeros(len(table), dtype=bool)
        no_numbers = np.empty((len(table), 0))
        for pattern in self._patterns():
            if pattern.claim >= Claim.PLAIN:
                # A row of totals that a user has added may leave its other labels blank.
                is_bare = pattern.claim == Claim.BARE and len(pattern.codes) == 1
                margin = self._margin(pattern, no_numbers, ignores_foreign_keys=is_bare)
                is_total[margin.candidates] = True
        if table.layout.population:
            counted = (table.layout.count, table.layout.population)
            uncounted = [name for name in table.columns if name not in counted]
            is_total |= self._unlabelled_totals(summable_numbers(table, uncounted), ~is_total)
            self._warn_of_overlapping_parts(is_total, table.layout.population)
        return is_total

    def _warn_of_overlapping_parts(self, is_total: np.ndarray, population: str) -> None:
        """Hispanic people are of any race, so those rows together have more people than All."""
        table = self.table
        if not table.is_numeric(population):
            return
        people = summable_numbers(table, [name for name in table.columns if name != population])
        for column in self.columns if people.shape[1] else ():
            keys = [other.codes for other in self.columns if other is not column]
            for code in np.flatnonzero(column.claims >= Claim.PLAIN).tolist():
                is_part = column.parts_of(code)[column.codes] & ~is_total
                if not is_part.any():
                    continue
                margin = Margin.of(column.codes == code, is_part, keys, people)
                totals, sums = margin.totals[margin.group, 0], margin.sums[margin.group, 0]
                if ((totals > 0) & (sums > (1 + _MOST_ROUNDING_OF_PEOPLE) * totals)).any():
                    warn(
                        f"{table.name}: the groups in {column.name!r} have more people than "
                        f"{column.labels[code]!r} has, so they overlap. Do not sum them: name the "
                        "column in by, or choose rows with where."
                    )
                    return

    def fragments(self) -> np.ndarray:
        """Whether each row is for ages within a wider band that such rows do not fill."""
        is_fragment = np.zeros(len(self.table), dtype=bool)
        no_numbers = np.empty((len(self.table), 0))
        for column in self.columns:
            if is_age_name(column.name):
                keys = [other.codes for other in self.columns if other is not column]
                for span, inner in column.fragments().items():
                    margin = Margin.of(
                        np.isin(column.codes, inner), column.codes == span, keys, no_numbers
                    )
                    is_fragment[margin.candidates] = True
        return is_fragment

    def _unlabelled_totals(self, numbers: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Open rows that sum others, though their label, such as a nation's, does not say so."""
        is_total = np.zeros(len(self.table), dtype=bool)
        for column in self.columns:
            label_count = len(column.labels)
            if column.name in self.apart or not 2 < label_count <= _MOST_SUMMED_LABELS:
                continue
            is_published = bool(self.table.layout.strata)
            is_stratum = is_published or is_stratum_name(column.name)
            is_left = is_open & ~is_total
            by_label = np.zeros((label_count, numbers.shape[1]))
            np.add.at(by_label, column.codes[is_left], np.nan_to_num(numbers[is_left]))
            # From the smallest, so that regions have gone before their nation is tried.
            for label in np.argsort(by_label.sum(axis=1)):
                for parts in possible_parts(by_label, label):
                    is_candidate = is_left & (column.codes == label)
                    is_part = is_left & ~is_total & np.isin(column.codes, parts)
                    others = [other.codes for other in self.columns if other is not column]
                    keys = _without_foreign(others, is_candidate, is_part)
                    margin = Margin.of(is_candidate, is_part, keys, numbers)
                    if margin.adds_up_throughout(label_count, is_published, is_stratum):
                        is_total[margin.candidates] = True
                        by_label[label] = 0
                        break
        return is_total

    def summed_totals(self) -> np.ndarray:
        """Whether each row is a total by its label and its sums. A doubtful one is questioned."""
        table = self.table
        is_total = np.zeros(len(table), dtype=bool)
        is_short = len(table) <= LONGEST_SUMMED_TABLE
        is_matrix = not self.columns and len(table.columns) > _MOST_UNLABELLED_COLUMNS
        if is_matrix or not (is_short or self.claim_of_row.any()):
            return is_total
        numbers = summable_numbers(table, [column.name for column in self.columns])
        counts = numbers[:, (np.nan_to_num(numbers) % 1 == 0).all(axis=0)]
        is_overlapping = np.zeros(len(table), dtype=bool)
        for pattern in self._patterns():
            alike = self._margin(pattern, numbers)
            is_total[alike.confirmed(is_plain=pattern.claim >= Claim.PLAIN)] = True
            loose = self._margin(pattern, numbers, ignores_foreign_keys=True)
            is_bare = pattern.claim == Claim.BARE
            is_total[loose.confirmed(is_plain=is_bare)] = True
            if self._needs_no_sum(pattern, has_counts=counts.size > 0):
                is_total[alike.candidates[alike.candidate_counts[alike.group] == 1]] = True
            elif pattern.claim == Claim.PLAIN and counts.size:
                is_overlapping[self._margin(pattern, counts).overlapping()] = True
        if is_short and not is_total.all():
            is_total[~is_total] = self._sums_of_neighbours(numbers, ~is_total)
        if is_short:
            is_total |= self._unlabelled_totals(numbers, ~is_total)
        is_total |= self._unconfirmed_bare_totals(is_total)
        self._warn_of_overlap(is_overlapping & ~is_total)
        return is_total

    def _patterns(self) -> Iterator[_Pattern]:
        """Each label that claims to be a total, alone and with the other such labels in its row."""
        rows = np.flatnonzero(self.claim_of_row)
        if not rows.size:
            return
        rows = rows[np.argsort(-self.claim_of_row[rows], kind="stable")]
        claiming_codes = pd.DataFrame(
            {
                position: np.where(column.claims[column.codes[rows]], column.codes[rows], -1)
                for position, column in enumerate(self.columns)
            }
        )
        tried = []
        for codes in claiming_codes.drop_duplicates().to_numpy()[:_MOST_PATTERNS]:
            together = {position: int(code) for position, code in enumerate(codes) if code >= 0}
            for labels in [*({position: code} for position, code in together.items()), together]:
                if labels not in tried:
                    tried.append(labels)
                    claim = max(self.columns[at].claims[code] for at, code in labels.items())
                    yield _Pattern(labels, Claim(claim))

    def _margin(
        self, pattern: _Pattern, numbers: np.ndarray, ignores_foreign_keys: bool = False
    ) -> Margin:
        """The rows with these labels, beside their parts that have the same other labels."""
        is_candidate = np.ones(len(self.table), dtype=bool)
        is_part = np.ones(len(self.table), dtype=bool)
        for position, code in pattern.codes.items():
            column = self.columns[position]
            is_candidate &= column.codes == code
            is_part &= column.parts_of(code)[column.codes]
        keys = [other.codes for at, other in enumerate(self.columns) if at not in pattern.codes]
        if ignores_foreign_keys:
            keys = _without_foreign(keys, is_candidate, is_part)
        return Margin.of(is_candidate, is_part, keys, numbers)

    def _needs_no_sum(self, pattern: _Pattern, has_counts: bool) -> bool:
        """Rates do not add up, but a rate for all ages is no stratum beside those for each age."""
        if pattern.claim == Claim.STANDARDISED:
            return True
        if has_counts or len(pattern.codes) > 1:
            return False
        ((position, code),) = pattern.codes.items()
        column = self.columns[position]
        is_time = is_age_name(column.name) or is_year_name(column.name)
        return is_time and (pattern.claim == Claim.PLAIN or column.is_tiled(code))

    def _sums_of_neighbours(self, numbers: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """For each open row, whether it is the sum of a block of its neighbours."""
        has_label = np.zeros(len(self.table), dtype=bool)
        for column in self.columns:
            is_word = np.array([band is None for band in column.bands])
            has_label |= is_word[column.codes]
        is_sum = sums_of_neighbours(
            numbers[is_open], self.claim_of_row[is_open], has_label[is_open]
        )
        return np.asarray(is_sum & ~self.is_apart[is_open])

    def _unconfirmed_bare_totals(self, is_total: np.ndarray) -> np.ndarray:
        """Rows labelled "Total" whose sums do not show it, if the user said to drop totals.

        Many rows with the same labels are people, as under a total hip replacement, and stay.
        """
        is_doubtful = (self.claim_of_row == Claim.BARE) & ~is_total
        if is_doubtful.any() and self.table.totals != "drop":
            labels = pd.DataFrame({at: c.codes[is_doubtful] for at, c in enumerate(self.columns)})
            is_alone = ~labels.duplicated(keep=False).to_numpy()
            lone_rows = self.table.rows[is_doubtful][is_alone]
            if lone_rows.size:
                raise InputError(
                    f"{self.table.name}, row {lone_rows[0]} looks like a total, but is not the sum "
                    "of other rows. Set the option totals to 'drop' to leave it out, or 'keep' if "
                    "it is data."
                )
            return np.zeros(len(is_total), dtype=bool)
        return np.asarray(is_doubtful)

    def _warn_of_overlap(self, is_overlapping: np.ndarray) -> None:
        if is_overlapping.any() and self.table.totals != ALREADY_NAMED:
            warn(
                f"{self.table.name}, {describe_rows(self.table.rows[is_overlapping])} "
                f"({self.claiming_labels(is_overlapping)}) may hold the people of other rows, but "
                "the sums do not show it, so they are kept. Choose rows with where, or set the "
                "option totals to 'keep' to confirm them."
            )

    def claiming_labels(self, is_chosen: np.ndarray) -> str:
        """The labels that mark these rows as totals, as in "Sex 'Both'; Age 'All ages'"."""
        named = []
        for column in self.columns:
            labels = _labels_only_of(column, is_chosen)
            if labels:
                named.append(f"{column.name} {quoted_list(labels, _MOST_NAMED_LABELS)}".strip())
        return "; ".join(named)


def _without_foreign(
    keys: list[np.ndarray], is_candidate: np.ndarray, is_part: np.ndarray
) -> list[np.ndarray]:
    """The columns of codes, less any in which no part has any candidate's label.

    So it is with the code that goes with "Both", and with a blank or a remark in a row of totals.
    """
    return [codes for codes in keys if np.isin(codes[is_candidate], codes[is_part]).any()]


def _labels_only_of(column: LabelColumn, is_chosen: np.ndarray) -> list[str]:
    """The labels of the chosen rows that claim to be totals, or that no other row has."""
    codes = np.unique(column.codes[is_chosen])
    is_telling = (column.claims[codes] > 0) | ~np.isin(codes, column.codes[~is_chosen])
    return [column.labels[code] for code in codes[is_telling] if column.labels[code]]
