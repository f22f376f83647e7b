"""All of an incidence model but its prior: the user's follow-up, and the terms that it is given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, is_age_name, parse_bands
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import name_key
from epidraws.core.summaries import stratum_name
from epidraws.data.covariates import Covariates, are_determined
from epidraws.data.follow_up import FollowUp, FollowUpUnit
from epidraws.data.groups import Groups, dimension_names
from epidraws.data.lexis import AGE_GROUP
from epidraws.data.standard_populations import StandardPopulation
from epidraws.estimate.incidence.arguments import reference_by_column
from epidraws.estimate.incidence.cells import (
    Cells,
    GroupTotals,
    Predictors,
    group_pieces,
    spline_points,
    sum_into_cells,
)
from epidraws.estimate.incidence.follow_up import ReadFollowUp
from epidraws.estimate.incidence.prior_terms import GroupSizes
from epidraws.estimate.incidence.random_effects import RandomData, read_random
from epidraws.estimate.incidence.reference_rates import ReferenceRates
from epidraws.estimate.incidence.smooth_columns import SmoothData, read_smooths
from epidraws.estimate.incidence.smooths import Smooths
from epidraws.estimate.incidence.standardisation import Standardisation
from epidraws.estimate.incidence.time_scales import LeftOut


class Terms(NamedTuple):
    """The columns that the user put in the model. A smooth term has one column or two."""

    by: list[str]
    covariates: list[str]
    smooth: list[list[str]]
    random: list[str]

    @property
    def smooth_columns(self) -> list[str]:
        return [column for term in self.smooth for column in term]

    @property
    def columns(self) -> list[str]:
        nested = [column.strip() for term in self.random for column in term.split("/")]
        return [*self.by, *self.covariates, *self.smooth_columns, *self.random, *nested]

    def age_column(self, stated: str | None) -> str | None:
        """The one that is age, among those that the rates are reported by."""
        for column in [*self.smooth_columns, *self.by]:
            if is_age_name(column) or (stated and name_key(column) == name_key(stated)):
                return column
        return None


@dataclass(frozen=True)
class Design:
    """The data as the model takes them.

    Attributes:
        rows: The follow-up within the window.
        exposure: The same; but with reference rates, expected events take the place of time.
        unit, remarks, left_out: As `ReadFollowUp` has them.
        group_of: The group of each piece.
    """

    rows: FollowUp
    exposure: FollowUp
    unit: FollowUpUnit
    remarks: tuple[str, ...]
    left_out: LeftOut | None
    groups: Groups
    group_of: np.ndarray
    totals: GroupTotals
    covariates: Covariates
    smooth: SmoothData | None
    random: RandomData
    cells: Cells
    likelihood: str

    @classmethod
    def of(
        cls,
        read: ReadFollowUp,
        terms: Terms,
        reference: object,
        reference_rates: ReferenceRates | None,
        likelihood: str,
    ) -> "Design":
        """Find the groups, terms and cells, and refuse what cannot be fitted."""
        rows = read.rows
        if rows.is_split and likelihood != "poisson":
            raise InputError("The negative binomial needs whole rows, and not bands to split them.")
        if reference_rates is not None and read.unit.doubt:
            raise InputError(
                f"Reference rates are yearly, and {read.unit.column!r} does not seem to be in "
                f"years, as {read.unit.doubt}. Give time_unit."
            )
        exposure = rows if reference_rates is None else reference_rates.as_expected(rows)
        groups, group_of = group_pieces(rows, terms.by)
        totals = GroupTotals(
            events=rows.piece_events.summed(group_of),
            time=np.bincount(group_of, rows.piece_time),
            expected=None if exposure is rows else np.bincount(group_of, exposure.piece_time),
        )
        held_at = reference_by_column(reference, groups, terms.covariates + terms.smooth_columns)
        covariates = Covariates.of(rows.table, terms.covariates, held_at, rows.time)

        smooth, splines, point_of = None, None, np.zeros(len(group_of), dtype=int)
        if terms.smooth:
            smooth = read_smooths(rows, terms.smooth, read.attained, held_at)
            splines, point_of = spline_points(smooth, len(groups))
        random = read_random(rows, terms.random, groups, group_of, covariates)
        by_piece = Predictors(
            group_of, covariates.matrix[rows.piece_row], point_of, random.effect_of
        )
        cells = sum_into_cells(exposure, by_piece, splines, likelihood)

        covariates.require_identified(cells.predictors.covariates, cells.group_of)
        if smooth:
            _require_identified_smooths(smooth.smooths, cells, groups)
            dimension_names(smooth.smooths.columns)
        if likelihood != "poisson" and len(rows.time) <= len(groups) + len(covariates.terms):
            raise InputError(
                f"{rows.table.name} has no more rows than there are rates and ratios to estimate, "
                "so it cannot show overdispersion. Use likelihood='poisson'."
            )
        remarks = (*read.remarks, *(smooth.remarks if smooth else ()))
        return cls(
            rows=rows,
            exposure=exposure,
            unit=read.unit,
            remarks=remarks,
            left_out=read.left_out,
            groups=groups,
            group_of=group_of,
            totals=totals,
            covariates=covariates,
            smooth=smooth,
            random=random,
            cells=cells,
            likelihood=likelihood,
        )

    @property
    def measure(self) -> str:
        """What is estimated, as it stands in the names of a fit's quantities."""
        return "rate" if self.totals.expected is None else "smr"

    @property
    def group_sizes(self) -> GroupSizes:
        rows = self.rows
        if rows.events.most.max() > 1 or len(rows.time) <= len(self.groups):
            return GroupSizes(self.totals.exposure, people=None)
        is_first_piece = np.diff(rows.piece_row, prepend=-1) > 0
        people = np.bincount(self.group_of[is_first_piece], minlength=len(self.groups))
        return GroupSizes(self.totals.exposure, people)

    def standardisation(self, standard: StandardPopulation, age: str | None) -> Standardisation:
        """For rates by the column `age`; or, if there is none, by the bands of age."""
        if self.smooth and age in self.smooth.values:
            smooths = self.smooth.smooths
            ages = smooths.margins[smooths.columns.index(age)].reported_at
            single_ages = [Band(age, age + 1) for age in ages]
            # An open band of the standard is shared out by follow-up, and any other evenly.
            time = _follow_up_near(ages, self.smooth.values[age], self.rows.piece_time)
            last = standard.bands[-1]
            is_in_open_band = math.isinf(last.high) & (np.array(ages) >= last.low)
            time = np.where(is_in_open_band, time, 1.0)
            return Standardisation.of(standard, age, single_ages, time)
        column = dimension_names([age or AGE_GROUP])[0]
        if column != AGE_GROUP and AGE_GROUP in self.rows.bands:
            raise InputError(f"age_bands groups the ages already. Take {column!r} out of by.")
        bands = parse_bands(self.groups.levels[column], f"The ages in {column!r}")
        age_of_group = np.array(self.groups.members)[:, list(self.groups.levels).index(column)]
        time = np.bincount(age_of_group, self.totals.time)
        standardisation = Standardisation.of(standard, column, bands, time)
        _warn_of_missing_ages(self.groups, standardisation)
        return standardisation


def _warn_of_missing_ages(groups: Groups, standardisation: Standardisation) -> None:
    """A group has no standardised rate if it lacks the rate at some age that has weight."""
    column = standardisation.column
    exists = groups.unstack(xr.DataArray(np.ones(len(groups)), dims="group")).notnull()
    has_weight = xr.DataArray(standardisation.weights, dims=column) > 0
    is_missing = (~exists & has_weight & exists.any(column)).transpose(..., column).to_series()
    if is_missing.any():
        missing = map(stratum_name, is_missing.index[is_missing])
        warn(
            f"There is no follow-up in {quoted_list(missing, most=6)}, so those groups have no "
            "standardised rate. Give age_bands that are wider, or that leave those ages out."
        )


def _follow_up_near(ages: Sequence[float], values: np.ndarray, time: np.ndarray) -> np.ndarray:
    """For each of these rising ages, the follow-up whose value is at it or before the next."""
    position = np.maximum(np.searchsorted(ages, values, side="right") - 1, 0)
    return np.bincount(position, time, len(ages))


def _require_identified_smooths(smooths: Smooths, cells: Cells, groups: Groups) -> None:
    """Refuse a smooth term whose straight line the data cannot give."""
    assert cells.splines is not None
    values = cells.splines.points[cells.predictors.point_of]  # (cell, column)
    for column, of_column in zip(smooths.columns, values.T, strict=True):
        lowest = np.full(len(groups), np.inf)
        np.minimum.at(lowest, cells.group_of, of_column)
        varies = np.bincount(cells.group_of, of_column > lowest[cells.group_of]) > 0
        if not varies.all():
            raise InputError(
                f"The smooth term {column!r} has one value in the group "
                f"{groups.labels[varies.argmin()]!r}, and each group has a curve of its own. For "
                "one curve that they share, move a column from by to covariates."
            )
    lines = np.column_stack([cells.predictors.covariates, values - values.mean(axis=0)])
    is_determined = are_determined(lines, cells.group_of)[-len(smooths.columns) :]
    if is_determined.any():
        raise InputError(
            f"The slope of the smooth term {smooths.columns[is_determined.argmax()]!r} cannot be "
            "told apart from the other terms, as that of a birth cohort cannot from age and year. "
            "Leave one out."
        )
