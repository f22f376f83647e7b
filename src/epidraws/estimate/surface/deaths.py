"""Evidence on deaths from the disease: its person-years, and its check against the life table."""

import numpy as np
import pandas as pd
from scipy import special

from epidraws.core.errors import InputError
from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.evidence import DEATHS, cells_covered

# The Poisson sds by which a count may pass the life table's deaths before it is refused.
_MOST_SDS_OVER = 5


def with_person_years(
    evidence: pd.DataFrame,
    disease: Disease,
    ages: np.ndarray,
    years: np.ndarray,
    mortality: np.ndarray,
    people: np.ndarray,
    counted_at: str,
) -> pd.DataFrame:
    """One group's evidence, in which every row of deaths is a rate out of person-years.

    Those who are alive at the start of a year live (1 - exp(-m)) / m of it, for a death rate m.
    That is the life table's rate or, with none, the row's own. `mortality` and `people` are
    (year, age).
    """
    is_deaths = (evidence["measure"] == DEATHS) & bool(disease.fatal)
    if not is_deaths.any():
        return evidence
    rows = evidence[is_deaths]
    weights = cells_covered(rows, ages, years) * people
    all_causes = (weights * mortality).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))

    person_years = rows["size"].to_numpy()
    if counted_at == "start":
        _refuse(rows, rows["estimate"].to_numpy() >= 1, "are not fewer than those alive")
        death_rate = all_causes if mortality.any() else -np.log1p(-rows["estimate"].to_numpy())
        person_years = person_years * special.exprel(-death_rate)
    if mortality.any():
        expected = all_causes * person_years
        # One more death is allowed for, since a count with a tiny mean is far from normal.
        is_too_many = rows["cases"].to_numpy() > expected + _MOST_SDS_OVER * np.sqrt(expected + 1)
        _refuse(rows, is_too_many, "are more than mortality gives from all causes")

    converted = evidence.copy()
    converted.loc[is_deaths, "size"] = person_years
    converted.loc[is_deaths, "estimate"] = rows["cases"] / person_years
    return converted


def _refuse(rows: pd.DataFrame, is_faulty: np.ndarray, fault: str) -> None:
    if is_faulty.any():
        row = rows[is_faulty].iloc[0]
        raise InputError(
            f"The deaths from the disease in row {row['file_row']} of the evidence, at ages "
            f"{row['age_group']}, {fault}. Their total is everyone, with the disease or without."
        )
