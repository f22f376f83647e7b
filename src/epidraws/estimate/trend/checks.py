"""Whether the surveys lie as near to a straight trend as their sizes allow."""

import pandas as pd
from scipy import special

# A misfit is reported only if it is both large enough to matter and beyond chance.
_LEAST_DISPERSION = 1.25
_LARGEST_P_VALUE = 0.001


def misfit_warnings(predictions: pd.DataFrame, categories: int, groups: int) -> list[str]:
    """A warning if Pearson's chi-squared statistic is too large for its degrees of freedom.

    `predictions` is from `TrendFit.predict`, and has a row for each survey and category.
    """
    surveys = len(predictions) // categories
    # Each later category has a share in each survey, less a level and a slope in each group.
    degrees_of_freedom = (surveys - 2 * groups) * (categories - 1)
    observed, expected = predictions["estimate"], predictions["predicted"]
    pearson = (predictions["effective_size"] * ((observed - expected) ** 2 / expected)).sum()
    if degrees_of_freedom <= 0 or pearson < _LEAST_DISPERSION * degrees_of_freedom:
        return []
    if special.chdtrc(degrees_of_freedom, pearson) > _LARGEST_P_VALUE:
        return []
    return [
        f"The surveys scatter about the trend {pearson / degrees_of_freedom:.1f} times as much as "
        "their sizes allow, so the intervals are too narrow. The trend may not be straight: fit "
        "fewer years, or set design_effect."
    ]
