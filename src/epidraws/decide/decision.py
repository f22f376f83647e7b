"""Cost-effectiveness and the value of information, from draws of costs and effects."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import Input
from epidraws.core.errors import EpidrawsWarning, InputError, require_choice, require_whole_number
from epidraws.core.origins import Origin, caveat_of, origins_of
from epidraws.core.paths import AnyPath
from epidraws.core.result import ExportChoices, PlotMakers, Result, SavedForm
from epidraws.core.summaries import with_caveat
from epidraws.data.reader import TableLike
from epidraws.decide.acceptability import Choice, acceptability_table
from epidraws.decide.frontier import Frontier, find_frontier
from epidraws.decide.headline import headline_table
from epidraws.decide.increments import increments_table
from epidraws.decide.information import LEAST_DRAWS_TO_REGRESS, information_table, regress_on
from epidraws.decide.inputs import (
    ByStrategy,
    costs_and_effects,
    parameter_draws,
    uncertain_groups,
    warn_of_other_draws,
)
from epidraws.decide.record import (
    DecisionRecord,
    DecisionSettings,
    outcomes_dataset,
    restored_outcome,
    restored_subgroups,
    subgroup_datasets,
)
from epidraws.decide.simulated import COST, EFFECT, SimulatedDraws
from epidraws.decide.subgroups import Subgroups
from epidraws.export.contents import DecisionDraws, Provenance

_CURVE_POINTS = 101
_OUTCOMES = ("cost", "effect", "net_benefit")
_IN_UNITS_OF_EFFECT = ("net_health_benefit", "incremental_net_health_benefit")


@explains_bad_arguments
class Decision(Result):
    """A choice between strategies, from the draws of a probabilistic sensitivity analysis (PSA).

        net benefit = threshold * effect - cost
        net health benefit = effect - cost / threshold

    `decision[name]` gives the draws of "cost", "effect", "net_benefit" or "net_health_benefit", or
    with "incremental_" before the name, their increments over the reference. Its plots are the
    cost-effectiveness "plane", the "acceptability" curves (CEAC) and the expected "loss"; and, with
    parameters and 100 draws or more, "evppi" and "tornado".

    Args:
        costs, effects: Arrays by strategy and draw, such as a projection's outcomes; or tables
            with a column for each strategy and a row for each draw. More effect is better.
        threshold: The willingness to pay for one unit of effect.
        parameters: The inputs' draws, by name or as a table, for EVPPI and the tornado diagram.
            They must be the very draws that made the costs and effects.
        groups: Sets of those inputs, by name, whose joint EVPPI is reported too.
        reference: The strategy that increments are taken from; by default the first.
        population: How many people the decision affects each year, for the population's EVPI.
        years: For how many years it does so.
        discount: The yearly discount rate of those later years.
        weights: The size or share of each subgroup, such as `by(sex={"female": 62, "male": 38})`,
            where costs and effects are by subgroup and for one person of each. The decision is for
            their weighted mean, and `tables()["subgroups"]` has the decision within each.
        name: What reports and exports call the decision.
        caveat: Text shown with every result.

    Example:
        A drug costs 3,000 more than usual care, for an uncertain gain in QALYs:

        >>> import epidraws as ed
        >>> from epidraws.inputs import Normal, by, sample
        >>> draws = sample({"gain": Normal(mean=0.2, se=0.1)}, seed=1, draws=50_000)
        >>> costs = by(strategy={"usual care": 1000, "drug": 4000})
        >>> qalys = by(strategy={"usual care": 5, "drug": 5 + draws["gain"]})
        >>> decision = ed.Decision(costs, qalys, threshold=20_000, parameters=draws)
        >>> round(float(decision["incremental_net_benefit"].mean()), -2)
        1000.0
    """

    saved_as = "decision"

    def __init__(
        self,
        costs: ByStrategy,
        effects: ByStrategy,
        *,
        threshold: float = 50_000,
        parameters: Mapping[str, Input] | TableLike | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        reference: str | None = None,
        population: float | None = None,
        years: int = 1,
        discount: float = 0.0,
        weights: Input = None,
        name: str = "decision",
        caveat: str = "",
    ) -> None:
        self._effect_name = str(effects.name) if isinstance(effects, xr.DataArray) else ""
        self._subgroups = None if weights is None else Subgroups.of(costs, effects, weights)
        if self._subgroups is not None:
            costs = self._subgroups.weighted_mean(self._subgroups.costs)
            effects = self._subgroups.weighted_mean(self._subgroups.effects)
        self._costs, self._effects = costs_and_effects(costs, effects)
        self.strategies: list[str] = self._costs["strategy"].values.tolist()
        self.parameters = parameter_draws(parameters, self._costs)
        warn_of_other_draws(self.parameters, [self._costs, self._effects])
        self.reference = self.strategies[0] if reference is None else str(reference)
        require_choice("reference", self.reference, self.strategies)
        require_whole_number("years", years, 1, 1000)
        if not (0 <= threshold < np.inf and 0 <= discount < 1 and 0 <= (population or 0) < np.inf):
            raise InputError(
                "threshold and population cannot be negative, and discount is a share below 1."
            )
        self.groups = uncertain_groups(groups or {}, parameters, self.parameters)
        self.threshold = float(threshold)
        self._name = name
        self._population = None if population is None else float(population)
        self._years = int(years)
        self._discount = float(discount)

        self._simulated = SimulatedDraws.if_any(self._costs, self._effects)
        on_noise = self._simulated.report_effect_on_evpi(self.threshold) if self._simulated else ""
        self._noise_matters = bool(on_noise)
        self._caveat = caveat_of([], [caveat_of([self._costs, self._effects], [caveat]), on_noise])

    @property
    def name(self) -> str:
        return self._name

    @property
    def caveat(self) -> str:
        return self._caveat

    @property
    def quantities(self) -> list[str]:
        return [*self._headline, *(_IN_UNITS_OF_EFFECT if self.threshold else ())]

    @property
    def _headline(self) -> list[str]:
        return [*_OUTCOMES, *(f"incremental_{outcome}" for outcome in _OUTCOMES)]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        if quantity in _IN_UNITS_OF_EFFECT:
            return (self[quantity.replace("_health", "")] / self.threshold).rename(quantity)
        outcome = quantity.removeprefix("incremental_")
        draws: xr.DataArray
        if outcome == "net_benefit":
            with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
                # Costs and effects that share a random stream are one model's, as they should be.
                draws = self.threshold * self._effects - self._costs
        else:
            draws = self._costs if outcome == "cost" else self._effects
        if quantity != outcome:
            of_reference = draws.sel(strategy=self.reference, drop=True)
            draws = draws.drop_sel(strategy=self.reference) - of_reference
        return draws.rename(quantity).copy()

    def icers(self) -> pd.DataFrame:
        """The fully incremental analysis: each strategy's ICER against the next best.

            ICER = difference in mean cost / difference in mean effect

        Returns:
            A row for each strategy, from the cheapest, with its mean `cost` and `effect`, its
            `icer`, and its `status`: "frontier", "dominated" or "extendedly dominated". Only those
            on the frontier, after the first, have an ICER.

        Example:
            With `decision` from the example of `Decision`:

            >>> decision.icers()[["strategy", "icer", "status"]].round(-3)
                 strategy     icer    status
            0  usual care      NaN  frontier
            1        drug  15000.0  frontier
        """
        return with_caveat(self._icer_table(), self.caveat)

    def curves(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """The cost-effectiveness acceptability curves (CEAC) and the expected loss curves.

        Args:
            thresholds: By default 101, from 0 to twice the decision's threshold or past its ICERs.

        Returns:
            A row for each `threshold` and `strategy`, with its `probability` of being best and its
            `expected_loss`. `optimal` marks the acceptability frontier, whose loss is the EVPI.

        Example:
            With `decision` from the example of `Decision`:

            >>> decision.curves([20_000])[["strategy", "probability", "optimal"]].round(1)
                 strategy  probability  optimal
            0  usual care          0.3    False
            1        drug          0.7     True
        """
        return with_caveat(self._curves(thresholds), self.caveat)

    def evpi(self, threshold: float | None = None) -> float:
        """The expected value of perfect information (EVPI), for one person.

            EVPI = mean(max over strategies of net benefit) - max of mean(net benefit)

        Args:
            threshold: By default the decision's own.

        Returns:
            The EVPI, in the units of the costs. `tables()["decision"]` has its Monte Carlo error.

        Example:
            With `decision` from the example of `Decision`:

            >>> round(decision.evpi(), -2)
            400.0
        """
        return self._choice_at(threshold).evpi

    def evppi(self, inputs: str | Sequence[str], threshold: float | None = None) -> float:
        """The expected value of partial perfect information (EVPPI), by regression on the draws.

        Args:
            inputs: The name of one of `parameters`, or a list of those to be learnt together.
            threshold: By default the decision's own.

        Returns:
            The EVPPI, in the units of the costs. `tables()["evppi"]` has each input's, with its
            Monte Carlo error.

        References:
            Strong, Oakley and Brennan (2014), Medical Decision Making 34:311.

        Example:
            With `decision` from the example of `Decision`, where one input holds all the doubt:

            >>> round(decision.evppi("gain") / decision.evpi(), 2)
            1.0
        """
        names = as_name_list(inputs)
        return regress_on(names, self.parameters, self._net_benefit(threshold)).evppi().value

    # The analysis.

    def _checked_threshold(self, threshold: float | None) -> float:
        if threshold is None:
            return self.threshold
        if not (isinstance(threshold, Real) and 0 <= threshold < np.inf):
            raise InputError(f"A threshold must be a number from 0, not {threshold!r}.")
        return threshold

    def _net_benefit(self, threshold: float | None = None) -> np.ndarray:
        """As (draw, strategy), from the draws as they were given, with any noise in them."""
        net_benefit: np.ndarray = (
            self._checked_threshold(threshold) * self._effects.values - self._costs.values
        )
        return net_benefit

    @cached_property
    def _without_noise(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Costs and effects whose spread is the parameters' alone."""
        if self._simulated is None:
            return self._costs, self._effects
        adjusted = self._simulated.without_noise()
        return (
            self._costs.copy(data=adjusted[:, COST]),
            self._effects.copy(data=adjusted[:, EFFECT]),
        )

    def _choice_at(self, threshold: float | None = None) -> Choice:
        costs, effects = self._without_noise
        return Choice.among(self._checked_threshold(threshold) * effects.values - costs.values)

    @cached_property
    def _frontier(self) -> Frontier:
        return find_frontier(self._costs.values, self._effects.values)

    @cached_property
    def _comparator(self) -> int:
        """The strategy, other than the reference, with the highest expected net benefit."""
        means = self._net_benefit().mean(axis=0)
        from_best: list[int] = np.argsort(-means, kind="stable").tolist()  # Of ties, the first.
        from_best.remove(self.strategies.index(self.reference))
        return from_best[0]

    @property
    def _can_regress(self) -> bool:
        return bool(self.parameters) and len(self._costs) >= LEAST_DRAWS_TO_REGRESS

    @cached_property
    def _information(self) -> pd.DataFrame:
        reference = self.strategies.index(self.reference)
        return information_table(
            self.parameters, self.groups, self._net_benefit(), self._comparator, reference
        )

    # Its tables and figures.

    def _icer_table(self) -> pd.DataFrame:
        by_cost, icers = self._frontier.by_cost, self._frontier.icers
        return pd.DataFrame(
            {
                "strategy": [self.strategies[position] for position in by_cost],
                "cost": self._costs.values.mean(axis=0)[by_cost],
                "effect": self._effects.values.mean(axis=0)[by_cost],
                "icer": [
                    icers[position].ratio if position in icers else np.nan for position in by_cost
                ],
                "status": [self._frontier.status[position] for position in by_cost],
            }
        )

    def _curves(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        if thresholds is None:
            # The curves cross at the ICERs, so they run past any that is not far out of reach.
            icers = [icer.ratio for icer in self._frontier.icers.values()]
            past_icers = [1.25 * icer for icer in icers if icer < 5 * self.threshold]
            highest = max([2 * self.threshold, *past_icers])
            thresholds = np.linspace(0, highest or 1, _CURVE_POINTS).tolist()
        return acceptability_table(self._choice_at, thresholds, self.strategies)

    @property
    def _people(self) -> float | None:
        """How many the decision affects in all. The first year's people are not discounted."""
        if self._population is None:
            return None
        return float(self._population * ((1.0 + self._discount) ** -np.arange(self._years)).sum())

    def _headline_figures(self) -> pd.DataFrame:
        evpi_error = None
        if self._simulated is not None and self._simulated.is_measured:
            evpi_error = self._simulated.error_of_evpi(self.threshold)
        draws = (self._costs.values, self._effects.values, self._net_benefit())
        outcomes = dict(zip(_OUTCOMES, draws, strict=True))
        return headline_table(
            outcomes, self._choice_at(), self._frontier, self.strategies, evpi_error, self._people
        )

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        means = self._costs.values.mean(axis=0), self._effects.values.mean(axis=0)
        tables = {
            "icers": self._icer_table(),
            "decision": self._headline_figures(),
            "acceptability": self._curves(),
            "increments": increments_table(*means, self.strategies, self.reference, self.threshold),
        }
        if self._subgroups is not None:
            tables["subgroups"] = self._subgroups.table(self.threshold)
        if self._can_regress:
            tables["evppi"] = self._information.drop(columns="single")
        return tables

    def _plots(self) -> PlotMakers:
        from epidraws.decide import plots

        makers: PlotMakers = {
            "plane": lambda: plots.plane_plot(
                *self._without_noise, self.reference, self._frontier.efficient, self.threshold
            ),
            "acceptability": lambda: plots.acceptability_plot(self._curves(), self.threshold),
            "loss": lambda: plots.loss_plot(self._curves(), self.threshold),
        }
        if self._can_regress:
            means = self._net_benefit().mean(axis=0)
            mean_gain = means[self._comparator] - means[self.strategies.index(self.reference)]
            makers["evppi"] = lambda: plots.evppi_plot(self._information, self.evpi())
            makers["tornado"] = lambda: plots.tornado_plot(
                self._information, mean_gain, self.strategies[self._comparator], self.reference
            )
        return makers

    def _printed_heading(self) -> list[str]:
        choice = self._choice_at()
        verdict = (
            f"At a threshold of {self.threshold:,.10g}, {self.strategies[choice.optimal]!r} has "
            "the highest expected net benefit, and is best in "
            f"{choice.credit[:, choice.optimal].mean():.1%} of {len(choice.credit):,} draws."
        )
        return [verdict, self.caveat]

    def _printed_table(self) -> pd.DataFrame:
        return self._icer_table()

    # Saving and exporting.

    @property
    def _origins(self) -> list[Origin]:
        return origins_of([self._costs, self._effects])

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_decision

        return export_decision(self._for_export(), folder, to, choices)

    def _for_export(self) -> DecisionDraws:
        return DecisionDraws(
            Provenance.of(self),
            self._costs,
            self._effects,
            self.parameters,
            self.threshold,
            comparator=self.strategies[self._comparator],
            reference=self.reference,
            subgroup_shares=None if self._subgroups is None else self._subgroups.shares,
            is_noisy=self._noise_matters,
        )

    def _saved_form(self) -> SavedForm:
        groups = {"results": outcomes_dataset(self._costs, self._effects)}
        for number, draws in enumerate(self.parameters.values()):
            groups[f"parameters/{number}"] = draws.to_dataset(name="values")
        if self._subgroups is not None:
            groups |= subgroup_datasets(self._subgroups)
        record = DecisionRecord(
            settings=self._settings, parameters=list(self.parameters), effect_name=self._effect_name
        )
        return groups, record.as_dict()

    @property
    def _settings(self) -> DecisionSettings:
        return DecisionSettings(
            threshold=self.threshold,
            groups=self.groups,
            reference=self.reference,
            name=self.name,
            caveat=self.caveat,
            population=self._population,
            years=self._years,
            discount=self._discount,
        )

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], header: Mapping[str, Any]) -> "Decision":
        record = DecisionRecord.from_dict(header)
        parameters = {
            name: groups[f"parameters/{number}"]["values"]
            for number, name in enumerate(record.parameters)
        }
        costs, effects = restored_outcome(groups, "cost"), restored_outcome(groups, "effect")
        with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
            # Each was raised when the decision was made, and any that matters is in its caveat.
            decision = cls(costs, effects, parameters=parameters, **asdict(record.settings))
        decision._subgroups = restored_subgroups(groups)
        decision._effect_name = record.effect_name
        return decision
