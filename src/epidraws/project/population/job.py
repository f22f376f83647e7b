"""One run's inputs, laid out for the kernel a draw at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from epidraws.project.population.calibration import Calibrated, Statistics, calibrate
from epidraws.project.population.demography import RiskFactor
from epidraws.project.population.grids import AGES, SEXES, at_draw
from epidraws.project.simulation.amounts import COST
from epidraws.project.simulation.workers import Tallies, tally_array, whole_scale

ALIVE, DEAD, DEATH = "alive", "dead", "death"
# Chances are rounded to this step and summed in runs this short, so that their sums are exact.
CHANCE_STEP, _LONGEST_RUN = 2.0**-32, 2**20

Key = tuple[str, ...]


@dataclass
class Job:
    """`inputs` are by ("disease", name, measure), ("scenario", name, field), ("amount", outcome,
    part, name), ("mortality",) and ("risk_factor",)."""

    inputs: Mapping[Key, xr.DataArray]
    diseases: list[str]
    strategies: list[str]
    outcomes: list[str]
    risk_factor: RiskFactor
    rows: np.ndarray
    cells: np.ndarray
    levels: np.ndarray
    ratios: np.ndarray
    eligible: np.ndarray
    rules: np.ndarray
    seed: int
    edges: np.ndarray
    _last: tuple[int, Any] = field(default=(-1, None), repr=False)

    @property
    def states(self) -> list[str]:
        return [*self.diseases, ALIVE, DEAD]

    @property
    def events(self) -> list[str]:
        return [*self.diseases, *(f"death from {own}" for own in self.diseases), DEATH, ""]

    def __post_init__(self) -> None:
        money = [key for key in self.inputs if key[0] != "amount" and key[-1].endswith(COST)]
        largest = [
            sum(
                float(abs(own).max())
                for key, own in self.inputs.items()
                if key[:2] == ("amount", name) or (name == COST and key in money)
            )
            for name in self.outcomes
        ]
        self.scales = whole_scale(2 * np.array(largest), int(np.diff(self.edges).max()))

    def statistics(self, draw: int) -> Statistics:
        def stacked(*measures: str) -> tuple[np.ndarray, np.ndarray]:
            found = [
                [
                    self.inputs[key]
                    for own in measures
                    if (key := ("disease", name, own)) in self.inputs
                ]
                for name in self.diseases
            ]
            absent = np.zeros((len(SEXES), len(AGES)))
            values = np.stack([at_draw(own[0], draw) if own else absent for own in found], axis=2)
            return values, np.array(
                [("disease", name, measures[0]) in self.inputs for name in self.diseases]
            )

        mortality = at_draw(self.inputs["mortality",], draw)
        return Statistics(
            self.cells.any(axis=0).cumsum(axis=1) > 0,
            mortality,
            *stacked("incidence", "onset_rate"),
            *stacked("prevalence"),
            stacked("fatality")[0],
        )

    def laid_out(self, draw: int) -> tuple[Any, Calibrated]:
        from epidraws.project.population.kernel import Country

        if (last := self._last)[0] == draw:
            return last[1]
        factor = self.risk_factor
        below = factor.below(at_draw(self.inputs["risk_factor",], draw)[self.rows])
        weights = factor.in_bins(below[0], self.levels)
        risks = calibrate(self.statistics(draw), weights, self.ratios, self.diseases, draw)
        risks = risks._replace(onset=np.round(risks.onset / CHANCE_STEP) * CHANCE_STEP)
        grid = (len(self.strategies), len(SEXES), len(AGES))
        yearly, once = (
            np.zeros((*grid, len(own) + 1, len(self.outcomes)))
            for own in (self.states, self.events)
        )
        utility, scenarios = np.empty((*grid[1:], len(self.diseases))), np.zeros((grid[0], 3))
        cost = self.outcomes.index(COST)
        for key, value in self.inputs.items():
            own = at_draw(value, draw)
            match key:
                case ("amount", outcome, "states", name):
                    yearly[..., self.states.index(name), self.outcomes.index(outcome)] += own
                case ("amount", outcome, "events", name):
                    once[..., self.events.index(name), self.outcomes.index(outcome)] += own
                case ("disease", name, "cost"):
                    yearly[..., self.states.index(name), cost] += own
                case ("disease", name, "utility"):
                    utility[..., self.diseases.index(name)] = own
                case ("scenario", name, "cost" | "yearly_cost" as part):
                    (once if part == COST else yearly)[
                        self.strategies.index(name), ..., -1, cost
                    ] = own
                case ("scenario", name, part):
                    scenarios[
                        self.strategies.index(name), ("shift", "uptake", "regain").index(part)
                    ] = own
        country = Country(
            self.cells.cumsum(),
            below,
            factor.limits,
            self.levels,
            factor.youngest,
            np.hstack([scenarios, self.rules]),
            self.eligible,
            np.round(yearly * self.scales / 2).astype(np.int64),
            np.round(once * self.scales).astype(np.int64),
            utility,
        )
        last = self._last = draw, (country, Calibrated(*map(np.ascontiguousarray, risks)))
        return last[1]

    def empty(self, units: int) -> dict[str, np.ndarray]:
        count = len(self.diseases)
        widths = {
            "people": len(self.levels) + 2,
            "expected": count,
            "cases": count,
            "deaths": count + 1,
            "amounts": len(self.outcomes),
        }
        return {
            name: tally_array(units, len(self.strategies), len(self.rows), own)
            for name, own in widths.items()
        }

    def __call__(self, units: range, people: range) -> Tallies:
        from epidraws.project.population.kernel import simulate
        from epidraws.project.simulation.streams import branch, draw_key

        tallies = self.empty(len(units))
        for place, unit in enumerate(units):
            draw, batch = divmod(unit, len(self.edges) - 1)
            key = np.uint64(branch(np.uint64(draw_key(self.seed, draw)), batch))
            size = int(self.edges[batch + 1] - self.edges[batch])
            for first in range(people.start, end := min(people.stop, size), _LONGEST_RUN):
                own = {name: tally[place] for name, tally in tallies.items()}
                own["expected"] = np.zeros(own["expected"].shape)
                simulate(
                    *self.laid_out(draw),
                    key,
                    first,
                    min(first + _LONGEST_RUN, end),
                    size,
                    tuple(own.values()),
                )
                tallies["expected"][place] += (own["expected"] / CHANCE_STEP).astype(np.int64)
        return {name: (slice(units.start, units.stop), own) for name, own in tallies.items()}
