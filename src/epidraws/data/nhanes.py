"""The US National Health and Nutrition Examination Survey, from 1999 on."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.bands import locate, parse_bands
from epidraws.core.errors import InputError
from epidraws.data.reader import TableLike, read_table
from epidraws.data.survey import prevalence

AGE_GROUPS = ("20-34", "35-49", "50-64", "65+")
FASTING_GLUCOSE_LIMIT = 126
_LAST_CALIBRATED = 2017
# From each first year, NCHS's backward equation to the instrument before: slope and intercept.
_CALIBRATIONS = ((2015, 0.9776, 0.4994), (2007, 1.0, -1.139), (2005, 0.9835, 0.0))


@explains_bad_arguments
def read_nhanes(demographics: TableLike, *others: TableLike) -> pd.DataFrame:
    """One cycle's files, such as DEMO_D.xpt, DIQ_D.xpt and GLU_D.xpt, joined by SEQN."""
    frames = [read_table(file).to_pandas() for file in (demographics, *others)]
    if not all("SEQN" in frame and frame["SEQN"].is_unique for frame in frames):
        raise InputError("Each NHANES file needs one row for each value of SEQN.")
    if not all(frame["SEQN"].isin(frames[0]["SEQN"]).all() for frame in frames):
        raise InputError("Give the demographics file first, and only files of the same cycle.")
    return reduce(
        lambda left, right: left.merge(
            right[["SEQN", *right.columns.difference(left.columns)]], "left", "SEQN"
        ),
        frames,
    )


def classify_diabetes(
    data: TableLike, age_groups: Sequence[str] = AGE_GROUPS, calibrate: bool = True
) -> pd.DataFrame:
    """Each person's design, cell and diabetes, by the definitions of Li (2020, chapter 2).

    Diagnosed is by self-report. Undiagnosed is a fasting glucose of 126 mg/dL or more otherwise,
    on the scale of 1999-2004. The pregnant, and those who gave no answer, are not eligible.
    """
    table = read_table(data)

    def column(name: str) -> np.ndarray:
        return table.numbers(name, missing=True)

    year, glucose, told = (
        1997 + 2 * table.numbers("SDDSRVYR", whole=True),
        column("LBXGLU"),
        column("DIQ010"),
    )
    if calibrate:
        table.require(
            year <= _LAST_CALIBRATED, "SDDSRVYR", "is a cycle whose glucose has no calibration here"
        )
        for first, slope, intercept in _CALIBRATIONS:
            glucose = np.where(year >= first, slope * glucose + intercept, glucose)
    band = locate(parse_bands(age_groups, "age_groups"), column("RIDAGEYR"))
    # A fasting weight is given only for a morning session after 8 to 24 hours without food.
    undiagnosed = np.where(
        column("WTSAF2YR") > 0, (told != 1) & (glucose >= FASTING_GLUCOSE_LIMIT), np.nan
    )
    return pd.DataFrame(
        {
            "period": [f"{first:.0f}-{first + 1:.0f}" for first in year],
            "sex": np.where(column("RIAGENDR") == 1, "male", "female"),
            "age": column("RIDAGEYR"),
            "age_group": np.array([*age_groups, ""])[band],
            "eligible": (band >= 0) & (column("RIDEXPRG") != 1) & np.isin(told, (1, 2, 3)),
            "diagnosed": told == 1,
            "undiagnosed": undiagnosed,
            "stratum": column("SDMVSTRA"),
            "cluster": column("SDMVPSU"),
            "examined_weight": column("WTMEC2YR"),
            "fasting_weight": column("WTSAF2YR"),
        }
    )


def diabetes_cells(
    people: pd.DataFrame, outcomes: str | Sequence[str], weight: str
) -> pd.DataFrame:
    design: dict[str, Any] = {
        "strata": ["period", "stratum"],
        "cluster": "cluster",
        "domain": "eligible",
    }
    return prevalence(
        people, outcomes=outcomes, weight=weight, by=["period", "sex", "age_group"], **design
    )


@explains_bad_arguments
def nhanes_diabetes(data: TableLike, age_groups: Sequence[str] = AGE_GROUPS) -> pd.DataFrame:
    """Evidence for `Surface`: diagnosed diabetes among all examined, undiagnosed among the fasting.

    Args:
        data: One or more cycles, under NCHS's names, such as `read_nhanes` gives.
        age_groups: The bands of the cells. Younger people are left out.
    """
    people = classify_diabetes(data, age_groups)
    parts = [
        diabetes_cells(people, "undiagnosed", "fasting_weight"),
        diabetes_cells(people, "diagnosed", "examined_weight"),
    ]
    return pd.concat(parts, ignore_index=True)
