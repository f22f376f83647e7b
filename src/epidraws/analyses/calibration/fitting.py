"""Calibrating a model: choosing the unknown inputs, sampling them, and recording the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from epidraws.analyses.calibration import checks
from epidraws.analyses.calibration.fit import (
    PREDICTED,
    CalibrationFit,
    CalibrationRecord,
    stored_dim,
)
from epidraws.analyses.calibration.predictions import Predictor
from epidraws.analyses.calibration.targets import Targets
from epidraws.analyses.calibration.unknowns import Unknowns, narrowed, priors_of, widened
from epidraws.analyses.runner import Runner
from epidraws.core.distributions import AnyDistribution, Uniform
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.origins import caveat_of
from epidraws.inference.estimator import offer_refits, with_verdict
from epidraws.inference.power_scaling import log_prior_group
from epidraws.inference.sampler import Sampling
from epidraws.inference.seeds import seed_from, stable_hash
from epidraws.inference.smc import Tempered, sequential_monte_carlo

MAX_UNKNOWN_VALUES = 100
_RESERVED_NAMES = (PREDICTED, "chain", "draw", "target")
# An input's effect on the targets is looked for at this many draws of the others.
_ANCHOR_DRAWS = 8
_NO_CHANGE = 1e-10
_CHANGES_OF_BOUNDS = {"uniform bounds narrowed": narrowed, "uniform bounds widened": widened}


@dataclass(frozen=True)
class Calibration:
    """A model with its targets.

    Attributes:
        priors: Those of the unknown inputs.
        held: The other uncertain inputs on which the targets depend.
    """

    runner: Runner
    targets: Targets
    priors: Mapping[str, AnyDistribution]
    held: Sequence[str]
    name: str
    caveat: str

    @classmethod
    def of(
        cls, runner: Runner, targets: Targets, unknown: Sequence[str] | None, name: str, caveat: str
    ) -> "Calibration":
        """See `Model.calibrate`."""
        available = priors_of(runner.inputs)
        for input_name in unknown or ():
            if input_name not in available:
                raise InputError(
                    f"To calibrate {input_name!r}, give it a distribution as its prior."
                )
        relevant = _inputs_that_move_targets(runner, targets)
        unknown = [name for name in relevant if name in available] if unknown is None else unknown
        priors = {input_name: available[input_name] for input_name in unknown}
        if not Unknowns(priors).size:
            raise InputError("The targets depend on no input that has a distribution as its prior.")
        if Unknowns(priors).size > MAX_UNKNOWN_VALUES:
            raise InputError(
                f"The limit is {MAX_UNKNOWN_VALUES} unknown values. Name fewer inputs."
            )
        if reserved := [input_name for input_name in priors if input_name in _RESERVED_NAMES]:
            raise InputError(
                f"A calibration uses the name {reserved[0]!r} itself. Rename that input."
            )
        held = [input_name for input_name in relevant if input_name not in priors]
        used = [runner.inputs[input_name].base for input_name in [*priors, *held]]
        return cls(runner, targets, priors, held, name, caveat_of(used, [caveat]))

    def fit(self, settings: Sampling) -> CalibrationFit:
        unknowns, predict = Unknowns(self.priors), Predictor(self.runner, self.targets)

        def log_likelihood(scores: np.ndarray) -> np.ndarray:
            by_target = self.targets.log_likelihood(predict(unknowns.values(scores)))
            return np.asarray(by_target.sum(axis=1))

        # Other targets or priors have another stream, so that two calibrations are independent.
        rng = np.random.default_rng(seed_from(settings.record().seed, self._data_hash, self.priors))
        tempered = sequential_monte_carlo(
            log_likelihood, unknowns.size, settings.chains, settings.draws, rng
        )
        fit = self._as_fit(tempered, unknowns, predict, settings)
        offer_refits(fit, _CHANGES_OF_BOUNDS, self._fit_with_priors_changed, settings)
        return with_verdict(fit)

    def _fit_with_priors_changed(
        self, rule: Callable[[AnyDistribution], AnyDistribution], settings: Sampling
    ) -> CalibrationFit:
        priors = {name: rule(prior) for name, prior in self.priors.items()}
        return replace(self, priors=priors).fit(settings)

    @property
    def _data_hash(self) -> str:
        targets = self.targets
        return stable_hash(
            "calibration", targets.observed, np.nan_to_num(targets.se), np.nan_to_num(targets.size)
        )

    def _as_fit(
        self, tempered: Tempered, unknowns: Unknowns, predict: Predictor, settings: Sampling
    ) -> CalibrationFit:
        """The draws with their labels, checked against the targets."""
        targets, inputs = self.targets, self.runner.inputs
        chain_shape = tempered.points.shape[:2]
        scores = tempered.points.reshape(-1, unknowns.size)
        values = unknowns.values(scores)
        predicted = predict.in_one_call(values)
        identified = checks.identification(unknowns, scores, targets, predict)
        held = {name: inputs[name] for name in self.held}
        warnings = [
            *checks.misfit_warnings(targets, predicted),
            *identified.warnings,
            *checks.bound_warnings(unknowns, values),
            *checks.held_input_warnings(held, values, predicted, targets, predict),
        ]
        if self.runner.is_simulated:
            warnings.append(
                "The model simulates people, whose noise acts as further error in the targets and "
                "widens the posterior. Simulate enough of them for it to be small."
            )
        record = self._record(tempered, predict, settings, identified)
        axes = {"chain": np.arange(chain_shape[0]), "draw": np.arange(chain_shape[1])}
        deviance = -2 * targets.log_likelihood(predicted).sum(axis=1).reshape(chain_shape)
        groups = {
            "posterior": self._posterior(values | {PREDICTED: predicted}, axes),
            "sample_stats": xr.Dataset({"deviance": (tuple(axes), deviance)}, axes),
            "observed_data": targets.as_dataset(),
            **log_prior_group(unknowns.log_prior(scores).reshape(*chain_shape, -1)),
        }
        return CalibrationFit(groups, replace(record, warnings=warnings))

    def _posterior(
        self, values: Mapping[str, np.ndarray], axes: Mapping[str, np.ndarray]
    ) -> xr.Dataset:
        """From each variable's values, as (draw, ...), with the chains end to end."""
        variables = {}
        for name, draws in values.items():
            labels: dict[str, object] = {"target": self.targets.labels}
            if name != PREDICTED:
                base = self.runner.inputs[name].base
                labels = {stored_dim(name, str(dim)): base[dim].values for dim in base.dims}
            by_chain = draws.reshape(len(axes["chain"]), -1, *draws.shape[1:])
            variables[name] = xr.DataArray(by_chain, {**axes, **labels}, [*axes, *labels])
        return xr.Dataset(variables)

    def _record(
        self,
        tempered: Tempered,
        predict: Predictor,
        settings: Sampling,
        identified: checks.Identification,
    ) -> CalibrationRecord:
        description = [
            f"A calibration to {len(self.targets)} targets, by sequential Monte Carlo: "
            f"{tempered.stages} stages, and {predict.runs:,} runs of the model.",
            "Priors:",
            *(f"  {name}: {prior}" for name, prior in self.priors.items()),
        ]
        if self.held:
            description.append(f"Held at the base case: {quoted_list(self.held)}.")
        if predict.refusals:
            description.append(
                f"The model refused {len(predict.refusals):,} of those runs, whose values are "
                f"taken to be impossible. One was this: {predict.refusals[0]}"
            )
        log_evidence = special.logsumexp(tempered.log_evidence) - np.log(settings.chains)
        return CalibrationRecord(
            name=self.name,
            caveat=self.caveat,
            description=description,
            headline=list(self.priors),
            sampled=list(self.priors),
            sampling=replace(settings.record(), warmup=0),
            prior={
                name: prior.model_dump(exclude_none=True) for name, prior in self.priors.items()
            },
            data_hash=self._data_hash,
            faults=tempered.faults,
            notes={name: {"": note} for name, note in identified.notes.items()},
            has_uniform_prior=any(isinstance(prior, Uniform) for prior in self.priors.values())
            or None,
            log_marginal_likelihood=float(log_evidence),
            unidentified=[*identified.unidentified, *identified.entangled],
        )


def _inputs_that_move_targets(runner: Runner, targets: Targets) -> list[str]:
    """The uncertain inputs on which some target depends.

    Each in turn is given another draw, at a few draws of all the others. At the base case, a
    coefficient of 0 could hide the input that it multiplies.
    """
    predict = Predictor(runner, targets)
    uncertain = {
        name: named.draws.values for name, named in runner.inputs.items() if named.is_uncertain
    }
    if not uncertain:
        return []
    runner.require_sound_function()
    # As (anchor, run): the first run of each anchor changes nothing.
    anchors = np.arange(_ANCHOR_DRAWS)[:, None]
    runs = np.arange(1 + len(uncertain))
    values = {
        name: draws[np.where(runs == number, anchors + _ANCHOR_DRAWS, anchors).ravel() % len(draws)]
        for number, (name, draws) in enumerate(uncertain.items(), start=1)
    }
    predicted = predict(values).reshape(_ANCHOR_DRAWS, len(runs), -1)
    changes = np.abs(predicted[:, 1:] - predicted[:, :1])  # NaN where a draw was refused.
    is_moved = (changes > _NO_CHANGE * np.abs(predicted[:, :1])).any(axis=(0, 2))
    is_untested = np.isnan(changes).all(axis=(0, 2))
    return [name for name, kept in zip(uncertain, is_moved | is_untested, strict=True) if kept]
