"""Figures of a meta-analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    interval,
    label_rows,
    legend,
    log_scale,
    panels,
    plain,
    rows_height,
    title,
)

_MOST_PANELS = 24


@dataclass(frozen=True)
class Pools:
    """`unit` is the column of follow-up for rates, and empty for proportions."""

    studies: pd.DataFrame
    pooled: xr.DataArray
    new_study: xr.DataArray
    between_sd: xr.DataArray
    unit: str

    @property
    def _scale(self) -> float:
        if not self.unit:
            return 100
        typical = max(self.studies["cases"].sum(), 1) / self.studies["time"].sum()
        return 10 ** max(0, -np.floor(np.log10(typical)))

    @property
    def _axis_label(self) -> str:
        return (
            plain(f"Events per {self._scale:,.0f} {self.unit}") if self.unit else "Prevalence (%)"
        )

    def _groups(self) -> Iterator[tuple[int, str, pd.DataFrame]]:
        for place, label in enumerate(self.pooled["group"].values):
            yield place, label, self.studies[self.studies["subgroup"] == label]

    def _exact(self, cases: Any, size: Any) -> np.ndarray:
        """The crude estimate with its Clopper-Pearson, or exact Poisson, 95% limits."""
        if self.unit:
            limits = [
                special.gammaincinv(cases, 0.025) / size,
                special.gammaincinv(cases + 1, 0.975) / size,
            ]
        else:
            limits = [
                special.betaincinv(cases, size - cases + 1, 0.025),
                special.betaincinv(cases + 1, size - cases, 0.975),
            ]
        lower, upper = limits[0] if cases else 0, limits[1] if self.unit or cases < size else 1
        return self._scale * np.array([cases / size, lower, upper])

    def forest(self) -> Plot:
        groups = list(self._groups())
        count = len(self.studies) + sum(2 + bool(label) * 1.5 for _, label, _ in groups) + 1
        figure, (left, axis, right) = panels(
            3, size=(3.3, rows_height(int(count)) + 0.3), sharey=True, width_ratios=[4, 4.2, 3.6]
        )
        size_column, row, reach = "time" if self.unit else "total", 0.0, 0.0

        def write(
            name: str, counts: str = "", crude: str = "", model: str = "", **style: Any
        ) -> None:
            for page, x, text, side in (
                (left, 0, name, "left"),
                (left, 1, counts, "right"),
                (right, 0.48, crude, "right"),
                (right, 1, model, "right"),
            ):
                page.text(x, row, plain(text), ha=side, va="center", fontsize=8.5, **style)

        write(
            "Study",
            f"Cases / {self.unit or 'total'}",
            "Crude (95% CI)",
            "Model (95% CrI)",
            weight="bold",
        )
        for place, label, studies in groups:
            if label:
                row += 1.5
                write(label, weight="bold")
            for study in studies.to_dict("records"):
                row += 1
                crude = self._exact(study["cases"], study[size_column])
                model = self._scale * np.array(
                    [study[f"shrunken{end}"] for end in ("", "_lower", "_upper")]
                )
                _whisker(axis, crude, row - 0.15, "black", "s", "crude, exact interval")
                _whisker(axis, model, row + 0.15, COLOURS[0], "o", "shrunken")
                name = study["study"].removesuffix(f" ({label})")
                write(
                    name if len(name) < 32 else name[:30] + "…",
                    f"{study['cases']:,.0f} / {study[size_column]:,.7g}",
                    _text(crude),
                    _text(model),
                )
                reach = max(reach, crude[2])
            row += 1
            mean, lower, upper = pooled = self._scale * np.array(
                interval(self.pooled.values[:, place])
            )
            axis.fill(
                [lower, mean, upper, mean],
                row + np.array([0, 0.35, 0, -0.35]),
                color=COLOURS[1],
                label="pooled",
            )
            write(
                "Pooled",
                f"{studies['cases'].sum():,.0f} / {studies[size_column].sum():,.7g}",
                "",
                _text(pooled),
                weight="bold",
            )
            row += 1
            new = self._scale * np.array(interval(self.new_study.values[:, place]))
            axis.plot(new[1:], [row, row], color=COLOURS[1], linewidth=2.5, label="new study")
            spread = np.median(self.between_sd.values[:, place])
            write(
                f"New study (median sd {spread:.2f})",
                model=f"({_number(new[1])} to {_number(new[2])})",
                style="italic",
            )
            reach = max(reach, min(new[2], 1.5 * max(reach, upper)))
        axis.set(xlabel=self._axis_label, xlim=(0, reach * 1.03), ylim=(row + 0.7, -0.7), yticks=[])
        axis.spines["left"].set_visible(False)
        left.axis("off")
        right.axis("off")
        legend(figure, axis)
        return figure

    def funnel(self) -> Plot:
        """Against study size, since a proportion's standard error depends on the proportion."""
        groups = list(self._groups())[:_MOST_PANELS]
        figure, axes = panels(len(groups), size=(6, 4) if len(groups) == 1 else (3.3, 2.7))
        for axis, (place, label, studies) in zip(axes, groups, strict=True):
            size, centre = (
                studies["time" if self.unit else "total"],
                np.median(self.pooled.values[:, place]),
            )
            sizes = np.geomspace(size.min() / 1.5, size.max() * 1.5, 200)
            sizes = sizes if self.unit else np.ceil(sizes)
            law = stats.poisson(centre * sizes) if self.unit else stats.binom(sizes, centre)
            limits = [self._scale * law.ppf(tail) / sizes for tail in (0.025, 0.975)]
            axis.fill_betweenx(
                sizes, *limits, color="#E5E5E5", label="95% of studies, were there no heterogeneity"
            )
            axis.axvline(self._scale * centre, color=COLOURS[1], linestyle="--", label="pooled")
            axis.plot(
                self._scale * studies["cases"] / size,
                size,
                "o",
                color=COLOURS[0],
                markersize=4,
                label="study",
            )
            axis.set(xlabel=self._axis_label, ylabel=plain(self.unit or "People") + " (log scale)")
            log_scale(axis, "y")
            title(axis, label, 32)
        legend(figure, axes[0])
        return figure

    def influence(self) -> Plot:
        figure, (axis,) = panels(size=(7.5, rows_height(len(self.studies)) + 0.3))
        labels: list[str] = []
        for place, label, studies in self._groups():
            if len(studies) < 2:
                continue
            rows = (len(labels) - 0.45, len(labels) + len(studies) - 0.55)
            mean, lower, upper = self._scale * np.array(interval(self.pooled.values[:, place]))
            axis.fill_betweenx(
                rows, lower, upper, color="#E5E5E5", label="all studies, 95% interval"
            )
            axis.vlines(mean, *rows, color=GREY, linewidth=1)
            for study in studies.to_dict("records"):
                without = self._scale * np.array(
                    [study[f"without{end}"] for end in ("", "_lower", "_upper")]
                )
                _whisker(axis, without, len(labels), COLOURS[0], "o", "without the study")
                name = study["study"].removesuffix(f" ({label})")
                labels.append(f"{label}: {name}" if label else name)
        label_rows(axis, labels or ["No pool has two studies"])
        axis.set_xlabel(f"Pooled: {self._axis_label}")
        legend(figure, axis)
        return figure


def _whisker(
    axis: Any, values: np.ndarray, row: float, colour: str, marker: str, label: str
) -> None:
    axis.plot(values[1:], [row, row], color=colour, linewidth=1)
    axis.plot(values[0], row, marker, color=colour, markersize=3.5, label=label, clip_on=False)


def _number(value: float) -> str:
    return f"{value:.1f}" if 0.95 <= value < 1e5 or value == 0 else f"{value:.2g}"


def _text(values: np.ndarray) -> str:
    return "{} ({} to {})".format(*map(_number, values))
