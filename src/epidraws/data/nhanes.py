"""The US National Health and Nutrition Examination Survey, from 1999 on.

The columns that are used have the names that the National Center for Health Statistics (NCHS)
gives them:

    SEQN      the respondent's number          SDDSRVYR  the cycle: 1 is 1999-2000
    RIDAGEYR  age in years                     RIAGENDR  sex: 1 is male
    RIDEXPRG  pregnancy: 1 is pregnant         DIQ010    ever told of diabetes by a doctor
    LBXGLU    fasting glucose in mg/dL         SDMVSTRA  the design's stratum
    SDMVPSU   the cluster within the stratum   WTMEC2YR  the weight of those examined
    WTSAF2YR  the weight of those who fasted
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.errors import InputError
from epidraws.data.reader import TableLike, read_table
from epidraws.data.survey import prevalence
from epidraws.data.table import Table

AGE_GROUPS = ("20-34", "35-49", "50-64", "65+")
FASTING_GLUCOSE_LIMIT = 126  # In mg/dL.
_FIRST_CYCLE_STARTS = 1999
_LAST_CALIBRATED_CYCLE_STARTS = 2017
_MALE = 1
_PREGNANT = 1
# The answers to DIQ010. Any other code is a refusal or "don't know".
_YES, _NO, _BORDERLINE = 1, 2, 3


class _Calibration(NamedTuple):
    """NCHS's backward equation, from the instrument used since `first_year` to the one before."""

    first_year: int
    slope: float
    intercept: float


# The newest is first, so that a measurement is carried back through each earlier instrument.
_GLUCOSE_CALIBRATIONS = (
    _Calibration(first_year=2015, slope=0.9776, intercept=0.4994),
    _Calibration(first_year=2007, slope=1.0, intercept=-1.139),
    _Calibration(first_year=2005, slope=0.9835, intercept=0.0),
)


@explains_bad_arguments
def read_nhanes(demographics: TableLike, *others: TableLike) -> pd.DataFrame:
    """Join the files of one cycle of NHANES by the respondent's number, SEQN.

    Args:
        demographics: The path of the demographics file, such as "DEMO_D.xpt", or a data frame.
        others: Other files of the same cycle, such as "DIQ_D.xpt" and "GLU_D.xpt".

    Returns:
        A row for each person in the demographics file, with the columns of every file. They are
        NaN for someone whom a file lacks. A column that several files have is taken from the first.

    Example:
        >>> import pandas as pd
        >>> from epidraws.survey import read_nhanes
        >>> demographics = pd.DataFrame({"SEQN": [1, 2, 3], "RIDAGEYR": [34, 58, 71]})
        >>> glucose = pd.DataFrame({"SEQN": [1, 3], "LBXGLU": [92, 131]})
        >>> read_nhanes(demographics, glucose)
           SEQN  RIDAGEYR  LBXGLU
        0   1.0      34.0    92.0
        1   2.0      58.0     NaN
        2   3.0      71.0   131.0
    """
    frames = [read_table(file).to_pandas() for file in (demographics, *others)]
    if not all("SEQN" in frame and frame["SEQN"].is_unique for frame in frames):
        raise InputError("Each NHANES file needs one row for each value of SEQN.")
    people = frames[0]
    if not all(frame["SEQN"].isin(people["SEQN"]).all() for frame in frames):
        raise InputError("Give the demographics file first, and only files of the same cycle.")
    for frame in frames[1:]:
        new_columns = frame.columns.difference(people.columns)
        people = people.merge(frame[["SEQN", *new_columns]], how="left", on="SEQN")
    return people


def classify_diabetes(
    data: TableLike, age_groups: Sequence[str] = AGE_GROUPS, calibrate: bool = True
) -> pd.DataFrame:
    """Each person's design, cell and diabetes, by the definitions of Li (2020, chapter 2).

    Diagnosed is by self-report. Undiagnosed is a fasting glucose of 126 mg/dL or more otherwise,
    and is NaN for those who did not fast. With `calibrate`, glucose is on the scale of 1999-2004.
    The pregnant, those who gave no answer and those outside `age_groups` are not eligible.
    """
    table = read_table(data)

    def column(name: str) -> np.ndarray:
        return table.numbers(name, missing=True)

    cycle_start = _FIRST_CYCLE_STARTS + 2 * (table.numbers("SDDSRVYR", whole=True) - 1)
    glucose = column("LBXGLU")
    answer = column("DIQ010")
    if calibrate:
        glucose = _calibrated_glucose(table, glucose, cycle_start)
    band = find_bands(parse_bands(age_groups, "age_groups"), column("RIDAGEYR"))  # -1 if in none.
    # A fasting weight is given only for a morning session after 8 to 24 hours without food.
    has_fasted = column("WTSAF2YR") > 0
    is_diagnosed = answer == _YES
    is_undiagnosed = ~is_diagnosed & (glucose >= FASTING_GLUCOSE_LIMIT)
    has_answered = np.isin(answer, (_YES, _NO, _BORDERLINE))
    return pd.DataFrame(
        {
            "period": [f"{year:.0f}-{year + 1:.0f}" for year in cycle_start],
            "sex": np.where(column("RIAGENDR") == _MALE, "male", "female"),
            "age": column("RIDAGEYR"),
            "age_group": np.array([*age_groups, ""])[band],
            "eligible": (band >= 0) & (column("RIDEXPRG") != _PREGNANT) & has_answered,
            "diagnosed": is_diagnosed,
            "undiagnosed": np.where(has_fasted, is_undiagnosed, np.nan),
            "stratum": column("SDMVSTRA"),
            "cluster": column("SDMVPSU"),
            "examined_weight": column("WTMEC2YR"),
            "fasting_weight": column("WTSAF2YR"),
        }
    )


def _calibrated_glucose(table: Table, glucose: np.ndarray, cycle_start: np.ndarray) -> np.ndarray:
    """Each person's glucose as the instrument of 1999-2004 would have measured it."""
    table.require(
        cycle_start <= _LAST_CALIBRATED_CYCLE_STARTS,
        "SDDSRVYR",
        "is a cycle whose glucose has no calibration here",
    )
    for calibration in _GLUCOSE_CALIBRATIONS:
        on_earlier_scale = calibration.slope * glucose + calibration.intercept
        glucose = np.where(cycle_start >= calibration.first_year, on_earlier_scale, glucose)
    return glucose


def diabetes_cells(
    people: pd.DataFrame, outcomes: str | Sequence[str], weight: str
) -> pd.DataFrame:
    """Prevalence by cycle, sex and age band, among the people that `classify_diabetes` gives."""
    return prevalence(
        people,
        outcomes=outcomes,
        weight=weight,
        strata=["period", "stratum"],
        cluster="cluster",
        by=["period", "sex", "age_group"],
        domain="eligible",
    )


@explains_bad_arguments
def nhanes_diabetes(data: TableLike, age_groups: Sequence[str] = AGE_GROUPS) -> pd.DataFrame:
    """The prevalence of diagnosed and of undiagnosed diabetes in NHANES, as evidence for `Surface`.

    Diagnosed diabetes is by self-report, among all who were examined. Undiagnosed diabetes is a
    fasting glucose of 126 mg/dL or more with no diagnosis, among those who fasted. Glucose is put
    on the scale of 1999-2004, which can be done for cycles up to 2017-2018. The pregnant, and those
    who gave no answer, are left out. Standard errors follow the design, as in `prevalence`.

    Args:
        data: One or more cycles, such as `read_nhanes` gives. It needs the columns SDDSRVYR,
            RIDAGEYR, RIAGENDR, RIDEXPRG, DIQ010, LBXGLU, SDMVSTRA, SDMVPSU, WTMEC2YR and WTSAF2YR.
        age_groups: The bands of the cells. Younger people are left out.

    Returns:
        A row for each cell and measure. Its columns are `period`, `sex`, `age_group`, `measure`,
        `estimate` and `se`, and the unweighted counts `total` and `positive`.

    References:
        Li (2020), Harvard dissertation, chapter 2.

    Example:
        >>> import pandas as pd
        >>> from epidraws.survey import nhanes_diabetes
        >>> invented = pd.DataFrame(
        ...     {
        ...         "DIQ010": [1, 2, 2, 1, 2],
        ...         "LBXGLU": [160, 95, 140, 150, 101],
        ...         "SDMVPSU": [1, 1, 1, 2, 2],
        ...     }
        ... ).assign(SDDSRVYR=4, RIDAGEYR=55, RIAGENDR=2, RIDEXPRG=2, SDMVSTRA=1)
        >>> cells = nhanes_diabetes(invented.assign(WTMEC2YR=9000, WTSAF2YR=20000))
        >>> cells[["period", "sex", "age_group", "measure", "estimate", "se"]].round(2)
              period     sex age_group      measure  estimate    se
        0  2005-2006  female     50-64  undiagnosed       0.2  0.16
        1  2005-2006  female     50-64    diagnosed       0.4  0.08
    """
    people = classify_diabetes(data, age_groups)
    undiagnosed = diabetes_cells(people, "undiagnosed", "fasting_weight")
    diagnosed = diabetes_cells(people, "diagnosed", "examined_weight")
    return pd.concat([undiagnosed, diagnosed], ignore_index=True)
