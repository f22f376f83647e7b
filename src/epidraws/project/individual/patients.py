"""A patient-level model, as the user states and runs it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.data.arrays import names
from epidraws.data.groups import Groups
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.draws import MAX_DRAWS, Input, as_draws, chosen_seed, pair
from epidraws.errors import InputError, listing, require_choice, require_whole, warn
from epidraws.files import AnyPath, bundled_file
from epidraws.origins import caveat_of, mark, origins_of, warn_if_unconverged
from epidraws.project.individual import amounts
from epidraws.project.individual.amounts import COST, LIFE_YEARS, QALYS
from epidraws.project.individual.equations import ALIVE, DEATH, Equations
from epidraws.project.individual.history import OLDEST, read_start
from epidraws.project.individual.simulation import Simulation
from epidraws.project.individual.workers import (
    Tallies,
    Workers,
    batch_edges,
    tally_array,
    whole_scale,
)
from epidraws.project.outcomes import Outcome
from epidraws.result import BY_PERSON
from epidraws.settings import InStudy

USUAL_DRAWS = 200
ALL = "all"
_LIFETIMES_A_DRAW, _LEAST_LIFETIMES = 20_000, 200_000
_RISK, _CURVES = "risk", "cumulative_incidence"


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """A strategy. `Treatment()` leaves the risk factors on their own paths.

    Args:
        shifts: What is added to each risk factor, in the equations' units. -1 makes a yes a no.
        years: How long the shifts and the cost last; by default for life.
        cost: For each year of treatment. It is added to the outcome "cost".
    """

    shifts: Mapping[str, Input] = field(default_factory=dict)
    years: int | None = None
    cost: Input = None


class RiskEquations:
    """A model of patients' lifetimes: events, deaths and risk factors' paths, in yearly cycles.

    Args:
        equations: "ukpds" for the UKPDS Outcomes Model 1, or a TOML file; see docs/patients.md.
        coefficients: A table to use in place of the file's own: `equation`, `term`, `coefficient`
            and either `se`, for independent normal draws, or `draw`, for joint ones.
        uncertain: False holds the coefficients at their means.

    Example:
        RiskEquations("ukpds").simulate("patients.csv", by="sex", seed=1)
    """

    def __init__(
        self,
        equations: Annotated[AnyPath, InStudy("file")],
        *,
        coefficients: TableLike | None = None,
        uncertain: bool = True,
    ) -> None:
        file = bundled_file("data/ukpds/equations.toml") if equations == "ukpds" else equations
        self._equations, self._uncertain = Equations(Path(file), coefficients), uncertain

    @property
    def coefficients(self) -> pd.DataFrame:
        """The table of coefficients, to change and hand back."""
        own = self._equations
        table = pd.DataFrame(own.keys * len(own.values), columns=["equation", "term"])
        table["coefficient"] = own.values.ravel()
        if len(own.values) > 1:
            return table.assign(draw=1 + np.arange(len(table)) // len(own.keys))
        return table if own.errors is None else table.assign(se=own.errors)

    def __repr__(self) -> str:
        own, means = self._equations, self._equations.values.mean(axis=0)
        lines = [own.structure.title]
        for name, equation in own.structure.equations.items():
            terms = (
                f"{value:g} {term}"
                for (key, term), value in zip(own.keys, means, strict=True)
                if key == name
            )
            lines.append(f"  {name} ({equation.form}): {', '.join(terms)}")
        return "\n".join(lines)

    def simulate(
        self,
        data: TableLike,
        *,
        by: str | Sequence[str] = (),
        columns: Mapping[str, str] | None = None,
        units: Units = None,
        strategies: Mapping[str, Treatment] | None = None,
        outcomes: Mapping[str, Outcome] | None = None,
        years: int | None = None,
        death_year_credit: float = 0.5,
        curves_by_person: bool = False,
        replicates: int | None = None,
        seed: int | None = None,
        draws: int | None = None,
        workers: int | None = None,
        chunk: int | None = None,
        dask: Any = False,
        progress: bool = True,
        name: str = "patients",
        caveat: str = "",
    ) -> Simulation:
        """Follow every patient under every strategy and draw.

        The quantities are means a patient: `life_years`, `qalys` and any other outcomes, with
        their increments over the first strategy; each event's `risk`; and `cumulative_incidence`
        by year. `tables()["by_person"]` has each patient's own.

        Args:
            data: A row for each patient.
            by: Grouping columns. Each gets a further label, "all".
            columns: Your names for the model's columns, such as {"hba1c": "A1c"}.
            units: A unit such as "mmol/mol", or units by column.
            strategies: Treatments by name. They share their random numbers.
            outcomes: Further amounts to add up; or changes to "qalys", such as its discount rate.
            years: The horizon; by default the whole of life.
            death_year_credit: The share of the year of death that is lived.
            curves_by_person: Keep each patient's curves, as `cumulative_incidence_by_person`.
            replicates: Lifetimes of each patient in each draw; by default, enough for 20,000.
            seed: The same seed gives the same result, however the work is shared out.
            draws: By default as many as the inputs have, or 200 from standard errors.
            workers: Threads, or processes of a local cluster; by default one for each core.
            chunk: Lifetimes in one piece of work.
            dask: True for a local Dask cluster, or a scheduler's address, or a client.
            progress: Show a progress bar.
            name: What reports and exports call the result.
            caveat: Text shown with every result.
        """
        from epidraws.project.individual import kernel

        equations, table, seed = self._equations, read_table(data), chosen_seed(seed)
        start = read_start(equations, table, columns, units, names(by))
        groups, group = Groups.of([table.factor(own) for own in names(by)], len(table))
        if years is not None:
            require_whole("years", years, 1, OLDEST)
        if not 0 <= death_year_credit <= 1:
            raise InputError(f"death_year_credit is a share of a year, not {death_year_credit!r}.")
        horizon = np.clip(np.ceil(OLDEST - start.state[:, 0]), 1, years or OLDEST).astype(np.int64)
        plan = _Plan(equations, strategies, outcomes, seed, draws, self._uncertain)
        if replicates is None:
            wanted = max(_LIFETIMES_A_DRAW, _LEAST_LIFETIMES // plan.draws)
            replicates = max(2, math.ceil(wanted / len(table)))
        require_whole("replicates", replicates, 2, 10**10)
        edges, longest = batch_edges(plan.draws, replicates), int(horizon.max())
        largest = (longest * np.abs(plan.yearly) + np.abs(plan.once)).sum(axis=3).max(axis=(0, 1))
        run = kernel.Run(
            seed,
            edges,
            start.state,
            np.where(start.onset < 0, start.onset, kernel.NEVER),
            group,
            horizon,
            plan.coefficients,
            plan.shifts,
            plan.treated,
            plan.yearly,
            plan.once,
            amounts.midyear_discounts(plan.outcomes, longest),
            float(death_year_credit),
            whole_scale(np.array([largest, largest**2]), replicates * max(len(table), plan.draws)),
        )
        job = _Job(equations.layout, run, len(groups), longest if curves_by_person else 1)
        units_run, each = plan.draws * (len(edges) - 1), replicates * len(plan.treated)
        lifetimes = plan.draws * len(table) * each
        pool = Workers(lifetimes, workers, dask, chunk, progress)
        tallies = job.empty(units_run, len(table))
        for message in start.warnings:
            warn(message)
        with pool:
            pool.add(job, tallies, units_run, len(table), each / (len(edges) - 1))
        about = {
            "name": name,
            "caveat": caveat_of(plan.inputs, [caveat]),
            "origins": origins_of(plan.inputs),
            "warnings": start.warnings,
            "sampling": {"seed": seed, "draws": plan.draws, "replicates": replicates},
            "coefficients": [
                [*key, mean]
                for key, mean in zip(
                    equations.keys, equations.values.mean(axis=0).tolist(), strict=True
                )
            ],
            "description": [
                f"{equations.structure.title}: {len(table):,} patients, "
                f"{f'{years} years' if years else 'for life'}, {lifetimes:,} lifetimes.",
                f"Not in the table, so at their defaults: {listing(start.absent, 40)}.",
                f"Credit for the year of death: {death_year_credit:g}.",
                *plan.description,
            ],
        }
        return _result(tallies, run, plan, groups, table, about)


class _Plan:
    """The coefficients, treatments and amounts, with their draws paired."""

    def __init__(
        self,
        equations: Equations,
        strategies: Mapping[str, Treatment] | None,
        outcomes: Mapping[str, Outcome] | None,
        seed: int,
        draws: int | None,
        uncertain: bool,
    ) -> None:
        self.equations, self.strategies = equations, [str(name) for name in strategies or ()]
        treatments = list(strategies.values()) if strategies else [Treatment()]
        given: dict[tuple[str, ...], Any] = {}
        for label, own in zip(self.strategies, treatments, strict=False):
            if not isinstance(own, Treatment):
                raise InputError(f"The strategy {label!r} must be a simulate.Treatment.")
            require_whole(
                f"The years of {label!r}", OLDEST if own.years is None else own.years, 0, OLDEST
            )
            for factor, shift in own.shifts.items():
                require_choice("risk factor", factor, equations.paths)
                given[label, "shift of", factor] = shift
            given |= {} if own.cost is None else {(label, "treatment", COST): own.cost}
        usual = {LIFE_YEARS: Outcome(states={ALIVE: 1})}
        if equations.structure.utilities:
            usual[QALYS] = Outcome(states=equations.structure.utilities)
        if any(own.cost is not None for own in treatments):
            usual[COST] = Outcome()
        self.outcomes = amounts.merged_outcomes(usual, outcomes, (_RISK, _CURVES))
        states, events = [*equations.histories, ALIVE], [*equations.histories, DEATH]
        inputs = {key: as_draws(own, amounts.described(key)) for key, own in given.items()}
        inputs |= amounts.outcome_inputs(self.outcomes, states, events)
        if uncertain and len(equations.values) > 1:
            inputs["the coefficients",] = xr.DataArray(equations.values, dims=("draw", "term"))
        paired, numbers = pair({amounts.described(key): own for key, own in inputs.items()}, draws)
        inputs = dict(zip(inputs, paired.values(), strict=True))
        self.inputs, self.draws = list(inputs.values()), len(numbers)
        warn_if_unconverged(self.inputs, "simulation")
        self.coefficients = inputs.pop(
            ("the coefficients",), xr.DataArray([equations.values.mean(axis=0)])
        ).values.copy()
        source = "the table's own draws" if len(self.coefficients) > 1 else "fixed"
        if uncertain and equations.errors is not None and equations.errors.any():
            if not any("draw" in own.dims for own in self.inputs):
                self.draws = USUAL_DRAWS if draws is None else draws
            require_whole("draws", self.draws, 2, MAX_DRAWS)
            self._draw_coefficients(equations.errors, seed)
            source = "independent normal draws, which ignore their covariance"
        layout = equations.layout
        if (self.coefficients[:, layout.shape[layout.form == 0]] <= 0).any():
            raise InputError("The shape of a Weibull equation must be positive in every draw.")
        self.treated = np.array([OLDEST if own.years is None else own.years for own in treatments])
        rows = max(own.sizes.get("draw", 1) for own in inputs.values())
        self.shifts = np.zeros((rows, len(treatments), len(equations.paths)))
        self.yearly, self.once = np.zeros(
            (2, rows, len(treatments), len(self.outcomes), len(states) + 1)
        )
        for key, value in inputs.items():
            self._place(key, value, {"states": states, "events": [*events, ""]})
        self.description = [
            f"Coefficients: {source}.",
            *(
                f"{amounts.described(key)}: {float(own.mean()):g}"
                for key, own in inputs.items()
                if key[0] != LIFE_YEARS
            ),
            *(
                f"{label} lasts {own.years} years."
                for label, own in zip(self.strategies, treatments, strict=False)
                if own.years is not None
            ),
            *(
                f"{name} is discounted at {own.discount:.1%} a year."
                for name, own in self.outcomes.items()
                if own.discount
            ),
        ]

    def _draw_coefficients(self, errors: np.ndarray, seed: int) -> None:
        from scipy import special

        layout, means = self.equations.layout, self.coefficients[0]
        # A Weibull shape's normal distribution is cut off at zero.
        floor, shapes = np.zeros(len(means)), layout.shape[layout.form == 0]
        floor[shapes] = special.ndtr(-means[shapes] / np.maximum(errors[shapes], 1e-300))
        chances = np.random.default_rng([seed, len(means)]).random((self.draws, len(means)))
        self.coefficients = means + errors * special.ndtri(floor + (1 - floor) * chances)
        self.inputs.append(xr.DataArray(attrs=mark({"sample": "coefficients", "seed": seed})))

    def _place(
        self, key: tuple[str, ...], value: xr.DataArray, parts: Mapping[str, list[str]]
    ) -> None:
        owner, part, name = key
        values = amounts.by_draw_and_strategy(
            value, amounts.described(key), self.strategies or [ALL]
        )
        if part in parts:
            table = self.yearly if part == "states" else self.once
            table[:, :, list(self.outcomes).index(owner), parts[part].index(name)] = values
            return
        place = self.strategies.index(owner)
        values = values[:, min(place, values.shape[1] - 1)]
        if part == "treatment":
            self.yearly[:, place, list(self.outcomes).index(COST), -1] = values
        else:
            self.shifts[:, place, self.equations.paths.index(name)] = values


@dataclass(frozen=True)
class _Job:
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


def _result(
    tallies: Mapping[str, np.ndarray],
    run: Any,
    plan: _Plan,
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
    batches[_CURVES] = labelled(curves, event=events, time=times)
    batches[_RISK] = batches[_CURVES].isel(time=-1, drop=True)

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
                    for suffix, values in (("", mean), ("_mcse", errors))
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
        by_person[f"{_CURVES}_{BY_PERSON}"] = (
            array if plan.strategies else array.isel(strategy=0, drop=True)
        )
    shown = dict.fromkeys(list(strata)[not plan.strategies :], ALL)
    about["plots"] = {
        _CURVES: {
            "quantity": _CURVES,
            "select": shown | {"event": [*plan.equations.complications, DEATH]},
            "along": "time",
            "lines": ["strategy", *strata],
            "x": "Years from the start",
            "y": "Share of patients with a new event",
        }
    }
    about["headline"] = [*plan.outcomes, _RISK]
    return Simulation.of(batches, sizes, list(plan.outcomes), about, by_person)
