"""A population's tallies, scaled to the country and labelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import quoted_list
from epidraws.project.population.grids import at_draw
from epidraws.project.population.job import CHANCE_STEP, Job
from epidraws.project.simulation.result import increments

_INCONSISTENT = 1.5
QUANTITIES = (
    "population",
    "new_cases",
    "prevalent_cases",
    "deaths",
    "incidence",
    "prevalence",
    "shares",
    "share_above",
    "cases_avoided",
    "cumulative_cases_avoided",
)


def batch_estimates(
    tallies: Mapping[str, np.ndarray], job: Job, years: np.ndarray, discounts: np.ndarray
) -> dict[str, xr.DataArray]:
    sizes, factor = np.diff(job.edges), job.risk_factor
    weight = (job.cells.sum() / sizes)[:, None, None, None]

    def scaled(values: np.ndarray, **last: Any) -> xr.DataArray:
        coords = {"strategy": job.strategies, "year": years, **last}
        own = values.reshape(-1, len(sizes), *values.shape[1:]) * weight
        return xr.DataArray(own, coords, ("draw", "batch", *coords)).transpose(..., "year")

    # Bin k starts at level k - 1, and a shifted person beyond the limits is in the end category.
    category: Any = np.searchsorted(factor.limits[1:-1], np.r_[-np.inf, job.levels], side="right")
    counts = tallies["people"][..., :-1] @ (category[:, None] == np.arange(len(factor.labels)))
    counts = scaled(counts, category=factor.labels)
    shares = counts / counts.sum("category")
    above = 1 - shares.cumsum("category", skipna=False).isel(category=slice(-1)).rename(
        category="level"
    )
    everyone = scaled(tallies["people"], bin=range(len(job.levels) + 2)).sum("bin")
    new = scaled(tallies["expected"] * CHANCE_STEP, disease=job.diseases)
    cases = scaled(tallies["cases"], disease=job.diseases)
    estimates = {
        "population": everyone,
        "new_cases": new,
        "prevalent_cases": cases,
        "deaths": scaled(tallies["deaths"], cause=[*job.diseases, "other"]),
        "incidence": new / everyone,
        "prevalence": cases / everyone,
        "shares": shares,
        "share_above": above.clip(0, 1).assign_coords(
            level=[f"{own:g}" for own in factor.limits[1:-1]]
        ),
    }
    estimates["deaths"] = xr.concat(
        [estimates["deaths"], estimates["deaths"].sum("cause").expand_dims(cause=["all"])], "cause"
    )
    if len(job.strategies) > 1:
        avoided = estimates["cumulative_cases_avoided"] = 0 - increments(new).cumsum("year")
        estimates["cases_avoided"] = avoided.isel(year=-1, drop=True)
    amounts = scaled(tallies["amounts"] / job.scales * discounts.T, outcome=job.outcomes)
    for name in job.outcomes:
        estimates[f"{name}_by_year"] = amounts.sel(outcome=name, drop=True)
        estimates[name] = estimates[f"{name}_by_year"].sum("year")
    return estimates


def consistency(job: Job) -> pd.DataFrame:
    """In the first draw: each disease's stated figures beside those that its others imply."""
    people, given, risks = job.cells[0][..., None], job.statistics(0), job.laid_out(0)[1]
    start = np.where(given.has_prevalence, given.prevalence, risks.steady)
    dying = 1 - (np.diff(risks.stages, prepend=0) * risks.survival).sum(axis=-1)
    stated = [job.inputs.get(("disease", name, "mortality")) for name in job.diseases]
    return pd.DataFrame(
        {
            "disease": job.diseases,
            "cases_stated": np.where(
                given.has_prevalence, (people * given.prevalence).sum(axis=(0, 1)), np.nan
            ),
            "cases_implied": (people * risks.steady).sum(axis=(0, 1)),
            "deaths_stated": [
                np.nan if own is None else (people[..., 0] * at_draw(own, 0)).sum()
                for own in stated
            ],
            "deaths_implied": (people * start * dying).sum(axis=(0, 1)).round(6) + 0.0,
        }
    )


def contradictions(checks: pd.DataFrame) -> list[str]:
    found = []
    for figure, words, effect in (
        ("cases", "prevalence", "it will drift"),
        ("deaths", "mortality", "it is not met"),
    ):
        gap = checks[f"{figure}_implied"] / checks[f"{figure}_stated"]
        if len(far := checks["disease"][(gap > _INCONSISTENT) | (gap < 1 / _INCONSISTENT)]):
            found.append(
                f"The stated {words} of {quoted_list(far)} is far from what incidence and survival "
                f"imply, so {effect}. See the table 'consistency'."
            )
    return found


def plots(compared: bool) -> dict[str, Any]:
    labels = {
        "cumulative_cases_avoided": "Cases avoided so far",
        "shares": "Share of those old enough to have the risk factor",
        "prevalent_cases": "People with the disease",
        "new_cases": "New cases a year",
    }
    return {
        name: {
            "quantity": name,
            "select": {},
            "along": "year",
            "lines": ["strategy"],
            "x": "Year",
            "y": label,
        }
        for name, label in list(labels.items())[not compared :]
    }
