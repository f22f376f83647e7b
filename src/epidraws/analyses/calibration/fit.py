"""`CalibrationFit`: the posterior of a model's unknown inputs, beside its targets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from epidraws.analyses.calibration.targets import Targets
from epidraws.core.distributions import Distribution, sample
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.inference.fit import Fit
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows

PREDICTED = "predicted"


@dataclass(frozen=True, kw_only=True)
class CalibrationRecord(FitRecord):
    """What a calibration records, beside what every fit does.

    Attributes:
        log_marginal_likelihood: The log of the targets' density under the priors.
        unidentified: The inputs that the targets do not identify, alone or but in combination.
    """

    log_marginal_likelihood: float
    unidentified: list[str]


def stored_dim(name: str, dim: str) -> str:
    """Two inputs may have one name for dimensions with different labels, so each has its own."""
    return f"{name}_{dim}"


class CalibrationFit(Fit, kind="calibration"):
    """The result of `Model.calibrate`. `model.changed(fit)` takes its draws into the decision.

    Its quantities are each calibrated input, and `predicted`, the model's value of each target.
    The plot and the table "targets" set each target beside that value. The plot "joint" sets each
    posterior beside its prior, and shows each pair of inputs. `about` has the
    "log_marginal_likelihood", and lists any inputs that are "unidentified".

    Example:
        With `fit` from the example of `Model.calibrate`:

        >>> fit.quantities
        ['onset', 'predicted']
        >>> fit.tables()["targets"][["target", "observed", "inside"]]
                               target  observed  inside
        0   trace; state ill; time 5      0.21    True
        1  trace; state ill; time 10      0.35    True
    """

    @property
    def _record(self) -> CalibrationRecord:
        return CalibrationRecord.from_dict(self.about)

    def _draws_by_group(self, quantity: str) -> xr.DataArray:
        draws = super()._draws_by_group(quantity)
        prefix = stored_dim(quantity, "")
        return draws.rename({dim: str(dim).removeprefix(prefix) for dim in draws.dims[1:]})

    def __getitem__(self, quantity: str) -> xr.DataArray:
        if quantity not in self.quantities:
            return super().__getitem__(quantity)  # It names the nearest.
        # A dimension that is named "group" is the input's, and no grouping of ours.
        return self._with_provenance(self._draws_by_group(quantity).copy(), quantity)

    @property
    def _targets(self) -> Targets:
        return Targets.from_dataset(self.groups["observed_data"])

    def _scored_rows(self) -> ScoredRows:
        targets, predicted = self._targets, self[PREDICTED].values
        observed = self.groups["observed_data"]["observed"].rename("observation")
        return ScoredRows(observed, lambda draws: targets.log_likelihood(predicted[draws]))

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        targets, predicted = self._targets, self[PREDICTED].values
        replicated = targets.replicated(
            predicted, np.random.default_rng(self._record.sampling.seed)
        )
        lower, upper = np.quantile(predicted, INTERVAL_QUANTILES, axis=0)
        least, most = np.quantile(replicated, INTERVAL_QUANTILES, axis=0)
        table = {
            "target": targets.labels,
            "observed": targets.estimate,
            "se": targets.error(targets.estimate),
            "predicted": predicted.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "predictive_lower": least,
            "predictive_upper": most,
            "inside": (least <= targets.estimate) & (targets.estimate <= most),
        }
        return {"targets": pd.DataFrame(table)}

    def _prior_draws(self) -> dict[str, xr.DataArray]:
        stated = self._record.prior
        priors = TypeAdapter(dict[str, Distribution]).validate_python(stated)
        return sample(priors, seed=0, draws=20_000)

    def _model_plots(self) -> PlotMakers:
        from epidraws.analyses.calibration.plots import joint_plot, targets_plot

        return {
            "targets": lambda: targets_plot(self._extra_tables()["targets"], self._targets.results),
            "joint": lambda: joint_plot(self._reported_draws(), self._prior_draws()),
        }
