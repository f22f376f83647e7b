"""How well scores rank a cohort's people, and how near they come to its observed risks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.distributions import DEFAULT_DRAWS, Z95
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, require_choice
from epidraws.core.settings import InStudy
from epidraws.data.groups import Groups
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.estimate.cox.fit import Validation
from epidraws.estimate.cox.score import Score
from epidraws.estimate.cox.survival import FollowUp, concordance, kaplan_meier

DECILES = 10
Scores: TypeAlias = Annotated[
    Mapping[str, Score] | str | Sequence[str], InStudy(Sequence[Annotated[str, InStudy("file")]])
]


def normal_draws(mean: np.ndarray, root: np.ndarray, seed: int) -> np.ndarray:
    """Draws whose mean is exactly `mean`, and whose covariance is exactly root.T @ root."""
    # The estimates enter the seed, so that two cohorts given one seed have independent draws.
    estimates = np.nan_to_num(mean).astype("<f4").view("<u4").tolist()
    half = np.random.default_rng([seed, *estimates]).normal(size=(DEFAULT_DRAWS // 2, len(root)))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return mean + np.stack([half, -half], axis=1).reshape(DEFAULT_DRAWS, -1) @ root


def by_decile(followed: FollowUp, risk: np.ndarray, years: float) -> pd.DataFrame:
    tenths = np.array_split(np.argsort(risk, kind="stable"), DECILES)
    rows = [
        (place + 1, len(own), risk[own].mean(), *kaplan_meier(followed.take(own), years))
        for place, own in enumerate(tenths)
        if len(own)
    ]
    return pd.DataFrame(rows, columns=["decile", "people", "predicted", "observed", "observed_se"])


def calibration_slope(deciles: pd.DataFrame) -> float:
    """Of observed on predicted risk, through the origin. Above 1, the score is too low."""
    predicted, observed = deciles.dropna()[["predicted", "observed"]].to_numpy().T
    return float(predicted @ observed / (predicted @ predicted)) if len(observed) else np.nan


def assess(
    risks: Mapping[str, np.ndarray],
    followed: FollowUp,
    table: Table,
    by: Sequence[str],
    years: float,
    seed: int,
) -> tuple[xr.DataArray, dict[str, pd.DataFrame]]:
    groups, group = Groups.of([table.factor(column) for column in by], len(table))
    members = {label: group == place for place, label in enumerate(groups.labels) if by}
    members["all"] = np.ones(len(table), dtype=bool)
    rows, deciles, influences = [], [], []
    for name, risk in risks.items():
        for label, own in members.items():
            mine, influence = followed.take(own), np.zeros(len(table))
            statistic, influence[own] = concordance(mine, risk[own], np.zeros(own.sum()))
            error, tenths = np.linalg.norm(influence), by_decile(mine, risk[own], years)
            influences.append(influence)
            deciles.append(tenths.assign(score=name, group=label)[["score", "group", *tenths]])
            rows.append(
                {
                    "score": name,
                    "group": label,
                    "people": int(own.sum()),
                    "events": int(mine.event.sum()),
                    "c_statistic": statistic,
                    "c_lower": statistic - Z95 * error,
                    "c_upper": statistic + Z95 * error,
                    "predicted_risk": risk[own].mean(),
                    "observed_risk": kaplan_meier(mine, years)[0],
                    "calibration_slope": calibration_slope(tenths),
                }
            )
    summary = pd.DataFrame(rows)
    root: Any = np.linalg.qr(np.array(influences).T, mode="r")
    draws = normal_draws(summary["c_statistic"].to_numpy(), root, seed)
    coords = {"score": list(risks), "group": list(members)}
    statistics = xr.DataArray(
        draws.reshape(-1, len(risks), len(members)), coords, ("draw", *coords)
    )
    return statistics, {"validation": summary, "calibration": pd.concat(deciles, ignore_index=True)}


def predicted_by(
    scores: Mapping[str, Score],
    table: Table,
    columns: Mapping[str, str] | None,
    units: Units,
    years: float,
) -> dict[str, np.ndarray]:
    """Each score takes those of `columns` and `units` that it knows."""
    known = {key: None for own in scores.values() for key in own._formula.columns}
    for key in (*(columns or ()), *(units if isinstance(units, Mapping) else ())):
        require_choice("column of a score", key, known)
    risks = {}
    for name, score in scores.items():
        if score._formula.years != years:
            raise InputError(
                f"{name!r} predicts over {score._formula.years:g} years, not {years:g}."
            )
        options: list[Any] = [
            {key: value for key, value in own.items() if key in score._formula.columns}
            if isinstance(own, Mapping)
            else own
            for own in (columns, units)
        ]
        risks[name] = score._risk(score._clean(table, *options))
    return risks


def named_scores(scores: Scores) -> dict[str, Score]:
    return (
        dict(scores)
        if isinstance(scores, Mapping)
        else {Path(own).stem: Score(own) for own in as_name_list(scores)}
    )


def baseline_caveats(scores: Mapping[str, Score]) -> list[str]:
    return [f"{name}: {own._formula.caveat}" for name, own in scores.items() if own._formula.caveat]


@explains_bad_arguments
def validate(
    data: TableLike,
    *,
    scores: Scores,
    events: str,
    time: str,
    time_unit: str | None = None,
    by: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    units: Units = None,
    seed: int | None = None,
    name: str = "validation",
    caveat: str = "",
) -> Validation:
    """Harrell's C, and calibration by decile against Kaplan-Meier, of scores in one cohort.

    Args:
        data: A row for each person.
        scores: Scores by name, or the names of bundled ones.
        events, time: The columns of first events, as yes or no, and of follow-up.
        time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
        by: Grouping columns, such as "sex".
        columns, units: As for `Score.predict`.
        seed: Of the draws from the estimates' normal distribution.
        name: What reports call the result.
        caveat: Text shown with every result.
    """
    table, named = read_table(data), named_scores(scores)
    if not named:
        raise InputError("Give at least one score.")
    years = next(iter(named.values()))._formula.years
    followed = FollowUp.read(table, events, time, time_unit)
    risks = predicted_by(named, table, columns, units, years)
    statistics, tables = assess(risks, followed, table, as_name_list(by), years, chosen_seed(seed))
    about = {
        "name": name,
        "caveat": caveat,
        "origins": [],
        "years": years,
        "headline": ["c_statistic"],
        "description": [
            f"{len(table):,} people, {followed.event.sum():,} events.",
            *baseline_caveats(named),
        ],
    }
    return Validation({"c_statistic": statistics}, tables, about)
