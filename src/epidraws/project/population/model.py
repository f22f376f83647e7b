"""A population microsimulation, as the user states and runs it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.array_result import RunSettings
from epidraws.core.draws import Input, as_draws, chosen_seed, pair_draws
from epidraws.core.draws.point_of_use import as_yearly_rate, require_everywhere
from epidraws.core.errors import quoted_list, require_whole_number, warn
from epidraws.core.origins import caveat_of, origins_of, warn_if_unconverged
from epidraws.data.reader import TableLike, read_table
from epidraws.project.outcomes import Outcome
from epidraws.project.population.consistency import consistency_table, consistency_warnings
from epidraws.project.population.country import PopulationTallies
from epidraws.project.population.demography import Demography
from epidraws.project.population.diseases import complete_measures, read_statistics
from epidraws.project.population.grids import by_sex_and_age
from epidraws.project.population.inputs import (
    MORTALITY,
    RISK_FACTOR,
    DiseaseKey,
    InputKey,
    events_of,
    label_of,
    states_of,
)
from epidraws.project.population.job import PopulationJob
from epidraws.project.population.outputs import QUANTITIES, FinishedRun, yearly_plots
from epidraws.project.population.relative_risks import read_relative_risks, warn_of_missing_risks
from epidraws.project.population.risk_factor import RiskFactor
from epidraws.project.population.scenarios import LAST_CALENDAR_YEAR, Scenario
from epidraws.project.simulation import amounts
from epidraws.project.simulation.amounts import ALIVE, COST, LIFE_YEARS, QALYS
from epidraws.project.simulation.record import SimulationRecord
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import Workers, batch_edges
from epidraws.project.time_frame import TimeFrame

MAX_YEARS = 150
MIN_PEOPLE = 1000
MAX_PEOPLE = 10**9
_DEFAULT_LIFETIMES_A_CHUNK = 250_000
# The kernel finds "qalys" by its position here, which is `QALY_OUTCOME`.
_BUILT_IN_OUTCOMES = {
    LIFE_YEARS: Outcome(states={ALIVE: 1}),
    QALYS: Outcome(states={ALIVE: 1}),
    COST: Outcome(),
}


class _PreparedRun(NamedTuple):
    """A job, its outcomes, and every array from which its result takes origins and caveats."""

    job: PopulationJob
    outcomes: dict[str, Outcome]
    sources: list[xr.DataArray]


@explains_bad_arguments
class Population:
    """A country's people, one risk factor, and the diseases that it bears on.

    A person keeps their percentile of the risk factor, as its distribution moves with age and
    year. Each year they may die, of a disease that they have or of another cause. A survivor gets
    each further disease with probability 1 - exp(-baseline * relative risk), and has it for life.
    The baselines are solved so that the first year gives back the incidence, the prevalence and
    the life table. There is no migration, and no disease raises the risk of another.

    Args:
        people: Numbers by sex and age, in the first year.
        mortality: Death rates from all causes by sex and age, such as `life_table` gives.
        risk_factor: Shares by `category`, and by any of sex, age and year, such as a `Trend` gives.
        categories: Each category's lower and upper limit. Within one, the factor is uniform.
        diseases: A table of `disease`, `measure`, `age_group` and `value`, with any `sex`, and
            `per` for figures such as those per 100,000. The oldest band must be open, as "85+".
            A disease needs the measure `incidence`, new cases a year for each head, or
            `onset_rate`, their rate among those without it. With no `prevalence` it starts in its
            steady state. It kills if it has net `survival_1`, with any `survival_5` and
            `survival_10`; or a yearly `case_fatality` rate; or `mortality` a head, with a
            prevalence. It may have a yearly `cost`, and a `utility`; utilities multiply.
        relative_risks: A table of `disease`, `age_group`, `from` and `ratio`, with any `sex`. Each
            ratio holds from that level of the risk factor to the next, and is 1 below the lowest.
        statistics: Inputs, which may be draws, to use in place of the table's: by disease and
            then by measure.
        fertility: Births a year for each woman, by age. By default there are none.
        boys: Their share of the births.

    References:
        It follows the technical appendix of the UK Health Forum's microsimulation.

    Example:
        >>> import pandas as pd
        >>> from epidraws.inputs import by
        >>> from epidraws.simulate import Population
        >>> heart = {"disease": "heart", "age_group": "all"}
        >>> statistics = {"measure": ["incidence", "case_fatality"], "value": [0.002, 0.03]}
        >>> country = Population(
        ...     people=by(sex={"female": by(age={"40-69": 1_000_000})}),
        ...     mortality=by(age={"0-64": 0.005, "65+": 0.05}),
        ...     risk_factor=by(category={"lean": 0.4, "overweight": 0.35, "obese": 0.25}),
        ...     categories={"lean": (18, 25), "overweight": (25, 30), "obese": (30, 45)},
        ...     diseases=pd.DataFrame(heart | statistics),
        ...     relative_risks=pd.DataFrame(heart | {"from": [25, 30], "ratio": [1.3, 2]}),
        ... )
        >>> print(repr(country).splitlines()[0])
        1,000,000 people. Diseases: 'heart'.
    """

    def __init__(
        self,
        *,
        people: Input,
        mortality: Input,
        risk_factor: Input,
        categories: Mapping[str, tuple[float, float]],
        diseases: TableLike,
        relative_risks: TableLike,
        statistics: Mapping[str, Mapping[str, Input]] | None = None,
        fertility: Input = 0,
        boys: float = 0.512,
    ) -> None:
        mortality = as_yearly_rate(as_draws(mortality, "mortality"), "mortality", of_death=True)
        death_rates = by_sex_and_age(mortality, "mortality")
        self._demography = Demography.of(people, death_rates, fertility, boys)
        self._risk_factor = RiskFactor(risk_factor, categories, self._demography.sexes)
        stated = read_statistics(read_table(diseases), statistics or {})
        self._diseases = list(stated)
        ratio_table = read_table(relative_risks)
        self._relative_risks = read_relative_risks(ratio_table, self._diseases, self._risk_factor)

        self._inputs: dict[InputKey, xr.DataArray] = {
            MORTALITY: death_rates.fillna(0),
            RISK_FACTOR: self._risk_factor.shares,
        }
        for disease, measures in stated.items():
            for measure, array in complete_measures(disease, measures).items():
                self._inputs[DiseaseKey(disease, measure)] = array
        warn_of_missing_risks(self._relative_risks, stated, ratio_table.name)

        # These are not among the inputs as they stand, but their origins and caveats count too.
        self._sources = [array for measures in stated.values() for array in measures.values()]
        self._sources += [array for array in (people, fertility) if isinstance(array, xr.DataArray)]

    def __repr__(self) -> str:
        people = self._demography.people.sum()
        factor = self._risk_factor
        limits = ", ".join(f"{limit:g}" for limit in factor.limits)
        return (
            f"{people:,.0f} people. Diseases: {quoted_list(self._diseases, 60)}.\n"
            f"Risk factor from age {factor.youngest}: {quoted_list(factor.categories, 30)}, with "
            f"limits {limits}.\n"
            "Rates are yearly and for one person. Cycles are yearly, the year of death counts as "
            "half, and amounts are discounted to the middle of each year."
        )

    def simulate(
        self,
        *,
        years: int,
        year: int,
        strategies: Mapping[str, Scenario] | None = None,
        outcomes: Mapping[str, Outcome] | None = None,
        size: int = 200_000,
        seed: int | None = None,
        draws: int | None = None,
        workers: int | None = None,
        chunk: int | None = None,
        dask: Any = False,
        progress: bool = True,
        name: str = "population",
        caveat: str = "",
    ) -> Simulation:
        """Follow a sample of the country under every scenario and draw, and scale it up.

        Half of the year of death is lived, and amounts are discounted to the middle of each year.

        Args:
            years: The horizon.
            year: The calendar year at the start.
            strategies: Scenarios by name. The first is the comparator. They have common random
                numbers, so one that changes nothing avoids exactly no cases.
            outcomes: Further amounts to add up; or changes to "cost" and "qalys". Their states are
                "alive", "dead" and the diseases. Their events are each disease's onset, "death"
                and "death from DISEASE". Amounts may vary by sex, age and strategy.
            size: The people in each draw, births included.
            seed: The same seed gives the same result, however the work is shared out.
            draws: By default as many as the inputs have.
            workers: Threads, or processes of a local cluster; by default one for each core.
            chunk: Lifetimes in one piece of work.
            dask: True for a local Dask cluster, or a scheduler's address, or a client.
            progress: Show a progress bar.
            name: What reports and exports call the result.
            caveat: Text shown with every result.

        Returns:
            A `Simulation` of the whole country, by strategy. By year it has `population` and
            `deaths`; `new_cases` and `prevalent_cases`, and a head `incidence` and `prevalence`;
            the risk factor's `shares` and `share_above`; and `cumulative_cases_avoided`. Its totals
            are `cases_avoided`, and `life_years`, `qalys`, `cost` and any other outcome, each also
            `_by_year` and `incremental_`. `tables()["consistency"]` sets each disease's stated
            cases and deaths beside those that its other figures imply.

        Example:
            With `country` from the example of `Population`, the first year gives back the
            incidence of 2 in 1,000:

            >>> result = country.simulate(year=2025, years=5, seed=1, progress=False)
            >>> round(result["new_cases"].sel(year=2025).item(), -2)
            2000.0
        """
        require_whole_number("year", year, 0, LAST_CALENDAR_YEAR)
        require_whole_number("years", years, 1, MAX_YEARS)
        require_whole_number("size", size, MIN_PEOPLE, MAX_PEOPLE)
        amounts.require_strategies(strategies, Scenario)
        amounts.warn_of_other_costs(outcomes)
        calendar = year + np.arange(years)
        seed = chosen_seed(seed)
        strategies = strategies or {"no change": Scenario()}
        scenarios = {str(strategy): scenario for strategy, scenario in strategies.items()}
        job, outcomes, sources = self._prepare(calendar, scenarios, outcomes, size, seed, draws)
        consistency = consistency_table(job)

        chunk = _DEFAULT_LIFETIMES_A_CHUNK if chunk is None else chunk
        pool = Workers(job.draws * size * len(scenarios), workers, dask, chunk, progress)
        tallies = _tally_people(job, pool)

        has_comparison = len(scenarios) > 1
        record = SimulationRecord(
            name=name,
            caveat=caveat_of(sources, [caveat]),
            origins=origins_of(sources),
            sampling=RunSettings(seed=seed, draws=job.draws, size=size),
            warnings=consistency_warnings(consistency),
            description=self._describe_run(calendar, size, scenarios, outcomes),
            headline=["cases_avoided", *outcomes] if has_comparison else list(outcomes),
            plots=yearly_plots(has_comparison),
            time_frame=TimeFrame.of(outcomes, years, year),
        )
        for message in record.warnings:
            warn(message)
        discounts = amounts.midyear_discounts(outcomes, years)
        estimates = FinishedRun(tallies, job, calendar).batch_estimates(discounts)
        compared = [*outcomes, *(f"{outcome}_by_year" for outcome in outcomes), "deaths"]
        result = Simulation.of(estimates, job.batch_sizes, compared, record)
        result._tables["consistency"] = consistency
        return result._inherit_from(job.inputs.values())

    def _prepare(
        self,
        calendar: np.ndarray,
        scenarios: Mapping[str, Scenario],
        outcomes: Mapping[str, Outcome] | None,
        size: int,
        seed: int,
        draws: int | None,
    ) -> _PreparedRun:
        """Gather the inputs of the country, outcomes and scenarios, and pair their draws."""
        outcomes = amounts.merged_outcomes(_BUILT_IN_OUTCOMES, outcomes, reserved=QUANTITIES)
        inputs = self._inputs | self._amounts(outcomes, list(scenarios))
        for strategy, scenario in scenarios.items():
            inputs.update(scenario._inputs(strategy).items())
        paired, draw_numbers = pair_draws(
            {label_of(key): array for key, array in inputs.items()}, draws
        )
        sources = [*self._sources, *inputs.values()]
        warn_if_unconverged(sources, "simulation")
        year_bands = self._risk_factor.band_of_each_year(calendar)
        youngest = self._risk_factor.youngest
        eligible = [scenario._eligible(name, youngest) for name, scenario in scenarios.items()]
        enrolments = [scenario._enrolment(name, calendar) for name, scenario in scenarios.items()]
        job = PopulationJob(
            inputs=dict(zip(inputs, paired.values(), strict=True)),
            diseases=self._diseases,
            strategies=list(scenarios),
            outcomes=list(outcomes),
            risk_factor=self._risk_factor,
            year_bands=year_bands,
            entrants=self._demography.entrants(len(calendar)),
            relative_risks=self._relative_risks,
            eligible=np.array(eligible),
            enrolments=np.array(enrolments, dtype=float),
            seed=seed,
            draws=len(draw_numbers),
            batch_edges=batch_edges(len(draw_numbers), size),
        )
        return _PreparedRun(job, outcomes, sources)

    def _amounts(
        self, outcomes: Mapping[str, Outcome], strategies: list[str]
    ) -> dict[InputKey, xr.DataArray]:
        """Every amount of these outcomes, as ([draw,] [strategy,] sex, age)."""
        stated = amounts.outcome_inputs(
            outcomes, states_of(self._diseases), events_of(self._diseases)
        )
        on_grid: dict[InputKey, xr.DataArray] = {}
        for key, amount in stated.items():
            array = by_sex_and_age(amount, str(key), further_dims=["strategy"])
            require_everywhere(array.notnull(), f"{key} has no value")
            on_grid[key] = amounts.in_order_of_strategies(array, str(key), strategies)
        return on_grid

    def _describe_run(
        self,
        calendar: np.ndarray,
        size: int,
        scenarios: Mapping[str, Scenario],
        outcomes: Mapping[str, Outcome],
    ) -> list[str]:
        return [
            f"{calendar[0]}-{calendar[-1]}, scaled from {size:,} people in each draw.",
            *repr(self).split("\n"),
            *(f"{strategy}: {scenario._describe()}" for strategy, scenario in scenarios.items()),
            *amounts.describe_discounts(outcomes),
        ]


def _tally_people(job: PopulationJob, pool: Workers) -> PopulationTallies:
    """Run the whole job."""
    batch_sizes = job.batch_sizes
    units = job.draws * len(batch_sizes)
    tallies = job.empty_tallies(units)
    # Every batch is run as if it were the largest, and a smaller one passes over the last person.
    lifetimes_a_person = len(job.strategies) * batch_sizes.mean() / batch_sizes.max()
    with pool:
        pool.add(job, tallies._asdict(), units, int(batch_sizes.max()), lifetimes_a_person)
    return tallies
