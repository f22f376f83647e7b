"""The PyMC model of one group. Every free variable is standard normal before the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epidraws.estimate.surface.demography import RiskRatios
from epidraws.estimate.surface.evidence import weighted_terms
from epidraws.estimate.surface.splines import Spline
from epidraws.inference.density import ModelSpec, Symbols
from epidraws.inference.priors import Smooth


@dataclass(frozen=True)
class Layout:
    """What all groups share. `years` are those that are fitted."""

    states: list[str]
    moves: dict[str, tuple[int, int]]
    ages: np.ndarray
    years: np.ndarray
    age_spline: Spline
    year_spline: Spline
    order: int
    prior: Smooth


@dataclass(frozen=True)
class GroupData:
    """`mortality`, `people` and the ratios run on into the forecast's years."""

    evidence: pd.DataFrame
    mortality: np.ndarray
    people: np.ndarray
    ratios: RiskRatios


def starting_shares(
    odds: Any, drift: Any, age_basis: Any, elapsed: Any, xp: Any
) -> tuple[Any, Any]:
    """The first year's shares by age, and the youngest age's by year, from log odds to state 0."""

    def shares(log_odds: Any) -> Any:
        weights = xp.exp(log_odds)
        weights = xp.concatenate([xp.ones_like(weights[..., :1, :]), weights], axis=-2)
        return weights / weights.sum(axis=-2, keepdims=True)

    by_age = xp.dot(odds, age_basis.T)
    return shares(by_age), shares(by_age[..., 0, None] + drift[..., None] * elapsed)


def log_likelihood(cases: Any, predicted: Any, size: Any, is_rate: Any, xp: Any) -> Any:
    """Binomial or Poisson, without constants; effective counts need not be whole."""
    others = (size - cases) * xp.log1p(-predicted * (1 - is_rate))
    return cases * xp.log(predicted) + others - is_rate * size * predicted


def _define(data: Symbols, penalty_estimated: bool, has_rates: bool) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from epidraws.estimate.surface.op import Predict

    def standard(name: str, *dims: str) -> Any:
        return pm.Normal(name, 0, 1, dims=dims)

    roughness = data["roughness"]
    if penalty_estimated:
        roughness = roughness * pt.exp(data["roughness_sd"] * standard("z_penalty", "transition"))
        pm.Deterministic("penalty", roughness**-2, dims="transition")
    smooth = pt.dot(standard("z_trend", "transition", "trend_term"), data["trend_root"].T)
    rough = pt.dot(standard("z_wiggle", "transition", "wiggle_term"), data["wiggle_root"].T)
    coefficient = data["log_typical"][:, None] + smooth + roughness[:, None] * rough
    pm.Deterministic("coefficient", coefficient, dims=("transition", "basis"))
    odds = data["start_centre"] + pt.dot(
        standard("z_start", "later_state", "age_basis"), data["start_root"].T
    )
    pm.Deterministic("start_log_odds", odds, dims=("later_state", "age_basis"))
    drift = pm.Deterministic(
        "entry_drift", data["drift_sd"] * standard("z_drift", "later_state"), dims="later_state"
    )
    ratio = pt.exp(data["ratio_log_mean"] + data["ratio_log_sd"] * standard("z_ratio", "ratio"))
    pm.Deterministic("risk_ratio", ratio, dims="ratio")

    by_age, by_year = data["age_basis_values"], data["year_basis_values"]
    moves, years, ages = coefficient.shape[0], by_year.shape[0], by_age.shape[0]
    along_age = pt.dot(coefficient.reshape((-1, by_age.shape[1])), by_age.T).reshape(
        (moves, -1, ages)
    )
    log_rate = pt.dot(by_year, along_age.transpose(1, 0, 2).reshape((by_year.shape[1], -1)))
    sums = Predict()(
        log_rate.reshape((years, moves, ages)),
        pt.concatenate([pt.ones(1), ratio]),
        *starting_shares(odds, drift, by_age, pt.arange(years), pt),
        *(data[name] for name in ("mortality", "ratio_of", "moves", "terms", "weights")),
    )[0]
    predicted = sums[: data["cases"].shape[0]]
    if has_rates:
        predicted /= pt.concatenate([sums, pt.ones(1)])[data["at_risk"]]
    pm.Deterministic("predicted", predicted, dims="evidence")
    pm.CustomDist(
        "observed",
        predicted,
        data["size"],
        data["is_rate"],
        logp=lambda *values: log_likelihood(*values, xp=pt),  # type: ignore[misc]
        observed=data["cases"],
    )


def at_risk_positions(evidence: pd.DataFrame) -> np.ndarray:
    """Where each row's denominator is among the sums; -1 for a prevalence, which has none."""
    is_rate = evidence["is_rate"].to_numpy()
    return np.where(is_rate, len(is_rate) + np.cumsum(is_rate) - 1, -1)


def model_spec(layout: Layout, group: GroupData, penalty: float | None) -> ModelSpec:
    """`penalty` is None if it is estimated."""
    prior, by_age, by_year, fitted = (
        layout.prior,
        layout.age_spline,
        layout.year_spline,
        len(layout.years),
    )
    level, slope = (
        by_age.walk(prior.level_sd, prior.age_sd),
        by_age.walk(prior.trend_sd, prior.trend_sd / 2),
    )
    polynomials = by_year.polynomials(layout.order).T
    trend_root = np.hstack(
        [np.kron(own[:, None], slope if power else level) for power, own in enumerate(polynomials)]
    )
    wiggles = by_year.wiggles(layout.order)
    wiggle_root = (
        np.kron(wiggles, np.eye(len(level))) if wiggles.size else np.zeros((len(trend_root), 1))
    )
    evidence = group.evidence
    terms, weights = weighted_terms(
        evidence, layout.states, layout.moves, layout.ages, layout.years, group.people[:fitted]
    )
    data: dict[str, Any] = {
        "log_typical": np.log(list(typical_rates(layout).values())),
        "trend_root": trend_root,
        "wiggle_root": wiggle_root,
        "roughness": np.full(len(layout.moves), (penalty or prior.penalty) ** -0.5),
        "roughness_sd": np.array(prior.penalty_sd / 2),
        "start_centre": np.array(np.log(prior.start_odds)),
        "start_root": level,
        "drift_sd": np.array(prior.trend_sd / 10),
        "ratio_log_mean": group.ratios.log_mean,
        "ratio_log_sd": group.ratios.log_sd,
        "age_basis_values": by_age.basis,
        "year_basis_values": by_year.basis,
        "mortality": group.mortality[:fitted],
        "ratio_of": group.ratios.ratio_of[:fitted],
        "moves": np.array(list(layout.moves.values())),
        "terms": terms,
        "weights": weights,
        "at_risk": at_risk_positions(evidence),
        **{name: evidence[name].to_numpy(dtype=float) for name in ("cases", "size", "is_rate")},
    }
    coords: Mapping[str, Any] = {
        "transition": list(layout.moves),
        "later_state": layout.states[1:],
        "ratio": group.ratios.labels,
        "trend_term": range(trend_root.shape[1]),
        "wiggle_term": range(wiggle_root.shape[1]),
        "basis": range(len(trend_root)),
        "age_basis": range(len(level)),
        "evidence": range(len(evidence)),
    }
    form = (penalty is None, bool(evidence["is_rate"].any()))
    return ModelSpec(
        _define,
        form,
        data,
        coords,
        whiten=True,
        # One cross-section holds the rates only loosely, and larger steps diverge.
        target_accept=0.99 if fitted == 1 else 0.95 if penalty is None else 0.8,
    )


def typical_rates(layout: Layout) -> dict[str, float]:
    """By default onset is taken to be rare, and later moves to take about a decade."""
    return {
        name: layout.prior.rates.get(name, 0.1 if source else 0.005)
        for name, (source, _) in layout.moves.items()
    }
