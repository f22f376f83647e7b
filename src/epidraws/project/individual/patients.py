"""A patient-level model, as the user states and runs it."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.array_result import RunSettings
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, quoted_list, require_whole_number, warn
from epidraws.core.origins import caveat_of, origins_of
from epidraws.core.paths import AnyPath, as_path, bundled_file
from epidraws.core.settings import InStudy
from epidraws.data.groups import Groups
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.project.individual.baseline import OLDEST_AGE, Baseline, read_baseline
from epidraws.project.individual.equations import AGE, Equations
from epidraws.project.individual.job import PatientJob
from epidraws.project.individual.layout import lay_out
from epidraws.project.individual.outputs import FinishedRun, incidence_plot
from epidraws.project.individual.plan import CUMULATIVE_INCIDENCE, RISK, Plan
from epidraws.project.individual.run import PatientTallies, Run
from epidraws.project.individual.treatments import Treatment
from epidraws.project.outcomes import Outcome
from epidraws.project.simulation.amounts import midyear_discounts
from epidraws.project.simulation.record import SimulationRecord
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import Workers, batch_edges, fixed_point_scale
from epidraws.project.time_frame import TimeFrame

# By default a strategy has at least this many lifetimes in each draw, and this many over all draws.
_FEWEST_LIFETIMES_A_DRAW = 20_000
_FEWEST_LIFETIMES = 200_000
_MAX_REPLICATES = 10**10


@explains_bad_arguments
class RiskEquations:
    """A model of patients' lifetimes: events, deaths and risk factors' paths, in yearly cycles.

    Each equation has a linear predictor x in the patient's risk factors and earlier events. An
    event has the cumulative hazard exp(x) t^shape (Weibull) or exp(x) (exp(shape t) - 1) / shape
    (Gompertz), or the yearly probability 1 / (1 + exp(-x)) (logistic). Time t is the whole years
    since diagnosis, or since another event. Each year the risk factors take their next step, and
    the events are tried in a random order; those that depend on the year's other events come last.
    Each event happens once, and nobody lives past 120.

    Args:
        equations: "ukpds" for the UKPDS Outcomes Model 1 of type 2 diabetes, or the path of a TOML
            file. That has a `title`; `coefficients`, the path of their table; the patients'
            `[columns]`; and `[equations]`, each with its `form`. It may have composite events in
            `[any_of]`, and `[utilities]`. `epidraws new ukpds DIR` writes one to start from.
        coefficients: A table to use in place of the file's own: `equation`, `term`, `coefficient`
            and either `se`, for independent normal draws, or `draw`, for joint ones.
        uncertain: False holds the coefficients at their means.

    References:
        Clarke et al. (2004), Diabetologia 47:1747. "ukpds" is built from that paper, and is not
        Oxford's software.

    Example:
        >>> import pandas as pd
        >>> from epidraws.simulate import RiskEquations
        >>> patients = pd.DataFrame(
        ...     {"sex": ["F", "M"], "age": [58, 64], "smoker": ["no", "yes"], "bmi": [31, 28],
        ...      "hba1c": [7.5, 8.6], "sbp": [142, 150], "cholesterol_ratio": [4.8, 5.6]}
        ... )
        >>> model = RiskEquations("ukpds", uncertain=False)
        >>> round(model.simulate(patients, seed=1, progress=False)["life_years"].item())
        16
    """

    def __init__(
        self,
        equations: Annotated[AnyPath, InStudy("file")],
        *,
        coefficients: TableLike | None = None,
        uncertain: bool = True,
    ) -> None:
        file = bundled_file("data/ukpds/equations.toml") if equations == "ukpds" else equations
        self._equations = Equations(as_path(file), coefficients)
        self._layout = lay_out(self._equations)
        self._uncertain = uncertain
        stated = self._equations.coefficients
        if uncertain and stated.standard_errors is None and not stated.has_draws:
            table = self._equations.table
            raise InputError(
                f"{table.name} has no column 'se' or 'draw', among "
                f"{quoted_list(table.columns)}. Add one, or set uncertain=False."
            )

    @property
    def coefficients(self) -> pd.DataFrame:
        """The table of coefficients, to change and hand back as the argument `coefficients`.

        Its columns are `equation`, `term` and `coefficient`, and any `se` or `draw`.
        """
        return self._equations.coefficients.to_pandas()

    def __repr__(self) -> str:
        structure = self._equations.structure
        coefficients = self._equations.coefficients
        deaths = [name for name, equation in structure.equations.items() if equation.fatal]
        units = [
            f"{name} in {column.unit}" for name, column in structure.columns.items() if column.unit
        ]
        lines = [
            structure.title,
            f"Events that are deaths: {quoted_list(deaths, 60)}. Cycles are yearly, and amounts "
            "are discounted to the middle of each year.",
            f"Units: {', '.join(units) or 'as in the table'}.",
        ]
        means = dict(zip(coefficients.keys, coefficients.means, strict=True))
        for name, equation in structure.equations.items():
            terms = [f"{mean:g} {key.term}" for key, mean in means.items() if key.equation == name]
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

        A history counts from the start of its event's year, and amounts are discounted to the
        middle of each year.

        Args:
            data: A row for each patient. "ukpds" needs `age`, `sex`, `smoker`, `bmi`, `hba1c` in
                percent, `sbp` in mmHg, and `cholesterol_ratio`, of total to HDL. It also reads
                `duration` in years; `afro_caribbean`, `atrial_fibrillation` and `pvd`; earlier
                events such as `mi`, with `mi_years_ago`; and past values such as
                `hba1c_at_diagnosis`.
            by: Grouping columns. Each gets a further label, "all".
            columns: Your names for the model's columns, such as {"hba1c": "A1c"}.
            units: A unit such as "mmol/mol", or units by column.
            years: The horizon; by default the whole of life.
            strategies: Treatments by name. The first is the comparator. They have common random
                numbers, so one that changes nothing gains exactly nothing.
            outcomes: Further amounts to add up; or changes to "qalys", such as its discount rate.
                Their states are "alive" and the events' histories; their events include "death".
            death_year_credit: The share of the year of death that is lived.
            curves_by_person: Keep each patient's curves, as `cumulative_incidence_by_person`.
            replicates: Lifetimes of each patient in each draw; by default, enough for 20,000 in a
                draw and 200,000 in all.
            seed: The same seed gives the same result, however the work is shared out.
            draws: By default as many as the inputs have, or 200 from standard errors.
            workers: Threads, or processes of a local cluster; by default one for each core.
            chunk: Lifetimes in one piece of work.
            dask: True for a local Dask cluster, or a scheduler's address, or a client.
            progress: Show a progress bar.
            name: What reports and exports call the result.
            caveat: Text shown with every result.

        Returns:
            A `Simulation` of means for a patient: `life_years`, `qalys` and any other outcome, each
            with its `incremental_` gain over the first strategy; the `risk` of each new event; and
            its `cumulative_incidence` by year. `tables()["by_person"]` has each patient's means.

        Example:
            With `model` and `patients` from the example of `RiskEquations`:

            >>> result = model.simulate(patients, by="sex", years=10, seed=1, progress=False)
            >>> result.quantities
            ['life_years', 'qalys', 'cumulative_incidence', 'risk']
            >>> result["risk"].sel(event="death").to_series().round(1).to_dict()
            {'female': 0.1, 'male': 0.4, 'all': 0.3}
        """
        table = read_table(data)
        seed = chosen_seed(seed)
        baseline = read_baseline(self._equations, table, columns, units)
        factors = [table.factor(column) for column in as_name_list(by)]
        groups, group_of_patient = Groups.of(factors, len(table))
        _check_follow_up(years, death_year_credit)
        plan = Plan(
            self._equations,
            self._layout,
            strategies=strategies,
            outcomes=outcomes,
            units=units,
            seed=seed,
            draws=draws,
            uncertain=self._uncertain,
        )
        warnings = baseline.warnings + plan.doubtful_shifts(baseline.variables)
        replicates = _chosen_replicates(replicates, plan.draws, len(table))
        run = _run_of(plan, baseline, group_of_patient, years, death_year_credit, replicates, seed)
        years_by_patient = int(run.horizon.max()) + 1 if curves_by_person else 1
        job = PatientJob(self._layout, run, len(groups), years_by_patient)

        lifetimes = plan.draws * len(table) * replicates * len(plan.years_treated)
        pool = Workers(lifetimes, workers, dask, chunk, progress)
        tallies = _tally_lifetimes(job, pool, plan.draws, warnings)

        record = SimulationRecord(
            name=name,
            caveat=caveat_of(plan.inputs, [caveat]),
            origins=origins_of(plan.inputs),
            warnings=warnings,
            sampling=RunSettings(seed=seed, draws=plan.draws, replicates=replicates),
            coefficients=self._equations.coefficients.rows_of_means(),
            equations=plan.equations.structure.title,
            time_frame=TimeFrame.of(plan.outcomes, years),
            description=_describe_run(plan, baseline, years, death_year_credit, lifetimes),
            headline=[*plan.outcomes, RISK],
            plots={CUMULATIVE_INCIDENCE: incidence_plot(plan, groups)},
        )
        return FinishedRun(tallies, run, plan, groups, table.rows).as_simulation(record)


def _check_follow_up(years: int | None, death_year_credit: float) -> None:
    if years is not None:
        require_whole_number("years", years, 1, OLDEST_AGE)
    if not 0 <= death_year_credit <= 1:
        raise InputError(f"death_year_credit is a share of a year, not {death_year_credit!r}.")


def _chosen_replicates(replicates: int | None, draws: int, patients: int) -> int:
    """The lifetimes of each patient in each draw. Two are the fewest that can measure noise."""
    if replicates is None:
        lifetimes_a_draw = max(_FEWEST_LIFETIMES_A_DRAW, _FEWEST_LIFETIMES // draws)
        replicates = max(2, math.ceil(lifetimes_a_draw / patients))
    require_whole_number("replicates", replicates, 2, _MAX_REPLICATES)
    return replicates


def _run_of(
    plan: Plan,
    baseline: Baseline,
    group_of_patient: np.ndarray,
    years: int | None,
    death_year_credit: float,
    replicates: int,
    seed: int,
) -> Run:
    """The patients and the plan, as the kernel takes them."""
    years_to_oldest = np.ceil(OLDEST_AGE - baseline.variables[:, AGE])
    horizon = np.clip(years_to_oldest, 1, years or OLDEST_AGE).astype(np.int64)
    longest = int(horizon.max())
    # By outcome, a bound on one lifetime's total: that of having every amount, for every year.
    bounds = longest * np.abs(plan.yearly_amounts) + np.abs(plan.event_amounts)
    largest_total = bounds.sum(axis=3).max(axis=(0, 1))
    # A group's tally is over the patients, and a patient's is over the draws.
    most_in_a_tally = replicates * max(len(horizon), plan.draws)
    return Run(
        seed=seed,
        batch_edges=batch_edges(plan.draws, replicates),
        start=baseline.variables,
        onset=baseline.onset,
        group=group_of_patient,
        horizon=horizon,
        coefficients=plan.coefficients,
        shifts=plan.shifts,
        years_treated=plan.years_treated,
        yearly_amounts=plan.yearly_amounts,
        event_amounts=plan.event_amounts,
        discounts=midyear_discounts(plan.outcomes, longest),
        death_year_credit=float(death_year_credit),
        scales=fixed_point_scale(np.array([largest_total, largest_total**2]), most_in_a_tally),
    )


def _tally_lifetimes(
    job: PatientJob, pool: Workers, draws: int, warnings: list[str]
) -> PatientTallies:
    """Run the whole job. The warnings are given first, but only once nothing can be refused."""
    run = job.run
    patients = len(run.start)
    batches = len(run.batch_edges) - 1
    replicates = int(run.batch_edges[-1])
    tallies = job.empty_tallies(draws * batches, patients)
    for message in warnings:
        warn(message)
    lifetimes_a_patient = replicates * len(run.years_treated) / batches
    with pool:
        pool.add(job, tallies._asdict(), draws * batches, patients, lifetimes_a_patient)
    return tallies


def _describe_run(
    plan: Plan, baseline: Baseline, years: int | None, death_year_credit: float, lifetimes: int
) -> list[str]:
    horizon = f"{years} years" if years else "for life"
    return [
        f"{plan.equations.structure.title}: {len(baseline.variables):,} patients, {horizon}, "
        f"{lifetimes:,} lifetimes.",
        f"Not in the table, so at their defaults: {quoted_list(baseline.absent_columns, 40)}.",
        f"Credit for the year of death: {death_year_credit:g}.",
        *plan.description,
    ]
