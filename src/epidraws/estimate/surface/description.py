"""A surface's formula, data and priors, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epidraws.core.distributions import Z95
from epidraws.core.errors import quoted_list
from epidraws.estimate.surface.cross_validation import FOLDS
from epidraws.estimate.surface.design import DEAD, Block, Design
from epidraws.estimate.surface.evidence import in_band
from epidraws.estimate.surface.pooling import AREA_SD_LOG_SD
from epidraws.inference.priors import describe_log_normal


def describe_surface(
    design: Design, blocks: Sequence[Block], penalties: Sequence[float]
) -> list[str]:
    """The lines that an estimator prints, and that its fit keeps."""
    age_spline, year_spline = design.age_spline, design.year_spline
    ages = f"Ages {_describe_axis(design.ages, age_spline.knots)}."
    evidence = pd.concat(block.evidence for block in blocks)
    ratio_count = sum(len(block.ratios.labels) for block in blocks)
    has_life_table = any(group.mortality.any() for block in blocks for group in block.groups)
    details = [
        _describe_evidence(design, evidence),
        *_describe_assumptions(design, has_life_table),
        *_describe_priors(design, penalties),
    ]
    if has_life_table:
        causes = " from other causes" if design.disease.fatal else ""
        details.append(f"  {ratio_count} log-normal risk ratios of death{causes}")
    if design.is_steady:
        return [
            f"log rate(age) = B-spline of degree {age_spline.degree}, in a steady state",
            ages,
            *details,
        ]
    return [
        f"log rate(age, year) = B-spline surface of degree {age_spline.degree}, "
        f"{age_spline.size} x {year_spline.size} coefficients",
        f"{ages} Years {_describe_axis(design.years.fitted, year_spline.knots)}.",
        *details,
    ]


def _describe_axis(points: np.ndarray, knots: Sequence[float]) -> str:
    return f"{points[0]}-{points[-1]}, inner knots {_list_numbers(knots)}"


def _describe_evidence(design: Design, evidence: pd.DataFrame) -> str:
    """How many rows there are, and which of their bands reach past the model's range."""
    cut_bands = _bands_reaching_past(evidence["age_group"], design.ages)
    if not design.is_steady:
        cut_bands += _bands_reaching_past(evidence["period"], design.years.fitted)
    line = f"{len(evidence)} rows of evidence, binomial or Poisson on their effective sizes."
    if cut_bands:
        line += f" Cut to the model's range: {quoted_list(cut_bands)}."
    return line


def _bands_reaching_past(labels: pd.Series, points: np.ndarray) -> list[str]:
    just_outside = np.array([points[0] - 1, points[-1] + 1])
    return [label for label in labels.unique() if in_band(label, just_outside).any()]


def _describe_assumptions(design: Design, has_life_table: bool) -> list[str]:
    disease = design.disease
    lines = []
    if design.counted_at == "start":
        lines.append("People are counted at the start of each year of age.")
    if design.pool:
        lines.append(f"Each {design.pool!r} departs from a common surface, in level and in shape.")
    if disease.known:
        lines.append(f"Taken as known: {quoted_list(disease.known)}.")
    if not has_life_table:
        lines.append(
            "No life table: other causes kill every state alike, and the ages of a band count "
            "equally unless people says otherwise."
        )
    if not disease.has_migration:
        lines.append("Migration is taken to leave prevalence unchanged.")
    return lines


def _describe_priors(design: Design, penalties: Sequence[float]) -> list[str]:
    prior, states = design.prior, [*design.disease.states, DEAD]
    lines = ["Priors, as median and interval:"]
    for name, (source, target) in design.disease.fitted.items():
        level = describe_log_normal(np.log(design.typical_rates[name]), prior.level_sd)
        lines.append(f"  {name} ({states[source]} -> {states[target]}): level {level}")
    start_odds = describe_log_normal(np.log(prior.start_odds), prior.level_sd)
    lines.append(f"  ratio over a decade of age: {describe_log_normal(0, prior.age_sd)}")
    if not design.is_steady:
        lines.append(f"  ratio over a decade of time: {describe_log_normal(0, prior.trend_sd)}")
    lines.append(f"  first year's odds of each later state: {start_odds}")
    if not design.is_steady:
        penalty = _describe_penalty(design, penalties)
        lines.append(f"  penalty on differences of order {design.penalty_order} in time: {penalty}")
    if design.pool:
        level = describe_log_normal(np.log(prior.area_level_sd), AREA_SD_LOG_SD)
        shape = describe_log_normal(np.log(prior.area_shape_sd), AREA_SD_LOG_SD)
        lines.append(f"  sd between areas of a log level: {level}")
        lines.append(f"  sd between areas of its change over a decade: {shape}")
    if design.migration_sd:
        limit = Z95 * design.migration_sd
        lines.append(
            f"  unknown net migration, never updated: 0 (95%: {-limit:.3g} to {limit:.3g})"
        )
    return lines


def _describe_penalty(design: Design, penalties: Sequence[float]) -> str:
    if not penalties:
        prior = design.prior
        return f"estimated, from {describe_log_normal(np.log(prior.penalty), prior.penalty_sd)}"
    if len(penalties) == 1:
        return _list_numbers(penalties)
    return f"chosen from {_list_numbers(penalties)} by {FOLDS}-fold cross-validation"


def describe_chosen_penalty(penalty: float, group_label: str) -> str:
    """The line that a fit adds for each group, once cross-validation has chosen its penalty."""
    for_group = f" for {group_label}" if group_label else ""
    return f"Chosen penalty: {penalty:g}{for_group}".strip() + "."


def _list_numbers(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.6g}" for number in numbers) or "none"
