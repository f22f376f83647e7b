"""A fitted Cox model, or the validation of risk scores."""

from pathlib import Path

from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError
from epidraws.core.files import AnyPath
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.estimate.cox.score import Formula, Score


class Validation(ArrayResult, kind="validation"):
    """`c_statistic` by score and group; a Cox model also has `coefficient` and `hazard_ratio`.

    The draws are from the estimates' joint normal distribution. `tables()` has the estimates.
    """

    @property
    def score(self) -> Score:
        """A Cox model's own score, to predict or recalibrate with."""
        if "formula" not in self.about:
            raise InputError("Only a Cox model's result has a score of its own.")
        return Score(Formula(**self.about["formula"]))

    def _export(self, folder: AnyPath, to: str | None, choices: ExportChoices) -> list[Path]:
        from epidraws.export.formats import export_quantities

        return export_quantities(self, folder, to, choices)

    def _plots(self) -> PlotMakers:
        from epidraws.core.plots.curves import interval_plot
        from epidraws.estimate.cox.plots import calibration_plot

        return {
            "calibration": lambda: calibration_plot(
                self._tables["calibration"], self.about["years"]
            ),
            "discrimination": lambda: interval_plot({"Harrell's C": self["c_statistic"]}),
        }
