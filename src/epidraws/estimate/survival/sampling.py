"""The draws of all a `Survival`'s curves, their weights, and the groups that its fit keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import quoted_list
from epidraws.estimate.survival.bootstrap import Resampled, resample_together
from epidraws.estimate.survival.checks import predicted_events
from epidraws.estimate.survival.parameters import as_variables
from epidraws.estimate.survival.spec import CurveModel
from epidraws.estimate.survival.weights import curve_by_draw, scores_of, weights_by_rule
from epidraws.inference.power_scaling import mixed_log_prior_group
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampling, fit_each, sample
from epidraws.inference.seeds import seed_from

# The group of a fit that holds the table of weights, and the variable that holds each draw's curve.
CURVES = "curves"
CURVE_NUMBER = "curve_number"
_BY_DRAW = ("chain", "draw")


@dataclass(frozen=True)
class SampledCurves:
    """Everything here is by endpoint, and then by distribution.

    Attributes:
        models, draws: Each curve's model and its draws. `failed` marks divergences, under NUTS.
        table: The table of weights, with a row for each curve.
        chosen: The position of the distribution that each draw takes, as (draw, endpoint).
    """

    models: list[list[CurveModel]]
    draws: list[list[Resampled]]
    table: pd.DataFrame
    chosen: np.ndarray

    @classmethod
    def of(
        cls,
        models: list[list[CurveModel]],
        rule: str,
        stated: Mapping[str, Mapping[str, float]],
        settings: Sampling,
    ) -> "SampledCurves":
        every_model = [model for of_endpoint in models for model in of_endpoint]
        in_turn = iter(fit_each(_sampled_alone, every_model, "Curves", settings))
        draws = [[next(in_turn) for _ in of_endpoint] for of_endpoint in models]
        tables, chosen = [], []
        for of_endpoint, its_draws in zip(models, draws, strict=True):
            table = _table_of(of_endpoint, its_draws, rule, stated, settings)
            # Two fits with one seed must not choose their curves alike.
            rng = np.random.default_rng(seed_from(settings.seed, of_endpoint[0].evidence.identity))
            chosen.append(
                curve_by_draw(table["weight"].to_numpy(), its_draws[0].deviance.size, rng)
            )
            tables.append(table)
        table = pd.concat(tables, ignore_index=True)
        # DIC and leave-one-out need a posterior, so the resampled draws play no part in them.
        if len(models) > 1 and not settings.outline_only:
            resampled = resample_together(every_model, settings)
            table["failed_draws"] += [int(of_model.failed.sum()) for of_model in resampled]
            in_turn = iter(resampled)
            draws = [[next(in_turn) for _ in of_endpoint] for of_endpoint in models]
        return cls(models, draws, table, np.column_stack(chosen))

    @property
    def faults(self) -> list[str]:
        """Which curves could not be sampled. A lone curve's divergences speak for themselves."""
        failed = self.table[self.table["failed_draws"] > 0]
        if failed.empty or len(self.table) == 1:
            return []
        what = "draws diverged" if len(self.models) == 1 else "draws diverged, or have no mode,"
        return [
            f"Some {what} for {quoted_list(failed['distribution'].unique())}. The data may not "
            "support so many parameters. See the table 'weights', and consider leaving it out."
        ]

    @property
    def _flat_parameters(self) -> list[list[np.ndarray]]:
        return [[_flat(draws.parameters) for draws in of_endpoint] for of_endpoint in self.draws]

    def _of_chosen(self, by_curve: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """From each curve's values by draw to those of each draw's own, as (draw, endpoint)."""
        draws = np.arange(len(self.chosen))
        return np.column_stack(
            [
                np.array(values)[chosen, draws]
                for values, chosen in zip(by_curve, self.chosen.T, strict=True)
            ]
        )

    def groups(self, labels: Mapping[str, list[str]], settings: Sampling) -> dict[str, xr.Dataset]:
        """`labels` are those of the dimensions `endpoint`, `group` and any `covariate`."""
        shape = self.draws[0][0].deviance.shape
        axes = dict(zip(_BY_DRAW, map(np.arange, shape), strict=True))
        variables: dict[str, xr.Variable] = {}
        for models, of_endpoint in zip(self.models, self.draws, strict=True):
            for model, draws in zip(models, of_endpoint, strict=True):
                variables |= as_variables(model.curve, draws.parameters)
        variables[CURVE_NUMBER] = xr.Variable(
            (*_BY_DRAW, "endpoint"), self.chosen.reshape(*shape, -1)
        )
        deviance = self._of_chosen([[draws.deviance.ravel() for draws in of] for of in self.draws])
        statistics = {"deviance": (_BY_DRAW, deviance.sum(axis=1).reshape(shape))}
        if len(self.models) == 1:
            statistics["diverging"] = (
                _BY_DRAW,
                np.any([draws.failed for draws in self.draws[0]], 0),
            )
        if len(self.table) == 1:
            plug_in = self.table["DIC"].item() - 2 * self.table["pD"].item()
            statistics["plug_in_deviance"] = (_BY_DRAW, np.full(shape, plug_in))
        table = {name: ("curve", np.array(column.tolist())) for name, column in self.table.items()}
        groups = {
            "posterior": xr.Dataset(variables, {**axes, **labels}),
            "sample_stats": xr.Dataset(statistics, axes),
            CURVES: xr.Dataset(table),
            **self._log_prior(shape),
        }
        if not settings.outline_only:
            rng = np.random.default_rng(seed_from(settings.seed, deviance[:4]))
            groups |= predicted_events(self.models, self._flat_parameters, self.chosen, rng)
        return groups

    def _log_prior(self, shape: tuple[int, ...]) -> dict[str, xr.Dataset]:
        """Each endpoint is a block. Outside evidence is a part of the prior."""
        log_priors = np.zeros((max(map(len, self.models)), *self.chosen.shape))
        for endpoint, by_curve in enumerate(self._flat_parameters):
            for number, (model, parameters) in enumerate(
                zip(self.models[endpoint], by_curve, strict=True)
            ):
                z = (parameters - model.prior_mean) / model.prior_sd
                log_priors[number, :, endpoint] = -(z**2).sum(axis=1) / 2
                log_priors[number, :, endpoint] += (
                    model.misfit_to_outside(parameters).sum(axis=1) / -2
                )
        return mixed_log_prior_group(log_priors, self.chosen, shape)

    def scored_rows(self) -> ScoredRows | None:
        """Each patient under the curve of each draw; or None, for several endpoints."""
        if len(self.models) > 1:
            return None
        (models,), (parameters,), chosen = self.models, self._flat_parameters, self.chosen[:, 0]
        row_of = models[0].row_of_observation

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            values = np.empty((len(draws), len(row_of)))
            for number in np.unique(chosen[draws]):
                takes_it = chosen[draws] == number
                values[takes_it] = models[number].by_row(parameters[number][draws[takes_it]])[
                    :, row_of
                ]
            return values

        times = models[0].rows.time[row_of]
        observed = xr.DataArray(times, {"row": np.arange(len(times))}, name="follow_up")
        return ScoredRows(observed, log_likelihood)


def _flat(parameters: np.ndarray) -> np.ndarray:
    return parameters.reshape(-1, parameters.shape[-1])


def _sampled_alone(model: CurveModel, settings: Sampling) -> Resampled:
    """One curve's posterior, by NUTS."""
    posterior, statistics = sample(model.kernel_spec(settings.outline_only), settings)
    by_draw = (statistics[name].values for name in ("deviance", "diverging"))
    return Resampled(posterior["parameters"].values, *by_draw)


def _table_of(
    models: list[CurveModel],
    draws: list[Resampled],
    rule: str,
    stated: Mapping[str, Mapping[str, float]],
    settings: Sampling,
) -> pd.DataFrame:
    """One endpoint's rows of the table of weights."""
    endpoint, names = models[0].curve.endpoint, [model.curve.distribution for model in models]
    if settings.outline_only:
        scores = [dict.fromkeys(("pD", "DIC", "elpd_loo"), 0.0) for _ in models]
    else:
        scores = [
            scores_of(model, _flat(of_model.parameters), of_model.deviance, rule, len(models) == 1)
            for model, of_model in zip(models, draws, strict=True)
        ]
    if stated:
        weights = np.array([stated[endpoint].get(name, 0.0) for name in names])
    else:
        weights = weights_by_rule(scores, rule)
    table = pd.DataFrame(scores)
    table.insert(0, "endpoint", endpoint)
    table.insert(1, "distribution", names)
    return table.assign(
        weight=weights, failed_draws=[int(of_model.failed.sum()) for of_model in draws]
    )
