"""The result of a projection."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import chosen_seed
from epidraws.core.draws.array import Draws, combined
from epidraws.core.draws.measures import MADE_OVER, PEOPLE, UNKNOWN, Measure
from epidraws.core.draws.miscounts import Copied
from epidraws.core.errors import quoted_list, require_choice, warn
from epidraws.core.files import AnyPath
from epidraws.core.origins import Origin, caveat_mark, caveat_of, origins_of
from epidraws.core.result import ExportChoices, PlotMakers, Result, SavedForm
from epidraws.export.contents import Provenance
from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.engine import Totals
from epidraws.project.cohort.exporting import transition_matrices
from epidraws.project.cohort.setup import Setup
from epidraws.project.simulation.amounts import LIFE_YEARS
from epidraws.project.simulation.result import Simulation

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

RESERVED_OUTCOMES = ("trace", "final", "prevalence", "occupancy", "trace_by_age")


_CORRECTIONS = {
    "trapezoid": "half-cycle (trapezoid)",
    "start": "none, by the occupancy at each cycle's start",
    "end": "none, by the occupancy at each cycle's end",
    "simpson": "Simpson's rule",
}


@explains_bad_arguments
class Projection(Result):
    """Draws of a cohort's course and of its outcomes.

    `result[name]` gives an outcome's discounted total, or one of:
        "trace": people in each state at each time, with no correction.
        "final": the trace at the horizon.
        "prevalence": each living state's share of the living, at each time.
        "occupancy": people in each state in each cycle, after the correction.
        "life_years": undiscounted years in the living states, unless an outcome has this name.
        "trace_by_age": the trace by attained age group, if `age_groups` was given.
    """

    saved_as = "projection"

    def __init__(self, setup: Setup, results: xr.Dataset) -> None:
        self.setup, self.results = setup, results

    @classmethod
    def of(cls, setup: Setup, totals: Totals) -> "Projection":
        frame = setup.frame

        def labelled(values: np.ndarray, before: tuple[str, ...], after: tuple[str, ...]) -> Any:
            shape = (
                *values.shape[: len(before)],
                *frame.strata_shape,
                *values.shape[len(before) + 1 :],
            )
            return (*before, *frame.strata, *after, "draw"), values.reshape(shape)

        arrays = {"trace": labelled(totals.trace, ("time",), ("state",))}
        coords = {
            **frame.strata,
            "time": np.arange(frame.cycles + 1) * frame.cycle_length,
            "state": setup.rules.states,
            "draw": frame.draws,
        }
        if totals.entered.size:
            arrays["entered"] = labelled(totals.entered, ("time",), ("state",))
        if setup.age_groups:
            arrays["trace_by_age"] = labelled(
                totals.trace_by_age, ("time", "age_group"), ("state",)
            )
            coords["age_group"] = setup.age_groups
        if setup.discounts:
            arrays["by_cycle"] = labelled(totals.by_cycle, ("outcome", "cycle"), ())
            coords |= {"outcome": list(setup.discounts), "cycle": np.arange(frame.cycles)}
        return cls(setup, xr.Dataset(arrays, coords))

    @property
    def name(self) -> str:
        return self.setup.name

    @property
    def caveat(self) -> str:
        return caveat_of(self.setup.inputs.values(), [self.setup.caveat])

    @property
    def _origins(self) -> list[Origin]:
        return origins_of(self.setup.inputs.values())

    @property
    def quantities(self) -> list[str]:
        courses = RESERVED_OUTCOMES[: None if self.setup.age_groups else -1]
        return list(dict.fromkeys([*self.setup.discounts, *courses, LIFE_YEARS]))

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        if quantity == LIFE_YEARS and quantity not in self.setup.discounts:
            self._question_life_years()
        return self._with_provenance(self._unmarked(quantity), quantity)

    def _unmarked(self, quantity: str) -> xr.DataArray:
        if quantity in self.setup.discounts:
            place = list(self.setup.discounts).index(quantity)
            by_cycle = self.results["by_cycle"].isel(outcome=place, drop=True)
            return by_cycle.sum("cycle", skipna=False)
        if quantity == "occupancy":
            return self._within_everyone(self._occupancy())
        if quantity == LIFE_YEARS:
            living = self._occupancy().drop_sel(state=self.setup.rules.dead)
            return living.sum(["state", "cycle"], skipna=False) * self.setup.rules.cycle_length
        trace = self.results["trace"]
        if quantity == "prevalence":
            living = trace.drop_sel(state=self.setup.rules.dead)
            return living / living.sum("state")
        value = trace.isel(time=-1, drop=True) if quantity == "final" else self.results[quantity]
        return self._within_everyone(value)

    def _within_everyone(self, people: xr.DataArray) -> xr.DataArray:
        """One person's trace is a probability, which rounding must not carry past 1."""
        is_past_one = (people.values > 1) & (people.values < 1 + 1e-9)
        return people.copy(data=np.where(is_past_one, 1.0, people.values))

    def _question_life_years(self) -> None:
        if not self.setup.rules.dead:
            warn(
                "The model has no state of death, so its life-years count everyone to the "
                "horizon. If one of its states is death, name it with the argument dead."
            )

    def _with_provenance(self, value: xr.DataArray, quantity: str) -> Draws:
        # The people of a trace are split, and not copied, if their age groups meet finer ones.
        measure = Measure(PEOPLE) if quantity == "trace_by_age" else UNKNOWN
        draws = self._plain_draws(value).rename(quantity)
        draws.attrs = caveat_mark(self.setup.caveat)
        draws = combined(draws, list(self.setup.inputs.values()), measure, Copied.NOTHING)
        draws.attrs.pop(MADE_OVER, None)
        return draws

    @property
    def draw_numbers(self) -> np.ndarray:
        """Which of the inputs' draws were projected, from 1, as exports number them."""
        return self.results["draw"].values

    def _plain_draws(self, value: xr.DataArray) -> xr.DataArray:
        """Labelled draws would let xarray drop unmatched ones from a difference, in silence."""
        if any("draw" in own.dims for own in self.setup.inputs.values()):
            return value.drop_vars("draw").transpose("draw", ...)
        return value.isel(draw=0, drop=True)

    def by_cycle(self, outcome: str) -> xr.DataArray:
        """An outcome's discounted amount in each cycle."""
        require_choice("outcome", outcome, self.setup.discounts)
        return self._with_provenance(
            self.results["by_cycle"].sel(outcome=outcome, drop=True), "by_cycle"
        )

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
        """The same projection as individuals: this many in each stratum and draw.

        Strata and strategies share their random numbers, and results are scaled to the start. The
        other arguments are those of `simulate.RiskEquations.simulate`.
        """
        from epidraws.project.cohort.individuals import totals_by_batch

        sharing = {"workers": workers, "dask": dask, "chunk": chunk, "progress": progress}
        setup, seed = self.setup, chosen_seed(seed)
        totals, sizes = totals_by_batch(setup, size, seed, **sharing)
        parts = [Projection.of(setup, own) for own in totals]
        wanted = [name for name in self.quantities if name != "prevalence"]
        if not setup.rules.dead and LIFE_YEARS not in setup.discounts:
            wanted.remove(LIFE_YEARS)
        batches = {
            name: xr.concat([part._plain_draws(part._unmarked(name)) for part in parts], "batch")
            for name in wanted
        }
        about = {
            "name": f"{self.name} as individuals",
            "caveat": self.caveat,
            "origins": self.origins,
            "sampling": {"seed": seed, "draws": len(setup.draws), "size": size},
            "description": [f"{size:,} people in each stratum and draw, scaled to the start."],
            "headline": [*setup.discounts, "final"],
            "plots": {
                "trace": {
                    "quantity": "trace",
                    "select": {},
                    "along": "time",
                    "lines": ["state"],
                    "x": "Years since the start",
                    "y": "People",
                }
            },
        }
        with_draws = {
            name: own if "draw" in own.dims else own.expand_dims("draw")
            for name, own in batches.items()
        }
        compared = [
            name for name in dict.fromkeys([*setup.discounts, LIFE_YEARS]) if name in wanted
        ]
        return Simulation.of(with_draws, sizes, compared, about)._inherit_from(
            setup.inputs.values()
        )

    def _occupancy(self) -> xr.DataArray:
        trace = self.results["trace"].drop_vars("time").rename(time="cycle")
        closed = trace - self.results["entered"].values if "entered" in self.results else trace
        opening, closing = (
            xr.DataArray(weights, {"cycle": np.arange(self.setup.cycles)})
            for weights in cycle_weights(self.setup.correction, self.setup.cycles)
        )
        return trace[:-1] * opening + closed[1:] * closing

    @property
    def _headline(self) -> list[str]:
        return [*self.setup.discounts, "final"]

    def _plots(self) -> PlotMakers:
        return {"trace": self.plot}

    def plot(self, kind: str | None = None, **strata: Any) -> "Plot":
        """The trace with its intervals, for every stratum or for those chosen."""
        from epidraws.project.cohort.plots import occupancy_plot

        require_choice("plot", kind or "trace", self.plots)
        trace = self.results["trace"]
        for dim, label in strata.items():
            require_choice("stratum", dim, self.setup.frame.strata)
            require_choice(dim, label, self.setup.frame.strata[dim])
            trace = trace.sel({dim: [label]})
        ages = self.setup.frame.cohort_ages
        age = float(ages[0]) if len(ages) == 1 and not np.isnan(ages[0]) else None
        return occupancy_plot(trace, self.setup.year, age).labelled(self.caveat)

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_transitions

        transitions = transition_matrices(self.setup, Provenance.of(self))
        return export_transitions(transitions, folder, to, choices)

    def _saved_form(self) -> SavedForm:
        groups, about = self.setup.stored()
        return {"results": self.results, **groups}, about

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> "Projection":
        return cls(Setup.restore(groups, about), groups["results"])

    def _printed_heading(self) -> list[str]:
        setup = self.setup
        cycles = f"{setup.cycles} {setup.rules.cycle_length:.4g}-year cycles"
        return [
            f"{self.name}: {cycles}, {len(setup.draws):,} draws.",
            *self._conventions(),
            self.caveat,
        ]

    def _conventions(self) -> list[str]:
        """All that was assumed or taken from a name, in sentences."""
        setup = self.setup
        is_named = isinstance(setup.correction, str)
        correction = _CORRECTIONS[str(setup.correction)] if is_named else "your own weights"
        units = (
            "Probabilities are for one cycle"
            if setup.rules.conversion == "probabilities"
            else f"Rates are yearly (conversion: {setup.rules.conversion.replace('_', ' ')})"
        )
        lines = [
            f"States of death: {quoted_list(setup.rules.dead)}. {units}, and the amounts of states "
            f"are for a year. Cycle correction: {correction}."
        ]
        for name, discount in setup.discounts.items():
            kind = (
                f" is a utility ({setup.utilities[name]}), and" if name in setup.utilities else ""
            )
            rate = f"discounted at {discount:.1%} a year" if discount else "not discounted"
            lines.append(f"{name}{kind} is {rate}.")
        if copied := [dim for dim in setup.copied_strata if dim not in setup.alternatives]:
            lines.append(
                f"Each label of {quoted_list(copied)} has the whole start, so do not add them."
            )
        return [lines[0], " ".join(lines[1:])]
