"""Cost-effectiveness and the value of information, from draws of costs and effects."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws.array import noise_of, with_noise, wrap_as_draws
from epidraws.core.errors import (
    EpidrawsWarning,
    InputError,
    ValueFault,
    require_choice,
    require_whole,
    warn,
)
from epidraws.core.files import AnyPath
from epidraws.core.origins import Origin, caveat_of, origins_of
from epidraws.core.result import ExportChoices, PlotMakers, Result, SavedForm
from epidraws.core.summaries import as_columns, error_of_mean, format_number, with_caveat
from epidraws.decide.frontier import frontier
from epidraws.decide.inputs import costs_and_effects, parameter_draws, warn_of_other_draws
from epidraws.decide.regression import Smoothed, smooth
from epidraws.decide.simulated import SimulatedDraws
from epidraws.export.contents import DecisionDraws, Provenance

if TYPE_CHECKING:
    from epidraws.core.plots.style import Plot

_LEAST_DRAWS_TO_REGRESS = 100
_CURVE_POINTS = 101
# Noise is mentioned if it is this share of the EVPI, and warned of if it is this multiple.
_NOTABLE_SHARE, _MOSTLY_NOISE = 0.02, 1.5


@explains_bad_arguments
class Decision(Result):
    """A choice between strategies, under uncertainty.

    Args:
        costs, effects: Arrays by strategy and draw, such as a projection's outcomes; or tables
            with a column for each strategy and a row for each draw. More effect is better.
        threshold: The willingness to pay for one unit of effect.
        parameters: The inputs' draws, by name or as a table, for EVPPI and the tornado diagram.
        groups: Sets of those inputs, by name, whose joint EVPPI is reported too.
        reference: The strategy that increments are taken from; by default the first.
        population: How many people the decision affects each year, for the population's EVPI.
        years: For how many years it does so.
        discount: The yearly discount rate of those later years.
        name: What reports and exports call the decision.
        caveat: Text shown with every result.

    Example:
        Decision(result["cost"], result["qalys"], threshold=30_000, parameters=p).icers()
    """

    saved_as = "decision"

    def __init__(
        self,
        costs: Any,
        effects: Any,
        *,
        threshold: float = 50_000,
        parameters: Any = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        reference: str | None = None,
        population: float | None = None,
        years: int = 1,
        discount: float = 0.0,
        name: str = "decision",
        caveat: str = "",
    ) -> None:
        self._costs, self._effects = costs_and_effects(costs, effects)
        self.strategies: list[str] = self._costs["strategy"].values.tolist()
        self.parameters = parameter_draws(parameters, self._costs)
        warn_of_other_draws(self.parameters, [self._costs, self._effects])
        self.reference = self.strategies[0] if reference is None else str(reference)
        require_choice("reference", self.reference, self.strategies)
        require_whole("years", years, 1, 1000)
        if not (0 <= threshold < np.inf and 0 <= discount < 1 and 0 <= (population or 0) < np.inf):
            raise InputError(
                "threshold and population cannot be negative, and discount is a share below 1."
            )
        self.groups = {str(key): as_name_list(own) for key, own in (groups or {}).items()}
        for member in (member for own in self.groups.values() for member in own):
            require_choice("parameter", member, self.parameters)
        self.threshold, self._name = float(threshold), name
        self._caveat = caveat_of([self._costs, self._effects], [caveat])
        self._affected: dict[str, Any] = {
            "population": population and float(population),
            "years": int(years),
            "discount": float(discount),
        }
        self._simulated = SimulatedDraws.if_any(self._costs, self._effects)
        noise = self._effect_of_noise()
        self._noise_matters = bool(noise)
        if noise:
            self._caveat = caveat_of([], [self._caveat, noise])

    def _effect_of_noise(self) -> str:
        """What the noise of simulated people does to the EVPI, if that is more than a little."""
        if self._simulated is None:
            return ""
        simulated, threshold = self._simulated, self.threshold
        highest = simulated.evpi_as_simulated(threshold)
        lowest = self.evpi() if simulated.is_measured else simulated.lowest_evpi(threshold)
        if highest - lowest <= _NOTABLE_SHARE * highest or not highest:
            return ""
        if simulated.is_measured:
            error = simulated.error_of_evpi(threshold)
            text = (
                "The draws hold noise from simulated people. Without it the EVPI is "
                f"{format_number(lowest)} (Monte Carlo error {format_number(error)}), and with the noise it "
                f"would be {format_number(highest)}."
            )
            if highest > _MOSTLY_NOISE * lowest and lowest > 0:
                warn(f"{text} So large a correction is approximate. Simulate more people a draw.")
            return text
        text = (
            f"Up to {simulated.largest_share:.0%} of the variance of these draws is noise from "
            f"simulated people, so the EVPI of {format_number(highest)} may be as low as "
            f"{format_number(lowest)}. The EVPPI is not affected."
        )
        warn(
            f"{text} To have it taken out, bring the draws here by selection, sums and arithmetic "
            "alone, and run again a simulation that an earlier release saved."
        )
        return text

    @property
    def name(self) -> str:
        return self._name

    @property
    def caveat(self) -> str:
        return self._caveat

    @property
    def _origins(self) -> list[Origin]:
        return origins_of([self._costs, self._effects])

    @property
    def quantities(self) -> list[str]:
        return [
            f"{prefix}{own}"
            for prefix in ("", "incremental_")
            for own in ("cost", "effect", "net_benefit")
        ]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        require_choice("quantity", quantity, self.quantities)
        plain = quantity.removeprefix("incremental_")
        value = {"cost": self._costs, "effect": self._effects}.get(plain)
        if value is None:
            with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
                # Costs and effects that share a random stream are one model's, as they should be.
                value = self.threshold * self._effects - self._costs
        if plain != quantity:
            value = value.drop_sel(strategy=self.reference) - value.sel(
                strategy=self.reference, drop=True
            )
        return value.rename(quantity).copy()

    def _benefit(self, threshold: float | None) -> np.ndarray:
        """Net benefit as (draw, strategy), from the draws as they were given."""
        return self._checked(threshold) * self._effects.values - self._costs.values

    def _checked(self, threshold: float | None) -> float:
        if threshold is not None and not (isinstance(threshold, Real) and 0 <= threshold < np.inf):
            raise InputError(f"A threshold must be a number from 0, not {threshold!r}.")
        return self.threshold if threshold is None else threshold

    @cached_property
    def _without_noise(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Costs and effects whose spread is the parameters' alone."""
        if self._simulated is None:
            return self._costs, self._effects
        values = self._simulated.without_noise()
        return self._costs.copy(data=values[:, 0]), self._effects.copy(data=values[:, 1])

    @cached_property
    def _frontier(self) -> tuple[list[int], list[int], list[str]]:
        return frontier(self._costs.values.mean(axis=0), self._effects.values.mean(axis=0))

    @cached_property
    def _icers(self) -> dict[int, tuple[float, float]]:
        """Against the strategy before it on the frontier, with the error by the delta method."""
        kept, found = self._frontier[1], {}
        for cheaper, dearer in zip(kept, kept[1:], strict=False):  # noqa: RUF007
            cost, effect = (
                own.values[:, dearer] - own.values[:, cheaper]
                for own in (self._costs, self._effects)
            )
            icer = cost.mean() / effect.mean()
            found[dearer] = (icer, float(error_of_mean(cost - icer * effect) / effect.mean()))
        return found

    def icers(self) -> pd.DataFrame:
        """Mean cost and effect from the cheapest, with each ICER along the frontier."""
        return with_caveat(self._icer_table(), self.caveat)

    def _icer_table(self) -> pd.DataFrame:
        order, _, status = self._frontier
        return pd.DataFrame(
            {
                "strategy": [self.strategies[own] for own in order],
                "cost": self._costs.values.mean(axis=0)[order],
                "effect": self._effects.values.mean(axis=0)[order],
                "icer": [self._icers.get(own, [np.nan])[0] for own in order],
                "status": [status[own] for own in order],
            }
        )

    def _at(self, threshold: float | None) -> tuple[np.ndarray, np.ndarray, int]:
        """Each draw's loss by strategy; each one's share of being best; the best on average."""
        costs, effects = self._without_noise
        benefit = self._checked(threshold) * effects.values - costs.values
        loss = benefit.max(axis=1, keepdims=True) - benefit
        tied = loss <= 1e-12 * np.abs(benefit).max()
        return loss, tied / tied.sum(axis=1, keepdims=True), int(loss.mean(axis=0).argmin())

    def curves(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """By threshold and strategy: the probability of being best, and the expected loss.

        `optimal` marks the acceptability frontier, and its expected loss is the EVPI.
        """
        return with_caveat(self._curves(thresholds), self.caveat)

    def _curves(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        if thresholds is None:
            highest = max(
                [
                    2 * self.threshold,
                    *(1.25 * own for own, _ in self._icers.values() if own < 5 * self.threshold),
                ]
            )
            thresholds = np.linspace(0, highest or 1, _CURVE_POINTS).tolist()
        rows = []
        for threshold in thresholds:
            loss, best, optimal = self._at(threshold)
            for place, own in enumerate(
                zip(self.strategies, best.mean(axis=0), loss.mean(axis=0), strict=True)
            ):
                rows.append((threshold, *own, place == optimal))
        return pd.DataFrame(
            rows, columns=["threshold", "strategy", "probability", "expected_loss", "optimal"]
        )

    def evpi(self, threshold: float | None = None) -> float:
        """The expected value of perfect information, in the units of the costs."""
        return float(self._at(threshold)[0].mean(axis=0).min())

    def _smoothed(self, inputs: Sequence[str], threshold: float | None) -> Smoothed:
        if not inputs:
            raise InputError("Name one input or more.")
        for name in inputs:
            require_choice("parameter", name, self.parameters)
        if len(self._costs) < _LEAST_DRAWS_TO_REGRESS:
            raise ValueFault(
                f"A regression on the inputs needs {_LEAST_DRAWS_TO_REGRESS} draws or more."
            )
        benefit = self._benefit(threshold)
        columns = [as_columns({name: self.parameters[name]}).to_numpy() for name in inputs]
        return smooth(columns, benefit - benefit[:, [benefit.mean(axis=0).argmax()]])

    def evppi(self, inputs: str | Sequence[str], threshold: float | None = None) -> float:
        """The expected value of perfect information on one input, or on a group of them."""
        return self._smoothed(as_name_list(inputs), threshold).value_of_information()[0]

    @cached_property
    def _rival(self) -> tuple[int, int]:
        """The best strategy and the reference; or, if that is the best, the runner-up and it."""
        ranked, base = (
            np.argsort(-self._benefit(None).mean(axis=0)).tolist(),
            self.strategies.index(self.reference),
        )
        return next(own for own in ranked if own != base), base

    @cached_property
    def _information(self) -> pd.DataFrame:
        rows, (rival, base) = [], self._rival
        for name, inputs in {**{name: [name] for name in self.parameters}, **self.groups}.items():
            smoothed = self._smoothed(inputs, None)
            gain = smoothed.fitted[:, rival] - smoothed.fitted[:, base]
            is_one = len(inputs) == 1 and self.parameters[inputs[0]].ndim == 1
            if is_one:
                ends = gain[
                    np.argsort(self.parameters[inputs[0]].values)[
                        (np.array([0.025, 0.975]) * len(gain)).astype(int)
                    ]
                ]
            else:
                ends = np.quantile(gain, [0.025, 0.975])
            rows.append((name, *smoothed.value_of_information(), *ends, is_one))
        table = pd.DataFrame(
            rows, columns=["input", "evppi", "mcse", "benefit_at_low", "benefit_at_high", "single"]
        )
        return table.sort_values("evppi", ascending=False, ignore_index=True)

    def _figures(self) -> pd.DataFrame:
        """Each headline figure at the threshold, with its Monte Carlo error."""
        loss, best, optimal = self._at(None)
        series = {
            "cost": self._costs.values,
            "effect": self._effects.values,
            "net_benefit": self._benefit(None),
            "probability_best": best,
            "expected_loss": loss,
        }
        rows = [
            (figure, *own)
            for figure, values in series.items()
            for own in zip(self.strategies, values.mean(axis=0), error_of_mean(values), strict=True)
        ]
        rows += [("icer", self.strategies[place], *own) for place, own in self._icers.items()]
        evpi, error = loss[:, optimal].mean(), float(error_of_mean(loss[:, optimal]))
        if self._simulated is not None and self._simulated.is_measured:
            error = self._simulated.error_of_evpi(self.threshold)
        rows.append(("evpi", "", evpi, error))
        if (people := self._affected["population"]) is not None:
            people *= (
                (1.0 + self._affected["discount"]) ** -np.arange(self._affected["years"])
            ).sum()
            rows.append(("population_evpi", "", people * evpi, people * error))
        return pd.DataFrame(rows, columns=["figure", "strategy", "value", "mcse"])

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "icers": self._icer_table(),
            "decision": self._figures(),
            "acceptability": self._curves(),
        }
        return tables | (
            {"evppi": self._information.drop(columns="single")} if "evppi" in self.plots else {}
        )

    def _plots(self) -> PlotMakers:
        regressed = self.parameters and len(self._costs) >= _LEAST_DRAWS_TO_REGRESS
        kinds = ["plane", "acceptability", "loss", *(["evppi", "tornado"] if regressed else [])]
        return {kind: partial(self._draw, kind) for kind in kinds}

    def _draw(self, kind: str) -> "Plot":
        from epidraws.decide import plots

        if kind == "plane":
            figure = plots.plane(
                *self._without_noise, self.reference, self._frontier[1], self.threshold
            )
        elif kind == "evppi":
            figure = plots.information(self._information, self.evpi())
        elif kind == "tornado":
            rival, base = self._rival
            mean = self._benefit(None).mean(axis=0)
            figure = plots.tornado(
                self._information, mean[rival] - mean[base], self.strategies[rival], self.reference
            )
        else:
            figure = plots.curves(self._curves(), kind, self.threshold)
        return figure

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_decision

        draws = DecisionDraws(
            Provenance.of(self),
            self._costs,
            self._effects,
            self.parameters,
            self.threshold,
            comparator=self["incremental_net_benefit"].mean("draw").idxmax().item(),
            is_noisy=self._noise_matters,
        )
        return export_decision(draws, folder, to, choices)

    def _saved_form(self) -> SavedForm:
        given = {"cost": self._costs, "effect": self._effects}
        results = xr.Dataset(
            {name: array.variable for name, array in given.items()}, self._costs.coords
        )
        for name, array in given.items():
            if (noise := noise_of(array)) is not None:
                results[f"{name}_noise"] = array.dims, noise
        groups = {"results": results}
        groups |= {
            f"parameters/{k}": own.to_dataset(name="values")
            for k, own in enumerate(self.parameters.values())
        }
        settings = {
            key: getattr(self, key)
            for key in ("threshold", "groups", "reference", "name", "caveat")
        }
        return groups, {"settings": settings | self._affected, "parameters": list(self.parameters)}

    @classmethod
    def _restore(cls, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]) -> "Decision":
        parameters = {
            name: groups[f"parameters/{k}"]["values"] for k, name in enumerate(about["parameters"])
        }
        results = groups["results"]
        costs, effects = (
            with_noise(
                wrap_as_draws(results[name]), getattr(results.get(f"{name}_noise"), "values", None)
            )
            for name in ("cost", "effect")
        )
        with warnings.catch_warnings(action="ignore", category=EpidrawsWarning):
            # Each was raised when the decision was made, and any that matters is in its caveat.
            return cls(costs, effects, parameters=parameters, **about["settings"])

    def _printed_heading(self) -> list[str]:
        _, best, optimal = self._at(None)
        verdict = (
            f"At a threshold of {self.threshold:,.10g}, {self.strategies[optimal]!r} has the "
            f"highest expected net benefit, and is best in {best[:, optimal].mean():.1%} of "
            f"{len(best):,} draws."
        )
        return [verdict, self.caveat]

    def _printed_table(self) -> pd.DataFrame:
        return self._icer_table()
