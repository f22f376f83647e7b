"""The PyMC model of one group. Every free variable is standard normal before the data."""

from collections.abc import Mapping, Sequence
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


def _predicted(
    data: Symbols, penalty_estimated: bool, has_rates: bool, suffix: str = ""
) -> tuple[Any, dict[str, tuple[Any, Any]]]:
    """Each row's prevalence or rate; and the quantities to record, with their dimensions.

    `suffix` tells one group's free variables from another's.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from epidraws.estimate.surface.op import Predict

    def standard(name: str, *dims: str) -> Any:
        return pm.Normal(
            name + suffix, 0, 1, dims=[dim + suffix * (dim == "ratio") for dim in dims]
        )

    recorded: dict[str, tuple[Any, Any]] = {}
    roughness = data["roughness"]
    if penalty_estimated:
        roughness = roughness * pt.exp(data["roughness_sd"] * standard("z_penalty", "transition"))
        recorded["penalty"] = roughness**-2, "transition"
    smooth = pt.dot(standard("z_trend", "transition", "trend_term"), data["trend_root"].T)
    rough = pt.dot(standard("z_wiggle", "transition", "wiggle_term"), data["wiggle_root"].T)
    coefficient = data["log_typical"][:, None] + smooth + roughness[:, None] * rough
    recorded["coefficient"] = coefficient, ("transition", "basis")
    odds = data["start_centre"] + pt.dot(
        standard("z_start", "later_state", "age_basis"), data["start_root"].T
    )
    recorded["start_log_odds"] = odds, ("later_state", "age_basis")
    drift = data["drift_sd"] * standard("z_drift", "later_state")
    recorded["entry_drift"] = drift, "later_state"
    ratio = pt.exp(data["ratio_log_mean"] + data["ratio_log_sd"] * standard("z_ratio", "ratio"))
    recorded["risk_ratio"] = ratio, "ratio"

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
    return predicted, recorded | {"predicted": (predicted, "evidence")}


def _define(data: Symbols, penalty_estimated: bool, has_rates: bool) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    predicted, recorded = _predicted(data, penalty_estimated, has_rates)
    for name, (value, dims) in recorded.items():
        pm.Deterministic(name, value, dims=dims)
    pm.CustomDist(
        "observed",
        predicted,
        data["size"],
        data["is_rate"],
        logp=lambda *values: log_likelihood(*values, xp=pt),  # type: ignore[misc]
        observed=data["cases"],
    )


def full_log_likelihood(
    cases: Any, predicted: Any, size: Any, is_rate: Any, xp: Any, gammaln: Any
) -> Any:
    """With the constants of the binomial or the Poisson distribution."""
    ways = gammaln(size + 1) - gammaln(xp.maximum(size - cases, 0) + 1)
    constant = is_rate * cases * xp.log(size) + (1 - is_rate) * ways - gammaln(cases + 1)
    return constant + log_likelihood(cases, predicted, size, is_rate, xp)


def group_suffix(group: int, groups: int) -> str:
    return f"_{group}" if groups > 1 else ""


def _replicate(predicted: Any, people: Any, is_rate: Any, rng: Any = None, size: Any = None) -> Any:
    whole = np.maximum(np.round(people), 1).astype(int)
    cases = rng.binomial(whole, predicted * (1 - is_rate), size) * people / whole
    return np.where(is_rate, rng.poisson(predicted * people, size), cases)


def _define_by_row(data: Symbols, *forms: tuple[bool, bool]) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    parts = []
    for group, form in enumerate(forms):
        suffix = group_suffix(group, len(forms))
        of_group = {
            name.removesuffix(suffix): own for name, own in data.items() if name.endswith(suffix)
        }
        parts.append(_predicted(of_group, *form, suffix))
    for name, (_, dims) in parts[0][1].items():
        values = [recorded[name][0] for _, recorded in parts]
        if dims in ("ratio", "evidence"):
            pm.Deterministic(name, pt.concatenate(values), dims=dims)
        else:
            pm.Deterministic(name, pt.stack(values), dims=("group", *np.atleast_1d(dims).tolist()))
    pm.CustomDist(
        "observed",
        pm.modelcontext(None)["predicted"][data["evidence_of_row"]],
        data["row_size"],
        data["row_is_rate"],
        logp=lambda *values: full_log_likelihood(*values, xp=pt, gammaln=pt.gammaln),  # type: ignore[misc]
        random=_replicate,
        observed=data["row_cases"],
        dims="row",
    )


def spec_by_row(
    specs: Sequence[ModelSpec], rows: np.ndarray, coords: Mapping[str, Any]
) -> ModelSpec:
    """All the groups in one model, observed in the order of the user's `rows`."""
    data: dict[str, np.ndarray] = {}
    every_coord, order = dict(specs[0].coords), np.argsort(rows)
    for group, spec in enumerate(specs):
        suffix = group_suffix(group, len(specs))
        data |= {name + suffix: value for name, value in spec.data.items()}
        every_coord[f"ratio{suffix}"] = spec.coords["ratio"]
    for name in ("cases", "size", "is_rate"):
        data[f"row_{name}"] = np.concatenate([spec.data[name] for spec in specs])[order]
    every_coord |= {**coords, "evidence": range(len(rows)), "row": rows[order]}
    forms = tuple(spec.form for spec in specs)
    return ModelSpec(_define_by_row, forms, data | {"evidence_of_row": order}, every_coord)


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
        outline={
            **({"penalty": (("transition",), prior.penalty)} if penalty is None else {}),
            "coefficient": (("transition", "basis"), data["log_typical"][:, None]),
            "start_log_odds": (("later_state", "age_basis"), data["start_centre"]),
            "entry_drift": (("later_state",), 0.0),
            "risk_ratio": (("ratio",), np.exp(group.ratios.log_mean)),
            "predicted": (("evidence",), evidence["estimate"].to_numpy()),
        },
    )


def typical_rates(layout: Layout) -> dict[str, float]:
    """By default onset is taken to be rare, and later moves to take about a decade."""
    return {
        name: layout.prior.rates.get(name, 0.1 if source else 0.005)
        for name, (source, _) in layout.moves.items()
    }
