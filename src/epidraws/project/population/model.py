"""A population microsimulation, as the user states and runs it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Input, as_draws, chosen_seed, pair
from epidraws.core.draws.uses import as_yearly_rate
from epidraws.core.errors import InputError, quoted_list, require_whole, warn
from epidraws.core.origins import caveat_of, origins_of, warn_if_unconverged
from epidraws.data.fatality import require_all
from epidraws.data.reader import TableLike, read_table
from epidraws.project.outcomes import Outcome
from epidraws.project.population import outputs
from epidraws.project.population.demography import RiskFactor, entrants, people_by_age
from epidraws.project.population.diseases import completed, read_relative_risks, read_statistics
from epidraws.project.population.grids import by_sex_and_age
from epidraws.project.population.job import ALIVE, DEAD, DEATH, Job, Key
from epidraws.project.population.scenarios import Scenario
from epidraws.project.simulation import amounts
from epidraws.project.simulation.amounts import COST, LIFE_YEARS, QALYS
from epidraws.project.simulation.result import Simulation
from epidraws.project.simulation.workers import Workers, batch_edges

MAX_YEARS, MAX_PEOPLE = 150, 10**9
_USUAL_CHUNK = 250_000


@explains_bad_arguments
class Population:
    """A country's people, one risk factor, and the diseases that it bears on.

    Args:
        people: Numbers by sex and age, in the first year.
        mortality: Death rates from all causes by sex and age, such as `life_table` gives.
        risk_factor: Shares by `category`, and by any of sex, age and year, such as a `Trend` gives.
        categories: Each category's lower and upper limit.
        diseases: A table of `disease`, `measure`, `sex`, `age_group` and `value`; see
            docs/populations.md.
        relative_risks: A table of `disease`, `sex`, `age_group`, `from` and `ratio`.
        statistics: Inputs, which may be draws, to use in place of the table's: by disease and
            then by measure.
        fertility: Births a year for each woman, by age. By default there are none.
        boys: Their share of the births.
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
        deaths = by_sex_and_age(mortality, "mortality")
        self._mortality = deaths.mean("draw").values if "draw" in deaths.dims else deaths.values
        births = by_sex_and_age(fertility, "fertility", closed=True).fillna(0)
        if "draw" in births.dims or not 0 <= births.min() <= births.max() < 1 or not 0 <= boys <= 1:
            raise InputError(
                "fertility is births for each woman, not per 1,000, with no draws; boys is a share."
            )
        self._people = people_by_age(people, np.nan_to_num(self._mortality))
        present = xr.DataArray(self._people.cumsum(axis=1) > 0, dims=("sex", "age")) | births.any()
        require_all((deaths >= 0) | ~present, "mortality is missing or negative")
        self._mortality, self._fertility, self._boys = (
            np.nan_to_num(self._mortality),
            births.values[0],
            boys,
        )
        self._factor = RiskFactor(
            risk_factor, categories, deaths["sex"].values[present.any("age")].tolist()
        )
        given = read_statistics(read_table(diseases), statistics or {})
        self._diseases, ratios = list(given), read_table(relative_risks)
        self._levels, self._ratios = read_relative_risks(
            ratios, self._diseases, self._factor.limits
        )
        self._ratios[:, : self._factor.youngest] = 1
        self._marks = [own for measures in given.values() for own in measures.values()]
        self._marks += [own for own in (people, fertility) if isinstance(own, xr.DataArray)]
        self._inputs: dict[Key, xr.DataArray] = {
            ("mortality",): deaths.fillna(0),
            ("risk_factor",): self._factor.shares,
        }
        for name, measures in given.items():
            self._inputs |= {
                ("disease", name, key): own for key, own in completed(name, measures).items()
            }
        # A sex that has cases and no relative risks is more likely an omission than a finding.
        for place, name in enumerate(self._diseases):
            onset = next(
                given[name][key] for key in ("incidence", "onset_rate") if key in given[name]
            )
            has_cases = (onset > 0).any([dim for dim in onset.dims if dim != "sex"]).values
            if (unrelated := has_cases & (self._ratios[..., place] == 1).all(axis=(1, 2))).any():
                warn(
                    f"{ratios.name} gives {name} no relative risk for "
                    f"{quoted_list(onset['sex'].values[unrelated])}."
                )

    def __repr__(self) -> str:
        factor = self._factor
        return (
            f"{self._people.sum():,.0f} people. Diseases: {quoted_list(self._diseases, 60)}.\n"
            f"Risk factor from age {factor.youngest}: {quoted_list(factor.labels, 30)}, with limits "
            f"{', '.join(f'{own:g}' for own in factor.limits)}.\n"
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

        Args:
            years, year: The horizon, and the calendar year at the start.
            strategies: Scenarios by name. The first is the comparator.
            outcomes: Further amounts to add up; or changes to "cost" and "qalys".
            size: The people in each draw, births included.
            seed, draws, workers, chunk, dask, progress, name, caveat: As in
                `RiskEquations.simulate`.
        """
        require_whole("year", year, 0, 10_000)
        require_whole("years", years, 1, MAX_YEARS)
        require_whole("size", size, 1000, MAX_PEOPLE)
        amounts.require_strategies(strategies, Scenario)
        amounts.warn_of_other_costs(outcomes)
        calendar, seed = year + np.arange(years), chosen_seed(seed)
        scenarios = {
            str(key): own for key, own in (strategies or {"no change": Scenario()}).items()
        }
        usual = {
            LIFE_YEARS: Outcome(states={ALIVE: 1}),
            QALYS: Outcome(states={ALIVE: 1}),
            COST: Outcome(),
        }
        merged = amounts.merged_outcomes(usual, outcomes, outputs.QUANTITIES)
        inputs = self._inputs | self._amounts(merged, list(scenarios))
        for label, own in scenarios.items():
            inputs |= {("scenario", label, key): value for key, value in own._inputs(label).items()}
        paired, numbers = pair({amounts.described(key): own for key, own in inputs.items()}, draws)
        marks = [*self._marks, *inputs.values()]
        warn_if_unconverged(marks, "simulation")
        job = Job(
            dict(zip(inputs, paired.values(), strict=True)),
            self._diseases,
            list(scenarios),
            list(merged),
            self._factor,
            self._factor.rows(calendar),
            entrants(self._people, self._mortality, self._fertility, self._boys, years),
            self._levels,
            self._ratios,
            np.array(
                [own._eligible(label, self._factor.youngest) for label, own in scenarios.items()]
            ),
            np.array(
                [own._rules(label, calendar) for label, own in scenarios.items()], dtype=float
            ),
            seed,
            batch_edges(len(numbers), size),
        )
        sizes, checks = np.diff(job.edges), outputs.consistency(job)
        units, lifetimes = len(numbers) * len(sizes), len(numbers) * size * len(scenarios)
        pool = Workers(lifetimes, workers, dask, _USUAL_CHUNK if chunk is None else chunk, progress)
        tallies = job.empty(units)
        with pool:
            pool.add(
                job, tallies, units, int(sizes.max()), len(scenarios) * sizes.mean() / sizes.max()
            )
        about: dict[str, Any] = {
            "name": name,
            "caveat": caveat_of(marks, [caveat]),
            "origins": [origin.as_dict() for origin in origins_of(marks)],
            "sampling": {"seed": seed, "draws": len(numbers), "size": size},
            "warnings": outputs.contradictions(checks),
            "description": [
                f"{calendar[0]}-{calendar[-1]}, scaled from {size:,} people in each draw.",
                *repr(self).split("\n"),
                *(f"{label}: {_described(own)}" for label, own in scenarios.items()),
                *(
                    f"{key} is discounted at {own.discount:.1%} a year."
                    for key, own in merged.items()
                    if own.discount
                ),
            ],
            "headline": [*["cases_avoided"] * (len(scenarios) > 1), *merged],
            "plots": outputs.plots(len(scenarios) > 1),
        }
        for message in about["warnings"]:
            warn(message)
        estimates = outputs.batch_estimates(
            tallies, job, calendar, amounts.midyear_discounts(merged, years)
        )
        compared = [*merged, *(f"{key}_by_year" for key in merged), "deaths"]
        result = Simulation.of(estimates, sizes, compared, about)._inherit_from(paired.values())
        result._tables["consistency"] = checks
        return result

    def _amounts(
        self, outcomes: Mapping[str, Outcome], strategies: list[str]
    ) -> dict[Key, xr.DataArray]:
        states = [*self._diseases, ALIVE, DEAD]
        events = [*self._diseases, *(f"death from {own}" for own in self._diseases), DEATH]
        found: dict[Key, xr.DataArray] = {}
        for key, value in amounts.outcome_inputs(outcomes, states, events).items():
            own = by_sex_and_age(value, name := amounts.described(key), ["strategy"])
            require_all(own.notnull(), f"{name} has no value")
            found["amount", *key] = amounts.on_strategies(own, name, strategies)
        return found


def _described(scenario: Scenario) -> str:
    usual = vars(Scenario())
    stated = {
        key: f"{float(own.mean()):g} on average"
        if isinstance(own, xr.DataArray) and own.ndim
        else own.item()
        if isinstance(own, xr.DataArray)
        else own
        for key, own in vars(scenario).items()
    }
    return (
        ", ".join(f"{key} {own}" for key, own in stated.items() if own != usual[key]) or "as it is"
    )
