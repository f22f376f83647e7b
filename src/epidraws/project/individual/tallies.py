"""The kernel's tallies of patients, and the result that is made of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import InputError
from epidraws.core.result import BY_PERSON
from epidraws.data.groups import Groups
from epidraws.data.table import Table
from epidraws.project.individual.equations import DEATH
from epidraws.project.individual.treatments import ALL, CURVES, RISK, Plan
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import (
    Tallies,
    tally_array,
)


@dataclass(frozen=True)
class Job:
    layout: Any
    run: Any
    groups: int
    years_by_person: int

    def empty(self, units: int, patients: int) -> dict[str, np.ndarray]:
        strategies, histories = len(self.run.treated), self.layout.histories + 1
        outcomes, years = self.run.discounts.shape
        return {
            "totals": tally_array(units, self.groups, strategies, outcomes),
            "counts": tally_array(units, self.groups, strategies, histories, years),
            "own_totals": tally_array(patients, strategies, 2, outcomes),
            "own_counts": tally_array(patients, strategies, histories, self.years_by_person),
        }

    def __call__(self, units: range, patients: range) -> Tallies:
        from epidraws.project.individual.kernel import simulate

        tallies = self.empty(len(units), len(patients))
        simulate(self.layout, self.run, units.start, patients.start, *tallies.values())
        places = (slice(own.start, own.stop) for own in (units, units, patients, patients))
        return dict(zip(tallies, zip(places, tallies.values(), strict=True), strict=True))


def _with_margins(values: np.ndarray, groups: Groups) -> np.ndarray:
    """From (unit, group, ...) to an axis for each grouping column, whose last place is the sum."""
    shape = [len(own) + 1 for own in groups.levels.values()]
    if not shape:
        return values[:, 0]
    grid = tally_array(len(values), *shape, *values.shape[2:])
    grid[(slice(None), *np.array(groups.members).T)] = values
    for axis in range(1, len(shape) + 1):
        np.moveaxis(grid, axis, 0)[-1] = grid.sum(axis=axis)
    return grid


def labelled_result(
    tallies: Mapping[str, np.ndarray],
    run: Any,
    plan: Plan,
    groups: Groups,
    table: Table,
    about: dict[str, Any],
) -> Simulation:
    sizes, events = np.diff(run.batch_edges), [*plan.equations.histories, DEATH]
    strata = {dim: [*map(str, own), ALL] for dim, own in groups.levels.items()}
    if clash := [
        dim
        for dim, own in strata.items()
        if ALL in own[:-1] or dim in ("strategy", "event", "time", "batch")
    ]:
        raise InputError(
            f"The column {clash[0]!r}, or its label {ALL!r}, is a name that results use."
        )
    patients = _with_margins(np.bincount(run.group)[None], groups)[0]
    lifetimes = np.multiply.outer(sizes, np.where(patients > 0, patients, np.nan))
    strategies = {"strategy": plan.strategies or [ALL]}

    def labelled(values: np.ndarray, **coords: Any) -> xr.DataArray:
        grid = _with_margins(values, groups)
        coords = strata | strategies | coords
        means = grid.reshape(plan.draws, *lifetimes.shape, -1) / lifetimes[..., None]
        array = xr.DataArray(
            means.reshape(plan.draws, len(sizes), *grid.shape[1:]),
            coords,
            ("draw", "batch", *coords),
        )
        return array if plan.strategies else array.isel(strategy=0, drop=True)

    batches = {
        name: labelled(tallies["totals"][..., place]) / run.scales[0, place]
        for place, name in enumerate(plan.outcomes)
    }
    last = 1 + int(np.flatnonzero(tallies["counts"].any(axis=(0, 1, 2, 3))).max(initial=0))
    # A whole life's curves stop at the last event, and a stated horizon's run to its end.
    last = last if len(set(run.horizon)) > 1 else run.horizon[0]
    times = np.arange(1, last + 1)
    curves = tallies["counts"][..., :last].cumsum(axis=-1)
    batches[CURVES] = labelled(curves, event=events, time=times)
    batches[RISK] = batches[CURVES].isel(time=-1, drop=True)

    each = plan.draws * sizes.sum()
    mean, square = np.moveaxis(tallies["own_totals"] / (run.scales * each), 2, 0)
    errors = np.sqrt(np.maximum(square - mean**2, 0) / (each - 1))
    own_curves = tallies["own_counts"].cumsum(axis=-1) / each
    by_person: dict[str, Any] = {
        BY_PERSON: pd.DataFrame(
            {
                "row": np.repeat(table.rows, mean.shape[1]),
                **({"strategy": plan.strategies * len(table)} if plan.strategies else {}),
                **{
                    name + suffix: values[..., place].ravel()
                    for place, name in enumerate(plan.outcomes)
                    for suffix, values in (("", mean), ("_noise", errors))
                },
                **{
                    f"{name}_risk": own_curves[:, :, place, -1].ravel()
                    for place, name in enumerate(events)
                },
            }
        )
    }
    if own_curves.shape[-1] > 1:
        coords = {"row": table.rows, **strategies, "event": events, "time": times}
        array = xr.DataArray(own_curves[..., :last], coords, tuple(coords))
        by_person[f"{CURVES}_{BY_PERSON}"] = (
            array if plan.strategies else array.isel(strategy=0, drop=True)
        )
    shown = dict.fromkeys(list(strata)[not plan.strategies :], ALL)
    about["plots"] = {
        CURVES: {
            "quantity": CURVES,
            "select": shown | {"event": [*plan.equations.complications, DEATH]},
            "along": "time",
            "lines": ["strategy", *strata],
            "x": "Years from the start",
            "y": "Share of patients with a new event",
        }
    }
    about["headline"] = [*plan.outcomes, RISK]
    return Simulation.of(batches, sizes, list(plan.outcomes), about, by_person)._inherit_from(
        plan.inputs
    )
