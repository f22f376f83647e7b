"""How well risks rank a cohort's people, and how near they come to its observed risks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.distributions import DEFAULT_DRAWS, Z95
from epidraws.data.groups import Groups
from epidraws.data.table import Table
from epidraws.estimate.cox.concordance import concordance
from epidraws.estimate.cox.survival import SurvivalTimes, kaplan_meier

DECILES = 10


class _Decile(NamedTuple):
    """A row of the table "calibration"."""

    decile: int
    people: int
    predicted: float
    observed: float
    observed_se: float


def calibration_by_decile(times: SurvivalTimes, risk: np.ndarray, years: float) -> pd.DataFrame:
    """The mean predicted risk and the Kaplan-Meier risk, in each tenth of the people by `risk`."""
    rows = []
    for decile, people in enumerate(np.array_split(np.argsort(risk, kind="stable"), DECILES), 1):
        if len(people):
            observed, standard_error = kaplan_meier(times.take(people), years)
            rows.append(_Decile(decile, len(people), risk[people].mean(), observed, standard_error))
    return pd.DataFrame(rows, columns=list(_Decile._fields))


def calibration_slope(deciles: pd.DataFrame) -> float:
    """The slope of observed on predicted risk, through the origin. Above 1, risks are too low."""
    predicted, observed = deciles.dropna()[["predicted", "observed"]].to_numpy().T
    return float(predicted @ observed / (predicted @ predicted)) if len(observed) else np.nan


class _Summary(NamedTuple):
    """A row of the table "validation"."""

    score: str
    group: str
    people: int
    events: int
    c_statistic: float
    c_lower: float
    c_upper: float
    predicted_risk: float
    observed_risk: float
    calibration_slope: float


class Performance(NamedTuple):
    """Draws of Harrell's C, as (draw, score, group), and the tables of a `Validation`."""

    c_statistic: xr.DataArray
    tables: dict[str, pd.DataFrame]


def assess(
    risks_by_score: Mapping[str, np.ndarray],
    times: SurvivalTimes,
    groups: Mapping[str, np.ndarray],
    years: float,
    seed: int,
) -> Performance:
    """The discrimination and calibration of each score, in each group from `group_masks`."""
    summaries, decile_tables, influences = [], [], []
    for score, risks in risks_by_score.items():
        for group, in_group in groups.items():
            group_times, risk = times.take(in_group), risks[in_group]
            harrell = concordance(group_times, risk)
            influence = np.zeros(len(risks))
            influence[in_group] = harrell.influence
            influences.append(influence)
            margin = Z95 * np.linalg.norm(influence)
            deciles = calibration_by_decile(group_times, risk, years)
            labelled = deciles.assign(score=score, group=group)
            decile_tables.append(labelled[["score", "group", *deciles]])
            summaries.append(
                _Summary(
                    score,
                    group,
                    people=len(risk),
                    events=int(group_times.event.sum()),
                    c_statistic=harrell.c_statistic,
                    c_lower=float(harrell.c_statistic - margin),
                    c_upper=float(harrell.c_statistic + margin),
                    predicted_risk=risk.mean(),
                    observed_risk=kaplan_meier(group_times, years)[0],
                    calibration_slope=calibration_slope(deciles),
                )
            )
    summary = pd.DataFrame(summaries)

    # The statistics share people, so they are correlated. With the influences as (person,
    # statistic), their covariance is influences' @ influences, whose root is the R of a QR.
    covariance_root = np.asarray(np.linalg.qr(np.array(influences).T, mode="r"))
    draws = normal_draws(summary["c_statistic"].to_numpy(), covariance_root, seed)
    c_statistic = xr.DataArray(
        draws.reshape(-1, len(risks_by_score), len(groups)),
        {"score": list(risks_by_score), "group": list(groups)},
        ("draw", "score", "group"),
    )
    calibration = pd.concat(decile_tables, ignore_index=True)
    return Performance(c_statistic, {"validation": summary, "calibration": calibration})


def group_masks(table: Table, by: Sequence[str]) -> dict[str, np.ndarray]:
    """Who is in each group of these columns, by label, and last in "all"."""
    masks = {}
    if by:
        groups, group_of = Groups.of([table.factor(column) for column in by], len(table))
        masks = {label: group_of == group for group, label in enumerate(groups.labels)}
    return masks | {"all": np.ones(len(table), dtype=bool)}


def normal_draws(mean: np.ndarray, root: np.ndarray, seed: int) -> np.ndarray:
    """Draws, as (draw, estimate), whose mean is exactly `mean` and covariance root.T @ root."""
    # The estimates enter the seed, so that two cohorts given one seed have independent draws.
    estimate_bits = np.nan_to_num(mean).astype("<f4").view("<u4").tolist()
    rng = np.random.default_rng([seed, *estimate_bits])
    half = rng.normal(size=(DEFAULT_DRAWS // 2, len(root)))
    # Whitening makes the second moments exact, and following each draw by its negative the mean.
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    standard = np.stack([half, -half], axis=1).reshape(DEFAULT_DRAWS, -1)
    draws: np.ndarray = mean + standard @ root
    return draws
