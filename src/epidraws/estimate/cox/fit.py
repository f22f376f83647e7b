"""`Validation`: a fitted Cox model, or the check of some risk scores against a cohort."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epidraws.core.array_result import ArrayRecord, ArrayResult
from epidraws.core.errors import InputError
from epidraws.core.paths import AnyPath
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.estimate.cox.formula import Formula
from epidraws.estimate.cox.score import Score


@dataclass(frozen=True, kw_only=True)
class ValidationRecord(ArrayRecord):
    """What a validation records, beside what every result does.

    Attributes:
        years: The horizon of its scores.
        formula: For a Cox model, the `Formula` of its score, as plain values.
    """

    years: float
    formula: dict[str, Any] | None = None


class Validation(ArrayResult, kind="validation"):
    """The result of `risk.Cox.fit` or `risk.validate`. Its quantities are:

    - `c_statistic`: Harrell's C, by score and group.
    - `coefficient` and `hazard_ratio`: for a Cox model, by term.

    The draws are from the estimates' normal distribution. The estimates are in its tables:

    - "validation": Harrell's C, the risks and the calibration slope, by score and group.
    - "calibration": the predicted and the Kaplan-Meier risk, by decile.
    - "coefficients": for a Cox model, the estimates, errors and hazard ratios.
    - "proportional_hazards": its score test, by term and for all.
    - "within_strata": its Harrell's C over pairs in one stratum.
    - "cross_validation": its checks with each pair of folds left out, unless `folds=0`.

    The plot "calibration" sets observed against predicted risk, and "discrimination" shows C.

    Example:
        With `fit` from the example of `Cox`:

        >>> fit.quantities
        ['coefficient', 'hazard_ratio', 'c_statistic']
        >>> fit["c_statistic"].dims
        ('draw', 'score', 'group')
    """

    @property
    def score(self) -> Score:
        """The `risk.Score` that a Cox model makes, with which to predict or recalibrate."""
        formula = self._record.formula
        if formula is None:
            raise InputError("Only a Cox model's result has a score of its own.")
        return Score(Formula(**formula))

    @property
    def _record(self) -> ValidationRecord:
        return ValidationRecord.from_dict(self.about)

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import interval_plot
        from epidraws.estimate.cox.plots import calibration_plot

        years = self._record.years
        return {
            "calibration": lambda: calibration_plot(self._tables["calibration"], years),
            "discrimination": lambda: interval_plot({"Harrell's C": self["c_statistic"]}),
        }
