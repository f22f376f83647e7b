"""The result of a projection."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import RunSettings
from epidraws.core.draws import chosen_seed
from epidraws.core.draws.array import Draws, derived_from
from epidraws.core.draws.double_counting import Copied
from epidraws.core.draws.measures import PEOPLE, SOURCE_INTERVAL, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import InputError, require_choice, warn
from epidraws.core.netcdf import write_netcdf
from epidraws.core.origins import Origin, caveat_mark, caveat_of, origins_of
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.result import ExportChoices, PlotMakers, Result, SavedForm
from epidraws.core.summaries import with_caveat
from epidraws.core.versions import ABRIDGED_VERSION, package_versions
from epidraws.export.contents import Provenance
from epidraws.project.cohort.abridged import abridged, made_whole
from epidraws.project.cohort.breakdown import breakdown_table
from epidraws.project.cohort.diagram import cohort_diagram, possible_moves
from epidraws.project.cohort.engine import Totals
from epidraws.project.cohort.exporting import transition_matrices, whole_model
from epidraws.project.cohort.printing import describe_conventions
from epidraws.project.cohort.quantities import (
    compute_quantity,
    labelled_totals,
    quantity_names,
    with_draws_first,
)
from epidraws.project.cohort.setup import Setup
from epidraws.project.simulation.amounts import LIFE_YEARS
from epidraws.project.simulation.record import CurvePlot, SimulationRecord
from epidraws.project.simulation.result import Simulation
from epidraws.project.time_frame import TimeFrame

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot
    from epidraws.export.workbook.description import LiveCohort


@explains_bad_arguments
class Projection(Result):
    """Draws of a cohort's trace and of its outcomes, from `Markov` or `PartitionedSurvival`.

    `result[name]` gives an outcome's discounted total, or one of these. Each has the dimension
    `draw` if any input has, and a dimension for `strategy` and for each other stratum.

        "trace": people in each state at each time, with no correction.
        "final": the trace at the horizon.
        "prevalence": each living state's share of the living, at each time.
        "occupancy": people in each state in each cycle, after the correction.
        "life_years": undiscounted years in the living states, unless an outcome has this name.
        "trace_by_age": the trace by attained age group, if `age_groups` was given.

    Example:
        >>> import epidraws as ed
        >>> model = ed.Markov(["alive", "dead"], probabilities={("alive", "dead"): 0.1})
        >>> cost = ed.Outcome(states={"alive": 100})
        >>> result = model.project({"alive": 1000}, years=3, outcomes={"cost": cost})
        >>> result["trace"].sel(state="alive").values.round().tolist()
        [1000.0, 900.0, 810.0, 729.0]
        >>> result["occupancy"].sel(state="alive").values.round(1).tolist()
        [950.0, 855.0, 769.5]
        >>> round(result["cost"].item())
        257450
    """

    saved_as = "projection"

    def __init__(self, setup: Setup, results: xr.Dataset) -> None:
        self.setup = setup
        self.results = results

    @classmethod
    def of(cls, setup: Setup, totals: Totals) -> "Projection":
        """The projection that has the engine's totals for this setup."""
        return cls(setup, labelled_totals(setup, totals))

    @property
    def name(self) -> str:
        return self.setup.name

    @property
    def caveat(self) -> str:
        return caveat_of(self.setup.inputs.values(), [self.setup.caveat])

    @property
    def quantities(self) -> list[str]:
        return quantity_names(self.setup)

    @property
    def draw_numbers(self) -> np.ndarray:
        """Which of the inputs' draws were projected, from 1, as exports number them."""
        return self.results["draw"].values

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        if quantity == LIFE_YEARS and self._life_years_count_everyone:
            warn(
                "The model has no state of death, so its life-years count everyone to the "
                "horizon. If one of its states is death, name it with the argument dead."
            )
        return self._with_provenance(compute_quantity(quantity, self.setup, self.results), quantity)

    def by_cycle(self, outcome: str) -> xr.DataArray:
        """An outcome's discounted amount in each cycle, as a budget impact needs it.

        Args:
            outcome: The name of one of the projection's outcomes.

        Returns:
            Draws with the further dimension `cycle`, from 0. Their sum over it is
            `result[outcome]`.

        Example:
            With `result` from the example of `Projection`:

            >>> result.by_cycle("cost").values.round().tolist()
            [95000.0, 85500.0, 76950.0]
        """
        require_choice("outcome", outcome, self.setup.discounts)
        amounts = self.results["by_cycle"].sel(outcome=outcome, drop=True)
        return self._with_provenance(amounts, "by_cycle")

    def breakdown(self) -> pd.DataFrame:
        """Split each outcome by state and by kind of cost, and count life-years and events.

        The model is run again with each of its amounts as an outcome, so the parts add up to the
        totals under any cycle correction.

        Returns:
            A row for each `outcome`, `part`, `kind` and stratum. A part is a state, a move such as
            "well -> ill", "start" or "all"; a kind is a label of the outcome's `itemised_by`, or
            "all". `discounted` and `undiscounted` are means, each with its 95% interval if there
            are draws. Beside your outcomes are "life_years", by state, and "events", the expected
            number of each move. Neither of those is discounted.

        Example:
            With `result` from the example of `Projection`:

            >>> result.breakdown().set_index(["outcome", "part"])["undiscounted"].round().to_dict()
            {('cost', 'alive'): 257450.0, ('cost', 'all'): 257450.0,
             ('life_years', 'alive'): 2574.0, ('life_years', 'all'): 2574.0,
             ('events', 'alive -> dead'): 271.0}
        """
        return with_caveat(breakdown_table(self.setup, self.results), self.caveat)

    def simulate(
        self,
        size: int,
        *,
        seed: int | None = None,
        workers: int | None = None,
        chunk: int | None = None,
        dask: Any = False,
        progress: bool = True,
    ) -> Simulation:
        """Run the same projection as a microsimulation, in which individuals move at random.

        It has the cohort's matrices, correction and discounting, so its means differ from the
        cohort's only by Monte Carlo error. Strata and strategies share their random numbers, and
        the results are scaled to the numbers in the start and the entrants.

        Args:
            size: The number of people in each stratum and draw.
            seed: The same seed gives the same result, however the work is shared out.
            workers: Threads, or processes of a local cluster; by default one for each core.
            chunk: Lifetimes in one piece of work.
            dask: True for a local Dask cluster, or a scheduler's address, or a client.
            progress: Show a progress bar.

        Returns:
            A `Simulation`, with the projection's quantities other than "prevalence", their Monte
            Carlo errors, and the outcomes' increments over the first strategy.

        Example:
            With `result` from the example of `Projection`, in which 729 of 1,000 survive:

            >>> individuals = result.simulate(1_000_000, seed=1, progress=False)
            >>> round(individuals["final"].sel(state="alive").item(), -1)
            730.0
        """
        from epidraws.project.cohort.individuals import simulate_batches  # It imports numba.

        seed = chosen_seed(seed)
        batches = simulate_batches(
            self.setup, size, seed, workers=workers, chunk=chunk, dask=dask, progress=progress
        )
        estimates = self._estimates_by_batch(batches.totals)
        simulation = self._as_simulation(estimates, batches.sizes, size, seed)
        return simulation._inherit_from(self.setup.inputs.values())

    def plot(self, kind: str | None = None, **strata: Any) -> "Plot":
        """Draw the trace, or the diagram of the states and the moves between them.

        Args:
            kind: "trace", the default, has each state's mean and 95% interval over time, in a panel
                for each stratum. "diagram" has an arrow for each move.
            strata: One label to draw for each of these dimensions, such as `sex="female"`. At most
                24 panels are drawn, so a projection with more strata needs some.

        Returns:
            A matplotlib figure, which shows itself in a notebook and has `savefig`.

        Example:
            With `result` from the example of `Projection`:

            >>> figure = result.plot()
            >>> figure.axes[0].get_xlabel()
            'Years since the start'
        """
        from epidraws.project.cohort.plots import trace_plot

        require_choice("plot", kind or "trace", self.plots)
        if kind == "diagram":
            return cohort_diagram(self.setup.rules, self.setup.inputs)
        grid = self.setup.grid
        trace = self.results["trace"]
        for dim, label in strata.items():
            require_choice("stratum", dim, grid.strata)
            require_choice(dim, label, grid.strata[dim])
            trace = trace.sel({dim: [label]})
        has_one_age = len(grid.cohort_ages) == 1 and not np.isnan(grid.cohort_ages[0])
        first_age = float(grid.cohort_ages[0]) if has_one_age else None
        return trace_plot(trace, self.setup.year, first_age).labelled(self.caveat)

    @property
    def _life_years_count_everyone(self) -> bool:
        """Whether the life-years are the projection's, and nobody in it can die."""
        return not self.setup.rules.dead and LIFE_YEARS not in self.setup.discounts

    def _with_provenance(self, array: xr.DataArray, quantity: str) -> Draws:
        """The array as draws that carry the inputs' origins and caveats."""
        draws = with_draws_first(array, self.setup).rename(quantity)
        draws.attrs = caveat_mark(self.setup.caveat)
        # The people of a trace are split, and not copied, if their age groups meet finer ones.
        measure = Measure(PEOPLE) if quantity == "trace_by_age" else UNKNOWN_MEASURE
        draws = derived_from(draws, list(self.setup.inputs.values()), measure, Copied.NOTHING)
        draws.attrs.pop(SOURCE_INTERVAL, None)
        return draws

    def _estimates_by_batch(self, totals_by_batch: Sequence[Totals]) -> dict[str, xr.DataArray]:
        """Each quantity of a simulation, with `batch` and `draw` among its dimensions."""
        # Prevalence is a ratio, so the mean of the batches' values would be biased.
        names = [name for name in self.quantities if name != "prevalence"]
        if self._life_years_count_everyone:
            names.remove(LIFE_YEARS)
        results_by_batch = [labelled_totals(self.setup, totals) for totals in totals_by_batch]
        estimates = {}
        for name in names:
            batches = [
                with_draws_first(compute_quantity(name, self.setup, results), self.setup)
                for results in results_by_batch
            ]
            joined = xr.concat(batches, "batch")
            estimates[name] = joined if "draw" in joined.dims else joined.expand_dims("draw")
        return estimates

    def _as_simulation(
        self, estimates: Mapping[str, xr.DataArray], batch_sizes: np.ndarray, size: int, seed: int
    ) -> Simulation:
        """The result of `simulate`, from its batches' estimates."""
        outcomes = dict.fromkeys([*self.setup.discounts, LIFE_YEARS])
        compared = [name for name in outcomes if name in estimates]
        trace_plot = CurvePlot(
            quantity="trace", along="time", lines=["state"], x="Years since the start", y="People"
        )
        record = SimulationRecord(
            name=f"{self.name} as individuals",
            caveat=self.caveat,
            origins=self._origins,
            sampling=RunSettings(seed=seed, draws=len(self.setup.draws), size=size),
            description=[f"{size:,} people in each stratum and draw, scaled to the start."],
            headline=self._headline,
            plots={"trace": trace_plot},
            time_frame=self._time_frame,
        )
        return Simulation.of(estimates, batch_sizes, compared, record)

    @property
    def _time_frame(self) -> TimeFrame:
        setup = self.setup
        return TimeFrame(
            years=float(setup.cycles * setup.rules.cycle_length),
            age=None if setup.age is None else float(setup.age),
            year=None if setup.year is None else float(setup.year),
            discounts={name: float(rate) for name, rate in setup.discounts.items()},
        )

    @property
    def _origins(self) -> list[Origin]:
        return origins_of(self.setup.inputs.values())

    @property
    def _headline(self) -> list[str]:
        return [*self.setup.discounts, "final"]

    def _printed_heading(self) -> list[str]:
        setup = self.setup
        cycles = f"{setup.cycles} {setup.rules.cycle_length:.4g}-year cycles"
        return [
            f"{self.name}: {cycles}, {len(setup.draws):,} draws.",
            *self._conventions(),
            self.caveat,
        ]

    def _conventions(self) -> list[str]:
        """All that was assumed or taken from a name, in sentences, which reports repeat."""
        return describe_conventions(self.setup)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {"crossing": self.setup.crossing.table} if self.setup.rules.is_partitioned else {}

    def _plots(self) -> PlotMakers:
        return {"trace": self.plot, "diagram": lambda: self.plot("diagram")}

    @property
    def _moves(self) -> list[tuple[str, str]]:
        return possible_moves(self.setup.rules, self.setup.inputs)

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export import formats

        name = to if isinstance(to, str) else ""
        if name == formats.WORKBOOK:
            selection = dict(choices)
            model = self._live(selection.pop("decision", None))
            return formats.export_workbooks({as_path(folder): model}, selection)
        describe = whole_model if name in formats.WHOLE_MODEL_FORMATS else transition_matrices
        return formats.export_transitions(
            describe(self.setup, Provenance.of(self)), folder, to, choices
        )

    def _live(self, decision: Any = None, *, may_omit_decision: bool = False) -> "LiveCohort":
        """For a workbook whose inputs are the arrays that the projection was given."""
        from epidraws.project.cohort.live import live_projection

        if decision is not None and getattr(decision, "saved_as", "") != "decision":
            raise InputError(f"decision must be a Decision, not {type(decision).__name__}.")
        draws = None if decision is None else decision._for_export()
        return live_projection(self.setup, Provenance.of(self), draws, may_omit_decision)

    def _saved_form(self) -> SavedForm:
        input_groups, header = self.setup.saved_form()
        return {"results": self.results, **input_groups}, header

    def _save_among_results(self, path: Path) -> None:
        """A large projection is abridged, which keeps the folder small enough to send."""
        kept = abridged(self.results)
        if kept is None:
            return self.save(path)
        groups, header = self._saved_form()
        header |= {"versions": package_versions(), "is_abridged": True}
        write_netcdf(path, self.saved_as, groups | {"results": kept}, header, ABRIDGED_VERSION)

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> "Projection":
        setup, results = Setup.restore(groups, header), groups["results"]
        return cls(setup, made_whole(setup, results) if header.get("is_abridged") else results)
