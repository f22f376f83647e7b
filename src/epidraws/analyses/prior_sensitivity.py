"""What each fit's prior does to a model's decision and results.

A prior is weakened and strengthened by reweighting the draws, which needs no new run. A uniform
prior is the same at any power, so there the fit and the model are run again with other bounds.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.outputs import decision_in, named_results
from epidraws.analyses.prior_findings import describe_priors, influence_table
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.draws.streams import PRIOR_ALONE, stream_marks
from epidraws.core.errors import InputError
from epidraws.core.origins import caveat_of, origins_of, unconverged_fits
from epidraws.core.summaries import as_columns, monte_carlo_error
from epidraws.decide.decision import Decision
from epidraws.decide.increments import fully_incremental_table
from epidraws.inference.fit import Fit
from epidraws.inference.power_scaling import LOG_PRIOR, by_block, reweight

AS_STATED = "as stated"
MAX_FIGURES = 2000


class Change(NamedTuple):
    """One change of one fit's prior. The weights' statistics are NaN if it was fitted again."""

    fit: str
    prior: str
    power: float = np.nan
    pareto_k: float = np.nan
    effective_draws: float = np.nan
    trusted: bool = True


@dataclass(frozen=True)
class Figures:
    """All that is followed of one run of the model.

    Attributes:
        arrays: The draws of each uncertain result, and of the incremental net benefit.
        decision: The decision, if there is one.
    """

    arrays: dict[str, xr.DataArray]
    decision: Decision | None

    @classmethod
    def of(cls, output: object) -> "Figures":
        decision = decision_in(output)
        arrays: dict[str, xr.DataArray] = {
            name: array for name, array in named_results(output).items() if "draw" in array.dims
        }
        if decision is not None:
            arrays["incremental_net_benefit"] = decision["incremental_net_benefit"]
        if sum(array.size // array.sizes["draw"] for array in arrays.values()) > MAX_FIGURES:
            raise InputError(f"The results have over {MAX_FIGURES:,} values. Select from them.")
        return cls(arrays, decision)


@dataclass(frozen=True)
class PriorStudy:
    """A model's output, with the fits behind it.

    Attributes:
        fits: By name.
        input_draws: How many draws the model's inputs have. A fit with more was thinned evenly.
        run_with: Gives the output with another fit in the place of the one with this name.
        origins_are_complete: A result that lacks a fit's origin does not depend on that fit. A
            user's function may lose origins, by going through NumPy.
    """

    output: object
    fits: Mapping[str, Fit]
    input_draws: int
    run_with: Callable[[str, Fit], object]
    origins_are_complete: bool


def read_powers(powers: Sequence[float]) -> list[float]:
    rising = np.unique(np.asarray(powers, dtype=float))
    if not 1 <= len(rising) <= 50 or not 0 < rising[0] <= rising[-1] < np.inf:
        raise InputError("powers must be 1 to 50 positive numbers: below 1 weakens a prior.")
    return [float(power) for power in rising if power != 1]


def prior_analysis(study: PriorStudy, powers: Sequence[float]) -> Analysis:
    """See `Model.prior_sensitivity`."""
    stated = Figures.of(study.output)
    results: list[pd.DataFrame] = []
    decisions = [_decision_rows(stated.decision, Change("", AS_STATED, 1.0), None)]
    remarks = [*_fits_not_at_hand(stated, study.fits), *_priors_drawn_alone(stated)]
    for name, fit in study.fits.items():
        arrays = _resting_on(fit, stated, study)
        if not arrays:
            remarks.append(f"No result rests on {name!r}.")
            continue
        decision = stated.decision if "incremental_net_benefit" in arrays else None
        for change, rows, weights in _reweighted(name, fit, arrays, powers, study, remarks):
            results.append(rows)
            decisions.append(_decision_rows(decision, change, weights))
        for change, rows, other in _fitted_again(name, fit, arrays, study, remarks):
            results.append(rows)
            decisions.append(_decision_rows(other if decision else None, change, None))
    if not results:
        raise InputError(" ".join(["No prior could be changed.", *remarks]))

    by_result = pd.concat(results, ignore_index=True)
    tables = {"prior_influence": influence_table(by_result), "prior_results": by_result}
    if stated.decision is not None:
        tables["prior_decision"] = pd.concat(
            [rows for rows in decisions if len(rows)], ignore_index=True
        )

    from epidraws.analyses.plots import prior_plot

    plots = {"shift": lambda: prior_plot(tables["prior_influence"])}
    findings = [*describe_priors(tables), *remarks]
    return Analysis(findings, tables, plots, caveat_of(stated.arrays.values()))


def _fits_not_at_hand(stated: Figures, fits: Mapping[str, Fit]) -> list[str]:
    at_hand = [fit._origins[0] for fit in fits.values()]
    return [
        f"The prior of {origin.fit!r} is not assessed, since the model has its draws and not the "
        "fit. Make the fit itself the input, as `fit` or `(fit, quantity)`."
        for origin in origins_of(stated.arrays.values())
        if origin.is_fit and origin not in at_hand
    ]


def _priors_drawn_alone(stated: Figures) -> list[str]:
    return [
        f"Some results use draws of {source} alone, with no data. Those draws are left as they are."
        for source in stream_marks(stated.arrays.values()).values()
        if source.startswith(PRIOR_ALONE)
    ]


def _resting_on(fit: Fit, stated: Figures, study: PriorStudy) -> dict[str, xr.DataArray]:
    return {
        name: array
        for name, array in stated.arrays.items()
        if not study.origins_are_complete or fit._origins[0] in origins_of([array])
    }


def _reweighted(
    name: str,
    fit: Fit,
    arrays: Mapping[str, xr.DataArray],
    powers: Sequence[float],
    study: PriorStudy,
    remarks: list[str],
) -> Iterator[tuple[Change, pd.DataFrame, np.ndarray]]:
    """For each power: the change, the results' rows, and the weights of the last array's draws."""
    if LOG_PRIOR not in fit.groups:
        remarks.append(f"{name!r} was made elsewhere or earlier, and does not hold its prior.")
        return
    log_prior = by_block(fit.groups)
    if not np.ptp(log_prior, axis=0).any():  # Every prior is uniform.
        return
    if fit._record.models is not None:
        remarks.append(f"In reweighting {name!r}, each of its models keeps its weight.")
    for power in powers:
        rows = []
        for result, array in arrays.items():
            positions = _positions_in_fit(len(log_prior), study.input_draws, array.sizes["draw"])
            weighting = reweight(fit.groups, power, positions)
            words = f"{'weakened' if power < 1 else 'strengthened'} to the power {power:g}"
            change = Change(name, words, power, *weighting[1:], weighting.is_trusted)
            draws = as_columns({result: array})
            means = weighting.weights @ draws.to_numpy()
            # The series whose mean is the change, to first order, gives that change's error.
            relative = len(draws) * weighting.weights[:, None]
            series = relative * (draws.to_numpy() - means) - draws.to_numpy()
            rows.append(_result_rows(change, draws, means, monte_carlo_error(series)))
        yield change, pd.concat(rows), weighting.weights


def _positions_in_fit(fit_draws: int, input_draws: int, result_draws: int) -> np.ndarray:
    """Which of a fit's draws a result has: all; or those of the inputs, perhaps thinned again."""
    if result_draws == fit_draws:
        return np.arange(fit_draws)
    if result_draws > input_draws:
        raise InputError(
            "A result has more draws than the model's inputs, so it cannot be reweighted."
        )
    of_inputs = evenly_spaced_positions(fit_draws, input_draws)
    return np.asarray(of_inputs[evenly_spaced_positions(input_draws, result_draws)])


def _fitted_again(
    name: str, fit: Fit, arrays: Mapping[str, xr.DataArray], study: PriorStudy, remarks: list[str]
) -> Iterator[tuple[Change, pd.DataFrame, Decision | None]]:
    """For each change of its uniform priors' bounds: that, the results' rows and the decision."""
    if fit._record.has_uniform_prior and not fit._refits_in_memory:
        remarks.append(
            f"{name!r} has uniform priors, whose bounds are not assessed: it was opened from a "
            "file, and cannot be fitted again."
        )
    for words, fit_again in fit._refits_in_memory.items():
        try:
            other_fit = fit_again()
            other = Figures.of(study.run_with(name, other_fit))
        except InputError as error:
            remarks.append(f"{name!r} could not be assessed with its {words}: {error}")
            continue
        change = Change(name, words, trusted=not unconverged_fits(other_fit._origins))
        rows = []
        for result, array in arrays.items():
            before, after = as_columns({result: array}), as_columns({result: other.arrays[result]})
            # The other inputs have the same draws in both, so much of the error cancels.
            errors = monte_carlo_error(after.to_numpy() - before.to_numpy())
            rows.append(_result_rows(change, before, after.to_numpy().mean(axis=0), errors))
        yield change, pd.concat(rows), other.decision


def _result_rows(
    change: Change, draws: pd.DataFrame, means: np.ndarray, errors: np.ndarray
) -> pd.DataFrame:
    """A row for each value of one result that varies. `draws` are those under the stated prior."""
    stated, sd = draws.mean().to_numpy(), draws.std().to_numpy()
    varies = sd > 1e-12 * np.abs(stated)
    figures = {
        "result": draws.columns,
        "as_stated": stated,
        "mean": means,
        "mcse_of_change": errors,
        "shift_in_sds": (means - stated) / np.where(varies, sd, np.nan),
    }
    about = change._asdict()
    labels = {"fit": about.pop("fit"), "prior": about.pop("prior")}
    return pd.DataFrame(labels | figures | about)[varies]


def _decision_rows(
    decision: Decision | None, change: Change, weights: np.ndarray | None
) -> pd.DataFrame:
    """The fully incremental analysis under one change, with each probability of being best."""
    if decision is None:
        return pd.DataFrame()
    costs, effects, credit = (
        np.average(draws, axis=0, weights=weights)
        for draws in (
            decision._costs.values,
            decision._effects.values,
            decision._choice_at().credit,
        )
    )
    table = fully_incremental_table(costs, effects, decision.strategies, decision.threshold)
    table = table[["strategy", "cost", "effect", "icer", "status", "net_benefit", "best"]]
    probability = dict(zip(decision.strategies, credit, strict=True))
    table = table.assign(
        probability_best=table["strategy"].map(probability), trusted=change.trusted
    )
    table.insert(0, "fit", change.fit)
    table.insert(1, "prior", change.prior)
    return table
