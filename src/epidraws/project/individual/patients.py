"""A patient-level model, as the user states and runs it."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, quoted_list, require_whole, warn
from epidraws.core.files import AnyPath, as_path, bundled_file
from epidraws.core.origins import caveat_of, origins_of
from epidraws.core.settings import InStudy
from epidraws.data.groups import Groups
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.project.individual.equations import Equations
from epidraws.project.individual.history import OLDEST, read_start
from epidraws.project.individual.tallies import Job, labelled_result
from epidraws.project.individual.treatments import Plan, Treatment
from epidraws.project.outcomes import Outcome
from epidraws.project.simulation import amounts
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import (
    Workers,
    batch_edges,
    whole_scale,
)

_LIFETIMES_A_DRAW, _LEAST_LIFETIMES = 20_000, 200_000


@explains_bad_arguments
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
        self._equations, self._uncertain = Equations(as_path(file), coefficients), uncertain
        if uncertain and self._equations.errors is None and len(self._equations.values) == 1:
            raise InputError(
                f"{self._equations.table.name} has no column 'se' or 'draw', among "
                f"{quoted_list(self._equations.table.columns)}. Add one, or set uncertain=False."
            )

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
        fatal = [name for name, equation in own.structure.equations.items() if equation.fatal]
        units = [
            f"{name} in {column.unit}"
            for name, column in own.structure.columns.items()
            if column.unit
        ]
        lines = [
            own.structure.title,
            f"Events that are deaths: {quoted_list(fatal, 60)}. Cycles are yearly, and amounts are "
            "discounted to the middle of each year.",
            f"Units: {', '.join(units) or 'as in the table'}.",
        ]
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
        years: int | None = None,
        strategies: Mapping[str, Treatment] | None = None,
        outcomes: Mapping[str, Outcome] | None = None,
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
            years: The horizon; by default the whole of life.
            strategies: Treatments by name. They share their random numbers.
            outcomes: Further amounts to add up; or changes to "qalys", such as its discount rate.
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
        from epidraws.project.individual import lanes

        equations, table, seed = self._equations, read_table(data), chosen_seed(seed)
        start = read_start(equations, table, columns, units)
        groups, group = Groups.of([table.factor(own) for own in as_name_list(by)], len(table))
        if years is not None:
            require_whole("years", years, 1, OLDEST)
        if not 0 <= death_year_credit <= 1:
            raise InputError(f"death_year_credit is a share of a year, not {death_year_credit!r}.")
        horizon = np.clip(np.ceil(OLDEST - start.state[:, 0]), 1, years or OLDEST).astype(np.int64)
        plan = Plan(equations, strategies, outcomes, units, seed, draws, self._uncertain)
        start.warnings.extend(plan.doubts(start.state))
        if replicates is None:
            wanted = max(_LIFETIMES_A_DRAW, _LEAST_LIFETIMES // plan.draws)
            replicates = max(2, math.ceil(wanted / len(table)))
        require_whole("replicates", replicates, 2, 10**10)
        edges, longest = batch_edges(plan.draws, replicates), int(horizon.max())
        largest = (longest * np.abs(plan.yearly) + np.abs(plan.once)).sum(axis=3).max(axis=(0, 1))
        run = lanes.Run(
            seed,
            edges,
            start.state,
            np.where(start.onset < 0, start.onset, lanes.NEVER),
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
        job = Job(equations.layout, run, len(groups), longest + 1 if curves_by_person else 1)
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
            "origins": [origin.as_dict() for origin in origins_of(plan.inputs)],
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
                f"Not in the table, so at their defaults: {quoted_list(start.absent, 40)}.",
                f"Credit for the year of death: {death_year_credit:g}.",
                *plan.description,
            ],
        }
        return labelled_result(tallies, run, plan, groups, table, about)
