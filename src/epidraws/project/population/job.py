"""One run of a population, as work that threads or Dask can do a chunk at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.project.population.calibration import Risks, Statistics, calibrate
from epidraws.project.population.country import (
    ON_ENROLMENT,
    REGAIN,
    SHIFT,
    UPTAKE,
    WHILE_TREATED,
    Country,
    PopulationTallies,
)
from epidraws.project.population.diseases import ONSET_MEASURES
from epidraws.project.population.grids import AGES, SEXES, values_in_draw
from epidraws.project.population.inputs import (
    MORTALITY,
    RISK_FACTOR,
    DiseaseKey,
    InputKey,
    ScenarioKey,
    events_of,
    states_of,
)
from epidraws.project.population.relative_risks import RelativeRisks
from epidraws.project.population.risk_factor import RiskFactor
from epidraws.project.simulation.amounts import COST, ENTRY, AmountKey
from epidraws.project.simulation.workers import Tallies, fixed_point_scale, tally_array

# Chances of onset are rounded to this step, and summed over at most this many people at a time. A
# sum then needs 52 bits, which a float holds exactly, so it does not depend on the chunks.
CHANCE_STEP = 2.0**-32
_MOST_PEOPLE_A_SUM = 2**20

_SCENARIO_COLUMNS = {"shift": SHIFT, "uptake": UPTAKE, "regain": REGAIN}


class KernelInputs(NamedTuple):
    """All that the kernel needs for one draw."""

    country: Country
    risks: Risks


@dataclass(kw_only=True)
class PopulationJob:
    """Simulates any range of units for any range of people. Each draw is calibrated as it comes.

    Attributes:
        inputs: All that may vary by draw, with the draws paired.
        diseases, strategies, outcomes: Their names.
        risk_factor: Its categories and bands of age.
        year_bands: For each year of the run, the position of its shares of the risk factor.
        entrants: The country's people as (year of entry, sex, age).
        relative_risks: The diseases' ratios in each bin of the risk factor.
        eligible: As (scenario, sex, age), who may enrol.
        enrolments: As (scenario, field), each scenario's `Enrolment`.
        seed: The root of every random number.
        draws: How many draws of the inputs are simulated.
        batch_edges: The number of each batch's first person, and then the number of people.
        scales: By outcome, what its amounts are multiplied by to be tallied as integers.
    """

    inputs: Mapping[InputKey, xr.DataArray]
    diseases: list[str]
    strategies: list[str]
    outcomes: list[str]
    risk_factor: RiskFactor
    year_bands: np.ndarray
    entrants: np.ndarray
    relative_risks: RelativeRisks
    eligible: np.ndarray
    enrolments: np.ndarray
    seed: int
    draws: int
    batch_edges: np.ndarray

    def __post_init__(self) -> None:
        # In a year, a person has at most every amount of an outcome. The bound is twice that.
        largest = np.array([self._sum_of_largest_amounts(outcome) for outcome in self.outcomes])
        self.scales = fixed_point_scale(2 * largest, int(self.batch_sizes.max()))
        self._latest_draw: tuple[int, KernelInputs] | None = None

    @property
    def batch_sizes(self) -> np.ndarray:
        return np.diff(self.batch_edges)

    def __call__(self, units: range, people: range) -> Tallies:
        tallies = self.empty_tallies(len(units))
        for row, unit in enumerate(units):
            self._simulate_unit(unit, people, PopulationTallies(*(tally[row] for tally in tallies)))
        rows = slice(units.start, units.stop)
        return {name: (rows, tally) for name, tally in tallies._asdict().items()}

    def empty_tallies(self, units: int) -> PopulationTallies:
        """Zeros, for this many units."""
        first_axes = (units, len(self.strategies), len(self.year_bands))
        bins = len(self.relative_risks.levels) + 1
        return PopulationTallies(
            people=tally_array(*first_axes, bins + 1),
            expected_cases=tally_array(*first_axes, len(self.diseases)),
            prevalent_cases=tally_array(*first_axes, len(self.diseases)),
            deaths=tally_array(*first_axes, len(self.diseases) + 1),
            amounts=tally_array(*first_axes, len(self.outcomes)),
        )

    def _simulate_unit(self, unit: int, people: range, tallies: PopulationTallies) -> None:
        """Add to one unit's tallies those of these people that its batch has."""
        # numba is slow to import.
        from epidraws.project.population.kernel import simulate
        from epidraws.project.simulation.streams import child_key, draw_key

        draw, batch = divmod(unit, len(self.batch_edges) - 1)
        batch_key = np.uint64(child_key(np.uint64(draw_key(self.seed, draw)), batch))
        batch_size = int(self.batch_sizes[batch])
        end_person = min(people.stop, batch_size)
        for start in range(people.start, end_person, _MOST_PEOPLE_A_SUM):
            stop = min(start + _MOST_PEOPLE_A_SUM, end_person)
            country, risks = self.kernel_inputs(draw)
            chances = np.zeros(tallies.expected_cases.shape)
            with_chances = tallies._replace(expected_cases=chances)
            simulate(country, risks, batch_key, start, stop, batch_size, with_chances)
            tallies.expected_cases[...] += (chances / CHANCE_STEP).astype(np.int64)

    def kernel_inputs(self, draw: int) -> KernelInputs:
        """One draw, calibrated. The latest is kept, since the next chunk usually needs it too."""
        # It is read once, because another thread may replace it.
        latest = self._latest_draw
        if latest is not None and latest[0] == draw:
            return latest[1]
        levels, ratios = self.relative_risks
        shares = values_in_draw(self.inputs[RISK_FACTOR], draw)[self.year_bands]
        share_below = self.risk_factor.share_below_limits(shares)
        bin_shares = self.risk_factor.share_in_bins(share_below[0], levels)
        risks = calibrate(self.statistics(draw), bin_shares, ratios, self.diseases, draw)
        risks = risks._replace(onset=np.round(risks.onset / CHANCE_STEP) * CHANCE_STEP)
        yearly_amounts, event_amounts = self._amounts(draw)
        country = Country(
            cumulative_entrants=self.entrants.cumsum(),
            share_below=share_below,
            limits=self.risk_factor.limits,
            levels=levels,
            youngest=self.risk_factor.youngest,
            scenarios=self._scenarios(draw),
            eligible=self.eligible,
            half_year_amounts=np.round(yearly_amounts * self.scales / 2).astype(np.int64),
            event_amounts=np.round(event_amounts * self.scales).astype(np.int64),
            utility=np.ascontiguousarray(self._by_disease(["utility"], draw)),
        )
        kernel_inputs = KernelInputs(country, Risks(*map(np.ascontiguousarray, risks)))
        self._latest_draw = (draw, kernel_inputs)
        return kernel_inputs

    def statistics(self, draw: int) -> Statistics:
        """What one draw is calibrated to."""
        return Statistics(
            is_reached=self.entrants.any(axis=0).cumsum(axis=1) > 0,
            mortality=values_in_draw(self.inputs[MORTALITY], draw),
            onset=self._by_disease(ONSET_MEASURES, draw),
            is_per_head=self._is_stated("incidence"),
            prevalence=self._by_disease(["prevalence"], draw),
            has_prevalence=self._is_stated("prevalence"),
            fatality=self._by_disease(["fatality"], draw),
        )

    def _is_stated(self, measure: str) -> np.ndarray:
        return np.array([DiseaseKey(disease, measure) in self.inputs for disease in self.diseases])

    def _by_disease(self, measures: Sequence[str], draw: int) -> np.ndarray:
        """Whichever of these measures each disease has, or else 0, as (sex, age, disease, ...)."""
        grids = []
        for disease in self.diseases:
            grid = np.zeros((len(SEXES), len(AGES)))
            for measure in measures:
                if DiseaseKey(disease, measure) in self.inputs:
                    grid = values_in_draw(self.inputs[DiseaseKey(disease, measure)], draw)
            grids.append(grid)
        return np.stack(grids, axis=2)

    def _scenarios(self, draw: int) -> np.ndarray:
        """`Country.scenarios`."""
        drawn = np.zeros((len(self.strategies), len(_SCENARIO_COLUMNS)))
        for row, strategy in enumerate(self.strategies):
            for argument, column in _SCENARIO_COLUMNS.items():
                key = ScenarioKey(strategy, argument)
                drawn[row, column] = values_in_draw(self.inputs[key], draw)
        return np.hstack([drawn, self.enrolments])

    def _amounts(self, draw: int) -> tuple[np.ndarray, np.ndarray]:
        """Those for a year and for an event, as (scenario, sex, age, state or event, outcome)."""
        states = states_of(self.diseases)
        events = [*events_of(self.diseases), ENTRY]
        treated = len(self.diseases) + WHILE_TREATED
        enrolment = 2 * len(self.diseases) + ON_ENROLMENT
        first_axes = (len(self.strategies), len(SEXES), len(AGES))
        yearly = np.zeros((*first_axes, treated + 1, len(self.outcomes)))
        one_off = np.zeros((*first_axes, enrolment + 1, len(self.outcomes)))
        cost = self.outcomes.index(COST)
        for key, array in self.inputs.items():
            if _outcome_of(key) is None:
                continue
            amount = values_in_draw(array, draw)
            match key:
                case AmountKey(outcome, "states", state):
                    yearly[..., states.index(state), self.outcomes.index(outcome)] += amount
                case AmountKey(outcome, "events", event):
                    one_off[..., events.index(event), self.outcomes.index(outcome)] += amount
                case DiseaseKey(disease, "cost"):
                    yearly[..., states.index(disease), cost] += amount
                case ScenarioKey(strategy, "cost"):
                    one_off[self.strategies.index(strategy), ..., enrolment, cost] = amount
                case ScenarioKey(strategy, "yearly_cost"):
                    yearly[self.strategies.index(strategy), ..., treated, cost] = amount
        return yearly, one_off

    def _sum_of_largest_amounts(self, outcome: str) -> float:
        amounts = [array for key, array in self.inputs.items() if _outcome_of(key) == outcome]
        return sum(float(abs(amount).max()) for amount in amounts)


def _outcome_of(key: InputKey) -> str | None:
    """The outcome to which this input is added, if it is an amount."""
    match key:
        case AmountKey():
            return key.outcome
        case DiseaseKey(measure="cost") | ScenarioKey(argument="cost" | "yearly_cost"):
            return COST
    return None
