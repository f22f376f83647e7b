"""The kernel's tallies of patients, turned into labelled means for each group and each patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import InputError
from epidraws.core.result import BY_PERSON
from epidraws.data.groups import Groups
from epidraws.project.individual.plan import ALL, CUMULATIVE_INCIDENCE, RISK, Plan
from epidraws.project.individual.run import PLAIN_SUM, SUM_OF_SQUARES, PatientTallies, Run
from epidraws.project.simulation.amounts import DEATH
from epidraws.project.simulation.record import CurvePlot, SimulationRecord
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import tally_array

_RESERVED_DIMS = ("strategy", "event", "time", "batch")

_Labels = Sequence[str] | np.ndarray


@dataclass(frozen=True)
class FinishedRun:
    """A run's tallies, with all that is needed to label them.

    Attributes:
        tallies: The sums over every unit and patient.
        run: What the kernel was given.
        plan: The strategies, outcomes and draws.
        groups: The groups of patients.
        row_numbers: Each patient's row, as the user's table numbers it.
    """

    tallies: PatientTallies
    run: Run
    plan: Plan
    groups: Groups
    row_numbers: np.ndarray

    def as_simulation(self, record: SimulationRecord) -> Simulation:
        """The result that the user gets."""
        for dim, labels in self._strata.items():
            if ALL in labels[:-1] or dim in _RESERVED_DIMS:
                raise InputError(
                    f"The column {dim!r}, or its label {ALL!r}, is a name that results use."
                )
        # As (patient, strategy, event, year), the share of lifetimes with the event by then.
        patient_curves = self.tallies.patient_events.cumsum(axis=-1) / self._lifetimes_a_patient
        result = Simulation.of(
            self._batch_means(),
            self._batch_sizes,
            compared=list(self.plan.outcomes),
            record=record,
            person_table=self._table_by_patient(risks=patient_curves[..., -1]),
            person_arrays=self._arrays_by_patient(patient_curves),
        )
        return result._inherit_from(self.plan.inputs)

    @property
    def _batch_sizes(self) -> np.ndarray:
        """The replicates of each patient in each batch."""
        return np.diff(self.run.batch_edges)

    @property
    def _lifetimes_a_patient(self) -> int:
        """Under one strategy, over all the draws."""
        return int(self.plan.draws * self._batch_sizes.sum())

    @property
    def _strata(self) -> dict[str, list[str]]:
        """The labels of each grouping column, of which the last is that of its margin."""
        return {dim: [*map(str, levels), ALL] for dim, levels in self.groups.levels.items()}

    @property
    def _strategy_labels(self) -> list[str]:
        return self.plan.strategies or [ALL]

    @property
    def _events(self) -> list[str]:
        return [*self.plan.equations.histories, DEATH]

    def _curve_years(self) -> np.ndarray:
        """From 1 to a horizon that all the patients share, or else to the last event's year."""
        if len(set(self.run.horizon)) == 1:
            last_year = self.run.horizon[0]
        else:
            has_event = self.tallies.group_events.any(axis=(0, 1, 2, 3))
            last_year = 1 + int(np.flatnonzero(has_event).max(initial=0))
        return np.arange(1, last_year + 1)

    def _batch_means(self) -> dict[str, xr.DataArray]:
        """Each quantity's mean for a patient, as (draw, batch, *strata, strategy, ...)."""
        means = {}
        for outcome, name in enumerate(self.plan.outcomes):
            scaled_means = self._mean_of_lifetimes(self.tallies.group_outcomes[..., outcome], {})
            means[name] = scaled_means / self.run.scales[PLAIN_SUM, outcome]
        years = self._curve_years()
        events_so_far = self.tallies.group_events[..., : len(years)].cumsum(axis=-1)
        means[CUMULATIVE_INCIDENCE] = self._mean_of_lifetimes(
            events_so_far, {"event": self._events, "time": years}
        )
        means[RISK] = means[CUMULATIVE_INCIDENCE].isel(time=-1, drop=True)
        return means

    def _mean_of_lifetimes(
        self, sums: np.ndarray, last_coords: Mapping[str, _Labels]
    ) -> xr.DataArray:
        """From sums by (unit, group, strategy, ...). A stratum with no patients gets NaN."""
        draws = self.plan.draws
        patients = _with_margins(np.bincount(self.run.group)[None], self.groups)[0]
        # As (batch, *strata).
        lifetimes = np.multiply.outer(self._batch_sizes, np.where(patients > 0, patients, np.nan))
        by_stratum = _with_margins(sums, self.groups)
        means = by_stratum.reshape(draws, *lifetimes.shape, -1) / lifetimes[..., None]
        means = means.reshape(draws, len(self._batch_sizes), *by_stratum.shape[1:])
        coords = {**self._strata, "strategy": self._strategy_labels, **last_coords}
        return self._without_unnamed_strategy(
            xr.DataArray(means, coords, ("draw", "batch", *coords))
        )

    def _table_by_patient(self, risks: np.ndarray) -> pd.DataFrame:
        """A row for each patient and strategy. `risks` are as (patient, strategy, event)."""
        lifetimes = self._lifetimes_a_patient
        moments = self.tallies.patient_outcomes / (self.run.scales * lifetimes)
        # Each of these is (patient, strategy, outcome).
        means = moments[:, :, PLAIN_SUM]
        variances = np.maximum(moments[:, :, SUM_OF_SQUARES] - means**2, 0)
        standard_errors = np.sqrt(variances / (lifetimes - 1))
        columns: dict[str, _Labels] = {
            "row": np.repeat(self.row_numbers, len(self._strategy_labels))
        }
        if self.plan.strategies:
            columns["strategy"] = self.plan.strategies * len(self.row_numbers)
        for outcome, name in enumerate(self.plan.outcomes):
            columns[name] = means[..., outcome].ravel()
            columns[f"{name}_noise"] = standard_errors[..., outcome].ravel()
        for event, name in enumerate(self._events):
            columns[f"{name}_risk"] = risks[..., event].ravel()
        return pd.DataFrame(columns)

    def _arrays_by_patient(self, patient_curves: np.ndarray) -> dict[str, xr.DataArray]:
        """Each patient's cumulative incidence, if their events were tallied by year."""
        if patient_curves.shape[-1] == 1:
            return {}
        years = self._curve_years()
        coords = {
            "row": self.row_numbers,
            "strategy": self._strategy_labels,
            "event": self._events,
            "time": years,
        }
        curves = xr.DataArray(patient_curves[..., : len(years)], coords, tuple(coords))
        return {f"{CUMULATIVE_INCIDENCE}_{BY_PERSON}": self._without_unnamed_strategy(curves)}

    def _without_unnamed_strategy(self, array: xr.DataArray) -> xr.DataArray:
        return array if self.plan.strategies else array.isel(strategy=0, drop=True)


def incidence_plot(plan: Plan, groups: Groups) -> CurvePlot:
    """A panel for each event, with lines by strategy, or else by the first grouping column."""
    grouping_columns = list(groups.levels)
    pooled_columns = grouping_columns if plan.strategies else grouping_columns[1:]
    select: dict[str, str | list[str]] = dict.fromkeys(pooled_columns, ALL)
    select["event"] = [*plan.equations.complications, DEATH]
    return CurvePlot(
        quantity=CUMULATIVE_INCIDENCE,
        select=select,
        along="time",
        lines=["strategy", *grouping_columns],
        x="Years from the start",
        y="Share of patients with a new event",
    )


def _with_margins(sums: np.ndarray, groups: Groups) -> np.ndarray:
    """From (unit, group, ...) to an axis for each grouping column, which ends with its total."""
    lengths = [len(levels) + 1 for levels in groups.levels.values()]
    if not lengths:
        return sums[:, 0]
    grid = tally_array(len(sums), *lengths, *sums.shape[2:])
    levels_by_column = np.array(groups.members).T
    grid[(slice(None), *levels_by_column)] = sums
    for axis in range(1, len(lengths) + 1):
        np.moveaxis(grid, axis, 0)[-1] = grid.sum(axis=axis)
    return grid
