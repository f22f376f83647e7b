"""A check that each disease's stated prevalence and mortality agree with its other figures."""

import numpy as np
import pandas as pd

from epidraws.core.errors import quoted_list
from epidraws.project.population.grids import values_in_draw
from epidraws.project.population.inputs import DiseaseKey
from epidraws.project.population.job import PopulationJob

# A stated figure is questioned if it differs from the implied one by more than this factor.
_LARGEST_RATIO = 1.5


def consistency_table(job: PopulationJob) -> pd.DataFrame:
    """Each disease's stated cases and deaths beside the implied ones, in the first year and draw.

    The implied cases are those of the steady state. The implied deaths are those of the cases with
    which the simulation starts. A figure that is not stated is NaN.
    """
    people = job.entrants[0][..., None]  # As (sex, age, 1). The rest are as (sex, age, disease).
    statistics = job.statistics(0)
    risks = job.kernel_inputs(0).risks
    prevalence = np.where(statistics.has_prevalence, statistics.prevalence, risks.steady_prevalence)
    stage_shares = np.diff(risks.cumulative_stages, prepend=0)
    case_death = 1 - (stage_shares * risks.case_survival).sum(axis=-1)
    stated_cases = (people * statistics.prevalence).sum(axis=(0, 1))
    implied_deaths = (people * prevalence * case_death).sum(axis=(0, 1))
    return pd.DataFrame(
        {
            "disease": job.diseases,
            "cases_stated": np.where(statistics.has_prevalence, stated_cases, np.nan),
            "cases_implied": (people * risks.steady_prevalence).sum(axis=(0, 1)),
            "deaths_stated": [_stated_deaths(job, disease) for disease in job.diseases],
            # A disease that does not kill then shows 0, and neither a rounding error nor -0.
            "deaths_implied": implied_deaths.round(6) + 0.0,
        }
    )


def _stated_deaths(job: PopulationJob, disease: str) -> float:
    mortality = job.inputs.get(DiseaseKey(disease, "mortality"))
    if mortality is None:
        return np.nan
    return float((job.entrants[0] * values_in_draw(mortality, 0)).sum())


def consistency_warnings(table: pd.DataFrame) -> list[str]:
    """A warning for each kind of figure in that table that is far out for some disease."""
    warnings = []
    if diseases := _far_apart(table, "cases"):
        warnings.append(_warning("prevalence", diseases, consequence="it will drift"))
    if diseases := _far_apart(table, "deaths"):
        warnings.append(_warning("mortality", diseases, consequence="it is not met"))
    return warnings


def _far_apart(table: pd.DataFrame, figure: str) -> list[str]:
    ratio = table[f"{figure}_implied"] / table[f"{figure}_stated"]
    return list(table["disease"][(ratio > _LARGEST_RATIO) | (ratio < 1 / _LARGEST_RATIO)])


def _warning(measure: str, diseases: list[str], consequence: str) -> str:
    return (
        f"The stated {measure} of {quoted_list(diseases)} is far from what incidence and survival "
        f"imply, so {consequence}. See the table 'consistency'."
    )
